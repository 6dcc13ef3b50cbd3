"""The likelihood of the score weighting, under the identity link.

Each arm's mean, as a share of the range, has the likelihood Beta(N p + ½, N (1 − p) + ½) in place of its normal one,
where N is its effective size times (df − 2) / df. A normal copula keeps the arms' correlation. Given those means, the
rest of β is normal, as under the fixed weighting.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from pseudoreg.equations.effective_sizes import Arm, effective_sizes
from pseudoreg.equations.sandwiches import influence
from pseudoreg.equations.satterthwaite import Satterthwaite
from pseudoreg.equations.solver import Solution
from pseudoreg.support.types import Array

_RIDGE = 1e-10  # of the range squared, for each patient: an arm with no event may show no variance at all
_LEAST_DF = 3


@dataclass(frozen=True)
class BetaArms:
    rows: Array  # each arm's mean over the quantity's range is its row @ the equations' coefficients
    counts: Sequence[tuple[float, int]]  # each one's patients and events
    extent: float
    treatment: str | None


class BetaLikelihood:
    """A function of z, where the equations' coefficients are `solution.coefficients + root @ z`."""

    levels_off = False

    def __init__(self, solution: Solution, arms: BetaArms) -> None:
        parts, rows = influence(solution, 0.5), arms.rows
        variance = parts.T @ parts + _RIDGE * arms.extent**2 * solution.inverse_bread
        fitted, of_means = rows @ solution.coefficients, rows @ variance @ rows.T
        variances = np.diag(of_means)
        summaries = [Arm(mean, own, *count) for mean, own, count in zip(fitted, variances, arms.counts, strict=True)]
        contrasts = rows[1:] - rows[0] if len(rows) > 1 else rows
        df = max(Satterthwaite(solution.inverse_root, solution).each(contrasts).min(), _LEAST_DF)
        sizes, proportions = np.array(effective_sizes(summaries)) * (df - 2) / df, np.clip(fitted, 0, 1)
        self._a, self._b = (sizes * proportions + 0.5)[:, None], (sizes * (1 - proportions) + 0.5)[:, None]
        correlation = of_means / np.sqrt(np.outer(variances, variances))
        self._copula = np.linalg.inv(correlation) - np.eye(len(rows))

        # z is standard for the normal approximation that has the betas' means and variances.
        means = self._a[:, 0] / (sizes + 1)
        spreads = np.sqrt(means * (1 - means) / (sizes + 2))
        of_betas, given_means = correlation * np.outer(spreads, spreads), np.linalg.solve(of_means, rows @ variance).T
        rest = parts - parts @ rows.T @ given_means.T
        values, vectors = np.linalg.eigh(rest.T @ rest + given_means @ of_betas @ given_means.T)
        self.root = (vectors * np.sqrt(values)) @ vectors.T
        self._centre = np.linalg.solve(self.root, given_means @ (means - fitted))[:, None]
        self._fitted, self._to_means = fitted[:, None], rows @ self.root
        self._of_the_means = np.linalg.qr(self._to_means.T)[0].T

    def __call__(self, points: Array) -> Array:
        means = self._fitted + self._to_means @ points
        is_inside = ((means > 0) & (means < 1)).all(axis=0)
        means = np.where(is_inside, means, 0.5)
        density = ((self._a - 1) * np.log(means) + (self._b - 1) * np.log1p(-means)).sum(axis=0)
        if np.abs(self._copula).max() > 1e-9:
            scores = special.ndtri(np.clip(special.betainc(self._a, self._b, means), 1e-15, 1 - 1e-15))
            density -= 0.5 * np.einsum("aw,aw->w", scores, self._copula @ scores)
        rest = points - self._centre
        rest -= self._of_the_means.T @ (self._of_the_means @ rest)
        return np.where(is_inside, density - 0.5 * np.einsum("iw,iw->w", rest, rest), -np.inf)

    def if_quadratic(self, points: Array) -> Array:
        return -0.5 * np.square(points - self._centre).sum(axis=0)
