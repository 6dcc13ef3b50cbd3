"""The looks so far, against bounds that are worked out at the information reached."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pseudoreg.bayes.conflict import CONFLICT_LEVEL, conflict_probability
from pseudoreg.bayes.distributions import Distribution
from pseudoreg.effects.comparisons import Comparisons
from pseudoreg.exceptions import InferenceWarning, PriorConflictWarning
from pseudoreg.notes import Caution, Note, about_fit, keep_cautions, warn
from pseudoreg.output.cells import decimals_for, interval_text
from pseudoreg.output.percent import mark_percent
from pseudoreg.output.table import ResultTable, Table, limit_headers
from pseudoreg.sequential import after_a_look
from pseudoreg.sequential.boundaries import Bounds, StoppingRule
from pseudoreg.sequential.crossing import FAR
from pseudoreg.sequential.decisions import CONTINUE, EFFICACY, FUTILITY, decide, with_planned_looks
from pseudoreg.sequential.looks import (
    Look,
    LookOption,
    benefit_of,
    estimand_of_looks,
    read_looks,
    require_rising_information,
)
from pseudoreg.sequential.monitoring import Monitoring, monitoring_table
from pseudoreg.sequential.sequential_design import HEADERS, Design, bounds_frame, rule_of
from pseudoreg.support.options import check_number
from pseudoreg.support.types import Array, CovType, SciPyDistribution

_CHANCES = {
    "conditional_power": "Conditional power, at the estimate",
    "conditional_power_design": "Conditional power, at the design's effect",
    "predictive_probability": "Predictive probability",
}
_HEADERS = HEADERS | _CHANCES | {"repeated_lower": "Repeated CI, lower", "repeated_upper": "Repeated CI, upper"}
_OBEYED = (
    "The estimate and its limits allow for the futility bounds, which were obeyed. The p-value does not, since they do "
    "not bind; the decision rests on it."
)
_FEWEST_DF = 30
_FAR_FROM_THE_PLAN = 4  # a factor in the information; another unit of time would be 12², or more


def monitor_by_spending(
    looks: Sequence[LookOption | None],
    design: Design,
    information: float | None,
    margin: float,
    prior: SciPyDistribution | None,
    treatment: str | None,
    more_is_better: bool | None,
    cov_type: CovType | None,
) -> Monitoring:
    if information is None:
        raise TypeError("These bounds depend on the planned information. Pass information=size.information.")
    rule, information = rule_of(design), check_number("information", information, above=0)
    if isinstance(looks, list | tuple) and any(look is None for look in looks):
        raise ValueError("looks has None. The bounds follow the information, so leave out a look that was not taken.")
    belief = None if prior is None else Distribution(prior, "prior")
    with keep_cautions() as cautions:
        seen = read_looks(looks, treatment, check_number("margin", margin), cov_type)
        require_rising_information(seen)
        _warn_of_few_df(seen)
        estimand = estimand_of_looks(seen)
        scale = _Scale(float(margin), benefit_of(seen, more_is_better), information)
        if estimand:
            maximum = estimand.quantity.maximum_at(estimand.tau)
            Comparisons(margin=margin or None).check_for("difference", estimand.quantity, maximum)
        elif scale.benefit * scale.margin > 0:
            warn(
                InferenceWarning,
                "The margin, {margin:g}, is on the side of benefit, so the looks test for more than superiority.",
                "For non-inferiority, pass margin={other:g}. If less is better, pass more_is_better=False.",
                margin=margin,
                other=-margin,
            )
        fractions = np.array([look.information / information for look in seen])
        _check_against_the_plan(fractions, design.fractions)
        _check_prior(seen, belief)
    rows: list[dict[str, float | str]] = []
    for number, look in enumerate(seen, start=1):
        if rows and (rows[-1]["decision"] == EFFICACY or (rows[-1]["decision"] == FUTILITY and rule.binding)):
            raise ValueError(
                f"The decision at look {number - 1} was to {rows[-1]['decision']}, so there is no look {number}. "
                "Leave it out."
            )
        schedule = with_planned_looks(fractions[:number], design.fractions)
        bounds = rule.bounds(schedule)
        planned = bounds_frame(rule, schedule, bounds)
        rows.append(_row(look, number, schedule, bounds, planned, rule, scale, belief))
    frame = pd.DataFrame(rows, planned.index[: len(seen)])
    is_percent = estimand is not None and estimand.quantity.is_probability
    mark_percent(frame, ["estimate", "se", "repeated_lower", "repeated_upper"] if is_percent else [])
    adjusted = None if rows[-1]["decision"] == CONTINUE else _adjusted(frame, seen[-1], bounds, rule, scale, is_percent)
    notes = _notes(seen, rule, scale, belief, adjusted, 100 if is_percent else 1)
    return monitoring_table(frame, seen, notes, cautions, _HEADERS, planned, adjusted)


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


def _row(
    look: Look,
    number: int,
    schedule: Array,
    bounds: Bounds,
    planned: pd.DataFrame,
    rule: StoppingRule,
    scale: _Scale,
    prior: Distribution | None,
) -> dict[str, float | str]:
    fraction, own = schedule[number - 1], planned.loc[number]
    z = scale.benefit * look.z
    decision = decide(z, bounds.futility[number - 1], bounds.efficacy[number - 1], number == len(bounds.efficacy))
    chances = [math.nan] * 3
    if decision in (CONTINUE, FUTILITY):
        onward = fraction, z, schedule[number:], bounds.efficacy[number:]
        if look.draws is None:
            se = look.information**-0.5  # a score's is that under the hypothesis
            effects, weights = after_a_look.posterior_of_effect(scale.margin + look.z * se, se, prior)
        else:
            effects, weights = look.draws, np.ones(len(look.draws))
        chances = [after_a_look.conditional_power(drift, *onward) for drift in (z / math.sqrt(fraction), rule.drift)]
        chances.append(after_a_look.predictive_probability(scale.drift(effects), weights, *onward))
    return {
        "estimate": look.estimate,
        "se": look.se,
        "fraction": fraction,
        "z": z,
        "efficacy_bound": own["efficacy_bound"],
        "futility_bound": own["futility_bound"],
        "decision": decision,
        "repeated_lower": look.effect_at(own["efficacy_bound"]),
        "repeated_upper": look.effect_at(-own["efficacy_bound"]),
        **dict(zip(_CHANCES, chances, strict=True)),
    }


def _adjusted(
    frame: pd.DataFrame, last: Look, bounds: Bounds, rule: StoppingRule, scale: _Scale, is_percent: bool
) -> Table:
    """The p-value counts a futility bound only if it binds. The estimate and limits count it if it was obeyed."""
    looks, fractions, z = len(frame), frame["fraction"].to_numpy(), frame["z"].iloc[-1]
    counted = Bounds(bounds.futility[:looks], bounds.efficacy[:looks])
    ignored = Bounds(np.full(looks, -FAR), counted.efficacy)
    was_obeyed = rule.futility is not None and (frame["decision"].iloc[:-1] == CONTINUE).all()

    def effect(chance: float) -> float:
        drift = after_a_look.stagewise_drift(chance, fractions, counted if was_obeyed else ignored, z)
        return last.effect_at(scale.benefit * (z - drift * math.sqrt(fractions[-1])))

    median, *limits = map(effect, (0.5, rule.alpha, 1 - rule.alpha))
    pvalue = after_a_look.stagewise_tail(0, fractions, counted if rule.binding else ignored, z)
    row = {"estimate": median, "lower": min(limits), "upper": max(limits), "p_one_sided": pvalue}
    notes = []
    if rule.futility is not None and not rule.binding and looks > 1:
        notes.append(_OBEYED if was_obeyed else "The futility bounds were not obeyed, so these figures ignore them.")
    adjusted = mark_percent(
        pd.DataFrame([row], [f"Look {looks}"]), ["estimate", "lower", "upper"] if is_percent else []
    )
    title = "Estimates that allow for the looks, by the stage-wise ordering" + ", percentage points" * is_percent
    headers = limit_headers(2 * rule.alpha) | {"estimate": "Median-unbiased estimate"}
    return ResultTable(adjusted, title=title, notes=notes, headers=headers)


def _notes(
    looks: Sequence[Look],
    rule: StoppingRule,
    scale: _Scale,
    prior: Distribution | None,
    adjusted: Table | None,
    factor: int,
) -> list[str]:
    notes = []
    if adjusted:
        estimate, lower, upper, pvalue = adjusted.frame.iloc[0]
        digits = decimals_for(factor * looks[-1].se, 2)
        interval = interval_text(factor * estimate, factor * lower, factor * upper, digits, [factor * scale.margin])
        p = f"p = {pvalue:.4f}" if pvalue >= 0.0001 else "p < 0.0001"
        notes.append(
            "Allowing for the looks by the stage-wise ordering, the median-unbiased estimate with its "
            f"{100 * (1 - 2 * rule.alpha):g}% limits is {interval}, and the one-sided {p}."
        )
        notes += [note for note in adjusted.notes if not isinstance(note, Caution)]
    if looks[-1].effect.scores:
        notes.append("Each z and each limit is from the score test, and the information is that under the hypothesis.")
    against = f" It is measured from the margin, {factor * scale.margin:g}." if scale.margin else ""
    notes += [
        f"A positive z is benefit.{against} The design's effect is {factor * scale.effect(rule.drift):.3g}.",
        *rule.describe(),
    ]
    notes.append(f"The repeated CIs have {100 * (1 - 2 * rule.alpha):g}% coverage over all the looks at once.")
    if len(looks) == 1 and adjusted:
        return notes
    if any(look.draws is not None for look in looks):
        notes += [
            "The predictive probability of a Bayesian fit uses its posterior.",
            *(Note("Look {k}: {note}", k=k, note=note) for k, look in enumerate(looks, start=1) for note in look.notes),
        ]
    if any(look.draws is None for look in looks):
        stated = Note("the prior {it}", it=prior.description) if prior else "a flat prior"
        notes.append(Note("The predictive probability has {prior}.", prior=stated))
    return notes


def _check_against_the_plan(reached: Array, planned: Array) -> None:
    for number, fraction in enumerate(reached[:-1], start=1):
        if len(with_planned_looks(reached[:number], planned)) == number:
            why = f"reached {fraction:.3g} of the planned information"
            if number == len(planned):
                why = "was the design's last"
            raise ValueError(
                f"Look {number} {why}, so it spent all of the level and there is no look {number + 1}. Check "
                "information=. For an interim look that was not planned, add a fraction to the design."
            )
    ratios = reached / planned[: len(reached)]
    if (np.abs(np.log(ratios)) > np.log(_FAR_FROM_THE_PLAN)).any():
        worst = int(np.abs(np.log(ratios)).argmax())
        warn(
            InferenceWarning,
            f"Look {worst + 1} has {reached[worst]:.3g} of the planned information, where the design has "
            f"{planned[worst]:g}.",
            "Check that information= is 1 / SE² at the final look, in the unit of this effect, and not a count of "
            "events.",
        )


def _check_prior(looks: Sequence[Look], prior: Distribution | None) -> None:
    if prior is None:
        return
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
