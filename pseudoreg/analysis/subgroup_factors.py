"""The factors that define subgroups, and the patients of each level, in one data set or in several imputed ones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pseudoreg.data.arms import find_arms
from pseudoreg.data.outcome import Grouping
from pseudoreg.data.trial import Trial
from pseudoreg.effects.by_levels import refuse_many_levels
from pseudoreg.frames.columns import encode_levels
from pseudoreg.notes import Note, collect_warnings, listing
from pseudoreg.output.cells import label_text
from pseudoreg.support.limits import MOST_SUBGROUP_LEVELS
from pseudoreg.support.types import Array, Column, Level, Values

_FEWEST_PATIENTS = 5  # in an arm; with fewer, a sandwich's interval is far too narrow


@dataclass(frozen=True)
class SubgroupFactor:
    name: str
    levels: list[Level]
    codes: list[Array]  # for each data set; −1 where a patient has no level
    examples: Column  # a value of each level
    column: str  # its name in the model
    is_in_data: bool  # under that name

    @classmethod
    def read(cls, trials: Sequence[Trial], item: str | Values) -> "SubgroupFactor":
        found = [trial.column_with_gaps(item) for trial in trials]
        name, values, present = found[0]
        if not present.any():
            raise ValueError(f"{name!r} is missing for every patient in the fit. Leave it out of by.")
        first_codes, levels = encode_levels(values)
        patients = 0 if values.dtype.kind in "fiu" else len(trials[0])
        refuse_many_levels(name, name, len(levels), patients, MOST_SUBGROUP_LEVELS)
        codes = []
        for _, own_values, own_present in found:
            own_codes, own_levels = encode_levels(own_values)
            if own_levels != levels:
                raise ValueError(
                    f"{name!r} has the levels {listing(levels)} in one imputed data set, and {listing(own_levels)} in "
                    "another. Give it the same in each, by fixed cut points or by merging a rare level."
                )
            codes.append(np.full(len(own_present), -1))
            codes[-1][own_present] = own_codes
        examples = values[np.unique(first_codes, return_index=True)[1]]
        return cls(name, levels, codes, examples, *_column_for(trials[0], name, values, present))

    def masks(self, chosen: Sequence[int]) -> list[Array]:
        return [np.isin(codes, chosen) for codes in self.codes]


@dataclass(frozen=True)
class TrialByArm:
    trial: Trial
    arms: Grouping
    tau: float

    @classmethod
    def of(cls, trial: Trial, treatment: str, tau: float) -> "TrialByArm":
        return cls(trial.at(np.array([tau]), including_tau=True), find_arms(trial, treatment), tau)

    def counts(self, chosen: Array) -> dict[str, int]:
        counts = {}
        for arm, level in enumerate(self.arms.levels):
            outcome = self.trial.outcome.take(chosen & (self.arms.codes == arm))
            counts[f"events_{label_text(level)}"] = outcome.events_by(self.tau)
            counts[f"patients_{label_text(level)}"] = len(outcome.time)
        return counts

    def degrees_of_freedom(self, chosen: Array) -> float:
        """Welch's, of a comparison among these patients whose units all have one variance."""
        units = np.arange(len(chosen)) if self.trial.groups is None else self.trial.groups.codes
        counts = np.array(
            [len(np.unique(units[chosen & (self.arms.codes == arm)])) for arm in range(len(self.arms.levels))]
        )
        return float(np.sum(1 / counts) ** 2 / np.sum(1 / (counts**2 * np.maximum(counts - 1, 1))))

    def why_too_few(self, chosen: Array) -> str | None:
        for arm in range(len(self.arms.levels)):
            rows, where = chosen & (self.arms.codes == arm), self.arms.describe(np.array([arm]))
            if rows.sum() < _FEWEST_PATIENTS:
                return Note("fewer than {count} of its patients have {arm}", count=_FEWEST_PATIENTS, arm=where)
            if not self.trial.outcome.take(rows).events_by(self.tau):
                return Note("it has no event by τ for {arm}", arm=where)
            if self.trial.groups and np.ptp(self.trial.groups.codes[rows]) == 0:
                return Note("it has only one cluster with {arm}", arm=where)
        return None


def _column_for(trial: Trial, name: str, values: Column, present: Array) -> tuple[str, bool]:
    if name not in trial.columns and (trial.source is None or name not in trial.source.frame.columns):
        return name, False
    with collect_warnings():
        _, own, own_present = trial.column_with_gaps(name)
    if own_present[present].all() and np.array_equal(own[np.cumsum(own_present)[present] - 1], values):
        return name, True
    return f"{name} group", False  # a grouped Series keeps the name of the column that it was made from
