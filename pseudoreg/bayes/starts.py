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
    size = len(prior.mean)
    identity, usual, near_normal = np.eye(size), prior.as_observations(), 8 + 2 * size
    # Each is a weight, degrees of freedom, the likelihood's root precision, and the prior's.
    parts = [
        (0.36, near_normal, identity, usual),
        (0.08, 6, identity / 2.5, usual),
        (0.06, 6, identity / 7, usual),
        (0.12, near_normal, 0 * identity, usual),
        (0.02, 2, 0 * identity, usual),
    ]
    for direction in directions:
        along, share = np.outer(direction, direction), 0.18 / len(directions)
        parts.append((share, 4, (identity - along) / 1.3 + along / 6, usual))
        parts.append((share, 4, (identity - along) / 2.5, usual))
    if prior.given:
        parts.append((0.04, 6, identity, (0 * usual[0], 0 * usual[1])))  # the data may overrule the prior
        peaks = [{k: peak} for k, given in enumerate(prior.given) for peak in given.distribution.peaks]
        parts += [(0.2 / len(peaks), 6, identity, prior.as_observations(peak)) for peak in peaks]
    weights, dfs, likelihoods, priors = zip(*parts, strict=True)
    rows, values = map(np.array, zip(*priors, strict=True))
    orthogonal, upper = np.linalg.qr(np.concatenate([rows, likelihoods], axis=1))
    roots = np.linalg.inv(upper)
    means = (roots @ orthogonal[:, :size].mT @ values[..., None])[..., 0]
    roots *= np.sign(np.diagonal(upper, axis1=1, axis2=2))[:, None]  # QR's own signs can turn on rounding
    return Mixture(np.array(weights) / sum(weights), means, roots, np.array(dfs, float))


def weak_directions(solution: Solution, root: Array, slopes: Array) -> Array:
    """Unit vectors in z along which few patients resist, so that the pseudo-likelihood may level off early.

    They are the pull of each row of high leverage, then each coefficient alone.
    """
    design, size = solution.equations.design, len(root)
    # In a balanced design many rows tie for leverage. Their position settles it, so that rounding does not.
    tie_break = np.linspace(1, 1 + 1e-4, len(design))
    leverage = np.einsum("ij,ij->i", design, design) * tie_break
    highest = np.argpartition(-leverage, min(len(design) - 1, 2000))[:2000]
    pivots = linalg.qr(design[highest].T * tie_break[highest], mode="r", pivoting=True)[1][:size]
    pulls = np.linalg.solve(root, design[highest[pivots]].T).T
    candidates = np.vstack([pulls, np.linalg.inv(slopes).T])
    candidates /= np.linalg.norm(candidates, axis=1, keepdims=True)
    repeats = np.tril(np.abs(candidates @ candidates.T) > 0.98, -1).any(axis=1)
    return candidates[~repeats][:_MOST_DIRECTIONS]
