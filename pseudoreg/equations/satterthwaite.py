"""Bell and McCaffrey's degrees of freedom for the HC2 sandwich, with no n × n array.

Let Q be the Jacobian with orthonormal columns, so that H = Q Qᵀ, and let w_s be contrast s in Q's coordinates. With
a_ks = (I − H_kk)^(−1/2) Q_k w_s, the estimated covariance of contrasts s and t is a quadratic form with the matrix

    P_kl = [k = l] d_kst − b_ksᵀ b_lt,   where d_kst = a_ksᵀ a_kt and b_ks = Q_kᵀ a_ks.

For one contrast, df = (tr P)² / Σ P_kl². P is a diagonal matrix plus one of rank p, so sums over units suffice.
For several at once, this becomes the Hotelling test of Tipton and Pustejovsky (2015).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pseudoreg.equations.sandwiches import inflate
from pseudoreg.equations.solver import Solution
from pseudoreg.equations.units import Units
from pseudoreg.support.types import Array, State

_MOST_TABULATED = 24  # coefficients; the table grows as their fourth power
_ALWAYS_QUICK, _MOST_JOINT = 500, 4000  # coefficients times hypotheses


@dataclass(frozen=True)
class _Sums:
    """The sums over units, for some contrasts."""

    mean: Array  # [s, t]: tr P = Σ d_kst − b_ksᵀ b_kt
    low_rank: Array  # [s, i, t, j]: Σ b_ksi b_ktj
    diagonal: Array  # [s, t, u, v]: Σ d_kst d_kuv − d_kst b_kuᵀ b_kv − b_ksᵀ b_kt d_kuv

    @classmethod
    def over(cls, units: Units, rows: Array, inflated: Array) -> "_Sums":
        """`rows` is Q, and `inflated` has a column a_s for each contrast."""
        size, count = rows.shape[1], inflated.shape[1]
        mean, low_rank, diagonal = np.zeros(count**2), np.zeros((count * size,) * 2), np.zeros((count**2,) * 2)
        for _, members in units.stacks(size + count, count * (size + 2 * count)):
            a = inflated[members]
            b = a.mT @ rows[members]
            d, bb, b = (part.reshape(len(a), -1) for part in (a.mT @ a, b @ b.mT, b))
            mean += (d - bb).sum(axis=0)
            low_rank += b.T @ b
            diagonal += (d - bb).T @ d - d.T @ bb
        return cls(
            mean.reshape(count, count), low_rank.reshape(count, size, count, size), diagonal.reshape((count,) * 4)
        )

    def combine(self, weights: Array) -> "_Sums":
        """The sums for `weights @` these contrasts."""
        low_rank, diagonal = self.low_rank, self.diagonal
        for axis in range(4):
            diagonal = _along(axis, weights, diagonal)
        for axis in (0, 2):
            low_rank = _along(axis, weights, low_rank)
        return _Sums(weights @ self.mean @ weights.T, low_rank, diagonal)

    def df(self) -> float:
        """Those of the Wishart distribution with the same total variance, once the mean is the identity."""
        variances, vectors = np.linalg.eigh(self.mean)
        kept = variances > 1e-12  # a contrast that the units fit exactly has no variance to estimate
        if not kept.any():
            return 1.0
        sums = self.combine((vectors[:, kept] / np.sqrt(variances[kept])).T)
        total = np.einsum("stts", sums.diagonal) + np.einsum("sitj,sjti", sums.low_rank, sums.low_rank)
        total += np.einsum("sstt", sums.diagonal) + np.square(sums.low_rank).sum()
        return float(kept.sum() * (kept.sum() + 1) / total)


def _along(axis: int, weights: Array, array: Array) -> Array:
    return np.moveaxis(np.tensordot(weights, array, (1, axis)), 0, axis)


@dataclass(frozen=True)
class Satterthwaite:
    """Degrees of freedom for any `weights @ β`: from the solution's rows, or from a table of sums without them."""

    to_orthonormal: Array  # from weights on β to w
    solution: Solution | None
    table: _Sums | None = None
    of_coefficients: Array | None = None

    @classmethod
    def of(cls, solution: Solution, transform: Array) -> "Satterthwaite":
        found = cls(transform @ solution.inverse_root, solution)
        return replace(found, of_coefficients=found.each(np.eye(len(transform))))

    def each(self, weights: Array) -> Array:
        """For each row of `weights` on its own."""
        if self.of_coefficients is not None and (np.count_nonzero(weights, axis=1) == 1).all():
            return self.of_coefficients[np.abs(weights).argmax(axis=1)]
        distinct, positions = np.unique(weights, axis=0, return_inverse=True)
        size = len(self.to_orthonormal)
        source = self._tabulated if len(distinct) > size**2 else self  # as for many predictions
        known = self._known if len(distinct) <= size**2 else {}
        for row in distinct:
            if row.tobytes() not in known:
                known[row.tobytes()] = source.joint(row[None])
        return np.array([known[row.tobytes()] for row in distinct])[positions.ravel()]

    def is_quick(self, hypotheses: int) -> bool:
        """Whether their joint degrees of freedom take no more than a second or two."""
        if self.solution is None:
            return True
        size = hypotheses * len(self.to_orthonormal)
        return size <= _ALWAYS_QUICK or (size <= _MOST_JOINT and self.solution.equations.units.count * size**2 < 1e10)

    @cached_property
    def _known(self) -> dict[bytes, float]:
        """A table of comparisons asks for each one's twice: alone, and among the others."""
        return {}

    def joint(self, weights: Array) -> float:
        """For all the rows of `weights` at once."""
        if not np.isfinite(weights).all():  # the prediction for an incomplete row
            return np.nan
        contrasts = _orthonormal_rows(weights @ self.to_orthonormal)
        if not len(contrasts):
            return 1.0
        if self.table is not None:
            return self.table.combine(contrasts).df()
        if self.solution is None:
            raise ValueError(
                f"With over {_MOST_TABULATED} coefficients, a contrast's degrees of freedom need the patients' rows, "
                "which remove_data dropped. Refit, or save without remove_data."
            )
        if contrasts.size > _MOST_JOINT:
            raise ValueError(
                f"{len(contrasts)} hypotheses on {contrasts.shape[1]} coefficients are too many for a joint test "
                "with cov_type='satterthwaite'. Use fit('HC3', use_t=True) for this test."
            )
        rows, inflated = self._rows
        return _Sums.over(self.solution.equations.units, rows, inflated @ contrasts.T).df()

    @cached_property
    def _rows(self) -> tuple[Array, Array]:
        """Q, and (I − H_kk)^(−1/2) Q. A weight does not make a patient more precise, so it adds to that one's part."""
        assert self.solution is not None
        rows = self.solution.jacobian @ self.solution.inverse_root
        equations = self.solution.equations
        return rows, equations.whiten(inflate(rows, equations.units, rows, 0.5), correlation=0)

    @cached_property
    def _tabulated(self) -> "Satterthwaite":
        if self.solution is None or len(self.to_orthonormal) > _MOST_TABULATED:
            return self
        return replace(self, table=_Sums.over(self.solution.equations.units, *self._rows))

    def without_data(self) -> "Satterthwaite":
        return replace(self._tabulated, solution=None)

    def to_state(self) -> State:
        return {
            "to_orthonormal": self.to_orthonormal,
            "table": None if self.table is None else vars(self.table),
            "of_coefficients": self.of_coefficients,
        }

    @classmethod
    def from_state(cls, state: State, solution: Solution | None) -> "Satterthwaite":
        table = state["table"] and _Sums(**state["table"])
        return cls(state["to_orthonormal"], solution, table, state["of_coefficients"])


def _orthonormal_rows(matrix: Array) -> Array:
    lengths = np.linalg.norm(matrix, axis=1)
    unit = matrix[lengths > 0] / lengths[lengths > 0, None]
    if len(unit) <= 1:
        return unit
    _, singular, right = np.linalg.svd(unit, full_matrices=False)
    return right[singular > 1e-7 * singular[0]]
