"""Each arm's standardised survival over time, from the pseudo-values of survival at each time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal, cast

import numpy as np
import pandas as pd

from pseudoreg.data.arms import arms_or_everyone, has_arms
from pseudoreg.data.guards.follow_up import check_follow_up
from pseudoreg.data.outcome import Grouping, read_taus
from pseudoreg.effects.estimates import DrawnEstimates, Estimates, NormalEstimates, effect_columns
from pseudoreg.effects.pooling_rules import mixed_draws, rubins_rules
from pseudoreg.equations.links import IDENTITY
from pseudoreg.exceptions import CensoringWarning, FewClustersWarning, ShortIntervalWarning, UndefinedFitError
from pseudoreg.models.request import read_model
from pseudoreg.models.specification import AnalysedModel, OneTauModel, Specification, fit_by, of_survival_at
from pseudoreg.notes import Caution, Note, collect_warnings, distinct, warn_of
from pseudoreg.output.canvas import Figure, Panels, add_caption
from pseudoreg.output.display import Display
from pseudoreg.output.percent import mark_percent, with_unit
from pseudoreg.output.reader_words import Naming, PlainWords, ReportLabels
from pseudoreg.output.redrawing import can_be_redrawn
from pseudoreg.output.survival_plot import draw_adjusted_curves
from pseudoreg.output.table import ResultTable, Table, limit_headers, table_cautions, with_naming
from pseudoreg.pseudo.estimable import patients_and_events
from pseudoreg.pseudo.quantities import Quantity, probability
from pseudoreg.regression.covariance import why_no_score
from pseudoreg.regression.description import design_notes
from pseudoreg.regression.pseudo_regression import PseudoRegression
from pseudoreg.regression.settings import BayesOptions, GEEOptions
from pseudoreg.results.details import AnyFit, details, means_of
from pseudoreg.support.limits import MOST_CURVE_TIMES, check_limit
from pseudoreg.support.options import check_alpha, check_choice, check_count, resolve_seed, suggests_options
from pseudoreg.support.types import Array, CovType, Seed, Times, Weighting

POINTWISE = "The limits are pointwise."
_USUAL_TIMES, _SMOOTH = 40, 10_000  # with so many patients, half as many times draw the curve as well
_FEW_EVENTS = 20  # with fewer, a tail of 2.5% is about twice that
_PLAIN_RISE = 0.005  # a smaller one cannot be seen in a plot


class AdjustedSurvival(ResultTable):
    """The `Table` that `adjusted_survival` returns.

    Attributes
    ----------
    frame : DataFrame
        A row for each arm, the reference first, and within it each ``time``: ``estimate``, ``se``, ``lower`` and
        ``upper``, as proportions.
    at_tau : Series
        Each arm's standardised value of the model's own quantity, under the identity link. For an RMST or time lost, it
        is the area under the whole curve.
    """

    def __init__(
        self,
        table: Table,
        at_tau: pd.Series,
        quantity: Quantity,
        tau: float,
        has_every_step: bool,
        assumptions: Sequence[str],
    ) -> None:
        super().__init__(table.frame, title=table.title, notes=table.notes, headers=table.headers)
        self.at_tau, self._quantity, self._tau = at_tau, quantity, tau
        self._has_every_step, self._assumptions = has_every_step, assumptions
        Display(self.frame).has_times = True

    @can_be_redrawn
    def plot(
        self, *, time_unit: str | None = None, labels: ReportLabels = None, digits: int | None = None, ax: Panels = None
    ) -> Figure:
        """The curves with their pointwise intervals, in one panel from the origin.

        `labels` are as for `report`, and `digits` are the decimals of a mean time in the legend.
        """
        name, quantity = str(self.frame.index.names[0] or ""), self._quantity
        words = PlainWords.read(labels, [quantity.cause], name, list(self.at_tau.index))
        quantity = quantity if quantity.cause is None else quantity.with_cause(words.cause(quantity.cause))
        unit = "" if quantity.is_probability or not time_unit else f" {time_unit}"
        digits = max(0, 3 - int(np.log10(self._tau))) if digits is None else check_count("digits", digits, least=0)
        form = ".1%" if quantity.is_probability else f".{digits}f"
        curves = {}
        for arm, value in self.at_tau.items():
            curves[f"{words.level(name, arm)}: {quantity.short_name} {value:{form}}{unit}"] = self.frame.loc[arm]
        axes = with_unit("Time", time_unit), f"{quantity.curve_label}, adjusted"
        start = float(quantity.more_is_better)
        figure = draw_adjusted_curves(curves, start, self._tau, self._has_every_step, *axes, words.name(name), ax)
        return add_caption(figure, ax, [*self._assumptions, *table_cautions(self)], self, labels=labels)


@suggests_options
def adjusted_survival(
    model: AnalysedModel,
    *,
    times: Times | None = None,
    method: Literal["gee", "gmm"] = "gee",
    treatment: str | None = None,
    alpha: float = 0.05,
    cov_type: CovType = "robust",
    weighting: Weighting | None = None,
    seed: Seed = None,
) -> AdjustedSurvival:
    """Each arm's standardised survival over time; or with ``cause``, its cumulative incidence.

    At each time, the pseudo-values of survival are regressed on the model's design with the identity link, under its
    weights, clusters and model of censoring. So the area under each curve is that link's adjusted RMST.

    Parameters
    ----------
    model : PseudoRMST, PseudoSurvival or PooledModel
        One with no treatment gives one curve.
    times : sequence of float, optional
        By default, 40 equal steps from 0 to τ, or 20 for 10,000 patients or more; or every time of an event, if those
        are no more than 40.
    method : {"gee", "gmm"}
        The posterior at each time has the default prior.
    treatment : str, optional
        By default, the model's.
    alpha, cov_type, weighting, seed
        As for `fit` and `fit_bayes`. Under ``"score"``, the limits stay between 0 and 1.

    Returns
    -------
    AdjustedSurvival
        A `Table` with a `plot`.

    References
    ----------
    Andersen, Klein and Rosthøj (2003). Generalised linear models for correlated pseudo-observations, with applications
    to multi-state models. Biometrika 90, 15–27.

    Examples
    --------
    >>> import pseudoreg as pr
    >>> trial = pr.datasets.load_gbsg()
    >>> model = pr.rmst("Surv(rfstime, status) ~ hormon + meno", trial, tau=1825, treatment="hormon")
    >>> pr.adjusted_survival(model, times=1825).frame["estimate"].round(3).tolist()
    [0.426, 0.61]
    >>> figure = pr.adjusted_survival(model).plot(time_unit="days")
    """
    specification, tau = read_model(model, takes_pooled=True)
    is_bayesian, alpha = check_choice("method", method, ("gee", "gmm")) == "gmm", check_alpha(alpha)
    if (cov_type != "robust") if is_bayesian else (weighting is not None):
        raise ValueError("cov_type= is for method='gee', and weighting= for method='gmm'. Leave out the other.")
    options = BayesOptions(weighting=weighting) if is_bayesian else GEEOptions(cov_type)
    return adjusted_curves(specification, tau, treatment, times, options, resolve_seed(seed), alpha)


def adjusted_curves(
    specification: Specification,
    tau: float,
    treatment: str | None,
    times: Times | None,
    options: GEEOptions | BayesOptions,
    seed: int,
    alpha: float,
) -> AdjustedSurvival:
    trial, quantity, link = specification.trial, specification.options.quantity, specification.options.link
    arms = arms_or_everyone(trial, treatment)
    specification = replace(specification, options=replace(specification.options, link=IDENTITY))
    specification = specification.with_treatment(arms.name) if has_arms(arms) else specification
    moments, has_every_step = _read_times(times, specification, tau)
    with collect_warnings():  # the model has raised them, and the table keeps them
        models = [Specification(own, specification.options).at(tau) for own in specification.trials]
        main = [fit_by(own, options, seed) for own in models]
        at_tau = _means(main, arms).value
        rows = [_at_one_time(own, arms, options, seed, alpha) for own in _at_each_time(models, moments)]
    columns = {name: np.array([row[name] for row in rows]).T.ravel() for name in rows[0]}
    frame = pd.DataFrame(columns, pd.MultiIndex.from_product([arms.levels, moments], names=[arms.name or None, "time"]))
    fitted, assumptions = details(main[0]), _shape_notes(frame, quantity)
    if not link.is_linear:
        assumptions.append(f"The curves have the identity link, so they need not agree with the {link} link's effect.")
    notes = [*assumptions, POINTWISE, *design_notes(fitted.regression)]
    if frame["lower"].isna().any():
        notes.append("There is no posterior where an arm has had no event yet. The estimate there is GEE's.")
    if isinstance(options, BayesOptions):
        notes.append(f"Each time has its own posterior, under the default prior. The seed was {seed}.")
    if len(models) > 1:
        notes.append(f"The figures are pooled over {len(models)} imputations.")
    beyond = trial.cautions_at(moments[-1], [arms]) if moments[-1] > tau else []
    of_the_fit = [own for own in fitted.effect_cautions if own.kind in (FewClustersWarning, CensoringWarning)]
    short = _short_limits(fitted.regression, arms, options, moments[-1:] if times is None else moments[moments > 0])
    warn_of(short)
    by = Note(", by {name:bare}", name=arms.names) if has_arms(arms) else ""
    table = ResultTable(
        mark_percent(frame, list(frame.columns)),
        title=Note("Standardised {what}{by}, %", what=probability(quantity.cause).name, by=by),
        notes=[*notes, *distinct(fitted.regression.overview.cautions, of_the_fit, beyond, short)],
        headers=limit_headers(alpha) | {"time": "Time"} | ({"se": "SD"} if isinstance(options, BayesOptions) else {}),
    )
    curves = AdjustedSurvival(table, pd.Series(at_tau, arms.levels), quantity, tau, has_every_step, assumptions)
    return with_naming(curves, Naming(None, arms.name, arms.levels))


def _read_times(given: Times | None, specification: Specification, tau: float) -> tuple[Array, bool]:
    """And whether they have every step of the curves."""
    if given is None:
        outcomes = [trial.outcome for trial in specification.trials]
        steps = np.unique(np.concatenate([own.time[own.ended & (own.time <= tau)] for own in outcomes]))
        if len(steps) <= _USUAL_TIMES:
            return np.union1d(steps, [0, tau]), True
        count = _USUAL_TIMES if len(specification.trial) < _SMOOTH else _USUAL_TIMES // 2
        return np.array([float(f"{time:.12g}") for time in np.linspace(0, tau, count + 1)]), False
    check_limit("times has {} values", np.size(given), 10 * MOST_CURVE_TIMES, "About 40 draw the curves well.")
    listed = np.ravel(np.array(given, object)).tolist()
    later = [time for time in listed if time != 0]
    moments = np.unique([*(read_taus(later, "times") if later or not listed else []), *([0] if 0 in listed else [])])
    for trial in specification.trials:
        check_follow_up(trial.outcome.tied_to(moments), moments[-1], trial.strata)
    return moments.astype(float), False


def _at_each_time(models: Sequence[OneTauModel], moments: Array) -> Iterator[tuple[OneTauModel, ...]]:
    """Each imputed data set's model of survival at one time after another."""
    return zip(*(of_survival_at(model, moments) for model in models), strict=True)


