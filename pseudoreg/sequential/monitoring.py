"""The table of a trial's looks, whichever kind of design they were judged by."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from pseudoreg.data.arms import find_arms
from pseudoreg.data.trial import Trial
from pseudoreg.notes import Arm, Caution, Note, Tau, by_fit, distinct
from pseudoreg.output.boundary_plot import draw_bounds, draw_probabilities
from pseudoreg.output.canvas import Figure, Panels, add_caption
from pseudoreg.output.display import Display
from pseudoreg.output.estimand import with_estimand
from pseudoreg.output.table import ResultTable, Table, add_cautions, table_cautions
from pseudoreg.sequential.bayes_design import BayesDesign, details_of
from pseudoreg.sequential.decisions import EFFICACY
from pseudoreg.sequential.looks import Look, estimand_of_looks
from pseudoreg.support.types import Weighting

_ROLES = ("control", "experimental")
_COUNTS = {
    "patients": "Patients",
    "events": "Events",
    "events_by_tau": "Events by τ",
    "competing": "Competing events by τ",
    "at_risk": "At risk at τ",
}


@dataclass(frozen=True)
class PosteriorSettings:
    """How the posteriors of the looks were had, so that a report can have the same."""

    design: BayesDesign
    benefit: int
    seed: int
    weighting: Weighting | None
    draws: int | None = None  # of the last look, if it needed more than usual
    conflicts: Sequence[str] = ()  # of the last look with what was borrowed


class DataSize(NamedTuple):
    """By which a report knows the data of a look."""

    patients: int
    events: int
    follow_up: float  # in all

    @classmethod
    def of(cls, trial: Trial) -> Self:
        return cls(len(trial), int(trial.outcome.counted.sum()), float(f"{trial.outcome.time.sum():.6g}"))


@dataclass(frozen=True)
class LatestData:
    margin: float = 0
    sizes: Sequence[DataSize] = ()  # of the last look, and of any overrun
    terms: frozenset[str] | None = None


class Monitoring(ResultTable):
    """The `Table` that `monitor` returns. It prints with a column for each look.

    Attributes
    ----------
    frame : DataFrame
        A row for each look, with its ``estimate``, ``se`` and ``decision``. Under a `Design`, it has the
        ``fraction``, ``z``, ``efficacy_bound``, ``futility_bound``, ``repeated_lower``, ``repeated_upper``,
        ``conditional_power``, ``conditional_power_design`` and ``predictive_probability``. Under a `BayesDesign`, the
        estimate is the posterior mean, with its ``lower`` and ``upper`` limits. Each criterion has a column such as
        ``"P(effect > 0)"``, with its Monte Carlo error and the chance that was needed; and a prior has ``p_conflict``
        and its ``borrowed_weight``. Looks that are models add each arm's ``patients``, ``events``, ``events_by_tau``
        and ``at_risk`` at τ, with the suffix ``_control`` or ``_experimental``. With a τ for each look there is its
        ``tau`` and its ``correlation`` with the look before, and no conditional power.
    adjusted : Table or None
        Once the trial has stopped under a `Design`: the median-unbiased ``estimate``, its ``lower`` and ``upper``
        limits and ``p_one_sided``, all by the stage-wise ordering. Under a `BayesDesign`, the posterior with any
        overrun. There is none with a τ for each look.
    """

    _has_a_column_for_each_row = True
    _posterior: PosteriorSettings | None = None  # for a pickle that is older than these
    _latest = LatestData()

    def __init__(
        self,
        frame: pd.DataFrame,
        title: str,
        notes: Sequence[str],
        planned: pd.DataFrame,
        adjusted: Table | None,
        *,
        headers: Mapping[str, str] | None = None,
        posterior: PosteriorSettings | None = None,
    ) -> None:
        super().__init__(frame, title=title, notes=notes, headers={"decision": "Decision", **(headers or {})})
        self.adjusted, self._planned, self._posterior = adjusted, planned, posterior

    def plot(self, *, ax: Panels = None) -> Figure:
        """Each look's z between the bounds, or its posterior probabilities beside those needed."""
        if self._posterior:
            figure = draw_probabilities(self._planned, self.frame, ax)
        else:
            figure = draw_bounds(self._planned, self.frame, ax, self.headers["fraction"])
        return add_caption(figure, ax, table_cautions(self), self)


def planned_looks(monitoring: Monitoring) -> int:
    return int(monitoring._planned.index[-1])


