"""The two ways to ask for an analysis, by a model or by a formula with its options, read into one."""

from collections.abc import Mapping
from dataclasses import fields
from numbers import Real
from typing import cast

from pseudoreg.data.cases import DataOptions
from pseudoreg.data.outcome import read_tau
from pseudoreg.data.reading import read_formula
from pseudoreg.data.trial import Trial
from pseudoreg.models.imputed import PooledModel, models_in
from pseudoreg.models.keywords import DEFAULTS, AnalysisKeywords, pick
from pseudoreg.models.pseudo_model import AnyModel, PseudoModel
from pseudoreg.models.specification import AnalysedModel, OneTauModel, Specification
from pseudoreg.notes import collect_warnings, listing
from pseudoreg.pseudo.quantities import restricted_mean
from pseudoreg.regression.settings import ModelOptions
from pseudoreg.results.pooled_results import PooledBayesResults, PooledGEEResults
from pseudoreg.support.types import Data, Level

_HELD_BY_THE_MODEL = ["start", "link", "cov_struct", *(f.name for f in fields(DataOptions) if f.name != "eval_env")]


def read_specification(
    formula: str | AnalysedModel, data: Data | None, given: Mapping[str, object], *, takes_pooled: bool = False
) -> Specification:
    """`given` has the caller's keywords. With a model, none may be one that the model holds."""
    if isinstance(formula, AnalysedModel):
        repeated = [name for name in _HELD_BY_THE_MODEL if name in given and _differs(given[name], DEFAULTS[name])]
        if repeated := repeated if data is None else ["data", *repeated]:
            raise TypeError(f"The model holds its data and options already. Leave out {listing(repeated)}.")
        return _specification_of(formula, takes_pooled)
    if isinstance(formula, PooledGEEResults | PooledBayesResults):
        raise TypeError(
            "This takes a model, not pooled results. Give pool() the models of the imputed data sets, not their fits."
        )
    if hasattr(formula, "model") or hasattr(formula, "fit"):
        remedy = "Pass results.model." if hasattr(formula, "model") else "Build one at a single τ, with rmst()."
        raise TypeError(f"This takes a formula or a model at one τ, not a {type(formula).__name__}. {remedy}")
    if data is None:
        raise TypeError("A formula needs its data. Pass data, or a model from rmst() in place of both.")
    trial, keywords = read_formula(formula, data, pick(DataOptions, given)), cast(AnalysisKeywords, given)
    quantity, link = restricted_mean(trial.outcome.cause, keywords.get("start", 0)), keywords.get("link")
    return Specification(
        trial, ModelOptions.read(quantity, "identity" if link is None else link, keywords.get("cov_struct"))
    )


def read_trials(model: AnyModel | PooledModel) -> list[Trial]:
    """Of a model at any number of τ: one, or one for each imputed data set."""
    if not isinstance(model, PseudoModel | PooledModel):
        raise TypeError(f"This takes a model, not a {type(model).__name__}. {_remedy(model)}")
    return [one._regression.trial for one in models_in(model)]


def _specification_of(model: AnalysedModel, takes_pooled: bool) -> Specification:
    if isinstance(model, PooledModel) and not takes_pooled:
        raise TypeError(
            "This takes one data set, not several imputed ones. Give it each of the pooled model's .models."
        )
    first = models_in(model)[0]
    if not isinstance(first, OneTauModel):
        raise TypeError(f"This takes a model at one τ, not a {type(first).__name__}. {_remedy(first)}")
    return Specification.of(model)


def against_reference(model: AnalysedModel, treatment: str | None, reference: Level | None) -> AnalysedModel:
    specification, tau = read_model(model, takes_pooled=True)
    with collect_warnings():  # they were raised when the model was first built
        return model if reference is None else specification.against(treatment, reference).pooled_at(tau)


def read_main_tau(formula: str | AnalysedModel, tau: float | None) -> float:
    model = None if isinstance(formula, str) else models_in(formula)[0]
    if not isinstance(model, OneTauModel):
        if tau is None:
            raise TypeError("A formula needs tau, the restriction time. Pass tau=, or a model from rmst().")
        return read_tau(tau)
    if len(getattr(model, "taus", ())) > 1:
        raise TypeError("This takes a model at one τ, but that one has several. Build one at the τ that is to lead.")
    if tau is not None and read_tau(tau) != model.tau:
        raise TypeError(f"The model is for tau={model.tau:g}, not {tau:g}. Leave out tau, or build another model.")
    return model.tau


def read_model(model: AnalysedModel, *, takes_pooled: bool = False) -> tuple[Specification, float]:
    return _specification_of(model, takes_pooled), read_main_tau(model, None)


def _remedy(given: object) -> str:
    return "Pass results.model." if hasattr(given, "model") else "Build one with rmst() or survival()."


def _differs(value: object, default: object) -> bool:
    return not isinstance(value, str | Real | None) or value != default
