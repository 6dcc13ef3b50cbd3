"""A document as a Word file."""

from pseudoreg.output.table import Table, grid_of
from pseudoreg.reporting.document import Document


def as_word(document: Document) -> bytes:
    from pseudoreg.output.word import WordFile

    tables = [block for blocks in document.sections.values() for block in blocks if isinstance(block, Table)]
    grids = list(map(grid_of, tables))
    file = WordFile(grids, document.title)
    file.add_heading(document.title, 0)
    if document.alert:
        file.add_paragraph(document.alert)
    for heading, entries in document.numbered():
        file.add_heading(heading, 1)
        for number, block in entries:
            if isinstance(block, str):
                file.add_paragraph(block)
            elif isinstance(block, Table):
                file.add_table(grids[number - 1], number)
            else:
                file.add_picture(block.png, block.inches, block.caption, block.notes, number)
    file.add_heading("Warnings", 1)
    for warning in document.warnings:
        file.add_paragraph(warning, "List Bullet")
    if not document.warnings:
        file.add_paragraph("None were raised.")
    file.add_heading("Versions and seed", 1)
    file.add_paragraph(document.versions)
    return file.content()
