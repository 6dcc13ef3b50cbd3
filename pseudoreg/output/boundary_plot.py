"""Stopping bounds against the information, with the path that a trial has taken."""

import pandas as pd

from pseudoreg.output.canvas import (
    GREY,
    Figure,
    LegendEntry,
    Panels,
    add_legend,
    line_style,
    name_axes,
    panels,
    point_style,
)


def draw_bounds(bounds: pd.DataFrame, path: pd.DataFrame | None, given: Panels) -> Figure:
    """`bounds` has ``fraction``, ``efficacy_bound`` and ``futility_bound``; `path` has ``fraction`` and ``z``."""
    figure, (ax,) = panels(given, size=(6.4, 3.8))
    entries: list[LegendEntry] = []
    labels = {"efficacy_bound": "Efficacy bound", "futility_bound": "Futility bound"}
    for position, (column, label) in enumerate(labels.items()):
        if bounds[column].notna().any():
            (line,) = ax.plot(bounds["fraction"], bounds[column], **point_style(position))
            line.set(**line_style(position))
            entries.append((line, label))
    if path is not None:
        (line,) = ax.plot(path["fraction"], path["z"], "D-", color="black", markersize=6, linewidth=1)
        entries.append((line, "This trial"))
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set_xlim(0, 1.04 * max(1, bounds["fraction"].max()))
    name_axes(ax, "Fraction of the planned information", "z (benefit is positive)")
    add_legend(ax, entries)
    return figure
