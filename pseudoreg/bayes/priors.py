"""The joint prior: the unit-free default, with the user's own distributions for coefficients and effects."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pseudoreg.bayes.distributions import SLICES, Distribution
from pseudoreg.bayes.patient_mix import convolved_logpdf
from pseudoreg.bayes.prior_sketch import PriorSketch
from pseudoreg.equations.solver import Equations
from pseudoreg.notes import Code, Coefficients, Comparison, Note, show, suggest
from pseudoreg.support.types import Array, CoefficientPrior


@dataclass(frozen=True)
class GivenPrior:
    """The user's distribution for `weights @ β`: one coefficient, or a treatment effect."""

    label: str
    weights: Array
    distribution: Distribution
    is_effect: bool = False
    comparison: Comparison | None = None  # of an effect
    is_control: bool = False  # the reference arm's mean, which is otherwise treated as an effect is
    treatment: str | None = None  # the column of the arms, for either
    mix_sd: float = 0  # of the chance in this trial's mix of patients, where the prior describes their population

    def logpdf(self, values: Array) -> Array:
        """Of `weights @ β`."""
        return convolved_logpdf(self.distribution, self.mix_sd, values)

    @property
    def shape(self) -> tuple[float, float]:
        """Its location and scale."""
        return self.distribution.location, math.hypot(self.distribution.scale, self.mix_sd)

    @property
    def peaks(self) -> list[tuple[float, float]]:
        return [(location, math.hypot(scale, self.mix_sd)) for location, scale in self.distribution.peaks]

    @property
    def named(self) -> Note:
        return (
            Note("{quote}{effect}{quote}", effect=self.label, quote=Code("'"))
            if self.is_effect
            else Note("{name}", name=Coefficients(self.label))
        )


def read_prior(prior: CoefficientPrior | None, names: Sequence[str]) -> list[GivenPrior]:
    if prior is None:
        return []
    rows = dict(zip(names, np.eye(len(names)), strict=True))
    if not isinstance(prior, Mapping):
        shared = Distribution(prior, "prior")
        return [GivenPrior(name, row, shared) for name, row in rows.items()]
    for name in prior:
        if name not in names:
            raise ValueError(
                f"prior names {show(name)}, which is not a coefficient. {suggest(name, names)} For a prior on the "
                "effect of a treatment column, use effect_prior=."
            )
    return [
        GivenPrior(name, row, Distribution(prior[name], f"The prior of {name!r}"))
        for name, row in rows.items()
        if name in prior
    ]


def is_one_for_all(given: Sequence[GivenPrior]) -> bool:
    """Whether a single distribution was given for every coefficient."""
    coefficients = [prior for prior in given if not prior.is_effect]
    distributions = {prior.distribution for prior in coefficients}
    return len(distributions) == 1 and len(coefficients) == len(coefficients[0].weights) > 1


def describe_prior(given: Sequence[GivenPrior]) -> str:
    if not given:
        return "default (unit-free normal)"
    if is_one_for_all(given):
        return Note("{prior} on every coefficient", prior=given[0].distribution.description)
    parts: list[str] = [
        Note(
            "{what:bare} ~ {prior}",
            what=p.label if p.is_effect else Coefficients(p.label),
            prior=p.distribution.description,
        )
        for p in given
    ]
    if len(given) < len(given[0].weights):
        parts.append("default for the others")
    return Note("{parts:; }", parts=parts)


def default_prior(equations: Equations, maxima: Array) -> tuple[Array, Array]:
    """β ~ N(b₀, v (XᵀX / n)⁻¹), where X b₀ fits the middle of the quantity's range and v is the link's.

    `maxima` has the top of that range for each row, or one for all. Returns b₀, and F with the precision FᵀF, in the
    equations' coordinates.
    """
    link, (count, size) = equations.link, equations.design.shape
    centre, precision = np.zeros(size), np.zeros((size, size))
    for rows, piece in equations.pieces():
        tops = maxima if len(maxima) == 1 else maxima[rows]
        shares = (np.ones(len(piece.response)) if piece.weights is None else piece.weights) / count
        centre += (link(tops / 2) * shares) @ piece.matrix
        precision += (piece.matrix.T * (shares / link.prior_variance(tops))) @ piece.matrix
    return centre, np.linalg.cholesky(precision, upper=True)


def independent_of_level(factor: Array, constant: Array, control: Array) -> Array:
    """The default's factor, with all that does not move with a constant made independent of the control mean.

    The default takes the arms' means to be independent. Given the control's, an effect would then be centred on
    τ/2 less that mean. `constant` is the direction that raises every patient's mean alike.
    """
    others = np.linalg.qr((factor @ constant)[:, None], mode="complete")[0][:, 1:].T @ factor
    return np.vstack([others, control / np.linalg.norm(np.linalg.solve(factor.T, control))])


