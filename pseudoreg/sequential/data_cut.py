"""A trial as it stood at a calendar time."""

import datetime
from dataclasses import replace
from numbers import Real
from typing import TypeVar, cast

import numpy as np
import pandas as pd

from pseudoreg.data.outcome import Outcome
from pseudoreg.data.subsets import refitted_among
from pseudoreg.data.ties import TOLERANCE
from pseudoreg.data.trial import Trial
from pseudoreg.frames.dates import DAYS_IN
from pseudoreg.models.request import read_model
from pseudoreg.models.specification import OneTauModel
from pseudoreg.notes import distinct, keep_cautions, show
from pseudoreg.sequential.elapsed import time_since_entry
from pseudoreg.support.options import check_choice, suggests_options
from pseudoreg.support.types import Array, Values

_Model = TypeVar("_Model", bound=OneTauModel)


@suggests_options
def cut(
    model: _Model,
    *,
    at: float | str | datetime.date | np.datetime64,
    entry: str | Values,
    time_unit: str | None = None,
    first_day: int | None = None,
) -> _Model:
    """The model as it would have stood at a calendar time.

    It keeps the patients who entered before then, ends each one's follow-up there, and counts only the events that
    had come by then.

    Parameters
    ----------
    model : PseudoRMST or PseudoSurvival
    at : float or date
        The events of that day count, by the calendar of the entries' own time zone.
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
    trial = specification.trial
    name, values = trial.column(entry)
    with keep_cautions() as cautions:
        elapsed = time_since_entry(trial, name, values, at, time_unit, first_day)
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
            "before. Look later. A shorter τ at this look would be another estimand, whose information does not add "
            "up."
        )
    trial = replace(trial, cautions=distinct(trial.cautions, cautions))
    return cast(_Model, specification.on(cut_trial(trial, elapsed, when)).at(tau))


def cut_trial(trial: Trial, elapsed: Array, when: str) -> Trial:
    """`elapsed` is the time from each patient's entry to the cut."""
    outcome = cut_outcome(trial.outcome, elapsed)
    return refitted_among(replace(trial, outcome=outcome, cut_at=when), np.flatnonzero(elapsed > 0))


def cut_outcome(outcome: Outcome, elapsed: Array) -> Outcome:
    is_known = outcome.time <= elapsed * (1 + TOLERANCE)
    return replace(
        outcome,
        time=np.where(is_known, outcome.time, elapsed),
        ended=outcome.ended & is_known,
        counted=outcome.counted & is_known,
        causes=None if outcome.causes is None else np.where(is_known, outcome.causes, -1),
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
