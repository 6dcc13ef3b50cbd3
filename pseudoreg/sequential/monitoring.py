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
from pseudoreg.notes import Caution, Note, Tau, by_fit, distinct, keep_cautions, warn
from pseudoreg.output.boundary_plot import draw_bounds
from pseudoreg.output.canvas import Figure, Panels, add_caption
from pseudoreg.output.cells import decimals_for, interval_text
from pseudoreg.output.estimand import with_estimand
from pseudoreg.output.percent import mark_percent
from pseudoreg.output.table import ResultTable, Table, add_cautions, limit_headers, table_cautions
from pseudoreg.sequential import after_a_look
from pseudoreg.sequential.boundaries import LEAST_GROWTH, Bounds, StoppingRule
from pseudoreg.sequential.crossing import FAR
from pseudoreg.sequential.looks import Look, LookOption, read_looks
from pseudoreg.sequential.sequential_design import HEADERS, Design, bounds_frame, rule_of
from pseudoreg.support.options import check_flag, check_number, suggests_options
from pseudoreg.support.types import Array, CovType, SciPyDistribution

CONTINUE, EFFICACY, FUTILITY, NO_SUCCESS = "continue", "stop for efficacy", "stop for futility", "end without success"
_CHANCES = {
    "conditional_power": "Conditional power, at the estimate",
    "conditional_power_design": "Conditional power, at the design's effect",
    "predictive_probability": "Predictive probability",
}
_HEADERS = (
    HEADERS
    | _CHANCES
    | {"decision": "Decision", "repeated_lower": "Repeated CI, lower", "repeated_upper": "Repeated CI, upper"}
)
_OBEYED = (
    "The estimate and its limits allow for the futility bounds, which were obeyed. The p-value does not, since they do "
    "not bind; the decision rests on it."
)
_FAR_FROM_THE_PLAN = 4  # a factor in the information; another unit of time would be 12², or more


class Monitoring(ResultTable):
    """The `Table` that `monitor` returns. It prints with a column for each look.

    Attributes
    ----------
    frame : DataFrame
        A row for each look: ``estimate``, ``se``, ``fraction``, ``z``, ``efficacy_bound``, ``futility_bound``,
        ``decision``, ``repeated_lower``, ``repeated_upper``, ``conditional_power``, ``conditional_power_design``
        and ``predictive_probability``.
    adjusted : Table or None
        Once the trial has stopped: the median-unbiased ``estimate``, its ``lower`` and ``upper`` limits and
        ``p_one_sided``, all by the stage-wise ordering.
    """

    _has_a_column_for_each_row = True

    def __init__(
        self, frame: pd.DataFrame, title: str, notes: Sequence[str], planned: pd.DataFrame, adjusted: Table | None
    ) -> None:
        super().__init__(frame, title=title, notes=notes, headers=_HEADERS)
        self.adjusted, self._planned = adjusted, planned

    def plot(self, *, ax: Panels = None) -> Figure:
        """Each look's z between the bounds, with those of the looks that are still planned."""
        return add_caption(draw_bounds(self._planned, self.frame, ax), ax, table_cautions(self), self)


@suggests_options
def monitor(
    looks: Sequence[LookOption],
    design: Design,
    *,
    information: float,
    margin: float = 0,
    prior: SciPyDistribution | None = None,
    treatment: str | None = None,
    more_is_better: bool | None = None,
    cov_type: CovType | None = None,
) -> Monitoring:
    """Judge the looks so far, with the bounds worked out again at the information that each reached.

    The last planned look spends what is left of the level, and so does any look that reaches `information`.

    Parameters
    ----------
    looks : list
        In order: models, such as `cut` gives; their fits, saved or not; or pairs ``(estimate, se)``. A Bayesian fit
        gives its posterior to the predictive probability, and its model's GEE fit to everything else.
    design : Design
    information : float
        The planned maximum, as in ``sample_size(...).information``: 1 / SE², in the unit of the effect.
    margin : float
        For non-inferiority, the difference at its edge.
    prior : SciPy distribution, optional
        Of the effect, for the predictive probability of the looks that are not Bayesian fits. By default it is flat.
    treatment : str, optional
        By default, the models'.
    more_is_better : bool, optional
        Pass False for pairs of numbers about time lost or an incidence. A model knows its own direction.
    cov_type : str, optional
        As for `fit`, for the looks that are models. Under ``"score"``, z is the normal quantile of the score's p-value,
        and the information is that under the hypothesis.

    Returns
    -------
    Monitoring
        A `Table` with a `plot`, and with `adjusted` estimates once the trial has stopped.
    """
    rule, information = rule_of(design), check_number("information", information, above=0)
    belief = None if prior is None else Distribution(prior, "prior")
    with keep_cautions() as cautions:
        seen = read_looks(looks, treatment, check_number("margin", margin), cov_type)
        estimand = next((look.estimand for look in seen if look.estimand), None)
        scale = _Scale(float(margin), _benefit(seen, more_is_better), information)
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
    title: str = "Interim monitoring"
    if estimand:
        for own_frame in [frame, adjusted.frame] if adjusted else [frame]:
            with_estimand(own_frame, estimand.of_table)
        unit = ", percentage points" if is_percent else ""
        facts = {"name": estimand.quantity.name, "tau": Tau(estimand.tau), "arms": estimand.arms, "unit": unit}
        title = Note("Monitoring of the difference in {name} at {tau:bare} ({arms}){unit}", **facts)
    own = by_fit({f"Look {number}": look.cautions for number, look in enumerate(seen, start=1)})
    shared = [caution for caution in cautions if not caution.fits]
    notes = _notes(seen, rule, scale, belief, adjusted, 100 if is_percent else 1)
    if adjusted:
        add_cautions(adjusted, distinct(own, shared))
    return Monitoring(frame, title, notes + distinct(own, shared), planned, adjusted)


def with_planned_looks(reached: Array, planned: Array) -> Array:
    """The fractions so far, then those that are still to come."""
    later = planned[len(reached) :]
    return np.r_[reached, later[later >= LEAST_GROWTH * reached[-1]]]


def decide(z: float, futility: float, efficacy: float, is_last: bool) -> str:
    if z >= efficacy:
        return EFFICACY
    if is_last:
        return NO_SUCCESS
    return FUTILITY if z <= futility else CONTINUE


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


def _benefit(looks: Sequence[Look], more_is_better: bool | None) -> int:
    given = check_flag("more_is_better", more_is_better)
    for quantity in (look.estimand.quantity for look in looks if look.estimand):
        if given not in (None, quantity.more_is_better):
            raise ValueError(f"more_is_better={given} is not so of the {quantity.name}. Leave it out.")
        return quantity.benefit
    return -1 if given is False else 1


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
