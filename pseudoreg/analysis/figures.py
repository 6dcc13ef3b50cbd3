"""The public plots: each takes data, results or a table, and hands plain arrays to `output`."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pseudoreg._options import check_choice
from pseudoreg._typing import Array
from pseudoreg.comparators import PosteriorComparatorResult
from pseudoreg.data.arms import exog_in_arm, find_arms
from pseudoreg.data.columns import encode_levels
from pseudoreg.data.formula import capture
from pseudoreg.data.hypotheses import linear_combinations, refuse_unknown
from pseudoreg.data.outcome import Grouping, Outcome, read_tau
from pseudoreg.data.reading import read_formula
from pseudoreg.estimates import Region
from pseudoreg.exceptions import keep_cautions
from pseudoreg.life_table import LifeTable, count_at_risk
from pseudoreg.models.bayes_results import BayesGMMResults
from pseudoreg.models.effects import effect_title
from pseudoreg.models.results import PseudoResults
from pseudoreg.output import line_plots, posterior_plots
from pseudoreg.output.canvas import add_caption
from pseudoreg.output.cautions import as_notes
from pseudoreg.output.cells import label_text, probability_text
from pseudoreg.output.forest_plot import draw_forest
from pseudoreg.output.posterior_plots import Quantity
from pseudoreg.output.survival_plot import StepCurve, draw_survival
from pseudoreg.output.table import Labels, Table, read_labels


def kaplan_meier(
    formula: str,
    data: Any,
    *,
    tau: float,
    treatment: str,
    time_unit: str | None = None,
    cause: int | None = None,
    subset: Any = None,
    missing: str = "drop",
    eval_env: Any = 0,
    ax: Any = None,
) -> Any:
    """Each arm's Kaplan-Meier curve with its RMST shaded, above the numbers at risk.

    With `cause`, the curves are cumulative incidences and the areas are the time lost. The other arguments
    are those of `pseudoreg.rmst`; the plot shows the formula's complete cases.
    """
    tau = read_tau(tau)
    trial = read_formula(formula, data, capture(eval_env), cause=cause, subset=subset, missing=missing)
    arms = find_arms(trial, treatment)
    trial = trial.at(np.array([tau]), [arms])
    return add_caption(survival_figure(trial.outcome, arms, tau, time_unit, ax), ax, as_notes(trial.cautions))


def survival_figure(outcome: Outcome, arms: Grouping, tau: float, time_unit: str | None, ax: Any = None) -> Any:
    curves, lost = [], outcome.cause is not None
    for level, rows in zip(arms.levels, arms.members(), strict=True):
        arm = outcome.take(rows)
        table = LifeTable.of(arm)
        times, heights = (
            np.r_[0, table.times],
            np.r_[0, table.incidence] if lost else np.r_[1, table.survival],
        )
        area = np.r_[min(table.times[0], tau), table.widths(tau)] @ heights
        censored = np.r_[False, np.bincount(table.positions, ~arm.ended) > 0]
        note = f"{'time lost' if lost else 'RMST'} {area:.{max(0, 3 - int(np.log10(tau)))}f}"
        curves.append(StepCurve(label_text(level), note, times, heights, censored, partial(count_at_risk, arm.time)))
    height = f"Cumulative incidence of cause {outcome.cause}" if lost else "Probability of no event"
    return draw_survival(curves, tau, _with_unit("Time", time_unit), height, arms.name, ax)


def forest(table: Any, *, labels: Labels = None, time_unit: str | None = None, ax: Any = None) -> Any:
    """Estimates with their intervals.

    Parameters
    ----------
    table : Table, DataFrame or results
        From `compare_methods`, `treatment_effect`, `contrast` or `compare`; or a fit, for its coefficients.
    labels : dict, optional
        New text for row labels.
    """
    if isinstance(table, PseudoResults):
        coefficients = table.summary_frame()
        shown = [name for name in coefficients.index if name != "Intercept"] or ["Intercept"]
        table = Table(coefficients.loc[shown], title=_coefficient_label(table))
    frame, title = (table.frame, table.title) if isinstance(table, Table) else (table, "")
    cautions = Table(frame)._cautions if isinstance(frame, pd.DataFrame) else []
    if isinstance(frame, pd.DataFrame) and frame.columns.nlevels == 2:
        frame = frame.stack(level=0, future_stack=True).dropna(how="all")
    frame = _frame_with(frame, ["estimate", "lower", "upper"], "compare_methods() or treatment_effect()")
    renamed = read_labels(labels, Table(frame)._labels())
    no_effect = frame.attrs.get("no_effect", 0)
    label = _with_unit(title or "Estimate", None if no_effect else time_unit)
    return add_caption(draw_forest(frame, label, no_effect, renamed, ax), ax, cautions)


def tau_sensitivity(table: Table, *, time_unit: str | None = None, ax: Any = None) -> Any:
    """The table of `pseudoreg.tau_sensitivity`: each method's interval at each τ, with the number at risk."""
    frame = _frame_with(getattr(table, "frame", None), ["tau", "at_risk"], "tau_sensitivity()")
    figure = line_plots.draw_sensitivity(frame, _with_unit(table.title.partition(" (")[0], time_unit), ax)
    return add_caption(figure, ax, table._cautions)


