"""A mixture of multivariate t distributions: the sampler's proposal."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from scipy import special

from pseudoreg.bayes.components import Components, Points, runs
from pseudoreg.support.blocks import CACHED_NUMBERS, blocks
from pseudoreg.support.types import Array

_NUMBERS_AT_ONCE = 2 * CACHED_NUMBERS
_LEAST_DENSITY = 1e-250  # relative to the highest peak; below it the terms may have underflowed
_LEAST_SHARE = 1e-35  # of a point, so that a component far from them all still has a mass to divide by


@dataclass(frozen=True)
class Mixture:
    weights: Array
    components: Components

    @classmethod
    def blend(cls, parts: Sequence[tuple[float, "Mixture"]]) -> "Mixture":
        weights = np.concatenate([share * part.weights for share, part in parts])
        return cls(weights / weights.sum(), Components.joined([part.components for _, part in parts]))

    @property
    def size(self) -> int:
        return self.components.means.shape[1]

    def take(self, chosen: Array | list[int]) -> "Mixture":
        weights = self.weights[chosen]
        return Mixture(weights / weights.sum(), self.components.take(chosen))

    def widened(self, factor: float, df: float) -> "Mixture":
        dfs = np.full(len(self.weights), float(df))
        return Mixture(self.weights, Components.of(self.components.means, self.components.roots * factor, dfs))

    def responsibilities(self, spreads: Array) -> tuple[Array, Array]:
        """Each component's share of the density at each point, and the log density."""
        with np.errstate(under="ignore"):
            log_highest, peaks = self._peaks()
            terms = self.components.kernels(spreads.copy())
            terms *= peaks[:, None]
            total = terms.sum(axis=0)
            if total.min() > _LEAST_DENSITY:
                terms *= 1 / total
                return terms, log_highest + np.log(total)
            log_peaks, powers = np.log(self.weights) + self.components.log_peaks, (self.components.dfs + self.size) / 2
            logs = log_peaks[:, None] - powers[:, None] * np.log(spreads)
            return special.softmax(logs, axis=0), special.logsumexp(logs, axis=0)

    def logpdf(self, points: Array) -> Array:
        components, density = self.components, np.empty(points.shape[1])
        with np.errstate(under="ignore"):
            log_highest, peaks = self._peaks()
            for part in blocks(len(density), len(peaks) + self.size**2 // 2, budget=_NUMBERS_AT_ONCE):
                block = Points(points[:, part])
                total = peaks @ components.kernels(components.spreads(block))
                if total.min() > _LEAST_DENSITY:
                    density[part] = log_highest + np.log(total)
                else:
                    density[part] = self.responsibilities(components.spreads(block))[1]
        return density

    def _peaks(self) -> tuple[float, Array]:
        """The logarithm of the components' highest peak, and each one's weight × peak as a share of that."""
        log_highest = self.components.log_peaks.max()
        return log_highest, self.weights * np.exp(self.components.log_peaks - log_highest)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Independent points, grouped by component."""
        counts, standard = _standard_variates(self.weights, self.components.dfs, self.size, count, rng)
        points, start = np.empty(standard.shape), 0
        for root, stop in zip(self.components.roots, accumulate(counts.tolist()), strict=True):
            np.matmul(root, standard[:, start:stop], out=points[:, start:stop])
            start = stop
        points += self.components.means.T.repeat(counts, axis=1)
        return points

    def local_move(
        self, points: Array, spreads: Array, responsibilities: Array, steps: Array, rng: np.random.Generator
    ) -> Array:
        """A Crank-Nicolson step, m + √(1 − s²) (z − m) + s × noise, within a component drawn for each point.

        It is reversible for the mixture.
        """
        components, count = self.components, points.shape[1]
        chosen = (np.cumsum(responsibilities[:-1], axis=0) < rng.random(count)).sum(axis=0)
        dfs, means = components.dfs[chosen], components.means[chosen].T
        # A t is a normal with a random scale, which is drawn here given the point.
        scales = np.sqrt(dfs * spreads[chosen, np.arange(count)] / rng.chisquare(dfs + self.size))
        noise = (components.roots[chosen] @ rng.standard_normal((count, self.size, 1)))[..., 0].T
        return means + np.sqrt(1 - steps**2) * (points - means) + steps * scales * noise

    def refit(self, points: Points, weights: Array) -> "Mixture":
        """One EM step on a weighted sample, each change shrunk by its own sampling noise.

        It works in each component's own coordinates, where no change is a mean of 0 and the identity for scatter.
        """
        old, spreads = self.components, self.components.spreads(points)
        memberships = self.responsibilities(spreads)[0] if len(spreads) > 1 else np.ones(spreads.shape)
        memberships += _LEAST_SHARE
        memberships *= weights
        masses = memberships.sum(axis=1)
        noise = self.size * np.vecdot(memberships, memberships) / masses**2  # p over the effective size
        memberships /= spreads  # a t discounts far points
        moments = old.moments(points, memberships)
        moments /= moments[:, :1, :1].copy()

        mean = moments[:, 0, 1:]
        shift = mean * _shrinkage(noise, np.vecdot(mean, mean))[:, None]
        scatter = moments[:, 1:, 1:] - (2 * mean - shift)[:, :, None] * shift[:, None, :]  # about the new centre
        scatter = (scatter + scatter.mT) / 2

        # The scatter's overall level is well estimated, and its shape much less so.
        level = np.trace(scatter, axis1=1, axis2=2) / self.size
        identity = np.eye(self.size)
        shape = scatter / np.maximum(level, 1e-12)[:, None, None] - identity
        shape_kept = _shrinkage(noise * (self.size + 1), np.square(shape).sum(axis=(1, 2))) / (1 + noise)
        level = (level + noise) / (1 + noise)
        update = level[:, None, None] * (identity + shape_kept[:, None, None] * shape)
        means, roots = old.means + (old.roots @ shift[..., None])[..., 0], old.roots @ np.linalg.cholesky(update)
        return Mixture(masses / masses.sum(), Components.of(means, roots, old.dfs))


def _standard_variates(
    weights: Array, dfs: Array, size: int, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """How many points each component gets, and those points in its own coordinates."""
    # Not rng.multinomial: between two equal weights, rounding decides which of its branches it takes.
    edges = np.full(len(weights) + 1, count)
    edges[0], edges[1:-1] = 0, np.sort(rng.random(count)).searchsorted(weights[:-1].cumsum())
    counts = edges[1:] - edges[:-1]
    standard = rng.standard_normal((size, count))
    squared_scales = [df / rng.chisquare(df, edges[rows.stop] - edges[rows.start]) for rows, df in runs(dfs)]
    standard *= np.sqrt(np.concatenate(squared_scales))
    return counts, standard


def _shrinkage(noise: Array, signal: Array) -> Array:
    """The share of a change to keep: half of James and Stein's correction."""
    return np.maximum(0, 1 - 0.5 * noise / np.maximum(signal, 1e-300))
