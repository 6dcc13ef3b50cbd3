"""A document as a Word file."""

from dataclasses import replace

from pseudoreg.reporting.document import Document, Exhibit, Paragraph
from pseudoreg.reporting.pictures import as_png
from pseudoreg.support.types import FilePath


def as_word(document: Document, template: FilePath | None) -> bytes:
    from pseudoreg.output.word import WordFile

    file = WordFile(document.title, template)
    file.add_heading(document.title, 0)
    for section, entries in document.numbered():
        file.add_heading(section.heading, section.level, section.on_new_page)
        for number, block in entries:
            notes = [note for note in block.notes if isinstance(note, str)]
            if isinstance(block, Paragraph):
                file.add_paragraph(block.text, notes)
            elif isinstance(block, Exhibit):
                file.add_table(replace(block.grid, title=block.text, notes=notes), number)
            else:
                file.add_picture(*as_png(block.figure), block.text, notes, number)
    return file.content()
