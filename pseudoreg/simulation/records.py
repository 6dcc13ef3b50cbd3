"""A study's records: each estimate of a replicate, held against the truth."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from pseudoreg.comparators.result import ComparatorResult, PosteriorComparatorResult
from pseudoreg.effects.estimates import DrawnEstimates, Estimates, Region, effect_columns
from pseudoreg.results.bayes_results import BayesGMMResults
from pseudoreg.results.details import effects_of, regression_of
from pseudoreg.results.gee_results import PseudoGEEResults
from pseudoreg.simulation.choices import Model
from pseudoreg.simulation.look_times import check_direction
from pseudoreg.simulation.plan import Plan
from pseudoreg.simulation.targets import StudyTarget
from pseudoreg.support.types import Level, State

Record: TypeAlias = State  # one row of a study's replicates, as a checkpoint stores it
MEASURES = ("truth", "estimate", "se", "lower", "upper", "width", "covered", "prob")
Truth = Callable[..., float]


def judge_targets(
    plan: Plan, model: Model, targets: Sequence[StudyTarget], estimates: Estimates, truth: Truth
) -> Iterator[Record]:
    for place, target in enumerate(targets):
        own = estimates.take(slice(place, place + 1))
        if target.contrast is None:
            label, where = _subgroup(model, target.level)
            yield judge(label, effect_row(plan, model, own), truth(model, plan.tau, *where))
        else:
            yield judge_contrast(plan, model, target.contrast, own)


def judge_effects(plan: Plan, model: Model, fit: PseudoGEEResults | BayesGMMResults, truth: Truth) -> Iterator[Record]:
    """At the last τ. A curve's width and coverage are those of its whole band."""
    fitted_taus, own_taus = regression_of(fit).horizon.taus, model.options.get("taus")
    taus = fitted_taus.tolist() if model.curve else [plan.tau if own_taus is None else float(np.max(own_taus))]
    for effect in effects_of(fit, "A", model.by, "difference", fitted_taus[-len(taus) :]):
        check_direction([str(effect.key["A"])])
        target, where = _subgroup(model, effect.key[model.by] if model.by else None)
        estimates, true = effect.estimates, np.array([truth(model, tau, *where) for tau in taus])
        record = judge(target, effect_row(plan, model, estimates), true[-1])
        if model.curve:
            lower, upper = estimates.band(plan.alpha).T
            covered = None if np.isnan(true).any() else bool(((lower <= true) & (true <= upper)).all())
            record |= {"width": float((upper - lower).mean()), "covered": covered}
        yield record


def _subgroup(model: Model, level: Level | None) -> tuple[str, list[tuple[str, Level | None]]]:
    """The label of its effect, and the condition on the covariates."""
    return (f"effect, {model.by} = {level}", [(model.by, level)]) if model.by else ("effect", [])


def judge_contrast(plan: Plan, model: Model, expression: str, estimates: Estimates) -> Record:
    row = {name: values[0] for name, values in effect_columns(estimates, plan.alpha).items()}
    return judge(expression, row, model.contrasts[expression])


def comparator_row(plan: Plan, result: ComparatorResult) -> dict[str, float]:
    lower, upper = result.conf_int(plan.alpha)
    row = {"estimate": result.estimate, "se": result.se, "lower": lower, "upper": upper}
    if isinstance(result, PosteriorComparatorResult):
        row["prob"] = result.prob(above=plan.threshold).value
    return row


def effect_row(plan: Plan, model: Model, estimates: Estimates) -> dict[str, float]:
    """At the last τ."""
    row = {name: values[-1] for name, values in effect_columns(estimates, plan.alpha).items()}
    if isinstance(estimates, DrawnEstimates):
        region = Region.better_than(plan.threshold, model._quantity.more_is_better)
        region.check_for("difference", model._quantity.is_probability)
        row["prob"] = region.contains(estimates.draws[:, -1]).mean()
    return row


def judge(target: str, row: Mapping[str, float], truth: float) -> Record:
    values = {name: float(row[name]) for name in ("estimate", "se", "lower", "upper", "prob") if name in row}
    if not all(map(math.isfinite, values.values())):
        raise ValueError(f"The result is not finite: {values}.")
    lower, upper = values["lower"], values["upper"]
    record: Record = {"target": target, **values, "width": upper - lower, "covered": None}
    if not math.isnan(truth):
        record |= {"truth": float(truth), "covered": bool(lower <= truth <= upper)}
    return record
