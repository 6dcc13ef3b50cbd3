"""A document as one HTML file that uses no network."""

import base64
from dataclasses import replace
from importlib import resources

from pseudoreg.output.formats import as_html
from pseudoreg.reporting.document import Block, Document, Exhibit, Picture
from pseudoreg.reporting.pictures import as_png

_PIXELS_PER_POINT, _WIDEST = 1.2, 720


def as_page(document: Document, is_whole: bool = True) -> str:
    """Or, for a notebook, its body alone, with styles that reach nothing else."""
    import jinja2

    source = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
    sections = [(section, [_fields(*entry) for entry in entries]) for section, entries in document.numbered()]
    return template.render(title=document.title, sections=sections, is_whole=is_whole)


def _fields(number: int, block: Block) -> dict[str, object]:
    fields = {"number": number, "text": block.text, "notes": block.notes}
    if isinstance(block, Exhibit):
        fields["table"] = as_html(replace(block.grid, title="", notes=[]))
    if isinstance(block, Picture):
        png, points = as_png(block.figure)
        fields["image"] = base64.b64encode(png).decode()
        fields["width"] = min(_WIDEST, round(_PIXELS_PER_POINT * points[0]))
    return fields
