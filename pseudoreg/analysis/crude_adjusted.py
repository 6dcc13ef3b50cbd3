"""Each term's coefficients alone, beside those of the whole model."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from pseudoreg.data.trial import Trial
from pseudoreg.formula.design import Design, Term
from pseudoreg.models.request import read_model
from pseudoreg.models.specification import AnalysedModel, fit_by
from pseudoreg.notes import (
    Caution,
    Note,
    Tau,
    about_fit,
    by_fit,
    collect_warnings,
    distinct,
    keep_cautions,
    without_cautions,
)
from pseudoreg.output.canvas import Figure, Panels, add_caption, panels
from pseudoreg.output.cells import digits_by_row
from pseudoreg.output.display import Display
from pseudoreg.output.forest_plot import draw_forest, set_log_axis
from pseudoreg.output.percent import as_shown, axis_label, mark_percent
from pseudoreg.output.reader_words import ReportLabels, capitalised
from pseudoreg.output.redrawing import can_be_redrawn
from pseudoreg.output.table import ResultTable, limit_headers, table_cautions, with_naming, words_of
from pseudoreg.regression.description import design_notes, has_percent_coefficients, scale_notes
from pseudoreg.regression.settings import BayesOptions, GEEOptions
from pseudoreg.results.details import details
from pseudoreg.support.options import check_alpha, check_choice, resolve_seed, suggests_options
from pseudoreg.support.types import CovType, Seed, Weighting

_COLUMNS = ["estimate", "se", "lower", "upper", "pvalue"]


class CrudeAdjusted(ResultTable):
    """The `Table` that `crude_adjusted` returns.

    Attributes
    ----------
    frame : DataFrame
        A row for each coefficient but the intercept. Under ``"Crude"`` and ``"Adjusted"`` are its ``estimate``, ``se``,
        ``lower``, ``upper`` and, by GEE, ``pvalue``.
    """

    @can_be_redrawn
    def plot(self, *, labels: ReportLabels = None, time_unit: str | None = None, ax: Panels = None) -> Figure:
        """A forest plot, with each coefficient's crude and adjusted estimate. `labels` are as for `report`."""
        words, frame = words_of(self, labels), as_shown(self.frame)
        frame.index = pd.Index([capitalised(words.coefficient(name)) for name in frame.index])
        stacked = frame.stack(level=0, future_stack=True).dropna(how="all")
        Display.anew(stacked, like=frame)
        decimals = np.repeat(digits_by_row(frame, True), frame.xs("estimate", axis=1, level=1).notna().sum(axis=1))
        figure, (axes,) = panels(ax, size=(7.2, 1.3 + 0.28 * (len(frame) + len(stacked))))
        draw_forest(stacked, axis_label(Display(frame).axis, frame, time_unit), axes, decimals.tolist())
        if Display(frame).no_effect == 1:
            set_log_axis(axes)
        return add_caption(figure, ax, table_cautions(self), self, labels=labels)


