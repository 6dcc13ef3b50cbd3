"""Multivariate t distributions, with what is worked out once so that each can be evaluated at many points."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy import special

from pseudoreg.support.products import monomials, multiplicities, pairs, places
from pseudoreg.support.types import Array

_MOST_EXPANDED, _WORST_SCALING = 24, 3e4


class Points:
    """Points (p, w) with their monomials, which one mixture after another can share."""

    def __init__(self, coordinates: Array) -> None:
        self.coordinates = coordinates

    @cached_property
    def monomials(self) -> Array:
        return monomials(self.coordinates)


class Components(NamedTuple):
    means: Array  # (k, p)
    roots: Array  # (k, p, p); each scale matrix is root @ rootᵀ
    dfs: Array  # (k,)
    whiteners: Array  # each takes (1, z) to (1, z in the component's own coordinates)
    log_peaks: Array  # the log density at the mean; elsewhere the density is the peak times the kernel
    # The `spreads` as coefficients of the monomials, which all the components can then share. None where they
    # are too many, or where a component is so narrow that they would cancel to rounding error.
    quadratics: Array | None

    @classmethod
    def of(cls, means: Array, roots: Array, dfs: Array) -> "Components":
        count, size = means.shape
        whiteners = np.zeros((count, size + 1, size + 1))
        whiteners[:, 0, 0] = 1
        whiteners[:, 1:, 1:] = inverses = np.linalg.inv(roots)
        whiteners[:, 1:, :1] = -inverses @ means[..., None]
        gammas = special.gammaln((dfs + size) / 2) - special.gammaln(dfs / 2)
        log_peaks = gammas - size / 2 * np.log(dfs * np.pi) - np.linalg.slogdet(roots)[1]
        scaling = (np.vecdot(means, means) + _sum_of_squares(roots)) * _sum_of_squares(inverses)
        if size > _MOST_EXPANDED or scaling.max() > (size * _WORST_SCALING) ** 2:
            return cls(means, roots, dfs, whiteners, log_peaks, None)
        squares = whiteners[:, 1:].mT @ whiteners[:, 1:]
        quadratics = squares[:, *pairs(size + 1)] * (multiplicities(size + 1) / dfs[:, None])
        quadratics[:, 0] += 1
        return cls(means, roots, dfs, whiteners, log_peaks, quadratics)

    @classmethod
    def joined(cls, parts: Sequence["Components"]) -> "Components":
        *others, quadratics = zip(*parts, strict=True)
        means, roots, dfs, whiteners, log_peaks = map(np.concatenate, others)
        is_expanded = all(part is not None for part in quadratics)
        return cls(means, roots, dfs, whiteners, log_peaks, np.concatenate(quadratics) if is_expanded else None)

    def take(self, chosen: Array | list[int]) -> "Components":
        means, roots, dfs, whiteners, log_peaks = (values.take(chosen, axis=0) for values in self[:-1])
        quadratics = None if self.quadratics is None else self.quadratics[chosen]
        return Components(means, roots, dfs, whiteners, log_peaks, quadratics)

    def spreads(self, points: Points) -> Array:
        """1 + d² / ν for each component and point (k, w), where d is its length in the component's own coordinates."""
        if self.quadratics is not None:
            return self.quadratics @ points.monomials
        standard = self._standardised(points.coordinates)[:, 1:]
        return 1 + np.einsum("kpw,kpw->kw", standard, standard) / self.dfs[:, None]

    def kernels(self, spreads: Array) -> Array:
        """(1 + d² / ν)^(−(ν + p) / 2), written over the spreads."""
        np.divide(1, spreads, out=spreads)
        for rows, df in runs(self.dfs):
            _raise_to(spreads[rows], (df + self.means.shape[1]) / 2)
        return spreads

    def moments(self, points: Points, weights: Array) -> Array:
        """For each component's row of weights, Σ w (1, s)(1, s)ᵀ, where s is a point in its own coordinates."""
        if self.quadratics is not None:
            sums = (weights @ points.monomials.T).take(places(self.whiteners.shape[1]), axis=1)
            return self.whiteners @ sums @ self.whiteners.mT
        standard = self._standardised(points.coordinates)
        return (standard * weights[:, None]) @ standard.mT

    def _standardised(self, points: Array) -> Array:
        standard = (self.whiteners[..., 1:].reshape(-1, len(points)) @ points).reshape(*self.whiteners.shape[:2], -1)
        standard += self.whiteners[..., :1]
        return standard


def runs(values: Array) -> Iterator[tuple[slice, float]]:
    """Each stretch of equal neighbours, with its value."""
    start = 0
    for value, run in groupby(values.tolist()):
        stop = start + len(list(run))
        yield slice(start, stop), value
        start = stop


def _sum_of_squares(matrices: Array) -> Array:
    entries = matrices.reshape(len(matrices), -1)
    return np.vecdot(entries, entries)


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
