"""The user's table, and arrays that must line up with its rows."""

import keyword
import unicodedata
from collections.abc import Hashable, Mapping
from typing import cast

import numpy as np
import pandas as pd

from pseudoreg.exceptions import DataWarning
from pseudoreg.notes import Names, listing, nearest, show, suggest, warn
from pseudoreg.support.types import Array, Column, Data, PolarsSeries, Values

_FEW_ROWS = 2


def as_frame(data: Data) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if _is_polars(data) and hasattr(data, "get_columns"):
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    if isinstance(data, Mapping):
        return frame_of(data)
    raise TypeError(f"data must be a pandas or polars DataFrame, or a dict of columns, not {type(data).__name__}.")


def frame_of(columns: Mapping[str, Values]) -> pd.DataFrame:
    """Join columns by index where they have one, and by position otherwise."""
    if not columns:
        raise ValueError("data has no columns.")
    indexed = [values.index for values in columns.values() if isinstance(values, pd.Series)]
    first = next(iter(columns))
    index = indexed[0] if indexed else pd.RangeIndex(len(_as_series(first, columns[first])))
    for name, values in columns.items():
        if isinstance(values, pd.Series) and len(values) != len(index):
            raise _length_error(name, len(values), len(index))
    if len({isinstance(values, pd.Series) for values in columns.values()}) > 1 and not all(
        other.equals(index) for other in indexed
    ):
        raise ValueError(
            f"The Series among {listing(columns)} are in different orders, so the plain arrays cannot be "
            "matched with them. Put them all in one DataFrame."
        )
    aligned = {name: align(name, values, index).array for name, values in columns.items()}
    return pd.DataFrame(aligned, index=index, copy=False)


def get_column(frame: pd.DataFrame, name: Hashable) -> pd.Series:
    if name not in frame.columns:
        raise unknown_column(name, frame)
    column = frame[name]
    if isinstance(column, pd.DataFrame):
        raise ValueError(f"The data have {column.shape[1]} columns named {show(name)}. Rename or drop some.")
    return column


def unknown_column(name: Hashable, frame: pd.DataFrame) -> ValueError:
    names = [str(column) for column in frame.columns]
    hint, match = suggest(name, names), next(iter(nearest(name, names)), "x")
    if len(names) == 1 and any(mark in names[0] for mark in ";\t|,"):
        hint = f"The data have the single column {names[0]!r}: read the file again with the right sep=."
    elif match != match.strip():
        hint += " Remove the spaces with data.columns = data.columns.str.strip()."
    elif quote(match) != match:
        hint += f" In a formula, write Q({match!r})."
    if "Unnamed: 1" in names:
        hint += " Some columns have no name: if a title precedes the header, read the file with skiprows=."
    return ValueError(f"{show(name)} is not a column of the data. {hint}")


def align(name: Hashable, values: Values, index: pd.Index, rows: Array | None = None) -> pd.Series:
    """`values` at the chosen `rows` (positions in `index`): a Series by label, an array by position."""
    series = _as_series(name, values)
    if not isinstance(values, pd.Series) or values.index.equals(index):
        if len(series) != len(index):
            raise _length_error(name, len(series), len(index))
        return series if rows is None else series.iloc[rows]
    if not (index.is_unique and series.index.is_unique):
        raise ValueError(
            f"{name} has another index than the data, and repeated labels make the match ambiguous. "
            "Make it a column of the data, or pass a plain array in the order of the rows."
        )
    wanted = index if rows is None else index[rows]
    positions = series.index.get_indexer(wanted)
    if (positions < 0).any():
        raise ValueError(
            f"{name} has no entry for the row labelled {show(wanted[positions < 0][0])}. Give it the "
            "index of the data, or pass a plain array in the order of the rows."
        )
    if len(series) > len(index) > _FEW_ROWS and index.equals(pd.RangeIndex(len(index))):
        warn(
            DataWarning,
            "{name} has {values:,} values for {rows:,} rows that are numbered from 0, so it is matched to them by row "
            "number. If the rows were filtered and numbered anew, that match is wrong.",
            "polars and reset_index do that. Make it a column of the data before you filter them.",
            name=Names(str(name)),
            values=len(series),
            rows=len(index),
        )
    return series.iloc[positions]


def select_rows(subset: Values | None, index: pd.Index) -> Array | None:
    """Positions chosen by a boolean mask or by index labels."""
    if subset is None:
        return None
    if isinstance(subset, str) or not np.iterable(subset):
        raise TypeError(
            f"subset must be a boolean mask, such as data['age'] > 50, or index labels, not {show(subset)}."
        )
    series = _as_series("subset", subset)
    if pd.api.types.infer_dtype(series, skipna=True) == "boolean":
        mask = align("subset", subset, index).astype("boolean")
        return np.flatnonzero(mask.to_numpy(bool, na_value=False))
    if len(series) == len(index) > 2 and series.isin([0, 1]).all():
        raise ValueError("subset holds only 0 and 1, which would be read as row labels. Pass subset == 1.")
    if not index.is_unique:
        raise ValueError(
            f"subset gives row labels, but the data repeat labels such as {show(index[index.duplicated()][0])}, "
            "so it is ambiguous. Pass a boolean mask."
        )
    labels = pd.Index(series.tolist())
    absent = labels[~labels.isin(index)]
    if len(absent):
        raise ValueError(f"subset names rows that the data lack: {listing(absent)}. Use their index labels.")
    return np.sort(index.get_indexer(labels))


def _as_series(name: Hashable, values: Values) -> pd.Series:
    if isinstance(values, pd.Series):
        return values
    if _is_polars(values) and not hasattr(values, "get_columns"):
        values = _from_polars(cast(PolarsSeries, values))
    if isinstance(values, pd.MultiIndex):
        values = values.to_flat_index()
    if isinstance(values, str | set | Mapping) or not np.iterable(values):
        raise TypeError(f"{name} must hold one value for each patient, not {show(values)}.")
    nested = isinstance(values, list) and any(isinstance(value, list | np.ndarray) for value in values[:1])
    if nested or getattr(values, "ndim", 1) != 1:
        raise ValueError(
            f"{name} must be one-dimensional, but its shape is {np.shape(np.asarray(values))}. Pass one column."
        )
    return pd.Series(values, copy=False)


def _length_error(name: Hashable, length: int, expected: int) -> ValueError:
    return ValueError(f"{name} has {length:,} values, but there are {expected:,} rows. Give one for each row.")


def _is_polars(value: object) -> bool:
    return type(value).__module__.startswith("polars.")


def _from_polars(column: PolarsSeries) -> Column:
    # Only an Enum has an order of the user's choosing; a Categorical's follows the rows.
    dtype = getattr(column, "dtype", None)
    if dtype is not None and type(dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), categories=dtype.categories.to_list())
    return column.to_numpy()


def quote(name: str) -> str:
    """A column's name as a formula must spell it."""
    plain = name.isidentifier() and not keyword.iskeyword(name) and unicodedata.is_normalized("NFKC", name)
    return name if plain else f"Q({name!r})"
