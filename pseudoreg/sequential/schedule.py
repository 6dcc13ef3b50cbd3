"""A trial's looks as its bounds need them: what each may spend, and how their statistics are correlated."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from pseudoreg.sequential.correlated import first_crossing
from pseudoreg.sequential.crossing import Paths
from pseudoreg.support.types import Array

MOST_LOOKS = 20
LEAST_GROWTH = 1.001  # of the information, from one look to the next
Region: TypeAlias = tuple[float, float]  # of z, in which the trial goes on


class Stage(NamedTuple):
    look: int  # the design's, from 0
    fraction: float  # by which the errors are spent
    information: float  # as a fraction too; with one τ, their ratios give the correlations
    correlations: tuple[float, ...] | None = None  # with the earlier looks, where each has its own τ
    mean: float = 1  # then, of its z, over that of the last look


@dataclass(frozen=True)
class Schedule:
    stages: tuple[Stage, ...] = ()

    @classmethod
    def planned(cls, fractions: Array) -> Self:
        return cls(tuple(Stage(look, fraction, fraction) for look, fraction in enumerate(fractions.tolist())))

    @classmethod
    def correlated(cls, looks: Sequence[int], fractions: Array, correlation: Array, means: Array | None = None) -> Self:
        """These looks of a design spend by its own fractions, whatever their information."""
        stages = []
        for row, look in enumerate(looks):
            fraction, mean = float(fractions[look]), 1 if means is None else float(means[row])
            stages.append(Stage(look, fraction, fraction, tuple(correlation[row, :row].tolist()), mean))
        return cls(tuple(stages))

    def __len__(self) -> int:
        return len(self.stages)

    @property
    def last(self) -> Stage:
        return self.stages[-1]

    @property
    def information(self) -> Array:
        return np.array([stage.information for stage in self.stages])

    def first(self, count: int) -> "Schedule":
        return Schedule(self.stages[:count])

    def with_look(self, look: int, reached: float) -> "Schedule":
        """One with no more information than the last adds nothing to the fraction.

        If it has less, its correlation with the last is still √(less / more), as if data had been taken away. A
        correlation of 1 would make its bound too easy.
        """
        if not self.stages:
            return Schedule((Stage(look, reached, reached),))
        before = self.last
        information = max(reached, before.information**2 / reached, LEAST_GROWTH * before.information)
        fraction = reached if reached >= LEAST_GROWTH * before.fraction else before.fraction
        return Schedule((*self.stages, Stage(look, fraction, information)))

    def with_later_looks(self, planned: Array, drops_overtaken: bool) -> "Schedule":
        """Those of the plan that are still to come. One that has been overtaken is dropped, or else put off."""
        now, later = self.last, planned[self.last.look + 1 :]
        is_ahead = later >= LEAST_GROWTH * now.fraction
        if not is_ahead.all():
            later = later[is_ahead] if drops_overtaken else later * now.fraction / planned[now.look]
        whole = self
        for look, fraction in enumerate(later.tolist(), start=now.look + 1):
            whole = whole.with_look(look, fraction)
        return whole

    def beyond(self, drift: float, earlier: tuple[Region, ...]) -> Callable[[float, int], float]:
        """The chance of staying in the earlier regions, and then being above a z; or with a side of −1, below."""
        if self.last.correlations is None:
            return partial(_reaching(self, drift, earlier).beyond, self.last.information)
        correlation = np.eye(len(self))
        for row, stage in enumerate(self.stages):
            correlation[row, :row] = correlation[:row, row] = stage.correlations
        means, (lower, upper) = drift * np.array([stage.mean for stage in self.stages]), np.reshape(earlier, (-1, 2)).T
        return partial(first_crossing, means, correlation, lower, upper)

    def chances(self, drift: float, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Of first crossing the lower bound at each look, and the upper."""
        regions = tuple(zip(lower.tolist(), upper.tolist(), strict=True))
        below, above = np.empty((2, len(self)))
        for look in range(len(self)):
            beyond = self.first(look + 1).beyond(drift, regions[:look])
            below[look], above[look] = beyond(lower[look], -1), beyond(upper[look], 1)
        return below, above


def correlation_of(influences: Array) -> Array:
    """From a row of influence values for each look, with 0 for a patient who had not entered."""
    scaled = influences / np.linalg.norm(influences, axis=1, keepdims=True)
    return np.asarray(scaled @ scaled.T)


@lru_cache(maxsize=4 * MOST_LOOKS)  # each look builds on the one before
def _reaching(schedule: Schedule, drift: float, earlier: tuple[Region, ...]) -> Paths:
    if not earlier:
        return Paths.starting(drift)
    before = schedule.first(len(earlier))
    return _reaching(before, drift, earlier[:-1]).past(before.last.information, *earlier[-1], schedule.last.information)
