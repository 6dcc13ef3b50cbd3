"""The table of standardised effects."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from pseudoreg.effects.comparisons import NO_EFFECT, Comparisons
from pseudoreg.effects.estimates import (
    DrawnEstimates,
    NormalEstimates,
    Region,
    draws_of,
    effect_columns,
    joined,
    pvalue_columns,
)
from pseudoreg.effects.treatment_effects import Effect
from pseudoreg.effects.wald import JointTest, joint_test
from pseudoreg.equations.satterthwaite import Satterthwaite
from pseudoreg.notes import Names, Note
from pseudoreg.output.cells import label_text, p_equals
from pseudoreg.output.display import Display
from pseudoreg.output.estimand import RowSize, with_estimand, with_sizes
from pseudoreg.output.percent import mark_percent, with_unit
from pseudoreg.output.table import ResultTable, Table, limit_headers, with_draws
from pseudoreg.pseudo.estimable import patients_and_events
from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.regression.description import common_slopes_note, link_notes
from pseudoreg.regression.estimands import estimand_between
from pseudoreg.regression.horizon import CommonSlopes
from pseudoreg.regression.pseudo_regression import PseudoRegression
from pseudoreg.support.types import Array, Level, Scale, State

MEDIAN = "Median"
_EFFECT_COLUMNS = ["estimate", "se", "lower", "upper", "band_lower", "band_upper"]


def effects_table(
    regression: PseudoRegression,
    effects: Sequence[Effect],
    scale: Scale,
    taus: Array,
    alpha: float,
    region: Region | None,
    curve: bool,
    comparisons: Comparisons,
) -> Table:
    quantity, is_bayesian = regression.quantity, isinstance(effects[0].estimates, DrawnEstimates)
    if is_bayesian and comparisons.margin is not None:
        if region:
            raise ValueError("margin= is a threshold itself. Give it, or above= and below=, in separate calls.")
        region = comparisons.region(quantity)
    parts = [_effect_columns(effect, scale, taus, alpha, region, curve) for effect in effects]
    frame = pd.DataFrame(
        {name: np.concatenate([part[name] for part in parts]) for name in parts[0]},
        _index([effect.key for effect in effects for _ in taus]),
    )
    if comparisons.adjust or comparisons.margin is not None:
        frame = frame.assign(**comparisons.columns(joined([e.estimates for e in effects]), scale, quantity, alpha))
    display = Display(frame)
    display.no_effect = NO_EFFECT[scale]
    estimand = estimand_between(effects[0].arms, regression.trial, quantity, None if curve else taus[-1], scale)
    with_estimand(
        frame, replace(estimand, has_stated_reference=True) if comparisons.reference is not None else estimand
    )
    if not curve:
        with_sizes(frame, [_size(regression, effect, taus[0]) for effect in effects])
    display.axis = with_unit(effect_title(quantity, scale), quantity.unit(scale, None))
    display.margin = comparisons.margin
    display.favours = None if scale == "mean" else _favours(effects, quantity)
    display.by = frame.index.names[0] if frame.index.nlevels > 1 else ""
    mid_sentence = quantity.heading if quantity.heading.isupper() else quantity.heading.lower()
    headers = limit_headers(alpha) | {"mean": quantity.heading, "mean_reference": f"Reference {mid_sentence}"}
    unit, in_percent = quantity.unit(scale, None), []
    if quantity.is_probability:
        in_percent = ["mean", "mean_reference"] + ([] if scale == "ratio" else _EFFECT_COLUMNS)
        headers |= {name: f"{headers[name]}, %" for name in ("mean", "mean_reference")}
        region = region.times(100) if region and scale != "ratio" else region
    mark_percent(frame, in_percent)
    display.in_time = not quantity.is_probability and scale != "ratio"
    headers |= {"prob": f"P({region})", "prob_throughout": "P(at every τ)"}
    if is_bayesian:
        headers["se"] = "SD"
    if getattr(effects[0].estimates, "is_ratio_of_betas", False):
        headers |= {"estimate": MEDIAN, "se": "SE, from the quantiles"}
    if curve:
        title = f"{effect_title(quantity, scale)} over τ"
        notes = [f"The band holds for all the values of τ at once, with {100 * (1 - alpha):g}% coverage."]
    else:
        title, notes = f"{effect_title(quantity, scale)} at τ = {taus[0]:.6g}", []
        if display.by:
            title = Note("{title}, by {by:bare}", title=title, by=Names(str(display.by)))
        elif scale != "mean" and len(effects[0].arms.levels) > 2 and not is_bayesian:
            notes.append(_add_global_test(frame, effects))
    if isinstance(regression.horizon, CommonSlopes):
        title += ", with common slopes"
        display.assumptions = [common_slopes_note(regression).finding]
    margin = comparisons.margin or 0
    shown = f"{100 * margin:g} {unit}" if quantity.is_probability and unit else f"{margin:g}"
    notes += comparisons.adjustment_notes(len(frame), is_bayesian) + comparisons.margin_notes(
        is_bayesian, quantity, shown, alpha
    )
    table = ResultTable(
        frame,
        title=with_unit(title, unit),
        headers=headers,
        notes=notes + link_notes(regression) + quantity.direction_notes,
    )
    if not is_bayesian:
        return table
    rows = _index([effect.key | {"tau": tau} for effect in effects for tau in taus]) if curve else frame.index
    return with_draws(table, draws_of(joined([effect.estimates for effect in effects]), rows))


def _effect_columns(
    effect: Effect, scale: Scale, taus: Array, alpha: float, region: Region | None, curve: bool
) -> dict[str, Array]:
    estimates = effect.estimates
    columns: dict[str, Array] = ({"tau": taus} if curve else {}) | effect_columns(estimates, alpha)
    is_comparison = not curve and scale != "mean"
    if curve:
        columns["band_lower"], columns["band_upper"] = estimates.band(alpha).T
    if is_comparison:
        columns |= pvalue_columns(estimates)
    if region is not None and isinstance(estimates, DrawnEstimates):
        chances = [estimates.probability(region, position) for position in range(len(taus))]
        columns["prob"], columns["prob_mcse"] = np.transpose([(c.value, c.mcse) for c in chances])
        if curve:
            columns["prob_throughout"] = np.full(len(taus), estimates.probability(region).value)
    return columns | ({"mean": effect.mean, "mean_reference": effect.reference_mean} if is_comparison else {})


def _size(regression: PseudoRegression, effect: Effect, tau: float) -> RowSize:
    members = [effect.rows[effect.arms.codes[effect.rows] == arm] for arm in {effect.arm, effect.reference}]
    patients = sum(map(len, members))
    if regression.overview.groups or not all(map(len, members)):
        return RowSize(patients)
    sizes, events = zip(
        *(patients_and_events(regression.trial, regression.quantity, tau, rows) for rows in members), strict=True
    )
    return RowSize(patients, float(1 / np.sum(1 / np.array(sizes))), min(events))


def _add_global_test(frame: pd.DataFrame, effects: Sequence[Effect]) -> str:
    """That all the arms are alike. It is kept with the frame, and is returned as a note."""
    estimates = joined([effect.estimates for effect in effects if effect.reference == 0])
    assert isinstance(estimates, NormalEstimates)
    if isinstance(estimates.freedom, Satterthwaite) and not estimates.freedom.is_quick(len(estimates.centre)):
        return Note("There are too many arms for Satterthwaite's global test.", "For one, use fit('HC3', use_t=True).")
    Display(frame).global_test = dict(vars(joint_test(estimates)))
    return global_test_notes(frame)[0]


def global_test_notes(frame: pd.DataFrame) -> list[str]:
    if not (stored := Display(frame).global_test):
        return []
    test = JointTest(**cast(State, stored))
    name, df = ("χ²", test.df) if test.df_denom is None else ("F", f"{test.df} and {test.df_denom:.0f}")
    return [
        f"Global test that all the arms are alike: {name} = {test.statistic:.2f} on {df} df, {p_equals(test.pvalue)}."
    ]


def _favours(effects: Sequence[Effect], quantity: Quantity) -> list[str]:
    """Who is better off at the low end of the axis, and who at the high end."""
    levels, arms, references = effects[0].arms.levels, {e.arm for e in effects}, {e.reference for e in effects}
    arm = label_text(levels[effects[0].arm]) if len(arms) == 1 else "the first named"
    reference = label_text(levels[effects[0].reference]) if len(references) == 1 else "the second named"
    return [reference, arm] if quantity.more_is_better else [arm, reference]


def effect_title(quantity: Quantity, scale: Scale = "difference") -> str:
    lead = {"difference": "Difference in", "ratio": "Ratio of", "mean": "Standardised"}[scale]
    return f"{lead} {quantity.name}"


def _index(keys: Sequence[dict[str, Level]]) -> pd.Index:
    names = list(keys[0])
    if len(names) == 1:
        return pd.Index([key[names[0]] for key in keys], name=names[0])
    return pd.MultiIndex.from_tuples([tuple(key.values()) for key in keys], names=names)
