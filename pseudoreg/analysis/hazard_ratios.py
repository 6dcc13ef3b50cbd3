"""The log-rank test, and Cox's hazard ratios with a test of proportional hazards, over the whole follow-up."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats
from statsmodels.duration.survfunc import survdiff

from pseudoreg.data.arms import exog_without
from pseudoreg.data.outcome import Grouping
from pseudoreg.data.trial import Trial
from pseudoreg.effects.estimates import NormalEstimates
from pseudoreg.equations.links import LOG
from pseudoreg.equations.units import Units
from pseudoreg.exceptions import UndefinedFitError
from pseudoreg.notes import Note
from pseudoreg.pseudo.cox import RiskSets, Stratum, fit_cox, in_order
from pseudoreg.pseudo.cox_score import ScoreTest
from pseudoreg.pseudo.life_table import LifeTable
from pseudoreg.pseudo.nuisance import with_propensity_term
from pseudoreg.pseudo.time_order import TimeOrder
from pseudoreg.support.types import Array


@dataclass(frozen=True)
class HazardRatios:
    estimates: NormalEstimates  # each arm against the reference
    proportional: float  # the p-value of the test that they do not change with time


def needs_robust_variance(trial: Trial) -> bool:
    return trial.outcome.weights is not None or trial.groups is not None or trial.propensity is not None


def log_rank(trial: Trial, arms: Grouping) -> ScoreTest:
    """With weights, clusters or delayed entry, it is the score test of the Cox model."""
    if needs_robust_variance(trial) or trial.outcome.entry is not None:
        sets, count = _risk_sets(trial), len(arms.levels) - 1
        model = Stratum(sets, in_order(_indicators(arms), [sets])[0], np.zeros(count))
        _, score, variance = model.derivatives()
        if needs_robust_variance(trial):
            by_unit = _by_unit(trial, model, model.score_residuals())
            variance = by_unit @ by_unit.T
        rank = int(np.linalg.matrix_rank(variance, 1e-9 * max(sets.totals.sum(), 1), hermitian=True))
        return ScoreTest(arms.name, float(score @ np.linalg.pinv(variance, 1e-12, hermitian=True) @ score), rank)
    try:
        statistic, _ = survdiff(trial.outcome.time, trial.outcome.counted.astype(int), arms.codes)
    except np.linalg.LinAlgError:  # an arm has no one at risk at any event
        statistic = np.nan
    return ScoreTest(arms.name, float(statistic), len(arms.levels) - 1)


def hazard_ratios(trial: Trial, arms: Grouping, adjusted: bool) -> HazardRatios:
    """Adjusted, the model has every term of the formula that does not involve the treatment."""
    count, covariates = len(arms.levels) - 1, _indicators(arms)
    if adjusted:
        covariates = np.hstack([covariates, exog_without(trial, arms.name)])
    fit = fit_cox([_risk_sets(trial)], covariates - covariates.mean(axis=0))
    if fit.unbounded[:count].any() or np.linalg.matrix_rank(fit.information[:count, :count]) < count:
        raise UndefinedFitError(Note("A hazard ratio is 0 or infinite, as when an arm has no event."))
    (model,) = fit.strata
    variance = np.linalg.pinv(fit.information, hermitian=True)
    root: Array
    if needs_robust_variance(trial):
        root = variance[:count] @ _by_unit(trial, model, model.score_residuals())
    else:
        root = np.linalg.cholesky(variance[:count, :count])
    estimates = NormalEstimates(fit.coefficients[:count], root, link=LOG)
    return HazardRatios(estimates, _test_of_proportion(trial, model, variance, count))


def _test_of_proportion(trial: Trial, model: Stratum, variance: Array, count: int) -> float:
    """Grambsch and Therneau's score test of adding arm × g(t), where g is one less the Kaplan-Meier curve."""
    table = LifeTable.of(replace(trial.outcome, ended=trial.outcome.counted))
    scale = 1 - np.r_[1, table.survival][np.searchsorted(table.times, model.sets.times)]
    cross = model.information(scale)[:count]
    # Each residual less what the fitted coefficients explain of it.
    residuals = model.score_residuals(scale)[:count] - cross @ variance @ model.score_residuals()
    score, spread = residuals.sum(axis=1), model.information(scale**2)[:count, :count] - cross @ variance @ cross.T
    if needs_robust_variance(trial):
        by_unit = _by_unit(trial, model, residuals)
        spread = by_unit @ by_unit.T
    if len(scale) < 3:
        return np.nan
    return float(stats.chi2.sf(score @ np.linalg.pinv(spread, hermitian=True) @ score, count))


def _by_unit(trial: Trial, model: Stratum, residuals: Array) -> Array:
    parts = with_propensity_term(trial, residuals.T[np.argsort(model.sets.rows)])
    return Units(len(trial), trial.groups.codes if trial.groups else None).sum(parts).T


def _risk_sets(trial: Trial) -> RiskSets:
    (order,) = TimeOrder.by_stratum(trial.outcome, np.inf, None)
    sets, entry = RiskSets.of_events(order, order.counted, trial.outcome.weights), trial.outcome.entry
    return sets if entry is None else sets.entered_at(np.where(entry > 0, entry, -1))  # an event at 0 is at risk


def _indicators(arms: Grouping) -> Array:
    return np.eye(len(arms.levels))[arms.codes, 1:]
