"""Each arm's mean over the patients, had they all been in that arm, with its uncertainty.

The quantities are ordered by arm, then by τ.
"""

from collections.abc import Sequence

import numpy as np

from pseudoreg.equations.units import Units
from pseudoreg.models.estimates import DrawnEstimates, NormalEstimates
from pseudoreg.models.pseudo_regression import PseudoRegression
from pseudoreg.support.blocks import blocks
from pseudoreg.support.types import Array

_MOST_WEIGHTS = 2000


def standardise_normal(
    regression: PseudoRegression,
    fit: NormalEstimates,
    influence: Array,
    exogs: Sequence[Array],
    rows: Array,
    taus: Array,
) -> NormalEstimates:
    """The variance is Σ φ_k², with φ_k = (∂δ/∂β)ᵀ B⁻¹ u_k + Σ_(i in k) w_i (μ_i − δ) / Σ w, for a weighted mean δ."""
    selectors, link = regression.selectors(taus), regression.link
    coefficients = (selectors @ fit.centre).T
    shares = _shares(regression, rows)
    centres, gradients, roots = [], [], []
    for exog in exogs:
        exog = exog[rows]
        predictors = exog @ coefficients
        means = link.inverse(predictors)
        mean_derivatives = (link.slope(predictors, means).T * shares) @ exog
        gradients.append(np.einsum("tp,tpq->tq", mean_derivatives, selectors))
        centres.append(shares @ means)
        departures = np.zeros((regression.overview.patients, len(taus)))
        departures[rows] = (means - centres[-1]) * shares[:, None]
        through_beta = gradients[-1] @ regression.transform @ influence.T
        roots.append(through_beta + regression.patient_units.sum(departures).T)
    return NormalEstimates(np.concatenate(centres), np.vstack(roots), fit.freedom, np.vstack(gradients))


def standardise_draws(
    regression: PseudoRegression,
    posterior: DrawnEstimates,
    exogs: Sequence[Array],
    rows: Array,
    taus: Array,
    rng: np.random.Generator | None,
) -> DrawnEstimates:
    """Each draw averages with its own Bayesian-bootstrap weights on the units; without `rng`, with equal ones."""
    selectors = regression.selectors(taus)
    units = _weighted_units(regression, rows, rng)
    exogs = [exog[rows] for exog in exogs]
    linear = regression.link.is_linear
    shares = _shares(regression, rows)[:, None]
    sizes = units.sum(shares[:, 0])
    totals = [units.sum(exog * shares) for exog in exogs] if linear else []
    means = np.empty((len(posterior.draws), len(exogs), len(taus)))
    for block in blocks(len(means), units.count if linear else len(rows)):
        draws = posterior.draws[block]
        coefficients = (selectors @ draws.T).T  # (draws, columns, τ)
        shape = len(draws), units.count
        weights = np.ones(shape) if rng is None else rng.standard_exponential(shape)
        weights /= (weights @ sizes)[:, None]
        for arm, exog in enumerate(exogs):
            if linear:
                means[block, arm] = np.einsum("sp,spt->st", weights @ totals[arm], coefficients)
                continue
            for t in range(len(taus)):
                fitted = regression.link.inverse(exog @ coefficients[..., t].T)
                means[block, arm, t] = np.einsum("sk,ks->s", weights, units.sum(fitted * shares))
    return DrawnEstimates(means.reshape(len(means), -1), posterior.walkers)


def _shares(regression: PseudoRegression, rows: Array) -> Array:
    """Each of these patients' part of their total weight."""
    weights = np.ones(len(rows)) if regression.trial.weights is None else regression.trial.weights[rows]
    return weights / weights.sum()


def _weighted_units(regression: PseudoRegression, rows: Array, rng: np.random.Generator | None) -> Units:
    """Beyond a few thousand units, random sets of them share a weight, which leaves the variance unbiased."""
    if rng is None:
        return Units(len(rows), np.zeros(len(rows), int))
    clusters = regression.patient_units.codes
    codes = np.arange(len(rows)) if clusters is None else np.unique(clusters[rows], return_inverse=True)[1]
    if codes.max() >= _MOST_WEIGHTS:
        codes = rng.permutation(codes.max() + 1)[codes] % _MOST_WEIGHTS
    return Units(len(rows), codes)
