"""Native Word headings, tables, pictures and captions. It loads python-docx, so it is imported when first used."""

import datetime
import io
from collections.abc import Sequence
from typing import cast

import docx
import numpy as np
from docx.enum.section import WD_ORIENT
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.oxml.xmlchemy import BaseOxmlElement
from docx.shared import Inches, Mm, Pt, RGBColor
from docx.text.paragraph import Paragraph

from pseudoreg.output.formats import Grid, one_line
from pseudoreg.support.types import Array

_PAGE, _MARGIN = (Mm(210), Mm(297)), Mm(20)
_TABLE_POINTS, _SMALLEST_POINTS = 9.0, 7.0
_PADDING = 11.5  # Word's own, in points, on the two sides of a cell together


class WordFile:
    """A4. It lies on its side if one of the tables to come would not fit upright."""

    def __init__(self, grids: Sequence[Grid], title: str = "") -> None:
        self._document = docx.Document()
        section = self._document.sections[0]
        width, height = _PAGE
        if any(_fitting_points(grid, width.pt - 2 * _MARGIN.pt) < _SMALLEST_POINTS for grid in grids):
            section.orientation, width, height = WD_ORIENT.LANDSCAPE, height, width
        section.page_width, section.page_height = width, height
        section.left_margin = section.right_margin = section.top_margin = section.bottom_margin = _MARGIN
        self._room = width.pt - 2 * _MARGIN.pt
        footer = section.footer.paragraphs[0]
        footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
        _add_field(footer, "PAGE", "1")
        properties = self._document.core_properties
        properties.author, properties.comments, properties.title = "", "", one_line(title)[:255]
        properties.created = properties.modified = datetime.datetime.now(datetime.UTC)
        self._set_styles()

    def add_heading(self, text: str, level: int) -> None:
        self._document.add_heading(one_line(text), level)

    def add_paragraph(self, text: str, style: str | None = None) -> Paragraph:
        return self._document.add_paragraph(one_line(text), style)

    def add_table(self, grid: Grid, number: int | None = None) -> None:
        if grid.title:
            self._add_caption("Table", number, grid.title).paragraph_format.keep_with_next = True
        points = max(_SMALLEST_POINTS, _fitting_points(grid, self._room))
        widths = _column_widths(grid, points, self._room)
        heads = [row for row in (grid.groups, grid.header) if any(row)]
        rows = [*heads, *grid.sparse_rows()]
        table = self._document.add_table(len(rows), len(widths))
        table.autofit = False
        for column, width in zip(table.columns, widths, strict=True):
            column.width = Pt(width)
        for position, (row, texts) in enumerate(zip(table.rows, rows, strict=True)):
            is_head = position < len(heads)
            row._tr.get_or_add_trPr().extend(map(_element, ["cantSplit", "tblHeader"] if is_head else ["cantSplit"]))
            rules = ["top"] if position == 0 else []
            rules += ["bottom"] if position in (len(heads) - 1, len(rows) - 1) else []
            cells = row.cells
            for cell, width in zip(cells, widths, strict=True):
                cell.width = Pt(width)
            spans = [(text, column, column + 1) for column, text in enumerate(texts)]
            for text, start, stop in grid.spans() if texts is grid.groups else spans:
                cell = cells[start] if stop == start + 1 else cells[start].merge(cells[stop - 1])
                if rules:
                    borders = _element("tcBorders")
                    borders.extend(_element(side, val="single", sz="6") for side in rules)
                    cell._tc.get_or_add_tcPr().append(borders)
                paragraph = cell.paragraphs[0]
                paragraph._p.style = "TableText"  # by its identifier, since a search by name for each cell is slow
                paragraph.paragraph_format.keep_with_next = True
                if texts is grid.groups:
                    paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
                elif grid.numeric[start]:
                    paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT
                font = paragraph.add_run(one_line(text)).font
                font.size, font.bold = Pt(points), is_head or None
        self._add_notes(grid.notes)

    def add_picture(self, png: bytes, inches: float, caption: str, notes: Sequence[str], number: int) -> None:
        paragraph = self._document.add_paragraph()
        paragraph.paragraph_format.keep_with_next = True
        picture = paragraph.add_run().add_picture(io.BytesIO(png), width=min(Inches(0.85 * inches), Pt(self._room)))
        picture._inline.docPr.set("descr", one_line(caption))
        self._add_caption("Figure", number, caption).paragraph_format.keep_with_next = True
        self._add_notes(notes)

    def content(self) -> bytes:
        file = io.BytesIO()
        self._document.save(file)
        return file.getvalue()

    def _add_caption(self, kind: str, number: int | None, text: str) -> Paragraph:
        """The number is a field, so that Word renumbers a table that is pasted elsewhere."""
        paragraph = self._document.add_paragraph(style="Caption")
        if number is not None:
            paragraph.add_run(f"{kind} ")
            _add_field(paragraph, f"SEQ {kind} \\* ARABIC", str(number))
            paragraph.add_run(". ")
        paragraph.add_run(one_line(text))
        return paragraph

    def _add_notes(self, notes: Sequence[str]) -> None:
        """Without notes an empty one is added, since Word joins tables that touch."""
        paragraphs = [self.add_paragraph(note, "Table Note") for note in notes or [""]]
        for paragraph in paragraphs[:-1]:  # so that a caution stays on its table's page
            paragraph.paragraph_format.keep_with_next = True
        paragraphs[-1].paragraph_format.space_after = Pt(8)

    def _set_styles(self) -> None:
        styles = self._document.styles
        for name in ("Table Text", "Table Note"):
            styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = styles["Normal"]
        # The size of type, and the space before and after, in points.
        measures = {
            "Normal": (10, 0, 6),
            "Title": (17, 0, 10),
            "Heading 1": (13, 14, 5),
            "Caption": (9, 6, 3),
            "Table Text": (_TABLE_POINTS, 1.5, 1.5),
            "Table Note": (8, 2, 0),
        }
        for name, (size, before, after) in measures.items():
            font, spacing = styles[name].font, styles[name].paragraph_format
            styles[name].element.get_or_add_rPr()._remove_rFonts()  # the theme's fonts would override ours
            font.name, font.size, font.color.rgb = "Arial", Pt(size), RGBColor(0, 0, 0)
            spacing.space_before, spacing.space_after, spacing.line_spacing = Pt(before), Pt(after), 1.05


