"""Orthogonalising a design, and naming the columns that prevent it."""

import re
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from pseudoreg.notes import listing
from pseudoreg.support.types import Array

_BLOCK_ROWS = 4096
_SPLINE = re.compile(r"\b(?:bs|cr|cc)\((?P<variable>[^,)]+)")


def triangular_factor(matrix: Array) -> Array:
    """R of the QR decomposition, by blocks of rows so that the matrix is never copied whole."""
    upper = matrix[:0]
    step = max(_BLOCK_ROWS, 8 * matrix.shape[1])
    for start in range(0, len(matrix), step):
        upper = np.asarray(np.linalg.qr(np.vstack([upper, matrix[start : start + step]]), mode="r"))
    return upper * np.where(np.diag(upper) < 0, -1, 1)[:, None]


def orthogonaliser(matrix: Array, names: Sequence[str], weights: Array | None = None) -> Array:
    """T such that the columns of `matrix @ T` are orthogonal with mean square 1, under weights of mean 1."""
    upper = triangular_factor(matrix if weights is None else matrix * np.sqrt(weights)[:, None])
    norms = np.linalg.norm(upper, axis=0)
    if not norms.all():
        raise ValueError(
            f"The design has only zeros in {listing(np.array(names)[norms == 0])}: an empty interaction cell, "
            "or a variable that is 0 throughout. Merge levels or remove the term."
        )
    # Against the spread about the first column, so that a distant origin is not taken for collinearity.
    floor = np.maximum(1e-7 * np.linalg.norm(upper[1:], axis=0), 1e-12 * norms)
    dependent = np.flatnonzero(np.diag(upper) <= floor)
    if len(dependent):
        last = int(dependent[0])
        multiples = linalg.solve_triangular(upper[:last, :last], upper[:last, last])
        partners = [names[int(j)] for j in np.flatnonzero(np.abs(multiples) * norms[:last] > 1e-6 * norms[last])]
        raise ValueError(
            f"The design is collinear: {names[last]!r} is a linear combination of {listing(partners)}. "
            f"{_likely_cause(matrix[:, last], names[last], partners)}"
        )
    return linalg.solve_triangular(upper, np.eye(len(upper))) * np.sqrt(len(matrix))


def _likely_cause(column: Array, name: str, partners: Sequence[str]) -> str:
    if np.ptp(column) == 0:
        return f"It has only one level or value, {column[0]:g}, in the rows used: remove it."
    splines = [term for term in (name, *partners) if _SPLINE.search(term)]
    arguments = {found["variable"].strip() for term in splines for found in _SPLINE.finditer(term)}
    others = [term for term in (name, *partners) if term not in splines]
    lines = sorted(arguments & {word for term in others for word in re.findall(r"[\w.]+", term)})
    if lines:
        is_uncentred = any(re.search(r"\bc[rc]\(", term) and "constraints" not in term for term in splines)
        centring = ", and give the spline constraints='center'" if is_uncentred else ""
        return (
            f"A spline holds its own straight line. In any interaction, write the spline in place of {lines[0]!r}; "
            f"remove {lines[0]!r} as a term{centring}."
        )
    if ":" in name:
        return "Look for an empty interaction cell; merge levels or remove the term."
    if name.startswith(("cr(", "cc(")) and "constraints" not in name:
        return "Give the spline constraints='center'."
    return "Remove one of them, or centre a variable before taking its powers."


def independent_columns(matrix: Array) -> Array:
    """The numbers of those that add something to the ones before them."""
    upper = triangular_factor(matrix)
    basis, kept = np.empty((len(upper), 0)), []
    for number, column in enumerate(upper.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)  # twice, against rounding
        if np.linalg.norm(rest) > 1e-9 * np.linalg.norm(column):
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
            kept.append(number)
    return np.array(kept, int)
