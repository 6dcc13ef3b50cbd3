"""Exact jackknife pseudo-values, y_i = n θ − (n − 1) θ_(−i), from one sort.

Number the patients by time, with Y_j = n − j + 1 at risk and c_j = 1 if censored. Then n θ = Σ h_j, where h_j is the
loss of a counted event over G(t_j−), the chance of being uncensored. Leaving a patient out only rescales the other
h_j, by factors near 1:

    e_j = Π over censored l < j of (1 + 1 / (Y_l (Y_l − 2)))
    y_k = h_k − Σ_(j<k) h_j (e_j − 1) − (e_k (1 − c_k / Y_k) − 1) Σ_(j>k) h_j

Each factor is computed as its difference from 1, so nothing cancels however large n is.
"""

import numpy as np

from pseudoreg.data.outcome import Grouping, Outcome
from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.support.types import Array


def jackknife(outcome: Outcome, quantity: Quantity, taus: Array, strata: Grouping | None) -> Array:
    """Pseudo-values (patients, τ) of a checked outcome."""
    if strata is None:
        return quantity.from_loss(_pseudo_losses(outcome, quantity, taus), taus)
    losses = np.empty((len(outcome.time), len(taus)))
    for rows in strata.members():
        losses[rows] = _pseudo_losses(outcome.take(rows), quantity, taus)
    return quantity.from_loss(losses, taus)


def _pseudo_losses(outcome: Outcome, quantity: Quantity, taus: Array) -> Array:
    n = len(outcome.time)
    pseudo = np.zeros((n, len(taus)))
    rows, time, ended = _sort_up_to(outcome, taus.max())
    if not len(rows):
        return pseudo
    counted = ended if outcome.counted is outcome.ended else outcome.counted[rows]
    censored = np.flatnonzero(~ended)

    # 1/G and e − 1 step just after each censoring. The floors only touch steps that no patient follows.
    at_risk = (n - censored).astype(float)
    inverse_g_steps = np.cumprod(np.r_[1.0, at_risk / np.maximum(at_risk - 1, 1)])
    excess_steps = np.expm1(np.cumsum(np.r_[0.0, np.log1p(1 / np.maximum(at_risk * (at_risk - 2), 1))]))
    step_lengths = np.diff(np.r_[-1, censored, len(rows) - 1])
    inverse_g = np.repeat(inverse_g_steps, step_lengths)
    excess = np.repeat(excess_steps, step_lengths)  # e_k (1 − c_k / Y_k) − 1, which is e_k − 1 for an event
    excess[censored] -= (1 + excess_steps[:-1]) / at_risk

    # Without the last patient, the curve may end on a censoring. What is left of it then falls at the last event.
    stranded_mass = 0.0
    if len(rows) == n > 1 and counted[-1] and not ended[-2]:
        stranded_mass = inverse_g[-2] * (1 + excess_steps[-2])
    inverse_g *= counted

    # In place where it can be: at a million patients, a fresh array costs more than the arithmetic.
    later = np.empty(len(rows))
    for column, tau in enumerate(taus):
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
        pseudo[:, column] = -earlier[-1]  # those followed past the last τ have only the middle term
        pseudo[:, column][rows] = values
    return pseudo


def _sort_up_to(outcome: Outcome, tau: float) -> tuple[Array, Array, Array]:
    """The rows that end by τ, with their times and events: by time, and events ahead of tied censorings.

    It gives what `np.lexsort((censored, time))` would. Sorting integers is several times faster than any argsort.
    """
    censored, row_bits = ~outcome.ended, len(outcome.time).bit_length()
    # Non-negative floats sort as their bits do. Shifting out the sign leaves the last bit for the tie-break.
    keys = outcome.time.view(np.uint64) << 1
    keys |= censored
    # A rough key carries the row number in place of the time's last bits: [time, cut short | censored | row].
    rough = keys >> (row_bits + 1)
    rough <<= 1
    rough |= censored
    rough <<= row_bits
    rough |= np.arange(len(keys), dtype=np.min_scalar_type(len(keys)))
    rough = rough[outcome.time <= tau]
    rough.sort()
    rough &= 2**row_bits - 1  # only the row numbers remain
    rows = rough.view(np.int64)
    # Only near ties are still out of order, which a stable sort of the full keys mends in one pass.
    keys = keys.take(rows)
    rows = rows.take(np.argsort(keys, kind="stable"))
    keys.sort(kind="stable")
    ended = keys.astype(np.uint8) & 1 == 0
    keys >>= 1  # back to the time's own bits
    return rows, keys.view(float), ended
