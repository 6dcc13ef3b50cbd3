"""A few rows that stand for a large trial, in a sum of small terms."""

import numpy as np

from pseudoreg.support.types import Array

MOST_EXACT_ROWS = 5000
_ROWS = 2000


def subsample(sizes: Array) -> tuple[Array, Array]:
    """Rows, and for how many each counts, so that a sum of terms of about these sizes is nearly unchanged.

    It is a systematic sample in order of size, with chances in proportion to it. A large row stands for itself alone.
    """
    order = np.argsort(sizes, kind="stable")
    chances = np.minimum(1, _ROWS * (sizes[order] / sizes.sum() + 1 / len(sizes)) / 2)
    chosen = np.flatnonzero(np.diff(np.floor(np.r_[0, np.cumsum(chances)] + 0.5)))
    return order[chosen], 1 / chances[chosen]
