"""Some quantities with their joint uncertainty, as a normal approximation or as posterior draws."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd
from scipy import special, stats

from pseudoreg.bayes.diagnostics import proportion_error
from pseudoreg.effects.barnard_rubin import BarnardRubin
from pseudoreg.effects.score_statistic import ScoreStatistic
from pseudoreg.equations.links import IDENTITY, Link
from pseudoreg.equations.satterthwaite import Satterthwaite
from pseudoreg.exceptions import InferenceWarning
from pseudoreg.notes import Code, Note, distinct, warn
from pseudoreg.output.console import for_console
from pseudoreg.support.blocks import blocks
from pseudoreg.support.options import check_alpha, check_number
from pseudoreg.support.quantiles import sample_quantiles
from pseudoreg.support.types import Array, Scale

_BAND_DRAWS = 50_000
NEXT_TO_NOTHING = 1e-12  # of the range: it stands for a mean of 0, which has no logarithm


@dataclass(frozen=True)
class Probability:
    """A posterior probability. It compares with a number, as in ``chance > 0.975``, and `float()` gives its value.

    Attributes
    ----------
    value : float
    mcse : float
        Its Monte Carlo standard error; one over the number of draws where all of them agree.
    cautions : tuple of str
        The warnings of the fit, which are printed with it.
    """

    value: float
    mcse: float
    cautions: tuple[str, ...] = field(default=(), repr=False)

    def __float__(self) -> float:
        return self.value

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Probability):
            return (self.value, self.mcse) == (other.value, other.mcse)
        return self.value == other

    def __hash__(self) -> int:
        return hash(self.value)

    # Against another Probability, Python turns the comparison round, so that it too gives its value.
    def __lt__(self, other: "float | Probability") -> bool:
        return self.value < other

    def __le__(self, other: "float | Probability") -> bool:
        return self.value <= other

    def __gt__(self, other: "float | Probability") -> bool:
        return self.value > other

    def __ge__(self, other: "float | Probability") -> bool:
        return self.value >= other

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else str(self)

    def __str__(self) -> str:
        return "\n".join(
            [f"{self.value:.4f} (Monte Carlo SE {self.mcse:.4f})", *map(for_console, distinct(self.cautions))]
        )


@dataclass(frozen=True)
class Region:
    """The values above one threshold, below another, or both."""

    above: float | None
    below: float | None

    @classmethod
    def read(cls, above: float | None, below: float | None) -> "Region":
        if above is None and below is None:
            raise ValueError("Give a threshold: above=, below=, or both for the range between them.")
        region = cls(*(x if x is None else check_number(name, x) for name, x in (("above", above), ("below", below))))
        if region.above is not None and region.below is not None and region.above >= region.below:
            raise ValueError(f"No value is above {above} and below {below}. For a range, above must be the smaller.")
        return region

    @classmethod
    def better_than(cls, threshold: float, more_is_better: bool) -> "Region":
        return cls(threshold, None) if more_is_better else cls(None, threshold)

    @classmethod
    def or_benefit(cls, above: float | None, below: float | None, scale: Scale, more_is_better: bool) -> "Region":
        """Without a threshold, any benefit at all."""
        if above is None and below is None:
            return cls.better_than(float(scale == "ratio"), more_is_better)
        return cls.read(above, below)

    def check_for(self, scale: Scale, is_probability: bool) -> None:
        """Warn of a threshold that the effect cannot pass, or cannot fail to."""
        for name, threshold in (("above", self.above), ("below", self.below)):
            if threshold is None:
                continue
            asks_nothing = Note(
                "so {it} asks nothing of the data", it=Code(f"{name}={threshold:g}", f"one of {threshold:g}")
            )
            if scale == "ratio" and threshold <= 0 and None in (self.above, self.below):
                warn(
                    InferenceWarning,
                    "A ratio is always above 0, {nothing}.",
                    "No effect is a ratio of 1: pass {name}=1.",
                    nothing=asks_nothing,
                    name=name,
                )
            if scale != "ratio" and is_probability and abs(threshold) >= 1:
                remedy = f"For {threshold:g} percentage points, pass {name}={threshold / 100:g}."
                warn(InferenceWarning, "A threshold is a proportion, {nothing}.", remedy, nothing=asks_nothing)

    def times(self, factor: float) -> "Region":
        return Region(*(None if x is None else x * factor for x in (self.above, self.below)))

    def contains(self, values: Array) -> Array:
        lowest = -np.inf if self.above is None else self.above
        highest = np.inf if self.below is None else self.below
        return (values > lowest) & (values < highest)

    def __str__(self) -> str:
        if self.above is not None and self.below is not None:
            return f"{self.above:g} to {self.below:g}"
        return f"> {self.above:g}" if self.below is None else f"< {self.below:g}"


@dataclass(frozen=True)
class NormalEstimates:
    """Normal or t, with variance root @ rootᵀ. With a `link`, that describes the link of each quantity."""

    centre: Array
    root: Array
    freedom: float | Array | Satterthwaite | BarnardRubin | None = None  # None for the normal distribution
    gradient: Array | None = None  # in the coefficients, on which Satterthwaite's degrees of freedom depend
    link: Link = IDENTITY
    scores: Sequence[ScoreStatistic] = ()  # each quantity's, if its limits and p-value are to come from that

    @cached_property
    def df(self) -> Array | None:
        """Each quantity's degrees of freedom."""
        if isinstance(self.freedom, Satterthwaite):
            assert self.gradient is not None
            return self.freedom.each(self.gradient)
        if isinstance(self.freedom, BarnardRubin):
            return self.freedom.each(self.root)
        return None if self.freedom is None else np.full(len(self.centre), self.freedom)

    @property
    def value(self) -> Array:
        value = self.link.inverse(self.centre)
        for row, score in enumerate(self.scores):
            is_nil = [arm.mean < 2 * NEXT_TO_NOTHING for arm in score.arms]
            if score.scale == "ratio" and any(is_nil):
                value[row] = np.nan if all(is_nil) else 0 if is_nil[0] else np.inf
        return value

    @property
    def se(self) -> Array:
        """By the delta method."""
        errors = self._spread * np.abs(self.link.slope(self.centre, self.value))
        has_ratios = any(score.scale == "ratio" for score in self.scores)
        return np.where((errors > 0) & np.isfinite(errors), errors, np.nan) if has_ratios else errors

    @property
    def statistic(self) -> Array:
        if self.scores:
            return np.array([score.t for score in self.scores])
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.centre == 0, 0, self.centre / self._spread)

    @property
    def pvalue(self) -> Array:
        size = np.abs(self.statistic)
        return 2 * (special.ndtr(-size) if self.df is None else stats.t.sf(size, self.df))

    @property
    def z(self) -> Array:
        """The statistic on the normal scale, as an interim look takes it. Only a score's is changed for that."""
        if not self.scores:
            return self.statistic
        return -np.sign(self.statistic) * special.ndtri(np.maximum(self.pvalue / 2, 1e-300))

    @property
    def information(self) -> Array:
        """1 / SE²; for a score, under the hypothesis."""
        return np.array([score.information for score in self.scores]) if self.scores else self.se**-2.0

    def value_at(self, z: float) -> Array:
        """The values against which `z` would be this."""
        if not self.scores:
            return self.link.inverse(self.centre - z * self._spread)
        sizes = np.sign(z) * stats.t.isf(max(special.ndtr(-abs(z)), 1e-100), self.df)
        return np.array([score.value_at(size) for score, size in zip(self.scores, sizes, strict=True)])

    def against(self, value: float) -> "NormalEstimates":
        """Whose statistics and p-values test this value, and not that of no effect."""
        if self.scores:
            return replace(self, scores=[replace(score, null=value) for score in self.scores])
        return replace(self, centre=self.centre - self.link(np.array(value)))

    @property
    def _spread(self) -> Array:
        return np.sqrt(np.einsum("ij,ij->i", self.root, self.root))

    def combine(self, weights: Array, constants: Array | float = 0) -> "NormalEstimates":
        gradient = None if self.gradient is None else weights @ self.gradient
        freedom = self.freedom.for_any() if isinstance(self.freedom, BarnardRubin) else self.freedom
        return NormalEstimates(weights @ self.centre - constants, weights @ self.root, freedom, gradient, self.link)

    def take(self, chosen: slice) -> "NormalEstimates":
        gradient = None if self.gradient is None else self.gradient[chosen]
        return replace(
            self, centre=self.centre[chosen], root=self.root[chosen], gradient=gradient, scores=self.scores[chosen]
        )

    def log(self) -> "NormalEstimates":
        gradient = None if self.gradient is None else self.gradient / self.centre[:, None]
        return replace(self, centre=np.log(self.centre), root=self.root / self.centre[:, None], gradient=gradient)

    def through_inverse(self, link: Link) -> "NormalEstimates":
        return replace(self, link=link)

    def is_positive(self) -> bool:
        return bool((self.centre > 0).all())

    def limits(self, alpha: float) -> Array:
        tail = check_alpha(alpha) / 2
        return self.around(-special.ndtri(tail) if self.df is None else stats.t.isf(tail, self.df))

    def band(self, alpha: float) -> Array:
        """Limits that hold for all the quantities at once, from the simulated largest |z|."""
        unit = self.root / np.maximum(self._spread, 1e-300)[:, None]
        variances, vectors = np.linalg.eigh(unit @ unit.T)
        kept = variances > 1e-10
        rng = np.random.default_rng(0)  # a numerical integral, so the same every time
        root, normals = vectors[:, kept] * np.sqrt(variances[kept]), rng.standard_normal((kept.sum(), _BAND_DRAWS))
        largest = np.concatenate(
            [np.abs(root @ normals[:, part]).max(axis=0) for part in blocks(_BAND_DRAWS, len(root))]
        )
        if self.df is not None:
            largest *= np.sqrt(self.df.min() / rng.chisquare(self.df.min(), _BAND_DRAWS))
        return _enclosing(self.around(np.quantile(largest, 1 - alpha)), self.limits(alpha))

    def around(self, multiple: float | Array) -> Array:
        """The limits at which the statistic has this size."""
        if self.scores:
            each = zip(self.scores, np.broadcast_to(multiple, len(self.scores)).tolist(), strict=True)
            return np.array([(score.value_at(size), score.value_at(-size)) for score, size in each])
        limits = self.centre[:, None] + np.outer(self._spread * multiple, [-1, 1])
        return np.sort(self.link.inverse(limits), axis=1)  # a link may be decreasing