def _at_one_time(
    models: Sequence[OneTauModel], arms: Grouping, options: GEEOptions | BayesOptions, seed: int, alpha: float
) -> dict[str, Array]:
    pseudo = np.concatenate([np.ravel(np.asarray(model.endog)) for model in models])
    if np.ptp(pseudo) < 1e-12:  # before the first event
        height, nothing = np.full(len(arms.levels), pseudo[0]), np.zeros(len(arms.levels))
        return {"estimate": height, "se": nothing, "lower": height, "upper": height}
    try:
        return effect_columns(_means([fit_by(model, options, seed) for model in models], arms), alpha)
    except UndefinedFitError:
        if isinstance(options, GEEOptions):
            raise
    unknown = dict.fromkeys(["se", "lower", "upper"], np.full(len(arms.levels), np.nan))
    return _at_one_time(models, arms, GEEOptions(), seed, alpha) | unknown


def _means(fits: Sequence[AnyFit], arms: Grouping) -> Estimates:
    parts = [means_of(fit, arms) for fit in fits]
    if len(parts) == 1:
        return parts[0]
    if isinstance(parts[0], DrawnEstimates):
        return mixed_draws(cast(list[DrawnEstimates], parts))
    return rubins_rules(cast(list[NormalEstimates], parts), details(fits[0]).regression.overview.residual_df)


