"""Run the manual's examples, and write their output, their figures and the tables of results into the pages.

    python docs/refresh.py [page ...]

The pages are plain reST, so that a git host shows everything. Each Python block is run, in one namespace for its page,
unless the comment ``.. not run`` is above it. The comments ``.. results: name`` and ``.. picture: name`` call that
function of results_shown.py or pictures.py. What follows each of these is replaced.
"""

import contextlib
import csv
import io
import re
import sys
import tempfile
import textwrap
import warnings
from pathlib import Path

import pictures
import results_shown

import pseudoreg as pr
from pseudoreg.output.table import grids_of

DOCS = Path(__file__).resolve().parent
BODY = r"(?:(?:   .*)?\n)*"
PART = re.compile(
    rf"^(?P<source>(?P<skip>\.\. not run\n\n)?\.\. code-block:: python\n(?P<code>{BODY})"
    r"|\.\. (?P<kind>results|picture): (?P<name>\w+)\n+)"
    rf"(?P<shown>(?:\.\. (?:code-block:: text|csv-table::|image::).*\n{BODY})*)",
    re.MULTILINE,
)


def run(code, namespace):
    """What it prints, after pseudoreg's warnings."""
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        exec(textwrap.dedent(code), namespace)
    ours = [warning for warning in raised if issubclass(warning.category, pr.PseudoregWarning)]
    return "".join(textwrap.fill(f"{w.category.__name__}: {w.message}", 100) + "\n" for w in ours) + printed.getvalue()


def directive(head, content):
    return f".. {head}\n{textwrap.indent(content, '   ').rstrip()}\n\n"


def as_rst(table):
    grid, rows = grids_of(table)[0], io.StringIO()
    escaped = [[re.sub(r"^([-+*])(?!\d)", r"\\\1", cell) for cell in row] for row in grid.sparse_rows()]
    csv.writer(rows, lineterminator="\n").writerows([grid.flat_header(), *escaped])
    return directive(f"csv-table:: {grid.title}".strip(), f":header-rows: 1\n\n{rows.getvalue()}")


def remade(page):
    """Each part of a page, with what should follow it, and its figures by file name."""
    namespace, count = {}, 0
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for part in PART.finditer(page.read_text(encoding="utf-8") + "\n"):
            shown, figures = "", {}
            if part["kind"] == "results":
                shown = as_rst(getattr(results_shown, part["name"])())
            elif part["kind"] == "picture":
                figures[f"{part['name']}.png"] = getattr(pictures, part["name"])()
            elif not part["skip"] and (output := run(part["code"], namespace)):
                shown = directive("code-block:: text", f"\n{output}")
            if "figure" in namespace:
                count += 1
                figures[f"{page.stem}_{count}.png"] = namespace.pop("figure")
            for name, figure in figures.items():
                words = figure.axes[0].get_ylabel() or figure.axes[0].get_xlabel()
                shown += directive(f"image:: figures/{name}", f":alt: Plot: {words}")
            yield part, shown, figures


def refresh(page):
    text, pieces, done = page.read_text(encoding="utf-8") + "\n", [], 0
    for part, shown, figures in remade(page):
        pieces += [text[done : part.end("source")], shown]
        done = part.end()
        for name, figure in figures.items():
            figure.savefig(DOCS / "figures" / name, dpi=90)
    page.write_text("".join([*pieces, text[done:]]).rstrip() + "\n", encoding="utf-8")


if __name__ == "__main__":
    for path in [DOCS / f"{name}.rst" for name in sys.argv[1:]] or sorted(DOCS.glob("*.rst")):
        refresh(path)
