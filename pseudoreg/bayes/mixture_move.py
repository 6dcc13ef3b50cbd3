"""The default move for emcee: Metropolis-Hastings from a frozen mixture, under which walkers never interact."""

import math
from collections.abc import Iterator

import emcee
import numpy as np

from pseudoreg.bayes.adaptation import ImportanceSample, Tuning
from pseudoreg.bayes.components import Points
from pseudoreg.bayes.coordinates import Coordinates
from pseudoreg.support.types import Array

_CANDIDATES_AT_ONCE = 2**13
_SHORTEST_STEP, _LONGEST_STEP = 0.15, 0.8  # of a local move; 1 would be a fresh draw from the component
_BETA, _LOG_PROB, _LOG_WEIGHT = slice(-2), -2, -1  # the columns of a walker's row, which is accepted in one copy


class MixtureMove(emcee.moves.Move):
    """Each step is `independent_moves` draws from the proposal, then `local_moves` small steps.

    Both kinds are reversible for the proposal, so both accept on the ratio of importance weights. Independent moves
    do not depend on where the walkers are, so emcee evaluates those of many steps in one call.
    """

    def __init__(self, coordinates: Coordinates, tuning: Tuning, independent_moves: int, local_moves: int) -> None:
        self._coordinates, self._proposal = coordinates, tuning.proposal
        self._independent_moves, self._local_moves = independent_moves, local_moves
        self.steps_ahead = 0  # where the length of a run is known, no more candidates are drawn than it needs
        self.worst_sample = tuning.sample  # the candidates with the largest importance weight: a lesson for a refit
        self._largest_log_weight = -np.inf
        self._state: emcee.State | None = None

    def propose(self, model: emcee.model.Model, state: emcee.State) -> tuple[emcee.State, Array]:
        if state is not self._state:
            self._begin(model, state)
        moved = np.zeros(len(self._walkers), bool)
        for _ in range(self._independent_moves):
            moved |= self._move_independently(model)
        if self._local_moves:
            moved |= self._move_locally(model)
        state.coords[:], state.log_prob[:] = self._walkers[:, _BETA], self._walkers[:, _LOG_PROB]
        return state, moved

    def _begin(self, model: emcee.model.Model, state: emcee.State) -> None:
        """Each run has a state of its own, which decides where the walkers start and all their random numbers."""
        self._state, self._rng = state, np.random.default_rng(model.random.randint(2**31, size=4))
        state.coords = np.asarray(state.coords, float)
        log_proposal = self._proposal.logpdf(self._coordinates.standard(state.coords))
        self._walkers = np.column_stack([state.coords, state.log_prob, state.log_prob - log_proposal])
        self._candidates: Iterator[tuple[Array, Array]] = iter(())

    def _move_independently(self, model: emcee.model.Model) -> Array:
        if (prepared := next(self._candidates, None)) is None:
            self._candidates = self._draw_candidates(model)
            prepared = next(self._candidates)
        candidates, thresholds = prepared
        accepted = thresholds > self._walkers[:, _LOG_WEIGHT]
        np.copyto(self._walkers, candidates, where=accepted[:, None])
        return accepted

    def _draw_candidates(self, model: emcee.model.Model) -> Iterator[tuple[Array, Array]]:
        steps = max(1, _CANDIDATES_AT_ONCE // (len(self._walkers) * self._independent_moves))
        if self.steps_ahead:
            steps = min(steps, self.steps_ahead)
            self.steps_ahead -= steps
        shape = (steps * self._independent_moves, len(self._walkers))
        points = self._proposal.sample(math.prod(shape), self._rng)
        log_proposal = self._proposal.logpdf(points)
        rows = self._evaluate(model, points, log_proposal)
        if (largest := rows[:, _LOG_WEIGHT].max()) > self._largest_log_weight:
            self.worst_sample = ImportanceSample(points, np.zeros(len(rows)), rows[:, _LOG_PROB], log_proposal)
            self._largest_log_weight = largest
        candidates = rows.take(self._rng.permutation(len(rows)).reshape(shape), axis=0)  # they came by component
        # Accept if log u < log w(new) − log w(old). As −log u is exponential, that is a threshold for log w(old).
        thresholds = candidates[..., _LOG_WEIGHT] + self._rng.standard_exponential(shape)
        return zip(candidates, thresholds, strict=True)

    def _move_locally(self, model: emcee.model.Model) -> Array:
        proposal, rng, count = self._proposal, self._rng, len(self._walkers)
        points = self._coordinates.standard(self._walkers[:, _BETA])
        spreads = proposal.components.spreads(Points(points))
        responsibilities = proposal.responsibilities(spreads)[0]
        moved = np.zeros(count, bool)
        for steps in np.exp(rng.uniform(np.log(_SHORTEST_STEP), np.log(_LONGEST_STEP), (self._local_moves, count))):
            candidates = proposal.local_move(points, spreads, responsibilities, steps, rng)
            new_spreads = proposal.components.spreads(Points(candidates))
            new_responsibilities, log_proposal = proposal.responsibilities(new_spreads)
            rows = self._evaluate(model, candidates, log_proposal)
            accepted = rows[:, _LOG_WEIGHT] + rng.standard_exponential(count) > self._walkers[:, _LOG_WEIGHT]
            np.copyto(self._walkers, rows, where=accepted[:, None])
            np.copyto(points, candidates, where=accepted)
            np.copyto(spreads, new_spreads, where=accepted)
            np.copyto(responsibilities, new_responsibilities, where=accepted)
            moved |= accepted
        return moved

    def _evaluate(self, model: emcee.model.Model, points: Array, log_proposal: Array) -> Array:
        coefficients = self._coordinates.coefficients(points)
        log_probs, _ = model.compute_log_prob_fn(coefficients)
        return np.column_stack([coefficients, log_probs, log_probs - log_proposal])
