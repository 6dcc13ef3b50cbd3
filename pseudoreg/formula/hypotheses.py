"""Linear combinations of coefficients, written as text."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import patsy

from pseudoreg.notes import suggest
from pseudoreg.support.types import Array, Hypothesis


def linear_combinations(expression: Hypothesis, names: Sequence[str]) -> tuple[Array, Array, list[str]]:
    """Weights R, constants q and labels of the quantities Rβ − q. A dict or a Series gives weights by name."""
    if isinstance(expression, Mapping | pd.Series):
        expression = pd.DataFrame([dict(expression)])
    if isinstance(expression, pd.DataFrame):
        refuse_unknown([name for name in expression.columns if name not in names], names)
        expression = expression.reindex(columns=names, fill_value=0).to_numpy(float)
    if isinstance(expression, str) and expression in names:
        return np.eye(len(names))[[names.index(expression)]], np.zeros(1), [expression]
    if isinstance(expression, list | tuple) and expression and all(isinstance(e, str) for e in expression):
        weights, constants, texts = zip(*(linear_combinations(e, names) for e in expression), strict=True)
        return np.vstack(weights), np.concatenate(constants), [text for part in texts for text in part]
    try:
        constraint = patsy.DesignInfo(list(names)).linear_constraint(expression)
    except (patsy.PatsyError, ValueError, TypeError) as error:
        raise ValueError(_explain(expression, names, error)) from None
    rows, shifts = constraint.coefs, constraint.constants[:, 0]
    if isinstance(expression, str) and len(rows) == 1:
        return rows, shifts, [expression]
    return rows, shifts, [_spell(row, shift, names) for row, shift in zip(rows, shifts, strict=True)]


def _spell(weights: Array, constant: float, names: Sequence[str]) -> str:
    parts = [
        f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):g} * '}{name}"
        for weight, name in zip(weights, names, strict=True)
        if weight
    ]
    if constant:
        parts.append(f"{'+' if constant < 0 else '-'} {abs(constant):g}")
    return " ".join(parts).removeprefix("+ ")


def _explain(expression: Hypothesis, names: Sequence[str], error: Exception) -> str:
    if isinstance(expression, str):
        known = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
        rest = re.sub(rf"(?<![\w:.])({known})(?![\w:.\[])", " ", expression)
        refuse_unknown(re.findall(r"(?<![\w.])[^\W\d](?:[\w.:]|\((?:[^()]|\([^()]*\))*\)|\[[^]]*\])*", rest), names)
    return (
        f"Cannot read {expression!r} as a linear combination of the {len(names)} coefficients: "
        f"{getattr(error, 'message', error)}. Write it as in '{names[-1]} - 2 * {names[0]}'."
    )


def refuse_unknown(unknown: Sequence[object], names: Sequence[str]) -> None:
    if unknown:
        raise ValueError(f"{unknown[0]!r} is not a coefficient. {suggest(unknown[0], names)}") from None
