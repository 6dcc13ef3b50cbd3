"""How a frame's numbers are shown, in tables and in plots.

Each setting is kept in the frame's attrs as a plain value. So it follows the rows that are taken from the frame, and a
stored frame opens without this package.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Generic, Self, TypedDict, TypeVar, cast

import pandas as pd

_Value = TypeVar("_Value")
_OF_EFFECTS = ("estimate", "se", "lower", "upper", "pvalue")


class _Setting(Generic[_Value]):
    def __init__(self, default: _Value) -> None:
        self._default = default

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, display: "Display", owner: type) -> _Value:
        return cast(_Value, display.frame.attrs.get(self._name, self._default))

    def __set__(self, display: "Display", value: _Value) -> None:
        display.frame.attrs[self._name] = value


class SubgroupArms(TypedDict):
    arms: list[str]  # the reference first
    more_is_better: bool


class Display:
    """The settings of one frame, to read and to set."""

    __slots__ = ("frame",)

    # What the estimates are
    no_effect = _Setting[float | None](0)  # None for a mean
    margin = _Setting[float | None](None)
    in_time = _Setting[bool | None](None)  # whether they are in the unit of time; None if that is not known
    has_times = _Setting[bool](False)  # in other columns than the estimates
    percent = _Setting[Sequence[Hashable]](())  # the columns that hold proportions, and are shown in per cent
    global_test = _Setting[Mapping[str, float | None] | None](None)

    # Tables
    our_columns = _Setting[Sequence[Hashable] | None](None)  # those whose names say how to round them
    bayesian = _Setting[Sequence[str] | None](None)  # the groups of columns with credible limits; "" for some rows
    digits = _Setting[int | None](None)
    decimals = _Setting[Mapping[Hashable, int]]({})  # by column, where its name does not say
    chances = _Setting[Sequence[Hashable]](())  # columns of posterior probabilities that are held against a threshold
    figures = _Setting[Sequence[Hashable]](())  # columns of text that are set like numbers
    dashed = _Setting[Sequence[Hashable]](())  # columns whose gaps get a dash
    once = _Setting[Sequence[Hashable]](())  # columns that are shown once for each outer row label

    # Plots
    axis = _Setting[str]("")
    is_for_a_reader = _Setting[bool](False)  # its labels then begin with a capital
    favours = _Setting[Sequence[str] | None](None)  # who is better off at the low end, and at the high end
    assumptions = _Setting[Sequence[str]](())  # the table's notes without which its plot would mislead
    by = _Setting[Hashable]("")  # the column that divides the rows

    # Forest plots of subgroups
    subgroups = _Setting[SubgroupArms | None](None)
    arms_tested = _Setting[int | None](None)  # by the test of interaction, where a page shows fewer
    span = _Setting[tuple[float, float] | None](None)  # of the axis, which several pages share
    interval_heading = _Setting[str]("Estimate")
    prob_heading = _Setting[str]("Probability")

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame

    @classmethod
    def anew(cls, frame: pd.DataFrame, like: pd.DataFrame | None = None) -> Self:
        """Without what the frame took from its parts, such as their estimand; or with all that `like` has."""
        frame.attrs = {} if like is None else dict(like.attrs)
        return cls(frame)

    @property
    def arms(self) -> list[str]:
        """Of a table of subgroups."""
        assert self.subgroups is not None
        return self.subgroups["arms"]

    def is_ours(self, column: Hashable) -> bool:
        """Or a standard column of a table of effects, which anyone may make from an ``estimate`` and its ``se``."""
        if column in _OF_EFFECTS and {"estimate", "se"} <= set(self.frame.columns.unique(-1)):
            return True
        if self.our_columns is None:  # a frame of an earlier release has no list, but it has other settings
            return any(name in self.frame.attrs for name in ("no_effect", "in_time", "percent", "estimand"))
        return column in self.our_columns

    def claim_columns(self) -> None:
        self.our_columns = [name for name in self.frame.columns.unique(-1) if isinstance(name, str)]
