"""A user's SciPy distribution, of the classic or the newer kind, as a checked prior for one number."""

from functools import cached_property

import numpy as np
from scipy import special, stats

from pseudoreg.bayes.normal_mixture import NormalMixture
from pseudoreg.bayes.robust_mixture import BorrowedPrior
from pseudoreg.notes import Code
from pseudoreg.support.quantiles import sample_quantiles
from pseudoreg.support.scipy_distributions import is_discrete, lacks_parameters, normal_parameters, quantiles
from pseudoreg.support.types import Array, SciPyDistribution

SLICES = 256  # of equal probability, by whose middles a distribution is known
_MINUS_ONE_SD, _BELOW_MEDIAN, _PLUS_ONE_SD = 40, 127, 215  # the slices there, for a normal
_PEAK_RATIO = 2.5  # of the density to a normal's
_MOST_PEAKS = 4
_FAMILIES = {
    "t": "a t distribution",
    "expon": "an exponential distribution",
    "uniform": "a uniform distribution",
    "halfnorm": "a half-normal distribution",
}


class Distribution:
    def __init__(self, given: SciPyDistribution, role: str) -> None:
        example = "such as scipy.stats.norm(0, 10) or scipy.stats.Mixture([...])"
        if lacks_parameters(given) and not isinstance(given, stats.rv_discrete):
            raise TypeError(f"{role} needs its parameters, {example}.")
        if not (hasattr(given, "support") and hasattr(given, "logpdf")):
            raise TypeError(f"{role} must be a continuous, univariate SciPy distribution, {example}; got {given!r}.")
        self.given, self._logpdf = given, given.logpdf
        self.borrowed = given if isinstance(given, BorrowedPrior) else None
        self._normal = normal_parameters(given)
        self.is_normal = self._normal is not None
        self.normal_mixture = self.borrowed.mixture if self.borrowed else None
        if self._normal:
            self.normal_mixture = NormalMixture(*np.array([[1, *self._normal]]).T)
        if not self.is_normal and np.size(given.support()) != 2:
            raise ValueError(f"{role} has several sets of parameters. Give one, or a dict with a prior by name.")
        with np.errstate(all="ignore"):
            if is_discrete(given):
                raise TypeError(f"{role} must be a continuous distribution, {example}; got {given}.")
            self.quantiles = quantiles(given, (np.arange(SLICES) + 0.5) / SLICES)
            valid = np.isfinite(self.quantiles).all() and self.quantiles[-1] > self.quantiles[0]
            if not valid or not np.isfinite(self.logpdf(self.quantiles)).any():
                raise ValueError(
                    f"{role}, {self.description}, is not a proper continuous distribution. Check that its scale is "
                    "positive and its parameters finite."
                )
        low, middle, high = self.quantiles[[_MINUS_ONE_SD, _BELOW_MEDIAN, _PLUS_ONE_SD]]
        self.location = float(middle + self.quantiles[_BELOW_MEDIAN + 1]) / 2
        self.scale = float(high - low) / 2
        self._finest = 1e-10 * float(np.ptp(self.quantiles))
        if self.scale <= self._finest:
            raise ValueError(f"{role}, {self.description}, has most of its mass at one point. Give it a wider one.")

    def logpdf(self, values: Array) -> Array:
        if self._normal:  # SciPy's checks would cost more than the pseudo-likelihood
            mean, spread = self._normal
            return -0.5 * np.square((values - mean) / spread) - np.log(spread * np.sqrt(2 * np.pi))
        if self.normal_mixture:
            return self.normal_mixture.logpdf(values)
        with np.errstate(all="ignore"):
            density = np.asarray(self._logpdf(values), float)
        return np.where(np.isfinite(density), density, -np.inf)

    def cdf(self, values: Array) -> Array:
        if self._normal:
            mean, spread = self._normal
            return special.ndtr((values - mean) / spread)
        with np.errstate(all="ignore"):
            return np.asarray(self.given.cdf(values), float)

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The mean and the SD, each NaN if the tails are too heavy for it."""
        if self._normal:
            return self._normal
        deviation = getattr(self.given, "std" if hasattr(self.given, "std") else "standard_deviation")
        with np.errstate(all="ignore"):
            mean, spread = (float(x) if np.isfinite(x) else np.nan for x in (self.given.mean(), deviation()))
        return mean, spread

    @cached_property
    def reach(self) -> float:
        """The SD of a normal with the same 95% range. Unlike `scale`, it sees the slab under a spike."""
        lower, upper = sample_quantiles(self.quantiles, (0.025, 0.975))
        return float(upper - lower) / (2 * special.ndtri(0.975))

    @property
    def is_lopsided(self) -> bool:
        """Whether it would be another prior with its sign turned."""
        return bool(np.abs(self.cdf(self.quantiles) + self.cdf(-self.quantiles) - 1).max() > 0.005)

    @property
    def informative_part(self) -> tuple[float, float]:
        """Its location and reach; for a borrowed prior, those of the earlier estimate, whose unit is in question."""
        if self.borrowed and self.borrowed.weight:
            return self.borrowed.estimate, self.borrowed.spread
        return self.location, self.reach

    @property
    def information(self) -> float:
        """E[−(log density)″], by summing the falls in the slope, so that a kink such as a Laplace's counts."""
        grid = np.unique(quantiles(self.given, special.ndtr(np.linspace(-5.5, 5.5, 2001))))
        heights = self.logpdf(grid)
        grid, heights = grid[np.isfinite(heights)], heights[np.isfinite(heights)]
        return float(-np.diff(np.diff(heights) / np.diff(grid)) @ np.exp(heights[1:-1]))

    @cached_property
    def peaks(self) -> list[tuple[float, float]]:
        """Location and scale of each stretch with far more density than a normal of the same spread."""
        if self.is_normal:
            return []
        middles, widths = (self.quantiles[1:] + self.quantiles[:-1]) / 2, np.diff(self.quantiles)
        standard = (middles - self.location) / self.scale
        normal_mass = np.exp(-0.5 * standard**2) * widths / (self.scale * np.sqrt(2 * np.pi))
        edges = np.flatnonzero(np.diff(np.r_[0, _PEAK_RATIO * normal_mass < 1 / SLICES, 0]))
        runs = [self.quantiles[start : stop + 1] for start, stop in edges.reshape(-1, 2)]
        found = [(float(np.median(run)), float(run.std())) for run in sorted(runs, key=len)[-_MOST_PEAKS:]]
        # A mixture's rare components fall between the quantiles.
        found += self.borrowed.peaks if self.borrowed else []
        for component in getattr(self.given, "components", []):
            low, middle, high = component.icdf([0.16, 0.5, 0.84])
            found.append((float(middle), float(high - low) / 2))
        return [(location, max(scale, self._finest)) for location, scale in found]

    @cached_property
    def description(self) -> Code:
        return describe(self.given)


