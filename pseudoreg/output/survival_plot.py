"""Step curves with their restricted areas shaded, above a table of the numbers at risk."""

import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pseudoreg.output.canvas import (
    GREY,
    Axes,
    Figure,
    Panels,
    add_legend,
    colour,
    line_style,
    literal,
    name_axes,
    panels,
    point_style,
)
from pseudoreg.output.cells import fixed
from pseudoreg.support.types import Array

_MOST_CENSORING_MARKS = 1000
_MOST_SHADED = 2  # curves; the areas of more would hide each other
_MOST_STEPS = 2000  # in a shaded outline; more cannot be seen


@dataclass(frozen=True)
class StepCurve:
    label: str
    note: str
    times: Array  # from 0
    heights: Array
    censored: Array  # a mask over the times
    at_risk: Callable[[Array], Array]
    band: Array | None = None  # (times, 2)

    def at(self, moments: Array) -> Array:
        return self.heights[np.searchsorted(self.times, moments, side="right") - 1]


def draw_survival(
    curves: Sequence[StepCurve],
    start: float | None,
    tau: float,
    x_label: str,
    y_label: str,
    title: str,
    given: Panels,
    *,
    between: bool = False,
    risk_times: Array | None = None,
) -> Figure:
    """The areas from `start` to τ are shaded: under each curve, or `between` it and the first.

    Without a start, each curve's height at τ is marked.
    """
    labels = [textwrap.wrap(curve.label, 24) or [""] for curve in curves]  # beside the numbers at risk
    figure, (ax,) = panels(given, size=(6.6, 4.0 + 0.2 * sum(map(len, labels))))
    legend_width = 72 - max(len(line) for lines in labels for line in lines)  # the longer those, the narrower the axes
    entries = []
    for position, curve in enumerate(curves):
        (line,) = ax.step(curve.times, curve.heights, where="post", **line_style(position))
        entries.append((line, textwrap.fill(f"{curve.label}: {curve.note}", legend_width)))
        if start is None:
            ax.plot(tau, curve.heights[curve.times <= tau][-1], **point_style(position))
        elif len(curves) <= _MOST_SHADED and (not between or position):
            _shade(ax, curve, curves[0] if between else None, start, tau, colour(position), 0.3 / len(curves))
        if curve.band is not None:
            shown = slice(None, None, 1 + len(curve.times) // _MOST_STEPS)
            band = ax.fill_between(
                curve.times[shown], curve.band[shown, 0], curve.band[shown, 1], step="post", linewidth=0
            )
            band.set(color=colour(position), alpha=0.13)
        if curve.censored.sum() <= _MOST_CENSORING_MARKS:
            marks = curve.times[curve.censored], curve.heights[curve.censored]
            ax.plot(*marks, "|", color=colour(position), markersize=4, markeredgewidth=0.5)
    end = max(tau, *(curve.times[-1] for curve in curves), 0 if risk_times is None else risk_times[-1])
    falling = curves[0].heights[0] == 1
    top = 1.02 if falling else min(1.02, 1.25 * max(curve.heights[-1] for curve in curves))
    ax.set(xlim=(0, end * 1.02), ylim=(0, top))
    _mark_tau(ax, tau)
    name_axes(ax, x_label, y_label)
    add_legend(ax, entries, title=title, gap=1.8)  # clear of the mark of τ

    ticks = np.array([tick for tick in ax.get_xticks() if 0 <= tick <= end * 1.02])
    ticks = ticks if risk_times is None else risk_times
    ax.set_xticks(ticks)

    def write(text: str, x: float, row: int, shift: float = 0, **style: str) -> None:
        offset = shift, -44 - 13 * row
        place = ax.get_xaxis_transform()
        note = ax.annotate(text, (x, 0), offset, place, "offset points", fontsize=9, annotation_clip=False)
        note.set(**style)
        literal([note])

    write("At risk", 0, 0, -20, ha="right", fontweight="bold")
    row = 0
    for position, (curve, lines) in enumerate(zip(curves, labels, strict=True)):
        for tick, count in zip(ticks, curve.at_risk(ticks), strict=True):
            write(str(count), tick, row + 1, ha="center")
        for part in lines:
            row += 1
            write(part, 0, row, -20, ha="right", color=colour(position))
    return figure


def draw_adjusted_curves(
    curves: Mapping[str, pd.DataFrame],
    origin: float,
    tau: float,
    has_every_step: bool,
    x_label: str,
    y_label: str,
    title: str,
    given: Panels,
) -> Figure:
    """Each frame has the times as its index. Between the times of a grid, a straight line keeps the area."""
    figure, (ax,) = panels(given, size=(6.6, 4.2))
    entries = []
    for position, (label, rows) in enumerate(curves.items()):
        times = np.r_[0, rows.index]
        heights, lower, upper = (np.r_[origin, rows[name]] for name in ("estimate", "lower", "upper"))
        (line,) = ax.plot(
            times, heights, drawstyle="steps-post" if has_every_step else "default", **line_style(position)
        )
        band = ax.fill_between(times, lower, upper, step="post" if has_every_step else None, linewidth=0)
        band.set(color=colour(position), alpha=0.13)
        entries.append((line, label))
    every = pd.concat(curves.values())
    top = max(1.02, every["estimate"].max()) if origin else 1.1 * max(every[["estimate", "upper"]].max().max(), 0.01)
    ax.set(xlim=(0, 1.02 * max(tau, every.index.max())), ylim=(min(0, every["estimate"].min()), top))
    _mark_tau(ax, tau)
    name_axes(ax, x_label, y_label)
    add_legend(ax, entries, title=title, gap=1.8)
    return figure


def _mark_tau(ax: Axes, tau: float) -> None:
    ax.axvline(tau, color=GREY, linewidth=0.9, linestyle=":")
    ax.annotate(f"τ = {tau:.6g}", (tau, 1), (0, 3), ax.get_xaxis_transform(), "offset points", ha="center", fontsize=9)


def _shade(
    ax: Axes, curve: StepCurve, floor: StepCurve | None, start: float, tau: float, shade: str, alpha: float
) -> None:
    steps = curve.times if floor is None else np.union1d(curve.times, floor.times)
    steps = steps[(steps > start) & (steps < tau)]
    times = np.r_[start, steps[:: 1 + len(steps) // _MOST_STEPS], tau]
    lasting = np.r_[times[:-1], times[-2]]  # a step at τ adds no area
    area = ax.fill_between(
        times, curve.at(lasting), 0 if floor is None else floor.at(lasting), step="post", linewidth=0
    )
    if floor is None:
        area.set(color=shade, alpha=alpha)
    else:  # hatched, to tell it from the bands
        area.set(facecolor="none", edgecolor=shade, hatch="|||", alpha=0.55)


@dataclass(frozen=True)
class Stack:
    title: str
    times: Array  # from 0
    incidences: Mapping[str, Array]  # by cause


def draw_stacked_incidence(
    stacks: Sequence[Stack], tau: float, x_label: str, given: Panels, digits: int | None = None
) -> Figure:
    """Solid up to τ, where each band's area is the time lost, and pale after it."""
    figure, axes = panels(given, len(stacks), (3.9, 3.9), columns=2)
    end = max(tau, *(stack.times[-1] for stack in stacks))
    for ax, stack in zip(axes, stacks, strict=True):
        times = np.union1d(stack.times, [min(tau, stack.times[-1])])
        floor, entries = np.zeros(len(times)), []
        for position, (cause, incidence) in enumerate(stack.incidences.items()):
            heights = 100 * incidence[np.searchsorted(stack.times, times, side="right") - 1]
            for part, alpha in ((times >= tau, 0.25), (times <= tau, 0.75)):
                band = ax.fill_between(times[part], floor[part], (floor + heights)[part], step="post", linewidth=0)
                band.set(color=colour(position), alpha=alpha)
            lost = heights[times <= tau] @ np.diff(np.r_[times[times <= tau], tau]) / 100
            amount = f"{lost:.4g}" if digits is None else f"{lost:.{digits}f}"
            entries.append((band, f"{cause}: {fixed(heights[times <= tau][-1], 1)}% by τ, time lost {amount}"))
            floor = floor + heights
        ax.set(xlim=(0, end), ylim=(0, 100))
        ax.axvline(tau, color=GREY, linewidth=0.9, linestyle=":")
        name_axes(ax, f"{x_label} (τ = {tau:.6g})", "Cumulative incidence, %", stack.title)
        add_legend(ax, entries[::-1], ncols=1)
    return figure
