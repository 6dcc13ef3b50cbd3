"""The posterior RMST under a mixture of Dirichlet processes (Zhang and Yin, 2023), drawn without MCMC."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Unpack

import numpy as np

from pseudoreg.comparators.result import PosteriorComparatorResult
from pseudoreg.comparators.two_arms import TwoArms
from pseudoreg.data.outcome import Outcome
from pseudoreg.effects.estimates import DrawnEstimates
from pseudoreg.models.keywords import RowKeywords, spells_out
from pseudoreg.models.specification import OneTauModel
from pseudoreg.pseudo.life_table import LifeTable
from pseudoreg.support.blocks import CACHED_NUMBERS, blocks
from pseudoreg.support.limits import MOST_DRAWS
from pseudoreg.support.options import check_count, check_number, resolve_seed
from pseudoreg.support.streams import data_key
from pseudoreg.support.types import Array, Data, Seed

NAME = "Zhang-Yin"
CONCENTRATION = 0.001
DRAWS = 10_000
_GAMMA_SHAPE = _GAMMA_RATE = 0.01
_TINY = 1e-250
_NEGLIGIBLE_EXPONENT = 50
_EVENT, _CENSORING, _GRID = range(3)  # in their order at a tie
_MOST_EXACT = 1000  # patients in an arm
_FEWEST_TO_MERGE, _STRETCHES = 200, 100
_NEGLIGIBLE_MASS = 2e-4  # of the base measure, against the patients at risk


@spells_out(RowKeywords)
def zhang_yin(
    formula: str | OneTauModel,
    data: Data | None = None,
    *,
    tau: float | None = None,
    treatment: str | None = None,
    concentration: float = CONCENTRATION,
    draws: int = DRAWS,
    seed: Seed = None,
    **keywords: Unpack[RowKeywords],
) -> PosteriorComparatorResult:
    """The unadjusted posterior difference in RMST under a Dirichlet-process prior (Zhang and Yin, 2023).

    Each arm's distribution is DP(M, Exponential(θ)), with θ ~ Gamma(0.01, rate 0.01).

    Parameters
    ----------
    formula, data, tau, subset, missing, eval_env
        As for `pseudoreg.rmst`. The formula's covariates decide only which cases are complete.
        A model supplies all of these.
    treatment : str, optional
        A column of the formula with two levels. By default, the model's.
    concentration : float
        M, the weight of the exponential, in patients. Orsini et al. do not state theirs; the default is our
        choice, small enough to match their tables.
    draws : int
    seed : int, optional
    """
    arms = TwoArms.read(NAME, formula, data, tau, treatment, keywords)
    return estimate(arms, concentration=concentration, draws=draws, seed=seed)


def estimate(
    data: TwoArms, *, concentration: float = CONCENTRATION, draws: int = DRAWS, seed: Seed = None
) -> PosteriorComparatorResult:
    data.refuse_delayed_entry()
    mass, count = check_number("concentration", concentration, above=0), check_count("draws", draws, 2, MOST_DRAWS)
    outcomes = data.outcomes()
    key = data_key(column for one in outcomes for column in (np.minimum(one.time / data.tau, 10), one.ended * 1.0))
    rng = np.random.default_rng([resolve_seed(seed), key])
    areas = [draw_rmst(outcome, data.tau, mass, count, rng) for outcome in outcomes]
    return PosteriorComparatorResult(data, DrawnEstimates(np.column_stack(areas)))


def draw_rmst(outcome: Outcome, tau: float, mass: float, count: int, rng: np.random.Generator) -> Array:
    """In each cell of a grid the curve falls by a Beta from the base measure, then by one for its event."""
    early = outcome.time < tau
    # Between observed times only the base measure moves the curve, so the grid is as fine as that matters.
    extra = np.linspace(0, tau, math.ceil(200 * mass / (mass + np.count_nonzero(~early))) + 1)[1:]
    times = np.r_[outcome.time[early], extra]
    kinds = np.r_[np.where(outcome.ended[early], _EVENT, _CENSORING), np.full(len(extra), _GRID)]
    order = np.lexsort((kinds, times))
    edges, kinds = np.r_[0, times[order]], kinds[order]
    at_risk = len(early) - np.cumsum(kinds != _GRID) + (kinds != _GRID)
    # While many are at risk, the base measure counts for nothing, and the curve falls at events alone.
    head = np.count_nonzero(at_risk > max(1, mass / _NEGLIGIBLE_MASS))
    widths, jumps = np.diff(edges[: head + 1]), (kinds[:head] == _EVENT) / (at_risk[:head] - 1)
    merged = np.count_nonzero(at_risk[:head] > _FEWEST_TO_MERGE)
    if len(early) <= _MOST_EXACT or merged < _STRETCHES:
        areas, heights = _draw_falls(widths, jumps, count, rng)
    else:
        areas, heights = _draw_stretches(widths[:merged], jumps[:merged], count, rng)
        later_areas, later_heights = _draw_falls(widths[merged:], jumps[merged:], count, rng)
        areas, heights = areas + heights * later_areas, heights * later_heights
    if head == len(kinds):
        return areas
    rates = _draw_rates(outcome, LifeTable.of(outcome), mass, count, rng)
    return areas + heights * _draw_cells(edges[head:], kinds[head:], at_risk[head:], mass, rates, rng)


def _draw_falls(widths: Array, jumps: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The area and the last height of a curve whose log falls by an exponential, of mean `jumps`, after each width."""
    events = np.flatnonzero(jumps)
    edges = np.r_[0, np.cumsum(widths)]
    steps = np.diff(np.r_[0, edges[events + 1], edges[-1]])
    areas, heights = np.full(count, steps[0]), np.ones(count)
    for block in blocks(len(events), count, CACHED_NUMBERS):
        # Single precision is twice as fast, and errs by about 1e-7 in each block.
        logs = np.log(1 - rng.random((block.stop - block.start, count), np.float32))
        logs *= jumps[events[block], None].astype(np.float32)
        for before, after in pairwise(logs):  # np.cumsum is slow down the rows
            after += before
        shares = np.exp(logs, out=logs)
        areas += heights * (steps[1:][block].astype(np.float32) @ shares)
        heights *= shares[-1]
    return areas, heights


