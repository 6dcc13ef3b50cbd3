"""A table as a journal sets it: the reader's words, reference rows, and each estimate with its limits in one cell."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from pseudoreg.notes import Caution, Note, for_reader
from pseudoreg.output.cells import (
    DASH,
    digits_by_row,
    edges_of,
    interval_text,
    label_text,
    limit_text,
)
from pseudoreg.output.display import Display
from pseudoreg.output.estimand import estimand_of
from pseudoreg.output.formats import Grid
from pseudoreg.output.percent import with_unit
from pseudoreg.output.reader_words import PlainWords, duration_text

REFERENCE = "Reference"
ABBREVIATIONS: str = Note(
    "CI: confidence interval. CrI: equal-tailed credible interval, beside the posterior mean.",
    brief="CI: confidence interval. CrI: credible interval.",
)
_OF_THE_COMPUTATION = (
    "se",
    "statistic",
    "df",
    "prob_mcse",
    "shrunk_se",
    "median",
    "rhat",
    "ess_bulk",
    "ess_tail",
    "mcse",
)
_OTHER_LIMITS = {"band": "Simultaneous band", "repeated": "Repeated CI", "shrunk": "Shrunken"}


class Cells(NamedTuple):
    """A table's text, by its columns' own names."""

    frame: pd.DataFrame  # the numbers, as they are shown
    grid: Grid
    is_bayesian: bool
    is_ours: bool  # of a user's own frame, it is not known what kind its limits are


def set_for_a_reader(cells: Cells, words: PlainWords, time_unit: str | None, digits: int | None) -> pd.DataFrame:
    """A frame of text. With two levels of rows, the outer is a heading."""
    frame, grid = cells.frame, cells.grid
    decimals = digits_by_row(frame, words.has_coefficients) if digits is None else [digits] * len(frame)
    groups = list(grid.groups[grid.stubs :]) or [""] * frame.shape[1]
    columns: dict[tuple[str, str], list[str]] = {}
    for group in dict.fromkeys(groups):
        places = {frame.columns.get_level_values(-1)[k]: k for k, own in enumerate(groups) if own == group}
        for heading, texts in _columns(cells, places, group, words, time_unit, decimals).items():
            columns[words.label(group), heading] = texts
    text = pd.DataFrame(columns)
    text.index = words.rows(frame.index)
    text = text if grid.groups else text.droplevel(0, axis=1)
    return _with_reference_rows(text, frame.index, words)


def _columns(
    cells: Cells,
    places: Mapping[Hashable, int],
    group: str,
    words: PlainWords,
    time_unit: str | None,
    decimals: Sequence[int],
) -> dict[str, list[str]]:
    frame, grid, display = cells.frame, cells.grid, Display(cells.frame)
    headings = {name: grid.header[grid.stubs + k] for name, k in places.items()}
    texts = {name: [row[grid.stubs + k] for row in grid.rows] for name, k in places.items()}
    numbers = {name: frame.iloc[:, k] for name, k in places.items()}
    if not {"estimate", "lower", "upper"} <= set(places) and "repeated_lower" not in places:
        return _distinct([(words.label(headings[name]), texts[name]) for name in places])
    edges, unit = edges_of(frame), time_unit if is_in_time(frame) else None
    level, columns = headings.get("lower", "").partition(" ")[0], []
    level = f"{level} " if level.endswith("%") else ""

    def intervals(centre: str, prefix: str) -> list[str]:
        rows = zip(*(numbers[name] for name in (centre, f"{prefix}lower", f"{prefix}upper")), decimals, strict=True)
        shown = [interval_text(value, low, high, digits, edges) for value, low, high, digits in rows]
        return [text if "estimate" in display.dashed and not prefix else text.replace(DASH, "") for text in shown]

    for name in places:
        prefix, _, side = str(name).rpartition("_")
        if name == "estimate" and "lower" in places:
            what = "Estimate" if headings[name] == "Mean" else headings[name]
            kind = _kind_of_interval(cells, group)
            columns.append((f"{with_unit(what, unit)} ({level}{kind})", intervals("estimate", "")))
        elif name == "shrunk" and cells.is_ours:
            columns.append((f"{_OTHER_LIMITS['shrunk']} ({level}CrI)", intervals("shrunk", "shrunk_")))
        elif prefix in ("band", "repeated") and side == "lower" and f"{prefix}_upper" in places:
            ends = zip(numbers[name], numbers[f"{prefix}_upper"], decimals, strict=True)
            ranges = [" to ".join(limit_text(end, digits, edges) for end in pair) for *pair, digits in ends]
            columns.append((_OTHER_LIMITS[prefix], ranges))
        elif prefix == "events" and f"patients_{side}" in places and display.subgroups:
            pairs = zip(texts[name], texts[f"patients_{side}"], strict=True)
            columns.append((f"{words.label(side)}, events/patients", list(map("/".join, pairs))))
        elif name in ("mean", "mean_reference"):
            if is_in_time(frame):  # then as precise as their difference
                texts[name] = [limit_text(*pair, edges) for pair in zip(numbers[name], decimals, strict=True)]
            columns.append(
                (with_unit(headings[name], None if headings[name].endswith("%") else time_unit), texts[name])
            )
        elif not (
            (name in ("lower", "upper") and "estimate" in places)
            or (prefix in _OTHER_LIMITS and side in ("lower", "upper"))
            or (name in _OF_THE_COMPUTATION and "lower" in places and cells.is_ours)
            or _is_patients(name, display)
        ):
            columns.append((headings[name], texts[name]))
    return _distinct(columns)


def _is_patients(name: Hashable, display: Display) -> bool:
    return bool(display.subgroups) and str(name).startswith("patients_")


def _kind_of_interval(cells: Cells, group: str) -> str:
    bayesian = Display(cells.frame).bayesian
    if bayesian is not None:
        return "CI or CrI" if "" in bayesian else "CrI" if group in bayesian else "CI"
    names = set(cells.frame.columns.get_level_values(-1))
    if cells.is_bayesian or names & {"prob", "rhat"} or (cells.is_ours and "SD" in cells.grid.header):
        return "CrI"
    return "CI" if cells.is_ours or "pvalue" in names else "interval"


def is_in_time(frame: pd.DataFrame) -> bool:
    display, estimand = Display(frame), estimand_of(frame)
    if display.in_time is None:
        return bool(estimand and not estimand.is_ratio and "estimate" not in display.percent)
    return display.in_time


def with_outer_quantiles_as_limits(frame: pd.DataFrame) -> tuple[pd.DataFrame, float | None]:
    """For a posterior's summary, with the alpha of those limits. Any other frame stays as it is."""
    quantiles = [name for name in frame.columns if re.fullmatch(r"[\d.]+%", str(name))]
    if len(quantiles) < 2:
        return frame, None
    frame = frame.drop(columns=quantiles[1:-1]).rename(columns={quantiles[0]: "lower", quantiles[-1]: "upper"})
    Display(frame).percent = [*Display(frame).percent, "lower", "upper"] if Display(frame).percent else []
    return frame, 2 * float(quantiles[0].removesuffix("%")) / 100


