"""Estimates along an axis: τ, or a covariate."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pseudoreg.output.canvas import (
    GREY,
    Axes,
    Figure,
    LegendEntry,
    Panels,
    add_legend,
    colour,
    line_style,
    literal,
    name_axes,
    name_rows,
    panels,
    point_style,
)
from pseudoreg.output.cells import label_text
from pseudoreg.output.display import Display
from pseudoreg.support.types import Array

_MOST_POINTS = 5000
_HISTOGRAM, _LEAST_VISIBLE = 0.13, 0.04  # shares of a plot's height


def draw_effect_curve(frame: pd.DataFrame, x_label: str, y_label: str, given: Panels) -> Figure:
    """A panel for each comparison and subgroup."""
    parts = [(label, rows.set_index("tau")) for label, rows in series(frame, list(range(frame.index.nlevels)))]
    return _draw_curves(parts, frame, x_label, y_label, given)[0]


def draw_along_a_column(
    frame: pd.DataFrame,
    histogram: tuple[Array, Array],
    reference: float | None,
    x_label: str,
    y_label: str,
    given: Panels,
) -> Figure:
    """The last level of the index is the axis. The patients' histogram stands along its foot."""
    parts = [("", frame)]
    if frame.index.nlevels > 1:
        parts = [(label, rows.droplevel(0)) for label, rows in series(frame, [0])]
    figure, axes = _draw_curves(parts, frame, x_label, y_label, given, has_histogram=True)
    (counts, edges), (low, high) = histogram, axes[0].get_ylim()
    for ax in axes:
        heights = _HISTOGRAM * counts / max(counts.max(), 1)
        ax.stairs(heights, edges, fill=True, color=GREY, alpha=0.35, transform=ax.get_xaxis_transform())
        ax.set_ylim(low - 1.2 * _HISTOGRAM * (high - low), high)
        if reference is not None:
            ax.plot(reference, Display(frame).no_effect or 0, "o", color=colour(0), markerfacecolor="white")
    return figure


def _draw_curves(
    parts: Sequence[tuple[str, pd.DataFrame]],
    frame: pd.DataFrame,
    x_label: str,
    y_label: str,
    given: Panels,
    has_histogram: bool = False,
) -> tuple[Figure, list[Axes]]:
    figure, axes = panels(given, len(parts), (6.4, 4.0) if len(parts) == 1 else (4.2, 3.4), columns=2)
    for ax, (label, rows) in zip(axes, parts, strict=True):
        rows = rows.sort_index()
        band = ax.fill_between(rows.index, rows["band_lower"], rows["band_upper"], color=colour(0), alpha=0.14, lw=0)
        interval = ax.fill_between(rows.index, rows["lower"], rows["upper"], color=colour(0), alpha=0.3, lw=0)
        (line,) = ax.plot(rows.index, rows["estimate"], **line_style(0))
        _mark_no_effect(ax, frame)
        name_axes(ax, x_label, y_label, label)
        if ax is not axes[0]:
            ax.sharey(axes[0])
            continue
        entries: list[LegendEntry] = [(line, "Estimate"), (interval, "Pointwise interval"), (band, "Simultaneous band")]
        if has_histogram:
            entries.append((ax.fill_between([], [], color=GREY, alpha=0.35, lw=0), "Patients"))
        add_legend(ax, entries, ncols=2 if has_histogram else 3)
    axes[0].autoscale(axis="y")
    return figure, axes


def draw_influence(distances: Array, names: Sequence[str], moves: Sequence[str], mean: float, given: Panels) -> Figure:
    figure, (ax,) = panels(given, size=(6.4, 1.2 + 0.28 * len(names)))
    ax.hlines(range(len(names)), 0, distances, color=colour(0), linewidth=1.2)
    (dots,) = ax.plot(distances, range(len(names)), linestyle="", **point_style(0))
    for row, (distance, move) in enumerate(zip(distances, moves, strict=True)):
        text = move.replace(" -", " −")
        literal([ax.annotate(text, (distance, row), (7, 0), textcoords="offset points", va="center", fontsize=8)])
    name_rows(ax, names, 28)
    ax.set_xlim(0, 1.6 * distances.max() or 1)
    name_axes(ax, "Cook's distance")
    usual = ax.axvline(mean, color=GREY, linewidth=0.9, linestyle="--")
    add_legend(ax, [(dots, "With the coefficient that it moves most"), (usual, "Mean of all")], ncols=2)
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
    values: Array,
    levels: Sequence[str] | None,
    residuals: Array,
    weights: Array | None,
    x_label: str,
    y_label: str,
    given: Panels,
) -> Figure:
    """Residuals with their means by level, or by quantiles of the covariate, which should all be near 0.

    Where those means would be lost in the residuals' range, the axis is theirs, and the patients are a rug.
    """
    figure, (ax,) = panels(given)
    rng, bins = np.random.default_rng(0), values
    if not levels:
        count = min(10, 2 + len(values) // 15) if len(values) < _MOST_POINTS else 20
        bins = np.digitize(values, np.quantile(values, np.linspace(0, 1, count + 1)[1:-1]))
    bins, weights = np.unique(bins, return_inverse=True)[1], np.ones(len(values)) if weights is None else weights
    shares, sizes = weights / np.bincount(bins, weights)[bins], np.bincount(bins)
    means = np.bincount(bins, shares * residuals)
    variances = np.bincount(bins, np.square(shares * (residuals - means[bins]))) * sizes / np.maximum(sizes - 1, 1)
    reach, places = 1.96 * np.sqrt(variances), pd.Series(values).groupby(bins).median()
    shown = rng.permutation(len(values))[:_MOST_POINTS]
    along = values[shown] + (rng.uniform(-0.2, 0.2, len(shown)) if levels else 0)
    patients = "Patients" if len(shown) == len(values) else f"{len(shown):,} random patients"
    if np.median(reach) > _LEAST_VISIBLE * np.ptp(residuals):
        dots = ax.scatter(along, residuals[shown], s=9, color=GREY, alpha=0.35, linewidths=0)
    else:
        foot = np.full(len(shown), 0.02)
        dots = ax.scatter(along, foot, marker="|", color=GREY, alpha=0.2, transform=ax.get_xaxis_transform())
        ax.set_ylim(np.array([-1.3, 1.1]) * max(np.max(np.abs(means) + reach), 1e-12))
    local = ax.errorbar(places, means, reach, linestyle="" if levels else "-", linewidth=1.4, **point_style(1))
    if levels:
        ax.set_xticks(range(len(levels)), levels)
        literal(ax.get_xticklabels())
    ax.axhline(0, color="black", linewidth=0.8)
    name_axes(ax, x_label, y_label)
    add_legend(ax, [(dots, patients), (local, "Local mean ± 1.96 SE")], ncols=2)
    return figure


def series(frame: pd.DataFrame, levels: list[int], with_names: bool = True) -> Iterator[tuple[str, pd.DataFrame]]:
    for key, rows in frame.groupby(level=levels if len(levels) > 1 else levels[0], sort=False):
        named = zip((frame.index.names[level] for level in levels), key if len(levels) > 1 else [key], strict=True)
        texts = [f"{name}: {label_text(value)}" if with_names else label_text(value) for name, value in named]
        yield ", ".join(texts), rows


def _mark_no_effect(ax: Axes, frame: pd.DataFrame) -> None:
    if (no_effect := Display(frame).no_effect) is not None:
        ax.axhline(no_effect, color=GREY, linewidth=0.9, linestyle="--")
