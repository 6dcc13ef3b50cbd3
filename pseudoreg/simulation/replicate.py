"""One simulated trial, analysed by every model and method. Each model is built once, for all its methods."""

import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, cached_property
from typing import TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd

from pseudoreg.analysis.methods import FITS, METHODS
from pseudoreg.comparators.result import ComparatorResult, PosteriorComparatorResult
from pseudoreg.comparators.two_arms import TwoArms
from pseudoreg.effects.estimates import effect_columns
from pseudoreg.frames.tables import get_column
from pseudoreg.models.curve_model import DEFAULT_DF, PseudoRMSTCurve, default_taus
from pseudoreg.models.keywords import pick
from pseudoreg.models.specification import OneTauModel, Specification
from pseudoreg.notes import Caution, collect_warnings, warn_of
from pseudoreg.output.cells import label_text
from pseudoreg.output.table import Table
from pseudoreg.regression.settings import GEEOptions
from pseudoreg.results.bayes_results import BayesGMMResults
from pseudoreg.results.curve_results import CurveBayesResults, CurveGEEResults
from pseudoreg.results.details import posterior_details
from pseudoreg.results.gee_results import PseudoGEEResults
from pseudoreg.simulation.choices import Method, Model
from pseudoreg.simulation.interim_plan import check_direction
from pseudoreg.simulation.plan import AnyScenario, Plan
from pseudoreg.simulation.scenarios import CustomScenario, Scenario
from pseudoreg.support.types import Array, State

Record: TypeAlias = State  # one row of a study's replicates, as a checkpoint stores it
MEASURES = ("truth", "estimate", "se", "lower", "upper", "width", "covered", "prob")
_Truth = Callable[..., float]
_READING_OPTIONS = {"subset", "missing", "eval_env"}


class _Built:
    """A model on one trial. Each method that uses it is charged with the warnings of building it."""

    def __init__(self, model: Model, data: pd.DataFrame, tau: float) -> None:
        self._model, self._data, self._tau = model, data, tau

    def specification(self) -> Specification:
        return _repeat(*self._read)

    def regression(self) -> OneTauModel | PseudoRMSTCurve:
        self.specification()
        return _repeat(*self._build)

    @cached_property
    def _read(self) -> tuple[Specification, list[Caution]]:
        with collect_warnings() as raised:
            return self._model._specification(self._data), raised

    @cached_property
    def _build(self) -> tuple[OneTauModel | PseudoRMSTCurve, list[Caution]]:
        specification, options = self._read[0], self._model.options
        with collect_warnings() as raised:
            if specification.options.quantity.is_probability:
                taus = options.get("taus")
                return specification.at_several(
                    self._tau if taus is None else taus, options.get("common_slopes", True)
                ), raised
            if not self._model.curve:
                return specification.at(self._tau), raised
            times = self._data["time"].to_numpy(float)[self._data["event"].to_numpy() == options.get("cause", 1)]
            taus = options["taus"] if "taus" in options else default_taus(times[times <= self._tau])
            return specification.curve(taus, options.get("df", DEFAULT_DF)), raised


_Value = TypeVar("_Value")


def _repeat(value: _Value, raised: Sequence[Caution]) -> _Value:
    warn_of(raised)
    return value


def run_replicates(plan: Plan, scenario: AnyScenario, n: int, numbers: range) -> list[Record]:
    @cache
    def truth(model: Model, tau: float, *where: tuple[str, float]) -> float:
        if isinstance(scenario, CustomScenario):
            return scenario.true_effect(tau, where=dict(where))
        return scenario._true_difference(model._quantity, tau, dict(where))

    return [record for number in numbers for record in _run_one(plan, scenario, n, number, truth)]


def _run_one(plan: Plan, scenario: AnyScenario, n: int, number: int, truth: _Truth) -> Iterator[Record]:
    def seed(*labels: str) -> np.random.SeedSequence:
        # From names, not positions, so that a result does not depend on what else is in the study.
        keys = [zlib.crc32(label.encode()) for label in (scenario.name, *labels)]
        return np.random.SeedSequence(plan.seed, spawn_key=(n, number, *keys))

    @cache
    def simulate() -> tuple[pd.DataFrame, float]:
        data = scenario.sample(n, seed=seed())
        arms, time = get_column(data, "A").to_numpy(), get_column(data, "time").to_numpy(float)
        return data, min(plan.tau, *(float(np.nanmax(time[arms == arm])) for arm in pd.unique(arms)))

    @cache
    def build(model: Model) -> _Built:
        return _Built(model, *simulate())

    for model, method in plan.pairs():
        record: Record = {"replicate": number, "model": model.label, "method": method.label, "tau": None, "error": None}
        with collect_warnings() as raised:
            try:
                data, record["tau"] = simulate()
                own_seed = seed(model.label, method.label)
                if plan.interim is not None:
                    assert isinstance(scenario, Scenario)
                    record["tau"], entry = plan.tau, scenario._sample_with_entry(n, seed())[1]
                    options = pick(GEEOptions, method.options)
                    effect, stop = plan.interim.run(build(model).specification(), entry, n, plan.tau, options)
                    row = {name: values[0] for name, values in effect_columns(effect, plan.alpha).items()}
                    rows = [_judge("effect", row, truth(model, plan.tau)) | stop]
                elif method.name in FITS:
                    rows = _fit(plan, build(model), model, method, own_seed, truth)
                else:
                    result = _compare(build(model), data, record["tau"], model, method, own_seed)
                    rows = [_judge("effect", _comparator_row(plan, result), truth(model, plan.tau))]
            except Exception as error:  # whatever it is, the study records it and goes on
                rows = [{"target": None, "error": f"{type(error).__name__}: {error}"}]
        record["warnings"] = " ".join(sorted({caution.kind.__name__ for caution in raised}))
        yield from (record | row for row in rows)


