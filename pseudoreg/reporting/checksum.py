"""A checksum of the data that a report used."""

import hashlib
from collections.abc import Iterable, Iterator

import numpy as np

from pseudoreg.data.trial import Trial
from pseudoreg.frames.columns import encode_levels
from pseudoreg.support.types import Array, Column, Values

_BITS = 36  # of each number; the last few may differ between machines, in a column that was computed


def checksum(trials: Iterable[tuple[Trial, Iterable[str | Values]]]) -> str:
    """Of each trial's patients, with some other columns of theirs. It does not depend on the order of the rows."""
    digest = hashlib.sha256()
    for trial, others in trials:
        rows = np.column_stack(list(_columns(trial, others))).astype("<f8")
        digest.update(rows[np.lexsort(rows.T)].tobytes())
    return digest.hexdigest()[:16]


def _columns(trial: Trial, others: Iterable[str | Values]) -> Iterator[Array]:
    outcome, known = trial.outcome, trial.propensity.known_weights if trial.propensity else trial.outcome.weights
    yield from (
        _numbers(own) for own in (outcome.time, outcome.ended, outcome.counted, outcome.entry, known) if own is not None
    )
    for grouping in filter(None, (trial.strata, trial.groups)):
        yield _of_labels(grouping.levels)[grouping.codes]
    of_censoring = trial.censoring.columns if trial.censoring else {}
    named = {name: (values, present) for name, values, present in map(trial.column_with_gaps, others)}
    named |= {name: (values, np.ones(len(trial), bool)) for name, values in (of_censoring | trial.covariates).items()}
    for _, (values, present) in sorted(named.items()):
        column = np.full(len(trial), np.inf)
        column[present] = _numbers(values)
        yield column


def _numbers(values: Column) -> Array:
    if values.dtype.kind in "fiub":
        mantissas, exponents = np.frexp(np.asarray(values, float))
        return np.ldexp(np.rint(np.ldexp(mantissas, _BITS)), exponents - _BITS) + 0.0
    codes, levels = encode_levels(values)
    return _of_labels(levels)[codes]


def _of_labels(levels: Iterable[object]) -> Array:
    digests = (hashlib.sha256(str(level).encode(errors="replace")).digest() for level in levels)
    return np.array([int.from_bytes(digest[:6]) for digest in digests], float)
