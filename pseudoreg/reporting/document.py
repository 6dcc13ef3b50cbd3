"""A report as its writers see it: headings over paragraphs, tables and pictures, each with its notes."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import pandas as pd

from pseudoreg.notes import Caution, for_reader
from pseudoreg.output.display import Display
from pseudoreg.output.formats import Grid
from pseudoreg.output.table import Labels, ResultTable, grids_of
from pseudoreg.reporting.words import PlainWords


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
    grid: Grid

    @classmethod
    def of(
        cls, frame: pd.DataFrame, caption: str, notes: Notes, headers: Labels = None, words: Sequence[str] = ()
    ) -> "Exhibit":
        """Columns of text hold figures, so they are set to the right and never broken; but for those in `words`."""
        frame = frame.copy()
        display = Display.anew(frame)
        display.figures, display.once = [name for name in frame.columns if name not in words], ["p_interaction"]
        if frame.index.nlevels > 2:
            frame.index = pd.MultiIndex.from_tuples([(outer, ": ".join(rest)) for outer, *rest in frame.index])
        (grid,) = grids_of(ResultTable(frame, headers=headers))
        grid = grid.with_minus_signs()
        if grid.stubs > 1:
            grid = grid.with_heading_rows(of_the_group=int(frame.columns[-1] == "p_interaction"))
        return cls(caption, notes, grid)


@dataclass(frozen=True)
class Picture:
    text: str
    notes: Notes
    png: bytes
    points: tuple[float, float]  # its width and height


Block: TypeAlias = Paragraph | Exhibit | Picture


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
