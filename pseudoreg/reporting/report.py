"""The whole analysis of a trial, as one file."""

import threading
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Unpack

import numpy as np

from pseudoreg.analysis.baseline import MOST_COUNTED_LEVELS
from pseudoreg.analysis.method_fits import MethodFits
from pseudoreg.analysis.prior_sensitivity import NamedPriors
from pseudoreg.data.arms import find_arms
from pseudoreg.data.outcome import read_taus
from pseudoreg.data.trial import Trial
from pseudoreg.effects.comparisons import Comparisons
from pseudoreg.exceptions import PseudoregWarning
from pseudoreg.frames.columns import encode_levels
from pseudoreg.frames.misread_text import is_temporal
from pseudoreg.models.keywords import AnalysisKeywords, spells_out
from pseudoreg.models.request import read_main_tau, read_specification
from pseudoreg.models.specification import OneTauModel
from pseudoreg.notes import collect_warnings, listing, once_each, warn, warn_of
from pseudoreg.reporting.document import Document
from pseudoreg.reporting.endpoint import Endpoint, Request
from pseudoreg.reporting.html_writer import as_page
from pseudoreg.reporting.labels import Labels, ReportLabels
from pseudoreg.reporting.outline import BAYESIAN, Sections, outline, read_sections
from pseudoreg.reporting.prose import versions
from pseudoreg.reporting.word_writer import as_word
from pseudoreg.reporting.words import Words
from pseudoreg.support.files import check_writable, write_atomically
from pseudoreg.support.limits import check_budget
from pseudoreg.support.options import check_number
from pseudoreg.support.types import Adjustment, Array, Column, Columns, Data, FilePath, Level, Pairs, Seed, Times

# matplotlib is not safe in threads, and it and pandas change the warning filters for moments at a time.
_ONE_AT_A_TIME = threading.RLock()
_MOST_LEVELS = 100


