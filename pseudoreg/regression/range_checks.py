"""Estimates at or beyond the ends of a quantity's range: empty cells, and fitted probabilities outside [0, 1]."""

import numpy as np

from pseudoreg.data.trial import Trial
from pseudoreg.equations.links import Link
from pseudoreg.exceptions import InferenceWarning, UndefinedFitError
from pseudoreg.notes import Caution, Note
from pseudoreg.pseudo.estimable import empty_cells
from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.support.types import Array

_ROUNDING = 1e-9


def refuse_empty_cells(trial: Trial, quantity: Quantity, link: Link, taus: Array) -> None:
    """Censored patients' pseudo-values are not quite 0, so such a fit could converge to a meaningless ratio."""
    if not quantity.is_probability or link.is_linear:
        return
    for problem, is_zero in empty_cells(trial.outcome, quantity, taus, trial.factor_groupings()):
        if not link.admits(0 if is_zero else 1):
            raise UndefinedFitError(
                Note(
                    "{problem}, so the {ratio} is 0 or infinite.",
                    "Merge levels, choose another tau, or use link='identity'.",
                    problem=problem,
                    ratio=link.ratio_name(quantity),
                )
            )


def range_cautions(trial: Trial, quantity: Quantity, link: Link, taus: Array, fitted: Array) -> list[Caution]:
    """`fitted` has the GEE fit's mean for each patient and τ."""
    cautions: list[Caution] = []
    if quantity.is_probability or not (link.is_linear or quantity.more_is_better):
        cautions += [
            Caution(
                InferenceWarning,
                "{problem}, so the intervals that involve those patients are unreliable.",
                "Merge levels.",
                problem=problem,
            )
            for problem, _ in empty_cells(trial.outcome, quantity, taus, trial.factor_groupings())
        ]
    if problem := outside_range(quantity, fitted.reshape(len(trial), -1)):
        cautions.append(Caution(InferenceWarning, problem))
    return cautions


def outside_range(quantity: Quantity, means: Array) -> str | None:
    """`means` has a row for each patient."""
    outside = (means < -_ROUNDING) | (means > 1 + _ROUNDING)
    if not quantity.is_probability or not outside.any():
        return None
    count, worst = outside.any(axis=1).sum(), means.flat[np.abs(means - 0.5).argmax()]
    return Note(
        "The fitted {name} is outside 0 to 100% for {count:,} of {patients:,} patients, reaching {worst:.1%}, so the "
        "model is poor for them.",
        "With link='logit' or link='cloglog' it cannot be.",
        name=quantity.name,
        count=count,
        patients=len(means),
        worst=worst,
    )
