"""The propensity model: a weighted logistic regression of the arm, multinomial for more than two.

statsmodels' `MNLogit` gives the same chances, but takes no weights.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pseudoreg.data.confounders import WEIGHTS_NAME
from pseudoreg.data.outcome import Grouping
from pseudoreg.data.trial import Trial
from pseudoreg.data.weights import effective_size, normalised, warn_of_extreme_weights
from pseudoreg.exceptions import InferenceWarning
from pseudoreg.formula.rank import independent_columns, orthogonaliser
from pseudoreg.notes import Names, Terms, keep_cautions, warn
from pseudoreg.support.types import Array, Population

_MOST_STEPS, _SETTLED_LIKELIHOOD = 100, 1e-11
_UNBOUNDED_STEP = 0.1  # in a linear predictor, once the likelihood has settled
_POOR_CHANCE, _POOR_SHARE = 0.05, 0.05  # an arm's propensity against its share of the patients; and for how many
_POOR_SIZE = 0.25  # an arm's effective sample size against its patients


def with_propensity_weights(trial: Trial) -> Trial:
    """The trial under its propensity weights, which are fitted with its other weights, those of entry included."""
    propensity = trial.propensity
    if propensity is None or propensity.chances is not None:
        return trial
    assert trial.confounders is not None
    terms = ["Intercept", *trial.confounders.terms]
    with keep_cautions() as cautions:
        own, chances = fit_weights(_exog(trial), terms, propensity.arms, propensity.target, 1, trial.weights)
        weights = normalised(own if trial.weights is None else own * trial.weights)
        if weights is not None:
            warn_of_extreme_weights(WEIGHTS_NAME, weights)
    known = propensity.known_weights
    return replace(
        trial,
        outcome=replace(trial.outcome, weights=normalised(own if known is None else own * known)),
        weights=weights,
        orthogonaliser=orthogonaliser(trial.exog, trial.design.names, weights),
        propensity=replace(propensity, chances=chances),
        cautions=[*trial.cautions, *cautions],
    )


def fit_weights(
    exog: Array, terms: Sequence[str], arms: Grouping, target: Population, treated: int, weights: Array | None
) -> tuple[Array, Array]:
    """Each patient's propensity weight, and their chances of each arm. `terms` has the term of each column."""
    chances, separated = _fit_chances(exog, arms, weights)
    fitted = _weights_from(chances, arms, target, treated)
    if separated:
        warn(
            InferenceWarning,
            "The arms of {arms} are separated by {terms}: some patients could only have been in one of them, so no "
            "weights can balance them.",
            "Leave those patients out, or merge levels.",
            arms=Names(arms.name),
            terms=Terms(_separating(exog, terms, arms, separated)),
        )
    elif target != "overlap":
        _warn_of_poor_overlap(arms, chances, fitted, treated if target == "treated" else None)
    return fitted, chances


def propensity_term(trial: Trial, parts: Array) -> Array:
    """What the fitting adds to each patient's part φ of a weighted sum: s_iᵀ I⁻¹ Σ_j φ_j ∂log w_j/∂γ.

    s_i is the patient's score in the propensity model, and I its information.
    """
    propensity = trial.propensity
    assert propensity is not None
    assert propensity.chances is not None
    arms, chances, design = propensity.arms, propensity.chances, _orthogonal(_exog(trial))
    others = weights_without_propensity(trial)
    in_arm = np.eye(len(arms.levels))[arms.codes, 1:]
    residuals = in_arm - chances[:, 1:]
    slopes = {"all": -residuals, "treated": 1 - in_arm, "overlap": 1 - in_arm - chances[:, 1:]}[propensity.target]
    changes = _by_arm_and_column(slopes, design).T @ parts
    scores = _by_arm_and_column(residuals * others[:, None], design)
    return scores @ (_inverse(_information(design, chances, others)) @ changes)


def weights_without_propensity(trial: Trial) -> Array:
    """The user's weights times those of entry, under which the propensity model was fitted."""
    propensity = trial.propensity
    assert propensity is not None
    assert propensity.chances is not None
    fitted = _weights_from(propensity.chances, propensity.arms, propensity.target, 1)
    return (1 if trial.weights is None else trial.weights) / fitted


