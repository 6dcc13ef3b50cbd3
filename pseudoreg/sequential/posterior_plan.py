"""The rules and the priors of a Bayesian design, with their chances by normal theory and their calibration."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
from scipy import optimize, special

from pseudoreg.bayes.distributions import Distribution
from pseudoreg.notes import Note
from pseudoreg.sequential import posterior_bounds
from pseudoreg.sequential.crossing import FAR, Paths, crossing_chances
from pseudoreg.sequential.posterior_rules import Criterion, PosteriorRules
from pseudoreg.sequential.precision import Errors, Precision
from pseudoreg.support.options import check_number
from pseudoreg.support.types import Array, SciPyDistribution, Times

_CONTROL_Z = np.linspace(-4.5, 4.5, 61)  # no path goes beyond it
_HIGHEST_Z = 6.0  # of a calibrated chance
_FINEST_SHIFT = 3e-4  # a smaller one moves hardly a path
_MOST_CONTROL_MEANS = 200


@dataclass(frozen=True)
class PosteriorPlan:
    fractions: Array
    rules: PosteriorRules
    effect_prior: Distribution | None
    control_prior: Distribution | None

    @property
    def has_prior(self) -> bool:
        return bool(self.effect_prior or self.control_prior)

    @property
    def has_normal_theory(self) -> bool:
        return not (self.effect_prior and self.control_prior)

    def without_priors(self) -> Self:
        return replace(self, effect_prior=None, control_prior=None)

    def without_futility(self) -> Self:
        return replace(self, rules=replace(self.rules, futility={}))

    def priors_for(self, treatment: str) -> list[dict[str, SciPyDistribution] | None]:
        """The effect's and the control arm's, as `fit_bayes` takes them."""
        return [None if own is None else {treatment: own.given} for own in (self.effect_prior, self.control_prior)]

    def prior_notes(self) -> list[str]:
        subjects = (("the effect", self.effect_prior), ("the control arm's mean", self.control_prior))
        finding = "The prior of {subject} is {prior}."
        notes: list[str] = [Note(finding, subject=subject, prior=own.description) for subject, own in subjects if own]
        return notes or ["There is no informative prior."]

    def read_control_means(self, given: Times | None, precision: Precision) -> list[float | None]:
        """By default, the scenario's or else the prior's centre; None where the mean does not matter."""
        trial = precision.trial
        if given is None:
            centre = self.control_prior.informative_part[0] if self.control_prior else None
            return [trial.control_mean if trial and self.control_prior else centre]
        ends = (0, trial.quantity.maximum_at(trial.tau)) if trial else ()
        means = [check_number("control_means", mean, *ends) for mean in np.atleast_1d(given).tolist()]
        if not 0 < len(means) <= _MOST_CONTROL_MEANS:
            raise ValueError(f"control_means has {len(means):,} values. Give from 1 to {_MOST_CONTROL_MEANS}.")
        return list(dict.fromkeys(means))

    def require_normal_theory(self, precision: Precision) -> None:
        if not self.has_normal_theory:
            raise ValueError(
                "Normal theory takes a prior on the effect or on the control arm, not both. Simulate this design with "
                "pr.simulation.power(scenario, n=..., tau=..., design=design)."
            )
        if self.control_prior and not precision.has_control:
            raise ValueError(
                "With a control prior, each arm's standard error is needed. Give se as the pair (control arm's, "
                "experimental arm's), or as the result of sample_size."
            )

    def bounds(self, look: int, errors: Errors, benefit: int, controls: Array) -> tuple[Array, Array]:
        """The highest estimate that is futile and the least that succeeds, at each of these control estimates.

        All are turned so that more is better. `errors` are those of that look.
        """

        def bound(criterion: Criterion) -> Array | float:
            threshold = benefit * criterion.threshold
            chance = criterion.chance if criterion.is_for_success else 1 - criterion.chance
            if self.control_prior:
                prior = posterior_bounds.as_mixture(self.control_prior, benefit, controls.mean(), errors.control)
                return posterior_bounds.bounds_under_control_prior(prior, errors, controls, threshold, chance)
            if self.effect_prior:
                prior = posterior_bounds.as_mixture(self.effect_prior, benefit, threshold, errors.effect)
                return posterior_bounds.bound_under_effect_prior(prior, errors.effect, threshold, chance)
            return threshold + special.ndtri(chance) * errors.effect

        futile = np.array([bound(one) for one in self.rules.for_futility(look)] or [-math.inf]).min(axis=0)
        successful = np.array([bound(one) for one in self.rules.for_success(look)] or [math.inf]).max(axis=0)
        return np.broadcast_to(futile, controls.shape), np.broadcast_to(successful, controls.shape)

    def chances(
        self, precision: Precision, control_mean: float | None, effect: float, refuse_overlap: bool = True
    ) -> tuple[Array, Array]:
        """Of stopping for futility at each look, and for success. Where both hold, success is counted."""
        benefit, last = precision.benefit, precision.at(control_mean, effect)
        grid = _CONTROL_Z if self.control_prior else np.zeros(1)
        lower, upper = np.empty((2, len(self.fractions), len(grid)))
        for look, fraction in enumerate(self.fractions):
            errors = last.at_fraction(fraction)
            controls = benefit * (control_mean or 0) + grid * errors.control if self.control_prior else grid
            futile, successful = self.bounds(look, errors, benefit, controls)
            if refuse_overlap and (futile > successful).any():
                worst = np.argmax(futile - successful)
                raise _overlap_error(look, sorted([benefit * successful[worst], benefit * futile[worst]]))
            lower[look], upper[look] = np.minimum(futile, successful) / errors.effect, successful / errors.effect
        centres = benefit * effect / last.effect * np.sqrt(self.fractions)[:, None]
        lower, upper = (np.clip(z - centres, -FAR, FAR) for z in (lower, upper))
        if self.control_prior:
            return self._count_paths(lower, upper, last.correlation)
        return crossing_chances(Paths.starting(0), self.fractions, lower[:, 0], upper[:, 0])

    def type_i_error(self, precision: Precision, control_means: Sequence[float | None]) -> float:
        """The largest over these means."""
        null = self.rules.null_effect(precision.benefit)
        return max(float(self.chances(precision, mean, null, refuse_overlap=False)[1].sum()) for mean in control_means)

    def calibrated(self, precision: Precision, level: float, control_means: Sequence[float | None]) -> Self:
        """With the type I error nearest to this level that chances from ½ upwards give."""
        benefit = precision.benefit

        def shifted(shift: float) -> PosteriorPlan:
            return replace(self, rules=self.rules.shifted(shift, benefit))

        @cache
        def excess(shift: float) -> float:  # nearly linear in the shift
            error = shifted(shift).type_i_error(precision, control_means)
            return float(special.ndtri(np.clip(error, 1e-15, 1 - 1e-15)) - special.ndtri(level))

        scores = special.ndtri(self.rules.success[self.rules.least_threshold(benefit)])
        lowest = -np.nanmin(scores)
        highest = max(_HIGHEST_Z - np.nanmax(scores), 0, lowest)
        if excess(lowest) > 0 > excess(highest):
            shift = optimize.brentq(excess, lowest, highest, xtol=_FINEST_SHIFT if self.control_prior else 1e-7)
        else:
            shift = lowest if excess(lowest) <= 0 else highest
        return replace(self, rules=shifted(shift).rules.rounded_up(benefit))

    def _count_paths(self, lower: Array, upper: Array, correlation: float) -> tuple[Array, Array]:
        """The bounds are on the effect's error, in its standard errors, along the grid of the control's."""
        of_control, own = posterior_bounds.standard_paths(tuple(self.fractions.tolist()))
        going, (below, above) = np.arange(own.shape[1]), np.zeros((2, len(self.fractions)))
        for look in range(len(self.fractions)):
            control = of_control[look, going]
            effect = correlation * control + math.sqrt(1 - correlation**2) * own[look, going]
            succeeds = effect >= np.interp(control, _CONTROL_Z, upper[look])
            is_futile = effect < np.interp(control, _CONTROL_Z, lower[look])
            below[look], above[look] = is_futile.sum(), succeeds.sum()
            going = going[~(succeeds | is_futile)]
        return below / own.shape[1], above / own.shape[1]


def _overlap_error(look: int, estimates: Sequence[float]) -> ValueError:
    return ValueError(
        f"At look {look + 1}, success and futility can both hold: they do for an estimate from {estimates[0]:.3g} to "
        f"{estimates[1]:.3g}. Make one of them stricter, or add futility's threshold to success, with a chance of 0.5."
    )
