"""R-hat, effective sample sizes and Monte Carlo errors (Vehtari et al., 2021), through arviz-stats.

The rank normalisation is done here, once for both R-hat and ESS, because ArviZ's takes longer than the sampling.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from pseudoreg.support.types import Array

COLUMNS = ("rhat", "ess_bulk", "ess_tail", "mcse")


def diagnose(chains: Array) -> Array:
    """From draws (chains, steps, quantities) to an array (quantities, COLUMNS)."""
    from arviz_stats.base import array_stats as arviz

    whole = np.ascontiguousarray(np.moveaxis(chains, 2, 0))
    half = whole.shape[2] // 2
    halves = np.concatenate([whole[..., :half], whole[..., -half:]], axis=1)
    bulk = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
    limits = np.quantile(whole, [0.05, 0.95], axis=(1, 2), keepdims=True)
    with np.errstate(all="ignore"):  # chains that never moved give NaN, which fails every target
        rhat = arviz.rhat(np.array([bulk, folded]), method="identity").max(axis=0)
        ess = arviz.ess(np.array([bulk, *(halves <= limits), _unit_spread(halves)]), method="identity")
    mcse = whole.std(axis=(1, 2), ddof=1) / np.sqrt(ess[3])
    return np.column_stack([rhat, ess[0], ess[1:3].min(axis=0), mcse])


def proportion_error(hits: Array) -> float:
    """The Monte Carlo error of the mean of booleans (chains, steps). Where all agree, that of one in all."""
    if hits.all() or not hits.any():
        return 1 / hits.size
    from arviz_stats.base import array_stats as arviz

    return float(arviz.mcse(hits.astype(float), method="mean"))


def _unit_spread(draws: Array) -> Array:
    # ArviZ takes draws whose range is below 1e-15 for constant, whatever their unit.
    return draws / draws.std(axis=(1, 2), keepdims=True)


@lru_cache(maxsize=4)
def _scores_by_half_rank(count: int) -> Array:
    """Blom's scores Φ⁻¹((r − 3/8) / (n + 1/4)), for r = 1, 1½, 2, and so on."""
    return special.ndtri((np.arange(2 * count - 1) / 2 + 1 - 3 / 8) / (count + 1 / 4))


def _normal_scores(draws: Array) -> Array:
    """Each quantity's ranks, averaged over ties, as normal quantiles."""
    scores = np.empty((len(draws), draws[0].size))
    table = _scores_by_half_rank(scores.shape[1])
    for values, row in zip(draws.reshape(scores.shape), scores, strict=True):
        order = np.argsort(values)
        ranked = values[order]
        edges = np.flatnonzero(np.concatenate([[True], ranked[1:] != ranked[:-1], [True]]))
        row[order] = np.repeat(table[edges[:-1] + edges[1:] - 1], np.diff(edges))
    return scores.reshape(draws.shape)
