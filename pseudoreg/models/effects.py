"""Standardised treatment effects, by arm and subgroup, and their table."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np
import pandas as pd

from pseudoreg.data.arms import comparison_label, exog_in_arm, find_arms, is_fitted_as_slope
from pseudoreg.data.outcome import Grouping
from pseudoreg.data.syntax import quote
from pseudoreg.data.trial import Trial
from pseudoreg.equations.links import LOG
from pseudoreg.exceptions import InferenceWarning, warn
from pseudoreg.models.estimates import DrawnEstimates, Estimates, Region, effect_columns, pvalue_columns
from pseudoreg.models.pseudo_regression import PseudoRegression
from pseudoreg.models.subgroups import find_subgroups
from pseudoreg.output.percent import mark_percent, with_unit
from pseudoreg.output.table import Table, limit_headers
from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.support.options import check_choice
from pseudoreg.support.types import Array, Columns, Level, Scale

_EFFECT_COLUMNS = ["estimate", "se", "lower", "upper", "band_lower", "band_upper"]
# From each arm's design, the rows to average, the values of τ, and whether the patient mix matters.
Standardiser = Callable[[Sequence[Array], Array, Array, bool], Estimates]


@dataclass(frozen=True)
class Effect:
    """One comparison in one subgroup, at each τ."""

    key: dict[str, Level]  # its row labels, by the name of their level
    arm: int
    rows: Array
    estimates: Estimates
    mean: Array
    reference_mean: Array


def find_effects(
    regression: PseudoRegression,
    standardise: Standardiser,
    treatment: str,
    by: Columns | None,
    scale: Scale,
    taus: Array,
) -> Iterator[Effect]:
    check_choice("scale", scale, get_args(Scale))
    trial = regression.trial
    arms = find_arms(trial, treatment)
    exogs = [exog_in_arm(trial, arms, arm) for arm in range(len(arms.levels))]
    _warn_of_coding(trial, arms, exogs)
    same_for_all = all(np.ptp(exog - exogs[0], axis=0).max() == 0 for exog in exogs[1:])
    mix_matters = not (same_for_all and scale == "difference" and regression.link.is_linear)
    # Row t of picks[arm] takes that arm's mean at the t-th τ from among all the means.
    picks = np.split(np.eye(len(exogs) * len(taus)), len(exogs))
    for subgroup, rows in find_subgroups(regression, arms, by, scale):
        means = standardise(exogs, rows, taus, mix_matters)
        if scale == "ratio" and not means.is_positive():
            raise ValueError(
                f"A ratio needs a positive mean {regression.quantity.name} in every arm, but the fit allows zero or "
                "less. Use scale='difference', or link='log'."
            )
        for arm in range(0 if scale == "mean" else 1, len(exogs)):
            if scale == "mean":
                label, estimates = arms.levels[arm], means.combine(picks[arm])
            else:
                label, weights = comparison_label(arms, arm), picks[arm] - picks[0]
                estimates = (
                    means.log().combine(weights).through_inverse(LOG) if scale == "ratio" else means.combine(weights)
                )
            key = subgroup | {treatment: label}
            yield Effect(key, arm, rows, estimates, picks[arm] @ means.value, picks[0] @ means.value)


def effects_table(
    regression: PseudoRegression,
    effects: Sequence[Effect],
    scale: Scale,
    taus: Array,
    alpha: float,
    region: Region | None,
    curve: bool,
) -> Table:
    parts = [_effect_columns(effect, scale, taus, alpha, region, curve) for effect in effects]
    frame = pd.DataFrame(
        {name: np.concatenate([part[name] for part in parts]) for name in parts[0]},
        _index([effect.key for effect in effects for _ in taus]),
    )
    frame.attrs["no_effect"] = {"difference": 0, "ratio": 1, "mean": None}[scale]  # for the plots
    frame.attrs["by"] = frame.index.names[0] if frame.index.nlevels > 1 else ""
    quantity = regression.quantity
    headers = limit_headers(alpha) | {"mean": quantity.heading, "mean_reference": "In reference"}
    unit, in_percent = quantity.unit(scale, None), []
    if quantity.is_probability:
        in_percent = ["mean", "mean_reference"] + ([] if scale == "ratio" else _EFFECT_COLUMNS)
        headers |= {name: f"{headers[name]}, %" for name in ("mean", "mean_reference")}
        region = region.times(100) if region and scale != "ratio" else region
    mark_percent(frame, in_percent)
    frame.attrs["in_time"] = not quantity.is_probability and scale != "ratio"
    headers |= {"prob": f"P({region})", "prob_throughout": "P(at every τ)"}
    if isinstance(effects[0].estimates, DrawnEstimates):
        headers["se"] = "SD"
    if curve:
        title = f"{effect_title(quantity, scale)} over τ"
        notes = [f"The band holds for all the values of τ at once, with {100 * (1 - alpha):g}% coverage."]
    else:
        title, notes = f"{effect_title(quantity, scale)} at τ = {taus[0]:.6g}", []
        if frame.attrs["by"]:
            title += f", by {frame.attrs['by']}"
    return Table(frame, title=with_unit(title, unit), headers=headers, notes=notes + quantity.direction_notes)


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


def effect_title(quantity: Quantity, scale: Scale = "difference") -> str:
    lead = {"difference": "Difference in", "ratio": "Ratio of", "mean": "Standardised"}[scale]
    return f"{lead} {quantity.name}"


def _index(keys: Sequence[dict[str, Level]]) -> pd.Index:
    names = list(keys[0])
    if len(names) == 1:
        return pd.Index([key[names[0]] for key in keys], name=names[0])
    return pd.MultiIndex.from_tuples([tuple(key.values()) for key in keys], names=names)


def _warn_of_coding(trial: Trial, arms: Grouping, exogs: Sequence[Array]) -> None:
    """Warn of effects that the formula decides, in part or whole."""
    if is_fitted_as_slope(trial, arms):
        warn(
            InferenceWarning(
                f"{arms.name!r} has {len(arms.levels)} values but enters the formula as a number, so these effects "
                "are read off one fitted trend, and an arm's may even have the wrong sign. Unless it is a dose, "
                f"write C({quote(arms.name)})."
            )
        )
    for arm in range(1, len(exogs)):
        if np.array_equal(exogs[arm], exogs[0]):
            label = comparison_label(arms, arm)
            warn(
                InferenceWarning(
                    f"The formula codes {label} alike, so that effect is nil by assumption, not by estimate."
                )
            )
