"""The treatment effect within each level of several factors, each from a model of its own."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import astuple, dataclass, field
from typing import Literal, cast

import numpy as np
import pandas as pd

from pseudoreg.data.arms import find_arms
from pseudoreg.data.interaction import with_interaction
from pseudoreg.data.outcome import Grouping
from pseudoreg.effects.by_levels import refuse_many_levels
from pseudoreg.effects.estimates import NormalEstimates, Region, joined
from pseudoreg.effects.wald import joint_test
from pseudoreg.exceptions import CensoringWarning
from pseudoreg.frames.columns import encode_levels
from pseudoreg.models.request import read_model
from pseudoreg.models.specification import OneTauModel, Specification
from pseudoreg.notes import Caution, Names, Note, about_fit, by_fit, collect_warnings, keep_cautions, reason, warn_of
from pseudoreg.output.cells import label_text, row_label
from pseudoreg.output.table import Table, table_cautions
from pseudoreg.regression.settings import BayesOptions, GEEOptions
from pseudoreg.results.details import details, effects_of
from pseudoreg.results.pseudo_results import AnyResults
from pseudoreg.support.limits import MOST_SUBGROUP_LEVELS
from pseudoreg.support.options import check_choice, resolve_seed, suggests_options
from pseudoreg.support.types import Array, Column, Columns, CovType, Level, Scale, Seed, Values, Weighting

OVERALL = "Overall"
_FEWEST_PATIENTS = 5  # in an arm; with fewer, a sandwich's interval is far too narrow


@suggests_options
def subgroup_effects(
    model: OneTauModel,
    treatment: str | None = None,
    *,
    by: Columns,
    method: Literal["gee", "gmm"] = "gee",
    scale: Literal["difference", "ratio"] = "difference",
    reference: Level | None = None,
    alpha: float = 0.05,
    cov_type: CovType = "robust",
    use_t: bool | None = None,
    above: float | None = None,
    below: float | None = None,
    weighting: Weighting | None = None,
    draws: int | None = None,
    seed: Seed = None,
) -> Table:
    """The effect overall, and then within each level of each factor.

    Each factor in turn is added to the model with its interaction with the treatment. A patient who lacks a factor
    is left out of that factor's rows only. So is a level in which an arm has fewer than five patients, or no event
    by τ: it gets a dash and a note.

    Parameters
    ----------
    model : PseudoRMST or PseudoSurvival
    treatment : str, optional
        By default, the model's.
    by : str, Series or a list of them
        The factors, which need not be in the formula. Group a continuous one first, as by ``pd.cut``.
    method : {"gee", "gmm"}
        ``"gmm"`` gives posteriors under the default prior, with probabilities in place of p-values.
    scale, reference, alpha, above, below
        As for `treatment_effect`. A posterior's default threshold is no effect.
    cov_type, use_t, weighting, draws, seed
        As for `fit` and `fit_bayes`.

    Returns
    -------
    Table
        Pass it to `plots.forest`. Its frame has each arm's events by τ and patients, the effect's columns, and
        ``p_interaction``; or ``prob`` and ``prob_interaction``, that the effect is larger than at the first level.
    """
    is_bayesian = check_choice("method", method, ("gee", "gmm")) == "gmm"
    check_choice("scale", scale, ("difference", "ratio"))
    specification, tau = read_model(model)
    if is_bayesian:
        above, below = astuple(Region.or_benefit(above, below, scale, specification.options.quantity.more_is_better))
    options = BayesOptions(weighting=weighting, draws=draws) if is_bayesian else GEEOptions(cov_type, use_t)
    specification, treatment = (
        specification.against(treatment, reference),
        find_arms(specification.trial, treatment).name,
    )
    return Subgroups(specification, tau, treatment, options, alpha, scale, above, below, resolve_seed(seed)).table(by)


@dataclass
class Subgroups:
    """Notes and cautions gather here as each factor is fitted."""

    specification: Specification
    tau: float
    treatment: str
    options: GEEOptions | BayesOptions
    alpha: float
    scale: Scale = "difference"
    above: float | None = None
    below: float | None = None
    seed: int = 0
    notes: list[str] = field(default_factory=list)
    cautions: dict[str, list[Caution]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.trial = self.specification.trial.at(np.array([self.tau]), including_tau=True)
        self.arms = find_arms(self.trial, self.treatment)

    def table(self, by: Columns) -> Table:
        factors = self._read_factors(by)
        with keep_cautions():
            overall = self._effects(self._fit(self.specification), None)
            comparisons, everyone = overall.frame.index, np.ones(len(self.trial), bool)
            parts: dict[tuple[str, Level], pd.DataFrame] = {
                (OVERALL, "All patients"): overall.frame.assign(**self._counts(everyone))
            }
            for name, (values, present) in factors.items():
                parts |= self._levels(name, values, present, comparisons)
        columns = [*self._counts(everyone), *overall.frame.columns.drop(["mean", "mean_reference"])]
        is_gee = isinstance(self.options, GEEOptions)
        columns.append("p_interaction" if is_gee else "prob_interaction")
        frame = pd.concat([part.reindex(columns=columns) for part in parts.values()], ignore_index=True)
        keys = [(*key, comparison) for key in parts for comparison in comparisons]
        frame.index = pd.MultiIndex.from_tuples(keys, names=["factor", "level", self.treatment])
        arms = [label_text(level) for level in self.arms.levels]
        overall.frame.attrs["axis"] = overall.title
        frame.attrs = {key: overall.frame.attrs.get(key) for key in ("no_effect", "in_time", "axis")} | {
            "percent": overall.frame.attrs.get("percent", []),
            "interval_heading": f"Estimate ({100 * (1 - self.alpha):g}% {'CI' if is_gee else 'CrI'})",
            "prob_heading": overall.headers["prob"],
            "dashed": ["estimate"],
            "once": ["p_interaction"],
            "subgroups": {"arms": arms, "more_is_better": self.specification.options.quantity.more_is_better},
        }
        headers = overall.headers | {"factor": "", "level": "", "prob_interaction": "P(above the first level)"}
        headers |= {f"{kind}_{arm}": f"{kind.capitalize()}, {arm}" for arm in arms for kind in ("events", "patients")}
        shared = table_cautions(overall)
        own = {name: [text for text in texts if text not in shared] for name, texts in self.cautions.items()}
        notes = [*self._method_notes(), *self.notes, *overall.notes, *by_fit(own | {OVERALL: []})]
        title = overall.title + ("" if len(comparisons) > 1 else f" ({self.treatment}: {comparisons[0]})")
        frame = frame if len(comparisons) > 1 else frame.droplevel(-1)
        return Table(frame, title=title, notes=notes, headers=headers)

    def _read_factors(self, by: Columns) -> dict[str, tuple[Column, Array]]:
        factors: dict[str, tuple[Column, Array]] = {}
        item: str | Values
        for item in self.trial.listed(by):
            name, values, present = self.trial.column_with_gaps(item)
            if name in (*factors, self.treatment, OVERALL):
                raise ValueError(
                    f"by has {name!r}, which names the treatment or another row of the table. Leave it out, or give "
                    "the Series another name with .rename()."
                )
            if not present.any():
                raise ValueError(f"{name!r} is missing for every patient in the fit. Leave it out of by.")
            is_number = values.dtype.kind in "fiu"
            refuse_many_levels(
                name, name, len(encode_levels(values)[1]), 0 if is_number else len(self.trial), MOST_SUBGROUP_LEVELS
            )
            factors[name] = values, present
        return factors

    def _levels(
        self, name: str, values: Column, present: Array, comparisons: pd.Index
    ) -> dict[tuple[str, Level], pd.DataFrame]:
        factor = Grouping(name, *encode_levels(values))
        codes = np.full(len(present), -1)
        codes[present] = factor.codes
        if lacking := np.count_nonzero(~present):
            finding = "{name} is missing for {count:,} of the patients, who are left out of its rows."
            self.notes.append(Note(finding, name=Names(name), count=lacking))
        usable = []
        for code in range(len(factor.levels)):
            if problem := self._why_too_small(codes == code):
                self.notes.append(
                    Note("No estimate for {level}: {why}.", level=factor.describe(np.array([code])), why=problem)
                )
            else:
                usable.append(code)
        frames: Mapping[Level, pd.DataFrame] = {}
        if usable:
            rows = np.flatnonzero(np.isin(codes, usable))
            try:
                frames = self._fit_factor(name, values[np.isin(factor.codes, usable)], rows)
            except ValueError as error:
                self.notes.append(Note("No estimate for {name}. {why}", name=Names(name), why=reason(error)))
        blank = next(iter(frames.values()), pd.DataFrame(index=comparisons)).filter(["p_interaction"])
        return {
            (name, row_label(level)): frames.get(level, blank).assign(**self._counts(codes == code))
            for code, level in enumerate(factor.levels)
        }

    def _fit_factor(self, name: str, values: Column, rows: Array) -> dict[Level, pd.DataFrame]:
        column, is_in_data = self._column_for(name, values, rows)
        label = Note("subgroups of {name}", name=Names(name))
        with about_fit(label), keep_cautions() as cautions, nullcontext() if is_in_data else _advising_to_add(column):
            fit = self._fit(self.specification.on(with_interaction(self.trial, self.arms, column, values, rows)))
            frame = self._effects(fit, column).frame
        self.cautions[label] = cautions
        self.notes += [Note("In the {fit}: {note}", fit=label, note=note) for note in details(fit).method_notes]
        frame = frame.assign(**self._interaction(fit, column))
        size, levels = len(self.arms.levels) - 1, encode_levels(values)[1]
        return {level: frame.iloc[k * size : (k + 1) * size].droplevel(0) for k, level in enumerate(levels)}

    def _column_for(self, name: str, values: Column, rows: Array) -> tuple[str, bool]:
        """The factor's name in the model, and whether the user's data have it under that name."""
        source = self.trial.source
        if name not in self.trial.columns and (source is None or name not in source.frame.columns):
            return name, False
        with collect_warnings():
            _, own, present = self.trial.column_with_gaps(name)
        if present[rows].all() and np.array_equal(own[np.cumsum(present)[rows] - 1], values):
            return name, True
        return f"{name} group", False  # a grouped Series keeps the name of the column that it was made from

    def _fit(self, specification: Specification) -> AnyResults:
        model = specification.at(self.tau)
        if isinstance(self.options, GEEOptions):
            return model.fit(**vars(self.options))
        return model.fit_bayes(**vars(self.options), seed=self.seed)

    def _effects(self, fit: AnyResults, by: str | None) -> Table:
        return fit.treatment_effect(
            self.treatment, by=by, scale=self.scale, above=self.above, below=self.below, alpha=self.alpha
        )

    def _interaction(self, fit: AnyResults, column: str) -> dict[str, float | Array]:
        """From each level's effects less the first level's; for ratios, from their logarithms."""
        with collect_warnings():  # the table's own fit has raised them
            # The plain sandwich rejects up to three times too often in small subgroups.
            if isinstance(self.options, GEEOptions) and self.options.cov_type != "satterthwaite":
                fit = cast(OneTauModel, fit.model).fit("HC3", use_t=True)
            estimates = joined([effect.estimates for effect in effects_of(fit, self.treatment, column, self.scale)])
        compared = len(self.arms.levels) - 1
        levels = len(estimates.value) // compared
        if levels == 1:
            return {}
        changes = np.kron(np.eye(levels)[1:] - np.eye(levels)[0], np.eye(compared))
        if isinstance(estimates, NormalEstimates):
            return {"p_interaction": joint_test(estimates.combine(changes)).pvalue}
        is_larger = estimates.combine(changes).draws > 0
        return {"prob_interaction": np.r_[np.full(compared, np.nan), is_larger.mean(axis=0)]}

    def _counts(self, chosen: Array) -> dict[str, int]:
        counts = {}
        for arm, level in enumerate(self.arms.levels):
            outcome = self.trial.outcome.take(chosen & (self.arms.codes == arm))
            counts[f"events_{label_text(level)}"] = outcome.events_by(self.tau)
            counts[f"patients_{label_text(level)}"] = len(outcome.time)
        return counts

    def _why_too_small(self, chosen: Array) -> str | None:
        for arm in range(len(self.arms.levels)):
            rows, where = chosen & (self.arms.codes == arm), self.arms.describe(np.array([arm]))
            if rows.sum() < _FEWEST_PATIENTS:
                return Note("fewer than {count} of its patients have {arm}", count=_FEWEST_PATIENTS, arm=where)
            if not self.trial.outcome.take(rows).events_by(self.tau):
                return Note("it has no event by τ for {arm}", arm=where)
            if self.trial.groups and np.ptp(self.trial.groups.codes[rows]) == 0:
                return Note("it has only one cluster with {arm}", arm=where)
        return None

    def _method_notes(self) -> list[str]:
        notes = ["Each factor in turn is added to the model with its interaction. Events are those by τ."]
        if isinstance(self.options, GEEOptions):
            notes.append("No interval or p-value is adjusted for the number of subgroups.")
        how = "" if isinstance(self.options, BayesOptions) else ", by F tests with a small-sample variance"
        return [*notes, f"Interactions are judged on the scale shown, that of the {self.scale}s{how}."]


@contextmanager
def _advising_to_add(column: str) -> Iterator[None]:
    """The remedy for dependent censoring names the factor, so it needs the factor in the data."""
    with collect_warnings() as raised:
        yield
    remedy = "First add the subgroups to the data, as the column {column}."
    warn_of(Caution(c.kind, c.note, remedy, column=repr(column)) if c.kind is CensoringWarning else c for c in raised)
