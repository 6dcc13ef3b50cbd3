"""The robust mixture prior, weight × (the borrowed part) + (1 − weight) × N(vague_mean, vague_sd²), for SciPy."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from pseudoreg.notes import Caution
from pseudoreg.support.options import check_number
from pseudoreg.support.types import Array

_HALVINGS = 80


class Estimand(NamedTuple):
    """What an earlier table estimated."""

    quantity: str
    tau: float
    contrast: str
    comparison: str = ""  # such as "new vs control", where it is known
    arms: Sequence[str] | None = None  # the same, apart

    @property
    def is_ratio(self) -> bool:
        """Of means, odds or hazards. Each is combined as its logarithm."""
        return self.contrast not in ("difference", "mean")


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
        vague_mean: float | None = None,
        predictive: Array | None = None,
    ) -> None:
        """The borrowed part is N(estimate, spread²); or a `predictive` mixture: its weights, means and SDs."""
        super().__init__(name="borrowed_prior")
        self.estimate, self.spread, self.weight, self.vague_sd = estimate, spread, weight, vague_sd
        self.estimand, self.cautions = estimand, cautions  # those of the earlier fit
        self.vague_mean, self.predictive = vague_mean, predictive
        borrowed = np.array([[1, estimate, spread]]) if predictive is None else predictive.T
        parts = np.vstack([borrowed * [weight, 1, 1], (1 - weight, vague_mean or 0, vague_sd or np.nan)])
        self.weights, self._means, self._spreads = parts[parts[:, 0] > 0].T

    def __repr__(self) -> str:
        borrowed = f"N({self.estimate:.4g}, SD {self.spread:.4g}) borrowed"
        vague = f"N({self._means[-1]:.4g}, SD {self._spreads[-1]:.4g}) vague"
        if self.predictive is not None:
            weights, means, spreads = self.predictive
            low, high = mixture_quantiles(weights, means, spreads, np.array([0.025, 0.975]))
            borrowed = f"meta-analytic predictive (mean {self.estimate:.4g}, 95% from {low:.4g} to {high:.4g})"
        if self.weight in (0, 1):
            return borrowed if self.weight else vague
        return f"{self.weight:.4g} × {borrowed} + {1 - self.weight:.4g} × {vague}"

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), tuple(self._updated_ctor_param().values())

    @property
    def components(self) -> list["stats.Normal"]:
        """Normals about where its parts are, for the sampler to start from."""
        parts = [(self.weight, self.estimate, self.spread), (1 - self.weight, self._means[-1], self._spreads[-1])]
        return [stats.Normal(mu=mean, sigma=spread) for weight, mean, spread in parts if weight]

    def effective_sample_size(self, unit_sd: float | None = None) -> float:
        """The patients whose data carry as much information, by the expected local information ratio.

        `unit_sd` is the standard error from one patient. By default it is `vague_sd`.
        """
        if (unit_sd := self.vague_sd if unit_sd is None else check_number("unit_sd", unit_sd, above=0)) is None:
            raise ValueError("Give unit_sd, the standard error from one patient: se × √n of an earlier trial.")
        values = np.unique(self._means + np.outer(np.linspace(-7, 7, 141), self._spreads))
        slopes = (special.softmax(self._log_parts(values), axis=-1) * self._standard(values) / self._spreads).sum(
            axis=-1
        )
        return float(unit_sd**2 * np.trapezoid(slopes**2 * self._pdf(values), values))

    def for_a_mean(self) -> "BorrowedPrior":
        """With the vague part centred on the borrowed one, unless it was put elsewhere."""
        centre = self.estimate if self.vague_mean is None else self.vague_mean
        return BorrowedPrior(
            self.estimate,
            self.spread,
            self.weight,
            self.vague_sd,
            self.estimand,
            self.cautions,
            centre,
            self.predictive,
        )

    def borrowed_share(self, values: Array) -> Array:
        """The chance that each value came from the borrowed part. Its posterior mean is that part's new weight."""
        return 1 - special.softmax(self._log_parts(values), axis=-1)[..., -1] * (self.weight < 1)

    def _updated_ctor_param(self) -> dict[str, object]:
        names = "estimate", "spread", "weight", "vague_sd", "estimand", "cautions", "vague_mean", "predictive"
        return {name: getattr(self, name) for name in names}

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
        return mixture_quantiles(self.weights, self._means, self._spreads, levels)

    def _stats(self) -> tuple[float, float, None, None]:
        mean = self.weights @ self._means
        return mean, self.weights @ (self._spreads**2 + (self._means - mean) ** 2), None, None


def mixture_quantiles(weights: Array, means: Array, spreads: Array, levels: Array) -> Array:
    """By halving: a mixture's quantile lies between those of its normal parts, which are along the last axis."""
    ends = means + special.ndtri(np.asarray(levels))[..., None] * spreads
    low, high = ends.min(axis=-1), ends.max(axis=-1)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_low = special.ndtr((middle[..., None] - means) / spreads) @ weights < levels
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    return low
