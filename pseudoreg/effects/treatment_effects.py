"""Standardised treatment effects, by arm and subgroup."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import cast, get_args

import numpy as np

from pseudoreg.data.arms import comparison, comparison_label, exog_in_arm, find_arms, is_fitted_as_slope, with_reference
from pseudoreg.data.outcome import Grouping
from pseudoreg.data.trial import Trial
from pseudoreg.effects.by_levels import find_subgroups
from pseudoreg.effects.comparisons import Comparisons
from pseudoreg.effects.estimates import NEXT_TO_NOTHING, DrawnEstimates, Estimates, NormalEstimates
from pseudoreg.effects.population import population_mean
from pseudoreg.effects.score_limits import score_statistic
from pseudoreg.effects.standardise import MANY_MEANS, Standardisation, residual_influence
from pseudoreg.equations import sandwiches
from pseudoreg.equations.links import LOG
from pseudoreg.exceptions import InferenceWarning
from pseudoreg.frames.tables import quote
from pseudoreg.notes import Names, warn, warn_of
from pseudoreg.pseudo.estimable import patients_and_events
from pseudoreg.regression.pseudo_regression import PseudoRegression
from pseudoreg.regression.range_checks import mean_outside_range
from pseudoreg.support.limits import MOST_COMPARISONS, MOST_MEANS, check_limit
from pseudoreg.support.options import check_choice
from pseudoreg.support.types import Array, Columns, Level, Scale

Standardiser = Callable[[Standardisation, bool], Estimates]  # the flag says whether the patient mix matters

_ROUNDING = 1e-9
_BEYOND_CHANCE, _MATERIAL = 3.3, 0.5  # in a correction's own standard errors, and in the effect's


@dataclass(frozen=True)
class Effect:
    """One comparison in one subgroup, at each τ."""

    key: dict[str, Level]  # its row labels, by the name of their level
    arms: Grouping
    arm: int
    reference: int  # for a mean, the arm itself
    rows: Array
    estimates: Estimates
    mean: Array
    reference_mean: Array


def find_effects(
    regression: PseudoRegression,
    standardise: Standardiser,
    treatment: str | None,
    by: Columns | None,
    scale: Scale,
    taus: Array,
    comparisons: Comparisons,
    by_score: bool = False,
) -> Iterator[Effect]:
    """For score limits, `standardise` must give each patient's influence."""
    check_choice("scale", scale, get_args(Scale))
    trial = regression.trial
    arms = with_reference(find_arms(trial, treatment), comparisons.reference)
    subgroups, width = find_subgroups(regression, arms, by, scale), len(arms.levels) * len(taus)
    check_limit(MANY_MEANS, len(subgroups) * width, MOST_MEANS, "Ask for fewer.")
    compared = len(subgroups) * len(comparisons.of(len(arms.levels))) if comparisons.adjust == "max_t" else 0
    check_limit("adjust='max_t' has {} comparisons", compared, MOST_COMPARISONS, "Make fewer, or use adjust='holm'.")
    exogs = [exog_in_arm(trial, arms, arm) for arm in range(len(arms.levels))]
    _warn_of_coding(trial, arms, exogs)
    changes = [exog - exogs[0] for exog in exogs[1:]]
    same_for_all = all((change[rows] == change[rows[0]]).all() for change in changes for _, rows in subgroups)
    mix_matters = not (same_for_all and scale == "difference" and regression.link.is_linear)
    # Row t of picks[arm] takes that arm's mean at the t-th τ from among all the means.
    picks = np.eye(len(exogs) * len(taus)).reshape(len(exogs), len(taus), -1)
    every_mean = standardise(Standardisation(regression, exogs, [rows for _, rows in subgroups], taus), mix_matters)
    for number, (subgroup, rows) in enumerate(subgroups):
        means = every_mean.take(slice(number * width, (number + 1) * width))
        if regression.horizon.is_stacked and not regression.link.is_linear:
            _warn_if_link_biases(regression, exogs, rows, taus, means.combine(np.vstack(picks[1:] - picks[0])).se)
        if by_score and isinstance(means, NormalEstimates):
            means = _within_range(regression, arms, rows, means, scale)
        elif by_score and isinstance(means, DrawnEstimates):
            means = replace(means, is_skewed=True, is_ratio_of_betas=scale == "ratio")
            if scale != "difference":  # the patient mix adds noise, which may pass the ends of the range
                extent = regression.quantity.maximum_at(taus[-1])
                means = replace(means, draws=np.clip(means.draws, NEXT_TO_NOTHING * extent, extent))
        if scale == "ratio" and not means.is_positive():
            raise ValueError(
                f"A ratio needs a positive mean {regression.quantity.name} in every arm, but the fit allows zero or "
                "less. Use scale='difference', or link='log'."
            )
        for arm, other in [(arm, arm) for arm in range(len(exogs))] if scale == "mean" else comparisons.of(len(exogs)):
            if scale == "mean":
                label, estimates = arms.levels[arm], means.combine(picks[arm])
            else:
                label, weights = comparison_label(arms, arm, other), picks[arm] - picks[other]
                estimates = (
                    means.log().combine(weights).through_inverse(LOG) if scale == "ratio" else means.combine(weights)
                )
            if by_score and isinstance(means, NormalEstimates):
                chosen = [arm] if scale == "mean" else [arm, other]
                score = score_statistic(regression, means.combine(picks[chosen, 0]), arms, chosen, rows, scale)
                estimates = replace(cast(NormalEstimates, estimates), scores=[score])
                if scale == "ratio" and score.has_an_empty_arm:  # the logarithm's df would be that arm's alone
                    estimates = replace(estimates, gradient=means.combine(weights).gradient)
            key = subgroup | {arms.name: label}
            yield Effect(key, arms, arm, other, rows, estimates, picks[arm] @ means.value, picks[other] @ means.value)


