"""The report's sentences."""

import math
import re
from collections.abc import Iterator
from importlib import metadata
from platform import python_version

import numpy as np
import pandas as pd

from pseudoreg.analysis.method_fits import MethodFits
from pseudoreg.data.outcome import Grouping
from pseudoreg.effects.effect_priors import effect_weights
from pseudoreg.notes import in_a_list
from pseudoreg.output.cells import cell_text, number_text, p_equals
from pseudoreg.output.percent import as_shown
from pseudoreg.regression.covariance import COV_TYPES
from pseudoreg.regression.description import design_notes, link_notes
from pseudoreg.regression.independence import censoring_row
from pseudoreg.regression.overview import TrialOverview
from pseudoreg.regression.pseudo_regression import PseudoRegression
from pseudoreg.reporting.document import Block
from pseudoreg.reporting.endpoint import Endpoint
from pseudoreg.reporting.words import Words
from pseudoreg.results.bayes_results import BayesGMMResults
from pseudoreg.results.details import details, posterior_details
from pseudoreg.support.version import __version__

_ADJUSTMENTS = {"max_t": "the distribution of the largest statistic", "holm": "Holm's method"}
_LIBRARIES = ("statsmodels", "numpy", "scipy", "pandas", "patsy", "emcee", "matplotlib")


def result(material: Endpoint) -> list[Block]:
    arms, quantity, frames = material.words.arms, material.quantity, [t.frame for t in material.differences.values()]
    unit = quantity.unit("difference", material.request.unit or "time units")
    period = quantity.period(material.time(material.request.tau))
    joint, steps = simultaneous(material), []
    if weights := _weights(material):
        steps.append(f"weighting by {weights}")
    if material.analysis.is_adjusted:
        steps.append(f"adjustment for {_covariates(material)}")
    adjusted = f", after {' and '.join(steps)}" if steps else ""

    def number(value: float) -> str:
        return number_text(value, material.digits)

    sentences: list[Block] = []
    if material.words.labels.endpoint:
        sentences.append(f"The endpoint was {material.words.labels.endpoint}.")
    for position, (arm, other) in enumerate(material.request.comparisons.of(len(arms.levels))):
        classic, *posteriors = (as_shown(frame).iloc[position] for frame in frames)
        finding = quantity.finding(f"{number(abs(classic['estimate']))} {unit}", classic["estimate"] >= 0)
        sentence = (
            f"{period}, patients {_in_arm(arms, arm)} {finding} than those {_in_arm(arms, other)}"
            f"{adjusted} (GEE difference {number(classic['estimate'])}, {joint}{material.level} "
            f"confidence interval {number(classic['lower'])} to {number(classic['upper'])}, "
            f"{p_equals(classic['pvalue'])}).{_verdict(material, classic)}"
        )
        for bayesian in posteriors:
            sentence += (
                f" The Bayesian estimate is {number(bayesian['estimate'])} {unit} ({joint}{material.level} credible "
                f"interval {number(bayesian['lower'])} to {number(bayesian['upper'])})."
            )
        sentences.append(sentence)
    notes = material.notes(details(material.fits[-1]).method_notes) + material.cautions(material.differences)
    return [*sentences, *notes, *material.absence]


def _in_arm(arms: Grouping, arm: int) -> str:
    """A label such as "yes" or "1" means nothing without its column."""
    label = str(arms.levels[arm])
    if all(re.fullmatch(r"yes|no|true|false|[yn]|[-\d.]+", str(level), re.IGNORECASE) for level in arms.levels):
        return f"with {arms.name} = {label}"
    return f"in the {label} group"


def _verdict(material: Endpoint, row: pd.Series) -> str:
    margin = material.request.comparisons.margin
    if margin is None:
        return ""
    claim = "Non-inferiority" if margin * material.quantity.benefit < 0 else "Superiority"
    outcome = "was not shown" if row["verdict"] == "not shown" else "was shown"
    return f" {claim} at the margin of {material.amount(margin)} {outcome} (one-sided {p_equals(row['p_margin'])})."


def simultaneous(material: Endpoint) -> str:
    return "simultaneous " if material.request.comparisons.adjust == "max_t" else ""


def adjustment_note(material: Endpoint) -> str:
    weights = _weights(material)
    if material.analysis.is_adjusted:
        return f"Adjusted for {_covariates(material)}" + (f", and weighted by {weights}." if weights else ".")
    return f"Weighted by {weights}, with no other adjustment." if weights else "Not adjusted for covariates."


