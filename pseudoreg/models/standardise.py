"""Each arm's mean over the patients, had they all been in that arm, with its uncertainty.

The quantities are ordered by arm, then by τ.
"""

from collections.abc import Sequence

import numpy as np

from pseudoreg.equations.links import Link
from pseudoreg.equations.units import Units
from pseudoreg.models.estimates import DrawnEstimates, NormalEstimates
from pseudoreg.models.pseudo_regression import PseudoRegression
from pseudoreg.support.blocks import blocks
from pseudoreg.support.shortlist import MOST_EXACT_ROWS, shortlist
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
    units, shares = _weighted_units(regression, rows, rng), _shares(regression, rows)
    at_taus = [posterior.draws @ selector.T for selector in regression.selectors(taus)]
    averages = [_Average(regression.link, exog[rows], draws, shares, units) for exog in exogs for draws in at_taus]
    sizes, means = units.sum(shares), np.empty((len(posterior.draws), len(averages)))
    for block in blocks(len(means), max(units.count, averages[0].rows_visited)):
        shape = block.stop - block.start, units.count
        weights = np.ones(shape) if rng is None else rng.standard_exponential(shape)
        weights /= (weights @ sizes)[:, None]
        means[block] = np.column_stack([average(block, weights) for average in averages])
    return DrawnEstimates(means, posterior.walkers)


class _Average:
    """One arm's mean at one τ, for any block of draws with their weights on the units.

    Under the identity link the mean is linear in β, so each unit's totals suffice. In a large trial it is nearly so
    under any link: the tangent at the posterior mean is averaged exactly, and what bends it over a shortlist.
    """

    def __init__(self, link: Link, exog: Array, draws: Array, shares: Array, units: Units) -> None:
        self._link, self._exog, self._draws, self._shares, self._units = link, exog, draws, shares, units
        self._visits_all = not link.is_linear and len(exog) <= MOST_EXACT_ROWS
        self.rows_visited = len(exog)
        if self._visits_all:
            return
        predictors = exog @ draws.mean(axis=0)
        means = link.inverse(predictors)
        slopes = link.slope(predictors, means)
        tangents = np.column_stack([means - slopes * predictors, slopes[:, None] * exog])  # for (1, β)
        self._totals = units.sum(tangents * shares[:, None])
        rows, counts = np.zeros(0, int), np.zeros(0)
        if not link.is_linear:
            variances = np.einsum("ij,ij->i", exog @ np.atleast_2d(np.cov(draws.T)), exog)
            rows, counts = shortlist(shares * np.abs(slopes) * variances)
        self._exog, self._shares, self.rows_visited = exog[rows], shares[rows] * counts, len(rows)
        self._listed_tangent = self._shares @ tangents[rows]

    def __call__(self, block: slice, weights: Array) -> Array:
        draws = self._draws[block]
        fitted = self._link.inverse(self._exog @ draws.T)
        if self._visits_all:
            return np.einsum("sk,ks->s", weights, self._units.sum(fitted * self._shares[:, None]))
        tangents = weights @ self._totals - self._listed_tangent
        return tangents[:, 0] + np.einsum("sp,sp->s", tangents[:, 1:], draws) + self._shares @ fitted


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
