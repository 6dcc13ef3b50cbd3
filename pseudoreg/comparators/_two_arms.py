"""The checked input of every comparator."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pseudoreg.data.arms import find_two_arms
from pseudoreg.data.outcome import Grouping, Outcome, read_tau
from pseudoreg.data.reading import read_formula
from pseudoreg.data.trial import Trial


@dataclass(frozen=True)
class TwoArms:
    method: str
    trial: Trial
    arms: Grouping
    tau: float

    @classmethod
    def read(
        cls,
        method: str,
        formula: str,
        data: Any,
        environment: Any,
        tau: float,
        treatment: str,
        subset: Any,
        missing: str,
    ) -> "TwoArms":
        return cls.of(method, read_formula(formula, data, environment, subset=subset, missing=missing), tau, treatment)

    @classmethod
    def of(cls, method: str, trial: Trial, tau: float, treatment: str) -> "TwoArms":
        tau, arms = read_tau(tau), find_two_arms(trial, treatment, method)
        return cls(method, trial.at(np.array([tau]), [arms]), arms, tau)

    def outcomes(self) -> list[Outcome]:
        return [self.trial.outcome.take(rows) for rows in self.arms.members()]
