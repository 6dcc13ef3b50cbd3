"""The posterior of the standardised means, which must also allow for the patient mix and for their correction."""

from dataclasses import replace

import numpy as np

from pseudoreg.bayes.posterior import Posterior
from pseudoreg.effects.estimates import DrawnEstimates, symmetric_root
from pseudoreg.effects.standardise import MANY_MEANS, Influence, Standardisation, control_mix
from pseudoreg.equations.links import Link
from pseudoreg.equations.mean_sums import MeanSums
from pseudoreg.equations.units import Units
from pseudoreg.regression.pseudo_regression import PseudoRegression
from pseudoreg.support.blocks import blocks
from pseudoreg.support.limits import check_budget
from pseudoreg.support.types import Array

_MOST_WEIGHTS, _MOST_VISITED = 2000, 500


def standardised_draws(
    wanted: Standardisation, coefficients: DrawnEstimates, posterior: Posterior, influence: Influence, mix_matters: bool
) -> DrawnEstimates:
    """By the Bayesian bootstrap where the mix is independent of β.

    Weights and the correction are not. Nor is the mix under a prior on the control arm's mean, which informs it.
    """
    trial, count = wanted.regression.trial, len(wanted.subgroups) * len(wanted.exogs) * len(wanted.taus)
    check_budget(f"{MANY_MEANS}, too many", count, len(coefficients.draws), "Ask for fewer, or for fewer draws.")
    is_weighted = trial.weights is not None or trial.propensity is not None
    is_tied_to_beta = mix_matters and (wanted.is_corrected or is_weighted or posterior.control_mix is not None)
    entropy = [*posterior.entropy, 1]
    bootstraps = mix_matters and not is_tied_to_beta
    means = np.hstack(
        [_averages(wanted, coefficients, rows, entropy if bootstraps else None) for rows in wanted.subgroups]
    )
    if is_tied_to_beta:
        rest = _rest_given_beta(wanted, coefficients, posterior.control_mix, influence, np.random.default_rng(entropy))
        means = _shifted(wanted, means, rest)
    return replace(coefficients, draws=means)


def _rest_given_beta(
    wanted: Standardisation,
    posterior: DrawnEstimates,
    drawn_mix: tuple[str, Array] | None,
    influence: Influence,
    rng: np.random.Generator,
) -> Array:
    """The error that does not come through the model's means, κ, drawn by its regression on the coefficients'.

    Where the control arm's mix has been drawn with them, that joins the coefficients.
    """
    regression, size = wanted.regression, posterior.draws.shape[1]
    known, rest = np.split(wanted.root(influence, by_unit=drawn_mix is not None), [size])
    rest -= wanted.means.gradients @ known
    moves = np.linalg.solve(regression.transform, posterior.draws.T).T - regression.solution.coefficients
    if drawn_mix is not None:
        treatment, drawn = drawn_mix
        known, moves = np.vstack([known, control_mix(regression, treatment)]), np.column_stack([moves, drawn])
    slopes = np.linalg.lstsq(known.T, rest.T, rcond=1e-11)[0]  # an arm with no event may have no variance
    rest -= slopes.T @ known
    return moves @ slopes + rng.standard_normal((len(moves), len(rest))) @ symmetric_root(rest @ rest.T).T


def _shifted(wanted: Standardisation, draws: Array, rest: Array) -> Array:
    """To first order, draws + correction + rest. It is added on the link's scale, so that no draw leaves the range."""
    link, means = wanted.regression.link, wanted.means
    if link.is_linear:
        return draws + rest
    before, after = link(means.of_model), link(means.of_model + means.corrections)
    with np.errstate(divide="ignore"):  # a draw at the very end of the range stays there
        moves = link(np.clip(draws, 0, link.highest)) - before
    moves = moves * link.slope(before, means.of_model) + rest
    return link.inverse(after + moves / link.slope(after, means.of_model + means.corrections))


