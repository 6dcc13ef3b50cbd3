"""The chance of first crossing a bound at each look, by the recursion of Armitage, McPherson and Rowe.

Information is counted as a fraction t of the planned maximum, so the score S = Z √t is a Brownian motion with the drift
θ √I_max. With Δ = t_k − t_(k−1), and over the region where the trial goes on,

    f_k(s) = ∫ f_(k−1)(u) N(s − u; drift Δ, Δ) du
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from pseudoreg.support.types import Array

FAR = 40.0  # a z that is never reached
_REACH = 8.5  # in SD; the density is nil beyond it
_NODES_PER_SD, _MOST_NODES = 2.2, 2048


@dataclass(frozen=True)
class Paths:
    """The trials that go on past one look: their scores at quadrature nodes, each with its probability."""

    drift: float
    fraction: float
    scores: Array
    masses: Array

    @classmethod
    def starting(cls, drift: float, fraction: float = 0, z: float = 0) -> "Paths":
        return cls(drift, fraction, np.array([z * math.sqrt(fraction)]), np.ones(1))

    def beyond(self, fraction: float, z: float, side: int) -> float:
        """The chance of going on to the look at `fraction`, and being above z there; or with a side of −1, below."""
        step = fraction - self.fraction
        standard = (self.scores + (self.drift * step - z * math.sqrt(fraction))) * (side / math.sqrt(step))
        return float(self.masses @ special.ndtr(standard))

    def past(self, fraction: float, lower: float, upper: float, next_fraction: float) -> "Paths":
        """Those that lie between the bounds at this look. The closer the next look, the more nodes they need."""
        step = fraction - self.fraction
        centres, spread = self.scores + self.drift * step, math.sqrt(step)
        reach = _REACH * math.sqrt(fraction)
        middle = float(self.masses @ centres / max(self.masses.sum(), 1e-300))
        low = max(lower * math.sqrt(fraction), middle - reach, float(centres[0]) - _REACH * spread)
        high = max(low, min(upper * math.sqrt(fraction), middle + reach, float(centres[-1]) + _REACH * spread))
        count = _NODES_PER_SD * (high - low) / math.sqrt(min(step, next_fraction - fraction))
        nodes, weights = _gauss_legendre(min(_MOST_NODES, 16 * (2 + int(count // 16))))
        scores = low + (high - low) * nodes
        density = np.exp(-0.5 * np.square((scores[:, None] - centres) / spread)) @ self.masses
        return Paths(self.drift, fraction, scores, density * weights * (high - low) / (spread * math.sqrt(2 * math.pi)))


def crossing_chances(paths: Paths, fractions: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Of first crossing the lower bound at each look, and the upper."""
    below, above = np.empty((2, len(fractions)))
    for k, fraction in enumerate(fractions):
        below[k], above[k] = paths.beyond(fraction, lower[k], -1), paths.beyond(fraction, upper[k], 1)
        if k + 1 < len(fractions):
            paths = paths.past(fraction, lower[k], upper[k], fractions[k + 1])
    return below, above


@cache
def _gauss_legendre(count: int) -> tuple[Array, Array]:
    """On 0 to 1."""
    nodes, weights = special.roots_legendre(count)
    return (nodes + 1) / 2, weights / 2
