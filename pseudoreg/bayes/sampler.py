"""Sampling until the diagnostics meet their targets or the cap is reached."""

import math
from dataclasses import dataclass

import numpy as np

from pseudoreg.bayes.adaptation import Target, Tuning, retune
from pseudoreg.bayes.diagnostics import diagnose
from pseudoreg.bayes.walkers import Walkers
from pseudoreg.support.progress import ProgressBar
from pseudoreg.support.types import Array

RHAT_TARGET = 1.01
LEAST_DRAWS = 16
_MOST_WALKERS, _LEAST_WALKERS = 64, 4
_LEAST_STEPS = 60  # for each walker; R-hat is not near 1 for shorter chains
_BURN_IN = 6  # the walkers start from an importance resample, which is nearly the posterior already
_DRAWS_PER_ESS = 1.7  # so that the first run usually meets the target
_RESTARTS = 2
_POOR_RUN = 5  # a first run is discarded if its draws are worth less than one in this many
_MOST_GROWTH, _GROWTH_MARGIN = 3, 1.15  # of the chains, at each extension
_MOST_INDEPENDENT_MOVES = 8
_LOCAL_MOVES_BELOW = 0.12  # the proposal's efficiency


@dataclass(frozen=True)
class Run:
    chains: Array  # (walkers, steps, coefficients), on the scale of β
    diagnostics: Array


def sample(
    target: Target,
    tuning: Tuning,
    offset: Array,
    slopes: Array,
    *,
    draws: int | None,
    target_ess: int,
    max_draws: int,
    rng: np.random.Generator,
    bar: ProgressBar,
) -> Run:
    """Draws of offset + slopes @ z. A poor run is discarded whole, and its candidates improve the proposal."""
    wanted = draws or min(max_draws, math.ceil(_DRAWS_PER_ESS * target_ess))
    count = _count_walkers(wanted, exact=draws is not None)
    steps = math.ceil(wanted / count) if draws else wanted // count

    def run(steps: int) -> Array:
        bar.total = bar.n + steps * count
        standard = walkers.run(steps, bar.update).T.reshape(len(offset), -1)
        # Each coefficient's draws lie together in memory, as the diagnostics want them.
        return (slopes @ standard + offset[:, None]).reshape(len(offset), steps, count).T

    for attempt in range(_RESTARTS + 1):
        walkers = Walkers(target, tuning, count, *_effort(tuning, attempt), rng)
        chains = run(_BURN_IN + steps)[:, _BURN_IN:]
        diagnostics = diagnose(chains)
        if _shortfall(diagnostics, wanted / _POOR_RUN, 1 + _POOR_RUN / steps) <= 1 or attempt == _RESTARTS:
            break
        tuning = retune(target, tuning, walkers.worst_sample, rng)
    while draws is None and (shortfall := _shortfall(diagnostics, target_ess, RHAT_TARGET)) > 1:
        done = chains.shape[1]
        more = min(math.ceil(done * (min(shortfall, _MOST_GROWTH) * _GROWTH_MARGIN - 1)), max_draws // count - done)
        if more <= 0 or shortfall * done * count > 2 * max_draws:  # the cap is here, or is sure to come first
            break
        chains = np.concatenate([chains, run(more)], axis=1)
        diagnostics = diagnose(chains)
    return Run(np.ascontiguousarray(chains), diagnostics)


def _count_walkers(draws: int, exact: bool) -> int:
    """As many as the draws allow, since they move together; for an `exact` count, a divisor of it if one is near."""
    most = min(max(draws // _LEAST_STEPS, _LEAST_WALKERS), _MOST_WALKERS)
    divisors = [count for count in range(most, max(_LEAST_WALKERS - 1, most // 3), -1) if draws % count == 0]
    return divisors[0] if exact and divisors else most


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
