"""Independent Metropolis-Hastings chains, run by emcee with a frozen proposal. No other file knows emcee."""

import copy
import math
from collections.abc import Callable
from functools import lru_cache
from types import SimpleNamespace
from typing import Self

import emcee
import numpy as np

from pseudoreg.bayes.adaptation import ImportanceSample, Target, Tuning
from pseudoreg.bayes.components import Points
from pseudoreg.support.blocks import blocks
from pseudoreg.support.types import Array

_CANDIDATES_AT_ONCE = 2**13
_SHORTEST_STEP, _LONGEST_STEP = 0.15, 0.8  # of a local move; 1 would be a fresh draw from the component


class Walkers:
    """Each step is `independent_moves` draws from the proposal, then `local_moves` small steps.

    Walkers never interact.
    """

    def __init__(
        self,
        target: Target,
        tuning: Tuning,
        count: int,
        independent_moves: int,
        local_moves: int,
        rng: np.random.Generator,
    ) -> None:
        starts = rng.choice(len(tuning.sample.log_prior), count, p=tuning.sample.weights())
        self._move = _MixtureMove(target, tuning, starts, independent_moves, local_moves, rng)
        self._sampler = _blank_sampler(count, len(tuning.sample.points)).using(target, self._move)
        self.count = count

    @property
    def worst_sample(self) -> ImportanceSample:
        """The block of candidates that held the largest importance weight: the best lesson for a refit."""
        return self._move.worst_sample

    def run(self, steps: int, tick: Callable[[int], object]) -> Array:
        """The next draws, as (walkers, steps, coefficients)."""
        draws = np.empty((self._sampler.ndim, steps, self.count))
        for block in blocks(steps, self.count * self._move.independent_moves, budget=_CANDIDATES_AT_ONCE):
            self._move.prepare(block.stop - block.start)
            # Distinct starts matter only to moves that build their steps from other walkers.
            states = self._sampler.sample(
                self._move.state, iterations=block.stop - block.start, store=False, skip_initial_state_check=True
            )
            for step, state in enumerate(states, start=block.start):
                draws[:, step] = state.coords.T
            tick(self.count * (block.stop - block.start))
        return draws.T


class _Sampler(emcee.EnsembleSampler):
    # emcee copies its generator's state after every step, which costs more than the step. Our move has its own.
    random_state = None

    def using(self, target: Target, move: emcee.moves.Move) -> Self:
        sampler = copy.copy(self)
        sampler.log_prob_fn = lambda coords: target(coords.T)
        sampler._random = SimpleNamespace(choice=lambda moves, p: move)  # drawing the only move by lot is slow too
        return sampler


@lru_cache(maxsize=16)
def _blank_sampler(walkers: int, size: int) -> _Sampler:
    """A new one seeds that generator, which costs as much as a short run. So the posteriors share one."""
    return _Sampler(walkers, size, None, vectorize=True)


class _MixtureMove(emcee.moves.Move):
    """Both kinds of move are reversible for the proposal, so both accept on the ratio of importance weights.

    Independent moves do not depend on where the walkers are, so they are evaluated many steps at a time.
    """

    def __init__(
        self,
        target: Target,
        tuning: Tuning,
        starts: Array,
        independent_moves: int,
        local_moves: int,
        rng: np.random.Generator,
    ) -> None:
        self._target, self._proposal, self._rng = target, tuning.proposal, rng
        self._walkers, self.independent_moves, self._local_moves = len(starts), independent_moves, local_moves
        self.worst_sample = tuning.sample
        self._largest_log_weight = -np.inf
        # One array holds all that is known of the walkers, so that a move is accepted in one copy.
        self._current = _as_rows(tuning.sample).take(starts, axis=1)
        self.state = emcee.State(self._current[:-2].T, log_prob=self._current[-2])

    def prepare(self, steps: int) -> None:
        shape = (steps * self.independent_moves, self._walkers)
        sample = ImportanceSample.draw(self._target, self._proposal, math.prod(shape), self._rng)
        rows = _as_rows(sample)
        if rows[-1].max() > self._largest_log_weight:
            self.worst_sample, self._largest_log_weight = sample, rows[-1].max()
        candidates = rows.take(self._rng.permutation(math.prod(shape)).reshape(shape), axis=1)
        # Accept if log u < log w(new) − log w(old). As −log u is exponential, that is a threshold for log w(old).
        thresholds = candidates[-1] + self._rng.standard_exponential(shape)
        self._candidates = zip(candidates.swapaxes(0, 1), thresholds, strict=True)

    def propose(self, model: emcee.model.Model, state: emcee.State) -> tuple[emcee.State, Array]:
        moved = self._move_independently()
        for _ in range(self.independent_moves - 1):
            moved |= self._move_independently()
        if self._local_moves:
            moved |= self._move_locally()
        return self.state, moved

    def _move_independently(self) -> Array:
        candidates, thresholds = next(self._candidates)
        accepted = thresholds > self._current[-1]
        np.copyto(self._current, candidates, where=accepted)
        return accepted

    def _move_locally(self) -> Array:
        proposal, rng, points = self._proposal, self._rng, self._current[:-2]
        spreads = proposal.components.spreads(Points(points))
        responsibilities = proposal.responsibilities(spreads)[0]
        moved = np.zeros(self._walkers, bool)
        for steps in np.exp(
            rng.uniform(np.log(_SHORTEST_STEP), np.log(_LONGEST_STEP), (self._local_moves, self._walkers))
        ):
            candidates = proposal.local_move(points, spreads, responsibilities, steps, rng)
            new_spreads = proposal.components.spreads(Points(candidates))
            new_responsibilities, log_proposal = proposal.responsibilities(new_spreads)
            log_probs = self._target(candidates)
            log_weights = log_probs - log_proposal
            accepted = log_weights + rng.standard_exponential(self._walkers) > self._current[-1]
            np.copyto(self._current, np.vstack([candidates, log_probs, log_weights]), where=accepted)
            np.copyto(spreads, new_spreads, where=accepted)
            np.copyto(responsibilities, new_responsibilities, where=accepted)
            moved |= accepted
        return moved


def _as_rows(sample: ImportanceSample) -> Array:
    """The coordinates, then the log posterior, then the log weight."""
    return np.vstack([sample.points, sample.log_prior + sample.log_likelihood, sample.log_weights()])
