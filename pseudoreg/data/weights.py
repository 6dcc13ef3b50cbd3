"""Sampling and propensity weights, as the user gives them."""

import numpy as np

from pseudoreg.exceptions import InferenceWarning
from pseudoreg.frames.columns import to_numbers
from pseudoreg.notes import Code, warn
from pseudoreg.support.types import Array, Column

_LARGEST_SHARE, _LARGEST_RATIO = 0.1, 10  # one weight against the total, and against the mean


def read_weights(name: str, values: Column) -> Array:
    """Zero or more. Their scale does not matter."""
    weights = to_numbers(name, values)
    if weights.min() < 0:
        raise ValueError(
            f"The weights {name!r} are negative in {np.count_nonzero(weights < 0):,} of the rows (such as "
            f"{weights.min():g}). Correct them: a weight of 0 leaves a row out."
        )
    if not weights.any():
        raise ValueError(f"The weights {name!r} are all 0, so no row is left. Give positive weights.")
    return weights


def normalised(weights: Array) -> Array | None:
    """With a mean of 1; or None if they are equal, since equal weights are no weights."""
    weights = weights / weights.max()
    return None if weights.min() > 1 - 1e-12 else weights / weights.mean()


def effective_size(weights: Array) -> float:
    """Kish's (Σ w)² / Σ w²."""
    return float(weights.sum() ** 2 / (weights @ weights))


def warn_of_extreme_weights(name: str, weights: Array) -> None:
    share = weights.max() / weights.sum()
    if share > _LARGEST_SHARE and weights.max() > _LARGEST_RATIO * weights.mean():
        warn(
            InferenceWarning,
            "The weights {name} are extreme: one patient has {share:.0%} of the total, and the effective sample size "
            "is {size:.0f} of {count:,}. The intervals may be too narrow.",
            "Check the model behind the weights, or cap them.",
            name=Code(f"{name!r}", "used"),
            share=share,
            size=effective_size(weights),
            count=len(weights),
        )
