"""Who was analysed, who was dropped, and what they were like."""

import numpy as np
import pandas as pd

from pseudoreg.analysis.baseline import MEAN, MEDIAN, MISSING, balancing_weights, describe_arms
from pseudoreg.data.outcome import Grouping
from pseudoreg.data.trial import Trial
from pseudoreg.frames.columns import complete_columns
from pseudoreg.output.cells import number_text
from pseudoreg.reporting.document import Block
from pseudoreg.reporting.endpoint import Endpoint, journal_table


def patients(material: Endpoint) -> list[Block]:
    trial, arms, tau = material.trial, material.words.arms, material.request.tau
    outcome, by_tau = trial.outcome, trial.outcome.time <= tau
    flags = {"Analysed": np.ones(len(trial), bool), "Events": outcome.counted, "Events by τ": outcome.counted & by_tau}
    if outcome.cause is not None:
        flags["Competing events by τ"] = outcome.ended & ~outcome.counted & by_tau
    flags |= {"Censored before τ": ~outcome.ended & (outcome.time < tau), "At risk at τ": outcome.time >= tau}
    if outcome.entry is not None:
        flags["At risk at τ"] &= outcome.entry < tau
        flags["Entered late"] = outcome.entry > 0
    frame, notes = pd.DataFrame(flags).groupby(arms.codes).sum(), []
    dropped = _dropped_by_arm(trial, material.analysis.arms)
    if dropped is not None:
        frame.insert(0, "Dropped as incomplete", dropped)
    if unplaced := trial.dropped - (0 if dropped is None else sum(dropped)):
        notes.append(f"{unplaced:,} incomplete rows are not counted here, since their arm is missing or not known.")
    frame = pd.concat([frame, frame.sum().to_frame().T])
    frame.index = pd.Index([*arms.levels, "All"], name=arms.name)
    caption = f"Patients and events{material.of_endpoint} by {arms.name}, with τ = {material.time(tau)}"
    return [journal_table(frame, caption, notes + material.cautions())]


def baseline(material: Endpoint) -> list[Block]:
    variables, labels = material.request.baseline, material.words.labels
    if not variables:
        return []
    table = describe_arms(variables, material.words.arms, balancing_weights(material.trial), None)
    rows = [
        (labels.column(name), row if row in ("", MEAN, MEDIAN, MISSING) else labels.level(name, row))
        for name, row in table.frame.index
    ]
    frame = table.frame.set_axis(pd.MultiIndex.from_tuples(rows))
    for name in frame.columns.intersection(["smd", "smd_weighted"]):
        frame[name] = ["" if np.isnan(value) else number_text(value, 2) for value in frame[name]]
    caption = f"Baseline characteristics of the patients analysed, by {material.words.arms.name}"
    return [journal_table(frame, caption, table.notes + material.population() + material.cautions(), table.headers)]


def _dropped_by_arm(trial: Trial, arms: Grouping) -> list[int] | None:
    """None for a model from a file, which has the complete rows alone."""
    source = trial.source
    if source is None or source.incomplete is None or arms.name not in source.frame.columns:
        return None
    if not len(source.incomplete):
        return [0] * len(arms.levels)
    plain, _, _ = complete_columns({arms.name: source.frame[arms.name].iloc[source.incomplete]})
    return [list(plain[arms.name]).count(level) for level in arms.levels]
