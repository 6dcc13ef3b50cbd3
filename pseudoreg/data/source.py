"""The user's own table as it was at the fit, for columns outside the formula and for advice that must work on it."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from pseudoreg.data.cases import Cases
from pseudoreg.frames.columns import is_missing, to_plain
from pseudoreg.notes import listing
from pseudoreg.support.types import Array

_COPY_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


@dataclass(frozen=True)
class Source:
    frame: pd.DataFrame
    rows: Array  # the positions that the analysis uses
    is_pandas: bool
    is_subset: bool = False
    incomplete: Array | None = None  # the positions that were dropped for missing values
    weightless: Array | None = None  # and for a weight of 0
    cut_short: Array | None = None  # those whose follow-up a data cut ended

    @classmethod
    def of(cls, data: object, frame: pd.DataFrame, cases: Cases, is_subset: bool = False) -> "Source":
        """`frame` is `data` as a DataFrame. Later edits of either must not reach us."""
        is_pandas = data is frame
        return cls(
            frame.copy(deep=not (is_pandas and _COPY_ON_WRITE)),
            cases.rows,
            is_pandas,
            is_subset,
            cases.incomplete,
            cases.weightless,
        )

    def subset_advice(self, name: str, levels: Sequence[object]) -> str:
        """A subset= that picks these levels, in the data's own values: bytes, say, or SAS's near-zero."""
        advice = self._subset_of(name, levels)
        return f"{advice}, joined to your own subset by &" if self.is_subset else advice

    def _subset_of(self, name: str, levels: Sequence[object]) -> str:
        if name in self.frame.columns:
            column, where = self.frame[name], f"data[{name!r}]"
        elif name in self.frame.index.names:
            column, where = pd.Series(self.frame.index.get_level_values(name)), f"data.index.get_level_values({name!r})"
        else:  # a variable of the caller's
            return f"subset=[value in [{listing(levels)}] for value in {name}]"
        distinct = column[~is_missing(column)].drop_duplicates()
        values = distinct[[plain in levels for plain in pd.Index(to_plain(distinct))]].tolist()
        if not all(isinstance(value, str | bytes | int | float) for value in values):
            return f"subset=[str(value) in {list(map(str, values))} for value in {where}]"
        if self.is_pandas:
            return f"subset={where}.isin({values})"
        return f"subset=[value in {values} for value in {where}]"
