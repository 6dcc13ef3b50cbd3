"""The estimates of a trial that has stopped, by the stage-wise ordering."""

import math

import numpy as np
import pandas as pd

from pseudoreg.output.cells import decimals_for, interval_text
from pseudoreg.output.percent import mark_percent, with_unit
from pseudoreg.output.table import ResultTable, Table, limit_headers
from pseudoreg.sequential import after_a_look
from pseudoreg.sequential.boundaries import Bounds, StoppingRule
from pseudoreg.sequential.crossing import FAR
from pseudoreg.sequential.decisions import EFFICACY, FUTILITY
from pseudoreg.sequential.looks import Look
from pseudoreg.sequential.schedule import Schedule

_TITLE = "Estimates that allow for the looks, by the stage-wise ordering"
_OBEYED = (
    "The estimate and its limits allow for the futility bounds, which were obeyed. The p-value does not, since they do "
    "not bind; the decision rests on it."
)


def adjusted_estimates(
    frame: pd.DataFrame,
    stop: Look,
    overrun: Look | None,
    schedule: Schedule,
    rule: StoppingRule,
    benefit: int,
    factor: int,
) -> tuple[Table, list[str]]:
    """With what the table of the looks says of them. `factor` is 100 where effects are shown in percentage points.

    The p-value counts a futility bound only if it binds. The estimate and limits count it if it was obeyed. Data that
    overran take the place of the look that stopped, and an efficacy bound that was passed over is left out likewise.
    """
    looks, last, earlier = len(frame), overrun or stop, frame["decision"].to_numpy()[:-1]
    reached = schedule.first(looks)
    if overrun:
        fraction = reached.last.fraction * overrun.information / stop.information
        reached = reached.first(looks - 1).with_look(reached.last.look, fraction)
    fractions, z, bounds = reached.information, benefit * last.z, rule.bounds(schedule)
    was_passed = np.r_[earlier == EFFICACY, False]
    counted = Bounds(bounds.futility[:looks], np.where(was_passed, FAR, bounds.efficacy[:looks]))
    ignored = Bounds(np.full(looks, -FAR), counted.efficacy)
    was_obeyed = rule.has_futility and FUTILITY not in earlier

    def effect(chance: float) -> float:
        drift = after_a_look.stagewise_drift(chance, fractions, counted if was_obeyed else ignored, z)
        return last.effect_at(benefit * (z - drift * math.sqrt(fractions[-1])))

    median, *limits = map(effect, (0.5, rule.alpha, 1 - rule.alpha))
    pvalue = after_a_look.stagewise_tail(0, fractions, counted if rule.binding else ignored, z)
    row = {"estimate": median, "lower": min(limits), "upper": max(limits), "p_one_sided": pvalue}
    notes = [] if overrun is None else [_overrun_note(overrun, benefit, factor)]
    if overrun and (pvalue <= rule.alpha) != (frame["decision"].iloc[-1] == EFFICACY):
        notes.append(f"With those data the p-value lies on the other side of {rule.alpha:g} than at the stop.")
    if was_passed.any():
        notes.append("These figures leave out the efficacy bound that the trial went on past.")
    if rule.has_futility and not rule.binding and looks > 1:
        notes.append(_OBEYED if was_obeyed else "The futility bounds were not obeyed, so these figures ignore them.")
    table = ResultTable(
        mark_percent(pd.DataFrame([row], [last.name]), ["estimate", "lower", "upper"] if factor > 1 else []),
        title=with_unit(_TITLE, "percentage points" if factor > 1 else None),
        notes=notes,
        headers=limit_headers(2 * rule.alpha) | {"estimate": "Median-unbiased estimate"},
    )
    digits = decimals_for(factor * last.se, 2)
    estimate, lower, upper = (factor * row[name] for name in ("estimate", "lower", "upper"))
    interval = interval_text(estimate, lower, upper, digits, [factor * last.margin])
    p = f"p = {pvalue:.4f}" if pvalue >= 0.0001 else "p < 0.0001"
    summary = (
        "Allowing for the looks by the stage-wise ordering, the median-unbiased estimate with its "
        f"{100 * (1 - 2 * rule.alpha):g}% limits is {interval}, and the one-sided {p}."
    )
    return table, [summary, *notes]


def _overrun_note(overrun: Look, benefit: int, factor: int) -> str:
    digits, patients = decimals_for(factor * overrun.se, 2), f"{len(overrun.trial):,} patients, " if overrun.gee else ""
    figures = f"estimate {factor * overrun.estimate:.{digits}f}, SE {factor * overrun.se:.{digits}f}"
    return (
        f"In these figures, the data that overran the stop ({patients}{figures}, z = {benefit * overrun.z:.3f}) take "
        f"the place of look {overrun.number}, by Whitehead's deletion method."
    ).replace(" -", " −")
