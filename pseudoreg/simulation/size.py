"""The size of a trial, from n = V (z_α + z_β)² / (δ − margin)².

V is n times the variance of the standardised effect. One very large simulated trial gives it, for any model.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pseudoreg.data.arms import find_arms
from pseudoreg.data.outcome import read_taus
from pseudoreg.effects.comparisons import Comparisons
from pseudoreg.exceptions import FollowUpWarning, InferenceWarning
from pseudoreg.models.specification import Specification
from pseudoreg.notes import Code, Note, Tau, distinct, keep_cautions, warn
from pseudoreg.output.display import Display
from pseudoreg.output.table import ResultTable, Table
from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.sequential import BayesDesign, Design
from pseudoreg.sequential.precision import SizedTrial, keep_precision
from pseudoreg.sequential.sequential_design import HEADERS, own_tau_notes, rule_of, tidy_decimals
from pseudoreg.simulation.bayes_size import BayesSizing
from pseudoreg.simulation.choices import Model
from pseudoreg.simulation.gee_size import GEESizing, last_tau, read_errors
from pseudoreg.simulation.large_trial import LargeTrial, Sized
from pseudoreg.simulation.plan import ScenarioOption, read_design
from pseudoreg.simulation.scenario_notes import scenario_facts, scenario_note, warn_of_shifted_dropout
from pseudoreg.support.limits import MOST_REFITS, check_limit
from pseudoreg.support.options import check_number, suggests_options
from pseudoreg.support.types import Times

_FEWEST_UNITS, _FEWEST_AT_RISK = 50, 3
_DECIMALS: dict[Hashable, int] = {
    "type_i_error": 4,
    "expected_n": 0,
    "expected_duration": 1,
    "expected_duration_log_rank": 1,
}
_HEADERS = {
    "control": "Control",
    "experimental": "Experimental",
    "events": "Events by τ",
    "true_effect": "True effect",
    "n_unadjusted": "n unadjusted",
    "saving": "Saving, %",
    "n_log_rank": "n, log-rank",
    "expected_n": "Expected n",
    "expected_duration": "Expected duration",
    "expected_duration_log_rank": "Expected duration, log-rank",
    "type_i_error": "Type I error",
    "n_without_prior": "n without the prior",
    "patients_saved": "Patients saved",
}


@dataclass(frozen=True)
class Assumptions:
    """What a protocol states of a sample size."""

    facts: Mapping[str, str]
    terms: Sequence[str]  # that the model adjusts for
    alpha: float | None  # two-sided; None for a Bayesian design
    power: float
    margin: float
    is_clustered: bool
    control_means: Sequence[float | None]  # over which the type I error is the largest


class SampleSize(SizedTrial):
    """The `Table` that `sample_size` returns. For several τ, each attribute but the tables is a list.

    Attributes
    ----------
    n : int
        Patients in both arms together; or clusters, in a clustered scenario.
    true_effect : float
    events : float
        Expected by τ.
    information : float
        1 / SE² at the final analysis, for `sequential.monitor`.
    look_times : ndarray or None
        With a design, the calendar time of each look.
    frame : DataFrame
        A row for each τ, with those and each arm's size; with covariates, ``n_unadjusted`` and the ``saving``; and
        without a margin, the log-rank test's ``n_log_rank``. Interim looks add the ``expected_n`` and the
        ``expected_duration``, and ``expected_duration_log_rank``. A `BayesDesign` has its ``type_i_error`` instead; and
        with a prior, ``n_without_prior`` and ``patients_saved``, at that same error.
    design : Design, BayesDesign or None
        The design at this size, calibrated if that was asked for. One with `taus` now has its bounds.
    looks : Table or None
        With a design, each look's ``fraction``, ``time``, ``patients``, ``events`` and bounds. It is printed too.
    """

    looks: Table | None = None  # for a pickle that is older than these
    design: Design | BayesDesign | None = None
    _assumptions: Assumptions | None = None

    def __init__(
        self,
        row: dict[str, float] | pd.DataFrame,
        title: str,
        notes: Sequence[str],
        information: Sequence[float] = (math.nan,),
        looks: Table | None = None,
    ) -> None:
        frame = pd.DataFrame([row], [""]) if isinstance(row, dict) else row
        times = [None] * len(frame) if looks is None else np.split(looks.frame["time"].to_numpy(copy=True), len(frame))
        columns = [*(frame[name].tolist() for name in ("n", "true_effect", "events")), information, times]
        self.n, self.true_effect, self.events, self.information, self.look_times = (
            own if len(frame) > 1 else own[0] for own in columns
        )
        self.looks, Display(frame).percent, Display(frame).decimals = looks, ["saving"], _DECIMALS
        super().__init__(frame, title=title, notes=notes, headers=_HEADERS | {"tau": "τ"})
        Display(self.frame).has_times = True

    def _companions(self) -> list[Table | None]:
        return [self.looks, self.design if isinstance(self.design, BayesDesign) else None]


def assumptions_of(size: SampleSize) -> Assumptions | None:
    return size._assumptions


@suggests_options
def sample_size(
    scenario: ScenarioOption,
    *,
    tau: Times | None = None,
    model: str | Model = "A",
    power: float | None = None,
    alpha: float | None = None,
    margin: float = 0,
    start: float = 0,
    design: Design | BayesDesign | None = None,
    type_i_error: float | None = None,
    control_means: Times | None = None,
) -> SampleSize:
    """The number of patients at which GEE, or a Bayesian design, has the given power, by the normal approximation.

    Parameters
    ----------
    scenario : Scenario, CustomScenario, function or name
        Its `allocation` is the trial's.
    tau : float or sequence of float
        A design with `taus` needs none.
    model : str or Model
        Covariates that predict the outcome make the trial smaller. For survival at τ, pass
        ``Model("A", quantity="survival")``.
    power : float, optional
        By default 0.8.
    alpha : float, optional
        The two-sided level, by default 0.05.
    margin : float
        For non-inferiority, the difference at its edge: negative for an RMST or survival, and positive for time lost.
    start : float
        For the mean survival between `start` and τ.
    design : sequential.Design or sequential.BayesDesign, optional
        A `Design` has interim looks, and sets the level and the power. A `BayesDesign` sets the rules, with any margin.
    type_i_error : float, optional
        One-sided. A `BayesDesign` is calibrated to it at every size that is tried.
    control_means : sequence of float, optional
        The control arm's true means over which that error is held. By default, the scenario's alone.

    Returns
    -------
    SampleSize
        A `Table` with the total `n`.

    Examples
    --------
    >>> import pseudoreg as pr
    >>> control = pr.simulation.Weibull.from_median(12)
    >>> scenario = pr.simulation.Scenario(control=control, experimental=control.times(0.6), accrual=24, duration=48)
    >>> pr.simulation.sample_size(scenario, tau=24, power=0.9).n
    279
    """
    one, judged = read_design("sample_size", scenario, model, start)
    taus, quantity, margin = (
        np.unique(read_taus(last_tau(design, tau, margin))),
        judged._quantity,
        check_number("margin", margin),
    )
    check_limit("tau has {} values", len(taus), MOST_REFITS, "Give fewer.")
    with keep_cautions() as cautions:
        sizing: GEESizing | BayesSizing
        if isinstance(design, BayesDesign):
            sizing = BayesSizing.read(design, judged, taus, power, type_i_error, control_means, alpha, margin)
        elif type_i_error is not None or control_means is not None:
            raise ValueError("type_i_error= and control_means= calibrate a BayesDesign. For GEE, the level is alpha=.")
        else:
            sizing = GEESizing(design, *read_errors(design, alpha, power), margin)
        warn_of_shifted_dropout(one)
        Comparisons(margin=margin or None).check_for("difference", quantity, quantity.maximum(taus)[0])
        large = LargeTrial.of(one, judged, taus[-1])
        sized = {tau: _size(large, tau, sizing) for tau in taus.tolist()}
    rows, last = [own.row for own in sized.values()], sized[taus[-1]]
    frame = pd.DataFrame(rows, pd.Index(taus, name="tau") if len(taus) > 1 else [""])
    trial, n = large.specification.trial, frame["n"].iloc[-1]
    notes = [
        f"The effect is the difference in {quantity.name}, experimental less control, judged {sizing.rule}.",
        scenario_note(one, taus[-1]),
        f"{np.mean(~trial.outcome.ended & (trial.outcome.time < taus[-1])):.0%} of the patients are censored before "
        f"τ{f' = {taus[-1]:g}' if len(taus) > 1 else ''}. About {n / large.units * trial.outcome.counted.sum():,.0f} "
        f"events are expected in the whole follow-up of {n:,}.",
        *last.notes,
    ]
    if len(trial) > large.units:
        notes.append(f"n counts clusters, which have about {len(trial) / large.units:.3g} patients each.")
    if math.isnan(large.true_effect(taus[-1])):
        error = max(own.precision.with_size(large.units).errors[0, 0, 0] for own in sized.values())
        notes.append(f"The scenario gives no true effect, so it is estimated, with a standard error of {error:.2g}.")
    given = {"model": model, "start": start} | sizing.options
    notes.append(Note("", f"Confirm it by simulation: {_confirmation(scenario, n, taus[-1], given)}"))
    title = f"Sample size for power {sizing.power:g}" + (f" at τ = {taus[0]:g}" if len(taus) == 1 else "")
    information = [own.information for own in sized.values()]
    size = SampleSize(frame, title, notes + distinct(cautions), information, _looks(sized))
    size.design = last.design
    if len(taus) == 1:
        keep_precision(size, last.precision)
        terms = [name for name in trial.columns if name != "A"]
        level = sizing.alpha if isinstance(sizing, GEESizing) else None
        facts = scenario_facts(one, taus[0])
        size._assumptions = Assumptions(
            facts, terms, level, sizing.power, sizing.margin, len(trial) > large.units, last.control_means
        )
    return size


def _size(large: LargeTrial, tau: float, sizing: GEESizing | BayesSizing) -> Sized:
    """With its row of the table."""
    found, effect = large.estimated(tau), large.true_effect(tau)
    error, is_known = found.errors.effect, not math.isnan(effect)
    effect = effect if is_known else found.effect
    doubt, is_bayesian = (1e-4 if is_known else 4) * error, isinstance(sizing, BayesSizing)
    _refuse_hopeless(effect, sizing.margin, large.model._quantity, doubt, is_bayesian)
    sized = sizing.solve(large, tau, found)
    n, experimental = sized.n, round(sized.n * large.allocation)
    row: dict[str, float] = {"n": n, "control": n - experimental, "experimental": experimental}
    row |= {"events": round(n / large.units * large.specification.trial.outcome.events_by(tau)), "true_effect": effect}
    if sized.n_unadjusted is not None:
        row |= {"n_unadjusted": sized.n_unadjusted, "saving": 1 - n / sized.n_unadjusted}
    _warn_of_approximation(large.specification, n, large.units, tau, (found.effect - effect) / error)
    return replace(sized, row=row | sized.row)


def _looks(by_tau: Mapping[float, Sized]) -> Table | None:
    parts = {}
    for tau, sized in by_tau.items():
        design, calendar = sized.design, sized.calendar
        if design is None or calendar is None:
            return None
        counts = {name: np.rint(sized.n * getattr(calendar, name)).astype(int) for name in ("patients", "events")}
        columns = sized.by_look or {"information": sized.information * design.fractions}
        own = design.frame[["fraction"]].assign(**columns, time=calendar.times, **counts)
        parts[tau] = own.join(design.frame.filter(like="_bound"))
    frame = pd.concat(parts, names=["tau"]) if len(parts) > 1 else parts[tau]
    headers = HEADERS | {
        "tau": "τ",
        "fraction": "Fraction",
        "information": "Information",
        "true_effect": "True effect",
        "time": "Calendar time",
        "patients": "Patients",
        "events": "Events",
    }
    notes = ["Events are those of the whole follow-up until then."]
    if isinstance(design, Design):
        notes = [
            *rule_of(design).describe(),
            *own_tau_notes(design.taus),
            f"The size is {design.inflation:.3f} times that with the last look alone. {notes[0]}",
        ]
    Display(frame).decimals = tidy_decimals(frame.drop(columns="time")) | {"time": 1}
    return ResultTable(frame, title="The looks", notes=notes, headers=headers)


def _refuse_hopeless(effect: float, margin: float, quantity: Quantity, doubt: float, is_bayesian: bool) -> None:
    gain, stated = quantity.benefit * (effect - margin), f"The true difference in {quantity.name}"
    if gain > doubt:
        return
    if margin:
        raise ValueError(
            f"{stated}, {effect:.3g}, is not better than margin={margin:g}, so no size of trial gives that power. "
            "Check the margin, and the order of the arms."
        )
    if gain >= -doubt:
        sign = "negative" if quantity.more_is_better else "positive"
        remedy = f"give success a {sign} threshold" if is_bayesian else f"pass a {sign} margin="
        raise ValueError(
            f"{stated} is nil: with no effect, no size of trial gives that power. For non-inferiority, {remedy}."
        )
    raise ValueError(
        f"{stated} is {effect:.3g}, which is in the wrong direction: the experimental arm is the worse. Check the "
        "order of the arms, and that a rate is a hazard."
    )


def _warn_of_approximation(specification: Specification, n: int, units: int, tau: float, bias: float) -> None:
    """`bias` is the large trial's, in its standard errors."""
    outcome = specification.trial.outcome
    if n < _FEWEST_UNITS:
        warn(InferenceWarning, f"With n = {n} the normal approximation is poor.", "Confirm it by simulation.")
    at_risk = n / units * np.bincount(find_arms(specification.trial, "A").codes, outcome.time >= tau).min()
    if at_risk < _FEWEST_AT_RISK and not outcome.ended[outcome.time < tau].all():
        warn(
            FollowUpWarning,
            "Only about {count:.1f} patients of an arm would be at risk at {tau}, so many such trials would not "
            "reach it.",
            "Choose an earlier tau, or confirm n by simulation.",
            count=at_risk,
            tau=Tau(tau),
        )
    if abs(bias) > 6:
        warn(
            InferenceWarning,
            "In a very large trial this model does not estimate the scenario's true effect, so n is unreliable.",
            "If censoring depends on covariates, use Model(..., censoring=...).",
        )


def _confirmation(scenario: ScenarioOption, n: int, tau: float, options: Mapping[str, object]) -> str:
    defaults = {"model": "A", "start": 0, "alpha": 0.05, "margin": 0, "power": 0.8}
    changed = {name: value for name, value in options.items() if value != defaults.get(name)}
    arguments = [repr(scenario) if isinstance(scenario, str | int) else "scenario", f"n={n}", f"tau={tau:.10g}"]
    for name, value in changed.items():
        arguments.append(
            f"{name}={name if isinstance(value, Model) else value if isinstance(value, Code) else repr(value)}"
        )
    return f"pr.simulation.power({', '.join(arguments)})"
