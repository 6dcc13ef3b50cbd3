"""The links g, with μ = g⁻¹(Xβ). Each holds its mathematics, its default prior and its words."""

from abc import ABC, abstractmethod
from typing import ClassVar, Literal, TypeAlias

import numpy as np
from statsmodels.genmod.families import links as statsmodels_links

from pseudoreg.support.options import check_choice
from pseudoreg.support.types import Array, Weighting

LinkOption: TypeAlias = Literal["identity", "log"] | statsmodels_links.Link


class Link(ABC):
    name: ClassVar[str]
    in_statsmodels: ClassVar[type]
    is_linear: ClassVar[bool] = False
    contrast: ClassVar[str]  # of two means: the one that a difference on this scale stands for
    # Off the identity link, the paper's weighting is diffuse with any continuous covariate.
    default_weighting: ClassVar[Weighting] = "fixed"
    needs: ClassVar[str] = ""  # of the mean, for the fit to exist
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
    needs, edge = "a positive mean", "zero"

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

    def admits(self, mean: float) -> bool:
        return mean > 0

    def at_edge(self, means: Array) -> Array:
        return means < 1e-4 * means.max()


IDENTITY = Identity()
LOG = Log()
LINKS: dict[str, Link] = {link.name: link for link in (IDENTITY, LOG)}


def read_link(given: LinkOption) -> Link:
    by_class = {link.in_statsmodels: name for name, link in LINKS.items()}
    return LINKS[check_choice("link", by_class.get(type(given), given), LINKS)]