def _within_range(
    regression: PseudoRegression, arms: Grouping, rows: Array, means: NormalEstimates, scale: Scale
) -> NormalEstimates:
    """As score limits take them. With no event in an arm, only the noise of its pseudo-values can take it outside."""
    tau = regression.horizon.taus[-1]
    members = [rows[arms.codes[rows] == arm] for arm in range(len(arms.levels))]
    has_events = [
        patients_and_events(regression.trial, regression.quantity, tau, own)[1] > 0 for own in members if len(own)
    ]
    if len(has_events) == len(members):
        warn_of(mean_outside_range(regression.quantity, regression.horizon.taus, means.centre[has_events]))
    extent = regression.quantity.maximum_at(tau)
    centre = np.clip(means.centre, 0, extent)
    if scale == "ratio":  # a ratio of 0 or ∞ has a limit, but no logarithm
        centre[centre < _ROUNDING * extent] = NEXT_TO_NOTHING * extent
    return replace(means, centre=centre)


def _warn_if_link_biases(
    regression: PseudoRegression, exogs: Sequence[Array], rows: Array, taus: Array, errors: Array
) -> None:
    """A fit at several τ keeps the model's own means. `errors` are those of each arm's difference at each τ."""
    reference, *others = (population_mean(regression.trial, exog, rows) for exog in exogs)
    changes = np.vstack([(means - reference) @ regression.selectors(taus) for means in others]) @ regression.transform
    sizes = np.abs(changes @ regression.residual_fit.coefficients)
    if not (sizes > _MATERIAL * errors).any():
        return
    own_errors = np.linalg.norm(residual_influence(regression, sandwiches.influence) @ changes.T, axis=0)
    if (sizes > np.maximum(_MATERIAL * errors, _BEYOND_CHANCE * own_errors)).any():
        warn(
            InferenceWarning,
            f"The residuals show that the model with the {regression.link} link is wrong, and that it biases these "
            "effects by half a standard error or more.",
            "Build the model at one τ, where that is corrected, or with link='identity'.",
        )


def _warn_of_coding(trial: Trial, arms: Grouping, exogs: Sequence[Array]) -> None:
    """Warn of effects that the formula decides, in part or whole."""
    if is_fitted_as_slope(trial, arms):
        warn(
            InferenceWarning,
            "{name} has {count} values but enters the formula as a number, so these effects are read off one fitted "
            "trend, and an arm's may even have the wrong sign.",
            "Unless it is a dose, write C({code}).",
            name=Names(arms.name),
            count=len(arms.levels),
            code=quote(arms.name),
        )
    for arm in range(1, len(exogs)):
        if np.array_equal(exogs[arm], exogs[0]):
            label = comparison(arms, arm)
            warn(
                InferenceWarning,
                "The formula codes {arms} alike, so that effect is nil by assumption, not by estimate.",
                arms=label,
            )
