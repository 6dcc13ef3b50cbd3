"""The time from each patient's entry to a calendar time, counted as the model's own times are."""

from collections.abc import Iterator
from numbers import Real
from typing import NamedTuple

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
_JUST = 1 - 1e-6  # under a time, by more than the tolerance for ties
_LONGEST_FOLLOW_UP = 40  # years; Excel's days begin 60 years before SAS's
_LONGEST_ACCRUAL = 12  # years; beyond that, whole numbers are more likely days


def time_since_entry(
    trial: Trial, name: str, entry: Column, at: object, time_unit: str | None, first_day: int | None
) -> Array:
    time = trial.outcome.time
    if entry.dtype.kind in "fiu":
        start = np.asarray(entry, float)
        dates.refuse_dates_as_digits(name, start)
        end = _number_like(name, start, at)
        are_days = dates.are_day_numbers(start)
        if not are_days:
            _warn_of_another_unit(name, start, time, time_unit)
        elif end > start.max() + _LONGEST_FOLLOW_UP * DAYS_IN["years"]:
            finding = (
                "The cut is {years:.0f} years after the last entry, so its days may be counted from another origin."
            )
            warn(DataWarning, finding, "Count at= as entry= is counted.", years=(end - start.max()) / DAYS_IN["years"])
        if not is_in_whole_days(start, time_unit):
            return end - start + _length_of_first_day(time_unit, first_day)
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


def is_in_whole_days(start: Array, time_unit: str | None) -> bool:
    return dates.are_day_numbers(start) or (time_unit == "days" and not (start % 1).any())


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
    shown = _convention(trial, start, are_dates)
    if shown:
        if time_unit not in (None, shown.unit) or first_day not in (None, *shown.first_days):
            first = shown.first_days[-1]
            raise ValueError(
                f"The times of the events are {shown.column!r} − {name!r}{' + 1' * first}, in {shown.unit}. Pass "
                f"time_unit={shown.unit!r} and first_day={first}."
            )
        first_day = shown.first_days[0] if len(shown.first_days) == 1 else first_day
    elif _may_not_be_days(start, time, time_unit):
        warn(
            DataWarning,
            "{name} holds dates, and the cut takes the model's times to be days, though the longest is {longest:.3g}. "
            "If they are not, it keeps later events.",
            "Give their unit, as in time_unit='months'.",
            name=Names(name),
            longest=time.max(),
        )
    if first_day is None and (name.upper() in _CDISC_STARTS or "AVAL" in (trial.formula or "").partition("~")[0]):
        warn(
            DataWarning,
            "The cut counts the day of entry as day 0, but these are CDISC's names, under which it is usually day 1. "
            "If it is, the events and the entrants of the cut-off day are lost.",
            "Pass first_day=1, or first_day=0.",
        )
    days = shown.days if shown else DAYS_IN[time_unit or "days"]
    # A hair later, so that rounding puts no censoring before the events of its day.
    elapsed = (last_day - start + (first_day or 0)) / days * (1 + 1e-10 * (days > 1))
    is_last_day = (elapsed > 0) & (np.abs(time - elapsed) <= _rounding(time, 0.5 / days))
    elapsed = np.where(is_last_day, time, elapsed)
    if shown:  # an event's own date decides, however its time was rounded
        own, so_far = time[shown.rows], elapsed[shown.rows]
        elapsed[shown.rows] = np.where(shown.ends <= last_day, np.maximum(so_far, own), np.minimum(so_far, own * _JUST))
    return elapsed


def _may_not_be_days(start: Array, time: Array, time_unit: str | None) -> bool:
    if time_unit is None:
        return not (_are_whole(time) and time.max() > 200)
    return time_unit == "days" and not _are_whole(time) and np.ptp(start) > 10 * time.max()


class _Convention(NamedTuple):
    """How the times of events were made from a column of their dates."""

    column: str
    unit: str
    days: float  # in that unit: a month may have been 30 days, or 30.4
    first_days: list[int]  # both, if the times are too coarse to tell
    rows: Array
    ends: Array


def _convention(trial: Trial, start: Array, are_dates: bool) -> _Convention | None:
    events = np.flatnonzero(trial.outcome.ended)
    for column, rows, ends in _dates_of(trial, events, are_dates):
        time = trial.outcome.time[rows]
        for unit, usual in DAYS_IN.items() if np.ptp(time) else []:
            fits = {first: _days_in_unit(time, ends - start[rows] + first, usual) for first in (0, 1)}
            least, days = min(fits.values())
            if least < 0.1 + usual * _rounding(time, 0.5):
                first_days = [first for first, (error, _) in fits.items() if error < least + 0.1]
                agrees = np.abs(time * usual - (ends - start[rows])) < 0.05 * time * usual + usual / 2 + 2
                return _Convention(column, unit, days, first_days, rows[agrees], ends[agrees])
    return None


def _days_in_unit(time: Array, days: Array, usual: float) -> tuple[float, float]:
    """The usual number, or a month or a year near it that fits better; after the error in days that it leaves."""
    lengths = [usual]
    if (
        usual > DAYS_IN["weeks"]
        and abs((fitted := float(np.median(days[time > 0] / time[time > 0]))) / usual - 1) < 0.02
    ):
        lengths.append(fitted)
    errors = [float(np.quantile(np.abs(time * length - days), 0.9)) for length in lengths]
    return (errors[0], usual) if errors[0] <= 1.2 * errors[-1] + 1e-9 else (errors[-1], lengths[-1])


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
