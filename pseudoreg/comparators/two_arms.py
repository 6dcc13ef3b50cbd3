"""The checked input of every comparator."""

from dataclasses import dataclass

import numpy as np

from pseudoreg.data.arms import find_two_arms
from pseudoreg.data.cases import DataOptions
from pseudoreg.data.formula import Environment
from pseudoreg.data.outcome import Grouping, Outcome, read_tau
from pseudoreg.data.reading import read_formula
from pseudoreg.data.trial import Trial
from pseudoreg.support.types import Data


@dataclass(frozen=True)
class TwoArms:
    method: str
    trial: Trial
    arms: Grouping
    tau: float
    cautions: list[str]

    @classmethod
    def read(
        cls,
        method: str,
        formula: str,
        data: Data,
        environment: Environment,
        tau: float,
        treatment: str,
        options: DataOptions,
    ) -> "TwoArms":
        return cls.of(method, read_formula(formula, data, environment, options), tau, treatment)

    @classmethod
    def of(cls, method: str, trial: Trial, tau: float, treatment: str) -> "TwoArms":
        tau, arms = read_tau(tau), find_two_arms(trial, treatment, method)
        trial = trial.at(np.array([tau]))
        return cls(method, trial, arms, tau, trial.cautions_at(tau, [arms]))

    def refuse_delayed_entry(self) -> None:
        if self.trial.outcome.entry is not None:
            raise ValueError(f"{self.method} does not handle delayed entry. Use kaplan_meier, or rmst.")

    def outcomes(self) -> list[Outcome]:
        return [self.trial.outcome.take(rows) for rows in self.arms.members()]
