"""Estimates with their intervals, a row each."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from pseudoreg.output.canvas import GREY, Panels, literal, name_axes, panels, point_style
from pseudoreg.output.cells import cell_text, default_digits, label_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_forest(
    frame: pd.DataFrame, x_label: str, no_effect: float | None, labels: Mapping[str, str], given: Panels
) -> Figure:
    """With several levels of row labels, the outer ones become headings."""
    rows: list[tuple[str, pd.Series | None]] = []
    last_heading = ""
    for key, row in frame.iterrows():
        texts = [labels.get(text, text) for text in map(label_text, key if isinstance(key, tuple) else [key])]
        outer = zip(frame.index.names, texts[:-1], strict=False)
        heading = ", ".join(f"{name} = {text}" if name == frame.attrs.get("by", "") else text for name, text in outer)
        if heading != last_heading:
            rows.append((heading, None))
        rows.append((texts[-1], row))
        last_heading = heading
    figure, (ax,) = panels(given, size=(7.2, 1.1 + 0.28 * len(rows)))
    digits, beside = default_digits(frame), ax.get_yaxis_transform()
    for height, (_, row) in enumerate(rows):
        if row is None:
            continue
        style = point_style(0)
        ax.plot([row["lower"], row["upper"]], [height, height], color=style["color"], linewidth=1.6)
        ax.plot(row["estimate"], height, **style)
        estimate, lower, upper = (cell_text(float(row[name]), name, digits) for name in ("estimate", "lower", "upper"))
        text = f"{estimate} ({lower} to {upper})".replace("-", "−")
        ax.annotate(text, (1, height), (8, 0), beside, "offset points", va="center", fontsize=9)
    if no_effect is not None:
        ax.axvline(no_effect, color=GREY, linewidth=0.9, linestyle="--")
    ax.set_yticks(range(len(rows)), [textwrap.fill(text, 45) for text, _ in rows], fontsize=9)
    for tick, (_, row) in zip(ax.get_yticklabels(), rows, strict=True):
        tick.set_fontweight("bold" if row is None else "normal")
    literal(ax.get_yticklabels())
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    name_axes(ax, x_label)
    return figure
