"""The size of a trial that GEE judges, at one look or by a design's bounds; and of the log-rank test beside it."""

import math
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from scipy import stats

from pseudoreg.notes import Code, collect_warnings, listing, show
from pseudoreg.regression.settings import GEEOptions
from pseudoreg.sequential import BayesDesign, Design
from pseudoreg.sequential.boundaries import StoppingRule
from pseudoreg.sequential.schedule import Schedule, correlation_of
from pseudoreg.sequential.sequential_design import refuse_a_margin, rule_of, schedule_of, with_correlation
from pseudoreg.sequential.spending import FixedZ
from pseudoreg.simulation.large_trial import Estimated, LargeTrial, Sized, log_rank
from pseudoreg.simulation.look_times import Calendar, TimedTrial, as_at, effect_at, influence_on_all, units_entered
from pseudoreg.support.options import check_alpha, check_number
from pseudoreg.support.types import Array

_LEAST_LOG_RANK_Z = 8  # in the large trial; below it, n would err by more than a quarter
_NO_POWER = "The log-rank test has almost no power for a benefit here, at any practical size."
_Tau = TypeVar("_Tau")


def last_tau(design: Design | BayesDesign | None, tau: _Tau | None, margin: float) -> _Tau | float:
    """The τ that was given, or that of the design's final analysis."""
    if not isinstance(design, Design) or design.taus is None:
        if tau is None:
            raise TypeError("tau is needed, as in tau=24; only a Design with taus= has its own.")
        return tau
    refuse_a_margin(design.taus, check_number("margin", margin))
    if tau is not None and np.ravel(np.array(tau, object)).tolist() not in ([design.taus[-1]], design.taus.tolist()):
        raise ValueError(f"tau is {show(tau)}, but the design has taus=[{listing(design.taus)}]. Leave out tau=.")
    return float(design.taus[-1])


def read_errors(design: Design | None, alpha: float | None, power: float | None) -> tuple[float, float]:
    """The two-sided level and the power."""
    if design is None:
        alpha = check_alpha(0.05 if alpha is None else alpha)
        return alpha, check_number("power (a proportion)", 0.8 if power is None else power, alpha, 1)
    rule = rule_of(design)
    if alpha not in (None, 2 * rule.alpha) or power not in (None, rule.power):
        raise ValueError("The design sets the level and the power. Give them there, as one_sided_alpha= and power=.")
    return 2 * rule.alpha, rule.power


