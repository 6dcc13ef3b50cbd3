"""The normal hierarchical model, by quadrature: y ~ N(θ, Σ) and θ_j ~ N(μ, ω²), with μ flat and a prior on ω.

With P = (Σ + ω² I)⁻¹, V = 1 / 1ᵀP1, M = V 1ᵀPy and B = ΣP,

    p(ω | y) ∝ p(ω) √V √|P| exp(−½ (y − M)ᵀ P (y − M))
    μ | ω ~ N(M, V)      θ | ω ~ N(y − B (y − M), Σ − BΣ + V B11ᵀBᵀ)      a new θ | ω ~ N(M, V + ω²)

So each posterior is a mixture of normals over the nodes in ω, and nothing is sampled.
"""

from dataclasses import dataclass
from numbers import Real
from typing import TypeAlias, cast

import numpy as np
from scipy import special

from pseudoreg.bayes.distributions import Distribution
from pseudoreg.bayes.normal_mixture import NormalMixture
from pseudoreg.exceptions import PriorConflictWarning
from pseudoreg.notes import Note, warn
from pseudoreg.support.options import check_number
from pseudoreg.support.scipy_distributions import quantiles
from pseudoreg.support.types import Array, SciPyDistribution

BetweenSD: TypeAlias = float | SciPyDistribution
NODES, _SEARCH_POINTS, _NEGLIGIBLE = 150, 2000, 1e-12


@dataclass(frozen=True)
class NormalMixtures:
    weights: Array  # (nodes,)
    means: Array  # (quantities, nodes)
    spreads: Array

    def summary(self, alpha: float) -> dict[str, Array]:
        mean = self.means @ self.weights
        variance = (self.spreads**2 + (self.means - mean[:, None]) ** 2) @ self.weights
        levels, each = np.array([alpha / 2, 1 - alpha / 2]), zip(self.means, self.spreads, strict=True)
        lower, upper = np.transpose([NormalMixture(self.weights, *own).quantiles(levels) for own in each])
        return {"estimate": mean, "se": np.sqrt(variance), "lower": lower, "upper": upper}


