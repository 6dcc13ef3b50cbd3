"""A template gives its house style and nothing else, and a file that cannot be saved says why."""

import errno
import io
import posixpath
import re
import zipfile
from pathlib import Path
from unittest import mock

import docx
import pandas as pd
import pytest
from docx.enum.style import WD_STYLE_TYPE
from docx.opc.constants import CONTENT_TYPE, RELATIONSHIP_TYPE
from docx.opc.packuri import PackURI
from docx.opc.part import Part
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls
from docx.shared import Inches

import pseudoreg as pr
from pseudoreg.output.word_styles import STYLES, add_field
from pseudoreg.support.files import write_atomically

OFFICE = "http://schemas.openxmlformats.org/officeDocument/2006"
WIDE = pd.DataFrame([[-1234.567] * 10], columns=[f"measure{k}" for k in range(10)])


def xml(text):
    return parse_xml(f"<all {nsdecls('w', 'r')}>{text}</all>")[:]


def attach(source, kind, content="SECRET", name=None, content_type="application/xml"):
    return source.relate_to(Part(PackURI(name or f"/word/{kind}.xml"), content_type, content.encode()), kind_of(kind))


def kind_of(kind):
    return f"{OFFICE}/relationships/{kind}"


def parts_of(path):
    with zipfile.ZipFile(path) as file:
        assert len(set(file.namelist())) == len(file.namelist())
        return {name: file.read(name).decode("latin-1") for name in file.namelist()}


def check_references(parts):
    for name, text in parts.items():
        folder, file = posixpath.split(name)
        relations = parts.get(posixpath.join(folder, "_rels", f"{file}.rels"), "")
        assert all(f'Id="{key}"' in relations for key in re.findall(r' r:\w+="(\w+)"', text)), name
    for kind in ("footnote", "endnote"):
        for key in re.findall(rf'<w:{kind} w:id="(-?\d+)"', parts["word/settings.xml"]):
            assert f'w:id="{key}"' in parts[f"word/{kind}s.xml"]


@pytest.fixture
def template():
    return docx.Document()


@pytest.fixture
def write(template, trial, tmp_path):
    """The report, once it is known to hold no secret and no broken reference."""

    def write(**options):
        template.save(tmp_path / "house.docx")
        model = pr.rmst("Surv(time, event) ~ arm", trial, tau=4, treatment="arm")
        options = {"sections": ["effects"], "title": "New title", "template": tmp_path / "house.docx"} | options
        parts = parts_of(pr.report(model, path=tmp_path / "r.docx", **options))
        assert [name for name, text in parts.items() if "SECRET" in name + text] == []
        check_references(parts)
        return docx.Document(tmp_path / "r.docx"), parts

    return write


def set_properties(template, extended, custom):
    package = template.part.package
    del package.rels[next(key for key, each in package.rels.items() if each.reltype.endswith("extended-properties"))]
    extended = "".join(f"<{name}>{text}</{name}>" for name, text in extended.items())
    custom = "".join(f'<property name="{name}"><lpwstr>{text}</lpwstr></property>' for name, text in custom.items())
    for kind, name, text, content_type in (
        ("extended-properties", "app", extended, CONTENT_TYPE.OFC_EXTENDED_PROPERTIES),
        ("custom-properties", "custom", custom, CONTENT_TYPE.OFC_CUSTOM_PROPERTIES),
    ):
        content = f'<Properties xmlns="{OFFICE}/{kind}">{text}</Properties>'
        attach(package, kind, content, f"/docProps/{name}.xml", content_type)


def set_header(section, text):
    section.header.is_linked_to_previous = False
    section.header.paragraphs[0].text = text


def header_text(file):
    return "".join(file.sections[0].header.part.element.xpath(".//w:t/text()"))


