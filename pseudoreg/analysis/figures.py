"""The plots of a trial, of a table and of a fit's residuals. Each hands plain arrays to `output`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from pseudoreg.analysis.curves import ArmCurve
from pseudoreg.data.arms import find_arms
from pseudoreg.data.cases import DataOptions
from pseudoreg.data.columns import encode_levels
from pseudoreg.data.formula import EvalEnv, capture
from pseudoreg.data.outcome import Cause, Grouping
from pseudoreg.exceptions import warn
from pseudoreg.models.cautions import few_clusters_for_curves
from pseudoreg.models.description import has_percent_coefficients
from pseudoreg.models.interface import OneTauModel, details
from pseudoreg.models.pooling import PooledResults
from pseudoreg.models.request import read_main_tau, read_recipe
from pseudoreg.models.results import AnyResults, PseudoResults
from pseudoreg.output import line_plots
from pseudoreg.output.canvas import Panels, add_caption
from pseudoreg.output.cautions import as_notes, cautions_of
from pseudoreg.output.cells import label_text
from pseudoreg.output.forest_plot import draw_forest
from pseudoreg.output.percent import as_shown, mark_percent, with_unit
from pseudoreg.output.subgroup_plot import draw_subgroups
from pseudoreg.output.survival_plot import StepCurve, draw_survival
from pseudoreg.output.table import Labels, Table, read_frame_labels, table_cautions
from pseudoreg.pseudo.estimable import check_start
from pseudoreg.pseudo.life_table import count_at_risk
from pseudoreg.pseudo.quantities import Quantity, probability, restricted_mean
from pseudoreg.support.options import check_alpha, check_choice
from pseudoreg.support.types import Columns, Data, Level, Missing, Values

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def kaplan_meier(
    formula: str | OneTauModel,
    data: Data | None = None,
    *,
    tau: float | None = None,
    treatment: str | None = None,
    quantity: Literal["rmst", "survival"] | None = None,
    start: float = 0,
    time_unit: str | None = None,
    bands: bool = False,
    shade: Literal["area", "difference"] = "area",
    alpha: float = 0.05,
    groups: Columns | None = None,
    weights: str | Values | None = None,
    cause: Cause | None = None,
    censored: Level | Sequence[Level] | None = None,
    subset: Values | None = None,
    missing: Missing = "drop",
    eval_env: EvalEnv = 0,
    ax: Panels = None,
) -> Figure:
    """Each arm's Kaplan-Meier curve with its RMST shaded, above the numbers at risk.

    A model stands for the formula, the data, τ, the treatment, the quantity and the weights. Its curves are not
    adjusted for covariates, nor by its model of censoring.

    With `cause`, the curves are cumulative incidences and the areas are the time lost. With
    ``quantity="survival"`` the value at τ is marked, and no area is shaded. `bands` adds pointwise
    confidence bands, and ``shade="difference"`` hatches the area between each arm and the reference. The other
    arguments are those of `pseudoreg.rmst`; the plot shows the formula's complete cases. With `weights` the curves
    are weighted, and the numbers at risk still count patients.
    """
    rows = DataOptions(groups=groups, weights=weights, cause=cause, censored=censored, subset=subset, missing=missing)
    recipe, tau = read_recipe(formula, data, capture(eval_env), rows, start, None, None), read_main_tau(formula, tau)
    trial, marked = recipe.trial, recipe.options.quantity
    arms = find_arms(trial, treatment)
    if quantity is not None:
        is_survival = check_choice("quantity", quantity, ("rmst", "survival")) == "survival"
        marked = probability(marked.cause) if is_survival else restricted_mean(marked.cause, marked.start)
    check_start(marked, np.array([tau]))
    trial = trial.at(np.array([tau]), including_tau=marked.is_probability)
    of_bands = few_clusters_for_curves(trial.groups) if bands else []
    for warning in of_bands:
        warn(warning)
    cautions = as_notes(trial.cautions_at(tau, [arms]), map(str, of_bands))
    between = check_choice("shade", shade, ("area", "difference")) == "difference"
    curves = ArmCurve.by_arm(trial, arms, check_alpha(alpha))
    figure = survival_figure(curves, marked, arms, tau, time_unit, ax, bands=bands, between=between)
    notes = [] if trial.population is None else [f"The weighted curves stand for {trial.population}."]
    if trial.censoring is not None:
        notes.append("The model of censoring is not used here.")
    return add_caption(figure, ax, notes + cautions)


def survival_figure(
    curves: Sequence[ArmCurve],
    quantity: Quantity,
    arms: Grouping,
    tau: float,
    time_unit: str | None,
    ax: Panels = None,
    *,
    bands: bool,
    between: bool,
    height: str | None = None,
    digits: int | None = None,
) -> Figure:
    digits = max(0, 3 - int(np.log10(tau))) if digits is None else digits
    steps, form = [], ".1%" if quantity.is_probability else f".{digits}f"
    for level, curve in zip(arms.levels, curves, strict=True):
        table, band = curve.table, None
        if bands:
            band = np.vstack([[np.nan, np.nan], 1 - curve.band if quantity.more_is_better else curve.band])
        step = StepCurve(
            label=label_text(level),
            note=f"{quantity.short_name} {quantity.estimate(table, tau):{form}}",
            times=np.r_[0, table.times],
            heights=quantity.curve(table),
            censored=np.r_[False, np.bincount(table.positions, ~curve.outcome.ended) > 0],
            at_risk=partial(count_at_risk, curve.outcome),
            band=band,
        )
        steps.append(step)
    height = with_unit(height or quantity.curve_label, None if curves[0].outcome.weights is None else "weighted")
    shaded_from = None if quantity.is_probability else quantity.start
    return draw_survival(steps, shaded_from, tau, with_unit("Time", time_unit), height, arms.name, ax, between=between)


def forest(
    table: Table | pd.DataFrame | AnyResults | PooledResults,
    *,
    labels: Labels = None,
    time_unit: str | None = None,
    ax: Panels = None,
) -> Figure:
    """Estimates with their intervals.

    Parameters
    ----------
    table : Table, DataFrame or results
        From `subgroup_effects`, `compare_methods`, `treatment_effect`, `contrast` or `compare`; or a fit, for its
        coefficients. A margin of non-inferiority is drawn as a line.
    labels : dict, optional
        New text for row labels.
    """
    if isinstance(table, PseudoResults | PooledResults):
        coefficients = table.summary_frame()
        shown = [name for name in coefficients.index if name != "Intercept"] or ["Intercept"]
        in_percent = has_percent_coefficients(details(table).regression)
        frame = mark_percent(coefficients.loc[shown], ["estimate", "se", "lower", "upper"] if in_percent else [])
        frame.attrs["in_time"] = not details(table).regression.quantity.is_probability
        table = Table(frame, title=with_unit(coefficient_label(table), "percentage points" if in_percent else None))
    frame, title = (table.frame, table.title) if isinstance(table, Table) else (table, "")
    cautions = cautions_of(frame) if isinstance(frame, pd.DataFrame) else []
    frame = as_shown(frame) if isinstance(frame, pd.DataFrame) else frame
    if isinstance(frame, pd.DataFrame) and frame.columns.nlevels == 2:
        frame = frame.stack(level=0, future_stack=True).dropna(how="all")
    frame = _frame_with(frame, ["estimate", "lower", "upper"], "compare_methods() or treatment_effect()")
    renamed = read_frame_labels(labels, frame)
    no_effect = frame.attrs.get("no_effect", 0)
    label = with_unit(title or "Estimate", _unit_of(frame, time_unit))
    if "subgroups" in frame.attrs:
        label = with_unit(title.partition(" (")[0] or "Estimate", _unit_of(frame, time_unit))
        return add_caption(draw_subgroups(frame, label, renamed, ax), ax, cautions)
    return add_caption(draw_forest(frame, label, no_effect, renamed, ax), ax, cautions)


def tau_sensitivity(table: Table, *, time_unit: str | None = None, ax: Panels = None) -> Figure:
    """The table of `pseudoreg.tau_sensitivity`: each method's interval at each τ, with the number at risk."""
    frame = _frame_with(getattr(table, "frame", None), ["tau", "at_risk"], "tau_sensitivity()")
    figure = line_plots.draw_sensitivity(
        as_shown(frame), with_unit(re.sub(r" \(.*\)", "", table.title), _unit_of(frame, time_unit)), ax
    )
    return add_caption(figure, ax, table_cautions(table))


