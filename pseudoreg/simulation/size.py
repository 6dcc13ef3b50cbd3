"""The size of a trial, from n = V (z_α + z_β)² / (δ − margin)².

V is n times the variance of the standardised effect. One very large simulated trial gives it, for any model.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import stats

from pseudoreg.analysis.hazard_ratios import log_rank_score
from pseudoreg.data.arms import find_arms
from pseudoreg.data.outcome import follow_up_limits, read_taus
from pseudoreg.data.trial import Trial
from pseudoreg.effects.comparisons import Comparisons
from pseudoreg.exceptions import FollowUpWarning, InferenceWarning
from pseudoreg.models.specification import Specification
from pseudoreg.notes import Note, Tau, collect_warnings, distinct, keep_cautions, warn
from pseudoreg.output.display import Display
from pseudoreg.output.table import ResultTable, Table
from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.sequential import Design
from pseudoreg.sequential.sequential_design import rule_of
from pseudoreg.simulation.choices import Model
from pseudoreg.simulation.interim_plan import Calendar, check_direction
from pseudoreg.simulation.plan import AnyScenario, ScenarioOption, read_design
from pseudoreg.simulation.scenario_notes import scenario_note, warn_of_shifted_dropout
from pseudoreg.simulation.scenarios import Scenario
from pseudoreg.support.limits import MOST_REFITS, check_limit
from pseudoreg.support.options import check_alpha, check_number, suggests_options
from pseudoreg.support.types import Times

_PATIENTS, _PATIENTS_IF_SLOW = 1_000_000, 200_000  # V's Monte Carlo error is about 0.2% with the first
_FEWEST_UNITS, _FEWEST_AT_RISK = 50, 3
_LEAST_LOG_RANK_Z = 8  # in the large trial; below it, n would err by more than a quarter
_HEADERS = {
    "control": "Control",
    "experimental": "Experimental",
    "events": "Events by τ",
    "true_effect": "True effect",
    "n_unadjusted": "n unadjusted",
    "saving": "Saving, %",
    "n_log_rank": "n, log-rank",
}


class SampleSize(ResultTable):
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
        without a margin, the log-rank test's ``n_log_rank``.
    looks : Table or None
        With a design, each look's ``fraction``, ``time``, ``patients``, ``events`` and bounds. It is printed too.
    """

    looks: Table | None = None  # for a pickle that is older than this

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
        self.looks, Display(frame).percent = looks, ["saving"]
        super().__init__(frame, title=title, notes=notes, headers=_HEADERS | {"tau": "τ"})
        Display(self.frame).has_times = True

    def _companions(self) -> list[Table | None]:
        return [self.looks]


