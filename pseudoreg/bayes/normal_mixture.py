"""A mixture of normal distributions for one number."""

from typing import NamedTuple

import numpy as np
from scipy import special

from pseudoreg.support.blocks import CACHED_NUMBERS, blocks
from pseudoreg.support.types import Array

_MOST_STEPS, _CLOSE_ENOUGH = 200, 1e-9  # of Newton's method, in the narrowest part's SD
_NEGLIGIBLE_LOG = -100  # against the largest term; exp is slow where it underflows


class NormalMixture(NamedTuple):
    weights: Array
    means: Array
    spreads: Array

    def widened(self, sd: float) -> "NormalMixture":
        """With independent normal noise added."""
        return NormalMixture(self.weights, self.means, np.hypot(self.spreads, sd))

    def logpdf(self, values: Array) -> Array:
        flat = np.ravel(values)
        density = np.empty(len(flat))
        for block in self.blocks(len(flat)):
            terms, log_largest = self._terms(flat[block])
            density[block] = log_largest + np.log(terms.sum(axis=0))
        return density.reshape(np.shape(values))

    def shares(self, values: Array) -> Array:
        """The chance that each value came from each part, as (parts, values). For many values, go by `blocks`."""
        terms, _ = self._terms(values)
        return terms / terms.sum(axis=0)

    def blocks(self, count: int) -> list[slice]:
        return list(blocks(count, len(self.weights), CACHED_NUMBERS))

    def cdf(self, values: Array) -> Array:
        flat = np.ravel(values)
        below = np.empty(len(flat))
        for block in self.blocks(len(flat)):
            below[block] = self.weights @ special.ndtr(self.standard(flat[block]))
        return below.reshape(np.shape(values))

    def mirrored(self) -> "NormalMixture":
        return NormalMixture(self.weights, -self.means, self.spreads)

    def quantiles(self, levels: Array) -> Array:
        """By Newton's method on the normal scores, kept between the quantiles of the parts."""
        flat = np.ravel(levels)
        scores = special.ndtri(flat)
        ends = self.means[:, None] + self.spreads[:, None] * scores
        low, high, found = ends.min(axis=0), ends.max(axis=0), self.weights @ ends
        open_ = np.flatnonzero(low < high)
        for _ in range(_MOST_STEPS):
            if not open_.size:
                break
            now, below = found[open_], self.cdf(found[open_])
            is_low = below < flat[open_]
            low[open_[is_low]], high[open_[~is_low]] = now[is_low], now[~is_low]
            with np.errstate(all="ignore"):
                score = special.ndtri(below)
                step = (scores[open_] - score) * np.exp(-(score**2) / 2 - self.logpdf(now)) / np.sqrt(2 * np.pi)
            is_close = np.abs(step) < _CLOSE_ENOUGH * self.spreads.min()
            is_inside = is_close | ((low[open_] < now + step) & (now + step < high[open_]))
            found[open_] = np.where(is_inside, now + step, (low[open_] + high[open_]) / 2)
            open_ = open_[~is_close & (found[open_] != now)]
        return found.reshape(np.shape(levels))

    def standard(self, values: Array) -> Array:
        return (values - self.means[:, None]) / self.spreads[:, None]

    def _terms(self, values: Array) -> tuple[Array, Array]:
        """Each part's weighted density over the largest, and the logarithm of that."""
        logs = np.square(self.standard(values))
        logs *= -0.5
        with np.errstate(divide="ignore", invalid="ignore"):  # a part may have no weight, and a value no density
            logs += np.log(self.weights / (self.spreads * np.sqrt(2 * np.pi)))[:, None]
            largest = logs.max(axis=0)
            logs -= largest
        return np.exp(np.fmax(logs, _NEGLIGIBLE_LOG, out=logs), out=logs), largest
