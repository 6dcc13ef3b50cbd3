"""The result in words, and the main table."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from pseudoreg.analysis.endpoints import METHOD_NAMES
from pseudoreg.data.arms import arms_or_everyone, comparison_label
from pseudoreg.data.confounders import WEIGHTS_NAME
from pseudoreg.data.outcome import Grouping
from pseudoreg.effects.effect_table import MEDIAN, global_test_notes
from pseudoreg.notes import Note, for_reader, in_a_list
from pseudoreg.output.cells import count_text, edges_of, limit_text, number_text, p_equals, probability_text
from pseudoreg.output.percent import as_shown
from pseudoreg.output.publication import ABBREVIATIONS
from pseudoreg.regression.description import design_notes, link_notes
from pseudoreg.reporting.document import Block, Exhibit, Paragraph
from pseudoreg.reporting.endpoint import Endpoint, notes_of_each
from pseudoreg.sequential.monitoring import posterior_settings

_RATIO_DIGITS = 2


def in_words(endpoint: Endpoint) -> list[Block]:
    arms, quantity = endpoint.words.arms, endpoint.quantity
    unit = quantity.unit("difference", endpoint.time_unit)
    frames = [as_shown(table.frame) for table in endpoint.differences.values()]
    weights = _weights(endpoint)
    steps = ["propensity-score weighting" if weights == WEIGHTS_NAME else f"weighting by {weights}"] if weights else []
    if endpoint.analysis.is_adjusted:
        steps.append(f"adjustment for {_covariates(endpoint)}")
    after = f", after {' and '.join(steps)}" if steps else ""
    level = f"{'simultaneous ' if endpoint.request.comparisons.adjust == 'max_t' else ''}{endpoint.level}"

    bayesian = (
        "With the specified prior, the Bayesian estimate" if endpoint.has_given_prior else "The Bayesian estimate"
    )

    def limits(row: pd.Series) -> str:
        return " to ".join(limit_text(row[side], endpoint.digits, edges_of(frames[0])) for side in ("lower", "upper"))

    sentences = []
    for position, (arm, other) in enumerate(endpoint.request.comparisons.of(len(arms.levels))):
        classic, *posteriors = (frame.iloc[position] for frame in frames)
        amount = number_text(abs(classic["estimate"]), endpoint.digits)
        finding = quantity.finding(f"{amount} {unit}", classic["estimate"] >= 0)
        opening = "Patients" if position else f"{quantity.period(endpoint.time(endpoint.request.tau))}{after}, patients"
        tested = f"; {_adjusted(endpoint)}{p_equals(classic['pvalue'])}" if "p_margin" not in classic else ""
        sentences.append(
            f"{opening} {in_arm(arms, arm)} {finding} than those {in_arm(arms, other)} (difference "
            f"{number_text(classic['estimate'], endpoint.digits)}, {level} confidence interval "
            f"{limits(classic)}{tested})."
        )
        sentences += [] if endpoint.monitoring else _verdict(endpoint, classic)  # the decision has it
        sentences += [
            f"{bayesian} was {number_text(row['estimate'], endpoint.digits)} ({level} credible interval {limits(row)})."
            for row in posteriors
        ]
    if endpoint.monitoring and posterior_settings(endpoint.monitoring):
        sentences.append("These figures do not allow for the looks, and the decision does not rest on the p-value.")
    elif endpoint.monitoring:
        sentences.append(
            "These figures do not allow for the interim looks; those that do are with the table of monitoring."
        )
    lead = f"The endpoint was {endpoint.name}. " if endpoint.name and not endpoint.request.is_one_of_several else ""
    lead = f"{endpoint.name}. " if endpoint.request.is_one_of_several else lead
    # The main table has the other notes, if it is there.
    notes = [] if "effects" in endpoint.request.sections else [*method_notes(endpoint), *endpoint.absence]
    return [Paragraph(lead + " ".join(sentences), endpoint.notes(notes, endpoint.cautions(endpoint.differences)))]


def main_table(endpoints: Sequence[Endpoint]) -> list[Block]:
    first, rows = endpoints[0], {}
    arms, pairs = first.words.arms, first.request.comparisons.of(len(first.words.arms.levels))
    for endpoint in endpoints:
        heading = f"{endpoint.name}: {endpoint.subject}" if len(endpoints) > 1 else ""
        for label, cells in _rows_by_arm(endpoint):
            rows[heading, label] = [*cells, *[""] * (len(pairs) + 1 - len(cells))]
        for number, (label, cells) in enumerate(_rows_by_comparison(endpoint)):
            rows[heading, label] = ["" if number else "Reference", *cells]
    # The comparisons with the reference come first, so each falls under its own arm.
    columns = [*arms.levels, *(comparison_label(arms, *pair) for pair in pairs if pair[1])]
    frame = pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows), columns)
    caption = f"Main results by {arms.name}" if len(endpoints) > 1 else f"Main result: {first.subject}, by {arms.name}"
    return [Exhibit.of(frame, caption, [*abbreviations(endpoints), *notes_of_each(endpoints, _table_notes)])]


def abbreviations(endpoints: Sequence[Endpoint]) -> list[str]:
    """The methods spell these out too, but the reader meets them in the main table first."""
    terms = ["RMST: restricted mean survival time."] if any("RMST" in one.quantity.name for one in endpoints) else []
    if any(one.bayes for one in endpoints):
        terms.append("GEE: generalised estimating equations.")
    return terms


def count_rows(endpoint: Endpoint) -> Iterator[tuple[str, list[str]]]:
    counts = []
    for trial in endpoint.trials:
        codes, by_tau = arms_or_everyone(trial, endpoint.treatment).codes, trial.outcome.time <= endpoint.request.tau
        counted, competing = trial.outcome.counted, trial.outcome.ended & ~trial.outcome.counted
        counts.append([np.bincount(codes, flags) for flags in (None, counted & by_tau, competing & by_tau)])
    patients, events, others = np.mean(counts, axis=0)
    yield "Patients", [count_text(count) for count in patients]
    yield f"Events by {endpoint.time(endpoint.request.tau)}", [count_text(count) for count in events]
    if endpoint.quantity.cause is not None:
        yield f"Competing events by {endpoint.time(endpoint.request.tau)}", [count_text(count) for count in others]


def _rows_by_arm(endpoint: Endpoint) -> Iterator[tuple[str, list[str]]]:
    yield from count_rows(endpoint)
    means = endpoint.gee.treatment_effect(endpoint.treatment, scale="mean", alpha=endpoint.analysis.alpha)
    yield (
        endpoint.interval_heading(endpoint.heading(endpoint.quantity.heading, "mean")),
        endpoint.intervals(means.frame),
    )


def _rows_by_comparison(endpoint: Endpoint) -> Iterator[tuple[str, list[str]]]:
    def interval_row(what: str, fit: str, frame: pd.DataFrame, digits: int | None = None) -> tuple[str, list[str]]:
        by = "" if endpoint.bayes is None else ": GEE" if fit == "GEE" else ": Bayesian"
        return endpoint.interval_heading(what + by, fit != "GEE"), endpoint.intervals(frame, digits)

    margin, adjusted = endpoint.request.comparisons.margin, _adjusted(endpoint)
    for fit, table in endpoint.differences.items():
        frame = table.frame
        yield interval_row(endpoint.heading("Difference"), fit, frame)
        if "p_margin" in frame:
            against = f" against {endpoint.amount(margin)}" if margin else ""
            yield (
                _capitalised(f"{adjusted}one-sided p{against}"),
                [probability_text(p, True) for p in frame["p_margin"]],
            )
            if not endpoint.monitoring:
                yield f"Verdict on {claim(endpoint).lower()}", frame["verdict"].tolist()
        elif "pvalue" in frame:
            yield _capitalised(f"{adjusted}p-value"), [probability_text(p, True) for p in frame["pvalue"]]
        elif margin is not None:
            side = "above" if endpoint.quantity.more_is_better else "below"
            yield f"Posterior probability {side} {endpoint.amount(margin)}", list(map(probability_text, frame["prob"]))
    with suppress(ValueError):  # a fit allows a mean of zero or less
        for fit, table in endpoint.effects("ratio").items():
            if table.headers.get("estimate") == MEDIAN:
                heading = endpoint.interval_heading("Ratio: Bayesian median", is_bayesian=True)
                yield heading, endpoint.intervals(table.frame, _RATIO_DIGITS)
            else:
                yield interval_row("Ratio", fit, table.frame, _RATIO_DIGITS)


def _table_notes(endpoint: Endpoint) -> list[str]:
    comparisons, frame = endpoint.request.comparisons, endpoint.differences["GEE"].frame
    notes = [basis(endpoint), *([ABBREVIATIONS] if endpoint.bayes else []), *endpoint.absence]
    if len(endpoint.words.arms.levels) > 2:
        notes.append(f"Under an arm's own name, differences and ratios are against {endpoint.words.arms.levels[0]}.")
    notes += global_test_notes(frame)
    if endpoint.request.across_endpoints:
        method = METHOD_NAMES[endpoint.request.across_endpoints]
        notes.append(f"The p-values are adjusted across all the comparisons by {method}. The intervals are not.")
    notes += comparisons.adjustment_notes(len(frame), is_bayesian=False)
    notes += link_notes(endpoint.regression) + endpoint.quantity.direction_notes + method_notes(endpoint)
    return [*notes, *endpoint.cautions(endpoint.differences)]


def method_notes(endpoint: Endpoint) -> list[str]:
    return design_notes(endpoint.regression) + endpoint.method_notes


def basis(endpoint: Endpoint) -> str:
    weights = _weights(endpoint)
    if not endpoint.has_arms:
        return f"Weighted by {weights}." if weights else ""
    if endpoint.analysis.is_adjusted:
        return f"Adjusted for {_covariates(endpoint)}" + (f", and weighted by {weights}." if weights else ".")
    if not weights:
        return "Not adjusted for covariates."
    return Note("Weighted by {kind}, with no other adjustment.", kind=weights, brief=f"Weighted by {weights} alone.")


def multiplicity_notes(endpoint: Endpoint) -> list[str]:
    """For a supporting table, if the main one is adjusted."""
    return ["No interval or p-value here is adjusted for multiplicity."] if _adjusted(endpoint) else []


def claim(endpoint: Endpoint) -> str:
    """What a one-sided test is meant to show."""
    margin = endpoint.request.comparisons.margin or 0
    return "Non-inferiority" if margin * endpoint.quantity.benefit < 0 else "Superiority"


def in_arm(arms: Grouping, arm: int) -> str:
    """A label such as "yes" or "1" means nothing without its column."""
    if all(re.fullmatch(r"yes|no|true|false|[yn]|[-\d.]+", str(level), re.IGNORECASE) for level in arms.levels):
        return f"with {arms.name} = {arms.levels[arm]}"
    return f"in the {arms.levels[arm]} group"


def _adjusted(endpoint: Endpoint) -> str:
    """What stands before a p-value."""
    method = endpoint.request.across_endpoints or endpoint.request.comparisons.adjust
    return "" if method is None else "Holm-adjusted " if method == "holm" else "adjusted "


def _verdict(endpoint: Endpoint, row: pd.Series) -> list[str]:
    if row.get("verdict") == "not tested":
        return ["It was not formally tested, since an earlier endpoint showed no benefit."]
    if "p_margin" not in row:
        return []
    margin = endpoint.request.comparisons.margin
    at = f" at the margin of {endpoint.amount(margin)}" if margin else ""
    outcome = "was not shown" if row["verdict"] == "not shown" else "was shown"
    return [f"{claim(endpoint)}{at} {outcome} ({_adjusted(endpoint)}one-sided {p_equals(row['p_margin'])})."]


def _covariates(endpoint: Endpoint) -> str:
    return in_a_list(
        [endpoint.words.labels.column(name) for name in endpoint.trial.columns if name != endpoint.treatment]
    )


def _weights(endpoint: Endpoint) -> str | None:
    name = endpoint.trial.weighted_by
    return name and for_reader(name, endpoint.words)


def _capitalised(own_words: str) -> str:
    return own_words[0].upper() + own_words[1:]
