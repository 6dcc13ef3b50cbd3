"""Every competing cause at once: its cumulative incidence and the time lost to it, by arm."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from pseudoreg.analysis.arm_curves import curve_notes, sum_by_unit
from pseudoreg.data.arms import find_arms
from pseudoreg.data.causes import EveryCause
from pseudoreg.data.outcome import Grouping, cause_words
from pseudoreg.data.reading import all_weights
from pseudoreg.data.trial import Sample, Trial
from pseudoreg.effects.estimates import NormalEstimates
from pseudoreg.equations.links import read_link
from pseudoreg.models.keywords import SampleKeywords, spells_out
from pseudoreg.models.request import read_main_tau, read_specification
from pseudoreg.models.specification import OneTauModel
from pseudoreg.notes import Caution, Note, distinct, keep_cautions, warn_of
from pseudoreg.output.canvas import Figure, Panels, add_caption
from pseudoreg.output.cells import label_text
from pseudoreg.output.display import Display
from pseudoreg.output.percent import mark_percent, with_unit
from pseudoreg.output.reader_words import Naming, PlainWords, ReportLabels
from pseudoreg.output.redrawing import can_be_redrawn
from pseudoreg.output.survival_plot import Stack, draw_stacked_incidence
from pseudoreg.output.table import ResultTable, limit_headers, table_cautions, with_naming, words_of
from pseudoreg.pseudo.cox_terms import cox_terms
from pseudoreg.pseudo.life_table import LifeTable
from pseudoreg.pseudo.nuisance import with_entry_term
from pseudoreg.pseudo.quantities import Quantity, probability, restricted_mean
from pseudoreg.pseudo.values import pseudo_values
from pseudoreg.regression.description import weight_notes
from pseudoreg.regression.few_clusters import few_clusters_for_curves
from pseudoreg.support.types import Array, Data

_EVENT_FREE = "No event"
_COLUMNS = ["estimate", "se", "lower", "upper"]


@spells_out(SampleKeywords)
def competing_risks(
    formula: str | OneTauModel,
    data: Data | None = None,
    *,
    tau: float | None = None,
    treatment: str | None = None,
    alpha: float = 0.05,
    **keywords: Unpack[SampleKeywords],
) -> CompetingRisks:
    """Each cause's cumulative incidence at τ and the time lost to it, in each arm, unadjusted.

    Parameters
    ----------
    formula : str or model
        ``"Surv(time, cause) ~ arm"``, where the causes are labels, or whole numbers with 0 for censored. Or a
        model that was built with ``cause``, which supplies the data, τ and its options.
    data, tau, censored, weights, groups, subset, missing, eval_env
        With a formula, as for `rmst`.
    treatment : str, optional
        By default, the model's.
    alpha : float

    Returns
    -------
    CompetingRisks
        A `Table` with a `plot`. Its last rows, for no event, have the survival and the RMST, so that each arm adds
        up to 100% and to τ.
    """
    given = {**keywords, "cause": EveryCause() if isinstance(formula, str) else None}
    trial = read_specification(formula, data, given).trial
    if trial.outcome.cause_labels is None:
        raise ValueError("This model has one kind of event. Build it with cause=, or pass a formula and the data.")
    return every_cause(trial, find_arms(trial, treatment), read_main_tau(formula, tau), alpha)


def every_cause(trial: Trial, arms: Grouping, tau: float, alpha: float) -> CompetingRisks:
    taus = np.array([tau])
    trial = replace(trial, outcome=trial.outcome.for_cause(None)).at(taus, including_tau=True)
    with keep_cautions() as cautions:
        cautions_of_data = trial.cautions_at(taus[0], [arms])
        frame = _by_cause_and_arm(trial, arms, taus, alpha)
        warn_of(few_clusters_for_curves(trial.groups))
    return CompetingRisks(frame, trial, arms, taus[0], alpha, distinct(cautions_of_data, cautions))


class CompetingRisks(ResultTable):
    """The `Table` that `competing_risks` returns.

    Attributes
    ----------
    frame : DataFrame
        A row for each cause and arm. Under ``incidence`` and under ``time_lost`` are ``estimate``, ``se``,
        ``lower`` and ``upper``.
    """

    def __init__(
        self, frame: pd.DataFrame, trial: Trial, arms: Grouping, tau: float, alpha: float, cautions: Sequence[Caution]
    ) -> None:
        notes = [
            "Aalen-Johansen estimates within each arm, with jackknife standard errors. The limits of an incidence "
            "are from its log(−log(1 − F)).",
            f"The rows for {_EVENT_FREE.lower()} give the chance of being free of every cause at τ, and the mean time "
            "that is spent so.",
        ]
        if trial.weighted_by:
            notes.append(Note("All but the counts are weighted by {weights}.", weights=trial.weighted_by))
        notes += weight_notes(trial)
        if trial.censoring:
            notes.append("The table, but not its plot, uses the model of censoring.")
        headers = limit_headers(alpha) | {
            "incidence": "Incidence at τ, %",
            "time_lost": "Time lost",
            "events": "Events",
        }
        title = f"Cumulative incidence and time lost by cause, at τ = {tau:.6g}"
        super().__init__(frame, title=title, notes=[*notes, *cautions], headers=headers)
        display = Display(self.frame)
        display.has_times, display.assumptions = True, curve_notes(trial, arms)
        with_naming(self, Naming(None, arms.name, arms.levels))
        self._tau, self._stacks = tau, stacks_by_arm(trial, arms)

    @can_be_redrawn
    def plot(self, *, time_unit: str | None = None, labels: ReportLabels = None, ax: Panels = None) -> Figure:
        """A panel for each arm, with the incidences stacked. Each band's area up to τ is the time lost to its cause."""
        stacks = self._stacks if labels is None else self._stacks_in_words(words_of(self, labels))
        figure = draw_stacked_incidence(stacks, self._tau, with_unit("Time", time_unit), ax)
        return add_caption(figure, ax, [*Display(self.frame).assumptions, *table_cautions(self)], self, labels=labels)

    def _stacks_in_words(self, words: PlainWords) -> list[Stack]:
        *causes, _ = self.frame.index.unique(0)
        named = {cause_words(cause): words.cause(cause) for cause in causes if words.cause(cause) != label_text(cause)}
        treatment, stacks = str(self.frame.index.names[1]), []
        for level, stack in zip(self.frame.index.unique(1), self._stacks, strict=True):
            incidences = {named.get(cause, cause): own for cause, own in stack.incidences.items()}
            stacks.append(Stack(f"{words.name(treatment)}: {words.level(treatment, level)}", stack.times, incidences))
        return stacks


