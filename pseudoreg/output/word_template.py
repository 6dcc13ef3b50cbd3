"""The user's template, emptied of all but its house style.

The lists here name what stays, so that a part, setting or property that we do not know of cannot leak.
"""

import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import docx
from docx.document import Document
from docx.enum.section import WD_SECTION
from docx.opc.constants import CONTENT_TYPE, RELATIONSHIP_TYPE
from docx.opc.part import XmlPart
from docx.oxml import parse_xml
from docx.oxml.ns import qn
from docx.oxml.xmlchemy import BaseOxmlElement

from pseudoreg.output.word_styles import A4, MARGIN, STYLES, adopt_styles, element
from pseudoreg.support.types import FilePath

_LONGEST_COVER = 3000  # in characters: about a full page
# Parts that are in use although no element refers to them. The last is the picture of a header's SmartArt.
_DOCUMENT_PARTS, _OTHER_PARTS = {"styles", "numbering", "settings", "theme", "fontTable"}, {"diagramDrawing"}
_PROPERTY_PARTS = {
    CONTENT_TYPE.OPC_CORE_PROPERTIES: RELATIONSHIP_TYPE.CORE_PROPERTIES,
    CONTENT_TYPE.OFC_EXTENDED_PROPERTIES: RELATIONSHIP_TYPE.EXTENDED_PROPERTIES,
    CONTENT_TYPE.OFC_CUSTOM_PROPERTIES: RELATIONSHIP_TYPE.CUSTOM_PROPERTIES,
}
_SETTINGS = re.compile(
    "zoom|displayBackgroundShape|embed.*Fonts|saveSubsetFonts|mirrorMargins|gutterAtTop|alignBordersAndEdges|"
    "bordersDoNotSurround.*|defaultTabStop|.*[Hh]yphen.*|evenAndOddHeaders|bookFold.*|printTwoOnOne|"
    "noPunctuationKerning|characterSpacingControl|strictFirstAndLastChars|noLineBreaks.*|(foot|end)notePr|compat|"
    "docVars|mathPr|themeFontLang|clrSchemeMapping|(hdrS|s)hapeDefaults|decimalSymbol|listSeparator"
)
# The record of editing, and pointers to parts that are left out.
_TRACES = re.compile(
    "del|moveFrom|move(From|To)Range.*|.*PrChange|tblPrExChange|tblGridChange|numberingChange|cell(Ins|Del|Merge)|"
    "comment(Range.*|Reference)|(foot|end)note(Reference)?|perm(Start|End)|placeholder|divId|printerSettings|rsid"
)
# The names that fields give to properties, where the file stores them under another.
_STORED_AS = {
    "author": "creator",
    "comments": "description",
    "lastsavedby": "lastmodifiedby",
    "revnum": "revision",
    "revisionnumber": "revision",
}
_PROPERTY_FIELDS = {"title", "subject", "keywords", *_STORED_AS}
# These tell of the old file itself, and the reader's program fills them in again.
_FILE_FIELDS = {"filename", "template", "createdate", "savedate", "printdate", "createtime", "lastsavedtime"}
_PROPERTY_STORES = {"{6C3C8BC8-F283-45AE-878A-BAB7291924A1}", "{6668398D-A668-4E3E-A5EB-62B293D839F1}"}  # core, app


def from_template(path: FilePath, title: str) -> Document:
    """It keeps the styles, the body's page, header and footer, and the properties that those two display."""
    content = Path(path).expanduser().read_bytes()
    try:
        document = docx.Document(_as_document(content))
    except (zipfile.BadZipFile, KeyError, ValueError, SyntaxError):
        raise ValueError(f"template={str(path)!r} is not a Word file. Save it from Word as .docx or .dotx.") from None
    adopt_styles(document)
    _keep_body_section(document)
    _complete_page(document)
    _remove_traces(document.element)
    _drop_unused_parts(document.part, _DOCUMENT_PARTS)
    related = [relation.target_part for relation in document.part.rels.values() if not relation.is_external]
    parts = [part for part in related if isinstance(part, XmlPart)]
    displayed: set[tuple[str, str]] = set()
    for part in parts:
        _remove_traces(part.element)
        displayed |= {("docproperty", name) for name in _renew_controls(part.element, title)}
        for shown in _fields(part.element):
            _renew_field(shown, title)
            displayed.add(shown.meaning())
    _keep_properties(document, {name for kind, name in displayed if kind == "docproperty"} - _FILE_FIELDS)
    _keep_settings(document.settings.element, {name for kind, name in displayed if kind == "docvariable"})
    _drop_unused_lists([part.element for part in parts])
    for part in parts:
        _drop_unused_parts(part, _OTHER_PARTS)
    return document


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


