"""The prior in plain numbers, which can be saved and plotted without the user's SciPy objects."""

from dataclasses import dataclass

import numpy as np

from pseudoreg.support.types import Array


@dataclass(frozen=True)
class PriorSketch:
    """β as an even mixture of normals, with the exact density of each prior that the user gave."""

    means: Array  # (coefficients, components)
    root: Array
    given_weights: Array  # (given priors, coefficients)
    curves: list[Array]  # for each given prior, a grid and the density on it

    def spread(self, weights: Array) -> float:
        """The SD of `weights @ β`, where the user gave no prior."""
        return float(np.linalg.norm(weights @ self.root))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """(count, coefficients). A prior that was given is drawn from its slices of equal probability."""
        centres = self.means[:, rng.permutation(count) % self.means.shape[1]]
        return (centres + self.root @ rng.standard_normal((self.root.shape[1], count))).T

    def density(self, weights: Array, values: Array) -> Array:
        """The prior density of `weights @ β`."""
        for given, (grid, height) in zip(self.given_weights, self.curves, strict=True):
            multiple = weights @ given / (given @ given)
            if np.abs(weights - multiple * given).max() <= 1e-12 * np.abs(weights).max():
                return np.interp(values / multiple, grid, height, left=np.nan, right=np.nan) / abs(multiple)
        centres = weights @ self.means
        smoothing = np.subtract(*np.quantile(centres, [0.75, 0.25])) / 4
        spread = max(self.spread(weights), smoothing)
        standard = (values[:, None] - centres) / spread
        return np.exp(-0.5 * standard**2).mean(axis=1) / (spread * np.sqrt(2 * np.pi))
