"""A design or a sample size, as the sections of a protocol draw on it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from pseudoreg.output.percent import with_unit
from pseudoreg.output.table import table_cautions
from pseudoreg.reporting.document import Mention
from pseudoreg.reporting.sections.included import Setting
from pseudoreg.reporting.words import amount_text
from pseudoreg.sequential import BayesDesign, Design
from pseudoreg.sequential.bayes_design import DesignDetails, details_of
from pseudoreg.sequential.precision import PlannedTrial, Precision, precision_of
from pseudoreg.sequential.sequential_design import own_tau_notes, rule_of
from pseudoreg.simulation import PowerResults, SampleSize
from pseudoreg.simulation.power_results import simulated_in
from pseudoreg.simulation.size import Assumptions, assumptions_of

Planned: TypeAlias = SampleSize | Design | BayesDesign


@dataclass(frozen=True)
class Proposal:
    subject: Planned
    setting: Setting
    design: Design | BayesDesign | None
    precision: Precision | None
    assumptions: Assumptions | None

    @classmethod
    def read(cls, subject: Planned, setting: Setting) -> Self:
        if not isinstance(subject, SampleSize):
            precision = details_of(subject).precision if isinstance(subject, BayesDesign) else None
            return cls(subject, setting, subject, precision, None)
        if (assumptions := assumptions_of(subject)) is None:
            raise ValueError(
                "This sample size is for several τ, or from an older release. Work it out at the protocol's τ."
            )
        return cls(subject, setting, subject.design, precision_of(subject), assumptions)

    @property
    def size(self) -> SampleSize | None:
        return self.subject if isinstance(self.subject, SampleSize) else None

    @property
    def bayesian(self) -> DesignDetails | None:
        return details_of(self.design) if isinstance(self.design, BayesDesign) else None

    @property
    def trial(self) -> PlannedTrial | None:
        return self.precision.trial if self.precision else None

    @property
    def null(self) -> float:
        """The effect at which a success is a type I error."""
        if self.bayesian:
            return self.bayesian.plan.rules.null_effect(self.bayesian.benefit)
        return self.assumptions.margin if self.assumptions else 0

    @property
    def unit(self) -> str | None:
        """Of an effect or a mean, as the design states those."""
        return "as a proportion" if self.trial and self.trial.quantity.is_probability else self.setting.unit

    @property
    def cautions(self) -> list[Mention]:
        return self.notes(*(table_cautions(table) for table in (self.subject, self.design) if table))

    def require_simulation_of_itself(self, study: PowerResults) -> None:
        if (simulated := simulated_in(study)) is None:
            return
        trial, remedy = self.trial, "design=size.design" if self.size else "the design that is reported"
        if _rules(simulated.design) != _rules(self.design):
            raise ValueError(f"The simulation in include= has other rules than this design. Give power() {remedy}.")
        if trial and (simulated.quantity, simulated.tau, simulated.margin) != (trial.quantity, trial.tau, self.null):
            raise ValueError(
                f"The simulation in include= is of the {simulated.quantity.name} at tau={simulated.tau:g} against "
                f"{simulated.margin:g}, but this design is for the {trial.quantity.name} at tau={trial.tau:g} against "
                f"{self.null:g}. Simulate this one."
            )

    def heading(self, what: str) -> str:
        return with_unit(what, self.unit)

    def amount(self, effect: float) -> str:
        assert self.trial is not None
        return amount_text(effect, self.trial.quantity, self.setting.unit, ".3g" if abs(effect) < 1000 else ".0f")

    def notes(self, *groups: Iterable[str]) -> list[Mention]:
        return self.setting.mentions(note for group in groups for note in group)

    def effects_at(self, multiples: Sequence[float]) -> list[float]:
        """Of the way from the null to the assumed effect; without one, to three standard errors, rounded."""
        if self.trial:
            reach = self.trial.quantity.maximum_at(self.trial.tau)
            effects = self.null + (self.trial.effect - self.null) * np.array(multiples)
            means = self.trial.control_mean + effects
            return effects[(means > 0) & (means < reach)].tolist()
        if self.precision is None:
            return [x * (3 * self.bayesian.benefit if self.bayesian else 1) + 0.0 for x in multiples]
        aim = 3 * self.precision.at(None, 0).effect
        return [self.null + self.precision.benefit * round(aim, 1 - math.floor(math.log10(aim))) * x for x in multiples]


def _rules(design: Design | BayesDesign | None) -> list[object]:
    """In words, by which two designs are compared."""
    if isinstance(design, BayesDesign):
        plan = details_of(design).plan
        return [*plan.fractions, *plan.rules.in_words(1), *plan.prior_notes()]
    return [] if design is None else [*design.fractions, *rule_of(design).describe(), *own_tau_notes(design.taus)]
