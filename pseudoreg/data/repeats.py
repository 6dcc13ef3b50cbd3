"""Signs that a patient has several rows, in columns that the formula need not use."""

import re
from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from pseudoreg.data.columns import encode_levels, is_missing, to_plain
from pseudoreg.data.outcome import Grouping
from pseudoreg.data.source import Source
from pseudoreg.exceptions import DataWarning, warn
from pseudoreg.support.options import listing, show
from pseudoreg.support.types import Array

# Names are matched in lower case, without separators.
_NUMBERED = "(id|ident|identifier|no|nr|num|number|code|key)"
_PATIENT = re.compile(
    f"id|mrn|(u|unique)?(subj|subject|patient|participant|person){_NUMBERED}?n?|id(subject|patient|pat|no|num|nr)"
    f"|(pat|pt|person|individual|record|case|sub){_NUMBERED}|pid|uid|rand(id|no|num)"
)
_SITE = re.compile(f"(site|study|trial|centre|center|inst|hospital){_NUMBERED}?")
_UNIQUE = "usubjid"  # CDISC's is unique over sites and studies, which its SUBJID need not be
_ENDPOINT = re.compile("paramcd|param|paramn")


def warn_of_repeated_patients(source: Source, modelled: Collection[str], groups: Grouping | None) -> None:
    """`modelled` names the columns of the formula."""
    endpoints = list(_columns_like(source, _ENDPOINT))
    if not any(name in modelled for name, _ in endpoints):
        for name, values in sorted(endpoints, key=lambda pair: pair[0].lower() != "paramcd")[:1]:
            if _warn_of_endpoints(source, name, values, groups):
                return
    identifiers = list(_columns_like(source, _PATIENT))
    for name, values in [pair for pair in identifiers if pair[0].lower() == _UNIQUE] or identifiers:
        if _warn_of_identifier(source, name, values, groups):
            return


def warn_of_stacked_endpoints(source: Source) -> None:
    """For a description of the rows, which has no subset= of its own."""
    for name, values in _columns_like(source, _ENDPOINT):
        levels = encode_levels(to_plain(values[~is_missing(values)]))[1]
        if len(levels) > 1:
            warn(
                DataWarning(
                    f"The rows hold {len(levels)} endpoints, {name} = {listing(levels)}, so a patient counts once for "
                    "each. Keep the rows of one."
                )
            )
            return


def repeated_patients(source: Source) -> Grouping | None:
    """The patients, if a column that is named as their identifier repeats."""
    for name, values in _columns_like(source, _PATIENT):
        codes, labels = pd.factorize(values, use_na_sentinel=False)
        if len(labels) > 2 and (_repeats(codes, *_sites(source, name)) & ~is_missing(values)).any():
            return Grouping(name, codes, list(labels))
    return None


def _columns_like(source: Source, pattern: re.Pattern[str]) -> Iterator[tuple[str, pd.Series]]:
    def matches(name: object) -> bool:
        return isinstance(name, str) and bool(pattern.fullmatch(re.sub(r"[\W_]", "", name.lower())))

    frame = source.frame
    for position, name in enumerate(frame.columns):
        if matches(name):
            yield name, frame.iloc[:, position].iloc[source.rows]
    for level, name in enumerate(frame.index.names):
        if matches(name):
            yield name, pd.Series(frame.index.get_level_values(level)[source.rows])


def _warn_of_endpoints(source: Source, name: str, values: pd.Series, groups: Grouping | None) -> bool:
    known = ~is_missing(values)
    codes, levels = encode_levels(to_plain(values[known]))
    if len(levels) < 2:
        return False
    if groups is not None and not _repeats(groups.codes[known], codes).any():
        return False  # the clusters are the patients, so the endpoints are stacked on purpose
    warn(
        DataWarning(
            f"The rows hold {len(levels)} endpoints, {name} = {listing(levels)}, which are analysed as one, as if "
            f"each row were another patient. Choose one, as in {source.subset_advice(name, levels[:1])}."
        )
    )
    return True


def _warn_of_identifier(source: Source, name: str, values: pd.Series, groups: Grouping | None) -> bool:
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
    problem = f"{name!r} repeats in {repeated.sum():,} of the {len(values):,} rows"
    rest = (
        ", but each row counts as another patient, so the intervals are too narrow. Keep one row for each patient; "
        f"or, if the rows belong together as a patient's two eyes do, pass groups={name!r} to rmst."
    )
    if name not in source.frame.columns:
        rest = rest.replace(f"groups={name!r}", f"groups=data.index.get_level_values({name!r})")
    example = show(labels[codes[repeated][0]])
    warn(DataWarning(f"{problem} (such as {example}){rest}"), anonymous=problem + rest)
    return True


def _sites(source: Source, identifier: str) -> list[Array]:
    """The codes of the sites and studies, in each of which this identifier's numbering may start again."""
    if identifier.lower() == _UNIQUE:
        return []
    return [pd.factorize(column)[0] for _, column in _columns_like(source, _SITE)]


def _repeats(*codes: Array) -> Array:
    """The rows whose combination of codes has come before."""
    return pd.DataFrame(dict(enumerate(codes))).duplicated().to_numpy()
