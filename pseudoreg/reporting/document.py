"""A report as its writers see it: headings over sentences, tables and pictures."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from pseudoreg.output.canvas import Figure, as_png
from pseudoreg.output.table import Table


@dataclass(frozen=True)
class Picture:
    png: bytes
    inches: float  # its width
    caption: str
    notes: Sequence[str]

    @classmethod
    def of(cls, figure: Figure, caption: str, notes: Sequence[str] = ()) -> "Picture":
        return cls(as_png(figure), figure.get_figwidth(), caption, notes)


Block: TypeAlias = str | Table | Picture


@dataclass(frozen=True)
class Document:
    title: str
    sections: dict[str, list[Block]]
    warnings: list[str]
    versions: str

    @property
    def alert(self) -> str | None:
        count = len(self.warnings)
        if not count:
            return None
        what = "one warning" if count == 1 else f"{count} warnings"
        return f"This analysis raised {what}, shown under the tables concerned and listed at the end."

    def numbered(self) -> Iterator[tuple[str, list[tuple[int, Block]]]]:
        """Each heading with its blocks. Tables are counted through the document, and so are pictures."""
        counts: Counter[bool] = Counter()
        for heading, blocks in self.sections.items():
            entries = []
            for block in blocks:
                counts[isinstance(block, Table)] += not isinstance(block, str)
                entries.append((counts[isinstance(block, Table)], block))
            yield heading, entries
