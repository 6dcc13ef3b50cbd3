"""The plots of the patients: their curves, their balance and their residuals. Each hands plain arrays to `output`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Literal, Unpack

import numpy as np
import pandas as pd

from pseudoreg.analysis.arm_curves import ArmCurve, curve_notes
from pseudoreg.analysis.baseline import MEAN, MEDIAN, baseline_table
from pseudoreg.data.arms import arms_or_everyone, comparison_label, find_arms
from pseudoreg.data.confounders import population_notes
from pseudoreg.data.outcome import Grouping
from pseudoreg.frames.columns import encode_levels
from pseudoreg.models.imputed import PooledModel
from pseudoreg.models.keywords import CurveKeywords, spells_out
from pseudoreg.models.pseudo_model import AnyModel
from pseudoreg.models.request import read_main_tau, read_specification, read_trials
from pseudoreg.models.specification import OneTauModel
from pseudoreg.notes import distinct, listing, warn_of
from pseudoreg.output import line_plots
from pseudoreg.output.balance_plot import draw_balance
from pseudoreg.output.canvas import Figure, Panels, add_caption
from pseudoreg.output.cells import label_text
from pseudoreg.output.percent import with_unit
from pseudoreg.output.reader_words import PlainWords, ReportLabels
from pseudoreg.output.redrawing import can_be_redrawn
from pseudoreg.output.survival_plot import StepCurve, draw_survival
from pseudoreg.output.table import table_cautions, words_of
from pseudoreg.pseudo.estimable import check_start
from pseudoreg.pseudo.life_table import count_at_risk
from pseudoreg.pseudo.quantities import Quantity, probability, restricted_mean
from pseudoreg.regression.few_clusters import few_clusters_for_curves
from pseudoreg.results.details import details
from pseudoreg.results.pseudo_results import AnyResults, PseudoResults
from pseudoreg.support.options import check_alpha, check_choice, check_number
from pseudoreg.support.types import Array, Columns, Data, Times, Values

_MOST_RISK_TIMES = 25


@can_be_redrawn
def balance(
    model: AnyModel | PooledModel,
    columns: Columns | None = None,
    *,
    treatment: str | None = None,
    labels: ReportLabels = None,
    ax: Panels = None,
) -> Figure:
    """Each covariate's standardised mean difference between the arms, before and after weighting.

    The figures are those of `pseudoreg.baseline_table`. With three or more arms, each is the largest between two.

    Parameters
    ----------
    model
        One with ``propensity`` or ``weights``. For imputed data, each difference is the mean over the sets.
    columns : list of str, optional
        By default, those of the propensity model and of the formula.
    treatment : str, optional
        By default, the model's.
    labels : dict, optional
        As for `report`.
    """
    trial, *others = read_trials(model)
    if trial.weighted_by is None:
        raise ValueError("This model has no weights, so there is no balance to show. Build it with propensity=.")
    table, arms = baseline_table(model, columns, treatment=treatment, median=[]), find_arms(trial, treatment)
    words = words_of(table, labels)
    frame, arms = balance_rows(table.frame, words, is_pair=len(arms.levels) == 2), arms_in_words(arms, words)
    what = comparison_label(arms, 1) if len(arms.levels) == 2 else "the largest between two arms"
    figure = draw_balance(frame, f"Standardised mean difference ({arms.name}: {what})", len(arms.levels) == 2, ax)
    notes = population_notes(trial.population)
    if others:
        notes.append(f"Each is the mean over {len(others) + 1} imputed data sets.")
    return add_caption(figure, ax, notes + table_cautions(table), labels=labels)


def balance_rows(baseline: pd.DataFrame, words: PlainWords, is_pair: bool) -> pd.DataFrame:
    frame = baseline[["smd", "smd_weighted"]].dropna()
    variables = frame.index.get_level_values(0)
    if is_pair:  # a factor's two levels mirror each other
        frame = frame[(variables.map(variables.value_counts()) != 2) | variables.duplicated()]
    rows = [
        words.name(name) if row in (MEAN, MEDIAN) else f"{words.name(name)}: {words.level(name, row)}"
        for name, row in frame.index
    ]
    return frame.set_axis(rows)


def arms_in_words(arms: Grouping, words: PlainWords) -> Grouping:
    named = Grouping(words.name(arms.name), arms.codes, [words.level(arms.name, level) for level in arms.levels])
    if len(set(named.levels)) < len(arms.levels):
        raise ValueError(f"labels gives two arms the same name: {listing(named.levels)}. Give each its own.")
    return named


@can_be_redrawn
@spells_out(CurveKeywords)
def kaplan_meier(
    formula: str | OneTauModel,
    data: Data | None = None,
    *,
    tau: float | None = None,
    treatment: str | None = None,
    quantity: Literal["rmst", "survival"] | None = None,
    time_unit: str | None = None,
    bands: bool = False,
    shade: Literal["area", "difference"] = "area",
    risk_times: Times | None = None,
    labels: ReportLabels = None,
    alpha: float = 0.05,
    ax: Panels = None,
    **keywords: Unpack[CurveKeywords],
) -> Figure:
    """Each arm's Kaplan-Meier curve with its RMST shaded, above the numbers at risk.

    A model supplies the formula, the data, τ, the treatment, the quantity and the weights. Its curves are not
    adjusted for covariates, nor by its model of censoring.

    With `cause`, the curves are cumulative incidences and the areas are the time lost. With
    ``quantity="survival"`` the value at τ is marked, and no area is shaded. `bands` adds pointwise
    confidence bands, and ``shade="difference"`` hatches the area between two arms; more are not shaded. The other
    arguments are those of `pseudoreg.rmst`; the plot shows the formula's complete cases. With `weights` the curves
    are weighted, and the numbers at risk still count patients. With no treatment, there is one curve.

    `risk_times` are the times of the numbers at risk, and of the axis's marks; one number is the step between them.
    `labels` are as for `report`.

    Examples
    --------
    >>> import pseudoreg as pr
    >>> trial = pr.datasets.load_gbsg()
    >>> model = pr.rmst("Surv(rfstime, status) ~ hormon + meno", trial, tau=1825, treatment="hormon")
    >>> figure = pr.plots.kaplan_meier(model, time_unit="days", labels={"yes": "tamoxifen", "no": "control"})
    >>> figure.savefig("curves.pdf")
    """
    specification, tau = read_specification(formula, data, keywords), read_main_tau(formula, tau)
    trial, marked = specification.trial, specification.options.quantity
    arms = arms_or_everyone(trial, treatment)
    if quantity is not None:
        is_survival = check_choice("quantity", quantity, ("rmst", "survival")) == "survival"
        marked = probability(marked.cause) if is_survival else restricted_mean(marked.cause, marked.start)
    check_start(marked, np.array([tau]))
    trial = trial.at(np.array([tau]), including_tau=marked.is_probability)
    of_bands = few_clusters_for_curves(trial.groups) if bands else []
    warn_of(of_bands)
    cautions = distinct(trial.cautions_at(tau, [arms]), of_bands)
    between = check_choice("shade", shade, ("area", "difference")) == "difference"
    curves = ArmCurve.by_arm(trial, arms, check_alpha(alpha))
    words = PlainWords.read(labels, [marked.cause], arms.name, arms.levels)
    marked = marked if marked.cause is None else marked.with_cause(words.cause(marked.cause))
    moments = None if risk_times is None else read_risk_times(risk_times, trial.outcome.time.max())
    figure = survival_figure(
        curves, marked, arms_in_words(arms, words), tau, time_unit, ax, bands=bands, between=between, risk_times=moments
    )
    return add_caption(
        figure, ax, [*population_notes(trial.population), *curve_notes(trial, arms), *cautions], labels=labels
    )


def read_risk_times(given: Times, last: float) -> Array:
    times = np.unique([check_number("risk_times", time) for time in np.ravel(np.asarray(given, object))])
    if np.ndim(given) == 0 and last / _MOST_RISK_TIMES < times[0] <= last:
        return np.arange(last // times[0] + 1) * times[0]
    if np.ndim(given) == 0 or not 0 < len(times) <= _MOST_RISK_TIMES or times[0] < 0 or times[-1] > 2 * last:
        raise ValueError(
            f"risk_times has {listing(times.tolist()) or 'no time'}. Give up to {_MOST_RISK_TIMES} times from 0 to "
            f"about {last:.4g}, where follow-up ends; or one number, for the step between them."
        )
    return times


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
    digits: int | None = None,
    risk_times: Array | None = None,
) -> Figure:
    digits = max(0, 3 - int(np.log10(tau))) if digits is None else digits
    steps, form = [], ".1%" if quantity.is_probability else f".{digits}f"
    unit = f" {time_unit}" if time_unit and not quantity.is_probability else ""
    for level, curve in zip(arms.levels, curves, strict=True):
        table, band = curve.table, None
        if bands:
            band = np.vstack([[np.nan, np.nan], 1 - curve.band if quantity.more_is_better else curve.band])
        step = StepCurve(
            label=label_text(level),
            note=f"{quantity.short_name} {quantity.estimate(table, tau):{form}}{unit}",
            times=np.r_[0, table.times],
            heights=quantity.curve(table),
            censored=np.r_[False, np.bincount(table.positions, ~curve.outcome.ended) > 0],
            at_risk=partial(count_at_risk, curve.outcome),
            band=band,
        )
        steps.append(step)
    height = with_unit(quantity.curve_label, None if curves[0].outcome.weights is None else "weighted")
    between = between and len(curves) > 1
    shaded_from = None if quantity.is_probability else quantity.start
    return draw_survival(
        steps,
        shaded_from,
        tau,
        with_unit("Time", time_unit),
        height,
        arms.name,
        ax,
        between=between,
        risk_times=risk_times,
    )


@can_be_redrawn
def residuals(
    results: AnyResults,
    covariate: str | Values,
    *,
    labels: ReportLabels = None,
    time_unit: str | None = None,
    ax: Panels = None,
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
    words = PlainWords.read(labels, [name, *([] if numeric else levels)])
    along, named = (values, None) if numeric else (codes, [words.level(name, level) for level in levels])
    figure = line_plots.draw_residuals(along, named, errors, regression.trial.weights, words.name(name), height, ax)
    return add_caption(figure, ax, distinct(fit.cautions), labels=labels)
