"""A document as one HTML file that uses no network."""

import base64
from importlib import resources

from pseudoreg.output.table import Table
from pseudoreg.reporting.document import Block, Document

# Word takes a picture's size from its width attribute, in pixels at 96 to the inch.
_PIXELS_PER_INCH, _WIDEST = 86, 620


def as_page(document: Document) -> bytes:
    import jinja2

    source = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
    sections = {heading: list(map(_fields, blocks)) for heading, blocks in document.sections.items()}
    return template.render(vars(document) | {"sections": sections}).encode()


def _fields(block: Block) -> dict[str, str | int]:
    if isinstance(block, str):
        return {"text": block}
    if isinstance(block, Table):
        return {"table": block.as_html()}
    width = min(_WIDEST, round(_PIXELS_PER_INCH * block.inches))
    return {"image": base64.b64encode(block.png).decode(), "caption": block.caption, "width": width}
