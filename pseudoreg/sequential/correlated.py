"""The chance of first crossing a bound, for looks with any correlation, by Genz's method at fixed Sobol' points."""

from functools import cache

import numpy as np
from scipy import special, stats

from pseudoreg.support.types import Array

_LOG2_POINTS = 11
_JITTER = 1e-9  # two looks may be the same


def first_crossing(means: Array, correlation: Array, lower: Array, upper: Array, z: float, side: int) -> float:
    """That the earlier looks lie between their bounds, and the last is above z; or with a side of −1, below.

    The last look is drawn first, from its own tail, so a tiny chance is as exact in proportion as a large one.
    """
    looks, centres = len(means), -side * means[::-1]
    root = np.linalg.cholesky((1 - _JITTER) * correlation[::-1, ::-1] + _JITTER * np.eye(looks))
    lows, highs = np.sort(-side * np.array([np.r_[side * np.inf, lower[::-1]], np.r_[z, upper[::-1]]]), axis=0)
    points = _points(looks)
    chances, errors = np.ones(points.shape[1]), np.zeros(points.shape)
    for look in range(looks):
        centre = centres[look] + root[look, :look] @ errors[:look]
        below = special.ndtr((lows[look] - centre) / root[look, look])
        between = special.ndtr((highs[look] - centre) / root[look, look]) - below
        chances *= between
        if look + 1 < looks:
            errors[look] = special.ndtri(np.clip(below + between * points[look], 1e-300, 1 - 1e-16))
    return float(chances.mean())


@cache
def _points(looks: int) -> Array:
    return stats.qmc.Sobol(looks, scramble=False).random_base2(_LOG2_POINTS).T + 0.5 / 2**_LOG2_POINTS
