"""Exact jackknife pseudo-values of restricted mean time, from one sort."""

from typing import Any

import numpy as np

from pseudoreg._typing import Array
from pseudoreg.data.outcome import Grouping, Outcome, check_follow_up, lack_of_events, read_taus
from pseudoreg.data.reading import read_times
from pseudoreg.exceptions import DataWarning, warn


def pseudo_rmst(time: Any, event: Any, tau: Any, *, strata: Any = None, cause: int | None = None) -> Array:
    """Jackknife pseudo-values of the restricted mean survival time.

    Each is ``n * area - (n - 1) * area_without_the_patient``, for the area under the Kaplan-Meier
    curve up to τ. They are exact, and take O(n log n) time and O(n) memory for each τ.

    Parameters
    ----------
    time : array_like
        Follow-up times, zero or more, with none missing.
    event : array_like
        1 or True for an event, 0 or False for censoring. With `cause`, whole numbers with 0 for censoring.
    tau : float or sequence of float
        The restriction time or times.
    strata : array_like, optional
        Labels within which the jackknife runs. Use them where censoring differs between groups.
    cause : int, optional
        Give the restricted mean time *lost* to this cause, from the Aalen-Johansen estimate.

    Returns
    -------
    ndarray
        Shape (n,), or (n, k) for a sequence of k values of τ, in the order of `time`.
    """
    taus = read_taus(tau)
    outcome, grouping = read_times(time, event, strata=strata, cause=cause)
    outcome = outcome.tied_to(taus)
    check_follow_up(outcome, taus.max(), grouping)
    problem = lack_of_events(outcome, taus.max())
    if problem:
        warn(DataWarning(problem))
    values = pseudo_values(outcome, taus, grouping)
    return values if np.ndim(tau) else values[:, 0]


def pseudo_values(outcome: Outcome, taus: Array, strata: Grouping | None) -> Array:
    """Pseudo-values (n, k) of a checked outcome: time lost if it names a cause, RMST otherwise."""
    if strata is None:
        lost = _time_lost(outcome, taus)
    else:
        lost = np.empty((len(outcome.time), len(taus)))
        for rows in strata.members():
            lost[rows] = _time_lost(outcome.take(rows), taus)
    return np.subtract(taus, lost, out=lost) if outcome.cause is None else lost


def _time_lost(outcome: Outcome, taus: Array) -> Array:
    """Pseudo-values of the area under the cumulative incidence.

    With the patients in order, n times that area is the sum of each event's weighted loss
    (τ − t) / G(t), where G is the censoring curve. Leaving out one patient only rescales those weights,
    by a factor near 1 that is computed as a difference from 1, so nothing cancels however large n is.
    """
    n = len(outcome.time)
    lost = np.zeros((n, len(taus)))
    rows, time, ended = _sort_before(outcome, taus.max())
    if not len(rows):
        return lost
    counted = ended if outcome.cause is None else outcome.counted[rows]
    censored = np.flatnonzero(~ended)

    # Both factors step just after each censoring. The floors only touch steps that no patient follows.
    at_risk = (n - censored).astype(float)
    weight = np.cumprod(np.r_[1.0, at_risk / np.maximum(at_risk - 1, 1)])
    excess = np.expm1(np.cumsum(np.r_[0.0, np.log1p(1 / np.maximum(at_risk * (at_risk - 2), 1))]))
    runs = np.diff(np.r_[-1, censored, len(rows) - 1])
    later_excess = np.repeat(excess, runs)  # on events after the patient who is left out
    later_excess[censored] -= (1 + excess[:-1]) / at_risk
    weight = np.repeat(weight, runs)
    # Without the last patient, the curve may end on a censoring. What is left of it then falls at his event.
    stranded = 0.0
    if len(rows) == n > 1 and counted[-1] and not ended[-2]:
        stranded = weight[-2] * (1 + excess[-2])
    weight *= counted

    # In place throughout: at a million patients, a fresh array costs more than the arithmetic.
    loss, sums = np.empty(len(rows)), np.empty(len(rows))
    for column, tau in enumerate(taus):
        np.maximum(np.subtract(tau, time, out=loss), 0, out=loss)
        loss *= weight
        earlier = loss * later_excess
        np.cumsum(earlier, out=earlier)
        np.cumsum(loss[::-1], out=sums[::-1])
        sums[1:] *= later_excess[:-1]
        loss[:-1] -= sums[1:]
        loss[1:] -= earlier[:-1]
        loss[-1] -= stranded * max(tau - time[-1], 0)
        lost[:, column] = -earlier[-1]  # everyone followed to the last τ
        lost[:, column][rows] = loss
    return lost


def _sort_before(outcome: Outcome, tau: float) -> tuple[Array, Array, Array]:
    """The rows that end before τ, with their times and events: by time, and events ahead of tied censorings."""
    # Non-negative floats sort as their bits do, and shifting out the sign leaves room for the tie-break.
    keys = outcome.time.view(np.uint64) << 1
    censored, bits = ~outcome.ended, len(keys).bit_length()
    keys |= censored
    # np.sort is several times faster than np.argsort, so the row number rides in place of the time's last bits.
    packed = keys >> (bits + 1)
    packed <<= 1
    packed |= censored
    packed <<= bits
    packed |= np.arange(len(keys), dtype=np.min_scalar_type(len(keys)))
    packed = packed[outcome.time < tau]
    packed.sort()
    packed &= 2**bits - 1
    rows = packed.view(np.int64)
    keys = keys.take(rows)
    # That leaves only near ties out of order, which a stable sort mends in one pass.
    rows = rows.take(np.argsort(keys, kind="stable"))
    keys.sort(kind="stable")
    ended = keys.astype(np.uint8) & 1 == 0
    keys >>= 1
    return rows, keys.view(float), ended
