"""Our own page and styles for a Word file."""

from typing import cast

import docx
from docx.document import Document
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.oxml.xmlchemy import BaseOxmlElement
from docx.shared import Mm, Pt, RGBColor
from docx.styles import BabelFish
from docx.text.font import Font
from docx.text.paragraph import Paragraph

from pseudoreg.output.table_layout import USUAL_POINTS

A4, MARGIN = (Mm(210), Mm(297)), Mm(20)
# The size of type and the space before and after, in points; and whether it is bold.
STYLES = {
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
    properties = document.core_properties
    properties.author = properties.comments = properties.last_modified_by = ""
    section = document.sections[0]
    section.page_width, section.page_height = A4
    section.left_margin = section.right_margin = section.top_margin = section.bottom_margin = MARGIN
    footer = section.footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
    add_field(footer, "PAGE", "1")
    for name in STYLES:
        _set_style(document, name)
        style = document.styles[name]
        style.element.get_or_add_rPr()._remove_rFonts()  # the theme's fonts would override ours
        style.font.name, style.font.color.rgb = "Arial", RGBColor(0, 0, 0)
    return document


def adopt_styles(document: Document) -> None:
    """Each style that we use becomes a paragraph style under Word's spelling of its name. Missing ones are added."""
    styles = document.styles.element.style_lst
    for style in styles:
        style.type = style.type or WD_STYLE_TYPE.PARAGRAPH  # the standard's default, which python-docx lacks
    for name in STYLES:
        spelling = BabelFish.ui2internal(name)
        namesakes = [style for style in styles if (style.name_val or "").casefold() == name.casefold()]
        usable = [style for style in namesakes if style.type == WD_STYLE_TYPE.PARAGRAPH]
        chosen = min(usable, key=lambda style: style.name_val != spelling, default=None)
        for style in namesakes:  # what uses a style refers to its identifier, so its name is free to change
            style.name_val = spelling if style is chosen else f"{name} ({style.styleId})"
        if chosen is None:
            _set_style(document, name)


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
    size, before, after, is_bold = STYLES[name]
    if name not in document.styles:
        taken = {(style.styleId or "").casefold() for style in document.styles.element.style_lst}
        style = document.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH, builtin=not name.startswith("Table"))
        while style.style_id.casefold() in taken:
            style.style_id += "0"
        style.base_style = None if name == "Normal" else document.styles["Normal"]
    spacing = document.styles[name].paragraph_format
    set_type(document.styles[name].font, size, is_bold or None)
    spacing.space_before, spacing.space_after, spacing.line_spacing = Pt(before), Pt(after), 1.05
    spacing.first_line_indent = Pt(0)
