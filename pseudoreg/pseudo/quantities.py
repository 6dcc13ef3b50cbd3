"""What is estimated. Each quantity holds its mathematics, its range, its words and its direction of benefit.

A quantity is the mean of a value v(T, cause) over patients. Each v is written through a *loss*: what an event at time
t takes from the best outcome. Where more is better, v = maximum − loss; otherwise v is the loss itself. The
pseudo-value methods know only the loss, so a new quantity is one class here.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pseudoreg.pseudo.life_table import LifeTable
from pseudoreg.support.types import Array


class Quantity(ABC):
    more_is_better: ClassVar[bool]
    heading: ClassVar[str]  # over a column
    short_name: ClassVar[str]  # in a legend
    family: ClassVar[str]  # in a title
    curve_name: ClassVar[str]  # the estimator of the curve that it comes from
    curve_caption: ClassVar[str]

    @property
    @abstractmethod
    def name(self) -> str:
        """As in "Difference in ..."."""

    @property
    @abstractmethod
    def long_name(self) -> str: ...

    @property
    @abstractmethod
    def curve_label(self) -> str:
        """The axis of its curve."""

    @abstractmethod
    def loss(self, times: Array, tau: float) -> Array:
        """A new array of what a counted event at each of these times costs."""

    @abstractmethod
    def maximum(self, taus: Array) -> Array:
        """The top of its range at each τ. The bottom is 0."""

    @abstractmethod
    def finding(self, amount: str, direction: str) -> str:
        """What the patients of one arm did, by `amount` "more" or "less" than those of another."""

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
    def direction_notes(self) -> list[str]:
        return [] if self.more_is_better else [f"The outcome is {self.name}: more is worse, not a benefit."]


class _RestrictedMean(Quantity):
    def loss(self, times: Array, tau: float) -> Array:
        """(τ − t)₊"""
        lost = tau - times
        return np.maximum(lost, 0, out=lost)

    def maximum(self, taus: Array) -> Array:
        return taus


@dataclass(frozen=True)
class RMST(_RestrictedMean):
    """v = min(T, τ)"""

    more_is_better = True
    heading = short_name = "RMST"
    family = "restricted mean survival time"
    curve_name = "Kaplan-Meier curve"
    curve_caption = "Kaplan-Meier curves. Each shaded area is that arm's RMST, unadjusted."

    @property
    def name(self) -> str:
        return "RMST"

    @property
    def long_name(self) -> str:
        return self.family

    @property
    def curve_label(self) -> str:
        return "Probability of no event"

    def finding(self, amount: str, direction: str) -> str:
        return f"had on average {amount} {direction} event-free time"


@dataclass(frozen=True)
class TimeLost(_RestrictedMean):
    """v = (τ − T)₊ for an event of this cause, and 0 otherwise."""

    cause: int
    more_is_better = False
    heading, short_name = "Time lost", "time lost"
    family = "restricted mean time lost"
    curve_name = "Aalen-Johansen cumulative incidence"
    curve_caption = "Cumulative incidence. Each shaded area is that arm's time lost, unadjusted."

    @property
    def name(self) -> str:
        return f"time lost to cause {self.cause}"

    @property
    def long_name(self) -> str:
        return f"restricted mean {self.name}"

    @property
    def curve_label(self) -> str:
        return f"Cumulative incidence of cause {self.cause}"

    def finding(self, amount: str, direction: str) -> str:
        return f"lost on average {amount} {direction} to cause {self.cause}"


def restricted_mean(cause: int | None) -> Quantity:
    return RMST() if cause is None else TimeLost(cause)
