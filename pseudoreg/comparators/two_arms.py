"""The checked input of every comparator, and what each can honour of a model's options."""

from dataclasses import dataclass

import numpy as np

from pseudoreg.data.arms import find_two_arms
from pseudoreg.data.outcome import Grouping, Outcome, read_tau
from pseudoreg.data.trial import Trial
from pseudoreg.models.keywords import RowKeywords
from pseudoreg.models.request import read_main_tau, read_specification
from pseudoreg.models.specification import OneTauModel, Specification
from pseudoreg.notes import Caution, Note, Terms
from pseudoreg.pseudo.quantities import RMST
from pseudoreg.support.types import Data


@dataclass(frozen=True)
class TwoArms:
    method: str
    trial: Trial
    arms: Grouping
    tau: float
    cautions: list[Caution]

    @classmethod
    def read(
        cls,
        method: str,
        formula: str | OneTauModel,
        data: Data | None,
        tau: float | None,
        treatment: str | None,
        keywords: RowKeywords,
        *,
        takes_weights: bool = False,
    ) -> "TwoArms":
        specification = read_specification(formula, data, keywords)
        arms = cls.of(method, specification.trial, read_main_tau(formula, tau), treatment)
        if not isinstance(formula, str) and (reason := why_not(specification, arms.arms, takes_weights)):
            raise ValueError(f"{method} cannot be used with this model: {reason}. Use the model's own fit().")
        return arms

    @classmethod
    def of(cls, method: str, trial: Trial, tau: float, treatment: str | None) -> "TwoArms":
        tau, arms = read_tau(tau), find_two_arms(trial, treatment, method)
        trial = trial.at(np.array([tau]))
        return cls(method, trial, arms, tau, trial.cautions_at(tau, [arms]))

    def refuse_delayed_entry(self) -> None:
        if self.trial.outcome.entry is not None:
            raise ValueError(f"{self.method} does not handle delayed entry. Use kaplan_meier, or rmst.")

    def outcomes(self) -> list[Outcome]:
        return [self.trial.outcome.take(rows) for rows in self.arms.members()]


def why_not(specification: Specification, arms: Grouping, takes_weights: bool) -> str | None:
    """The option of a model that a comparator cannot honour, if there is one."""
    trial, quantity = specification.trial, specification.options.quantity
    if specification.other_trials:
        return "it takes one data set, not several imputed ones"
    if trial.outcome.cause is not None:
        return "it does not handle competing risks"
    if quantity != RMST():
        return f"that comparator is not built for the {quantity.name}"
    if trial.groups is not None:
        return "it takes the patients to be independent, not clustered"
    if trial.strata is not None and not _same_division(trial.strata, arms):
        return Note("it cannot let censoring depend on the strata ({names:bare})", names=trial.strata.names)
    if trial.censoring is not None:
        return Note("it cannot use the model of censoring ({terms:bare})", terms=Terms(trial.censoring.text))
    if (trial.weights is not None or trial.propensity is not None) and not takes_weights:
        return "it does not take weights" if trial.outcome.entry is None else "it does not handle delayed entry"
    return None


def _same_division(first: Grouping, second: Grouping) -> bool:
    return len(Grouping.crossing([first, second]).levels) == len(first.levels) == len(second.levels)
