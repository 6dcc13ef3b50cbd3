"""A model as it would be if each arm's hazard after dropout were multiplied by some ratio."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple, cast

import numpy as np

from pseudoreg.data.arms import comparison_label, find_arms
from pseudoreg.data.guards.dropout_flags import read_dropouts
from pseudoreg.data.outcome import Grouping
from pseudoreg.data.trial import Trial
from pseudoreg.effects.estimates import Estimates, NormalEstimates, joined
from pseudoreg.exceptions import DataWarning, InferenceWarning
from pseudoreg.models.request import read_model
from pseudoreg.models.specification import OneTauModel, fit_by, with_shifted_pseudo_values
from pseudoreg.notes import warn
from pseudoreg.pseudo.after_dropout import DropoutTable
from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.regression.settings import BayesOptions, GEEOptions
from pseudoreg.results.details import AnyFit, effects_of
from pseudoreg.support.types import Array, Values

Ratios = tuple[float, ...]  # one for each arm
AS_THEY_LEAVE = math.inf  # the worst case, which no ratio reaches: the estimated hazard is 0 between events
_FEWEST_IN_A_STRATUM, _NEGLIGIBLE_SHARE = 50, 0.1
_NUMBERS_KEPT = 200_000
_FEWEST_KEPT = 24  # a row of a 20 × 20 map, which the next row needs again


class _Cell(NamedTuple):
    rows: Array
    table: DropoutTable
    served: Array | slice  # those of its rows that take their shift from it


class DropoutModels:
    """The pseudo-values are y + ỹ(δ) − ỹ(1), so that δ = 1 is the main analysis exactly."""

    def __init__(
        self,
        model: OneTauModel,
        treatment: str | None,
        dropout: str | Values,
        options: GEEOptions | BayesOptions,
        seed: int,
    ) -> None:
        specification, self.tau = read_model(model)
        self.model, self.options, self.seed = model, options, seed
        self.trial, self.quantity = specification.trial, specification.options.quantity
        _refuse_what_it_cannot_do(self.trial, self.quantity)
        self.arms, self.dropped = find_arms(self.trial, treatment), read_dropouts(self.trial, dropout)
        if not (self.dropped & (self.trial.outcome.time < self.tau)).any():
            warn(
                DataWarning,
                "No patient is marked as a dropout before τ, so no ratio changes anything. That is no sign that the "
                "result is robust.",
                "Check that dropout= is True for those who withdrew or were lost.",
            )
        self._cells = self._divide()
        self._as_censored = [cell.table.pseudo_values(self.quantity, 1) for cell in self._cells]
        self._is_linear = (
            isinstance(options, GEEOptions)
            and options.cov_type != "score"
            and specification.options.link.is_linear
            and specification.options.cov_struct == "independence"
        )
        # Each keeps a number for every patient, so a large trial keeps few.
        kept = max(_NUMBERS_KEPT // len(self.trial), _FEWEST_KEPT)
        self._fitted_effects = lru_cache(kept)(self._effects_by_fitting)
        self.neutral: Ratios = (1.0,) * len(self.arms.levels)
        self.compared = [comparison_label(self.arms, arm) for arm in range(1, len(self.neutral))]

    def with_ratio(self, ratio: float, arms: Sequence[int]) -> Ratios:
        return tuple(ratio if arm in arms else 1.0 for arm in range(len(self.neutral)))

    def fit(self, ratios: Ratios) -> AnyFit:
        shifts = np.zeros(len(self.trial))
        for cell, as_censored in zip(self._cells, self._as_censored, strict=True):
            if (ratio := ratios[self.arms.codes[cell.rows[0]]]) == 1:
                continue
            if ratio == AS_THEY_LEAVE:
                shifted = self._table(cell.rows, fail_as_they_leave=True).pseudo_values(self.quantity, 1)
            else:
                shifted = cell.table.pseudo_values(self.quantity, ratio)
            shifts[cell.rows[cell.served]] = (shifted - as_censored)[cell.served]
        return fit_by(with_shifted_pseudo_values(self.model, shifts), self.options, self.seed)

    def effects(self, ratios: Ratios) -> Estimates:
        """Each arm's standardised difference from the reference."""
        changed = [arm for arm, ratio in enumerate(ratios) if ratio != 1]
        if self._is_linear and len(changed) > 1:  # the estimates and their influences then add over the arms
            base = cast(NormalEstimates, self.effects(self.neutral))
            parts = [cast(NormalEstimates, self.effects(self.with_ratio(ratios[arm], [arm]))) for arm in changed]
            centre = base.centre + sum(part.centre - base.centre for part in parts)
            return replace(base, centre=centre, root=base.root + sum(part.root - base.root for part in parts))
        return self._fitted_effects(ratios)

    def _effects_by_fitting(self, ratios: Ratios) -> Estimates:
        return joined([effect.estimates for effect in effects_of(self.fit(ratios), self.arms.name, None, "difference")])

    def time_left(self, arm: int, ratio: float) -> float:
        """The mean time free of the event from dropout to τ, among an arm's dropouts before τ."""
        times: Array = np.zeros(len(self.trial))
        for cell in self._cells:
            times[cell.rows[cell.served]] = cell.table.time_left(ratio)[cell.served]
        chosen = self.dropped & (self.arms.codes == arm) & (self.trial.outcome.time < self.tau)
        return float(self.trial.average(times, chosen)) if chosen.any() else np.nan

    def _divide(self) -> list[_Cell]:
        """Each arm within each stratum. (1 − h)^δ is biased where few are at risk, so a small one takes its arm's."""
        cells, strata, everyone = [], self.trial.strata, slice(None)
        in_small = np.ones(len(self.trial), bool)
        for rows in Grouping.crossing([self.arms, strata]).members() if strata else []:
            if len(rows) >= _FEWEST_IN_A_STRATUM:
                cells.append(_Cell(rows, self._table(rows), everyone))
                in_small[rows] = False
        is_merged = np.zeros(len(self.trial), bool)
        for rows in (rows for rows in self.arms.members() if in_small[rows].any()):
            cells.append(_Cell(rows, self._table(rows), in_small[rows]))
            is_merged[rows] = in_small[rows] & (strata is not None and np.ptp(strata.codes[rows]) > 0)
        if is_merged.mean() > _NEGLIGIBLE_SHARE:
            warn(
                InferenceWarning,
                "{count:,} patients are in strata with under {least} of their arm, so their hazard after dropout is a "
                "multiple of the whole arm's. That is biased if those strata differ in both risk and dropout.",
                "Use fewer strata.",
                count=np.count_nonzero(is_merged),
                least=_FEWEST_IN_A_STRATUM,
            )
        return cells

    def _table(self, rows: Array, fail_as_they_leave: bool = False) -> DropoutTable:
        outcome, dropped = self.trial.outcome.take(rows), self.dropped[rows]
        if fail_as_they_leave:
            ended = outcome.ended | (dropped & (outcome.time < self.tau))
            outcome, dropped = replace(outcome, ended=ended, counted=ended), dropped & ~ended
        return DropoutTable(outcome, dropped, self.tau)


def _refuse_what_it_cannot_do(trial: Trial, quantity: Quantity) -> None:
    reasons = {
        "competing risks, since each cause would need its own ratio. Build it for any cause": quantity.cause,
        "delayed entry, whose weights take censoring to be independent": trial.outcome.entry,
        "censoring=, which is another account of the same dropouts. Build it without, or with strata=": trial.censoring,
    }
    for reason, part in reasons.items():
        if part is not None:
            raise ValueError(f"censoring_sensitivity cannot take a model with {reason}.")
