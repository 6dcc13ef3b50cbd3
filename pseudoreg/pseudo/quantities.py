"""What is estimated. Each quantity holds its mathematics, its range, its words and its direction of benefit.

A quantity is the mean of a value v(T, cause) over patients. Each v is written through a *loss*: what an event at time
t takes from the best outcome. Where more is better, v = maximum − loss; otherwise v is the loss itself. The
pseudo-value methods know only the loss, so a new quantity is one class here.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from pseudoreg.data.outcome import Cause, cause_words
from pseudoreg.pseudo.life_table import LifeTable
from pseudoreg.support.options import check_number
from pseudoreg.support.types import Array, Scale, State

_KINDS: dict[str, type["Quantity"]] = {}  # by the name under which each is saved


class Quantity(ABC):
    more_is_better: ClassVar[bool]
    is_probability: ClassVar[bool]
    heading: ClassVar[str]  # over a column
    short_name: ClassVar[str]  # in a legend
    family: ClassVar[str]  # in a title
    ratio_name: ClassVar[str]  # of the ratio of two values
    preposition: ClassVar[str]  # before τ
    cause: Cause | None = None
    start: float = 0

    def __init_subclass__(cls) -> None:
        _KINDS[cls.__name__] = cls

    @property
    @abstractmethod
    def name(self) -> str:
        """As in "Difference in ..."."""

    @property
    def long_name(self) -> str:
        return self.name

    @abstractmethod
    def loss(self, times: Array, tau: float) -> Array:
        """A new array of what a counted event at each of these times costs."""

    @abstractmethod
    def maximum(self, taus: Array) -> Array:
        """The top of its range at each τ. The bottom is 0."""

    @abstractmethod
    def unit(self, scale: Scale, time_unit: str | None) -> str | None:
        """In which a difference, a ratio or a mean is shown."""

    @abstractmethod
    def period(self, tau: str) -> str:
        """When it applies, to open a sentence."""

    @abstractmethod
    def finding(self, amount: str, is_more: bool) -> str:
        """How the patients of one arm fared, by `amount`, "than those" of another."""

    @abstractmethod
    def estimand(self, tau: str) -> str:
        """For a methods paragraph."""

    @abstractmethod
    def source(self) -> str:
        """What its pseudo-values are of."""

    @abstractmethod
    def curve_caption(self) -> str: ...

    def with_cause(self, cause: Cause | None) -> Self:
        """The same, with another label for its cause if it has one."""
        return self if self.cause is None else type(self)(**(vars(self) | {"cause": cause}))

    def maximum_at(self, tau: float) -> float:
        return float(self.maximum(np.array([tau]))[0])

    def from_loss(self, losses: Array, taus: Array) -> Array:
        """Values from losses, which have a column for each τ."""
        return self.maximum(taus) - losses if self.more_is_better else losses

    def curve(self, table: LifeTable) -> Array:
        """From time 0, then after each of the table's times."""
        return np.r_[1, table.survival] if self.more_is_better else np.r_[0, table.incidence]

    def estimate(self, table: LifeTable, tau: float) -> float:
        """By Kaplan-Meier or Aalen-Johansen: each time's loss, weighted by the step in the incidence."""
        mean_loss = self.loss(table.times, tau) @ np.diff(np.r_[0, table.incidence])
        return float(self.from_loss(np.array([mean_loss]), np.array([tau]))[0])

    @property
    def benefit(self) -> int:
        """The sign of a difference for the better."""
        return 1 if self.more_is_better else -1

    @property
    def curve_name(self) -> str:
        return "Kaplan-Meier curve" if self.more_is_better else "Aalen-Johansen cumulative incidence"

    @property
    def curve_label(self) -> str:
        """The axis of its curve."""
        return (
            "Probability of no event" if self.more_is_better else f"Cumulative incidence of {cause_words(self.cause)}"
        )

    @property
    def direction_notes(self) -> list[str]:
        return [] if self.more_is_better else [f"The outcome is {self.name}: more is worse, not a benefit."]


