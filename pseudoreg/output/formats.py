"""One grid of text, written as plain text, HTML, Markdown or CSV, with the escaping that each needs."""

import csv
import html
import io
import re
import textwrap
import unicodedata
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Self

from pseudoreg.notes import Caution

INDENT = "\u2003"
INTERVAL_LEVEL = re.compile(r"\([\d.]+% (CI|CrI|CI or CrI)\)")  # in a cell, it goes to the next line whole
_LONGEST_UNBROKEN = 25  # in characters; a longer label must be free to wrap, or its table could leave the page


class Number(str):
    """A cell that we formatted from a number, so its minus sign is no spreadsheet formula."""


class Marked(str):
    """Text with the raised marks of footnotes. `parts` has each piece, and whether it is a mark."""

    parts: Sequence[tuple[str, bool]]

    def __new__(cls, *parts: tuple[str, bool]) -> Self:
        text = super().__new__(cls, "".join(part for part, _ in parts))
        text.parts = [(part, is_mark) for part, is_mark in parts if part]
        return text


@dataclass(frozen=True)
class Grid:
    title: str
    groups: Sequence[str]  # the heading above each column's own, or nothing
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    stubs: int  # how many of the first columns are row labels
    numeric: Sequence[bool]
    notes: Sequence[str]
    headings: Collection[int] = ()  # the rows that only head those below them

    def with_heading_rows(self, of_the_group: int = 0) -> "Grid":
        """With the outer row labels as rows of their own, as a journal has them, in place of a column.

        The last `of_the_group` columns are about a whole group, so their cells go up beside its heading.
        """
        own = len(self.header) - 1 - of_the_group
        rows: list[Sequence[str]] = []
        headings = []
        for outer, group in groupby(self.rows, lambda row: row[0]):
            members = [row[1:] for row in group]
            if len(members) == 1 and not members[0][0]:
                rows.append([outer, *members[0][1:]])
                continue
            if outer:
                headings.append(len(rows))
                lifted = ["".join(column) for column in zip(*(row[own:] for row in members), strict=True)]
                rows.append([outer, *[""] * (own - 1), *lifted])
                members = [[*row[:own], *[""] * of_the_group] for row in members]
            rows += [[INDENT * bool(outer) + row[0], *row[1:]] for row in members]
        kept = self.take(range(1, len(self.header)))
        return replace(kept, rows=rows, headings=headings, stubs=self.stubs - 1)

    def transposed(self) -> "Grid":
        """For a few rows of many columns, with one column of row labels. A column that is empty is left out."""
        header = ["", *(f"{self.header[0]} {row[0]}" for row in self.rows)]
        rows = [row for row in list(zip(self.header, *self.rows, strict=True))[1:] if any(row[1:])]
        return replace(self, header=header, rows=rows, numeric=[False] + [True] * len(self.rows))

    def take(self, columns: Sequence[int]) -> "Grid":
        groups, header, *rows = (
            [row[k] for k in columns] if row else [] for row in (self.groups, self.header, *self.rows)
        )
        return replace(self, groups=groups, header=header, rows=rows, numeric=[self.numeric[k] for k in columns])

    def spans(self) -> list[tuple[str, int, int]]:
        """Each group with its first column and the one after its last."""
        runs = [(text, list(run)) for text, run in groupby(range(len(self.groups)), self.groups.__getitem__)]
        return [(text, run[0], run[-1] + 1) for text, run in runs]

    def with_text(self, change: Callable[[str], str]) -> "Grid":
        groups, header, notes, *rows = (
            list(map(change, texts)) for texts in (self.groups, self.header, self.notes, *self.rows)
        )
        return replace(self, title=change(self.title), groups=groups, header=header, rows=rows, notes=notes)

    def with_labels(self, change: Callable[[str], str]) -> "Grid":
        """Its headings and its row labels."""
        rows = [[*map(change, row[: self.stubs]), *row[self.stubs :]] for row in self.rows]
        return replace(self, groups=list(map(change, self.groups)), header=list(map(change, self.header)), rows=rows)

    def with_minus_signs(self) -> "Grid":
        rows = [
            [Number(text.replace("-", "−").replace("inf", "∞")) if isinstance(text, Number) else text for text in row]
            for row in self.rows
        ]
        return replace(self, rows=rows)

    def flat_header(self, joint: str = " ") -> list[str]:
        if not self.groups:
            return list(self.header)
        return [
            f"{group}{joint if group and text else ''}{text}"
            for group, text in zip(self.groups, self.header, strict=True)
        ]

    def sparse_rows(self) -> list[list[str]]:
        """Outer row labels only where they change."""
        rows = [list(row) for row in self.rows]
        for row, full, above in zip(rows[1:], self.rows[1:], self.rows, strict=False):
            for column in range(self.stubs - 1):
                if full[: column + 1] == above[: column + 1]:
                    row[column] = ""
        return rows