def _short_limits(
    regression: PseudoRegression, arms: Grouping, options: GEEOptions | BayesOptions, moments: Array
) -> list[Caution]:
    """Every curve starts with few events, so a whole curve is judged at its end."""
    choice = options.cov_type if isinstance(options, GEEOptions) else options.weighting
    if choice == "score" or why_no_score(regression):
        return []
    trial, quantity = regression.trial, probability(regression.quantity.cause)
    ends = np.r_[moments[:1], moments[-1:]]  # the events are fewest at the first, and those free of them at the last
    if all(
        patients_and_events(trial, quantity, end, rows)[1] >= _FEW_EVENTS for end in ends for rows in arms.members()
    ):
        return []
    finding = (
        "An arm has few events, or few patients free of one, at some of these times. A symmetric interval is then too "
        "short on one side."
    )
    method = "" if isinstance(options, GEEOptions) else "method='gee' and "
    return [Caution(ShortIntervalWarning, finding, f"For limits that hold each tail, pass {method}cov_type='score'.")]


def _shape_notes(frame: pd.DataFrame, quantity: Quantity) -> list[str]:
    """Each time is fitted on its own, so nothing keeps a curve monotone or within its range."""
    heights = quantity.benefit * frame["estimate"].to_numpy().reshape(len(frame.index.unique(0)), -1)
    notes = []
    if (heights - np.minimum.accumulate(heights, axis=1)).max() > _PLAIN_RISE:
        turns = "rises" if quantity.more_is_better else "falls"
        notes.append(f"A curve {turns} in places, since each time is fitted on its own.")
    if not frame["estimate"].between(-_PLAIN_RISE / 10, 1 + _PLAIN_RISE / 10).all():
        notes.append("A curve leaves the range of 0 to 100%, which the identity link does not hold it to.")
    return notes
