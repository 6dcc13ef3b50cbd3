"""What a study is to run: its scenarios, models and methods, checked before it starts."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd

from pseudoreg.analysis.methods import FITS, METHODS, MethodName
from pseudoreg.exceptions import InferenceWarning
from pseudoreg.formula.parsing import parse
from pseudoreg.models.bayes_inputs import default_weighting
from pseudoreg.notes import Caution
from pseudoreg.simulation.choices import Method, MethodKeywords, Model
from pseudoreg.simulation.interim_plan import InterimPlan, PosteriorLooks
from pseudoreg.simulation.paper import scenario
from pseudoreg.simulation.scenarios import CustomScenario, Scenario, TrialFunction
from pseudoreg.support.scipy_distributions import quantiles
from pseudoreg.support.types import SciPyDistribution, State

AnyScenario: TypeAlias = Scenario | CustomScenario
ScenarioOption: TypeAlias = AnyScenario | TrialFunction | str | int
_Item = TypeVar("_Item")


@dataclass(frozen=True)
class Plan:
    scenarios: Sequence[AnyScenario]
    sizes: Sequence[int]
    models: Sequence[Model]
    methods: Sequence[Method]
    tau: float
    alpha: float
    threshold: float
    seed: int
    began_before_auto: bool = False  # in a checkpoint of format 1, whose default weighting was the paper's
    interim: InterimPlan | PosteriorLooks | None = None

    def pairs(self) -> list[tuple[Model, Method]]:
        return [(model, method) for model in self.models for method in self.methods if not self._gap(model, method)]

    def notes(self) -> list[str]:
        gaps = [(model, method, self._gap(model, method)) for model in self.models for method in self.methods]
        notes = [f"{method.label} is left out for {model.label}: {gap}." for model, method, gap in gaps if gap]
        if any(self.fit_options(model, method) != method.options for model, method in self.pairs()):
            notes.append("The checkpoint began when the default GMM weighting was 'continuous', and keeps it.")
        return notes

    def fit_options(self, model: Model, method: Method) -> MethodKeywords:
        by_default = method.name == "gmm" and method.options.get("weighting") is None
        if self.began_before_auto and by_default and default_weighting(model._link, model.curve) == "auto":
            return method.options | {"weighting": "continuous"}
        return method.options

    def ignored_clusters(self) -> list[Caution]:
        clustered = [s.name for s in self.scenarios if getattr(s, "cluster_size", None) is not None]
        return [
            Caution(
                InferenceWarning,
                f"The scenario {clustered[0]!r} has clusters, but the model {model.label!r} takes its patients to be "
                "independent.",
                "Use Model(..., groups='cluster').",
            )
            for model in self.models
            if clustered and model.options.get("groups") is None
        ]

    def settings(self) -> State:
        """Everything that decides a replicate's results, as plain values."""
        by = {model.by for model in self.models if model.by}
        scenarios = {
            s.name: s._settings() if isinstance(s, Scenario) else [s._fingerprint(n, self.tau, by) for n in self.sizes]
            for s in self.scenarios
        }
        parts = {
            "scenarios": list(scenarios.items()),
            "models": [vars(m) for m in self.models],
            "methods": [vars(m) for m in self.methods],
        }
        rest = {name: getattr(self, name) for name in ("sizes", "tau", "alpha", "threshold", "seed")}
        if self.interim:
            rest["design"] = self.interim.settings()
        return {name: _plain(value) for name, value in (parts | rest).items()}

    @staticmethod
    def _gap(model: Model, method: Method) -> str | None:
        if method.name in FITS:
            return None
        if not model._is_plain:
            return "it cannot honour the model's options"
        adjusted = sum(map(bool, parse(model.formula).terms)) > 1
        return "it cannot adjust" if adjusted and not METHODS[method.name].adjusts else None


def read_scenarios(given: ScenarioOption | Iterable[ScenarioOption]) -> list[AnyScenario]:
    def read(item: ScenarioOption) -> AnyScenario:
        if isinstance(item, Scenario | CustomScenario):
            return item
        return CustomScenario(item) if callable(item) else scenario(item)

    items: list[ScenarioOption] = as_list("scenarios", given)
    return _distinct("scenarios", [read(item) for item in items], "name")


def read_design(caller: str, scenario: ScenarioOption, model: str | Model, start: float) -> tuple[AnyScenario, Model]:
    """One scenario, and one model of the overall effect."""
    scenarios, (one, *others) = read_scenarios(scenario), read_models("model", model)
    if len(scenarios) > 1 or others or one.by or one.contrasts or one.curve:
        raise ValueError(f"{caller} takes one scenario and one model of the overall effect at one τ. Use run_study.")
    if start:
        if "start" in one.options:
            raise ValueError("start is given twice, here and in the Model. Keep one.")
        one = Model(one.formula, label=one.label, **(one.options | {"start": start}))
    return scenarios[0], one


def read_models(option: str, given: str | Model | Iterable[str | Model]) -> list[Model]:
    items: list[str | Model] = as_list(option, given)
    models = [item if isinstance(item, Model) else Model(item) for item in items]
    return _distinct(option, models, "label")


def read_methods(given: MethodName | Method | Iterable[MethodName | Method]) -> list[Method]:
    items: list[MethodName | Method] = as_list("methods", given)
    methods = [item if isinstance(item, Method) else Method(item) for item in items]
    return _distinct("methods", methods, "label")


def as_list(option: str, given: _Item | Iterable[_Item]) -> list[_Item]:
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [cast(_Item, given)]
    if not items:
        raise ValueError(f"{option} is empty. Give at least one.")
    return items


def _distinct(option: str, items: list[_Item], attribute: str) -> list[_Item]:
    label, count = Counter(getattr(item, attribute) for item in items).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{count} of the {option} are called {label!r}. Give each its own {attribute}=.")
    return items


def _plain(value: object) -> object:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | np.ndarray | pd.Series | pd.Index):
        return [_plain(item) for item in value]
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, int | np.integer) and abs(int(value)) >= 10**11:  # a seed
        return int(value)
    if isinstance(value, int | float | np.number):
        return float(f"{value:.12g}") if np.isfinite(value) else str(value)
    if hasattr(value, "support"):  # a distribution is known by its quantiles and mean, whatever its class
        distribution = cast(SciPyDistribution, value)
        figures = [*quantiles(distribution, np.linspace(0.01, 0.99, 9)), distribution.mean()]
        return {"quantiles": [f"{x:.8g}" for x in figures]}
    if type(value).__module__.startswith("emcee."):  # a move, or its proposal
        return {type(value).__name__: _plain(vars(value))}
    return getattr(value, "__qualname__", type(value).__name__)
