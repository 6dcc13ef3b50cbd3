"""The treatment effect on several endpoints, with one error rate for them all."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias, TypeVar, cast, get_args

import numpy as np
import pandas as pd

from pseudoreg.data.arms import arms_or_everyone
from pseudoreg.effects.multiplicity import holm
from pseudoreg.formula.parsing import parse
from pseudoreg.models.request import read_model
from pseudoreg.models.specification import AnalysedModel, Specification
from pseudoreg.notes import Note, about_fit, by_fit, keep_cautions, listing, show, suggest, without_cautions
from pseudoreg.output.cells import label_text
from pseudoreg.output.display import Display
from pseudoreg.output.estimand import with_estimands
from pseudoreg.output.reader_words import Naming
from pseudoreg.output.table import ResultTable, Table, limit_headers, table_cautions, with_naming
from pseudoreg.regression.description import design_notes
from pseudoreg.results.details import details
from pseudoreg.support.options import by_name, check_choice, suggests_options
from pseudoreg.support.types import CovType, Pairs

AcrossEndpoints: TypeAlias = Literal["holm", "sequence"]
Endpoints: TypeAlias = Mapping[str, AnalysedModel] | Sequence[AnalysedModel]
METHOD_NAMES = {"holm": "Holm's method", "sequence": "testing the endpoints in a fixed order"}
_Value = TypeVar("_Value")


@suggests_options
def compare_endpoints(
    models: Endpoints,
    *,
    adjust: AcrossEndpoints | None = None,
    treatment: str | None = None,
    margin: float | Mapping[str, float] | None = None,
    pairs: Pairs = "reference",
    alpha: float = 0.05,
    cov_type: CovType = "robust",
    use_t: bool | None = None,
) -> Table:
    """The difference between the arms on each of several endpoints, by GEE.

    Parameters
    ----------
    models : dict or list
        A model for each endpoint, by its name. They must have the same arms and the same reference.
    adjust : {"holm", "sequence"}, optional
        ``"holm"`` adjusts all the p-values together. ``"sequence"`` tests the endpoints in the order given, each at
        the whole level, and stops after the first that shows no benefit. With three or more arms, an endpoint's own
        comparisons are adjusted by Holm's method, and all must succeed for the next endpoint to be tested.
    treatment : str, optional
        By default, the models'.
    margin : float or dict, optional
        As for `treatment_effect`; or a dict for some of the endpoints, where the others are tested for superiority.
        Every test is then one-sided, at half of `alpha`.
    pairs, alpha, cov_type, use_t
        As for `treatment_effect` and `fit`.

    Returns
    -------
    Table
        A row for each endpoint and comparison. Beside the effect, its frame has ``pvalue``, or with a margin
        ``p_margin``, adjusted as asked; then ``p_unadjusted`` and a ``verdict``. The limits are not adjusted.
    """
    named = name_endpoints(models)
    specifications = {name: read_model(model, takes_pooled=True)[0] for name, model in named.items()}
    require_same_arms(specifications, treatment)
    margins = for_each_endpoint("margin", margin, specifications)
    tables, notes = {}, list[str]()
    with keep_cautions():
        for name, model in named.items():
            with about_fit(name):
                fit = model.fit(cov_type, use_t)
                own_margin = None if margin is None else margins[name] or 0
                tables[name] = fit.treatment_effect(treatment, pairs=pairs, alpha=alpha, margin=own_margin)
            quantity, tau = details(fit).regression.quantity, details(fit).regression.horizon
            said = [f"Difference in {quantity.name} at τ = {tau}.", *quantity.direction_notes]
            said += [f"The margin is {own_margin:g}."] if own_margin else []
            said += design_notes(details(fit).regression) + details(fit).method_notes
            notes.append(Note("{name}: {said: }", name=name, said=said))
    benefits = {name: specification.options.quantity.benefit for name, specification in specifications.items()}
    frames = adjust_across({name: table.frame for name, table in tables.items()}, benefits, adjust, alpha)
    shown = ["estimate", "se", "lower", "upper", "pvalue" if margin is None else "p_margin", "p_unadjusted", "verdict"]
    frame = pd.concat({name: without_cautions(own).filter(shown) for name, own in frames.items()}, names=["Endpoint"])
    Display.anew(frame).in_time = False
    with_estimands(frame, {name: table.estimand for name, table in tables.items()})
    if any(specification.options.quantity.is_probability for specification in specifications.values()):
        notes.append("A difference in a probability is shown as a proportion here: 0.05 is 5 percentage points.")
    headers = limit_headers(alpha) | {"p_unadjusted": "Unadjusted p"}
    if adjust:
        headers |= {"pvalue": "Adjusted p", "p_margin": "Adjusted one-sided p"}
        notes.append(f"The p-values are adjusted by {METHOD_NAMES[adjust]}. The limits are not.")
    notes += by_fit({name: table_cautions(table) for name, table in tables.items()})
    table = ResultTable(frame, title="Difference between the arms on each endpoint", notes=notes, headers=headers)
    first = next(iter(tables.values())).estimand
    return with_naming(table, Naming(None, first.treatment, first.arms)) if first else table


def adjust_across(
    frames: Mapping[str, pd.DataFrame], benefits: Mapping[str, int], adjust: AcrossEndpoints | None, alpha: float
) -> dict[str, pd.DataFrame]:
    """The effect tables with their p-values and verdicts adjusted. Either all have a margin, or none has."""
    if adjust is None:
        return dict(frames)
    check_choice("adjust", adjust, get_args(AcrossEndpoints))
    has_margin = "p_margin" in next(iter(frames.values()))
    column, level = ("p_margin", alpha / 2) if has_margin else ("pvalue", alpha)
    by_holm = np.split(holm(np.concatenate([frame[column] for frame in frames.values()])), len(frames))
    adjusted, least = {}, 0.0
    for (name, frame), pvalues in zip(frames.items(), by_holm, strict=True):
        is_benefit = benefits[name] * frame["estimate"].to_numpy() > 0
        verdicts = frame["verdict"] if has_margin else np.where(is_benefit, "superior", "worse")
        is_tested = adjust == "holm" or least < level
        if adjust == "sequence":
            pvalues = np.maximum(holm(frame[column].to_numpy()), least)
            least = pvalues.max() if has_margin or is_benefit.all() else 1
        verdicts = np.where(pvalues < level, verdicts, "not shown" if is_tested else "not tested")
        adjusted[name] = frame.assign(**{column: pvalues}, p_unadjusted=frame[column], verdict=verdicts)
    return adjusted


def name_endpoints(models: Endpoints) -> dict[str, AnalysedModel]:
    """Those in a list are named by their event; and by their quantity and τ too, where that is needed."""
    if not isinstance(models, Mapping | list | tuple) or not models:
        raise TypeError(
            "Give the endpoints as a dict of models, such as {'Overall survival': model, 'Relapse': other}."
        )
    if isinstance(models, Mapping):
        return by_name("The dict of endpoints", models)
    read = [read_model(model, takes_pooled=True) for model in models]
    names = [parse(specification.trial.formula).event for specification, _ in read]
    if len(set(names)) < len(names):
        names = [
            f"{name}: {own.options.quantity.name} at {tau:g}" for name, (own, tau) in zip(names, read, strict=True)
        ]
    if len(set(names)) < len(names):
        raise ValueError(f"These endpoints cannot be told apart: {listing(names)}. Give them in a dict, by name.")
    return dict(zip(names, models, strict=True))


def require_same_arms(specifications: Mapping[str, Specification], treatment: str | None) -> None:
    arms = {
        name: arms_or_everyone(specification.trial, treatment).levels for name, specification in specifications.items()
    }
    (first, expected), *others = arms.items()
    for name, levels in others:
        if list(map(label_text, levels)) != list(map(label_text, expected)):
            raise ValueError(
                f"{first!r} has the arms {listing(expected)}, but {name!r} has {listing(levels)}. Give every model the "
                f"same arms in the same order, with reference={show(expected[0])}."
            )


def for_each_endpoint(
    option: str, given: _Value | Mapping[str, _Value] | None, specifications: Mapping[str, Specification]
) -> dict[str, _Value | None]:
    """An amount of the effect. One can serve all only if their effects have the same kind of unit and direction."""
    if isinstance(given, Mapping | pd.Series):
        named: dict[str, _Value] = by_name(option, given)
        for name in named:
            if name not in specifications:
                raise ValueError(f"{option} names {show(name)}, which is no endpoint. {suggest(name, specifications)}")
        return {name: named.get(name) for name in specifications}
    quantities = [specification.options.quantity for specification in specifications.values()]
    if np.any(cast(float, given)) and len({(one.is_probability, one.more_is_better) for one in quantities}) > 1:
        raise ValueError(
            f"{option}={show(given)} cannot serve both the "
            f"{' and the '.join(dict.fromkeys(q.name for q in quantities))}. Give it by endpoint, as in "
            f"{option}={{{next(iter(specifications))!r}: {show(given)}}}."
        )
    return dict.fromkeys(specifications, given)
