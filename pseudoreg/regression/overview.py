"""The counts and settings that a summary states, which outlive `remove_data`."""

from dataclasses import dataclass

import numpy as np

from pseudoreg.data.arms import find_arms
from pseudoreg.data.outcome import Cause
from pseudoreg.data.trial import Trial
from pseudoreg.data.weights import effective_size
from pseudoreg.notes import Caution, Note, show
from pseudoreg.regression.settings import CovStruct


@dataclass(frozen=True)
class TrialOverview:
    """What a summary says of the data. No patient's row is here."""

    formula: str | None
    cov_struct: CovStruct
    cause: Cause | None
    patients: int
    events: int
    competing_events: int
    dropped: int
    strata: tuple[str, int] | None  # name and count
    groups: tuple[str, int] | None
    unit_level_columns: int  # columns of the design that are constant within every unit
    has_constant: bool
    unadjusted_strata: list[str]
    cautions: list[Caution]
    weights: tuple[str, float] | None = None  # their name, and the effective sample size
    zero_weights: int = 0
    late_entries: tuple[int, float] | None = None  # how many, and the effective sample size
    censoring: str | None = None  # the terms of its model
    censoring_test: list[tuple[str, float, int]] | None = None  # each `ScoreTest`; None in a file of format 1
    dependent_censoring: Caution | None = None
    treatment: tuple[str, str] | None = None  # its column and its reference arm, if the model names them
    propensity_terms: str | None = None
    weights_name: str | None = None  # of the user's own
    population: Note | None = None  # whom propensity weights stand for
    cut_at: str | None = None
    tests_the_other_terms: bool = False  # than those of the model of censoring

    @classmethod
    def of(cls, trial: Trial, tau: float, cov_struct: CovStruct, cautions: list[Caution]) -> "TrialOverview":
        outcome, events = trial.outcome, trial.outcome.events_by(tau)
        strata, groups = (
            (Note("{name:bare}", name=g.names), len(g.levels)) if g else None for g in (trial.strata, trial.groups)
        )
        column_means = trial.average(trial.exog) @ trial.orthogonaliser
        size = len(trial) if trial.weights is None else effective_size(trial.weights)
        return cls(
            formula=trial.formula,
            cov_struct=cov_struct,
            cause=outcome.cause,
            patients=len(trial),
            events=events,
            competing_events=int(np.count_nonzero(outcome.ended & (outcome.time <= tau))) - events,
            dropped=trial.dropped,
            strata=strata,
            groups=groups,
            unit_level_columns=_count_unit_level_columns(trial),
            has_constant=bool(abs(column_means @ column_means - 1) < 1e-8),
            unadjusted_strata=trial.unadjusted_strata,
            cautions=cautions,
            weights=None if trial.weighted_by is None else (trial.weighted_by, size),
            zero_weights=trial.zero_weights,
            late_entries=None if outcome.entry is None else (int(np.count_nonzero(outcome.entry)), size),
            censoring=trial.censoring.text if trial.censoring else None,
            treatment=(trial.treatment, show(find_arms(trial, None).levels[0])) if trial.treatment else None,
            propensity_terms=trial.propensity_terms,
            weights_name=trial.weights_name,
            population=trial.population,
            cut_at=trial.cut_at,
        )

    @property
    def is_weighted(self) -> bool:
        return self.late_entries is not None or (self.weights is not None and self.weights[1] != self.patients)

    @property
    def units(self) -> int:
        return self.groups[1] if self.groups else self.patients

    @property
    def residual_df(self) -> int:
        return self.units - self.unit_level_columns


def _count_unit_level_columns(trial: Trial) -> int:
    if trial.groups is None:
        return trial.exog.shape[1]
    examples = trial.groups.examples()[trial.groups.codes]
    return sum(bool((column == column[examples]).all()) for column in trial.exog.T)