class Prior:
    """The prior of z, where β = offset + slopes @ z.

    It is the given distributions, times the default N(mean, (factorᵀ factor)⁻¹) conditional on what they describe.
    """

    def __init__(self, offset: Array, slopes: Array, mean: Array, factor: Array, given: Sequence[GivenPrior]) -> None:
        self.offset, self.slopes, self.mean, self.given = offset, slopes, mean, given
        self._weights = np.reshape([prior.weights for prior in given], (len(given), len(offset)))
        self._given_offset, self._given_slopes = self._weights @ offset, self._weights @ slopes
        # Conditioning removes from the default's factor the directions that the given priors describe.
        described = np.linalg.solve(factor.T, self._given_slopes.T)
        self._conditional = np.linalg.qr(described, mode="complete")[0][:, len(given) :].T @ factor
        self._sharing: dict[Distribution, list[int]] = {}  # so that each distribution is called once
        for position, prior in enumerate(given):
            self._sharing.setdefault(prior.distribution, []).append(position)
        self._mix_sds = np.array([prior.mix_sd for prior in given])

    def __call__(self, points: Array) -> Array:
        density = np.zeros(points.shape[1])
        if len(self._conditional):
            standard = self._conditional @ (points - self.mean[:, None])
            density -= 0.5 * np.einsum("iw,iw->w", standard, standard)
        for chosen in self._sharing.values():
            values = self._given_slopes[chosen] @ points
            values += self._given_offset[chosen, None]
            density += self.given[chosen[0]].logpdf(values).sum(axis=0)
        return density

    def as_observations(self, replace: Mapping[int, tuple[float, float]] | None = None) -> tuple[Array, Array]:
        """A normal approximation, as rows A and values b with A z − b standard normal.

        `replace` has another location and scale for some of the given priors, by position.
        """
        shapes = {k: prior.shape for k, prior in enumerate(self.given)}
        shapes.update(replace or {})
        rows = [self._given_slopes[k] / scale for k, (_, scale) in shapes.items()]
        values = [(location - self._given_offset[k]) / scale for k, (location, scale) in shapes.items()]
        return np.vstack([self._conditional, *rows]), np.r_[self._conditional @ self.mean, values]

    def _as_linear_map(self) -> tuple[Array, Array, Array]:
        """β = constant + loadings @ (the given quantities) + root @ (standard normals), of which any mix is one."""
        free = len(self._conditional)
        rows, values = self.as_observations()
        inverse = self.slopes @ np.linalg.inv(rows)
        loadings = inverse[:, free:] / [prior.shape[1] for prior in self.given]
        constant = self.offset + inverse[:, :free] @ values[:free] - loadings @ self._given_offset
        return constant, loadings, np.hstack([inverse[:, :free], (loadings * self._mix_sds)[:, self._mix_sds > 0]])

    def moments(self, weights: Array) -> tuple[Array, Array]:
        """The prior mean and SD of each row of `weights @ β`.

        A given prior that is too heavy-tailed to have them is held at its median, where the default has a part
        in the row; where it has none, they are NaN.
        """
        constant, loadings, root = (weights @ part for part in self._as_linear_map())
        distributions = [prior.distribution for prior in self.given]
        means, deviations = np.reshape([d.moments for d in distributions], (-1, 2)).T
        heavy = np.isnan(deviations)
        mean = constant + loadings @ np.where(heavy, [d.location for d in distributions], means)
        default_variance = np.square(root).sum(axis=1)
        variance = default_variance + np.square(loadings[:, ~heavy] * deviations[~heavy]).sum(axis=1)
        heavy_part = np.square(loadings * [d.scale for d in distributions])[:, heavy].sum(axis=1)
        undefined = (heavy_part > 1e-16 * variance) & (default_variance < 1e-16 * heavy_part)
        return np.where(undefined, np.nan, mean), np.where(undefined, np.nan, np.sqrt(variance))

    def decides(self, weights: Array) -> Array:
        """Whether the given priors leave the default no part in each row of `weights @ β`."""
        rows = weights @ self.slopes
        described = np.linalg.qr(self._given_slopes.T)[0]
        return np.linalg.norm(rows - rows @ described @ described.T, axis=1) < 1e-8 * np.linalg.norm(rows, axis=1)

    def sketch(self, draws: Array) -> PriorSketch:
        constant, loadings, root = self._as_linear_map()
        shuffle = np.random.default_rng(0)
        values = np.empty((len(self.given), SLICES if self.given else 1))
        curves = []
        for position, prior in enumerate(self.given):
            values[position] = shuffle.permutation(prior.distribution.quantiles)
            drawn = draws @ prior.weights
            grid = np.linspace(2 * drawn.min() - drawn.max(), 2 * drawn.max() - drawn.min(), 1200)
            curves.append(np.array([grid, np.exp(prior.logpdf(grid))]))
        return PriorSketch(constant[:, None] + loadings @ values, root, self._weights, curves)
