"""Symmetric matrices and quadratics in packed form, for many points at once."""

from functools import cache

import numpy as np

from pseudoreg.support.types import Array


@cache
def pairs(size: int) -> tuple[Array, Array]:
    """Indices (i, j ≥ i): the order of every packing."""
    first, second = np.triu_indices(size)
    return first, second


@cache
def places(size: int) -> Array:
    """Where each entry of a symmetric matrix stands in its packing."""
    first, second = pairs(size)
    place = np.empty((size, size), int)
    place[first, second] = place[second, first] = np.arange(len(first))
    return place


def monomials(points: Array) -> Array:
    """For each column z, the packed products of (1, z): 1, then z, then each z_i z_j."""
    size, count = points.shape
    packed = np.empty(((size + 1) * (size + 2) // 2, count))
    packed[0], packed[1 : size + 1] = 1, points
    start = size + 1
    for j in range(size):
        np.multiply(points[j], points[j:], out=packed[start : start + size - j])
        start += size - j
    return packed


@cache
def multiplicities(size: int) -> Array:
    """How often each packed entry stands in its matrix."""
    first, second = pairs(size)
    return 2.0 - (first == second)
