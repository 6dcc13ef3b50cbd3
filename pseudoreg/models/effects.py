"""Standardised treatment effects, by arm and subgroup."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np

from pseudoreg.data.arms import comparison_label, exog_in_arm, find_arms, is_fitted_as_slope, with_reference
from pseudoreg.data.outcome import Grouping
from pseudoreg.data.syntax import quote
from pseudoreg.data.trial import Trial
from pseudoreg.equations.links import LOG
from pseudoreg.exceptions import InferenceWarning, warn
from pseudoreg.models.comparisons import Comparisons
from pseudoreg.models.estimates import Estimates
from pseudoreg.models.pseudo_regression import PseudoRegression
from pseudoreg.models.subgroups import find_subgroups
from pseudoreg.support.options import check_choice
from pseudoreg.support.types import Array, Columns, Level, Scale

# From each arm's design, the rows to average, the values of τ, and whether the patient mix matters.
Standardiser = Callable[[Sequence[Array], Array, Array, bool], Estimates]


@dataclass(frozen=True)
class Effect:
    """One comparison in one subgroup, at each τ."""

    key: dict[str, Level]  # its row labels, by the name of their level
    arms: Grouping
    arm: int
    reference: int
    rows: Array
    estimates: Estimates
    mean: Array
    reference_mean: Array


def find_effects(
    regression: PseudoRegression,
    standardise: Standardiser,
    treatment: str,
    by: Columns | None,
    scale: Scale,
    taus: Array,
    comparisons: Comparisons,
) -> Iterator[Effect]:
    check_choice("scale", scale, get_args(Scale))
    trial = regression.trial
    arms = with_reference(find_arms(trial, treatment), comparisons.reference)
    exogs = [exog_in_arm(trial, arms, arm) for arm in range(len(arms.levels))]
    _warn_of_coding(trial, arms, exogs)
    same_for_all = all(np.ptp(exog - exogs[0], axis=0).max() == 0 for exog in exogs[1:])
    mix_matters = not (same_for_all and scale == "difference" and regression.link.is_linear)
    # Row t of picks[arm] takes that arm's mean at the t-th τ from among all the means.
    picks = np.split(np.eye(len(exogs) * len(taus)), len(exogs))
    for subgroup, rows in find_subgroups(regression, arms, by, scale):
        means = standardise(exogs, rows, taus, mix_matters)
        if scale == "ratio" and not means.is_positive():
            raise ValueError(
                f"A ratio needs a positive mean {regression.quantity.name} in every arm, but the fit allows zero or "
                "less. Use scale='difference', or link='log'."
            )
        for arm, other in [(arm, 0) for arm in range(len(exogs))] if scale == "mean" else comparisons.of(len(exogs)):
            if scale == "mean":
                label, estimates = arms.levels[arm], means.combine(picks[arm])
            else:
                label, weights = comparison_label(arms, arm, other), picks[arm] - picks[other]
                estimates = (
                    means.log().combine(weights).through_inverse(LOG) if scale == "ratio" else means.combine(weights)
                )
            key = subgroup | {treatment: label}
            yield Effect(key, arms, arm, other, rows, estimates, picks[arm] @ means.value, picks[other] @ means.value)


def _warn_of_coding(trial: Trial, arms: Grouping, exogs: Sequence[Array]) -> None:
    """Warn of effects that the formula decides, in part or whole."""
    if is_fitted_as_slope(trial, arms):
        warn(
            InferenceWarning(
                f"{arms.name!r} has {len(arms.levels)} values but enters the formula as a number, so these effects "
                "are read off one fitted trend, and an arm's may even have the wrong sign. Unless it is a dose, "
                f"write C({quote(arms.name)})."
            )
        )
    for arm in range(1, len(exogs)):
        if np.array_equal(exogs[arm], exogs[0]):
            label = comparison_label(arms, arm)
            warn(
                InferenceWarning(
                    f"The formula codes {label} alike, so that effect is nil by assumption, not by estimate."
                )
            )
