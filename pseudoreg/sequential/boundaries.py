"""Efficacy and futility bounds, by error spending (Lan and DeMets) or as a protocol fixes them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from pseudoreg.sequential.crossing import FAR
from pseudoreg.sequential.schedule import MOST_LOOKS, Region, Schedule, Stage
from pseudoreg.sequential.spending import FixedZ, Levels, Spending
from pseudoreg.support.types import Array

_MOST_DRIFT = 10  # times that of one look; the size would be a hundred times its size


class Bounds(NamedTuple):
    futility: Array
    efficacy: Array


@dataclass(frozen=True)
class StoppingRule:
    alpha: float  # one-sided
    power: float
    efficacy: Spending | Levels | FixedZ
    futility: Spending | FixedZ | None
    binding: bool
    drift: float = 0  # θ₁ √I_max

    @property
    def fixed_drift(self) -> float:
        """That of a trial with one look."""
        return float(special.ndtri(self.power) - special.ndtri(self.alpha))

    @property
    def has_futility(self) -> bool:
        return self.futility is not None

    @property
    def spends_by_information(self) -> bool:
        """If not, the protocol gives each look its level or its bound, and the last look is the last that it names."""
        return isinstance(self.efficacy, Spending)

    def powered(self, schedule: Schedule) -> "StoppingRule":
        """With the drift that gives the power. Under futility by spending, the last two bounds then meet."""

        def excess(drift: float) -> float:
            own = replace(self, drift=drift) if isinstance(self.futility, Spending) else self
            power = schedule.chances(drift, *own.bounds(schedule))[1].sum()
            return float(special.ndtri(np.clip(power, 1e-15, 1 - 1e-15)) - special.ndtri(self.power))

        lowest, highest = 0.999 * self.fixed_drift, 1.15 * self.fixed_drift
        while excess(lowest) > 0:  # an earlier τ may have the stronger evidence
            lowest /= 2
        while excess(highest) < 0:
            if (highest := 1.3 * highest) > _MOST_DRIFT * self.fixed_drift:
                raise ValueError(
                    f"No size of trial gives power={self.power:g}, since too many trials stop for futility. Lower "
                    "futility_z, or give None at a look that comes before the benefit."
                )
        return replace(self, drift=optimize.brentq(excess, lowest, highest, xtol=1e-8))

    def bounds(self, schedule: Schedule) -> Bounds:
        """Of a whole trial, whose last look spends what is left, whatever its fraction."""
        return Bounds(*np.transpose(_regions(self, schedule, True)))

    def bounds_at(self, schedule: Schedule, is_last: bool) -> Region:
        """The futility and efficacy bounds at the latest of the looks so far."""
        return _regions(self, schedule, is_last)[-1]

    def level_spent(self, schedule: Schedule, is_whole: bool = True) -> Array:
        """By each look."""
        interim = schedule.first(len(schedule) - is_whole)
        if isinstance(self.efficacy, FixedZ):
            regions = _regions(self._as_the_level_counts(), interim, False)
            spent = interim.chances(0, *np.reshape(regions, (-1, 2)).T)[1].cumsum()
        elif isinstance(self.efficacy, Levels):
            spent = np.array([self.efficacy.cumulative[stage.look] for stage in interim.stages])
        else:
            spent = self.efficacy.spent(self.alpha, np.array([stage.fraction for stage in interim.stages]))
        return np.r_[spent, self.alpha] if is_whole else spent

    def describe(self) -> list[str]:
        efficacy = f"The efficacy bounds have {self.efficacy} of a one-sided level of {self.alpha:g}."
        if isinstance(self.efficacy, Levels):
            efficacy = f"The cumulative one-sided level at each look is {self.efficacy}."
            if 0 in np.diff([0, *self.efficacy.cumulative]):
                efficacy += " A look that spends none cannot stop for efficacy."
        elif isinstance(self.efficacy, FixedZ):
            efficacy = (
                f"The efficacy bound is Haybittle and Peto's: z = {self.efficacy}. The final analysis spends the rest "
                f"of a one-sided level of {self.alpha:g}."
            )
        if self.futility is None:
            return [efficacy]
        futility = f"have {self.futility}, for a power of {self.power:g}"
        if isinstance(self.futility, FixedZ):
            futility = f"are fixed: z = {self.futility}".replace(" -", " −")
        kind = "They bind: the level holds only if they are obeyed." if self.binding else "They do not bind."
        return [efficacy, f"The futility bounds {futility}. {kind}"]

    def _as_the_level_counts(self) -> "StoppingRule":
        """As if no trial ever stopped at a futility bound that does not bind."""
        return self if self.binding else replace(self, futility=None, drift=0)


@lru_cache(maxsize=4 * MOST_LOOKS)  # each look builds on the one before, and the search for the drift repeats them
def _regions(rule: StoppingRule, schedule: Schedule, is_last: bool) -> tuple[Region, ...]:
    """The bounds at each of these looks, which no later look can change."""
    if not schedule:
        return ()
    earlier = _regions(rule, schedule.first(len(schedule) - 1), False)
    if rule.has_futility and not rule.binding:
        efficacy = rule._as_the_level_counts().bounds_at(schedule, is_last)[1]
    elif isinstance(rule.efficacy, FixedZ) and not is_last:
        efficacy = _fixed(rule.efficacy, schedule.last, 1)
    else:
        efficacy = _bound(schedule.beyond(0, earlier), _latest(rule.level_spent(schedule, is_last)), 1, 0)
    if is_last or rule.futility is None:
        futility = efficacy if is_last else -FAR
    elif isinstance(rule.futility, FixedZ):
        futility = _fixed(rule.futility, schedule.last, -1)
    else:
        spent = rule.futility.spent(1 - rule.power, np.minimum([stage.fraction for stage in schedule.stages], 1))
        centre = rule.drift * schedule.last.information**0.5
        futility = _bound(schedule.beyond(rule.drift, earlier), _latest(spent), -1, centre)
    return *earlier, (min(futility, efficacy), efficacy)


def _fixed(fixed: FixedZ, stage: Stage, side: int) -> float:
    z = fixed.bounds[stage.look]
    return side * FAR if z is None else z


def _latest(cumulative: Array) -> float:
    return float(cumulative[-1] - cumulative[-2] if len(cumulative) > 1 else cumulative[0])


def _bound(beyond: Callable[[float, int], float], chance: float, side: int, centre: float) -> float:
    """The z beyond which lies this chance."""
    if chance < 1e-200:
        return side * FAR

    def excess(z: float) -> float:  # nearly linear in z on this scale
        return special.ndtri(min(max(beyond(z, side), 1e-300), 1 - 1e-16)) - special.ndtri(chance)

    ends = min(centre, 0) - FAR, max(centre, 0) + FAR
    if excess(ends[side < 0]) <= 0:  # fewer trials than that are left
        return -side * FAR
    return float(optimize.brentq(excess, *ends, xtol=1e-9))
