"""One column at a time: what is missing, its plain form, and signs that it was misread."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pseudoreg._options import listing, show
from pseudoreg._typing import Array
from pseudoreg.exceptions import DataWarning, warn

Column: TypeAlias = Any  # a NumPy array, or a pandas Categorical without unused levels

_MISSING_MARKS = re.compile(r"\.[a-z_]?|n[/.]?a\.?|nan|null|<na>|missing|[-–—?*]+|#[a-z/0]+[!?]?")
_NUMBER = re.compile(r"['<>≤≥=]*\s*[-+−]?[$€£]?(\d[\d.,'’\s]*|[.,]\d+)(e[-+]?\d+)?\s*[%$€£]?")
_DATE = re.compile(r"\d{1,4}([-/.])(\d{1,2}|[a-z]{3})\1\d{2,4}([ t]\d.*)?|\d{1,2}[a-z]{3}\d{4}")
# Spaces, invisible characters, and the colour codes or tags that exports leave around a label.
_DEBRIS = re.compile(r"\x1b\[[\d;]*m|</?[a-z]+[^<>]*>|[\s\x00-\x1f\u200b-\u200f\ufeff]")
_SAS_TRANSPORT_ZERO = 2.0**-260  # pandas.read_sas gives this for a zero in an XPT file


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
        used = series.array.remove_unused_categories()
        return used.rename_categories(to_plain(pd.Series(used.categories))).copy()
    kind = series.dtype.kind
    if kind == "f":
        values = series.to_numpy(float, copy=True)
        values[values == _SAS_TRANSPORT_ZERO] = 0
        return values
    if kind in "iub":
        return series.to_numpy(bool if kind == "b" else np.int64, copy=True)
    if kind in "mM":
        return series.to_numpy(copy=True)
    codes, labels = pd.factorize(series.to_numpy(object))
    held = pd.api.types.infer_dtype(labels)
    if held in ("boolean", "integer", "floating", "mixed-integer-float", "decimal"):
        return labels.astype({"boolean": bool, "integer": np.int64}.get(held, float))[codes]
    return np.fromiter(map(_decoded, labels), object, len(labels))[codes]


def complete_columns(raw: Mapping[Any, pd.Series]) -> tuple[dict[Any, Column], Array, dict[Any, int]]:
    """The plain columns on their complete rows, the mask of those rows, and what each column lacks."""
    gaps = {name: is_missing(series) for name, series in raw.items()}
    counts = {name: int(gap.sum()) for name, gap in gaps.items() if gap.any()}
    complete = ~np.logical_or.reduce(list(gaps.values()))
    columns = {name: to_plain(series[complete] if counts else series) for name, series in raw.items()}
    return columns, complete, counts


def encode_levels(values: Column) -> tuple[Array, list[Any]]:
    """Integer codes and their levels: sorted, unless a Categorical gives the order."""
    codes, levels = pd.factorize(values, sort=True)
    return codes, [level.item() if isinstance(level, np.generic) else level for level in levels]


def is_temporal(values: Column) -> bool:
    if values.dtype == object:
        return pd.api.types.infer_dtype(values) in ("date", "datetime", "time", "timedelta", "period")
    return bool(values.dtype.kind in "mM")


def refuse_numbers_as_text(name: str, values: Column) -> None:
    """patsy would make a factor of such a column, and `status == 2` would be False throughout."""
    if values.dtype != object or is_temporal(values):
        return
    codes, labels = pd.factorize(values)
    texts = [str(label).strip().casefold() for label in labels]
    counts = np.bincount(codes)
    marks, numbers, dates = (
        np.array([bool(pattern.fullmatch(text)) for text in texts], bool)
        for pattern in (_MISSING_MARKS, _NUMBER, _DATE)
    )
    half = counts[~marks].sum() / 2
    if counts[dates].sum() > half:
        raise ValueError(
            f"Column {name!r} holds dates as text, such as {show(labels[dates][0])}. Parse them with "
            "pd.to_datetime and use a number of days, such as (end - start).dt.days."
        )
    if counts[numbers].sum() <= half:
        return
    commas = [label for label in labels[numbers] if "," in str(label)]
    unparsed = labels[pd.isna(pd.to_numeric(labels, errors="coerce"))]
    if marks.any():
        example, remedy = labels[marks][0], f"Read the file with na_values=[{listing(labels[marks])}]"
    elif commas:
        example, remedy = commas[0], "Read the file with decimal=',' (or thousands=',')"
    elif len(unparsed):
        example, remedy = unparsed[0], "Correct such values and convert the column with pd.to_numeric"
    else:
        example, remedy = labels[0], "Convert it with pd.to_numeric"
    raise ValueError(
        f"Column {name!r} holds numbers stored as text, such as {show(example)}. {remedy}; "
        f"or, if they are the labels of a factor, write C({quote(name)})."
    )


def warn_of_doubtful_labels(name: str, values: Column) -> None:
    if values.dtype.kind != "O":
        return
    spellings = defaultdict(list)
    for label in pd.unique(values):
        text = _DEBRIS.sub("", unicodedata.normalize("NFKC", str(label)).casefold())
        spellings[text.rstrip(".").strip("*_`'\"") or text].append(label)
    twins = next((labels for labels in spellings.values() if len(labels) > 1), None)
    if twins:
        warn(
            DataWarning(
                f"Column {name!r} has labels that differ only in case, spaces or stray marks: {listing(twins)}. "
                "They count as different levels. If they are one, merge them, as by .str.strip().str.lower()."
            )
        )
    marks = [labels[0] for text, labels in spellings.items() if _MISSING_MARKS.fullmatch(text)]
    if "+" in spellings:  # then a dash means negative
        marks = [mark for mark in marks if mark.strip() not in "-–"]
    if marks:
        warn(
            DataWarning(
                f"Column {name!r} has the label {listing(marks)}, which counts as a level of its own. If it "
                f"means missing, read the file with na_values=[{listing(marks)}]."
            )
        )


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


def quote(name: str) -> str:
    """A column's name as a formula must spell it."""
    return name if name.isidentifier() else f"Q({name!r})"


def _from_arrow_dictionary(series: pd.Series) -> pd.Series:
    if isinstance(series.dtype, pd.ArrowDtype) and hasattr(series.dtype.pyarrow_dtype, "index_type"):
        return series.array.__arrow_array__().to_pandas()
    return series


def _decoded(label: Any) -> Any:
    if not isinstance(label, bytes):
        return label
    try:
        return label.decode()
    except UnicodeDecodeError:
        return label.decode("latin-1")  # pandas' own default for SAS files
