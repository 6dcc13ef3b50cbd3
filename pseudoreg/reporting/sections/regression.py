"""The regression behind the result: its coefficients, and the check of censoring."""

import numpy as np
import pandas as pd

from pseudoreg.data.arms import coded_against_reference
from pseudoreg.models.imputed import models_in
from pseudoreg.output.cells import default_digits
from pseudoreg.output.percent import as_shown
from pseudoreg.regression.description import scale_notes
from pseudoreg.reporting.document import Block, Exhibit
from pseudoreg.reporting.endpoint import Endpoint
from pseudoreg.reporting.sections.main_result import ABBREVIATIONS, basis, multiplicity_notes
from pseudoreg.results.details import details


def coefficients(endpoint: Endpoint) -> list[Block]:
    design, weights = endpoint.trial.design, np.eye(len(endpoint.regression.names))
    if endpoint.has_arms:
        design, weights = coded_against_reference(endpoint.trial, endpoint.analysis.arms)
    tables = {details(fit).method: fit.contrast(weights, alpha=endpoint.analysis.alpha) for fit in endpoint.fits}
    digits, columns = max(endpoint.digits, default_digits(as_shown(tables["GEE"].frame)) - 1), {}
    heading = endpoint.heading("Estimate") if endpoint.regression.link.is_linear else "Estimate"
    for name, table in tables.items():
        columns[name, endpoint.interval_heading(heading, name != "GEE")] = endpoint.intervals(table.frame, digits)
        if "pvalue" in table.frame:
            columns[name, "pvalue"] = table.frame["pvalue"].tolist()
    frame = pd.DataFrame(columns, pd.Index(endpoint.words.coefficients_of(design).values(), name="Term"))
    notes = scale_notes(endpoint.regression) + ([ABBREVIATIONS] if endpoint.bayes else [])
    notes += multiplicity_notes(endpoint) + ([basis(endpoint)] if endpoint.trial.weighted_by else [])
    caption = endpoint.caption(f"Regression coefficients for {endpoint.subject}")
    return [Exhibit.of(frame, caption, endpoint.notes(notes, endpoint.method_notes, endpoint.cautions(tables)))]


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
