"""The restriction time of a model: one τ, or a grid with a natural cubic spline over it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from pseudoreg.data.outcome import read_taus
from pseudoreg.equations.links import LINKS, Link
from pseudoreg.support.types import Array, State, Times


@dataclass(frozen=True)
class Horizon:
    """The spline is in g(τ), since an RMST starts out equal to τ. Each coefficient is a value at one knot."""

    taus: Array
    knots: Array
    link: Link

    @property
    def is_curve(self) -> bool:
        return len(self.knots) > 1

    def basis(self, taus: Array) -> Array:
        if not self.is_curve:
            return np.ones((len(taus), 1))
        return CubicSpline(self.link(self.knots), np.eye(len(self.knots)), bc_type="natural")(self.link(taus))

    def expand(self, matrix: Array, basis: Array | None = None) -> Array:
        """A row for each patient and τ, patient by patient."""
        if not self.is_curve:
            return matrix
        return np.kron(matrix, self.basis(self.taus) if basis is None else basis)

    def names(self, columns: Sequence[str]) -> list[str]:
        if not self.is_curve:
            return list(columns)
        figures = next(k for k in range(4, 18) if len({f"{knot:.{k}g}" for knot in self.knots}) == len(self.knots))
        knots = [f"{float(f'{knot:.{figures}g}'):.15g}" for knot in self.knots]
        return [f"{column}:tau[{knot}]" for column in columns for knot in knots]

    def select(self, taus: Times, option: str) -> Array:
        """Values of τ within the fitted range."""
        chosen = read_taus(taus, option)
        low, high = self.taus[0], self.taus[-1]
        outside = chosen[(chosen < low * (1 - 1e-9)) | (chosen > high * (1 + 1e-9))]
        if len(outside):
            fitted = f"from {low:.10g} to {high:.10g}" if self.is_curve else f"at tau={low:.10g} alone"
            raise ValueError(f"{option} has {outside[0]:g}, but the model was fitted {fitted}. Refit to cover it.")
        return chosen

    def to_state(self) -> State:
        return vars(self) | {"link": self.link.name}

    @classmethod
    def from_state(cls, state: State) -> "Horizon":
        return cls(state["taus"], state["knots"], LINKS[state["link"]])

    def __str__(self) -> str:
        if not self.is_curve:
            return f"{self.taus[0]:.6g}"
        return f"{len(self.taus)} values from {self.taus[0]:.6g} to {self.taus[-1]:.6g}"
