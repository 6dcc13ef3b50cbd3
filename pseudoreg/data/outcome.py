"""The outcome, divisions of the patients, and the one validator of τ."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TypeAlias, cast

import numpy as np
import pandas as pd

from pseudoreg.data.ties import tie_to
from pseudoreg.frames.columns import encode_levels
from pseudoreg.notes import Levels, Names
from pseudoreg.support.limits import MOST_TAUS, check_limit
from pseudoreg.support.options import check_number
from pseudoreg.support.types import Array, Column, Level, State, Times

Cause: TypeAlias = int | str  # a code, or a label


def cause_words(cause: Cause | None) -> str:
    return cause if isinstance(cause, str) else f"cause {cause}"


@dataclass(frozen=True)
class Outcome:
    time: Array
    ended: Array  # an event of any cause
    counted: Array  # an event of the modelled cause
    cause: Cause | None
    entry: Array | None = None  # None unless someone enters late
    weights: Array | None = None  # the user's, times any propensity weights, with a mean of 1; None if equal
    causes: Array | None = None  # with a `cause`, each patient's as a place in `cause_labels`; −1 if censored
    cause_labels: list[Cause] | None = None

    def take(self, rows: Array) -> "Outcome":
        by_patient = {name: values[rows] for name, values in vars(self).items() if isinstance(values, np.ndarray)}
        return replace(self, **cast(State, by_patient))

    def for_cause(self, cause: Cause | None) -> "Outcome":
        """With another cause counted; or, for None, events of every cause."""
        if cause is None:
            return replace(self, counted=self.ended, cause=None)
        assert self.cause_labels is not None
        return replace(self, counted=np.asarray(self.causes) == self.cause_labels.index(cause), cause=cause)

    def tied_to(self, taus: Array) -> "Outcome":
        return replace(self, time=tie_to(self.time, taus))

    def events_by(self, tau: float) -> int:
        return int(np.count_nonzero(self.counted & (self.time <= tau)))


@dataclass(frozen=True)
class Grouping:
    """A division of the patients: strata, clusters, arms, or the levels of a factor."""

    name: str
    codes: Array
    levels: list[Level]
    columns: list[str] | None = None  # of a crossing, with each level's values in them
    cells: list[list[Level]] | None = None

    @classmethod
    def of(cls, columns: dict[str, Column]) -> "Grouping":
        return cls.crossing([cls(name, *encode_levels(values)) for name, values in columns.items()])

    @classmethod
    def crossing(cls, parts: list["Grouping"]) -> "Grouping":
        """The combinations that occur."""
        if len(parts) == 1:
            return parts[0]
        codes, cells = np.zeros(len(parts[0].codes), int), list[list[Level]]([[]])
        for part in parts:
            width = len(part.levels)
            codes, pairs = pd.factorize(codes * width + part.codes, sort=True)
            cells = [[*cells[pair // width], part.levels[pair % width]] for pair in pairs]
        columns = [part.name for part in parts]
        return cls(", ".join(columns), codes, [", ".join(map(str, cell)) for cell in cells], columns, cells)

    def take(self, rows: Array) -> "Grouping":
        """Among these patients, without the levels that none of them has."""
        used, codes = np.unique(self.codes[rows], return_inverse=True)
        cells = self.cells and [self.cells[level] for level in used]
        return replace(self, codes=codes, levels=[self.levels[level] for level in used], cells=cells)

    def examples(self) -> Array:
        """One patient of each level."""
        rows = np.empty(len(self.levels), int)
        rows[self.codes] = np.arange(len(self.codes))
        return rows

    def members(self) -> list[Array]:
        ends = np.cumsum(np.bincount(self.codes))
        return np.split(np.argsort(self.codes, kind="stable"), ends[:-1])

    @property
    def names(self) -> Names:
        return Names(self.columns or self.name)

    def describe(self, levels: Array) -> Levels:
        return Levels(self.names.names, [self.cells[k] if self.cells else [self.levels[k]] for k in levels])


def read_taus(tau: Times, option: str = "tau") -> Array:
    check_limit(f"{option} has {{}} values", np.size(tau), MOST_TAUS, "Give fewer.")
    given = tau.tolist() if isinstance(tau, np.ndarray) else tau
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not values:
        raise ValueError(f"{option} is empty. Give at least one positive time.")
    return np.array([check_number(option, value, above=0) for value in values])


def read_tau(tau: Times) -> float:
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
