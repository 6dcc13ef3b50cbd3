"""A document as Markdown that pandoc and Quarto convert, with its figures in a folder beside it."""

import json
from dataclasses import replace

from pseudoreg.output.formats import Grid, as_markdown, markdown, markdown_paragraph
from pseudoreg.reporting.document import Block, Document, Exhibit, Paragraph
from pseudoreg.reporting.pictures import as_png

_PAGE_POINTS, _RULE = 450, 100  # characters in a table's rule, which pandoc takes as the whole width


def as_markdown_files(document: Document, folder: str) -> tuple[bytes, dict[str, bytes]]:
    """The text, and each figure by its file's name."""
    # Quoted as JSON, which is YAML too. pandoc reads the title as Markdown.
    parts, files = [f"---\ntitle: {json.dumps(markdown(document.title), ensure_ascii=False)}\n---"], {}
    for section, entries in document.numbered():
        parts.append(f"{'#' * section.level} {markdown(section.heading)}")
        for number, block in entries:
            if isinstance(block, Paragraph):
                parts.append(markdown_paragraph(block.text))
            elif isinstance(block, Exhibit):
                grid = replace(block.grid, title="", notes=[])
                parts += [_caption("Table", number, block), as_markdown(grid, _widths(grid))]
            else:
                files[f"figure_{number}.png"] = as_png(block.figure)[0]
                # In one paragraph with its caption, or pandoc would add a number of its own.
                parts.append(f"![Figure {number}]({folder}/figure_{number}.png)  \n{_caption('Figure', number, block)}")
            parts += [markdown_paragraph(note) for note in block.notes if isinstance(note, str)]
    return ("\n\n".join(parts) + "\n").encode(errors="replace"), files


def _caption(kind: str, number: int, block: Block) -> str:
    return f"**{kind} {number}. {markdown(block.text).strip()}**"


def _widths(grid: Grid) -> list[int]:
    from pseudoreg.output.table_layout import USUAL_POINTS, column_widths

    widths = column_widths(replace(grid, header=grid.flat_header(), groups=[]), USUAL_POINTS, _PAGE_POINTS)
    return [max(3, round(_RULE * width / sum(widths))) for width in widths]
