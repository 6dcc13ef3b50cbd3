"""Signs that a patient has several rows, in columns that the formula need not use."""

import re
from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from pseudoreg.data.outcome import Grouping, Outcome
from pseudoreg.data.source import Source
from pseudoreg.exceptions import DataWarning
from pseudoreg.frames.columns import encode_levels, is_missing, to_plain
from pseudoreg.notes import Code, Levels, Names, show, warn
from pseudoreg.support.types import Array

# Names are matched in lower case, without separators.
_NUMBERED = "(id|ident|identifier|no|nr|num|number|code|key)"
_PATIENT = re.compile(
    f"id|mrn|pat|(u|unique)?(subj|subject|patient|participant|person|individual|respondent){_NUMBERED}?n?"
    f"|id(subject|subj|patient|pat|no|num|nr)|(pat|pt|record|case|sub|unique|enrol|enroll|bene|mi|nhs){_NUMBERED}"
    f"|[pues]id|seqn|lopnr|(rand|randomi[sz]ation|screening){_NUMBERED}"
)
_SITE = re.compile(f"(site|study|trial|centre|center|inst|hospital){_NUMBERED}?")
_PATIENT_OR_SITE = re.compile(f"(study|trial|hospital){_NUMBERED}|idstudy")  # REDCap's study_id; CDISC's STUDYID
_MOST_STUDIES, _FEWEST_PATIENTS, _MOST_ROWS_EACH = 100, 20, 12
_CHAINED_SHARE, _LEAST_CHAINED = 0.8, 5
_UNIQUE = "usubjid"  # CDISC's is unique over sites and studies, which its SUBJID need not be
_ENDPOINT = re.compile("paramcd|param|paramn")
_IMPUTATION = re.compile(f"(imp|imputation|mi[mj]?|mj)({_NUMBERED})?|impn")
_OF_SOFTWARE = ("_imputation_", "imputation_", "_mi_m", "_mj", ".imp", "x.imp")  # SAS, SPSS, Stata and mice


def warn_of_repeated_patients(
    source: Source, modelled: Collection[str], groups: Grouping | None = None, *, is_model: bool = True
) -> None:
    """`modelled` names the columns in use. Only a model has subset= and groups= to offer."""
    for name, values in _columns_like(source, _IMPUTATION):
        if _warn_of_imputations(name, values, is_model):
            return
    endpoints = list(_columns_like(source, _ENDPOINT))
    if not any(name in modelled for name, _ in endpoints):
        for name, values in sorted(endpoints, key=lambda pair: pair[0].lower() != "paramcd")[:1]:
            if _warn_of_endpoints(source, name, values, groups, is_model):
                return
    identifiers = list(_identifiers(source))
    for name, values in [pair for pair in identifiers if pair[0].lower() == _UNIQUE] or identifiers:
        if _warn_of_identifier(source, name, values, groups, is_model):
            return


def repeated_patients(source: Source) -> Grouping | None:
    """The patients, if a column that is named as their identifier repeats."""
    for name, values in _identifiers(source):
        codes, labels = pd.factorize(values, use_na_sentinel=False)
        if len(labels) > 2 and (_repeats(codes, *_sites(source, name)) & ~is_missing(values)).any():
            return Grouping(name, codes, list(labels))
    return None


def identifier_names(source: Source) -> list[str]:
    """Of the columns that seem to number the patients, each once."""
    return [name for name, values in _identifiers(source) if values.is_unique]


def may_show_repeats(name: object) -> bool:
    """Whether a column of this name is searched for repeated patients."""
    return any(_matches(name, pattern) for pattern in (_PATIENT, _PATIENT_OR_SITE, _ENDPOINT, _IMPUTATION))


def _matches(name: object, pattern: re.Pattern[str]) -> bool:
    return isinstance(name, str) and bool(pattern.fullmatch(re.sub(r"[\W_]", "", name.lower())))


def _columns_like(source: Source, pattern: re.Pattern[str]) -> Iterator[tuple[str, pd.Series]]:
    frame = source.frame
    for position, name in enumerate(frame.columns):
        if _matches(name, pattern):
            yield name, frame.iloc[:, position].iloc[source.rows]
    for level, name in enumerate(frame.index.names):
        if _matches(name, pattern):
            yield name, pd.Series(frame.index.get_level_values(level)[source.rows])


def _identifiers(source: Source) -> Iterator[tuple[str, pd.Series]]:
    yield from _columns_like(source, _PATIENT)
    yield from (pair for pair in _columns_like(source, _PATIENT_OR_SITE) if _counts_patients(*pair))


def _counts_patients(name: str, values: pd.Series) -> bool:
    """Whether a column such as study_id has too many values, or too few rows for each, to name studies or sites."""
    count = values.nunique()
    has_few_rows_each = count >= _FEWEST_PATIENTS and len(values) <= _MOST_ROWS_EACH * count
    if "hospital" in name.lower():  # a registry may have thousands, with few patients each
        return bool(len(values) < 2 * count)
    return bool(has_few_rows_each or count > _MOST_STUDIES)


