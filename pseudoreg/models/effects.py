"""Standardised treatment effects, by arm and subgroup, and their table."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pseudoreg._options import check_choice
from pseudoreg._typing import Array
from pseudoreg.data.arms import exog_in_arm, find_arms
from pseudoreg.data.outcome import Grouping
from pseudoreg.estimates import DrawnEstimates, Estimates, Region, effect_frame
from pseudoreg.exceptions import InferenceWarning, warn
from pseudoreg.models.problem import Facts, Problem
from pseudoreg.output.cells import label_text
from pseudoreg.output.table import Table, limit_headers

SCALES = ("difference", "ratio", "mean")
# From each arm's design, the rows to average, the values of τ, and whether the patient mix matters.
Standardiser = Callable[[Sequence[Array], Array, Array, bool], Estimates]


@dataclass(frozen=True)
class Effect:
    """One comparison in one subgroup, at each τ."""

    key: dict[str, Any]  # its row labels, by the name of their level
    estimates: Estimates
    mean: Array
    reference_mean: Array


def find_effects(
    problem: Problem, standardise: Standardiser, treatment: str, by: Any, scale: str, taus: Array
) -> Iterator[Effect]:
    check_choice("scale", scale, SCALES)
    trial = problem.trial
    arms = find_arms(trial, treatment)
    exogs = [exog_in_arm(trial, arms, arm) for arm in range(len(arms.levels))]
    same_for_all = all(np.ptp(exog - exogs[0], axis=0).max() == 0 for exog in exogs[1:])
    mix_matters = not (same_for_all and scale == "difference" and problem.horizon.link == "identity")
    picks = np.split(np.eye(len(exogs) * len(taus)), len(exogs))
    for subgroup, rows in _subgroups(problem, arms, by, scale):
        means = standardise(exogs, rows, taus, mix_matters)
        if scale == "ratio" and not means.is_positive():
            raise ValueError(
                f"A ratio needs a positive mean {problem.facts.quantity} in every arm, but the fit allows zero or "
                "less. Use scale='difference', or link='log'."
            )
        for arm in range(scale != "mean", len(exogs)):
            if scale == "mean":
                label, estimates = arms.levels[arm], means.combine(picks[arm])
            else:
                label, weights = comparison_label(arms, arm), picks[arm] - picks[0]
                estimates = means.log().combine(weights).exp() if scale == "ratio" else means.combine(weights)
            yield Effect(
                subgroup | {treatment: label}, estimates, picks[arm] @ means.value, picks[0] @ means.value
            )


def comparison_label(arms: Grouping, arm: int) -> str:
    return f"{label_text(arms.levels[arm])} vs {label_text(arms.levels[0])}"


def effects_table(
    problem: Problem,
    effects: Sequence[Effect],
    scale: str,
    taus: Array,
    alpha: float,
    region: Region | None,
    curve: bool,
) -> Table:
    frames = []
    for effect in effects:
        estimates = effect.estimates
        frame = effect_frame(estimates, alpha, _index([effect.key] * len(taus)))
        if curve or scale == "mean":
            frame = frame.drop(columns="pvalue", errors="ignore")
        if curve:
            frame.insert(0, "tau", taus)
            frame[["band_lower", "band_upper"]] = estimates.band(alpha)
        if region is not None:
            assert isinstance(estimates, DrawnEstimates)
            chances = [estimates.probability(region, column) for column in range(len(taus))]
            frame[["prob", "prob_mcse"]] = [(chance.value, chance.mcse) for chance in chances]
            if curve:
                frame["prob_throughout"] = estimates.probability(region).value
        if not curve and scale != "mean":
            frame = frame.assign(mean=effect.mean, mean_reference=effect.reference_mean)
        frames.append(frame)
    facts = problem.facts
    short = "RMST" if facts.cause is None else "Time lost"
    headers = limit_headers(alpha) | {"mean": short, "mean_reference": "In reference"}
    headers |= {"prob": f"P({region})", "prob_throughout": "P(at every τ)"}
    if isinstance(effects[0].estimates, DrawnEstimates):
        headers["se"] = "SD"
    title = effect_title(facts, scale) + (" over τ" if curve else f" at τ = {taus[0]:.6g}")
    notes = [f"The band holds for all the values of τ at once, with {100 * (1 - alpha):g}% coverage."] * curve
    return Table(pd.concat(frames), title=title, headers=headers, notes=notes + time_lost_note(facts))


def effect_title(facts: Facts, scale: str = "difference") -> str:
    lead = {"difference": "Difference in", "ratio": "Ratio of", "mean": "Standardised"}[scale]
    return f"{lead} {facts.quantity}"


def time_lost_note(facts: Facts) -> list[str]:
    return [] if facts.cause is None else [f"The outcome is {facts.quantity}: more is worse, not a benefit."]


def _index(keys: Sequence[dict[str, Any]]) -> pd.Index:
    index = pd.MultiIndex.from_tuples([tuple(key.values()) for key in keys], names=list(keys[0]))
    return index if index.nlevels > 1 else index.get_level_values(0)


def _subgroups(problem: Problem, arms: Grouping, by: Any, scale: str) -> list[tuple[dict[str, Any], Array]]:
    trial = problem.trial
    if by is None:
        return [({}, np.arange(len(trial)))]
    subgroups = trial.subgroups(by)
    if subgroups.name == arms.name:
        raise ValueError(
            f"by={arms.name!r} is the treatment itself. Name the column that defines the subgroups."
        )
    if len(subgroups.levels) > max(20, len(trial) // 10):
        raise ValueError(
            f"by={subgroups.name!r} has {len(subgroups.levels):,} different values. Group them first, as in "
            "by=pd.qcut(column, 3)."
        )
    design = trial.design
    modifiers = {
        name
        for term in design.terms_using(arms.name)
        for f in term.factors
        for name in design.factors[f].expression.columns
    }
    if scale != "mean" and not modifiers & {subgroups.name, *subgroups.name.split(", ")}:
        warn(
            InferenceWarning(
                f"The model has no interaction of {arms.name!r} with {subgroups.name!r}, so these effects are alike "
                "by assumption and say nothing of a difference between the subgroups. Add the interaction to the formula."
            )
        )
    return [
        ({subgroups.name: level}, rows)
        for level, rows in zip(subgroups.levels, subgroups.members(), strict=True)
    ]
