"""When the looks of a design fall in a scenario, and a simulated trial as it stood then."""

from dataclasses import dataclass
from typing import Self, cast

import numpy as np
from scipy import interpolate

from pseudoreg.data.outcome import follow_up_limits
from pseudoreg.effects.estimates import NormalEstimates
from pseudoreg.models.specification import Specification
from pseudoreg.notes import collect_warnings, listing
from pseudoreg.regression.settings import GEEOptions
from pseudoreg.results.details import effects_of
from pseudoreg.sequential import Design
from pseudoreg.sequential.data_cut import cut_trial
from pseudoreg.simulation.choices import Model
from pseudoreg.simulation.scenarios import CustomScenario, Scenario
from pseudoreg.support.types import Array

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
    def of(
        cls, scenario: Scenario | CustomScenario, model: Model, tau: float, fractions: Array, times: Array | None = None
    ) -> Self:
        """Without `times`, each look is when its fraction of the information is reached."""
        large = TimedTrial.of(scenario, model)
        with collect_warnings():  # they would be about a trial that no one will run
            information = effect_at(large.whole, tau, GEEOptions()).se[0] ** -2
            if times is None:
                times = np.r_[_times_of(fractions[:-1], large, tau, information), large.scenario.duration]
        outcome, entry = large.whole.trial.outcome, _of_rows(large.whole, large.entry)
        patients = [np.count_nonzero(entry < moment) for moment in times]
        events = [np.count_nonzero(outcome.counted & (entry + outcome.time <= moment)) for moment in times]
        return cls(times, np.array(patients) / large.units, np.array(events) / large.units, information / large.units)

    @classmethod
    def of_design(cls, scenario: Scenario | CustomScenario, model: Model, tau: float, design: Design) -> Self:
        if design.taus is None:
            return cls.of(scenario, model, tau, design.fractions)
        if design.times is None:
            raise ValueError("To plan a design with taus=, give it times= too: each look's calendar time.")
        timed = _require_calendar_time(scenario)
        if not np.isclose(design.times[-1], timed.duration or 0):
            raise ValueError(
                f"The design's last look is at {design.times[-1]:g}, but the scenario has duration={timed.duration:g}. "
                "Make them the same."
            )
        if (early := np.flatnonzero(design.times <= design.taus + timed._entry_at(np.array(0.0)))).size:
            raise ValueError(
                f"At calendar time {design.times[early[0]]:g}, no one has been followed beyond τ = "
                f"{design.taus[early[0]]:g}. Give that look a later time, or a shorter τ."
            )
        return cls.of(scenario, model, tau, design.fractions, design.times)

    @classmethod
    def if_needed(cls, scenario: Scenario | CustomScenario, model: Model, tau: float, fractions: Array) -> Self | None:
        """A single look can do without calendar time."""
        is_timed = isinstance(scenario, Scenario) and scenario.duration is not None
        return cls.of(scenario, model, tau, fractions) if is_timed or len(fractions) > 1 else None


@dataclass(frozen=True)
class TimedTrial:
    """A large one, with its times of entry."""

    scenario: Scenario
    units: int
    whole: Specification
    entry: Array

    @classmethod
    def of(cls, scenario: Scenario | CustomScenario, model: Model) -> Self:
        timed = _require_calendar_time(scenario)
        if model.options.get("taus") is not None:
            raise ValueError("design= needs one τ at a look. Leave taus= out of the Model; a Design takes them.")
        units = int(np.ceil(_PATIENTS * 1000 / len(timed.sample(1000, seed=0))))
        data, entry = timed._sample_with_entry(units, 0)
        with collect_warnings():
            return cls(timed, units, model._specification(data), entry)


def stood_at(whole: Specification, entry: Array, moment: float, tau: float) -> Specification | None:
    """None if follow-up has not reached τ by then."""
    stood = as_at(whole, entry, moment)
    return None if follow_up_limits(stood.trial.outcome, stood.trial.strata).min() < tau else stood


def as_at(whole: Specification, entry: Array, moment: float) -> Specification:
    return whole.on(cut_trial(whole.trial, moment - _of_rows(whole, entry), f"{moment:g}"))


def units_entered(whole: Specification, entry: Array, moment: float) -> Array:
    """A mask of the patients, or of the clusters."""
    has_entered, groups = _of_rows(whole, entry) < moment, whole.trial.groups
    return has_entered if groups is None else np.bincount(groups.codes, has_entered) > 0


def influence_on_all(effect: NormalEstimates, has_entered: Array) -> Array:
    """With 0 for a unit that had not entered."""
    influence = np.zeros(len(has_entered))
    influence[has_entered] = effect.root[0, : np.count_nonzero(has_entered)]  # a stacked fit has zeros after them
    return influence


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


def _require_calendar_time(scenario: Scenario | CustomScenario) -> Scenario:
    if not isinstance(scenario, Scenario) or scenario.duration is None:
        raise ValueError("design= needs calendar time, so it needs a Scenario with accrual= and duration=.")
    return scenario


def _times_of(fractions: Array, large: TimedTrial, tau: float, information: float) -> Array:
    """Of the interim looks."""
    scenario = large.scenario
    if not len(fractions):
        return fractions
    if (end := min(scenario.duration or np.inf, scenario.accrual + tau)) <= tau:
        raise ValueError(
            f"No look can come before calendar time tau={tau:g}, and by then all the information is in. Choose an "
            "earlier tau, or give the scenario an accrual period."
        )
    first = tau + float(scenario._entry_at(np.array(0.0)))
    cuts = first + (end - first) * np.linspace(_FIRST_CUT**0.5, 1, _CUTS)[:-1] ** 2
    errors = np.array([effect_at(as_at(large.whole, large.entry, at), tau, GEEOptions()).se[0] for at in cuts])
    reached = errors**-2 / information
    if fractions[0] < reached[0]:
        raise ValueError(
            f"The fractions {listing(fractions[fractions < reached[0]].tolist())} cannot be reached at tau={tau:g}: no "
            f"look can come before calendar time {first:g}, and just after it {reached[0]:.2f} of the information is "
            f"in. Choose fractions from {np.ceil(100 * reached[0]) / 100:g} to 1, or an earlier tau; a Design may have "
            "one for each look, by taus=."
        )
    shares, firsts = np.unique(np.minimum(np.maximum.accumulate([*reached, 1]), 1), return_index=True)
    return np.asarray(interpolate.PchipInterpolator(shares, np.r_[cuts, end][firsts])(fractions))
