"""From solved estimating equations to posterior draws, with the warnings that they deserve."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from pseudoreg._options import check_choice, check_count, check_flag, listing, resolve_seed
from pseudoreg._progress import progress_bar
from pseudoreg._typing import Array, Seed
from pseudoreg.bayes import diffuseness
from pseudoreg.bayes.adaptation import Target, Tuning, tuning_rounds
from pseudoreg.bayes.likelihood import PseudoLikelihood
from pseudoreg.bayes.prior_sketch import PriorSketch
from pseudoreg.bayes.priors import GivenPrior, Prior, default_prior, describe_prior
from pseudoreg.bayes.sampler import LEAST_DRAWS, RHAT_TARGET, Run, sample
from pseudoreg.bayes.starts import first_proposal, weak_directions
from pseudoreg.equations import Solution
from pseudoreg.exceptions import ConvergenceWarning, PseudoregWarning, UndefinedFitError

WEIGHTINGS = ("auto", "continuous", "fixed", "bias_reduced")
MOST_COEFFICIENTS = 60
TARGET_ESS = 4000
MAX_DRAWS = 200_000


def check_size(coefficients: int) -> None:
    if coefficients > MOST_COEFFICIENTS:
        raise UndefinedFitError(
            f"The posterior is limited to {MOST_COEFFICIENTS} coefficients, but the model has {coefficients:,}. "
            "Use fewer terms, merge levels, or use fit()."
        )


class Settings:
    """The checked options of `fit_bayes`."""

    def __init__(
        self,
        names: Sequence[str],
        given: Sequence[GivenPrior],
        weighting: str,
        draws: int | None,
        target_ess: int,
        max_draws: int,
        seed: Seed,
        progress: bool | None,
    ) -> None:
        self.names = list(names)
        self.given = given
        self.weighting = check_choice("weighting", weighting, WEIGHTINGS)
        self.draws = None if draws is None else check_count("draws", draws, LEAST_DRAWS)
        self.target_ess = check_count("target_ess", target_ess, 100)
        self.max_draws = check_count("max_draws", max_draws, LEAST_DRAWS)
        if draws is not None and (target_ess, max_draws) != (TARGET_ESS, MAX_DRAWS):
            raise ValueError(
                f"draws={draws} fixes the length, so target_ess and max_draws have no effect. Give either."
            )
        self.seed = resolve_seed(seed)
        self.progress = check_flag("progress", progress)


@dataclass(frozen=True)
class Posterior:
    chains: Array  # (walkers, steps, coefficients)
    diagnostics: Array
    converged: bool
    prior: str
    prior_sketch: PriorSketch
    weighting: str
    seed: int
    switch: str  # why "auto" did not keep the paper's weighting; empty if there was no switch

    def to_state(self) -> dict[str, Any]:
        return vars(self) | {"prior_sketch": vars(self.prior_sketch)}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "Posterior":
        return cls(**{**state, "prior_sketch": PriorSketch(**state["prior_sketch"])})


class Density:
    """The posterior under one weighting, in standard coordinates z, where β = offset + slopes @ z."""

    def __init__(
        self, solution: Solution, transform: Array, taus: Array, given: Sequence[GivenPrior], weighting: str, df: int
    ) -> None:
        likelihood = PseudoLikelihood(solution, weighting, df if weighting == "bias_reduced" else None)
        root = likelihood.root
        self.weighting = weighting
        self.offset, self.slopes = transform @ solution.coefficients, transform @ root
        mean, factor = default_prior(solution.equations, taus)
        centre = np.linalg.solve(root, mean - solution.coefficients)
        self.prior = Prior(self.offset, self.slopes, centre, factor @ root, given)
        self.target = Target(self.prior, likelihood)
        directions = weak_directions(solution, root, self.slopes) if weighting == "continuous" else self.slopes[:0]
        self._start = first_proposal(self.prior, directions)
        # What a posterior's spread is held against: the plain sandwich, or the corrected one with t intervals.
        pull = transform @ solution.inverse_root
        self.errors = np.sqrt(np.einsum("ij,jk,ik->i", pull, solution.meat, pull))
        if weighting == "bias_reduced":
            self.errors = np.linalg.norm(self.slopes, axis=1) * special.stdtrit(df, 0.975) / special.ndtri(0.975)

    def tune(self, tick: Callable[[], object]) -> Iterator[Tuning]:
        for tuning in tuning_rounds(self.target, self._start):
            tick()
            yield tuning


def sample_posterior(
    solution: Solution, transform: Array, taus: Array, settings: Settings, df: int
) -> tuple[Posterior, Density, list[PseudoregWarning]]:
    """The posterior of β = transform @ the equations' coefficients. `df` is for the bias_reduced weighting."""

    def density_under(weighting: str) -> Density:
        return Density(solution, transform, taus, settings.given, weighting, df)

    with progress_bar(settings.progress, None, "Sampling", " draws") as bar:
        density, tuning, switch = _choose_and_tune(density_under, settings, lambda: bar.update(0))
        run = sample(
            density.target,
            tuning,
            density.offset,
            density.slopes,
            draws=settings.draws,
            target_ess=settings.target_ess,
            max_draws=settings.max_draws,
            rng=np.random.default_rng(settings.seed),
            bar=bar,
        )
    draws = run.chains.reshape(-1, len(settings.names))
    passed = settings.weighting == "auto" and not switch
    limit = diffuseness.MISSED_RATIO if passed else diffuseness.DIFFUSE_RATIO
    ratios = diffuseness.ratios_of_draws(draws, density.errors)
    diffuse = diffuseness.diffuse_warning(ratios, limit, settings.names, density.weighting)
    unsettled = _convergence_warning(run, settings)
    posterior = Posterior(
        chains=run.chains,
        diagnostics=run.diagnostics,
        converged=unsettled is None,
        prior=describe_prior(settings.given),
        prior_sketch=density.prior.sketch(draws),
        weighting=density.weighting,
        seed=settings.seed,
        switch=switch,
    )
    return posterior, density, [warning for warning in (unsettled, diffuse) if warning is not None]


