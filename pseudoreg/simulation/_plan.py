"""What a study is to run: its scenarios, models and methods, checked before it starts."""

import inspect
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pseudoreg import comparators
from pseudoreg._options import check_choice, check_number, suggest
from pseudoreg._scipy import PicklesWhole, quantiles
from pseudoreg.data.formula import parse
from pseudoreg.models.curve import rmst_curve
from pseudoreg.models.problem import read_link
from pseudoreg.models.regression import PseudoRMST, rmst
from pseudoreg.simulation._paper import scenario
from pseudoreg.simulation._scenarios import CustomScenario, Scenario

AnyScenario = Scenario | CustomScenario
FITS: dict[str, Callable[..., Any]] = {
    "kaplan_meier": comparators.kaplan_meier,
    "zucker": comparators.zucker,
    "tian": comparators.tian,
    "zhang_yin": comparators.zhang_yin,
    "gee": PseudoRMST.fit,
    "gmm": PseudoRMST.fit_bayes,
}
_SET_BY_THE_STUDY = {"self", "formula", "data", "tau", "treatment", "seed", "progress"}


class Model:
    """A model to fit in each replicate.

    Parameters
    ----------
    terms : str
        The right side of the formula, which must use the treatment ``A``.
    by : str, optional
        Judge the effect within each subgroup of this column, not overall.
    contrasts : dict, optional
        More quantities to judge: a linear combination of coefficients, with its true value.
    curve : bool
        Fit `rmst_curve`. Its estimates are judged at its last τ, and its coverage is that of the whole band.
        Without ``taus``, it takes its default grid from the events before the study's τ.
    label : str, optional
    **options
        For `rmst` or `rmst_curve`, such as ``groups="cluster"`` or ``link="log"``.
    """

    def __init__(
        self,
        terms: str,
        *,
        by: str | None = None,
        contrasts: Mapping[str, float] | None = None,
        curve: bool = False,
        label: str | None = None,
        **options: Any,
    ) -> None:
        if not isinstance(terms, str):
            raise TypeError(f"A model is the right side of a formula, such as 'A + Z1', not {terms!r}.")
        self.formula = terms if "~" in terms else f"Surv(time, event) ~ {terms}"
        parse(self.formula)
        self.by, self.curve, self.label = by, bool(curve), label or terms
        self.contrasts = {name: check_number(name, value) for name, value in (contrasts or {}).items()}
        self.options = _check_options(rmst_curve if curve else rmst, options, "the model")

    @property
    def _benefit(self) -> int:
        """The sign of a good effect."""
        return 1 if self.options.get("cause") is None else -1

    @property
    def _is_plain(self) -> bool:
        return not (self.by or self.contrasts or self.curve or set(self.options) - {"eval_env", "missing"})


class Method(PicklesWhole):
    """A method to apply in each replicate.

    Parameters
    ----------
    name : {"gee", "gmm", "kaplan_meier", "zucker", "tian", "zhang_yin"}
    label : str, optional
        Needed to tell apart two methods of one name.
    **options
        For `fit`, `fit_bayes` or the comparator, such as ``cov_type="HC3"`` or ``weighting="fixed"``.
    """

    def __init__(self, name: str, *, label: str | None = None, **options: Any) -> None:
        self.name, self.label = check_choice("method", name, FITS), label or name
        self.options = _check_options(FITS[name], options, f"the method {name!r}")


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

    def pairs(self) -> list[tuple[Model, Method]]:
        return [(model, method) for model in self.models for method in self.methods if not self._gap(model, method)]

    def notes(self) -> list[str]:
        gaps = [(model, method, self._gap(model, method)) for model in self.models for method in self.methods]
        notes = [f"{method.label} is left out for {model.label}: {gap}." for model, method, gap in gaps if gap]
        if any(self.fit_options(model, method) != method.options for model, method in self.pairs()):
            notes.append("The checkpoint began when the default weighting was 'continuous', and keeps it.")
        return notes

    def fit_options(self, model: Model, method: Method) -> dict[str, Any]:
        defaults_to_auto = method.name == "gmm" and method.options.get("weighting") is None and not model.curve
        if self.began_before_auto and defaults_to_auto and read_link(model.options.get("link", "identity")) != "log":
            return method.options | {"weighting": "continuous"}
        return method.options

    def ignored_clusters(self) -> list[str]:
        clustered = [s.name for s in self.scenarios if getattr(s, "cluster_size", None) is not None]
        return [
            f"The scenario {clustered[0]!r} has clusters, but the model {model.label!r} takes its patients to be "
            "independent. Use Model(..., groups='cluster')."
            for model in self.models
            if clustered and model.options.get("groups") is None
        ]

    def settings(self) -> dict[str, Any]:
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
        return _plain(parts | rest)

    @staticmethod
    def _gap(model: Model, method: Method) -> str | None:
        if method.name in ("gee", "gmm"):
            return None
        if not model._is_plain:
            return "it cannot honour the model's options"
        adjusted = sum(map(bool, parse(model.formula).terms)) > 1
        return "it cannot adjust" if adjusted and method.name in ("kaplan_meier", "zhang_yin") else None


def read_scenarios(given: Any) -> list[AnyScenario]:
    def read(item: Any) -> AnyScenario:
        if isinstance(item, AnyScenario):
            return item
        return CustomScenario(item) if callable(item) else scenario(item)

    return _distinct("scenarios", [read(item) for item in as_list("scenarios", given)], "name")


def read_labelled(option: str, given: Any, kind: type) -> list[Any]:
    return _distinct(
        option, [item if isinstance(item, kind) else kind(item) for item in as_list(option, given)], "label"
    )


def as_list(option: str, given: Any) -> list[Any]:
    items = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    if not items:
        raise ValueError(f"{option} is empty. Give at least one.")
    return items


def _distinct(option: str, items: list[Any], attribute: str) -> list[Any]:
    label, count = Counter(getattr(item, attribute) for item in items).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{count} of the {option} are called {label!r}. Give each its own {attribute}=.")
    return items


def _check_options(function: Callable[..., Any], options: dict[str, Any], owner: str) -> dict[str, Any]:
    known = [name for name in inspect.signature(function).parameters if name not in _SET_BY_THE_STUDY]
    for name in options:
        if name not in known:
            hint = "The study sets it." if name in _SET_BY_THE_STUDY else suggest(name, known)
            raise TypeError(f"{name!r} is not an option of {owner}. {hint}")
    return options


def _plain(value: Any) -> Any:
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
        return {"quantiles": [f"{x:.8g}" for x in (*quantiles(value, np.linspace(0.01, 0.99, 9)), value.mean())]}
    return getattr(value, "__qualname__", type(value).__name__)
