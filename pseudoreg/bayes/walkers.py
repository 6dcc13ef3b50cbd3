"""emcee's sampler on the posterior of the user's coefficients: its moves, its start and its runs."""

import copy
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import emcee
import numpy as np

from pseudoreg.bayes.adaptation import ImportanceSample, Target
from pseudoreg.bayes.coordinates import Coordinates
from pseudoreg.bayes.mixture_move import MixtureMove
from pseudoreg.support.blocks import blocks
from pseudoreg.support.options import check_number
from pseudoreg.support.types import Array

Move: TypeAlias = emcee.moves.Move
Moves: TypeAlias = Move | Sequence[Move] | Sequence[tuple[Move, float]]
Sampler: TypeAlias = emcee.EnsembleSampler

_MOST_PIECES, _LEAST_PIECE = 20, 2**14  # of a run, and of the points in each; the progress bar moves between them


def read_moves(moves: Moves | None) -> list[tuple[Move, float]]:
    """Copies with their weights, since a move may change as it runs. Empty for the default."""
    if moves is None:
        return []
    listed = list(moves) if isinstance(moves, Iterable) and not isinstance(moves, str) else [moves]
    weighted = [item if isinstance(item, tuple | list) and len(item) == 2 else (item, 1) for item in listed]
    if not weighted or not all(hasattr(move, "propose") and not isinstance(move, type) for move, _ in weighted):
        raise TypeError(
            "moves must be a move of emcee's, such as emcee.moves.DEMove(), or a list of them, or of pairs (move, "
            f"weight); got {moves!r}."
        )
    if any(isinstance(move, emcee.moves.DESnookerMove) for move, _ in weighted):
        raise ValueError(
            "emcee's DESnookerMove does not keep the posterior that it is given, so its intervals would be wrong. Use "
            "moves=emcee.moves.DEMove(), or leave moves= out."
        )
    return [(copy.deepcopy(move), check_number("A move's weight", weight, above=0)) for move, weight in weighted]


def describe_moves(moves: Sequence[tuple[Move, float]]) -> str:
    total = sum(weight for _, weight in moves)
    shares = [f"{weight / total:.3g} × " if len(moves) > 1 else "" for _, weight in moves]
    return " + ".join(f"{share}{type(move).__name__}" for share, (move, _) in zip(shares, moves, strict=True))


@dataclass(frozen=True)
class LogPosterior:
    """Up to a constant, for one row of coefficients or many."""

    target: Target
    coordinates: Coordinates

    def __call__(self, coefficients: Array) -> Array:
        values = self.target(self.coordinates.standard(np.atleast_2d(coefficients)))
        return values if np.ndim(coefficients) > 1 else values[0]


class Walkers:
    """They start from an importance resample, which is nearly the posterior already."""

    def __init__(
        self,
        log_posterior: LogPosterior,
        moves: Sequence[tuple[Move, float]],
        sample: ImportanceSample,
        count: int,
        rng: np.random.Generator,
    ) -> None:
        self._own_moves = [move for move, _ in moves if isinstance(move, MixtureMove)]
        # emcee's moves build their steps from the differences between walkers.
        starts = log_posterior.coordinates.coefficients(sample.resample(count, rng, distinct=not self._own_moves))
        self.sampler = emcee.EnsembleSampler(count, starts.shape[1], log_posterior, moves=moves, vectorize=True)
        # emcee takes a seed only as the state of a legacy generator, and ignores anything else in silence.
        words = rng.integers(2**32, size=624, dtype=np.uint32)
        self._state = emcee.State(starts, random_state=("MT19937", words, len(words), 0, 0.0))

    @property
    def chains(self) -> Array:
        """(walkers, steps, coefficients)"""
        return self.sampler.get_chain().swapaxes(0, 1)

    def run(self, steps: int, tick: Callable[[int], object], thin_by: int = 1) -> None:
        count = self.sampler.nwalkers
        points = steps * count * thin_by
        for piece in blocks(steps, count * thin_by, budget=max(_LEAST_PIECE, math.ceil(points / _MOST_PIECES))):
            length = piece.stop - piece.start
            for move in self._own_moves:
                move.steps_ahead = length
            # emcee's check of the start would refuse coefficients that are nearly collinear, as under a calendar year.
            self._state = self.sampler.run_mcmc(self._state, length, thin_by=thin_by, skip_initial_state_check=True)
            tick(count * length)
