"""The GMM log pseudo-likelihood −½ UᵀC⁻¹U, for many points at once.

U = Σ u_k(β) is the total score, and C = Σ u_k u_kᵀ − U Uᵀ / K its variance over the K units: at β in the paper's
continuous weighting, and at the GEE fit in the others. Any nuisance terms join the scores, held at the fit.
Each `_form` below is one way to compute UᵀC⁻¹U quickly.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import sparse

from pseudoreg.equations.mean_sums import LARGEST_PREDICTOR, MeanSums
from pseudoreg.equations.sandwiches import influence
from pseudoreg.equations.solver import Solution, joined
from pseudoreg.support.blocks import BLOCK_NUMBERS, CACHED_NUMBERS, blocks
from pseudoreg.support.products import monomials, pairs, places
from pseudoreg.support.types import Array, Weighting

_Form = Callable[[Array], Array]  # from a batch of points to UᵀC⁻¹U
# C as in HC0, HC2 and HC3
LEVERAGE_POWERS: dict[Weighting, float] = {"continuous": 0, "fixed": 0.5, "score": 0.5, "bias_reduced": 1}
_SINGULAR_PIVOT = 1e-13
_BATCH = 512  # of rows or points; with many coefficients, smaller batches spend their time in Python
_MANY_COEFFICIENTS, _NEGLIGIBLE_LEVERAGE = 20, 1 / 400


class PseudoLikelihood:
    """A function of z, where the equations' coefficients are `solution.coefficients + root @ z`.

    With `df`, the kernel is a multivariate t's, which allows for C being estimated from few units. Unless it must be
    `exact`, a large trial may take a short cut that is accurate wherever the posterior has mass.
    """

    def __init__(self, solution: Solution, weighting: Weighting, df: int | None = None, exact: bool = False) -> None:
        meat, self._df = solution.meat, df
        if weighting != "continuous":
            scores = influence(solution, LEVERAGE_POWERS[weighting]) @ solution.bread_root.T
            meat = scores.T @ scores
        variances, vectors = np.linalg.eigh(meat)
        meat_root = (vectors * np.sqrt(variances)) @ vectors.T
        self.root = solution.inverse_root @ meat_root
        equations, size = solution.equations, len(meat)
        self._form: _Form
        self.levels_off = weighting == "continuous"  # far from the fit
        rows = 0  # that an evaluation passes over
        if equations.link.is_linear and weighting == "continuous":
            self.levels_off = exact or _squares_matter(solution)
            self._form = _tensor_form(solution, meat_root, with_squares=self.levels_off)
        elif equations.link.is_linear:
            self._form = _squared_length
        elif weighting != "continuous":
            self._form = _fixed_form(solution, self.root, meat_root)
        elif equations.units.codes is None and equations.weights is None and solution.nuisance is None:
            self._form, rows = _pooled_form(solution, self.root)
        else:
            self._form, rows = _unit_form(solution, self.root), len(equations.response) + equations.units.count * size
        self._numbers_each = 2 * size**2 + 4 * rows
        self._budget = max(BLOCK_NUMBERS, _BATCH * 2 * size**2)

    def __call__(self, points: Array) -> Array:
        batches = blocks(points.shape[1], self._numbers_each, self._budget)
        with np.errstate(all="ignore"):
            form = np.concatenate([self._form(points[:, batch]) for batch in batches])
        return self._kernel(form, len(points))

    def if_quadratic(self, points: Array) -> Array:
        """What it would be if UᵀC⁻¹U were quadratic, as it is in a large trial."""
        return self._kernel(_squared_length(points), len(points))

    def _kernel(self, form: Array, size: int) -> Array:
        if self._df is not None:
            form = (self._df + size) * np.log1p(form / self._df)
        return np.where(form >= 0, -0.5 * form, -np.inf)  # NaN fails the comparison too


def _squared_length(points: Array) -> Array:
    return np.einsum("iw,iw->w", points, points)


def _quadratic_forms(packed: Array, vectors: Array) -> Array:
    """vᵀM⁻¹v for each column, or NaN where M is all but singular: a Cholesky that runs across the batch."""
    size, count = vectors.shape
    factor = np.empty((size, size + 1, count))
    diagonal = places(size).diagonal()
    for j, start in enumerate(diagonal.tolist()):
        column = factor[j, j:]
        if j:
            np.einsum("kiw,kw->iw", factor[:j, j:], factor[:j, j], out=column)
        else:
            column[:] = 0
        np.subtract(packed[start : start + size - j], column[:-1], out=column[:-1])
        np.subtract(vectors[j], column[-1], out=column[-1])
        column[1:] *= 1 / np.sqrt(column[0])  # the pivot stays as it is, for the check below
    is_regular = (_SINGULAR_PIVOT * packed[diagonal] < factor.diagonal().T).all(axis=0)
    return np.where(is_regular, _squared_length(factor[:, size]), np.nan)


def _squares_matter(solution: Solution) -> bool:
    """C's terms in d² are of the order of the largest leverage, and with many coefficients are nearly all the cost."""
    if len(solution.coefficients) < _MANY_COEFFICIENTS or solution.equations.units.codes is not None:
        return True
    return bool(_squared_length((solution.jacobian @ solution.inverse_root).T).max() > _NEGLIGIBLE_LEVERAGE)


