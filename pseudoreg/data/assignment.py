"""Reading `treatment ~ covariates`, the formula of a propensity model."""

from dataclasses import dataclass

import pandas as pd

from pseudoreg.data.arms import MOST_NUMERIC_ARMS, with_reference
from pseudoreg.data.cases import DataOptions, complete_cases
from pseudoreg.data.guards.repeats import warn_of_repeated_patients
from pseudoreg.data.outcome import Grouping
from pseudoreg.data.reading import check_labels
from pseudoreg.data.source import Source
from pseudoreg.formula.design import Design, learn_design
from pseudoreg.formula.expressions import Expression
from pseudoreg.formula.factors import learn_factor, reference_level
from pseudoreg.formula.parsing import Environment, bind, factors_of, parse_sides
from pseudoreg.frames.columns import Rows, encode_levels
from pseudoreg.frames.tables import as_frame
from pseudoreg.support.types import Array, Data


@dataclass(frozen=True)
class Assignment:
    arms: Grouping  # with the reference first
    design: Design
    exog: Array
    index: pd.Index  # of the user's whole table
    rows: Array  # the complete ones
    is_ordered: bool  # whether the user chose the reference, and not the alphabet


def read_assignment(formula: str, data: Data, environment: Environment) -> Assignment:
    if not isinstance(formula, str):
        raise TypeError(f"formula must be text such as 'arm ~ age + stage', not {type(formula).__name__}.")
    left, terms = parse_sides(formula)
    if len(left) != 1 or left[0].startswith("Surv(") or not terms:
        raise ValueError(
            f"The formula {formula!r} must have the treatment alone on the left, as in 'arm ~ age + stage'."
        )
    frame = as_frame(data)
    bound = bind(formula, [*left, *factors_of(terms)], frame, environment, left)
    cases = complete_cases(frame, bound.sources, DataOptions())
    check_labels(bound, cases.columns)
    warn_of_repeated_patients(Source(frame, cases.rows, is_pandas=True), bound.sources, is_model=False)
    rows = Rows(cases.columns, frame.index[cases.rows])
    design, values = learn_design(terms, bound.expressions, rows)
    arms = _read_arms(bound.expressions[left[0]], rows)
    if arms.name in design.columns:
        raise ValueError(f"The treatment {arms.name!r} is on both sides of {formula!r}. Remove it from the right.")
    is_ordered = isinstance(cases.columns[arms.name], pd.Categorical) or "Treatment(" in left[0] or "levels=" in left[0]
    return Assignment(arms, design, design.matrix(values, len(cases.rows)), frame.index, cases.rows, is_ordered)


def _read_arms(expression: Expression, rows: Rows) -> Grouping:
    factor, values, contrast = learn_factor(expression, rows)
    name = expression.columns[0]
    codes, levels = encode_levels(values[:, 0]) if factor.levels is None else (values, factor.levels)
    if not 2 <= len(levels) <= MOST_NUMERIC_ARMS:
        raise ValueError(f"The treatment {name!r} takes {len(levels):,} values. Name a column with a few arms.")
    return with_reference(Grouping(name, codes, levels), levels[reference_level(levels, contrast)])
