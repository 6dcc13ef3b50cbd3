"""From solved estimating equations to posterior draws, with the warnings that they deserve."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy import special

from pseudoreg.bayes import diffuseness
from pseudoreg.bayes.adaptation import Target, Tuning, tuning_rounds
from pseudoreg.bayes.likelihood import PseudoLikelihood
from pseudoreg.bayes.prior_sketch import PriorSketch
from pseudoreg.bayes.priors import GivenPrior, Prior, default_prior, describe_prior
from pseudoreg.bayes.sampler import LEAST_DRAWS, RHAT_TARGET, Run, sample
from pseudoreg.bayes.starts import first_proposal, weak_directions
from pseudoreg.equations.solver import Solution
from pseudoreg.exceptions import ConvergenceWarning, UndefinedFitError
from pseudoreg.notes import Caution, Coefficients, Note
from pseudoreg.support.limits import MOST_DRAWS, MOST_POSTERIOR_COEFFICIENTS
from pseudoreg.support.options import check_count, check_flag, resolve_seed
from pseudoreg.support.progress import progress_bar
from pseudoreg.support.types import Array, Seed, State, Weighting

TARGET_ESS = 4000
MAX_DRAWS = 200_000
_LEAST_TARGET_ESS = 100
_USUAL_RHAT, _USUAL_ESS = 1.05, 400  # what a run of fixed length is held to, since it has no target of its own


def check_size(coefficients: int) -> None:
    if coefficients > MOST_POSTERIOR_COEFFICIENTS:
        raise UndefinedFitError(
            Note(
                f"The posterior is limited to {MOST_POSTERIOR_COEFFICIENTS} coefficients, but the model has "
                f"{coefficients:,}.",
                "Use fewer terms, merge levels, or use fit().",
            )
        )


@dataclass(frozen=True)
class SamplerOptions:
    """How long to sample, and from what seed. `fit_bayes` describes each."""

    draws: int | None
    target_ess: int
    max_draws: int
    seed: int
    progress: bool | None

    @classmethod
    def read(cls, draws: int | None, target_ess: int, max_draws: int, seed: Seed, progress: bool | None) -> Self:
        options = cls(
            draws=None if draws is None else check_count("draws", draws, LEAST_DRAWS, MOST_DRAWS),
            target_ess=check_count("target_ess", target_ess, _LEAST_TARGET_ESS, MOST_DRAWS),
            max_draws=min(check_count("max_draws", max_draws, LEAST_DRAWS), MOST_DRAWS),
            seed=resolve_seed(seed),
            progress=check_flag("progress", progress),
        )
        if draws is not None and (target_ess, max_draws) != (TARGET_ESS, MAX_DRAWS):
            raise ValueError(
                f"draws={draws} fixes the length, so target_ess and max_draws have no effect. Give either."
            )
        return options


@dataclass(frozen=True)
class BayesModel:
    """All that defines the posterior of β = transform @ the equations' coefficients, but for the weighting."""

    solution: Solution
    transform: Array
    names: Sequence[str]
    maxima: Array  # the top of the quantity's range, which scales the default prior
    given: Sequence[GivenPrior]
    df: int  # of the bias_reduced weighting


@dataclass(frozen=True)
class Posterior:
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

    def to_state(self) -> State:
        return vars(self) | {"prior_sketch": vars(self.prior_sketch)}

    @classmethod
    def from_state(cls, state: State) -> "Posterior":
        return cls(**{**state, "prior_sketch": PriorSketch(**state["prior_sketch"])})


class Density:
    """The posterior under one weighting, in standard coordinates z, where β = offset + slopes @ z."""

    def __init__(self, model: BayesModel, weighting: Weighting) -> None:
        solution, transform, df = model.solution, model.transform, model.df
        likelihood = PseudoLikelihood(solution, weighting, df if weighting == "bias_reduced" else None)
        root = likelihood.root
        self.weighting = weighting
        self.offset, self.slopes = transform @ solution.coefficients, transform @ root
        mean, factor = default_prior(solution.equations, model.maxima)
        centre = np.linalg.solve(root, mean - solution.coefficients)
        self.prior = Prior(self.offset, self.slopes, centre, factor @ root, model.given)
        self.target = Target(self.prior, likelihood)
        directions = weak_directions(solution, root, self.slopes) if likelihood.levels_off else self.slopes[:0]
        self._start = first_proposal(self.prior, directions)
        # What a posterior's spread is held against: the plain sandwich, or the corrected one with t intervals.
        from_orthonormal = transform @ solution.inverse_root
        self.errors = np.sqrt(np.einsum("ij,jk,ik->i", from_orthonormal, solution.meat, from_orthonormal))
        if weighting == "bias_reduced":
            self.errors = np.linalg.norm(self.slopes, axis=1) * special.stdtrit(df, 0.975) / special.ndtri(0.975)
        # A robust prior in conflict rightly widens it, by a second mode. Normal priors on a normal kernel cannot.
        if any(weighting != "continuous" or not prior.distribution.is_normal for prior in model.given):
            ideal = Target(self.prior, likelihood.if_quadratic)
            self.errors = self.errors * diffuseness.widening_by_prior(ideal, self._start, self.slopes, self.errors)

    def tune(self, tick: Callable[[], object]) -> Iterator[Tuning]:
        for tuning in tuning_rounds(self.target, self._start):
            tick()
            yield tuning


