"""Frames hold probabilities as proportions. Tables and plots show them in per cent."""

from collections.abc import Hashable, Sequence

import pandas as pd

from pseudoreg.output.display import Display


def mark_percent(frame: pd.DataFrame, columns: Sequence[Hashable]) -> pd.DataFrame:
    """`columns` are whole names, or the inner ones of two levels."""
    if columns:
        Display(frame).percent = list(columns)
    return frame


def as_shown(frame: pd.DataFrame) -> pd.DataFrame:
    marked, shown = Display(frame).percent, frame.copy()
    for name in frame.columns:
        if name in marked or (isinstance(name, tuple) and name[-1] in marked):
            shown[name] = 100 * frame[name]
    display = Display(shown)
    if "estimate" in marked and display.margin is not None:
        display.margin *= 100
    if marked:
        display.percent = []
    return shown


def with_unit(label: str, unit: str | None) -> str:
    return f"{label}, {unit}" if unit else label


def axis_label(label: str, frame: pd.DataFrame, time_unit: str | None) -> str:
    """Of a frame's estimates. A ratio has no unit, and the label of a probability names its own."""
    display = Display(frame)
    in_time = not display.no_effect if display.in_time is None else display.in_time
    return with_unit(label, time_unit if in_time else None)
