"""Numbers and dates that were read as text."""

import re

import numpy as np
import pandas as pd

from pseudoreg.exceptions import DataWarning
from pseudoreg.frames.tables import quote
from pseudoreg.notes import listing, show, warn
from pseudoreg.support.types import Column

MISSING_MARKS = re.compile(r"\.[a-z_]?|n[/.]?a\.?|nan|null|<na>|missing|[-–—?*]+|#[a-z/0]+[!?]?")
_NUMBER = re.compile(r"['<>≤≥=]*\s*[-+−]?[$€£]?(\d[\d.,'’\s]*|[.,]\d+)(e[-+]?\d+)?\s*[%$€£]?")
_DATE = re.compile(r"\d{1,4}([-/.])(\d{1,2}|[a-z]{3})\1\d{2,4}([ t]\d.*)?|\d{1,2}[a-z]{3}\d{4}")
_BAND = re.compile(r"([<>≤≥]=?\s*[-+−$€£]?[\d.,]+|[\d.]+\s*%?\s*(\+|[a-c]|[-–]\s*[\d.]+))\s*%?")
_MOST_BANDS = 8


def is_temporal(values: Column) -> bool:
    if values.dtype == object:
        return pd.api.types.infer_dtype(values) in ("date", "datetime", "time", "timedelta", "period")
    return bool(values.dtype.kind in "mM")


def refuse_numbers_as_text(name: str, values: Column) -> None:
    """patsy would make a factor of such a column, and `status == 2` would be False throughout."""
    if problem := _misread_text(name, values, f"write C({quote(name)})"):
        raise ValueError(problem)


def warn_of_numbers_as_text(name: str, values: Column) -> None:
    """For a description, which would count each number as a level. A few plain codes are counted anyway."""
    problem = _misread_text(name, values, "make the column a Categorical")
    if problem and not (len(labels := pd.unique(values)) <= _MOST_BANDS and all(str(x).isdigit() for x in labels)):
        warn(DataWarning, problem)


def _misread_text(name: str, values: Column, as_factor: str) -> str | None:
    if values.dtype != object or is_temporal(values):
        return None
    codes, labels = pd.factorize(values)
    texts = [str(label).strip().casefold() for label in labels]
    counts = np.bincount(codes)
    marks, numbers, dates = (
        np.array([bool(pattern.fullmatch(text)) for text in texts], bool) for pattern in (MISSING_MARKS, _NUMBER, _DATE)
    )
    half = counts[~marks].sum() / 2
    if counts[dates].sum() > half:
        return (
            f"Column {name!r} holds dates as text, such as {show(labels[dates][0])}. Parse them with "
            "pd.to_datetime and use a number of days, such as (end - start).dt.days."
        )
    bands = np.array([bool(_BAND.fullmatch(text)) for text in texts])
    if len(labels) <= _MOST_BANDS and bands.any():  # such as '<65' and '>=65', or '0', '1' and '2+'
        return None
    if counts[numbers].sum() <= half and numbers.sum() <= max(10, len(labels) / 2):
        return None
    commas = [label for label in labels[numbers] if "," in str(label)]
    unparsed = labels[pd.isna(pd.to_numeric(labels, errors="coerce"))]
    if marks.any():
        example, remedy = labels[marks][0], f"Read the file with na_values=[{listing(labels[marks])}]"
    elif commas:
        example, remedy = commas[0], "Read the file with decimal=',' (or thousands=',')"
    elif len(unparsed):
        example, remedy = unparsed[0], "Correct such values and convert the column with pd.to_numeric"
    else:
        example, remedy = labels[0], "Convert it with pd.to_numeric(..., errors='coerce')"
    return (
        f"Column {name!r} holds numbers stored as text, such as {show(example)}. {remedy}; "
        f"or, if they are the labels of a factor, {as_factor}."
    )
