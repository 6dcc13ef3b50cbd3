"""R-hat, effective sample sizes and Monte Carlo errors (Vehtari et al., 2021).

The values are ArviZ's, which the tests check. They are computed here because ArviZ takes longer than the sampling.

Walkers that a move couples are not independent chains. Their ensemble is one chain (Goodman and Weare, 2010), so an
effective size is then also taken from the series of its means, and the smaller of the two counts.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy import special

from pseudoreg.support.quantiles import quantiles_of_sorted, sample_quantiles
from pseudoreg.support.types import Array

COLUMNS = ("rhat", "ess_bulk", "ess_tail", "mcse")
_TAILS = (0.05, 0.95)
_DIRECT_LAGS = 32  # our chains forget within a few steps; past this many, a Fourier transform is quicker


def diagnose(chains: Array, is_coupled: bool = False) -> Array:
    """From draws (chains, steps, quantities) to an array (quantities, COLUMNS)."""
    by_quantity = np.ascontiguousarray(chains.T)
    pooled = by_quantity.reshape(len(by_quantity), -1)
    with np.errstate(all="ignore"):  # chains that never moved give NaN, which fails every target
        table = np.array([_diagnose_one(draws, is_coupled) for draws in by_quantity])
        table[:, -1] = pooled.std(axis=1, ddof=1) / np.sqrt(table[:, -1])
    return table


def proportion_error(hits: Array, is_coupled: bool = False) -> float:
    """The Monte Carlo error of the mean of booleans or shares (chains, steps). Where all agree, that of one in all."""
    if hits.min() == hits.max():
        return 1 / hits.size
    return float(hits.std(ddof=1) / math.sqrt(_Chains(_split(hits.T)[None].astype(float), is_coupled).ess(0)))


def _diagnose_one(draws: Array, is_coupled: bool) -> tuple[float, float, float, float]:
    """R-hat, and the effective sizes of the bulk, of the tails and of the mean."""
    halves = _split(draws)
    order = halves.argsort(axis=None)
    ranked = halves.take(order)
    # Chains of odd length lose their middle draws in the split, but the limits of the tails count them.
    limits = sample_quantiles(draws.ravel(), _TAILS) if len(draws) % 2 else quantiles_of_sorted(ranked, _TAILS)
    bulk, folded, lower, upper, plain = range(5)
    series = np.empty((5, *halves.shape))
    series[bulk].reshape(-1)[order] = _scores_of_sorted(ranked)
    series[folded].reshape(-1)[order] = _folded_scores(ranked)
    series[lower], series[upper], series[plain] = halves <= limits[0], halves <= limits[1], halves
    chains = _Chains(series, is_coupled)
    rhat = chains.rhat()[[bulk, folded]].max()
    return rhat, chains.ess(bulk), min(chains.ess(lower), chains.ess(upper)), chains.ess(plain)


def _split(draws: Array) -> Array:
    """Each chain of (steps, chains) as two, so that a drift shows as a difference between them."""
    half = len(draws) // 2
    return np.concatenate([draws[:half], draws[-half:]], axis=1)


class _Chains:
    """Some series (series, steps, chains), with the paper's variance within the chains, W, and in all, var⁺.

    They are centred in place.
    """

    def __init__(self, draws: Array, is_coupled: bool = False) -> None:
        _, self._steps, self._count = draws.shape
        self._ensemble = _Chains(draws.reshape(len(draws), self._steps, 2, -1).mean(axis=3)) if is_coupled else None
        means = np.ones(self._steps) @ draws / self._steps
        draws -= means[:, None]
        self._centred = draws.reshape(len(draws), -1)  # a lag is then a shift by the chains' count
        self._within = np.vecdot(self._centred, self._centred) / (self._count * (self._steps - 1))
        offsets = means - means.sum(axis=1, keepdims=True) / self._count
        self._total = self._within * (1 - 1 / self._steps) + np.vecdot(offsets, offsets) / (self._count - 1)

    def rhat(self) -> Array:
        return np.sqrt(self._total / self._within)

    def ess(self, series: int) -> float:
        own, ensemble = self._by_geyer(series), self._ensemble
        if ensemble is None or not ensemble._total[series]:
            return own
        return min(own, float(ensemble.ess(series) * self._total[series] / ensemble._total[series]))

    def _by_geyer(self, series: int) -> float:
        """N / (2 ΣP_k − 1), where P_k = ρ_2k + ρ_2k+1 is summed while positive, and kept from rising (Geyer, 1992)."""
        size, within, total = self._steps * self._count, float(self._within[series]), float(self._total[series])
        if total == 0:
            return size
        correlations = (1 - (within - covariance) / total for covariance in self._autocovariances(series))
        even, odd = 1.0, next(correlations)
        summed, least = 0.0, math.inf
        for _ in range((self._steps - 3) // 2):
            if even + odd <= 0:
                break
            least = min(least, even + odd)
            summed += least
            even, odd = next(correlations), next(correlations)
        last = even if even + odd >= 0 else max(even, 0)  # the paper averages the sums that end odd and even
        return size / max(2 * summed - 1 + last, 1 / math.log10(size))

    def _autocovariances(self, series: int) -> Iterator[float]:
        """At lags 1, 2, and so on, averaged over the chains."""
        centred, steps, count = self._centred[series], self._steps, self._count
        for shift in range(count, count * min(steps, _DIRECT_LAGS), count):
            yield float(centred[:-shift].dot(centred[shift:])) / centred.size
        power = np.square(np.abs(np.fft.rfft(centred.reshape(steps, count), 2 * steps, axis=0))).sum(axis=1)
        yield from np.fft.irfft(power)[_DIRECT_LAGS:steps] / centred.size


def _folded_scores(ranked: Array) -> Array:
    """The normal scores of these sorted draws' distances from their median."""
    middle = len(ranked) // 2
    distances = np.abs(ranked - (ranked[middle - 1] + ranked[middle]) / 2)  # halves of chains make the count even
    # Outwards from the median, each side is in order already, and a stable sort need only merge the two.
    distances[:middle] = distances[middle - 1 :: -1]
    order = distances.argsort(kind="stable")
    scores = np.empty(len(ranked))
    scores[order] = _scores_of_sorted(distances.take(order))
    scores[:middle] = scores[middle - 1 :: -1]
    return scores


def _scores_of_sorted(ranked: Array) -> Array:
    """The ranks as normal quantiles. Tied values share their mean rank."""
    is_edge = np.ones(len(ranked) + 1, bool)
    np.not_equal(ranked[1:], ranked[:-1], out=is_edge[1:-1])
    (edges,) = is_edge.nonzero()
    starts, stops = edges[:-1], edges[1:]
    return _scores_by_half_rank(len(ranked)).take(starts + stops - 1).repeat(stops - starts)


@lru_cache(maxsize=4)
def _scores_by_half_rank(count: int) -> Array:
    """Blom's scores Φ⁻¹((r − 3/8) / (n + 1/4)), for r = 1, 1½, 2, and so on."""
    return special.ndtri((np.arange(2 * count - 1) / 2 + 1 - 3 / 8) / (count + 1 / 4))
