"""How a protocol sets its bounds: by a spending function, by the level at each look, or by a fixed z."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy import special

from pseudoreg.notes import in_a_list, listing, show
from pseudoreg.support.options import check_number
from pseudoreg.support.types import Array

SpendingOption: TypeAlias = Literal["obrien_fleming", "pocock"] | tuple[Literal["hwang_shih_decani", "power"], float]
EfficacyOption: TypeAlias = (
    SpendingOption | Literal["haybittle_peto"] | tuple[Literal["haybittle_peto"], float] | Sequence[float] | Array
)
FutilityZOption: TypeAlias = float | Sequence[float | None] | Array
_HAYBITTLE_Z = 3
_WORDS = {
    "obrien_fleming": "O'Brien-Fleming-type spending",
    "pocock": "Pocock-type spending",
    "hwang_shih_decani": "Hwang, Shih and DeCani's spending with γ = {:g}",
    "power": "power-family spending with ρ = {:g}",
}
_RANGES = {"hwang_shih_decani": (-40, 40), "power": (0, 40)}


@dataclass(frozen=True)
class Spending:
    family: str
    parameter: float = 0

    @classmethod
    def read(cls, option: str, given: object) -> "Spending":
        if isinstance(given, str) and given in _WORDS and given not in _RANGES:
            return cls(given)
        if isinstance(given, tuple | list) and len(given) == 2 and given[0] in list(_RANGES):
            return cls(given[0], check_number(f"The parameter of {option}", given[1], *_RANGES[given[0]]))
        others = "For fixed bounds, pass futility_z=."
        if option == "efficacy":
            others = "Or give 'haybittle_peto', or a list of the cumulative level at each look."
        raise ValueError(
            f"{option}={show(given)} is not known. Choose from 'obrien_fleming', 'pocock', ('hwang_shih_decani', -4) "
            f"and ('power', 2), where the numbers are yours to set. {others}"
        )

    def __str__(self) -> str:
        return _WORDS[self.family].format(self.parameter)

    def spent(self, total: float, fractions: Array) -> Array:
        if self.family == "obrien_fleming":
            return 2 * special.ndtr(special.ndtri(total / 2) / np.sqrt(fractions))
        if self.family == "pocock":
            return total * np.log1p((math.e - 1) * fractions)
        if self.family == "power":
            return total * fractions**self.parameter
        gamma = self.parameter
        return total * (np.expm1(-gamma * fractions) / np.expm1(-gamma) if gamma else fractions)


@dataclass(frozen=True)
class Levels:
    """The one-sided level that has been spent by each look, whatever its information."""

    cumulative: tuple[float, ...]

    def __str__(self) -> str:
        return in_a_list([f"{level:g}" for level in self.cumulative])


@dataclass(frozen=True)
class FixedZ:
    """A bound for each interim look; None where it has none."""

    bounds: tuple[float | None, ...]

    def __str__(self) -> str:
        if len(set(self.bounds)) == 1:
            return f"{self.bounds[0]:g} at {'each' if self.bounds[1:] else 'the'} interim look"
        return in_a_list([f"{z:g} at look {look}" for look, z in enumerate(self.bounds, start=1) if z is not None])


def read_efficacy(given: EfficacyOption, looks: int, alpha: float) -> Spending | Levels | FixedZ:
    parts = list(given) if isinstance(given, Sequence | np.ndarray) and not isinstance(given, str) else [given]
    if parts and isinstance(parts[0], str) and parts[0] == "haybittle_peto" and len(parts) <= 2:
        z = check_number("The z of 'haybittle_peto'", parts[1] if parts[1:] else _HAYBITTLE_Z, 0, 10)
        if (looks - 1) * special.ndtr(-z) >= alpha:
            raise ValueError(
                f"Bounds of z = {z:g} at the interim looks could spend all of the level {alpha:g}. Give a higher one, "
                f"as in efficacy=('haybittle_peto', {-special.ndtri(alpha / (10 * looks)):.1f})."
            )
        return FixedZ((z,) * (looks - 1)) if looks > 1 else Levels((alpha,))
    if np.isscalar(given) or not parts or parts[0] is None or isinstance(parts[0], str):
        return Spending.read("efficacy", given)
    return _read_levels([check_number("A level of efficacy", level) for level in parts], looks, alpha)


def read_futility(
    spending: SpendingOption | None, fixed: FutilityZOption | None, looks: int
) -> Spending | FixedZ | None:
    if fixed is None:
        return None if spending is None else Spending.read("futility", spending)
    if spending is not None:
        raise ValueError("futility= and futility_z= are two ways to set the same bounds. Give one.")
    values = np.array(fixed, object)
    items = values.tolist() if values.ndim else [values.item()] * (looks - 1)
    if len(items) != looks - 1 or looks == 1:
        raise ValueError(
            f"futility_z is {show(fixed)}, but the design has {looks - 1} interim look{'s' * (looks != 2)}. Give one "
            "bound for each, with None for no bound, and none for the final analysis."
        )
    bounds = [None if z is None or z == -math.inf else check_number("futility_z", z, -10, 10) for z in items]
    return FixedZ(tuple(bounds)) if any(z is not None for z in bounds) else None


def _read_levels(levels: Sequence[float], looks: int, alpha: float) -> Levels:
    stated = f"efficacy has {listing(levels)}, which are read as the one-sided level spent by each look"
    if len(levels) != looks:
        raise ValueError(f"{stated}, but the design has {looks}. Give one for each, with 0 for futility only.")
    if min(levels) < 0 or max(levels) >= 0.5:
        raise ValueError(f"{stated}. Give proportions such as 0.025, and not per cent or values of z.")
    if (np.diff(levels) < 0).any():
        raise ValueError(f"{stated}, so they cannot fall. If they are each look's own, pass their running sums.")
    if not math.isclose(levels[-1], alpha, rel_tol=1e-6):
        remedy = f"If they are one-sided and cumulative, pass one_sided_alpha={levels[-1]:g}."
        if math.isclose(sum(levels), alpha):
            remedy = f"If they are each look's own, pass efficacy={np.cumsum(levels).round(10).tolist()}. {remedy}"
        elif math.isclose(levels[-1], 2 * alpha):
            remedy = f"If they are two-sided, pass efficacy={[level / 2 for level in levels]}. {remedy}"
        raise ValueError(f"{stated}, so the last must be one_sided_alpha, {alpha:g}. {remedy}")
    if looks > 1 and levels[-2] >= levels[-1]:
        raise ValueError(f"{stated}, so none is left for the final analysis. Spend less before it.")
    return Levels((*levels[:-1], alpha))