class Hierarchy:
    def __init__(
        self, estimates: Array, covariance: Array, between_sd: float | Distribution, nodes: int = NODES
    ) -> None:
        # Along the eigenvectors of Σ, every P is diagonal.
        self._variances, self._vectors = np.linalg.eigh(covariance)
        self._variances = np.maximum(self._variances, 1e-14 * self._variances[-1])
        self._estimates, self._y, self._ones = estimates, estimates @ self._vectors, self._vectors.sum(axis=0)
        if isinstance(between_sd, Distribution):
            self.sds, self.weights = self._quadrature(between_sd, nodes)
        else:
            self.sds, self.weights = np.array([between_sd]), np.ones(1)
        self._precisions, self._v, self._m = self._given(self.sds)

    @property
    def mean(self) -> NormalMixtures:
        return NormalMixtures(self.weights, self._m[None], np.sqrt(self._v)[None])

    @property
    def new(self) -> NormalMixtures:
        """The prediction for another trial: the meta-analytic-predictive prior."""
        return NormalMixtures(self.weights, self._m[None], np.sqrt(self._v + self.sds**2)[None])

    @property
    def shrunk(self) -> NormalMixtures:
        shrinkage = self._variances[:, None] * self._precisions
        means = self._estimates[:, None] - self._vectors @ (
            shrinkage * (self._y[:, None] - np.outer(self._ones, self._m))
        )
        own = np.square(self._vectors) @ (shrinkage * self.sds**2)
        return NormalMixtures(
            self.weights, means, np.sqrt(own + self._v * np.square(self._vectors @ (shrinkage * self._ones[:, None])))
        )

    def sd_quantiles(self, levels: Array) -> Array:
        return np.interp(levels, np.cumsum(self.weights) - self.weights / 2, self.sds)

    def heterogeneity_pvalue(self, between_sd: float | Distribution) -> float:
        """The chance of estimates that differ as much as these: Cochran's Q at that SD, or averaged over its prior."""
        sds = between_sd.quantiles if isinstance(between_sd, Distribution) else np.array([between_sd])
        precisions, _, m = self._given(sds)
        return float(special.chdtrc(len(self._y) - 1, self._misfit(precisions, m)).mean()) if len(self._y) > 1 else 1

    def _misfit(self, precisions: Array, m: Array) -> Array:
        return (np.square(self._y[:, None] - np.outer(self._ones, m)) * precisions).sum(axis=0)

    def _given(self, sds: Array) -> tuple[Array, Array, Array]:
        """P, V and M at each ω."""
        precisions = 1 / (self._variances[:, None] + sds**2)
        v = 1 / (self._ones**2 @ precisions)
        return precisions, v, v * ((self._ones * self._y) @ precisions)

    def _log_posterior(self, prior: Distribution, sds: Array) -> Array:
        precisions, v, m = self._given(sds)
        misfit = self._misfit(precisions, m)
        return prior.logpdf(sds) + (np.log(v) + np.log(precisions).sum(axis=0) - misfit) / 2

    def _quadrature(self, prior: Distribution, count: int) -> tuple[Array, Array]:
        """Gauss-Legendre over where the mass is, in asinh(ω / scale): even near 0, and logarithmic in the tail."""
        scale, (low, high) = min(prior.location, np.sqrt(self._variances[0])), prior.given.support()
        reach = 1e4 * max(prior.location, np.ptp(self._estimates), np.sqrt(self._variances[-1]))
        edges = np.linspace(np.arcsinh(low / scale), np.arcsinh(min(high, reach) / scale), _SEARCH_POINTS + 1)
        middles = (edges[1:] + edges[:-1]) / 2
        heights = self._log_posterior(prior, scale * np.sinh(middles)) + np.log(np.cosh(middles))
        held = np.flatnonzero(heights > heights.max() + np.log(_NEGLIGIBLE))
        start, stop = edges[max(held[0] - 1, 0)], edges[min(held[-1] + 2, _SEARCH_POINTS)]
        nodes, weights = special.roots_legendre(count)
        nodes = start + (stop - start) * (nodes + 1) / 2
        sds = scale * np.sinh(nodes)
        return sds, special.softmax(self._log_posterior(prior, sds) + np.log(weights * np.cosh(nodes)))


def read_between_sd(given: BetweenSD) -> float | Distribution:
    if isinstance(given, Real | str) or given is None:
        if check_number("between_sd", given) < 0:
            raise ValueError(f"between_sd must be zero or more, not {given}.")
        return float(cast(float, given))
    prior = Distribution(cast(SciPyDistribution, given), "between_sd")
    if prior.given.support()[0] < 0:
        raise ValueError(
            f"between_sd={prior.description} allows a negative SD. Write scipy.stats.halfnorm(scale={prior.scale:.2g})."
        )
    return prior


def warn_of_per_cent(between_sd: float | Distribution) -> None:
    """For effects that are proportions, among which an SD of a half is beyond belief."""
    if isinstance(between_sd, Distribution):
        typical, stated = float(quantiles(between_sd.given, np.array([0.5]))[0]), "its prior median"
    else:
        typical, stated = between_sd, f"{between_sd:g}"
    if typical >= 0.5:
        warn(
            PriorConflictWarning,
            "The SD between the true values is a proportion, so {stated} is {points:.0f} percentage points.",
            "If between_sd= is in percentage points, divide it by 100.",
            stated=stated,
            points=100 * typical,
        )


def between_sd_note(between_sd: float | Distribution, between: str, of_logs: bool) -> Note:
    what = f"The SD of the true {'log ratios' if of_logs else 'values'} between {between}"
    if isinstance(between_sd, Distribution):
        return Note("{what} has the prior {prior}.", what=what, prior=between_sd.description)
    return Note(f"{what} is taken to be {between_sd:g}.")
