"""A chance of success against the sample size, the true effect or the weight that is borrowed."""

from collections.abc import Mapping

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
    origin_of,
    panels,
    point_style,
)
from pseudoreg.output.line_plots import series
from pseudoreg.support.types import Array

_EXPECTED = {
    "expected_n": "Expected sample size",
    "expected_duration": "Expected duration",
    "expected_fraction": "Expected fraction of the information",
}
_MOST_PANELS = 2


def draw_power(frame: pd.DataFrame, target: float, given: Panels) -> Figure:
    figure, (ax,) = panels(given)
    entries: list[LegendEntry] = []
    for position, (label, rows) in enumerate(series(frame, [0], with_names=False)):
        sizes = rows.index.get_level_values("n").to_numpy()
        sizes = sizes + 0.008 * position * np.ptp(sizes)  # or one method would hide another
        for column, name in (("power", "power"), ("type_i_error", "type I error")):
            if rows[column].notna().any():
                intervals = ax.errorbar(sizes, rows[column], 1.96 * rows[f"{column}_mcse"], **point_style(position))
                intervals.lines[0].set(linestyle=line_style(position)["linestyle"])
                if column == "type_i_error":
                    intervals.lines[0].set(markerfacecolor="white", linewidth=0.8)
                entries.append((intervals, f"{label}: {name}"))
    entries.append((ax.axhline(target, color=GREY, linewidth=0.9, linestyle=":"), f"Target, {target:g}"))
    ax.set_ylim(0, 1.02)
    name_axes(ax, "Sample size", "Probability of success")
    add_legend(ax, entries, ncols=3)
    return figure


def draw_drift(frame: pd.DataFrame, earlier: float | None, x_label: str, given: Panels) -> Figure:
    figure, (ax,) = panels(given)
    entries: list[LegendEntry] = []
    for position, ((method, n), rows) in enumerate(frame.groupby(level=[0, 1], sort=False)):
        effects, errors = rows.index.get_level_values("effect"), 1.96 * rows["success_mcse"]
        intervals = ax.errorbar(effects, rows["success"], errors, **point_style(position))
        intervals.lines[0].set(linestyle=line_style(position)["linestyle"])
        entries.append((intervals, f"{method}, n = {n}"))
    if earlier is not None:
        entries.append((ax.axvline(earlier, color=GREY, linewidth=0.9, linestyle=":"), "The prior's centre"))
    ax.set_ylim(0, 1.02)
    name_axes(ax, x_label, "Probability of success")
    add_legend(ax, entries, ncols=3)
    return figure


def draw_characteristics(frame: pd.DataFrame, axis_names: Mapping[str, str], given: Panels) -> Figure:
    """Against whichever of the effect and the control mean has more values, with a line for each of the other."""
    levels = sorted(frame.index.names, key=lambda name: len(frame.index.unique(name)))[::-1]
    if levels[0] == "control_mean" and len(frame.index.unique("effect")) <= _MOST_PANELS:
        return _draw_by_drift(frame, axis_names, given)
    has_looks, has_futility = "success_2" in frame, frame["futility"].any()
    size = "expected_n" if "expected_n" in frame else "expected_fraction"
    if size == "expected_n" and frame[size].min() > 0.999 * frame[size].max():  # all have entered by the first look
        size = "expected_duration"
    figure, axes = panels(given, 1 + has_looks, (4.0, 3.6) if has_looks else (6.4, 4.0), columns=2)
    entries: list[LegendEntry] = []
    lines = frame.groupby(level=levels[1], sort=False) if levels[1:] else [(None, frame)]
    for position, (value, rows) in enumerate(lines):
        rows = rows.sort_index(level=levels[0])
        along, style = rows.index.get_level_values(levels[0]), point_style(position) | {"markersize": 3.5}
        (line,) = axes[0].plot(along, rows["success"], **style)
        entries.append((line, "Success" if value is None else f"{value:.4g}"))
        if has_futility:
            axes[0].plot(along, rows["futility"], "--", color=colour(position), linewidth=1)
        if has_looks:
            axes[1].plot(along, rows[size], **style)
    if has_futility:
        entries.append(
            (axes[0].plot([], [], "--", color=GREY if levels[1:] else colour(0), linewidth=1)[0], "Futility")
        )
    axes[0].set_ylim(0, 1.02)
    name_axes(axes[0], axis_names[levels[0]], "Probability" if has_futility else "Probability of success")
    add_legend(axes[0], entries, ncols=4, title=f"Success, by {_lower(axis_names[levels[1]])}" if levels[1:] else "")
    if has_looks:
        axes[1].set_ylim(0, 1.05 * frame[size].max())
        name_axes(axes[1], axis_names[levels[0]], _EXPECTED[size])
    return figure


def _draw_by_drift(frame: pd.DataFrame, axis_names: Mapping[str, str], given: Panels) -> Figure:
    """A panel for each effect, since a type I error is lost on the scale of a power."""
    by_effect = frame["success"].unstack("effect")
    figure, axes = panels(given, by_effect.shape[1], (4.0, 3.2), columns=_MOST_PANELS)
    for ax, (effect, chances) in zip(axes, by_effect.items(), strict=True):
        ax.plot(chances.index, chances, **point_style(0))
        ax.set_ylim(0, 1.02 if chances.max() > 0.5 else 1.1 * max(chances.max(), 0.025))
        name_axes(ax, axis_names["control_mean"], "Probability of success", f"{axis_names['effect']}: {effect:.3g}")
    return figure


def _lower(name: str) -> str:
    return name[0].lower() + name[1:]


def draw_tipping_point(
    weights: Array,
    chances: Array,
    errors: Array,
    target: float,
    tipping_point: float | None,
    y_label: str,
    given: Panels,
) -> Figure:
    figure, (ax,) = panels(given)
    band = ax.fill_between(weights, chances - 1.96 * errors, np.minimum(chances + 1.96 * errors, 1), linewidth=0)
    band.set(color=colour(0), alpha=0.2)
    entries: list[LegendEntry] = [
        (ax.plot(weights, chances, **line_style(0))[0], "Posterior probability"),
        (band, "95% Monte Carlo band"),
        (ax.axhline(target, color=GREY, linewidth=0.9, linestyle="--"), f"Target, {target:g}"),
    ]
    if tipping_point is not None:
        entries.append(
            (ax.axvline(tipping_point, color=colour(1), linestyle=":"), f"Tipping point, {tipping_point:.2f}")
        )
    ax.set_xlim(0, 1)
    name_axes(ax, "Prior weight of what is borrowed", y_label)
    origin_of(figure).title = "Posterior probability of the conclusion, by the weight borrowed"
    add_legend(ax, entries)
    return figure