def describe(given: SciPyDistribution) -> Code:
    typed = _as_typed(given)
    if isinstance(given, BorrowedPrior):
        return Code(typed, typed)
    with np.errstate(all="ignore"):
        low, middle, high = quantiles(given, np.array([0.025, 0.5, 0.975]))
    family = getattr(getattr(given, "dist", None), "name", "")
    if family == "norm" or type(given) is stats.Normal:
        return Code(typed, f"N({round(middle, 12) + 0:.4g}, SD {(high - low) / (2 * special.ndtri(0.975)):.4g})")
    shape = _FAMILIES.get(family, "a distribution")
    median, lowest, highest = (f"{float(f'{x:.3g}'):,g}" for x in (round(middle, 12) + 0, low, high))
    return Code(typed, f"{shape} with median {median} and 95% between {lowest} and {highest}")


def _as_typed(given: SciPyDistribution) -> str:
    if isinstance(given, BorrowedPrior):
        return repr(given)
    if hasattr(given, "dist") and hasattr(given, "args") and hasattr(given, "kwds"):
        arguments = [*map(_short, given.args), *(f"{key}={_short(value)}" for key, value in given.kwds.items())]
        return f"{given.dist.name}({', '.join(arguments)})"
    if hasattr(given, "components") and hasattr(given, "weights"):
        return " + ".join(f"{w:.4g} {part}" for w, part in zip(given.weights, given.components, strict=True))
    return type(given).__name__ if isinstance(given, stats.rv_continuous) else " ".join(str(given).split())


def _short(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
