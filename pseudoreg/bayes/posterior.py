"""From solved estimating equations to posterior draws, with the warnings that they deserve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from pseudoreg._options import check_choice, check_count, check_flag, listing, resolve_seed
from pseudoreg._progress import progress_bar
from pseudoreg._typing import Array, Seed
from pseudoreg.bayes.adaptation import Target
from pseudoreg.bayes.likelihood import WEIGHTINGS, PseudoLikelihood
from pseudoreg.bayes.priors import Prior, PriorSketch, default_prior, describe_prior, read_prior
from pseudoreg.bayes.sampler import LEAST_DRAWS, RHAT_TARGET, Run, sample
from pseudoreg.bayes.starts import first_proposal, weak_directions
from pseudoreg.equations import Solution
from pseudoreg.exceptions import ConvergenceWarning, DiffusePosteriorWarning, PseudoregWarning

MOST_COEFFICIENTS = 60
TARGET_ESS = 4000
MAX_DRAWS = 200_000
_DIFFUSE_RATIO = 1.5


def check_size(coefficients: int) -> None:
    if coefficients > MOST_COEFFICIENTS:
        raise ValueError(
            f"The posterior is limited to {MOST_COEFFICIENTS} coefficients, but the model has {coefficients:,}. "
            "Use fewer terms, merge levels, or use fit()."
        )


class Settings:
    """The checked options of `fit_bayes`."""

    def __init__(
        self,
        names: Sequence[str],
        prior: Any,
        weighting: str,
        draws: int | None,
        target_ess: int,
        max_draws: int,
        seed: Seed,
        progress: bool | None,
    ) -> None:
        check_size(len(names))
        self.names = list(names)
        self.named = read_prior(prior, names)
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

    def to_state(self) -> dict[str, Any]:
        return vars(self) | {"prior_sketch": vars(self.prior_sketch)}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "Posterior":
        return cls(**{**state, "prior_sketch": PriorSketch(**state["prior_sketch"])})


def sample_posterior(
    solution: Solution, transform: Array, taus: Array, settings: Settings, df: int | None
) -> tuple[Posterior, list[PseudoregWarning]]:
    """The posterior of β = transform @ the equations' coefficients."""
    likelihood = PseudoLikelihood(solution, settings.weighting, df)
    root = likelihood.root
    offset, slopes = transform @ solution.coefficients, transform @ root
    mean, factor = default_prior(solution.equations, taus)
    centre = np.linalg.solve(root, mean - solution.coefficients)
    prior = Prior.build(offset, slopes, centre, factor @ root, settings.named)
    directions = weak_directions(solution, root, slopes) if settings.weighting == "continuous" else slopes[:0]
    with progress_bar(settings.progress, None, "Sampling", " draws") as bar:
        run = sample(
            Target(prior, likelihood),
            first_proposal(prior, directions),
            offset,
            slopes,
            draws=settings.draws,
            target_ess=settings.target_ess,
            max_draws=settings.max_draws,
            rng=np.random.default_rng(settings.seed),
            bar=bar,
        )
    draws = run.chains.reshape(-1, len(offset))
    pull = transform @ solution.inverse_root
    sandwich_errors = np.sqrt(np.einsum("ij,jk,ik->i", pull, solution.meat, pull))
    if df is not None:  # its counterpart is the corrected sandwich with t intervals
        sandwich_errors = np.linalg.norm(slopes, axis=1) * special.stdtrit(df, 0.975) / special.ndtri(0.975)
    unsettled, diffuse = (
        _convergence_warning(run, settings),
        _diffuse_warning(draws, sandwich_errors, settings),
    )
    posterior = Posterior(
        chains=run.chains,
        diagnostics=run.diagnostics,
        converged=unsettled is None,
        prior=describe_prior(settings.named, settings.names),
        prior_sketch=prior.sketch(draws),
        weighting=settings.weighting,
        seed=settings.seed,
    )
    return posterior, [warning for warning in (unsettled, diffuse) if warning is not None]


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
    return ConvergenceWarning(
        f"The sampler stopped after {run.chains[..., 0].size:,} draws, short of its targets for "
        f"{listing(np.array(settings.names)[failing])}: ESS is down to {ess.min():.0f} (target {least_ess:,}) "
        f"and R-hat up to {rhat.max():.3f} (target {most_rhat}). {remedy}, or use fewer terms"
        f"{' or a smoother prior' * bool(settings.named)}."
    )


def _diffuse_warning(draws: Array, errors: Array, settings: Settings) -> DiffusePosteriorWarning | None:
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    ratios = np.maximum(draws.std(axis=0), (upper - lower) / (2 * special.ndtri(0.975))) / errors
    diffuse = ratios > _DIFFUSE_RATIO
    if not diffuse.any():
        return None
    cause, last = "Few patients inform them.", ""
    if settings.weighting == "continuous":
        cause = "The pseudo-likelihood levels off far from the data, so much of this spread is the prior's."
        last = ", or pass weighting='fixed'"
    return DiffusePosteriorWarning(
        f"The posterior is diffuse: its SD or 95% interval is up to {ratios.max():.1f} times the sandwich's for "
        f"{listing(np.array(settings.names)[diffuse], 10)}. {cause} Use fewer terms, merge small levels, transform "
        f"a skewed covariate, give a tighter prior{last}."
    )
