"""Delayed entry: its checks, and the weights that stand for it (Parner, Andersen and Overgaard, 2023).

A patient is at risk on (entry, time]. With e_l entries at l and R_l = #{entry ≤ l < time}, the chance that a patient
with the time T was seen at all is estimated by Π over l ≥ T, l > 0, of (1 − e_l / R_l). Weighted by its inverse, the
ordinary Kaplan-Meier curve is the one with delayed entry.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from pseudoreg.data.columns import to_numbers
from pseudoreg.data.outcome import Grouping, Outcome
from pseudoreg.data.ties import restore_ties
from pseudoreg.exceptions import DataWarning, FollowUpWarning, warn
from pseudoreg.support.options import listing
from pseudoreg.support.types import Array, Column

_FEW_AT_RISK = 10
_EARLY = 0.01  # of τ
_CHAINED_SHARE, _LEAST_CHAINED = 0.8, 5


def with_entry(outcome: Outcome, entry: Column, names: tuple[str, str], index: pd.Index) -> Outcome:
    """`names` are those of the entry and of the time."""
    entries = to_numbers(names[0], entry)
    if entries.min() < 0:
        raise ValueError(
            f"{names[0]!r} is negative in {np.count_nonzero(entries < 0):,} of the rows (such as {entries.min():g}). "
            "Entry is on the same clock as the time: 0 for a patient who is followed from the start."
        )
    if not entries.any():
        return outcome
    entries, times = np.split(restore_ties(np.r_[entries, outcome.time]), 2)
    unseen = (entries >= times) & (entries > 0)
    if unseen.any():
        first = np.argmax(unseen)
        raise ValueError(
            f"{names[0]!r} is not before {names[1]!r} in {unseen.sum():,} of the rows, labelled "
            f"{listing(index[unseen])} (such as {entries[first]:g} and {times[first]:g}). Such a patient was never at "
            "risk: correct those rows, or leave them out with subset=. The order is Surv(entry, time, event)."
        )
    return replace(outcome, time=times, entry=entries)


def check_not_start_stop(outcome: Outcome, patients: Grouping | None, clusters: Grouping | None) -> None:
    """In counting-process data each row of a patient enters as the last one ends."""
    assert outcome.entry is not None
    known = patients or clusters
    if known is not None and len(known.levels) == len(outcome.time):
        known = patients
    order = np.arange(len(outcome.time)) if known is None else np.lexsort((outcome.entry, known.codes))
    entries, times = outcome.entry[order][1:], outcome.time[order][:-1]
    chained = (entries == times) & (entries > 0)
    if known is not None:
        chained &= np.diff(known.codes[order]) == 0
    widespread = chained.sum() >= max(_LEAST_CHAINED, _CHAINED_SHARE * np.count_nonzero(outcome.entry))
    problem = (
        "Start-stop rows are not delayed entry, and covariates that change with time are not supported. Keep one row "
        "for each patient, with the first entry, the last time and the covariates at baseline."
    )
    if known is not None and (widespread or (patients is not None and chained.any())):
        raise ValueError(f"{chained.sum():,} rows begin where another of the same {known.name} ends. {problem}")
    if widespread:
        warn(
            DataWarning(f"{chained.sum():,} rows begin where the row above ends, as if of the same patient. {problem}")
        )


def entry_weights(outcome: Outcome, strata: Grouping | None) -> Array:
    """One over each patient's chance of having been seen, within strata."""
    if strata is None:
        return _inverse_chances(outcome, "")
    weights = np.empty(len(outcome.time))
    for level, rows in enumerate(strata.members()):
        weights[rows] = _inverse_chances(outcome.take(rows), f" for {strata.describe(np.array([level]))}")
    return weights


def _inverse_chances(outcome: Outcome, where: str) -> Array:
    assert outcome.entry is not None
    by_time = np.argsort(outcome.time)
    times, entries = outcome.time[by_time], np.sort(outcome.entry)
    # Tied entries are taken one by one, which gives the same product.
    gone = np.searchsorted(times, entries, side="right")
    gaps = np.flatnonzero((np.arange(len(entries)) <= gone) & (gone > 0) & (entries > 0))
    if len(gaps):
        start, end = times[gone[gaps[0]] - 1], entries[gaps[0]]
        raise ValueError(
            f"No one is at risk{where} between {start:g} and the next entry at {end:g}, so survival across that gap "
            f"cannot be estimated. Start the clock at {end:g} or later, with the patients who are alive then; or leave "
            "out those who enter after the gap."
        )
    if outcome.weights is None:
        entering, entered, left = np.ones(len(entries)), np.arange(1.0, len(entries) + 1), gone
    else:
        entering = outcome.weights[np.argsort(outcome.entry)]
        entered, left = np.cumsum(entering), np.r_[0, np.cumsum(outcome.weights[by_time])][gone]
    factors = np.where((gone > 0) & (entries > 0), 1 - entering / np.maximum(entered - left, entering), 1)
    chances = np.r_[np.cumprod(factors[::-1])[::-1], 1]
    weights = np.empty(len(times))
    weights[by_time] = 1 / chances[np.searchsorted(entries, times)]
    return weights


def warn_of_few_at_risk(outcome: Outcome, tau: float, strata: Grouping | None) -> None:
    """While few are at risk, one event moves the whole curve; and before the first entry, none can be seen."""
    parts = [outcome] if strata is None else map(outcome.take, strata.members())
    for level, part in enumerate(parts):
        enough = min(_FEW_AT_RISK, (len(part.time) + 1) // 2)
        if reached := _end_of_few_at_risk(part, tau, enough):
            where = "" if strata is None else f" for {strata.describe(np.array([level]))}"
            warn(
                FollowUpWarning(
                    f"Fewer than {enough} patients are at risk{where} before time {reached:g}, for some or all of the "
                    "time. Events are then unseen or weigh heavily, and intervals are too narrow. Move the origin "
                    "there or later: keep the patients who leave after it, and subtract it from the times, from tau "
                    "and from the entries, with 0 for those who had entered."
                )
            )
            return


def _end_of_few_at_risk(outcome: Outcome, tau: float, enough: int) -> float:
    """When the last stretch ends in which too few are at risk while many are still to enter; 0 if none matters."""
    assert outcome.entry is not None
    entries, times = np.sort(outcome.entry), np.sort(outcome.time)
    moments = np.unique(np.r_[0, entries, times])
    at_risk = np.searchsorted(entries, moments, side="right") - np.searchsorted(times, moments, side="right")
    to_come = np.maximum.accumulate(at_risk[::-1])[::-1]
    # From each moment to the next. A risk set that dwindles at the end of follow-up is no fault of the entries.
    is_thin = ((at_risk < enough) & (at_risk < to_come) & (to_come >= min(2 * enough, at_risk.max())))[:-1]
    early = is_thin & (moments[:-1] < tau)
    event_times = outcome.time[outcome.ended & (outcome.time > 0)]
    if np.diff(moments)[early].sum() <= _EARLY * tau and not early[np.searchsorted(moments, event_times) - 1].any():
        return 0
    last = np.flatnonzero(early)[-1]
    return float(moments[last + np.argmin(np.r_[is_thin[last:], False])])
