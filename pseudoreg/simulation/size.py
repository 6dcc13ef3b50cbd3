"""The size of a trial, from n = V (z_α + z_β)² / (δ − margin)².

V is n times the variance of the standardised effect. One very large simulated trial gives it, for any model.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from pseudoreg.data.arms import find_arms
from pseudoreg.data.outcome import follow_up_limits, read_tau
from pseudoreg.effects.comparisons import Comparisons
from pseudoreg.exceptions import FollowUpWarning, InferenceWarning
from pseudoreg.models.specification import Specification
from pseudoreg.notes import Note, Tau, collect_warnings, distinct, keep_cautions, warn
from pseudoreg.output.table import Table
from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.simulation.choices import Model
from pseudoreg.simulation.plan import AnyScenario, ScenarioOption, read_design
from pseudoreg.simulation.replicate import check_direction
from pseudoreg.simulation.scenario_notes import scenario_note, warn_of_shifted_dropout
from pseudoreg.simulation.scenarios import Scenario
from pseudoreg.support.options import check_alpha, check_number, suggests_options

_PATIENTS, _PATIENTS_IF_SLOW = 1_000_000, 200_000  # V's Monte Carlo error is about 0.2% with the first
_FEWEST_UNITS, _FEWEST_AT_RISK = 50, 3


class SampleSize(Table):
    """The `Table` that `sample_size` returns.

    Attributes
    ----------
    n : int
        Patients in both arms together; or clusters, in a clustered scenario.
    true_effect : float
    events : float
        Expected by τ.
    frame : DataFrame
        One row, with those and each arm's size. With covariates it has ``n_unadjusted`` and the ``saving``.
    """

    def __init__(self, row: dict[str, float], title: str, notes: Sequence[str]) -> None:
        self.n, self.true_effect, self.events = int(row["n"]), row["true_effect"], row["events"]
        frame = pd.DataFrame([row], [""])
        frame.attrs["percent"] = ["saving"]
        headers = {
            "control": "Control",
            "experimental": "Experimental",
            "events": "Events by τ",
            "true_effect": "True effect",
            "n_unadjusted": "n unadjusted",
            "saving": "Saving, %",
        }
        super().__init__(frame, title=title, notes=notes, headers=headers)


@suggests_options
def sample_size(
    scenario: ScenarioOption,
    *,
    tau: float,
    model: str | Model = "A",
    power: float = 0.8,
    alpha: float = 0.05,
    margin: float = 0,
    start: float = 0,
) -> SampleSize:
    """The number of patients at which GEE has the given power, by the normal approximation.

    Parameters
    ----------
    scenario : Scenario, CustomScenario, function or name
        Its `allocation` is the trial's.
    tau : float
    model : str or Model
        Covariates that predict the outcome make the trial smaller. For survival at τ, pass
        ``Model("A", quantity="survival")``.
    power : float
    alpha : float
        The two-sided level.
    margin : float
        For non-inferiority, the difference at its edge: negative for an RMST or survival, and positive for time lost.
    start : float
        For the mean survival between `start` and τ.

    Returns
    -------
    SampleSize
        A `Table` with the total `n`.
    """
    design, judged = read_design("sample_size", scenario, model, start)
    tau, quantity, margin = read_tau(tau), judged._quantity, check_number("margin", margin)
    with keep_cautions() as cautions:
        alpha = check_alpha(alpha)
        warn_of_shifted_dropout(design)
        power = check_number("power (a proportion)", power, alpha, 1)
        Comparisons(margin=margin or None).check_for("difference", quantity, quantity.maximum(np.array([tau]))[0])
        units, specification = _large_trial(design, judged, tau)
        trial, arms = specification.trial, find_arms(specification.trial, "A")
        estimate, error = _effect(specification, judged, tau)
        effect = design._true_difference(quantity, tau, {}) if isinstance(design, Scenario) else design.true_effect(tau)
        is_known = not math.isnan(effect)
        effect = effect if is_known else estimate
        _refuse_hopeless(effect, margin, quantity, doubt=1e-4 * error if is_known else 4 * error)
        per_variance = units * ((stats.norm.isf(alpha / 2) + stats.norm.ppf(power)) / (effect - margin)) ** 2
        n = math.ceil(per_variance * error**2)
        experimental = round(n * (design.allocation if isinstance(design, Scenario) else arms.codes.mean()))
        row = {"n": n, "control": n - experimental, "experimental": experimental}
        figures = {"events": round(n / units * trial.outcome.events_by(tau)), "true_effect": effect}
        if list(trial.columns) != ["A"]:
            plain = math.ceil(per_variance * _effect(specification.unadjusted("A"), judged, tau)[1] ** 2)
            figures |= {"n_unadjusted": plain, "saving": 1 - n / plain}
        _warn_of_approximation(specification, n, units, tau, (estimate - effect) / error)
    notes = [
        f"The effect is the difference in {quantity.name}, experimental less control, judged by GEE's two-sided "
        f"{100 * (1 - alpha):g}% interval" + (f" against the margin {margin:g}." if margin else "."),
        scenario_note(design, tau),
        f"{np.mean(~trial.outcome.ended & (trial.outcome.time < tau)):.0%} of the patients are censored before τ. "
        f"About {n / units * trial.outcome.counted.sum():,.0f} events are expected in the whole follow-up.",
    ]
    if len(trial) > units:
        notes.append(f"n counts clusters, which have about {n / units * len(trial):,.0f} patients in all.")
    if not is_known:
        notes.append(f"The scenario gives no true effect, so it is estimated, with a standard error of {error:.2g}.")
    given = {"model": model, "start": start, "alpha": alpha, "threshold": margin, "target": power}
    if margin * quantity.benefit > 0:  # `power` holds only a posterior to a threshold on the side of benefit
        given |= {"methods": "gmm", "probability": 1 - alpha / 2}
    notes.append(Note("", f"Confirm it by simulation: {_confirmation(scenario, n, tau, given)}"))
    return SampleSize(row | figures, f"Sample size for power {power:g} at τ = {tau:g}", notes + distinct(cautions))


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


def _confirmation(scenario: ScenarioOption, n: int, tau: float, options: dict[str, str | float | Model]) -> str:
    defaults = {"model": "A", "start": 0, "alpha": 0.05, "threshold": 0, "target": 0.8, "probability": 0.975}
    changed = {name: value for name, value in options.items() if value != defaults.get(name)}
    arguments = [repr(scenario) if isinstance(scenario, str | int) else "scenario", f"n={n}", f"tau={tau:.10g}"]
    arguments += [f"{name}={'model' if isinstance(value, Model) else repr(value)}" for name, value in changed.items()]
    return f"pr.simulation.power({', '.join(arguments)})"
