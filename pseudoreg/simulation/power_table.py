"""Power, type I error and Bayesian success across sample sizes."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pseudoreg.analysis.methods import FITS, MethodName
from pseudoreg.bayes.distributions import Distribution
from pseudoreg.data.outcome import read_tau
from pseudoreg.effects.comparisons import beyond_range
from pseudoreg.equations.links import IDENTITY
from pseudoreg.exceptions import InferenceWarning
from pseudoreg.notes import Note, distinct, keep_cautions, warn
from pseudoreg.output.canvas import Figure, Panels, add_caption
from pseudoreg.output.chance_plots import draw_drift, draw_power
from pseudoreg.output.formats import Grid
from pseudoreg.output.table import Labels, Table, add_cautions, table_cautions
from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.simulation.choices import Method, Model
from pseudoreg.simulation.drift import OtherEffects, read_effect_prior, warn_if_too_narrow, warn_of_units, with_prior
from pseudoreg.simulation.plan import AnyScenario, ScenarioOption, as_list, read_design, read_methods, read_scenarios
from pseudoreg.simulation.scenario_notes import scenario_note
from pseudoreg.simulation.scenarios import CustomScenario, Scenario
from pseudoreg.simulation.study import run_study
from pseudoreg.simulation.summary import StudyResults, describe_tau, mean_and_error
from pseudoreg.support.options import check_count, check_number
from pseudoreg.support.types import FilePath, SciPyDistribution, Seed, Times


class PowerResults(Table):
    """The `Table` that `power` returns.

    Attributes
    ----------
    frame : DataFrame
        A row for each method and n: ``power`` and ``type_i_error`` with their Monte Carlo errors, and the
        counts of ``shortened`` τ and ``failed`` fits among the trials behind ``power``. For a Bayesian
        method, ``power`` is the probability of success. With `assurance`, that is a column too.
    least_n : dict
        For each method, the least n tried from which the power stays at the target or above; None if none does.
    true_effect : float
        The scenario's, at τ; NaN if it gives none.
    drift : Table or None
        With `effect_prior` or `effects`, the chance of ``success`` for each method, n and true ``effect``. It is
        printed under the main table.
    study : StudyResults
    """

    drift: Table | None = None  # for a pickle that is older than this

    def __init__(
        self,
        frame: pd.DataFrame,
        target: float,
        study: StudyResults,
        title: str,
        notes: Sequence[str],
        true_effect: float = math.nan,
        *,
        drift: Table | None = None,
        centre: float | None = None,
    ) -> None:
        self.drift, self._centre = drift, centre
        self.target, self.study, self.true_effect = target, study, true_effect
        self.least_n: dict[str, int | None] = {}
        for method, rows in frame.groupby("method", sort=False):
            reached = (rows["power"] >= target)[::-1].cummin()
            self.least_n[method] = int(reached[reached].index[-1][1]) if reached.any() else None
        least = "; ".join(f"{method}, {n or 'none of these'}" for method, n in self.least_n.items())
        headers = {"type_i_error": "type I error", "power_mcse": "±", "type_i_error_mcse": "±", "assurance_mcse": "±"}
        super().__init__(
            frame, title=title, notes=[f"Least n with power {target:g}: {least}.", *notes], headers=headers
        )

    def plot(self, *, ax: Panels = None) -> Figure:
        """Power and type I error against n, with 95% Monte Carlo intervals. Returns the figure."""
        return add_caption(draw_power(self.frame, self.target, ax), ax, table_cautions(self), self)

    def plot_drift(self, *, ax: Panels = None) -> Figure:
        """The chance of success against the true effect."""
        if self.drift is None:
            raise ValueError("Only one true effect was simulated. Give power() effects= or effect_prior=.")
        label = self.drift.frame.attrs.get("axis", "True effect")
        return add_caption(draw_drift(self.drift.frame, self._centre, label, ax), ax, table_cautions(self))

    def _grids(self, exact: bool, digits: int | None, labels: Labels) -> list[Grid]:
        """A CSV file holds the main table alone, so that it stays a rectangle."""
        more = [] if exact or self.drift is None else self.drift._grids(exact, digits, None)
        return super()._grids(exact, digits, labels) + more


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
    effect_prior: SciPyDistribution | Mapping[str, SciPyDistribution] | None = None,
    effects: Times | None = None,
    assurance: SciPyDistribution | None = None,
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
    effect_prior : SciPy distribution, optional
        The Bayesian GMM's prior on the effect, such as a `borrowed_prior`. It adds the table `drift`.
    effects : list of float, optional
        The true effects for that table. By default, 0, ½, 1 and 1½ times the prior's centre.
    assurance : SciPy distribution, optional
        A distribution of the true effect. It adds the chance of success averaged over that.
    n, tau, methods, replicates, seed, n_jobs, checkpoint, progress
        As for `run_study`.
    """
    target, probability = check_number("target", target, 0, 1), check_number("probability", probability, 0, 1)
    one, judged = read_design("power", scenario, model, start)
    scenarios = [one]
    sign = judged._benefit
    margin = sign * check_number("threshold", threshold) < 0
    if null is None and isinstance(one, Scenario) and not margin:
        null = one.null()
    if null is not None:
        scenarios += [_renamed(read_scenarios(null)[0], f"{one.name}-null")]
    edge, chosen, prior = threshold if margin else 0.0, read_methods(methods), read_effect_prior(effect_prior)
    sizes = [check_count("n", size, 2) for size in as_list("n", n)]
    spread = None if assurance is None else Distribution(assurance, "assurance")
    with keep_cautions() as about_units:
        _warn_if_beyond_range(threshold, judged._quantity, read_tau(tau))
        if prior:
            chosen = with_prior(chosen, prior)
            warn_of_units(prior, "A", judged, judged._link, read_tau(tau))
            warn_if_too_narrow(prior, judged, tau, max(sizes))
        if spread:
            warn_of_units(spread, "assurance", judged, IDENTITY, read_tau(tau))
    others = OtherEffects.read(one, judged, tau, edge, prior, effects, spread)
    study = run_study(
        [*scenarios, *others.scenarios],
        n=sizes,
        tau=tau,
        models=judged,
        methods=chosen,
        replicates=replicates,
        alpha=alpha,
        threshold=threshold,
        seed=seed,
        n_jobs=n_jobs,
        checkpoint=checkpoint,
        progress=progress,
    )
    records = _with_successes(study.replicates, sign, edge, probability)
    roles = {"power": ("success", one.name), "type_i_error": ("success", "".join(s.name for s in scenarios[1:]))}
    if others.assurance:
        roles["assurance"] = "benefit", others.assurance.name
    frame = _rates(records, roles, tau)
    beyond = f"{'>' if sign > 0 else '<'} {threshold:g}"
    rule = f"is wholly {beyond}" if margin else "excludes 0"
    own = records[records["scenario"] == one.name]
    true_effect = float(own["truth"].max())  # the same in every trial
    with keep_cautions() as cautions:
        if not margin:
            _warn_if_harmful(own, sign)
    notes = [
        _describe_effect(own, tau, judged._quantity),
        scenario_note(one, tau),
        study.notes[0],
        f"A frequentist method succeeds when its two-sided {100 * (1 - alpha):g}% interval {rule}.",
    ]
    if records["prob"].notna().any():
        notes.append(f"A Bayesian method succeeds when P(effect {beyond}) > {probability:g}.")
    if records["error"].notna().any():
        notes.append("A failed fit counts as no success.")
    if prior:
        notes.append(Note("The Bayesian GMM's prior on the effect is {prior}.", prior=prior.describe()))
    notes += [*others.notes, *study.notes[1:], *distinct(about_units, cautions)]
    drift, title = others.drift_table(records, judged, edge), f"Power at {describe_tau(own, tau)}"
    results = PowerResults(frame, target, study, title, notes, true_effect, drift=drift, centre=others.centre)
    if drift:
        add_cautions(drift, table_cautions(results))
    return results


