"""Weights that balance the covariates between the arms of an observational study."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pseudoreg.data.arms import MOST_NUMERIC_ARMS, with_reference
from pseudoreg.data.cases import DataOptions, complete_cases
from pseudoreg.data.confounders import WEIGHTS_NAME, check_target, mark_origin, warn_if_treated_by_alphabet
from pseudoreg.data.guards.repeats import warn_of_repeated_patients
from pseudoreg.data.outcome import Grouping
from pseudoreg.data.reading import check_labels
from pseudoreg.data.source import Source
from pseudoreg.formula.design import Design, learn_design
from pseudoreg.formula.expressions import Expression
from pseudoreg.formula.factors import learn_factor, reference_level
from pseudoreg.formula.parsing import Environment, EvalEnv, bind, capture, factors_of, parse_sides
from pseudoreg.frames.columns import Rows, encode_levels
from pseudoreg.frames.tables import as_frame
from pseudoreg.notes import listing, show, suggest
from pseudoreg.pseudo.propensity import fit_weights
from pseudoreg.support.types import Array, Data, Level, Population


@dataclass(frozen=True)
class Assignment:
    arms: Grouping  # with the reference first
    design: Design
    exog: Array
    index: pd.Index  # of the user's whole table
    rows: Array  # the complete ones
    is_ordered: bool  # whether the user chose the reference, and not the alphabet


def propensity_weights(
    formula: str, data: Data, *, target: Population = "all", treated: Level | None = None, eval_env: EvalEnv = 0
) -> pd.Series:
    """Inverse propensity weights, from a logistic model of the treatment; multinomial for more than two arms.

    Parameters
    ----------
    formula : str
        ``"treatment ~ covariates"``.
    data : DataFrame or dict
    target : {"all", "treated", "overlap"}
        Whom the weighted arms are to resemble. With π the chance of a patient's own arm, the weights are 1 / π for
        everyone; the chance of the treated arm over π; or, for two arms, 1 − π, which stresses the patients who
        could have had either.
    treated : optional
        The treated arm, for ``target="treated"``. With two arms it is by default the one that is not the reference.
    eval_env : int or dict
        As for `rmst`.

    Returns
    -------
    Series
        On the index of the data, with NaN for an incomplete row. As ``weights`` of a model they are taken as known;
        ``propensity=`` on the model fits the same weights, and allows for that in the intervals.

    Warns
    -----
    InferenceWarning
        If the arms overlap poorly, or a term separates them.
    """
    assignment = _read_assignment(formula, data, capture(eval_env))
    arms, terms = assignment.arms, assignment.design.term_of_each_column
    check_target(target, arms)
    if treated is not None and target != "treated":
        raise ValueError(f"treated={show(treated)} has no effect under target={target!r}. Pass target='treated'.")
    arm = _treated_arm(assignment, treated) if target == "treated" else 1
    values = np.full(len(assignment.index), np.nan)
    values[assignment.rows], _ = fit_weights(assignment.exog, terms, arms, target, arm, None)
    covariates = [term.name for term in assignment.design.terms if term.factors]
    return mark_origin(
        pd.Series(values, assignment.index, name=WEIGHTS_NAME), covariates, target, arms.name, arms.levels[arm]
    )


def _treated_arm(assignment: Assignment, treated: Level | None) -> int:
    arms = assignment.arms
    if treated is not None:
        if treated not in arms.levels:
            raise ValueError(f"treated={show(treated)} is not an arm of {arms.name!r}. {suggest(treated, arms.levels)}")
        return arms.levels.index(treated)
    if len(arms.levels) > 2:
        raise ValueError(
            f"{arms.name!r} has the arms {listing(arms.levels)}. Say which is the treated one, by treated=."
        )
    remedy = f"Say so by treated={show(arms.levels[1])}; or, if it is the other, pass treated={show(arms.levels[0])}."
    warn_if_treated_by_alphabet(arms, assignment.is_ordered, remedy)
    return 1


def _read_assignment(formula: str, data: Data, environment: Environment) -> Assignment:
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
