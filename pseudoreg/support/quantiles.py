"""Quantiles of draws. They are NumPy's, but a sort finds them several times faster than its partition."""

from collections.abc import Sequence

import numpy as np

from pseudoreg.support.types import Array


def sample_quantiles(draws: Array, levels: Sequence[float]) -> Array:
    """As `np.quantile(draws, levels, axis=0)`, for finite draws."""
    return quantiles_of_sorted(np.sort(draws.T).T, levels)


def quantiles_of_sorted(ranked: Array, levels: Sequence[float]) -> Array:
    quantiles = []
    for level in levels:
        place, fraction = divmod(level * (len(ranked) - 1), 1)
        below, above = ranked[int(place)], ranked[min(int(place) + 1, len(ranked) - 1)]
        quantiles.append(below + fraction * (above - below))
    return np.array(quantiles)


def weighted_quantiles(values: Array, weights: Array, levels: Sequence[float]) -> Array:
    """(levels, rows): in each row, the least value that has that share of the weight at or below it."""
    quantiles = []
    for row in values:
        order = np.argsort(row)
        cumulative = np.cumsum(weights[order])
        quantiles.append(row[order[np.searchsorted(cumulative, np.multiply(levels, cumulative[-1]))]])
    return np.transpose(quantiles)
