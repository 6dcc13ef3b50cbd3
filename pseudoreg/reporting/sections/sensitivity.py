"""How the answer depends on the method and on τ."""

from collections.abc import Sequence

import pandas as pd

from pseudoreg.analysis.compare_methods import methods_table
from pseudoreg.analysis.methods import FITS, METHODS, MethodName
from pseudoreg.analysis.tau import given_taus, informative_taus, rule_taus, sensitivity_table
from pseudoreg.data.arms import comparison_label
from pseudoreg.exceptions import UndefinedFitError
from pseudoreg.models.specification import fit_by
from pseudoreg.notes import about_fit, for_reader, reason
from pseudoreg.output import line_plots
from pseudoreg.output.percent import as_shown, with_unit
from pseudoreg.output.publication import ABBREVIATIONS
from pseudoreg.output.table import Table
from pseudoreg.reporting.document import Block, Exhibit, Mention, Paragraph
from pseudoreg.reporting.endpoint import Endpoint
from pseudoreg.reporting.sections.main_result import basis, multiplicity_notes
from pseudoreg.results.curve_results import CurveBayesResults, CurveGEEResults

_SOURCES = {
    "zucker": "a Cox model stratified by arm (Zucker, 1998)",
    "tian": "inverse-probability-weighted regression (Tian, Zhao and Wei, 2014)",
    "zhang_yin": "the posterior under a Dirichlet-process prior (Zhang and Yin, 2023)",
}


def comparison(endpoint: Endpoint) -> list[Block]:
    analysis, is_pair = endpoint.analysis, len(endpoint.words.arms.levels) == 2
    methods = [m for m in _allowed(endpoint, list(METHODS if is_pair else FITS)) if not analysis.why_not(m)]
    if set(methods) <= set(FITS) and not analysis.is_adjusted:  # it would repeat the main table
        return []
    table = methods_table(analysis, endpoint.request.tau, methods)
    frame = endpoint.relabelled(table.frame)
    if endpoint.trial.outcome.weights is not None:
        frame = frame.rename({"Unadjusted": "Weighted", "Adjusted": "Weighted and adjusted"}, level=0)
    shown = pd.DataFrame({_heading(endpoint): endpoint.intervals(frame)}, frame.index)
    caption = endpoint.caption(f"Difference in {endpoint.subject} by each method{_versus(endpoint)}")
    sources = [f"{METHODS[method].name}: {_SOURCES[method]}." for method in methods if method in _SOURCES]
    return [Exhibit.of(shown, caption, [*sources, *_notes(endpoint, table)], table.headers)]


def tau(endpoint: Endpoint) -> list[Block]:
    analysis, request = endpoint.analysis.with_default_priors(), endpoint.request
    choices = rule_taus(analysis, beside=request.tau) if request.taus is None else given_taus(request.taus)
    choices = informative_taus(analysis, request.tau, choices)
    if len(choices) == 1:
        return []
    table = sensitivity_table(analysis, choices, _allowed(endpoint, FITS))
    frame = endpoint.relabelled(table.frame)
    if _default_prior(endpoint):  # or the row at the main τ would seem to contradict the main table
        frame = frame.rename({METHODS["gmm"].name: f"{METHODS['gmm'].name}, default prior"}, level=1)
    names = {} if request.taus is None else dict.fromkeys(given_taus(request.taus), "")
    rules = [names.get(rule, f" ({rule})") for rule in frame.index.get_level_values(0)]
    headings = [
        f"τ = {endpoint.time(t)}{rule}, {n:,} at risk"
        for t, rule, n in zip(frame["tau"], rules, frame["at_risk"], strict=True)
    ]
    index = pd.MultiIndex.from_tuples([(heading, *key[1:]) for heading, key in zip(headings, frame.index, strict=True)])
    shown = pd.DataFrame({_heading(endpoint): endpoint.intervals(frame)}, index)
    what = f"Difference in {endpoint.quantity.name}" if endpoint.has_arms else endpoint.quantity.heading
    # The basis names the weights, so the table's own note on them is not needed.
    notes = [one for one in _notes(endpoint, table) if "weights" not in getattr(one.note, "facts", {})]
    notes += endpoint.notes([basis(endpoint)], _default_prior(endpoint))
    caption = endpoint.caption(f"{what} at each choice of τ{_versus(endpoint)}")
    return [Exhibit.of(shown, caption, notes)]


def curve(endpoint: Endpoint) -> list[Block]:
    analysis, request, blocks = endpoint.analysis.with_default_priors(), endpoint.request, list[Block]()
    if len(endpoint.trials) > 1:
        raise ValueError("The effect over τ is not pooled over imputed data sets. Leave out curve=True.")
    with about_fit("the effect over τ"):
        model = analysis.specification.curve()
        for method in (METHODS[key] for key in _allowed(endpoint, FITS)):
            options = analysis.bayes_options if method.is_bayesian else analysis.gee_options
            try:
                fit = fit_by(model, options, analysis.seed)
            except UndefinedFitError as error:
                blocks.append(
                    Paragraph(f"There is no curve by {method.name}. {for_reader(reason(error), endpoint.words)}")
                )
                continue
            assert isinstance(fit, CurveGEEResults | CurveBayesResults)
            table = fit.effect_curve(endpoint.treatment, by=request.by, alpha=analysis.alpha)
            frame = as_shown(endpoint.relabelled(table.frame))
            figure = line_plots.draw_effect_curve(frame, with_unit("τ", request.unit), endpoint.axis, None)
            caption = f"Difference in {endpoint.quantity.name} over τ, by {method.name}"
            blocks.append(
                endpoint.picture(figure, caption, table.notes, _default_prior(endpoint) if method.is_bayesian else [])
            )
    return blocks


def _allowed(endpoint: Endpoint, methods: Sequence[MethodName]) -> list[MethodName]:
    return [method for method in methods if endpoint.bayes is not None or not METHODS[method].is_bayesian]


def _default_prior(endpoint: Endpoint) -> list[str]:
    if endpoint.bayes is None or not endpoint.analysis.bayes_options.has_prior:
        return []
    return [
        "The Bayesian fits here have the default prior, since the main one is for τ = "
        f"{endpoint.time(endpoint.request.tau)}."
    ]


def _versus(endpoint: Endpoint) -> str:
    return f", {comparison_label(endpoint.words.arms, 1)}" if len(endpoint.words.arms.levels) == 2 else ""


def _heading(endpoint: Endpoint) -> str:
    what = endpoint.heading("Difference") if endpoint.has_arms else endpoint.heading(endpoint.quantity.heading, "mean")
    return f"{what} ({endpoint.level} {'CI or CrI' if endpoint.bayes else 'CI'})"


def _notes(endpoint: Endpoint, table: Table) -> list[Mention]:
    """Without the table's first note, which speaks of a column of SDs."""
    notes = [ABBREVIATIONS] if endpoint.bayes else []
    notes += multiplicity_notes(endpoint)
    # A note that the main table has too needs no name of its fit, and is then worded once.
    for note in table.notes[1:]:
        inner = getattr(note, "facts", {}).get("note")
        notes.append(inner if inner in endpoint.method_notes else note)
    return endpoint.notes(notes)
