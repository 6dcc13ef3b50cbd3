"""Cautions as they travel: among a table's notes, in its frame's attrs, and on to its plots."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from pseudoreg.notes.note import Caution


def distinct(*groups: Iterable[str]) -> list[Caution]:
    """An object that was pickled by an older release has sentences in place of cautions."""
    texts = (text for group in groups for text in group)
    return list(dict.fromkeys(text if isinstance(text, Caution) else Caution.from_sentence(text) for text in texts))


def by_fit(cautions: Mapping[str, Sequence[Caution]]) -> list[Caution]:
    """Each caution once, with the fits that it is about unless that is all of several."""
    merged = []
    for caution in distinct(*cautions.values()):
        fits = [name for name, own in cautions.items() if caution in own]
        merged.append(caution if len(fits) == len(cautions) > 1 else caution.about(fits))
    return merged


def with_cautions(frame: pd.DataFrame, cautions: Iterable[str]) -> pd.DataFrame:
    """As plain text, so that the frame can be stored and opened without this package."""
    if notes := distinct(cautions):
        frame.attrs["cautions"] = list(map(str, notes))
    return frame


def without_cautions(frame: pd.DataFrame) -> pd.DataFrame:
    """For a frame that joins others, whose cautions then go in the notes under each fit's name."""
    bare = frame.copy()
    bare.attrs.pop("cautions", None)
    return bare


def cautions_of(frame: pd.DataFrame) -> list[Caution]:
    return distinct(frame.attrs.get("cautions", []))
