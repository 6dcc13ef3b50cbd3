"""Sampling until the diagnostics meet their targets or the cap is reached."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from pseudoreg.bayes.adaptation import Tuning, retune
from pseudoreg.bayes.diagnostics import diagnose
from pseudoreg.bayes.mixture_move import MixtureMove
from pseudoreg.bayes.walkers import LogPosterior, Move, Moves, Sampler, Walkers, read_moves
from pseudoreg.support.limits import MOST_DRAWS, MOST_WALKERS
from pseudoreg.support.options import check_count, check_flag, resolve_seed
from pseudoreg.support.progress import ProgressBar
from pseudoreg.support.types import Array, Seed

TARGET_ESS, MAX_DRAWS, RHAT_TARGET = 4000, 200_000, 1.01
_LEAST_TARGET_ESS = 100
_USUAL_WALKERS, _LEAST_WALKERS = 96, 4  # emcee's own cost is for each step, so many walkers take few
_LEAST_STEPS = 4  # for each walker; the diagnostics halve each chain
_ENOUGH_STEPS = 60  # R-hat is not near 1 for shorter chains
_BURN_IN = 6
_DRAWS_PER_ESS = 1.7  # so that the first run usually meets the target
_RESTARTS = 2
_POOR_RUN = 5  # a first run is discarded if its draws are worth less than one in this many
_MOST_GROWTH, _GROWTH_MARGIN = 3, 1.15  # of the chains, at each extension
_MOST_INDEPENDENT_MOVES = 8
_LOCAL_MOVES_BELOW = 0.12  # the proposal's efficiency

# For emcee's own moves, which forget slowly, and under which the whole ensemble is one chain.
_COUPLED_WALKERS, _COUPLED_STEPS, _COUPLED_BURN_IN, _MOST_THINNING = 32, 300, 400, 50


@dataclass(frozen=True)
class SamplerOptions:
    """How to sample, for how long, and from what seed. `fit_bayes` describes each."""

    draws: int | None = None
    target_ess: int = TARGET_ESS
    max_draws: int = MAX_DRAWS
    seed: int = 0
    progress: bool | None = None
    moves: Sequence[tuple[Move, float]] = ()  # none for our own
    nwalkers: int | None = None

    @classmethod
    def read(
        cls,
        draws: int | None,
        target_ess: int,
        max_draws: int,
        seed: Seed,
        progress: bool | None,
        moves: Moves | None,
        nwalkers: int | None,
    ) -> Self:
        least_draws = _LEAST_WALKERS * _LEAST_STEPS
        options = cls(
            draws=None if draws is None else check_count("draws", draws, least_draws, MOST_DRAWS),
            target_ess=check_count("target_ess", target_ess, _LEAST_TARGET_ESS, MOST_DRAWS),
            max_draws=min(check_count("max_draws", max_draws, least_draws), MOST_DRAWS),
            seed=resolve_seed(seed),
            progress=check_flag("progress", progress),
            moves=read_moves(moves),
            nwalkers=None if nwalkers is None else check_count("nwalkers", nwalkers, _LEAST_WALKERS, MOST_WALKERS),
        )
        if draws is not None and (target_ess, max_draws) != (TARGET_ESS, MAX_DRAWS):
            raise ValueError(
                f"draws={draws} fixes the length, so target_ess and max_draws have no effect. Give either."
            )
        return options

    def first_run(self, coefficients: int) -> tuple[int, int]:
        """Its walkers and its steps."""
        most = self.draws or self.max_draws
        wanted = self.draws or min(self.max_draws, math.ceil(_DRAWS_PER_ESS * self.target_ess))
        count = self.nwalkers or self._usual_walkers(wanted, coefficients)
        if self.moves and count < 2 * coefficients:
            raise ValueError(
                f"nwalkers={count} is too few for emcee's moves, which need twice the {coefficients} coefficients. "
                f"Some need more: pass nwalkers={4 * coefficients}, or leave it out."
            )
        if most < count * _LEAST_STEPS:
            option = "draws" if self.draws else "max_draws"
            raise ValueError(
                f"{option}={most:,} is too few for {count:,} walkers, which need {_LEAST_STEPS} steps each. Pass "
                f"{option}={count * _ENOUGH_STEPS} or more, or a smaller nwalkers."
            )
        if self.draws:
            return count, math.ceil(self.draws / count)
        least = _COUPLED_STEPS if self.moves else _ENOUGH_STEPS if self.nwalkers else _LEAST_STEPS
        return count, min(max(wanted // count, least), most // count)

    def _usual_walkers(self, draws: int, coefficients: int) -> int:
        """As many as the draws allow, since they move together; for a fixed number, a divisor of it if one is near."""
        if self.moves:
            return max(_COUPLED_WALKERS, 4 * coefficients)
        # emcee goes on with a run only if its walkers span the coefficients.
        least = max(_LEAST_WALKERS, min(coefficients + 2, draws // _LEAST_STEPS))
        # ArviZ takes more chains than steps for a mistake.
        most = max(min(draws // _ENOUGH_STEPS, math.isqrt(draws), _USUAL_WALKERS), least)
        divisors = [count for count in range(most, max(least - 1, most // 3), -1) if draws % count == 0]
        return divisors[0] if self.draws and divisors else most


@dataclass(frozen=True)
class Run:
    sampler: Sampler  # its chain is the draws, without the burn-in
    chains: Array  # a copy of that, as (walkers, steps, coefficients)
    diagnostics: Array
    thinning: int


def sample(
    log_posterior: LogPosterior, tuning: Tuning, options: SamplerOptions, rng: np.random.Generator, bar: ProgressBar
) -> Run:
    count, steps = options.first_run(tuning.fitted.size)
    is_coupled, thinning = bool(options.moves), 1

    def extend(steps: int) -> Array:
        bar.total = bar.n + steps * count
        walkers.run(steps, bar.update, thinning)
        return diagnose(walkers.chains, is_coupled)

    def burn_in(steps: int) -> Array:
        walkers.run(steps, lambda _: bar.update(0))
        discarded = walkers.chains
        walkers.sampler.reset()
        return discarded

    if is_coupled:
        walkers = Walkers(log_posterior, options.moves, tuning.sample, count, rng)
        thinning = _thinning(burn_in(_COUPLED_BURN_IN))
        diagnostics = extend(steps)
    else:
        # A poor run is discarded whole, and its candidates improve the proposal.
        for attempt in range(_RESTARTS + 1):
            move = MixtureMove(log_posterior.coordinates, tuning, *_effort(tuning, attempt))
            walkers = Walkers(log_posterior, [(move, 1)], tuning.sample, count, rng)
            burn_in(_BURN_IN)
            diagnostics = extend(steps)
            if _shortfall(diagnostics, steps * count / _POOR_RUN, 1 + _POOR_RUN / steps) <= 1 or attempt == _RESTARTS:
                break
            tuning = retune(log_posterior.target, tuning, move.worst_sample, rng)
    while options.draws is None and (shortfall := _shortfall(diagnostics, options.target_ess, RHAT_TARGET)) > 1:
        done, cap = walkers.sampler.iteration, options.max_draws
        more = min(math.ceil(done * (min(shortfall, _MOST_GROWTH) * _GROWTH_MARGIN - 1)), cap // count - done)
        if more <= 0 or shortfall * done * count > 2 * cap:  # the cap is here, or is sure to come first
            break
        diagnostics = extend(more)
    return Run(walkers.sampler, walkers.chains.copy(), diagnostics, thinning)


def _thinning(chains: Array) -> int:
    """Half the autocorrelation time, which loses little information and keeps the draws few."""
    ess = diagnose(chains)[:, 1].min()
    return int(min(math.ceil(chains[..., 0].size / ess / 2), _MOST_THINNING)) if ess > 0 else 1


def _effort(tuning: Tuning, attempt: int) -> tuple[int, int]:
    """Independent and local moves for each kept draw, so that the draws are nearly uncorrelated.

    An independent move is accepted about as often as the proposal is efficient, so both counts go as its inverse.
    """
    efficiency = tuning.efficiency / 2**attempt  # a discarded run shows that it was overstated
    independent = min(max(round(1.2 / efficiency), 1), _MOST_INDEPENDENT_MOVES)
    if efficiency > _LOCAL_MOVES_BELOW:
        return independent, 0
    return independent, int(np.clip(0.25 / efficiency, 2, 4 + tuning.fitted.size))


def _shortfall(diagnostics: Array, ess: float, rhat: float) -> float:
    """By what factor the chains look too short."""
    if not np.isfinite(diagnostics).all():
        return math.inf
    return float(max(ess / diagnostics[:, 1:3].min(), (diagnostics[:, 0].max() - 1) / (rhat - 1)))
