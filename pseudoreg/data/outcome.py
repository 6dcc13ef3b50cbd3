"""The one validator of times, event codes and τ."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pseudoreg._options import check_count, check_number, listing, show
from pseudoreg._typing import Array, Column
from pseudoreg.data.columns import encode_levels, to_numbers
from pseudoreg.data.labels import refuse_numbers_as_text
from pseudoreg.data.syntax import quote
from pseudoreg.exceptions import DataWarning, FollowUpWarning, warn

_MOST_CAUSES = 20


@dataclass(frozen=True)
class Outcome:
    time: Array
    ended: Array  # an event of any cause
    counted: Array  # an event of the modelled cause
    cause: int | None

    def take(self, rows: Array) -> "Outcome":
        return Outcome(self.time[rows], self.ended[rows], self.counted[rows], self.cause)

    def events_by(self, tau: float) -> int:
        return int(np.count_nonzero(self.counted & (self.time <= tau)))


@dataclass(frozen=True)
class Grouping:
    """A division of the patients: strata, clusters, arms, or the levels of a factor."""

    name: str
    codes: Array
    levels: list[Any]

    @classmethod
    def of(cls, columns: dict[str, Column]) -> "Grouping":
        return cls.crossing([cls(name, *encode_levels(values)) for name, values in columns.items()])

    @classmethod
    def crossing(cls, parts: list["Grouping"]) -> "Grouping":
        """The combinations that occur."""
        codes, levels = parts[0].codes, parts[0].levels
        for part in parts[1:]:
            width = len(part.levels)
            codes, pairs = pd.factorize(codes * width + part.codes, sort=True)
            levels = [f"{levels[pair // width]}, {part.levels[pair % width]}" for pair in pairs]
        return cls(", ".join(part.name for part in parts), codes, levels)

    def members(self) -> list[Array]:
        ends = np.cumsum(np.bincount(self.codes))
        return np.split(np.argsort(self.codes, kind="stable"), ends[:-1])

    def describe(self, levels: Array) -> str:
        return f"{self.name} = {listing(self.levels[level] for level in levels)}"


def quantity_name(cause: int | None) -> str:
    return "RMST" if cause is None else f"time lost to cause {cause}"


def read_outcome(time: Column, event: Column, names: tuple[str, str], cause: Any) -> Outcome:
    if cause is not None:
        cause = check_count("cause", cause)
    times = to_numbers(names[0], time)
    event = np.asarray(event)
    if event.dtype.kind in "OUS":
        refuse_numbers_as_text(names[1], event)
        raise _coding_error(event, names, cause)
    codes = event if event.dtype.kind in "bi" else to_numbers(names[1], event)
    ended = codes != 0
    if not (codes == ended).all():
        valid = cause is not None and not ((codes < 0).any() or (codes % 1).any())
        if not valid or len(np.unique(codes)) > _MOST_CAUSES:
            _refuse_swapped(times, codes, names)
        if not valid:
            raise _coding_error(codes, names, cause)
    if times.min() < 0:
        raise ValueError(
            f"{names[0]!r} is negative in {np.count_nonzero(times < 0):,} of the rows (such as "
            f"{times.min():g}). Times run from zero: correct those values or set them to missing."
        )
    if cause is None:
        return Outcome(times, ended, ended, None)
    if not (codes == cause).any():
        raise ValueError(
            f"cause={cause} does not occur in {names[1]!r}, which holds {listing(_distinct(codes))}. "
            "Choose one of its codes other than 0."
        )
    return Outcome(times, ended, codes == cause, cause)


def check_event_name(name: Any, *, certain: bool) -> None:
    """Object to a column that is named for censoring. A Series keeps its name under `1 - x`, so is not `certain`."""
    words = re.findall(r"[a-z]+", str(name).lower())
    if not {"cnsr", "cens", "censor", "censored", "censoring"}.intersection(words):
        return
    column = quote(str(name))
    remedy = f"Write Surv(time, {column} == 0) if 0 marks an event, or Surv(time, {column} == 1) if 1 does."
    if certain and "cnsr" in words:
        raise ValueError(f"In CDISC data {name} = 1 flags censoring, not the event. {remedy}")
    warn(DataWarning(f"{name!r} is named for censoring, but its 1s are taken as events. {remedy}"))


def check_computed_event(code: str, events: Array, name: str, source: Column, compares: bool) -> None:
    """The event indicator as a formula took it from the column `name`."""
    if not compares and np.array_equal(events, np.asarray(source)):
        check_event_name(name, certain=True)
    if compares and events.all() and len(found := _distinct(source)) > 1:
        warn(
            DataWarning(
                f"{code} is true for every patient, so no one counts as censored, although {name!r} holds "
                f"{listing(found)}. If one of those marks censoring, correct the comparison."
            )
        )


def read_taus(tau: Any, option: str = "tau") -> Array:
    if isinstance(tau, np.ndarray):
        tau = tau.tolist()
    values = list(tau) if np.iterable(tau) and not isinstance(tau, str) else [tau]
    if not values:
        raise ValueError(f"{option} is empty. Give at least one positive time.")
    return np.array([check_number(option, value, above=0) for value in values])


def read_tau(tau: Any) -> float:
    if np.size(tau) != 1 and np.iterable(tau):
        raise ValueError(f"tau must be one number, not {tau!r}. For several, use rmst_curve or tau_sensitivity.")
    return float(read_taus(tau)[0])


def follow_up_limits(outcome: Outcome, grouping: Grouping | None = None) -> Array:
    """The largest τ in each group: its last time, or infinity where its curve reaches zero."""
    if grouping is None:
        last = outcome.time.max()
        return np.array([np.inf if outcome.ended[outcome.time == last].all() else last])
    last = np.zeros(len(grouping.levels))
    np.maximum.at(last, grouping.codes, outcome.time)
    censored_last = (outcome.time == last[grouping.codes]) & ~outcome.ended
    return np.where(np.bincount(grouping.codes[censored_last], minlength=len(last)) > 0, last, np.inf)


def check_follow_up(outcome: Outcome, tau: float, grouping: Grouping | None = None) -> None:
    limits = follow_up_limits(outcome, grouping)
    if tau > limits.min():
        where = "" if grouping is None else f" for {grouping.describe(np.flatnonzero(limits < tau))}"
        raise ValueError(
            f"tau={tau:.15g} is past the end of follow-up{where}, while the survival curve is still above "
            f"zero. The largest tau allowed is {_exactly(limits.min())}."
        )


def warn_of_short_follow_up(outcome: Outcome, tau: float, grouping: Grouping) -> None:
    limits = follow_up_limits(outcome, grouping)
    if tau > limits.min():
        warn(
            FollowUpWarning(
                f"Follow-up for {grouping.describe(np.flatnonzero(limits < tau))} ends before tau={tau:.15g} "
                "while the survival curve is still above zero, so the estimate there is an extrapolation. "
                f"Every level is followed to tau={_exactly(limits.min())}: use that, or merge small levels."
            )
        )


def lack_of_events(outcome: Outcome, tau: float) -> str | None:
    """Why there is nothing to estimate by τ, if that is so."""
    if (outcome.counted & (outcome.time < tau)).any():
        return None
    times = outcome.time[outcome.counted]
    if not len(times):
        return "There is no event in the data, so none before tau. Check the event coding: 1 or True is an event."
    return (
        f"There is no event before tau={tau:.15g}: the first is at {times.min():g}. Choose a later tau, "
        "in the same unit as the times."
    )


def _exactly(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def _distinct(values: Array) -> list[Any]:
    return [int(x) if isinstance(x, float) and x.is_integer() else x for x in encode_levels(values)[1]]


def _refuse_swapped(times: Array, codes: Array, names: tuple[str, str]) -> None:
    if times.max() <= _MOST_CAUSES and not (times % 1).any():
        kinds = len(np.unique(codes))
        if kinds > len(np.unique(times)) and (times.max() <= 2 or kinds > _MOST_CAUSES):
            raise ValueError(
                f"The time and the event look swapped: {names[0]!r} holds only {listing(_distinct(times))}, "
                f"and {names[1]!r} holds {listing(_distinct(codes), 3)}. The time comes first, as in "
                f"Surv({names[1]}, {names[0]})."
            )


def _coding_error(event: Array, names: tuple[str, str], cause: int | None) -> ValueError:
    found = _distinct(event)
    problem = f"{names[1]!r} holds {listing(found)}"
    if cause is not None:
        return ValueError(f"{problem}, but causes must be whole numbers, with 0 for censored. Recode it.")
    time, status = (name if "(" in name else quote(name) for name in names)
    options = [f"Surv({time}, {status} == {show(value)})" for value in reversed(found) if value != 0]
    competing = " For competing risks, pass cause=." if len(found) > 2 and 0 in found else ""
    return ValueError(
        f"{problem}, but an event indicator must be 0/1 or False/True. Say which value is the event, as in "
        f"{' or '.join(options[:3])}.{competing}"
    )
