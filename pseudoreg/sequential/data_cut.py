"""A trial as it stood at a calendar time."""

from __future__ import annotations

import datetime
from bisect import bisect_left
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import TypeVar, cast

import numpy as np
import pandas as pd

from pseudoreg.data.outcome import Outcome
from pseudoreg.data.subsets import refitted_among
from pseudoreg.data.ties import TOLERANCE
from pseudoreg.data.trial import Trial
from pseudoreg.exceptions import DataWarning, MissingDataWarning
from pseudoreg.frames import dates
from pseudoreg.frames.dates import DAYS_IN
from pseudoreg.models.request import read_model
from pseudoreg.models.specification import OneTauModel
from pseudoreg.notes import Caution, collect_warnings, distinct, keep_cautions, show, warn
from pseudoreg.sequential.elapsed import is_in_whole_days, time_since_entry
from pseudoreg.support.options import check_choice, check_count, suggests_options
from pseudoreg.support.types import Array, Column, Values

_Model = TypeVar("_Model", bound=OneTauModel)
_LONGEST_WAIT = 36_525  # days
_STALE = 0.25  # of τ


@suggests_options
def cut(
    model: _Model,
    *,
    at: float | str | datetime.date | np.datetime64 | None = None,
    events: int | None = None,
    entry: str | Values,
    time_unit: str | None = None,
    first_day: int | None = None,
) -> _Model:
    """The model as it would have stood at a calendar time, or at the Nth event.

    It keeps the patients who entered before then, ends each one's follow-up there, and counts only the events that
    had come by then.

    Parameters
    ----------
    model : PseudoRMST or PseudoSurvival
    at : float or date
        The events of that day count, by the calendar of the entries' own time zone.
    events : int
        In place of `at`: cut at this event, with any that tie with it. Those after τ count too; competing ones do not.
        They are counted among the model's own patients.
    entry : str or array_like
        Each patient's calendar time of entry: numbers in the unit of the model's times, or dates. Whole numbers
        between 3,000 and 60,000 are dates, as SAS, R and Excel count their days.
    time_unit : {"days", "weeks", "months", "years"}, optional
        For dates, the unit of the model's times. A year is 365.25 days, and a month a twelfth of that,
        unless a column of the events' dates shows another length.
    first_day : {0, 1}, optional
        1 if the model's times count the day of entry as day 1, as CDISC's ``ADT - STARTDT + 1`` does. By default it
        is worked out from a column of the events' dates, and is 0 if the data have none.
    """
    specification, tau = read_model(model)
    if specification.trial.outcome.entry is not None:
        raise ValueError("A model with delayed entry cannot be cut. Build it from the data as they stood on that date.")
    if time_unit is not None:
        check_choice("time_unit", time_unit, DAYS_IN)
    if first_day not in (None, 0, 1):
        raise ValueError(f"first_day is the number of the day of entry, 0 or 1, not {show(first_day)}.")
    if (at is None) == (events is None):
        raise TypeError("Give either at=, the calendar time of the cut, or events=, the number of events by then.")
    trial = specification.trial
    name, values = trial.column(entry)
    if events is not None:
        at = _time_of_event(trial, name, values, check_count("events", events, 1), time_unit, first_day)
    with keep_cautions() as cautions:
        elapsed = time_since_entry(trial, name, values, at, time_unit, first_day)
        if not trial.cut_at:
            _warn_of_a_stale_file(trial.outcome, elapsed, tau)
        if events is not None and (left_out := trial.dropped + trial.zero_weights):
            finding = (
                "The count of events leaves out {count:,} rows that the model does not use, so the cut may be late."
            )
            warn(
                DataWarning,
                finding,
                "To count them, find the date with a model of the arm alone, and pass at=.",
                count=left_out,
            )
    when = f"{at:g}" if isinstance(at, Real) else str(pd.Timestamp(at)).replace(" 00:00:00", " ").rstrip()
    if trial.cut_at:
        _refuse_a_later_cut(trial.cut_at, when)
    if elapsed.max() <= 0:
        raise ValueError(
            f"No one had entered by {when}: the first {name!r} is {values[elapsed.argmax()]}. Check the date and its "
            "unit."
        )
    if elapsed.max() < tau:
        raise ValueError(
            f"At {when}, no one can have reached tau={tau:g}: the first patient had entered only {elapsed.max():.4g} "
            "before. Look later, or give this look a shorter τ under a Design with taus=."
        )
    trial = _without_later_rows(replace(trial, cautions=distinct(trial.cautions, cautions)), entry, elapsed, at)
    return cast(_Model, specification.on(cut_trial(trial, elapsed, when)).at(tau))


def cut_trial(trial: Trial, elapsed: Array, when: str) -> Trial:
    """`elapsed` is the time from each patient's entry to the cut."""
    outcome = cut_outcome(trial.outcome, elapsed)
    if source := trial.source:
        newly = source.rows[outcome.time < trial.outcome.time]
        source = replace(source, cut_short=newly if source.cut_short is None else np.union1d(source.cut_short, newly))
    return refitted_among(replace(trial, outcome=outcome, cut_at=when, source=source), np.flatnonzero(elapsed > 0))


