"""The links g, with μ = g⁻¹(Xβ). Each holds its mathematics, its default prior and its words."""

from abc import ABC, abstractmethod
from typing import ClassVar, Literal, TypeAlias

import numpy as np
from scipy import special
from statsmodels.genmod.families import links as statsmodels_links

from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.support.options import check_choice
from pseudoreg.support.types import Array, Weighting

LinkOption: TypeAlias = Literal["identity", "log", "logit"] | statsmodels_links.Link
ProbabilityLinkOption: TypeAlias = LinkOption | Literal["cloglog"]
_EDGE = 1e-4


class Link(ABC):
    name: ClassVar[str]
    in_statsmodels: ClassVar[type]
    is_linear: ClassVar[bool] = False
    is_decreasing: ClassVar[bool] = False
    highest: float | None = None  # of the means that it can give
    contrast: ClassVar[str]  # of two means: the one that a difference on this scale stands for
    # Off the identity link, the paper's weighting is diffuse with any continuous covariate.
    default_weighting: ClassVar[Weighting] = "fixed"
    needs: ClassVar[str] = ""  # of the quantity, named at {}, for the fit to exist
    edge: ClassVar[str] = ""  # where a fitted mean goes when it does not

    @abstractmethod
    def __call__(self, mean: Array) -> Array:
        """η = g(μ)"""

    @abstractmethod
    def inverse(self, predictor: Array) -> Array:
        """μ = g⁻¹(η)"""

    @abstractmethod
    def slope(self, predictor: Array, mean: Array) -> Array:
        """dμ/dη, from whichever of η and μ is the handier."""

    @abstractmethod
    def prior_variance(self, maximum: Array) -> Array:
        """The default prior's variance for one patient's η, where the quantity runs from 0 to `maximum`."""

    @abstractmethod
    def scale_of(self, quantity: str) -> str:
        """The name of g(quantity)."""

    def ratio_name(self, quantity: Quantity) -> str:
        """What the exponential of a coefficient is."""
        return self.contrast

    def for_quantity(self, quantity: Quantity) -> "Link":
        return self

    def up_to(self, maximum: float) -> "Link":
        """For a quantity with this range."""
        return self

    def admits(self, mean: float) -> bool:
        return True

    def at_edge(self, means: Array) -> Array:
        """Which fitted means are running out of the link's range."""
        return np.zeros(len(means), bool)

    def __str__(self) -> str:
        return self.name


class Identity(Link):
    name, in_statsmodels, contrast = "identity", statsmodels_links.Identity, "difference"
    is_linear, default_weighting = True, "auto"

    def __call__(self, mean: Array) -> Array:
        return mean

    def inverse(self, predictor: Array) -> Array:
        return predictor

    def slope(self, predictor: Array, mean: Array) -> Array:
        return np.ones_like(mean)

    def prior_variance(self, maximum: Array) -> Array:
        return maximum**2 / 10  # at τ = 5, the difference of two equal arms then has the paper's N(0, 10)

    def scale_of(self, quantity: str) -> str:
        return quantity


class Log(Link):
    name, in_statsmodels, contrast = "log", statsmodels_links.Log, "ratio"
    needs, edge = "a positive mean {}", "zero"

    def __call__(self, mean: Array) -> Array:
        return np.log(mean)

    def inverse(self, predictor: Array) -> Array:
        return np.exp(predictor)

    def slope(self, predictor: Array, mean: Array) -> Array:
        return mean

    def prior_variance(self, maximum: Array) -> Array:
        return np.array([2.5])

    def scale_of(self, quantity: str) -> str:
        return f"log {quantity}"

    def ratio_name(self, quantity: Quantity) -> str:
        return quantity.ratio_name

    def admits(self, mean: float) -> bool:
        return mean > 0

    def at_edge(self, means: Array) -> Array:
        return means < _EDGE * means.max()


