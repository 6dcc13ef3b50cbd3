"""A rule on a posterior probability, as a bound on the estimate, by normal theory.

Everything here is turned so that more is better. Each prior is taken as a mixture of normals, and so is its posterior.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import optimize, special, stats

from pseudoreg.bayes.distributions import Distribution
from pseudoreg.bayes.normal_mixture import NormalMixture
from pseudoreg.sequential.crossing import FAR
from pseudoreg.sequential.precision import Errors
from pseudoreg.support.scipy_distributions import quantiles
from pseudoreg.support.types import Array

_LOG2_PATHS = 16
_OWN_EDGES = special.ndtr(np.linspace(-6, 6, 241))  # the prior's quantiles
_NEAR_EDGES = 3 * np.sinh(np.linspace(-5, 5, 201))  # in standard errors; no cell is much wider than its neighbour
_LEAST_MASS = 1e-9  # below it, a difference of two cdfs is mostly rounding
_BISECTIONS, _NEGLIGIBLE_WEIGHT = 16, 1e-10


def as_mixture(prior: Distribution, benefit: int, centre: float, se: float) -> NormalMixture:
    """Any other prior than a mixture of normals is cut into cells, which are fine about `centre`."""
    mixture = prior.normal_mixture
    if mixture is None:
        own = quantiles(prior.given, _OWN_EDGES)
        edges = np.unique(np.r_[own[np.isfinite(own)], benefit * centre + se * _NEAR_EDGES])
        masses, middles, widths = np.diff(prior.cdf(edges)), (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        masses = np.where(masses < _LEAST_MASS, np.exp(prior.logpdf(middles)) * widths, masses)
        mixture = NormalMixture(*np.array([masses, middles, widths / math.sqrt(12)])[:, masses > 0])
    return mixture if benefit > 0 else mixture.mirrored()


def bound_under_effect_prior(prior: NormalMixture, se: float, threshold: float, chance: float) -> float:
    """The estimate at which P(effect > threshold) is this chance. It is infinite if the prior allows none."""

    def excess(z: float) -> float:
        weights, means, spreads = _updated(prior, np.array([threshold + z * se]), se)
        return float((weights * special.ndtr((means - threshold) / spreads)).sum()) - chance

    if excess(FAR) < 0 or excess(-FAR) > 0:
        return math.copysign(math.inf, -excess(0))
    return threshold + se * optimize.brentq(excess, -FAR, FAR, xtol=1e-9)


def bounds_under_control_prior(
    prior: NormalMixture, errors: Errors, controls: Array, threshold: float, chance: float
) -> Array:
    """The same, for each of these estimates of the control arm's mean. The effect's prior is flat.

    Given the true control mean μ, the effect is normal about its estimate less b (the control's estimate − μ), where b
    is the slope of one estimate's error on the other's.
    """
    posterior = _updated(prior, controls, errors.control)
    weights, means, spreads = (part[posterior[0].max(axis=1) > _NEGLIGIBLE_WEIGHT] for part in posterior)
    slope = errors.correlation * errors.effect / errors.control
    shifts = slope * (means - controls)
    spreads = np.hypot(slope * spreads, errors.effect * math.sqrt(1 - errors.correlation**2))
    by_part = threshold - shifts + special.ndtri(chance) * spreads
    low, high = by_part.min(axis=0), by_part.max(axis=0)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_enough = (weights * special.ndtr((middle + shifts - threshold) / spreads)).sum(axis=0) >= chance
        low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
    return (low + high) / 2


@lru_cache(maxsize=2)
def standard_paths(fractions: tuple[float, ...]) -> Array:
    """Two independent z at each look, with independent increments: (2, looks, paths). They are the same every time."""
    points = stats.qmc.Sobol(2 * len(fractions), scramble=False).random_base2(_LOG2_PATHS) + 0.5 / 2**_LOG2_PATHS
    steps = special.ndtri(points.T).reshape(len(fractions), 2, -1).swapaxes(0, 1)
    times = np.array(fractions)[:, None]
    return np.cumsum(steps * np.sqrt(np.diff(times, axis=0, prepend=0)), axis=1) / np.sqrt(times)


def _updated(prior: NormalMixture, estimates: Array, se: float) -> tuple[Array, Array, Array]:
    """The posterior's weights, means and SDs, as (parts, estimates). The SDs have one column."""
    widened = prior.widened(se)
    pull = np.square(prior.spreads / widened.spreads)[:, None]
    return widened.shares(estimates), prior.means[:, None] * (1 - pull) + pull * estimates, se * np.sqrt(pull)