def effect_curve(table: Table, *, time_unit: str | None = None, ax: Any = None) -> Any:
    """The table of a curve's `effect_curve`: a panel for each comparison, with its intervals and band."""
    frame = _frame_with(getattr(table, "frame", None), ["tau", "band_lower"], "effect_curve()")
    height = _with_unit(table.title.removesuffix(" over τ"), None if frame.attrs.get("no_effect") else time_unit)
    figure = line_plots.draw_effect_curve(frame, _with_unit("τ", time_unit), height, ax)
    return add_caption(figure, ax, table._cautions)


def posterior(
    results: Any,
    expression: Any = None,
    *,
    treatment: str | None = None,
    by: Any = None,
    above: float | None = None,
    below: float | None = None,
    prior: bool = True,
    scale: str = "difference",
    time_unit: str | None = None,
    ax: Any = None,
) -> Any:
    """Posterior densities, each with its prior and, if a threshold is given, its tail shaded.

    Parameters
    ----------
    results : BayesGMMResults, or the result of `comparators.zhang_yin`
    expression : str or list of str, optional
        Coefficients or linear combinations. By default, every coefficient.
    treatment, by : str, optional
        Show the standardised effect instead.
    scale : {"difference", "ratio"}
        Of that effect. Its prior is drawn for a difference under the identity link, and for a ratio under the
        log link. Under interactions the latter is the prior of the geometric mean ratio, as `effect_prior` is.
    above, below : float, optional
    prior : bool
    ax : Axes or sequence of Axes, optional
        One for each panel.
    """
    region = None if above is None and below is None else Region.read(above, below)
    with keep_cautions() as cautions:
        quantities, label = _quantities(results, expression, treatment, by, time_unit, scale)
        if region and scale == "ratio":
            region.check_for_ratio()
    if not prior:
        quantities = [Quantity(quantity.label, quantity.draws) for quantity in quantities]
    tail, notes = None, [""] * len(quantities)
    if region:
        tail = region.contains
        notes = [f"P({region}): {probability_text(region.contains(q.draws).mean())}" for q in quantities]
    figure = posterior_plots.draw_densities(quantities, tail, notes, label, ax)
    return add_caption(figure, ax, as_notes(results._cautions, cautions))


def exceedance(
    results: Any,
    expression: Any = None,
    *,
    treatment: str | None = None,
    by: Any = None,
    below: bool = False,
    time_unit: str | None = None,
    ax: Any = None,
) -> Any:
    """The posterior probability of exceeding each threshold, or with ``below=True`` of falling short of it.

    The other arguments are those of `posterior`. Name an `expression` or a `treatment`.
    """
    if isinstance(results, BayesGMMResults) and expression is None and treatment is None:
        raise ValueError("Say what to plot: a coefficient, as in exceedance(results, 'arm'), or treatment='arm'.")
    if not isinstance(below, bool):
        raise TypeError(f"below is True or False here, not {below!r}: the plot covers every threshold.")
    with keep_cautions() as cautions:
        quantities, label = _quantities(results, expression, treatment, by, time_unit)
    figure = posterior_plots.draw_exceedance(quantities, below, label[0].lower() + label[1:], ax)
    return add_caption(figure, ax, as_notes(results._cautions, cautions))


def trace(results: BayesGMMResults, names: str | Sequence[str] | None = None, *, ax: Any = None) -> Any:
    """Four chains of each coefficient, or of those in `names`, over a band that holds 90% of all the chains."""
    known = _bayesian(results)._names
    names = known if names is None else [names] if isinstance(names, str) else list(names)
    refuse_unknown([name for name in names if name not in known], known)
    titles = [f"{name} (R-hat {results.diagnostics.loc[name, 'rhat']:.3f})" for name in names]
    chains = results._posterior.chains[..., [known.index(name) for name in names]]
    return add_caption(posterior_plots.draw_traces(chains, titles, ax), ax, as_notes(results._cautions))