def _sites(source: Source, identifier: str) -> list[Array]:
    """The codes of the sites and studies, in each of which this identifier's numbering may start again."""
    if identifier.lower() == _UNIQUE:
        return []
    return [pd.factorize(column)[0] for name, column in _columns_like(source, _SITE) if name != identifier]


def _warn_of_imputations(name: str, values: pd.Series, is_model: bool) -> bool:
    counts = values.value_counts()
    counts = counts[counts > 0]
    # Under another name it may be a flag or a drug, unless it numbers sets of one size.
    is_known = name.lower() in _OF_SOFTWARE
    if len(counts) < 2 or not (is_known or (values.dtype.kind in "fiu" and counts.iloc[0] == counts.iloc[-1] > 1)):
        return False
    remedy = "Keep the rows of one, or go through them in turn: pool combines their fits."
    if is_model:
        original = " if number > 0" if is_known and values.dtype.kind in "fiu" else ""
        remedy = (
            "Fit each complete set and pool the fits, as in "
            f"pr.pool([pr.rmst(formula, one, tau=tau).fit() for number, one in data.groupby({name!r}){original}])."
        )
    warn(
        DataWarning,
        "The rows hold {count} imputed data sets, numbered by {name}, so each patient counts once for each and any "
        "interval is too narrow.",
        "{remedy}",
        count=len(counts),
        name=Names(name),
        remedy=remedy,
    )
    return True


def _warn_of_endpoints(source: Source, name: str, values: pd.Series, groups: Grouping | None, is_model: bool) -> bool:
    known = ~is_missing(values)
    codes, levels = encode_levels(to_plain(values[known]))
    if len(levels) < 2:
        return False
    if groups is not None and not _repeats(groups.codes[known], codes).any():
        return False  # the clusters are the patients, so the endpoints are stacked on purpose
    remedy = f"Choose one, as in {source.subset_advice(name, levels[:1])}." if is_model else "Keep the rows of one."
    warn(
        DataWarning,
        "The rows hold {count} endpoints, {which}, so a patient counts once for each, as if each row were "
        "another patient.",
        "{remedy}",
        count=len(levels),
        which=Levels([name], [[level] for level in levels]),
        remedy=remedy,
    )
    return True


def _warn_of_identifier(source: Source, name: str, values: pd.Series, groups: Grouping | None, is_model: bool) -> bool:
    if values.is_monotonic_increasing and values.dtype.kind in "iu" and np.diff(values.to_numpy(np.int64)).all():
        return False
    known = ~is_missing(values)
    codes, labels = pd.factorize(to_plain(values[known]))
    if len(labels) == len(codes) or len(labels) <= 2:  # two values are a flag, not an identifier
        return False
    if groups is not None and (_repeats(codes) == _repeats(codes, groups.codes[known])).all():
        return False  # each patient's rows lie in one cluster
    repeated = _repeats(codes, *(site[known] for site in _sites(source, name)))
    if not repeated.any():
        return False
    clusters = repr(name) if name in source.frame.columns else f"data.index.get_level_values({name!r})"
    otherwise = f"; or, if the rows belong together as a patient's two eyes do, pass groups={clusters} to rmst"
    warn(
        DataWarning,
        "{name} repeats in {count:,} of the {rows:,} rows{example}, but each row counts as another patient, so any "
        "interval is too narrow.",
        "Keep one row for each patient{otherwise}.",
        name=Names(name),
        count=repeated.sum(),
        rows=len(values),
        example=Code(f" (such as {show(labels[codes[repeated][0]])})"),
        otherwise=otherwise if is_model else "",
    )
    return True


def _repeats(*codes: Array) -> Array:
    """The rows whose combination of codes has come before."""
    return pd.DataFrame(dict(enumerate(codes))).duplicated().to_numpy()


def check_not_start_stop(outcome: Outcome, patients: Grouping | None, clusters: Grouping | None) -> None:
    """In counting-process data each row of a patient enters as the last one ends."""
    assert outcome.entry is not None
    known = patients or clusters
    if known is not None and len(known.levels) == len(outcome.time):
        known = patients
    order = np.arange(len(outcome.time)) if known is None else np.lexsort((outcome.entry, known.codes))
    entries, times = outcome.entry[order][1:], outcome.time[order][:-1]
    chained = (entries == times) & (entries > 0)
    if known is not None:
        chained &= np.diff(known.codes[order]) == 0
    widespread = chained.sum() >= max(_LEAST_CHAINED, _CHAINED_SHARE * np.count_nonzero(outcome.entry))
    problem = (
        "Start-stop rows are not delayed entry, and covariates that change with time are not supported. Keep one row "
        "for each patient, with the first entry, the last time and the covariates at baseline."
    )
    if known is not None and (widespread or (patients is not None and chained.any())):
        raise ValueError(f"{chained.sum():,} rows begin where another of the same {known.name} ends. {problem}")
    if widespread:
        warn(DataWarning, f"{chained.sum():,} rows begin where the row above ends, as if of the same patient.", problem)
