"""Pseudo-values under weights: the infinitesimal jackknife, y_i = θ + (Σ w) ∂θ/∂w_i, from one sort.

Number the patients by time, with the total weight W_j at risk and c_j = 1 if censored. Then θ Σ w = Σ w_j h_j, where
h_j is the loss of a counted event over G(t_j−) = Π over censored l < j of W_(l+1) / W_l. With M_k = Σ_(j>k) w_j h_j,

    y_k = h_k + c_k M_k / W_k − Σ over censored l < k of M_l (1 / W_(l+1) − 1 / W_l)
"""

from collections.abc import Iterator

import numpy as np

from pseudoreg.pseudo.life_table import suffix_sums
from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.pseudo.time_order import TimeOrder
from pseudoreg.support.types import Array


def weighted_jackknife(
    order: TimeOrder, weights: Array, quantity: Quantity, taus: Array
) -> Iterator[tuple[Array, float]]:
    """As `jackknife`."""
    own, censored = weights[order.early], ~order.ended
    at_risk = suffix_sums(own) + weights[order.late].sum()
    # The last patient of all leaves no one at risk; but then M is 0 too, so any divisor serves.
    after = np.r_[at_risk[1:], weights[order.late].sum() or 1]
    inverse_g = np.cumprod(np.r_[1, np.where(censored, at_risk / after, 1)[:-1]])
    inverse_g *= order.counted
    for tau in taus:
        values = quantity.loss(order.time, tau) * inverse_g
        shares = np.r_[suffix_sums(own * values)[1:], 0] * censored / at_risk  # c_k M_k / W_k
        compensator = np.cumsum(shares * own / after)
        values += shares
        values[1:] -= compensator[:-1]
        yield values, -compensator[-1]