@suggests_options
def sample_size(
    scenario: ScenarioOption,
    *,
    tau: Times,
    model: str | Model = "A",
    power: float | None = None,
    alpha: float | None = None,
    margin: float = 0,
    start: float = 0,
    design: Design | None = None,
) -> SampleSize:
    """The number of patients at which GEE has the given power, by the normal approximation.

    Parameters
    ----------
    scenario : Scenario, CustomScenario, function or name
        Its `allocation` is the trial's.
    tau : float or sequence of float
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
    design : sequential.Design, optional
        For interim looks. It sets the level and the power.

    Returns
    -------
    SampleSize
        A `Table` with the total `n`.
    """
    one, judged = read_design("sample_size", scenario, model, start)
    taus, quantity, margin = np.unique(read_taus(tau)), judged._quantity, check_number("margin", margin)
    check_limit("tau has {} values", len(taus), MOST_REFITS, "Give fewer.")
    with keep_cautions() as cautions:
        alpha, power = read_errors(design, alpha, power)
        warn_of_shifted_dropout(one)
        Comparisons(margin=margin or None).check_for("difference", quantity, quantity.maximum(taus)[0])
        drift = rule_of(design).drift if design else stats.norm.isf(alpha / 2) + stats.norm.ppf(power)
        units, specification = _large_trial(one, judged, taus[-1])
        rows, information, estimated = zip(
            *(_size(one, judged, specification, units, t, drift, margin) for t in taus), strict=True
        )
    frame, trial = pd.DataFrame(list(rows), pd.Index(taus, name="tau") if len(taus) > 1 else [""]), specification.trial
    rule = "at the design's bounds" if design else f"by GEE's two-sided {100 * (1 - alpha):g}% interval"
    n, last = frame["n"].iloc[-1], f" = {taus[-1]:g}" if len(taus) > 1 else ""
    notes = [
        f"The effect is the difference in {quantity.name}, experimental less control, judged {rule}"
        + (f" against the margin {margin:g}." if margin else "."),
        scenario_note(one, taus[-1]),
        f"{np.mean(~trial.outcome.ended & (trial.outcome.time < taus[-1])):.0%} of the patients are censored before "
        f"τ{last}. About {n / units * trial.outcome.counted.sum():,.0f} events are expected in the whole follow-up of "
        f"{n:,}.",
    ]
    if not margin:
        frame["n_log_rank"], note = _size_of_log_rank(trial, units, drift)
        notes.append(note)
    if len(trial) > units:
        notes.append(f"n counts clusters, which have about {len(trial) / units:.3g} patients each.")
    if max(estimated):
        notes.append(
            f"The scenario gives no true effect, so it is estimated, with a standard error of {max(estimated):.2g}."
        )
    given = {"model": model, "start": start, "margin": margin} | (
        {"design": design} if design else {"alpha": alpha, "power": power}
    )
    notes.append(Note("", f"Confirm it by simulation: {_confirmation(scenario, n, taus[-1], given)}"))
    title = f"Sample size for power {power:g}" + (f" at τ = {taus[0]:g}" if len(taus) == 1 else "")
    looks = design and _looks(one, judged, design, dict(zip(taus, frame["n"], strict=True)), information)
    return SampleSize(frame, title, notes + distinct(cautions), list(information), looks)


def read_errors(design: Design | None, alpha: float | None, power: float | None) -> tuple[float, float]:
    """The two-sided level and the power."""
    if design is None:
        alpha = check_alpha(0.05 if alpha is None else alpha)
        return alpha, check_number("power (a proportion)", 0.8 if power is None else power, alpha, 1)
    rule = rule_of(design)
    if alpha not in (None, 2 * rule.alpha) or power not in (None, rule.power):
        raise ValueError("The design sets the level and the power. Give them there, as one_sided_alpha= and power=.")
    return 2 * rule.alpha, rule.power


def _size(
    scenario: AnyScenario,
    model: Model,
    specification: Specification,
    units: int,
    tau: float,
    drift: float,
    margin: float,
) -> tuple[dict[str, float], float, float]:
    """A row of the table; the information; and the standard error of the true effect, if that had to be estimated."""
    trial, quantity = specification.trial, model._quantity
    estimate, error = _effect(specification, model, tau)
    effect = scenario._true_difference(quantity, tau) if isinstance(scenario, Scenario) else scenario.true_effect(tau)
    is_known = not math.isnan(effect)
    effect = effect if is_known else estimate
    _refuse_hopeless(effect, margin, quantity, doubt=1e-4 * error if is_known else 4 * error)
    information = float(drift / (effect - margin)) ** 2
    n = math.ceil(units * information * error**2)
    experimental = round(
        n * (scenario.allocation if isinstance(scenario, Scenario) else find_arms(trial, "A").codes.mean())
    )
    row: dict[str, float] = {"n": n, "control": n - experimental, "experimental": experimental}
    row |= {"events": round(n / units * trial.outcome.events_by(tau)), "true_effect": effect}
    if list(trial.columns) != ["A"]:
        plain = math.ceil(units * information * _effect(specification.unadjusted("A"), model, tau)[1] ** 2)
        row |= {"n_unadjusted": plain, "saving": 1 - n / plain}
    _warn_of_approximation(specification, n, units, tau, (estimate - effect) / error)
    return row, information, 0 if is_known else error