@dataclass(frozen=True)
class Tuned:
    """The density to sample and its proposal, with the reason if "auto" left the paper's weighting."""

    model: BayesModel
    density: Density
    tuning: Tuning
    is_checked: bool = False  # by "auto", and found not to be diffuse
    switch: str = ""


def _tune(model: BayesModel, weighting: Weighting, tick: Callable[[], object]) -> Tuned:
    density = Density(model, "continuous" if weighting == "auto" else weighting)
    switch = ""
    if weighting == "auto":
        ratios, tuning = diffuseness.ratios_in_tuning(density.tune(tick), density.slopes, density.errors)
        if ratios.max() <= diffuseness.DIFFUSE_RATIO:
            return Tuned(model, density, tuning, is_checked=True)
        density, switch = Density(model, "bias_reduced"), diffuseness.describe_switch(ratios, model.names)
    *_, tuning = density.tune(tick)
    return Tuned(model, density, tuning, switch=switch)


@dataclass(frozen=True)
class Sampled:
    run: Run
    draws: Array  # the run's chains, pooled
    density: Density
    switch: str
    converged: bool
    cautions: list[Caution]


def sample_posterior(model: BayesModel, weighting: Weighting, options: SamplerOptions) -> Sampled:
    with progress_bar(options.progress, None, "Sampling", " draws") as bar:
        tuned = _tune(model, weighting, lambda: bar.update(0))
        density = tuned.density
        run = sample(
            density.target,
            tuned.tuning,
            density.offset,
            density.slopes,
            draws=options.draws,
            target_ess=options.target_ess,
            max_draws=options.max_draws,
            rng=np.random.default_rng(options.seed),
            bar=bar,
        )
    draws = pool_chains(run.chains)
    limit = diffuseness.MISSED_RATIO if tuned.is_checked else diffuseness.DIFFUSE_RATIO
    ratios = diffuseness.ratios_of_draws(draws, density.errors)
    diffuse = diffuseness.diffuse_warning(ratios, limit, tuned.model.names, density.weighting)
    unsettled = _convergence_warning(run, tuned.model, options)
    cautions = [caution for caution in (unsettled, diffuse) if caution is not None]
    return Sampled(run, draws, density, tuned.switch, unsettled is None, cautions)


def describe_posterior(sampled: Sampled, seed: int, switch: str) -> Posterior:
    """All that results keep. `switch` is the reason if "auto" left the paper's weighting before sampling began."""
    prior, chains = sampled.density.prior, sampled.run.chains
    return Posterior(
        chains=chains,
        diagnostics=sampled.run.diagnostics,
        converged=sampled.converged,
        prior=describe_prior(prior.given),
        prior_sketch=prior.sketch(sampled.draws),
        weighting=sampled.density.weighting,
        seed=seed,
        switch=switch or sampled.switch,
        borrowed=dict(_borrowed_weights(prior.given, chains)),
        lopsided=[given.label for given in prior.given if given.is_effect and given.distribution.is_lopsided],
    )


def pool_chains(chains: Array) -> Array:
    """(draws, coefficients), with each column in one stretch of memory, where its summaries are much quicker."""
    return np.asfortranarray(chains.reshape(-1, chains.shape[2]))


def _borrowed_weights(given: Sequence[GivenPrior], chains: Array) -> Iterator[tuple[str, tuple[float, float, float]]]:
    for prior in given:
        if borrowed := prior.distribution.borrowed:
            by_chain = borrowed.borrowed_share(chains @ prior.weights).mean(axis=1)
            error = by_chain.std(ddof=1) / np.sqrt(len(by_chain))
            yield prior.label, (borrowed.weight, float(by_chain.mean()), float(error))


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
