"""One column at a time: what is missing, and its plain form."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from pseudoreg.frames.misread_text import is_temporal, refuse_numbers_as_text
from pseudoreg.notes import show
from pseudoreg.support.types import Array, Column, Level

_Key = TypeVar("_Key")
_SURROGATE = re.compile("[\ud800-\udfff]")
_SAS_TRANSPORT_ZERO = 2.0**-260  # pandas.read_sas gives this for a zero in an XPT file


@dataclass(frozen=True)
class Rows:
    """Complete, plain columns, with the user's labels for their rows."""

    columns: dict[str, Column]
    index: pd.Index

    def take(self, rows: Array) -> "Rows":
        return Rows({name: values[rows] for name, values in self.columns.items()}, self.index[rows])


def is_missing(series: pd.Series) -> Array:
    """True for NaN, NA, NaT, None and blank text, which is how SAS marks a missing label."""
    if series.dtype.kind == "f":
        return np.isnan(series.to_numpy(float, na_value=np.nan))
    if series.dtype.kind in "iubmM":
        return np.asarray(pd.isna(series.array))
    codes, labels = pd.factorize(_from_arrow_dictionary(series))
    blank = [isinstance(label, str | bytes) and not label.strip() for label in labels]
    return np.array([*blank, True])[codes]


def to_plain(series: pd.Series) -> Column:
    """A copy of a complete column, in a dtype that patsy reads correctly."""
    series = _from_arrow_dictionary(series)
    if isinstance(series.dtype, pd.CategoricalDtype):
        return series.array.rename_categories(to_plain(pd.Series(series.dtype.categories))).copy()
    kind = series.dtype.kind
    if kind == "f":
        values = series.to_numpy(float, copy=True)
        if getattr(series.dtype, "itemsize", 8) == 4:
            return _as_typed(values.astype(np.float32))
        values[values == _SAS_TRANSPORT_ZERO] = 0
        return values
    if kind in "iub":
        return series.to_numpy(bool if kind == "b" else np.int64, copy=True)
    if kind in "mM":
        return series.to_numpy(copy=True)
    codes, labels = pd.factorize(series.to_numpy(object))
    if any(map(_has_undecoded_bytes, labels)):  # pandas 2 takes all such text for one label
        codes, labels = pd.factorize(np.array(list(map(_decoded, series.to_numpy(object))), object))
    held = pd.api.types.infer_dtype(labels)
    if held in ("boolean", "integer", "floating", "mixed-integer-float", "decimal"):
        return labels.astype({"boolean": bool, "integer": np.int64}.get(held, float))[codes]
    decoded = list(map(_decoded, labels))
    if any(isinstance(label, str) for label in decoded):  # a spreadsheet's 2 and "2" are one label
        decoded = list(map(str, decoded))
    return np.fromiter(decoded, object, len(decoded))[codes]


def complete_columns(raw: Mapping[_Key, pd.Series]) -> tuple[dict[_Key, Column], Array, dict[_Key, int]]:
    """The plain columns on their complete rows, the mask of those rows, and what each column lacks."""
    gaps = {name: is_missing(series) for name, series in raw.items()}
    counts = {name: int(gap.sum()) for name, gap in gaps.items() if gap.any()}
    complete = ~np.logical_or.reduce(list(gaps.values()))
    columns = {name: to_plain(series[complete] if counts else series) for name, series in raw.items()}
    return columns, complete, counts


def encode_levels(values: Column) -> tuple[Array, list[Level]]:
    """Integer codes and their levels: sorted, unless a Categorical gives the order."""
    codes, levels = pd.factorize(values, sort=True)
    return codes, levels.tolist() if levels.dtype.kind in "fiub" else pd.Index(levels).tolist()


def to_numbers(name: str, values: Column) -> Array:
    """Finite floats, or an error that says what the column holds instead."""
    values = np.asarray(values)
    if is_temporal(values):
        raise TypeError(
            f"{name!r} holds dates or durations, such as {values[0]}, where numbers are needed. Convert "
            "them in a unit of your choice, such as (end - start) / pd.Timedelta(days=1)."
        )
    if values.dtype.kind not in "fiub":
        values = to_plain(pd.Series(values))
    if values.dtype.kind not in "fiub":
        refuse_numbers_as_text(name, values)
        raise TypeError(f"{name!r} must be numeric, but it holds {show(values.flat[0])}. Recode it as numbers.")
    values = values.astype(float, copy=False)
    if not np.isfinite(values).all():
        bad = values[~np.isfinite(values)]
        raise ValueError(
            f"{name!r} is not finite in {len(bad):,} of the rows (such as {bad[0]}). Correct those values, set "
            "them to missing in the data, or use a transformation that is defined for them."
        )
    return values


def _as_typed(narrow: Array) -> Array:
    """float32 0.2 widens to 0.20000000298, which would pass `x > 0.2`. This gives back the shortest decimal."""
    wide = narrow.astype(float)
    with np.errstate(all="ignore"):
        magnitude = np.floor(np.log10(np.abs(wide)))
        for figures in (8, 7, 6):
            up, down = 10 ** np.maximum(figures - 1 - magnitude, 0), 10 ** np.maximum(magnitude + 1 - figures, 0)
            rounded = np.round(narrow * up / down) * down / up
            np.copyto(wide, rounded, where=rounded.astype(np.float32) == narrow)
    return wide


def _from_arrow_dictionary(series: pd.Series) -> pd.Series:
    if isinstance(series.dtype, pd.ArrowDtype) and hasattr(series.dtype.pyarrow_dtype, "index_type"):
        return series.array.__arrow_array__().to_pandas()
    return series


def _has_undecoded_bytes(label: Level) -> bool:
    """As after reading with encoding_errors="surrogateescape"."""
    return isinstance(label, str) and not label.isascii() and bool(_SURROGATE.search(label))


def _decoded(label: Level) -> Level:
    if _has_undecoded_bytes(label):  # each becomes its Latin-1 character, as below
        return _SURROGATE.sub(lambda found: chr(ord(found[0]) & 0xFF), str(label))
    if not isinstance(label, bytes):
        return label
    try:
        return label.decode()
    except UnicodeDecodeError:
        return label.decode("latin-1")  # pandas' own default for SAS files
