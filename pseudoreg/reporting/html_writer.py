"""A document as one HTML file that uses no network."""

import base64
from collections.abc import Sequence
from dataclasses import replace
from importlib import resources

from pseudoreg.output.formats import as_html
from pseudoreg.output.table import Table, grid_of
from pseudoreg.reporting.document import Block, Document

_PIXELS_PER_INCH, _WIDEST = 86, 720


def as_page(document: Document) -> bytes:
    import jinja2

    source = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
    sections = {heading: [_fields(*entry) for entry in entries] for heading, entries in document.numbered()}
    return template.render(vars(document) | {"sections": sections, "alert": document.alert}).encode()


def _fields(number: int, block: Block) -> dict[str, int | Sequence[str]]:
    if isinstance(block, str):
        return {"text": block}
    if isinstance(block, Table):
        return {"title": f"Table {number}. {block.title}", "table": as_html(replace(grid_of(block), title=""))}
    return {
        "image": base64.b64encode(block.png).decode(),
        "caption": f"Figure {number}. {block.caption}",
        "notes": block.notes,
        "width": min(_WIDEST, round(_PIXELS_PER_INCH * block.inches)),
    }
