"""Each arm's unadjusted curve: its band, its median, and its height at given times."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pseudoreg.data.outcome import Grouping, Outcome, follow_up_limits
from pseudoreg.data.trial import Trial
from pseudoreg.effects.estimates import NormalEstimates
from pseudoreg.equations.units import Units
from pseudoreg.pseudo.curve_errors import incidence_band, incidence_limits, influences
from pseudoreg.pseudo.life_table import LifeTable
from pseudoreg.pseudo.nuisance import with_propensity_term
from pseudoreg.support.types import Array


@dataclass(frozen=True)
class ArmCurve:
    trial: Trial
    rows: Array
    alpha: float

    @classmethod
    def by_arm(cls, trial: Trial, arms: Grouping, alpha: float) -> list["ArmCurve"]:
        return [cls(trial, rows, alpha) for rows in arms.members()]

    @cached_property
    def outcome(self) -> Outcome:
        return self.trial.outcome.take(self.rows)

    @cached_property
    def table(self) -> LifeTable:
        return LifeTable.of(self.outcome)

    @cached_property
    def band(self) -> Array:
        """Of the incidence, after each of the table's times."""
        return incidence_band(self.table, lambda places: np.linalg.norm(self._root(places), axis=1), self.alpha)

    def median(self) -> tuple[float, float, float]:
        """With its limits: where the curve and its band reach a half (Brookmeyer and Crowley). NaN if never."""
        heights = self.table.incidence, self.band[:, 1], self.band[:, 0]
        estimate, lower, upper = (_time_of_half(self.table.times, curve) for curve in heights)
        return estimate, lower, upper

    def incidence_at(self, moments: Array) -> NormalEstimates:
        """NaN past the end of follow-up. The root has a column for each unit, so that arms can be compared."""
        places = np.searchsorted(self.table.times, moments, side="right") - 1
        root = self._root(np.maximum(places, 0)) * (places >= 0)[:, None]
        heights = np.r_[0, self.table.incidence][places + 1]
        return NormalEstimates(np.where(moments <= follow_up_limits(self.outcome)[0], heights, np.nan), root)

    def limits_at(self, moments: Array) -> Array:
        estimates = self.incidence_at(moments)
        return incidence_limits(estimates.value, estimates.se, self.alpha)

    def _root(self, places: Array) -> Array:
        """Each unit's influence on the incidence at some rows of the table, as (places, units)."""
        parts = np.zeros((len(self.trial), len(places)))
        parts[self.rows] = influences(self.outcome, self.table, places)
        return sum_by_unit(self.trial, parts).T


def sum_by_unit(trial: Trial, parts: Array) -> Array:
    """The patients' influences on a statistic of the curves, with the propensity model's term, within clusters."""
    return Units(len(trial), trial.groups.codes if trial.groups else None).sum(with_propensity_term(trial, parts))


def _time_of_half(times: Array, heights: Array) -> float:
    """Where a curve rests at exactly a half, the middle of that stretch."""
    reached, passed = (np.flatnonzero(heights > 0.5 + slack) for slack in (-1e-9, 1e-9))
    if not len(reached):
        return np.nan
    return float(times[reached[0]] + times[passed[0] if len(passed) else -1]) / 2


def median_follow_up(outcome: Outcome) -> float:
    """By the reverse Kaplan-Meier method, unweighted. NaN if it is not reached."""
    table = LifeTable.of(replace(outcome, ended=~outcome.ended, counted=~outcome.ended, weights=None))
    return _time_of_half(table.times, table.incidence)


def curve_notes(trial: Trial, arms: Grouping) -> list[str]:
    """What the model has, and the arms' own curves leave out."""
    notes = ["The curves are not adjusted for the formula's covariates."] if set(trial.columns) - {arms.name} else []
    return notes + (["The model of censoring is not used here."] if trial.censoring else [])