def _compare(
    built: _Built, data: pd.DataFrame, tau: float, model: Model, method: Method, seed: np.random.SeedSequence
) -> ComparatorResult:
    info = METHODS[method.name]
    assert info.comparator is not None
    options = {**method.options, "seed": seed} if info.is_bayesian else {**method.options}
    if _READING_OPTIONS & set(options):  # the method picks its own rows, so it cannot share the model's
        options = {"eval_env": -1, **model.options, **options}
        result = cast(ComparatorResult, info.function(model.formula, data, tau=tau, treatment="A", **options))
        reference, other = result.arms.index
    else:
        two_arms = TwoArms.of(info.name, built.specification().trial, tau, "A")
        result = info.comparator(two_arms, **options)
        reference, other = two_arms.arms.levels
    check_direction([f"{label_text(other)} vs {label_text(reference)}"])
    return result


def _comparator_row(plan: Plan, result: ComparatorResult) -> dict[str, float]:
    lower, upper = result.conf_int(plan.alpha)
    row = {"estimate": result.estimate, "se": result.se, "lower": lower, "upper": upper}
    if isinstance(result, PosteriorComparatorResult):
        row["prob"] = result.prob(above=plan.threshold).value
    return row


def _fit(
    plan: Plan, built: _Built, model: Model, method: Method, seed: np.random.SeedSequence, truth: _Truth
) -> list[Record]:
    options, above, below = cast(State, plan.fit_options(model, method)), None, None
    fit: PseudoGEEResults | BayesGMMResults
    if METHODS[method.name].is_bayesian:
        fit = built.regression().fit_bayes(seed=seed, progress=False, **options)
        above, below = (plan.threshold, None) if model._benefit > 0 else (None, plan.threshold)
    else:
        fit = built.regression().fit(**options)
    effect: Callable[..., Table] = fit.treatment_effect
    if model.curve and isinstance(fit, CurveGEEResults | CurveBayesResults):
        effect = fit.effect_curve
    own_taus = model.options.get("taus")
    tau = plan.tau if own_taus is None else float(np.max(own_taus))
    frame = effect("A", by=model.by, above=above, below=below, alpha=plan.alpha).frame
    records = []
    keys, table = frame.index.tolist(), frame.to_dict("records")
    check_direction([key[-1] if model.by else key for key in keys])
    for key in dict.fromkeys(keys):
        rows = [row for own, row in zip(keys, table, strict=True) if own == key]
        where = [(model.by, key[0])] if model.by else []
        target = f"effect, {model.by} = {key[0]}" if model.by else "effect"
        if not model.curve:
            records.append(_judge(target, rows[0], truth(model, tau, *where)))
            continue
        true = np.array([truth(model, row["tau"], *where) for row in rows])
        lower, upper = np.transpose([(row["band_lower"], row["band_upper"]) for row in rows])
        band = {"width": float((upper - lower).mean()), "covered": _covers(lower, upper, true)}
        records.append(_judge(target, rows[-1], true[-1]) | band)
    for expression, value in model.contrasts.items():
        row = fit.contrast(expression, alpha=plan.alpha).frame.to_dict("records")[0]
        records.append(_judge(expression, row, value))
    if isinstance(fit, BayesGMMResults):
        return [record | {"switched": bool(posterior_details(fit).posterior.switch)} for record in records]
    return records


def _judge(target: str, row: Mapping[str, float], truth: float) -> Record:
    values = {name: float(row[name]) for name in ("estimate", "se", "lower", "upper", "prob") if name in row}
    if not np.isfinite(list(values.values())).all():
        raise ValueError(f"The result is not finite: {values}.")
    lower, upper = values["lower"], values["upper"]
    known = {} if np.isnan(truth) else {"truth": float(truth)}
    return {"target": target, **values, **known, "width": upper - lower, "covered": _covers(lower, upper, truth)}


def _covers(lower: float | Array, upper: float | Array, truth: float | Array) -> bool | None:
    return None if np.isnan(truth).any() else bool(np.all((lower <= truth) & (truth <= upper)))
