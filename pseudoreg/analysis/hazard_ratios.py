"""The log-rank test, and Cox's hazard ratios with a test of proportional hazards, over the whole follow-up."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from pseudoreg.analysis.arm_curves import sum_by_unit
from pseudoreg.data.arms import exog_without
from pseudoreg.data.outcome import Grouping
from pseudoreg.data.trial import Trial
from pseudoreg.effects.estimates import NormalEstimates
from pseudoreg.equations.links import LOG
from pseudoreg.exceptions import UndefinedFitError
from pseudoreg.notes import Note
from pseudoreg.pseudo.cox import RiskSets, Stratum, fit_cox, in_order, standardised, total_derivatives
from pseudoreg.pseudo.cox_score import ScoreTest
from pseudoreg.pseudo.life_table import LifeTable
from pseudoreg.pseudo.time_order import TimeOrder
from pseudoreg.support.types import Array


@dataclass(frozen=True)
class HazardRatios:
    estimates: NormalEstimates  # each arm against the reference
    proportional: float  # the p-value of the test that they do not change with time


def needs_robust_variance(trial: Trial) -> bool:
    return trial.outcome.weights is not None or trial.groups is not None or trial.propensity is not None


def log_rank(trial: Trial, arms: Grouping, strata: Grouping | None = None) -> ScoreTest:
    score, variance = log_rank_score(trial, arms, strata)
    rank = int(np.linalg.matrix_rank(variance, 1e-9 * max(trial.outcome.counted.sum(), 1), hermitian=True))
    statistic = score @ np.linalg.pinv(variance, 1e-12, hermitian=True) @ score
    return ScoreTest(arms.name, float(statistic) if rank else np.nan, rank)


def log_rank_score(trial: Trial, arms: Grouping, strata: Grouping | None = None) -> tuple[Array, Array]:
    """Observed less expected events, and their variance. That allows for ties, or is robust to weights and clusters."""
    sets, count = _risk_sets(trial, strata), len(arms.levels) - 1
    models = [Stratum(*one, np.zeros(count)) for one in zip(sets, in_order(_indicators(arms), sets), strict=True)]
    _, score, _ = total_derivatives(models)
    if needs_robust_variance(trial):
        by_unit = _by_unit(trial, models, [model.score_residuals() for model in models])
        variance = by_unit @ by_unit.T
    else:  # hypergeometric: each time's is multiplied by (Y − d) / (Y − 1)
        for_ties = [(m.risk_totals - m.sets.totals) / np.maximum(m.risk_totals - 1, 1) for m in models]
        variance = np.sum(list(map(Stratum.information, models, for_ties)), axis=0)
    return score, variance


def hazard_ratios(trial: Trial, arms: Grouping, adjusted: bool, strata: Grouping | None = None) -> HazardRatios:
    """Adjusted, the model has every term of the formula that does not involve the treatment."""
    count, covariates = len(arms.levels) - 1, _indicators(arms)
    if adjusted:
        covariates = np.hstack([covariates, standardised(exog_without(trial, arms.name), strata)[0]])
    fit = fit_cox(_risk_sets(trial, strata), covariates - covariates.mean(axis=0))
    if fit.unbounded[:count].any() or np.linalg.matrix_rank(fit.information[:count, :count], 1e-8) < count:
        raise UndefinedFitError(Note("A hazard ratio is 0 or infinite, as when an arm has no event."))
    variance = np.linalg.pinv(fit.information, hermitian=True)
    root: Array
    if needs_robust_variance(trial):
        root = variance[:count] @ _by_unit(trial, fit.strata, [model.score_residuals() for model in fit.strata])
    else:
        root = np.linalg.cholesky(variance[:count, :count])
    estimates = NormalEstimates(fit.coefficients[:count], root, link=LOG)
    return HazardRatios(estimates, _test_of_proportion(trial, fit.strata, variance, count))


def _test_of_proportion(trial: Trial, models: Sequence[Stratum], variance: Array, count: int) -> float:
    """Grambsch and Therneau's score test of adding arm × g(t), where g is one less the Kaplan-Meier curve."""
    table = LifeTable.of(replace(trial.outcome, ended=trial.outcome.counted))
    scales = [1 - np.r_[1, table.survival][np.searchsorted(table.times, model.sets.times)] for model in models]
    if sum(map(len, scales)) < 3:
        return np.nan
    pairs = list(zip(models, scales, strict=True))
    cross = np.sum([model.information(scale)[:count] for model, scale in pairs], axis=0)
    # Each residual less what the fitted coefficients explain of it.
    residuals = [m.score_residuals(scale)[:count] - cross @ variance @ m.score_residuals() for m, scale in pairs]
    score = np.hstack(residuals).sum(axis=1)
    if needs_robust_variance(trial):
        by_unit = _by_unit(trial, models, residuals)
        spread = by_unit @ by_unit.T
    else:
        spread = np.sum([model.information(scale**2)[:count, :count] for model, scale in pairs], axis=0)
        spread -= cross @ variance @ cross.T
    return float(stats.chi2.sf(score @ np.linalg.pinv(spread, hermitian=True) @ score, count))


def _by_unit(trial: Trial, models: Sequence[Stratum], residuals: Sequence[Array]) -> Array:
    parts = np.zeros((len(trial), len(residuals[0])))
    for model, own in zip(models, residuals, strict=True):
        parts[model.sets.rows] = own.T
    return sum_by_unit(trial, parts).T


def _risk_sets(trial: Trial, strata: Grouping | None) -> list[RiskSets]:
    """Of the strata that have an event."""
    orders = [order for order in TimeOrder.by_stratum(trial.outcome, np.inf, strata) if order.counted.any()]
    sets, entry = [RiskSets.of_events(o, o.counted, trial.outcome.weights) for o in orders], trial.outcome.entry
    if entry is None:
        return sets
    return [one.entered_at(np.where(entry > 0, entry, -1)) for one in sets]  # an event at 0 is at risk


def _indicators(arms: Grouping) -> Array:
    return np.eye(len(arms.levels))[arms.codes, 1:]
