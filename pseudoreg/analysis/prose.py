"""The report's sentences."""

import math
from importlib import metadata
from platform import python_version
from typing import Any

import numpy as np

from pseudoreg._version import __version__
from pseudoreg.analysis.methods import Analysis
from pseudoreg.models.covariance import COV_TYPES
from pseudoreg.models.effect_priors import effect_weights
from pseudoreg.output.cautions import by_fit
from pseudoreg.output.cells import cell_text, default_digits, label_text

_LIBRARIES = ("statsmodels", "numpy", "scipy", "pandas", "patsy", "emcee", "arviz-stats", "matplotlib")


def effect_sentences(analysis: Analysis, gee: Any, bayes: Any, unit: str) -> list[str]:
    arms, cause, level = analysis.arms, analysis.trial.outcome.cause, f"{100 * (1 - analysis.alpha):g}%"
    fits = [fit for fit in (gee, bayes) if fit is not None]
    tables = [fit.treatment_effect(arms.name, alpha=analysis.alpha) for fit in fits]
    frames = [table.frame for table in tables]
    digits = max(0, default_digits(frames[0]) - 1)

    def number(value: float) -> str:
        return cell_text(float(value), "estimate", digits).replace("-", "−")

    sentences = []
    for position, arm in enumerate(arms.levels[1:]):
        classic, bayesian = frames[0].iloc[position], frames[-1].iloc[position]
        size, more = number(abs(classic["estimate"])), classic["estimate"] >= 0
        finding = f"had on average {size} {unit} {'more' if more else 'less'} event-free time"
        if cause is not None:
            finding = f"lost on average {size} {unit} {'more' if more else 'less'} to cause {cause}"
        sentences.append(
            f"Over the first {gee.model.tau:.6g} {unit}, patients with {arms.name} = {label_text(arm)} {finding} than "
            f"those with {arms.name} = {label_text(arms.levels[0])}{_adjustment(analysis)} (GEE difference "
            f"{number(classic['estimate'])}, {level} confidence interval {number(classic['lower'])} to "
            f"{number(classic['upper'])})."
        )
        if bayes is not None:
            sentences[-1] += (
                f" The Bayesian estimate is {number(bayesian['estimate'])} {unit} ({level} credible interval "
                f"{number(bayesian['lower'])} to {number(bayesian['upper'])})."
            )
    sentences += fits[-1]._method_notes()
    return sentences + by_fit({fit._method: table._cautions for fit, table in zip(fits, tables, strict=True)})


def methods_paragraph(analysis: Analysis, gee: Any, bayes: Any, unit: str) -> str:
    facts, shown = gee._problem.facts, gee._describe()
    outcome, curve = "survival time (RMST)", "Kaplan-Meier curve"
    if facts.cause is not None:
        outcome, curve = facts.quantity, "Aalen-Johansen cumulative incidence"
    within = f" within strata of {facts.strata[0]}" if facts.strata else ""
    intervals = "t intervals" if gee.use_t else "normal intervals"
    if gee.cov_type == "satterthwaite":
        intervals += " on Satterthwaite's degrees of freedom"
    clusters = ""
    if facts.groups:
        clusters = (
            f" The {facts.groups[1]} clusters of {facts.groups[0]} were the independent units, with the working "
            f"correlation {shown['Working correlation']}."
        )
    return (
        f"The estimand was the difference between arms in restricted mean {outcome} up to τ = {gee.model.tau:.6g} "
        f"{unit}. Of {facts.patients + facts.dropped} rows, {facts.patients} were complete and were analysed. Exact "
        f"jackknife pseudo-values of the area under the {curve} were computed{within} (Andersen, Hansen and Klein, "
        f"2004) and regressed with the {shown['Link']} link, by the formula {facts.formula}.{clusters} The "
        f"frequentist fit used generalised estimating equations with the {COV_TYPES[gee.cov_type]} variance and "
        f"{intervals}.{_bayesian_methods(analysis, bayes, unit)} Treatment effects were standardised over the "
        f"patients' covariates. Censoring was assumed independent of the event times and the covariates{within}. "
        f"{' '.join(gee._design_notes())}"
    ).strip()


def _bayesian_methods(analysis: Analysis, bayes: Any, unit: str) -> str:
    if bayes is None:
        return ""
    shown = bayes._describe()
    return (
        " The Bayesian fit used the generalised-method-of-moments pseudo-likelihood of Orsini et al. with "
        f"{bayes.weighting} weighting; its prior was: {shown['Prior']}. {_effect_priors(analysis, bayes, unit)} "
        f"Draws: {shown['Draws']}, by Metropolis-Hastings."
    )


def _effect_priors(analysis: Analysis, bayes: Any, unit: str) -> str:
    """What the prior says of each arm's effect, however the user gave it."""
    stated = {label: (mean, deviation) for label, _, mean, deviation in bayes._priors}
    if bayes.model.link == "log":
        unit = "on the log scale"
    sentences = []
    for label, weights in effect_weights(bayes._problem, analysis.arms).items():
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
            sentences.append(f"The prior of the effect ({label}) had mean {mean_text} and SD {sd_text} {unit}.")
    return " ".join(sentences)


def versions(seed: int) -> str:
    libraries = ", ".join(f"{name} {metadata.version(name)}" for name in _LIBRARIES)
    return f"pseudoreg {__version__}, Python {python_version()}, {libraries}. Seed {seed}."


def _adjustment(analysis: Analysis) -> str:
    others = [name for name in analysis.trial.columns if name != analysis.arms.name]
    if not others:
        return ""
    return f", after adjustment for {', '.join(others[:-1])}{' and ' * (len(others) > 1)}{others[-1]}"
