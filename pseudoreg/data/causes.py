"""Competing events, given as whole-number codes or as labels."""

import re
from collections.abc import Sequence
from typing import cast

import numpy as np

from pseudoreg.data.outcome import Cause, Outcome
from pseudoreg.exceptions import DataWarning
from pseudoreg.frames.columns import encode_levels
from pseudoreg.notes import Names, listing, show, suggest, warn
from pseudoreg.support.types import Array, Level

MOST_CAUSES = 20  # more codes than this are probably times
_MOST_LABELS = 100
_SURELY_CENSORED = re.compile(r"censor(ed|ing)?|alive|none|no event|event[- ]free|0", re.IGNORECASE)
_PERHAPS_CENSORED = re.compile(r"cens|alive|lost|withdr|drop|ongoing|complet|unknown|follow|ltfu", re.IGNORECASE)
_NONE = "If no one is censored, pass censored=[]."


class EveryCause:
    """In place of one cause, for a table or a plot of them all."""


def read_causes(
    times: Array, event: Array, name: str, cause: Cause | EveryCause, censored: Level | Sequence[Level] | None
) -> Outcome:
    codes, found = encode_levels(event)
    found = [int(value) if isinstance(value, float | bool) and value == int(value) else value for value in found]
    if len(found) > _MOST_LABELS:
        raise ValueError(f"{name!r} has {len(found):,} values, such as {listing(found, 3)}. Give a column of causes.")
    marks = _marks_of_censoring(name, found, censored)
    labels = [cast(Cause, value) for value in found if value not in marks]
    if isinstance(cause, EveryCause):
        cause = next(iter(labels), 1)
    if cause not in labels:
        hint = f"Choose one of {listing(labels)}." if labels else "It has no event."
        if event.dtype.kind == "b":
            hint += " Give the column of codes itself, not a comparison."
        raise ValueError(f"cause={show(cause)} does not occur in {name!r}, which holds {listing(found)}. {hint}")
    causes = np.array([labels.index(cast(Cause, v)) if v not in marks else -1 for v in found], np.int8)[codes]
    return Outcome(times, causes >= 0, causes == labels.index(cause), cause, causes=causes, cause_labels=labels)


def _marks_of_censoring(name: str, found: list[Level], censored: Level | Sequence[Level] | None) -> list[Level]:
    is_text = any(isinstance(value, str) for value in found)
    sure = [value for value in found if _SURELY_CENSORED.fullmatch(str(value).strip())]
    likely = [value for value in found if value in sure or _PERHAPS_CENSORED.search(str(value))]
    if censored is not None:
        marks = list(censored) if isinstance(censored, list | tuple | set) else [cast(Level, censored)]
        for mark in marks:
            # A mark that plainly means censored may go unused, unless another label looks as if it were meant.
            is_unused = _SURELY_CENSORED.fullmatch(str(mark)) and isinstance(mark, str) == is_text and not likely
            if mark not in found and not is_unused:
                raise ValueError(f"censored={show(mark)} does not occur in {name!r}. {suggest(mark, found)} {_NONE}")
        return marks
    if not is_text:
        if 0 not in found and len(found) > 1:
            warn(
                DataWarning,
                "{name} holds {codes} and no 0, so no one counts as censored.",
                "If one of those means censored or alive, name it with censored=. {none}",
                name=Names(name),
                codes=listing(found),
                none=_NONE,
            )
        return [0]
    if sure and sure == likely:
        return sure
    example = f", as in censored={likely!r}" if likely else " by censored="
    raise ValueError(f"{name!r} holds {listing(found, 10)}. Say which of those mean censored{example}. {_NONE}")
