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

    def bounds(self, fractions: Array, is_complete: bool = True) -> Bounds:
        """In a complete trial the last look spends what is left, whatever its fraction."""
        spent_by = np.r_[fractions[:-1], 1] if is_complete else fractions
        alphas = np.diff(self.efficacy.spent(self.alpha, spent_by), prepend=0)
        lower, upper = np.full(len(fractions), -FAR), np.empty(len(fractions))
        if not self.binding:
            upper[:] = _efficacy_alone(tuple(fractions), tuple(alphas))
        if self.futility is not None:
            betas = np.diff(self.futility.spent(1 - self.power, spent_by), prepend=0)
            null, alternative = Paths.starting(0), Paths.starting(self.drift)
            for k, fraction in enumerate(fractions):
                if self.binding:
                    upper[k] = null.bound(fraction, alphas[k], 1)
                if is_complete and k + 1 == len(fractions):
                    break
                lower[k] = min(alternative.bound(fraction, betas[k], -1), upper[k])
                if k + 1 < len(fractions):
                    region = fraction, lower[k], upper[k], fractions[k + 1]
                    null, alternative = null.past(*region) if self.binding else null, alternative.past(*region)
        if is_complete:
            lower[-1] = upper[-1]
        return Bounds(lower, upper)

    def describe(self) -> list[str]:
        notes = [f"The efficacy bounds have {self.efficacy} of a one-sided level of {self.alpha:g}."]
        if self.futility is not None:
            kind = "They bind: the level holds only if they are obeyed." if self.binding else "They do not bind."
            notes.append(f"The futility bounds have {self.futility}, for a power of {self.power:g}. {kind}")
        return notes


@lru_cache(maxsize=8)  # the search for the drift asks for the same ones again
def _efficacy_alone(fractions: tuple[float, ...], alphas: tuple[float, ...]) -> tuple[float, ...]:
    paths, upper = Paths.starting(0), []
    for k, fraction in enumerate(fractions):
        upper.append(paths.bound(fraction, alphas[k], 1))
        if k + 1 < len(fractions):
            paths = paths.past(fraction, -FAR, upper[k], fractions[k + 1])
    return tuple(upper)
