"""A chance of success against the sample size, the true effect or the weight that is borrowed."""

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