def heading_spans(row: Sequence[str]) -> list[tuple[str, int, int]]:
    """A heading runs on over the empty cells beside it."""
    stop = next((k for k, text in enumerate(row) if k and text), len(row))
    return [(row[0], 0, stop), *((row[k], k, k + 1) for k in range(stop, len(row)))]


def as_text(grid: Grid) -> str:
    header = [list(grid.header)] if any(grid.header) else []
    rows = [[one_line(cell) for cell in row] for row in [*header, *grid.sparse_rows()]]
    widths = [max((_width(row[column]) for row in rows), default=0) for column in range(len(grid.header))]
    groups = []
    for text, start, stop in grid.spans():
        text = one_line(text)
        room = sum(widths[start:stop]) + 2 * (stop - start - 1)
        widths[stop - 1] += max(0, _width(text) - room)
        groups.append(f" {text} ".center(room, "-") if 0 < len(text) < room - 2 else text.rjust(room))

    def line(row: Sequence[str]) -> str:
        gaps = [" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)]
        cells = [gap + cell if right else cell + gap for cell, gap, right in zip(row, gaps, grid.numeric, strict=True)]
        return "  ".join(cells).rstrip()

    total = sum(widths) + 2 * (len(widths) - 1)
    lines = [*textwrap.wrap(grid.title, max(total, 78)), "=" * total, *(["  ".join(groups).rstrip()] if groups else [])]
    lines += [line(rows[0]), "-" * total] if header else []
    lines += [*map(line, rows[len(header) :]), "=" * total]
    return "\n".join(lines + [part for note in grid.notes for part in _wrap(note, max(total, 78))])


def _wrap(note: str, width: int) -> list[str]:
    """An option such as censoring='arm + year' stays on one line, so that it can be pasted."""
    joined = re.sub(r"\w+=(['\"]).*?\1", lambda option: option[0].replace(" ", "\0"), note)
    lines = textwrap.wrap(joined, width, break_long_words=False, break_on_hyphens=False)
    return [line.replace("\0", " ") for line in lines]


def as_html(grid: Grid) -> str:
    """Styles are inline, since Word and mail programs drop style sheets."""

    def cell(tag: str, text: str, align: str, style: str = "", attributes: str = "") -> str:
        css = f"padding:2px 7px;vertical-align:top;text-align:{align};{style}"
        if "-" in text and len(text) <= _LONGEST_UNBROKEN and "nowrap" not in css:  # or it would break at the hyphen
            css += "white-space:nowrap;"
        if grid.headings and text.startswith(INDENT):  # as a space, it could be left alone on the first line
            text, css = text.removeprefix(INDENT), css + "padding-left:1.8em;"
        shown = INTERVAL_LEVEL.sub(r'<span style="white-space:nowrap">\g<0></span>', html.escape(text))
        return f'<{tag}{attributes} style="{css}">{shown}</{tag}>'

    aligns = ["right" if right else "left" for right in grid.numeric]
    # A number with its interval stays on one line.
    styles = ["white-space:nowrap;" if right else "" for right in grid.numeric]
    rule, heavy = "border-bottom:1px solid #555;", "1.5px solid #222"
    lines = [f'<table class="pseudoreg" style="border-collapse:collapse;border-top:{heavy};border-bottom:{heavy}">']
    if grid.title:
        lines.append(f'<caption style="text-align:left;font-weight:bold">{html.escape(grid.title)}</caption>')
    if any(grid.header):
        groups = [
            cell("th", text, "center", rule if text else "", f' colspan="{b - a}"') for text, a, b in grid.spans()
        ]
        header = [cell("th", text, align, rule) for text, align in zip(grid.header, aligns, strict=True)]
        lines += ["<thead>", *(f"<tr>{''.join(row)}</tr>" for row in (groups, header) if row), "</thead>"]
    lines.append("<tbody>")
    for position, row in enumerate(grid.sparse_rows()):
        cells = [cell("td", *parts) for parts in zip(row, aligns, styles, strict=True)]
        if position in grid.headings:
            text, _, stop = heading_spans(row)[0]
            cells[:stop] = [cell("td", text, "left", "font-weight:bold;", f' colspan="{stop}"')]
        lines.append(f"<tr>{''.join(cells)}</tr>")
    lines += ["</tbody>", "</table>"]
    return "\n".join(lines + html_notes(grid.notes))


def html_notes(notes: Sequence[str]) -> list[str]:
    return [f'<p class="note" style="font-size:85%;margin:3px 0">{html.escape(note)}</p>' for note in notes]


def as_markdown(grid: Grid, widths: Sequence[int] | None = None) -> str:
    """pandoc makes the columns of a wide table as wide, in proportion, as their rules: `widths`."""

    def line(cells: Sequence[str], is_heading: bool = False) -> str:
        texts = [markdown(text).replace(INDENT, "&nbsp;" * 3) for text in cells]
        return f"| {' | '.join([f'**{texts[0].strip()}**', *texts[1:]] if is_heading else texts)} |"

    dashes = ["-" * width for width in widths or [3] * len(grid.numeric)]
    rule = " | ".join(f"{own}:" if right else f":{own}" for own, right in zip(dashes, grid.numeric, strict=True))
    rows = [line(row, position in grid.headings) for position, row in enumerate(grid.sparse_rows())]
    table = "\n".join([line(grid.flat_header(": ")), f"| {rule} |", *rows])
    title = [f"**{markdown(grid.title).strip()}**"] if grid.title else []
    return "\n\n".join([*title, table, *map(markdown_paragraph, grid.notes)])


def markdown_paragraph(text: str) -> str:
    """Which must not open a list, or any other block."""
    return re.sub(r"^(\(?\w*)([.)](?= )|(?<![\w(])[-+=:%])", r"\1\\\2", markdown(text).strip())


def as_csv(grid: Grid) -> str:
    """Cautions go in a column, not under the table, so that it stays a rectangle and each row keeps them."""
    header, rows = grid.flat_header(), grid.rows
    if cautions := " ".join(note for note in grid.notes if isinstance(note, Caution)):
        header, rows = [*header, "warnings"], [[*row, cautions] for row in rows]
    return csv_rows([header, *rows] if any(grid.header) else rows)


def csv_rows(rows: Sequence[Sequence[str]]) -> str:
    def guard(cell: str) -> str:
        # A spreadsheet would run these as formulas; the apostrophe marks them as text.
        risky = cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
        return f"'{cell}" if risky and not isinstance(cell, Number) else cell

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([guard(cell).replace("\r", " ") for cell in row] for row in rows)
    return text.getvalue()


def markdown(text: str) -> str:
    """The marks of footnotes are raised as pandoc has them."""
    if isinstance(text, Marked):
        return "".join(f"^{markdown(part.strip())}^" if is_mark else markdown(part) for part, is_mark in text.parts)
    escaped = re.sub(r"([\\`*_\[\]|$~^#@{}]|-(?=-))", r"\\\1", one_line(text))
    return html.escape(escaped, quote=False)


def one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f\x85\u2028\u2029\ufffe\uffff]+", " ", text)


def _width(text: str) -> int:
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)
