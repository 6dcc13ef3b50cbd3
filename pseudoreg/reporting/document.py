"""A report as its writers see it: headings over paragraphs, tables and pictures, each with its notes."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import pandas as pd

from pseudoreg.notes import Caution, for_reader
from pseudoreg.output.canvas import Figure
from pseudoreg.output.exports import Labels
from pseudoreg.output.formats import Grid
from pseudoreg.output.reader_words import PlainWords
from pseudoreg.output.table import PublishedTable, grids_of


@dataclass(frozen=True)
class Mention:
    """A note or a caution where it applies, with the words of the endpoint that it is about."""

    note: str
    words: PlainWords
    endpoint: str = ""

    @property
    def is_caution(self) -> bool:
        return isinstance(self.note, Caution)

    def __str__(self) -> str:
        return for_reader(self.note, self.words).strip()


Notes: TypeAlias = Sequence[Mention | str]


@dataclass(frozen=True)
class Paragraph:
    text: str
    notes: Notes = ()


@dataclass(frozen=True)
class Exhibit:
    """A table. Its `text` is the caption."""

    text: str
    notes: Notes
    table: PublishedTable
    key: str = ""  # in `Report.tables`

    @classmethod
    def of(
        cls,
        frame: pd.DataFrame,
        caption: str,
        notes: Notes,
        headers: Labels = None,
        words: Sequence[str] = (),
        key: str = "",
    ) -> "Exhibit":
        """Columns of text hold figures, so they are set to the right and never broken; but for those in `words`."""
        return cls(caption, notes, PublishedTable(frame, headers=headers, words=words), key)

    @property
    def grid(self) -> Grid:
        return replace(grids_of(self.table)[0], title="", notes=[])


@dataclass(frozen=True)
class Picture:
    text: str
    notes: Notes
    figure: Figure
    key: str = ""


Block: TypeAlias = Paragraph | Exhibit | Picture


def keyed(blocks: Iterable[Block], key: str, endpoint: str = "") -> list[Block]:
    """A block that has no key of its own gets this one. Among several endpoints, it also names its own."""
    suffix = f": {endpoint}" if endpoint else ""
    return [one if isinstance(one, Paragraph) else replace(one, key=(one.key or key) + suffix) for one in blocks]


@dataclass(frozen=True)
class Section:
    heading: str
    blocks: Sequence[Block]
    level: int = 1
    on_new_page: bool = False


@dataclass(frozen=True)
class Document:
    title: str
    sections: Sequence[Section]

    def numbered(self) -> Iterator[tuple[Section, list[tuple[int, Block]]]]:
        """Each section with its blocks. Tables are counted through the document, and so are pictures."""
        counts: Counter[type] = Counter()
        for section in self.sections:
            entries = []
            for block in section.blocks:
                counts[type(block)] += 1
                entries.append((counts[type(block)], block))
            yield section, entries


@dataclass(frozen=True)
class Draft:
    """A document whose cautions are not numbered yet."""

    document: Document
    cautions: Sequence[Mention]  # all of them, whether or not a block mentions them
    endpoints: int = 1
    tables: Sequence[Block] = ()  # of what the document says in a paragraph
