"""The inverse-probability-weighted regression of Tian, Zhao and Wei (2014)."""

from __future__ import annotations

from typing import Literal, Unpack

import numpy as np

from pseudoreg.comparators.result import ComparatorResult
from pseudoreg.comparators.two_arms import TwoArms
from pseudoreg.data.arms import exog_in_arm
from pseudoreg.data.guards.follow_up import check_follow_up
from pseudoreg.data.outcome import Outcome
from pseudoreg.effects.estimates import NormalEstimates
from pseudoreg.formula.rank import orthogonaliser
from pseudoreg.models.keywords import RowKeywords, spells_out
from pseudoreg.models.specification import OneTauModel
from pseudoreg.pseudo.life_table import LifeTable, suffix_sums
from pseudoreg.support.options import check_choice
from pseudoreg.support.types import Array, Data

NAME = "Tian"


@spells_out(RowKeywords)
def tian(
    formula: str | OneTauModel,
    data: Data | None = None,
    *,
    tau: float | None = None,
    treatment: str | None = None,
    ties: Literal["events_first", "survRM2"] = "events_first",
    **keywords: Unpack[RowKeywords],
) -> ComparatorResult:
    """The adjusted difference in RMST by inverse-probability-weighted regression (Tian, Zhao and Wei, 2014).

    Censoring is estimated within each arm. Under interactions, the difference is averaged over the patients.

    Parameters
    ----------
    formula, data, tau, subset, missing, eval_env
        As for `pseudoreg.rmst`. Both arms must be followed to τ.
        A model supplies all of these.
    treatment : str, optional
        A column of the formula with two levels. By default, the model's.
    ties : {"events_first", "survRM2"}
        By default an event comes before a censoring at the same time, so that without covariates the estimate
        is Kaplan-Meier's. ``"survRM2"`` matches that R package, and is biased where the two tie.
    """
    return estimate(TwoArms.read(NAME, formula, data, tau, treatment, keywords), ties=ties)


def estimate(data: TwoArms, *, ties: str = "events_first") -> ComparatorResult:
    """Σ s_i = 0, with s_i = (Δ_i / Ĝ(Y_i)) x_i (Y_i − x_iᵀβ), Y = min(T, τ), and Δ = 1 where Y is known."""
    data.refuse_delayed_entry()
    trial, tau, count = data.trial, data.tau, len(data.trial)
    check_follow_up(trial.outcome, tau, data.arms)  # past it, no weight could stand in for the censored
    time = np.minimum(trial.outcome.time, tau)
    censored = ~trial.outcome.ended & (time < tau)
    members = data.arms.members()
    order = time  # the censoring curve depends on the order of the times alone
    if check_choice("ties", ties, ("events_first", "survRM2")) == "events_first":
        order = np.unique(time, return_inverse=True)[1] + censored / 2
    tables = [LifeTable.of(Outcome(order[rows], censored[rows], censored[rows], None)) for rows in members]
    weights = np.zeros(count)
    for rows, table in zip(members, tables, strict=True):
        known = ~censored[rows]
        weights[rows[known]] = 1 / table.survival[table.positions[known]]
    try:
        orthogonaliser(trial.exog * np.sqrt(weights)[:, None], trial.design.names)
    except ValueError as error:
        raise ValueError(
            f"Tian's regression uses only patients whose time to tau is known. Among them: {error}"
        ) from None

    design = trial.exog @ trial.orthogonaliser
    weighted = design.T * weights
    coefficients = np.linalg.solve(weighted @ design, weighted @ time)
    scores = weighted.T * (time - design @ coefficients)[:, None]
    for rows, table in zip(members, tables, strict=True):
        scores[rows] += _censoring_terms(table, scores[rows], censored[rows])

    centres, influences = [], []
    for arm in range(2):
        rows = exog_in_arm(trial, data.arms, arm) @ trial.orthogonaliser
        means = rows @ coefficients
        centres.append(means.mean())
        influences.append(
            (scores @ rows.mean(axis=0) + means - centres[-1]) / count
        )  # here XᵀX is n times the identity
    return ComparatorResult(data, NormalEstimates(np.array(centres), np.array(influences)))


def _censoring_terms(table: LifeTable, scores: Array, censored: Array) -> Array:
    """What each patient adds to the scores through the estimate of the censoring curve.

    It is (1 − Δ_i) Q_i / R_i − Σ_(Y_j ≤ Y_i) (1 − Δ_j) Q_j / R_j², with R_i patients at risk, of total score Q_i.
    """
    mean_ahead = suffix_sums(table.sum_by_time(scores)) / table.at_risk[:, None]
    compensator = np.cumsum(mean_ahead * (table.events / table.at_risk)[:, None], axis=0)
    return censored[:, None] * mean_ahead[table.positions] - compensator[table.positions]
