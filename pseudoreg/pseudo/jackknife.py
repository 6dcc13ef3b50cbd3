"""Exact jackknife pseudo-values, y_i = n θ − (n − 1) θ_(−i), from one sort.

Number the patients by time, with Y_j = n − j + 1 at risk and c_j = 1 if censored. Then n θ = Σ h_j, where h_j is the
loss of a counted event over G(t_j−), the chance of being uncensored. Leaving a patient out only rescales the other
h_j, by factors near 1:

    e_j = Π over censored l < j of (1 + 1 / (Y_l (Y_l − 2)))
    y_k = h_k − Σ_(j<k) h_j (e_j − 1) − (e_k (1 − c_k / Y_k) − 1) Σ_(j>k) h_j

Each factor is computed as its difference from 1, so nothing cancels however large n is.
"""

from collections.abc import Iterator

import numpy as np

from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.pseudo.time_order import TimeOrder
from pseudoreg.support.types import Array


def jackknife(order: TimeOrder, quantity: Quantity, taus: Array) -> Iterator[tuple[Array, float]]:
    """For each τ, the pseudo-values of the loss: for the rows that end by the last τ, and for all the others."""
    n, time, ended, counted = len(order.rows), order.time, order.ended, order.counted
    censored = np.flatnonzero(~ended)

    # 1/G and e − 1 step just after each censoring. The floors only touch steps that no patient follows.
    at_risk = (n - censored).astype(float)
    inverse_g_steps = np.cumprod(np.r_[1.0, at_risk / np.maximum(at_risk - 1, 1)])
    excess_steps = np.expm1(np.cumsum(np.r_[0.0, np.log1p(1 / np.maximum(at_risk * (at_risk - 2), 1))]))
    step_lengths = np.diff(np.r_[-1, censored, len(time) - 1])
    inverse_g = np.repeat(inverse_g_steps, step_lengths)
    excess = np.repeat(excess_steps, step_lengths)  # e_k (1 − c_k / Y_k) − 1, which is e_k − 1 for an event
    excess[censored] -= (1 + excess_steps[:-1]) / at_risk

    # Without the last patient, the curve may end on a censoring. What is left of it then falls at the last event.
    stranded_mass = 0.0
    if len(time) == n > 1 and counted[-1] and not ended[-2]:
        stranded_mass = inverse_g[-2] * (1 + excess_steps[-2])
    inverse_g *= counted

    # In place where it can be: at a million patients, a fresh array costs more than the arithmetic.
    later = np.empty(len(time))
    for tau in taus:
        values = quantity.loss(time, tau)
        stranded = stranded_mass * values[-1]
        values *= inverse_g  # h_k
        earlier = values * excess
        np.cumsum(earlier, out=earlier)  # Σ_(j≤k) h_j (e_j − 1)
        np.cumsum(values[::-1], out=later[::-1])  # Σ_(j≥k) h_j
        later[1:] *= excess[:-1]  # shifted by one, it is now the last term of y
        values[:-1] -= later[1:]
        values[1:] -= earlier[:-1]
        values[-1] -= stranded
        yield values, -earlier[-1]  # those followed past the last τ have only the middle term
