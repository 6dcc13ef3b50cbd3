"""The distribution of the event time in one arm."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from pseudoreg.data.cases import DataOptions
from pseudoreg.data.reading import read_times
from pseudoreg.support.options import check_number
from pseudoreg.support.types import Array, SciPyDistribution, Values

_MOST_PIECES, _EVENTS_A_PIECE = 8, 20


class Hazard(ABC):
    def times(self, hazard_ratio: float, *, after: float = 0) -> Hazard:
        """This arm with its hazard multiplied: throughout, or only `after` a delay."""
        ratio = check_number("hazard_ratio", hazard_ratio, above=0)
        if check_number("after", after) < 0:
            raise ValueError(f"after must be zero or more, not {after}.")
        return DelayedEffect(self, ratio, float(after)) if after else self._times(ratio)

    @abstractmethod
    def _cumulative_hazard(self, time: Array) -> Array: ...

    @abstractmethod
    def _time_at(self, hazard: Array) -> Array: ...

    @abstractmethod
    def _times(self, ratio: float) -> Hazard: ...


@dataclass(frozen=True, kw_only=True)
class Weibull(Hazard):
    """S(t) = exp(−(t / scale) ** shape). A shape of 1 gives the exponential with mean `scale`."""

    shape: float
    scale: float

    def __post_init__(self) -> None:
        for name in ("shape", "scale"):
            object.__setattr__(self, name, check_number(name, getattr(self, name), above=0))

    @classmethod
    def from_median(cls, median: float, *, shape: float = 1) -> Weibull:
        """The arm with this median time. By default it is exponential."""
        shape = check_number("shape", shape, above=0)
        return cls(shape=shape, scale=check_number("median", median, above=0) / np.log(2) ** (1 / shape))

    def _cumulative_hazard(self, time: Array) -> Array:
        return (time / self.scale) ** self.shape

    def _time_at(self, hazard: Array) -> Array:
        return self.scale * hazard ** (1 / self.shape)

    def _times(self, ratio: float) -> Weibull:
        """With the hazard multiplied throughout."""
        return Weibull(shape=self.shape, scale=self.scale / ratio ** (1 / self.shape))


@dataclass(frozen=True, kw_only=True)
class PiecewiseExponential(Hazard):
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

    @classmethod
    def from_survival(cls, survival: Mapping[float, float]) -> PiecewiseExponential:
        """The arm with these chances of surviving, as in ``{12: 0.6, 24: 0.45}``. Its last hazard goes on."""
        if not isinstance(survival, Mapping) or not survival:
            raise TypeError(f"Give a dict from times to chances, such as {{12: 0.6, 24: 0.45}}, not {survival!r}.")
        times = np.sort([check_number("A time", time, above=0) for time in survival])
        chances = [
            check_number(f"The survival at {time:g} (a proportion)", survival[time], 0, 1 + 1e-12) for time in times
        ]
        rates = -np.diff(np.log([1, *chances])) / np.diff(times, prepend=0)
        if rates.min() < 0:
            raise ValueError(
                f"Survival cannot rise with time, as it does in {dict(survival)}. Give the chance of no event."
            )
        return cls(rates=np.abs(rates).tolist(), breaks=times[:-1].tolist())

    @classmethod
    def from_data(cls, time: Values, event: Values) -> PiecewiseExponential:
        """The arm that fits an earlier trial's, with up to 8 pieces of at least 20 events. Its last hazard goes on."""
        outcome = read_times(time, event, None, None, DataOptions())[0].outcome
        events = outcome.time[outcome.ended]
        pieces = min(_MOST_PIECES, max(1, len(events) // _EVENTS_A_PIECE))
        if not len(events):
            raise ValueError("These data have no event, so they give no hazard.")
        breaks = np.unique(np.quantile(events, np.arange(1, pieces) / pieces))
        starts = np.r_[0, breaks[(breaks > 0) & (breaks < events.max())]]
        exposure = -np.diff([np.maximum(outcome.time - start, 0).sum() for start in starts], append=0)
        counts = np.bincount(np.searchsorted(starts[1:], events), minlength=len(starts))
        return cls(rates=(counts / exposure).tolist(), breaks=starts[1:].tolist())

    def _cumulative_hazard(self, time: Array) -> Array:
        starts = np.r_[0, self.breaks]
        return np.clip(np.asarray(time)[..., None] - starts, 0, np.diff(starts, append=np.inf)) @ np.array(self.rates)

    def _time_at(self, hazard: Array) -> Array:
        starts = np.r_[0.0, self.breaks]
        reached = self._cumulative_hazard(starts)
        piece = np.searchsorted(reached, hazard, side="right") - 1
        with np.errstate(divide="ignore"):
            return starts[piece] + (hazard - reached[piece]) / np.array(self.rates)[piece]

    def _times(self, ratio: float) -> PiecewiseExponential:
        return PiecewiseExponential(rates=[ratio * rate for rate in self.rates], breaks=self.breaks)


@dataclass(frozen=True)
class DelayedEffect(Hazard):
    """Another arm's hazard, multiplied by `ratio` from the time `after`."""

    base: Hazard
    ratio: float
    after: float

    @property
    def breaks(self) -> list[float]:
        return sorted({*getattr(self.base, "breaks", ()), self.after})

    def _cumulative_hazard(self, time: Array) -> Array:
        early = self.base._cumulative_hazard(np.minimum(time, self.after))
        return early + self.ratio * (self.base._cumulative_hazard(time) - early)

    def _time_at(self, hazard: Array) -> Array:
        early = np.minimum(hazard, self.base._cumulative_hazard(np.array(self.after)))
        return self.base._time_at(early + (hazard - early) / self.ratio)

    def _times(self, ratio: float) -> DelayedEffect:
        return replace(self, base=self.base._times(ratio))


def dropout(share: float, *, by: float) -> SciPyDistribution:
    """The time to dropout at a constant rate, such that this share of those without an event are lost `by` then."""
    share = check_number("share (a proportion)", share, 0, 1)
    return stats.expon(scale=float(-check_number("by", by, above=0) / np.log1p(-share)))
