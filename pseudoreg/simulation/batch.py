"""A batch of simulated trials under one model, whose formula is read once for them all."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from pseudoreg.data.guards.repeats import may_show_repeats
from pseudoreg.data.subsets import among, refitted_among
from pseudoreg.data.ties import restore_ties
from pseudoreg.data.trial import Trial
from pseudoreg.formula.parsing import parse
from pseudoreg.models.specification import Specification
from pseudoreg.notes import collect_warnings
from pseudoreg.regression.settings import GEEOptions
from pseudoreg.sequential.data_cut import cut_outcome
from pseudoreg.simulation.choices import Model
from pseudoreg.simulation.simulated_trial import SimulatedTrial
from pseudoreg.simulation.stacked_gee import COV_TYPES, Fit, fit_together
from pseudoreg.simulation.targets import StudyTarget, targets_of
from pseudoreg.support.types import Array

# The options that learn nothing from the rows as they are read. Any other makes each trial a table of its own.
_SHARED_OPTIONS = {"quantity", "start", "link", "cov_struct", "common_slopes", "taus", "df", "eval_env", "missing"}
_SHARED_COLUMNS = {"strata", "groups"}


class Batch:
    """The trials are read as one long table. What that cannot serve is done trial by trial, with the same result."""

    def __init__(self, model: Model, trials: Sequence[SimulatedTrial]) -> None:
        self.model, self.trials = model, trials
        self._fits: dict[tuple[GEEOptions, float | None, float | None], dict[int, Fit]] = {}

    def specification(self, place: int) -> Specification:
        if self._whole is None:
            return self.model._specification(self.trials[place].data)
        return self._whole.on(refitted_among(self._whole.trial, self._rows[place]))

    def entry(self, place: int) -> Array:
        """The calendar times of entry, for the rows of the table that this trial was read from."""
        return self.trials[place].entry if self._whole is None else self._entries

    def gee(self, options: GEEOptions, moment: float | None = None, tau: float | None = None) -> dict[int, Fit]:
        """The targets at the end or at a calendar time, without the trials that need a fit of their own."""
        if (key := (options, moment, tau)) not in self._fits:
            can_stack = options.cov_type in COV_TYPES and self.targets
            self._fits[key] = self._fit_together(*key) if can_stack else {}
        return self._fits[key]

    @cached_property
    def _whole(self) -> Specification | None:
        options, parsed = self.model.options, parse(self.model.formula)
        named = {name for name in _SHARED_COLUMNS if isinstance(options.get(name), str)}
        is_usual = (parsed.entry, parsed.time, parsed.event) == (None, "time", "event")
        if not (is_usual and set(options) <= _SHARED_OPTIONS | named):
            return None
        with collect_warnings() as raised, suppress(Exception):  # each trial will then report its own
            tables = [trial.columns for trial in self.trials]
            kinds = [{name: column.dtype for name, column in table.items()} for table in tables]
            if not all(trial.is_plain for trial in self.trials) or any(own != kinds[0] for own in kinds):
                return None
            if any(map(may_show_repeats, kinds[0])):  # a patient's rows can only be counted within a trial
                return None
            whole = self.model._specification({name: np.concatenate([t[name] for t in tables]) for name in kinds[0]})
            time = np.concatenate([restore_ties(np.asarray(table["time"], float)) for table in tables])
            if not raised and len(whole.trial) == len(time):
                return whole.on(replace(whole.trial, outcome=replace(whole.trial.outcome, time=time)))
        return None

    @cached_property
    def _rows(self) -> list[Array]:
        ends = np.cumsum([0, *(len(trial.columns["time"]) for trial in self.trials)])
        return [np.arange(start, stop) for start, stop in pairwise(ends)]

    @cached_property
    def _entries(self) -> Array:
        return np.concatenate([trial.entry for trial in self.trials])

    @cached_property
    def targets(self) -> list[StudyTarget]:
        """For the rows of all the trials. Empty unless they can be fitted as a stack."""
        model, whole = self.model, self._whole
        if whole is None or model.curve or model.options.get("taus") is not None:
            return []
        trial, options = whole.trial, whole.options
        is_too_long = max(map(len, self._rows)) > self.trials[0].n  # as where n counts clusters
        if is_too_long or trial.groups or not options.link.is_linear or options.cov_struct != "independence":
            return []
        with collect_warnings(), suppress(ValueError):  # each trial will then report its own
            trial.test_row_wise()
            if all(factor.row_wise and not factor.expression.has_learnt for factor in trial.design.factors.values()):
                return list(targets_of(model, trial))
        return []

    def _fit_together(self, options: GEEOptions, moment: float | None, tau: float | None) -> dict[int, Fit]:
        assert self._whole is not None
        whole, rows = self._whole.trial, self._rows
        if moment is not None:
            whole = replace(whole, outcome=cut_outcome(whole.outcome, moment - self._entries))
            rows = [own[self._entries[own] < moment] for own in rows]
        trials = [_part(whole, own) for own in rows]
        targets = [[target.take(own) for target in self.targets] for own in rows]
        taus, quantity = [tau or trial.tau for trial in self.trials], self._whole.options.quantity
        return fit_together(trials, targets, taus, quantity, options, self.trials[0].n)


def _part(whole: Trial, rows: Array) -> Trial:
    values = {code: values[rows] for code, values in whole.values.items()}
    return replace(among(whole, rows), values=values, exog=whole.exog[rows])
