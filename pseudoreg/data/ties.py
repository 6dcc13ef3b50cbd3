"""Times that differ only by rounding, as (entry + time) − entry does from time, are made equal."""

import numpy as np
import pandas as pd

from pseudoreg.support.types import Array

TOLERANCE = 1.5e-8  # relative; that of R's survival package
_ROUNDING_ONLY = 1e-14


def restore_ties(times: Array) -> Array:
    """Each run of nearly equal times takes the least of them.

    Among very many continuous times, some fall within the tolerance by chance, and far more just outside it.
    Those are left exact, apart from differences in their last bits.
    """
    ordered = np.sort(times)
    gaps = np.diff(ordered)
    typical = ordered[(np.searchsorted(ordered, 0, side="right") + len(ordered) - 1) // 2]  # the median above zero
    small = np.flatnonzero((gaps > 0) & (gaps <= 100 * TOLERANCE * typical))
    near = small[gaps[small] <= TOLERANCE * typical]
    if len(near) <= len(small) / 2:
        near = near[gaps[near] <= _ROUNDING_ONLY * typical]
    if not len(near):
        return times
    lower, upper = ordered[near], ordered[near + 1]
    starts_a_run = np.r_[True, lower[1:] != upper[:-1]]
    least = lower[starts_a_run][np.cumsum(starts_a_run) - 1]
    positions = pd.Index(upper).get_indexer(times)
    return np.where(positions >= 0, least[positions], times)


def tie_to(times: Array, taus: Array) -> Array:
    """A patient followed to τ, but for rounding, is followed to τ."""
    for tau in taus:
        near = (times >= tau * (1 - TOLERANCE)) & (times <= tau * (1 + TOLERANCE))
        if (times[near] != tau).any():
            times = np.where(near, tau, times)
    return times
