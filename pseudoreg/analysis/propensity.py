"""Weights that balance the covariates between the arms of an observational study."""

import re
from contextlib import suppress
from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
from statsmodels.discrete.discrete_model import MNLogit

from pseudoreg.data.assignment import Assignment, read_assignment
from pseudoreg.data.formula import EvalEnv, capture
from pseudoreg.data.outcome import Grouping
from pseudoreg.data.rank import orthogonaliser
from pseudoreg.data.weights import effective_size
from pseudoreg.exceptions import DataWarning, InferenceWarning, warn
from pseudoreg.support.options import check_choice, listing, show, suggest
from pseudoreg.support.types import Array, Data, Level

Population: TypeAlias = Literal["all", "treated", "overlap"]
_STEPS = (35, 12, 6, 3)  # under separation Newton's method may overflow, and is then stopped earlier
_POOR_CHANCE, _POOR_SHARE = 0.05, 0.05  # an arm's propensity against its share of the patients; and for how many
_POOR_SIZE = 0.25  # an arm's effective sample size against its patients
_LIKE_A_CONTROL = re.compile("placebo|control|standard|usual|obs|no|none|untreated|unexposed|sham|soc", re.IGNORECASE)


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
        On the index of the data, with NaN for an incomplete row. Pass it to `rmst` as ``weights``.

    Warns
    -----
    InferenceWarning
        If the arms overlap poorly, or a term separates them.
    """
    check_choice("target", target, get_args(Population))
    assignment = read_assignment(formula, data, capture(eval_env))
    arms = assignment.arms
    if target == "overlap" and len(arms.levels) > 2:
        raise ValueError(f"target='overlap' is for two arms, but {arms.name!r} has {listing(arms.levels)}. Use 'all'.")
    if treated is not None and target != "treated":
        raise ValueError(f"treated={show(treated)} has no effect under target={target!r}. Pass target='treated'.")
    chances, separated = _fit_chances(assignment)
    own = chances[np.arange(len(chances)), arms.codes]
    needed = np.ones(len(arms.levels), bool)  # the arms that must stand for patients outside them
    if target == "treated":
        arm = _treated_arm(arms, treated)
        weights, needed[arm] = chances[:, arm] / own, False
    else:
        weights = 1 / own if target == "all" else 1 - own
    if target != "overlap" and not separated:
        _warn_of_poor_overlap(arms, chances, weights, needed)
    values = np.full(len(assignment.index), np.nan)
    values[assignment.rows] = weights
    return pd.Series(values, assignment.index, name="propensity weights")


def _fit_chances(assignment: Assignment) -> tuple[Array, bool]:
    """Each patient's chance of each arm, and whether the arms are separated."""
    exog, arms = assignment.exog, assignment.arms
    transform = orthogonaliser(exog, assignment.design.names)
    model = MNLogit(arms.codes, exog @ transform)
    for steps in _STEPS:
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            fit = model.fit(maxiter=steps, disp=False, warn_convergence=False)
            chances = fit.predict()
            if np.isfinite(chances).all():
                break
    separated = steps != _STEPS[0] or not fit.mle_retvals["converged"] or chances.min() < 1e-12
    if separated:
        sizes = np.abs(transform @ fit.params).max(axis=1) * np.ptp(exog, axis=0)
        terms = np.array(assignment.design.term_of_each_column)[sizes > 0.3 * sizes.max()]
        warn(
            InferenceWarning(
                f"The arms of {arms.name!r} are separated by {listing(dict.fromkeys(terms))}: some patients could "
                "only have been in one of them, so no weights can balance them. Leave those patients out, or "
                "merge levels."
            )
        )
    return chances, separated


def _treated_arm(arms: Grouping, treated: Level | None) -> int:
    if treated is not None:
        if treated not in arms.levels:
            raise ValueError(f"treated={show(treated)} is not an arm of {arms.name!r}. {suggest(treated, arms.levels)}")
        return arms.levels.index(treated)
    if len(arms.levels) > 2:
        raise ValueError(
            f"{arms.name!r} has the arms {listing(arms.levels)}. Say which is the treated one, by treated=."
        )
    if _LIKE_A_CONTROL.fullmatch(str(arms.levels[1]).strip()):
        warn(
            DataWarning(
                f"The treated arm is taken to be {show(arms.levels[1])}, since {show(arms.levels[0])} comes first and "
                f"is the reference. If it is the other, pass treated={show(arms.levels[0])}."
            )
        )
    return 1


def _warn_of_poor_overlap(arms: Grouping, chances: Array, weights: Array, needed: Array) -> None:
    for arm, rows in enumerate(arms.members()):
        unlike = np.mean(chances[:, arm] < _POOR_CHANCE * len(rows) / len(chances))
        size = effective_size(weights[rows])
        if needed[arm] and (unlike > _POOR_SHARE or size < _POOR_SIZE * len(rows)):
            warn(
                InferenceWarning(
                    f"The arms overlap poorly: {100 * unlike:.0f}% of the patients had next to no chance of "
                    f"{arms.describe(np.array([arm]))}, whose {len(rows):,} patients count as {size:.0f}. "
                    "Leave out the patients without counterparts, or for two arms pass target='overlap'."
                )
            )
            return