def methods(material: Endpoint) -> list[Block]:
    analysis, gee, bayes, words = material.analysis, material.gee, material.bayes, material.words
    fit = details(gee)
    regression, overview, quantity = fit.regression, fit.regression.overview, analysis.quantity
    estimand = quantity.estimand(material.time(material.request.tau))
    if words.labels.endpoint:
        estimand += f", for {words.labels.endpoint}"
    within = f" within strata of {overview.strata[0]}" if overview.strata else ""
    sentences = [_rows_sentence(overview), *_pseudo_value_sentences(regression, words, within)]
    if overview.groups:
        sentences.append(
            f"The {overview.groups[1]} clusters of {overview.groups[0]} were the independent units, with the working "
            f"correlation {fit.description['Working correlation']}."
        )
    intervals = "t intervals" if gee.use_t else "normal intervals"
    if gee.cov_type == "satterthwaite":
        intervals += " on Satterthwaite's degrees of freedom"
    sentences.append(
        f"The frequentist fit used generalised estimating equations with the {COV_TYPES[gee.cov_type]} variance and "
        f"{intervals}."
    )
    if bayes is not None:
        sentences += _bayesian_methods(analysis, bayes, material.request.unit or "time units")
    sentences.append("Treatment effects were standardised over the patients' covariates.")
    if overview.censoring is None:
        what = "Entry and censoring were" if overview.late_entries else "Censoring was"
        sentences.append(f"{what} assumed independent of the event times and the covariates{within}.")
    else:
        sentences.append("Censoring was assumed independent of the event times given those covariates.")
    if (check := censoring_row(overview)) and check.startswith("p "):
        sentences.append(f"The score test of a Cox model of censoring gave {check}.")
    if adjust := material.request.comparisons.adjust:
        sentences.append(f"The comparisons between arms were adjusted for multiplicity by {_ADJUSTMENTS[adjust]}.")
    opening = f"The estimand was the difference between arms in {estimand}."
    return [" ".join([opening, *material.notes(sentences + link_notes(regression) + design_notes(regression))])]


def _rows_sentence(overview: TrialOverview) -> str:
    kept = "complete, had a weight above 0," if overview.zero_weights else "complete"
    rows = overview.patients + overview.dropped + overview.zero_weights
    return f"Of {rows} rows, {overview.patients} were {kept} and were analysed."


def _pseudo_value_sentences(regression: PseudoRegression, words: Words, within: str) -> Iterator[str]:
    overview, quantity = regression.overview, regression.quantity
    terms = [words.terms(term.name)[0] for term in regression.design.terms if term.factors]
    regressed = f"regressed on {in_a_list(terms)} with the {regression.link} link"
    if overview.censoring is not None:
        of_censoring = words.terms(overview.censoring)
        yield (
            f"Augmented inverse-probability-weighted pseudo-values were computed{within}, from a Cox model of "
            f"censoring on {in_a_list(of_censoring)} and a Cox model of the event on those terms and the "
            f"regression's. They were {regressed}. The variances allow for the fitting of the Cox models."
        )
    else:
        kind = "Infinitesimal" if overview.is_weighted else "Exact"
        yield (
            f"{kind} jackknife pseudo-values of {quantity.source()} were computed{within} "
            f"(Andersen, Hansen and Klein, 2004) and {regressed}."
        )
    if overview.late_entries:
        yield (
            f"{overview.late_entries[0]} patients entered late, so each patient was weighted by the inverse of the "
            "estimated chance of being observed (Parner, Andersen and Overgaard, 2023). The variances allow for that "
            "estimation."
        )
    if overview.weights:
        yield f"Patients were weighted by {overview.weights[0]} throughout."
    if sized := overview.weights or overview.late_entries:
        yield f"The effective sample size was {sized[1]:.0f}."


def _bayesian_methods(analysis: MethodFits, bayes: BayesGMMResults, unit: str) -> list[str]:
    shown = details(bayes).description
    if analysis.quantity.is_probability:
        unit = "as a probability"
    return [
        "The Bayesian fit used the generalised-method-of-moments pseudo-likelihood of Orsini et al. with "
        f"{bayes.weighting} weighting; its prior was: {shown['Prior']}.",
        *_effect_priors(analysis, bayes, unit if analysis.link.is_linear else f"on the {analysis.link} scale"),
        f"Draws: {shown['Draws']}, by Metropolis-Hastings.",
    ]


def _effect_priors(analysis: MethodFits, bayes: BayesGMMResults, unit: str) -> Iterator[str]:
    """What the prior says of each arm's effect, however the user gave it."""
    stated = {label: (mean, deviation) for label, _, mean, deviation in posterior_details(bayes).priors}
    for label, weights in effect_weights(details(bayes).regression, analysis.arms).items():
        used = np.flatnonzero(weights)
        if label in stated:
            mean, deviation = stated[label]
        elif len(used) == 1:
            mean, deviation = weights[used[0]] * np.array(stated[bayes.params.index[used[0]]])
        else:
            continue
        if np.isfinite(deviation) and deviation != 0:
            digits = max(0, 2 - math.floor(math.log10(abs(deviation))))
            mean_text, sd_text = (cell_text(float(x), "estimate", digits) for x in (mean, abs(deviation)))
            yield f"The prior of the effect ({label}) had mean {mean_text} and SD {sd_text} {unit}."


def versions(bayes: BayesGMMResults | None) -> str:
    libraries = ", ".join(f"{name} {metadata.version(name)}" for name in _LIBRARIES)
    settings = "" if bayes is None else f" Seed {bayes.seed}. The posterior had weighting={bayes.weighting!r}."
    return f"pseudoreg {__version__}, Python {python_version()}, {libraries}.{settings}"


def _covariates(material: Endpoint) -> str:
    return in_a_list(
        [material.words.labels.column(name) for name in material.trial.columns if name != material.treatment]
    )


def _weights(material: Endpoint) -> str | None:
    name = material.trial.weighted_by
    return name and material.words.labels.column(name)
