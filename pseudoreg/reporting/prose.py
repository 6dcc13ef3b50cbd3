"""The report's sentences."""

import math
from collections.abc import Iterator, Sequence
from importlib import metadata
from platform import python_version

import numpy as np

from pseudoreg.analysis.analysis import Analysis
from pseudoreg.models.bayes_results import BayesGMMResults
from pseudoreg.models.censoring_check import censoring_row
from pseudoreg.models.covariance import COV_TYPES
from pseudoreg.models.description import design_notes
from pseudoreg.models.effect_priors import effect_weights
from pseudoreg.models.gee_results import PseudoGEEResults
from pseudoreg.models.interface import details, posterior_details
from pseudoreg.models.overview import TrialOverview
from pseudoreg.models.pseudo_regression import PseudoRegression
from pseudoreg.models.results import AnyResults
from pseudoreg.output.cautions import by_fit
from pseudoreg.output.cells import cell_text, default_digits, label_text
from pseudoreg.output.percent import as_shown
from pseudoreg.output.table import table_cautions
from pseudoreg.support.version import __version__

_LIBRARIES = ("statsmodels", "numpy", "scipy", "pandas", "patsy", "emcee", "arviz-stats", "matplotlib")


def effect_sentences(analysis: Analysis, fits: Sequence[AnyResults], unit: str) -> list[str]:
    """`fits` has the GEE fit, then the posterior if there is one."""
    arms, level = analysis.arms, f"{100 * (1 - analysis.alpha):g}%"
    tables = [fit.treatment_effect(arms.name, alpha=analysis.alpha) for fit in fits]
    frames, effect_unit = [as_shown(table.frame) for table in tables], analysis.quantity.unit("difference", unit)
    digits = max(0, default_digits(frames[0]) - 1)

    def number(value: float) -> str:
        return cell_text(float(value), "estimate", digits).replace("-", "−")

    sentences = []
    for position, arm in enumerate(arms.levels[1:]):
        classic, *posteriors = (frame.iloc[position] for frame in frames)
        finding = analysis.quantity.finding(
            f"{number(abs(classic['estimate']))} {effect_unit}", classic["estimate"] >= 0
        )
        period = analysis.quantity.period(f"{details(fits[0]).regression.horizon} {unit}")
        sentence = (
            f"{period}, patients with {arms.name} = "
            f"{label_text(arm)} {finding} than those with {arms.name} = {label_text(arms.levels[0])}"
            f"{_adjustment(analysis)} (GEE difference {number(classic['estimate'])}, {level} confidence interval "
            f"{number(classic['lower'])} to {number(classic['upper'])})."
        )
        for bayesian in posteriors:
            sentence += (
                f" The Bayesian estimate is {number(bayesian['estimate'])} {effect_unit} ({level} credible interval "
                f"{number(bayesian['lower'])} to {number(bayesian['upper'])})."
            )
        sentences.append(sentence)
    cautions = {details(fit).method: table_cautions(table) for fit, table in zip(fits, tables, strict=True)}
    return sentences + details(fits[-1]).method_notes + by_fit(cautions)


def methods_paragraph(analysis: Analysis, gee: PseudoGEEResults, bayes: BayesGMMResults | None, unit: str) -> str:
    fit = details(gee)
    regression, overview, quantity = fit.regression, fit.regression.overview, analysis.quantity
    estimand = quantity.estimand(f"{regression.horizon} {unit}")
    within = f" within strata of {overview.strata[0]}" if overview.strata else ""
    sentences = [
        f"The estimand was the difference between arms in {estimand}.",
        _rows_sentence(overview),
        *_pseudo_value_sentences(regression, within),
    ]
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
        sentences += _bayesian_methods(analysis, bayes, unit)
    sentences.append("Treatment effects were standardised over the patients' covariates.")
    if overview.censoring is None:
        what = "Entry and censoring were" if overview.late_entries else "Censoring was"
        sentences.append(f"{what} assumed independent of the event times and the covariates{within}.")
    else:
        sentences.append("Censoring was assumed independent of the event times given those covariates.")
    if (check := censoring_row(overview)) and check.startswith("p "):
        sentences.append(f"The score test of a Cox model of censoring gave {check}.")
    return " ".join(sentences + design_notes(regression))


def _rows_sentence(overview: TrialOverview) -> str:
    kept = "complete, had a weight above 0," if overview.zero_weights else "complete"
    rows = overview.patients + overview.dropped + overview.zero_weights
    return f"Of {rows} rows, {overview.patients} were {kept} and were analysed."


def _pseudo_value_sentences(regression: PseudoRegression, within: str) -> Iterator[str]:
    overview, quantity = regression.overview, regression.quantity
    regressed = f"regressed with the {regression.link} link, by the formula {overview.formula}"
    if overview.censoring is not None:
        yield (
            f"Augmented inverse-probability-weighted pseudo-values were computed{within}, from a Cox model of "
            f"censoring on {overview.censoring} and a Cox model of the event on those terms and the formula's. They "
            f"were {regressed}."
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
            "estimated chance of being observed (Parner, Andersen and Overgaard, 2023)."
        )
    if overview.weights:
        yield f"Patients were weighted by {overview.weights[0]} throughout."
    if sized := overview.weights or overview.late_entries:
        yield f"The weights were taken as known; the effective sample size was {sized[1]:.0f}."


def _bayesian_methods(analysis: Analysis, bayes: BayesGMMResults, unit: str) -> list[str]:
    shown = details(bayes).description
    if analysis.quantity.is_probability:
        unit = "as a probability"
    return [
        "The Bayesian fit used the generalised-method-of-moments pseudo-likelihood of Orsini et al. with "
        f"{bayes.weighting} weighting; its prior was: {shown['Prior']}.",
        *_effect_priors(analysis, bayes, unit if analysis.link.is_linear else f"on the {analysis.link} scale"),
        f"Draws: {shown['Draws']}, by Metropolis-Hastings.",
    ]


def _effect_priors(analysis: Analysis, bayes: BayesGMMResults, unit: str) -> Iterator[str]:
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


def versions(seed: int) -> str:
    libraries = ", ".join(f"{name} {metadata.version(name)}" for name in _LIBRARIES)
    return f"pseudoreg {__version__}, Python {python_version()}, {libraries}. Seed {seed}."


def _adjustment(analysis: Analysis) -> str:
    others = [name for name in analysis.trial.columns if name != analysis.arms.name]
    if len(others) > 1:
        return f", after adjustment for {', '.join(others[:-1])} and {others[-1]}"
    return f", after adjustment for {others[0]}" if others else ""