@spells_out(AnalysisKeywords)
def report(
    formula: str | OneTauModel,
    data: Data | None = None,
    *,
    tau: float | None = None,
    treatment: str | None = None,
    path: FilePath,
    seed: Seed = None,
    time_unit: str | None = None,
    thresholds: float | Sequence[float] = (0,),
    by: Columns | None = None,
    taus: Times | None = None,
    curve: bool = False,
    labels: ReportLabels = None,
    sections: Sections = None,
    reference: Level | None = None,
    pairs: Pairs = "reference",
    adjust: Adjustment | None = None,
    margin: float | None = None,
    subgroups: Columns | None = None,
    baseline: Columns | None = None,
    landmarks: Times | None = None,
    priors: NamedPriors | None = None,
    title: str | None = None,
    alpha: float = 0.05,
    **keywords: Unpack[AnalysisKeywords],
) -> Path:
    """Analyse a trial and write it up, as a Word file or as one self-contained HTML file.

    Parameters
    ----------
    formula, data, tau, treatment, seed, alpha, eval_env
        As for `compare_methods`, like the options that are not listed here: a model may stand for the first
        three. With more than two arms, only GEE and the Bayesian GMM are compared.
    path : path
        The file to write, ending in ``.docx`` or ``.html``. It is replaced only once the whole report is ready.
    time_unit : str, optional
        Such as ``"days"``, for the sentences and the axes.
    thresholds : sequence of float
        Differences whose posterior probability of being exceeded is reported; under `cause`, of not being reached.
        For a model of survival they are proportions.
    by : str, optional
        Add the main model's effect within each subgroup of this column. `subgroups` fits a model for each factor.
    taus : sequence of float, optional
        For the sensitivity analysis, in place of the paper's rules.
    curve : bool
        Add the effect over τ, from `rmst_curve` with its default grid and the default prior.
    labels : dict, optional
        The reader's words. A key is a column, a level, a cause, ``(column, level)`` or ``"endpoint"``. A column may
        instead map to a dict of its levels.
    sections : list of str or "frequentist", optional
        Any of ``"result"``, ``"patients"``, ``"baseline"``, ``"survival"``, ``"effects"``, ``"subgroups"``,
        ``"posterior"``, ``"priors"``, ``"comparison"``, ``"tau"``, ``"curve"``, ``"censoring"``, ``"diagnostics"``
        and ``"methods"``; by default all but the curve. Without the three that need one, no posterior is sampled or
        shown, and ``"frequentist"`` is short for that.
    reference, pairs, adjust, margin
        As for `treatment_effect`. The margin is a difference.
    subgroups : list of str, optional
        The factors for `subgroup_effects`.
    baseline : list of str, optional
        The columns for `baseline_table`. By default, the model's covariates and the subgroups.
    landmarks : sequence of float, optional
        The times at which to give each arm's survival or incidence. By default, τ.
    priors : dict, optional
        Named priors on the effect, for `prior_sensitivity` at the margin, or else at the first threshold.
    title : str, optional

    Returns
    -------
    Path
    """
    target, chosen = check_writable(path), read_sections(sections, curve)
    listed = thresholds if isinstance(thresholds, Iterable) else [thresholds]
    limits = [check_number("thresholds", threshold) for threshold in listed]
    with _ONE_AT_A_TIME, collect_warnings() as raised:
        specification = read_specification(formula, data, keywords)
        specification, main_tau = specification.against(treatment, reference), read_main_tau(formula, tau)
        trial, arms = specification.trial, find_arms(specification.trial, treatment)
        treatment = arms.name
        if specification.options.quantity.is_probability and any(abs(limit) >= 1 for limit in limits):
            raise ValueError(
                f"thresholds has {listing(limits)}, but a threshold is a proportion. For percentage points, pass "
                f"thresholds={[limit / 100 for limit in limits]}."
            )
        covariates = {name: (values, np.ones(len(trial), bool)) for name, values in trial.covariates.items()}
        factors, described = _read_columns(trial, subgroups), _read_columns(trial, baseline)
        used = _read_columns(trial, by) | described | factors | covariates
        if baseline is None:
            described = {name: column for name, column in (factors | covariates).items() if _can_describe(column[0])}
        request = Request(
            tau=main_tau,
            sections=chosen,
            thresholds=limits,
            unit=time_unit,
            by=by,
            taus=taus,
            comparisons=Comparisons(None, pairs, adjust, margin),
            subgroups=subgroups,
            baseline={name: column for name, column in described.items() if name != treatment},
            landmarks=np.unique(read_taus(main_tau if landmarks is None else landmarks, "landmarks")),
            priors=priors,
            is_bayesian=any(name in BAYESIAN for name in chosen),
        )
        check_budget("landmarks has {} times, too many", len(request.landmarks), len(trial), "Give a few.")
        shown = {name: _levels(values) for name, (values, _) in used.items()}
        names = Labels.read(labels, trial, treatment, shown)
        words = Words(names, trial.design, arms, shown)
        analysis = MethodFits(names.with_causes(specification), treatment, keywords, seed, alpha)
        material = Endpoint(analysis, request, words)
        written = outline(material)
        distinct = once_each(raised)
        # A model's own were raised when it was built.
        warnings = list(dict.fromkeys(map(words.text, once_each([*trial.cautions, *distinct]))))
        title = title or f"{analysis.quantity.family.capitalize()} by {words.arms.name}"
        write = as_word if target.suffix.lower() == ".docx" else as_page
        content = write(Document(title, written, warnings, versions(material.bayes)))
    write_atomically(target, content)
    if target.suffix.lower() not in (".docx", ".html", ".htm"):
        warn(PseudoregWarning, f"{target.name!r} was written as HTML. End the name in .html, or in .docx for Word.")
    warn_of(distinct)
    return target


def _read_columns(trial: Trial, columns: Columns | None) -> dict[str, tuple[Column, Array]]:
    found = map(trial.column_with_gaps, [] if columns is None else trial.listed(columns))
    return {name: (values, present) for name, values, present in found}


def _levels(values: Column) -> list[Level]:
    """A measurement has none."""
    _, levels = encode_levels(values)
    return levels if len(levels) <= _MOST_LEVELS else []


def _can_describe(values: Column) -> bool:
    """Dates, and factors with very many levels, are in the baseline table only if they are asked for."""
    return values.dtype.kind in "fiub" or (not is_temporal(values) and 0 < len(_levels(values)) <= MOST_COUNTED_LEVELS)