def test_no_part_that_served_the_old_text_is_kept(template, write):
    for kind in ("footnotes", "endnotes", "comments", "commentsExtended", "people", "glossaryDocument", "unheardOf"):
        attach(template.part, kind)
    for kind in ("customXml", "chart", "oleObject", "package", "image", "diagramData", "aFChunk"):
        template.add_paragraph()._p.extend(xml(f'<w:object r:id="{attach(template.part, kind)}"/>'))
    template.part.relate_to("https://example.org/SECRET", RELATIONSHIP_TYPE.HYPERLINK, is_external=True)
    attach(template.part.package, "thumbnail", name="/docProps/thumbnail.wmf")
    template.element.body.sectPr.extend(xml(f'<w:printerSettings r:id="{attach(template.part, "printerSettings")}"/>'))
    template.sections[0].first_page_header.paragraphs[0].text = "SECRET"
    template.sections[0].even_page_footer.paragraphs[0].text = "SECRET"
    template.settings.element.extend(xml('<w:footnotePr><w:footnote w:id="-1"/><w:footnote w:id="0"/></w:footnotePr>'))
    template.part.numbering_part.element.extend(
        xml('<w:abstractNum w:abstractNumId="70"><w:lvl><w:lvlText w:val="SECRET %1"/></w:lvl></w:abstractNum>')
    )
    file, parts = write()
    assert [name for name in parts if re.search("thumbnail|customXml", name)] == []
    (bullets,) = file.styles["List Bullet"].element.xpath(".//w:numId/@w:val")
    assert f'<w:num w:numId="{bullets}"' in parts["word/numbering.xml"]


def test_only_settings_of_layout_are_kept(template, write):
    source = template.part.part_related_by(RELATIONSHIP_TYPE.SETTINGS)
    key = source.relate_to("file:///SECRET.dotm", kind_of("attachedTemplate"), is_external=True)
    template.settings.element.extend(
        xml(
            f'<w:attachedTemplate r:id="{key}"/><w:mailMerge><w:query w:val="SECRET"/></w:mailMerge><w:mirrorMargins/>'
            '<w:docVars><w:docVar w:name="Patient" w:val="SECRET"/></w:docVars><w:trackRevisions/>'
        )
    )
    settings = write()[1]["word/settings.xml"]
    assert re.findall("mirrorMargins|<w:compat>|trackRevisions|docVars", settings) == ["<w:compat>", "mirrorMargins"]


def test_a_header_keeps_its_logo_and_loses_its_tracked_changes(template, write):
    header = template.sections[0].header
    logo = attach(header.part, "image", "LOGO", "/word/media/logo.png", "image/png")
    attach(header.part, "image", "SECRET", "/word/media/unused.png", "image/png")
    header.paragraphs[0]._p.extend(
        xml(
            f'<w:r><w:pict r:id="{logo}"/></w:r><w:del w:author="A"><w:r><w:delText>SECRET</w:delText></w:r></w:del>'
            '<w:ins w:author="SECRET"><w:r><w:t>Final</w:t><w:commentReference w:id="1"/></w:r></w:ins>'
        )
    )
    file, parts = write()
    assert (header_text(file), parts["word/media/logo.png"]) == ("Final", "LOGO")
    assert "commentReference" not in file.sections[0].header.part.element.xml


def test_only_the_properties_that_are_displayed_are_kept(template, write):
    for name in ("title", "author", "keywords", "category", "comments", "identifier", "last_modified_by", "version"):
        setattr(template.core_properties, name, "SECRET")
    template.core_properties.subject = "Oncology"
    set_properties(template, {"Company": "Acme", "Manager": "SECRET"}, {"Study no": "AC-12", "Client": "SECRET"})
    template.settings.element.extend(
        xml('<w:docVars><w:docVar w:name="Site" w:val="Leeds"/><w:docVar w:name="B" w:val="SECRET"/></w:docVars>')
    )
    footer = template.sections[0].footer.paragraphs[0]
    for instruction in ("SUBJECT \\* MERGEFORMAT", "docproperty company", "DOCVARIABLE Site"):
        add_field(footer, instruction, "shown")
    footer._p.extend(
        xml(
            '<w:r><w:fldChar w:fldCharType="begin"/><w:instrText>DOCPROPERTY "Stu</w:instrText></w:r>'
            '<w:r><w:instrText>dy no"</w:instrText><w:fldChar w:fldCharType="end"/></w:r>'
        )
    )
    file, parts = write()
    assert (file.core_properties.title, file.core_properties.subject) == ("New title", "Oncology")
    for name, text in (("docProps/app", "Acme"), ("docProps/custom", "AC-12"), ("word/settings", "Leeds")):
        assert text in parts[f"{name}.xml"]


