"""How the answer depends on the method and on τ."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from pseudoreg.analysis.compare_methods import methods_table
from pseudoreg.analysis.methods import FITS, METHODS, MethodName
from pseudoreg.analysis.tau import given_taus, informative_taus, rule_taus, sensitivity_table
from pseudoreg.exceptions import UndefinedFitError
from pseudoreg.notes import about_fit
from pseudoreg.output import line_plots
from pseudoreg.output.percent import as_shown, with_unit
from pseudoreg.output.table import Table, table_cautions
from pseudoreg.plots.of_tables import forest
from pseudoreg.pseudo.quantities import RMST
from pseudoreg.reporting.document import Block, Picture
from pseudoreg.reporting.endpoint import Endpoint, journal_table
from pseudoreg.reporting.words import time_text
from pseudoreg.results.bayes_results import BayesGMMResults
from pseudoreg.results.curve_results import CurveBayesResults, CurveGEEResults
from pseudoreg.results.gee_results import PseudoGEEResults


def comparison(material: Endpoint) -> list[Block]:
    analysis, methods = material.analysis, list(METHODS if material.quantity == RMST() else FITS)
    if len(analysis.arms.levels) > 2:
        methods = list(FITS)
        *others, last = [method.name for method in METHODS.values() if method.comparator]
        analysis.notes.append(f"{', '.join(others)} and {last} are left out: they compare two arms only.")
    table = methods_table(analysis, material.request.tau, _allowed(material, methods))
    frame = material.relabelled(table.frame)
    caption = f"Difference in {material.subject} by each method, {material.versus}"
    shown = pd.DataFrame({_heading(material): material.intervals(frame)}, frame.index)
    figure = forest(Table(frame, title=material.axis))
    return [
        journal_table(shown, caption, _notes(material, table), table.headers),
        Picture.of(figure, f"{caption}, with {material.level} intervals.", material.notes(table_cautions(table))),
    ]


def tau(material: Endpoint) -> list[Block]:
    analysis, request = material.analysis, material.request
    choices = rule_taus(analysis) if request.taus is None else given_taus(request.taus)
    table = sensitivity_table(analysis, informative_taus(analysis, request.tau, choices), _allowed(material, FITS))
    frame = material.relabelled(table.frame).rename(material.words.text, level=0)
    frame["tau"] = [float(time_text(moment)) for moment in frame["tau"]]
    columns = {with_unit("τ", request.unit): list(map(time_text, frame["tau"])), "At risk": frame["at_risk"].tolist()}
    shown = pd.DataFrame(columns | {_heading(material): material.intervals(frame)}, frame.index)
    caption = (
        f"Difference in {material.quantity.long_name}{material.of_endpoint} at each choice of τ, {material.versus}"
    )
    blocks: list[Block] = [journal_table(shown, caption, _notes(material, table), table.headers)]
    if frame["tau"].nunique() > 1:
        figure = line_plots.draw_sensitivity(as_shown(frame), material.axis, None)
        cautions = material.notes(table_cautions(table))
        blocks.append(Picture.of(figure, f"{caption}, with {material.level} intervals.", cautions))
    return blocks


def curve(material: Endpoint) -> list[Block]:
    analysis, request, blocks = material.analysis, material.request, list[Block]()
    default_prior = replace(analysis.bayes_options, prior=None, effect_prior=None)
    what = f"Difference in {material.quantity.long_name}{material.of_endpoint} over τ, {material.versus}"
    with about_fit("Curve"):
        model = analysis.specification.curve()
        for method in (METHODS[key] for key in _allowed(material, FITS)):
            fit: PseudoGEEResults | BayesGMMResults
            try:
                if method.is_bayesian:
                    fit = model.fit_bayes(**vars(default_prior), seed=analysis.seed)
                else:
                    fit = model.fit(**vars(analysis.gee_options))
            except UndefinedFitError as error:
                blocks.append(material.words.text(f"There is no curve by {method.name}. {error}"))
                continue
            assert isinstance(fit, CurveGEEResults | CurveBayesResults)
            table = fit.effect_curve(material.treatment, by=request.by, alpha=analysis.alpha)
            name = f"{method.name} with the default prior" if method.is_bayesian else method.name
            frame = as_shown(material.relabelled(table.frame))
            figure = line_plots.draw_effect_curve(frame, with_unit("τ", request.unit), material.axis, None)
            blocks.append(Picture.of(figure, f"{what}, by {name}.", material.notes(table.notes)))
    return blocks


def _allowed(material: Endpoint, methods: Sequence[MethodName]) -> list[MethodName]:
    return [method for method in methods if material.request.is_bayesian or not METHODS[method].is_bayesian]


def _heading(material: Endpoint) -> str:
    return f"{material.heading('Difference')} ({material.level} {'interval' if material.request.is_bayesian else 'CI'})"


def _notes(material: Endpoint, table: Table) -> list[str]:
    """In place of the table's first note, which speaks of a column of SDs."""
    first = f"All rows use the same {len(material.trial):,} patients."
    if material.request.is_bayesian:
        first += " Bayesian rows give the posterior mean and its credible interval."
    if material.request.comparisons.adjust:
        first += " No interval here is adjusted for multiplicity."
    return material.notes([first, *table.notes[1:]])
