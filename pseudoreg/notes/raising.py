"""The one place that raises a warning, and the ways to gather cautions instead."""

import sys
import warnings
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from pseudoreg.exceptions import PseudoregWarning
from pseudoreg.notes.note import Caution, Note

_OWN_FRAMES = ("pseudoreg", "functools", "contextlib", "statsmodels")
_collected: ContextVar[list[Caution] | None] = ContextVar("collected", default=None)


def warn(kind: type[PseudoregWarning], finding: str, remedy: str = "", /, **facts: object) -> None:
    """A fact called `example` may name a patient, so it is raised but no result keeps it."""
    warn_of([Caution(kind, finding, remedy, fits=(), **facts)])


def warn_of(cautions: Iterable[Caution]) -> None:
    """Raise each at the user's own line, or hand it to the collector in force."""
    collected = _collected.get()
    for caution in cautions:
        if collected is None:
            warning = caution.kind(caution.message)
            vars(warning).update({name: fact for name, fact in caution.facts.items() if hasattr(warning, name)})
            warnings.warn(warning, stacklevel=frames_to_caller() + 1)
        else:
            collected.append(caution)


def frames_to_caller() -> int:
    """How many frames lie between the function that calls this one and the user's own code."""
    frame, count = sys._getframe(1), 0
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _OWN_FRAMES:
        frame, count = frame.f_back, count + 1
    return count


@contextmanager
def collect_warnings() -> Iterator[list[Caution]]:
    """Gather the package's warnings. Unlike `warnings.catch_warnings`, this is safe in threads."""
    collected: list[Caution] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


@contextmanager
def keep_cautions() -> Iterator[list[Caution]]:
    """Raise each distinct caution of a block as it ends, and fill the list with them, for a result to keep."""
    cautions: list[Caution] = []
    try:
        with collect_warnings() as collected:
            yield cautions
    finally:  # a warning often explains the error that follows it
        for caution in once_each(collected):
            is_personal = "example" in caution.facts
            cautions.append(
                Caution(caution.kind, caution.note, fits=caution.fits, example="") if is_personal else caution
            )
            warn_of([caution])


@contextmanager
def about_fit(label: str) -> Iterator[None]:
    """Say which of many fits each caution is about."""
    with collect_warnings() as raised:
        yield
    warn_of(c.about([Note("{outer}, {inner}", outer=label, inner=fit) for fit in c.fits] or [label]) for c in raised)


def once_each(cautions: Iterable[Caution]) -> list[Caution]:
    """Cautions that differ only in their fits and figures are one, which has the figures of the first."""
    distinct: dict[Hashable, Caution] = {}
    for caution in cautions:
        first = distinct.setdefault(caution.subject, caution)
        distinct[caution.subject] = first.about((*first.fits, *caution.fits) if first.fits and caution.fits else ())
    return list(distinct.values())
