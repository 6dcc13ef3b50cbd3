"""The one place that raises a warning, and the ways to gather them."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from pseudoreg.exceptions import PseudoregWarning

_OWN_FRAMES = ("pseudoreg", "functools", "contextlib", "statsmodels")
_collected: ContextVar[list[PseudoregWarning] | None] = ContextVar("collected", default=None)


def warn(warning: PseudoregWarning, *, anonymous: str | None = None) -> None:
    """Raise `warning` at the user's own line, or hand it to the collector in force."""
    if anonymous is not None:
        warning._anonymous = anonymous
    collected = _collected.get()
    if collected is not None:
        collected.append(warning)
        return
    warnings.warn(warning, stacklevel=frames_to_caller() + 1)


def frames_to_caller() -> int:
    """How many frames lie between the function that calls this one and the user's own code."""
    frame, count = sys._getframe(1), 0
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _OWN_FRAMES:
        frame, count = frame.f_back, count + 1
    return count


@contextmanager
def collect_warnings() -> Iterator[list[PseudoregWarning]]:
    """Gather the package's warnings. Unlike `warnings.catch_warnings`, this is safe in threads."""
    collected: list[PseudoregWarning] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


@contextmanager
def keep_cautions() -> Iterator[list[str]]:
    """Raise each distinct warning of a block as it ends, and fill the list with their texts, for a result to keep."""
    cautions: list[str] = []
    try:
        with collect_warnings() as collected:
            yield cautions
    finally:  # a warning often explains the error that follows it
        distinct = {str(warning): warning for warning in collected}
        cautions += [warning._anonymous or text for text, warning in distinct.items()]
        for warning in distinct.values():
            warn(warning)


@contextmanager
def prefix_warnings(label: str) -> Iterator[None]:
    """Say which of many fits each warning is about."""
    with collect_warnings() as raised:
        yield
    for warning in raised:
        warn(type(warning)(f"{label}: {warning}"))
