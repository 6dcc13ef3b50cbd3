"""Each arm's mean over the patients, had they all been in that arm, with its uncertainty.

The quantities are ordered by arm, then by τ.
"""

from collections.abc import Sequence

import numpy as np

from pseudoreg._typing import Array
from pseudoreg.estimates import DrawnEstimates, NormalEstimates
from pseudoreg.models.problem import Problem
from pseudoreg.units import Units, blocks

_MOST_WEIGHTS = 2000


def standardise_normal(
    problem: Problem,
    fit: NormalEstimates,
    influence: Array,
    exogs: Sequence[Array],
    rows: Array,
    taus: Array,
) -> NormalEstimates:
    """Each unit adds its pull on β and its own patients' departure from the mean."""
    basis = problem.horizon.basis(taus)
    coefficients = fit.centre.reshape(-1, basis.shape[1]) @ basis.T
    centres, pulls, all_gradients = [], [], []
    for exog in exogs:
        exog = exog[rows]
        means = exog @ coefficients
        slopes = np.tile(exog.mean(axis=0), (len(taus), 1))
        if problem.horizon.link == "log":
            means = np.exp(means)
            slopes = means.T @ exog / len(rows)
        gradients = (slopes[:, :, None] * basis[:, None, :]).reshape(len(taus), -1)
        all_gradients.append(gradients)
        centres.append(means.mean(axis=0))
        departures = np.zeros((problem.facts.patients, len(taus)))
        departures[rows] = (means - centres[-1]) / len(rows)
        pulls.append(gradients @ problem.transform @ influence.T + problem.patient_units.sum(departures).T)
    return NormalEstimates(np.concatenate(centres), np.vstack(pulls), fit.freedom, np.vstack(all_gradients))


def standardise_draws(
    problem: Problem,
    posterior: DrawnEstimates,
    exogs: Sequence[Array],
    rows: Array,
    taus: Array,
    rng: np.random.Generator | None,
) -> DrawnEstimates:
    """Each draw averages with its own Bayesian-bootstrap weights on the units; without `rng`, with equal ones."""
    basis = problem.horizon.basis(taus)
    units = _weighted_units(problem, rows, rng)
    exogs = [exog[rows] for exog in exogs]
    linear = problem.horizon.link == "identity"
    totals = [units.sum(exog) for exog in exogs] if linear else []
    means = np.empty((len(posterior.draws), len(exogs), len(taus)))
    for block in blocks(len(means), units.count if linear else len(rows)):
        draws = posterior.draws[block]
        coefficients = draws.reshape(len(draws), -1, basis.shape[1]) @ basis.T
        shape = len(draws), units.count
        weights = np.ones(shape) if rng is None else rng.standard_exponential(shape)
        weights /= (weights @ units.sizes)[:, None]
        for arm, exog in enumerate(exogs):
            if linear:
                means[block, arm] = np.einsum("sp,spt->st", weights @ totals[arm], coefficients)
                continue
            for t in range(len(taus)):
                means[block, arm, t] = np.einsum("sk,ks->s", weights, units.sum(np.exp(exog @ coefficients[..., t].T)))
    return DrawnEstimates(means.reshape(len(means), -1), posterior.walkers)


def _weighted_units(problem: Problem, rows: Array, rng: np.random.Generator | None) -> Units:
    """Beyond a few thousand units, random sets of them share a weight, which leaves the variance unbiased."""
    if rng is None:
        return Units(len(rows), np.zeros(len(rows), int))
    clusters = problem.patient_units.codes
    codes = np.arange(len(rows)) if clusters is None else np.unique(clusters[rows], return_inverse=True)[1]
    if codes.max() >= _MOST_WEIGHTS:
        codes = rng.permutation(codes.max() + 1)[codes] % _MOST_WEIGHTS
    return Units(len(rows), codes)
