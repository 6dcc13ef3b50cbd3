"""The entry points for data: a formula with a table, or arrays. Rows are selected and dropped here alone."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pseudoreg.data import labels
from pseudoreg.data.columns import Rows, complete_columns, to_numbers
from pseudoreg.data.design import Design, check_size, design_of_columns, learn_design
from pseudoreg.data.events import Names, read_outcome
from pseudoreg.data.formula import BoundFormula, Environment, bind, parse
from pseudoreg.data.frames import align, as_frame, frame_of, get_column, select_rows
from pseudoreg.data.outcome import Grouping, Outcome
from pseudoreg.data.rank import orthogonaliser
from pseudoreg.data.repeats import warn_of_repeated_patients
from pseudoreg.data.source import Source
from pseudoreg.data.syntax import usage_of
from pseudoreg.data.trial import Trial
from pseudoreg.exceptions import MissingDataWarning, keep_cautions, warn
from pseudoreg.support.options import check_choice
from pseudoreg.support.types import Array, Column, Columns, Data, Missing, Values


@dataclass(frozen=True)
class _Cases:
    columns: dict[str, Column]
    strata: Grouping | None
    strata_columns: dict[str, Column]
    groups: Grouping | None
    rows: Array
    dropped: int


@dataclass(frozen=True, kw_only=True)
class DataOptions:
    """Which rows to use, and the columns beside the formula's. `rmst` describes each."""

    strata: Columns | None = None
    groups: Columns | None = None
    cause: int | None = None
    subset: Values | None = None
    missing: Missing = "drop"


def read_formula(formula: str, data: Data, environment: Environment, options: DataOptions) -> Trial:
    parsed, frame = parse(formula), as_frame(data)
    with keep_cautions() as cautions:
        bound = bind(parsed, frame, environment)
        cases = _complete_cases(frame, bound.sources, options)
        _check_labels(bound, cases.columns)
        rows = Rows(cases.columns, frame.index[cases.rows])
        time, event = bound.expressions[parsed.time], bound.expressions[parsed.event]
        times, events = (np.asarray(expression.learn(rows)).ravel() for expression in (time, event))
        time_name, event_name = (e.columns[0] if e.bare else e.code for e in (time, event))
        names = Names(time_name, event_name, time.code, event.code)
        outcome = read_outcome(
            times, events, names, options.cause, {name: cases.columns[name] for name in event.columns}
        )
        design, values = learn_design(parsed.terms, bound.expressions, rows)
        source = Source.of(data, frame, cases.rows, is_subset=options.subset is not None)
        warn_of_repeated_patients(source, design.columns, cases.groups)
    return _assemble(formula, source, cases, outcome, design, values, cautions)


def read_arrays(time: Values, exog: Data | ArrayLike, event: Values, options: DataOptions) -> Trial:
    covariates = _named_covariates(exog)
    names = _outcome_names(time, event, taken=covariates)
    frame = frame_of({names.time: time, names.event: event, **covariates})
    with keep_cautions() as cautions:
        cases = _complete_cases(frame, dict(frame.items()), options)
        outcome = read_outcome(cases.columns[names.time], cases.columns[names.event], names, options.cause, {})
        source = Source.of(None, frame[[names.time, names.event]], cases.rows)
        warn_of_repeated_patients(source, (), cases.groups)
    check_size(dict.fromkeys(covariates, 1), len(cases.rows), {})
    design = design_of_columns(list(covariates))
    values = {
        code: to_numbers(name, cases.columns[name])[:, None]
        for code, name in zip(design.factors, design.names, strict=True)
    }
    return _assemble(None, source, cases, outcome, design, values, cautions)


def read_times(time: Values, event: Values, options: DataOptions) -> tuple[Outcome, Grouping | None]:
    """An outcome alone. Its rows must be complete, since the caller gets one value back for each."""
    names = _outcome_names(time, event, taken={})
    frame = frame_of({names.time: time, names.event: event})
    cases = _complete_cases(frame, dict(frame.items()), replace(options, missing="raise"))
    return read_outcome(cases.columns[names.time], cases.columns[names.event], names, options.cause, {}), cases.strata


def _check_labels(bound: BoundFormula, columns: Mapping[str, Column]) -> None:
    for name, values in columns.items():
        if name in bound.as_numbers:
            labels.refuse_numbers_as_text(name, values)
    for name, values in columns.items():
        labels.warn_of_doubtful_labels(name, values)
    for code in bound.expressions:
        for name, label in usage_of(code).tested:
            if name in columns:
                labels.warn_of_absent_label(code, name, columns[name], label)


