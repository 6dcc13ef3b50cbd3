"""The result where there are no arms: a single-arm trial, a prognostic model, or a committee's blinded session."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pseudoreg.effects.estimates import Region
from pseudoreg.output.cells import number_text, p_equals, probability_text
from pseudoreg.output.percent import as_shown
from pseudoreg.output.posterior_plots import DrawnCurve
from pseudoreg.output.publication import ABBREVIATIONS
from pseudoreg.output.table import Table
from pseudoreg.plots.of_posteriors import density_figure
from pseudoreg.reporting.document import Block, Exhibit, Paragraph
from pseudoreg.reporting.endpoint import Endpoint, notes_of_each
from pseudoreg.reporting.sections import regression
from pseudoreg.reporting.sections.main_result import abbreviations, count_rows, method_notes
from pseudoreg.results.details import details

_DENSITY_INCHES = 2.8


def in_words(endpoint: Endpoint) -> list[Block]:
    quantity, benchmark, level = endpoint.quantity, endpoint.request.benchmark, endpoint.level
    classic, *posteriors = (_with_unit(endpoint, table) for table in _means(endpoint).values())
    sentences = [
        f"Among all {len(endpoint.trial):,} patients, the {endpoint.subject} was {classic[0]} ({level} confidence "
        f"interval {classic[1]})."
    ]
    sentences += [
        f"The Bayesian estimate was {value} ({level} credible interval {limits})." for value, limits in posteriors
    ]
    if benchmark is not None:
        frame, *drawn = (table.frame for table in endpoint.differences.values())
        sentences.append(
            f"The difference from the benchmark of {_benchmark(endpoint)}"
            f"{', in percentage points,' if quantity.is_probability else ''} was {endpoint.intervals(frame)[0]}; "
            f"{p_equals(frame['pvalue'].iloc[0])}."
        )
        sentences += [
            f"The posterior probability of doing better than the benchmark was {probability_text(own['prob'].iloc[0])}."
            for own in drawn
        ]
    lead = f"The endpoint was {endpoint.name}. " if endpoint.name else ""
    lead = f"{endpoint.name}. " if endpoint.request.is_one_of_several else lead
    return [Paragraph(lead + " ".join(sentences), endpoint.notes(endpoint.cautions(endpoint.differences)))]


def main_table(endpoints: Sequence[Endpoint]) -> list[Block]:
    rows = {
        (f"{endpoint.name}: {endpoint.subject}" if endpoints[1:] else "", label): cells
        for endpoint in endpoints
        for label, cells in [*count_rows(endpoint), *_rows(endpoint)]
    }
    frame = pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows), endpoints[0].words.arms.levels)
    caption = "Main results" if endpoints[1:] else f"Main result: {endpoints[0].subject}"
    table = Exhibit.of(frame, caption, [*abbreviations(endpoints), *notes_of_each(endpoints, _notes)])
    return [table, *(block for one in endpoints if one.trial.columns for block in regression.coefficients(one))]


def posterior(endpoint: Endpoint) -> list[Block]:
    if endpoint.bayes is None:
        return []
    quantity, benchmark = endpoint.quantity, endpoint.request.benchmark
    factor = 100 if quantity.is_probability else 1
    curve = DrawnCurve("", factor * np.ravel(endpoint.bayes.marginal_mean().draws))
    region = None if benchmark is None else Region.better_than(factor * benchmark, quantity.more_is_better)
    figure = density_figure([curve], region, endpoint.heading(quantity.heading, "mean"))
    figure.set_figheight(_DENSITY_INCHES)
    fit = details(endpoint.bayes)
    return [endpoint.picture(figure, f"Posterior of the {endpoint.subject}", fit.method_notes, fit.effect_cautions)]


def _means(endpoint: Endpoint) -> dict[str, Table]:
    return {details(fit).method: fit.marginal_mean(alpha=endpoint.analysis.alpha) for fit in endpoint.fits}


def _with_unit(endpoint: Endpoint, table: Table) -> tuple[str, str]:
    """The estimate, and its limits."""
    row, unit = as_shown(table.frame).iloc[0], "%" if endpoint.quantity.is_probability else f" {endpoint.time_unit}"
    value, lower, upper = (number_text(row[name], endpoint.digits) for name in ("estimate", "lower", "upper"))
    return value + unit, f"{lower} to {upper}"


def _benchmark(endpoint: Endpoint) -> str:
    benchmark = endpoint.request.benchmark or 0
    return f"{100 * benchmark:g}%" if endpoint.quantity.is_probability else endpoint.amount(benchmark)


def _rows(endpoint: Endpoint) -> Iterator[tuple[str, list[str]]]:
    def row(what: str, fit: str, table: Table) -> tuple[str, list[str]]:
        by = "" if endpoint.bayes is None else ": GEE" if fit == "GEE" else ": Bayesian"
        return endpoint.interval_heading(what + by, fit != "GEE"), endpoint.intervals(table.frame)

    for fit, table in _means(endpoint).items():
        yield row(endpoint.heading(endpoint.quantity.heading, "mean"), fit, table)
    for fit, table in endpoint.differences.items() if endpoint.request.benchmark is not None else []:
        yield row(endpoint.heading(f"Difference from {_benchmark(endpoint)}"), fit, table)
        if "pvalue" in table.frame:
            yield "P-value", [probability_text(table.frame["pvalue"].iloc[0], True)]
        else:
            yield "Posterior probability of doing better", [probability_text(table.frame["prob"].iloc[0])]


def _notes(endpoint: Endpoint) -> list[str]:
    notes = [*([ABBREVIATIONS] if endpoint.bayes else []), *endpoint.absence]
    if endpoint.request.benchmark is not None:
        notes.append("The benchmark is taken as known, without error.")
    return [
        *notes,
        *endpoint.quantity.direction_notes,
        *method_notes(endpoint),
        *endpoint.cautions(endpoint.differences),
    ]
