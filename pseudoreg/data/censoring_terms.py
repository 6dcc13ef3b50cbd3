"""The covariates on which censoring may depend."""

from dataclasses import dataclass
from typing import NamedTuple

from pseudoreg.data.columns import Rows
from pseudoreg.data.design import learn_design
from pseudoreg.data.formula import BoundFormula, Terms, parse_sides
from pseudoreg.support.types import Array


class Regressors(NamedTuple):
    """The regression's own columns, which the model of the event takes too."""

    matrix: Array
    terms: list[str]  # the term of each column


@dataclass(frozen=True)
class CensoringTerms:
    text: str
    matrix: Array  # without the intercept
    terms: list[str]  # the term of each column

    @classmethod
    def learn(cls, text: str, terms: Terms, bound: BoundFormula, rows: Rows) -> "CensoringTerms":
        # The Cox model has no intercept, but factors must be coded as if it had.
        design, values = learn_design([(), *filter(None, terms)], bound.expressions, rows)
        return cls(text, design.matrix(values, len(rows.index))[:, 1:], design.term_of_each_column[1:])


def parse_censoring(text: object) -> Terms:
    if not isinstance(text, str):
        raise TypeError(
            f"censoring must be the right side of a formula, such as 'arm + year', not {type(text).__name__}."
        )
    left, terms = parse_sides(text) if text.strip() else (["nothing"], ())
    if left:
        raise ValueError(f"censoring={text!r} must be the right side of a formula alone, such as 'arm + year'.")
    return terms