@pytest.mark.parametrize("is_simple", [True, False])
@pytest.mark.parametrize(
    ("instruction", "old", "new", "is_field"),
    [
        ("TITLE", "SECRET", "New title", True),
        ("DOCPROPERTY Title", "SECRET", "New title", True),
        ("STYLEREF Title", "SECRET", "New title", True),
        ("STYLEREF 1", "SECRET", "", True),
        ("FILENAME \\p", "SECRET", "", True),
        ("AUTHOR", "Statistics", "Statistics", True),
        ("REF study", "AC-12", "AC-12", False),
        ("STYLEREF StudyNumber", "AC-12", "AC-12", False),
    ],
)
def test_a_field_in_the_header_suits_the_new_file(template, write, instruction, old, new, is_field, is_simple):
    paragraph = template.sections[0].header.paragraphs[0]
    if is_simple:
        paragraph._p.extend(xml(f'<w:fldSimple w:instr="{instruction}"><w:r><w:t>{old}</w:t></w:r></w:fldSimple>'))
    else:
        add_field(paragraph, instruction, old)
    file, _ = write()
    assert (header_text(file), "w:fld" in file.sections[0].header.part.element.xml) == (new, is_field)


def test_a_title_field_that_was_empty_is_filled(template, write):
    template.sections[0].header.paragraphs[0]._p.extend(xml('<w:fldSimple w:instr="TITLE"/>'))
    add_field(template.sections[0].header.paragraphs[0], "TITLE", "")
    assert header_text(write()[0]) == "New title" * 2


def test_content_controls_in_the_header_keep_what_they_display(template, write):
    template.core_properties.category = " Report"
    core = "{6C3C8BC8-F283-45AE-878A-BAB7291924A1}"
    for store, name, text in ((core, "title", "SECRET"), (core, "category", " Report"), ("{1}", "study", " AC-12")):
        template.sections[0].header.paragraphs[0]._p.extend(
            xml(
                f'<w:sdt><w:sdtPr><w:dataBinding w:storeItemID="{store}" w:xpath="/a:all[1]/b:{name}[1]"/></w:sdtPr>'
                f'<w:sdtContent><w:r><w:t xml:space="preserve">{text}</w:t></w:r></w:sdtContent></w:sdt>'
            )
        )
    file, _ = write()
    assert (header_text(file), file.core_properties.category) == ("New title Report AC-12", " Report")
    assert file.sections[0].header.part.element.xpath(".//w:dataBinding/@w:storeItemID") == [core, core]


@pytest.mark.parametrize("spell", [str.title, str.upper, str.lower])
def test_styles_are_found_whatever_their_capitals(template, write, spell):
    template.styles["Heading 1"].font.name = "Georgia"
    for style in template.styles.element.style_lst:
        style.name_val = spell(style.name_val)
    file, _ = write()
    assert len(file.styles) == len(template.styles) + 2
    assert file.paragraphs[1].style.font.name == "Georgia"


@pytest.mark.parametrize("kind", [WD_STYLE_TYPE.TABLE, WD_STYLE_TYPE.CHARACTER])
def test_a_style_of_another_kind_gives_up_its_name(template, write, kind):
    for name in STYLES:
        if name in template.styles:
            template.styles[name].delete()
        template.styles.add_style(name, kind)
    file, _ = write()
    assert {file.styles[name].type for name in STYLES} == {WD_STYLE_TYPE.PARAGRAPH}
    assert len({style.style_id for style in file.styles}) == len({style.name for style in file.styles})
    assert len({style.style_id for style in file.styles}) == len(file.styles)
    assert file.tables[0].cell(0, 0).paragraphs[0].style.name == "Table Text"


