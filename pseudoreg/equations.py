"""Estimating equations as scores by unit: their solution and its sandwich variance, on arrays."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg
from statsmodels.genmod.families import links

from pseudoreg._typing import Array
from pseudoreg.units import Units

LINKS = {"identity": links.Identity(), "log": links.Log()}
_MOST_STEPS = 200
_FAY_GRAUBARD_BOUND = 0.75


class NoSolutionError(ValueError):
    """The iteration did not settle. `rows` marks the fitted means that were heading for zero."""

    def __init__(self, rows: Array) -> None:
        super().__init__("The estimating equations did not converge.")
        self.rows = rows


@dataclass(frozen=True)
class Equations:
    """Σ u_k = 0, with u_k = D_kᵀ R_k⁻¹ (y_k − μ_k), in the coordinates of an orthogonal design."""

    response: Array
    design: Array  # orthogonal columns with mean square 1
    link: str
    units: Units
    correlated: Units | None = None  # sets of rows, each within a unit, with an exchangeable correlation

    def mean(self, coefficients: Array) -> Array:
        return LINKS[self.link].inverse(self.design @ coefficients)

    def decorrelate(self, values: Array, correlation: float) -> Array:
        """R^(−1/2) times `values`, whose first axis runs over the rows."""
        if self.correlated is None or correlation == 0:
            return values
        sizes = self.correlated.sizes
        shrink = (1 - np.sqrt((1 - correlation) / (1 + (sizes - 1) * correlation))) / sizes
        common = (self.correlated.sum(values).T * shrink).T
        return (values - common[self.correlated.codes]) / np.sqrt(1 - correlation)

    def solve(self) -> "Solution":
        level = self.response.mean()
        if self.link == "log" and level <= 0:
            raise NoSolutionError(np.ones(len(self.response), bool))
        start = self.design.mean(axis=0) * LINKS[self.link](level)
        solution = self._iterate(start, 0.0)
        if self.correlated is None:
            return solution
        independent, sizes = solution, self.correlated.sizes
        for _ in range(_MOST_STEPS):
            correlation = self._estimate_correlation(self.correlated, solution.coefficients)
            if abs(correlation - solution.correlation) < 1e-10:
                return solution
            if min(1 - correlation, 1 + (sizes.max() - 1) * correlation) < 0.01:
                break
            solution = self._iterate(solution.coefficients, correlation)
        caution = (
            f"The exchangeable correlation did not settle at a value that clusters of up to {sizes.max()} can have "
            f"(it reached {correlation:.3g}), so it is set to 0, as with cov_struct='independence'."
        )
        return replace(independent, caution=caution)

    def _iterate(self, coefficients: Array, correlation: float) -> "Solution":
        """Gauss-Newton with step halving. For the identity link one step is exact."""
        for _ in range(_MOST_STEPS):
            here = Solution(self, coefficients, correlation)
            try:
                step = linalg.cho_solve((here.bread_root, False), here.jacobian.T @ here.residuals)
            except linalg.LinAlgError:
                break
            if self.link == "identity" or np.abs(step).max() < 1e-11:
                return Solution(self, coefficients + step, correlation)
            step /= max(1, np.abs(self.design @ step).max() / 3)
            limit = (here.residuals @ here.residuals) * (1 + 1e-12)
            while np.square(Solution(self, coefficients + step, correlation).residuals).sum() > limit:
                step /= 2
            coefficients = coefficients + step
        mean = self.mean(coefficients)
        raise NoSolutionError(mean < 1e-4 * mean.max())

    def _estimate_correlation(self, sets: Units, coefficients: Array) -> float:
        """The moment estimate, with the degrees of freedom of statsmodels' `Exchangeable`."""
        residuals = self.response - self.mean(coefficients)
        rows, columns = self.design.shape
        pairs, squares = (sets.sizes * (sets.sizes - 1)).sum() / 2, residuals @ residuals
        if pairs <= columns or squares == 0:
            return 0.0
        products = (np.square(sets.sum(residuals)).sum() - squares) / 2
        return float(products / (pairs - columns) / (squares / (rows - columns)))


