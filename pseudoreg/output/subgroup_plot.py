"""The forest plot of subgroups as journals print it, with columns of counts, estimates and p-values."""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pseudoreg.output.canvas import Axes, Figure, Panels, colour, literal, panels
from pseudoreg.output.cells import cell_text, default_digits, edges_of, interval_text, label_text
from pseudoreg.output.display import Display
from pseudoreg.output.forest_plot import draw_interval, mark_axis, name_the_shrunken
from pseudoreg.output.reader_words import capitalised

_TYPE_SIZE, _GAP = 8.5, 10
_PLOT_INCHES, _MOST_LINES = 2.4, 36


class _Line(NamedTuple):
    texts: Sequence[str]  # the label, the two arms' counts, the estimate and the interaction
    row: pd.Series | None
    is_heading: bool


def draw_subgroups(frame: pd.DataFrame, x_label: str, labels: Mapping[str, str], given: Panels) -> Figure:
    """A panel for each arm against the reference. `labels` are the arms' names."""
    display = Display(frame)
    assert display.subgroups is not None
    reference, *arms = display.arms
    digits = max(0, default_digits(frame) - 1) if display.digits is None else display.digits
    tables = [_lines(frame.iloc[k :: len(arms)], [arm, reference], labels, digits) for k, arm in enumerate(arms)]
    # A factor's name may run on over the columns of counts, which are empty beside it.
    every_line = [
        ["" if line.row is None and line.texts[1] == "" else line.texts[0], *line.texts[1:]]
        for lines in tables
        for line in lines
    ]
    widths = [_GAP + max(map(_width, column)) for column in zip(*every_line, strict=True)]
    widths[0] = max(widths[0], max(_width(line.texts[0], True) for line in tables[0]) - widths[1] - widths[2] + _GAP)
    size = _PLOT_INCHES + sum(widths) / 72, 1.3 + (0.34 if "shrunk" in frame else 0.22) * len(tables[0])
    figure, axes = panels(given, len(arms), size)
    for ax, lines, arm in zip(axes, tables, arms, strict=True):
        _draw_panel(ax, lines, widths)
        favours = [labels.get(name, name) for name in (reference, arm)]
        order = 1 if display.subgroups["more_is_better"] else -1
        mark_axis(ax, x_label, display.no_effect, favours[::order])
        ax.xaxis.label.set_fontsize(9)
        name_the_shrunken(ax, frame, 0.6)
        if span := display.span:
            ax.set_xlim(span)
    return figure


def split_for_pages(frame: pd.DataFrame) -> Iterator[tuple[int, pd.DataFrame]]:
    """Each arm's number with its own rows, in parts that fit a page. All have the overall effect and the same axis."""
    whole = Display(frame)
    assert whole.subgroups is not None
    assert whole.no_effect is not None
    reference, *arms = whole.arms
    limits = np.r_[frame["lower"], frame["upper"], whole.no_effect]
    low, high = limits[np.isfinite(limits)].min(), limits[np.isfinite(limits)].max()
    for k, arm in enumerate(arms):
        own = frame.iloc[k :: len(arms)]
        factors = pd.factorize(own.index.get_level_values(0))[0]
        lines = np.arange(len(own)) + factors
        # A factor stays on one page, unless it is longer than half of one.
        most = _MOST_LINES * 2 // 3 if "shrunk" in frame else _MOST_LINES
        is_long = np.bincount(factors)[factors] > most // 2
        starts = np.where(is_long, lines, lines[np.searchsorted(factors, factors)])
        page_of_row = starts * math.ceil((lines[-1] + 1) / most) // (lines[-1] + 1)
        for page in np.unique(page_of_row):
            part = own[(page_of_row == page) | (factors == 0)].copy()
            display = Display.anew(part, like=frame)
            display.span, display.arms_tested = (low - (high - low) / 20, high + (high - low) / 20), len(arms) + 1
            display.subgroups = {**whole.subgroups, "arms": [reference, arm]}
            yield k + 1, part


def _width(text: str, is_bold: bool = False) -> float:
    from pseudoreg.output.fonts import ems

    return _TYPE_SIZE * max(ems(line, is_bold) for line in text.split("\n"))


def _lines(frame: pd.DataFrame, arms: Sequence[str], labels: Mapping[str, str], digits: int) -> list[_Line]:
    def named(value: object) -> str:
        text = label_text(value)
        return capitalised(text) if Display(frame).is_for_a_reader else text

    is_bayesian = "prob" in frame.columns
    counted = [
        f"{textwrap.fill(named(labels.get(arm, arm)), 16, break_long_words=False)}\nevents/patients" for arm in arms
    ]
    display = Display(frame)
    last = display.prob_heading if is_bayesian else "P for\ninteraction"
    if not is_bayesian and (tested := display.arms_tested or len(display.arms)) > 2:
        last += f",\nall {tested} arms"
    heading = display.interval_heading + "\nand shrunken" * ("shrunk" in frame)
    lines = [_Line(["Subgroup", *counted, heading, last], None, True)]
    for position, (factor, rows) in enumerate(frame.groupby(level=0, sort=False)):
        if position:
            pvalue = "" if is_bayesian else cell_text(rows["p_interaction"].max(), "p_interaction", 3)
            lines.append(_Line([named(factor), "", "", "", pvalue], None, True))
        for (_, level, *_), row in rows.iterrows():
            texts = [
                f"   {named(level)}" if position else named(factor),
                *(f"{row[f'events_{arm}']:.0f}/{row[f'patients_{arm}']:.0f}" for arm in arms),
                interval_text(row["estimate"], row["lower"], row["upper"], digits, edges_of(frame)),
                cell_text(row["prob"], "prob", 3) if is_bayesian else "",
            ]
            if pd.notna(row.get("shrunk")):
                texts[3] += "\n" + interval_text(
                    row["shrunk"], row["shrunk_lower"], row["shrunk_upper"], digits, edges_of(frame)
                )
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