def _averages(wanted: Standardisation, posterior: DrawnEstimates, rows: Array, entropy: list[int] | None) -> Array:
    """Each draw averages with its own Bayesian-bootstrap weights on the units; without `entropy`, with equal ones."""
    regression, shares = wanted.regression, wanted.shares(rows)
    at_taus = [posterior.draws @ selector.T for selector in regression.selectors(wanted.taus)]
    exogs = [exog[rows] for exog in wanted.exogs]
    if entropy is None:
        return np.column_stack([_average(regression.link, exog, draws, shares) for exog in exogs for draws in at_taus])
    # A cluster has the same weight in every subgroup. Patients of different subgroups have weights of their own.
    is_clustered = regression.patient_units.codes is not None
    rng = np.random.default_rng(entropy if is_clustered or not rows[0] else [*entropy, int(rows[0])])
    units, count = _weighted_units(regression, rows, rng)
    averages = [_Reweighted(regression.link, exog, draws, shares, units) for exog in exogs for draws in at_taus]
    sizes, means = units.sum(shares), np.empty((len(posterior.draws), len(averages)))
    for block in blocks(len(means), max(count, min(len(rows), _MOST_VISITED))):
        weights = rng.standard_exponential((block.stop - block.start, count))[:, : units.count]
        weights /= (weights @ sizes)[:, None]
        means[block] = np.column_stack([average(block, weights) for average in averages])
    return means


def _average(link: Link, exog: Array, draws: Array, shares: Array) -> Array:
    """One arm's mean at one τ, for each draw."""
    if link.is_linear:
        return draws @ (shares @ exog)
    centre, scale = draws.mean(axis=0), np.sqrt(len(draws))
    standard, root = np.linalg.qr(draws - centre)
    return MeanSums(link, exog @ centre, exog @ root.T / scale, shares[None])(scale * standard.T)[0]


class _Reweighted:
    """The same mean for any block of draws with their weights on the units.

    The weights act on the tangent at the posterior mean, for which each unit's totals suffice. That is exact under
    the identity link, and under any other it is nearly so, unless the patients are few.
    """

    def __init__(self, link: Link, exog: Array, draws: Array, shares: Array, units: Units) -> None:
        self._link, self._exog, self._draws, self._shares, self._units = link, exog, draws, shares, units
        self._visits_all = not link.is_linear and len(exog) <= _MOST_VISITED
        if self._visits_all:
            return
        predictors = exog @ draws.mean(axis=0)
        means = link.inverse(predictors)
        slopes = link.slope(predictors, means)
        tangents = np.column_stack([means - slopes * predictors, slopes[:, None] * exog])  # for (1, β)
        self._totals, self._unweighted = units.sum(tangents * shares[:, None]), shares @ tangents
        self._average = _average(link, exog, draws, shares)

    def __call__(self, block: slice, weights: Array) -> Array:
        draws = self._draws[block]
        if self._visits_all:
            fitted = self._link.inverse(self._exog @ draws.T)
            return np.einsum("sk,ks->s", weights, self._units.sum(fitted * self._shares[:, None]))
        change = weights @ self._totals - self._unweighted
        return self._average[block] + change[:, 0] + np.einsum("sp,sp->s", change[:, 1:], draws)


def _weighted_units(regression: PseudoRegression, rows: Array, rng: np.random.Generator) -> tuple[Units, int]:
    """With the number of weights to draw.

    Beyond a few thousand units, random sets of them share a weight, which leaves the variance unbiased.
    """
    clusters = regression.patient_units
    codes, count = (
        (np.arange(len(rows)), len(rows)) if clusters.codes is None else (clusters.codes[rows], clusters.count)
    )
    if count > _MOST_WEIGHTS:
        codes, count = rng.permutation(count)[codes] % _MOST_WEIGHTS, _MOST_WEIGHTS
    return Units(len(rows), codes), count
