"""Efficacy and futility bounds by error spending (Lan and DeMets), at planned or at observed fractions."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from pseudoreg.sequential.crossing import FAR, Paths, crossing_chances
from pseudoreg.sequential.spending import Spending
from pseudoreg.support.types import Array

MOST_LOOKS = 20
LEAST_GROWTH = 1.001  # of the information, from one look to the next


class Bounds(NamedTuple):
    futility: Array
    efficacy: Array


@dataclass(frozen=True)
class StoppingRule:
    alpha: float  # one-sided
    power: float
    efficacy: Spending
    futility: Spending | None
    binding: bool
    drift: float = 0  # θ₁ √I_max

    @property
    def fixed_drift(self) -> float:
        """That of a trial with one look."""
        return float(special.ndtri(self.power) - special.ndtri(self.alpha))

    @property
    def has_futility(self) -> bool:
        return self.futility is not None

    def powered(self, fractions: Array) -> "StoppingRule":
        """With the drift that gives the power. The last two bounds then meet."""

        def excess(drift: float) -> float:
            bounds = replace(self, drift=drift).bounds(fractions)
            power = crossing_chances(Paths.starting(drift), fractions, *bounds)[1].sum()
            return float(special.ndtri(np.clip(power, 1e-15, 1 - 1e-15)) - special.ndtri(self.power))

        highest = 1.15 * self.fixed_drift
        while excess(highest) < 0:
            highest *= 1.3
        return replace(self, drift=optimize.brentq(excess, 0.999 * self.fixed_drift, highest, xtol=1e-8))

    def bounds(self, fractions: Array) -> Bounds:
        """Of a whole trial, whose last look spends what is left, whatever its fraction."""
        count = len(fractions)
        return Bounds(*np.transpose([self.bounds_at(fractions[:k], k == count) for k in range(1, count + 1)]))

    def bounds_at(self, reached: Array, is_last: bool) -> tuple[float, float]:
        """The futility and efficacy bounds at the latest of the looks so far."""
        return _look(self, tuple(reached.tolist()), is_last)[:2]

    def describe(self) -> list[str]:
        notes = [f"The efficacy bounds have {self.efficacy} of a one-sided level of {self.alpha:g}."]
        if self.futility is not None:
            kind = "They bind: the level holds only if they are obeyed." if self.binding else "They do not bind."
            notes.append(f"The futility bounds have {self.futility}, for a power of {self.power:g}. {kind}")
        return notes


class _Look(NamedTuple):
    futility: float
    efficacy: float
    null: Paths  # the trials that reach it if there is no effect
    alternative: Paths  # and under the design's effect


@lru_cache(maxsize=4 * MOST_LOOKS)  # each look builds on the one before, and the search for the drift repeats them
def _look(rule: StoppingRule, fractions: tuple[float, ...], is_last: bool) -> _Look:
    """The bounds at the last of these fractions, which no later look can change."""
    fraction, null, alternative = fractions[-1], Paths.starting(0), Paths.starting(rule.drift)
    spends_alpha = rule.binding or rule.futility is None
    if len(fractions) > 1:
        before = _look(rule, fractions[:-1], False)
        region = fractions[-2], before.futility, before.efficacy, fraction
        if spends_alpha:
            null = before.null.past(*region)
        if rule.futility is not None and not is_last:
            alternative = before.alternative.past(*region)

    def spent(spending: Spending, total: float) -> float:
        by_look = spending.spent(total, np.array([*fractions[:-1], 1 if is_last else fraction]))
        return float(by_look[-1] - by_look[-2] if len(by_look) > 1 else by_look[0])

    if spends_alpha:
        efficacy = null.bound(fraction, spent(rule.efficacy, rule.alpha), 1)
    else:  # as if no trial ever stopped for futility
        efficacy = _look(replace(rule, futility=None, drift=0), fractions, is_last).efficacy
    if is_last or rule.futility is None:
        return _Look(efficacy if is_last else -FAR, efficacy, null, alternative)
    futility = alternative.bound(fraction, spent(rule.futility, 1 - rule.power), -1)
    return _Look(min(futility, efficacy), efficacy, null, alternative)