def latest_data(monitoring: Monitoring) -> LatestData:
    return monitoring._latest


def posterior_settings(monitoring: Monitoring) -> PosteriorSettings | None:
    return monitoring._posterior


def monitoring_table(
    frame: pd.DataFrame,
    looks: Sequence[Look],
    notes: Sequence[str],
    cautions: Sequence[Caution],
    headers: Mapping[str, str],
    planned: pd.DataFrame,
    adjusted: Table | None = None,
    posterior: PosteriorSettings | None = None,
) -> Monitoring:
    """With its title, its estimand, and the counts and the cautions of each look."""
    title: str = "Interim monitoring"
    if estimand := estimand_of_looks(looks):
        has_own_taus = "tau" in frame
        frame, of_counts = _with_counts(frame, [look for look in looks if look.gee and not look.is_overrun])
        headers = {**headers, **of_counts}
        for own_frame in [frame, adjusted.frame] if adjusted else [frame]:
            with_estimand(own_frame, replace(estimand.of_table, tau=None) if has_own_taus else estimand.of_table)
        facts = {"name": estimand.quantity.name, "arms": estimand.arms}
        at = "each look's own τ" if has_own_taus else Note("{tau:bare}", tau=Tau(estimand.tau))
        unit = ", percentage points" if estimand.quantity.is_probability else ""
        title = Note("Monitoring of the difference in {name} at {at} ({arms}){unit}", at=at, unit=unit, **facts)
    own = by_fit({look.name: look.cautions for look in looks})
    said = {caution.subject for caution in own}
    kept = distinct(own, [caution for caution in cautions if not caution.fits or caution.subject not in said])
    if adjusted:
        add_cautions(adjusted, kept)
    monitoring = Monitoring(frame, title, [*notes, *kept], planned, adjusted, headers=headers, posterior=posterior)
    margin = details_of(posterior.design).plan.rules.null_effect(posterior.benefit) if posterior else looks[-1].margin
    sizes = [DataSize.of(look.trial) for look in looks if look.gee and look.number == looks[-1].number]
    monitoring._latest = LatestData(margin, sizes, estimand.terms if estimand else None)
    return monitoring


def going_on_notes(frame: pd.DataFrame) -> list[str]:
    crossed = frame.index[:-1][frame["decision"].iloc[:-1] == EFFICACY]
    finding = "The trial went on after its rule for efficacy was met at look {}. The later rules are unchanged, so the "
    return [f"{finding.format(crossed[0])}type I error is no higher for that."] if len(crossed) else []


def _with_counts(frame: pd.DataFrame, looks: Sequence[Look]) -> tuple[pd.DataFrame, dict[str, str]]:
    """And their headers, which name the arms."""
    if not looks:
        return frame, {}
    counts = pd.DataFrame([_counts(look) for look in looks], [look.number for look in looks]).reindex(frame.index)
    whole, cuts = pd.concat([counts, frame], axis=1), {look.number: look.trial.cut_at or "" for look in looks}
    if any(cuts.values()):
        whole.insert(0, "cut", [cuts.get(number, "") for number in frame.index])
    display, arms = Display.anew(whole, frame), find_arms(looks[-1].trial, looks[-1].treatment)
    display.decimals, display.figures = {**display.decimals, **dict.fromkeys(counts.columns, 0)}, ["cut", "decision"]
    headers: dict[str, str] = {
        f"{name}_{role}": Note("{what}, {arm}", what=what, arm=Arm(arms.name, level))
        for name, what in _COUNTS.items()
        for role, level in zip(_ROLES, arms.levels, strict=True)
    }
    return whole, headers | {"cut": "Data cut at"}


def _counts(look: Look) -> dict[str, int]:
    assert look.estimand is not None
    outcome, tau, arms = look.trial.outcome, look.estimand.tau, find_arms(look.trial, look.treatment)
    flags = {
        "patients": np.ones(len(arms.codes), bool),
        "events": outcome.counted,
        "events_by_tau": outcome.counted & (outcome.time <= tau),
        "at_risk": (outcome.time >= tau) & (True if outcome.entry is None else outcome.entry < tau),
    }
    if outcome.cause is not None and (outcome.ended & ~outcome.counted).any():
        flags["competing"] = outcome.ended & ~outcome.counted & (outcome.time <= tau)
    return {
        f"{name}_{role}": int(flag[arms.codes == arm].sum())
        for name, flag in flags.items()
        for arm, role in enumerate(_ROLES)
    }
