"""The standardised mean of the patients as they are, with the score statistic of one mean."""

from dataclasses import replace
from functools import partial

import numpy as np

from pseudoreg.data.arms import everyone
from pseudoreg.effects.estimates import Estimates, NormalEstimates
from pseudoreg.effects.score_limits import score_statistic
from pseudoreg.effects.short_limits import short_limits
from pseudoreg.effects.standardise import Standardisation
from pseudoreg.effects.treatment_effects import Standardiser
from pseudoreg.equations import sandwiches
from pseudoreg.equations.satterthwaite import Satterthwaite
from pseudoreg.notes import Caution
from pseudoreg.regression.pseudo_regression import PseudoRegression


def mean_of_all(regression: PseudoRegression, standardise: Standardiser) -> Estimates:
    return standardise(_as_they_are(regression), bool(regression.trial.exog.shape[1] > 1))


def mean_with_score(regression: PseudoRegression) -> NormalEstimates:
    trial, solution = regression.trial, regression.solution
    freedom = Satterthwaite(regression.transform @ solution.inverse_root, solution)
    fit = NormalEstimates(solution.coefficients, np.empty(0), freedom)
    mean = _as_they_are(regression).normal(fit, partial(sandwiches.influence, leverage_power=0.5), by_unit=True)
    mean = replace(mean, centre=np.clip(mean.centre, 0, regression.quantity.maximum_at(regression.horizon.taus[-1])))
    score = score_statistic(regression, mean, everyone(trial), [0], np.arange(len(trial)), "mean")
    return replace(mean, scores=[score])


def short_limits_of_one_mean(regression: PseudoRegression) -> list[Caution]:
    """For a posterior, whose likelihood is symmetric."""
    by_score = mean_with_score(regression)
    symmetric = replace(by_score, scores=(), freedom=None).limits(0.05)
    weighting = ", or from fit_bayes(weighting='score')" if regression.link.is_linear else ""
    remedy = f"For limits that hold each tail, take marginal_mean() from fit(){weighting}."
    found = short_limits(regression, by_score, symmetric, "mean", of_whole_arms=True)
    return [Caution(caution.kind, caution.finding, remedy) for caution in found]


def _as_they_are(regression: PseudoRegression) -> Standardisation:
    trial = regression.trial
    return Standardisation(regression, [trial.exog], [np.arange(len(trial))], regression.horizon.taus[-1:])
