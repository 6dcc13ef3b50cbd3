"""How a table fits a page: its size of type, its columns' widths, and whether it must turn or split."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from pseudoreg.output.fonts import ems
from pseudoreg.output.formats import INDENT, Grid
from pseudoreg.support.types import Array

USUAL_POINTS, SMALLEST_POINTS = 9.0, 7.0
PADDING = 11.5  # Word's own, in points, on the two sides of a cell together
_MOST_COLUMNS = 63  # Word's limit
_EASE = 1.08  # where there is room, against a font that is wider still
_LONGEST_WORD = 18  # in ems; a longer one is no word, and may break
_MOST_ROWS_KEPT = 16  # on one page; a longer run could leave half of the page before it empty


def fitting_points(grid: Grid, room: float) -> float:
    """The largest size of type, in half points, at which no word or figure is broken."""
    least = _column_ems(grid)[0]
    if len(least) > _MOST_COLUMNS:
        return 0
    return min(USUAL_POINTS, int(2 * (room - PADDING * len(least)) / least.sum()) / 2)


def column_widths(grid: Grid, points: float, room: float) -> list[float]:
    """Spare room goes first to the cells, and then to the headings."""
    steps = PADDING + points * _column_ems(grid)
    steps *= min(1, room / steps[0].sum())
    return [float(np.interp(room, steps.sum(axis=1), column)) for column in steps.T]


def lines_of_rows(grid: Grid, room: float) -> list[int]:
    """How many each takes, once its labels have wrapped."""
    points = max(SMALLEST_POINTS, fitting_points(grid, room))
    widths = np.array(column_widths(grid, points, room)) - PADDING
    return [
        1
        if k in grid.headings
        else max(math.ceil(points * ems(text) / width) or 1 for text, width in zip(row, widths, strict=True))
        for k, row in enumerate(grid.rows)
    ]


def split_columns(grid: Grid, room: float) -> list[Grid]:
    """Parts that fit, each with the row labels. A group of columns stays together if it can."""
    stubs, widths = list(range(grid.stubs)), PADDING + (SMALLEST_POINTS + 1) * _column_ems(grid)[0]

    def fits(columns: list[int]) -> bool:
        return widths[stubs + columns].sum() <= room and len(stubs + columns) <= _MOST_COLUMNS

    groups = [list(range(max(start, grid.stubs), stop)) for _, start, stop in grid.spans()]
    parts: list[list[int]] = [[]]
    for group in groups or [list(range(grid.stubs, len(grid.header)))]:
        for columns in [group] if fits(group) else [[column] for column in group]:
            if parts[-1] and not fits(parts[-1] + columns):
                parts.append([])
            parts[-1] += columns
    return [replace(grid.take(stubs + part), notes=grid.notes if part is parts[-1] else []) for part in parts]


def rows_kept_with_next(grid: Grid) -> list[bool]:
    """A short table stays on one page. A long one breaks between its groups of rows, or well inside a long group."""
    count = len(grid.rows)
    is_kept = [True] * count
    if count > _MOST_ROWS_KEPT:
        for start, stop in pairwise([0, *grid.headings, count]):
            if stop - start > _MOST_ROWS_KEPT:
                is_kept[start + 2 : stop - 2] = [False] * (stop - start - 4)
            if 2 < stop < count:
                is_kept[stop - 1] = False
    return is_kept


def _column_ems(grid: Grid) -> Array:
    """Three widths of each column: that at which no word or figure is broken, no cell wraps, and no heading does."""
    rows = [["", *row[1:]] if position in grid.headings else row for position, row in enumerate(grid.rows)]
    widths = np.empty((3, len(grid.header)))
    for column, heading in enumerate(grid.header):
        cells = ["0", *{row[column] for row in rows}]
        is_indented = any(cell.startswith(INDENT) for cell in cells)
        unbroken = max(map(ems, cells)) if grid.numeric[column] else _longest_word(" ".join(cells)) + is_indented
        widths[:, column] = (
            max(unbroken, _longest_word(heading, True)),
            _EASE * max(map(ems, cells)),
            _EASE * ems(heading, True),
        )
    for text, start, stop in grid.spans():
        widths[0, start] += max(0, _longest_word(text, True) - widths[0, start:stop].sum())
    return np.maximum.accumulate(widths)


def _longest_word(text: str, is_bold: bool = False) -> float:
    return min(_LONGEST_WORD, max((ems(word, is_bold) for word in text.split()), default=0))
