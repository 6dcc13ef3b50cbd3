"""The effect against the hazard ratio after dropout: a curve for one arm's ratio, and a map for two."""

from typing import Required, TypedDict

import numpy as np
import pandas as pd

from pseudoreg.output.canvas import GREY, Axes, LegendEntry, add_legend, colour, line_style, name_axes
from pseudoreg.support.types import Array

_TICKS = np.array([0.01, 0.03, 0.1, 0.2, 0.5, 1, 1.5, 2, 3, 5, 10, 20, 50, 100, 1000])


def draw_curve(
    ax: Axes, rows: pd.DataFrame, margin: float, tipping_point: float | None, labels: tuple[str, str, str]
) -> None:
    """`rows` is indexed by the ratio. `labels` are those of the two axes and the title."""
    if len(rows) == 1:  # one ratio makes no curve
        ax.plot(rows.index, rows["estimate"], "o", color=colour(0))
        ax.vlines(rows.index, rows["lower"], rows["upper"], color=colour(0), alpha=0.2, linewidth=8)
    band = ax.fill_between(rows.index, rows["lower"], rows["upper"], color=colour(0), alpha=0.2, linewidth=0)
    entries: list[LegendEntry] = [
        (ax.plot(rows.index, rows["estimate"], **line_style(0))[0], "Estimate"),
        (band, "Interval"),
    ]
    entries.append((ax.axhline(margin, color=GREY, linewidth=0.9, linestyle="--"), "Margin" if margin else "No effect"))
    if tipping_point is not None:
        entries.append(
            (ax.axvline(tipping_point, color=colour(1), linestyle=":"), f"Tipping point, {tipping_point:.3g}")
        )
    ax.set_xscale(**_scale(rows.index.to_numpy()))
    ax.set_xticks(*_ticks(rows.index.to_numpy()))
    if rows.index[0] == 0 and len(rows) > 1:
        ax.set_xlim(left=-0.15 * rows.index[1])
    ax.minorticks_off()
    name_axes(ax, *labels)
    add_legend(ax, entries, ncols=4)


def draw_map(ax: Axes, estimates: pd.DataFrame, slack: pd.DataFrame, labels: tuple[str, str, str]) -> None:
    """Both frames have one arm's ratios down and the other's across. The verdict holds where `slack` is positive."""
    across, down, reach = slack.columns.to_numpy(), slack.index.to_numpy(), np.abs(slack.to_numpy()).max() + 1
    ax.contourf(across, down, slack, [-reach, 0, reach], colors=[colour(1), colour(0)], alpha=0.2)
    lines = ax.contour(across, down, estimates, 6, colors=GREY, linewidths=0.6, linestyles="solid")
    entries: list[LegendEntry] = [
        (ax.fill_between([], [], color=colour(0), alpha=0.2, linewidth=0), "Holds"),
        (ax.fill_between([], [], color=colour(1), alpha=0.2, linewidth=0), "Does not hold"),
        (ax.plot([], [], color=GREY, linewidth=0.6)[0], "Estimate"),
    ]
    if slack.min(axis=None) < 0 < slack.max(axis=None):
        ax.contour(across, down, slack, [0], colors="black", linewidths=1.8)
        entries.append((ax.plot([], [], color="black", linewidth=1.8)[0], "Tipping points"))
    ax.set_xscale(**_scale(across))
    ax.set_yscale(**_scale(down))
    ax.set_xticks(*_ticks(across))
    ax.set_yticks(*_ticks(down))
    ax.set(xlim=across[[0, -1]], ylim=down[[0, -1]])
    ax.minorticks_off()
    ax.clabel(lines, fontsize=8, fmt=lambda value: f"{value:g}".replace("-", "−"))
    name_axes(ax, *labels)
    add_legend(ax, entries, ncols=4)


class _Scale(TypedDict, total=False):
    value: Required[str]
    linthresh: float
    linscale: float


def _scale(ratios: Array) -> _Scale:
    """Logarithmic; but linear up to the least other ratio, if one is 0."""
    if ratios.min() > 0:
        return {"value": "log"}
    return {"value": "symlog", "linthresh": ratios[ratios > 0].min(initial=1), "linscale": 0.25}


def _ticks(ratios: Array) -> tuple[Array, list[str]]:
    positive = ratios[ratios > 0]
    ticks = _TICKS[(positive.min(initial=np.inf) <= _TICKS) & (ratios.max() >= _TICKS)]
    if len(ticks) <= 2 and len(positive):
        ticks = np.unique(np.geomspace(positive.min(), positive.max(), 5).round(2))
    ticks = np.r_[np.unique(ratios[ratios == 0]), ticks[:: 1 + len(ticks) // 9]]
    return ticks, [f"{tick:g}" for tick in ticks]
