"""The time from each patient's entry to a calendar time, counted as the model's own times are."""

from collections.abc import Iterator
from numbers import Real

import numpy as np
import pandas as pd

from pseudoreg.data.trial import Trial
from pseudoreg.exceptions import DataWarning
from pseudoreg.frames import dates
from pseudoreg.frames.columns import is_missing, to_plain
from pseudoreg.frames.dates import DAY, DAYS_IN
from pseudoreg.notes import Names, show, warn
from pseudoreg.support.options import check_number
from pseudoreg.support.types import Array, Column

_CDISC_STARTS = ("STARTDT", "STARTDTM", "RANDDT", "TRTSDT")
_LONGEST_ACCRUAL = 12  # years; beyond that, whole numbers are more likely days


def time_since_entry(
    trial: Trial, name: str, entry: Column, at: object, time_unit: str | None, first_day: int | None
) -> Array:
    time = trial.outcome.time
    if entry.dtype.kind in "fiu":
        start = np.asarray(entry, float)
        dates.refuse_dates_as_digits(name, start)
        end = _number_like(name, start, at)
        if time_unit != "days" and not dates.are_day_numbers(start):
            _warn_of_another_unit(name, start, time, time_unit)
            return end - start + _length_of_first_day(time_unit, first_day)
        if (start % 1).any():
            return end - start + (first_day or 0)
        return _in_whole_days(trial, name, start, np.floor(end), time_unit, first_day, are_dates=False)
    if isinstance(at, Real):
        raise TypeError(f"{name!r} holds dates, so at must be one too, such as '2025-06-30', not {show(at)}.")
    if time_unit is None:
        raise ValueError(f"{name!r} holds dates. Give the unit of the model's times, as in time_unit='days'.")
    entered, moment = dates.read_dates(name, entry), dates.read_date("at", at)
    if moment.tz is not None:
        moment = moment.tz_localize(None) if entered.tz is None else moment.tz_convert(entered.tz)
    clock = entered.tz_localize(None)
    if first_day or (clock == clock.normalize()).all() or _are_whole(time * DAYS_IN[time_unit]):
        (last_day,) = dates.calendar_days(pd.DatetimeIndex([moment]))
        return _in_whole_days(trial, name, dates.calendar_days(entered), last_day, time_unit, first_day, are_dates=True)
    if dates.names_a_day(at):
        moment += DAY
    if moment.tz is None:
        moment = moment.tz_localize(entered.tz, ambiguous=False, nonexistent="shift_forward")
    return ((moment - entered) / DAY).to_numpy(float) / DAYS_IN[time_unit]


def _number_like(name: str, start: Array, at: object) -> float:
    if dates.are_day_numbers(start) and not isinstance(at, Real):
        raise TypeError(
            f"{name!r} holds numbers of days, so at must be one too, not {show(at)}. If they are SAS's dates, convert "
            f"them by pd.to_datetime(data[{name!r}], unit='D', origin='1960-01-01')."
        )
    return check_number(f"at (like the numbers in {name!r})", at)


def _length_of_first_day(time_unit: str | None, first_day: int | None) -> float:
    if first_day and time_unit is None:
        raise ValueError("first_day=1 needs the unit of the model's times, as in time_unit='days'.")
    return 1 / DAYS_IN[time_unit] if first_day and time_unit else 0


def _warn_of_another_unit(name: str, start: Array, time: Array, time_unit: str | None) -> None:
    span = np.ptp(start)
    is_too_long = time_unit is not None and span * DAYS_IN[time_unit] > _LONGEST_ACCRUAL * DAYS_IN["years"]
    if span > 1000 * time.max() or (is_too_long and _are_whole(start) and span > 5 * time.max()):
        warn(
            DataWarning,
            "The times of entry, {name}, span {span:,.0f} and the longest follow-up is {longest:.3g}, so they may be "
            "in another unit. If so, the cut keeps later events.",
            "Give entry= and at= as dates, or as numbers in the unit of the model's times.",
            name=Names(name),
            span=span,
            longest=time.max(),
        )


def _in_whole_days(
    trial: Trial,
    name: str,
    start: Array,
    last_day: float,
    time_unit: str | None,
    first_day: int | None,
    *,
    are_dates: bool,
) -> Array:
    time = trial.outcome.time
    if shown := _convention(trial, start, are_dates):
        column, unit, first = shown
        if time_unit not in (None, unit) or first_day not in (None, first):
            raise ValueError(
                f"The times of the events are {column!r} − {name!r}{' + 1' * first}, in {unit}. Pass "
                f"time_unit={unit!r} and first_day={first}."
            )
        time_unit, first_day = unit, first
    if time_unit is None and not (_are_whole(time) and time.max() > 200):
        warn(
            DataWarning,
            "{name} seems to hold dates, as numbers of days, and the cut takes the model's times to be days too. If "
            "they are not, it keeps later events.",
            "Give their unit, as in time_unit='months'.",
            name=Names(name),
        )
    if first_day is None and (name.upper() in _CDISC_STARTS or "AVAL" in (trial.formula or "").partition("~")[0]):
        warn(
            DataWarning,
            "The cut counts the day of entry as day 0, but these are CDISC's names, under which it is usually day 1. "
            "If it is, the events and the entrants of the cut-off day are lost.",
            "Pass first_day=1, or first_day=0.",
        )
    days = DAYS_IN[time_unit or "days"]
    elapsed = (last_day - start + (first_day or 0)) / days
    is_last_day = (elapsed > 0) & (np.abs(time - elapsed) <= _rounding(time, 0.5 / days))
    return np.where(is_last_day, time, elapsed)


def _convention(trial: Trial, start: Array, are_dates: bool) -> tuple[str, str, int] | None:
    """A column of the events' dates, with the unit and the first day that make it agree with their times."""
    events = np.flatnonzero(trial.outcome.ended)
    for column, rows, end in _dates_of(trial, events, are_dates):
        for unit, days in DAYS_IN.items():
            extra = trial.outcome.time[rows] * days - (end - start[rows])
            for first in (0, 1):
                if np.ptp(trial.outcome.time[rows]) and np.mean(np.abs(extra - first) < 0.3) > 0.95:
                    return column, unit, first
    return None


def _dates_of(trial: Trial, patients: Array, are_dates: bool) -> Iterator[tuple[str, Array, Array]]:
    """Each column that could hold dates for these patients: its name, who has one, and their days."""
    if trial.source is None:
        return
    for name, column in trial.source.frame.iloc[trial.source.rows[patients]].items():
        try:
            present = ~is_missing(column)
            values = to_plain(column[present])
            if present.mean() > 0.5 and (values.dtype.kind in "fiu") != are_dates:
                days = dates.calendar_days(dates.read_dates(str(name), values)) if are_dates else np.asarray(values)
                yield str(name), patients[present], days
        except (ValueError, TypeError):  # it holds something else
            continue


def _rounding(time: Array, most: float) -> float:
    """By how much times may have been rounded, as to 0.01 months, if that still tells one day from the next."""
    halves = (0.5 * 10.0**-digits for digits in range(6) if np.allclose(time.round(digits), time, rtol=1e-12, atol=0))
    half = next(halves, 0)
    return half if half < most else 0


def _are_whole(values: Array) -> bool:
    return bool(np.allclose(values, values.round(), rtol=0, atol=1e-6))