def _ems(text: str) -> float:
    """A generous width of bold Arial, in units of the type's size."""
    narrow = sum(character in " .,:;()[]-iljtfI'|" for character in text)
    wide = sum(character in "mw%@" or character.isupper() or ord(character) > 0x2E80 for character in text)
    return 0.6 * len(text) - 0.26 * narrow + 0.35 * wide


def _column_ems(grid: Grid) -> Array:
    """Three widths of each column: that at which no word or figure is broken, no cell wraps, and no heading does."""
    widths = np.empty((3, len(grid.header)))
    for column, heading in enumerate(grid.header):
        cells = [row[column] for row in grid.rows]
        unbroken = cells if grid.numeric[column] else " ".join(cells).split()
        widths[:, column] = [
            max(map(_ems, ["0", *texts])) for texts in ([*heading.split(), *unbroken], cells, [heading])
        ]
    for text, start, stop in grid.spans():
        widths[0, start] += max(0, max(map(_ems, ["", *text.split()])) - widths[0, start:stop].sum())
    return np.maximum.accumulate(widths)


def _fitting_points(grid: Grid, room: float) -> float:
    """The largest size of type, in half points, at which the table fits."""
    least = _column_ems(grid)[0]
    return min(_TABLE_POINTS, int(2 * (room - _PADDING * len(least)) / least.sum()) / 2)


def _column_widths(grid: Grid, points: float, room: float) -> list[float]:
    """Spare room goes first to the cells, and then to the headings."""
    steps = _PADDING + points * _column_ems(grid)
    return [float(np.interp(room, steps.sum(axis=1), column)) for column in steps.T]


def _element(name: str, **attributes: str) -> BaseOxmlElement:
    return cast(BaseOxmlElement, OxmlElement(f"w:{name}", {qn(f"w:{key}"): text for key, text in attributes.items()}))


def _add_field(paragraph: Paragraph, instruction: str, text: str) -> None:
    for kind in ("begin", "instruction", "separate", "text", "end"):
        run = paragraph.add_run(text if kind == "text" else None)._r
        if kind == "instruction":
            run.append(_element("instrText"))
            run[-1].text = instruction
        elif kind != "text":
            run.append(_element("fldChar", fldCharType=kind))
