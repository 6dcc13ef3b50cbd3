"""Weighted sums of the patients' means under a link, for many coefficient vectors, without a visit to every row."""

from functools import cache
from typing import NamedTuple

import numpy as np

from pseudoreg.equations.links import Link
from pseudoreg.support.blocks import CACHED_NUMBERS, blocks
from pseudoreg.support.products import monomials, multiplicities
from pseudoreg.support.types import Array

LARGEST_PREDICTOR = 150  # so that exp(η)⁴ does not overflow
_FEWEST_ROWS, _MOST_ROWS = 200, 5000
_REACH, _TOLERANCE = 3, 0.03  # with every η_i this many SDs from the fit, the error may be this many of the sum's
_STEP = 1e-3
_GRID_POINTS = 512  # for each unit of η, in the table of a link


class MeanSums:
    """z ↦ Σ_i w_i μ(η_i + m_iᵀz) for each row of weights, where z is about standard normal.

    The better the data fix each η_i, the nearer this is to a quadratic in z. So its Taylor series is summed over
    every row to the second order, and the remainder over a subsample, which is larger where the η_i are less sure.
    """

    def __init__(self, link: Link, predictors: Array, moves: Array, weights: Array) -> None:
        self._link = link
        series = _Taylor.at(link, predictors)
        sizes, spreads = np.sqrt(np.einsum("ji,ji->i", weights, weights)), np.sqrt(np.einsum("ij,ij->i", moves, moves))
        remainders = sizes * np.maximum(
            *(np.abs(_means(link, predictors + step) - series(step)) for step in (-_REACH * spreads, _REACH * spreads))
        )
        # The sum's SD is about 1 / p of its rows' together. A sample of m rows errs by under 1 / √m of the remainders.
        error = moves.shape[1] * remainders.sum() / max(sizes @ np.abs(series.slopes * spreads), 1e-300)
        count = int(np.clip((min(error, 1e3) / _TOLERANCE) ** 2, _FEWEST_ROWS, _MOST_ROWS))
        self._is_exact = len(predictors) <= count
        if self._is_exact:
            self._predictors, self._moves, self._weights = predictors, moves, weights
            return
        rows, counts = subsample(remainders, count)
        self._predictors, self._moves, self._weights = predictors[rows], moves[rows], weights[:, rows] * counts
        of_subsample = _Taylor.at(link, self._predictors).summed(self._moves, self._weights)
        self._series = series.summed(moves, weights) - of_subsample
        sampled = self._moves[counts > 1]
        self._mean_square = sampled.T @ sampled / max(len(sampled), 1)

    def __call__(self, points: Array) -> Array:
        """From points (p, k) to their sums (rows of weights, k)."""
        numbers_each = len(self._predictors) + (0 if self._is_exact else self._series.shape[1])
        return np.hstack([self._at(points[:, part]) for part in blocks(points.shape[1], numbers_each, CACHED_NUMBERS)])

    def _at(self, points: Array) -> Array:
        predictors = self._moves @ points
        predictors += self._predictors[:, None]
        sums = self._weights @ _interpolated_means(self._link, predictors)
        if self._is_exact:
            return sums
        # Once the η_i have moved by about 1, the series is no guide, and the subsample must serve alone.
        is_near = np.einsum("iw,iw->w", self._mean_square @ points, points) < 1
        return sums + self._series @ monomials(points * is_near)


def _means(link: Link, predictors: Array) -> Array:
    return link.inverse(predictors.clip(-LARGEST_PREDICTOR, LARGEST_PREDICTOR, out=predictors))


def _interpolated_means(link: Link, predictors: Array) -> Array:
    """The `_means` to within a millionth, written over the predictors. It is up to four times as fast."""
    means, rises = _table(type(link))
    places = predictors.clip(-LARGEST_PREDICTOR, LARGEST_PREDICTOR, out=predictors)
    places += LARGEST_PREDICTOR
    places *= _GRID_POINTS
    below = places.astype(np.intp)
    places -= below
    places *= rises.take(below, mode="clip")
    places += means.take(below, mode="clip")
    return places if link.highest in (None, 1) else places * link.highest


@cache
def _table(kind: type[Link]) -> tuple[Array, Array]:
    """μ at each point of a grid of η, and its rise to the next; for a link with a range, over 0 to 1."""
    last = LARGEST_PREDICTOR * _GRID_POINTS
    means = kind().inverse(np.arange(-last, last + 1) / _GRID_POINTS)
    return means, np.diff(means)


class _Taylor(NamedTuple):
    """Each row's μ, and its first two derivatives in η."""

    means: Array
    slopes: Array
    bends: Array

    @classmethod
    def at(cls, link: Link, predictors: Array) -> "_Taylor":
        below, means, above = (_means(link, predictors + step) for step in (-_STEP, 0, _STEP))
        return cls(means, link.slope(predictors, means), (above - 2 * means + below) / _STEP**2)

    def __call__(self, steps: Array) -> Array:
        return self.means + steps * (self.slopes + steps * self.bends / 2)

    def summed(self, moves: Array, weights: Array) -> Array:
        """The coefficients of the `monomials` of z, in the weighted sums over the rows."""
        size = moves.shape[1]
        series, slopes = np.zeros((len(weights), (size + 1) * (size + 2) // 2)), np.zeros((len(weights), size))
        for rows in blocks(len(moves), size**2):
            series += (weights[:, rows] * self.bends[rows] / 2) @ monomials(moves[rows].T).T
            slopes += (weights[:, rows] * self.slopes[rows]) @ moves[rows]
        series *= multiplicities(size + 1)
        series[:, 0], series[:, 1 : size + 1] = weights @ self.means, slopes
        return series


def subsample(sizes: Array, count: int) -> tuple[Array, Array]:
    """About `count` rows, and for how many each counts, so that a sum of terms of these sizes is nearly unchanged.

    It is a systematic sample in order of size, with chances in proportion to it. A large row stands for itself alone.
    """
    order = np.argsort(sizes, kind="stable")
    chances = np.minimum(1, count * (sizes[order] / max(sizes.sum(), 1e-300) + 1 / len(sizes)) / 2)
    chosen = np.flatnonzero(np.diff(np.floor(np.r_[0, np.cumsum(chances)] + 0.5)))
    return order[chosen], 1 / chances[chosen]