def _choose_and_tune(
    density_under: Callable[[str], Density], settings: Settings, tick: Callable[[], object]
) -> tuple[Density, Tuning, str]:
    """The density to sample and its proposal, with the reason if "auto" left the paper's weighting."""
    weighting, switch = settings.weighting, ""
    if weighting == "auto":
        density = density_under("continuous")
        ratios, tuning = diffuseness.ratios_in_tuning(density.tune(tick), density.slopes, density.errors)
        if ratios.max() <= diffuseness.DIFFUSE_RATIO:
            return density, tuning, ""
        weighting, switch = "bias_reduced", diffuseness.describe_switch(ratios, settings.names)
    density = density_under(weighting)
    *_, tuning = density.tune(tick)
    return density, tuning, switch


def _convergence_warning(run: Run, settings: Settings) -> ConvergenceWarning | None:
    rhat, ess = run.diagnostics[:, 0], run.diagnostics[:, 1:3].min(axis=1)
    # A run of fixed length has no target of its own, so it is held to the usual minimum.
    most_rhat, least_ess = (RHAT_TARGET, settings.target_ess) if settings.draws is None else (1.05, 400)
    failing = ~((rhat <= most_rhat) & (ess >= least_ess))
    if not failing.any():
        return None
    remedy = "Ask for more draws"
    if settings.draws is None:
        remedy = f"At this rate it would not meet them within the cap of {settings.max_draws:,} draws. Raise max_draws"
    simpler = "fewer terms or a smoother prior" if settings.given else "fewer terms"
    return ConvergenceWarning(
        f"The sampler stopped after {run.chains[..., 0].size:,} draws, short of its targets for "
        f"{listing(np.array(settings.names)[failing])}: ESS is down to {ess.min():.0f} (target {least_ess:,}) "
        f"and R-hat up to {rhat.max():.3f} (target {most_rhat}). {remedy}, or use {simpler}."
    )
