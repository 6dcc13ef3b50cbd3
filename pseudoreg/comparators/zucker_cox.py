"""Zucker's (1998) estimator: a Cox model stratified by arm, averaged over the patients and integrated."""

from __future__ import annotations

from typing import NamedTuple, Unpack

import numpy as np

from pseudoreg.comparators.result import ComparatorResult
from pseudoreg.comparators.two_arms import TwoArms
from pseudoreg.data.arms import exog_without, treatment_modifiers
from pseudoreg.effects.estimates import NormalEstimates
from pseudoreg.models.keywords import RowKeywords, spells_out
from pseudoreg.models.specification import OneTauModel
from pseudoreg.notes import listing
from pseudoreg.pseudo.cox import RiskSets, Stratum, fit_cox
from pseudoreg.pseudo.life_table import suffix_sums
from pseudoreg.pseudo.time_order import TimeOrder
from pseudoreg.support.blocks import blocks
from pseudoreg.support.types import Array, Data

NAME = "Zucker"
_MOST_EXACT, _LOG_RISK_STEP = 2000, 0.01


@spells_out(RowKeywords)
def zucker(
    formula: str | OneTauModel,
    data: Data | None = None,
    *,
    tau: float | None = None,
    treatment: str | None = None,
    **keywords: Unpack[RowKeywords],
) -> ComparatorResult:
    """The adjusted difference in RMST from a Cox model stratified by arm (Zucker, 1998).

    Hazards must be proportional in the covariates, but not between the arms. The variance covers the
    baseline hazards, the Cox coefficients and the patient mix.

    Parameters
    ----------
    formula, data, tau, subset, missing, eval_env
        As for `pseudoreg.rmst`. The treatment may not be in an interaction.
        A model supplies all of these.
    treatment : str, optional
        A column of the formula with two levels. By default, the model's.
    """
    return estimate(TwoArms.read(NAME, formula, data, tau, treatment, keywords))


def estimate(data: TwoArms) -> ComparatorResult:
    data.refuse_delayed_entry()
    trial, treatment = data.trial, data.arms.name
    modifiers = treatment_modifiers(trial, treatment)
    if modifiers:
        raise ValueError(
            f"Zucker's estimator shares its covariate effects between the arms, so it cannot fit the interaction "
            f"of {treatment!r} with {listing(modifiers)}. Remove it, or use rmst() with treatment_effect()."
        )
    covariates = exog_without(trial, treatment)
    orders = TimeOrder.by_stratum(trial.outcome, np.inf, data.arms)
    fit = fit_cox([RiskSets.of_events(order, order.ended, None) for order in orders], covariates)
    if fit.unbounded.any() or np.linalg.eigvalsh(fit.information).min(initial=1) < 1e-8:
        others = [name for name in trial.columns if name != treatment]
        raise ValueError(
            f"The Cox model of Zucker's estimator did not converge: among {listing(others)}, a level has no events "
            "or a covariate orders them perfectly. Merge levels or remove that covariate."
        )
    covariance = np.linalg.inv(fit.information)
    nodes = _RiskNodes.of(covariates @ fit.coefficients)
    by_arm = [_integrate(stratum, covariates, nodes, data.tau) for stratum in fit.strata]
    means, baseline, slopes = map(np.array, zip(*by_arm, strict=True))
    centre = means.mean(axis=1)
    parts = (
        np.diag(np.sqrt(baseline)),
        slopes @ np.linalg.cholesky(covariance),
        (means - centre[:, None]) / len(trial),
    )
    return ComparatorResult(data, NormalEstimates(centre, np.hstack(parts)))


class _RiskNodes(NamedTuple):
    """The risks at which to integrate: the patients' own; or, in a large trial, a fine grid to interpolate on."""

    risks: Array
    places: Array  # (one or two, patients)
    fractions: Array

    @classmethod
    def of(cls, log_risks: Array) -> _RiskNodes:
        nodes, own = np.unique(log_risks, return_inverse=True)
        if len(nodes) <= _MOST_EXACT:
            return cls(np.exp(nodes), own[None], np.ones((1, len(own))))
        below, fractions = np.divmod(log_risks / _LOG_RISK_STEP, 1)
        steps, neighbours = np.unique(np.r_[below, below + 1], return_inverse=True)
        return cls(np.exp(steps * _LOG_RISK_STEP), neighbours.reshape(2, -1), np.array([1 - fractions, fractions]))

    def at_patients(self, values: Array) -> Array:
        return (values[self.places] * self.fractions).sum(axis=0)


def _integrate(stratum: Stratum, covariates: Array, nodes: _RiskNodes, tau: float) -> tuple[Array, float, Array]:
    """Every patient's RMST in this arm; the variance of their mean from the baseline; and its slope in β.

    With r_i = exp(βᵀz_i), S_ik = exp(−r_i Λ_k), widths w_k, risk totals W_k and H_k = Σ_(l≥k) w_l mean_i(r_i S_il),
    they are t_1 + Σ_k S_ik w_k; Σ_k H_k² d_k / W_k²; and Σ_k H_k E_k d_k / W_k − Σ_k w_k Λ_k mean_i(z_i r_i S_ik).
    """
    steps = stratum.sets.times < tau
    edges = np.append(stratum.sets.times[steps], tau)
    widths, jumps = np.diff(edges), stratum.hazards[steps]
    hazard = np.cumsum(jumps)

    risks, shares = nodes.risks, np.bincount(nodes.places.ravel(), nodes.fractions.ravel()) / len(covariates)
    areas, exposures, mean_rates = np.empty(len(risks)), np.empty(len(risks)), np.zeros(len(widths))
    for block in blocks(len(risks), len(widths)):
        survival = np.outer(risks[block], -hazard)
        np.exp(survival, out=survival)
        areas[block], exposures[block] = survival @ widths, survival @ (widths * hazard)
        mean_rates += (shares * risks)[block] @ survival
    remaining = suffix_sums(widths * mean_rates)
    through_risks = nodes.at_patients(risks * exposures) @ covariates / len(covariates)
    slope = (remaining * jumps) @ stratum.means.T[steps] - through_risks
    variance = float(np.square(remaining) @ (jumps / stratum.risk_totals[steps]))
    return edges[0] + nodes.at_patients(areas), variance, slope
