"""The formats in which a table or a summary writes itself."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

from pseudoreg.notes import show, suggest
from pseudoreg.output import formats
from pseudoreg.output.cells import label_text
from pseudoreg.output.console import for_console
from pseudoreg.output.formats import Grid
from pseudoreg.output.latex import as_latex
from pseudoreg.support.files import check_writable, write_atomically
from pseudoreg.support.types import FilePath

Labels: TypeAlias = Mapping[str, str] | Mapping[Hashable, str] | None


class Exports(ABC):
    @abstractmethod
    def _grids(self, exact: bool, digits: int | None, labels: Labels) -> list[Grid]:
        """`exact` is for CSV: the frame's own names and values."""

    def _write(self, writer: Callable[[Grid], str], digits: int | None, labels: Labels) -> str:
        return "\n\n".join(map(writer, self._grids(writer is formats.as_csv, digits, labels)))

    def as_text(self, *, digits: int | None = None, labels: Labels = None) -> str:
        """Plain text.

        Parameters
        ----------
        digits : int, optional
            Decimals of the estimates. By default, enough to show every standard error to two figures
            or more. Probabilities and diagnostics keep their own rounding.
        labels : dict, optional
            New text for row labels or column headings, by their present text.
        """
        return self._write(formats.as_text, digits, labels)

    def as_html(self, *, digits: int | None = None, labels: Labels = None) -> str:
        """HTML with inline styles. The options are those of `as_text`."""
        return self._write(formats.as_html, digits, labels)

    def as_latex(self, *, digits: int | None = None, labels: Labels = None, label: str | None = None) -> str:
        r"""A LaTeX ``table`` that needs booktabs, and fits the page of ``article``.

        `label` is for ``\ref``. The other options are those of `as_text`.
        """
        grids = self._grids(False, digits, labels)
        labelled = next((grid for grid in grids if grid.title), grids[0])
        return "\n\n".join(as_latex(grid, label if grid is labelled else None) for grid in grids)

    def as_markdown(self, *, digits: int | None = None, labels: Labels = None) -> str:
        """A Markdown pipe table. The options are those of `as_text`."""
        return self._write(formats.as_markdown, digits, labels)

    def as_csv(self, *, digits: int | None = None, labels: Labels = None) -> str:
        """CSV, unrounded unless `digits` is given, with probabilities as proportions.

        Text that a spreadsheet would run gets a leading apostrophe.
        """
        return self._write(formats.as_csv, digits, labels)

    def to_docx(self, path: FilePath, *, digits: int | None = None, labels: Labels = None) -> Path:
        """Write a Word file with a native table, and return its path. The options are those of `as_text`."""
        from pseudoreg.output.word import WordFile

        target, grids = check_writable(path), self._grids(False, digits, labels)
        file = WordFile()
        for grid in grids:
            file.add_table(grid)
        write_atomically(target, file.content())
        return target

    def __str__(self) -> str:
        return self._write(lambda grid: formats.as_text(grid.with_text(for_console)), None, None)

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.as_html()


def read_labels(labels: Labels, known: Sequence[str]) -> dict[str, str]:
    if labels is None:
        return {}
    if not isinstance(labels, Mapping):
        raise TypeError(f"labels must be a dict from the present text to the new, not {type(labels).__name__}.")
    for key in labels:
        if label_text(key) not in known:
            raise ValueError(
                f"labels names {show(key)}, which is not a label here. {suggest(key, dict.fromkeys(known))}"
            )
    return {label_text(key): str(text) for key, text in labels.items()}
