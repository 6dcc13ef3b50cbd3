"""Which rows are analysed. They are selected and dropped here alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np
import pandas as pd

from pseudoreg.data.causes import EveryCause
from pseudoreg.data.guards.doubtful_labels import warn_of_doubtful_labels
from pseudoreg.data.outcome import Cause, Grouping
from pseudoreg.data.weights import normalised, read_weights, warn_of_extreme_weights
from pseudoreg.exceptions import MissingDataWarning
from pseudoreg.formula.parsing import EvalEnv
from pseudoreg.frames.columns import complete_columns
from pseudoreg.frames.tables import align, get_column, select_rows
from pseudoreg.notes import Names, Note, listing, warn
from pseudoreg.support.options import check_choice
from pseudoreg.support.types import Array, Column, Columns, Level, Missing, Population, Values


@dataclass(frozen=True, kw_only=True)
class DataOptions:
    """Which rows to use, and the columns beside the formula's. `rmst` describes each."""

    treatment: str | None = None
    reference: Level | None = None
    propensity: str | None = None
    target: Population = "all"
    strata: Columns | None = None
    groups: Columns | None = None
    weights: str | Values | None = None
    censoring: str | None = None
    cause: Cause | EveryCause | None = None
    censored: Level | Sequence[Level] | None = None
    subset: Values | None = None
    missing: Missing = "drop"
    eval_env: EvalEnv = 0


@dataclass(frozen=True)
class Cases:
    columns: dict[str, Column]
    strata_columns: dict[str, Column]
    strata: Grouping | None
    groups: Grouping | None
    weights: Array | None
    weights_name: str | None
    rows: Array  # their positions in the user's table
    incomplete: Array  # the positions of those dropped for missing values
    weightless: Array  # and of those left out for a weight of 0


def complete_cases(frame: pd.DataFrame, sources: Mapping[str, Values], options: DataOptions) -> Cases:
    """`sources` has the columns that the formulas use."""
    check_choice("missing", options.missing, get_args(Missing))
    chosen = select_rows(options.subset, frame.index)
    roles = {
        "": sources,
        "strata": _labelling(frame, "strata", options.strata),
        "groups": _labelling(frame, "groups", options.groups),
        "weights": _labelling(frame, "weights", options.weights),
    }
    if len(roles["weights"]) > 1:
        raise ValueError(f"weights must be one column, not {listing(roles['weights'])}. Multiply them together.")
    raw = {
        (role, name): align(name, values, frame.index, chosen)
        for role, named in roles.items()
        for name, values in named.items()
    }
    columns, complete, gaps = complete_columns(raw)
    _report_gaps(complete, {name: count for (_, name), count in gaps.items()}, options.missing)
    rows, incomplete = (np.flatnonzero(mask) if chosen is None else chosen[mask] for mask in (complete, ~complete))

    weights_name, weights, weightless = next(iter(roles["weights"]), None), None, rows[:0]
    if weights_name is not None:
        given = read_weights(weights_name, columns["weights", weights_name])
        weightless = rows[given == 0]
        if len(weightless):
            rows, columns = rows[given > 0], {key: values[given > 0] for key, values in columns.items()}
        weights = normalised(given[given > 0])
        if weights is not None:
            warn_of_extreme_weights(weights_name, weights)

    by_role = {role: {name: columns[role, name] for name in named} for role, named in roles.items()}
    for name, values in (by_role["strata"] | by_role["groups"]).items():
        if name not in sources:
            warn_of_doubtful_labels(name, values)
    strata, groups = (Grouping.of(by_role[role]) if by_role[role] else None for role in ("strata", "groups"))
    return Cases(by_role[""], by_role["strata"], strata, groups, weights, weights_name, rows, incomplete, weightless)


def _report_gaps(complete: Array, gaps: Mapping[str, int], missing: Missing) -> None:
    dropped = np.count_nonzero(~complete)
    lacking = Note("{all}", all=[Note("{name} ({count:,})", name=Names(name), count=n) for name, n in gaps.items()])
    if not len(complete):
        raise ValueError(
            "There are no rows to analyse. Check the data, and subset if you gave one: read_sas gives text as "
            "bytes, which match b'OS' but not 'OS', unless you pass encoding=."
        )
    if not complete.any():
        raise ValueError(f"No row is complete: values are missing in {lacking}. Leave out the empty columns.")
    if dropped and missing != "drop":
        raise ValueError(f"Values are missing in {lacking}. Drop or fill those {dropped:,} rows first.")
    if dropped:
        warn(
            MissingDataWarning,
            "Dropped {dropped:,} of {rows:,} rows for missing values in {lacking}.",
            dropped=dropped,
            rows=len(complete),
            lacking=lacking,
        )


def _labelling(frame: pd.DataFrame, option: str, given: Columns | None) -> dict[str, Values]:
    """The columns behind `strata`, `groups` or `weights`: a name, a list of names, or the values themselves."""
    if given is None:
        return {}
    if isinstance(given, pd.DataFrame):
        return {str(name): column for name, column in given.items()}
    if isinstance(given, list | tuple) and 0 < len(given) < len(frame):
        if all(isinstance(item, str) for item in given):
            return {name: get_column(frame, name) for name in given}
        if all(isinstance(item, pd.Series | np.ndarray) for item in given):
            return {f"{getattr(item, 'name', None) or option} ({k})": item for k, item in enumerate(given, start=1)}
    if isinstance(given, str):
        return {given: get_column(frame, given)}
    return {str(getattr(given, "name", None) or option): given}
