"""What becomes of one simulated trial at the looks of a design."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pseudoreg.effects.estimates import DrawnEstimates, NormalEstimates
from pseudoreg.sequential.boundaries import StoppingRule
from pseudoreg.sequential.decisions import CONTINUE, decide
from pseudoreg.sequential.posterior_rules import PosteriorRules
from pseudoreg.sequential.schedule import Schedule, correlation_of
from pseudoreg.simulation.look_times import Calendar, influence_on_all
from pseudoreg.support.types import Array, State


class InterimEstimate(NamedTuple):
    effect: NormalEstimates
    patients: int
    has_entered: Array  # for each unit of the whole trial


@dataclass(frozen=True)
class InterimPlan:
    """Each look is at its planned calendar time, and has the bounds that `monitor` would give it."""

    rule: StoppingRule
    fractions: Array
    calendar: Calendar
    margin: float
    taus: Array | None = None

    @property
    def has_futility(self) -> bool:
        return self.rule.has_futility

    def settings(self) -> State:
        own = {} if self.taus is None else {"taus": self.taus, "times": self.calendar.times}
        return {"rule": repr(replace(self.rule, drift=0)), "fractions": self.fractions, "margin": self.margin, **own}

    def run(
        self, take_look: Callable[[float | None, float], InterimEstimate | None], n: int, tau: float, benefit: int
    ) -> tuple[NormalEstimates, float, State]:
        """The effect at the look where the trial stops, its τ, and how the trial stopped.

        `take_look` takes a calendar time, or None for the end, and τ. It gives None if follow-up has not reached τ.
        """
        schedule, influences, skipped = Schedule(), dict[int, Array](), 0
        for look, moment in enumerate(self.calendar.times.tolist()):
            is_last, own_tau = look == len(self.fractions) - 1, tau if self.taus is None else float(self.taus[look])
            if (taken := take_look(None if is_last else moment, own_tau)) is None:
                skipped += 1
                continue
            tested = taken.effect.against(self.margin)
            if self.taus is None:
                schedule = schedule.with_look(look, float(tested.information[0]) / (n * self.calendar.information))
                is_last = schedule.with_later_looks(self.fractions, self.rule.spends_by_information) == schedule
            else:
                influences[look] = influence_on_all(taken.effect, taken.has_entered)
                correlation = correlation_of(np.array(list(influences.values())))
                schedule = Schedule.correlated(list(influences), self.fractions, correlation)
            decision = decide(benefit * tested.z[0], *self.rule.bounds_at(schedule, is_last), is_last)
            if decision != CONTINUE:
                break
        assert taken is not None
        stop = {"decision": decision, "look": look + 1, "patients": taken.patients, "duration": moment}
        return taken.effect, own_tau, stop | {"skipped": skipped}


@dataclass(frozen=True)
class PosteriorLooks:
    """Each look is at its planned calendar time, and is judged by its posterior. The priors are the method's."""

    rules: PosteriorRules
    fractions: Array
    calendar: Calendar | None  # one look needs none

    @property
    def has_futility(self) -> bool:
        return bool(self.rules.futility)

    def settings(self) -> State:
        chances = {"success": self.rules.success, "futility": self.rules.futility}
        return {"fractions": self.fractions, **chances}

    def run(
        self, take_look: Callable[[float | None], tuple[DrawnEstimates, int] | None], benefit: int
    ) -> tuple[DrawnEstimates, State]:
        """As for an `InterimPlan`."""
        skipped = 0
        for look, moment in enumerate([None] if self.calendar is None else self.calendar.times.tolist()):
            if (taken := take_look(None if look == self.rules.looks - 1 else moment)) is None:
                skipped += 1
                continue
            effect, patients = taken
            met = [
                one for one in self.rules.at(look) if one.region(benefit).contains(effect.draws).mean() >= one.chance
            ]
            if (decision := self.rules.decide(look, met.__contains__)) != CONTINUE:
                break
        stop = {"decision": decision, "look": look + 1, "patients": patients, "duration": moment}
        return effect, stop | {"skipped": skipped}
