"""What a reviewer asks for beside the main result: curves, medians, landmarks, the log-rank test and Cox's model."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pseudoreg.analysis.adjusted_survival import POINTWISE, adjusted_curves
from pseudoreg.analysis.arm_curves import ArmCurve
from pseudoreg.analysis.competing_risks import every_cause, stacks_by_arm
from pseudoreg.analysis.hazard_ratios import HazardRatios, hazard_ratios, log_rank, needs_robust_variance
from pseudoreg.data.arms import arms_or_everyone, comparison_label, find_arms
from pseudoreg.data.confounders import population_notes
from pseudoreg.data.outcome import Grouping, cause_words
from pseudoreg.data.trial import Trial
from pseudoreg.effects.estimates import NormalEstimates
from pseudoreg.effects.pooling_rules import rubins_rules
from pseudoreg.effects.wald import joint_test
from pseudoreg.exceptions import UndefinedFitError
from pseudoreg.notes import Note, collect_warnings, for_reader, in_a_list, reason
from pseudoreg.output.cells import DASH, decimals_for, interval_text, limit_text, number_text, p_equals
from pseudoreg.output.percent import with_unit
from pseudoreg.output.reader_words import capitalised
from pseudoreg.output.survival_plot import draw_stacked_incidence
from pseudoreg.plots.of_patients import survival_figure
from pseudoreg.pseudo.life_table import count_at_risk
from pseudoreg.regression.few_clusters import few_clusters_for_curves
from pseudoreg.reporting.document import Block, Exhibit, Paragraph, keyed
from pseudoreg.reporting.endpoint import Endpoint, notes_of_each
from pseudoreg.reporting.sections.classical import cox_table, log_rank_table, medians_table
from pseudoreg.reporting.sections.main_result import basis, in_arm

_NO_CENSORING_MODEL = "The main analysis's model of censoring is not used here."


def in_words(endpoints: Sequence[Endpoint]) -> list[Block]:
    """Endpoints that differ only in τ or in what is estimated have the same curves, and so share a paragraph."""
    alike: dict[str, list[Endpoint]] = {}
    for endpoint in endpoints:
        with collect_warnings() as raised:
            alike.setdefault(" ".join([*_medians(endpoint), *_tests(endpoint)]), []).append(endpoint)
        endpoint.raised += raised
    blocks: list[Block] = []
    for text, own in (item for item in alike.items() if item[0]):
        lead = f"{in_a_list([one.name or '' for one in own])}. " if len(endpoints) > 1 else ""
        blocks.append(Paragraph(lead + text, notes_of_each(own, _cautions)))
    return blocks


def curves(endpoint: Endpoint) -> list[Block]:
    quantity, request, arms, by_arm = endpoint.quantity, endpoint.request, endpoint.words.arms, _by_arm(endpoint)
    arms = Grouping(capitalised(arms.name), arms.codes, [capitalised(str(level)) for level in arms.levels])
    is_pair = len(by_arm) <= 2  # more bands would hide each other
    figure = survival_figure(
        by_arm,
        quantity,
        arms,
        request.tau,
        request.unit,
        bands=is_pair,
        between=True,
        digits=endpoint.digits,
        risk_times=request.risk_times,
    )
    figure.set_size_inches(7.4, 3.3 + 0.2 * len(by_arm))  # low enough to share the first page with the result
    figure.axes[0].set_ylabel(textwrap.fill(figure.axes[0].get_ylabel(), 26, break_long_words=False))
    what = "Kaplan-Meier curves" if quantity.cause is None else f"Cumulative incidence of {cause_words(quantity.cause)}"
    shown = [f"The bands are pointwise {endpoint.level} confidence intervals."] if is_pair else []
    if len(by_arm) == 2:
        shown[0] += f" {quantity.curve_caption()}"
    if not endpoint.has_arms:
        what = what.replace("curves", "curve")
        shown = [f"The band is of pointwise {endpoint.level} confidence intervals."]
    return [endpoint.picture(figure, what + _by(endpoint), shown, _notes(endpoint))]


def adjusted(endpoint: Endpoint) -> list[Block]:
    request, analysis, quantity = endpoint.request, endpoint.analysis, endpoint.quantity
    if not (
        _is_weighted(endpoint) and endpoint.has_arms if request.adjusted_survival is None else request.adjusted_survival
    ):
        return []
    options = analysis.gee_options
    table = adjusted_curves(analysis.specification, request.tau, endpoint.treatment, None, options, 0, analysis.alpha)
    figure = table.plot(time_unit=request.unit, labels=endpoint.words.labels, digits=endpoint.digits)
    if legend := figure.axes[0].get_legend():
        for text in (legend.get_title(), *legend.get_texts()):
            text.set_text(capitalised(text.get_text()))
    figure.axes[0].set_ylabel(textwrap.fill(figure.axes[0].get_ylabel(), 34, break_long_words=False))
    what = "survival" if quantity.cause is None else f"cumulative incidence of {cause_words(quantity.cause)}"
    notes = [f"Each curve is standardised as the main result is, with pointwise {endpoint.level} confidence intervals."]
    if endpoint.regression.link.is_linear and not quantity.is_probability and not quantity.start:
        notes.append(f"The area under it is the {quantity.name} of the main table.")
    own = [note for note in table.notes if note != POINTWISE]
    return [endpoint.picture(figure, f"Adjusted {what}{_by(endpoint)}", [*notes, basis(endpoint)], own)]


def _by(endpoint: Endpoint) -> str:
    return f" by {endpoint.words.arms.name}" if endpoint.has_arms else ""


def landmarks(endpoint: Endpoint) -> list[Block]:
    moments, quantity = endpoint.request.landmarks, endpoint.quantity
    arms, by_arm = endpoint.words.arms, _by_arm(endpoint)
    estimates, rows = [curve.incidence_at(moments) for curve in by_arm], {}
    for arm, (curve, own) in enumerate(zip(by_arm, estimates, strict=True)):
        heights = np.column_stack([own.value, curve.limits_at(moments)])
        heights = 1 - heights[:, [0, 2, 1]] if quantity.more_is_better else heights
        change = NormalEstimates(-quantity.benefit * (own.centre - estimates[0].centre), own.root - estimates[0].root)
        changes = np.column_stack([change.value, change.limits(endpoint.analysis.alpha)])
        at_risk = count_at_risk(curve.outcome, moments)
        for k in range(len(moments)):
            height, difference = (
                interval_text(a, low, high, 1) for a, low, high in (100 * heights[k], 100 * changes[k])
            )
            rows[k, arm] = [f"{at_risk[k]:,}", height, difference if arm else "Reference"]
    what = "Survival" if quantity.cause is None else "Cumulative incidence"
    headings = ["At risk", *map(endpoint.interval_heading, [f"{what}, %", "Difference, percentage points"])]
    index = pd.MultiIndex.from_tuples(
        [(f"At {endpoint.time(moments[k])}", arms.levels[arm]) for k, arm in sorted(rows)]
    )
    notes = [f"""From {"each arm's" if endpoint.has_arms else "the"} {quantity.curve_name}."""]
    if any(np.isnan(own.value).any() for own in estimates):
        notes.append(f"""A dash marks a time past the end of {"an arm's " if endpoint.has_arms else ""}follow-up.""")
    frame = pd.DataFrame([rows[key] for key in sorted(rows)], index, headings)
    if not endpoint.has_arms:
        frame = frame.iloc[:, :2].droplevel(1)
    what += "" if quantity.cause is None else f" of {cause_words(quantity.cause)}"
    table = Exhibit.of(frame, endpoint.caption(f"{what} at fixed times"), endpoint.notes(notes, _notes(endpoint)))
    return [table, *(keyed(_every_cause(endpoint), "causes") if endpoint.trial.outcome.cause_labels else [])]


def _by_arm(endpoint: Endpoint) -> list[ArmCurve]:
    return ArmCurve.by_arm(endpoint.trial, endpoint.analysis.arms, endpoint.analysis.alpha)


def _medians(endpoint: Endpoint) -> list[str]:
    if endpoint.quantity.cause is not None:
        return []
    medians, parts, cells = [curve.median() for curve in _by_arm(endpoint)], [], []
    digits = decimals_for(min((median[0] for median in medians if median[0] > 0), default=1), 3)
    for arm, median in enumerate(medians):
        value, low, high = (number_text(x, digits).replace(DASH, "not reached") for x in median)
        cells.append(f"{value} ({low} to {high})")
        if not math.isnan(median[0]):
            value += f" {endpoint.time_unit} ({endpoint.level} CI {low} to {high})"
        parts.append(f"{value} {in_arm(endpoint.words.arms, arm)}" if endpoint.has_arms else value)
    endpoint.tables += keyed([medians_table(endpoint, cells, _notes(endpoint))], "medians", endpoint.key)
    if all(math.isnan(median[0]) for median in medians):
        return [f"The median time to the event was not reached{' in any group' if endpoint.has_arms else ''}."]
    source = "In the first imputed data set, the" if _sets_differ(endpoint) else "The"
    return [f"{source} {'weighted ' * _is_weighted(endpoint)}median time to the event was {in_a_list(parts)}."]


def _tests(endpoint: Endpoint) -> Iterator[str]:
    if not endpoint.has_arms:
        return
    trial, arms, strata = endpoint.trial, endpoint.words.arms, _strata(endpoint, endpoint.trial)
    kind = ("" if strata is None else "stratified ") + ("" if endpoint.quantity.cause is None else "cause-specific ")
    is_pooled = _sets_differ(endpoint)
    if not is_pooled:
        test = log_rank(trial, endpoint.analysis.arms, strata)
        name = "robust score test, in place of the log-rank test," if needs_robust_variance(trial) else "log-rank test"
        if test.df:
            table = log_rank_table(endpoint, kind + name.partition(",")[0], test, _cautions(endpoint))
            endpoint.tables += keyed([table], "log_rank", endpoint.key)
            yield f"The {kind}{name} gave χ² = {test.statistic:.2f} on {test.df} df, {p_equals(test.pvalue)}."
    plain = "weighted" if _is_weighted(endpoint) else "unadjusted" if strata is None else "stratified"
    models = {"without weights": (False, False)} if _is_weighted(endpoint) else {}
    models[plain] = True, False
    if endpoint.analysis.is_adjusted:
        models["weighted and adjusted" if _is_weighted(endpoint) else "adjusted"] = True, True
    try:
        fits = {label: _cox(endpoint, *options) for label, options in models.items()}
    except UndefinedFitError as error:
        yield f"There is no Cox model. {for_reader(reason(error), endpoint.words)}"
        return
    *_, last = fits
    if last != plain and np.allclose(fits[last].estimates.centre, fits[plain].estimates.centre):
        del fits[last]  # the strata hold every covariate
    endpoint.cox_models, kind = list(fits), f"pooled {kind}" if is_pooled else kind
    endpoint.tables += keyed([cox_table(endpoint, kind, fits, _cautions(endpoint))], "cox", endpoint.key)
    for arm in range(1, len(arms.levels)):
        parts = []
        for label, fit in fits.items():
            low, high = (limit_text(x, 2, [1]) for x in fit.estimates.limits(endpoint.analysis.alpha)[arm - 1])
            which = "" if label == "stratified" else f" {label}"  # the sentence begins with that word
            parts.append(f"{fit.estimates.value[arm - 1]:.2f} ({endpoint.level} CI {low} to {high}){which}")
        yield f"The {kind}hazard ratio of {comparison_label(arms, arm)} was {in_a_list(parts)}."
    if is_pooled:
        yield f"The pooled Wald test of the {plain} model gave {p_equals(joint_test(fits[plain].estimates).pvalue)}."
    label, fullest = list(fits.items())[-1]
    if not math.isnan(fullest.proportional):
        median = ", the median over the imputed sets" if len(endpoint.trials) > 1 else ""
        yield f"A test of proportional hazards in the {label} model gave {p_equals(fullest.proportional)}{median}."


def _cox(endpoint: Endpoint, weighted: bool, adjusted: bool) -> HazardRatios:
    fits = []
    for trial in endpoint.trials:
        if not weighted:
            trial = replace(trial, outcome=replace(trial.outcome, weights=None), propensity=None)
        fits.append(hazard_ratios(trial, find_arms(trial, endpoint.treatment), adjusted, _strata(endpoint, trial)))
    if len(fits) == 1:
        return fits[0]
    pooled = rubins_rules([fit.estimates for fit in fits], endpoint.regression.overview.units - 1)
    return HazardRatios(pooled, float(np.median([fit.proportional for fit in fits])))


def _strata(endpoint: Endpoint, trial: Trial) -> Grouping | None:
    columns = endpoint.request.stratify_by
    return None if columns is None else Grouping.crossing(trial.subgroups(columns))


def _every_cause(endpoint: Endpoint) -> list[Block]:
    request, arms, trial = endpoint.request, endpoint.words.arms, endpoint.trial
    with collect_warnings():  # the model has raised these already
        source = every_cause(trial, arms, request.tau, endpoint.analysis.alpha).frame
    columns = {
        "Events": source["", "events"],
        endpoint.interval_heading("Incidence, %"): endpoint.intervals(100 * source["incidence"], 1),
    }
    notes = [
        "Aalen-Johansen estimates with jackknife standard errors, so the limits may differ slightly from the curves'. "
        "The rows for no event give the chance of being free of every cause."
    ]
    if not endpoint.quantity.is_probability:
        columns[endpoint.interval_heading(endpoint.heading("Time lost"))] = endpoint.intervals(source["time_lost"])
        notes[0] += " Their last column is the mean event-free time."
    frame = pd.DataFrame(columns).rename(cause_words, level=0).rename_axis([None, None])
    when = f"each cause up to {endpoint.time(request.tau)}"
    axis, digits = with_unit("Time", request.unit), None if endpoint.quantity.is_probability else endpoint.digits
    figure = draw_stacked_incidence(stacks_by_arm(trial, arms), request.tau, axis, None, digits)
    # Unlike the curves, this table uses any model of censoring.
    of_table = [note for note in _notes(endpoint) if note != _NO_CENSORING_MODEL]
    return [
        Exhibit.of(frame, endpoint.caption(f"Incidence of {when}"), endpoint.notes(notes, of_table)),
        endpoint.picture(
            figure, "Cumulative incidence of each cause, stacked", ["The colours are paler after τ."], _notes(endpoint)
        ),
    ]


def _is_weighted(endpoint: Endpoint) -> bool:
    return endpoint.trial.outcome.weights is not None


def _sets_differ(endpoint: Endpoint) -> bool:
    """Whether imputation reaches the curves or the strata."""

    def parts(trial: Trial) -> list[object]:
        outcome, strata = trial.outcome, _strata(endpoint, trial)
        arms = arms_or_everyone(trial, endpoint.treatment).codes
        return [
            outcome.time,
            outcome.counted,
            outcome.ended,
            outcome.weights,
            outcome.entry,
            arms,
            strata and strata.codes,
        ]

    first, *others = map(parts, endpoint.trials)
    return not all(
        np.array_equal(np.asarray(a), np.asarray(b)) for other in others for a, b in zip(first, other, strict=True)
    )


def _cautions(endpoint: Endpoint) -> list[str]:
    return [*few_clusters_for_curves(endpoint.trial.groups), *endpoint.cautions()]


def _notes(endpoint: Endpoint) -> list[str]:
    trial, notes = endpoint.trial, list[str]()
    if _is_weighted(endpoint):
        notes.append(Note("Estimates, but not counts, are weighted by {weights}.", weights=trial.weighted_by))
    elif endpoint.analysis.is_adjusted:
        notes.append("These estimates are not adjusted for covariates.")
    notes += population_notes(trial.population)
    if _sets_differ(endpoint):
        notes.append(endpoint.first_set_note)
    if trial.censoring is not None:
        notes.append(_NO_CENSORING_MODEL)
    return notes + _cautions(endpoint)
