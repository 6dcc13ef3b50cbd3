"""The subgroups in which an effect is asked for, and whether the model lets it differ between them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pseudoreg.data.arms import MOST_NUMERIC_ARMS, treatment_modifiers
from pseudoreg.data.outcome import Grouping
from pseudoreg.data.trial import Trial
from pseudoreg.exceptions import InferenceWarning
from pseudoreg.notes import Names, Note, warn
from pseudoreg.regression.pseudo_regression import PseudoRegression
from pseudoreg.support.limits import MOST_BY_LEVELS, check_limit
from pseudoreg.support.types import Array, Column, Columns, Level, Scale


def find_subgroups(
    regression: PseudoRegression, arms: Grouping, by: Columns | None, scale: Scale
) -> list[tuple[dict[str, Level], Array]]:
    """Each subgroup's row label and its patients."""
    trial = regression.trial
    if by is None:
        return [({}, np.arange(len(trial)))]
    factors = trial.subgroups(by)
    subgroups = Grouping.crossing(factors)
    _point_to_the_curve(trial, factors, arms, len(subgroups.levels))
    refuse_many_levels(subgroups.name, factors[0].name, len(subgroups.levels), len(trial), MOST_BY_LEVELS)
    if scale != "mean":
        for factor in factors:
            if factor.name != arms.name:
                _warn_without_interaction(regression, arms.name, factor, scale)
    name = f"{arms.name} received" if subgroups.name == arms.name else subgroups.name
    return [({name: level}, rows) for level, rows in zip(subgroups.levels, subgroups.members(), strict=True)]


def _point_to_the_curve(trial: Trial, factors: Sequence[Grouping], arms: Grouping, levels: int) -> None:
    name = factors[0].name
    codes = trial.design.factors_using(name) if name in trial.columns else []
    is_a_number = bool(codes) and all(trial.design.factors[code].levels is None for code in codes)
    if len(factors) > 1 or not is_a_number or name == arms.name or levels <= MOST_NUMERIC_ARMS:
        return
    remedy = f"For the effect along it, use interaction_curve({name!r})."
    if levels > _most_levels(len(trial)):
        raise ValueError(
            f"by={name!r} has {levels:,} different values. {remedy} Or group them first, as in "
            f"by=pd.qcut(data[{name!r}], 3)."
        )
    finding = "{name} is continuous, so each of these {levels:,} rows is for the few patients who share one value."
    warn(InferenceWarning, finding, "{remedy}", name=Names(name), levels=levels, remedy=remedy)


def _most_levels(patients: int) -> int:
    return max(20, patients // 10)


def refuse_many_levels(name: str, column: str, levels: int, patients: int, limit: int) -> None:
    if levels > _most_levels(patients):
        raise ValueError(
            f"by={name!r} has {levels:,} different values. Group them first, as in by=pd.qcut(data[{column!r}], 3)."
        )
    check_limit(f"by={name!r} has {{}} levels", levels, limit, "Merge them into fewer.")


def _warn_without_interaction(regression: PseudoRegression, treatment: str, factor: Grouping, scale: Scale) -> None:
    trial = regression.trial
    modifiers = treatment_modifiers(trial, treatment)
    if factor.name in modifiers or any(_is_made_from(factor, trial.columns[name]) for name in modifiers):
        return
    others = [name for name in trial.columns if name != treatment]
    on_link_scale = scale == regression.link.contrast
    consequence = "are alike by assumption"
    if modifiers or (others and not on_link_scale):
        through = Names(modifiers if on_link_scale else others)
        consequence = Note("differ only through the subgroups' values of {names},", names=through)
    warn(
        InferenceWarning,
        "The model has no interaction of {treatment} with {factor}, so these effects {consequence} and say nothing of "
        "a difference between the subgroups.",
        "Add the interaction.",
        treatment=Names(treatment),
        factor=Names(factor.name),
        consequence=consequence,
    )


def _is_made_from(subgroups: Grouping, values: Column) -> bool:
    """Whether the subgroups are ranges of this column, or sets of its levels."""
    if values.dtype.kind in "fiu":
        ranges = pd.Series(values).groupby(subgroups.codes).agg(["min", "max"]).sort_values("min").to_numpy()
        if (ranges[1:, 0] > ranges[:-1, 1]).all():
            return True
    codes, levels = pd.factorize(values)
    has_levels = len(levels) <= len(values) / 5  # where each value is one patient's, it would decide anything
    return has_levels and bool((pd.Series(subgroups.codes).groupby(codes).nunique() == 1).all())
