"""The robust mixture prior, weight × N(m, s²) + (1 − weight) × N(0, vague_sd²), as a SciPy distribution."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from pseudoreg.notes import Caution
from pseudoreg.support.types import Array

_HALVINGS = 80


class Estimand(NamedTuple):
    """What an earlier table estimated."""

    quantity: str
    tau: float
    contrast: str
    comparison: str = ""  # such as "new vs control", where it is known
    arms: Sequence[str] | None = None  # the same, apart


class BorrowedPrior(stats.rv_continuous):
    """Its own class, because SciPy's `Mixture` of normals does not survive a pickle."""

    def __init__(
        self,
        estimate: float,
        spread: float,
        weight: float,
        vague_sd: float | None,
        estimand: Estimand | None,
        cautions: Sequence[Caution] = (),
    ) -> None:
        super().__init__(name="borrowed_prior")
        self.estimate, self.spread, self.weight, self.vague_sd = estimate, spread, weight, vague_sd
        self.estimand, self.cautions = estimand, cautions  # those of the earlier fit
        parts = np.array([(weight, estimate, spread), (1 - weight, 0, vague_sd or np.nan)])
        self.weights, self._means, self._spreads = parts[parts[:, 0] > 0].T

    def __repr__(self) -> str:
        parts = [f"N({mean:.4g}, SD {spread:.4g})" for mean, spread in zip(self._means, self._spreads, strict=True)]
        if len(parts) == 1:
            return f"{parts[0]} {'borrowed' if self.weight else 'vague'}"
        return f"{self.weight:.4g} × {parts[0]} borrowed + {1 - self.weight:.4g} × {parts[1]} vague"

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), tuple(self._updated_ctor_param().values())

    @property
    def components(self) -> list["stats.Normal"]:
        return [stats.Normal(mu=mean, sigma=spread) for mean, spread in zip(self._means, self._spreads, strict=True)]

    def borrowed_share(self, values: Array) -> Array:
        """The chance that each value came from the borrowed part. Its posterior mean is that part's new weight."""
        return special.softmax(self._log_parts(values), axis=-1)[..., 0] * (self.weight > 0)

    def _updated_ctor_param(self) -> dict[str, object]:
        return {
            name: getattr(self, name) for name in ("estimate", "spread", "weight", "vague_sd", "estimand", "cautions")
        }

    def _standard(self, values: Array) -> Array:
        return (np.asarray(values)[..., None] - self._means) / self._spreads

    def _log_parts(self, values: Array) -> Array:
        return np.log(self.weights / (self._spreads * np.sqrt(2 * np.pi))) - self._standard(values) ** 2 / 2

    def _logpdf(self, values: Array) -> Array:
        return np.logaddexp.reduce(self._log_parts(values), axis=-1)

    def _pdf(self, values: Array) -> Array:
        return np.exp(self._logpdf(values))

    def _cdf(self, values: Array) -> Array:
        return special.ndtr(self._standard(values)) @ self.weights

    def _sf(self, values: Array) -> Array:
        return special.ndtr(-self._standard(values)) @ self.weights

    def _ppf(self, levels: Array) -> Array:
        """By halving: a mixture's quantile lies between those of its parts."""
        ends = self._means + special.ndtri(np.asarray(levels))[..., None] * self._spreads
        low, high = ends.min(axis=-1), ends.max(axis=-1)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_low = self._cdf(middle) < levels
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        return low

    def _stats(self) -> tuple[float, float, None, None]:
        mean = self.weights @ self._means
        return mean, self.weights @ (self._spreads**2 + (self._means - mean) ** 2), None, None