def _complete_cases(frame: pd.DataFrame, sources: Mapping[str, Values], options: DataOptions) -> _Cases:
    check_choice("missing", options.missing, get_args(Missing))
    chosen = select_rows(options.subset, frame.index)
    roles = {
        "": sources,
        "strata": _labelling(frame, "strata", options.strata),
        "groups": _labelling(frame, "groups", options.groups),
    }
    raw = {
        (role, name): align(name, values, frame.index, chosen)
        for role, named in roles.items()
        for name, values in named.items()
    }
    columns, complete, gaps = complete_columns(raw)
    rows = np.flatnonzero(complete) if chosen is None else chosen[complete]
    dropped = len(complete) - len(rows)
    lacking = ", ".join(dict.fromkeys(f"{name!r} ({count:,})" for (_, name), count in gaps.items()))
    if not len(complete):
        raise ValueError(
            "There are no rows to analyse. Check the data, and subset if you gave one: read_sas gives text as "
            "bytes, which match b'OS' but not 'OS', unless you pass encoding=."
        )
    if not len(rows):
        raise ValueError(f"No row is complete: values are missing in {lacking}. Leave out the empty columns.")
    if dropped and options.missing != "drop":
        raise ValueError(f"Values are missing in {lacking}. Drop or fill those {dropped:,} rows first.")
    if dropped:
        warn(MissingDataWarning(f"Dropped {dropped:,} of {len(complete):,} rows for missing values in {lacking}."))
    by_role = {role: {name: columns[role, name] for name in named} for role, named in roles.items()}
    for name, values in (by_role["strata"] | by_role["groups"]).items():
        if name not in sources:
            labels.warn_of_doubtful_labels(name, values)
    strata, groups = (Grouping.of(by_role[role]) if by_role[role] else None for role in ("strata", "groups"))
    return _Cases(by_role[""], strata, by_role["strata"], groups, rows, dropped)


def _labelling(frame: pd.DataFrame, option: str, given: Columns | None) -> dict[str, Values]:
    """The columns behind `strata` or `groups`: a name, a list of names, or the values themselves."""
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


def _assemble(
    formula: str | None,
    source: Source,
    cases: _Cases,
    outcome: Outcome,
    design: Design,
    values: dict[str, Array],
    cautions: list[str],
) -> Trial:
    exog = design.matrix(values, len(cases.rows))
    return Trial(
        formula=formula,
        outcome=outcome,
        design=design,
        columns={name: cases.columns[name] for name in design.columns},
        values=values,
        exog=exog,
        orthogonaliser=orthogonaliser(exog, design.names),
        strata=cases.strata,
        groups=cases.groups,
        index=source.frame.index[cases.rows],
        dropped=cases.dropped,
        unadjusted_strata=_unadjusted_strata(cases, design),
        cautions=cautions,
        source=source,
    )


def _unadjusted_strata(cases: _Cases, design: Design) -> list[str]:
    """The columns of `strata` that the formula's right side has neither by name nor by value."""
    return [
        name
        for name, values in cases.strata_columns.items()
        if name not in design.columns and not any(np.array_equal(values, cases.columns[c]) for c in design.columns)
    ]


def _outcome_names(time: Values, event: Values, taken: Collection[str]) -> Names:
    given = [getattr(values, "name", None) for values in (time, event)]
    names = [
        name if isinstance(name, str) and name else role for name, role in zip(given, ("time", "event"), strict=True)
    ]
    if names[0] == names[1] or any(name in taken for name in names):
        return Names("the time", "the event")
    return Names(names[0], names[1])


def _named_covariates(exog: Data | ArrayLike) -> dict[str, Values]:
    if isinstance(exog, pd.Series):
        exog = exog.to_frame(exog.name or "x1")
    if hasattr(exog, "columns") or isinstance(exog, Mapping):
        frame = as_frame(exog)
        indexed = isinstance(exog, pd.DataFrame)
        named = {str(name): get_column(frame, name) for name in frame.columns}
        covariates = {name: column if indexed else column.array for name, column in named.items()}
    else:
        matrix = np.ma.filled(exog.astype(float), np.nan) if isinstance(exog, np.ma.MaskedArray) else np.asarray(exog)
        if matrix.ndim not in (1, 2):
            raise ValueError(f"exog must be a matrix with a row for each patient, but its shape is {matrix.shape}.")
        covariates = {}
        for column in matrix.reshape(len(matrix), -1).T:
            if "const" not in covariates and (column == 1).all():
                covariates["const"] = column
            else:  # numbered as in statsmodels
                covariates[f"x{len(covariates.keys() - {'const'}) + 1}"] = column
    if not covariates:
        raise ValueError("exog has no columns. For the overall mean, pass a column of ones.")
    return covariates
