"""A prior on the reference arm's mean, cᵀβ + ε: c is the mean design row in that arm, and ε the patient mix."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from pseudoreg.bayes.distributions import Distribution
from pseudoreg.bayes.priors import GivenPrior, is_one_for_all, read_prior
from pseudoreg.bayes.robust_mixture import BorrowedPrior
from pseudoreg.data.arms import exog_in_arm, find_arms
from pseudoreg.data.outcome import Grouping
from pseudoreg.effects.effect_priors import add_effect_priors, by_treatment, require_independent
from pseudoreg.effects.population import population_mean
from pseudoreg.effects.standardise import control_mix
from pseudoreg.exceptions import InferenceWarning
from pseudoreg.notes import Caution, Names, Note, listing
from pseudoreg.regression.pseudo_regression import PseudoRegression
from pseudoreg.support.types import CoefficientPrior, ControlPrior, EffectPrior, SciPyDistribution

_ROUNDING = 1e-10  # of the quantity's range; without covariates, the mix is no more than this
_OFF_CENTRE = 0.25  # of a covariate's SD
_INFORMATIVE = 0.25  # of the quantity's range, for a prior's SD


def control_label(arms: Grouping) -> Note:
    return Note("the mean under {arm}", arm=arms.describe(np.array([0])))


def control_distribution(given: SciPyDistribution) -> Distribution:
    return Distribution(given.for_a_mean() if isinstance(given, BorrowedPrior) else given, "control_prior")


def control_prior_of(regression: PseudoRegression, treatment: str, given: SciPyDistribution) -> GivenPrior:
    arms, mix_sd = find_arms(regression.trial, treatment), float(np.linalg.norm(control_mix(regression, treatment)))
    has_mix = mix_sd > _ROUNDING * regression.quantity.maximum_at(regression.horizon.taus[-1])
    return GivenPrior(
        control_label(arms),
        population_mean(regression.trial, exog_in_arm(regression.trial, arms, 0)),
        control_distribution(given),
        is_effect=True,
        is_control=True,
        treatment=treatment,
        mix_sd=mix_sd if has_mix else 0,
    )


def given_priors(
    regression: PseudoRegression,
    prior: CoefficientPrior | None,
    effect_prior: EffectPrior | None,
    control_prior: ControlPrior | None,
) -> list[GivenPrior]:
    """Those on coefficients, then on effects, then on the control arm."""
    given = add_effect_priors(regression, read_prior(prior, regression.names), effect_prior)
    return _add_control_prior(regression, given, control_prior)


def _add_control_prior(
    regression: PseudoRegression, given: Sequence[GivenPrior], control_prior: ControlPrior | None
) -> list[GivenPrior]:
    priors, named = list(given), by_treatment(regression, control_prior, "control_prior")
    if named and (not regression.link.is_linear or regression.horizon.is_stacked):
        raise ValueError(
            "control_prior is for a mean, which is linear in the coefficients only at one τ and under the identity "
            "link. Build the model so."
        )
    for treatment, wanted in named.items():
        if treatment not in regression.trial.columns or len(named) > 1:
            raise ValueError(
                f"control_prior names {listing(named)}. Give the distribution itself, or key it by the treatment's "
                "column."
            )
        priors.append(control_prior_of(regression, treatment, cast(SciPyDistribution, wanted)))
        require_independent(regression, priors, treatment)
    return priors


def prior_on_an_uncentred_intercept(regression: PseudoRegression, given: Sequence[GivenPrior]) -> list[Caution]:
    trial = regression.trial
    extent = regression.quantity.maximum(regression.horizon.taus)[-1] if regression.link.is_linear else 4
    on_intercept = [
        prior
        for prior in given
        if prior.label == "Intercept" and prior.distribution.informative_part[1] < _INFORMATIVE * extent
    ]
    if not on_intercept or is_one_for_all(given):
        return []
    uncentred = [
        code
        for code, values in trial.values.items()
        if trial.levels_of(code) is None and (np.abs(values.mean(axis=0)) > _OFF_CENTRE * values.std(axis=0)).any()
    ]
    finding = "The prior on the intercept is for a patient whose {names} is 0, who is not typical of these patients."
    remedy = "For the control arm's mean, pass it as control_prior=."
    return [Caution(InferenceWarning, finding, remedy, names=Names(uncentred))] if uncentred else []
