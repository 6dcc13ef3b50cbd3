"""A stratified, weighted Cox model with Breslow ties, in whole arrays.

statsmodels' `PHReg` gives the same answer, but has no weights and loops over the event times in Python.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pseudoreg.data.outcome import Grouping, Outcome
from pseudoreg.pseudo.time_order import TimeOrder
from pseudoreg.support.types import Array

_MOST_STEPS = 40
_SETTLED_STEP, _SETTLED_LIKELIHOOD = 1e-9, 1e-10
_LARGEST_PREDICTOR = 300  # a covariate that orders the events perfectly would drive exp past overflow
_UNBOUNDED_STEP = 0.01  # in a linear predictor, once the likelihood has settled


@dataclass(frozen=True)
class RiskSets:
    """For one kind of event in one stratum. Rows are in order of time, so each risk set is a tail of them."""

    rows: Array  # positions in the trial
    happened: Array  # the places in `rows` of those events
    starts: Array  # where each risk set begins
    times: Array
    totals: Array  # the weight of the events at each
    weights: Array | None  # in the order of `rows`
    missed: Array | None = None  # with delayed entry, how many risk sets come before each row's

    @classmethod
    def of_events(cls, order: TimeOrder, happened: Array, weights: Array | None) -> "RiskSets":
        """Everyone with that time or a later one is at risk."""
        places = np.flatnonzero(happened)
        firsts = _firsts_of_ties(order.time[places])
        return cls._at(order, places, firsts, np.searchsorted(order.time, order.time[places[firsts]]), weights)

    @classmethod
    def of_censoring(cls, order: TimeOrder, tau: float, weights: Array | None) -> "RiskSets":
        """An event has left before a censoring at the same time, and no one who is followed to τ is censored."""
        places = np.flatnonzero(~order.ended & (order.time < tau))
        firsts = _firsts_of_ties(order.time[places])
        return cls._at(order, places, firsts, places[firsts], weights)

    @classmethod
    def of_entries(cls, outcome: Outcome, rows: Array) -> "RiskSets":
        """Time runs backwards, so that a late entry at l is an event among those with entry ≤ l < time."""
        assert outcome.entry is not None
        rows = rows[np.argsort(-outcome.entry[rows])]
        is_late = outcome.entry[rows] > 0
        order = TimeOrder(rows, -outcome.entry[rows], is_late, is_late)
        return cls.of_events(order, is_late, outcome.weights).entered_at(-outcome.time)

    @classmethod
    def _at(cls, order: TimeOrder, places: Array, firsts: Array, starts: Array, weights: Array | None) -> "RiskSets":
        ordered = None if weights is None else weights[order.rows]
        totals = np.add.reduceat(np.ones(len(places)) if ordered is None else ordered[places], firsts)
        return cls(order.rows, places, starts, order.time[starts], totals, ordered)

    def entered_at(self, entry: Array) -> "RiskSets":
        """With each of the trial's patients at risk only after their entry."""
        return replace(self, missed=np.searchsorted(self.times, entry[self.rows], side="right"))

    @cached_property
    def own_sets(self) -> Array:
        """The risk set of each event."""
        return self._begun[self.happened] - 1

    @cached_property
    def _begun(self) -> Array:
        """How many risk sets begin at each row or before it."""
        return np.cumsum(np.bincount(self.starts, minlength=len(self.rows)))

    def sums(self, values: Array) -> Array:
        """Over each risk set, along the last axis."""
        if self.missed is None:
            return np.cumsum(values[..., ::-1], axis=-1).take(len(self.rows) - 1 - self.starts, axis=-1)
        parts = np.add.reduceat(values, self.starts, axis=-1)
        if parts.size:  # going back in time, each row leaves at its entry
            leaving = [np.bincount(self.missed, row, len(self.times) + 1)[1:] for row in np.atleast_2d(values)]
            parts = parts - np.reshape(leaving, parts.shape)
        return np.cumsum(parts[..., ::-1], axis=-1)[..., ::-1]

    def accumulate(self, steps: Array) -> Array:
        """For each row, the sum of `steps` over the risk sets that hold it, along the last axis."""
        running = np.zeros((*steps.shape[:-1], steps.shape[-1] + 1))
        np.cumsum(steps, axis=-1, out=running[..., 1:])
        totals = running.take(self._begun, axis=-1)
        return totals if self.missed is None else totals - running.take(self.missed, axis=-1)

    def add_at_events(self, totals: Array, additions: Array) -> None:
        """In place, and a row at a time, which NumPy does much faster than all at once."""
        for total, addition in zip(totals, additions, strict=True):
            total[self.happened] += addition


