"""Wald's test that several quantities are all zero."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from pseudoreg.effects.barnard_rubin import BarnardRubin
from pseudoreg.effects.estimates import NormalEstimates
from pseudoreg.equations.satterthwaite import Satterthwaite
from pseudoreg.support.types import Array


@dataclass(frozen=True)
class JointTest:
    statistic: float  # χ², or F where there is a `df_denom`
    df: int
    df_denom: float | None
    pvalue: float


def wald_statistic(estimates: NormalEstimates) -> tuple[float, int]:
    """With the number of quantities that can be told apart."""
    # Scaled first, or quantities in very different units would look like a loss of rank.
    errors = np.linalg.norm(estimates.root, axis=1)
    scale = np.where(errors > 0, errors, np.inf)
    solved, _, rank, _ = np.linalg.lstsq(estimates.root / scale[:, None], estimates.centre / scale, rcond=1e-7)
    return float(solved @ solved), int(rank)


def hotelling(wishart_df: float, rank: int) -> tuple[float, float]:
    """From T² to F: what multiplies the statistic, and its denominator's degrees of freedom. NaN if none are left."""
    df = wishart_df - rank + 1
    return (df / wishart_df, df) if df > 0 else (np.nan, np.nan)


def joint_test(estimates: NormalEstimates) -> JointTest:
    statistic, rank = wald_statistic(estimates)
    if rank == 0:
        return JointTest(np.nan, 0, None, np.nan)
    if isinstance(estimates.freedom, BarnardRubin) and rank > 1:
        return _pooled_test(estimates, estimates.freedom)
    if estimates.df is None:
        return JointTest(statistic, rank, None, float(stats.chi2.sf(statistic, rank)))
    shrinkage, df = 1.0, float(estimates.df.min())
    if isinstance(estimates.freedom, Satterthwaite) and estimates.gradient is not None:
        shrinkage, df = hotelling(estimates.freedom.joint(estimates.gradient), rank)
    statistic *= shrinkage / rank
    return JointTest(statistic, rank, df, float(stats.f.sf(statistic, rank, df)))


def johansen_pvalue(estimates: NormalEstimates, changes: Array, dfs: Array) -> float:
    """Johansen's (1980) extension of Welch's test, where each group of the estimates has a variance of its own.

    The groups are of one size and follow each other, with these degrees of freedom. `changes` has the hypothesis.
    """
    statistic, rank = wald_statistic(estimates.combine(changes))
    roots = [
        own @ root for own, root in zip(np.hsplit(changes, len(dfs)), np.vsplit(estimates.root, len(dfs)), strict=True)
    ]
    parts = np.array([root @ root.T for root in roots])
    shares = np.linalg.pinv(parts.sum(axis=0), hermitian=True) @ parts
    a = np.sum((np.einsum("gij,gji->g", shares, shares) + np.einsum("gii->g", shares) ** 2) / (2 * dfs))
    return float(stats.f.sf(statistic / (rank + 2 * a - 6 * a / (rank + 2)), rank, rank * (rank + 2) / (3 * a)))


def _pooled_test(estimates: NormalEstimates, freedom: BarnardRubin) -> JointTest:
    """D₁ of Li, Raghunathan and Rubin (1991), which takes B to be proportional to W, since m is too few to estimate it.

    Their degrees of freedom are combined with the complete data's, as Barnard and Rubin's are.
    """
    m = freedom.imputations
    within, between = estimates.root[:, :-m], estimates.root[:, -m:]
    statistic, rank = wald_statistic(NormalEstimates(estimates.centre, within))
    increase = sum(wald_statistic(NormalEstimates(column, within))[0] for column in between.T) / rank
    t, share = rank * (m - 1), max(increase, 1e-100)
    large = 4 + (t - 4) * (1 + (1 - 2 / t) / share) ** 2 if t > 4 else t * (1 + 1 / rank) * (1 + 1 / share) ** 2 / 2
    df = 1 / (1 / large + 1 / freedom.observed(increase / (1 + increase)).min())
    statistic /= rank * (1 + increase)
    return JointTest(statistic, rank, float(df), float(stats.f.sf(statistic, rank, df)))
