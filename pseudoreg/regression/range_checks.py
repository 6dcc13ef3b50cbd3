"""Estimates at or beyond the ends of a quantity's range: empty cells, and fitted means outside it."""

from collections.abc import Sequence

import numpy as np

from pseudoreg.data.arms import find_arms
from pseudoreg.data.outcome import Grouping
from pseudoreg.data.trial import Trial
from pseudoreg.equations.links import Link
from pseudoreg.exceptions import InferenceWarning, ShortIntervalWarning, UndefinedFitError
from pseudoreg.notes import Caution, Note
from pseudoreg.pseudo.estimable import empty_cells
from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.support.types import Array

_ROUNDING = 1e-9
_UNRELIABLE = "{problem}, so the intervals that involve those patients are unreliable."


def refuse_empty_cells(trial: Trial, quantity: Quantity, link: Link, taus: Array) -> None:
    """Censored patients' pseudo-values are not quite 0, so such a fit could converge to a meaningless ratio."""
    if link.is_linear or not (quantity.is_probability or link.highest):
        return
    for problem, is_zero in empty_cells(trial.outcome, quantity, taus, trial.factor_groupings()):
        if not link.admits(0 if is_zero else quantity.maximum_at(taus[-1])):
            raise UndefinedFitError(
                Note(
                    "{problem}, so the {ratio} is 0 or infinite.",
                    "Merge levels, choose another tau, or use link='identity'.",
                    problem=problem,
                    ratio=link.ratio_name(quantity),
                )
            )


def range_cautions(trial: Trial, quantity: Quantity, link: Link, taus: Array, fitted: Array) -> list[Caution]:
    """`fitted` has the GEE fit's mean for each patient and τ.

    A linear model of the RMST is often outside the range for a few patients, which does not harm the effect.
    """
    arms = find_arms(trial, None) if trial.treatment else None
    cautions = empty_arm_cautions(trial, quantity, link, taus, arms) if arms else []
    if quantity.is_probability or not (link.is_linear or quantity.more_is_better):
        cells = [cell for cell in trial.factor_groupings() if not (arms and _are_the_same(cell, arms))]
        cautions += [
            Caution(InferenceWarning, _UNRELIABLE, "Merge levels.", problem=problem)
            for problem, _ in empty_cells(trial.outcome, quantity, taus, cells)
        ]
    if quantity.is_probability and (problem := outside_range(quantity, taus, fitted.reshape(len(trial), -1))):
        if cautions and isinstance(problem, Note):  # no link can fit an empty cell
            problem = Note(problem.finding, "Use fewer terms.", **problem.facts)
        cautions.append(Caution(InferenceWarning, problem, score_allows=bool(cautions) and len(trial.columns) == 1))
    return cautions


def _are_the_same(first: Grouping, second: Grouping) -> bool:
    return len(Grouping.crossing([first, second]).levels) == len(first.levels) == len(second.levels)


def empty_arm_cautions(trial: Trial, quantity: Quantity, link: Link, taus: Array, arms: Grouping) -> list[Caution]:
    """`arms` may be those within subgroups."""
    can_score = trial.groups is None and len(taus) == 1
    remedy = score_remedy(link, of_whole_arms=arms.columns is None) if can_score else "Choose a later tau."
    return [
        Caution(ShortIntervalWarning, _UNRELIABLE, remedy, problem=problem, score_allows=True)
        for problem, _ in empty_cells(trial.outcome, quantity, taus, [arms])
    ]


def score_remedy(link: Link, *, of_whole_arms: bool = True) -> str:
    if link.is_linear and of_whole_arms:
        return (
            "For limits that hold each tail, take treatment_effect() from fit('score') and "
            "fit_bayes(weighting='score'); or give cov_type='score' and weighting='score' to the function that fits "
            "the model."
        )
    return (
        "For limits that hold each tail, take treatment_effect() from fit('score'), or give cov_type='score' to the "
        "function that fits the model by GEE."
    )


def of_effects(cautions: Sequence[Caution], is_score: bool) -> list[Caution]:
    """Those of a fit that bear on its treatment effects."""
    return [caution for caution in cautions if not (is_score and caution.facts.get("score_allows"))]


def outside_range(quantity: Quantity, taus: Array, means: Array) -> str | None:
    """`means` has a row for each patient, and a column for each τ."""
    shares = means / quantity.maximum(taus)
    outside = _is_outside(shares)
    if not outside.any():
        return None
    count, worst = outside.any(axis=1).sum(), means.flat[np.nanargmax(np.abs(shares - 0.5))]
    facts = {"name": quantity.name, "count": count, "patients": len(means), "worst": worst}
    if quantity.is_probability:
        return Note(
            "The fitted {name} is outside 0 to 100% for {count:,} of {patients:,} patients, reaching {worst:.1%}, so "
            "the model is poor for them.",
            "With link='logit' or link='cloglog' it cannot be.",
            **facts,
        )
    return Note(
        "The fitted {name} is outside its range for {count:,} of {patients:,} patients, reaching {worst:.4g}, so the "
        "model is poor for them.",
        "With link='logit' it cannot be. Check the covariates' form with plots.residuals, and do not predict beyond "
        "the data.",
        **facts,
    )


def mean_outside_range(quantity: Quantity, taus: Array, means: Array) -> list[Caution]:
    """`means` are standardised, with a last axis for τ unless there is but one."""
    shares = np.reshape(means, (-1, len(taus))) / quantity.maximum(taus)
    if not _is_outside(shares).any():
        return []
    finding = "A standardised {name} is {worst:.4g}, which is outside its range, so the model is poor there."
    remedy = "Use fewer terms, or merge small subgroups."
    worst = np.ravel(means)[np.abs(shares - 0.5).argmax()]
    return [Caution(InferenceWarning, finding, remedy, name=quantity.name, worst=worst)]


def _is_outside(shares: Array) -> Array:
    return (shares < -_ROUNDING) | (shares > 1 + _ROUNDING)