def _firsts_of_ties(times: Array) -> Array:
    is_first = np.ones(len(times), bool)
    is_first[1:] = times[1:] != times[:-1]
    return is_first.nonzero()[0]


class Stratum:
    """The model in one stratum at given coefficients. Covariates are an array (columns, rows in order of time)."""

    def __init__(self, sets: RiskSets, covariates: Array, coefficients: Array) -> None:
        self.sets, self.covariates, self.coefficients = sets, covariates, coefficients
        is_null = not coefficients.any()
        self.risks = np.ones(len(sets.rows)) if is_null else np.exp(coefficients @ covariates)
        self._all_count_alike = is_null and sets.weights is None
        self._weighted_risks = self.risks if sets.weights is None else self.risks * sets.weights
        self.risk_totals = sets.sums(self._weighted_risks)
        self.hazards = sets.totals / self.risk_totals  # Breslow's steps

    @cached_property
    def means(self) -> Array:
        """Of the covariates in each risk set, weighted by risk."""
        weighted = self.covariates if self._all_count_alike else self.covariates * self._weighted_risks
        return self.sets.sums(weighted) / self.risk_totals

    @cached_property
    def crude_hazards(self) -> Array:
        """The share of each risk set that has the event."""
        weights = np.ones(len(self.risks)) if self.sets.weights is None else self.sets.weights
        return self.sets.totals / self.sets.sums(weights)

    def derivatives(self) -> tuple[float, Array, Array]:
        """The log partial likelihood Σ_events w (xᵀβ − log Σ_at risk w exp(xᵀβ)), its gradient and its information."""
        sets, at_events = self.sets, self.covariates.take(self.sets.happened, axis=1)
        observed = at_events.sum(axis=1) if sets.weights is None else at_events @ sets.weights[sets.happened]
        value = observed @ self.coefficients - sets.totals @ np.log(self.risk_totals)
        return value, observed - self.means @ sets.totals, self.information()

    def information(self, multipliers: Array | float = 1) -> Array:
        """The sum over events of the covariates' variance in the risk set, each time's by its multiplier."""
        expected = self._weighted_risks * self.sets.accumulate(multipliers * self.hazards)
        of_means = (self.means * (multipliers * self.sets.totals)) @ self.means.T
        return (self.covariates * expected) @ self.covariates.T - of_means

    def martingale_integrals(self, heights: Array) -> Array:
        """Each row's w ∫ g(t) dM, as an array (functions, rows), for functions g at the risk sets' times."""
        sets = self.sets
        integrals = sets.accumulate(heights * self.hazards)
        integrals *= -self.risks
        sets.add_at_events(integrals, heights.take(sets.own_sets, axis=1))
        return integrals if sets.weights is None else integrals * sets.weights

    def score_residuals(self, multipliers: Array | None = None) -> Array:
        """Each row's part of the gradient, w ∫ g(t) (x − x̄) dM, as an array (columns, rows). By default g is 1."""
        sets = self.sets
        multipliers = np.ones(len(sets.times)) if multipliers is None else multipliers
        hazards = multipliers * self.hazards
        residuals = sets.accumulate(self.means * hazards) - self.covariates * sets.accumulate(hazards)
        residuals *= self.risks
        own_set = sets.own_sets
        at_events = self.covariates.take(sets.happened, axis=1) - self.means.take(own_set, axis=1)
        sets.add_at_events(residuals, multipliers[own_set] * at_events)
        return residuals if sets.weights is None else residuals * sets.weights


