"""Fitting the proposal to the posterior by importance sampling, before the chains start.

Each round draws from the proposal q, weights the points by prior × likelihood^power / q, and refits q to them.
The constants were chosen on the posteriors of `benchmarks/`. They affect speed alone: the chains are valid for any q.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pseudoreg.bayes.components import Components, Points
from pseudoreg.bayes.mixture import Mixture
from pseudoreg.support.types import Array

_TUNING_SEED = 0  # not the user's: tuning also judges whether the posterior is diffuse, which no seed may decide
# The flat tails are easy to find while the likelihood is tempered; the proposal then follows them down.
_SEARCHING_POWERS, _LATER_POWERS = (0.35, 0.6), (0.8, 1.0, 1.0)
_READY_EFFICIENCY, _ENOUGH_EFFICIENCY = 0.3, 0.7  # to leave off tempering, and then to stop
_DEFENSIVE_SHARE = 0.15
_EXTRA_ROUNDS, _GOOD_EFFICIENCY = 3, 0.2

_COMPONENTS = 12
_LEAST_NEW_COMPONENTS, _NEW_SHARE = 2, 0.1
_LEAST_COMPONENT_WEIGHT = 1e-4  # below it a component is dropped
_WEIGHT_FLOOR = 0.01  # added to each component's, so that the next sample visits them all
_NEGLIGIBLE_WEIGHT = 1e-3  # of a point, against the mean
_LARGEST_LOG_RATIO = 200  # so that exp does not overflow

# One component serves if, with the likelihood at this power, less than this mass lies this many SDs beyond the bulk.
_PROBE_POWER, _FAR_MASS, _FAR_MARGIN = 0.7, 1e-3, 5
_ONE_MODE_EFFICIENCY, _ONE_MODE_DEFENSIVE_SHARE = 0.5, 0.04


@dataclass(frozen=True)
class Target:
    log_prior: Callable[[Array], Array]
    log_likelihood: Callable[[Array], Array]

    def __call__(self, points: Array) -> Array:
        return self.log_prior(points) + self.log_likelihood(points)


@dataclass(frozen=True)
class ImportanceSample:
    points: Array
    log_prior: Array
    log_likelihood: Array
    log_proposal: Array

    @classmethod
    def draw(cls, target: Target, proposal: Mixture, count: int, rng: np.random.Generator) -> "ImportanceSample":
        points = proposal.sample(count, rng)
        return cls(points, target.log_prior(points), target.log_likelihood(points), proposal.logpdf(points))

    def log_weights(self, power: float = 1) -> Array:
        return self.log_prior + power * self.log_likelihood - self.log_proposal

    def weights(self, power: float = 1) -> Array:
        """Normalised to sum to 1."""
        return self._untempered_weights if power == 1 else self._normalised(self.log_weights(power))

    @cached_property
    def _untempered_weights(self) -> Array:
        return self._normalised(self.log_weights())

    @staticmethod
    def _normalised(log_weights: Array) -> Array:
        largest = log_weights.max()
        if not np.isfinite(largest):
            raise ValueError(
                "The sampler found no point that both the prior and the data allow. Check that the prior is in "
                "the units of the coefficients."
            )
        weights = np.exp(np.maximum(log_weights - largest, -_LARGEST_LOG_RATIO))
        weights[~np.isfinite(log_weights)] = 0
        return weights / weights.sum()

    def resample(self, count: int, rng: np.random.Generator, distinct: bool) -> Array:
        """Points by their weights; if `distinct`, with no repeats while the posterior allows others."""
        weights = self.weights()
        chosen = rng.choice(len(weights), min(count, int(np.count_nonzero(weights))), replace=not distinct, p=weights)
        return self.points[:, np.resize(chosen, count)]

    def efficiency(self, density_ratios: Array | float = 1) -> float:
        """Effective points per point, 1 / (N Σ w²); or that of a proposal with these multiples of its density."""
        weights = self.weights()
        return float(1 / (len(weights) * (weights @ (weights / density_ratios))))


@dataclass(frozen=True)
class Tuning:
    fitted: Mixture
    defensive: Mixture  # broad components, kept so that no region is ever out of reach
    defensive_share: float
    sample: ImportanceSample
    efficiency: float = 0.0

    @property
    def proposal(self) -> Mixture:
        return Mixture.blend([(1 - self.defensive_share, self.fitted), (self.defensive_share, self.defensive)])


def tuning_rounds(target: Target, start: Mixture) -> Iterator[Tuning]:
    """The proposal after each new importance sample. The last is the one to sample with."""
    rng = np.random.default_rng(_TUNING_SEED)
    sample = ImportanceSample.draw(target, start, _sample_size(start.size), rng)
    one_mode = _tune_to_one_mode(sample, start)
    if one_mode is not None:
        yield one_mode
        return
    tuning = Tuning(start.widened(1, _df(start)), start, _DEFENSIVE_SHARE, sample, sample.efficiency())
    yield tuning
    for power in _SEARCHING_POWERS:
        tuning = replace(tuning, fitted=_refit(tuning.fitted, tuning.sample, power))
        if power == _SEARCHING_POWERS[-1]:  # this fit is still broad, and is kept in the defensive mixture
            tuning = replace(tuning, defensive=Mixture.blend([(0.4, start), (0.6, tuning.fitted)]))
        tuning = _resample(target, tuning, rng)
        yield tuning
    for planned in _LATER_POWERS:
        power = 1 if tuning.efficiency > _READY_EFFICIENCY else planned
        tuning = _resample(target, replace(tuning, fitted=_refit(tuning.fitted, tuning.sample, power)), rng)
        yield tuning
        if power == 1 and tuning.efficiency > _ENOUGH_EFFICIENCY:
            return
    for _ in range(_EXTRA_ROUNDS):
        if tuning.efficiency > _GOOD_EFFICIENCY:
            return
        tuning = retune(target, tuning, tuning.sample, rng)
        yield tuning


def retune(target: Target, tuning: Tuning, sample: ImportanceSample, rng: np.random.Generator) -> Tuning:
    """One more round, from a sample that shows where the proposal falls short."""
    tuning = replace(tuning, fitted=_refit(tuning.fitted, sample, 1), defensive_share=_DEFENSIVE_SHARE)
    return _resample(target, tuning, rng)


def _resample(target: Target, tuning: Tuning, rng: np.random.Generator) -> Tuning:
    sample = ImportanceSample.draw(target, tuning.proposal, _sample_size(tuning.fitted.size), rng)
    return replace(tuning, sample=sample, efficiency=sample.efficiency())


def _sample_size(coefficients: int) -> int:
    return 1000 + 300 * coefficients


def _df(mixture: Mixture) -> float:
    """More in higher dimensions, where a heavy tail wastes most of the points."""
    return 4 + mixture.size


def _tune_to_one_mode(sample: ImportanceSample, start: Mixture) -> Tuning | None:
    """A single component, if even a tempered likelihood leaves next to nothing far from the GEE fit."""
    core = start.take([0])
    squared_distances = core.components.dfs[0] * (core.components.spreads(Points(sample.points))[0] - 1)
    far = squared_distances > (np.sqrt(start.size) + _FAR_MARGIN) ** 2 / _PROBE_POWER
    if sample.weights(_PROBE_POWER)[far].sum() > _FAR_MASS:
        return None
    points, weights = _truncated(sample, 1)
    core = core.refit(points, weights)
    fitted = Mixture.blend([(0.9, core), (0.1, core.widened(1.3, df=5))])  # a little of a heavier tail
    share = _ONE_MODE_DEFENSIVE_SHARE
    log_ratios = np.minimum(fitted.logpdf(sample.points) - sample.log_proposal, _LARGEST_LOG_RATIO)
    efficiency = sample.efficiency(share + (1 - share) * np.exp(np.maximum(log_ratios, -_LARGEST_LOG_RATIO)))
    return Tuning(fitted, start, share, sample, efficiency) if efficiency > _ONE_MODE_EFFICIENCY else None


def _truncated(sample: ImportanceSample, power: float) -> tuple[Points, Array]:
    """The points that matter, with the 2p largest weights capped so that no few decide the fit."""
    weights = sample.weights(power)
    ranked = np.sort(weights[weights > 0])[::-1]
    weights = np.minimum(weights, ranked[min(len(ranked) - 1, 2 * len(sample.points))])
    kept = np.flatnonzero(weights > _NEGLIGIBLE_WEIGHT * weights.mean())
    return Points(sample.points.take(kept, axis=1)), weights[kept] / weights[kept].sum()


def _refit(mixture: Mixture, sample: ImportanceSample, power: float) -> Mixture:
    """An EM step, then new components in place of the least used, then two more steps."""
    points, weights = _truncated(sample, power)
    mixture = mixture.refit(points, weights)
    most_used = np.argsort(-mixture.weights)[: _COMPONENTS - _LEAST_NEW_COMPONENTS]
    mixture = mixture.take(most_used[mixture.weights[most_used] > _LEAST_COMPONENT_WEIGHT])
    # New components start where the proposal fell shortest, in the shape of the nearest old one.
    centres = sample.points[:, np.argsort(-sample.log_weights(power))[: _COMPONENTS - len(mixture.weights)]]
    nearest = mixture.responsibilities(mixture.components.spreads(Points(centres)))[0].argmax(axis=0)
    new = Components.of(centres.T, mixture.components.roots[nearest], np.full(len(nearest), float(_df(mixture))))
    evenly = np.full(len(nearest), 1 / len(nearest))
    mixture = Mixture.blend([(1 - _NEW_SHARE, mixture), (_NEW_SHARE, Mixture(evenly, new))])
    mixture = mixture.refit(points, weights).refit(points, weights)
    floored = mixture.weights + _WEIGHT_FLOOR
    return replace(mixture, weights=floored / floored.sum())
