"""Estimates along an axis: τ, or a covariate."""

from collections.abc import Iterator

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
from pseudoreg.output.cells import label_text
from pseudoreg.output.display import Display
from pseudoreg.support.types import Array, Level

_MOST_POINTS = 5000


def draw_effect_curve(frame: pd.DataFrame, x_label: str, y_label: str, given: Panels) -> Figure:
    """A panel for each comparison and subgroup."""
    parts = list(series(frame, list(range(frame.index.nlevels))))
    figure, axes = panels(given, len(parts), (6.4, 4.0) if len(parts) == 1 else (4.2, 3.4), columns=2)
    for ax, (label, rows) in zip(axes, parts, strict=True):
        rows = rows.sort_values("tau")
        band = ax.fill_between(
            rows["tau"], rows["band_lower"], rows["band_upper"], color=colour(0), alpha=0.14, linewidth=0
        )
        interval = ax.fill_between(rows["tau"], rows["lower"], rows["upper"], color=colour(0), alpha=0.3, linewidth=0)
        (line,) = ax.plot(rows["tau"], rows["estimate"], **line_style(0))
        _mark_no_effect(ax, frame)
        name_axes(ax, x_label, y_label, label)
        if ax is axes[0]:
            add_legend(ax, [(line, "Estimate"), (interval, "Pointwise interval"), (band, "Simultaneous band")])
        else:
            ax.sharey(axes[0])
    axes[0].autoscale(axis="y")
    return figure


def draw_sensitivity(frame: pd.DataFrame, y_label: str, given: Panels) -> Figure:
    """Each choice of τ has its own place on the axis, since rules often land close together."""
    figure, (ax,) = panels(given, size=(7.2, 4.2))
    choices = frame.sort_values("tau", kind="stable").groupby(level=0, sort=False)[["tau", "at_risk"]].first()
    parts, entries = list(series(frame, list(range(1, frame.index.nlevels)), with_names=False)), []
    for position, (label, rows) in enumerate(parts):
        places = choices.index.get_indexer(rows.index.get_level_values(0)) + 0.6 * ((position + 0.5) / len(parts) - 0.5)
        ax.vlines(places, rows["lower"], rows["upper"], color=colour(position), linewidth=1.6)
        entries.append((ax.plot(places, rows["estimate"], linestyle="", **point_style(position))[0], label))
    ticks = [
        "\n".join(dict.fromkeys([f"τ = {tau:.6g}", rule, f"{at_risk} at risk"]))
        for rule, tau, at_risk in choices.itertuples()
    ]
    ax.set_xticks(range(len(ticks)), ticks, fontsize=8.5)
    literal(ax.get_xticklabels())
    ax.set_xlim(-0.5, len(ticks) - 0.5)
    _mark_no_effect(ax, frame)
    name_axes(ax, y=y_label)
    add_legend(ax, entries, ncols=2 if frame.index.nlevels > 2 else 3)
    return figure


def draw_residuals(
    values: Array, levels: list[Level] | None, residuals: Array, x_label: str, y_label: str, given: Panels
) -> Figure:
    """Residuals with their means by level, or by tenths of the covariate, which should all be near 0."""
    figure, (ax,) = panels(given)
    rng = np.random.default_rng(0)
    shown = rng.permutation(len(values))[:_MOST_POINTS]
    jitter = rng.uniform(-0.2, 0.2, len(shown)) if levels else 0
    dots = ax.scatter(values[shown] + jitter, residuals[shown], s=9, color=GREY, alpha=0.35, linewidths=0)
    bins = values
    if not levels:
        count = min(10, 2 + len(values) // 15)
        bins = np.digitize(values, np.quantile(values, np.linspace(0, 1, count + 1)[1:-1]))
    groups = pd.DataFrame({"x": values, "y": residuals}).groupby(bins)
    style = point_style(1)
    means = ax.errorbar(
        groups["x"].median(),
        groups["y"].mean(),
        1.96 * groups["y"].sem(),
        linestyle="" if levels else "-",
        linewidth=1.4,
        **style,
    )
    if levels:
        ax.set_xticks(range(len(levels)), [label_text(level) for level in levels])
        literal(ax.get_xticklabels())
    ax.axhline(0, color="black", linewidth=0.8)
    name_axes(ax, x_label, y_label)
    patients = "Patients" if len(shown) == len(values) else f"{len(shown):,} random patients"
    add_legend(ax, [(dots, patients), (means, "Local mean ± 1.96 SE")], ncols=2)
    return figure


def series(frame: pd.DataFrame, levels: list[int], with_names: bool = True) -> Iterator[tuple[str, pd.DataFrame]]:
    for key, rows in frame.groupby(level=levels if len(levels) > 1 else levels[0], sort=False):
        named = zip((frame.index.names[level] for level in levels), key if len(levels) > 1 else [key], strict=True)
        texts = [f"{name}: {label_text(value)}" if with_names else label_text(value) for name, value in named]
        yield ", ".join(texts), rows


def _mark_no_effect(ax: Axes, frame: pd.DataFrame) -> None:
    if (no_effect := Display(frame).no_effect) is not None:
        ax.axhline(no_effect, color=GREY, linewidth=0.9, linestyle="--")
