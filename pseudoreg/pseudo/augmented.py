"""Augmented pseudo-values, for censoring that depends on covariates.

Cox models give G_i(s), the chance of being uncensored, and Q_i(s) = E[loss | T > s]. With V = min(T, τ), and Q* the
patient's own loss if it is known or Q_i(V) if not,

    y_i = Q*_i / G_i(V_i−) − Σ_(s < V_i) Q_i(s) (1 / G_i(s) − 1 / G_i(s−))

This is right if either model is. Time is cut into cells, within which Q is held at its mean while G stays exact. Up
to `_MOST_EXACT` distinct times each is a cell of its own, and nothing is approximated.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pseudoreg.data.censoring_terms import Regressors
from pseudoreg.data.outcome import Grouping
from pseudoreg.data.trial import Sample
from pseudoreg.exceptions import FollowUpWarning, InferenceWarning, warn
from pseudoreg.pseudo.cox import CoxFit, RiskSets, Stratum, fit_cox, standardised
from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.pseudo.time_order import TimeOrder
from pseudoreg.support.blocks import blocks
from pseudoreg.support.options import listing
from pseudoreg.support.types import Array

_MOST_EXACT = 1500
_CUTS = 48  # of each of three kinds: even in time, in events and in censorings
_BLOCK_NUMBERS = 2**14  # so that a block of patients stays in the processor's cache
_EXTREME_WEIGHT, _EXTREME_SHARE = 20, 0.02  # one patient's 1/G, and that against the whole trial
_UNFOLLOWED_CHANCE, _UNFOLLOWED_SHARE = 0.01, 0.02


def augmented(
    sample: Sample, orders: Sequence[TimeOrder], regressors: Regressors, quantity: Quantity, taus: Array
) -> tuple[Array, CoxFit]:
    """The pseudo-values of the loss, (patients, τ), and the model of censoring."""
    assert sample.censoring is not None
    terms, weights, last = sample.censoring, sample.weights, taus.max()
    sets = [RiskSets.of_censoring(order, last, weights) for order in orders]
    censoring = _fit("censoring", sets, terms.matrix, terms.terms, sample.strata)
    both, names = np.hstack([regressors.matrix, terms.matrix]), regressors.terms + terms.terms
    sets = [RiskSets.of_events(order, order.counted, weights) for order in orders]
    causes = [_fit("the event", sets, both, names, sample.strata)]
    if any((order.ended & ~order.counted).any() for order in orders):
        sets = [RiskSets.of_events(order, order.ended & ~order.counted, weights) for order in orders]
        causes.append(_fit("the competing events", sets, both, names, sample.strata))

    losses = np.zeros((len(sample.outcome.time), len(taus)))
    at_own_time, at_tau = np.zeros(len(losses)), np.zeros(len(losses))  # cumulative hazards of censoring
    for k, order in enumerate(orders):
        model = censoring.strata[k]
        times = np.r_[order.time, np.full(len(order.late), np.inf)]
        at_own_time[order.rows] = model.risks * _cumulative(model, times, "left")
        at_tau[order.rows] = model.risks * model.hazards.sum()
        if len(order.time):
            events = [cause.strata[k] for cause in causes]
            losses[order.rows] = _stratum_losses(order, times, model, events, quantity, taus)
    _warn_of_weights(at_own_time, at_tau, last)
    return losses, censoring


def _fit(what: str, sets: Sequence[RiskSets], matrix: Array, terms: Sequence[str], strata: Grouping | None) -> CoxFit:
    covariates, kept = standardised(matrix, strata)
    fit = fit_cox(sets, covariates)
    if fit.unbounded.any():
        warn(
            InferenceWarning(
                f"The Cox model of {what} did not converge for "
                f"{listing(dict.fromkeys(terms[j] for j in kept[fit.unbounded]))}: that term foretells it perfectly "
                "for some patients, as a level in which it never happens does. The limit of the fit was used. To avoid "
                "that, merge levels or leave the term out."
            )
        )
    return fit


def _cumulative(model: Stratum, times: Array, side: Literal["left", "right"]) -> Array:
    """The baseline cumulative hazard just before these times ("left"), or at them."""
    return np.r_[0, np.cumsum(model.hazards)][np.searchsorted(model.sets.times, times, side=side)]


@dataclass(frozen=True)
class _Cells:
    ends: Array
    hazards: list[Array]  # each cause's baseline hazard in each cell; the counted cause is first
    losses: Array  # (cells, τ): the mean loss of an event there
    later: Array  # the share of a cell's events that come after a censoring in it
    censoring: Array  # the baseline cumulative hazard of censoring at each cell's start, and at the last end
    final_losses: Array  # Q at the last end, for each τ

    @classmethod
    def of(
        cls, order: TimeOrder, censoring: Stratum, events: Sequence[Stratum], quantity: Quantity, taus: Array
    ) -> "_Cells":
        kinds = [censoring.sets.times, np.sort(np.concatenate([model.sets.times for model in events]))]
        if sum(map(len, kinds)) > _MOST_EXACT:
            kinds = [times[:: 1 + len(times) // _CUTS] for times in kinds] + [np.linspace(0, taus.max(), _CUTS)]
        ends = np.unique(np.concatenate([*kinds, taus]))

        def by_cell(model: Stratum, values: Array | float) -> Array:
            return np.bincount(np.searchsorted(ends, model.sets.times), model.hazards * values, len(ends))

        def mean_by_cell(model: Stratum, values: Array) -> Array:
            return by_cell(model, values) / np.maximum(by_cell(model, 1), np.finfo(float).tiny)

        hazards = [by_cell(model, 1) for model in events]
        losses = np.column_stack([mean_by_cell(events[0], quantity.loss(events[0].sets.times, tau)) for tau in taus])
        times = censoring.sets.times
        own_ends = ends[np.searchsorted(ends, times)]
        ahead = sum(_cumulative(m, own_ends, "right") - _cumulative(m, times, "right") for m in events)
        later = mean_by_cell(censoring, np.asarray(ahead)) / np.maximum(sum(hazards), np.finfo(float).tiny)
        at_starts = np.r_[0, _cumulative(censoring, ends, "right")]
        return cls(ends, hazards, losses, later, at_starts, _final_losses(order, quantity, taus))


def _final_losses(order: TimeOrder, quantity: Quantity, taus: Array) -> Array:
    """Those who survive to τ lose nothing. But if everyone's follow-up ends sooner, in an event, no one does survive.

    A Cox curve never quite reaches 0, so what is left of it falls at that last event, as Kaplan-Meier's does.
    """
    last = order.time == order.time[-1]
    if len(order.late) or not order.ended[last].all():
        return np.zeros(len(taus))
    return np.array([np.mean(quantity.loss(order.time[last], tau) * order.counted[last]) for tau in taus])


def _stratum_losses(
    order: TimeOrder, times: Array, censoring: Stratum, events: Sequence[Stratum], quantity: Quantity, taus: Array
) -> Array:
    cells = _Cells.of(order, censoring, events, quantity, taus)
    own_cell = np.searchsorted(cells.ends, times)
    inverse_g = np.exp(censoring.risks * _cumulative(censoring, times, "left"))  # 1 / G(V−)
    censored, values = np.zeros(len(times), bool), np.zeros((len(taus), len(times)))
    censored[censoring.sets.happened] = True
    for row, tau in zip(values, taus, strict=True):
        row[: len(order.time)] = quantity.loss(order.time, tau) * order.counted * inverse_g[: len(order.time)]
    for block in blocks(len(times), len(taus), _BLOCK_NUMBERS):
        risks = [model.risks[block] for model in events]
        values[:, block] -= _augmentation(
            cells, risks, censoring.risks[block], own_cell[block], inverse_g[block], censored[block]
        )
    return values.T


def _augmentation(
    cells: _Cells, risks: Sequence[Array], censoring_risks: Array, own_cell: Array, inverse_g: Array, censored: Array
) -> Array:
    """All of y but a known loss's own term, with its sign turned, for patients in order of time.

    It works back from τ: at a cell's start, Q is the loss within it plus what its survivors expect.
    """
    expected = np.outer(cells.final_losses, np.ones(len(own_cell)))  # Q at the end of the cell in hand
    total = np.zeros(expected.shape)
    firsts = np.searchsorted(own_cell, np.arange(len(cells.ends) + 1))
    # 1/G is needed only while a patient is at risk. Later it can overflow, under administrative censoring.
    at_end = inverse_g.copy()
    at_end[censored] = 0  # which puts Q(V) / G(V−) in place of the unknown loss
    for k in reversed(range(len(cells.ends))):
        change = _change_over_cell(cells, k, risks, expected)
        at_risk = slice(firsts[k], None)
        if cells.censoring[k + 1] > cells.censoring[k] and firsts[k] < len(own_cell):
            at_start = np.exp(censoring_risks[at_risk] * cells.censoring[k])
            held = expected[:, at_risk]
            if change is not None and cells.later[k]:
                held = held + cells.later[k] * change[:, at_risk]
            total[:, at_risk] += held * (at_end[at_risk] - at_start)
            at_end[at_risk] = at_start
        if change is not None:
            expected += change
    return total


def _change_over_cell(cells: _Cells, k: int, risks: Sequence[Array], expected: Array) -> Array | None:
    """Q at the start of cell k less Q at its end. The causes share the drop in survival as their hazards do."""
    if not any(hazards[k] for hazards in cells.hazards):
        return None
    counted = risks[0] * cells.hazards[0][k]
    if len(risks) == 1:
        return np.expm1(-counted) * (expected - cells.losses[k, :, None])
    hazard = counted + risks[1] * cells.hazards[1][k]
    return np.expm1(-hazard) * (expected - cells.losses[k, :, None] * (counted / hazard))


def _warn_of_weights(at_own_time: Array, at_tau: Array, tau: float) -> None:
    largest = np.exp(at_own_time.max())
    if largest > max(_EXTREME_WEIGHT, _EXTREME_SHARE * len(at_tau)):
        warn(
            InferenceWarning(
                f"The censoring weights are extreme: one patient stands for {largest:.0f} like them, so the estimates "
                "are unstable. Choose an earlier tau, or fewer terms in censoring=."
            )
        )
    unfollowed = np.mean(at_tau > -np.log(_UNFOLLOWED_CHANCE))
    if unfollowed > _UNFOLLOWED_SHARE:
        warn(
            FollowUpWarning(
                f"{100 * unfollowed:.0f}% of the patients had next to no chance of being followed to tau={tau:.6g}, by "
                "the model of censoring. Their part of the estimate rests on the Cox model of the event alone. If its "
                "proportional hazards are in doubt, choose an earlier tau."
            )
        )
