"""Survival when the hazard after dropout is δ times that of those who stayed, with nothing imputed.

At each distinct time, with Y at risk, d events and l dropouts, h = d / Y and g = l / (Y − d). The chances of being on
study, and of having dropped out with no event yet, are

    P0_j = P0_(j−1) (1 − h)(1 − g)        P1_j = P1_(j−1) (1 − h)^δ + P0_(j−1) (1 − h) g

Survival is their sum, and δ = 1 is Kaplan-Meier. V0 and V1 are what a patient in each state still gains before τ.
"""

import numpy as np
from scipy import linalg

from pseudoreg.data.outcome import Outcome
from pseudoreg.pseudo.life_table import LifeTable
from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.support.types import Array


class DropoutTable:
    """One arm, within one stratum. `dropped` marks the censored patients who dropped out."""

    def __init__(self, outcome: Outcome, dropped: Array, tau: float) -> None:
        table = LifeTable.of(outcome)
        self._table, self._ended, self._dropped, self._tau = table, outcome.ended, dropped, tau
        self._weights = np.ones(len(dropped)) if outcome.weights is None else outcome.weights
        self._left = table.survivors
        self._h = np.where(np.isinf(self._left), 1, table.events / table.at_risk)
        self._g = np.minimum(np.bincount(table.positions, self._weights * dropped) / self._left, 1)

    def pseudo_values(self, quantity: Quantity, ratio: float) -> Array:
        """The infinitesimal ones, θ + (Σ w) ∂θ/∂w_i, through each patient's martingale residuals of h and of g."""
        h, g, table = self._h, self._g, self._table
        losses = quantity.loss(table.times, self._tau)
        widths, stays, lasts = -np.diff(losses, append=0), (1 - h) * (1 - g), (1 - h) ** ratio
        p0 = np.r_[1, np.cumprod(stays)]
        p1 = np.r_[0, _forwards(lasts, p0[:-1] * (1 - h) * g)]
        v1 = _backwards(lasts, widths)
        v0 = _backwards(stays, widths + np.r_[((1 - h) * g * v1)[1:], 0])
        slope = np.divide(ratio * lasts, 1 - h, out=np.zeros(len(h)), where=(h > 0) & (h < 1))
        by_h = -(p0[:-1] * ((1 - g) * v0 + g * v1) + p1[:-1] * slope * v1) / table.at_risk
        by_g = p0[:-1] * (1 - h) * (v1 - v0) / self._left
        own = table.positions
        derivatives = (
            self._ended * (by_h + by_g * g)[own] + self._dropped * by_g[own] - np.cumsum(by_h * h + by_g * g)[own]
        )
        value = quantity.maximum_at(self._tau) - losses[0] + widths @ (p0 + p1)[1:]
        return value + self._weights.sum() * derivatives

    def time_left(self, ratio: float) -> Array:
        """For each patient, the mean time free of the event from their own time to τ, were they to drop out then."""
        return _backwards((1 - self._h) ** ratio, self._table.widths(self._tau))[self._table.positions]


def _forwards(factors: Array, terms: Array) -> Array:
    """x_j = factor_j x_(j−1) + term_j. As a banded system, since a product of the factors may underflow."""
    return linalg.solve_banded(
        (1, 0), np.array([np.ones(len(terms)), np.r_[-factors[1:], 0]]), terms, check_finite=False
    )


def _backwards(factors: Array, terms: Array) -> Array:
    """x_j = term_j + factor_(j+1) x_(j+1)"""
    return linalg.solve_banded((0, 1), np.array([-factors, np.ones(len(terms))]), terms, check_finite=False)
