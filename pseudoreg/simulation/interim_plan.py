"""Interim looks in a scenario: when they fall, and what becomes of one simulated trial."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias, cast

import numpy as np
from scipy import interpolate

from pseudoreg.data.outcome import follow_up_limits
from pseudoreg.effects.estimates import DrawnEstimates, NormalEstimates
from pseudoreg.models.specification import Specification
from pseudoreg.notes import collect_warnings, listing
from pseudoreg.regression.settings import GEEOptions
from pseudoreg.results.details import effects_of
from pseudoreg.sequential.boundaries import LEAST_GROWTH, StoppingRule
from pseudoreg.sequential.data_cut import cut_trial
from pseudoreg.sequential.decisions import CONTINUE, decide, with_planned_looks
from pseudoreg.sequential.posterior_rules import PosteriorRules
from pseudoreg.simulation.choices import Model
from pseudoreg.simulation.scenarios import CustomScenario, Scenario
from pseudoreg.support.types import Array, State

InterimEstimate: TypeAlias = tuple[NormalEstimates, int]  # the effect, and the patients who have entered
_PATIENTS, _CUTS = 200_000, 9  # a fraction then errs by about 0.003
_FIRST_CUT = 0.02  # of the way from τ to the end; at τ itself no one has reached it


@dataclass(frozen=True)
class Calendar:
    """The looks of a design in a scenario. Counts are for each unit that is randomised."""

    times: Array
    patients: Array
    events: Array
    information: float  # at the end

    @classmethod
    def of(cls, scenario: Scenario | CustomScenario, model: Model, tau: float, fractions: Array) -> "Calendar":
        if not isinstance(scenario, Scenario) or scenario.duration is None:
            raise ValueError("design= needs calendar time, so it needs a Scenario with accrual= and duration=.")
        if model.options.get("taus") is not None:
            raise ValueError("design= needs one τ. Leave taus= out of the Model.")
        end = min(scenario.duration, scenario.accrual + tau)
        if end <= tau and len(fractions) > 1:
            raise ValueError(
                f"No look can come before calendar time tau={tau:g}, and by then all the information is in. Choose an "
                "earlier tau, or give the scenario an accrual period."
            )
        units = int(np.ceil(_PATIENTS * 1000 / len(scenario.sample(1000, seed=0))))
        data, entry = scenario._sample_with_entry(units, 0)
        first = tau + float(scenario._entry_at(np.array(0.0)))
        with collect_warnings():  # they would be about a trial that no one will run
            whole = model._specification(data)
            information = effect_at(whole, tau, GEEOptions()).se[0] ** -2
            cuts = (
                first + (end - first) * np.linspace(_FIRST_CUT**0.5, 1, _CUTS)[: -1 if len(fractions) > 1 else 0] ** 2
            )
            reached = [
                effect_at(as_at(whole, entry, moment), tau, GEEOptions()).se[0] ** -2 / information for moment in cuts
            ]
        times = np.array([scenario.duration])
        if len(fractions) > 1:
            if fractions[0] < reached[0]:
                raise ValueError(
                    f"The fractions {listing(fractions[fractions < reached[0]].tolist())} cannot be reached at "
                    f"tau={tau:g}: no look can come before calendar time {first:g}, and just after it "
                    f"{reached[0]:.2f} of the information is in. Choose fractions from "
                    f"{np.ceil(100 * reached[0]) / 100:g} to 1, or an earlier tau."
                )
            shares, firsts = np.unique(np.minimum(np.maximum.accumulate([*reached, 1]), 1), return_index=True)
            times = np.r_[interpolate.PchipInterpolator(shares, np.r_[cuts, end][firsts])(fractions[:-1]), times]
        outcome, entry = whole.trial.outcome, _of_rows(whole, entry)
        patients = [np.count_nonzero(entry < moment) for moment in times]
        events = [np.count_nonzero(outcome.counted & (entry + outcome.time <= moment)) for moment in times]
        return cls(times, np.array(patients) / units, np.array(events) / units, information / units)

    @classmethod
    def if_needed(
        cls, scenario: Scenario | CustomScenario, model: Model, tau: float, fractions: Array
    ) -> "Calendar | None":
        """A single look can do without calendar time."""
        is_timed = isinstance(scenario, Scenario) and scenario.duration is not None
        return cls.of(scenario, model, tau, fractions) if is_timed or len(fractions) > 1 else None


@dataclass(frozen=True)
class InterimPlan:
    """Each look is at its planned calendar time, and its bounds are those of the information that it reaches."""

    rule: StoppingRule
    fractions: Array
    calendar: Calendar
    margin: float

    @property
    def has_futility(self) -> bool:
        return self.rule.has_futility

    def settings(self) -> State:
        return {"rule": repr(replace(self.rule, drift=0)), "fractions": self.fractions, "margin": self.margin}

    def run(
        self, take_look: Callable[[float | None], InterimEstimate | None], n: int, benefit: int
    ) -> tuple[NormalEstimates, State]:
        """The effect at the look where the trial stops, and how it stopped.

        `take_look` takes a calendar time, or None for the end. An interim look that adds nothing is skipped.
        """
        reached: list[float] = []
        for number, moment in enumerate(self.calendar.times, start=1):
            is_last = number == len(self.fractions)
            if (look := take_look(None if is_last else moment)) is None:
                continue
            effect, patients = look
            tested, least = effect.against(self.margin), LEAST_GROWTH * max(reached, default=0)
            fraction = tested.information[0] / (n * self.calendar.information)
            if fraction < least and not is_last:
                continue
            reached.append(max(fraction, least))
            schedule = with_planned_looks(np.array(reached), self.fractions[number - len(reached) :])
            is_last = len(schedule) == len(reached)
            z = benefit * tested.z[0]
            if (decision := decide(z, *self.rule.bounds_at(np.array(reached), is_last), is_last)) != CONTINUE:
                break
        return effect, {"decision": decision, "look": number, "patients": patients, "duration": float(moment)}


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


def stood_at(whole: Specification, entry: Array, moment: float, tau: float) -> Specification | None:
    """None if follow-up has not reached τ by then."""
    stood = as_at(whole, entry, moment)
    return None if follow_up_limits(stood.trial.outcome, stood.trial.strata).min() < tau else stood


def as_at(whole: Specification, entry: Array, moment: float) -> Specification:
    return whole.on(cut_trial(whole.trial, moment - _of_rows(whole, entry), f"{moment:g}"))


def effect_at(specification: Specification, tau: float, options: GEEOptions) -> NormalEstimates:
    (effect,) = effects_of(specification.at(tau).fit(**vars(options)), "A", None, "difference")
    check_direction([str(effect.key["A"])])
    return cast(NormalEstimates, effect.estimates)


def check_direction(comparisons: list[str]) -> None:
    if not set(comparisons) <= {"1 vs 0", "True vs False"}:
        raise ValueError(
            f"The model estimates {comparisons[0]}, but a study judges 1 vs 0. Keep A = 0 as the reference."
        )


def _of_rows(specification: Specification, entry: Array) -> Array:
    assert specification.trial.source is not None
    return entry[specification.trial.source.rows]