class _RestrictedMean(Quantity):
    is_probability, preposition = False, "up to"

    def loss(self, times: Array, tau: float) -> Array:
        """(τ − max(t, start))₊"""
        lost = tau - times
        return np.clip(lost, 0, tau - self.start, out=lost)

    def maximum(self, taus: Array) -> Array:
        return taus - self.start

    def unit(self, scale: Scale, time_unit: str | None) -> str | None:
        return None if scale == "ratio" else time_unit

    def period(self, tau: str) -> str:
        return f"Between {self.start:g} and {tau}" if self.start else f"Over the first {tau}"

    def estimand(self, tau: str) -> str:
        abbreviation = "" if self.name in self.long_name else f" ({self.short_name})"
        return f"{self.long_name}{abbreviation} up to τ = {tau}"

    def source(self) -> str:
        return f"the area under the {self.curve_name}"

    def curve_caption(self) -> str:
        return f"The hatched area is the difference in {self.short_name} between the curves."

    def _from_start(self, name: str) -> str:
        return f"{name} from time {self.start:g}" if self.start else name


@dataclass(frozen=True)
class RMST(_RestrictedMean):
    """v = min(T, τ) − min(T, start)"""

    start: float = 0
    more_is_better = True
    heading = short_name = "RMST"
    family, ratio_name = "restricted mean survival time", "ratio of RMST"

    @property
    def name(self) -> str:
        return self._from_start("RMST")

    @property
    def long_name(self) -> str:
        return self._from_start(self.family)

    def finding(self, amount: str, is_more: bool) -> str:
        return f"had on average {amount} {'more' if is_more else 'less'} event-free time"


@dataclass(frozen=True)
class TimeLost(_RestrictedMean):
    """v = (τ − max(T, start))₊ for an event of this cause, and 0 otherwise."""

    cause: Cause
    start: float = 0
    more_is_better = False
    heading, short_name = "Time lost", "time lost"
    family, ratio_name = "restricted mean time lost", "ratio of time lost"

    @property
    def name(self) -> str:
        return self._from_start(f"time lost to {cause_words(self.cause)}")

    @property
    def long_name(self) -> str:
        return f"restricted mean {self.name}"

    def finding(self, amount: str, is_more: bool) -> str:
        return f"lost on average {amount} {'more' if is_more else 'less'} to {cause_words(self.cause)}"


class _Probability(Quantity):
    is_probability, preposition = True, "at"

    def loss(self, times: Array, tau: float) -> Array:
        """1 if t ≤ τ"""
        return (times <= tau).astype(float)

    def maximum(self, taus: Array) -> Array:
        return np.ones(len(taus))

    def unit(self, scale: Scale, time_unit: str | None) -> str | None:
        return {"difference": "percentage points", "mean": "%", "ratio": None}[scale]

    def period(self, tau: str) -> str:
        return f"At {tau}"

    def finding(self, amount: str, is_more: bool) -> str:
        return f"had a {self.long_name} {amount} {'higher' if is_more else 'lower'}"

    def estimand(self, tau: str) -> str:
        return f"the {self.long_name} at τ = {tau}"

    def source(self) -> str:
        return f"the {self.curve_name} at τ"

    def curve_caption(self) -> str:
        return f"Each dot is that curve's {self.short_name} at τ."


@dataclass(frozen=True)
class Survival(_Probability):
    """v = 1 if T > τ."""

    more_is_better = True
    heading, short_name = "Survival", "survival"
    family, ratio_name = "survival", "ratio of survival"
    name, long_name = "survival", "survival probability"


@dataclass(frozen=True)
class Incidence(_Probability):
    """v = 1 if T ≤ τ, from this cause."""

    cause: Cause
    more_is_better = False
    heading, short_name = "Incidence", "incidence"
    family, ratio_name = "cumulative incidence", "risk ratio"

    @property
    def name(self) -> str:
        return f"cumulative incidence of {cause_words(self.cause)}"


def restricted_mean(cause: Cause | None, start: float = 0) -> Quantity:
    if check_number("start", start) < 0:
        raise ValueError(f"start must be zero or more, not {start}.")
    return RMST(float(start)) if cause is None else TimeLost(cause, float(start))


def probability(cause: Cause | None) -> Quantity:
    return Survival() if cause is None else Incidence(cause)


def quantity_to_state(quantity: Quantity) -> State:
    state = {"is_probability": quantity.is_probability, "cause": quantity.cause, "start": quantity.start}
    return state | {"kind": type(quantity).__name__, "fields": dict(vars(quantity))}


def quantity_from_state(state: State) -> Quantity:
    if "kind" not in state:  # before format 4
        cause = state["cause"]
        return probability(cause) if state["is_probability"] else restricted_mean(cause, state["start"])
    if state["kind"] not in _KINDS:
        raise ValueError(f"These results are of the quantity {state['kind']}, which is not known. Upgrade pseudoreg.")
    return _KINDS[state["kind"]](**state["fields"])
