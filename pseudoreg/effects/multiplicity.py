"""Limits and p-values that hold for several comparisons at once."""

import numpy as np
from scipy import optimize, special, stats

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
        if any(score.has_an_empty_arm for score in estimates.scores):
            unit = np.eye(len(unit))  # its variance is unseen, and Šidák's limits hold under any correlation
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
        return np.interp(-1 / self._df, -1 / distinct, [self._critical_value(alpha, df) for df in distinct])

    def _critical_value(self, alpha: float, df: float) -> float:
        """It lies between the radius's own critical value times the least reach, and that times the greatest."""
        squared = stats.chi2.isf(alpha, self._rank) if np.isinf(df) else self._rank * stats.f.isf(alpha, self._rank, df)
        least, most = np.sqrt(squared) * np.array([0.99 * self._reach.min(), 1.01 * self._reach.max()])
        return optimize.brentq(lambda size: self._tail(size, df) - alpha, least, most, rtol=1e-10)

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
    """As statsmodels' `multipletests`, which also collects the whole process's garbage at each call."""
    order, adjusted = np.argsort(pvalues), np.empty(len(pvalues))
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(pvalues), 0, -1))
    return np.minimum(adjusted, 1)
