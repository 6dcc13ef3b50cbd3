"""The posterior of the standardised means, which must also allow for the patient mix and for their correction."""

import numpy as np

from pseudoreg.effects.estimates import DrawnEstimates, symmetric_root
from pseudoreg.effects.standardise import MANY_MEANS, Influence, Standardisation
from pseudoreg.equations.links import Link
from pseudoreg.equations.units import Units
from pseudoreg.regression.pseudo_regression import PseudoRegression
from pseudoreg.support.blocks import blocks
from pseudoreg.support.limits import check_budget
from pseudoreg.support.subsample import MOST_EXACT_ROWS, subsample
from pseudoreg.support.types import Array

_MOST_WEIGHTS = 2000


def standardised_draws(
    wanted: Standardisation, posterior: DrawnEstimates, influence: Influence, seed: int, mix_matters: bool
) -> DrawnEstimates:
    """By the Bayesian bootstrap where the mix is independent of β. Weights and the correction are not."""
    trial, count = wanted.regression.trial, len(wanted.subgroups) * len(wanted.exogs) * len(wanted.taus)
    check_budget(f"{MANY_MEANS}, too many", count, len(posterior.draws), "Ask for fewer, or for fewer draws.")
    is_tied_to_beta = mix_matters and (wanted.is_corrected or trial.weights is not None or trial.propensity is not None)

    def generator() -> np.random.Generator:
        return np.random.default_rng([seed, 1])

    bootstraps = mix_matters and not is_tied_to_beta
    means = np.hstack(
        [_averages(wanted, posterior, rows, generator() if bootstraps else None) for rows in wanted.subgroups]
    )
    if is_tied_to_beta:
        means = _shifted(wanted, means, _rest_given_beta(wanted, posterior, influence, generator()))
    return DrawnEstimates(means, posterior.walkers)


def _rest_given_beta(
    wanted: Standardisation, posterior: DrawnEstimates, influence: Influence, rng: np.random.Generator
) -> Array:
    """The error that does not come through the model's means, κ, drawn by its regression on the coefficients'."""
    regression, size = wanted.regression, posterior.draws.shape[1]
    of_beta, rest = np.split(wanted.root(influence), [size])
    rest -= wanted.means.gradients @ of_beta
    slopes = np.linalg.solve(of_beta @ of_beta.T, of_beta @ rest.T)
    rest -= slopes.T @ of_beta
    moves = np.linalg.solve(regression.transform, posterior.draws.T).T - regression.solution.coefficients
    return moves @ slopes + rng.standard_normal((len(moves), len(rest))) @ symmetric_root(rest @ rest.T).T


def _shifted(wanted: Standardisation, draws: Array, rest: Array) -> Array:
    """To first order, draws + correction + rest. It is added on the link's scale, so that no draw leaves the range."""
    link, means = wanted.regression.link, wanted.means
    if link.is_linear:
        return draws + rest
    before, after = link(means.of_model), link(means.of_model + means.corrections)
    with np.errstate(divide="ignore"):  # a draw at the very end of the range stays there
        moves = link(np.clip(draws, 0, 1 if link.is_for_probabilities else None)) - before
    moves = moves * link.slope(before, means.of_model) + rest
    return link.inverse(after + moves / link.slope(after, means.of_model + means.corrections))


def _averages(
    wanted: Standardisation, posterior: DrawnEstimates, rows: Array, rng: np.random.Generator | None
) -> Array:
    """Each draw averages with its own Bayesian-bootstrap weights on the units; without `rng`, with equal ones."""
    regression = wanted.regression
    units, shares = _weighted_units(regression, rows, rng), wanted.shares(rows)
    at_taus = [posterior.draws @ selector.T for selector in regression.selectors(wanted.taus)]
    averages = [
        _Average(regression.link, exog[rows], draws, shares, units) for exog in wanted.exogs for draws in at_taus
    ]
    sizes, means = units.sum(shares), np.empty((len(posterior.draws), len(averages)))
    for block in blocks(len(means), max(units.count, averages[0].rows_visited)):
        shape = block.stop - block.start, units.count
        weights = np.ones(shape) if rng is None else rng.standard_exponential(shape)
        weights /= (weights @ sizes)[:, None]
        means[block] = np.column_stack([average(block, weights) for average in averages])
    return means


class _Average:
    """One arm's mean at one τ, for any block of draws with their weights on the units.

    Under the identity link the mean is linear in β, so each unit's totals suffice. In a large trial it is nearly so
    under any link: the tangent at the posterior mean is averaged exactly, and what bends it over a subsample.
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
            rows, counts = subsample(shares * np.abs(slopes) * variances)
        self._exog, self._shares, self.rows_visited = exog[rows], shares[rows] * counts, len(rows)
        self._listed_tangent = self._shares @ tangents[rows]

    def __call__(self, block: slice, weights: Array) -> Array:
        draws = self._draws[block]
        fitted = self._link.inverse(self._exog @ draws.T)
        if self._visits_all:
            return np.einsum("sk,ks->s", weights, self._units.sum(fitted * self._shares[:, None]))
        tangents = weights @ self._totals - self._listed_tangent
        return tangents[:, 0] + np.einsum("sp,sp->s", tangents[:, 1:], draws) + self._shares @ fitted


def _weighted_units(regression: PseudoRegression, rows: Array, rng: np.random.Generator | None) -> Units:
    """Beyond a few thousand units, random sets of them share a weight, which leaves the variance unbiased."""
    if rng is None:
        return Units(len(rows), np.zeros(len(rows), int))
    clusters = regression.patient_units.codes
    codes = np.arange(len(rows)) if clusters is None else np.unique(clusters[rows], return_inverse=True)[1]
    if codes.max() >= _MOST_WEIGHTS:
        codes = rng.permutation(codes.max() + 1)[codes] % _MOST_WEIGHTS
    return Units(len(rows), codes)
