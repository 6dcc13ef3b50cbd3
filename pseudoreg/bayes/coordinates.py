"""Between the user's coefficients β, which emcee holds, and the standard coordinates z of the density."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pseudoreg.support.types import Array


@dataclass(frozen=True)
class Coordinates:
    """β = offset + slopes @ z. A batch of β has a row for each point, as emcee wants, and one of z a column."""

    offset: Array
    slopes: Array

    def coefficients(self, points: Array) -> Array:
        return points.T @ self.slopes.T + self.offset

    def standard(self, coefficients: Array) -> Array:
        return self._inverse @ (coefficients - self.offset).T

    @cached_property
    def _inverse(self) -> Array:
        errors = np.linalg.norm(self.slopes, axis=1)  # so that the covariates' units cost no precision
        return np.linalg.inv(self.slopes / errors[:, None]) / errors
