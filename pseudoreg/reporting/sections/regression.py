"""The regression behind the result: its coefficients, and the check of censoring."""

import numpy as np
import pandas as pd

from pseudoreg.data.arms import coded_against_reference
from pseudoreg.formula.coefficient_parts import coefficient_parts
from pseudoreg.models.imputed import models_in
from pseudoreg.notes import without_cautions
from pseudoreg.output.cells import default_digits
from pseudoreg.output.display import Display
from pseudoreg.output.percent import as_shown
from pseudoreg.output.publication import ABBREVIATIONS
from pseudoreg.output.reader_words import Naming
from pseudoreg.output.table import ResultTable, limit_headers, published
from pseudoreg.regression.description import has_percent_coefficients, scale_notes
from pseudoreg.reporting.document import Block, Exhibit
from pseudoreg.reporting.endpoint import Endpoint
from pseudoreg.reporting.sections.main_result import basis, multiplicity_notes
from pseudoreg.results.details import details

_COLUMNS = ["estimate", "se", "lower", "upper", "pvalue"]


def coefficients(endpoint: Endpoint) -> list[Block]:
    design, weights = endpoint.trial.design, np.eye(len(endpoint.regression.names))
    if endpoint.has_arms:
        design, weights = coded_against_reference(endpoint.trial, endpoint.analysis.arms)
    tables = {details(fit).method: fit.contrast(weights, alpha=endpoint.analysis.alpha) for fit in endpoint.fits}
    digits, words = max(endpoint.digits, default_digits(as_shown(tables["GEE"].frame)) - 1), endpoint.words
    parts = {name: table.frame.filter(_COLUMNS).set_axis(design.names) for name, table in tables.items()}
    frame = pd.concat({name: without_cautions(part) for name, part in parts.items()}, axis=1).rename_axis("Term")
    display = Display.anew(frame)
    display.bayesian, display.percent = list(tables)[1:], Display(tables["GEE"].frame).percent
    display.in_time = endpoint.regression.link.is_linear and not endpoint.quantity.is_probability
    headers = limit_headers(endpoint.analysis.alpha)
    headers |= {"estimate": endpoint.heading("Estimate")} if has_percent_coefficients(endpoint.regression) else {}
    of_design = Naming(coefficient_parts(design, endpoint.trial.values)).words(words.labels, [])
    table = published(ResultTable(frame, headers=headers), of_design, endpoint.request.unit, digits)
    notes = scale_notes(endpoint.regression) + ([ABBREVIATIONS] if endpoint.bayes else [])
    notes += multiplicity_notes(endpoint) + ([basis(endpoint)] if endpoint.trial.weighted_by else [])
    caption = endpoint.caption(f"Regression coefficients for {endpoint.subject}")
    return [Exhibit(caption, endpoint.notes(notes, endpoint.method_notes, endpoint.cautions(tables)), table)]


def censoring(endpoint: Endpoint) -> list[Block]:
    """With one term to test, the sentence in the methods has it all."""
    first, *others = models_in(endpoint.analysis.model(endpoint.request.tau, adjusted=True))
    table, notes = first.check_censoring(), [endpoint.first_set_note] if others else []
    is_in_methods = "methods" in endpoint.request.sections and endpoint.trial.censoring is None
    if np.count_nonzero(table.frame["df"]) <= 2 and is_in_methods:
        return []
    frame = table.frame.rename(lambda term: endpoint.words.terms(term)[0])
    caption = endpoint.caption("Tests of whether censoring depends on the covariates")
    return [Exhibit.of(frame, caption, endpoint.notes(table.notes, notes), table.headers)]
