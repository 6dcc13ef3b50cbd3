"""A mixture of multivariate t distributions: the sampler's proposal."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, groupby

import numpy as np
from scipy import special

from pseudoreg.support.blocks import CACHED_NUMBERS, blocks
from pseudoreg.support.products import monomials, multiplicities, pairs, places
from pseudoreg.support.types import Array

_MOST_EXPANDED, _WORST_SCALING = 24, 3e4
_NUMBERS_AT_ONCE = 2 * CACHED_NUMBERS
_LEAST_DENSITY = 1e-250  # relative to the highest peak; below it the terms may have underflowed


class Points:
    """Points (p, w) with their monomials, which one mixture after another can share."""

    def __init__(self, coordinates: Array) -> None:
        self.coordinates = coordinates

    @cached_property
    def monomials(self) -> Array:
        return monomials(self.coordinates)


@dataclass(frozen=True)
class Mixture:
    weights: Array  # (k,)
    means: Array  # (k, p)
    roots: Array  # (k, p, p); each scale matrix is root @ rootᵀ
    dfs: Array  # (k,)

    @classmethod
    def blend(cls, parts: Sequence[tuple[float, "Mixture"]]) -> "Mixture":
        weights = np.concatenate([share * part.weights for share, part in parts])
        means, roots, dfs = (np.concatenate([getattr(p, name) for _, p in parts]) for name in ("means", "roots", "dfs"))
        return cls(weights / weights.sum(), means, roots, dfs)

    @property
    def size(self) -> int:
        return self.means.shape[1]

    def take(self, chosen: Array | list[int]) -> "Mixture":
        weights = self.weights[chosen]
        return Mixture(weights / weights.sum(), self.means[chosen], self.roots[chosen], self.dfs[chosen])

    def widened(self, factor: float, df: float) -> "Mixture":
        return replace(self, roots=self.roots * factor, dfs=np.full(len(self.dfs), float(df)))

    @cached_property
    def _whiteners(self) -> Array:
        """For each component, the matrix that takes (1, z) to (1, z in the component's own coordinates)."""
        whiteners = np.zeros((len(self.weights), self.size + 1, self.size + 1))
        whiteners[:, 0, 0] = 1
        whiteners[:, 1:, 1:] = inverses = np.linalg.inv(self.roots)
        whiteners[:, 1:, :1] = -inverses @ self.means[..., None]
        return whiteners

    @cached_property
    def _quadratics(self) -> Array | None:
        """The `spreads` as coefficients of the `monomials`, which all the components can then share.

        None where they are too many, or where a component is so narrow that they would cancel to rounding error.
        """
        if self.size > _MOST_EXPANDED:
            return None
        rows = self._whiteners[:, 1:]
        squares = rows.mT @ rows
        roots = self.roots.reshape(len(rows), -1)
        reach = np.vecdot(self.means, self.means) + np.vecdot(roots, roots)
        if (squares[:, 1:, 1:].trace(axis1=1, axis2=2) * reach).max() > (self.size * _WORST_SCALING) ** 2:
            return None
        quadratics = squares[:, *pairs(self.size + 1)] * (multiplicities(self.size + 1) / self.dfs[:, None])
        quadratics[:, 0] += 1
        return quadratics

    @cached_property
    def _log_peaks(self) -> Array:
        """Each component's w × density at its mean. Elsewhere it is that times spread^(−(ν + p) / 2)."""
        half, half_dfs = self.size / 2, self.dfs / 2
        gammas = special.gammaln(half_dfs + half) - special.gammaln(half_dfs)
        return np.log(self.weights) + gammas - half * np.log(self.dfs * np.pi) - np.linalg.slogdet(self.roots)[1]

    @cached_property
    def _peaks(self) -> tuple[float, Array]:
        """The logarithm of the highest, and each as a share of that."""
        log_highest = self._log_peaks.max()
        return log_highest, np.exp(np.maximum(self._log_peaks - log_highest, -700))

    @cached_property
    def _rows_by_df(self) -> list[tuple[slice, float]]:
        return list(_runs(self.dfs))

    def spreads(self, points: Points) -> Array:
        """1 + d² / ν for each component and point (k, w), where d is its length in the component's own coordinates."""
        if self._quadratics is not None:
            return self._quadratics @ points.monomials
        standard = self._standardised(points.coordinates)[:, 1:]
        return 1 + np.einsum("kpw,kpw->kw", standard, standard) / self.dfs[:, None]

    def _standardised(self, points: Array) -> Array:
        standard = (self._whiteners[..., 1:].reshape(-1, self.size) @ points).reshape(*self._whiteners.shape[:2], -1)
        standard += self._whiteners[..., :1]
        return standard

    def _moments(self, points: Points, weights: Array) -> Array:
        """For each component's row of weights, Σ w (1, s)(1, s)ᵀ, where s is a point in its own coordinates."""
        if self._quadratics is not None:
            return self._whiteners @ (weights @ points.monomials.T)[:, places(self.size + 1)] @ self._whiteners.mT
        standard = self._standardised(points.coordinates)
        return (standard * weights[:, None]) @ standard.mT

    def responsibilities(self, spreads: Array) -> tuple[Array, Array]:
        """Each component's share of the density at each point, and the log density."""
        log_highest, peaks = self._peaks
        with np.errstate(under="ignore"):
            terms = self._kernels(spreads.copy())
            terms *= peaks[:, None]
            total = terms.sum(axis=0)
            if total.min() > _LEAST_DENSITY:
                terms *= 1 / total
                return terms, log_highest + np.log(total)
            logs = self._log_peaks[:, None] - (self.dfs[:, None] + self.size) / 2 * np.log(spreads)
            return special.softmax(logs, axis=0), special.logsumexp(logs, axis=0)

    def logpdf(self, points: Array) -> Array:
        (log_highest, peaks), density = self._peaks, np.empty(points.shape[1])
        with np.errstate(under="ignore"):
            for part in blocks(len(density), len(self.weights) + self.size**2 // 2, budget=_NUMBERS_AT_ONCE):
                block = Points(points[:, part])
                total = peaks @ self._kernels(self.spreads(block))
                if total.min() > _LEAST_DENSITY:
                    density[part] = log_highest + np.log(total)
                else:
                    density[part] = self.responsibilities(self.spreads(block))[1]
        return density

    def _kernels(self, spreads: Array) -> Array:
        """(1 + d² / ν)^(−(ν + p) / 2), written over the spreads."""
        np.divide(1, spreads, out=spreads)
        for rows, df in self._rows_by_df:
            _raise_to(spreads[rows], (df + self.size) / 2)
        return spreads

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Independent points, grouped by component."""
        return self.place(*standard_variates(self.weights, self.dfs, self.size, count, rng))

    def place(self, counts: Array, standard: Array) -> Array:
        """From `standard_variates` to points."""
        points, start = np.empty(standard.shape), 0
        for root, stop in zip(self.roots, accumulate(counts.tolist()), strict=True):
            np.matmul(root, standard[:, start:stop], out=points[:, start:stop])
            start = stop
        points += self.means.T.repeat(counts, axis=1)
        return points

    def local_move(
        self, points: Array, spreads: Array, responsibilities: Array, steps: Array, rng: np.random.Generator
    ) -> Array:
        """A Crank-Nicolson step, m + √(1 − s²) (z − m) + s × noise, within a component drawn for each point.

        It is reversible for the mixture.
        """
        count = points.shape[1]
        chosen = (np.cumsum(responsibilities[:-1], axis=0) < rng.random(count)).sum(axis=0)
        dfs, means = self.dfs[chosen], self.means[chosen].T
        # A t is a normal with a random scale, which is drawn here given the point.
        scales = np.sqrt(dfs * spreads[chosen, np.arange(count)] / rng.chisquare(dfs + self.size))
        noise = (self.roots[chosen] @ rng.standard_normal((count, self.size, 1)))[..., 0].T
        return means + np.sqrt(1 - steps**2) * (points - means) + steps * scales * noise

    def refit(self, points: Points, weights: Array) -> "Mixture":
        """One EM step on a weighted sample, each change shrunk by its own sampling noise.

        It works in each component's own coordinates, where no change is a mean of 0 and the identity for scatter.
        """
        spreads = self.spreads(points)
        memberships = self.responsibilities(spreads)[0] * weights if len(spreads) > 1 else weights[None].copy()
        masses = memberships.sum(axis=1)
        noise = self.size * np.vecdot(memberships, memberships) / masses**2  # p over the effective size
        memberships /= spreads  # a t discounts far points
        moments = self._moments(points, memberships)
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
        means = self.means + (self.roots @ shift[..., None])[..., 0]
        return Mixture(masses / masses.sum(), means, self.roots @ np.linalg.cholesky(update), self.dfs)


def standard_variates(
    weights: Array, dfs: Array, size: int, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """How many points each component gets, and those points in its own coordinates."""
    # Not rng.multinomial: between two equal weights, rounding decides which of its branches it takes.
    edges = np.full(len(weights) + 1, count)
    edges[0], edges[1:-1] = 0, np.sort(rng.random(count)).searchsorted(weights[:-1].cumsum())
    counts = edges[1:] - edges[:-1]
    standard = rng.standard_normal((size, count))
    squared_scales = [df / rng.chisquare(df, edges[rows.stop] - edges[rows.start]) for rows, df in _runs(dfs)]
    standard *= np.sqrt(np.concatenate(squared_scales))
    return counts, standard


def _runs(values: Array) -> Iterator[tuple[slice, float]]:
    """Each stretch of equal neighbours, with its value."""
    start = 0
    for value, run in groupby(values.tolist()):
        stop = start + len(list(run))
        yield slice(start, stop), value
        start = stop


def _raise_to(values: Array, power: float) -> None:
    """In place. Repeated squaring is many times faster than `**`, and the sampler's powers are whole or halves."""
    if power == 1:
        return
    if power % 2 == 0:
        _raise_to(np.square(values, out=values), power / 2)
    elif power > 1 and power % 0.5 == 0:
        factor, taken = (np.sqrt(values), 0.5) if power % 1 else (values.copy(), 1)
        _raise_to(values, power - taken)
        values *= factor
    else:
        values **= power


def _shrinkage(noise: Array, signal: Array) -> Array:
    """The share of a change to keep: half of James and Stein's correction."""
    return np.maximum(0, 1 - 0.5 * noise / np.maximum(signal, 1e-300))