def residuals(results: Any, covariate: Any, *, time_unit: str | None = None, ax: Any = None) -> Any:
    """Pseudo-residuals against a covariate. A trend in their local means says that its form is wrong.

    `covariate` is a column of the data, in the formula or not, or a Series. A curve is shown at its last τ.
    """
    if not isinstance(results, PseudoResults):
        raise TypeError(f"residuals takes the results of fit() or fit_bayes(), not {type(results).__name__}.")
    problem = results._problem
    name, values = problem.trial.column(covariate)
    codes, levels = encode_levels(values)
    numeric = values.dtype.kind in "fiu" and len(levels) > 4
    errors = np.asarray(results.resid).reshape(len(codes), -1)[:, -1]
    height = _with_unit(f"Residual {problem.facts.quantity}", time_unit)
    figure = line_plots.draw_residuals(
        values if numeric else codes, None if numeric else levels, errors, name, height, ax
    )
    return add_caption(figure, ax, as_notes(results._cautions))


def _quantities(
    results: Any, expression: Any, treatment: str | None, by: Any, unit: str | None, scale: str = "difference"
) -> tuple[list[Quantity], str]:
    if check_choice("scale", scale, ("difference", "ratio")) == "ratio" and treatment is None:
        raise ValueError("scale='ratio' is for a standardised effect. Name its column with treatment=.")
    if isinstance(results, PosteriorComparatorResult):
        if not (expression is None and treatment is None and by is None):
            raise ValueError(f"{results.method} has one difference only. Leave out expression, treatment and by.")
        return [Quantity(results._label, results.draws)], _with_unit("Difference in RMST", unit)
    problem, sketch = _bayesian(results)._problem, results._posterior.prior_sketch
    if (treatment is None and by is not None) or (treatment is not None and expression is not None):
        raise ValueError("Give either an expression, or a treatment (with by=, if you want subgroups).")
    if treatment is None:
        weights, constants, labels = linear_combinations(
            results._names if expression is None else expression, results._names
        )

        def prior_of(row: Array, constant: float) -> Any:
            return lambda values: sketch.density(row, values + constant)

        draws = results._estimates.combine(weights, constants).draws.T
        return list(map(Quantity, labels, draws, map(prior_of, weights, constants))), _coefficient_label(results)
    taus, trial = results._one_tau(None), problem.trial
    arms, quantities = find_arms(trial, treatment), []
    for effect in results._effects(treatment, by, scale, taus):
        change = (exog_in_arm(trial, arms, effect.arm) - exog_in_arm(trial, arms, 0))[effect.rows].mean(axis=0)
        on_link_scale = partial(sketch.density, np.kron(change, problem.horizon.basis(taus)[0]))
        priors = {("identity", "difference"): on_link_scale, ("log", "ratio"): partial(_of_exponential, on_link_scale)}
        prior = priors.get((problem.horizon.link, scale))
        quantities.append(Quantity(_key_text(effect.key), effect.estimates.draws[:, 0], prior))
    return quantities, _with_unit(effect_title(problem.facts, scale), unit if scale == "difference" else None)


def _of_exponential(density: Callable[[Array], Array], values: Array) -> Array:
    """The density of exp(x), from that of x."""
    positive = np.maximum(values, 1e-300)
    return np.where(values > 0, density(np.log(positive)) / positive, 0)


def _key_text(key: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}: {label_text(value)}" for name, value in key.items())


def _coefficient_label(results: PseudoResults) -> str:
    problem = results._problem
    return f"Coefficient for {'log ' * (problem.horizon.link == 'log')}{problem.facts.quantity}"


def _bayesian(results: Any) -> BayesGMMResults:
    if not isinstance(results, BayesGMMResults):
        raise TypeError(f"This plot needs the results of fit_bayes(), not {type(results).__name__}.")
    return results


def _frame_with(frame: Any, columns: Sequence[str], source: str) -> pd.DataFrame:
    if not isinstance(frame, pd.DataFrame) or not set(columns) <= set(frame.columns):
        raise TypeError(f"This plot needs a table with the columns {', '.join(columns)}, such as {source} returns.")
    return frame


def _with_unit(label: str, unit: str | None) -> str:
    return f"{label}, {unit}" if unit else label
