"""A design as `power` runs it, with normal theory's figures beside the simulated."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pseudoreg.output.display import Display
from pseudoreg.output.table import Table
from pseudoreg.sequential import BayesDesign, Design
from pseudoreg.sequential.bayes_design import details_of
from pseudoreg.sequential.posterior_plan import PosteriorPlan
from pseudoreg.sequential.precision import Precision
from pseudoreg.sequential.sequential_design import own_tau_notes, rule_of
from pseudoreg.simulation.bayes_size import precision_under
from pseudoreg.simulation.choices import Method, Model
from pseudoreg.simulation.control_drift import ControlDrift
from pseudoreg.simulation.drift import OtherEffects
from pseudoreg.simulation.interim_plan import InterimPlan, PosteriorLooks
from pseudoreg.simulation.large_trial import LargeTrial
from pseudoreg.simulation.look_times import Calendar
from pseudoreg.simulation.other_effects import DrawnEffects
from pseudoreg.simulation.plan import AnyScenario
from pseudoreg.simulation.power_results import normal_headers
from pseudoreg.simulation.scenarios import Scenario

_EVERY = 8  # of the design prior's equally likely effects, this many are one for normal theory


def read_interim(
    design: Design | BayesDesign,
    scenarios: Sequence[AnyScenario],
    model: Model,
    tau: float,
    methods: Sequence[Method],
    margin: float,
    has_more: bool,
) -> InterimPlan | PosteriorLooks:
    """`has_more` is whether a prior, other effects or a threshold were asked for."""
    names, are_scenarios = {method.name for method in methods}, all(isinstance(one, Scenario) for one in scenarios)
    if isinstance(design, BayesDesign):
        has_priors = any(
            one.options.get(name) for one in methods for name in ("prior", "effect_prior", "control_prior")
        )
        if names != {"gmm"} or has_priors:
            raise ValueError("A BayesDesign is run by the Bayesian GMM, with its own priors. Leave out any other.")
        plan = details_of(design).plan
        if len(plan.fractions) > 1 and not are_scenarios:
            raise ValueError("Interim looks need calendar time, so they need Scenarios with accrual= and duration=.")
        return PosteriorLooks(plan.rules, plan.fractions, Calendar.if_needed(scenarios[0], model, tau, plan.fractions))
    rule = rule_of(design)
    if has_more or names != {"gee"} or not are_scenarios:
        raise ValueError(
            "design= simulates Scenarios by GEE alone. Leave out other methods, any prior, effects=, assurance= and "
            "threshold=; or pass a BayesDesign."
        )
    return InterimPlan(
        rule, design.fractions, Calendar.of_design(scenarios[0], model, tau, design), margin, design.taus
    )


def interim_notes(
    interim: InterimPlan | PosteriorLooks, records: pd.DataFrame, benefit: int, has_theory: bool
) -> list[str]:
    why = "follow-up had not reached τ"
    if isinstance(interim, InterimPlan):
        notes = ["A trial succeeds when it crosses an efficacy bound, and obeys any futility bound."]
        notes += [*interim.rule.describe(), *own_tau_notes(interim.taus)]
    else:
        notes, why = interim.rules.in_words(benefit), f"{why} or an arm had no event"
        if not has_theory:
            notes.append("Normal theory does not take both priors at once, so its figures are not shown.")
    if skipped := (records.get("skipped", pd.Series([0])) > 0).mean():
        notes.append(f"In {skipped:.1%} of the trials an interim look was not taken, since {why}.")
    return notes


@dataclass(frozen=True)
class NormalTheory:
    plan: PosteriorPlan
    precision: Precision
    name: str  # of the scenario that it is from

    def success(self, scenario: AnyScenario, n: int) -> float:
        precision = self.precision.with_size(n)
        trial = precision.trial
        assert trial is not None
        mean, effects = trial.control_mean, [trial.effect]
        if isinstance(scenario, Scenario):
            mean = scenario._true_mean(trial.quantity, trial.tau, 0)
            effects = [scenario._true_difference(trial.quantity, trial.tau)]
        elif isinstance(scenario, DrawnEffects):
            effects = scenario.effects.reshape(-1, _EVERY).mean(axis=1).tolist()
        elif not np.isnan(stated := scenario.true_effect(trial.tau)):
            effects = [stated]
        elif scenario.name != self.name:
            return np.nan
        return float(np.mean([self.plan.chances(precision, mean, x, refuse_overlap=False)[1].sum() for x in effects]))

    def add_to(self, frame: pd.DataFrame, column: str, scenarios: Iterable[AnyScenario]) -> None:
        """After the column's Monte Carlo error. There is a scenario for each row."""
        values = list(map(self.success, scenarios, frame.index.get_level_values("n")))
        frame.insert(frame.columns.get_loc(f"{column}_mcse") + 1, f"{column}_normal", values)


def normal_theory(
    plan: PosteriorPlan,
    scenario: AnyScenario,
    model: Model,
    tau: float,
    calendar: Calendar | None,
    sizes: Sequence[int],
) -> NormalTheory | None:
    """It refuses rules that overlap at any of the sizes, before a trial is simulated."""
    if not plan.has_normal_theory:
        return None
    large = LargeTrial.of(scenario, model, tau)
    precision = precision_under(plan, large, tau, large.estimated(tau), calendar)
    assert precision.trial is not None
    for n in sizes:
        plan.chances(precision.with_size(n), precision.trial.control_mean, precision.trial.effect)
    return NormalTheory(plan, precision, scenario.name)


def add_normal_theory(
    theory: NormalTheory,
    frame: pd.DataFrame,
    cases: Mapping[str, AnyScenario],
    drift: Table | None,
    controls: ControlDrift | None,
    others: OtherEffects,
) -> None:
    for role, column in (("design", "power"), ("null", "type_i_error"), ("assurance", "assurance")):
        if role in cases:
            theory.add_to(frame, column, [cases[role]] * len(frame))
    if drift is None:
        return
    values = drift.frame.index.get_level_values(-1)
    if controls:
        for place, column in enumerate(("power", "type_i_error")):
            theory.add_to(drift.frame, column, [controls.by_mean[mean][place] for mean in values])
    else:
        theory.add_to(drift.frame, "success", [others.by_effect[effect] for effect in values])
    drift.headers |= normal_headers(drift.frame)
    Display(drift.frame).claim_columns()