def _keep_body_section(document: Document) -> None:
    body = document.element.body
    body.get_or_add_sectPr()
    sections = _sections(body)
    position = max(range(len(sections)), key=lambda k: _likeness_to_body(document, *sections[k], is_first=k == 0))
    section, paragraphs = sections[position]
    if any(p.xpath("ancestor::w:sdt/w:sdtPr//w:docPartGallery[@w:val='Cover Pages']") for p in paragraphs):
        section.titlePg_val = False  # its first page was the cover
    if position > 0:  # its first number allowed for pages that are gone
        for numbers in section.xpath("w:pgNumType"):
            numbers.attrib.pop(qn("w:start"), None)
    is_shown = {"first": section.titlePg_val, "even": document.settings.odd_and_even_pages_header_footer}
    _remove(reference for reference in _references(section) if not is_shown.get(reference.get(qn("w:type")), True))
    body[:] = [section]


def _sections(body: BaseOxmlElement) -> list[tuple[BaseOxmlElement, list[BaseOxmlElement]]]:
    """Each with its paragraphs, and with the headers and footers that it inherits written into it."""
    sections, paragraphs = [], []
    inherited: dict[tuple[str, str], BaseOxmlElement] = {}
    for node in body.xpath(".//w:p | ./w:sectPr"):
        paragraphs.append(node)
        for section in node.xpath("self::w:sectPr | w:pPr/w:sectPr"):
            inherited |= {(own.tag, own.get(qn("w:type"), "default")): own for own in _references(section)}
            _remove(_references(section))
            section[:0] = [section.makeelement(each.tag, each.attrib) for each in inherited.values()]
            sections.append((section, paragraphs))
            paragraphs = []
    return sections


def _references(section: BaseOxmlElement) -> list[BaseOxmlElement]:
    return list(section.xpath("w:headerReference | w:footerReference"))


def _likeness_to_body(
    document: Document, section: BaseOxmlElement, paragraphs: list[BaseOxmlElement], is_first: bool
) -> tuple[int, ...]:
    """No file says which section is its body, so these signs decide, the surest first."""
    keys = section.xpath("*[@w:type='default']/@r:id")
    margins = [document.part.related_parts[key].element for key in keys if key in document.part.related_parts]
    has_header = any(each.xpath(".//w:t | .//w:instrText | .//w:drawing | .//w:pict") for each in margins)
    is_front_matter = bool(section.xpath("w:pgNumType[contains(@w:fmt, 'Roman')]"))
    is_upright = (section.page_width or 0) <= (section.page_height or 0)
    length = sum(len(text) for paragraph in paragraphs for text in paragraph.xpath(".//w:t/text()"))
    styles = {style for paragraph in paragraphs for style in paragraph.xpath("w:pPr/w:pStyle/@w:val")}
    has_heading = document.styles["Heading 1"].style_id in styles
    is_cover = is_first and length < _LONGEST_COVER and not has_heading
    return has_header or has_heading, is_upright, not is_cover, not is_front_matter, has_header, length


def _complete_page(document: Document) -> None:
    _remove(document.element.body.xpath("w:sectPr/w:cols"))  # our tables and figures need the page's whole width
    page = document.sections[0]
    page.start_type = WD_SECTION.NEW_PAGE
    page.page_width, page.page_height = page.page_width or A4[0], page.page_height or A4[1]
    for side in ("left_margin", "right_margin", "top_margin", "bottom_margin"):
        if getattr(page, side) is None:
            setattr(page, side, MARGIN)


@dataclass
class _Field:
    """`code` is the elements that make it a field, and `result` those that hold the text it last showed."""

    instruction: str = ""
    code: list[BaseOxmlElement] = field(default_factory=list)
    result: list[BaseOxmlElement] = field(default_factory=list)
    is_past_instruction: bool = False

    def meaning(self) -> tuple[str, str]:
        """Its kind and what it names, in one spelling: AUTHOR is DOCPROPERTY "Author"."""
        words = [word.strip('"') for word in re.findall(r'"[^"]*"|[^\s"]+', self.instruction.casefold())]
        kind, name, *_ = [*words, "", ""]
        if kind in _PROPERTY_FIELDS:
            kind, name = "docproperty", kind
        return ("docproperty", _STORED_AS.get(name, name)) if kind in ("docproperty", "info") else (kind, name)


def _fields(root: BaseOxmlElement) -> Iterator[_Field]:
    """A field is one element, or else marks and pieces of instruction spread over runs, which may nest."""
    for node in root.findall(f".//{qn('w:fldSimple')}"):
        yield _Field(node.get(qn("w:instr"), ""), [node], list(node.iter(qn("w:t"))))
    begun: list[_Field] = []
    for node in list(root.iter(qn("w:fldChar"), qn("w:instrText"), qn("w:t"))):
        mark = node.get(qn("w:fldCharType"))
        if mark == "begin":
            begun.append(_Field())
        if not begun:
            continue
        current = begun[-1]
        current.is_past_instruction |= mark == "separate"
        if mark is None and current.is_past_instruction:
            current.result.append(node)
        else:
            current.code.append(node)
            current.instruction += node.text or ""
        if mark == "end":
            yield begun.pop()


