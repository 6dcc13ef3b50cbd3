"""A Word file to begin from: our own page and styles, or the user's template emptied of its text."""

import io
import zipfile
from pathlib import Path
from typing import cast

import docx
from docx.document import Document
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.oxml.xmlchemy import BaseOxmlElement
from docx.shared import Mm, Pt, RGBColor
from docx.text.font import Font
from docx.text.paragraph import Paragraph

from pseudoreg.output.table_layout import USUAL_POINTS
from pseudoreg.support.types import FilePath

_A4, _MARGIN = (Mm(210), Mm(297)), Mm(20)
# The size of type and the space before and after, in points; and whether it is bold.
_STYLES = {
    "Normal": (10, 0, 6, False),
    "Title": (17, 0, 10, False),
    "Heading 1": (13, 14, 5, True),
    "Heading 2": (11, 10, 4, True),
    "Caption": (9, 6, 3, True),
    "Table Text": (USUAL_POINTS, 1.5, 1.5, False),
    "Table Note": (8, 2, 0, False),
}


def blank_document() -> Document:
    document = docx.Document()
    section = document.sections[0]
    section.page_width, section.page_height = _A4
    section.left_margin = section.right_margin = section.top_margin = section.bottom_margin = _MARGIN
    footer = section.footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
    add_field(footer, "PAGE", "1")
    for name in _STYLES:
        _set_style(document, name)
        style = document.styles[name]
        style.element.get_or_add_rPr()._remove_rFonts()  # the theme's fonts would override ours
        style.font.name, style.font.color.rgb = "Arial", RGBColor(0, 0, 0)
    return document


def from_template(path: FilePath) -> Document:
    """It keeps the styles, and the first section's page, header and footer. Styles that it lacks are added."""
    content = Path(path).expanduser().read_bytes()
    try:
        document = docx.Document(_as_document(content))
    except (zipfile.BadZipFile, KeyError, ValueError):
        raise ValueError(f"template={str(path)!r} is not a Word file. Save it from Word as .docx or .dotx.") from None
    body, first = document.element.body, document.element.sectPr_lst[0]
    body[:] = [first]
    for key, relation in list(document.part.rels.items()):  # what only the template's own text used
        if relation.reltype.rpartition("/")[2] in ("image", "hyperlink", "comments", "chart", "oleObject", "package"):
            del document.part.rels[key]
    section = document.sections[0]
    section.page_width, section.page_height = section.page_width or _A4[0], section.page_height or _A4[1]
    for side in ("left_margin", "right_margin", "top_margin", "bottom_margin"):
        if getattr(section, side) is None:
            setattr(section, side, _MARGIN)
    for name in _STYLES:
        if name not in document.styles:
            _set_style(document, name)
    return document


def set_type(font: Font, points: float, is_bold: bool | None) -> None:
    """Word keeps a second size and weight for Arabic, Hebrew, Thai and Indic text."""
    font.size, font.bold, font.cs_bold = Pt(points), is_bold, is_bold
    size = font.element.rPr.sz
    for old in font.element.rPr.findall(qn("w:szCs")):
        old.getparent().remove(old)
    size.addnext(element("szCs", val=size.get(qn("w:val"))))


def element(name: str, **attributes: str) -> BaseOxmlElement:
    return cast(BaseOxmlElement, OxmlElement(f"w:{name}", {qn(f"w:{key}"): text for key, text in attributes.items()}))


def add_field(paragraph: Paragraph, instruction: str, text: str) -> None:
    for kind in ("begin", "instruction", "separate", "text", "end"):
        run = paragraph.add_run(text if kind == "text" else None)._r
        if kind == "instruction":
            run.append(element("instrText"))
            run[-1].text = instruction
        elif kind != "text":
            run.append(element("fldChar", fldCharType=kind))


def _set_style(document: Document, name: str) -> None:
    size, before, after, is_bold = _STYLES[name]
    if name not in document.styles:
        style = document.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH, builtin=not name.startswith("Table"))
        style.base_style = None if name == "Normal" else document.styles["Normal"]
    spacing = document.styles[name].paragraph_format
    set_type(document.styles[name].font, size, is_bold or None)
    spacing.space_before, spacing.space_after, spacing.line_spacing = Pt(before), Pt(after), 1.05
    spacing.first_line_indent = Pt(0)


def _as_document(content: bytes) -> io.BytesIO:
    """A .dotx differs from a .docx only in the type that it declares, which python-docx refuses."""
    converted = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(converted, "w") as target:
        for name in source.namelist():
            part = source.read(name)
            target.writestr(
                name, part.replace(b".template.main+", b".document.main+") if name == "[Content_Types].xml" else part
            )
    return converted
