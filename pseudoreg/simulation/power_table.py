"""Power, type I error and Bayesian success across sample sizes."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pseudoreg.analysis.methods import FITS, MethodName
from pseudoreg.exceptions import InferenceWarning, keep_cautions, warn
from pseudoreg.output.canvas import Panels, add_caption
from pseudoreg.output.cautions import as_notes
from pseudoreg.output.line_plots import draw_power
from pseudoreg.output.table import Table, table_cautions
from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.simulation.choices import Method, Model
from pseudoreg.simulation.plan import AnyScenario, ScenarioOption, read_models, read_scenarios
from pseudoreg.simulation.scenarios import CustomScenario, Scenario
from pseudoreg.simulation.study import run_study
from pseudoreg.simulation.summary import StudyResults, describe_tau, mean_and_error
from pseudoreg.support.options import check_number
from pseudoreg.support.types import FilePath, Seed

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PowerResults(Table):
    """The `Table` that `power` returns.

    Attributes
    ----------
    frame : DataFrame
        A row for each method and n: ``power`` and ``type_i_error`` with their Monte Carlo errors, and the
        counts of ``shortened`` τ and ``failed`` fits among the trials behind ``power``. For a Bayesian
        method, ``power`` is the probability of success.
    least_n : dict
        For each method, the least n tried from which the power stays at the target or above; None if none does.
    true_effect : float
        The scenario's, at τ; NaN if it gives none.
    study : StudyResults
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        target: float,
        study: StudyResults,
        title: str,
        notes: Sequence[str],
        true_effect: float = math.nan,
    ) -> None:
        self.target, self.study, self.true_effect = target, study, true_effect
        self.least_n: dict[str, int | None] = {}
        for method, rows in frame.groupby("method", sort=False):
            reached = (rows["power"] >= target)[::-1].cummin()
            self.least_n[method] = int(reached[reached].index[-1][1]) if reached.any() else None
        least = "; ".join(f"{method}, {n or 'none of these'}" for method, n in self.least_n.items())
        headers = {"type_i_error": "type I error", "power_mcse": "±", "type_i_error_mcse": "±"}
        super().__init__(
            frame, title=title, notes=[f"Least n with power {target:g}: {least}.", *notes], headers=headers
        )

    def plot(self, *, ax: Panels = None) -> Figure:
        """Power and type I error against n, with 95% Monte Carlo intervals. Returns the figure."""
        return add_caption(draw_power(self.frame, self.target, ax), ax, table_cautions(self))


