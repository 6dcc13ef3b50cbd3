"""A document as LaTeX that pdfLaTeX compiles, with its figures as PDF in a folder beside it."""

import re
from dataclasses import replace

from pseudoreg.exceptions import PseudoregWarning
from pseudoreg.notes import listing, warn
from pseudoreg.output.latex import as_latex, latex, latex_notes
from pseudoreg.reporting.document import Document, Exhibit, Paragraph, Picture
from pseudoreg.reporting.pictures import as_pdf

_TEXT_POINTS, _TALLEST, _SCALE = 455, 520, 0.8  # on A4, with margins of 25 mm
_PREAMBLE = r"""\documentclass[10pt,a4paper]{article}
\usepackage{iftex}
\ifPDFTeX
  \usepackage[T1]{fontenc}
  \IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
%s\else
  \usepackage{fontspec}
\fi
\usepackage[margin=25mm]{geometry}
\usepackage{booktabs,float,graphicx}
\usepackage[font={small,bf},labelsep=period,justification=raggedright,singlelinecheck=false,skip=4pt]{caption}
\setcounter{secnumdepth}{0}
\setlength{\parindent}{0pt}
\setlength{\parskip}{6pt}
\setlength{\emergencystretch}{3em}
\raggedbottom
"""
_SET_BY_PDFLATEX = re.compile("[\x00-\u017e–—‘’“”…•†‡€‰™]")


def as_latex_files(document: Document, folder: str) -> tuple[bytes, dict[str, bytes]]:
    """The text, and each figure by its file's name. A table is labelled ``tab:`` and its key, and a figure ``fig:``."""
    parts, files, labels = [rf"{{\LARGE\raggedright {latex(document.title)}\par}}"], {}, set[str]()
    for section, entries in document.numbered():
        heading = rf"\{'sub' * (section.level - 1)}section{{{latex(section.heading)}}}"
        parts += [r"\clearpage"] if section.on_new_page else []
        if not entries or isinstance(entries[0][1], Paragraph):
            parts.append(heading)
            heading = ""
        for number, block in entries:
            notes = [note for note in block.notes if isinstance(note, str)]
            if isinstance(block, Paragraph):
                parts.append(latex(block.text) + (latex_notes(notes) if notes else ""))
                continue
            label = _label("tab" if isinstance(block, Exhibit) else "fig", block.key, number, labels)
            if isinstance(block, Exhibit):
                floats = as_latex(
                    replace(block.grid, title=block.text, notes=notes), label, _TEXT_POINTS, is_in_place=True
                )
            else:
                files[f"figure_{number}.pdf"], points = as_pdf(block.figure)
                floats = _figure(block, f"{folder}/figure_{number}.pdf", points, label, notes)
            parts.append(_under(heading, floats) if heading else floats)
            heading = ""
    body = "\n\n".join([r"\begin{document}", *parts, r"\end{document}"])
    return (_PREAMBLE % _stand_ins(body) + body + "\n").encode(errors="replace"), files


def _under(heading: str, floats: str) -> str:
    """In one box with the first float, since nothing else keeps a heading on that float's page."""
    first, gap, others = floats.partition("\n\n")
    return "\n".join([r"\medskip\begin{minipage}{\linewidth}", heading, first, r"\end{minipage}"]) + gap + others


def _label(kind: str, key: str, number: int, used: set[str]) -> str:
    label = f"{kind}:{re.sub('[^A-Za-z0-9_]+', '-', key).strip('-') or number}"
    label += f"-{number}" if label in used else ""
    used.add(label)
    return label


def _figure(block: Picture, path: str, points: tuple[float, float], label: str, notes: list[str]) -> str:
    share = points[0] * min(_SCALE, _TEXT_POINTS / points[0], _TALLEST / points[1]) / _TEXT_POINTS
    lines = [r"\begin{figure}[H]", rf"\includegraphics[width={share:.3f}\linewidth]{{{path}}}"]
    lines += [rf"\caption{{{latex(block.text)}}}\label{{{label}}}", *([latex_notes(notes)] if notes else [])]
    return "\n".join([*lines, r"\end{figure}"])


def _stand_ins(body: str) -> str:
    """So that a label in another script stops no compilation."""
    others = sorted(character for character in set(body) if not _SET_BY_PDFLATEX.match(character))
    if others:
        warn(
            PseudoregWarning,
            f"pdfLaTeX cannot set {listing(others, 5)}, and will show their Unicode numbers.",
            r"Compile with LuaLaTeX, after adding \setmainfont with a font that has them.",
        )
    return "".join(rf"  \DeclareUnicodeCharacter{{{ord(one):04X}}}{{[U+{ord(one):04X}]}}" + "\n" for one in others)
