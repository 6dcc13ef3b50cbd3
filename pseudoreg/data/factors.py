"""A factor of the formula: numeric columns, or levels with their codes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.contrasts import code_contrast_matrix

from pseudoreg._options import listing, show, suggest
from pseudoreg._typing import Array
from pseudoreg.data.columns import Column, encode_levels, is_missing, is_temporal, to_numbers, to_plain
from pseudoreg.data.expressions import Expression

_Boxed = type(patsy.builtins.C([]))  # what C() returns


@dataclass
class Factor:
    expression: Expression
    levels: list[Any] | None  # None for a numeric factor
    reference: int = 0
    # False where a row's value depends on other rows, as in I(x - x.mean()); None until tested.
    row_wise: bool | None = None

    def values(self, columns: Mapping[str, Column]) -> Array:
        """Level codes (n,) or numbers (n, k), as the fit defined them."""
        value = self.expression.evaluate(columns)
        if self.levels is None:
            return _numbers(self.expression, value, columns)
        codes, seen = encode_levels(_labels(self.expression, value, columns))
        return self._positions(seen)[codes]

    def test_row_wise(self, columns: Mapping[str, Column]) -> None:
        if self.row_wise is not None:
            return
        if self.expression.bare:
            self.row_wise = True
            return
        whole = self.values(columns)
        order = np.argsort(whole.reshape(len(whole), -1)[:, 0])
        parts = [order[:1], order[-1:], order[: len(order) // 2 + 1]]
        try:
            self.row_wise = all(
                np.allclose(self.values({k: columns[k][rows] for k in self.expression.columns}), whole[rows])
                for rows in parts
            )
        except ValueError:
            # Either a transform needs the whole column, or a variable is absent; the whole was evaluable.
            self.row_wise = False

    def _positions(self, seen: list[Any]) -> Array:
        known = {level: position for position, level in enumerate(self.levels or [])}
        for level in seen:
            if level not in known:
                hint = suggest(level, known) if isinstance(level, str) else f"Its levels are {listing(known)}."
                raise ValueError(f"{self.expression.code} has the unknown level {show(level)}. {hint}")
        return np.array([known[level] for level in seen], int)


def learn_factor(expression: Expression, columns: Mapping[str, Column]) -> tuple[Factor, Array, Any]:
    """The factor, its values, and the contrast that C() asked for."""
    value = expression.learn(columns)
    boxed = isinstance(value, _Boxed)
    if not boxed:
        if np.ndim(value) == 1 and not expression.bare and np.asarray(value).dtype == object:
            value = _labels(expression, value, columns)
        array = value if hasattr(value, "dtype") else np.asarray(value)
        if array.dtype.kind in "fiuc" or array.ndim != 1 or is_temporal(array):
            return Factor(expression, None), _numbers(expression, array, columns), None
    codes, levels = encode_levels(_labels(expression, value, columns))
    if boxed and value.levels is not None:
        codes = Factor(expression, list(value.levels))._positions(levels)[codes]
        codes, used = encode_levels(codes)
        levels = [list(value.levels)[position] for position in used]
    if len(levels) == 1:
        raise ValueError(
            f"{expression.code} has only one level, {show(levels[0])}, in the rows used. Remove it from the "
            "formula, or use data with at least two levels."
        )
    return Factor(expression, levels), codes, value.contrast if boxed else None


def reference_level(levels: list[Any], contrast: Any) -> int:
    """The level that the contrast codes as zero; the first, where none is."""
    matrix = code_contrast_matrix(False, levels, contrast, default=patsy.Treatment).matrix
    if len(matrix) != len(levels):
        raise patsy.PatsyError(f"the contrast has {len(matrix)} rows for {len(levels)} levels")
    return int(np.argmax(~matrix.any(axis=1)))


def per_row(expression: Expression, value: Any, columns: Mapping[str, Column]) -> Any:
    rows = len(columns[expression.columns[0]])
    if np.ndim(value) not in (1, 2) or len(value) != rows:
        raise ValueError(
            f"{expression.code} must give one value for each of the {rows:,} rows, but its shape is "
            f"{np.shape(value)}. Compute it beforehand, as a column of the data."
        )
    return value


def _numbers(expression: Expression, value: Any, columns: Mapping[str, Column]) -> Array:
    array = np.asarray(per_row(expression, value, columns))
    return to_numbers(expression.code, array.ravel()).reshape(len(array), -1)


def _labels(expression: Expression, value: Any, columns: Mapping[str, Column]) -> Column:
    if expression.bare:
        return value
    value = per_row(expression, value.data if isinstance(value, _Boxed) else value, columns)
    series = pd.Series(value if np.ndim(value) == 1 else np.asarray(value).squeeze(axis=1))
    gaps = is_missing(series)
    if gaps.any():
        name = expression.columns[0]
        raise ValueError(
            f"{expression.code} gives no level for {gaps.sum():,} of the rows, such as {name} = "
            f"{show(columns[name][gaps][0])}. Make its bins or labels cover every value."
        )
    return to_plain(series)
