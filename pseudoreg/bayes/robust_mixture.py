"""The robust mixture prior, weight × (the borrowed part) + (1 − weight) × N(vague_mean, vague_sd²), for SciPy."""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from pseudoreg.bayes.normal_mixture import NormalMixture
from pseudoreg.exceptions import InferenceWarning
from pseudoreg.notes import Caution, warn
from pseudoreg.output import estimand as of_tables
from pseudoreg.support.options import check_number
from pseudoreg.support.types import Array

_UNIT_SD = "the standard error from one patient: se × √n of an earlier trial"


class BorrowedPrior(stats.rv_continuous):
    """Its own class, because SciPy's `Mixture` of normals does not survive a pickle."""

    def __init__(
        self,
        estimate: float,
        spread: float,
        weight: float,
        vague_sd: float | None,
        estimand: of_tables.Estimand | None,
        cautions: Sequence[Caution] = (),
        vague_mean: float | None = None,
        predictive: Array | None = None,
        unit_sd: float | None = None,
    ) -> None:
        """The borrowed part is N(estimate, spread²); or a `predictive` mixture: its weights, means and SDs."""
        super().__init__(name="borrowed_prior")
        self.estimate, self.spread, self.weight, self.vague_sd = estimate, spread, weight, vague_sd
        self.estimand, self.cautions, self.unit_sd = estimand, cautions, unit_sd  # those of the earlier fits
        self.vague_mean, self.predictive = vague_mean, predictive
        borrowed = np.array([[1, estimate, spread]]) if predictive is None else predictive.T
        parts = np.vstack([borrowed * [weight, 1, 1], (1 - weight, vague_mean or 0, vague_sd or np.nan)])
        self.mixture = NormalMixture(*parts[parts[:, 0] > 0].T)
        self.weights = self.mixture.weights

    def __repr__(self) -> str:
        borrowed = f"N({self.estimate:.4g}, SD {self.spread:.4g}) borrowed"
        vague = f"N({self.mixture.means[-1]:.4g}, SD {self.mixture.spreads[-1]:.4g}) vague"
        if self.predictive is not None:
            low, high = NormalMixture(*self.predictive).quantiles(np.array([0.025, 0.975]))
            borrowed = f"meta-analytic predictive (mean {self.estimate:.4g}, 95% from {low:.4g} to {high:.4g})"
        if self.estimand and self.estimand.arms:
            borrowed += f" from {'the arm ' if self.estimand.scale == 'mean' else ''}{self.estimand.subject}"
        if self.weight in (0, 1):
            return borrowed if self.weight else vague
        return f"{self.weight:.4g} × {borrowed} + {1 - self.weight:.4g} × {vague}"

    def alone(self) -> "BorrowedPrior":
        """Without its vague part."""
        return BorrowedPrior(self.estimate, self.spread, 1, None, None, predictive=self.predictive)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), tuple(self._updated_ctor_param().values())

    @property
    def peaks(self) -> list[tuple[float, float]]:
        """About where its two parts are, and how wide, for the sampler to start from."""
        borrowed, vague = (self.estimate, self.spread), (self.mixture.means[-1], self.mixture.spreads[-1])
        return [peak for peak, weight in ((borrowed, self.weight), (vague, 1 - self.weight)) if weight]

    def effective_sample_size(self, unit_sd: float | None = None) -> float:
        """The patients whose data carry as much information, by the expected local information ratio.

        `unit_sd` is the standard error from one patient. It is needed unless the earlier trials were the package's
        own tables, which know their sizes.
        """
        unit_sd = self.unit_sd if unit_sd is None else check_number("unit_sd", unit_sd, above=0)
        if unit_sd is None and self.vague_sd is None:
            raise ValueError(f"Give unit_sd, {_UNIT_SD}.")
        if unit_sd is None:
            unit_sd = float(self.vague_sd or 0)
            warn(
                InferenceWarning,
                f"This size takes vague_sd={unit_sd:g} for one patient's SD, and is wrong if it is not that.",
                f"Give unit_sd, {_UNIT_SD}.",
            )
        mixture = self.mixture
        values = np.unique(mixture.means + np.outer(np.linspace(-7, 7, 141), mixture.spreads))
        slopes = (1 / mixture.spreads) @ (mixture.shares(values) * mixture.standard(values))
        return float(unit_sd**2 * np.trapezoid(slopes**2 * self._pdf(values), values))

    def for_a_mean(self) -> "BorrowedPrior":
        """With the vague part centred on the borrowed one, unless it was put elsewhere."""
        if self.vague_mean is not None:
            return self
        centred = self._updated_ctor_param() | {"vague_mean": self.estimate}
        return BorrowedPrior(**centred)  # type: ignore[arg-type]

    def borrowed_share(self, values: Array, noise_sd: float) -> Array:
        """The chance that each value came from the borrowed part. Its posterior mean is that part's new weight."""
        if self.weight in (0, 1):
            return np.full(values.shape, self.weight)
        whole = self.mixture.widened(noise_sd)
        vague = NormalMixture(*(column[-1:] for column in whole))
        return -np.expm1(vague.logpdf(values) - whole.logpdf(values))

    def _updated_ctor_param(self) -> dict[str, object]:
        names = "estimate", "spread", "weight", "vague_sd", "estimand", "cautions", "vague_mean", "predictive"
        return {name: getattr(self, name) for name in (*names, "unit_sd")}

    def _logpdf(self, values: Array) -> Array:
        return self.mixture.logpdf(values)

    def _pdf(self, values: Array) -> Array:
        return np.exp(self._logpdf(values))

    def _cdf(self, values: Array) -> Array:
        return self.mixture.cdf(values)

    def _sf(self, values: Array) -> Array:
        return self.mixture.mirrored().cdf(-values)

    def _ppf(self, levels: Array) -> Array:
        return self.mixture.quantiles(levels)

    def _stats(self) -> tuple[float, float, None, None]:
        weights, means, spreads = self.mixture
        mean = float(weights @ means)
        return mean, float(weights @ (spreads**2 + (means - mean) ** 2)), None, None


class Estimand:
    """What a prior that an older release pickled names for its estimand."""

    def __new__(cls, *fields: object) -> of_tables.Estimand:  # type: ignore[misc]
        return of_tables.Estimand.from_plain(fields)
