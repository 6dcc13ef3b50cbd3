"""Standard errors and limits of a Kaplan-Meier or Aalen-Johansen curve, with any weights, entry and clusters."""

from collections.abc import Callable

import numpy as np
from scipy import stats

from pseudoreg.data.outcome import Outcome
from pseudoreg.pseudo.life_table import LifeTable
from pseudoreg.support.types import Array

_BUDGET, _FEWEST_TIMES = 2_000_000, 25  # patients × times, beyond which errors are interpolated between times


def influences(outcome: Outcome, table: LifeTable, places: Array) -> Array:
    """Each patient's part in the error of the incidence F at some rows of the table, as (patients, places).

    It is w ∫ S(u−) dM_cause / Y − w ∫ (F(t) − F(u)) dM / (Y − d). For a plain Kaplan-Meier curve, the sum of
    their squares is Greenwood's variance.
    """
    incidence, own = table.incidence, table.positions
    per_event = 1 / table.survivors
    per_cause = np.r_[1, table.survival[:-1]] / table.at_risk
    first = np.zeros(len(own), int)
    if outcome.entry is not None:
        first = np.where(outcome.entry > 0, np.searchsorted(table.times, outcome.entry, side="right"), 0)
    last = np.minimum(own[:, None], places)
    has_left = own[:, None] <= places

    def integral(heights: Array, happened: Array, counts: Array) -> Array:
        expected = np.r_[0, np.cumsum(heights * counts / table.at_risk)]
        while_at_risk = expected[last + 1] - expected[np.minimum(first[:, None], last + 1)]
        return has_left * (happened * heights[own])[:, None] - while_at_risk

    parts = integral(per_cause, outcome.counted, table.counted)
    parts += integral(per_event * incidence, outcome.ended, table.events)
    parts -= incidence[places] * integral(per_event, outcome.ended, table.events)
    return parts if outcome.weights is None else parts * outcome.weights[:, None]


def incidence_band(table: LifeTable, errors_at: Callable[[Array], Array], alpha: float) -> Array:
    """Pointwise limits of the incidence after each of the table's times, as (times, 2)."""
    steps = np.flatnonzero(table.counted)
    if not len(steps):
        return np.full((len(table.times), 2), np.nan)
    count = min(len(steps), max(_FEWEST_TIMES, _BUDGET // len(table.positions)))
    places = steps[np.linspace(0, len(steps) - 1, count).round().astype(int)]
    variances = np.interp(table.incidence, table.incidence[places], errors_at(places) ** 2)
    return incidence_limits(table.incidence, np.sqrt(variances), alpha)


def incidence_limits(incidence: Array, errors: Array, alpha: float) -> Array:
    """From log(−log(1 − F)). There are none where F is 0 or 1."""
    inside = np.where((incidence > 0) & (incidence < 1 - 1e-12), incidence, np.nan)
    hazard = -np.log1p(-inside)
    spread = np.minimum(stats.norm.isf(alpha / 2) * errors / ((1 - inside) * hazard), 50)
    return -np.expm1(-hazard[:, None] * np.exp(np.outer(spread, [-1, 1])))