def _draw_stretches(widths: Array, jumps: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The same for a large trial, where a stretch's falls are drawn as one gamma with their mean and variance.

    Each part of its area then moves by its share of that variance.
    """
    areas, fallen = np.zeros(count), np.zeros(count)
    for own_widths, own in zip(np.array_split(widths, _STRETCHES), np.array_split(jumps, _STRETCHES), strict=True):
        mean, variance = own.sum(), own @ own
        parts = own_widths * np.exp(own - np.cumsum(own))
        if not variance:
            areas += parts.sum() * np.exp(-fallen)
            continue
        fall = rng.gamma(mean**2 / variance, variance / mean, count)
        share = parts @ (np.cumsum(own**2) - own**2) / max(parts.sum() * variance, _TINY)
        areas += parts.sum() * np.exp(-fallen - share * (fall - mean))
        fallen += fall
    return areas, np.exp(-fallen)


def _draw_cells(
    edges: Array, kinds: Array, at_risk: Array, mass: float, rates: Array, rng: np.random.Generator
) -> Array:
    """The area under a curve that starts at 1, for each of the base measure's rates."""
    events, widths, count = np.flatnonzero(kinds == _EVENT), np.diff(edges), len(rates)
    areas = np.empty(count)
    for block in blocks(count, len(edges), budget=CACHED_NUMBERS):
        base = mass * np.exp(np.outer(edges, -rates[block]))
        (cells, draws), drifts = _draw_drifts(base, at_risk, rng)
        outliving = np.maximum(base[events + 1] + (at_risk[events, None] - 1), _TINY)
        falls = np.zeros(base.shape)  # of the curve's logarithm, by each edge
        falls[events + 1] = rng.standard_exponential(outliving.shape) / outliving
        falls[cells + 1, draws] += drifts
        heights = np.exp(-np.cumsum(falls[:-1], axis=0))
        heights[cells, draws] *= (1 + np.exp(-drifts)) / 2  # midway between a cell's two ends
        areas[block] = widths @ heights
    return areas


def _draw_drifts(base: Array, at_risk: Array, rng: np.random.Generator) -> tuple[tuple[Array, Array], Array]:
    """−log Beta(the mass ahead of a cell, the base measure within it), at the few places where it is not 0 to rounding.

    A Gamma(a) is a Gamma(a + 1) times (1 − U)^(1 / a). So a cell's own is negligible unless U / a is small, or the mass
    ahead is as tiny, which it can be once no one is at risk.
    """
    within = base[:-1] - base[1:]
    uniforms = rng.random(within.shape)
    matters = uniforms < _NEGLIGIBLE_EXPONENT * within
    matters[at_risk == 0] = within[at_risk == 0] > _TINY
    cells, draws = np.divmod(np.flatnonzero(matters), base.shape[1])
    within, ahead = within[cells, draws], np.maximum(base[cells + 1, draws] + at_risk[cells], _TINY)
    log_within = np.log(rng.standard_gamma(within + 1)) + np.log1p(-uniforms[cells, draws]) / within
    log_ahead = np.log(rng.standard_gamma(ahead + 1)) - rng.standard_exponential(len(ahead)) / ahead
    return (cells, draws), np.logaddexp(0, log_within - log_ahead)


def _draw_rates(outcome: Outcome, table: LifeTable, mass: float, count: int, rng: np.random.Generator) -> Array:
    """θ from its marginal posterior, tabulated on a grid of log θ that closes in on the mass.

    p(θ) ∝ θ^(a + D − 1) exp(−θ (b + Σ t*)) Π_censored (M exp(−θ c_i) + N_i), for D distinct event times t*, where N_i
    patients are ahead of a censoring at c_i.
    """
    order = np.lexsort((outcome.ended, -outcome.time))
    ahead = np.flatnonzero(~outcome.ended[order])
    censored, distinct = outcome.time[order][ahead], table.times[table.events > 0]
    shape, rate = _GAMMA_SHAPE + len(distinct), _GAMMA_RATE + distinct.sum()
    if len(ahead) and ahead[0] == 0:  # no one is ahead of the last patient, whose factor is exponential in θ
        rate, censored, ahead = rate + censored[0], censored[1:], ahead[1:]
    centre = math.log(shape / rate)
    grid = np.linspace(centre - 12 - 30 / shape, centre + 8, 256)
    for _ in range(3):
        rates = np.exp(grid)
        density = shape * grid - rate * rates
        for block in blocks(len(ahead), len(grid)):
            density += np.log1p(mass * np.exp(np.outer(-rates, censored[block])) / ahead[block]).sum(axis=1)
        cumulative = np.r_[0, np.cumsum(np.convolve(np.exp(density - density.max()), [1, 1], "valid"))]
        tabulated = cumulative / cumulative[-1], grid
        live = np.flatnonzero(density > density.max() - 20)
        grid = np.linspace(grid[max(live[0] - 1, 0)], grid[min(live[-1] + 1, len(grid) - 1)], len(grid))
    return np.exp(np.interp(rng.random(count), *tabulated))
