"""What a batch estimates in each trial: the overall effect or each subgroup's, and then the model's contrasts."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pseudoreg.data.arms import comparison_label, exog_in_arm, find_arms, treatment_modifiers
from pseudoreg.data.trial import Trial
from pseudoreg.formula.hypotheses import linear_combinations
from pseudoreg.simulation.choices import Model
from pseudoreg.simulation.look_times import check_direction
from pseudoreg.support.types import Array, Level

_MOST_SUBGROUPS = 20


class StudyTarget(NamedTuple):
    """The mean of `change @ β` over some patients."""

    change: Array  # for an effect, each patient's design in the experimental arm less that in the control arm
    members: Array  # a mask of the patients
    level: Level | None = None  # of the subgroup
    contrast: str | None = None

    def take(self, rows: Array) -> "StudyTarget":
        return StudyTarget(self.change[rows], self.members[rows], self.level, self.contrast)


def targets_of(model: Model, trial: Trial) -> Iterator[StudyTarget]:
    """Raises ValueError wherever a model of its own might refuse them, or warn."""
    arms, everyone = find_arms(trial, "A"), np.ones(len(trial), bool)
    check_direction([comparison_label(arms, 1)])
    change = exog_in_arm(trial, arms, 1) - exog_in_arm(trial, arms, 0)
    if not change.any():
        raise ValueError("The formula codes the arms alike.")
    if model.by:
        if model.by not in treatment_modifiers(trial, "A"):
            raise ValueError("The model does not let the effect differ between the subgroups.")
        (subgroups,) = trial.subgroups(model.by)
        if len(subgroups.levels) > _MOST_SUBGROUPS:
            raise ValueError("There are too many subgroups.")
        yield from (StudyTarget(change, subgroups.codes == code, level) for code, level in enumerate(subgroups.levels))
    else:
        yield StudyTarget(change, everyone)
    for expression in model.contrasts:
        weights, constants, _ = linear_combinations(expression, trial.design.names)
        if len(weights) > 1 or constants.any():
            raise ValueError("The contrast is not one combination of the coefficients.")
        yield StudyTarget(np.broadcast_to(weights, change.shape), everyone, contrast=expression)
