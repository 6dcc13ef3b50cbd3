"""The area under each arm's Kaplan-Meier curve."""

from __future__ import annotations

from typing import Unpack

import numpy as np

from pseudoreg.comparators.result import ComparatorResult
from pseudoreg.comparators.two_arms import TwoArms
from pseudoreg.data.entry import entry_weights
from pseudoreg.data.outcome import Outcome
from pseudoreg.effects.estimates import NormalEstimates
from pseudoreg.formula.rank import triangular_factor
from pseudoreg.models.keywords import WeightKeywords, spells_out
from pseudoreg.models.specification import OneTauModel
from pseudoreg.pseudo.life_table import LifeTable, suffix_sums
from pseudoreg.pseudo.nuisance import with_propensity_term
from pseudoreg.support.types import Array, Data

NAME = "Kaplan-Meier"


@spells_out(WeightKeywords)
def kaplan_meier(
    formula: str | OneTauModel,
    data: Data | None = None,
    *,
    tau: float | None = None,
    treatment: str | None = None,
    **keywords: Unpack[WeightKeywords],
) -> ComparatorResult:
    """The unadjusted difference between the areas under two Kaplan-Meier curves, with Greenwood's variance.

    It takes delayed entry and weights. With weights the variance is the robust one, which allows for a model's
    ``propensity``.

    Parameters
    ----------
    formula, data, tau, weights, subset, missing, eval_env
        As for `pseudoreg.rmst`. The formula's covariates decide only which cases are complete.
        A model supplies all of these.
    treatment : str, optional
        A column of the formula with two levels. By default, the model's.
    """
    return estimate(TwoArms.read(NAME, formula, data, tau, treatment, keywords, takes_weights=True))


def estimate(data: TwoArms) -> ComparatorResult:
    """The variance of an area is Σ A_k² d_k / (Y_k (Y_k − d_k)), where A_k is the area from t_k to τ."""
    if data.trial.outcome.entry is not None:
        entry_weights(data.trial.outcome, data.arms)  # for its refusal of a gap in either arm
    trial, areas, variances, parts = data.trial, [], [], np.zeros((len(data.trial), 2))
    is_weighted = trial.outcome.weights is not None or trial.propensity is not None
    for arm, rows in enumerate(data.arms.members()):
        outcome = trial.outcome.take(rows)
        table = LifeTable.of(outcome)
        remaining = suffix_sums(table.survival * table.widths(data.tau))
        areas.append(min(table.times[0], data.tau) + remaining[0])
        variances.append(np.square(remaining) @ table.greenwood_terms)
        if is_weighted:
            weights = 1 if outcome.weights is None else outcome.weights
            parts[rows, arm] = _derivatives(outcome, table, remaining) * weights
    root = triangular_factor(with_propensity_term(trial, parts)).T if is_weighted else np.diag(np.sqrt(variances))
    return ComparatorResult(data, NormalEstimates(np.array(areas), root))


def _derivatives(outcome: Outcome, table: LifeTable, remaining: Array) -> Array:
    """Of the area in each patient's weight: Σ_k A_k (Y_ik d_k / Y_k − dN_ik) / (Y_k − d_k)."""
    running = np.r_[0, np.cumsum(remaining * table.greenwood_terms)]
    while_at_risk = running[table.positions + 1]
    if outcome.entry is not None:
        while_at_risk -= running[np.where(outcome.entry > 0, np.searchsorted(table.times, outcome.entry, "right"), 0)]
    per_event = remaining * table.greenwood_terms * table.at_risk / np.maximum(table.events, np.finfo(float).tiny)
    return while_at_risk - outcome.ended * per_event[table.positions]
