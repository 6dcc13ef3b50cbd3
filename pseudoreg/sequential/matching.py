"""The same patient at each look, which may have come from another file."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from pseudoreg.data.arms import find_arms
from pseudoreg.data.guards.repeats import identifier_names
from pseudoreg.data.trial import Trial
from pseudoreg.exceptions import DataWarning
from pseudoreg.notes import listing, warn
from pseudoreg.sequential.looks import Look
from pseudoreg.support.types import Array

_LEAST_FOUND, _MOST_MOVED, _MOST_REVISED = 0.9, 0.02, 0.1  # shares of a look's patients, or of its events
_SAME_TIME = 0.02  # of τ


def matched_influences(looks: Sequence[Look], identifier: str | None) -> Array:
    """A row for each look, and a column for each patient, or cluster, with 0 for one who had not entered."""
    if not isinstance(identifier, str | None):
        raise TypeError("identifier is the name of a column that every look's data have, such as 'USUBJID'.")
    labels = [_labels(look, identifier) for look in looks]
    for (first, earlier), (second, later) in pairwise(zip(looks, labels, strict=True)):
        _check_match(first, second, later.get_indexer(earlier), identifier)
    influences = [
        pd.Series(look.effect.root[0], own if look.trial.groups is None else look.trial.groups.levels)
        for look, own in zip(looks, labels, strict=True)
    ]
    return pd.concat(influences, axis=1, sort=False).fillna(0).to_numpy().T


def _labels(look: Look, identifier: str | None) -> pd.Index:
    trial = look.trial
    if identifier is None:
        labels = trial.index
    elif identifier in trial.index.names:
        labels = trial.index.get_level_values(identifier)
    elif trial.source is None:
        raise ValueError(
            f"Look {look.number} was loaded from a file, which keeps the row labels but not {identifier!r}. Build its "
            f"model again, or build each from data.set_index({identifier!r}) before saving it."
        )
    else:
        labels = pd.Index(trial.column(identifier)[1])
    if labels.has_duplicates:
        what = "the row label" if identifier is None else repr(identifier)
        raise ValueError(
            f"At look {look.number}, {what} {listing(labels[labels.duplicated()][:1])} is on several rows, so patients "
            f"cannot be matched. {_advice(trial, identifier)}"
        )
    return labels


def _check_match(first: Look, second: Look, places: Array, identifier: str | None) -> None:
    """`places` has each earlier patient's row at the later look, or −1."""
    earlier, later = first.trial, second.trial
    rows, places = np.flatnonzero(places >= 0), places[places >= 0]
    before, after = earlier.outcome.take(rows), later.outcome.take(places)
    moved = np.count_nonzero(_assigned(first)[rows] != _assigned(second)[places])
    assert first.estimand is not None
    is_kept = after.ended & (np.abs(after.time - before.time) <= _SAME_TIME * first.estimand.tau)
    revised, events = np.count_nonzero(before.ended & ~is_kept), np.count_nonzero(before.ended)
    problem = None
    if len(rows) < _LEAST_FOUND * len(earlier):
        problem = f"only {len(rows):,} of the first one's {len(earlier):,} patients are found again"
    elif moved > (_MOST_MOVED * len(rows) if identifier else 0):
        problem = f"{moved:,} of {len(rows):,} patients change their arm{' or cluster' if earlier.groups else ''}"
    elif revised > _MOST_REVISED * events and not identifier:
        problem = f"{revised:,} of the first one's {events:,} events vanish or move"
    elif revised > _MOST_REVISED * events:
        warn(
            DataWarning,
            f"Of the {events:,} events at look {first.number}, {revised:,} have vanished or moved at look "
            f"{second.number}.",
            "Check that both have the same endpoint and unit of time.",
        )
    if problem:
        raise ValueError(
            f"When looks {first.number} and {second.number} are matched by "
            f"{'their row labels' if identifier is None else repr(identifier)}, {problem}. {_advice(later, identifier)}"
        )


def _assigned(look: Look) -> Array:
    """Each patient's arm, with the cluster if there is one."""
    trial = look.trial
    arms, groups = find_arms(trial, look.treatment).codes.astype(str), trial.groups
    return arms if groups is None else np.char.add(arms, np.array(list(map(str, groups.levels)))[groups.codes])


def _advice(trial: Trial, identifier: str | None) -> str:
    if identifier is not None:
        return "Name a column that has one value for each patient, written alike in every file."
    if names := identifier_names(trial.source) if trial.source else []:
        return f"Pass identifier={names[0]!r}."
    return "Pass identifier=, with the name of the column that identifies a patient."
