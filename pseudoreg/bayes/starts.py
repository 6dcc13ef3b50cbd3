"""The first proposal: a component wherever the posterior is known to be able to put its mass."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from pseudoreg.bayes.components import Components
from pseudoreg.bayes.mixture import Mixture
from pseudoreg.bayes.priors import Prior
from pseudoreg.equations.solver import Solution
from pseudoreg.support.types import Array

_MOST_DIRECTIONS = 24
_MOST_CANDIDATE_ROWS = 2000
_SAME_DIRECTION = 0.98  # a cosine


class _Component(NamedTuple):
    """A t distribution at the normal approximation to some likelihood times some prior."""

    weight: float
    df: float
    likelihood_root: Array  # of its precision, which is the identity for the likelihood itself
    prior: tuple[Array, Array]  # as observations


def first_proposal(prior: Prior, directions: Array) -> Mixture:
    """Component 0 is the normal approximation. The others relax the likelihood, wholly or along a direction."""
    size = len(prior.mean)
    identity, usual, near_normal = np.eye(size), prior.as_observations(), 8 + 2 * size
    components = [
        _Component(0.36, near_normal, identity, usual),
        _Component(0.08, 6, identity / 2.5, usual),  # wider
        _Component(0.06, 6, identity / 7, usual),  # much wider
        _Component(0.12, near_normal, 0 * identity, usual),  # the prior alone, where the likelihood is flat
        _Component(0.02, 2, 0 * identity, usual),  # and its far tails
    ]
    along = directions[:, :, None] * directions[:, None, :]
    stretched, left_to_the_prior = (identity - along) / 1.3 + along / 6, (identity - along) / 2.5
    for pair in zip(stretched, left_to_the_prior, strict=True):
        components += [_Component(0.18 / len(directions), 4, root, usual) for root in pair]
    if prior.given:
        components.append(_Component(0.04, 6, identity, (0 * usual[0], 0 * usual[1])))  # the data may overrule it
        peaks = [{k: peak} for k, given in enumerate(prior.given) for peak in given.peaks]
        components += [_Component(0.2 / len(peaks), 6, identity, prior.as_observations(peak)) for peak in peaks]

    # Each mean and covariance is a least-squares fit to the prior's observations and the likelihood's, which are 0.
    weights, dfs, likelihood_roots, priors = zip(*components, strict=True)
    rows, values = map(np.array, zip(*priors, strict=True))
    orthogonal, upper = np.linalg.qr(np.concatenate([rows, likelihood_roots], axis=1))
    roots = np.linalg.inv(upper)
    means = (roots @ orthogonal[:, :size].mT @ values[..., None])[..., 0]
    roots *= np.sign(np.diagonal(upper, axis1=1, axis2=2))[:, None]  # QR's own signs can turn on rounding
    return Mixture(np.array(weights) / sum(weights), Components.of(means, roots, np.array(dfs, float)))


def weak_directions(solution: Solution, root: Array, slopes: Array) -> Array:
    """Unit vectors in z along which few patients resist, so that the pseudo-likelihood may level off early.

    They are the influence of each row of high leverage, then each coefficient alone.
    """
    design, size = solution.equations.matrix, len(root)
    design = solution.equations.whiten(design, correlation=0)  # a heavy weight is leverage too
    # In a balanced design many rows tie for leverage. Their position settles it, so that rounding does not.
    tie_break = np.linspace(1, 1 + 1e-4, len(design))
    leverage = np.einsum("ij,ij->i", design, design) * tie_break
    highest = np.argpartition(-leverage, min(len(design) - 1, _MOST_CANDIDATE_ROWS))[:_MOST_CANDIDATE_ROWS]
    pivots = linalg.lapack.dgeqp3(design[highest].T * tie_break[highest])[1][:size] - 1  # of a pivoted QR
    influences = np.linalg.solve(root, design[highest[pivots]].T).T
    candidates = np.vstack([influences, np.linalg.inv(slopes).T])
    candidates /= np.linalg.norm(candidates, axis=1, keepdims=True)
    repeats = np.tril(np.abs(candidates @ candidates.T) > _SAME_DIRECTION, -1).any(axis=1)
    return candidates[~repeats][:_MOST_DIRECTIONS]