def _tensor_form(solution: Solution, meat_root: Array, with_squares: bool) -> _Form:
    """Identity link: u_k = a_k − B_k d, so C is quadratic in d and one pass over the rows tabulates it."""
    size = len(meat_root)
    first, second = pairs(size)
    moments = _centred_moments(solution, size + len(first) if with_squares else size)
    # place[a, i] locates, among the moments, what multiplies (1, −d)[a] in component i of a score.
    place = np.empty((size + 1, size), int)
    place[0] = np.arange(size)
    place[1 + first, second] = place[1 + second, first] = size + np.arange(len(first))
    left, right = (indices if with_squares else indices[: size + 1] for indices in pairs(size + 1))
    tensor = moments[place[left][:, first], place[right][:, second]]
    tensor += moments[place[left][:, second], place[right][:, first]]
    tensor[left == right] /= 2

    def form(points: Array) -> Array:
        steps = -meat_root @ points
        terms = monomials(steps) if with_squares else np.vstack([np.ones(points.shape[1]), steps])
        return _quadratic_forms(tensor.T @ terms, steps)

    return form


def _centred_moments(solution: Solution, count: int) -> Array:
    """The first `count` rows of the units' centred cross-products of (a_k, packed B_k), where ΣB_k is the identity."""
    units, size = solution.equations.units, len(solution.coefficients)
    first, second = pairs(size)
    width = size + len(first)
    means = np.r_[np.zeros(size), first == second] / units.count
    moments = np.zeros((count, width))
    if units.codes is None:
        starts = size + np.flatnonzero(first == second)  # of each row of the packed B_k, at its diagonal
        for block in blocks(units.count, width, budget=max(CACHED_NUMBERS, _BATCH * width)):
            rows = solution.inverse_root.T @ solution.jacobian[block].T
            features = np.empty((width, rows.shape[1]))
            features[:size] = rows * solution.residuals[block]
            if solution.nuisance is not None:
                features[:size] += (solution.nuisance[block] @ solution.inverse_root).T
            for j, start in enumerate(starts):
                np.multiply(rows[j], rows[j:], out=features[start : start + size - j])
            features[starts] -= means[starts, None]
            moments += features[:count] @ features.T
        return moments
    for numbers, members in units.stacks(size, 2 * size**2):
        stack = solution.jacobian[members] @ solution.inverse_root
        scores = (stack.mT @ solution.residuals[members][..., None])[..., 0]
        if solution.nuisance is not None:
            scores += solution.nuisance[numbers] @ solution.inverse_root
        features = np.hstack([scores, (stack.mT @ stack)[:, first, second]]) - means
        moments += features.T[:count] @ features
    return moments


def _mean_function(solution: Solution, root: Array, design: Array) -> Callable[[Array], tuple[Array, Array]]:
    """From a batch of points to μ and dμ/dη for each of these rows."""
    link = solution.equations.link
    offset, slopes = (design @ solution.coefficients)[:, None], design @ root

    def means(points: Array) -> tuple[Array, Array]:
        predictor = slopes @ points
        predictor += offset
        np.clip(predictor, -LARGEST_PREDICTOR, LARGEST_PREDICTOR, out=predictor)
        mean = link.inverse(predictor)
        return mean, link.slope(predictor, mean)

    return means


def _distinct_rows(design: Array) -> tuple[Array, Array]:
    """Each row's code, and the distinct rows. Irrational multipliers give each a key of its own without a sort."""
    key = sum(column * np.sqrt(2 + j * np.pi) for j, column in enumerate(design.T))
    codes = pd.factorize(key)[0]
    distinct = np.empty((codes.max() + 1, design.shape[1]))
    distinct[codes] = design
    return codes, distinct