def cut_outcome(outcome: Outcome, elapsed: Array) -> Outcome:
    is_known = outcome.time <= elapsed * (1 + TOLERANCE)
    return replace(
        outcome,
        time=np.where(is_known, outcome.time, elapsed),
        ended=outcome.ended & is_known,
        counted=outcome.counted & is_known,
        causes=None if outcome.causes is None else np.where(is_known, outcome.causes, -1),
    )


def _warn_of_a_stale_file(outcome: Outcome, elapsed: Array, tau: float) -> None:
    gap = float((elapsed - outcome.time).min())
    if gap > _STALE * tau and (~outcome.ended & (outcome.time < tau)).any():
        finding = "No one's follow-up comes within {gap:.3g} of the cut, so these data end well before it."
        warn(DataWarning, finding, "Check the date, and that this is the latest file.", gap=gap)


def _time_of_event(
    trial: Trial, name: str, entry: Column, events: int, time_unit: str | None, first_day: int | None
) -> float | datetime.date:
    """The first calendar time by which there were so many; where time is counted in days, the first day."""
    outcome = trial.outcome
    if events > (most := np.count_nonzero(outcome.counted)):
        raise ValueError(f"events={events:,} has not been reached: these data have {most:,}. Wait, or cut by at=.")

    def elapsed_by(at: float | datetime.date) -> Array:
        with collect_warnings():  # the cut itself raises them
            return time_since_entry(trial, name, entry, at, time_unit, first_day)

    has_dates = entry.dtype.kind not in "fiu"
    start = dates.calendar_days(dates.read_dates(name, entry)) if has_dates else np.asarray(entry, float)
    if not has_dates and not is_in_whole_days(start, time_unit):
        waits = (outcome.time - elapsed_by(start.min()))[outcome.counted]
        return float(start.min() + np.sort(waits)[events - 1])

    def day_of(number: int) -> float | datetime.date:
        return (pd.Timestamp(0) + number * dates.DAY).date() if has_dates else number

    def events_by(number: int) -> int:
        elapsed = elapsed_by(day_of(number))
        return int(np.sum(cut_outcome(outcome, elapsed).counted & (elapsed > 0)))

    days = range(int(start.min()), int(start.max()) + _LONGEST_WAIT)
    if (place := bisect_left(days, events, key=events_by)) == len(days):
        raise ValueError(f"No day in a century has events={events:,}. Check time_unit={time_unit!r}.")
    return day_of(days[place])


def _without_later_rows(trial: Trial, entry: str | Values, elapsed: Array, at: object) -> Trial:
    """Of the rows that were left out as incomplete or weightless, it counts only those that had entered."""
    source = trial.source
    if source is None or not (trial.dropped or trial.zero_weights):
        return trial

    def had_entered(rows: Array | None) -> Array | None:
        if rows is None or not len(rows):
            return rows
        both = np.r_[source.rows[elapsed > 0], rows]
        with collect_warnings(), suppress(ValueError):  # a date that cannot be read leaves them all counted
            name, values, present = replace(trial, source=replace(source, rows=both)).column_of_source(entry)
            starts, end = np.full(len(both), -np.inf), at
            if values.dtype.kind in "fiu":
                starts[present] = values
            else:
                starts[present] = dates.calendar_days(dates.read_dates(name, values))
                (end,) = dates.calendar_days(pd.DatetimeIndex([dates.read_date("at", at)]))
            own = starts[-len(rows) :]
            return rows[(own < end) | (own <= starts[: -len(rows)].max())]
        return rows

    incomplete, weightless = had_entered(source.incomplete), had_entered(source.weightless)
    dropped = trial.dropped if incomplete is None else len(incomplete)
    cautions = [own for own in trial.cautions if own.kind is not MissingDataWarning or "lacking" not in own.facts]
    if dropped and (stale := [own for own in trial.cautions if own not in cautions]):
        finding = "Of those who had entered, {dropped:,} are dropped for missing values. All the data lack {lacking}."
        cautions.append(Caution(MissingDataWarning, finding, dropped=dropped, lacking=stale[0].facts["lacking"]))
    return replace(
        trial,
        cautions=cautions,
        source=replace(source, incomplete=incomplete, weightless=weightless),
        dropped=dropped,
        zero_weights=trial.zero_weights if weightless is None else len(weightless),
    )


def _refuse_a_later_cut(earlier: str, when: str) -> None:
    try:
        is_within = float(when) <= float(earlier)
    except ValueError:  # dates, written year first
        is_within = "-" in when[1:] and "-" in earlier[1:] and when <= earlier
    if not is_within:
        raise ValueError(
            f"This model was cut at {earlier} already, so it lacks what was known by {when}. Cut the model of all the "
            "data."
        )
