"""Limits and p-values that hold for several comparisons at once."""

import numpy as np
from scipy import optimize, special, stats
from statsmodels.stats.multitest import multipletests

from pseudoreg.effects.estimates import NormalEstimates
from pseudoreg.support.types import Adjustment, Array

_DIRECTIONS = 2**13
_MANY, _MERGED, _MOST_ROOTS = 100, 16, 25


class LargestStatistic:
    """The distribution of the largest |z| or |t| among the estimates: Dunnett's and Tukey's, for any correlation.

    The statistics are a radius times a direction. The radius has a known distribution, so only the directions
    are averaged over, and small p-values keep their accuracy.
    """

    def __init__(self, estimates: NormalEstimates) -> None:
        unit = estimates.root / np.maximum(np.linalg.norm(estimates.root, axis=1, keepdims=True), 1e-300)
        variances, vectors = np.linalg.eigh(unit @ unit.T)
        kept = variances > 1e-10
        self._rank = max(int(kept.sum()), 1)
        self._df = np.full(len(unit), np.inf) if estimates.df is None else estimates.df
        # A numerical integral, so the same every time.
        directions = special.ndtri(stats.qmc.Sobol(int(kept.sum()), rng=0).random(_DIRECTIONS))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        self._reach = np.abs(directions @ (vectors[:, kept] * np.sqrt(variances[kept])).T).max(axis=1, initial=1e-100)
        if len(unit) > _MANY:  # each comparison costs a sum over the directions, so alike ones are merged
            self._reach = np.sort(self._reach).reshape(-1, _MERGED).mean(axis=1)

    def tails(self, sizes: Array) -> Array:
        """For each estimate, the chance that the largest statistic passes this size."""
        return np.array([self._tail(size, df) for size, df in zip(sizes, self._df, strict=True)])

    def critical_values(self, alpha: float) -> Array:
        distinct = np.unique(self._df)
        if len(distinct) > _MOST_ROOTS:  # the value is nearly linear in 1 / df
            distinct = 1 / np.linspace(1 / distinct[0], 1 / distinct[-1], _MOST_ROOTS)
        roots = [optimize.brentq(lambda size, df=df: self._tail(size, df) - alpha, 0, 1e6) for df in distinct]
        return np.interp(-1 / self._df, -1 / distinct, roots)

    def _tail(self, size: float, df: float) -> float:
        squared_radii = np.square(size / self._reach)
        if np.isinf(df):
            return float(special.chdtrc(self._rank, squared_radii).mean())
        return float(special.fdtrc(self._rank, df, squared_radii / self._rank).mean())


def two_sided(estimates: NormalEstimates, adjust: Adjustment | None) -> Array:
    if adjust == "max_t":
        return np.maximum(LargestStatistic(estimates).tails(np.abs(estimates.statistic)), estimates.pvalue)
    return holm(estimates.pvalue) if adjust else estimates.pvalue


def one_sided(estimates: NormalEstimates, sign: int, adjust: Adjustment | None) -> Array:
    """Against values on the side of `sign`. It is below α/2 just when the two-sided limit excludes 0."""
    half = two_sided(estimates, None if adjust == "holm" else adjust) / 2
    pvalues = np.where(sign * estimates.statistic > 0, half, 1 - half)
    return holm(pvalues) if adjust == "holm" else pvalues


def holm(pvalues: Array) -> Array:
    return multipletests(pvalues, method="holm")[1]
