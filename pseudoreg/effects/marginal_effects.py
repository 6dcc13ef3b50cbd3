"""Average marginal effects: each column's slope at every patient's own value, or its change between levels."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pseudoreg.data.arms import MOST_NUMERIC_ARMS, comparison_label, exog_in_arm, exog_with, find_arms
from pseudoreg.data.trial import Trial
from pseudoreg.frames.tables import quote
from pseudoreg.output.reader_words import TermPart
from pseudoreg.regression.pseudo_regression import PseudoRegression
from pseudoreg.support.types import Array

_TINY_STEP, _STEP = 1e-6, 0.01  # in SD; the second is also the most that a predictor moves under a link


class Change(NamedTuple):
    """Whose standardised means, times `weights`, are one column's marginal effects."""

    labels: list[str]
    exogs: list[Array]
    weights: Array
    between_levels: bool
    parts: list[TermPart]  # for each label


def change_of(regression: PseudoRegression, column: str) -> Change | None:
    """None for a column that enters in steps, and has too many values to be taken by its levels."""
    trial, values = regression.trial, regression.trial.columns[column]
    distinct = len(np.unique(values)) if values.dtype.kind in "fiu" else 0
    if distinct > 2 and (slopes := _slopes(trial, column)) is not None:
        step = _STEP * float(np.std(values))
        if not regression.link.is_linear:
            coefficients = regression.selectors(regression.horizon.taus[-1:])[0] @ regression.transform
            step /= max(1, step * np.abs(slopes @ coefficients @ regression.solution.coefficients).max() / _STEP)
        exogs = [trial.exog - step * slopes, trial.exog + step * slopes]
        return Change([column], exogs, np.array([[-1, 1]]) / (2 * step), False, [TermPart(quote(column), column)])
    if distinct > MOST_NUMERIC_ARMS and not _is_factor(trial, column, distinct):
        return None
    levels = find_arms(trial, column)
    others = range(1, len(levels.levels))
    labels = [column] if len(others) == 1 else [f"{column}: {comparison_label(levels, level)}" for level in others]
    exogs = [exog_in_arm(trial, levels, level) for level in range(len(levels.levels))]
    parts = [TermPart(quote(column), column, levels.levels[level], levels.levels[0]) for level in others]
    return Change(labels, exogs, np.column_stack([-np.ones(len(others)), np.eye(len(others))]), True, parts)


def _is_factor(trial: Trial, column: str, distinct: int) -> bool:
    return any(len(trial.design.factors[code].levels or []) == distinct for code in trial.design.factors_using(column))


def _slopes(trial: Trial, column: str) -> Array | None:
    """The derivative of each patient's row of the design; None if it has steps."""
    if any(trial.design.factors[code].levels is not None for code in trial.design.factors_using(column)):
        return None
    fine, coarse = _differences(trial, column)
    is_smooth = (np.abs(fine - coarse).mean(axis=0) <= 0.01 * np.abs(fine).mean(axis=0) + 1e-9).all()
    return fine if is_smooth and fine.any() else None


def _differences(trial: Trial, column: str) -> Iterator[Array]:
    values = np.asarray(trial.columns[column], float)
    for size in (_TINY_STEP, 10 * _TINY_STEP):
        # A logarithm needs a step that is small beside the value, and a spline has no values beyond its knots.
        step = size * np.where(values == 0, values.std(), np.minimum(values.std(), 100 * np.abs(values)))
        low, high = np.maximum(values - step, values.min()), np.minimum(values + step, values.max())
        yield (exog_with(trial, {column: high}) - exog_with(trial, {column: low})) / (high - low)[:, None]
