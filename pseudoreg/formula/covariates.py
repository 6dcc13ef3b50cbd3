"""The right side of a formula beside the main one: what censoring, or the treatment, may depend on."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from pseudoreg.formula.design import learn_design
from pseudoreg.formula.parsing import BoundFormula, TermList, parse_sides
from pseudoreg.frames.columns import Rows
from pseudoreg.support.types import Array, Column

_EXAMPLES = {"censoring": "arm + year", "propensity": "age + stage"}


class Regressors(NamedTuple):
    """The columns given which the pseudo-values must be unbiased."""

    matrix: Array
    terms: list[str]  # the term of each column

    def with_terms_of(self, others: "Covariates | None") -> "Regressors":
        new = [j for j, term in enumerate(others.terms) if term not in self.terms] if others else []
        if others is None or not new:
            return self
        return Regressors(np.hstack([self.matrix, others.matrix[:, new]]), self.terms + [others.terms[j] for j in new])


@dataclass(frozen=True)
class Covariates:
    text: str
    matrix: Array  # without the intercept
    terms: list[str]  # the term of each column
    columns: dict[str, Column] = field(default_factory=dict)  # the variables that it is made from

    @classmethod
    def learn(cls, text: str, terms: TermList, bound: BoundFormula, rows: Rows) -> "Covariates":
        # A Cox model has no intercept, but factors must be coded as if it had.
        design, values = learn_design([(), *filter(None, terms)], bound.expressions, rows)
        columns = {name: rows.columns[name] for name in design.columns}
        return cls(text, design.matrix(values, len(rows.index))[:, 1:], design.term_of_each_column[1:], columns)

    def take(self, rows: Array) -> "Covariates":
        columns = {name: values[rows] for name, values in self.columns.items()}
        return replace(self, matrix=self.matrix[rows], columns=columns)


def parse_right_side(option: str, text: object) -> TermList:
    example = _EXAMPLES[option]
    if not isinstance(text, str):
        raise TypeError(
            f"{option} must be the right side of a formula, such as {example!r}, not {type(text).__name__}."
        )
    left, terms = parse_sides(text) if text.strip() else (["nothing"], ())
    if left:
        raise ValueError(f"{option}={text!r} must be the right side of a formula alone, such as {example!r}.")
    return terms
