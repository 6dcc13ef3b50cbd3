"""The distribution of the event time in one arm."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pseudoreg.support.options import check_number
from pseudoreg.support.types import Array


@dataclass(frozen=True, kw_only=True)
class Weibull:
    """S(t) = exp(−(t / scale) ** shape). A shape of 1 gives the exponential with mean `scale`."""

    shape: float
    scale: float

    def __post_init__(self) -> None:
        for name in ("shape", "scale"):
            object.__setattr__(self, name, check_number(name, getattr(self, name), above=0))

    def _cumulative_hazard(self, time: Array) -> Array:
        return (time / self.scale) ** self.shape

    def _time_at(self, hazard: Array) -> Array:
        return self.scale * hazard ** (1 / self.shape)

    def _times(self, ratio: float) -> "Weibull":
        """With the hazard multiplied throughout."""
        return Weibull(shape=self.shape, scale=self.scale / ratio ** (1 / self.shape))


@dataclass(frozen=True, kw_only=True)
class PiecewiseExponential:
    """A hazard of `rates[0]` until `breaks[0]`, then `rates[1]`, and so on. A last rate of 0 is a cure."""

    rates: Sequence[float]
    breaks: Sequence[float] = ()

    def __post_init__(self) -> None:
        rates = tuple(check_number("rates", rate) for rate in np.atleast_1d(self.rates))
        breaks = tuple(check_number("breaks", time, above=0) for time in np.atleast_1d(self.breaks))
        if len(rates) != len(breaks) + 1 or (np.diff(breaks) <= 0).any():
            raise ValueError(f"breaks must increase, with one more rate than breaks; got {rates} and {breaks}.")
        if min(rates) < 0 or max(rates) == 0:
            raise ValueError(f"rates must be zero or more, and not all zero; got {rates}.")
        object.__setattr__(self, "rates", rates)
        object.__setattr__(self, "breaks", breaks)

    def _cumulative_hazard(self, time: Array) -> Array:
        starts = np.r_[0, self.breaks]
        return np.clip(np.asarray(time)[..., None] - starts, 0, np.diff(starts, append=np.inf)) @ np.array(self.rates)

    def _time_at(self, hazard: Array) -> Array:
        starts = np.r_[0.0, self.breaks]
        reached = self._cumulative_hazard(starts)
        piece = np.searchsorted(reached, hazard, side="right") - 1
        with np.errstate(divide="ignore"):
            return starts[piece] + (hazard - reached[piece]) / np.array(self.rates)[piece]

    def _times(self, ratio: float) -> "PiecewiseExponential":
        return PiecewiseExponential(rates=[ratio * rate for rate in self.rates], breaks=self.breaks)


Hazard = Weibull | PiecewiseExponential
