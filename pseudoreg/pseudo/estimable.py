"""Whether the data can support a quantity at a τ: overall, and in each cell of the design."""

from collections.abc import Iterable, Iterator

import numpy as np

from pseudoreg.data.outcome import Grouping, Outcome, follow_up_limits
from pseudoreg.data.trial import Trial
from pseudoreg.data.weights import effective_size
from pseudoreg.notes import Note, Tau
from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.support.types import Array


def check_start(quantity: Quantity, taus: Array) -> None:
    if taus.min() <= quantity.start:
        raise ValueError(f"start={quantity.start:g} must be before tau={taus.min():g}. Both are times from zero.")


def check_estimable(outcome: Outcome, quantity: Quantity, taus: Array) -> None:
    check_start(quantity, taus)
    matters_from = taus.max() if quantity.is_probability else quantity.start
    if quantity.more_is_better and matters_from > 0 and _has_ended_by(outcome, matters_from):
        option = "tau" if quantity.is_probability else "start"
        raise ValueError(
            f"No one is left at {option}={matters_from:g}: the last patient has an event at {outcome.time.max():g}, so "
            f"the {quantity.name} is 0 for everyone. Choose an earlier {option}."
        )


def empty_cells(
    outcome: Outcome, quantity: Quantity, taus: Array, cells: Iterable[Grouping]
) -> Iterator[tuple[str, bool]]:
    """Each cell whose own estimate is at an end of the quantity's range, in words; and whether that end is 0."""
    for grouping in cells:
        events = np.bincount(grouping.codes, outcome.counted & (outcome.time <= taus.max()), len(grouping.levels))
        occupied = np.bincount(grouping.codes, minlength=len(grouping.levels)) > 0
        if (eventless := occupied & (events == 0)).any():
            where = grouping.describe(np.flatnonzero(eventless))
            yield (
                Note("There is no event by {tau} for {who}", tau=Tau(taus.max()), who=where),
                not quantity.more_is_better,
            )
        if quantity.is_probability and quantity.more_is_better:
            anyone_left = np.bincount(grouping.codes, outcome.time > taus.min(), len(grouping.levels)) > 0
            ended = occupied & ~anyone_left & np.isinf(follow_up_limits(outcome, grouping))
            if ended.any():
                where = grouping.describe(np.flatnonzero(ended))
                yield Note("No one is left at {tau} for {who}", tau=Tau(taus.min()), who=where), True


def patients_and_events(trial: Trial, quantity: Quantity, tau: float, rows: Array) -> tuple[float, int]:
    """Among these rows: Kish's size, and the events by τ; for a probability, those known to be free, if fewer."""
    outcome = trial.outcome
    time, counted = outcome.time[rows], outcome.counted[rows]
    has_event = counted & (time <= tau if quantity.is_probability else time < tau)
    events = int(np.count_nonzero(has_event))
    if quantity.is_probability:
        events = min(events, int(np.count_nonzero(~has_event & ((time >= tau) | outcome.ended[rows]))))
    return len(rows) if trial.weights is None else effective_size(trial.weights[rows]), events


def _has_ended_by(outcome: Outcome, moment: float) -> bool:
    return bool(outcome.time.max() <= moment and np.isinf(follow_up_limits(outcome)[0]))
