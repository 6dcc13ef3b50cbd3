"""Fitting the proposal to the posterior by importance sampling, before the chains start."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from pseudoreg._typing import Array
from pseudoreg.bayes.mixture import Mixture

# The flat tails are easy to find while the likelihood is tempered; the proposal then follows them down.
_LADDER = (0.35, 0.6, 0.8, 1.0, 1.0)
_EXTRA_ROUNDS = 3
_COMPONENTS = 12
_GUARD_SHARE = 0.15
_TUNING_SEED = 0  # not the user's: tuning also judges whether the posterior is diffuse, which no seed may decide


@dataclass(frozen=True)
class Target:
    log_prior: Callable[[Array], Array]
    log_likelihood: Callable[[Array], Array]

    def __call__(self, points: Array) -> Array:
        return self.log_prior(points) + self.log_likelihood(points)


@dataclass(frozen=True)
class Pool:
    """An importance sample."""

    points: Array
    log_prior: Array
    log_likelihood: Array
    log_proposal: Array

    @classmethod
    def draw(cls, target: Target, proposal: Mixture, count: int, rng: np.random.Generator) -> "Pool":
        points = proposal.sample(count, rng)
        return cls(points, target.log_prior(points), target.log_likelihood(points), proposal.logpdf(points))

    def log_weights(self, power: float = 1) -> Array:
        return self.log_prior + power * self.log_likelihood - self.log_proposal

    def weights(self, power: float = 1) -> Array:
        log_weights = self.log_weights(power)
        if not np.isfinite(log_weights.max()):
            raise ValueError(
                "The sampler found no point that both the prior and the data allow. Check that the prior is in "
                "the units of the coefficients."
            )
        weights = np.exp(np.maximum(log_weights - log_weights.max(), -200)) * np.isfinite(log_weights)
        return weights / weights.sum()

    def efficiency(self, proposal: Mixture | None = None) -> float:
        """Effective points per point: of this sample, or as it predicts for another proposal."""
        weights = self.weights()
        ratios = 1 if proposal is None else np.exp(np.minimum(self.log_proposal - proposal.logpdf(self.points), 200))
        return float(1 / (len(weights) * np.sum(weights**2 * ratios)))


@dataclass(frozen=True)
class Tuning:
    fitted: Mixture
    guards: Mixture  # broad components, kept so that no region is ever out of reach
    guard_share: float
    pool: Pool
    efficiency: float = 0.0

    @property
    def proposal(self) -> Mixture:
        return Mixture.blend([(1 - self.guard_share, self.fitted), (self.guard_share, self.guards)])


def tuning_rounds(target: Target, start: Mixture) -> Iterator[Tuning]:
    """The proposal after each new importance sample. The last is the one to sample with."""
    rng = np.random.default_rng(_TUNING_SEED)
    pool = Pool.draw(target, start, _pool_size(start), rng)
    one_mode = _tune_to_one_mode(pool, start)
    if one_mode is not None:
        yield one_mode
        return
    fitted, guards = start.widened(1, _df(start)), start
    tuning = Tuning(start, guards, _GUARD_SHARE, pool, pool.efficiency())
    yield tuning
    for rung, power in enumerate(_LADDER):
        fitted = _follow(fitted, pool, power, rng)
        if rung == 1:
            guards = Mixture.blend([(0.4, start), (0.6, fitted)])
        proposal = Tuning(fitted, guards, _GUARD_SHARE, pool).proposal
        pool = Pool.draw(target, proposal, _pool_size(start), rng)
        tuning = Tuning(fitted, guards, _GUARD_SHARE, pool, pool.efficiency())
        yield tuning
    for _ in range(_EXTRA_ROUNDS):
        if tuning.efficiency > 0.2:
            return
        tuning = retune(target, tuning, tuning.pool, rng)
        yield tuning


def retune(target: Target, tuning: Tuning, pool: Pool, rng: np.random.Generator) -> Tuning:
    tuning = replace(tuning, fitted=_follow(tuning.fitted, pool, 1, rng), guard_share=_GUARD_SHARE)
    pool = Pool.draw(target, tuning.proposal, _pool_size(tuning.fitted), rng)
    return replace(tuning, pool=pool, efficiency=pool.efficiency())


def _pool_size(mixture: Mixture) -> int:
    return 1000 + 300 * mixture.size


def _df(mixture: Mixture) -> float:
    return 4 + mixture.size


def _tune_to_one_mode(pool: Pool, start: Mixture) -> Tuning | None:
    """A single component, if even a tempered likelihood leaves next to nothing far from the GEE fit."""
    core, power = start.take([0]), 0.7
    far = core.standardise(pool.points)[1][0] > (np.sqrt(start.size) + 5) ** 2 / power
    if pool.weights(power)[far].sum() > 1e-3:
        return None
    points, weights = _working_sample(pool, 1)
    core = core.refit(points, weights).refit(points, weights)
    fitted = Mixture.blend([(0.9, core), (0.1, core.widened(1.3, 5))])
    tuning = Tuning(fitted, start, 0.04, pool)
    efficiency = pool.efficiency(tuning.proposal)
    return replace(tuning, efficiency=efficiency) if efficiency > 0.5 else None


def _working_sample(pool: Pool, power: float) -> tuple[Array, Array]:
    """The points that matter, with the largest weights capped so that no few decide the fit."""
    weights = pool.weights(power)
    ranked = np.sort(weights[weights > 0])[::-1]
    weights = np.minimum(weights, ranked[min(len(ranked) - 1, 2 * len(pool.points))])
    kept = weights > 1e-3 * weights.sum() / len(weights)
    return pool.points[:, kept], weights[kept] / weights[kept].sum()


def _follow(mixture: Mixture, pool: Pool, power: float, rng: np.random.Generator) -> Mixture:
    points, weights = _working_sample(pool, power)
    mixture = mixture.refit(points, weights)
    heaviest = np.argsort(-mixture.weights)[: _COMPONENTS - 2]
    mixture = mixture.take(heaviest[mixture.weights[heaviest] > 1e-4])
    # New components start where the proposal fell shortest, in the shape of the nearest old one.
    seeds = pool.points[:, np.argsort(-pool.log_weights(power))[: _COMPONENTS - len(mixture.weights)]]
    parents = mixture.shares(mixture.standardise(seeds)[1])[0].argmax(axis=0)
    born = Mixture(np.full(len(parents), 1 / len(parents)), seeds.T, mixture.roots[parents], mixture.dfs[parents])
    mixture = Mixture.blend([(0.9, mixture), (0.1, born.widened(1, _df(mixture)))])
    for _ in range(2):
        mixture = mixture.refit(points, weights)
    return replace(mixture, weights=(mixture.weights + 0.01) / (1 + 0.01 * len(mixture.weights)))
