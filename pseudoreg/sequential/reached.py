"""The information that a trial's looks reached at one τ, held against the plan."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from pseudoreg.exceptions import InferenceWarning
from pseudoreg.notes import warn
from pseudoreg.sequential.boundaries import StoppingRule
from pseudoreg.sequential.looks import Look
from pseudoreg.sequential.schedule import LEAST_GROWTH, Schedule
from pseudoreg.sequential.sequential_design import Design, rule_of
from pseudoreg.sequential.spending import Spending

_FAR_FROM_THE_PLAN = 4  # a factor in the information; another unit of time would be 12², or more
_DOUBTFUL_FALL = 0.8  # of the information, in numbers that show no other sign of their order


def schedules_reached(looks: Sequence[Look], design: Design, information: float | None) -> list[Schedule]:
    """At each look: those so far, and those that were then to come."""
    rule, planned = rule_of(design), design.fractions
    if information is None and len(planned) > 1 and (rule.spends_by_information or isinstance(rule.futility, Spending)):
        raise TypeError("These bounds depend on the planned information. Pass information=size.information.")
    if rule.spends_by_information and looks[-1].number > len(looks):
        raise ValueError("looks has None. The bounds follow the information, so leave out a look that was not taken.")
    most = information or looks[0].information / planned[looks[0].number - 1]
    so_far, schedules = Schedule(), list[Schedule]()
    for look in looks:
        if schedules and len(schedules[-1]) == len(so_far):
            raise ValueError(
                f"Look {look.number - 1} reached {so_far.last.fraction:.3g} of the planned information, so it spent "
                f"all of the level and there is no look {look.number}. Check information=, or give later data as "
                "overrun=."
            )
        so_far = so_far.with_look(look.number - 1, look.information / most)
        schedules.append(so_far.with_later_looks(planned, rule.spends_by_information))
    if information:
        _warn_if_far_from_the_plan(looks, design, information)
    _warn_of_order(looks)
    return schedules


def information_notes(looks: Sequence[Look], rule: StoppingRule) -> list[str]:
    notes = []
    for position, look in enumerate(looks[1:], start=1):
        if look.information < LEAST_GROWTH * max(earlier.information for earlier in looks[:position]):
            spends = " An interim look then spends none of the level." if rule.spends_by_information else ""
            notes.append(
                f"Look {look.number} has no more information than an earlier one.{spends} Their correlation is taken "
                "as the square root of the lesser over the greater."
            )
    return notes


def _warn_if_far_from_the_plan(looks: Sequence[Look], design: Design, information: float) -> None:
    reached = np.array([look.information / information for look in looks])
    planned = design.fractions[[look.number - 1 for look in looks]]
    distances = np.abs(np.log(reached / planned))
    if distances.max() > np.log(_FAR_FROM_THE_PLAN):
        worst = int(distances.argmax())
        warn(
            InferenceWarning,
            f"Look {looks[worst].number} has {reached[worst]:,.3f} times the planned information, where the design has "
            f"{planned[worst]:g}.",
            "Check that information= is 1 / SE² at the final look, in the unit of this effect, and not a count of "
            "events.",
        )


def _warn_of_order(looks: Sequence[Look]) -> None:
    for first, second in pairwise(looks):
        if not (first.gee and second.gee) and second.information < _DOUBTFUL_FALL * first.information:
            warn(
                InferenceWarning,
                f"The standard error rises from {first.se:.3g} at look {first.number} to {second.se:.3g} at look "
                f"{second.number}.",
                "Check that the looks are in the order of time, each with all the data so far.",
            )
