"""The first proposal: a component wherever the posterior is known to be able to put its mass."""

import numpy as np
from scipy import linalg

from pseudoreg._typing import Array
from pseudoreg.bayes.mixture import Mixture
from pseudoreg.bayes.priors import Prior
from pseudoreg.equations import Solution

_MOST_DIRECTIONS = 24


def first_proposal(prior: Prior, directions: Array) -> Mixture:
    """Component 0 is the normal approximation. The others relax the likelihood, wholly or along a direction."""
    identity = np.eye(len(prior.mean))
    observed = prior.as_observations()

    def component(
        likelihood: Array, df: float, rows: Array = observed[0], values: Array = observed[1]
    ) -> Mixture:
        orthogonal, upper = np.linalg.qr(np.vstack([rows, likelihood]))
        root = np.linalg.inv(upper)
        return Mixture.single(root @ (values @ orthogonal[: len(rows)]), root, df)

    size = len(identity)
    parts = [
        (0.36, component(identity, 8 + 2 * size)),
        (0.08, component(identity / 2.5, 6)),
        (0.06, component(identity / 7, 6)),
        (0.12, component(identity[:0], 8 + 2 * size)),
        (0.02, component(identity[:0], 2)),
    ]
    for direction in directions:
        along = np.outer(direction, direction)
        share = 0.18 / len(directions)
        parts.append((share, component((identity - along) / 1.3 + along / 6, 4)))
        parts.append((share, component((identity - along) / 2.5, 4)))
    if prior.named:
        parts.append((0.04, Mixture.single(np.zeros(size), identity, 6)))  # the data may overrule the prior
        peaks = [(j, peak) for j, distribution in prior.named.items() for peak in distribution.peaks()]
        for j, peak in peaks:
            parts.append((0.2 / len(peaks), component(identity, 6, *prior.as_observations({j: peak}))))
    return Mixture.blend(parts)


def weak_directions(solution: Solution, root: Array, slopes: Array) -> Array:
    """Unit vectors in z along which few patients resist, so that the pseudo-likelihood may level off early.

    They are the pull of each row of high leverage, then each coefficient alone.
    """
    design, size = solution.equations.design, len(root)
    leverage = np.einsum("ij,ij->i", design, design)
    highest = np.argpartition(-leverage, min(len(design) - 1, 2000))[:2000]
    pivots = linalg.qr(design[highest].T, mode="r", pivoting=True)[1][:size]
    pulls = np.linalg.solve(root, design[highest[pivots]].T).T
    candidates = np.vstack([pulls, np.linalg.inv(slopes).T])
    candidates /= np.linalg.norm(candidates, axis=1, keepdims=True)
    repeats = np.tril(np.abs(candidates @ candidates.T) > 0.98, -1).any(axis=1)
    return candidates[~repeats][:_MOST_DIRECTIONS]
