"""The forest plot of subgroups as journals print it, with columns of counts, estimates and p-values."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from pseudoreg.output.canvas import Axes, Figure, Panels, colour, literal, panels
from pseudoreg.output.cells import cell_text, default_digits, interval_text, label_text
from pseudoreg.output.forest_plot import draw_interval, mark_axis

_TYPE_SIZE, _POINTS_PER_CHARACTER, _GAP = 8.5, 5.2, 10
_PLOT_INCHES = 2.6


class _Line(NamedTuple):
    texts: Sequence[str]  # the label, the two arms' counts, the estimate and the interaction
    row: pd.Series | None
    is_heading: bool


def draw_subgroups(frame: pd.DataFrame, x_label: str, labels: Mapping[str, str], given: Panels) -> Figure:
    """A panel for each arm against the reference."""
    reference, *arms = frame.attrs["subgroups"]["arms"]
    digits = frame.attrs.get("digits", max(0, default_digits(frame) - 1))
    tables = [_lines(frame.iloc[k :: len(arms)], [arm, reference], labels, digits) for k, arm in enumerate(arms)]
    every_line = [line.texts for lines in tables for line in lines]
    lengths = [
        max(len(part) for text in column for part in text.split("\n")) for column in zip(*every_line, strict=True)
    ]
    widths = [_GAP + _POINTS_PER_CHARACTER * length for length in lengths]
    size = _PLOT_INCHES + sum(widths) / 72, 1.3 + 0.22 * len(tables[0])
    figure, axes = panels(given, len(arms), size)
    for ax, lines, arm in zip(axes, tables, arms, strict=True):
        _draw_panel(ax, lines, widths)
        favours = [labels.get(name, name) for name in (reference, arm)]
        order = 1 if frame.attrs["subgroups"]["more_is_better"] else -1
        mark_axis(ax, x_label, frame.attrs["no_effect"], favours[::order])
        ax.xaxis.label.set_fontsize(9)
    return figure


def _lines(frame: pd.DataFrame, arms: Sequence[str], labels: Mapping[str, str], digits: int) -> list[_Line]:
    def named(value: object) -> str:
        return labels.get(label_text(value), label_text(value))

    is_bayesian = "prob" in frame.columns
    counted = [f"{textwrap.fill(named(arm), 16, break_long_words=False)}\nevents/patients" for arm in arms]
    last = frame.attrs.get("prob_heading", "Probability") if is_bayesian else "p for\ninteraction"
    lines = [_Line(["Subgroup", *counted, frame.attrs.get("interval_heading", "Estimate"), last], None, True)]
    for position, (factor, rows) in enumerate(frame.groupby(level=0, sort=False)):
        if position:
            tested = "" if is_bayesian else cell_text(rows["p_interaction"].max(), "p_interaction", 3)
            lines.append(_Line([named(factor), "", "", "", tested], None, True))
        for (_, level, *_), row in rows.iterrows():
            texts = [
                f"   {named(level)}" if position else named(factor),
                *(f"{row[f'events_{arm}']:.0f}/{row[f'patients_{arm}']:.0f}" for arm in arms),
                interval_text(row["estimate"], row["lower"], row["upper"], digits),
                cell_text(row["prob"], "prob", 3) if is_bayesian else "",
            ]
            lines.append(_Line(texts, row, is_heading=not position))
    return lines


def _draw_panel(ax: Axes, lines: Sequence[_Line], widths: Sequence[float]) -> None:
    # Each column's side of the axes, its distance from there in points, and its alignment.
    places = [
        (0, -sum(widths[:3]), "left"),
        (0, -widths[2] - widths[1] / 2, "center"),
        (0, -widths[2] / 2, "center"),
        (1, widths[3], "right"),
        (1, widths[3] + widths[4], "right"),
    ]
    for height, line in enumerate(lines):
        for column, (text, (side, shift, align)) in enumerate(zip(line.texts, places, strict=True)):
            if not text:
                continue
            note = ax.annotate(text, (side, height), (shift, 0), ax.get_yaxis_transform(), "offset points", ha=align)
            note.set(va="center" if height else "bottom", fontsize=_TYPE_SIZE, annotation_clip=False)
            note.set_fontweight("bold" if line.is_heading and column == 0 else "normal")
            literal([note])
        if line.row is not None:
            draw_interval(ax, line.row, height)
    assert lines[1].row is not None
    ax.axvline(lines[1].row["estimate"], color=colour(0), linewidth=0.7, alpha=0.5)  # the overall effect
    ax.set(ylim=(len(lines) - 0.4, 0.3), yticks=[])
    ax.tick_params(labelsize=_TYPE_SIZE)
    ax.spines["left"].set_visible(False)