def _by_cause_and_arm(trial: Trial, arms: Grouping, taus: Array, alpha: float) -> pd.DataFrame:
    strata = arms if trial.strata is None else Grouping.crossing([arms, trial.strata])
    weights = all_weights(trial.outcome, strata, trial.censoring)
    shares = np.eye(len(arms.levels))[arms.codes] * (1 if weights is None else weights[:, None])
    shares /= shares.sum(axis=0)
    frames = {}
    for cause in [*(trial.outcome.cause_labels or []), None]:
        outcome, parts = trial.outcome.for_cause(cause), {}
        for name, quantity in (("incidence", probability(cause)), ("time_lost", restricted_mean(cause))):
            sample = Sample(outcome, strata, weights, trial.censoring)
            values, _, cox_models = pseudo_values(sample, trial.regressors, quantity, taus)
            means = values[:, 0] @ shares
            influence = (values - means) * shares + (cox_terms(cox_models, shares[:, None]) if cox_models else 0)
            errors = np.linalg.norm(sum_by_unit(trial, with_entry_term(outcome, strata, influence)), axis=0)
            parts[name] = _with_limits(means, errors, quantity, alpha)
        frame = pd.concat(parts, axis=1).set_axis(pd.Index(arms.levels, name=arms.name))
        counts = np.bincount(arms.codes, outcome.counted & (outcome.time <= taus[0])).astype(int)
        frame.insert(0, ("", "events"), pd.array(counts if cause is not None else [None] * len(counts), "Int64"))
        frames[_EVENT_FREE if cause is None else cause] = frame
    return mark_percent(pd.concat(frames, names=["Cause"]), [("incidence", name) for name in _COLUMNS])


def _with_limits(means: Array, errors: Array, quantity: Quantity, alpha: float) -> pd.DataFrame:
    """A cause that an arm has not had gets no limits."""
    link = read_link("cloglog" if quantity.is_probability else "identity", quantity)
    varies = (errors > 1e-12 * np.abs(means)) & np.array([link.admits(mean) for mean in means])
    centre = link(means[varies])
    estimates = NormalEstimates(centre, np.diag(errors[varies] / link.slope(centre, means[varies])), link=link)
    limits = np.full((len(means), 2), np.nan)
    limits[varies] = estimates.limits(alpha)
    return pd.DataFrame(np.column_stack([means, errors, limits]), columns=_COLUMNS)


def stacks_by_arm(trial: Trial, arms: Grouping) -> list[Stack]:
    stacks, causes = [], trial.outcome.cause_labels or []
    for level, rows in zip(arms.levels, arms.members(), strict=True):
        tables = [LifeTable.of(trial.outcome.for_cause(cause).take(rows)) for cause in causes]
        incidences = {
            cause_words(cause): np.r_[0, table.incidence] for cause, table in zip(causes, tables, strict=True)
        }
        stacks.append(Stack(f"{arms.name}: {label_text(level)}", np.r_[0, tables[0].times], incidences))
    return stacks
