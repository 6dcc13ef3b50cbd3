"""The joint prior: the unit-free default, with the user's own distributions for any coefficients."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pseudoreg._options import show, suggest
from pseudoreg._typing import Array
from pseudoreg.bayes.distributions import SLICES, Distribution
from pseudoreg.equations import LINKS, Equations


def read_prior(prior: Any, names: Sequence[str]) -> dict[int, Distribution]:
    """The user's distributions, by the position of their coefficient."""
    if prior is None:
        return {}
    if not isinstance(prior, Mapping):
        return dict.fromkeys(range(len(names)), Distribution(prior, "prior"))
    for name in prior:
        if name not in names:
            raise ValueError(f"prior names {show(name)}, which is not a coefficient. {suggest(name, names)}")
    return {j: Distribution(prior[name], f"The prior of {name!r}") for j, name in enumerate(names) if name in prior}


def describe_prior(named: Mapping[int, Distribution], names: Sequence[str]) -> str:
    if not named:
        return "default (unit-free normal)"
    if len(named) == len(names) > 1 and len(set(map(id, named.values()))) == 1:
        return f"{named[0].describe()} on every coefficient"
    parts = [f"{names[j]} ~ {distribution.describe()}" for j, distribution in named.items()]
    return "; ".join(parts + ["default for the others"] * (len(named) < len(names)))


def default_prior(equations: Equations, taus: Array) -> tuple[Array, Array]:
    """Mean, and F with precision FᵀF, in the equations' coordinates. `taus` has each row's τ, or one for all."""
    design = equations.design
    rows, size = design.shape
    centre = np.broadcast_to(LINKS[equations.link](taus / 2), rows)
    spread = np.sqrt(taus**2 / 10 if equations.link == "identity" else np.array([2.5]))
    if len(spread) == 1:
        return centre @ design / rows, np.eye(size) / spread
    scaled = design / spread[:, None]
    return centre @ design / rows, np.linalg.cholesky(scaled.T @ scaled / rows).T


@dataclass(frozen=True)
class Prior:
    """The prior of z, where β = offset + slopes @ z. The default is N(mean, (factorᵀ factor)⁻¹)."""

    offset: Array
    slopes: Array
    mean: Array
    conditional: Array  # the part of the default's factor that is left once the named coefficients are given
    named: Mapping[int, Distribution]

    @classmethod
    def build(
        cls, offset: Array, slopes: Array, mean: Array, factor: Array, named: Mapping[int, Distribution]
    ) -> "Prior":
        if named:
            seen = np.linalg.solve(factor.T, slopes[list(named)].T)
            factor = np.linalg.qr(seen, mode="complete")[0][:, len(named) :].T @ factor
        return cls(offset, slopes, mean, factor, named)

    def __call__(self, points: Array) -> Array:
        standard = self.conditional @ (points - self.mean[:, None])
        density = -0.5 * np.einsum("iw,iw->w", standard, standard)
        for distribution in dict.fromkeys(self.named.values()):
            chosen = [j for j, other in self.named.items() if other is distribution]
            density += distribution.logpdf(self.offset[chosen, None] + self.slopes[chosen] @ points).sum(axis=0)
        return density

    def as_observations(self, replace: Mapping[int, tuple[float, float]] | None = None) -> tuple[Array, Array]:
        """A normal approximation, as rows A and values b with A z − b standard normal."""
        shapes = {j: (d.location, d.scale) for j, d in self.named.items()} | dict(replace or {})
        rows = [self.slopes[j] / scale for j, (_, scale) in shapes.items()]
        values = [(location - self.offset[j]) / scale for j, (location, scale) in shapes.items()]
        return np.vstack([self.conditional, *rows]), np.r_[self.conditional @ self.mean, values]

    def sketch(self, draws: Array) -> "PriorSketch":
        rows, values = self.as_observations()
        inverse, free = self.slopes @ np.linalg.inv(rows), len(self.conditional)
        targets = np.repeat(values[:, None], SLICES if self.named else 1, axis=1)
        shuffle = np.random.default_rng(0)
        curves = {}
        for row, (j, distribution) in enumerate(self.named.items(), start=free):
            targets[row] = (shuffle.permutation(distribution.quantiles) - self.offset[j]) / distribution.scale
            low, high = draws[:, j].min(), draws[:, j].max()
            grid = np.linspace(2 * low - high, 2 * high - low, 1200)
            curves[j] = np.array([grid, np.exp(distribution.logpdf(grid))])
        return PriorSketch(self.offset[:, None] + inverse @ targets, inverse[:, :free], curves)


@dataclass(frozen=True)
class PriorSketch:
    """The prior of β in plain numbers, for plots: an even mixture of normals, and the named densities."""

    means: Array
    root: Array
    curves: dict[int, Array]

    def density(self, weights: Array, values: Array) -> Array:
        """The prior density of `weights @ β`."""
        used = np.flatnonzero(np.abs(weights) > 1e-12 * np.abs(weights).max())
        if len(used) == 1 and used[0] in self.curves:
            weight = weights[used[0]]
            grid, height = self.curves[used[0]]
            return np.interp(values / weight, grid, height, left=np.nan, right=np.nan) / abs(weight)
        centres = weights @ self.means
        smoothing = np.subtract(*np.quantile(centres, [0.75, 0.25])) / 4
        spread = max(float(np.linalg.norm(weights @ self.root)), smoothing)
        standard = (values[:, None] - centres) / spread
        return np.exp(-0.5 * standard**2).mean(axis=1) / (spread * np.sqrt(2 * np.pi))
