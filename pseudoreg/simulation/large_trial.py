"""One very large simulated trial, which gives the variance of any model's effect in a scenario."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from pseudoreg.analysis.hazard_ratios import log_rank_score
from pseudoreg.data.arms import find_arms
from pseudoreg.data.outcome import follow_up_limits
from pseudoreg.data.trial import Trial
from pseudoreg.models.specification import Specification
from pseudoreg.notes import collect_warnings
from pseudoreg.sequential import BayesDesign, Design
from pseudoreg.sequential.precision import Errors, PlannedTrial, Precision
from pseudoreg.simulation.choices import Model
from pseudoreg.simulation.control_drift import with_hazards_times
from pseudoreg.simulation.look_times import Calendar, check_direction
from pseudoreg.simulation.other_effects import null_of
from pseudoreg.simulation.plan import AnyScenario
from pseudoreg.simulation.scenarios import Scenario
from pseudoreg.support.types import Array

SEED = 0
_PATIENTS, _PATIENTS_IF_SLOW = 1_000_000, 200_000  # the variance's Monte Carlo error is about 0.2% with the first
_SHARE_FOR_A_CHANGE = 0.1  # such trials share their random numbers, so the ratio of their variances errs little
_HAZARD_RATIOS = (0.5, 1.0, 2.0)  # by which the control arm may drift


class Estimated(NamedTuple):
    effect: float
    control_mean: float
    errors: Errors


@dataclass(frozen=True)
class Sized:
    """A sample size at one τ."""

    n: int
    n_unadjusted: int | None
    information: float
    precision: Precision
    design: Design | BayesDesign | None
    calendar: Calendar | None
    row: dict[str, float] = field(default_factory=dict)
    notes: Sequence[str] = ()
    control_means: Sequence[float | None] = ()
    by_look: dict[str, Array] = field(default_factory=dict)  # where each look has its own τ


@dataclass(frozen=True)
class LargeTrial:
    scenario: AnyScenario
    model: Model
    units: int  # that were randomised
    specification: Specification
    is_adjusted: bool = True

    @classmethod
    def of(cls, scenario: AnyScenario, model: Model, tau: float, share: float = 1) -> Self:
        is_quick = isinstance(scenario, Scenario) and not model.options.get("censoring")
        pilot = scenario.sample(1000, seed=SEED)
        units = math.ceil(share * (_PATIENTS if is_quick else _PATIENTS_IF_SLOW) * 1000 / len(pilot))
        if getattr(scenario, "cluster_size", None) is not None and model.options.get("groups") is None:
            raise ValueError("The scenario has clusters, which the model ignores. Use Model(..., groups='cluster').")
        with collect_warnings():  # they would be about a trial that no one will run
            specification = model._specification(scenario.sample(units, seed=SEED))
        end = follow_up_limits(specification.trial.outcome, find_arms(specification.trial, "A")).min()
        if isinstance(scenario, Scenario) and scenario.duration is not None:
            end = min(end, scenario.duration)
        if tau > end:
            raise ValueError(
                f"tau={tau:g} is past the trial's end: no one is followed beyond {end:.4g}. Choose an earlier tau, in "
                "the scenario's unit, or lengthen the trial."
            )
        return cls(scenario, model, units, specification)

    @property
    def has_covariates(self) -> bool:
        return list(self.specification.trial.columns) != ["A"]

    @property
    def allocation(self) -> float:
        if isinstance(self.scenario, Scenario):
            return self.scenario.allocation
        return float(find_arms(self.specification.trial, "A").codes.mean())

    @cached_property
    def log_rank_z(self) -> float:
        return log_rank(self.specification.trial)[0]

    def unadjusted(self) -> Self:
        return replace(self, specification=self.specification.unadjusted("A"), is_adjusted=False)

    def true_effect(self, tau: float) -> float:
        """NaN if the scenario gives none."""
        if isinstance(self.scenario, Scenario):
            return self.scenario._true_difference(self.model._quantity, tau)
        return self.scenario.true_effect(tau)

    def estimated(self, tau: float) -> Estimated:
        options, specification = self.model.options, self.specification
        with collect_warnings():
            taus, common_slopes = options.get("taus"), options.get("common_slopes", True)
            fit = (specification.at(tau) if taus is None else specification.at_several(taus, common_slopes)).fit()
            effect, means = (fit.treatment_effect("A", tau=tau, scale=scale).frame for scale in ("difference", "mean"))
        check_direction(list(effect.index))
        control, experimental = means["se"].tolist()
        errors = Errors.of_arms(control, experimental, float(effect["se"].iloc[0]))
        return Estimated(float(effect["estimate"].iloc[0]), float(means["estimate"].iloc[0]), errors)

    def precision(self, tau: float, found: Estimated, fractions: Array, calendar: Calendar | None) -> Precision:
        """With the scenario's own errors at every effect."""
        quantity, effect, mean = self.model._quantity, self.true_effect(tau), found.control_mean
        if isinstance(self.scenario, Scenario):
            mean = self.scenario._true_mean(quantity, tau, 0)
        per_unit = len(self.specification.trial) / self.units
        trial = PlannedTrial(
            quantity=quantity,
            tau=tau,
            effect=found.effect if math.isnan(effect) else effect,
            control_mean=mean,
            n=self.units,
            control_share=1 - self.allocation,
            fractions=fractions,
            entered=None if calendar is None else calendar.patients / per_unit,
            times=None if calendar is None else calendar.times,
        )
        return Precision.constant(found.errors, quantity.benefit, trial)

    def varying(self, precision: Precision, null: float, over_control_means: bool) -> Precision:
        """With the errors at the null effect too; and with those of a control arm that does better, or worse."""
        scenario, trial = self.scenario, precision.trial
        if not isinstance(scenario, Scenario) or trial is None:
            return precision
        rows = {}
        for ratio in _HAZARD_RATIOS if over_control_means else (1.0,):
            moved = with_hazards_times(scenario, ratio)
            with suppress(*() if ratio == 1 else (ValueError,)):  # no one may then reach τ
                pair = null_of(moved, trial.quantity, trial.tau, null), moved
                mean = moved._true_mean(trial.quantity, trial.tau, 0)
                rows[ratio] = mean, sorted(self._in_a_smaller_trial(one, trial.tau) for one in pair)
        own, by_mean = np.array(dict(rows[1.0][1])[trial.effect]), sorted(rows.values())
        errors = np.array([[errors for _, errors in pair] for _, pair in by_mean])
        exact = precision.errors[0, 0]
        errors[..., :2] *= exact[:2] / own[:2]
        errors[..., 2] += exact[2] - own[2]
        effects = np.array([[effect for effect, _ in pair] for _, pair in by_mean])
        return replace(precision, control_means=np.array([mean for mean, _ in by_mean]), effects=effects, errors=errors)

    def _in_a_smaller_trial(self, scenario: Scenario, tau: float) -> tuple[float, Errors]:
        trial = LargeTrial.of(scenario, self.model, tau, _SHARE_FOR_A_CHANGE)
        return trial.true_effect(tau), (trial if self.is_adjusted else trial.unadjusted()).estimated(tau).errors


def log_rank(trial: Trial) -> tuple[float, float]:
    """Its z, which is positive for a benefit, and its information."""
    score, variance = log_rank_score(trial, find_arms(trial, "A"))
    return float(-score[0] / math.sqrt(variance[0, 0])), float(variance[0, 0])
