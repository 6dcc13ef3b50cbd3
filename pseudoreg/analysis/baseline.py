"""The patients' characteristics by arm: a paper's first table."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from scipy import stats

from pseudoreg.data.arms import EVERYONE, arms_or_everyone, comparison, has_arms
from pseudoreg.data.cases import DataOptions, complete_cases
from pseudoreg.data.confounders import population_notes, read_origin
from pseudoreg.data.guards.doubtful_labels import warn_of_doubtful_labels
from pseudoreg.data.guards.repeats import warn_of_repeated_patients
from pseudoreg.data.outcome import Grouping
from pseudoreg.data.source import Source
from pseudoreg.data.trial import Trial
from pseudoreg.exceptions import DataWarning
from pseudoreg.frames.columns import complete_columns, encode_levels, to_numbers
from pseudoreg.frames.misread_text import is_temporal, warn_of_numbers_as_text
from pseudoreg.frames.natural_order import natural_order
from pseudoreg.frames.tables import as_frame, get_column
from pseudoreg.models.imputed import PooledModel
from pseudoreg.models.pseudo_model import AnyModel
from pseudoreg.models.request import read_trials
from pseudoreg.notes import Arm, Caution, Note, distinct, keep_cautions, listing
from pseudoreg.output.cells import DASH, decimals_for, fixed, label_text, number_text, row_label
from pseudoreg.output.display import Display
from pseudoreg.output.reader_words import Naming
from pseudoreg.output.table import ResultTable, Table, with_naming
from pseudoreg.support.options import suggests_options
from pseudoreg.support.types import Array, Column, Columns, Data, Level, Values

MEAN, MEDIAN, MISSING = "Mean (SD)", "Median (quartiles)", "Missing"
COUNTS_NOTE = "Counts are n (%) of the patients with a value."
_HEADERS = {"variable": "", "statistic": "", "smd": "SMD", "smd_weighted": "SMD, weighted"}
_MOST_CODES, MOST_COUNTED_LEVELS = 5, 30
_MOST_DECIMALS = 12


class _Row(NamedTuple):
    statistic: Level  # its name, or a level of the variable
    values: Array  # of the patients who have one; for a level, 0 or 1
    present: Array
    is_count: bool


@dataclass(frozen=True)
class _Patients:
    variables: dict[str, tuple[Column, Array]]  # each with a mask of the patients who have it
    arms: Grouping
    weights: Array | None
    notes: list[str]


@suggests_options
def baseline_table(
    data: Data | AnyModel | PooledModel,
    columns: Columns | None = None,
    *,
    treatment: str | None = None,
    weights: str | Values | None = None,
    median: str | Sequence[str] | None = None,
) -> Table:
    """Describe each column by arm, with its missing values and its standardised mean difference.

    Parameters
    ----------
    data : DataFrame, dict or model
        A model gives the patients that it analyses, with its treatment, its reference and its weights.
    columns : list of str
        Text, categories and whole numbers with up to five values are counted. Other numbers are averaged.
        For a model, the default is the columns of its formula and of its propensity model.
    treatment : str, optional
        Without one, all the patients are described together.
    weights : str or array_like, optional
        Add the same figures under these weights, as from `propensity_weights`. A patient of weight 0 still counts
        in the unweighted ones.
    median : list of str, optional
        The columns that get a median and quartiles in place of a mean and SD. By default, those whose skewness
        is beyond ±1.

    Returns
    -------
    Table
        Its frame has a column of text for each arm, and the numbers ``smd`` and ``smd_weighted``.

    Examples
    --------
    >>> import pseudoreg as pr
    >>> table = pr.baseline_table(pr.datasets.load_gbsg(), ["age", "meno", "grade"], treatment="hormon")
    >>> table.to_docx("baseline.docx").name
    'baseline.docx'
    """
    with keep_cautions() as cautions:
        if hasattr(data, "fit") or hasattr(data, "summary"):
            sets = [_of_model(trial, columns, treatment, weights) for trial in read_trials(cast(AnyModel, data))]
        else:
            sets = [_of_frame(as_frame(data), columns, treatment, weights)]
    return _table_of(sets, median, cautions)


def describe_trials(trials: Sequence[Trial], columns: Columns, treatment: str | None) -> Table:
    return _table_of([_of_model(trial, columns, treatment, None) for trial in trials], None, [])


def _table_of(sets: Sequence[_Patients], median: str | Sequence[str] | None, cautions: Sequence[Caution]) -> Table:
    patients = sets[0]
    medians = None if median is None else _listed(median)
    if unknown := [name for name in medians or [] if name not in patients.variables]:
        raise ValueError(f"median names {listing(unknown)}, which is not in columns. Add it there, or leave it out.")
    table = _describe_arms(patients, medians)
    notes = table.notes + patients.notes + distinct(cautions)
    if len(sets) > 1:
        medians = [name for name, statistic in table.frame.index if statistic == MEDIAN]
        frames = [table.frame, *(_describe_arms(other, medians).frame for other in sets[1:])]
        for name in table.frame.columns.intersection(["smd", "smd_weighted"]):
            table.frame[name] = pd.concat([frame[name] for frame in frames], axis=1).mean(axis=1)
        notes.insert(
            0, f"The figures are of the first imputed data set, but each SMD is the mean over all {len(sets)}."
        )
    table, arms = ResultTable(table.frame, title=table.title, notes=notes, headers=table.headers), sets[0].arms
    return with_naming(table, Naming(None, arms.name, arms.levels))


def _of_model(trial: Trial, columns: Columns | None, treatment: str | None, weights: object) -> _Patients:
    if weights is not None:
        raise TypeError("The model holds its weights already. Leave out weights=.")
    arms, are_all = arms_or_everyone(trial, treatment), np.ones(len(trial), bool)
    variables = {name: (values, are_all) for name, values in trial.covariates.items() if name != arms.name}
    if columns is not None:
        variables = {name: (v, present) for name, v, present in map(trial.column_with_gaps, trial.listed(columns))}
    if not variables:
        raise ValueError("The model has no covariates. Name the columns to describe, as in columns=['age'].")
    patients = _Patients(
        variables, arms, _balancing_weights(trial), population_notes(trial.population) + distinct(trial.cautions)
    )
    return _with_weightless(patients, trial) if trial.zero_weights else patients


def _with_weightless(patients: _Patients, trial: Trial) -> _Patients:
    """Those whom matching left out belong in the unweighted columns, if the data are at hand."""
    source, arms = trial.source, patients.arms
    if source and source.weightless is not None and {arms.name, *patients.variables} <= set(source.frame.columns):
        rows = np.r_[source.rows, source.weightless]
        everyone = Grouping.of(complete_columns({arms.name: source.frame[arms.name].iloc[rows]})[0])
        if set(everyone.levels) == set(arms.levels):
            codes = np.array([arms.levels.index(level) for level in everyone.levels])[everyone.codes]
            weights = np.r_[np.asarray(patients.weights), np.zeros(trial.zero_weights)]
            variables = {name: _variable(source.frame, name, rows) for name in patients.variables}
            return _Patients(variables, replace(arms, codes=codes), weights, patients.notes)
    left_out = f"The {trial.zero_weights:,} patients of weight 0 are left out, of the unweighted figures too."
    return replace(patients, notes=[*patients.notes, Caution(DataWarning, left_out)])


def _of_frame(
    frame: pd.DataFrame, columns: Columns | None, treatment: str | None, weights: str | Values | None
) -> _Patients:
    if columns is None:
        raise TypeError("With a table of data, name the columns to describe and the treatment=. Or pass a model.")
    labels = pd.Series(EVERYONE, frame.index) if treatment is None else get_column(frame, treatment)
    cases = complete_cases(frame, {treatment or "": labels}, DataOptions(weights=weights))
    rows, names = np.r_[cases.rows, cases.weightless], _listed(cast(Sequence[str], columns))
    arms = Grouping("", np.zeros(len(rows), int), [EVERYONE])
    if treatment is not None:
        arms = Grouping.of({treatment: _variable(frame, treatment, rows, is_label=True)[0]})
    if treatment is not None and not 2 <= len(arms.levels) <= MOST_COUNTED_LEVELS:
        raise ValueError(f"{treatment!r} has the values {listing(arms.levels)}. Name a column of two or more arms.")
    warn_of_repeated_patients(Source(frame, rows, is_pandas=True), [arms.name], is_model=False)
    positive = np.ones(len(cases.rows)) if cases.weights is None else cases.weights
    given = None if weights is None else np.r_[positive, np.zeros(len(cases.weightless))]
    variables = {name: _variable(frame, name, rows) for name in names}
    return _Patients(variables, arms, given, population_notes(read_origin(weights)[1]))


def _variable(frame: pd.DataFrame, name: str, rows: Array, is_label: bool = False) -> tuple[Column, Array]:
    plain, present, _ = complete_columns({name: get_column(frame, name).iloc[rows]})
    if not is_label and present.any():
        warn_of_numbers_as_text(name, plain[name])
    warn_of_doubtful_labels(name, plain[name])
    return plain[name], present


def _balancing_weights(trial: Trial) -> Array | None:
    """Propensity weights balance the arms together with those of delayed entry, with which they were fitted."""
    if trial.weighted_by is None:
        return None
    weights = trial.weights if trial.propensity else trial.outcome.weights
    return np.ones(len(trial)) if weights is None else weights


def _describe_arms(described: _Patients, medians: Sequence[str] | None) -> Table:
    variables, arms, weights = described.variables, described.arms, described.weights
    names = list(map(label_text, arms.levels))
    # An arm that has the name of one of the table's own columns takes its column's name too.
    labels = [f"{arms.name} = {name}" if name in _HEADERS else name for name in names]
    patients = len(arms.codes)
    weightings = {"": np.ones(patients)} | ({} if weights is None else {", weighted": weights})
    keys: list[tuple[str, Level]] = [("Patients", "")]
    records: list[Mapping[str, str | float]] = [dict(zip(labels, map(str, np.bincount(arms.codes)), strict=True))]
    for name, (values, present) in variables.items():
        for row in _rows(name, values, present, medians):
            keys.append((name, row.statistic))
            records.append(_describe(row, arms, labels, weightings))
        if not present.all():
            keys.append((name, MISSING))
            lacking = np.bincount(arms.codes[~present], minlength=len(labels))
            records.append(dict(zip(labels, map(str, lacking), strict=True)))
    texts = [label + suffix for suffix in weightings for label in labels]
    order = [*labels, "smd"] + ([] if weights is None else [*texts[len(labels) :], "smd_weighted"])
    frame = pd.DataFrame(records, pd.MultiIndex.from_tuples(keys, names=["variable", "statistic"]), order)
    frame[texts] = frame[texts].astype(object).where(frame[texts].notna(), "")
    Display(frame).figures = texts
    if not has_arms(arms):
        frame = frame.drop(columns=["smd", "smd_weighted"], errors="ignore")
        return ResultTable(frame, title="Baseline characteristics", notes=[COUNTS_NOTE])
    headers = {
        label + suffix: Note("{arm}{suffix}", arm=Arm(arms.name, level), suffix=suffix)
        for suffix in weightings
        for label, level in zip(labels, arms.levels, strict=True)
    }
    difference = comparison(arms, 1) if len(labels) == 2 else "the largest between two arms"
    notes = [
        COUNTS_NOTE,
        Note(
            "SMD: standardised mean difference ({of}), in units of the root mean of the two arms' variances.",
            of=difference,
        ),
    ]
    if weights is not None:
        notes.append("The weighted SMD keeps the unweighted variances, so that the two can be compared.")
    return ResultTable(
        frame,
        title=Note("Baseline characteristics by {name:bare}", name=arms.names),
        notes=notes,
        headers=_HEADERS | headers,
    )


def _rows(name: str, values: Column, present: Array, medians: Sequence[str] | None) -> Iterator[_Row]:
    if not present.any():
        return
    codes, levels = encode_levels(values)
    if values.dtype.kind in "fiu" or is_temporal(values):
        numbers = to_numbers(name, values)
        if len(levels) > _MOST_CODES or (numbers % 1).any() or name in (medians or []):
            is_skewed = len(levels) > 1 and abs(stats.skew(numbers)) > 1
            wants_median = is_skewed if medians is None else name in medians
            yield _Row(MEDIAN if wants_median else MEAN, numbers, present, is_count=False)
            return
    if len(levels) > MOST_COUNTED_LEVELS:
        raise ValueError(
            f"{name!r} has {len(levels):,} different labels, such as {listing(levels[:3])}. Leave it out, merge "
            "them, or convert it to numbers."
        )
    for code in range(len(levels)) if isinstance(values, pd.Categorical) else natural_order(levels):
        yield _Row(row_label(levels[code]), (codes == code).astype(float), present, is_count=True)


def _describe(
    row: _Row, arms: Grouping, labels: Sequence[str], weightings: Mapping[str, Array]
) -> dict[str, str | float]:
    members = [arms.codes[row.present] == arm for arm in range(len(labels))]
    digits = _digits(row, members)
    record: dict[str, str | float] = {}
    for suffix, weights in weightings.items():
        parts = [(row.values[rows], weights[row.present][rows]) for rows in members]
        for label, (values, own) in zip(labels, parts, strict=True):
            record[label + suffix] = (
                _cell(row, values[own > 0], own[own > 0], digits, bool(suffix)) if own.any() else DASH
            )
        if len(parts) > 1:
            record["smd_weighted" if suffix else "smd"] = _standardised_difference(parts, row.is_count)
    return record


def _digits(row: _Row, members: Sequence[Array]) -> int:
    """Three figures of the spread that is shown, and two of a median; but one decimal at most for whole numbers."""
    arms = [row.values[rows] for rows in members if rows.any()]
    sizes = [row.values.std(), *(10 * values.std() for values in arms)]
    if row.statistic == MEDIAN:
        quartiles = [np.quantile(values, [0.25, 0.5, 0.75]) for values in arms]
        sizes = [
            size for low, middle, high in quartiles for size in (high - low, 10 * max(abs(middle), (high - low) / 1000))
        ]
    digits = decimals_for(min((size for size in sizes if size > 0), default=1), 3)
    return min(digits, _MOST_DECIMALS if (row.values % 1).any() else 1)


def _cell(row: _Row, values: Array, weights: Array, digits: int, is_weighted: bool) -> str:
    mean = np.average(values, weights=weights)
    if row.is_count:
        percent = f"{fixed(100 * mean, 1)}%"
        return percent if is_weighted else f"{values.sum():.0f} ({percent})"
    if row.statistic == MEAN:
        spread = np.sqrt(np.cov(values, aweights=weights)) if len(values) > 1 else np.nan
        return f"{number_text(mean, digits)} ({number_text(float(spread), digits)})"
    if np.ptp(weights) > 0:
        quartiles = np.quantile(values, [0.5, 0.25, 0.75], weights=weights, method="inverted_cdf")
    else:
        quartiles = np.quantile(values, [0.5, 0.25, 0.75])
    return "{} ({} to {})".format(*(number_text(value, digits) for value in quartiles))


def _standardised_difference(parts: Sequence[tuple[Array, Array]], is_count: bool) -> float:
    """`parts` has each arm's values and weights."""
    if any(len(values) < 2 or not weights.any() for values, weights in parts):
        return np.nan
    means = [np.average(values, weights=weights) for values, weights in parts]
    variances = [values.var(ddof=0 if is_count else 1) for values, _ in parts]
    differences = []
    for first, second in combinations(range(len(parts)), 2):
        change, spread = means[second] - means[first], np.sqrt((variances[first] + variances[second]) / 2)
        if spread > 0:
            differences.append(change / spread)
        else:  # each arm has one value throughout
            differences.append(0 if np.isclose(change, 0) else np.inf * change)
    return float(differences[0] if len(parts) == 2 else np.abs(differences).max())


def _listed(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)
