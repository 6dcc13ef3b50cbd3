"""A document as files, in the format that its path names."""

import re
from pathlib import Path

from pseudoreg.exceptions import PseudoregWarning
from pseudoreg.notes import warn
from pseudoreg.reporting.document import Document
from pseudoreg.reporting.html_writer import as_page
from pseudoreg.reporting.latex_writer import as_latex_files
from pseudoreg.reporting.markdown_writer import as_markdown_files
from pseudoreg.reporting.word_writer import as_word
from pseudoreg.support.files import check_writable, write_atomically
from pseudoreg.support.types import FilePath

_OTHER_FORMATS = (".pdf", ".rtf", ".xlsx", ".xls", ".doc", ".odt", ".pptx", ".csv")
_WITH_A_FOLDER = {".md": as_markdown_files, ".qmd": as_markdown_files, ".tex": as_latex_files}


def check_target(path: FilePath, template: FilePath | None) -> Path:
    target = check_writable(path)
    suffix, folder = target.suffix.lower(), _folder_of(target)
    if suffix in _OTHER_FORMATS:
        raise ValueError(
            f"A report is written as Word, HTML, Markdown or LaTeX, so it cannot be {target.name!r}. Use "
            f"path={target.with_suffix('.docx').name!r}, and save that in the format that you need."
        )
    if suffix in _WITH_A_FOLDER and folder.exists() and not folder.is_dir():
        raise FileExistsError(f"The figures go in a folder, but {str(folder)!r} is a file. Give path= another name.")
    if template is not None:
        if suffix != ".docx":
            raise ValueError(f"template= is for Word, but path is {target.name!r}. End that name in .docx.")
        if target.exists() and target.samefile(check_template(template)):
            raise ValueError(f"The report would replace its own template, {target.name!r}. Give path= another name.")
    return target


def check_template(template: FilePath) -> Path:
    source = Path(template).expanduser()
    if not source.is_file():
        raise FileNotFoundError(f"template={str(template)!r} does not exist. Name a .docx or .dotx file.")
    return source


def save(document: Document, target: Path, template: FilePath | None) -> None:
    """Nothing is written until every part is ready, and the text comes last."""
    suffix, folder, figures = target.suffix.lower(), _folder_of(target), dict[str, bytes]()
    if suffix in _WITH_A_FOLDER:
        content, figures = _WITH_A_FOLDER[suffix](document, folder.name)
    else:
        content = as_word(document, template) if suffix == ".docx" else as_page(document).encode(errors="replace")
    if figures:
        folder.mkdir(exist_ok=True)
    for path in [check_writable(folder / name) for name in figures]:
        write_atomically(path, figures[path.name])
    write_atomically(target, content)
    if suffix not in (".docx", ".html", ".htm", *_WITH_A_FOLDER):
        warn(PseudoregWarning, f"{target.name!r} was written as HTML.", "End the name in .html, .docx, .md or .tex.")


def _folder_of(target: Path) -> Path:
    """Its name stands in LaTeX and in a link, where a space or a % would be read as something else."""
    return target.with_name(re.sub(r"[^\w-]", "_", target.stem) + "_figures")
