"""What `power` adds for a prior on the control arm: its errors as the true control mean drifts from that prior."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import optimize

from pseudoreg.bayes.distributions import Distribution
from pseudoreg.output.display import Display
from pseudoreg.output.table import ResultTable, Table
from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.simulation.other_effects import null_of
from pseudoreg.simulation.plan import AnyScenario
from pseudoreg.simulation.scenarios import Scenario
from pseudoreg.simulation.summary import frame_of_rows, success_rate
from pseudoreg.support.options import check_number
from pseudoreg.support.types import Times

# Towards a control that does better than its prior, where the type I error rises.
_STEPS = np.array([-2, -1, 0, 1, 2, 4])
_TYPICAL_SD = 0.35  # of a patient's pseudo-value, as a share of the quantity's range


@dataclass(frozen=True)
class ControlDrift:
    by_mean: Mapping[float, tuple[Scenario, Scenario]]  # the trial with its effect, and without
    centre: float
    quantity: Quantity

    @classmethod
    def read(
        cls,
        scenario: AnyScenario,
        quantity: Quantity,
        tau: float,
        edge: float,
        prior: Distribution,
        means: Times | None,
        n: int,
    ) -> "ControlDrift":
        (centre, spread), extent = prior.informative_part, quantity.maximum_at(tau)
        if not isinstance(scenario, Scenario):
            if means is not None:
                raise TypeError(
                    "control_means= changes the control arm, which needs a Scenario. Write a function for each."
                )
            return cls({}, centre, quantity)
        if means is None:
            step = np.hypot(spread, _TYPICAL_SD * extent / np.sqrt(n * (1 - scenario.allocation)))
            steps = np.sort(centre + quantity.benefit * step * _STEPS)
            means = steps[(steps > 0.05 * extent) & (steps < 0.95 * extent)]
        by_mean = {}
        for mean in sorted(check_number("control_means", x, 0, extent) for x in np.atleast_1d(means).tolist()):
            moved = replace(
                _with_control_mean(scenario, quantity, tau, mean), name=f"{scenario.name}, control {mean:.10g}"
            )
            by_mean[mean] = moved, null_of(moved, quantity, tau, edge)
        return cls(by_mean, centre, quantity)

    @property
    def scenarios(self) -> list[Scenario]:
        return [scenario for pair in self.by_mean.values() for scenario in pair]

    def table(self, records: pd.DataFrame) -> Table | None:
        rows = {}
        for (method, n), cell in records.groupby(["method", "n"]):
            for mean, (effective, null) in self.by_mean.items():
                errors = success_rate(cell, null.name, "benefit", "type_i_error")
                power = success_rate(cell, effective.name, "benefit", "power")
                rows[method, n, mean] = {"drift": mean - self.centre} | errors | power
        if not rows:
            return None
        frame = frame_of_rows(rows, ["method", "n", "control_mean"])
        Display(frame).axis = f"True {self.quantity.name} of the control arm"
        notes = [
            f"Drift is the control arm's true mean less the prior's centre, {self.centre:.4g}. It is moved by "
            "multiplying both arms' hazards, so the hazard ratio stays. Each type I error is one-sided."
        ]
        headers = {
            "control_mean": "control mean",
            "type_i_error": "type I error",
            "type_i_error_mcse": "±",
            "power_mcse": "±",
        }
        return ResultTable(
            frame, title=f"Success by the control arm's true {self.quantity.name}", notes=notes, headers=headers
        )


def with_hazards_times(scenario: Scenario, ratio: float) -> Scenario:
    """Of both arms."""
    if ratio == 1:
        return scenario
    return replace(scenario, control=scenario.control.times(ratio), experimental=scenario.experimental.times(ratio))


def _with_control_mean(scenario: Scenario, quantity: Quantity, tau: float, mean: float) -> Scenario:
    def moved(log_ratio: float) -> Scenario:
        return with_hazards_times(scenario, float(np.exp(log_ratio)))

    def excess(log_ratio: float) -> float:
        return moved(log_ratio)._true_mean(quantity, tau, 0) - mean

    if excess(-8) * excess(8) > 0:
        raise ValueError(f"control_means has {mean:g}, which this scenario cannot reach. Check its unit.")
    return moved(optimize.brentq(excess, -8, 8))