def test_numbers_run_on_through_a_turned_page(template, write):
    template.sections[0].different_first_page_header_footer = True
    template.element.body.sectPr.extend(
        xml('<w:lnNumType w:countBy="1" w:restart="newSection"/><w:pgNumType w:fmt="upperRoman" w:start="5"/>')
    )
    file, _ = write(include={"Wide": WIDE, "After": "Upright again."})
    assert [page.different_first_page_header_footer for page in file.sections] == [True, False, False]
    assert file.element.xpath("//w:pgNumType/@w:start") == ["5"]
    assert file.element.xpath("//w:pgNumType/@w:fmt") == ["upperRoman"] * 3
    assert file.element.xpath("//w:lnNumType/@w:restart") == ["newSection", "continuous", "continuous"]


def test_the_body_is_found_among_cover_front_matter_and_appendix(template, write):
    template.add_paragraph("SECRET cover " * 30)
    set_header(template.sections[0], "SECRET")
    template.sections[0].footer.paragraphs[0].text = "Inherited"
    set_header(template.add_section(), "SECRET")
    template.element.body.sectPr.extend(xml('<w:pgNumType w:fmt="lowerRoman"/>'))
    template.add_paragraph("Contents " * 30)
    body = template.add_section()
    template.element.body.sectPr[-1:] = xml('<w:pgNumType w:start="3"/>')
    set_header(body, "Body")
    body.left_margin = Inches(2)
    appendix = template.add_section()
    appendix.page_width, appendix.page_height = appendix.page_height, appendix.page_width
    set_header(appendix, "SECRET")
    template.add_paragraph("Listing " * 30)
    file, _ = write()
    (page,) = file.sections
    assert (header_text(file), page.footer.paragraphs[0].text, page.left_margin) == ("Body", "Inherited", Inches(2))
    assert file.element.xpath("//w:pgNumType/@w:start") == []


def test_a_first_section_with_headings_is_no_cover(template, write):
    set_header(template.sections[0], "Body")
    template.add_heading("Introduction")
    set_header(template.add_section(), "SECRET")
    assert header_text(write()[0]) == "Body"


def test_a_body_without_a_header_does_not_get_the_covers(template, write):
    set_header(template.sections[0], "SECRET")
    set_header(template.add_section(), "")
    template.add_heading("Introduction")
    assert header_text(write()[0]) == ""


def test_a_cover_within_the_section_takes_its_first_page_with_it(template, write):
    template.sections[0].different_first_page_header_footer = True
    template.element.body[:0] = xml(
        '<w:sdt><w:sdtPr><w:docPartObj><w:docPartGallery w:val="Cover Pages"/></w:docPartObj></w:sdtPr>'
        "<w:sdtContent><w:p/></w:sdtContent></w:sdt>"
    )
    assert not write()[0].sections[0].different_first_page_header_footer


def test_tables_fit_despite_columns_and_a_gutter(template, write):
    template.element.body.sectPr.xpath("w:cols")[0].attrib.update(xml('<w:cols w:num="2"/>')[0].attrib)
    template.sections[0].gutter = Inches(1)
    file, _ = write(include={"Wide": WIDE})
    page = file.sections[0]
    room = page.page_width - page.left_margin - page.right_margin - Inches(1)
    assert file.element.xpath("//w:cols") == []
    assert sum(column.width for column in file.tables[0].columns) <= 1.001 * room


def test_a_damaged_template_is_named(template, write, tmp_path):
    template.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(tmp_path / "cut.docx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name)[: 200 if name == "word/document.xml" else None])
    with pytest.raises(ValueError, match="cut.docx' is not a Word file"):
        write(template=tmp_path / "cut.docx")


@pytest.mark.parametrize(
    ("step", "code", "kind", "message"),
    [
        ("replace", errno.EACCES, PermissionError, "may be open in another program"),
        ("open", errno.EACCES, PermissionError, "folder does not allow"),
        ("open", errno.ENOSPC, OSError, "the reason"),
    ],
)
def test_a_failure_to_save_names_the_users_file(tmp_path, step, code, kind, message):
    def fail(scratch, *_):
        raise OSError(code, "the reason", str(scratch))

    (target := tmp_path / "r.docx").write_bytes(b"old")
    with mock.patch.object(Path, step, fail), pytest.raises(kind, match=message) as caught:
        write_atomically(target, b"new")
    assert re.findall(r"r\.docx|\.part", str(caught.value)) == ["r.docx"]
    assert (list(tmp_path.iterdir()), target.read_bytes()) == ([target], b"old")
