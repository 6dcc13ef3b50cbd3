"""From solved estimating equations to posterior draws, with the warnings that they deserve."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from pseudoreg.bayes import diffuseness
from pseudoreg.bayes.coordinates import Coordinates
from pseudoreg.bayes.density import BayesModel, Density, tune
from pseudoreg.bayes.diagnostics import proportion_error
from pseudoreg.bayes.patient_mix import draw_mix
from pseudoreg.bayes.prior_sketch import PriorSketch
from pseudoreg.bayes.priors import GivenPrior, describe_prior
from pseudoreg.bayes.sampler import RHAT_TARGET, Run, SamplerOptions, sample
from pseudoreg.bayes.walkers import LogPosterior, Sampler, describe_moves
from pseudoreg.exceptions import ConvergenceWarning
from pseudoreg.notes import Caution, Coefficients
from pseudoreg.support.progress import progress_bar
from pseudoreg.support.types import Array, State, Weighting

_USUAL_RHAT, _USUAL_ESS = 1.05, 400  # what a run of fixed length is held to, since it has no target of its own


@dataclass(frozen=True)
class Posterior:
    """All that results keep and save. The fields from `data_key` on are not in a file before format 4."""

    chains: Array  # (walkers, steps, coefficients)
    diagnostics: Array
    converged: bool
    prior: str
    prior_sketch: PriorSketch
    weighting: Weighting
    seed: int
    switch: str  # why "auto" did not keep the paper's weighting; empty if there was no switch
    # For each borrowed prior, by its label: its weight before, and after with a Monte Carlo error.
    borrowed: dict[str, tuple[float, float, float]] = field(default_factory=dict)
    lopsided: list[str] = field(default_factory=list)  # the labels of the effects whose prior favours one side
    data_key: int | None = None  # which joins the seed
    log_probs: Array | None = None  # (walkers, steps)
    acceptance: Array | None = None  # for each walker, the share of its steps in which it moved
    moves: str = ""  # the user's, which may couple the walkers
    thinning: int = 1
    control_mix: tuple[str, Array] | None = None  # under a prior on the control arm: the treatment, and each draw's ε
    beta_treatment: str | None = None  # whose arms have the score weighting's likelihoods

    @property
    def entropy(self) -> list[int]:
        """For any further random numbers that go with these draws."""
        return [self.seed] if self.data_key is None else [self.seed, self.data_key]

    def to_state(self) -> State:
        return vars(self) | {"prior_sketch": vars(self.prior_sketch)}

    @classmethod
    def from_state(cls, state: State) -> "Posterior":
        return cls(**{**state, "prior_sketch": PriorSketch(**state["prior_sketch"])})


@dataclass(frozen=True)
class Sampled:
    posterior: Posterior
    sampler: Sampler
    density: Density
    cautions: list[Caution]


def sample_posterior(
    model: BayesModel, weighting: Weighting, switch: str, options: SamplerOptions, data_key: int
) -> Sampled:
    """`switch` is the reason, if "auto" has left the paper's weighting already."""
    rng = np.random.default_rng([options.seed, data_key])
    with progress_bar(options.progress, None, "Sampling", " draws") as bar:
        tuned = tune(model, weighting, lambda: bar.update(0))
        density = tuned.density
        log_posterior = LogPosterior(density.target, Coordinates(density.offset, density.slopes))
        run = sample(log_posterior, tuned.tuning, options, rng, bar)
    draws = pool_chains(run.chains)
    limit = diffuseness.MISSED_RATIO if tuned.is_checked else diffuseness.DIFFUSE_RATIO
    ratios = diffuseness.ratios_of_draws(draws, density.errors)
    diffuse = diffuseness.diffuse_warning(ratios, limit, model.names, density.weighting)
    unsettled = _convergence_warning(run, model, options)
    posterior = Posterior(
        chains=run.chains,
        diagnostics=run.diagnostics,
        converged=unsettled is None,
        prior=describe_prior(model.given),
        prior_sketch=density.prior.sketch(draws),
        weighting=density.weighting,
        seed=options.seed,
        switch=switch or tuned.switch,
        borrowed=dict(_borrowed_weights(model.given, run.chains, bool(options.moves))),
        lopsided=[p.label for p in model.given if p.comparison and p.distribution.is_lopsided],
        data_key=data_key,
        log_probs=run.sampler.get_log_prob().T.copy(),
        acceptance=run.sampler.acceptance_fraction,
        moves=describe_moves(options.moves),
        thinning=run.thinning,
        control_mix=_control_mix(model.given, draws, rng),
        beta_treatment=model.arms.treatment if model.arms else None,
    )
    cautions = [caution for caution in (unsettled, diffuse) if caution is not None]
    return Sampled(posterior, run.sampler, density, cautions)


def pool_chains(chains: Array) -> Array:
    """(draws, coefficients), with each column in one stretch of memory, where its summaries are much quicker."""
    return np.asfortranarray(chains.reshape(-1, chains.shape[2]))


def _control_mix(given: Sequence[GivenPrior], draws: Array, rng: np.random.Generator) -> tuple[str, Array] | None:
    for prior in given:
        if prior.mix_sd:
            return str(prior.treatment), draw_mix(prior.distribution, prior.mix_sd, draws @ prior.weights, rng)
    return None


def _borrowed_weights(
    given: Sequence[GivenPrior], chains: Array, is_coupled: bool
) -> Iterator[tuple[str, tuple[float, float, float]]]:
    for prior in given:
        if borrowed := prior.distribution.borrowed:
            shares = borrowed.borrowed_share(chains @ prior.weights, prior.mix_sd)
            yield prior.label, (borrowed.weight, float(shares.mean()), proportion_error(shares, is_coupled))


def _convergence_warning(run: Run, model: BayesModel, options: SamplerOptions) -> Caution | None:
    rhat, ess = run.diagnostics[:, 0], run.diagnostics[:, 1:3].min(axis=1)
    most_rhat, least_ess = (RHAT_TARGET, options.target_ess) if options.draws is None else (_USUAL_RHAT, _USUAL_ESS)
    failing = ~((rhat <= most_rhat) & (ess >= least_ess))
    if not failing.any():
        return None
    remedy = "Ask for more draws"
    if options.draws is None:
        remedy = f"At this rate it would not meet them within the cap of {options.max_draws:,} draws. Raise max_draws"
    simpler = "fewer terms or a smoother prior" if model.given else "fewer terms"
    simpler += ", or leave moves= out" if options.moves else ""
    return Caution(
        ConvergenceWarning,
        "The sampler stopped after {draws:,} draws, short of its targets for {names}: ESS is down to {ess:.0f} (target "
        "{least_ess:,}) and R-hat up to {rhat:.3f} (target {most_rhat}).",
        f"{remedy}, or use {simpler}.",
        draws=run.chains[..., 0].size,
        names=Coefficients(np.array(model.names)[failing]),
        ess=ess.min(),
        least_ess=least_ess,
        rhat=rhat.max(),
        most_rhat=most_rhat,
    )
