"""Step curves with their restricted areas shaded, above a table of the numbers at risk."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pseudoreg.output.canvas import GREY, Panels, add_legend, colour, line_style, literal, name_axes, panels
from pseudoreg.support.types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CENSORING_MARKS = 1000


@dataclass(frozen=True)
class StepCurve:
    label: str
    note: str
    times: Array  # from 0
    heights: Array
    censored: Array  # a mask over the times
    at_risk: Callable[[Array], Array]


def draw_survival(
    curves: Sequence[StepCurve], tau: float, x_label: str, y_label: str, title: str, given: Panels
) -> Figure:
    figure, (ax,) = panels(given, size=(6.6, 4.2 + 0.2 * len(curves)))
    entries = []
    for position, curve in enumerate(curves):
        (line,) = ax.step(curve.times, curve.heights, where="post", **line_style(position))
        entries.append((line, f"{curve.label}: {curve.note}"))
        before = curve.times < tau
        times, heights = (
            np.r_[curve.times[before], tau],
            np.r_[curve.heights[before], curve.heights[before][-1]],
        )
        ax.fill_between(times, heights, step="post", color=colour(position), alpha=0.3 / len(curves), linewidth=0)
        if curve.censored.sum() <= _MOST_CENSORING_MARKS:
            marks = curve.times[curve.censored], curve.heights[curve.censored]
            ax.plot(*marks, "|", color=colour(position), markersize=4, markeredgewidth=0.5)
    end = max(tau, *(curve.times[-1] for curve in curves))
    falling = curves[0].heights[0] == 1
    top = 1.02 if falling else min(1.02, 1.45 * max(curve.heights[-1] for curve in curves))
    ax.set(xlim=(0, end * 1.02), ylim=(0, top))
    ax.axvline(tau, color=GREY, linewidth=0.9, linestyle=":")
    ax.annotate(f"τ = {tau:.6g}", (tau, 1), (0, 3), ax.get_xaxis_transform(), "offset points", ha="center", fontsize=9)
    name_axes(ax, x_label, y_label)
    add_legend(ax, entries, title=title, title_fontsize=9, alignment="left", loc="best" if falling else "upper left")

    ticks = np.array([tick for tick in ax.get_xticks() if 0 <= tick <= end * 1.02])
    ax.set_xticks(ticks)

    def write(text: str, x: float, row: int, shift: float = 0, **style: str) -> None:
        offset = shift, -44 - 13 * row
        place = ax.get_xaxis_transform()
        note = ax.annotate(text, (x, 0), offset, place, "offset points", fontsize=9, annotation_clip=False)
        note.set(**style)
        literal([note])

    write("At risk", 0, 0, -20, ha="right", fontweight="bold")
    for position, curve in enumerate(curves):
        write(curve.label, 0, position + 1, -20, ha="right", color=colour(position))
        for tick, count in zip(ticks, curve.at_risk(ticks), strict=True):
            write(str(count), tick, position + 1, ha="center")
    return figure