def _size_of_log_rank(trial: Trial, units: int, drift: float) -> tuple[float, str]:
    """From its statistic in the large trial, which grows as √n."""
    score, variance = log_rank_score(trial, find_arms(trial, "A"))
    z = -score[0] / math.sqrt(variance[0, 0])
    if z < _LEAST_LOG_RANK_Z:
        return math.nan, "The log-rank test has almost no power for a benefit here, at any practical size."
    note = (
        f"The log-rank test is unadjusted and uses the whole follow-up. Its n has a Monte Carlo error of {2 / z:.1%}."
    )
    return math.ceil(units * (drift / z) ** 2), note


def _looks(
    scenario: AnyScenario, model: Model, design: Design, sizes: Mapping[float, int], information: Sequence[float]
) -> Table:
    parts = {}
    for (tau, n), most in zip(sizes.items(), information, strict=True):
        calendar = Calendar.of(scenario, model, tau, design.fractions)
        counts = {name: np.rint(n * getattr(calendar, name)).astype(int) for name in ("patients", "events")}
        own = design.frame[["fraction"]].assign(information=most * design.fractions, time=calendar.times, **counts)
        parts[tau] = own.join(design.frame.filter(like="_bound"))
    frame = pd.concat(parts, names=["tau"])
    headers = design.headers | {
        "tau": "τ",
        "fraction": "Fraction",
        "information": "Information",
        "time": "Calendar time",
        "patients": "Patients",
        "events": "Events",
    }
    notes = [
        *rule_of(design).describe(),
        f"The looks raise the size by a factor of {design.inflation:.3f}. Events are those of the whole follow-up "
        "until then.",
    ]
    return ResultTable(frame if len(parts) > 1 else frame.droplevel(0), title="The looks", notes=notes, headers=headers)


def _large_trial(design: AnyScenario, model: Model, tau: float) -> tuple[int, Specification]:
    """With the number of units that were randomised."""
    is_quick = isinstance(design, Scenario) and not model.options.get("censoring")
    pilot = design.sample(1000, seed=0)
    units = math.ceil((_PATIENTS if is_quick else _PATIENTS_IF_SLOW) * 1000 / len(pilot))
    if getattr(design, "cluster_size", None) is not None and model.options.get("groups") is None:
        raise ValueError("The scenario has clusters, which the model ignores. Use Model(..., groups='cluster').")
    with collect_warnings():  # they would be about a trial that no one will run
        specification = model._specification(design.sample(units, seed=0))
    end = follow_up_limits(specification.trial.outcome, find_arms(specification.trial, "A")).min()
    if isinstance(design, Scenario) and design.duration is not None:
        end = min(end, design.duration)
    if tau > end:
        raise ValueError(
            f"tau={tau:g} is past the trial's end: no one is followed beyond {end:.4g}. Choose an earlier tau, in the "
            "scenario's unit, or lengthen the trial."
        )
    return units, specification


def _effect(specification: Specification, model: Model, tau: float) -> tuple[float, float]:
    """The large trial's estimate and its standard error."""
    taus = model.options.get("taus")
    with collect_warnings():
        built = (
            specification.at(tau)
            if taus is None
            else specification.at_several(taus, model.options.get("common_slopes", True))
        )
        frame = built.fit().treatment_effect("A", tau=tau).frame
    check_direction(list(frame.index))
    return float(frame["estimate"].iloc[0]), float(frame["se"].iloc[0])


def _refuse_hopeless(effect: float, margin: float, quantity: Quantity, doubt: float) -> None:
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
        raise ValueError(
            f"{stated} is nil: with no effect, no size of trial gives that power. For non-inferiority, pass a {sign} "
            "margin=."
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
    arguments += [
        f"{name}={name if isinstance(value, Model | Design) else repr(value)}" for name, value in changed.items()
    ]
    return f"pr.simulation.power({', '.join(arguments)})"
