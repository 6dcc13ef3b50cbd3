"""Risk sets and the Kaplan-Meier and Aalen-Johansen curves, on arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pseudoreg.data.outcome import Outcome
from pseudoreg.data.ties import TOLERANCE
from pseudoreg.support.types import Array


def suffix_sums(values: Array) -> Array:
    """Along the first axis, the sum from each position to the end."""
    return np.cumsum(values[::-1], axis=0)[::-1]


def count_at_risk(time: Array, moments: Array) -> Array:
    return len(time) - np.searchsorted(np.sort(time), moments * (1 - TOLERANCE))


@dataclass(frozen=True)
class LifeTable:
    """Counts at each distinct observed time."""

    times: Array
    at_risk: Array
    events: Array
    counted: Array  # events of the modelled cause
    positions: Array  # each patient's row

    @classmethod
    def of(cls, outcome: Outcome) -> "LifeTable":
        times, positions, leaving = np.unique(outcome.time, return_inverse=True, return_counts=True)
        events, counted = (np.bincount(positions, flags) for flags in (outcome.ended, outcome.counted))
        return cls(times, suffix_sums(leaving), events, counted, positions)

    @cached_property
    def survival(self) -> Array:
        """Kaplan-Meier: Π (1 − d / Y)."""
        return np.cumprod(1 - self.events / self.at_risk)

    @property
    def incidence(self) -> Array:
        """Aalen-Johansen: Σ S(t−) d_cause / Y."""
        return np.cumsum(np.r_[1, self.survival[:-1]] * self.counted / self.at_risk)

    @property
    def greenwood_terms(self) -> Array:
        """d / (Y (Y − d)), and 0 where the curve reaches zero."""
        left = self.at_risk - self.events
        return np.where(left > 0, self.events / (self.at_risk * np.maximum(left, 1)), 0)

    def widths(self, tau: float) -> Array:
        """How long each value of a curve lasts before τ. The last is carried forward."""
        return np.diff(np.minimum(np.r_[self.times, tau], tau))

    def sum_by_time(self, values: Array) -> Array:
        """Patients' rows (n, k) added up by their time."""
        totals = np.zeros((len(self.times), values.shape[1]))
        np.add.at(totals, self.positions, values)
        return totals
