"""A protocol's operating characteristics: by normal theory, and as they were simulated."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from pseudoreg.exceptions import PseudoregWarning
from pseudoreg.notes import warn
from pseudoreg.output.cells import chance_text, decimals_for, number_text
from pseudoreg.output.display import Display
from pseudoreg.output.table import table_cautions
from pseudoreg.reporting.document import Block, Exhibit, Paragraph, keyed
from pseudoreg.reporting.pictures import picture
from pseudoreg.reporting.planned_trial import Proposal
from pseudoreg.sequential import Characteristics, Design
from pseudoreg.sequential.characteristics import characteristics_frame
from pseudoreg.sequential.precision import Errors, Precision
from pseudoreg.sequential.sequential_design import chances_under, has_known_bounds
from pseudoreg.simulation import PowerResults
from pseudoreg.simulation.power_results import assumed_in
from pseudoreg.support.types import Array

_IN_A_TABLE, _IN_A_FIGURE = (0, 0.5, 0.75, 1, 1.25), tuple(np.linspace(0, 1.5, 13))  # multiples of the assumed effect
_DRIFTS = np.linspace(-3, 3, 13)  # in standard errors of the control arm's mean
_SIMULATED = {
    "power": "Power",
    "type_i_error": "Type I error",
    "assurance": "Assurance",
    "false_success": "Chance that a success is false",
}


def by_normal_theory(proposal: Proposal) -> list[Block]:
    bayesian = proposal.bayesian
    if bayesian and not bayesian.plan.has_normal_theory:
        return []
    has_unit = bayesian and not proposal.precision and (bayesian.plan.has_prior or not bayesian.plan.rules.has_no_unit)
    if has_unit or (isinstance(proposal.design, Design) and not has_known_bounds(proposal.design)):
        also = ", or design.calibrated(se, type_i_error=0.025)" if bayesian else ""
        warn(
            PseudoregWarning,
            "This design's operating characteristics depend on its size, so the report has none.",
            f"Report the result of sample_size(..., design=design){also}.",
        )
        return [Paragraph("The operating characteristics depend on the size of the trial, which is not yet set.")]
    means = bayesian.plan.read_control_means(None, proposal.precision) if bayesian and proposal.precision else [None]
    table, curve = (_characteristics(proposal, multiples, means) for multiples in (_IN_A_TABLE, _IN_A_FIGURE))
    name = Display(table.frame).axis or "True effect"
    columns = {"Success": table.frame["success"].map(chance_text)}
    if table.frame["futility"].any():
        columns["Futility"] = table.frame["futility"].map(chance_text)
    if "success_2" in table.frame:
        early = table.frame.filter(regex=r"^success_").iloc[:, :-1].sum(axis=1)
        columns["Success before the last look"] = early.map(chance_text)
        if "expected_n" in table.frame:
            columns["Expected size"] = table.frame["expected_n"].map("{:,.0f}".format)
            unit = f", {proposal.setting.unit}" if proposal.setting.unit else ""
            columns[f"Expected duration{unit}"] = table.frame["expected_duration"].map("{:.1f}".format)
        else:
            columns["Expected share of the information"] = table.frame["expected_fraction"].map("{:.2f}".format)
    frame = _by_value(pd.DataFrame(columns), "effect", proposal.heading(name) if proposal.precision else name)
    notes = ["By normal theory. In the first row, success is the one-sided type I error."]
    notes += ["Every rule for futility is taken to be obeyed."] if "Futility" in columns else []
    notes += [f"The control arm's true mean is {means[0]:.4g}."] if means[0] is not None else []
    if isinstance(proposal.design, Design) and proposal.design.taus is not None:
        notes.append("The true effect is that at the last τ. Those at the earlier ones change in proportion.")
    figure = curve.plot(time_unit=proposal.setting.unit if proposal.precision else None)
    caption = "Operating characteristics by the true effect"
    blocks = keyed(
        [Exhibit.of(frame, caption, notes), picture(figure, caption, [], proposal.setting.words)], "characteristics"
    )
    return blocks + (_under_drift(proposal, means[0]) if means[0] is not None else [])


def simulated(proposal: Proposal, study: PowerResults) -> list[Block]:
    proposal.require_simulation_of_itself(study)
    trials, rows = study.study.replicates["replicate"].nunique(), {}
    for (method, n), row in study.frame.iterrows():
        heading = f"{method}, n = {n:,}" if len(study.frame) > 1 else ""
        for name, label in _SIMULATED.items():
            if not math.isnan(row.get(name, math.nan)):
                theory = row.get(f"{name}_normal", math.nan)
                one_sided = "_one_sided" if f"{name}_one_sided" in row else ""
                rows[heading, label] = (
                    _with_error(row, name + one_sided, 4),
                    "" if math.isnan(theory) else chance_text(theory),
                )
        if study.at_stopping and (method, n, "scenario") in study.at_stopping.frame.index:
            stopped = study.at_stopping.frame.loc[method, n, "scenario"]
            rows[heading, "Expected size"] = f"{row['expected_n']:,.0f}", ""
            digits = decimals_for(stopped["bias_mcse"], 2)
            rows[heading, proposal.heading("Bias of the estimate at stopping")] = (
                _with_error(stopped, "bias", digits),
                "",
            )
            rows[heading, "Coverage of its interval, %"] = _with_error(stopped, "coverage", 1), ""
            rows[heading, "Interval wholly above the true effect, %"] = _with_error(stopped, "too_high", 1), ""
            rows[heading, "Interval wholly below the true effect, %"] = _with_error(stopped, "too_low", 1), ""
    frame = pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows), ["Simulated (MCSE)", "Normal theory"])
    sizes = study.frame.index.unique("n")
    each = f" of {sizes[0]:,}" if len(sizes) == 1 else ""
    notes = [
        f"From {trials:,} trials{each} for each figure. MCSE: Monte Carlo standard error. The type I error is "
        "one-sided."
    ]
    notes += assumed_in(study)
    cautions = proposal.notes(table_cautions(study))
    shown = frame.loc[:, frame.any()]
    blocks: list[Block] = [
        Exhibit.of(shown, "Simulated operating characteristics", [*proposal.notes(notes), *cautions], key="simulation")
    ]
    if study.drift is not None and len(study.drift.frame) > 1:
        blocks.append(_simulated_drift(proposal, study.drift.frame))
    return blocks


def _simulated_drift(proposal: Proposal, drift: pd.DataFrame) -> Exhibit:
    labels = {"type_i_error": "Type I error", "power": "Power", "success": "Success"}
    columns: dict[str, Sequence[str]] = {}
    for name in drift.columns.intersection(list(labels)):
        columns[f"{labels[name]} (MCSE)"] = [_with_error(row, name, 4) for _, row in drift.iterrows()]
        if f"{name}_normal" in drift:
            columns[f"{labels[name]}, normal theory"] = list(map(chance_text, drift[f"{name}_normal"]))
    level, name = drift.index.names[-1], Display(drift).axis
    frame = _by_value(pd.DataFrame(columns, drift.index), level, proposal.heading(name))
    if len(drift.index.droplevel(-1).unique()) > 1:
        groups = [f"{method}, n = {n:,}" for method, n, _ in drift.index]
        frame.index = pd.MultiIndex.from_arrays([groups, frame.index], names=[None, frame.index.name])
    kept = "As the control arm's mean moves, the hazard ratio stays." if level == "control_mean" else ""
    return Exhibit.of(frame, f"Simulated success by the {name[0].lower()}{name[1:]}", [kept], key="simulated_drift")


def _under_drift(proposal: Proposal, expected: float) -> list[Block]:
    bayesian, precision, trial = proposal.bayesian, proposal.precision, proposal.trial
    assert bayesian is not None
    assert precision is not None
    held = [mean for mean in bayesian.calibration.control_means if mean is not None] if bayesian.calibration else []
    step = precision.at(None, proposal.null).control
    around = np.round(expected + step * _DRIFTS, decimals_for(step, 2))
    if trial:
        around = around[(around > 0) & (around < trial.quantity.maximum_at(trial.tau))]
    beyond = [mean for mean in around[::2] if not held or not min(held) - step / 2 < mean < max(held) + step / 2]
    table, curve = (_characteristics(proposal, (0, 1), sorted({*held, *means})) for means in (beyond, around))
    null, effect = table.frame.index.unique("effect")
    chances = table.frame["success"].unstack("effect")
    frame = pd.DataFrame({"Type I error": chances[null].map(chance_text), "Power": chances[effect].map(chance_text)})
    if held:
        frame["In the calibration"] = ["Yes" if mean in held else "No" for mean in frame.index]
    frame = _by_value(frame, "control_mean", proposal.heading("True mean of the control arm"))
    notes = [f"By normal theory. The power is at a true effect of {effect:.3g}."]
    caption = "Type I error and power as the control arm drifts from its history"
    figure = curve.plot(time_unit=proposal.setting.unit)
    return keyed([Exhibit.of(frame, caption, notes), picture(figure, caption, [], proposal.setting.words)], "drift")


def _characteristics(proposal: Proposal, multiples: Sequence[float], means: Sequence[float | None]) -> Characteristics:
    effects, design, bayesian = proposal.effects_at(multiples), proposal.design, proposal.bayesian
    null, aim = proposal.effects_at((0, 1))

    def chances(mean: float | None, effect: float) -> tuple[Array, Array]:
        multiple = (effect - null) / (aim - null)
        if isinstance(design, Design):
            return chances_under(design, multiple)
        if bayesian:
            return bayesian.plan.chances(
                proposal.precision or Precision.constant(Errors(1), bayesian.benefit), mean, effect
            )
        assert proposal.assumptions is not None
        z = -special.ndtri((proposal.assumptions.alpha or 0) / 2)
        return np.zeros(1), np.array([special.ndtr(multiple * (z + special.ndtri(proposal.assumptions.power)) - z)])

    frame = characteristics_frame(chances, design.fractions if design else np.ones(1), means, effects, proposal.trial)
    if not proposal.precision:
        Display(frame).axis = f"True effect, {'in standard errors' if bayesian else 'over that of the design'}"
    return Characteristics(frame.droplevel(0) if len(means) == 1 and means[0] is not None else frame, [], None)


def _by_value(frame: pd.DataFrame, level: str, heading: str) -> pd.DataFrame:
    values = frame.index.get_level_values(level).to_numpy(float)
    digits = decimals_for(float(np.ptp(values)) or 1, 3)
    digits = next(fewer for fewer in range(digits + 1) if fewer == digits or np.allclose(values.round(fewer), values))
    return frame.set_axis(pd.Index([number_text(value, digits) for value in values], name=heading))


def _with_error(row: pd.Series, name: str, digits: int) -> str:
    return f"{number_text(row[name], digits)} ({number_text(row[f'{name}_mcse'], digits)})"
