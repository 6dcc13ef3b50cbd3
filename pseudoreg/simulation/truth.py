"""A scenario's true RMST, by integration over time and over the covariates."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from scipy import special

from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.simulation.hazards import Hazard
from pseudoreg.support.scipy_distributions import is_discrete, masses, quantiles
from pseudoreg.support.types import Array, SciPyDistribution

_MOST_NODES = 4000
_MOST_VALUES = 10_000
_NODES, _WEIGHTS = special.roots_legendre(48)


def nodes_of(distribution: SciPyDistribution) -> tuple[Array, Array]:
    """Values and weights that stand for a SciPy distribution in an integral."""
    if is_discrete(distribution):
        family = getattr(distribution, "dist", distribution)
        if hasattr(family, "xk") and hasattr(family, "pk"):  # from rv_discrete(values=...), perhaps shifted
            return family.xk - family.xk[0] + distribution.support()[0], family.pk
        low, high = quantiles(distribution, np.array([1e-12, 1 - 1e-12]))
        if high - low < _MOST_VALUES:  # with more, it is as good as continuous
            values = np.arange(low, high + 1)
            return values, masses(distribution, values)
    # Even steps on the normal scale reach far into the tails, and converge fast for smooth distributions.
    scores = np.linspace(-6, 6, 241)
    weights = np.exp(-0.5 * scores**2)
    return quantiles(distribution, special.ndtr(scores)), weights / weights.sum()


def sum_of(terms: Iterable[tuple[Array, Array]]) -> tuple[Array, Array]:
    """The distribution of a sum of independent terms. Close values merge at their mean, to keep it small."""
    values: Array = np.zeros(1)
    weights: Array = np.ones(1)
    for more_values, more_weights in terms:
        values, weights = np.add.outer(values, more_values).ravel(), np.outer(weights, more_weights).ravel()
        if len(values) > _MOST_NODES:
            bins = np.digitize(np.arcsinh(values), np.linspace(-4, 4, _MOST_NODES - 1))
            mass, moment = np.bincount(bins, weights), np.bincount(bins, weights * values)
            values, weights = moment[mass > 0] / mass[mass > 0], mass[mass > 0]
    return values, weights


def mean_survival(hazard: Hazard, log_risks: Array, weights: Array, times: Array) -> Array:
    """Σ w exp(−Λ(t) exp(log risk)) at each time."""
    risks = np.exp(np.minimum(log_risks, 300))
    return np.exp(-np.outer(hazard._cumulative_hazard(times), risks)) @ weights


def mean_rmst(hazard: Hazard, log_risks: Array, weights: Array, tau: float) -> float:
    """Gauss-Legendre on each smooth piece, with the nodes drawn towards its start, where the curve is steepest."""
    edges = [0, *(time for time in getattr(hazard, "breaks", ()) if time < tau), tau]
    unit, area = (_NODES + 1) / 2, 0.0
    for start, stop in pairwise(edges):
        survival = mean_survival(hazard, log_risks, weights, start + (stop - start) * unit**3)
        area += (stop - start) * (1.5 * _WEIGHTS * unit**2) @ survival
    return float(area)


def mean_of(quantity: Quantity, hazard: Hazard, log_risks: Array, weights: Array, tau: float) -> float:
    """For any quantity: its loss at the middle of each short step, times the chance of an event in that step."""
    edges = np.linspace(0, tau, _MOST_NODES + 1)
    chances = -np.diff(mean_survival(hazard, log_risks, weights, edges))
    loss = quantity.loss((edges[:-1] + edges[1:]) / 2, tau) @ chances
    return float(quantity.from_loss(np.array([loss]), np.array([tau]))[0])
