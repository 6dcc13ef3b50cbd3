"""The looks so far, against the bounds of a `Design`."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pseudoreg.bayes.conflict import CONFLICT_LEVEL, conflict_probability
from pseudoreg.bayes.distributions import Distribution
from pseudoreg.effects.comparisons import Comparisons
from pseudoreg.exceptions import InferenceWarning, PriorConflictWarning
from pseudoreg.notes import Note, about_fit, keep_cautions, warn
from pseudoreg.output.display import Display
from pseudoreg.output.percent import mark_percent
from pseudoreg.sequential import after_a_look
from pseudoreg.sequential.boundaries import StoppingRule
from pseudoreg.sequential.by_own_tau import own_tau_bounds, own_tau_method_notes
from pseudoreg.sequential.decisions import CONTINUE, FUTILITY, decide
from pseudoreg.sequential.looks import Look, benefit_of, estimand_of_looks, require_a_stop, without_overrun
from pseudoreg.sequential.monitoring import Monitoring, going_on_notes, monitoring_table
from pseudoreg.sequential.reached import information_notes, schedules_reached
from pseudoreg.sequential.schedule import Schedule
from pseudoreg.sequential.sequential_design import (
    HEADERS,
    OF_OWN_TAUS,
    Design,
    bounds_frame,
    refuse_a_margin,
    rule_of,
    tidy_decimals,
)
from pseudoreg.sequential.stopped import adjusted_estimates
from pseudoreg.support.types import Array, SciPyDistribution

_CHANCES = {
    "conditional_power": "Conditional power, at the estimate",
    "conditional_power_design": "Conditional power, at the design's effect",
    "predictive_probability": "Predictive probability",
}
_HEADERS = HEADERS | _CHANCES | {"repeated_lower": "Repeated CI, lower", "repeated_upper": "Repeated CI, upper"}
_FEWEST_DF = 30


def monitor_by_bounds(
    read: Callable[[], list[Look]],
    design: Design,
    information: float | None,
    identifier: str | None,
    prior: SciPyDistribution | None,
    more_is_better: bool | None,
) -> Monitoring:
    rule, belief = rule_of(design), None if prior is None else Distribution(prior, "prior")
    with keep_cautions() as cautions:
        every = read()
        (seen, overrun), benefit = without_overrun(every), benefit_of(every, more_is_better)
        _warn_of_few_df(every)
        _check_margin(seen, benefit)
        if seen[-1].number > len(design.fractions):
            raise ValueError(
                f"Look {len(design.fractions)} was the design's last, so it spent all of the level and there is no "
                f"look after it. {_later_data(design)} For a look that was not planned, add one to the design."
            )
        if design.taus is not None:
            _check_own_taus(design.taus, seen[0].margin, overrun, belief)
            planned, schedules = own_tau_bounds(seen, design, identifier), []
        else:
            _check_prior(seen, belief, information)
            schedules = schedules_reached(seen, design, information)
            planned = bounds_frame(rule, schedules[-1], rule.bounds(schedules[-1]))
    last_look = int(planned.index[-1]) if schedules else len(design.fractions)
    rows = [_row(look, planned.loc[look.number], benefit, look.number == last_look) for look in seen]
    frame = pd.DataFrame(rows, planned.index[: len(seen)])
    _refuse_going_on(frame, design)
    estimand, has_stopped = estimand_of_looks(seen), rows[-1]["decision"] != CONTINUE
    factor = 100 if estimand and estimand.quantity.is_probability else 1
    scale = _Scale(seen[0].margin, benefit, information) if schedules and information else None
    headers, adjusted, notes = dict(_HEADERS), None, going_on_notes(frame)
    if scale:
        frame["fraction"] = [look.information / scale.information for look in seen]
        each = zip(seen, rows, schedules, strict=True)
        frame[list(_CHANCES)] = [_chances(look, row, own, rule, scale, belief) for look, row, own in each]
    else:
        frame["fraction"], planned["fraction"] = (design.fractions[own.index - 1] for own in (frame, planned))
        headers["fraction"] = "Planned fraction"
    if overrun:
        require_a_stop(str(rows[-1]["decision"]), seen[-1].number)
    if design.taus is not None:
        frame.insert(0, "tau", [look.estimand and look.estimand.tau for look in seen])
        frame.insert(frame.columns.get_loc("z"), "correlation", planned["correlation"])
        headers |= OF_OWN_TAUS | {"correlation": "Correlation with the look before"}
        notes += own_tau_method_notes(design, identifier, has_stopped)
        planned = planned.reindex(range(1, last_look + 1)).assign(fraction=design.fractions)
        Display(frame).decimals = tidy_decimals(frame) | {"correlation": 3}
    else:
        notes += information_notes(seen, rule)
        if has_stopped:
            adjusted, said = adjusted_estimates(frame, seen[-1], overrun, schedules[-1], rule, benefit, factor)
            notes = [*said, *notes]
    mark_percent(frame, ["estimate", "se", "repeated_lower", "repeated_upper"] if factor > 1 else [])
    notes += _notes(seen, rule, scale, factor)
    if scale and frame["predictive_probability"].notna().any():
        notes += _predictive_notes(seen, belief)
    elif schedules and not has_stopped:
        notes.append(Note("", "For conditional power, pass the planned information=."))
    return monitoring_table(frame, every, notes, cautions, headers, planned, adjusted)


@dataclass(frozen=True)
class _Scale:
    """Between an effect and its drift."""

    margin: float
    benefit: int
    information: float

    def drift(self, effect: Array | float) -> Array:
        return self.benefit * (np.asarray(effect) - self.margin) * math.sqrt(self.information)

    def effect(self, drift: float) -> float:
        return self.margin + self.benefit * drift / math.sqrt(self.information)


def _row(look: Look, bounds: pd.Series, benefit: int, is_last: bool) -> dict[str, float | str]:
    z, efficacy, futility = benefit * look.z, bounds["efficacy_bound"], bounds["futility_bound"]
    limits = [look.effect_at(side * efficacy) if math.isfinite(efficacy) else -side * math.inf for side in (1, -1)]
    return {
        "estimate": look.estimate,
        "se": look.se,
        "fraction": bounds["fraction"],
        "z": z,
        "efficacy_bound": efficacy,
        "futility_bound": futility,
        "decision": decide(z, futility, efficacy, is_last),
        "repeated_lower": limits[0],
        "repeated_upper": limits[1],
    }


def _chances(
    look: Look,
    row: Mapping[str, float | str],
    schedule: Schedule,
    rule: StoppingRule,
    scale: _Scale,
    prior: Distribution | None,
) -> list[float]:
    """Of success from here. `schedule` has the looks so far, and those that were then to come."""
    if row["decision"] not in (CONTINUE, FUTILITY):
        return [math.nan] * 3
    count, z = sum(stage.look < look.number for stage in schedule.stages), scale.benefit * look.z
    onward = schedule.information[count - 1], z, schedule.information[count:], rule.bounds(schedule).efficacy[count:]
    if look.draws is None:
        se = look.information**-0.5  # a score's is that under the hypothesis
        effects, weights = after_a_look.posterior_of_effect(scale.margin + look.z * se, se, prior)
    else:
        effects, weights = look.draws, np.ones(len(look.draws))
    estimated = z / math.sqrt(look.information / scale.information)
    chances = [after_a_look.conditional_power(drift, *onward) for drift in (estimated, rule.drift)]
    return [*chances, after_a_look.predictive_probability(scale.drift(effects), weights, *onward)]


def _notes(looks: Sequence[Look], rule: StoppingRule, scale: _Scale | None, factor: int) -> list[str]:
    notes, margin = [], looks[0].margin
    if looks[-1].effect.scores:
        notes.append("Each z and each limit is from the score test, and the information is that under the hypothesis.")
    against = f" It is measured from the margin, {factor * margin:g}." if margin else ""
    unit = " percentage points" if factor > 1 else ""
    aim = f" The design's effect is {factor * scale.effect(rule.drift):.3g}{unit}." if scale else ""
    coverage = f"The repeated CIs have {100 * (1 - 2 * rule.alpha):g}% coverage over all the looks at once."
    return [*notes, f"A positive z is benefit.{against}{aim}", *rule.describe(), coverage]


def _predictive_notes(looks: Sequence[Look], prior: Distribution | None) -> list[str]:
    notes: list[str] = []
    if any(look.posterior for look in looks):
        notes += [
            "The predictive probability of a Bayesian fit uses its posterior.",
            *(Note("Look {k}: {note}", k=look.number, note=note) for look in looks for note in look.notes),
        ]
    if not all(look.posterior for look in looks):
        stated = Note("the prior {it}", it=prior.description) if prior else "a flat prior"
        notes.append(Note("The predictive probability has {prior}.", prior=stated))
    return notes


def _check_margin(looks: Sequence[Look], benefit: int) -> None:
    margin = looks[0].margin
    if estimand := estimand_of_looks(looks):
        maximum = estimand.quantity.maximum_at(estimand.tau)
        Comparisons(margin=margin or None).check_for("difference", estimand.quantity, maximum)
    elif benefit * margin > 0:
        warn(
            InferenceWarning,
            "The margin, {margin:g}, is on the side of benefit, so the looks test for more than superiority.",
            "For non-inferiority, pass margin={other:g}. If less is better, pass more_is_better=False.",
            margin=margin,
            other=-margin,
        )


def _check_own_taus(taus: Array, margin: float, overrun: Look | None, prior: Distribution | None) -> None:
    refuse_a_margin(taus, margin)
    if overrun:
        raise ValueError(
            "With taus= no estimate allows for the looks, so there is none with overrun=. Report the repeated CI of "
            "the look that stopped, and fit all the data as a supporting analysis."
        )
    if prior:
        raise ValueError("With taus= there is no predictive probability, since the effect changes. Leave out prior=.")


def _refuse_going_on(frame: pd.DataFrame, design: Design) -> None:
    futile = frame.index[:-1][frame["decision"].iloc[:-1] == FUTILITY]
    if rule_of(design).binding and len(futile):
        raise ValueError(
            f"The decision at look {futile[0]} was to {FUTILITY}, so there is no look {futile[0] + 1}: the bound "
            f"binds, and the level counts on it. {_later_data(design)}"
        )


def _later_data(design: Design) -> str:
    return "Give later data as overrun=." if design.taus is None else "Fit later data as a supporting analysis."


def _check_prior(looks: Sequence[Look], prior: Distribution | None, information: float | None) -> None:
    if prior is None:
        return
    if information is None:
        raise TypeError("The predictive probability needs the planned information. Pass information=size.information.")
    if all(look.draws is not None for look in looks):
        raise ValueError("These Bayesian fits have their own prior. Leave out prior=.")
    if conflict_probability(prior, looks[-1].estimate, looks[-1].se) < CONFLICT_LEVEL:
        finding = "The prior of the predictive probability, {prior}, is at odds with the last estimate."
        warn(PriorConflictWarning, finding, "Check its sign and its unit.", prior=prior.description)


def _warn_of_few_df(looks: Sequence[Look]) -> None:
    for look in looks:
        if look.df < _FEWEST_DF and not look.effect.scores:
            with about_fit(look.name):
                warn(
                    InferenceWarning,
                    "The bounds take z as normal, but it has only about {df:.0f} degrees of freedom, so they are too "
                    "easily crossed.",
                    df=look.df,
                )