@dataclass(frozen=True)
class Solution:
    """The equations at given coefficients. The Jacobian and the residuals are decorrelated."""

    equations: Equations
    coefficients: Array
    correlation: float
    caution: str | None = None

    @cached_property
    def residuals(self) -> Array:
        equations = self.equations
        return equations.decorrelate(equations.response - equations.mean(self.coefficients), self.correlation)

    @cached_property
    def jacobian(self) -> Array:
        equations = self.equations
        derivative = equations.design
        if equations.link == "log":
            derivative = derivative * equations.mean(self.coefficients)[:, None]
        return equations.decorrelate(derivative, self.correlation)

    @cached_property
    def bread_root(self) -> Array:
        """Upper triangular, with B = rootᵀ root."""
        return linalg.cholesky(self.jacobian.T @ self.jacobian)

    @cached_property
    def inverse_root(self) -> Array:
        return linalg.solve_triangular(self.bread_root, np.eye(len(self.coefficients)))

    def influence(self, leverage_power: float = 0) -> Array:
        """B⁻¹u_k for each unit, with the residuals scaled by (I − H_k)^(−power): ½ for HC2, 1 for HC3."""
        residuals = self.residuals
        if leverage_power:
            residuals = self.inflate(residuals[:, None], leverage_power)[:, 0]
        scores = self.equations.units.sum(self.jacobian * residuals[:, None])
        return scores @ (self.inverse_root @ self.inverse_root.T)

    def fay_graubard_influence(self, transform: Array) -> Array:
        """The correction depends on the coordinates, so it is made in the user's: β = transform @ ours."""
        units, inverse_bread = self.equations.units, self.inverse_root @ self.inverse_root.T
        derivative = self.jacobian @ np.linalg.inv(transform)
        leverage = units.sum(derivative * (self.jacobian @ inverse_bread @ transform.T))
        scores = units.sum(derivative * self.residuals[:, None])
        return scores / np.sqrt(1 - np.minimum(_FAY_GRAUBARD_BOUND, leverage)) @ transform @ inverse_bread

    @cached_property
    def meat(self) -> Array:
        """Σ u_k u_kᵀ, in coordinates where B is the identity."""
        scores = self.equations.units.sum(self.jacobian * self.residuals[:, None])
        return self.inverse_root.T @ (scores.T @ scores) @ self.inverse_root

    def directions_without_variance(self) -> Array:
        """Columns spanning the changes of the coefficients about which the scores show no spread."""
        variances, directions = np.linalg.eigh(self.meat)
        scale = max(variances[-1], 1e-8 * np.mean(np.square(self.equations.response)))
        return self.inverse_root @ directions[:, variances < 1e-12 * scale]

    def inflate(self, values: Array, power: float) -> Array:
        """(I − H_k)^(−power) times each unit's rows of `values`, an array (rows, any)."""
        rows = self.jacobian @ self.inverse_root
        units, columns = self.equations.units, rows.shape[1]
        if units.codes is None:
            return values * _inflation(np.einsum("ij,ij->i", rows, rows), power)[:, None]
        inflated = values.copy()
        for _, members in units.stacks(3 * columns):
            # H_k = Q Qᵀ shares its eigenvalues with QᵀQ; decompose whichever is smaller.
            stack = rows[members]
            if members.shape[1] <= columns:
                leverage, vectors = np.linalg.eigh(stack @ stack.mT)
                gain = _inflation(leverage, power) - 1
            else:
                leverage, vectors = np.linalg.eigh(stack.mT @ stack)
                vectors, gain = (
                    stack @ vectors,
                    (_inflation(leverage, power) - 1) / np.maximum(leverage, 1e-12),
                )
            inflated[members] += vectors @ (gain[..., None] * (vectors.mT @ values[members]))
        return inflated


def _inflation(leverage: Array, power: float) -> Array:
    # A leverage of 1 comes with a residual of 0, which stays 0.
    return np.where(leverage < 1 - 1e-9, np.maximum(1 - leverage, 1e-9) ** -power, 1.0)
