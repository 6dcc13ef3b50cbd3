"""A model as it would be if each arm's hazard after dropout were multiplied by some ratio."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from pseudoreg.data.arms import comparison_label, find_arms
from pseudoreg.data.guards.dropout_flags import read_dropouts
from pseudoreg.data.outcome import Grouping
from pseudoreg.data.trial import Trial
from pseudoreg.effects.estimates import Estimates, NormalEstimates, joined
from pseudoreg.models.request import read_model
from pseudoreg.models.specification import OneTauModel, fit_by, with_shifted_pseudo_values
from pseudoreg.pseudo.after_dropout import DropoutTable
from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.regression.settings import BayesOptions, GEEOptions
from pseudoreg.results.details import AnyFit, effects_of
from pseudoreg.support.types import Array, Values

Ratios = tuple[float, ...]  # one for each arm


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
        cells = self.arms if self.trial.strata is None else Grouping.crossing([self.arms, self.trial.strata])
        self._tables = [
            (rows, DropoutTable(self.trial.outcome.take(rows), self.dropped[rows], self.tau))
            for rows in cells.members()
        ]
        self._as_censored = [table.pseudo_values(self.quantity, 1) for _, table in self._tables]
        self._is_linear = (
            isinstance(options, GEEOptions)
            and specification.options.link.is_linear
            and specification.options.cov_struct == "independence"
        )
        self._known: dict[Ratios, Estimates] = {}
        self.neutral: Ratios = (1.0,) * len(self.arms.levels)
        self.compared = [comparison_label(self.arms, arm) for arm in range(1, len(self.neutral))]

    def with_ratio(self, ratio: float, arms: Sequence[int]) -> Ratios:
        return tuple(ratio if arm in arms else 1.0 for arm in range(len(self.neutral)))

    def fit(self, ratios: Ratios) -> AnyFit:
        shifts = np.zeros(len(self.trial))
        for (rows, table), as_censored in zip(self._tables, self._as_censored, strict=True):
            if (ratio := ratios[self.arms.codes[rows[0]]]) != 1:
                shifts[rows] = table.pseudo_values(self.quantity, ratio) - as_censored
        return fit_by(with_shifted_pseudo_values(self.model, shifts), self.options, self.seed)

    def effects(self, ratios: Ratios) -> Estimates:
        """Each arm's standardised difference from the reference."""
        changed = [arm for arm, ratio in enumerate(ratios) if ratio != 1]
        if self._is_linear and len(changed) > 1:  # the estimates and their influences then add over the arms
            base = cast(NormalEstimates, self.effects(self.neutral))
            parts = [cast(NormalEstimates, self.effects(self.with_ratio(ratios[arm], [arm]))) for arm in changed]
            centre = base.centre + sum(part.centre - base.centre for part in parts)
            return replace(base, centre=centre, root=base.root + sum(part.root - base.root for part in parts))
        if ratios not in self._known:
            self._known[ratios] = joined(
                [e.estimates for e in effects_of(self.fit(ratios), self.arms.name, None, "difference")]
            )
        return self._known[ratios]

    def time_left(self, arm: int, ratio: float) -> float:
        """The mean time free of the event from dropout to τ, among an arm's dropouts before τ."""
        times: Array = np.zeros(len(self.trial))
        for rows, table in self._tables:
            times[rows] = table.time_left(ratio)
        chosen = self.dropped & (self.arms.codes == arm) & (self.trial.outcome.time < self.tau)
        return float(self.trial.average(times, chosen)) if chosen.any() else np.nan


def _refuse_what_it_cannot_do(trial: Trial, quantity: Quantity) -> None:
    reasons = {
        "competing risks, since each cause would need its own ratio. Build it for any cause": quantity.cause,
        "delayed entry, whose weights take censoring to be independent": trial.outcome.entry,
        "censoring=, which is another account of the same dropouts. Build it without, or with strata=": trial.censoring,
        "a data cut, since a dropout may have come after it. Build it from the data as they stood": trial.cut_at,
    }
    for reason, part in reasons.items():
        if part is not None:
            raise ValueError(f"censoring_sensitivity cannot take a model with {reason}.")