def _with_successes(records: pd.DataFrame, sign: int, edge: float, probability: float) -> pd.DataFrame:
    """A `benefit` is a success in the right direction. Without a margin, a frequentist `success` may be in either."""
    is_bayesian, believed = records["prob"].notna(), records["prob"] > probability
    better = records["lower"] > edge if sign > 0 else records["upper"] < edge
    significant = better if edge else (records["lower"] > 0) | (records["upper"] < 0)
    return records.assign(success=believed.where(is_bayesian, significant), benefit=believed.where(is_bayesian, better))


def _rates(records: pd.DataFrame, roles: Mapping[str, tuple[str, str]], tau: float) -> pd.DataFrame:
    """`roles` has, for each column, what it counts and in which scenario."""
    rows = {}
    for key, cell in records.groupby(["method", "n"]):
        row: dict[str, float] = {}
        for column, (counted, name) in roles.items():
            row[column], row[f"{column}_mcse"] = mean_and_error(
                cell.loc[cell["scenario"] == name, counted].astype(float)
            )
        own = cell[cell["scenario"] == roles["power"][1]]
        rows[key] = row | {"shortened": int((own["tau"] < tau).sum()), "failed": int(own["error"].notna().sum())}
    return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(list(rows), names=["method", "n"]))


def _describe_effect(records: pd.DataFrame, tau: float, quantity: Quantity) -> str:
    difference = f"{quantity.name} at τ = {tau:g}, experimental less control"
    if records["truth"].notna().any():
        return f"The true difference in {difference}, is {_figures(records['truth'].max())}."
    mean = _figures(records["estimate"].mean())
    return f"The scenario gives no true difference in {difference}. The mean estimate is {mean}."


def _warn_if_beyond_range(threshold: float, quantity: Quantity, tau: float) -> None:
    maximum = quantity.maximum(np.array([tau]))[0]
    if problem := beyond_range("threshold", threshold, quantity, maximum, ", so it asks nothing of the data"):
        warn(InferenceWarning, problem)


def _warn_if_harmful(records: pd.DataFrame, sign: int) -> None:
    effect, error = records["truth"].max(), 1e-6 * records["se"].mean()
    if math.isnan(effect):
        effect = records["estimate"].mean()
        error = 4 * records.groupby(["n", "replicate"])["estimate"].mean().sem()
    if sign * effect < -error:
        warn(
            InferenceWarning,
            f"The experimental arm is worse than the control, by {_figures(abs(effect))}. So a frequentist success "
            "here is a trial that shows harm.",
            "If a benefit was meant, check the order of the arms, and that a rate is a hazard.",
        )


def _figures(value: float) -> str:
    return np.format_float_positional(round(value, 12) + 0.0, precision=3, fractional=False, trim="-")


def _renamed(scenario: AnyScenario, name: str) -> AnyScenario:
    if isinstance(scenario, Scenario):
        return replace(scenario, name=name)
    return CustomScenario(scenario._function, true_effect=scenario._true_effect, name=name)
