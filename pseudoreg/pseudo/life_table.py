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


def count_at_risk(outcome: Outcome, moments: Array) -> Array:
    """Patients, unweighted, with entry < t ≤ time. At 0 they are those who are followed from the start."""
    counts = len(outcome.time) - np.searchsorted(np.sort(outcome.time), moments * (1 - TOLERANCE))
    if outcome.entry is None:
        return counts
    late = np.sort(outcome.entry[outcome.entry > 0])
    return counts - (len(late) - np.searchsorted(late, moments))


@dataclass(frozen=True)
class LifeTable:
    """Counts at each distinct observed time, with any weights and delayed entry."""

    times: Array
    at_risk: Array
    events: Array
    counted: Array  # events of the modelled cause
    positions: Array  # each patient's row

    @classmethod
    def of(cls, outcome: Outcome) -> "LifeTable":
        times, positions = np.unique(outcome.time, return_inverse=True)
        weights = np.ones(len(positions)) if outcome.weights is None else outcome.weights
        leaving, events, counted = (np.bincount(positions, weights * f) for f in (True, outcome.ended, outcome.counted))
        at_risk = suffix_sums(leaving)
        if outcome.entry is not None:
            first_at_risk = np.where(outcome.entry > 0, np.searchsorted(times, outcome.entry, side="right"), 0)
            entered = np.cumsum(np.bincount(first_at_risk, weights, len(times)))
            at_risk = np.maximum(entered - np.cumsum(leaving) + leaving, leaving)  # the floor is against rounding
        return cls(times, at_risk, events, counted, positions)

    @cached_property
    def survival(self) -> Array:
        """Kaplan-Meier: Π (1 − d / Y)."""
        return np.cumprod(1 - self.events / self.at_risk)

    @property
    def incidence(self) -> Array:
        """Aalen-Johansen: Σ S(t−) d_cause / Y."""
        return np.cumsum(np.r_[1, self.survival[:-1]] * self.counted / self.at_risk)

    @property
    def survivors(self) -> Array:
        """Y − d, as a divisor: it is infinite where the curve reaches zero."""
        left = self.at_risk - self.events
        return np.where(left > 1e-9 * self.at_risk, left, np.inf)

    @property
    def greenwood_terms(self) -> Array:
        """d / (Y (Y − d)), and 0 where the curve reaches zero."""
        return self.events / (self.at_risk * self.survivors)

    def widths(self, tau: float) -> Array:
        """How long each value of a curve lasts before τ. The last is carried forward."""
        return np.diff(np.minimum(np.r_[self.times, tau], tau))

    def sum_by_time(self, values: Array) -> Array:
        """Patients' rows (n, k) added up by their time."""
        totals = np.zeros((len(self.times), values.shape[1]))
        np.add.at(totals, self.positions, values)
        return totals
