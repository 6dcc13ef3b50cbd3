"""Standardised mean differences before and after weighting, a row for each covariate or level."""

import pandas as pd

from pseudoreg.output.canvas import (
    GREY,
    Figure,
    LegendEntry,
    Panels,
    add_legend,
    name_axes,
    name_rows,
    panels,
    point_style,
)

_USUAL_LIMIT = 0.1


def draw_balance(frame: pd.DataFrame, x_label: str, is_signed: bool, given: Panels) -> Figure:
    """`frame` has the columns ``smd`` and ``smd_weighted``."""
    figure, (ax,) = panels(given, size=(6.4, 1.5 + 0.26 * len(frame)))
    heights = range(len(frame))
    ax.hlines(heights, frame["smd"], frame["smd_weighted"], color="#D0D0D0", linewidth=1)
    (before,) = ax.plot(frame["smd"], heights, linestyle="", markerfacecolor="white", **point_style(1))
    (after,) = ax.plot(frame["smd_weighted"], heights, linestyle="", **point_style(0))
    ax.axvline(0, color=GREY, linewidth=0.9)
    for limit in (-_USUAL_LIMIT, _USUAL_LIMIT) if is_signed else (_USUAL_LIMIT,):
        line = ax.axvline(limit, color=GREY, linewidth=0.9, linestyle=":")
    name_rows(ax, frame.index, 40)
    name_axes(ax, x_label)
    entries: list[LegendEntry] = [
        (before, "Before weighting"),
        (after, "After"),
        (line, f"Usual limit, {_USUAL_LIMIT}"),
    ]
    add_legend(ax, entries, ncols=3)
    return figure
