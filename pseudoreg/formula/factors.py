"""A factor of the formula: numeric columns, or levels with their codes."""

from contextlib import suppress
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
import patsy
from patsy.contrasts import code_contrast_matrix

from pseudoreg.formula.expressions import Coded, Evaluated, Expression
from pseudoreg.frames.columns import Rows, encode_levels, is_missing, to_numbers, to_plain
from pseudoreg.frames.misread_text import is_temporal
from pseudoreg.notes import listing, show, suggest
from pseudoreg.support.types import Array, Column, Level

Contrast: TypeAlias = object  # whatever C() takes: a coding such as Treatment, its class, a matrix, or None


@dataclass
class Factor:
    expression: Expression
    levels: list[Level] | None  # None for a numeric factor
    reference: int = 0
    # False where a row's value depends on other rows, as in I(x - x.mean()); None until tested.
    row_wise: bool | None = None

    def values(self, rows: Rows) -> Array:
        """Level codes (n,) or numbers (n, k), as the fit defined them."""
        value = self.expression.evaluate(rows)
        if self.levels is None:
            return _numbers(self.expression, value)
        codes, seen = encode_levels(_labels(self.expression, value, rows))
        return self._positions(seen)[codes]

    def test_row_wise(self, rows: Rows) -> None:
        if self.row_wise is not None:
            return
        if self.expression.bare:
            self.row_wise = True
            return
        whole = self.values(rows)
        order = np.argsort(whole.reshape(len(whole), -1)[:, 0])
        parts = [order[:1], order[-1:], order[: len(order) // 2 + 1]]
        # Against each column's own spread, so that neither tiny units nor a distant origin hides a change.
        tolerance = 1e-8 * np.ptp(whole, axis=0) + 1e-13 * np.abs(whole).max(axis=0)
        try:
            changes = (np.abs(self.values(rows.take(part)) - whole[part]) for part in parts)
            self.row_wise = all((change <= tolerance).all() for change in changes)
        except ValueError:  # it needs the whole column
            self.row_wise = False

    def _positions(self, seen: list[Level]) -> Array:
        known = {level: position for position, level in enumerate(self.levels or [])}
        for level in seen:
            if level not in known:
                raise ValueError(f"{self.expression.code} has the unknown level {show(level)}. {suggest(level, known)}")
        return np.array([known[level] for level in seen], int)


def learn_factor(expression: Expression, rows: Rows) -> tuple[Factor, Array, Contrast]:
    """The factor, its values, and the contrast that C() asked for."""
    value = expression.learn(rows)
    contrast, given_levels = (value.contrast, value.levels) if isinstance(value, Coded) else (None, None)
    if not isinstance(value, Coded):
        if np.ndim(value) == 1 and not expression.bare and np.asarray(value).dtype == object:
            value = _labels(expression, value, rows)
        array = value if hasattr(value, "dtype") else np.asarray(value)
        if array.dtype.kind in "fiuc" or array.ndim != 1 or is_temporal(array):
            return Factor(expression, None), _numbers(expression, array), None
    labels = _labels(expression, value, rows)
    codes, levels = encode_levels(labels)
    declared = list(getattr(labels, "categories", levels))
    if given_levels is not None:
        declared = list(given_levels)
        codes = Factor(expression, declared)._positions(levels)[codes]
        levels = [declared[position] for position in np.unique(codes)]
        codes = encode_levels(codes)[0]
    if len(levels) == 1:
        raise ValueError(
            f"{expression.code} has only one level, {show(levels[0])}, in the rows used. Remove it from the "
            "formula, or use data with at least two levels."
        )
    return Factor(expression, levels), codes, _by_label(contrast, declared, levels, expression)


def with_first_level(
    factor: Factor, values: Array, contrast: Contrast, column: Column, reference: Level
) -> tuple[Factor, Array, Contrast]:
    """A factor of one column, coded against the level that it has where that column is `reference`."""
    codes, found = encode_levels(column)
    if reference not in found:  # `find_arms` has the words for that
        return factor, values, contrast
    levels, example = factor.levels, np.argmax(codes == found.index(reference))
    if levels is None:
        # A slope compares the higher of two numbers with the lower, so only the other way round needs a factor.
        if not factor.expression.bare or len(found) != 2 or reference == found[0]:
            return factor, values, contrast
        values, levels = codes, [int(x) if isinstance(x, float) and x.is_integer() else x for x in found]
    first = int(values[example])
    if isinstance(contrast, patsy.Treatment) and contrast.reference is not None:
        with suppress(patsy.PatsyError):  # `learn_design` has the words for that
            if (coded := reference_level(levels, contrast)) != first:
                raise ValueError(
                    f"reference={show(reference)}, but {factor.expression.code} makes {show(levels[coded])} the "
                    "reference. State it once: leave the contrast out of the formula."
                )
    elif contrast is None or contrast is patsy.Treatment or isinstance(contrast, patsy.Treatment):
        order = [first, *(code for code in range(len(levels)) if code != first)]
        return Factor(factor.expression, [levels[code] for code in order]), np.argsort(order)[values], contrast
    return factor, values, contrast


def _by_label(contrast: Contrast, declared: list[Level], used: list[Level], expression: Expression) -> Contrast:
    """Treatment(2) and Sum(2) count the levels as they were declared, before the unused are dropped."""
    attribute = {patsy.Treatment: "reference", patsy.Sum: "omit"}.get(type(contrast), "")
    chosen = getattr(contrast, attribute, None)
    if not isinstance(chosen, int) or declared == used:
        return contrast
    if chosen not in declared and -len(declared) <= chosen < len(declared):
        chosen = declared[chosen]
    if chosen not in used:
        raise ValueError(
            f"{expression.code} picks the level {show(chosen)}, which no patient in the analysis has. Name one of "
            f"{listing(used)}."
        )
    return patsy.Treatment(chosen) if attribute == "reference" else patsy.Sum(chosen)


def reference_level(levels: list[Level], contrast: Contrast) -> int:
    """The level that the contrast codes as zero; the first, where none is."""
    matrix = code_contrast_matrix(False, levels, contrast, default=patsy.Treatment).matrix
    if len(matrix) != len(levels):
        raise patsy.PatsyError(f"the contrast has {len(matrix)} rows for {len(levels)} levels")
    return int(np.argmax(~matrix.any(axis=1)))


def _numbers(expression: Expression, value: Evaluated) -> Array:
    array = np.asarray(value)
    return to_numbers(expression.code, array.ravel()).reshape(len(array), -1)


def _labels(expression: Expression, value: Evaluated, rows: Rows) -> Column:
    if expression.bare:
        return value
    value = value.data if isinstance(value, Coded) else value
    series = pd.Series(value if np.ndim(value) == 1 else np.asarray(value).squeeze(axis=1))
    gaps = is_missing(series)
    if gaps.any():
        name = expression.columns[0]
        raise ValueError(
            f"{expression.code} gives no level for {gaps.sum():,} of the rows, such as {name} = "
            f"{show(rows.columns[name][gaps][0])}. Make its bins or labels cover every value."
        )
    return to_plain(series)
