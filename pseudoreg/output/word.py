"""Native Word headings, tables, pictures and captions. It loads python-docx, so it is imported when first used."""

import datetime
import io
import math
import re
from collections.abc import Sequence

from docx.enum.section import WD_ORIENT
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml.ns import qn
from docx.oxml.xmlchemy import BaseOxmlElement
from docx.shared import Pt
from docx.text.paragraph import Paragraph
from docx.text.run import Run

from pseudoreg.output.fonts import ems
from pseudoreg.output.formats import INDENT, INTERVAL_LEVEL, Grid, Marked, heading_spans, one_line
from pseudoreg.output.table_layout import (
    PADDING,
    SMALLEST_POINTS,
    column_widths,
    fitting_points,
    rows_kept_with_next,
    split_columns,
)
from pseudoreg.output.word_styles import add_field, blank_document, element, set_type
from pseudoreg.output.word_template import from_template
from pseudoreg.support.types import FilePath

_MOST_NOTES_KEPT = 3
_CAPTION_HEIGHT, _NOTES_HEIGHT = 90, 60  # in points; the first allows for a heading too
_NOTE_POINTS = 10  # more than ours, since a template has its own
# The hyphens at which no line may end. In a cell, those of any word, unless it is too long for a column to hold;
# in a sentence, those that would strand one character, as in "5-FU".
_HYPHEN_IN_A_CELL, _HYPHEN_IN_A_SENTENCE = r"(?<=\S)(?<!\S{18})-(?=\S{1,18}(?!\S))", r"(?<=\b\w)-(?=\w)"