def effect_curve(table: Table, *, time_unit: str | None = None, ax: Panels = None) -> Figure:
    """The table of a curve's `effect_curve`: a panel for each comparison, with its intervals and band."""
    frame = _frame_with(getattr(table, "frame", None), ["tau", "band_lower"], "effect_curve()")
    height = with_unit(table.title.replace(" over τ", ""), _unit_of(frame, time_unit))
    figure = line_plots.draw_effect_curve(as_shown(frame), with_unit("τ", time_unit), height, ax)
    return add_caption(figure, ax, table_cautions(table))


def residuals(
    results: AnyResults, covariate: str | Values, *, time_unit: str | None = None, ax: Panels = None
) -> Figure:
    """Pseudo-residuals against a covariate. A trend in their local means says that its form is wrong.

    `covariate` is a column of the data, in the formula or not, or a Series. A curve is shown at its last τ.
    """
    if not isinstance(results, PseudoResults):
        raise TypeError(f"residuals takes the results of fit() or fit_bayes(), not {type(results).__name__}.")
    fit = details(results)
    regression = fit.regression
    name, values = regression.trial.column(covariate)
    codes, levels = encode_levels(values)
    numeric = values.dtype.kind in "fiu" and len(levels) > 4
    errors = np.asarray(results.resid).reshape(len(codes), -1)[:, -1]
    height = with_unit(
        f"Residual {regression.quantity.name}", None if regression.quantity.is_probability else time_unit
    )
    figure = line_plots.draw_residuals(
        values if numeric else codes, None if numeric else levels, errors, name, height, ax
    )
    return add_caption(figure, ax, as_notes(fit.cautions))


def coefficient_label(results: AnyResults | PooledResults) -> str:
    regression = details(results).regression
    return f"Coefficient for {regression.link.scale_of(regression.quantity.name)}"


def _frame_with(frame: object, columns: Sequence[str], source: str) -> pd.DataFrame:
    if not isinstance(frame, pd.DataFrame) or not set(columns) <= set(frame.columns):
        raise TypeError(f"This plot needs a table with the columns {', '.join(columns)}, such as {source} returns.")
    return frame


def _unit_of(frame: pd.DataFrame, time_unit: str | None) -> str | None:
    """A ratio has no unit, and the title of a table of probabilities names its own."""
    in_time = frame.attrs.get("in_time", not frame.attrs.get("no_effect"))
    return time_unit if in_time else None
