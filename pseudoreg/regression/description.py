"""What a summary says of the model and the data, in words."""

import re

import numpy as np

from pseudoreg.data.confounders import WEIGHTS_NAME, population_notes
from pseudoreg.data.trial import Trial
from pseudoreg.notes import Names, Note, Terms
from pseudoreg.regression.horizon import CommonSlopes
from pseudoreg.regression.independence import censoring_row
from pseudoreg.regression.overview import TrialOverview
from pseudoreg.regression.pseudo_regression import PseudoRegression

_ADAM_ARM_NUMBER = re.compile(r"trt(\d\d)?[pa]n", re.IGNORECASE)


def describe_data(regression: PseudoRegression, correlation: float | None) -> dict[str, object]:
    """The first rows of a summary."""
    overview = regression.overview
    rows: dict[str, object] = {}
    if overview.formula is not None:
        rows["Formula"] = overview.formula
    rows["Outcome"] = regression.quantity.long_name
    rows["τ"] = regression.horizon
    if isinstance(regression.horizon, CommonSlopes):
        rows["Slopes"] = "the same at every τ"
    rows["Link"] = regression.link
    if overview.treatment:
        rows["Treatment"] = "{} (reference {})".format(*overview.treatment)
    if overview.cut_at:
        rows["Data cut at"] = overview.cut_at
    rows["Patients"] = overview.patients
    rows["Events by τ"] = overview.events
    if overview.cause is not None:
        rows["Competing events by τ"] = overview.competing_events
    rows["Dropped rows"] = overview.dropped
    if overview.weights:
        rows["Weights"] = overview.weights[0]
    if overview.propensity_terms is not None:
        rows["Propensity model"] = overview.propensity_terms
    if overview.population is not None:
        rows["Population"] = overview.population
    if overview.zero_weights:
        rows["Rows of weight 0"] = overview.zero_weights
    if overview.late_entries:
        rows["Late entries"] = overview.late_entries[0]
    if sized := overview.weights or overview.late_entries:
        rows["Effective sample size"] = f"{sized[1]:.1f}"
    if overview.censoring is not None:
        rows["Censoring model"] = overview.censoring
    if check := censoring_row(overview):
        rows["Censoring check"] = check
    if overview.strata:
        rows["Strata"] = "{} ({})".format(*overview.strata)
    if overview.groups:
        rows["Clusters"] = "{} ({})".format(*overview.groups)
        is_exchangeable = overview.cov_struct == "exchangeable" and correlation is not None
        rows["Working correlation"] = f"exchangeable ({correlation:.3g})" if is_exchangeable else overview.cov_struct
    return rows


def has_percent_coefficients(regression: PseudoRegression) -> bool:
    return regression.quantity.is_probability and regression.link.is_linear


def scale_notes(regression: PseudoRegression, exponentiated: bool = False) -> list[str]:
    """How to read a coefficient."""
    link, quantity, notes = regression.link, regression.quantity, []
    ratio = link.ratio_name(quantity)
    if exponentiated:
        notes.append(f"Each row but an intercept is the {ratio} for one unit of its term.")
    elif not link.is_linear:
        notes.append(f"Coefficients are on the scale of {link.scale_of(quantity.name)}.")
        if quantity.is_probability:
            notes[-1] += f" The exponential of a slope is the {ratio}."
    elif has_percent_coefficients(regression):
        notes.append("Coefficients are shown in percentage points.")
    if link.is_decreasing:
        notes.append(f"A {ratio} below 1 means better {quantity.name}.")
    return notes + quantity.direction_notes


def link_notes(regression: PseudoRegression) -> list[str]:
    """How far standardised means rest on the model."""
    link = regression.link
    if link.is_linear:
        return []
    if regression.horizon.is_stacked:
        return [f"With several τ the means are the model's own, so they hold only if its {link} link does."]
    if np.abs(regression.residual_fit.coefficients).max() < 1e-8 * np.abs(regression.solution.equations.response).max():
        return []
    return [
        f"The means are corrected by the residuals, so that they do not rest on the {link} link. Their {link.contrast} "
        "need not equal the exponential of a coefficient."
    ]


def weight_notes(weighted: Trial | TrialOverview) -> list[str]:
    """Whom the weights stand for, and whether the intervals allow for their fitting."""
    notes, remedy = population_notes(weighted.population), ""
    if weighted.propensity_terms is None:
        remedy = "To allow for the fitting of propensity weights, build the model with propensity=."
    else:
        finding = "The propensity model is on {terms:bare}, and the intervals allow for its fitting."
        notes.append(Note(finding, terms=Terms(weighted.propensity_terms), brief=""))
    if name := weighted.weights_name:
        subject = name if name == WEIGHTS_NAME else Note("weights {name}", name=Names(name))
        notes.append(Note("The {weights} are taken as known.", remedy, weights=subject))
    return notes


def common_slopes_note(regression: PseudoRegression) -> Note:
    effect = regression.link.ratio_name(regression.quantity)
    finding = f"Each {effect} is taken to be the same at τ = {regression.horizon}."
    remedy = "check_common_slopes() tests that. For each τ's own, build the model with common_slopes=False."
    return Note(finding, remedy)


def design_notes(regression: PseudoRegression) -> list[str]:
    """What the figures rest on, and what a reader might take the model to do and it does not."""
    notes = weight_notes(regression.overview)
    if isinstance(regression.horizon, CommonSlopes):
        notes.append(common_slopes_note(regression))
    if outside := regression.overview.unadjusted_strata:
        finding = "The strata ({names:bare}) only let censoring differ between them. They are not adjusted for."
        notes.append(Note(finding, "For that, add them to the formula.", names=Names(outside)))
    for code, factor in regression.design.factors.items():
        if factor.levels is None and _ADAM_ARM_NUMBER.fullmatch(code):
            remedy = "If it codes three or more arms, write C({code:bare})."
            notes.append(Note("{code:bare} enters as a number.", remedy, code=Names(code)))
    return notes
