"""Warnings as they travel with a table: among its notes, in its frame's attrs, and on to its plots."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd


class Caution(str):
    """A note that is a warning. Unlike the other notes, it is also written to CSV and under plots."""


def as_notes(*groups: Iterable[str]) -> list[str]:
    texts = (text for group in groups for text in group)
    return list(dict.fromkeys(text if isinstance(text, Caution) else Caution(f"Warning: {text}") for text in texts))


def by_fit(cautions: Mapping[str, Sequence[str]]) -> list[str]:
    """Each distinct caution once, with the fits that it is about unless that is all of several."""
    notes: list[str] = []
    for text in dict.fromkeys(text for texts in cautions.values() for text in texts):
        fits = [name for name, texts in cautions.items() if text in texts]
        bare = text.removeprefix("Warning: ")
        shared = len(fits) == len(cautions) > 1
        notes.append(Caution(f"Warning: {bare}" if shared else f"Warning, {'; '.join(fits)}: {bare}"))
    return notes


def with_cautions(frame: pd.DataFrame, cautions: Iterable[str]) -> pd.DataFrame:
    if notes := as_notes(cautions):
        frame.attrs["cautions"] = [str(note) for note in notes]
    return frame


def without_cautions(frame: pd.DataFrame) -> pd.DataFrame:
    """For a frame that joins others, whose cautions then go in the notes under each fit's name."""
    bare = frame.copy()
    bare.attrs.pop("cautions", None)
    return bare


def cautions_of(frame: pd.DataFrame) -> list[str]:
    return [Caution(text) for text in frame.attrs.get("cautions", [])]
