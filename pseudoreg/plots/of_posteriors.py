"""The plots of a posterior. Each hands plain arrays to `output`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal, TypeAlias

import numpy as np

from pseudoreg.comparators.result import PosteriorComparatorResult
from pseudoreg.data.arms import exog_in_arm, find_arms
from pseudoreg.effects.effect_table import effect_title
from pseudoreg.effects.estimates import DrawnEstimates, Region
from pseudoreg.effects.population import population_mean
from pseudoreg.formula.hypotheses import linear_combinations, refuse_unknown
from pseudoreg.notes import cautions_of, distinct, keep_cautions
from pseudoreg.output import posterior_plots
from pseudoreg.output.canvas import Figure, Panels, add_caption
from pseudoreg.output.cells import probability_text
from pseudoreg.output.percent import with_unit
from pseudoreg.output.posterior_plots import DrawnCurve
from pseudoreg.output.reader_words import PlainWords, ReportLabels
from pseudoreg.output.redrawing import can_be_redrawn
from pseudoreg.plots.of_tables import coefficient_label
from pseudoreg.regression.description import has_percent_coefficients
from pseudoreg.results.bayes_results import BayesGMMResults
from pseudoreg.results.details import details, effects_of, posterior_details
from pseudoreg.support.options import check_choice
from pseudoreg.support.types import Array, Columns, Hypothesis, Level, Scale

Posteriors: TypeAlias = BayesGMMResults | PosteriorComparatorResult


@can_be_redrawn
def posterior(
    results: Posteriors,
    expression: Hypothesis | None = None,
    *,
    treatment: str | None = None,
    by: Columns | None = None,
    above: float | None = None,
    below: float | None = None,
    prior: bool = True,
    scale: Literal["difference", "ratio"] = "difference",
    labels: ReportLabels = None,
    time_unit: str | None = None,
    ax: Panels = None,
) -> Figure:
    """Posterior densities, each with its prior and, if a threshold is given, its tail shaded.

    Parameters
    ----------
    results : BayesGMMResults, or the result of `comparators.zhang_yin`
    expression : str or list of str, optional
        Coefficients or linear combinations. By default, the effect of the model's treatment; or, if it has none,
        every coefficient.
    treatment, by : str, optional
        Show the standardised effect instead.
    scale : {"difference", "ratio"}
        Of that effect. Its prior is drawn for a difference under the identity link, and for a ratio under the
        log link. Under interactions the latter is the prior of the geometric mean ratio, as `effect_prior` is.
    above, below : float, optional
    prior : bool
    labels : dict, optional
        As for `report`.
    ax : Axes or sequence of Axes, optional
        One for each panel.
    """
    region = None if above is None and below is None else Region.read(above, below)
    treatment = _treatment_shown(results, expression, treatment)
    with keep_cautions() as cautions:
        curves, label = drawn_curves(results, expression, treatment, by, time_unit, scale, labels)
        if region and isinstance(results, BayesGMMResults) and treatment is not None:
            region.check_for(scale, details(results).regression.quantity.is_probability)
    if region and _in_percent(results, treatment, scale):
        region = region.times(100)
    if not prior:
        curves = [DrawnCurve(curve.label, curve.draws) for curve in curves]
    return add_caption(
        density_figure(curves, region, label, ax), ax, distinct(_cautions(results), cautions), labels=labels
    )


def density_figure(curves: Sequence[DrawnCurve], region: Region | None, label: str, ax: Panels = None) -> Figure:
    if region is None:
        return posterior_plots.draw_densities(curves, None, [""] * len(curves), label, ax)
    chances = [f"P({region}): {probability_text(region.contains(curve.draws).mean())}" for curve in curves]
    return posterior_plots.draw_densities(curves, region.contains, chances, label, ax)


@can_be_redrawn
def exceedance(
    results: Posteriors,
    expression: Hypothesis | None = None,
    *,
    treatment: str | None = None,
    by: Columns | None = None,
    below: bool = False,
    labels: ReportLabels = None,
    time_unit: str | None = None,
    ax: Panels = None,
) -> Figure:
    """The posterior probability of exceeding each threshold, or with ``below=True`` of falling short of it.

    The other arguments are those of `posterior`. Unless the model has a treatment, name that or an `expression`.
    """
    treatment = _treatment_shown(results, expression, treatment)
    if isinstance(results, BayesGMMResults) and expression is None and treatment is None:
        raise ValueError("Say what to plot: a coefficient, as in exceedance(results, 'arm'), or treatment='arm'.")
    if not isinstance(below, bool):
        raise TypeError(f"below is True or False here, not {below!r}: the plot covers every threshold.")
    with keep_cautions() as cautions:
        curves, label = drawn_curves(results, expression, treatment, by, time_unit, labels=labels)
    figure = posterior_plots.draw_exceedance(curves, below, label[0].lower() + label[1:], ax)
    return add_caption(figure, ax, distinct(_cautions(results), cautions), labels=labels)


@can_be_redrawn
def trace(
    results: BayesGMMResults,
    names: str | Sequence[str] | None = None,
    *,
    labels: ReportLabels = None,
    ax: Panels = None,
) -> Figure:
    """Four chains of each coefficient, or of those in `names`, over a band that holds 90% of all the chains."""
    known = list(_bayesian(results).params.index)
    names = known if names is None else [names] if isinstance(names, str) else list(names)
    refuse_unknown([name for name in names if name not in known], known)
    named = _coefficient_names(results, labels)
    titles = [f"{named(name)} (R-hat {results.diagnostics.loc[name, 'rhat']:.3f})" for name in names]
    chains = posterior_details(results).posterior.chains[..., [known.index(name) for name in names]]
    return add_caption(posterior_plots.draw_traces(chains, titles, ax), ax, _cautions(results), labels=labels)


def drawn_curves(
    results: Posteriors,
    expression: Hypothesis | None,
    treatment: str | None,
    by: Columns | None,
    unit: str | None,
    scale: Scale = "difference",
    labels: ReportLabels = None,
) -> tuple[list[DrawnCurve], str]:
    """What to draw, and the label of its axis."""
    if check_choice("scale", scale, ("difference", "ratio")) == "ratio" and treatment is None:
        raise ValueError("scale='ratio' is for a standardised effect. Name its column with treatment=.")
    if isinstance(results, PosteriorComparatorResult):
        if not (expression is None and treatment is None and by is None):
            raise ValueError(f"{results.method} has one difference only. Leave out expression, treatment and by.")
        arms = results.arms.index
        words = PlainWords.read(labels, [], str(arms.name), list(arms))
        curve = DrawnCurve(words.label(results.summary().frame.index[-1]), results.draws)
        return [curve], with_unit("Difference in RMST", unit)
    _bayesian(results)
    if (treatment is None and by is not None) or (treatment is not None and expression is not None):
        raise ValueError("Give either an expression, or a treatment (with by=, if you want subgroups).")
    quantity = details(results).regression.quantity
    if treatment is None:
        named, label = _coefficient_names(results, labels), coefficient_label(results)
        curves = [replace(curve, label=named(curve.label)) for curve in _coefficient_curves(results, expression)]
    else:
        curves, label = _effect_curves(results, treatment, by, scale, labels), effect_title(quantity, scale)
    if _in_percent(results, treatment, scale):
        return [curve.times(100) for curve in curves], with_unit(label, quantity.unit("difference", unit))
    return curves, label if treatment is None else with_unit(label, quantity.unit(scale, unit))


def _treatment_shown(results: Posteriors, expression: Hypothesis | None, treatment: str | None) -> str | None:
    if treatment is None and expression is None and isinstance(results, BayesGMMResults):
        own = details(results).regression.overview.treatment
        return own[0] if own else None
    return treatment


def _in_percent(results: Posteriors, treatment: str | None, scale: Scale) -> bool:
    if not isinstance(results, BayesGMMResults):
        return False
    regression = details(results).regression
    if treatment is None:
        return has_percent_coefficients(regression)
    return regression.quantity.is_probability and scale != "ratio"


def _coefficient_curves(results: BayesGMMResults, expression: Hypothesis | None) -> list[DrawnCurve]:
    names, sketch = list(results.params.index), posterior_details(results).posterior.prior_sketch
    weights, constants, labels = linear_combinations(names if expression is None else expression, names)

    def prior_of(row: Array, constant: float) -> Callable[[Array], Array]:
        return lambda values: sketch.density(row, values + constant)

    draws = results.draws.to_numpy() @ weights.T - constants
    return list(map(DrawnCurve, labels, draws.T, map(prior_of, weights, constants)))


def _effect_curves(
    results: BayesGMMResults, treatment: str, by: Columns | None, scale: Scale, labels: ReportLabels
) -> list[DrawnCurve]:
    regression, sketch = details(results).regression, posterior_details(results).posterior.prior_sketch
    trial, horizon = regression.trial, regression.horizon
    arms, curves = find_arms(trial, treatment), []
    effects = effects_of(results, treatment, by, scale)
    known = [part for effect in effects for item in effect.key.items() for part in item]
    words = PlainWords.read(labels, known, arms.name, arms.levels)
    for effect in effects:
        prior: Callable[[Array], Array] | None = None
        if scale == regression.link.contrast:  # otherwise the effect is no linear combination of the coefficients
            changes = exog_in_arm(trial, arms, effect.arm) - exog_in_arm(trial, arms, 0)
            change = population_mean(trial, changes, effect.rows)
            prior = partial(sketch.density, change @ regression.selectors(horizon.taus[-1:])[0])
            if scale == "ratio":
                prior = partial(_of_exponential, prior)
        assert isinstance(effect.estimates, DrawnEstimates)
        curves.append(DrawnCurve(_key_text(effect.key, words), effect.estimates.draws[:, 0], prior))
    return curves


def _cautions(results: Posteriors) -> Sequence[str]:
    if isinstance(results, PosteriorComparatorResult):
        return cautions_of(results.arms)
    return distinct(details(results).cautions)


def _of_exponential(density: Callable[[Array], Array], values: Array) -> Array:
    """The density of exp(x), from that of x."""
    positive = np.maximum(values, 1e-300)
    return np.where(values > 0, density(np.log(positive)) / positive, 0)


def _key_text(key: Mapping[str, Level], words: PlainWords) -> str:
    return ", ".join(f"{words.name(name)}: {words.label(value, name)}" for name, value in key.items())


def _coefficient_names(results: BayesGMMResults, labels: ReportLabels) -> Callable[[str], str]:
    """Without labels, they stay as the formula has them."""
    return str if labels is None else details(results).regression.naming.words(labels, results.params.index).coefficient


def _bayesian(results: object) -> BayesGMMResults:
    if not isinstance(results, BayesGMMResults):
        raise TypeError(f"This plot needs the results of fit_bayes(), not {type(results).__name__}.")
    return results
