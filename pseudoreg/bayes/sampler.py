"""Sampling until the diagnostics meet their targets or the cap is reached."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pseudoreg._typing import Array
from pseudoreg.bayes.adaptation import Target, Tuning, retune
from pseudoreg.bayes.diagnostics import diagnose
from pseudoreg.bayes.walkers import Walkers

RHAT_TARGET = 1.01
LEAST_DRAWS = 16
_WALKERS = 64
_BURN_IN = 6
_RESTARTS = 2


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
    bar: Any,
) -> Run:
    """Draws of offset + slopes @ z. A poor run is discarded whole, and its candidates improve the proposal."""
    wanted = draws or min(max_draws, math.ceil(1.7 * target_ess))
    count = _count_walkers(wanted, exact=draws is not None)
    steps = math.ceil(wanted / count) if draws else wanted // count

    def extend(chains: Array, more: int) -> Array:
        bar.total = bar.n + more * count
        return np.concatenate([chains, walkers.run(more, bar.update) @ slopes.T + offset], axis=1)

    for attempt in range(_RESTARTS + 1):
        walkers = Walkers(target, tuning, count, *_effort(tuning, attempt), rng)
        walkers.run(_BURN_IN, lambda _: None)
        chains = extend(np.empty((count, 0, len(offset))), steps)
        diagnostics = diagnose(chains)
        if _shortfall(diagnostics, wanted / 5, 1 + 5 / steps) <= 1 or attempt == _RESTARTS:
            break
        tuning = retune(target, tuning, walkers.heaviest, rng)
    while draws is None and (shortfall := _shortfall(diagnostics, target_ess, RHAT_TARGET)) > 1:
        done = chains.shape[1]
        more = min(math.ceil(done * (min(shortfall, 3) * 1.15 - 1)), max_draws // count - done)
        if more <= 0 or shortfall * done * count > 2 * max_draws:  # the cap is here, or is sure to come first
            break
        chains = extend(chains, more)
        diagnostics = diagnose(chains)
    return Run(chains, diagnostics)


def _count_walkers(draws: int, exact: bool) -> int:
    """Many walkers are fast, but R-hat is only near 1 for chains of some length."""
    most = int(np.clip(draws // 60, 4, _WALKERS))
    divisors = [count for count in range(most, max(3, most // 3), -1) if draws % count == 0]
    return divisors[0] if exact and divisors else most


def _effort(tuning: Tuning, attempt: int) -> tuple[int, int]:
    """Jumps and nudges for each kept draw, so that the draws are nearly independent."""
    efficiency = tuning.efficiency / 2**attempt
    jumps = int(np.clip(round(1.2 / efficiency), 1, 8))
    nudges = 0 if efficiency > 0.12 else int(np.clip(0.25 / efficiency, 2, 4 + len(tuning.pool.points)))
    return jumps, nudges


def _shortfall(diagnostics: Array, ess: float, rhat: float) -> float:
    """By what factor the chains look too short."""
    if not np.isfinite(diagnostics).all():
        return math.inf
    return float(max(ess / diagnostics[:, 1:3].min(), (diagnostics[:, 0].max() - 1) / (rhat - 1)))