def _exog(trial: Trial) -> Array:
    assert trial.confounders is not None
    return np.column_stack([np.ones(len(trial)), trial.confounders.matrix])


def _orthogonal(exog: Array) -> Array:
    kept = independent_columns(exog)
    return exog[:, kept] @ orthogonaliser(exog[:, kept], [""] * len(kept))


def _weights_from(chances: Array, arms: Grouping, target: Population, treated: int) -> Array:
    patients = np.arange(len(chances))
    if target == "overlap":
        return chances[patients, 1 - arms.codes]
    return (1 if target == "all" else chances[:, treated]) / chances[patients, arms.codes]


def _fit_chances(exog: Array, arms: Grouping, weights: Array | None) -> tuple[Array, int]:
    """By Newton's method with step halving. Also how many patients' chances head for 0, where there is no maximum."""
    design, patients = _orthogonal(exog), np.arange(len(exog))
    weights = np.ones(len(exog)) if weights is None else weights
    in_arm = np.eye(len(arms.levels))[arms.codes]
    predictors, step, best = np.zeros(in_arm.shape, order="F"), np.zeros(in_arm.shape, order="F"), -np.inf
    for _ in range(_MOST_STEPS):
        tried = predictors + step
        tried -= tried.max(axis=1, keepdims=True)
        odds = np.exp(np.maximum(tried, -300))  # so that no weight is 0 or infinite
        value = weights @ (tried[patients, arms.codes] - np.log(odds.sum(axis=1)))
        if value < best - _SETTLED_LIKELIHOOD * max(abs(best), 1):
            step /= 2
            continue
        predictors, chances, gain, best = tried, odds / odds.sum(axis=1, keepdims=True), value - best, value
        gradient = ((in_arm - chances)[:, 1:].T * weights) @ design
        change = _inverse(_information(design, chances, weights)) @ gradient.ravel()
        step[:, 1:] = design @ change.reshape(gradient.shape).T
        if gain < _SETTLED_LIKELIHOOD * max(abs(best), 1):
            break
    return chances, int(np.count_nonzero(np.abs(step).max(axis=1) > _UNBOUNDED_STEP))


def _information(design: Array, chances: Array, weights: Array) -> Array:
    """Σ w (diag(e) − e eᵀ) ⊗ z zᵀ, over the arms but the first."""
    others = range(1, chances.shape[1])
    return np.block(
        [[(design.T * (weights * chances[:, k] * ((j == k) - chances[:, j]))) @ design for j in others] for k in others]
    )


def _inverse(information: Array) -> Array:
    return np.linalg.pinv(information, rcond=1e-15, hermitian=True)


def _by_arm_and_column(by_arm: Array, design: Array) -> Array:
    return np.hstack([design * values[:, None] for values in by_arm.T])


def _separating(exog: Array, terms: Sequence[str], arms: Grouping, separated: int) -> list[str]:
    """The terms that are left once each is dropped without which as many patients are still separated."""
    needed = list(dict.fromkeys(terms))
    for term in [term for term in needed[::-1] if term != "Intercept"]:
        others = [other for other in needed if other != term]
        if others and _fit_chances(exog[:, np.isin(terms, others)], arms, None)[1] >= separated:
            needed = others
    return [term for term in needed if term != "Intercept"]


def _warn_of_poor_overlap(arms: Grouping, chances: Array, weights: Array, treated: int | None) -> None:
    """Every arm but the `treated` must stand for patients outside it."""
    for arm, rows in enumerate(arms.members()):
        unlike = np.mean(chances[:, arm] < _POOR_CHANCE * len(rows) / len(chances))
        size = effective_size(weights[rows])
        if arm != treated and (unlike > _POOR_SHARE or size < _POOR_SIZE * len(rows)):
            warn(
                InferenceWarning,
                "The arms overlap poorly: {share:.1%} of the patients had almost no chance of {arm}, whose {count:,} "
                "patients have an effective sample size of {size:.0f}.",
                "Leave out the patients without counterparts, or for two arms pass target='overlap'.",
                share=unlike,
                arm=arms.describe(np.array([arm])),
                count=len(rows),
                size=size,
            )
            return
