"""What a reviewer asks for beside the main result: curves, medians, landmarks, the log-rank test and Cox's model."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pseudoreg.analysis.arm_curves import ArmCurve
from pseudoreg.analysis.competing_risks import every_cause, stacks_by_arm
from pseudoreg.analysis.hazard_ratios import hazard_ratios, log_rank, needs_robust_variance
from pseudoreg.data.arms import comparison_label
from pseudoreg.data.outcome import cause_words
from pseudoreg.effects.estimates import NormalEstimates, effect_frame
from pseudoreg.exceptions import UndefinedFitError
from pseudoreg.notes import collect_warnings, distinct
from pseudoreg.output.cells import DASH, interval_text, p_equals
from pseudoreg.output.percent import with_unit
from pseudoreg.output.survival_plot import draw_stacked_incidence
from pseudoreg.output.table import Table
from pseudoreg.plots.of_patients import survival_figure
from pseudoreg.pseudo.life_table import count_at_risk
from pseudoreg.regression.few_clusters import few_clusters_for_curves
from pseudoreg.reporting.document import Block, Picture
from pseudoreg.reporting.endpoint import Endpoint, capitalised, journal_table
from pseudoreg.reporting.words import time_text


def survival(material: Endpoint) -> list[Block]:
    curves = ArmCurve.by_arm(material.trial, material.analysis.arms, material.analysis.alpha)
    blocks: list[Block] = [_curves(material, curves)]
    if material.trial.outcome.cause is None:
        blocks.append(_medians(material, curves))
    blocks += [_landmarks(material, curves), _hazard_ratios(material)]
    return blocks + (_every_cause(material) if material.trial.outcome.cause_labels else [])


def _curves(material: Endpoint, curves: Sequence[ArmCurve]) -> Picture:
    quantity, request, endpoint = material.quantity, material.request, material.words.labels.endpoint
    figure = survival_figure(
        curves,
        quantity,
        material.words.arms,
        request.tau,
        request.unit,
        bands=True,
        between=True,
        height=capitalised(endpoint) if endpoint and quantity.more_is_better else None,
        digits=material.digits,
    )
    cause = "" if quantity.cause is None else f" of {cause_words(quantity.cause)}"
    caption = (
        f"{quantity.curve_name}{cause}{material.of_endpoint} by {material.words.arms.name}, with pointwise "
        f"{material.level} confidence bands and τ = {material.time(request.tau)}. {quantity.curve_caption()}"
    )
    return Picture.of(figure, caption, _notes(material))


def _medians(material: Endpoint, curves: Sequence[ArmCurve]) -> Table:
    arms = material.words.arms
    digits = max(0, 2 - math.floor(math.log10(material.trial.outcome.time.max())))
    digits += 0 < digits < 2
    cells = [interval_text(*curve.median(), digits).replace(DASH, "NR") for curve in curves]
    heading = material.interval_heading(with_unit("Median", material.request.unit))
    notes = ["NR: not reached. The limits are where the curve's band reaches a half.", *_notes(material)]
    frame = pd.DataFrame({heading: cells}, pd.Index(arms.levels, name=arms.name))
    return journal_table(frame, f"Median time to the event{material.of_endpoint} by {arms.name}", notes)


def _landmarks(material: Endpoint, curves: Sequence[ArmCurve]) -> Table:
    moments, arms, quantity = material.request.landmarks, material.words.arms, material.quantity
    estimates, rows = [curve.incidence_at(moments) for curve in curves], {}
    for arm, (curve, own) in enumerate(zip(curves, estimates, strict=True)):
        heights = np.column_stack([own.value, curve.limits_at(moments)])
        heights = 1 - heights[:, [0, 2, 1]] if quantity.more_is_better else heights
        change = NormalEstimates(-quantity.benefit * (own.centre - estimates[0].centre), own.root - estimates[0].root)
        changes = np.column_stack([change.value, change.limits(material.analysis.alpha)])
        at_risk = count_at_risk(curve.outcome, moments)
        for k in range(len(moments)):
            height, difference = (
                interval_text(a, low, high, 1) for a, low, high in (100 * heights[k], 100 * changes[k])
            )
            rows[k, arm] = [time_text(moments[k]), arms.levels[arm], int(at_risk[k]), height, difference if arm else ""]
    name = "survival" if quantity.cause is None else f"cumulative incidence of {cause_words(quantity.cause)}"
    stubs = [with_unit("Time", material.request.unit), arms.name]
    headings = [
        "At risk",
        material.interval_heading(f"{capitalised(name.partition(' of ')[0])}, %"),
        material.interval_heading(f"Difference from {arms.levels[0]}, percentage points"),
    ]
    frame = pd.DataFrame([rows[key][2:] for key in sorted(rows)], columns=headings)
    frame.index = pd.MultiIndex.from_tuples([rows[key][:2] for key in sorted(rows)], names=stubs)
    notes = [f"From each arm's {quantity.curve_name}, with no adjustment for covariates."]
    if any(np.isnan(own.value).any() for own in estimates):
        notes.append("A dash marks a time past the end of an arm's follow-up.")
    subject = (material.words.labels.endpoint or name) if quantity.cause is None else name
    return journal_table(frame, f"{subject} at fixed times, by {arms.name}", notes + _notes(material))


def _hazard_ratios(material: Endpoint) -> Block:
    trial, arms, named = material.trial, material.analysis.arms, material.words.arms
    test = log_rank(trial, arms)
    is_robust = needs_robust_variance(trial)
    name = "Robust score test, in place of the log-rank test" if is_robust else "Log-rank test"
    tested = f"{name}: χ² = {test.statistic:.2f} on {test.df} df, {p_equals(test.pvalue)}."
    models = {"Unadjusted": False} | ({"Adjusted": True} if material.analysis.is_adjusted else {})
    try:
        fits = {label: hazard_ratios(trial, arms, adjusted) for label, adjusted in models.items()}
    except UndefinedFitError as error:
        return f"{tested} There is no Cox model. {error}"
    comparisons, frames = [comparison_label(named, arm) for arm in range(1, len(arms.levels))], {}
    for label, fit in fits.items():
        ratios = effect_frame(fit.estimates, material.analysis.alpha, comparisons)
        columns = {material.interval_heading("Hazard ratio"): material.intervals(ratios, 2), "pvalue": ratios["pvalue"]}
        frames[label] = pd.DataFrame(columns, comparisons).assign(p_interaction=fit.proportional)
    cause = material.quantity.cause
    what = "Hazard ratios" if cause is None else f"Cause-specific hazard ratios for {cause_words(cause)}"
    notes = [
        tested,
        "Cox models of the whole follow-up, with Breslow's ties"
        + (" and a robust variance." if is_robust else ".")
        + " Proportional hazards between the arms are tested as by Grambsch and Therneau, on the Kaplan-Meier scale; "
        "a small p-value says that no single hazard ratio describes the effect.",
    ]
    if len(fits) > 1:
        notes.append("The adjusted model has the main model's terms, less any interaction with the treatment.")
    frame, headers = pd.concat(frames, names=["Model", named.name]), {"p_interaction": "p for proportional hazards"}
    return journal_table(frame, f"{what}{material.of_endpoint}, {material.versus}", notes + _notes(material), headers)


def _every_cause(material: Endpoint) -> list[Block]:
    request, arms, trial = material.request, material.words.arms, material.trial
    with collect_warnings():  # the model has raised these already
        source = every_cause(trial, arms, request.tau, material.analysis.alpha)
    columns = {
        "Events by τ": source.frame["", "events"],
        material.interval_heading("Incidence, %"): material.intervals(100 * source.frame["incidence"], 1),
    }
    what, notes = "Cumulative incidence", [source.notes[0], *source.notes[2:]]
    if not material.quantity.is_probability:
        what, notes = f"{what} and time lost", source.notes
        heading = material.interval_heading(material.heading("Time lost"))
        columns[heading] = material.intervals(source.frame["time_lost"])
    frame = pd.DataFrame(columns).rename(lambda cause: capitalised(cause_words(cause)), level=0)
    when = f"for each cause up to {material.time(request.tau)}, by {arms.name}"
    figure = draw_stacked_incidence(stacks_by_arm(trial, arms), request.tau, with_unit("Time", request.unit), None)
    return [
        journal_table(frame, f"{what} {when}", material.notes(notes)),
        Picture.of(figure, f"{what} {when}, stacked. The bands are pale after τ.", _notes(material)),
    ]


def _notes(material: Endpoint) -> list[str]:
    trial, notes = material.trial, []
    if trial.outcome.weights is not None:
        notes.append(f"Estimates, but not counts, are weighted by {trial.weighted_by}.")
    notes += material.population()
    if trial.censoring is not None:
        notes.append("The main analysis's model of censoring is not used here.")
    notes += distinct(few_clusters_for_curves(trial.groups))
    return material.notes(notes) + material.cautions()
