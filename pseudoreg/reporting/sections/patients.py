"""Who was analysed, who was dropped, and what they were like."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pseudoreg.analysis.baseline import COUNTS_NOTE, MEAN, MEDIAN, MISSING, describe_trials
from pseudoreg.data.outcome import Grouping
from pseudoreg.data.trial import Trial
from pseudoreg.frames.columns import complete_columns
from pseudoreg.output.balance_plot import draw_balance
from pseudoreg.output.cells import count_text, number_text
from pseudoreg.output.reader_words import capitalised
from pseudoreg.plots.of_patients import balance_rows
from pseudoreg.reporting.document import Block, Exhibit
from pseudoreg.reporting.endpoint import Endpoint, notes_of_each
from pseudoreg.reporting.pictures import picture

_MOST_BALANCE_ROWS = 36  # on a page


def patients(endpoints: Sequence[Endpoint]) -> list[Block]:
    frames = {f"{e.name}, τ = {e.time(e.request.tau)}" if len(endpoints) > 1 else "": _counts(e) for e in endpoints}
    frame = pd.concat(frames).map(lambda count: "" if pd.isna(count) else count_text(count))
    tau = "" if len(endpoints) > 1 else f", with τ = {endpoints[0].time(endpoints[0].request.tau)}"
    return [Exhibit.of(frame, f"Patients and events{tau}", notes_of_each(endpoints, _notes))]


def baseline(endpoints: Sequence[Endpoint]) -> list[Block]:
    """Of the first endpoint's patients."""
    endpoint, labels = endpoints[0], endpoints[0].words.labels
    if not endpoint.request.baseline:
        return []
    table = describe_trials(endpoint.trials, endpoint.request.baseline, endpoint.treatment)
    rows = [
        (labels.column(name), row if row in ("", MEAN, MEDIAN, MISSING) else labels.level(name, row))
        for name, row in table.frame.index
    ]
    frame, notes = table.frame.set_axis(pd.MultiIndex.from_tuples(rows)), list(table.notes)
    if not all(other.trial.index.equals(endpoint.trial.index) for other in endpoints):
        notes.insert(0, f"These are the patients who were analysed for {endpoint.name}.")
    shown = frame.copy()
    for name in frame.columns.intersection(["smd", "smd_weighted"]):
        shown[name] = ["" if np.isnan(value) else number_text(value, 2) for value in frame[name]]
    # A measurement needs no heading over its one row.
    alone = shown.index.get_level_values(0).value_counts() == 1
    shown.index = pd.MultiIndex.from_tuples(
        [
            (f"{name}, {row[0].lower()}{row[1:]}", "") if row in (MEAN, MEDIAN) and alone[name] else (name, row)
            for name, row in rows
        ]
    )
    headings = [*endpoint.words.arms.levels, *(["SMD"] if endpoint.has_arms else [])]
    is_weighted = len(frame.columns) > len(headings)
    shown.columns = pd.MultiIndex.from_product([["Unweighted", "Weighted"], headings]) if is_weighted else headings
    blocks: list[Block] = [Exhibit.of(shown, "Baseline characteristics", endpoint.notes(notes))]
    if is_weighted and endpoint.has_arms:
        balance = balance_rows(table.frame, endpoint.words, is_pair=len(headings) == 3).rename(capitalised)
        of_figure = endpoint.notes(note for note in notes if note != COUNTS_NOTE)
        for k, part in enumerate(np.array_split(np.arange(len(balance)), 1 + len(balance) // _MOST_BALANCE_ROWS)):
            figure = draw_balance(balance.iloc[part], "Standardised mean difference (SMD)", len(headings) == 3, None)
            caption = "Balance before and after weighting" + ", continued" * bool(k)
            blocks.append(picture(figure, caption, of_figure, endpoint.words, "balance"))
    return blocks


def _counts(endpoint: Endpoint) -> pd.DataFrame:
    """A column for each arm, and one for all."""
    trial, arms, tau = endpoint.trial, endpoint.words.arms, endpoint.request.tau
    outcome, by_tau = trial.outcome, trial.outcome.time <= tau
    flags = {"Analysed": np.ones(len(trial), bool), "Events": outcome.counted, "Events by τ": outcome.counted & by_tau}
    if outcome.cause is not None:
        flags["Competing events by τ"] = outcome.ended & ~outcome.counted & by_tau
    flags |= {"Censored before τ": ~outcome.ended & (outcome.time < tau), "At risk at τ": outcome.time >= tau}
    if outcome.entry is not None:
        flags["At risk at τ"] &= outcome.entry < tau
        flags["Entered late"] = outcome.entry > 0
    frame = pd.DataFrame(flags).groupby(arms.codes).sum()
    if (dropped := _dropped_by_arm(trial, endpoint.analysis.arms)) and any(dropped):
        frame.insert(0, "Dropped as incomplete", dropped)
    if not endpoint.has_arms:
        return frame.set_axis(arms.levels).T
    return pd.concat([frame, frame.sum().to_frame().T]).set_axis([*arms.levels, "All patients"]).T


def _notes(endpoint: Endpoint) -> list[str]:
    trial, notes = endpoint.trial, list[str]()
    if unplaced := trial.dropped - sum(_dropped_by_arm(trial, endpoint.analysis.arms) or []):
        notes.append(f"{unplaced:,} incomplete rows are not counted here, since their arm is missing or not known.")
    if not all(np.array_equal(other.outcome.time, trial.outcome.time) for other in endpoint.trials):
        notes.append(endpoint.first_set_note)
    return [*notes, *endpoint.cautions()]


def _dropped_by_arm(trial: Trial, arms: Grouping) -> list[int] | None:
    """None for a model from a file, which has the complete rows alone."""
    source = trial.source
    if len(arms.levels) == 1:
        return [trial.dropped]
    if source is None or source.incomplete is None or arms.name not in source.frame.columns:
        return None
    if not len(source.incomplete):
        return [0] * len(arms.levels)
    plain, _, _ = complete_columns({arms.name: source.frame[arms.name].iloc[source.incomplete]})
    return [list(plain[arms.name]).count(level) for level in arms.levels]
