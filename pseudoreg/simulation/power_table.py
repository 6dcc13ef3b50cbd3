"""Power, type I error and Bayesian success across sample sizes."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from pseudoreg.analysis.methods import FITS, MethodName
from pseudoreg.bayes.distributions import Distribution
from pseudoreg.data.outcome import read_tau
from pseudoreg.effects.comparisons import beyond_range
from pseudoreg.equations.links import IDENTITY
from pseudoreg.exceptions import InferenceWarning
from pseudoreg.notes import Note, collect_warnings, distinct, in_a_list, keep_cautions, warn
from pseudoreg.output.table import add_cautions, table_cautions
from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.sequential import BayesDesign, Design
from pseudoreg.sequential.bayes_design import details_of
from pseudoreg.sequential.decisions import EFFICACY
from pseudoreg.simulation.bayes_size import read_plan
from pseudoreg.simulation.checkpoint import Checkpoint
from pseudoreg.simulation.choices import Method, Model
from pseudoreg.simulation.control_drift import ControlDrift
from pseudoreg.simulation.design_study import add_normal_theory, interim_notes, normal_theory, read_interim
from pseudoreg.simulation.design_tables import at_stopping_table, stops_table, with_expected_size
from pseudoreg.simulation.drift import OtherEffects, read_prior_of, warn_if_too_narrow, warn_of_units, with_prior
from pseudoreg.simulation.gee_size import last_tau, read_errors
from pseudoreg.simulation.other_effects import null_of
from pseudoreg.simulation.plan import AnyScenario, ScenarioOption, as_list, read_design, read_methods, read_scenarios
from pseudoreg.simulation.power_results import PowerResults, Simulated
from pseudoreg.simulation.scenario_notes import scenario_note
from pseudoreg.simulation.scenarios import CustomScenario, Scenario
from pseudoreg.simulation.study import run_with_looks
from pseudoreg.simulation.summary import describe_tau, frame_of_rows, success_rate
from pseudoreg.support.options import check_count, check_number
from pseudoreg.support.types import FilePath, SciPyDistribution, Seed, Times


def power(
    scenario: ScenarioOption,
    *,
    n: int | Iterable[int],
    tau: float | None = None,
    start: float = 0,
    model: str | Model = "A",
    methods: MethodName | Method | Iterable[MethodName | Method] = FITS,
    power: float | None = None,
    target: float | None = None,
    alpha: float | None = None,
    margin: float = 0,
    design: Design | BayesDesign | None = None,
    threshold: float = 0.0,
    probability: float = 0.975,
    null: ScenarioOption | None = None,
    effect_prior: SciPyDistribution | Mapping[str, SciPyDistribution] | None = None,
    effects: Times | None = None,
    control_prior: SciPyDistribution | None = None,
    control_means: Times | None = None,
    assurance: SciPyDistribution | None = None,
    replicates: int = 1000,
    seed: Seed = None,
    n_jobs: int = -1,
    checkpoint: FilePath | None = None,
    progress: bool | None = None,
) -> PowerResults:
    """Estimate power and type I error at several sample sizes, by simulation.

    A frequentist method succeeds when its two-sided interval excludes 0. A Bayesian one succeeds when
    P(effect > threshold) > probability, which is one-sided. A failed fit is no success.

    For time lost, every direction is reversed.

    Parameters
    ----------
    scenario : Scenario, CustomScenario, function or name
    start : float
        For the mean survival between `start` and τ. It is short for that option of the `Model`.
    model : str or Model
        For survival at τ, pass ``Model("A", quantity="survival")``; `threshold` is then a proportion.
    power, target : float, optional
        Two names for the power to reach, by default 0.8.
    alpha : float, optional
        The two-sided level, by default 0.05.
    margin : float
        As for `sample_size`. Every method must then pass it, and the type I error is that at the margin.
    design : sequential.Design or sequential.BayesDesign, optional
        Simulate whole trials with their stops. Each look is at the calendar time that `sample_size` gives it. A
        `Design` is run by GEE, with the bounds of the information that each look reaches, and sets the level and the
        power. A `BayesDesign` is run by the posterior at each look, and sets the rules and the priors.
    threshold, probability : float
        The rule for Bayesian success. A threshold on the side of harm is a margin, whose type I error needs a `null`.
    null : optional
        The scenario for the type I error. By default, a `Scenario`'s own `null`; a function has none.
    effect_prior : SciPy distribution, optional
        The Bayesian GMM's prior on the effect, such as a `borrowed_prior`. It adds the table `drift`.
    effects : list of float, optional
        The true effects for that table. By default, 0, ½, 1 and 1½ times the prior's centre.
    control_prior : SciPy distribution, optional
        Its prior on the control arm's mean. The table `drift` is then over the true mean of that arm.
    control_means : list of float, optional
        The true means for that table. By default, six about the prior's centre.
    assurance : SciPy distribution, optional
        A distribution of the true effect. It adds the chance of success averaged over that; and with a
        `BayesDesign`, the chance that a success is false.
    n, tau, methods, replicates, seed, n_jobs, checkpoint, progress
        As for `run_study`. A design with `taus` needs no `tau`.

    Examples
    --------
    >>> import pseudoreg as pr
    >>> control = pr.simulation.Weibull.from_median(12)
    >>> scenario = pr.simulation.Scenario(control=control, experimental=control.times(0.6), accrual=24, duration=48)
    >>> table = pr.simulation.power(scenario, n=[200, 300], tau=24, methods=["gee"], replicates=50, seed=1, n_jobs=1)
    """
    if (power is not None and target is not None) or (margin and threshold):
        raise ValueError("power= and target= are one option, and margin= is a threshold itself. Give one of each pair.")
    one, judged = read_design("power", scenario, model, start)
    sign, tau, target = judged._benefit, read_tau(last_tau(design, tau, margin)), target if power is None else power
    prior, control = read_prior_of("effect_prior", effect_prior), read_prior_of("control_prior", control_prior)
    probability, plan = check_number("probability", probability, 0, 1), None
    if isinstance(design, BayesDesign):
        if prior or control or threshold or probability != 0.975:
            raise ValueError(
                "A BayesDesign holds its own priors and rules. Leave out effect_prior=, control_prior=, threshold= and "
                "probability=."
            )
        with collect_warnings():  # those about its units are raised below
            plan = read_plan(design, judged, tau, margin)
        prior, control, margin = plan.effect_prior, plan.control_prior, plan.rules.null_effect(sign)
        calibration = details_of(design).calibration
        if control and control_means is None and effects is None and calibration and calibration.control_means[1:]:
            control_means = cast(list[float], calibration.control_means)
    threshold = check_number("margin", margin) or threshold
    has_margin = bool(margin) or sign * check_number("threshold", threshold) < 0
    edge, drifts_control = threshold if has_margin else 0.0, control is not None and effects is None
    if (control and not plan and (prior or effects is not None)) or (control_means is not None and not drifts_control):
        raise ValueError(
            "One table of drift is made: by effect_prior= and effects=, or by control_prior= and control_means=."
        )
    with collect_warnings():  # the study raises them
        alpha, target = read_errors(None if isinstance(design, BayesDesign) else design, alpha, target)
    scenarios, own_null = [one], None
    if null is None and isinstance(one, Scenario) and (margin or not has_margin):
        null = own_null = null_of(one, judged._quantity, tau, margin)
    if null is not None:
        scenarios += [_renamed(read_scenarios(null)[0], f"{one.name}-null")]
    chosen = read_methods(("gmm" if plan else "gee") if design and methods is FITS else methods)
    if control and not judged._link.is_linear:
        raise ValueError("control_prior is for a mean, so it needs the identity link. Leave link= out of the Model.")
    has_more = bool(prior or control or effects is not None or assurance is not None or threshold != edge)
    interim = read_interim(design, scenarios, judged, tau, chosen, edge, has_more) if design else None
    sizes = [check_count("n", size, 2) for size in as_list("n", n)]
    spread = None if assurance is None else Distribution(assurance, "assurance")
    with keep_cautions() as about_units:
        _warn_if_beyond_range(threshold, judged._quantity, tau)
        if prior:
            chosen = with_prior(chosen, prior, "effect_prior")
            warn_of_units(prior, "A", judged, judged._link, tau)
            warn_if_too_narrow(prior, judged, tau, max(sizes))
        if control:
            chosen = with_prior(chosen, control, "control_prior")
            warn_of_units(control, "the control arm", judged, judged._link, tau, is_control=True)
        if spread:
            warn_of_units(spread, "assurance", judged, IDENTITY, tau)
        if plan:
            plan.rules.warn_of_idle_criteria(sign)
    others = OtherEffects.read(one, judged, tau, edge, None if drifts_control else prior, effects, spread)
    if own_null is not None and edge in others.by_effect:
        # An older checkpoint has a second null, and must keep it.
        is_older = checkpoint is not None and Checkpoint(checkpoint).format < 3
        others = others.sharing_null(edge, scenarios[1], is_older)
    controls = None
    if control and drifts_control:
        controls = ControlDrift.read(one, judged._quantity, tau, edge, control, control_means, min(sizes))
    theory = normal_theory(plan, one, judged, tau, interim.calendar, sizes) if plan and interim else None
    every = [*scenarios, *others.scenarios, *(controls.scenarios if controls else [])]
    study = run_with_looks(
        interim, every, sizes, tau, judged, chosen, replicates, alpha, threshold, seed, n_jobs, checkpoint, progress
    )
    records = _with_successes(study.replicates, sign, edge, probability)
    roles = {"power": ("success", one.name), "type_i_error": ("success", "".join(s.name for s in scenarios[1:]))}
    is_bayesian = records.groupby("method")["prob"].count() > 0
    two_sided = [] if has_margin or interim else is_bayesian.index[~is_bayesian].tolist()
    if two_sided and null is not None:
        roles["type_i_error_one_sided"] = "benefit", scenarios[1].name
    if others.assurance:
        roles["assurance"] = "benefit", others.assurance.name
    frame, own = _rates(records, roles, tau), records[records["scenario"] == one.name]
    if isinstance(design, Design) and isinstance(one, Scenario):  # each trial has the truth at the τ where it stopped
        own = own.assign(truth=one._true_difference(judged._quantity, tau))
    drift = controls.table(records) if controls else others.drift_table(records, judged, edge)
    cases = dict(zip(("design", "null"), scenarios, strict=False))
    cases |= {"assurance": others.assurance} if others.assurance else {}
    if interim:
        frame = with_expected_size(frame, records, cases, sign, edge)
    if theory:
        add_normal_theory(theory, frame, cases, drift, controls, others)
    with keep_cautions() as cautions:
        if not has_margin:
            _warn_if_harmful(own, sign)
    notes = [_describe_effect(own, tau, judged._quantity), scenario_note(one, tau), study.notes[0]]
    beyond = f"{'>' if sign > 0 else '<'} {threshold:g}"
    if interim:
        notes += interim_notes(interim, records, sign, theory is not None)
    else:
        rule = f"is wholly {beyond}" if has_margin else "excludes 0"
        notes.append(f"A frequentist method succeeds when its two-sided {100 * (1 - alpha):g}% interval {rule}.")
    if null is not None:
        others_are = ", and one-sided for the others" if len(two_sided) < len(is_bayesian) else ""
        sides = f"two-sided for {in_a_list(two_sided)}{others_are}" if two_sided else "one-sided"
        notes.append(f"The type I error is {sides}" + (f", at the margin {edge:g}." if margin and own_null else "."))
    if records["prob"].notna().any() and not plan:
        notes.append(f"A Bayesian method succeeds when P(effect {beyond}) > {probability:g}.")
    if records["error"].notna().any():
        notes.append("A failed fit counts as no success.")
    if prior:
        notes.append(Note("The Bayesian GMM's prior on the effect is {prior}.", prior=prior.description))
    if control:
        notes.append(Note("The Bayesian GMM's prior on the control arm is {prior}.", prior=control.description))
    assumed = list(others.notes)
    if "false_success" in frame:
        assumed.append(f"A success among those trials is false if the true effect is no better than {edge:g}.")
    notes += assumed
    notes += [*study.notes[1:], *distinct(about_units, cautions, table_cautions(design) if design else [])]
    title, centre = f"Power at {describe_tau(own, tau)}", (controls or others).centre
    true_effect = float(own["truth"].max())  # the same in every trial
    results = PowerResults(frame, target, study, title, notes, true_effect, drift=drift, centre=centre)
    if any("score" in (own.options.get("weighting"), own.options.get("cov_type")) for own in chosen):
        assumed.append("The trials were analysed by the score method.")
    results._assumed = [notes[0], *assumed]
    results._simulated = Simulated(design, judged._quantity, tau, edge)
    if interim:
        names = {role: case.name for role, case in cases.items()}
        times = interim.calendar.times if interim.calendar else None
        results.stops = stops_table(records, names, times, interim.has_futility)
        results.at_stopping = at_stopping_table(records, names, alpha)
    for table in filter(None, (drift, results.stops, results.at_stopping)):
        add_cautions(table, table_cautions(results))
    return results


def _with_successes(records: pd.DataFrame, sign: int, edge: float, probability: float) -> pd.DataFrame:
    """A `benefit` is a success in the right direction. Without a margin, a frequentist `success` may be in either."""
    if "decision" in records:
        return records.assign(success=records["decision"] == EFFICACY, benefit=records["decision"] == EFFICACY)
    is_bayesian, believed = records["prob"].notna(), records["prob"] > probability
    better = records["lower"] > edge if sign > 0 else records["upper"] < edge
    significant = better if edge else (records["lower"] > 0) | (records["upper"] < 0)
    return records.assign(success=believed.where(is_bayesian, significant), benefit=believed.where(is_bayesian, better))


def _rates(records: pd.DataFrame, roles: Mapping[str, tuple[str, str]], tau: float) -> pd.DataFrame:
    """`roles` has, for each column, what it counts and in which scenario."""
    rows = {}
    for key, cell in records.groupby(["method", "n"]):
        row: dict[str, float] = {}
        for column, (counted, name) in roles.items():
            row |= success_rate(cell, name, counted, column)
        own = cell[cell["scenario"] == roles["power"][1]]
        rows[key] = row | {"shortened": int((own["tau"] < tau).sum()), "failed": int(own["error"].notna().sum())}
    return frame_of_rows(rows, ["method", "n"])


def _describe_effect(records: pd.DataFrame, tau: float, quantity: Quantity) -> str:
    difference = f"{quantity.name} at τ = {tau:g}, experimental less control"
    if records["truth"].notna().any():
        return f"The true difference in {difference}, is {_figures(records['truth'].max())}."
    mean = _figures(records["estimate"].mean())
    return f"The scenario gives no true difference in {difference}. The mean estimate is {mean}."


def _warn_if_beyond_range(threshold: float, quantity: Quantity, tau: float) -> None:
    maximum = quantity.maximum_at(tau)
    if problem := beyond_range("threshold", threshold, quantity, maximum, ", so it asks nothing of the data"):
        warn(InferenceWarning, problem)


def _warn_if_harmful(records: pd.DataFrame, sign: int) -> None:
    effect, error = records["truth"].max(), 1e-6 * records["se"].mean()
    if math.isnan(effect):
        effect = records["estimate"].mean()
        error = 4 * records.groupby(["n", "replicate"])["estimate"].mean().sem()
    if sign * effect < -error:
        warn(
            InferenceWarning,
            f"The experimental arm is worse than the control, by {_figures(abs(effect))}. So a frequentist success "
            "here is a trial that shows harm.",
            "If a benefit was meant, check the order of the arms, and that a rate is a hazard.",
        )


def _figures(value: float) -> str:
    return np.format_float_positional(round(value, 12) + 0.0, precision=3, fractional=False, trim="-")


def _renamed(scenario: AnyScenario, name: str) -> AnyScenario:
    if isinstance(scenario, Scenario):
        return replace(scenario, name=name)
    return CustomScenario(scenario._function, true_effect=scenario._true_effect, name=name)
