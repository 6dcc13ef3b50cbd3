"""The looks so far, each at its own τ, against bounds from the correlation of their influence values."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pseudoreg.notes import listing
from pseudoreg.output.estimand import SAME_TAU
from pseudoreg.sequential.boundaries import Bounds
from pseudoreg.sequential.looks import Look
from pseudoreg.sequential.matching import matched_influences
from pseudoreg.sequential.schedule import Schedule, correlation_of
from pseudoreg.sequential.sequential_design import Design, bounds_frame, own_tau_notes, rule_of


def own_tau_bounds(looks: Sequence[Look], design: Design, identifier: str | None) -> pd.DataFrame:
    """Of the looks so far. Those to come depend on their data."""
    assert design.taus is not None
    for look in looks:
        if look.estimand is None:
            raise ValueError(
                f"Look {look.number} is a pair of numbers, but with taus= the bounds need its patients. Give its model."
            )
        if abs(look.estimand.tau / design.taus[look.number - 1] - 1) > SAME_TAU:
            raise ValueError(
                f"Look {look.number} has tau={look.estimand.tau:g}, but the design has taus=[{listing(design.taus)}]. "
                "Build each look's model at its own τ, in the design's unit, with None for a look that was not taken."
            )
    correlation = correlation_of(matched_influences(looks, identifier))
    schedule = Schedule.correlated([look.number - 1 for look in looks], design.fractions, correlation)
    rule, is_last = rule_of(design), [look.number == len(design.fractions) for look in looks]
    regions = [rule.bounds_at(schedule.first(k + 1), is_last[k]) for k in range(len(looks))]
    frame = bounds_frame(rule, schedule, Bounds(*np.transpose(regions)))
    with_the_last = [np.nan, *np.diagonal(correlation, 1)]
    return frame.assign(correlation=with_the_last)


def own_tau_method_notes(design: Design, identifier: str | None, has_stopped: bool) -> list[str]:
    by = "their row labels" if identifier is None else "their identifier"
    notes = [*own_tau_notes(design.taus), f"Patients were matched between looks by {by}."]
    if has_stopped:
        notes.append("A design with a τ for each look has no median-unbiased estimate.")
    return notes