def _distinct(columns: Sequence[tuple[str, list[str]]]) -> dict[str, list[str]]:
    """Headings may repeat, as ± does, but a frame's must differ."""
    named: dict[str, list[str]] = {}
    for heading, texts in columns:
        while heading in named:
            heading += " "
        named[heading] = texts
    return named


def _with_reference_rows(text: pd.DataFrame, index: pd.Index, words: PlainWords) -> pd.DataFrame:
    """Each factor of a table of coefficients gets a heading, and under it a row for its reference level."""
    factors = [words.against_a_reference(label_text(name)) if index.nlevels == 1 else None for name in index]
    if not any(factors):
        return text
    has_limits = [str(heading).endswith("I)") for heading in text.columns.get_level_values(-1)]
    keys, rows = list[tuple[str, str]](), list[list[str]]()
    for label, factor, row in zip(text.index, factors, text.to_numpy().tolist(), strict=True):
        if factor and (not keys or keys[-1][0] != factor[0]):
            keys.append(factor[:2])
            rows.append([REFERENCE if own else "" for own in has_limits])
        keys.append((factor[0], factor[2]) if factor else (label, ""))
        rows.append(row)
    return pd.DataFrame(rows, pd.MultiIndex.from_tuples(keys, names=[None, text.index.name or "Term"]), text.columns)


def notes_for_a_reader(notes: Sequence[str], words: PlainWords) -> list[str]:
    """Without the advice for the programmer. A caution stays one, so that CSV keeps it."""
    worded = []
    for note in notes:
        if text := for_reader(note, words).strip():
            fits = "; ".join(for_reader(fit, words) for fit in getattr(note, "fits", ()))
            text += f" This concerns: {fits}." if fits else ""
            worded.append(Caution(note.kind, Note(text)) if isinstance(note, Caution) else text)
    return list(dict.fromkeys(worded))


def with_unit_of_tau(title: str, unit: str | None) -> tuple[str, int]:
    if not unit:
        return title, 0
    return re.subn(
        r"τ = (\d+(?:\.\d+)?)(?=$|[,)]| \()", lambda found: f"τ = {duration_text(float(found[1]), unit)}", title
    )