@dataclass(frozen=True)
class CoxFit:
    coefficients: Array
    information: Array
    strata: list[Stratum]
    unbounded: Array  # the columns whose coefficients head for infinity


def in_order(covariates: Array, sets: Sequence[RiskSets], chosen: Array | None = None) -> list[Array]:
    """From (patients, columns) to each stratum's (chosen columns, rows in order of time)."""
    columns = [covariates[:, j] for j in (range(covariates.shape[1]) if chosen is None else chosen)]
    ordered = [np.empty((len(columns), len(one.rows))) for one in sets]
    for place, column in enumerate(map(np.ascontiguousarray, columns)):
        for one, rows in zip(sets, ordered, strict=True):
            column.take(one.rows, out=rows[place], mode="clip")  # the default mode would write to a copy first
    return ordered


def total_derivatives(strata: Sequence[Stratum]) -> tuple[float, Array, Array]:
    values, gradients, informations = zip(*(stratum.derivatives() for stratum in strata), strict=True)
    return float(sum(values)), np.add.reduce(gradients), np.add.reduce(informations)


def fit_cox(sets: Sequence[RiskSets], covariates: Array) -> CoxFit:
    """By Newton's method with step halving. The covariates should be centred, and of about unit size.

    Where the likelihood has no maximum, as for a level without events, the fit stops once it has levelled off.
    The fitted hazards are then near their limits.
    """
    ordered, reach = in_order(covariates, sets), np.abs(covariates).max(axis=0, initial=0)
    coefficients = step = np.zeros(covariates.shape[1])
    if not len(coefficients):
        strata = [Stratum(one, columns, coefficients) for one, columns in zip(sets, ordered, strict=True)]
        return CoxFit(coefficients, np.zeros((0, 0)), strata, np.zeros(0, bool))
    best, fit = -np.inf, None
    for _ in range(_MOST_STEPS):
        if np.abs(covariates @ (coefficients + step)).max() > _LARGEST_PREDICTOR:
            step = step / 2
            continue
        strata = [Stratum(one, columns, coefficients + step) for one, columns in zip(sets, ordered, strict=True)]
        value, gradient, information = total_derivatives(strata)
        if not value >= best - _SETTLED_LIKELIHOOD * abs(best):
            step = step / 2
            continue
        coefficients, gain, best = coefficients + step, value - best, value
        step = np.linalg.lstsq(information, gradient, rcond=1e-13)[0]
        moves = np.abs(step) * reach
        fit = CoxFit(coefficients, information, strata, moves > max(_UNBOUNDED_STEP, 0.2 * moves.max(initial=0)))
        if np.abs(step).max(initial=0) < _SETTLED_STEP or gain < _SETTLED_LIKELIHOOD * max(abs(best), 1):
            break
    assert fit is not None
    return fit


def standardised(covariates: Array, strata: Grouping | None) -> tuple[Array, Array]:
    """The columns that add something to the strata and to those before them, centred and scaled; and their numbers."""
    centred = np.asfortranarray(covariates - covariates.mean(axis=0))
    within = centred
    if strata is not None:
        within = centred.copy(order="F")
        for values in within.T:
            values -= (np.bincount(strata.codes, values) / np.bincount(strata.codes))[strata.codes]
    products, sizes = within.T @ within, np.einsum("ij,ij->j", centred, centred)
    is_constant = np.ptp(covariates, axis=0) == 0
    kept = []
    for column in range(len(products)):
        if not is_constant[column] and products[column, column] > 1e-10 * sizes[column]:
            kept.append(column)
            products = products - np.outer(products[column], products[column]) / products[column, column]
    return within[:, kept] / np.sqrt(sizes[kept] / len(centred)), np.array(kept, int)
