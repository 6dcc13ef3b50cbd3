"""Delayed entry, and the weights that stand for it (Parner, Andersen and Overgaard, 2023).

A patient is at risk on (entry, time]. With e_l entries at l and R_l = #{entry ≤ l < time}, the chance that a patient
with the time T was seen at all is estimated by Π over l ≥ T, l > 0, of (1 − e_l / R_l). Weighted by its inverse, the
ordinary Kaplan-Meier curve is the one with delayed entry.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from pseudoreg.data.outcome import Grouping, Outcome
from pseudoreg.data.ties import restore_ties
from pseudoreg.frames.columns import to_numbers
from pseudoreg.notes import listing
from pseudoreg.support.types import Array, Column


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
