"""The table that `power` returns, with its plots."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import pandas as pd

from pseudoreg.output.canvas import Figure, Panels, add_caption
from pseudoreg.output.chance_plots import draw_drift, draw_power
from pseudoreg.output.display import Display
from pseudoreg.output.table import ResultTable, Table, table_cautions
from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.sequential import BayesDesign, Design
from pseudoreg.simulation.summary import StudyResults


class Simulated(NamedTuple):
    """What a protocol must share with its simulation."""

    design: Design | BayesDesign | None
    quantity: Quantity
    tau: float
    margin: float


class PowerResults(ResultTable):
    """The `Table` that `power` returns.

    Attributes
    ----------
    frame : DataFrame
        A row for each method and n: ``power`` and ``type_i_error`` with their Monte Carlo errors, and the
        counts of ``shortened`` τ and ``failed`` fits among the trials behind ``power``. For a Bayesian
        method, ``power`` is the probability of success. Where a type I error is two-sided,
        ``type_i_error_one_sided`` has its part on the side of benefit. With `assurance`, that is a column too.
    least_n : dict
        For each method, the least n tried from which the power stays at the target or above; None if none does.
    true_effect : float
        The scenario's, at τ; NaN if it gives none.
    drift : Table or None
        With `effect_prior` or `effects`, the chance of ``success`` for each method, n and true ``effect``. With
        `control_prior`, the ``type_i_error`` and ``power`` at each true ``control_mean``. It is printed too.
    stops : Table or None
        With a `design`, the chance of stopping at each look. The main table then has the ``expected_n`` and the
        ``expected_duration``. Under a `BayesDesign`, each chance has normal theory's beside it, such as
        ``power_normal``; and with `assurance`, ``false_success`` is the chance that a success is false.
    at_stopping : Table or None
        With a `design`, the ``bias`` and ``coverage`` of the ordinary estimate at the look where each trial ended, with
        the misses on each side.
    study : StudyResults
    """

    drift: Table | None = None  # for a pickle that is older than these
    stops: Table | None = None
    at_stopping: Table | None = None
    _assumed: Sequence[str] = ()
    _simulated: Simulated | None = None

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
        headers = {name: "±" for name in frame.columns if name.endswith("_mcse")}
        headers |= {"type_i_error": "type I error", "type_i_error_one_sided": "one-sided"}
        headers |= {"expected_n": "expected n", "expected_duration": "expected duration"}
        headers |= {"false_success": "false success"} | normal_headers(frame)
        super().__init__(
            frame, title=title, notes=[f"Least n with power {target:g}: {least}.", *notes], headers=headers
        )

    def plot(self, *, ax: Panels = None) -> Figure:
        """Power and type I error against n, with 95% Monte Carlo intervals. Returns the figure."""
        return add_caption(draw_power(self.frame, self.target, ax), ax, table_cautions(self), self)

    def plot_drift(self, *, ax: Panels = None) -> Figure:
        """The chance of success against the true effect, or against the control arm's true mean."""
        if self.drift is None:
            raise ValueError("Only one true effect was simulated. Give power() effects= or effect_prior=.")
        frame = self.drift.frame
        label = Display(frame).axis or "True effect"
        if "success" not in frame:
            kinds = {"power": "power", "type I error": "type_i_error"}
            parts = [
                frame[[own, f"{own}_mcse"]]
                .set_axis(["success", "success_mcse"], axis=1)
                .rename(lambda m, kind=kind: f"{m}: {kind}", level=0)
                for kind, own in kinds.items()
            ]
            frame = pd.concat(parts).rename_axis(["method", "n", "effect"])
        return add_caption(draw_drift(frame, self._centre, label, ax), ax, table_cautions(self))

    def _companions(self) -> list[Table | None]:
        return [self.drift, self.stops, self.at_stopping]


def normal_headers(frame: pd.DataFrame) -> dict[Hashable, str]:
    return {name: "normal theory" for name in frame.columns if name.endswith("_normal")}


def assumed_in(results: PowerResults) -> Sequence[str]:
    """The notes that say under which true effects its figures hold."""
    return results._assumed


def simulated_in(results: PowerResults) -> Simulated | None:
    return results._simulated
