"""Operating characteristics with their Monte Carlo errors (Morris, White and Crowther, 2019)."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd

from pseudoreg.exceptions import FollowUpWarning, InferenceWarning
from pseudoreg.notes import Caution, Tau, distinct, keep_cautions, warn
from pseudoreg.output.table import ResultTable
from pseudoreg.simulation.plan import Plan
from pseudoreg.simulation.records import MEASURES
from pseudoreg.support.types import Array

_Key = TypeVar("_Key", bound=tuple[Hashable, ...])
CELL = ["scenario", "n", "model", "method"]
_HEADERS = {name: name.upper() for name in ("ase", "ese", "rmse")} | {"coverage": "coverage %"}
_FIGURES = ("bias", "ase", "ese", "rmse", "coverage", "width")


class StudyResults(ResultTable):
    """The `Table` that `run_study` returns.

    Attributes
    ----------
    frame : DataFrame
        A row for each scenario, n, model, method and target. ``bias``, ``ase`` (the average standard error),
        ``ese`` (the empirical one), ``rmse``, ``coverage`` (in per cent) and ``width`` each have a Monte Carlo
        error, such as ``bias_mcse``. The counts are ``replicates`` (those that gave an estimate), ``shortened``
        (τ), ``not_converged``, ``diffuse``, ``failed`` and ``switched`` (to the bias-reduced GMM weighting, by
        ``"auto"``). Only failures are left out of the figures.
    replicates : DataFrame
        Every replicate's estimates, with its ``warnings`` and, if it failed, its ``error``.
    seed : int
    """

    def __init__(
        self, frame: pd.DataFrame, replicates: pd.DataFrame, seed: int, title: str, notes: Sequence[str]
    ) -> None:
        headers = _HEADERS | {f"{name}_mcse": "±" for name in _FIGURES}
        super().__init__(frame, title=title, notes=notes, headers=headers)
        self.replicates, self.seed = replicates, seed

    @property
    def failures(self) -> pd.DataFrame:
        """The replicates that failed, with the reason."""
        return self.replicates.loc[self.replicates["error"].notna(), [*CELL, "replicate", "error"]]


def tabulate(plan: Plan, records: pd.DataFrame, cautions: Sequence[Caution]) -> StudyResults:
    stops = ["decision", "look", "patients", "duration", *records.columns.intersection(["skipped"])]
    stops = stops if plan.interim else []
    records = records.reindex(
        columns=[*CELL, "target", "replicate", "tau", *MEASURES, "warnings", "error", "switched", *stops]
    )
    records["switched"] = records["switched"].eq(True)
    records = records.astype(dict.fromkeys(["tau", *MEASURES], float))
    rows = {}
    for key, cell in records.groupby(CELL, sort=False):
        failed = cell["error"].notna()
        for target, part in cell[~failed].groupby("target", sort=False) if not failed.all() else [("effect", cell[:0])]:
            counts = {"failed": int(failed.sum()), "switched": int(part["switched"].sum())}
            rows[*key, target] = _performance(part, plan.tau) | counts
    frame = frame_of_rows(rows, [*CELL, "target"])
    notes = ["± is the Monte Carlo standard error of the figure before it.", *plan.notes()]
    if plan.interim:
        notes.append(
            "These are the ordinary estimates at the look where each trial stopped, not adjusted for the looks."
        )
    fits = records.drop_duplicates([*CELL, "replicate"])
    raised = fits["warnings"].astype(str).str.split().explode().value_counts()
    if len(raised):
        tally = ", ".join(f"{name} in {count:,}" for name, count in raised.items())
        notes.append(f"Warnings in the {len(fits):,} fits: {tally}.")
    title = f"Operating characteristics at {describe_tau(fits, plan.tau)}"
    if (fits["tau"] < plan.tau).any():
        notes.append(
            "shortened counts the trials in which an arm's follow-up ended before τ. Those were analysed at the least "
            "of the arms' longest times."
        )
    with keep_cautions() as raised_here:
        _warn_if_mostly_shortened(fits, plan.tau)
        errors = records["error"].dropna()
        if len(errors):
            warn(
                InferenceWarning,
                f"{len(errors):,} fits failed and gave no estimate.",
                f"The commonest reason: {errors.mode()[0]} See the results' failures.",
            )
    notes += distinct(cautions, plan.ignored_clusters(), raised_here)
    return StudyResults(frame, records, plan.seed, title, notes)


def describe_tau(fits: pd.DataFrame, tau: float) -> str:
    """The τ that was asked for, and the one that was used if that was mostly another."""
    used = fits["tau"].dropna().median() if fits["tau"].notna().any() else tau
    return f"τ = {used:.3g} (the median; {tau:g} was asked for)" if used < tau else f"τ = {tau:g}"


def _warn_if_mostly_shortened(fits: pd.DataFrame, tau: float) -> None:
    medians = fits.groupby(["scenario", "n"], sort=False)["tau"].median()
    for (name, n), used in medians[medians < tau].head(1).items():
        warn(
            FollowUpWarning,
            "{tau} is past the end of follow-up in most trials of the scenario {name!r} with n = {n}, so they were "
            "analysed at a shorter one, {used:.3g} at the median. The figures are not those of {tau}.",
            "Choose an earlier tau, in the scenario's unit, or lengthen the trial.",
            tau=Tau(tau),
            name=name,
            n=n,
            used=used,
        )


def mean_and_error(values: pd.Series | Array) -> tuple[float, float]:
    """Of the values that are not missing."""
    known = np.asarray(values, float)
    known = known[~np.isnan(known)]
    if len(known) < 2:
        return known[0] if len(known) else np.nan, np.nan
    return known.mean(), known.std(ddof=1) / np.sqrt(len(known))


def success_rate(records: pd.DataFrame, scenario: str, counted: str, column: str) -> dict[str, float]:
    """The share of a scenario's records that are `counted`, as that column and its Monte Carlo error."""
    rate, error = mean_and_error(records.loc[records["scenario"] == scenario, counted])
    return {column: rate, f"{column}_mcse": error}


def frame_of_rows(rows: Mapping[_Key, Mapping[str, object]], names: Sequence[str]) -> pd.DataFrame:
    return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(list(rows), names=names))


def _performance(part: pd.DataFrame, tau: float) -> dict[str, float]:
    estimates, truths = part["estimate"].to_numpy(), part["truth"].to_numpy()
    errors = estimates - truths
    # A curve's last τ, and so its truth, may differ between replicates.
    spread = estimates - np.nan_to_num(truths)
    deviations = np.square(spread - mean_and_error(spread)[0]) * len(part) / max(len(part) - 1, 1)
    figures = (
        mean_and_error(errors),
        mean_and_error(part["se"]),
        _root(*mean_and_error(deviations)) if len(part) > 1 else (np.nan, np.nan),
        _root(*mean_and_error(np.square(errors))),
        mean_and_error(100 * part["covered"].to_numpy()),
        mean_and_error(part["width"]),
    )
    row: dict[str, float] = {}
    for name, (value, error) in zip(_FIGURES, figures, strict=True):
        row |= {name: value, f"{name}_mcse": error}
    raised = Counter(" ".join(part["warnings"].tolist()).split())
    return row | {
        "replicates": len(part),
        "shortened": int((part["tau"].to_numpy() < tau).sum()),
        "not_converged": raised["ConvergenceWarning"],
        "diffuse": raised["DiffusePosteriorWarning"],
    }


def _root(mean: float, error: float) -> tuple[float, float]:
    """By the delta method, which does not assume that the estimates are normal."""
    return np.sqrt(mean), error / (2 * np.sqrt(mean)) if mean else 0.0