class _BetweenZeroAndOne(Link):
    highest: float = 1
    needs, edge = "a {} strictly between 0 and 1", "0 or 1"

    def prior_variance(self, maximum: Array) -> Array:
        return np.array([2.5**2])  # which leaves room for a probability from under 1% to over 99%

    def admits(self, mean: float) -> bool:
        return 0 < mean < self.highest

    def at_edge(self, means: Array) -> Array:
        return (means < _EDGE * self.highest) | (means > (1 - _EDGE) * self.highest)


class Logit(_BetweenZeroAndOne):
    name, in_statsmodels, contrast = "logit", statsmodels_links.Logit, "odds ratio"

    def __call__(self, mean: Array) -> Array:
        return special.logit(mean)

    def inverse(self, predictor: Array) -> Array:
        return 1 / (1 + np.exp(np.minimum(-predictor, 700)))  # several times faster than SciPy's expit

    def slope(self, predictor: Array, mean: Array) -> Array:
        return mean * (1 - mean)

    def scale_of(self, quantity: str) -> str:
        return f"log odds of {quantity}"

    def for_quantity(self, quantity: Quantity) -> Link:
        return self if quantity.is_probability else ShareLogit()


class ShareLogit(Logit):
    """Of a mean time as a share of its range, such as RMST / τ."""

    needs, edge = "a mean {} strictly within its range", "an end of its range"

    def __init__(self, highest: float = 1) -> None:
        self.highest = highest

    def __call__(self, mean: Array) -> Array:
        return super().__call__(mean / self.highest)

    def inverse(self, predictor: Array) -> Array:
        return self.highest * super().inverse(predictor)

    def slope(self, predictor: Array, mean: Array) -> Array:
        return mean * (1 - mean / self.highest)

    def scale_of(self, quantity: str) -> str:
        return f"the log odds of {quantity} as a share of its range"

    def ratio_name(self, quantity: Quantity) -> str:
        return f"odds ratio of {quantity.name} as a share of its range"

    def up_to(self, maximum: float) -> Link:
        return ShareLogit(maximum)


class CLogLog(_BetweenZeroAndOne):
    """log(−log(1 − F)), for an incidence F."""

    name, in_statsmodels, contrast = "cloglog", statsmodels_links.CLogLog, "subdistribution hazard ratio"

    def __call__(self, mean: Array) -> Array:
        return np.log(-np.log1p(-mean))

    def inverse(self, predictor: Array) -> Array:
        return -np.expm1(-_hazard(predictor))

    def slope(self, predictor: Array, mean: Array) -> Array:
        return _hazard(predictor) * (1 - mean)

    def scale_of(self, quantity: str) -> str:
        return f"log(−log(1 − {quantity}))"

    def for_quantity(self, quantity: Quantity) -> Link:
        return SurvivalCLogLog() if quantity.more_is_better else self


class SurvivalCLogLog(CLogLog):
    """log(−log S), the log cumulative hazard. It falls as survival rises."""

    contrast, is_decreasing = "hazard ratio", True

    def __call__(self, mean: Array) -> Array:
        return np.log(-np.log(mean))

    def inverse(self, predictor: Array) -> Array:
        return np.exp(-_hazard(predictor))

    def slope(self, predictor: Array, mean: Array) -> Array:
        return -_hazard(predictor) * mean

    def scale_of(self, quantity: str) -> str:
        return f"log(−log {quantity})"


def _hazard(predictor: Array) -> Array:
    return np.exp(np.minimum(predictor, 6))  # survival is then 1e-175, and an exp that underflows is slow


IDENTITY = Identity()
LOG = Log()
LINKS: dict[str, Link] = {link.name: link for link in (IDENTITY, LOG, Logit(), CLogLog())}


def read_link(given: ProbabilityLinkOption, quantity: Quantity) -> Link:
    links = {name: link for name, link in LINKS.items() if quantity.is_probability or name != "cloglog"}
    by_class = {link.in_statsmodels: name for name, link in LINKS.items()}
    return links[check_choice("link", by_class.get(type(given), given), links)].for_quantity(quantity)
