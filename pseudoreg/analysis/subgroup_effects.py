"""The treatment effect within each level of several factors, each from a model of its own."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import astuple, dataclass, field
from statistics import fmean
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from pseudoreg.analysis.subgroup_factors import SubgroupFactor, TrialByArm
from pseudoreg.bayes.distributions import Distribution
from pseudoreg.bayes.hierarchy import BetweenSD, between_sd_note, read_between_sd, warn_of_per_cent
from pseudoreg.data.arms import find_arms, with_arms
from pseudoreg.data.interaction import with_interaction
from pseudoreg.effects.estimates import NormalEstimates, Region, joined
from pseudoreg.effects.shrinkage import SHRUNK, SHRUNK_HEADERS, shrunk_columns
from pseudoreg.effects.wald import johansen_pvalue, joint_test
from pseudoreg.exceptions import CensoringWarning
from pseudoreg.models.request import read_model
from pseudoreg.models.specification import AnalysedModel, Specification, fit_by
from pseudoreg.notes import (
    Caution,
    Levels,
    Names,
    Note,
    about_fit,
    by_fit,
    collect_warnings,
    keep_cautions,
    reason,
    warn_of,
)
from pseudoreg.output.cells import label_text, row_label
from pseudoreg.output.display import Display
from pseudoreg.output.estimand import with_estimand
from pseudoreg.output.row_draws import side_by_side
from pseudoreg.output.table import ResultTable, Table, draws_by_row, table_cautions, with_draws
from pseudoreg.regression.settings import BayesOptions, GEEOptions
from pseudoreg.results.details import AnyFit, details, effects_of
from pseudoreg.support.options import check_choice, resolve_seed, suggests_options
from pseudoreg.support.types import Array, Columns, CovType, Level, Scale, Seed, Weighting

OVERALL = "Overall"
_MANY_DF = 40
_Row: TypeAlias = dict[str, float]


@suggests_options
def subgroup_effects(
    model: AnalysedModel,
    treatment: str | None = None,
    *,
    by: Columns,
    method: Literal["gee", "gmm"] = "gee",
    scale: Literal["difference", "ratio"] = "difference",
    between_sd: BetweenSD | None = None,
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
    model : PseudoRMST, PseudoSurvival or PooledModel
    treatment : str, optional
        By default, the model's.
    by : str, Series or a list of them
        The factors, which need not be in the formula. Group a continuous one first, as by ``pd.cut``.
    method : {"gee", "gmm"}
        ``"gmm"`` gives posteriors under the default prior, with probabilities in place of p-values.
    between_sd : float or SciPy distribution, optional
        Add each level's effect shrunk towards the factor's mean, as ``shrunk``, ``shrunk_se``, ``shrunk_lower`` and
        ``shrunk_upper``. It is the SD of the true effects between levels, or of their logarithms for a ratio;
        or a prior for it.
    scale, reference, alpha, above, below
        As for `treatment_effect`. A posterior's default threshold is no effect.
    cov_type, use_t, weighting, draws, seed
        As for `fit` and `fit_bayes`.

    Returns
    -------
    Table
        Pass it to `plots.forest`. Its frame has each arm's events by τ and patients, the effect's columns, and
        ``p_interaction``; or ``prob`` and ``prob_interaction``, that the effect is larger than at the first level.

    Examples
    --------
    >>> import pseudoreg as pr
    >>> trial = pr.datasets.load_gbsg()
    >>> model = pr.rmst("Surv(rfstime, status) ~ hormon + meno", trial, tau=1825, treatment="hormon")
    >>> effects = pr.subgroup_effects(model, by=["meno", "grade"], cov_type="score")
    >>> figure = pr.plots.forest(effects)
    """
    is_bayesian = check_choice("method", method, ("gee", "gmm")) == "gmm"
    check_choice("scale", scale, ("difference", "ratio"))
    specification, tau = read_model(model, takes_pooled=True)
    if is_bayesian:
        above, below = astuple(Region.or_benefit(above, below, scale, specification.options.quantity.more_is_better))
    options = BayesOptions(weighting=weighting, draws=draws) if is_bayesian else GEEOptions(cov_type, use_t)
    treatment = find_arms(specification.trial, treatment).name
    specification = specification.against(treatment, reference)
    specification = specification.with_treatment(treatment) if weighting == "score" else specification
    spread = None if between_sd is None else read_between_sd(between_sd)
    return Subgroups(
        specification, tau, treatment, options, alpha, scale, above, below, resolve_seed(seed), spread
    ).table(by)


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
    between_sd: float | Distribution | None = None
    notes: list[str] = field(default_factory=list)
    cautions: dict[str, list[Caution]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.sets = [TrialByArm.of(trial, self.treatment, self.tau) for trial in self.specification.trials]
        self.arms = self.sets[0].arms
        self._draws: dict[tuple[str, Level], list[Array | None]] = {}  # by factor and level, for each comparison

    def table(self, by: Columns) -> Table:
        factors = self._read_factors(by)
        with keep_cautions():
            overall = self._effects(fit_by(self.specification.pooled_at(self.tau), self.options, self.seed), None)
            comparisons, everyone = overall.frame.index, [np.ones(len(one.trial), bool) for one in self.sets]
            parts: dict[tuple[str, Level], list[_Row]] = {
                (OVERALL, "All patients"): [row | self._counts(everyone) for row in _rows_of(overall)]
            }
            if self.between_sd is not None and "estimate" in Display(overall.frame).percent:
                warn_of_per_cent(self.between_sd)
            self._overall_notes, self._draws[OVERALL, "All patients"] = overall.notes, draws_by_row(overall)
            for factor in factors:
                parts |= self._rows(factor)
        columns = [*self._counts(everyone), *overall.frame.columns.drop(["mean", "mean_reference"])]
        is_gee = isinstance(self.options, GEEOptions)
        columns.append("p_interaction" if is_gee else "prob_interaction")
        columns += [] if self.between_sd is None else SHRUNK
        keys = [(*key, comparison) for key in parts for comparison in comparisons]
        frame = pd.DataFrame(
            {name: [row.get(name, np.nan) for part in parts.values() for row in part] for name in columns},
            pd.MultiIndex.from_tuples(keys, names=["factor", "level", self.treatment]),
        )
        arms = [label_text(level) for level in self.arms.levels]
        display, whole = Display(frame), Display(overall.frame)
        display.no_effect, display.in_time, display.axis = whole.no_effect, whole.in_time, overall.title
        display.percent = [*whole.percent, *(SHRUNK if "estimate" in whole.percent else [])]
        display.interval_heading = f"Estimate ({100 * (1 - self.alpha):g}% {'CI' if is_gee else 'CrI'})"
        display.prob_heading, display.dashed, display.once = overall.headers["prob"], ["estimate"], ["p_interaction"]
        display.subgroups = {"arms": arms, "more_is_better": self.specification.options.quantity.more_is_better}
        headers = (
            overall.headers
            | SHRUNK_HEADERS
            | {"factor": "", "level": "", "prob_interaction": "P(above the first level)"}
        )
        headers |= {f"{kind}_{arm}": f"{kind.capitalize()}, {arm}" for arm in arms for kind in ("events", "patients")}
        shared = table_cautions(overall)
        own = {name: [text for text in texts if text not in shared] for name, texts in self.cautions.items()}
        notes = [*self._method_notes(), *self.notes, *overall.notes, *by_fit(own | {OVERALL: []})]
        title = overall.title if len(comparisons) > 1 else with_arms(overall.title, self.arms)
        frame = frame if len(comparisons) > 1 else frame.droplevel(-1)
        table = ResultTable(with_estimand(frame, overall.estimand), title=title, notes=notes, headers=headers)
        draws = [own for key in parts for own in self._draws.get(key, [None] * len(comparisons))]
        return with_draws(table, side_by_side(draws, frame.index))

    def _read_factors(self, by: Columns) -> list[SubgroupFactor]:
        factors: list[SubgroupFactor] = []
        for item in self.sets[0].trial.listed(by):
            factor = SubgroupFactor.read([one.trial for one in self.sets], item)
            if factor.name in (*(other.name for other in factors), self.treatment, OVERALL):
                raise ValueError(
                    f"by has {factor.name!r}, which names the treatment or another row of the table. Leave it out, or "
                    "give the Series another name with .rename()."
                )
            factors.append(factor)
        return factors

    def _rows(self, factor: SubgroupFactor) -> dict[tuple[str, Level], list[_Row]]:
        name = Names(factor.name)
        if lacking := np.count_nonzero(factor.codes[0] < 0):
            finding = "{name} is missing for {count:,} of the patients, who are left out of its rows."
            self.notes.append(Note(finding, name=name, count=lacking))
        usable = []
        for code, level in enumerate(factor.levels):
            problems = map(TrialByArm.why_too_few, self.sets, factor.masks([code]))
            if problem := next(filter(None, problems), None):
                self.notes.append(
                    Note("No estimate for {level}: {why}.", level=Levels([factor.name], [[level]]), why=problem)
                )
            else:
                usable.append(code)
        fitted: dict[int, list[_Row]] = {}
        if usable:
            try:
                fitted = self._fit_factor(factor, usable)
            except ValueError as error:
                self.notes.append(Note("No estimate for {name}. {why}", name=name, why=reason(error)))
        p_interaction = fitted[usable[0]][0].get("p_interaction", np.nan) if fitted else np.nan
        blank = [{"p_interaction": p_interaction}] * (len(self.arms.levels) - 1)
        parts = {}
        for code, level in enumerate(factor.levels):
            counts = self._counts(factor.masks([code]))
            parts[factor.name, row_label(level)] = [row | counts for row in fitted.get(code, blank)]
        return parts

    def _fit_factor(self, factor: SubgroupFactor, usable: list[int]) -> dict[int, list[_Row]]:
        label, column = Note("subgroups of {name}", name=Names(factor.name)), factor.column
        with (
            about_fit(label),
            keep_cautions() as cautions,
            nullcontext() if factor.is_in_data else _advising_to_add(column),
        ):
            trials = [
                with_interaction(one.trial, one.arms, column, factor.examples[codes[mask]], np.flatnonzero(mask))
                for one, codes, mask in zip(self.sets, factor.codes, factor.masks(usable), strict=True)
            ]
            model = self.specification.on(*trials).pooled_at(self.tau)
            fit = fit_by(model, self.options, self.seed)
            table, added = self._effects(fit, column), {}
            if self.between_sd is not None and len(usable) > 1:
                effects = joined([effect.estimates for effect in effects_of(fit, self.treatment, column, self.scale)])
                compared, is_ratio = len(self.arms.levels) - 1, self.scale == "ratio"
                added = shrunk_columns(effects, compared, is_ratio, self.between_sd, self.alpha)
        self.cautions[label] = cautions
        dfs = np.array([self.sets[0].degrees_of_freedom(factor.masks([code])[0]) for code in usable])
        of_method = [note for note in details(fit).method_notes if note not in self._overall_notes]
        self.notes += [Note("In the {fit}: {note}", fit=label, note=note) for note in of_method]
        rows, size = _rows_of(table, **added, **self._interaction(model, fit, column, dfs)), len(self.arms.levels) - 1
        for k, code in enumerate(usable):
            self._draws[factor.name, row_label(factor.levels[code])] = draws_by_row(table)[k * size : (k + 1) * size]
        return {code: rows[k * size : (k + 1) * size] for k, code in enumerate(usable)}

    def _effects(self, fit: AnyFit, by: str | None) -> Table:
        return fit.treatment_effect(
            self.treatment, by=by, scale=self.scale, above=self.above, below=self.below, alpha=self.alpha
        )

    def _interaction(self, model: AnalysedModel, fit: AnyFit, column: str, dfs: Array) -> dict[str, float | Array]:
        """From each level's effects less the first level's; for ratios, from their logarithms."""
        with collect_warnings():  # the table's own fit has raised them
            # The plain sandwich rejects up to three times too often in small subgroups.
            if isinstance(self.options, GEEOptions) and self.options.cov_type != "satterthwaite":
                fit = model.fit("HC3", use_t=True)
            estimates = joined([effect.estimates for effect in effects_of(fit, self.treatment, column, self.scale)])
        compared = len(self.arms.levels) - 1
        levels = len(estimates.value) // compared
        if levels == 1:
            return {}
        changes = np.kron(np.eye(levels)[1:] - np.eye(levels)[0], np.eye(compared))
        if isinstance(estimates, NormalEstimates):
            test = joint_test(estimates.combine(changes))
            if test.df > 1 and dfs.min() < _MANY_DF and isinstance(estimates.freedom, int | float):
                # Each small level's variance is itself uncertain, which an F test on the residual df overlooks.
                return {"p_interaction": max(test.pvalue, johansen_pvalue(estimates, changes, dfs))}
            return {"p_interaction": test.pvalue}
        is_larger = estimates.combine(changes).draws > 0
        return {"prob_interaction": np.r_[np.full(compared, np.nan), is_larger.mean(axis=0)]}

    def _counts(self, masks: Sequence[Array]) -> dict[str, int]:
        by_set = list(map(TrialByArm.counts, self.sets, masks))
        return {name: round(fmean(counts[name] for counts in by_set)) for name in by_set[0]}

    def _method_notes(self) -> list[str]:
        notes = ["Each factor in turn is added to the model with its interaction. Events are those by τ."]
        if self.between_sd is not None:
            notes.append("A shrunken estimate draws on its factor's other levels, and has credible limits.")
            notes.append(between_sd_note(self.between_sd, "a factor's levels", self.scale == "ratio"))
        if len(self.sets) > 1:
            notes.append("The counts are means over the imputed data sets.")
        if len(self.arms.levels) > 2 and isinstance(self.options, GEEOptions):
            notes.append(f"Each test of interaction is over all {len(self.arms.levels)} arms.")
        if isinstance(self.options, GEEOptions):
            notes.append("No interval or p-value is adjusted for the number of subgroups.")
        how = "" if isinstance(self.options, BayesOptions) else ", by F tests with a small-sample variance"
        return [*notes, f"Interactions are judged on the scale shown, that of the {self.scale}s{how}."]


def _rows_of(table: Table, **added: float | Array) -> list[_Row]:
    """With some more columns, each of a value for every row or of one for all."""
    frame = table.frame
    values = np.broadcast_arrays(*frame.to_numpy(float).T, *added.values())
    return [dict(zip([*frame.columns, *added], row, strict=True)) for row in zip(*values, strict=True)]


@contextmanager
def _advising_to_add(column: str) -> Iterator[None]:
    """The remedy for dependent censoring names the factor, so it needs the factor in the data."""
    with collect_warnings() as raised:
        yield
    remedy = "First add the subgroups to the data, as the column {column}."
    warn_of(Caution(c.kind, c.note, remedy, column=repr(column)) if c.kind is CensoringWarning else c for c in raised)