@dataclass(frozen=True)
class GEESizing:
    design: Design | None
    alpha: float
    power: float
    margin: float

    @property
    def rule(self) -> str:
        rule = "at the design's bounds" if self.design else f"by GEE's two-sided {100 * (1 - self.alpha):g}% interval"
        return f"{rule} against the margin {self.margin:g}" if self.margin else rule

    @property
    def options(self) -> dict[str, object]:
        own = {"design": Code("design")} if self.design else {"alpha": self.alpha, "power": self.power}
        return {"margin": self.margin, **own}

    def solve(self, large: LargeTrial, tau: float, found: Estimated) -> Sized:
        design, by_look = self.design, dict[str, Array]()
        calendar = Calendar.of_design(large.scenario, large.model, tau, design) if design else None
        timed = TimedTrial.of(large.scenario, large.model) if design and len(design.fractions) > 1 else None
        precision = large.precision(tau, found, design.fractions if design else np.ones(1), calendar)
        assert precision.trial is not None
        effect = precision.trial.effect - self.margin
        if design and design.taus is not None:
            by_look = {"tau": design.taus, "true_effect": np.array(list(map(large.true_effect, design.taus.tolist())))}
        design = self._in_the_scenario(timed, by_look)
        information = float(self._drift(design) / effect) ** 2
        n, plain = math.ceil(large.units * information * found.errors.effect**2), None
        if large.has_covariates:
            without = self._in_the_scenario(timed and replace(timed, whole=timed.whole.unadjusted("A")), by_look)
            error = large.unadjusted().estimated(tau).errors.effect
            plain = math.ceil(large.units * (self._drift(without) / effect * error) ** 2)
        row, notes = dict[str, float](), list[str]()
        if design and calendar and timed:
            ending = _chance_of_ending(rule_of(design), schedule_of(design))
            entered = calendar.patients / calendar.patients[-1]
            row = {"expected_n": n * float(ending @ entered), "expected_duration": float(ending @ calendar.times)}
        if not self.margin:
            of_log_rank, note = self._of_log_rank(large, design, calendar, timed)
            row, notes = row | of_log_rank, [note]
        return Sized(n, plain, information, precision.with_size(n), design, calendar, row, notes, by_look=by_look)

    def _drift(self, design: Design | None) -> float:
        return rule_of(design).drift if design else stats.norm.isf(self.alpha / 2) + stats.norm.ppf(self.power)

    def _in_the_scenario(self, timed: TimedTrial | None, by_look: dict[str, Array]) -> Design | None:
        """With a τ for each look, the correlation and the mean of each z come from the large trial."""
        design = self.design
        if design is None or design.taus is None or design.times is None:
            return design
        influences = np.ones((1, 1))
        if timed:
            influences = np.array([_influence(timed, *look) for look in zip(design.times, design.taus, strict=True)])
        means = (by_look["true_effect"] - self.margin) / np.linalg.norm(influences, axis=1)
        looks, correlation = range(len(means)), correlation_of(influences)
        return with_correlation(design, Schedule.correlated(looks, design.fractions, correlation, means / means[-1]))

    def _of_log_rank(
        self, large: LargeTrial, design: Design | None, calendar: Calendar | None, timed: TimedTrial | None
    ) -> tuple[dict[str, float], str]:
        """From its statistic in the large trial, which grows as √n."""
        if (z := large.log_rank_z) < _LEAST_LOG_RANK_Z:
            return {"n_log_rank": math.nan}, _NO_POWER
        error = f"Its n has a Monte Carlo error of {2 / z:.1%}."
        if not (design and calendar and timed):
            n = math.ceil(large.units * (self._drift(design) / z) ** 2)
            return {"n_log_rank": n}, f"The log-rank test is unadjusted and uses the whole follow-up. {error}"
        each, variances = np.transpose([log_rank(as_at(timed.whole, timed.entry, at).trial) for at in calendar.times])
        correlation = np.sqrt(np.minimum.outer(variances, variances) / np.maximum.outer(variances, variances))
        schedule = Schedule.correlated(range(len(each)), design.fractions, correlation, each / each[-1])
        rule = rule_of(design)
        if rule.has_futility:
            rule = replace(rule, futility=FixedZ(tuple(rule.bounds(schedule_of(design)).futility[:-1].tolist())))
        try:
            rule = rule.powered(schedule)
        except ValueError:  # too many of its trials stop for futility
            return {"n_log_rank": math.nan}, _NO_POWER
        row = {
            "n_log_rank": math.ceil(large.units * (rule.drift / z) ** 2),
            "expected_duration_log_rank": float(_chance_of_ending(rule, schedule) @ calendar.times),
        }
        same = "the same spending and futility bounds" if rule.has_futility else "the same spending"
        return row, f"The log-rank test is unadjusted, and has its looks at the same times, with {same}. {error}"


def _influence(timed: TimedTrial, moment: float, tau: float) -> Array:
    with collect_warnings():  # they would be about a trial that no one will run
        effect = effect_at(as_at(timed.whole, timed.entry, moment), tau, GEEOptions())
    return influence_on_all(effect, units_entered(timed.whole, timed.entry, moment))


def _chance_of_ending(rule: StoppingRule, schedule: Schedule) -> Array:
    """At each look, under the design's effect."""
    early = np.add(*schedule.chances(rule.drift, *rule.bounds(schedule)))[:-1]
    return np.r_[early, 1 - early.sum()]