class WordFile:
    """A table that is too wide gets a page on its side; if that is not enough, it is split."""

    def __init__(self, title: str = "", template: FilePath | None = None) -> None:
        title = one_line(title)[:255]
        self._document = blank_document() if template is None else from_template(template, title)
        page = self._document.sections[0]
        width, height, left, right, top, bottom = (
            abs(getattr(page, name).pt)  # a negative margin is one that a tall header may not move
            for name in ("page_width", "page_height", "left_margin", "right_margin", "top_margin", "bottom_margin")
        )
        gutter = page.gutter.pt if page.gutter else 0
        if self._document.settings.element.xpath("w:gutterAtTop[not(@w:val='0' or @w:val='false' or @w:val='off')]"):
            top += gutter
        else:
            left += gutter
        self._room, self._turned_room, self._height = width - left - right, height - left - right, height - top - bottom
        self._is_turned, self._is_empty = False, True
        self._headings: list[tuple[str, int, bool]] = []  # they wait, so that they go on the page of what they head
        self._cell_style = self._document.styles["Table Text"].style_id
        properties = self._document.core_properties
        properties.title = title
        properties.created = properties.modified = datetime.datetime.now(datetime.UTC)

    def add_heading(self, text: str, level: int, on_new_page: bool = False) -> None:
        self._headings.append((text, level, on_new_page))

    def add_paragraph(self, text: str, notes: Sequence[str] = ()) -> None:
        self._begin(is_turned=False)
        self._write(self._document.add_paragraph(), text)
        if notes:
            self._add_notes(notes)

    def add_table(self, grid: Grid, number: int | None = None) -> None:
        is_wide = fitting_points(grid, self._room) < SMALLEST_POINTS
        self._begin(is_turned=is_wide and fitting_points(grid, self._turned_room) >= SMALLEST_POINTS)
        room = self._turned_room if self._is_turned else self._room
        for position, part in enumerate(split_columns(grid, room) if is_wide and not self._is_turned else [grid]):
            if grid.title or position:
                self._write_caption(self._document.add_paragraph(), "Table", number, grid.title, position > 0)
            self._add_cells(part, room)
            self._add_notes(part.notes)

    def add_picture(
        self, png: bytes, points: tuple[float, float], caption: str, notes: Sequence[str], number: int
    ) -> None:
        self._begin(is_turned=False)
        # In a row that cannot split, since LibreOffice may part a picture from its caption despite "keep with next".
        frame = self._document.add_table(1, 1)
        frame.autofit, cell = False, frame.cell(0, 0)
        frame.columns[0].width = cell.width = Pt(self._room)
        frame.rows[0]._tr.get_or_add_trPr().append(element("cantSplit"))
        paragraph = cell.paragraphs[0]
        paragraph.style, paragraph.paragraph_format.keep_with_next = "Table Text", True
        height = self._height - _CAPTION_HEIGHT
        scale = min(0.85, (self._room - PADDING) / points[0], (height - _NOTES_HEIGHT) / points[1])
        picture = paragraph.add_run().add_picture(io.BytesIO(png), width=Pt(scale * points[0]))
        picture._inline.docPr.set("descr", one_line(caption))
        picture._inline.attrib.update({"distL": "0", "distR": "0"})  # or LibreOffice indents it
        self._write_caption(cell.add_paragraph(), "Figure", number, caption)
        # Word would clip a row that is taller than the page, so notes that might not fit stay out of it.
        lines = sum(math.ceil(_NOTE_POINTS * ems(note) / self._room) for note in notes)
        fits = scale * points[1] + 1.2 * _NOTE_POINTS * lines <= height
        for note in notes if fits else []:
            self._write(cell.add_paragraph(style="Table Note"), note)
        self._add_notes([] if fits else notes)

    def content(self) -> bytes:
        file = io.BytesIO()
        self._document.save(file)
        return file.getvalue()

    def _begin(self, is_turned: bool) -> None:
        if is_new_section := is_turned != self._is_turned:
            page = self._document.sections[0] if self._is_empty else self._document.add_section()
            page.page_width, page.page_height = page.page_height, page.page_width
            page.orientation = WD_ORIENT.LANDSCAPE if page.orientation == WD_ORIENT.PORTRAIT else WD_ORIENT.PORTRAIT
            if not self._is_empty:
                _run_on(self._document.element.body.sectPr)
        for text, level, on_new_page in self._headings:
            layout = self._document.add_heading(one_line(text), level).paragraph_format
            layout.keep_with_next, layout.page_break_before = True, (on_new_page and not is_new_section) or None
        self._headings, self._is_turned, self._is_empty = [], is_turned, False

    def _add_cells(self, grid: Grid, room: float) -> None:
        points = max(SMALLEST_POINTS, fitting_points(grid, room))
        widths = column_widths(grid, points, room)
        heads = [row for row in (grid.groups, grid.header) if any(row)]
        rows, is_kept = [*heads, *grid.sparse_rows()], [True] * len(heads) + rows_kept_with_next(grid)
        table = self._document.add_table(len(rows), len(widths))
        table.autofit = False
        for column, width in zip(table.columns, widths, strict=True):
            column.width = Pt(width)
        for position, (row, texts) in enumerate(zip(table.rows, rows, strict=True)):
            is_head, is_heading = position < len(heads), position - len(heads) in grid.headings
            row._tr.get_or_add_trPr().extend(map(element, ["cantSplit", "tblHeader"] if is_head else ["cantSplit"]))
            rules = ["top"] if position == 0 else []
            rules += ["bottom"] if position in (len(heads) - 1, len(rows) - 1) else []
            cells = row.cells
            for cell, width in zip(cells, widths, strict=True):
                cell.width = Pt(width)
            spans = heading_spans(texts) if is_heading else [(text, k, k + 1) for k, text in enumerate(texts)]
            for text, start, stop in grid.spans() if texts is grid.groups else spans:
                cell = cells[start] if stop == start + 1 else cells[start].merge(cells[stop - 1])
                if rules:
                    borders = element("tcBorders")
                    borders.extend(element(side, val="single", sz="6") for side in rules)
                    cell._tc.get_or_add_tcPr().append(borders)
                paragraph = cell.paragraphs[0]
                paragraph._p.style = self._cell_style  # by its identifier, since a search by name for each cell is slow
                layout = paragraph.paragraph_format
                layout.keep_with_next = is_kept[position]
                layout.alignment = WD_ALIGN_PARAGRAPH.RIGHT if grid.numeric[start] else WD_ALIGN_PARAGRAPH.LEFT
                if texts is grid.groups:
                    layout.alignment = WD_ALIGN_PARAGRAPH.CENTER
                if text.startswith(INDENT):  # as a property, so that a second line has it too
                    text, layout.left_indent = text.removeprefix(INDENT), Pt(points)
                text = INTERVAL_LEVEL.sub(lambda found: found[0].replace(" ", "\N{NO-BREAK SPACE}"), text)
                is_bold = is_head or (is_heading and start == 0)
                set_type(_add_run(paragraph, text, _HYPHEN_IN_A_CELL).font, points, is_bold or None)

    def _write_caption(
        self, paragraph: Paragraph, kind: str, number: int | None, text: str, is_continued: bool = False
    ) -> None:
        """The number is a field, so that Word renumbers a table that is pasted elsewhere."""
        paragraph.style, paragraph.paragraph_format.keep_with_next = "Caption", True
        if number is not None:
            paragraph.add_run(f"{kind} ")
            add_field(paragraph, f"SEQ {kind} \\{'c' if is_continued else '* ARABIC'}", str(number))
            paragraph.add_run(". ")
        self._write(paragraph, f"{text} (continued)".strip() if is_continued else text)

    def _add_notes(self, notes: Sequence[str]) -> None:
        """Without notes an empty one is added, since Word joins tables that touch."""
        paragraphs = [self._write(self._document.add_paragraph(style="Table Note"), note) for note in notes or [""]]
        for paragraph in paragraphs[:-1][:_MOST_NOTES_KEPT]:  # so that they stay on their table's page
            paragraph.paragraph_format.keep_with_next = True
        paragraphs[-1].paragraph_format.space_after = Pt(8)
        if not notes:
            paragraphs[0].paragraph_format.line_spacing = Pt(1)

    @staticmethod
    def _write(paragraph: Paragraph, text: str) -> Paragraph:
        for part, is_mark in text.parts if isinstance(text, Marked) else [(text, False)]:
            _add_run(paragraph, part, _HYPHEN_IN_A_SENTENCE).font.superscript = is_mark or None
        return paragraph


def _run_on(section: BaseOxmlElement) -> None:
    """A new section is a copy of the one before, but it has no first page of its own and restarts no count."""
    for first_page in section.xpath("w:titlePg | w:pgBorders[@w:display='firstPage']"):
        section.remove(first_page)
    for borders in section.xpath("w:pgBorders"):
        borders.attrib.pop(qn("w:display"), None)
    for pages in section.xpath("w:pgNumType"):
        pages.attrib.pop(qn("w:start"), None)
    for lines in section.xpath("w:lnNumType[@w:restart='newSection']"):
        lines.set(qn("w:restart"), "continuous")


def _add_run(paragraph: Paragraph, text: str, unbroken_hyphen: str) -> Run:
    first, *others = re.split(unbroken_hyphen, one_line(text))
    run = paragraph.add_run(first)
    for part in others:
        run._r.append(element("noBreakHyphen"))
        run.add_text(part)
    return run
