"""A prior on a population's mean, as a prior on this trial's.

Historical controls describe a population. Its mean is cᵀβ + ε, where cᵀβ is the mean over these very patients, and
ε ~ N(0, v) is the chance in their mix. So cᵀβ has the user's prior convolved with N(0, v), and ε is drawn given cᵀβ.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from pseudoreg.bayes.distributions import Distribution
from pseudoreg.bayes.normal_mixture import NormalMixture
from pseudoreg.support.blocks import CACHED_NUMBERS, blocks
from pseudoreg.support.scipy_distributions import quantiles
from pseudoreg.support.types import Array

# For any other prior than a mixture of normals, ε is cut into cells. Their masses miss no spike and no edge.
_WIDTH = 1 / 16
_EDGES = np.arange(-6, 6 + _WIDTH / 2, _WIDTH)
_MIDDLES = _EDGES[1:] - _WIDTH / 2
_LOG_CHANCES = special.log_softmax(-(_MIDDLES**2) / (2 * (1 - _WIDTH**2 / 12)))  # a cell's width adds to the variance
_LATTICE = 1 / 8  # in SDs of ε. The convolution is smooth, so it is worked out at such steps, and interpolated.
_LEAST_MASS = 1e-9  # below it, a difference of two cdfs is mostly rounding


def convolved_logpdf(prior: Distribution, sd: float, values: Array) -> Array:
    if not sd:
        return prior.logpdf(values)
    if prior.normal_mixture:
        return prior.normal_mixture.widened(sd).logpdf(values)
    below = np.unique(np.floor(values / (_LATTICE * sd)))
    nodes = np.union1d(below, below + 1) * (_LATTICE * sd)
    heights = np.concatenate([special.logsumexp(logs, axis=0) for _, logs, _ in _cells(prior, sd, nodes)])
    return np.nan_to_num(np.interp(values, nodes, heights), nan=-np.inf, neginf=-np.inf)


def draw_mix(prior: Distribution, sd: float, values: Array, rng: np.random.Generator) -> Array:
    """ε, for each of these values of cᵀβ."""
    if prior.normal_mixture:
        return _from_normals(prior.normal_mixture, sd, values, rng)
    steps, places = np.unique(np.rint(values / (_LATTICE * sd)), return_inverse=True)
    nodes, population = steps * (_LATTICE * sd), np.empty(len(values))
    for block, logs, below in _cells(prior, sd, nodes):
        shares, members = special.softmax(logs, axis=0), np.flatnonzero((places >= block.start) & (places < block.stop))
        for part in blocks(len(members), len(_EDGES)):
            columns = places[members[part]] - block.start
            cells, within = _choose(shares[:, columns], rng), rng.random(len(columns))
            low, masses = below[cells, columns], below[cells + 1, columns] - below[cells, columns]
            drawn, has_mass = nodes[block][columns] + sd * (_EDGES[cells] + _WIDTH * within), masses > _LEAST_MASS
            drawn[has_mass] = quantiles(prior.given, (low + within * masses)[has_mass])
            population[members[part]] = drawn
    return population - values


def _from_normals(prior: NormalMixture, sd: float, values: Array, rng: np.random.Generator) -> Array:
    widened = prior.widened(sd)
    parts = np.concatenate([_choose(widened.shares(values[block]), rng) for block in widened.blocks(len(values))])
    pull = np.square(sd / widened.spreads)[parts]
    return pull * (prior.means[parts] - values) + np.sqrt(pull) * prior.spreads[parts] * rng.normal(size=len(values))


def _cells(prior: Distribution, sd: float, nodes: Array) -> Iterator[tuple[slice, Array, Array]]:
    """For each block of nodes, each cell's term of the log density, and the prior's cdf at the edges."""
    width = _WIDTH * sd
    for block in blocks(len(nodes), len(_EDGES), CACHED_NUMBERS):
        # Neighbouring nodes share most of their cells, and SciPy's functions are slow.
        steps, places = np.unique(np.rint(nodes[block] / width + _EDGES[:, None] / _WIDTH), return_inverse=True)
        places, below = places.reshape(len(_EDGES), -1), prior.cdf(steps * width)
        masses = np.diff(below)
        logs = np.log(np.maximum(masses, _LEAST_MASS) / width)
        logs = np.append(np.where(masses < _LEAST_MASS, prior.logpdf((steps[:-1] + 0.5) * width), logs), -np.inf)
        yield block, logs[places[:-1]] + _LOG_CHANCES[:, None], below[places]


def _choose(shares: Array, rng: np.random.Generator) -> Array:
    """A row for each column, with these chances."""
    return (np.cumsum(shares[:-1], axis=0) < rng.random(shares.shape[1])).sum(axis=0)