def power(
    scenario: ScenarioOption,
    *,
    n: int | Iterable[int],
    tau: float,
    start: float = 0,
    model: str | Model = "A",
    methods: MethodName | Method | Iterable[MethodName | Method] = FITS,
    target: float = 0.8,
    alpha: float = 0.05,
    threshold: float = 0.0,
    probability: float = 0.975,
    null: ScenarioOption | None = None,
    replicates: int = 1000,
    seed: Seed = None,
    n_jobs: int = -1,
    checkpoint: FilePath | None = None,
    progress: bool | None = None,
) -> PowerResults:
    """Estimate power and type I error at several sample sizes, by simulation.

    A frequentist method succeeds when its two-sided interval excludes 0. A Bayesian one succeeds when
    P(effect > threshold) > probability, which is one-sided. A failed fit is no success.

    A negative threshold is a non-inferiority margin: a frequentist interval must then lie above it, and the type I
    error needs a `null` at that margin. For time lost, every direction is reversed.

    Parameters
    ----------
    scenario : Scenario, CustomScenario, function or name
    start : float
        For the mean survival between `start` and τ. It is short for that option of the `Model`.
    model : str or Model
        For survival at τ, pass ``Model("A", quantity="survival")``; `threshold` is then a proportion.
    target : float
        The power to reach.
    alpha : float
        The two-sided level.
    threshold, probability : float
        The rule for Bayesian success.
    null : optional
        The scenario for the type I error. By default, a `Scenario`'s own `null`; a function has none.
    n, tau, methods, replicates, seed, n_jobs, checkpoint, progress
        As for `run_study`.
    """
    target, probability = check_number("target", target, 0, 1), check_number("probability", probability, 0, 1)
    scenarios, models = read_scenarios(scenario), read_models("model", model)
    if len(scenarios) > 1 or len(models) > 1 or models[0].by or models[0].contrasts or models[0].curve:
        raise ValueError("power takes one scenario and one model of the overall effect at one τ. Use run_study.")
    if start:
        if "start" in models[0].options:
            raise ValueError("start is given twice, here and in the Model. Keep one.")
        options = models[0].options | {"start": start}
        models = [Model(models[0].formula, label=models[0].label, **options)]
    sign = models[0]._benefit
    margin = sign * check_number("threshold", threshold) < 0
    if null is None and isinstance(scenarios[0], Scenario) and not margin:
        null = scenarios[0].null()
    if null is not None:
        scenarios += [_renamed(read_scenarios(null)[0], f"{scenarios[0].name}-null")]
    study = run_study(
        scenarios,
        n=n,
        tau=tau,
        models=models,
        methods=methods,
        replicates=replicates,
        alpha=alpha,
        threshold=threshold,
        seed=seed,
        n_jobs=n_jobs,
        checkpoint=checkpoint,
        progress=progress,
    )
    records = study.replicates
    significant = (records["lower"] > 0) | (records["upper"] < 0)
    if margin:
        significant = records["lower"] > threshold if sign > 0 else records["upper"] < threshold
    records = records.assign(success=(records["prob"] > probability).where(records["prob"].notna(), significant))
    rows = {}
    for key, cell in records.groupby(["method", "n"]):
        row: dict[str, float] = {}
        for column, one in zip(("power", "type_i_error"), [*scenarios, None], strict=False):
            successes = cell.loc[cell["scenario"] == getattr(one, "name", None), "success"].astype(float)
            row[column], row[f"{column}_mcse"] = mean_and_error(successes)
        own = cell[cell["scenario"] == scenarios[0].name]
        rows[key] = row | {"shortened": int((own["tau"] < tau).sum()), "failed": int(own["error"].notna().sum())}
    frame = pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(list(rows), names=["method", "n"]))
    beyond = f"{'>' if sign > 0 else '<'} {threshold:g}"
    rule = f"is wholly {beyond}" if margin else "excludes 0"
    own = records[records["scenario"] == scenarios[0].name]
    true_effect = float(own["truth"].max())  # the same in every trial
    with keep_cautions() as cautions:
        if not margin:
            _warn_if_harmful(own, sign)
    notes = [
        _describe_effect(own, tau, models[0]._quantity),
        study.notes[0],
        f"A frequentist method succeeds when its two-sided {100 * (1 - alpha):g}% interval {rule}.",
    ]
    if records["prob"].notna().any():
        notes.append(f"A Bayesian method succeeds when P(effect {beyond}) > {probability:g}.")
    if records["error"].notna().any():
        notes.append("A failed fit counts as no success.")
    notes += study.notes[1:] + as_notes(cautions)
    return PowerResults(frame, target, study, f"Power at {describe_tau(own, tau)}", notes, true_effect)


def _describe_effect(records: pd.DataFrame, tau: float, quantity: Quantity) -> str:
    difference = f"{quantity.name} at τ = {tau:g}, experimental less control"
    if records["truth"].notna().any():
        return f"The true difference in {difference}, is {_figures(records['truth'].max())}."
    mean = _figures(records["estimate"].mean())
    return f"The scenario gives no true difference in {difference}. The mean estimate is {mean}."


def _warn_if_harmful(records: pd.DataFrame, sign: int) -> None:
    effect, error = records["truth"].max(), 1e-6 * records["se"].mean()
    if math.isnan(effect):
        effect = records["estimate"].mean()
        error = 4 * records.groupby(["n", "replicate"])["estimate"].mean().sem()
    if sign * effect < -error:
        warn(
            InferenceWarning(
                f"The experimental arm is worse than the control, by {_figures(abs(effect))}. So a frequentist "
                "success here is a trial that shows harm. If a benefit was meant, check the order of the arms, and "
                "that a rate is a hazard."
            )
        )


def _figures(value: float) -> str:
    return np.format_float_positional(round(value, 12) + 0.0, precision=3, fractional=False, trim="-")


def _renamed(scenario: AnyScenario, name: str) -> AnyScenario:
    if isinstance(scenario, Scenario):
        return replace(scenario, name=name)
    return CustomScenario(scenario._function, true_effect=scenario._true_effect, name=name)
