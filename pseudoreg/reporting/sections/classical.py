"""The medians, the log-rank test and the Cox models as tables. The report itself has them in a paragraph."""

import math
from collections.abc import Mapping, Sequence

import pandas as pd

from pseudoreg.analysis.hazard_ratios import HazardRatios
from pseudoreg.data.arms import comparison_label
from pseudoreg.output.cells import interval_text, p_equals
from pseudoreg.pseudo.cox_score import ScoreTest
from pseudoreg.reporting.document import Exhibit
from pseudoreg.reporting.endpoint import Endpoint


def medians_table(endpoint: Endpoint, cells: Sequence[str], notes: Sequence[str]) -> Exhibit:
    arms, heading = endpoint.words.arms, endpoint.interval_heading(f"Median, {endpoint.time_unit}")
    frame = pd.DataFrame({heading: cells}, pd.Index(arms.levels, name=arms.name or None))
    source = "From the Kaplan-Meier curve, with Brookmeyer and Crowley's limits."
    return Exhibit.of(frame, endpoint.caption("Median time to the event"), endpoint.notes([source], notes))


def log_rank_table(endpoint: Endpoint, name: str, test: ScoreTest, notes: Sequence[str]) -> Exhibit:
    frame = pd.DataFrame({"statistic": test.statistic, "df": test.df, "pvalue": test.pvalue}, [name])
    caption = endpoint.caption(f"Test of no difference by {endpoint.words.arms.name}, over the whole follow-up")
    return Exhibit.of(frame, caption, endpoint.notes(notes), {"statistic": "χ²"})


def cox_table(endpoint: Endpoint, kind: str, fits: Mapping[str, HazardRatios], notes: Sequence[str]) -> Exhibit:
    arms, rows = endpoint.words.arms, {}
    for arm in range(1, len(arms.levels)):
        for label, fit in fits.items():
            low, high = fit.estimates.limits(endpoint.analysis.alpha)[arm - 1]
            ratio = interval_text(fit.estimates.value[arm - 1], low, high, 2, [1])
            rows[comparison_label(arms, arm), label] = ratio, fit.estimates.pvalue[arm - 1]
    columns = [endpoint.interval_heading("Hazard ratio"), "pvalue"]
    frame = pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows, names=[None, "Cox model"]), columns)
    tests = [
        f"A test of proportional hazards in the {label} model gave {p_equals(fit.proportional)}."
        for label, fit in fits.items()
        if not math.isnan(fit.proportional)
    ]
    caption = endpoint.caption(f"The {kind}hazard ratio over the whole follow-up")
    return Exhibit.of(frame, caption, endpoint.notes(tests, notes))
