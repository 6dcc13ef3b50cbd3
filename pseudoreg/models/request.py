"""The two ways to ask for an analysis, by a model or by a formula with its options, read into one."""

from dataclasses import fields

from pseudoreg.data.cases import DataOptions
from pseudoreg.data.outcome import read_tau
from pseudoreg.data.reading import read_formula
from pseudoreg.data.trial import Trial
from pseudoreg.equations.links import LinkOption
from pseudoreg.formula.parsing import Environment
from pseudoreg.models.pseudo_model import AnyModel, PseudoModel
from pseudoreg.models.specification import OneTauModel, Specification
from pseudoreg.notes.listing import listing
from pseudoreg.notes.raising import collect_warnings
from pseudoreg.pseudo.quantities import restricted_mean
from pseudoreg.regression.settings import CovStructOption, ModelOptions
from pseudoreg.results.pooled_results import PooledBayesResults, PooledGEEResults
from pseudoreg.support.types import Data, Level


def read_specification(
    formula: str | OneTauModel,
    data: Data | None,
    environment: Environment,
    rows: DataOptions,
    start: float,
    link: LinkOption | None,
    cov_struct: CovStructOption,
) -> Specification:
    if isinstance(formula, OneTauModel):
        others = {"data": data, "start": start or None, "link": link, "cov_struct": cov_struct}
        given = [name for name, value in others.items() if value is not None]
        given += [option.name for option in fields(rows) if _differs(getattr(rows, option.name), option.default)]
        if given:
            raise TypeError(f"The model holds its data and options already. Leave out {listing(given)}.")
        return Specification.of(formula)
    if isinstance(formula, PooledGEEResults | PooledBayesResults):
        raise TypeError(
            "This takes one data set, not pooled results. Export their tables instead, as in "
            "pooled.treatment_effect('arm').to_docx('effect.docx')."
        )
    if hasattr(formula, "model") or hasattr(formula, "fit"):
        remedy = "Pass results.model." if hasattr(formula, "model") else "Build one at a single τ, with rmst()."
        raise TypeError(f"This takes a formula or a model at one τ, not a {type(formula).__name__}. {remedy}")
    if data is None:
        raise TypeError("A formula needs its data. Pass data, or a model from rmst() in place of both.")
    trial = read_formula(formula, data, environment, rows)
    quantity = restricted_mean(trial.outcome.cause, start)
    return Specification(trial, ModelOptions.read(quantity, "identity" if link is None else link, cov_struct))


def read_trial(model: AnyModel) -> Trial:
    """Of a model at any number of τ."""
    if not isinstance(model, PseudoModel):
        remedy = "Pass results.model." if hasattr(model, "model") else "Build one with rmst() or survival()."
        raise TypeError(f"This takes a model, not a {type(model).__name__}. {remedy}")
    return model._regression.trial


def read_model(model: OneTauModel) -> tuple[Specification, float]:
    if not isinstance(model, OneTauModel):
        remedy = "Pass results.model." if hasattr(model, "model") else "Build one with rmst() or survival()."
        raise TypeError(f"This takes a model at one τ, not a {type(model).__name__}. {remedy}")
    return Specification.of(model), read_main_tau(model, None)


def against_reference(model: OneTauModel, treatment: str | None, reference: Level | None) -> OneTauModel:
    specification, tau = read_model(model)
    with collect_warnings():  # they were raised when the model was first built
        return model if reference is None else specification.against(treatment, reference).at(tau)


def read_main_tau(formula: str | OneTauModel, tau: float | None) -> float:
    if not isinstance(formula, OneTauModel):
        if tau is None:
            raise TypeError("A formula needs tau, the restriction time. Pass tau=, or a model from rmst().")
        return read_tau(tau)
    if len(getattr(formula, "taus", ())) > 1:
        raise TypeError("This takes a model at one τ, but that one has several. Build one at the τ that is to lead.")
    if tau is not None and read_tau(tau) != formula.tau:
        raise TypeError(f"The model is for tau={formula.tau:g}, not {tau:g}. Leave out tau, or build another model.")
    return formula.tau


def _differs(value: object, default: object) -> bool:
    return type(value) is not type(default) or value != default
