"""Stopping bounds against the information, with the path that a trial has taken."""

import numpy as np
import pandas as pd

from pseudoreg.output.canvas import (
    GREY,
    Figure,
    LegendEntry,
    Panels,
    add_legend,
    colour,
    line_style,
    name_axes,
    panels,
    point_style,
)

_EDGE = 0.0001
_TICKS = (_EDGE, 0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999, 1 - _EDGE)


def draw_bounds(bounds: pd.DataFrame, path: pd.DataFrame | None, given: Panels, axis: str) -> Figure:
    """`bounds` has ``fraction``, ``efficacy_bound`` and ``futility_bound``; `path` has ``fraction`` and ``z``."""
    figure, (ax,) = panels(given, size=(6.4, 3.8))
    entries: list[LegendEntry] = []
    labels = {"efficacy_bound": "Efficacy bound", "futility_bound": "Futility bound"}
    for position, (column, label) in enumerate(labels.items()):
        if (finite := np.isfinite(bounds[column])).any():
            (line,) = ax.plot(bounds["fraction"][finite], bounds[column][finite], **point_style(position))
            line.set(**line_style(position))
            entries.append((line, label))
    if path is not None:
        (line,) = ax.plot(path["fraction"], path["z"], "D-", color="black", markersize=6, linewidth=1)
        entries.append((line, "This trial"))
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set_xlim(0, 1.04 * max(1, bounds["fraction"].max()))
    name_axes(ax, axis, "z (benefit is positive)")
    add_legend(ax, entries)
    return figure


def draw_probabilities(needed: pd.DataFrame, reached: pd.DataFrame, given: Panels) -> Figure:
    """A column for each criterion, and a row for each look. The scale is the logit, where 0.99 and 0.999 differ."""
    figure, (ax,) = panels(given, size=(6.4, 3.8))
    entries: list[LegendEntry] = []
    for position, name in enumerate(needed.columns):
        (line,) = ax.plot(reached.index, reached[name].clip(_EDGE, 1 - _EDGE), **point_style(position))
        entries.append((line, name))
        ax.hlines(needed[name], needed.index - 0.2, needed.index + 0.2, color=colour(position), linestyle="--")
    entries.append((ax.plot([], [], "--", color=GREY)[0], "Needed at that look"))
    ax.set_yscale("logit")
    ax.set_yticks(_TICKS, [f"{tick:g}" for tick in _TICKS])
    ax.minorticks_off()
    ax.set(ylim=(_EDGE / 2, 1 - _EDGE / 2), xlim=(0.5, len(needed) + 0.5), xticks=needed.index)
    name_axes(ax, "Look", "Posterior probability")
    add_legend(ax, entries, ncols=2)
    return figure
