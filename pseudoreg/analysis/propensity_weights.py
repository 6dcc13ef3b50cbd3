"""Weights that balance the covariates between the arms of an observational study."""

import numpy as np
import pandas as pd

from pseudoreg.data.assignment import Assignment, read_assignment
from pseudoreg.data.confounders import WEIGHTS_NAME, check_target, mark_origin, warn_if_treated_by_alphabet
from pseudoreg.formula.parsing import EvalEnv, capture
from pseudoreg.notes import listing, show, suggest
from pseudoreg.pseudo.propensity import fit_weights
from pseudoreg.support.types import Data, Level, Population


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
    assignment = read_assignment(formula, data, capture(eval_env))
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
