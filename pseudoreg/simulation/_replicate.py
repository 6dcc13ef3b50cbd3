"""One simulated trial, analysed by every model and method through the public functions."""

import zlib
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from pseudoreg.data.frames import get_column
from pseudoreg.exceptions import collect_warnings
from pseudoreg.models.curve import default_taus, rmst_curve
from pseudoreg.models.regression import rmst
from pseudoreg.simulation._plan import FITS, AnyScenario, Method, Model, Plan
from pseudoreg.simulation._scenarios import Scenario

Record = dict[str, Any]
MEASURES = ("truth", "estimate", "se", "lower", "upper", "width", "covered", "prob")
_Truth = Callable[..., float]


def run_replicates(plan: Plan, scenario: AnyScenario, n: int, numbers: range) -> list[Record]:
    @cache
    def truth(model: Model, tau: float, *where: tuple[str, Any]) -> float:
        sign = model._benefit if isinstance(scenario, Scenario) else 1  # its one cause takes all the time lost
        return sign * scenario.true_effect(tau, where=dict(where))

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

    for model, method in plan.pairs():
        record: Record = {
            "replicate": number,
            "model": model.label,
            "method": method.label,
            "tau": None,
            "error": None,
        }
        with collect_warnings() as raised:
            try:
                data, record["tau"] = simulate()
                rows = _analyse(plan, data, record["tau"], model, method, seed(model.label, method.label), truth)
            except Exception as error:  # whatever it is, the study records it and goes on
                rows = [{"target": None, "error": f"{type(error).__name__}: {error}"}]
        record["warnings"] = " ".join(sorted({type(warning).__name__ for warning in raised}))
        yield from (record | row for row in rows)


def _analyse(
    plan: Plan,
    data: pd.DataFrame,
    tau: float,
    model: Model,
    method: Method,
    seed: np.random.SeedSequence,
    truth: _Truth,
) -> list[Record]:
    options: dict[str, Any] = {"eval_env": -1, **model.options}
    if method.name not in ("gee", "gmm"):
        extra = {"seed": seed} if method.name == "zhang_yin" else {}
        result = FITS[method.name](model.formula, data, tau=tau, treatment="A", **options | method.options | extra)
        _check_direction([result._label])
        lower, upper = result.conf_int(plan.alpha)
        row = {"estimate": result.estimate, "se": result.se, "lower": lower, "upper": upper}
        chance = {"prob": result.prob(above=plan.threshold).value} if extra else {}
        return [_judge("effect", row | chance, truth(model, plan.tau))]

    if model.curve:
        times = data["time"].to_numpy(float)[data["event"].to_numpy() == options.get("cause", 1)]
        options.setdefault("taus", default_taus(times[times <= tau]))
    built = rmst_curve(model.formula, data, **options) if model.curve else rmst(model.formula, data, tau=tau, **options)
    bayesian = method.name == "gmm"
    fit_options = plan.fit_options(model, method)
    fit: Any = built.fit_bayes(seed=seed, progress=False, **fit_options) if bayesian else built.fit(**fit_options)
    effect = partial(fit.effect_curve if model.curve else fit.treatment_effect, "A", by=model.by, alpha=plan.alpha)
    frame = effect(**{"above" if model._benefit > 0 else "below": plan.threshold} if bayesian else {}).frame
    records = []
    keys = list(frame.index)
    _check_direction([key[-1] if model.by else key for key in keys])
    for key in dict.fromkeys(keys):
        rows = frame.iloc[keys.index(key) :][: keys.count(key)]
        where = [(model.by, key[0])] if model.by else []
        target = f"effect, {model.by} = {key[0]}" if model.by else "effect"
        if not model.curve:
            records.append(_judge(target, rows.iloc[0], truth(model, plan.tau, *where)))
            continue
        true = np.array([truth(model, value, *where) for value in rows["tau"]])
        lower, upper = rows["band_lower"].to_numpy(), rows["band_upper"].to_numpy()
        band = {"width": float((upper - lower).mean()), "covered": _covers(lower, upper, true)}
        records.append(_judge(target, rows.iloc[-1], true[-1]) | band)
    for expression, value in model.contrasts.items():
        records.append(_judge(expression, fit.contrast(expression, alpha=plan.alpha).frame.iloc[0], value))
    if bayesian:
        return [record | {"switched": bool(fit._posterior.switch)} for record in records]
    return records


def _check_direction(comparisons: list[str]) -> None:
    if not set(comparisons) <= {"1 vs 0", "True vs False"}:
        raise ValueError(
            f"The model estimates {comparisons[0]}, but a study judges 1 vs 0. Keep A = 0 as the reference."
        )


def _judge(target: str, row: Any, truth: float) -> Record:
    values = {name: float(row[name]) for name in ("estimate", "se", "lower", "upper", "prob") if name in row}
    if not np.isfinite(list(values.values())).all():
        raise ValueError(f"The result is not finite: {values}.")
    lower, upper = values["lower"], values["upper"]
    known = {} if np.isnan(truth) else {"truth": float(truth)}
    return {
        "target": target,
        **values,
        **known,
        "width": upper - lower,
        "covered": _covers(lower, upper, truth),
    }


def _covers(lower: Any, upper: Any, truth: Any) -> bool | None:
    return None if np.isnan(truth).any() else bool(np.all((lower <= truth) & (truth <= upper)))
