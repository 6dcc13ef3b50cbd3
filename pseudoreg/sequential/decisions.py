"""What can be decided at a look, and the fractions of the information at which looks are planned."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pseudoreg.notes import listing
from pseudoreg.sequential.schedule import LEAST_GROWTH, MOST_LOOKS
from pseudoreg.support.limits import check_limit
from pseudoreg.support.options import check_number
from pseudoreg.support.types import Array

CONTINUE, EFFICACY, FUTILITY, NO_SUCCESS = "continue", "stop for efficacy", "stop for futility", "end without success"


def decide(z: float, futility: float, efficacy: float, is_last: bool) -> str:
    if z >= efficacy:
        return EFFICACY
    if is_last:
        return NO_SUCCESS
    return FUTILITY if z <= futility else CONTINUE


def look_index(count: int) -> pd.Index:
    return pd.RangeIndex(1, count + 1, name="Look")


def read_fractions(given: Sequence[float] | Array) -> Array:
    if np.ndim(given) != 1 or not len(given):
        raise TypeError(f"fractions must be a list, such as [0.5, 1] for one interim look, not {given!r}.")
    check_limit("fractions has {} looks", len(given), MOST_LOOKS, "Give fewer.")
    fractions = np.array([check_number("fractions", fraction, above=0) for fraction in given])
    if fractions.max() > 1 + 1e-9:
        scaled = [round(x, 4) for x in (fractions / (100 if fractions.max() <= 100 else fractions.max())).tolist()]
        raise ValueError(f"fractions has {listing(given)}, but they are proportions of the information. Pass {scaled}.")
    if (fractions[1:] < LEAST_GROWTH * fractions[:-1]).any():
        raise ValueError(
            f"fractions must rise from look to look, but they are {listing(given)}. Put them in order, each once."
        )
    if fractions[-1] < 1 - 1e-9:
        raise ValueError(f"fractions must end with the final analysis. Pass {[*fractions.tolist(), 1]}.")
    return np.r_[fractions[:-1], 1]