@suggests_options
def crude_adjusted(
    model: AnalysedModel,
    *,
    method: Literal["gee", "gmm"] = "gee",
    exponentiate: bool = False,
    alpha: float = 0.05,
    cov_type: CovType = "robust",
    weighting: Weighting | None = None,
    seed: Seed = None,
) -> CrudeAdjusted:
    """Each term's coefficients in a model of that term alone, beside those of the whole model, on the same patients.

    Parameters
    ----------
    model : PseudoRMST, PseudoSurvival or PooledModel
        The crude fits keep its link, strata, clusters, known weights and model of censoring.
    method : {"gee", "gmm"}
        Each posterior has the default prior.
    exponentiate : bool
        Show the ratios that the link gives.
    alpha, cov_type, weighting, seed
        As for `fit` and `fit_bayes`.

    Returns
    -------
    CrudeAdjusted
        A `Table` with a `plot`.

    Examples
    --------
    >>> import pseudoreg as pr
    >>> trial = pr.datasets.load_gbsg()
    >>> model = pr.rmst("Surv(rfstime, status) ~ hormon + meno + size", trial, tau=1825, treatment="hormon")
    >>> table = pr.crude_adjusted(model)
    >>> figure = table.plot(time_unit="days")
    """
    specification, tau = read_model(model, takes_pooled=True)
    is_bayesian, alpha = check_choice("method", method, ("gee", "gmm")) == "gmm", check_alpha(alpha)
    if (cov_type != "robust") if is_bayesian else (weighting is not None):
        raise ValueError("cov_type= is for method='gee', and weighting= for method='gmm'. Leave out the other.")
    options, seed = BayesOptions(weighting=weighting) if is_bayesian else GEEOptions(cov_type), resolve_seed(seed)
    terms = _check_terms(specification.trial)
    crude, raised = [], dict[str, list[Caution]]()
    with keep_cautions():
        whole = fit_by(model, options, seed)
        adjusted = whole.summary_frame(alpha, exponentiate=exponentiate)
    for position, term in enumerate(terms):
        if position and len(term.factors) == 1:
            # A crude model is wrong on purpose, and its checks of the data would only say so.
            with about_fit(f"{term.name} alone"), collect_warnings():
                alone = specification.on(*(_alone(trial, position) for trial in specification.trials))
                fit = fit_by(alone.pooled_at(tau), options, seed)
                crude.append(without_cautions(fit.summary_frame(alpha, exponentiate=exponentiate))[1:])
            if not getattr(fit, "converged", True):
                raised[f"{term.name} alone"] = details(fit).cautions
    regression, rows = details(whole).regression, adjusted.index[1:]
    parts = {"Crude": pd.concat(crude).reindex(rows), "Adjusted": without_cautions(adjusted)[1:]}
    frame = pd.concat({name: own.filter(_COLUMNS) for name, own in parts.items()}, axis=1).rename_axis("Term")
    display, quantity = Display.anew(frame), regression.quantity
    display.no_effect, display.bayesian = float(exponentiate), list(parts) if is_bayesian else []
    display.in_time = regression.link.is_linear and not quantity.is_probability
    what = (
        regression.link.ratio_name(quantity)
        if exponentiate
        else f"difference in {regression.link.scale_of(quantity.name)}"
    )
    display.axis = what[0].upper() + what[1:] + (", percentage points" if has_percent_coefficients(regression) else "")
    mark_percent(frame, _COLUMNS[:4] if has_percent_coefficients(regression) else [])
    notes = [f"Crude: each term alone. Adjusted: all the terms together. Both use the same {whole.nobs:,} patients."]
    if any(len(term.factors) > 1 for term in terms):
        notes.append(
            "An interaction has no crude estimate. Its terms' adjusted ones hold where the other is 0, or at its "
            "reference."
        )
    notes += scale_notes(regression, exponentiate) + design_notes(regression) + details(whole).method_notes
    title = Note("Crude and adjusted associations with {name} at {tau:bare}", name=quantity.name, tau=Tau(tau))
    headers = limit_headers(alpha) | ({"estimate": capitalised(what)} if exponentiate else {})
    notes += distinct(details(whole).cautions, by_fit(raised))
    return with_naming(CrudeAdjusted(frame, title=title, notes=notes, headers=headers), regression.naming)


def _check_terms(trial: Trial) -> list[Term]:
    terms = trial.design.terms
    if trial.formula is None or terms[0].factors or not any(len(term.factors) == 1 for term in terms):
        raise ValueError("crude_adjusted needs a formula with an intercept and at least one term of its own.")
    if trial.propensity:
        raise ValueError(
            "Propensity weights would adjust the crude estimates too. Build the model without propensity=; or set the "
            "two fits side by side with compare_effects."
        )
    return terms


def _alone(trial: Trial, position: int) -> Trial:
    """With the term coded as it is in the whole model."""
    whole, term = trial.design, trial.design.terms[position]
    (code,), names = term.factors, [whole.names[0], *whole.names[term.start : term.stop]]
    design = Design(names, {code: whole.factors[code]}, [whole.terms[0], replace(term, start=1, stop=len(names))])
    columns = {name: trial.columns[name] for name in whole.factors[code].expression.columns}
    treatment = trial.treatment if trial.treatment in columns else None
    return replace(trial, columns=columns, treatment=treatment).with_design(design, {code: trial.values[code]})
