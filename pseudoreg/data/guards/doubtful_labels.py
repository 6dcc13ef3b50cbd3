"""Labels that are probably one, or missing; and a formula's labels that are not the data's."""

import html
import re
import unicodedata
from collections import defaultdict

import pandas as pd

from pseudoreg.exceptions import DataWarning
from pseudoreg.frames.misread_text import MISSING_MARKS
from pseudoreg.notes import Code, Names, listing, show, suggest, warn
from pseudoreg.support.types import Column, Level

# Spaces, invisible characters, and the colour codes or tags that exports leave around a label.
_DEBRIS = re.compile(r"\x1b\[[\d;]*m|</?[a-z]+[^<>]*>|[\s\x00-\x1f\u200b-\u200f\ufeff]")


def warn_of_doubtful_labels(name: str, values: Column) -> None:
    if values.dtype.kind != "O":
        return
    spellings = defaultdict(list)
    for label in pd.unique(values):
        text = _DEBRIS.sub("", unicodedata.normalize("NFKC", html.unescape(str(label))).casefold())
        spellings[text.rstrip(".").strip("*_`'\"") or text].append(label)
    twins = next((labels for labels in spellings.values() if len(labels) > 1), None)
    if twins:
        warn(
            DataWarning,
            "Column {name} has labels that differ only in case, spaces or stray marks{example}. They count as "
            "different levels.",
            "If they are one, merge them, as by .str.strip().str.lower().",
            name=Names(name),
            example=Code(f": {listing(twins)}"),
        )
    marks = [labels[0] for text, labels in spellings.items() if MISSING_MARKS.fullmatch(text)]
    if "+" in spellings:  # then a dash means negative
        marks = [mark for mark in marks if mark.strip() not in "-–"]
    if marks:
        warn(
            DataWarning,
            "Column {name} has the label {marks}, which counts as a level of its own.",
            "If it means missing, read the file with na_values=[{marks}].",
            name=Names(name),
            marks=listing(marks),
        )


def warn_of_absent_label(code: str, name: str, values: Column, label: Level) -> None:
    """`status != 'censored'` holds for everyone if the data say 'Censored'."""
    textual = isinstance(label, str | bytes)
    if not textual and values.dtype.kind != "O":
        return
    found = list(getattr(values, "categories", pd.unique(values)))
    if label not in found and (textual or isinstance(found[0], str)):
        hint = f"It holds {listing(found)}."
        if isinstance(label, bytes):
            hint = "Bytes are read as text: leave out the b."
        elif isinstance(label, str) and isinstance(found[0], str):
            hint = suggest(label, found)
        warn(
            DataWarning,
            "{code} looks for {label}, which never occurs in {name}.",
            "{hint}",
            code=Code(code, "The analysis"),
            label=show(label),
            name=Names(name),
            hint=hint,
        )
