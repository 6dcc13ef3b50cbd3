"""The estimand of a model's tables."""

from contextlib import suppress
from itertools import permutations

import numpy as np

from pseudoreg.data.arms import comparison_label, find_arms
from pseudoreg.data.outcome import Grouping
from pseudoreg.data.trial import Trial
from pseudoreg.formula.parsing import parse
from pseudoreg.output.cells import label_text
from pseudoreg.output.estimand import Estimand
from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.regression.pseudo_regression import PseudoRegression
from pseudoreg.support.types import Array


def endpoint_of(formula: str | None) -> str:
    if formula is None:
        return ""
    parsed = parse(formula)
    return f"{parsed.time}, {parsed.event}"


def estimand_between(arms: Grouping, trial: Trial, quantity: Quantity, tau: float | None, scale: str) -> Estimand:
    labels = tuple(map(label_text, arms.levels))
    is_stated = arms.name in trial.references or labels[0] != min(labels)
    return Estimand(
        quantity.name,
        tau if tau is None else float(tau),
        scale,
        labels,
        endpoint_of(trial.formula),
        is_stated,
        arms.name,
    )


def estimand_of_contrast(regression: PseudoRegression, weights: Array) -> Estimand:
    """With its arms, if it sets one level of a treatment against another, so that its direction is known."""
    tau, scale = float(regression.horizon.taus[-1]), regression.link.contrast
    plain = Estimand(regression.quantity.name, tau, scale, endpoint=endpoint_of(regression.overview.formula))
    if not regression.has_data or regression.overview.formula is None:
        return plain
    trial, weights = regression.trial, regression.selectors(regression.horizon.taus[-1:])[0] @ weights
    for term in (term for term in trial.design.terms if len(term.factors) == 1):
        columns, own = trial.design.factors[term.factors[0]].expression.columns, weights[term.start : term.stop]
        is_of_arms = len(columns) == 1 and trial.treatment in (None, columns[0])
        if not (is_of_arms and own.any() and trial.levels_of(term.factors[0])):
            continue
        with suppress(ValueError):  # the column has too many values to be a treatment
            arms = find_arms(trial, columns[0])
            coding = trial.exog[arms.examples(), term.start : term.stop]
            for arm, reference in permutations(range(len(coding)), 2):
                if np.allclose(coding[arm] - coding[reference], own):
                    estimand = estimand_between(arms, trial, regression.quantity, tau, scale)
                    return estimand.of_row(comparison_label(arms, arm, reference))
    return plain
