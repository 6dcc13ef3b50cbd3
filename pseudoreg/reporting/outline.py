"""What the report holds, section by section."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pseudoreg.analysis import figures, posterior_figures
from pseudoreg.analysis.analysis import Analysis
from pseudoreg.analysis.comparison import methods_table
from pseudoreg.analysis.methods import FITS, METHODS
from pseudoreg.analysis.side_by_side import compare
from pseudoreg.analysis.tau import given_taus, rule_taus, sensitivity_table
from pseudoreg.exceptions import UndefinedFitError, prefix_warnings
from pseudoreg.models.bayes_results import BayesGMMResults
from pseudoreg.models.curve import CurveBayesResults, CurveGEEResults
from pseudoreg.models.gee_results import PseudoGEEResults
from pseudoreg.models.interface import details, posterior_details
from pseudoreg.models.pseudo_regression import PseudoRegression
from pseudoreg.models.results import AnyResults
from pseudoreg.output.canvas import add_caption
from pseudoreg.output.cautions import Caution, as_notes, by_fit, without_cautions
from pseudoreg.output.cells import label_text
from pseudoreg.output.table import Table, limit_headers, table_cautions
from pseudoreg.reporting import prose
from pseudoreg.reporting.document import Block, Picture
from pseudoreg.support.types import Columns, Scale, Times

_MOST_TRACES = 8


@dataclass(frozen=True)
class Request:
    """The options of `report` that are its own."""

    tau: float
    thresholds: Sequence[float]
    unit: str | None
    by: Columns | None
    taus: Times | None
    curve: bool

    @property
    def unit_words(self) -> str:
        return self.unit or "time units"


def outline(analysis: Analysis, request: Request) -> Iterator[tuple[str, list[Block]]]:
    gee, bayes, absence = analysis.gee(request.tau), None, []
    try:
        bayes = analysis.bayes(request.tau)
    except UndefinedFitError as error:
        absence = [f"There is no Bayesian fit. {error}"]
    fits: list[AnyResults] = [gee] if bayes is None else [gee, bayes]

    yield "Result", [*prose.effect_sentences(analysis, fits, request.unit_words), *absence]
    yield "Patients", _patients(analysis, details(gee).regression, request)
    yield "Censoring", [gee.model.check_censoring()]
    yield "Treatment effect", _effects(analysis, fits, request)
    if bayes is not None:
        yield "Posterior probabilities", _probabilities(analysis, bayes, request)
    yield "Comparison of methods", _methods(analysis, request)
    yield "Sensitivity to τ", _sensitivity(analysis, request)
    if request.curve:
        yield "Effect over τ", _curves(analysis, request)
    if bayes is not None:
        yield "Diagnostics", _diagnostics(bayes)
    yield "Methods", [prose.methods_paragraph(analysis, gee, bayes, request.unit_words)]


def _patients(analysis: Analysis, regression: PseudoRegression, request: Request) -> list[Block]:
    trial, arms, tau = regression.trial, analysis.arms, request.tau
    outcome, by_tau = trial.outcome, trial.outcome.time <= tau
    flags = {"Patients": np.ones(len(trial), bool), "Events": outcome.counted, "Events by τ": outcome.counted & by_tau}
    if outcome.cause is not None:
        flags["Competing events by τ"] = outcome.ended & ~outcome.counted & by_tau
    flags |= {"Censored before τ": ~outcome.ended & (outcome.time < tau), "At risk at τ": outcome.time >= tau}
    if outcome.entry is not None:
        flags["At risk at τ"] &= outcome.entry < tau
        flags["Entered late"] = outcome.entry > 0
    counts = pd.DataFrame(flags).groupby(arms.codes).sum()
    frame = pd.concat([counts, counts.sum().to_frame().T])
    frame.index = pd.Index([*map(label_text, arms.levels), "All"], name=arms.name)
    notes = [f"Incomplete rows dropped: {trial.dropped}.", *as_notes(trial.cautions)]
    curves = figures.survival_figure(trial, analysis.quantity, arms, tau, request.unit)
    return [
        Table(frame, title="Patients and events by arm", notes=notes),
        Picture.of(
            add_caption(curves, None, as_notes(regression.overview.cautions)), analysis.quantity.curve_caption()
        ),
    ]


def _effects(analysis: Analysis, fits: Sequence[AnyResults], request: Request) -> list[Block]:
    blocks: list[Block] = [_side_by_side(analysis, fits, "difference"), _side_by_side(analysis, fits, "mean")]
    if request.by is not None:
        blocks.append(_side_by_side(analysis, fits, "difference", request.by))
    return [*blocks, compare(*fits, alpha=analysis.alpha)]


def _side_by_side(analysis: Analysis, fits: Sequence[AnyResults], scale: Scale, by: Columns | None = None) -> Table:
    treatment, alpha = analysis.arms.name, analysis.alpha
    tables = {details(fit).method: fit.treatment_effect(treatment, by=by, scale=scale, alpha=alpha) for fit in fits}
    frames = {name: t.frame.drop(columns=["mean", "mean_reference"], errors="ignore") for name, t in tables.items()}
    frame, first = pd.concat(frames, axis=1), tables["GEE"]
    frame.attrs = without_cautions(first.frame).attrs
    notes = _plain_notes(first) + by_fit({name: table_cautions(table) for name, table in tables.items()})
    return Table(frame, title=first.title, notes=notes, headers=limit_headers(alpha))


def _probabilities(analysis: Analysis, bayes: BayesGMMResults, request: Request) -> list[Block]:
    treatment, better, unit = analysis.arms.name, analysis.quantity.more_is_better, request.unit
    blocks: list[Block] = [posterior_details(bayes).prior_table()]
    frames = {}
    for threshold in request.thresholds:
        above, below = _benefit(better, threshold)
        shown = 100 * threshold if analysis.quantity.is_probability else threshold
        label = f"{'above' if better else 'below'} {shown:g} {analysis.quantity.unit('difference', request.unit_words)}"
        frames[label] = bayes.treatment_effect(treatment, above=above, below=below).frame[["prob", "prob_mcse"]]
    if frames:
        title = f"Posterior probability for the difference in {analysis.quantity.name}"
        blocks.append(Table(pd.concat(frames, names=["Difference"]), title=title, headers={"prob": "Probability"}))
    above, below = _benefit(better, next(iter(request.thresholds), None))
    density = posterior_figures.posterior(bayes, treatment=treatment, above=above, below=below, time_unit=unit)
    exceedance = posterior_figures.exceedance(bayes, treatment=treatment, below=not better, time_unit=unit)
    blocks.append(Picture.of(density, "The posterior of the treatment effect."))
    blocks.append(Picture.of(exceedance, "The probability at every threshold."))
    return blocks


def _benefit(more_is_better: bool, threshold: float | None) -> tuple[float | None, float | None]:
    """`above` and `below`, for an effect that is better than the threshold."""
    return (threshold, None) if more_is_better else (None, threshold)


def _methods(analysis: Analysis, request: Request) -> list[Block]:
    two_arms = len(analysis.arms.levels) == 2
    if not two_arms:
        *others, last = [method.name for method in METHODS.values() if method.comparator]
        analysis.notes.append(f"{', '.join(others)} and {last} are left out: they compare two arms only.")
    table = methods_table(analysis, request.tau, METHODS if two_arms else FITS)
    return [table, Picture.of(figures.forest(table, time_unit=request.unit), "The same estimates and intervals.")]


def _sensitivity(analysis: Analysis, request: Request) -> list[Block]:
    choices = rule_taus(analysis) if request.taus is None else given_taus(request.taus)
    table = sensitivity_table(analysis, {"Main analysis": request.tau} | choices, FITS)
    figure = figures.tau_sensitivity(table, time_unit=request.unit)
    return [table, Picture.of(figure, "The effect at each choice of τ.")]


def _curves(analysis: Analysis, request: Request) -> list[Block]:
    blocks: list[Block] = []
    default_prior = replace(analysis.bayes_options, prior=None, effect_prior=None)
    with prefix_warnings("Curve"):
        model = analysis.recipe.curve()
        for method in (METHODS[key] for key in FITS):
            fit: PseudoGEEResults | BayesGMMResults
            try:
                if method.is_bayesian:
                    fit = model.fit_bayes(**vars(default_prior), seed=analysis.seed)
                else:
                    fit = model.fit(**vars(analysis.gee_options))
            except UndefinedFitError as error:
                blocks.append(f"There is no curve by {method.name}. {error}")
                continue
            assert isinstance(fit, CurveGEEResults | CurveBayesResults)
            table = fit.effect_curve(analysis.arms.name, by=request.by, alpha=analysis.alpha)
            name = f"{method.name}, with the default prior" if method.is_bayesian else method.name
            figure = figures.effect_curve(table, time_unit=request.unit)
            blocks.append(Picture.of(figure, f"{name}. {' '.join(_plain_notes(table))}"))
    return blocks


def _diagnostics(bayes: BayesGMMResults) -> list[Block]:
    worst = bayes.diagnostics["ess_bulk"].nsmallest(_MOST_TRACES).index
    traces = posterior_figures.trace(bayes, [name for name in bayes.params.index if name in worst])
    caption = "Traces of the coefficients with the lowest ESS." if len(worst) < len(bayes.params) else "Traces."
    return [Table(bayes.diagnostics, title="Sampler diagnostics"), Picture.of(traces, caption)]


def _plain_notes(table: Table) -> list[str]:
    return [note for note in table.notes if not isinstance(note, Caution)]
