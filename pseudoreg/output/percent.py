"""Frames hold probabilities as proportions. Tables and plots show them in per cent."""

from collections.abc import Hashable, Sequence

import pandas as pd


def mark_percent(frame: pd.DataFrame, columns: Sequence[Hashable]) -> pd.DataFrame:
    """`columns` are whole names, or the inner ones of two levels."""
    if columns:
        frame.attrs["percent"] = list(columns)
    return frame


def as_shown(frame: pd.DataFrame) -> pd.DataFrame:
    marked, shown = frame.attrs.get("percent", []), frame.copy()
    for name in frame.columns:
        if name in marked or (isinstance(name, tuple) and name[-1] in marked):
            shown[name] = 100 * frame[name]
    if "estimate" in marked and frame.attrs.get("margin") is not None:
        shown.attrs["margin"] = 100 * frame.attrs["margin"]
    shown.attrs.pop("percent", None)
    return shown


def with_unit(label: str, unit: str | None) -> str:
    return f"{label}, {unit}" if unit else label


def axis_label(label: str, frame: pd.DataFrame, time_unit: str | None) -> str:
    """Of a frame's estimates. A ratio has no unit, and the label of a probability names its own."""
    in_time = frame.attrs.get("in_time", not frame.attrs.get("no_effect"))
    return with_unit(label, time_unit if in_time else None)
