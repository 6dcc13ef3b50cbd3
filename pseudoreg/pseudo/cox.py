"""A stratified Cox model with Breslow ties, in whole arrays.

statsmodels' `PHReg` gives the same answer, but loops over the event times in Python.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pseudoreg.pseudo.life_table import LifeTable, suffix_sums
from pseudoreg.support.types import Array

_MOST_STEPS = 40


@dataclass(frozen=True)
class Stratum:
    table: LifeTable
    covariates: Array
    ended: Array

    def risk_sets(self, coefficients: Array) -> tuple[Array, Array, Array]:
        """Each patient's relative risk; and at each time, its total and the mean covariates that it weights."""
        risk = np.exp(self.covariates @ coefficients)
        sums = suffix_sums(self.table.sum_by_time(np.column_stack([risk, risk[:, None] * self.covariates])))
        return risk, sums[:, 0], sums[:, 1:] / sums[:, :1]

    def derivatives(self, coefficients: Array) -> tuple[float, Array, Array]:
        """The log partial likelihood Σ_events (xᵀβ − log Σ_at risk exp(xᵀβ)), its gradient and its information."""
        risk, totals, means = self.risk_sets(coefficients)
        events, observed = self.table.events, self.ended @ self.covariates
        expected = risk * np.cumsum(events / totals)[self.table.positions]
        information = (self.covariates.T * expected) @ self.covariates - (means.T * events) @ means
        return observed @ coefficients - events @ np.log(totals), observed - events @ means, information


def fit_cox(strata: Sequence[Stratum]) -> tuple[Array, Array] | None:
    """The coefficients and their covariance, or None if the partial likelihood has no maximum."""
    coefficients = np.zeros(strata[0].covariates.shape[1])
    best, step = -np.inf, coefficients
    for _ in range(_MOST_STEPS):
        with np.errstate(all="ignore"):
            parts = [stratum.derivatives(coefficients + step) for stratum in strata]
        value, gradient, information = (np.sum(part, axis=0) for part in zip(*parts, strict=True))
        if not value >= best - 1e-9 * abs(best):
            step = step / 2
            continue
        coefficients, best = coefficients + step, value
        if np.linalg.eigvalsh(information).min(initial=1) < 1e-8:
            return None
        covariance = np.linalg.inv(information)
        step = covariance @ gradient
        if np.abs(step).max(initial=0) < 1e-9:
            return coefficients, covariance
    return None
