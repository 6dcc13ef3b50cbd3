"""Independent Metropolis-Hastings chains, run by emcee with a frozen proposal. No other file knows emcee."""

from collections.abc import Callable
from typing import Any

import emcee
import numpy as np

from pseudoreg._typing import Array
from pseudoreg.bayes.adaptation import Pool, Target, Tuning
from pseudoreg.units import blocks


class Walkers:
    """Each step is `jumps` draws from the proposal, then `nudges` local moves. Walkers never interact."""

    def __init__(
        self, target: Target, tuning: Tuning, count: int, jumps: int, nudges: int, rng: np.random.Generator
    ) -> None:
        self._move = _MixtureMove(target, tuning, count, jumps, nudges, rng)
        pool = tuning.pool
        starts = rng.choice(len(pool.log_prior), count, p=pool.weights())
        self._state = emcee.State(
            pool.points[:, starts].T.copy(),
            log_prob=(pool.log_prior + pool.log_likelihood)[starts],
            random_state=np.random.RandomState(rng.integers(2**32)).get_state(),
        )
        self._move.log_weights = pool.log_weights()[starts]
        self._sampler = emcee.EnsembleSampler(
            count, len(pool.points), lambda coords: target(coords.T), moves=self._move, vectorize=True
        )
        self.count = count

    @property
    def heaviest(self) -> Pool:
        """The block of candidates that held the largest importance weight: the best lesson for a refit."""
        return self._move.heaviest

    def run(self, steps: int, tick: Callable[[int], object]) -> Array:
        """The next draws, as (walkers, steps, coefficients)."""
        draws = np.empty((self.count, steps, self._state.coords.shape[1]))
        for block in blocks(steps, self.count * self._move.jumps, budget=2**13):
            self._move.prepare(block.stop - block.start)
            # Distinct starts matter only to moves that build their steps from other walkers.
            states = self._sampler.sample(
                self._state, iterations=block.stop - block.start, store=False, skip_initial_state_check=True
            )
            for step, self._state in enumerate(states, start=block.start):
                draws[:, step] = self._state.coords
            tick(self.count * (block.stop - block.start))
        return draws


class _MixtureMove(emcee.moves.Move):
    """Both kinds of move are reversible for the proposal, so both accept on the ratio of importance weights.

    Jumps do not depend on where the walkers are, so their candidates are evaluated many steps at a time.
    """

    def __init__(
        self, target: Target, tuning: Tuning, walkers: int, jumps: int, nudges: int, rng: np.random.Generator
    ) -> None:
        self._target, self._proposal, self._rng = target, tuning.proposal, rng
        self._walkers, self.jumps, self._nudges = walkers, jumps, nudges
        self.heaviest = tuning.pool
        self._top_weight = -np.inf
        self.log_weights = np.empty(walkers)

    def prepare(self, steps: int) -> None:
        shape = (steps, self.jumps, self._walkers)
        pool = Pool.draw(self._target, self._proposal, int(np.prod(shape)), self._rng)
        log_weights = pool.log_weights()
        if log_weights.max() > self._top_weight:
            self.heaviest, self._top_weight = pool, log_weights.max()
        order = self._rng.permutation(len(log_weights)).reshape(shape)
        self._coords, self._log_probs = pool.points.T, pool.log_prior + pool.log_likelihood
        weights = log_weights[order]
        self._steps = zip(order, weights, weights + self._rng.standard_exponential(shape), strict=True)

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, Array]:
        chosen = np.full(self._walkers, -1)
        for candidates, weights, bars in zip(*next(self._steps), strict=True):
            accepted = bars > self.log_weights
            np.copyto(self.log_weights, weights, where=accepted)
            np.copyto(chosen, candidates, where=accepted)
        moved = chosen >= 0
        np.copyto(state.coords, self._coords[chosen], where=moved[:, None])
        np.copyto(state.log_prob, self._log_probs[chosen], where=moved)
        if self._nudges:
            moved |= self._nudge(state)
        return state, moved

    def _nudge(self, state: emcee.State) -> Array:
        proposal, rng, points = self._proposal, self._rng, state.coords.T
        distances = proposal.standardise(points)[1]
        shares = proposal.shares(distances)[0]
        moved = np.zeros(self._walkers, bool)
        for steps in np.exp(rng.uniform(np.log(0.15), np.log(0.8), (self._nudges, self._walkers))):
            candidates = proposal.nudge(points, distances, shares, steps, rng)
            new_distances = proposal.standardise(candidates)[1]
            new_shares, log_proposal = proposal.shares(new_distances)
            log_probs = self._target(candidates)
            weights = log_probs - log_proposal
            accepted = weights + rng.standard_exponential(self._walkers) > self.log_weights
            current = points, distances, shares, state.log_prob, self.log_weights
            for old, new in zip(current, (candidates, new_distances, new_shares, log_probs, weights), strict=True):
                np.copyto(old, new, where=accepted)
            moved |= accepted
        return moved