def _fixed_form(solution: Solution, root: Array, meat_root: Array) -> _Form:
    """U = D̂ᵀR⁻¹(y − μ), with D held at the fit like C. Left free, it would shrink U to 0 with μ: a false mode."""
    predictors, moves, weights = [], [], []
    for piece in solution.pieces():
        instruments = np.linalg.solve(meat_root, (piece.instruments @ solution.inverse_root).T)
        codes, distinct = _distinct_rows(piece.equations.matrix)
        predictors.append(distinct @ solution.coefficients)
        moves.append(distinct @ root)
        weights.append(np.column_stack([np.bincount(codes, instrument) for instrument in instruments]))
    sums = MeanSums(solution.equations.link, joined(predictors), joined(moves), joined(weights).T)
    at_fit = sums(np.zeros((len(root), 1)))
    return lambda points: _squared_length(at_fit - sums(points))


def _pooled_form(solution: Solution, root: Array) -> tuple[_Form, int]:
    """u_i = x_i μ′ (y_i − μ). Patients with the same covariates enter through their count, mean and variance."""
    response = solution.equations.response
    codes, distinct = _distinct_rows(solution.equations.matrix)
    counts = np.bincount(codes)[:, None]
    centres = np.bincount(codes, response)[:, None] / counts
    within = np.bincount(codes, np.square(response - centres[codes, 0]))[:, None] / counts
    first, second = pairs(len(root))
    weighted = (distinct * counts).T
    products = weighted[first] * distinct.T[second]
    means = _mean_function(solution, root, distinct)
    any_pooled = len(distinct) < len(response)

    def form(points: Array) -> Array:
        mean, slope = means(points)
        totals = centres - mean
        totals *= slope
        squares = np.square(totals)
        if any_pooled:
            squares += np.square(slope) * within
        uncentred = _quadratic_forms(products @ squares, weighted @ totals)
        for failed in _failures(uncentred, distinct.size):
            sizes = np.sqrt(counts * squares[:, failed]).T
            targets = (counts * totals[:, failed]).T / sizes
            uncentred[failed] = _projections(sizes[..., None] * distinct, targets)
        return _centre(uncentred, len(response))

    return form, len(distinct)


def _unit_form(solution: Solution, root: Array) -> _Form:
    """u_k = X_kᵀ diag(μ′) W R⁻¹ (y_k − μ_k), for units of several rows or with weights."""
    equations, size = solution.equations, len(root)
    units, rows = equations.units, len(equations.response)
    codes = np.arange(rows) if units.codes is None else units.codes
    entries = (codes[:, None] * size + np.arange(size)).ravel(), np.repeat(np.arange(rows), size)
    to_scores = sparse.csr_array((equations.matrix.ravel(), entries))
    means = _mean_function(solution, root, equations.matrix)
    first, second = pairs(size)

    def form(points: Array) -> Array:
        mean, slope = means(points)
        residuals = equations.whiten(equations.response[:, None] - mean, solution.correlation)
        terms = slope * equations.whiten(residuals, solution.correlation)
        scores = solution.with_nuisance(np.ascontiguousarray((to_scores @ terms).T).reshape(-1, units.count, size))
        uncentred = _quadratic_forms((scores.mT @ scores)[:, first, second].T, (np.ones(units.count) @ scores).T)
        for failed in _failures(uncentred, scores[0].size):
            uncentred[failed] = _projections(scores[failed], np.ones((len(failed), units.count)))
        return _centre(uncentred, units.count)

    return form


def _failures(forms: Array, numbers_each: int) -> list[Array]:
    failed = np.flatnonzero(np.isnan(forms))
    return [failed[block] for block in blocks(len(failed), numbers_each)]


def _projections(matrices: Array, targets: Array) -> Array:
    """The same form by QR, largest rows first: far out, a few patients swamp the cross-products."""
    order = np.argsort(-np.abs(matrices).max(axis=2), axis=1)[..., None]
    stacked = np.take_along_axis(np.concatenate([matrices, targets[..., None]], axis=2), order, axis=1)
    upper = np.asarray(np.linalg.qr(stacked, mode="r"))
    return np.square(upper[:, : matrices.shape[2], -1]).sum(axis=1)


def _centre(uncentred: Array, count: int) -> Array:
    """From Uᵀ(Σuuᵀ)⁻¹U to UᵀC⁻¹U, by the Sherman-Morrison formula."""
    return uncentred / (1 - uncentred / count)
