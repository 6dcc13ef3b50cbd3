"""A report as its writers see it: headings over sentences, tables and pictures."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

from pseudoreg.output.canvas import as_png
from pseudoreg.output.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Picture:
    png: bytes
    inches: float  # its width
    caption: str

    @classmethod
    def of(cls, figure: Figure, caption: str) -> Picture:
        return cls(as_png(figure), figure.get_figwidth(), caption)


Block: TypeAlias = str | Table | Picture


@dataclass(frozen=True)
class Document:
    title: str
    sections: dict[str, list[Block]]
    warnings: list[tuple[str, str]]  # each one's kind and its text
    versions: str
