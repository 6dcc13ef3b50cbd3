"""Estimates with their intervals, a row each."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from itertools import repeat

import pandas as pd

from pseudoreg.output.canvas import (
    GREY,
    Axes,
    Figure,
    Panels,
    add_legend,
    colour,
    literal,
    name_axes,
    name_rows,
    panels,
    point_style,
)
from pseudoreg.output.cells import digits_of, edges_of, interval_text, label_text
from pseudoreg.output.display import Display
from pseudoreg.output.reader_words import capitalised


def draw_forest(frame: pd.DataFrame, x_label: str, given: Panels, decimals: Iterable[int] | None = None) -> Figure:
    """With several levels of row labels, the outer ones become headings."""
    rows: list[tuple[str, pd.Series | None]] = []
    last_heading = ""
    for key, row in frame.iterrows():
        texts = list(map(label_text, key if isinstance(key, tuple) else [key]))
        texts = list(map(capitalised, texts)) if Display(frame).is_for_a_reader else texts
        outer = zip(frame.index.names, texts[:-1], strict=False)
        heading = ", ".join(f"{name} = {text}" if name == Display(frame).by else text for name, text in outer)
        if heading != last_heading:
            rows.append((heading, None))
        rows.append((texts[-1], row))
        last_heading = heading
    figure, (ax,) = panels(given, size=(7.2, 1.3 + 0.28 * len(rows)))
    digits, beside = repeat(digits_of(frame)) if decimals is None else iter(decimals), ax.get_yaxis_transform()
    for height, (_, row) in enumerate(rows):
        if row is None:
            continue
        draw_interval(ax, row, height)
        text = interval_text(row["estimate"], row["lower"], row["upper"], next(digits), edges_of(frame))
        ax.annotate(text, (1, height), (8, 0), beside, "offset points", va="center", fontsize=9)
    mark_axis(ax, x_label, Display(frame).no_effect, Display(frame).favours or [])
    if (margin := Display(frame).margin) is not None:
        ax.axvline(margin, color=colour(1), linewidth=1.2, linestyle=":")
        text, place = f"Margin, {margin:g}".replace("-", "−"), ax.get_xaxis_transform()
        ax.annotate(text, (margin, 1), (0, 3), place, "offset points", ha="center", fontsize=9, color=colour(1))
    name_rows(ax, [text for text, _ in rows], 45)
    for tick, (_, row) in zip(ax.get_yticklabels(), rows, strict=True):
        tick.set_fontweight("bold" if row is None else "normal")
    name_the_shrunken(ax, frame, 0.3)
    return figure


def draw_interval(ax: Axes, row: pd.Series, height: float) -> None:
    style = point_style(0)
    if "shrunk" in row and pd.isna(row["shrunk"]):  # a summary of the other rows, neither shrunken nor not
        style = style | {"color": "black", "marker": "D"}
    ax.plot([row["lower"], row["upper"]], [height, height], color=style["color"], linewidth=1.6)
    if math.isinf(row["upper"]):  # a ratio to an arm with no event
        arrow = {"arrowstyle": "->", "color": style["color"], "linewidth": 1.6, "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", (1, height), (row["lower"], height), ax.get_yaxis_transform(), "data", arrow)
        ax.update_datalim([(2 * max(row["lower"], 1), height)])
    ax.plot(row["estimate"], height, **style)
    if pd.notna(row.get("shrunk")):
        ax.plot([row["shrunk_lower"], row["shrunk_upper"]], [height + 0.3] * 2, color=colour(1), linewidth=1.2)
        ax.plot(row["shrunk"], height + 0.3, markerfacecolor="white", **point_style(1))


def name_the_shrunken(ax: Axes, frame: pd.DataFrame, gap: float) -> None:
    if "shrunk" in frame:
        (own,) = ax.plot([], [], **point_style(0))
        (shrunk,) = ax.plot([], [], markerfacecolor="white", **point_style(1))
        add_legend(ax, [(own, "Unshrunken"), (shrunk, "Shrunken")], gap=gap)


def mark_axis(ax: Axes, x_label: str, no_effect: float | None, favours: Sequence[str]) -> None:
    """`favours` names who is better off to the left of no effect, and who to the right."""
    name_axes(ax, textwrap.fill(x_label, 60))
    if no_effect is None:
        return
    ax.axvline(no_effect, color=GREY, linewidth=0.9, linestyle="--")
    if not favours:
        return
    texts = {
        "right": textwrap.wrap(f"← Favours {favours[0]}", 32),
        "left": textwrap.wrap(f"Favours {favours[1]} →", 32),
    }
    for side, lines in texts.items():
        text = "\n".join(f"{line}  " if side == "right" else f"  {line}" for line in lines)
        note = ax.annotate(text, (no_effect, 0), (0, -21), ax.get_xaxis_transform(), "offset points", ha=side)
        note.set(va="top", fontsize=8.5, color=GREY)
        literal([note])
    ax.xaxis.labelpad = 8 + 10 * max(map(len, texts.values()))


def set_log_axis(ax: Axes) -> None:
    """For ratios, with ticks in plain figures."""
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    steps = [1, 1.2, 1.5, 2, 3, 5, 7, 8.5] if high < 5 * low else [1, 2, 5] if high < 200 * low else [1]
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    ticks = [step * 10.0**power for power in powers for step in steps if low <= step * 10.0**power <= high]
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.minorticks_off()