def _renew_field(shown: _Field, title: str) -> None:
    kind, name = shown.meaning()
    if kind in ("docproperty", "styleref") and name == "title":
        _show(shown.result or [_add_result(shown)], title)
    is_old_heading = kind == "styleref" and re.fullmatch(r"(heading )?\d|caption", name)
    if is_old_heading or (name if kind == "docproperty" else kind) in _FILE_FIELDS:
        _show(shown.result, "")
    is_our_style = name in {"1", "2", *map(str.casefold, STYLES)}
    if kind in ("ref", "pageref") or (kind == "styleref" and not is_our_style):
        # Its source went with the old text, so Word would put an error in its place. It stays as plain text.
        for node in shown.code:
            if node.tag == qn("w:fldSimple"):
                _unwrap(node)
            else:
                _remove([node])


def _add_result(shown: _Field) -> BaseOxmlElement:
    last, text = shown.code[-1], element("t")
    if last.tag == qn("w:fldSimple"):
        last.append(element("r"))
        last[-1].append(text)
        return text
    if not shown.is_past_instruction:
        last.addprevious(element("fldChar", fldCharType="separate"))
    last.addprevious(text)
    return text


def _renew_controls(root: BaseOxmlElement, title: str) -> set[str]:
    """The properties that content controls display. A control that is bound to other data keeps only its text."""
    names = set()
    for binding in root.findall(".//{*}dataBinding"):
        if binding.get(qn("w:storeItemID"), "").upper() not in _PROPERTY_STORES:
            _remove([binding])
            continue
        name = re.sub(r".*[:/]|\[\d+\]", "", binding.get(qn("w:xpath"), "")).casefold()
        names.add(name)
        if name == "title":
            _remove(binding.getparent().findall(qn("w:showingPlcHdr")))
            _show(list(binding.getparent().getparent().iter(qn("w:t"))), title)
    return names


def _show(texts: list[BaseOxmlElement], text: str) -> None:
    for position, node in enumerate(texts):
        node.text = "" if position else text


def _keep_properties(document: Document, names: set[str]) -> None:
    package = document.part.package
    for key, relation in list(package.rels.items()):
        if relation.reltype == RELATIONSHIP_TYPE.OFFICE_DOCUMENT:
            continue
        del package.rels[key]
        if not relation.is_external and (old := relation.target_part).content_type in _PROPERTY_PARTS:
            root = parse_xml(old.blob)
            _remove(node for node in root if node.get("name", _name(node)).casefold() not in names)
            for node in root:
                node.attrib.pop("linkTarget", None)  # a bookmark in the old text
            # The core part keeps its class, through which python-docx sets the title.
            part_class = type(old) if isinstance(old, XmlPart) else XmlPart
            new = part_class(old.partname, old.content_type, root, package)
            package.relate_to(new, _PROPERTY_PARTS[old.content_type])
    if "lastmodifiedby" not in names:  # python-docx names itself where a template has no properties
        document.core_properties.last_modified_by = ""


def _keep_settings(settings: BaseOxmlElement, variables: set[str]) -> None:
    _remove(node for node in settings if not _SETTINGS.fullmatch(_name(node)))
    _remove(node for node in settings.iter(qn("w:docVar")) if node.get(qn("w:name"), "").casefold() not in variables)
    _remove(settings.xpath("w:docVars[not(*)]"))


def _drop_unused_lists(roots: list[BaseOxmlElement]) -> None:
    """The lists of the old text have labels and picture bullets of their own."""
    for tag, key, pointer in (
        ("w:num", "w:numId", "w:numId"),
        ("w:abstractNum", "w:abstractNumId", "w:abstractNumId"),
        ("w:numPicBullet", "w:numPicBulletId", "w:lvlPicBulletId"),
    ):
        used = {node.get(qn("w:val")) for root in roots for node in root.iter(qn(pointer))}
        _remove(node for root in roots for node in root.findall(qn(tag)) if node.get(qn(key)) not in used)


def _drop_unused_parts(part: XmlPart, kept: set[str]) -> None:
    """A part is saved only if a relation leads to it."""
    used = set(part.element.xpath("//@*[contains(namespace-uri(), '/relationships') or local-name() = 'relid']"))
    for key, relation in list(part.rels.items()):
        if key not in used and relation.reltype.rpartition("/")[2] not in kept:
            del part.rels[key]


def _remove_traces(root: BaseOxmlElement) -> None:
    """Tracked changes are accepted."""
    _remove(root.xpath(".//w:tr[w:trPr/w:del]"))
    _remove(node for node in root.iter(qn("w:*")) if _TRACES.fullmatch(_name(node)))
    for node in list(root.iter(qn("w:ins"), qn("w:moveTo"))):
        _unwrap(node)


def _name(node: BaseOxmlElement) -> str:
    return str(node.tag).rpartition("}")[2]


def _remove(nodes: Iterable[BaseOxmlElement]) -> None:
    for node in list(nodes):
        node.getparent().remove(node)


def _unwrap(node: BaseOxmlElement) -> None:
    for child in list(node):
        node.addprevious(child)
    _remove([node])