@dataclass(frozen=True)
class DrawnEstimates:
    """Draws (draws, quantities), one walker's chain after another. Without `walkers`, they are independent."""

    draws: Array
    walkers: int | None = None
    imputations: int = 1  # each has that many walkers, and their draws follow one another
    is_coupled: bool = False  # the walkers are not independent chains
    is_skewed: bool = False  # from the score weighting
    is_ratio_of_betas: bool = False  # which may have no mean and no variance

    @property
    def value(self) -> Array:
        return np.median(self.draws, axis=0) if self.is_ratio_of_betas else self.draws.mean(axis=0)

    @property
    def se(self) -> Array:
        if self.is_ratio_of_betas:
            low, high = np.log(sample_quantiles(self.draws, special.ndtr([-1, 1]).tolist()))
            return self.value * (high - low) / 2
        return self.draws.std(axis=0, ddof=1)

    def frame(self, columns: Sequence[str] | pd.Index) -> pd.DataFrame:
        """A copy of the draws, by chain and draw if they come in chains."""
        index = pd.RangeIndex(len(self.draws), name="draw")
        if self.walkers is not None:
            chains = self.walkers * self.imputations
            index = pd.MultiIndex.from_product([range(chains), range(len(index) // chains)], names=["chain", "draw"])
        return pd.DataFrame(self.draws, index, columns, copy=True)

    def combine(self, weights: Array, constants: Array | float = 0) -> "DrawnEstimates":
        return replace(self, draws=self.draws @ weights.T - constants)

    def take(self, chosen: slice) -> "DrawnEstimates":
        return replace(self, draws=self.draws[:, chosen])

    def log(self) -> "DrawnEstimates":
        return replace(self, draws=np.log(self.draws))

    def through_inverse(self, link: Link) -> "DrawnEstimates":
        return replace(self, draws=link.inverse(self.draws))

    def is_positive(self) -> bool:
        return bool((self.draws > 0).all())

    def limits(self, alpha: float) -> Array:
        tail = check_alpha(alpha) / 2
        return sample_quantiles(self.draws, (tail, 1 - tail)).T

    def band(self, alpha: float) -> Array:
        if self.is_skewed:  # equal tails for each quantity, small enough that all hold at once
            ranks = self.draws.argsort(axis=0).argsort(axis=0) / (len(self.draws) - 1)
            tail = float(np.quantile(np.minimum(ranks, 1 - ranks).min(axis=1), alpha))
            return self.limits(np.clip(2 * tail, 1 / len(ranks), alpha))
        largest = (np.abs(self.draws - self.value) / np.maximum(self.se, 1e-300)).max(axis=1)
        multiple = np.quantile(largest, 1 - alpha)
        return _enclosing(self.value[:, None] + np.outer(self.se, [-multiple, multiple]), self.limits(alpha))

    def probability(self, region: Region, quantities: int | slice = slice(None)) -> Probability:
        """That all the chosen quantities lie in the region."""
        hits = region.contains(self.draws[:, quantities]).reshape(len(self.draws), -1).min(axis=1)
        value = float(hits.mean())
        if self.walkers is None:
            return Probability(value, max(float(np.sqrt(value * (1 - value) / len(hits))), 1 / len(hits)))
        # Imputations with the same data and seed err together. So the error is that of their mean at each draw.
        shares = hits.reshape(self.imputations, self.walkers, -1).mean(axis=0)
        return Probability(value, proportion_error(shares, self.is_coupled))


Estimates = NormalEstimates | DrawnEstimates


def joined(parts: Sequence[Estimates]) -> Estimates:
    """Quantities from one fit, together."""
    first = parts[0]
    if isinstance(first, DrawnEstimates):
        return replace(first, draws=np.hstack([part.draws for part in cast(Sequence[DrawnEstimates], parts)]))
    normal = cast(Sequence[NormalEstimates], parts)
    centre, root = np.concatenate([part.centre for part in normal]), np.vstack([part.root for part in normal])
    freedom, gradient = first.freedom, None
    if isinstance(freedom, Satterthwaite):
        gradient = np.vstack([np.asarray(part.gradient) for part in normal])
    if isinstance(freedom, BarnardRubin):
        complete = np.concatenate([cast(BarnardRubin, part.freedom).complete for part in normal])
        freedom = replace(freedom, complete=complete)
    scores = [score for part in normal for score in part.scores]
    return NormalEstimates(centre, root, freedom, gradient, first.link, scores)


def draws_of(estimates: Estimates, columns: Sequence[str] | pd.Index) -> pd.DataFrame | None:
    return estimates.frame(columns) if isinstance(estimates, DrawnEstimates) else None


def symmetric_root(variance: Array) -> Array:
    """A square root that, unlike the eigenvectors, does not turn on rounding. The quantities may differ in scale."""
    scales = np.sqrt(np.maximum(np.diag(variance), 1e-300))
    values, vectors = np.linalg.eigh(variance / np.outer(scales, scales))
    return scales[:, None] * (vectors * np.sqrt(np.where(values > 1e-13 * values[-1], values, 0))) @ vectors.T


def effect_columns(estimates: Estimates, alpha: float) -> dict[str, Array]:
    lower, upper = estimates.limits(alpha).T
    return {"estimate": estimates.value, "se": estimates.se, "lower": lower, "upper": upper}


def effect_frame(estimates: Estimates, alpha: float, index: Sequence[str]) -> pd.DataFrame:
    """The standard columns of an effect table, with a p-value where there is one."""
    return pd.DataFrame(effect_columns(estimates, alpha) | pvalue_columns(estimates), index=index)


def pvalue_columns(estimates: Estimates) -> dict[str, Array]:
    """The p-value where there is one, with the degrees of freedom where each quantity has its own."""
    if not isinstance(estimates, NormalEstimates):
        return {}
    if isinstance(estimates.freedom, Satterthwaite | BarnardRubin | np.ndarray):
        return {"pvalue": estimates.pvalue, "df": np.asarray(estimates.df)}
    return {"pvalue": estimates.pvalue}


def _enclosing(band: Array, pointwise: Array) -> Array:
    """A band is never inside the pointwise interval, whatever the skew or the simulation error."""
    return np.column_stack([np.minimum(band[:, 0], pointwise[:, 0]), np.maximum(band[:, 1], pointwise[:, 1])])
