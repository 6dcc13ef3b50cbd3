"""A grid as LaTeX tables that fit the page, with all the escaping that LaTeX needs."""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace

from pseudoreg.output.formats import INDENT, Grid, Marked, Number, heading_spans, one_line

ARTICLE_POINTS = 345  # the width of its text
_LEAST_GAP, _USUAL_GAP = 5, 9  # between two columns, in points
_SLACK = 1.2  # points, since the smallest Computer Modern is a little wider than the font of the layout
_SIZES = {9: "small", 8: "footnotesize", 7: "scriptsize"}
_MOST_LINES, _NOTE_CHARACTERS_A_POINT = 42, 0.27  # on one page


def as_latex(grid: Grid, label: str | None = None, points: float = ARTICLE_POINTS, is_in_place: bool = False) -> str:
    """Floats that need the booktabs package. A table that is too wide or too long is split, and says "continued".

    A report's tables stay in place, at the left margin, which needs the float package.
    """
    from pseudoreg.output.table_layout import PADDING, SMALLEST_POINTS, fitting_points, split_columns

    if label is not None and not (isinstance(label, str) and re.fullmatch(r"[\w:.+/-]+", label, re.ASCII)):
        raise ValueError(f"label={label!r} cannot be a LaTeX label. Use letters, figures and : - _, as in 'tab:main'.")
    fits = fitting_points(grid, _room(grid, points)) >= SMALLEST_POINTS
    parts = [grid] if fits else split_columns(grid, points + 4 * (PADDING - _LEAST_GAP))
    pages = [page for part in parts for page in _split_rows(part, _room(part, points))]
    floats = []
    for position, page in enumerate(pages):
        lines = [r"\begin{table}[H]"] if is_in_place else [r"\begin{table}[htbp]", r"\centering"]
        if position and grid.title:
            lines += [r"\addtocounter{table}{-1}", rf"\caption[]{{{latex(grid.title)} (continued)}}"]
        elif position:
            lines.append(r"\textit{(continued)}\par\smallskip")
        elif grid.title or label:
            lines.append(rf"\caption{{{latex(grid.title)}}}" + (rf"\label{{{label}}}" if label else ""))
        lines += [*_tabular(page, points), *([latex_notes(page.notes)] if page.notes else []), r"\end{table}"]
        floats.append("\n".join(lines))
    return "\n\n".join(floats)


def latex_notes(notes: Sequence[str]) -> str:
    paragraphs = r"\par ".join(map(latex, notes))
    return rf"\par\smallskip\parbox[t]{{\linewidth}}{{\footnotesize\raggedright {paragraphs}}}"


def _room(grid: Grid, points: float) -> float:
    """A layout is worked out with Word's padding, and LaTeX's columns may stand closer."""
    from pseudoreg.output.table_layout import PADDING

    return points + (PADDING - _LEAST_GAP) * len(grid.header)


def _tabular(grid: Grid, points: float) -> Iterator[str]:
    from pseudoreg.output.table_layout import PADDING, column_widths, fitting_points

    room = _room(grid, points)
    size = max(min(_SIZES), int(fitting_points(grid, room)))
    widths = [width - PADDING + _SLACK for width in column_widths(grid, size, room)]
    gap = min(_USUAL_GAP, (points - sum(widths)) / len(widths))
    must_wrap = sum(column_widths(grid, size, math.inf)) > room
    kinds = ["r" if right else "l" for right in grid.numeric]

    def share(start: int, stop: int) -> str:
        width = sum(widths[start:stop]) + gap * (stop - start - 1)
        return f"p{{{math.floor(1000 * width / points) / 1000:.3f}\\linewidth}}"

    def line(cells: Sequence[str]) -> str:
        text = " & ".join(cells) + (r" \tabularnewline" if must_wrap else r" \\")
        return "{}" + text if text.lstrip().startswith(("[", "*", "(")) else text  # else an argument of the line above

    def cell(text: str, column: int) -> str:
        if not (must_wrap and text):
            return latex(text)
        return (r"\raggedleft " if grid.numeric[column] else r"\raggedright ") + _breakable(text)

    def across(text: str, start: int, stop: int, is_heading: bool) -> str:
        kind, align = ("l", r"\raggedright ") if is_heading else ("c", r"\centering ")
        shown = rf"\textbf{{{_breakable(text)}}}" if is_heading else _breakable(text)
        kind, shown = (share(start, stop), align + shown) if must_wrap else (kind, shown)
        return rf"\multicolumn{{{stop - start}}}{{{kind}}}{{{shown}}}"

    yield rf"\{_SIZES[size]}\setlength{{\tabcolsep}}{{{math.floor(5 * gap) / 10}pt}}"
    yield rf"\begin{{tabular}}{{{''.join([share(k, k + 1) for k in range(len(kinds))] if must_wrap else kinds)}}}"
    yield r"\toprule"
    if grid.groups:
        yield line([across(text, start, stop, False) for text, start, stop in grid.spans()])
        yield "".join(rf"\cmidrule(lr){{{start + 1}-{stop}}}" for text, start, stop in grid.spans() if text)
    if any(grid.header):
        yield from (line(list(map(cell, grid.header, range(len(kinds))))), r"\midrule")
    for position, row in enumerate(grid.sparse_rows()):
        cells = list(map(cell, row, range(len(kinds))))
        if position in grid.headings:
            text, start, stop = heading_spans(row)[0]
            cells[:stop] = [across(text, start, stop, True)]
        yield line(cells)
    yield from (r"\bottomrule", r"\end{tabular}")


def _breakable(text: str) -> str:
    """A very long word, such as a coefficient's name, may break after its punctuation."""
    if max(map(len, text.split()), default=0) < 24:
        return latex(text)
    return r"\allowbreak{}".join(map(latex, re.split(r"(?<=[\[(:,._/])|(?<=\w{16})", text)))


def _split_rows(grid: Grid, room: float) -> list[Grid]:
    """A float cannot run over a page. It breaks at a heading, if one is near."""
    from pseudoreg.output.table_layout import lines_of_rows

    lines, cuts, used = lines_of_rows(grid, room), [0], 0
    for row, own in enumerate(lines):
        if used + own > _MOST_LINES and row > cuts[-1]:
            cuts.append(max((k for k in grid.headings if row - 8 <= k <= row and k > cuts[-1]), default=row))
            used = sum(lines[cuts[-1] : row])
        used += own
    of_notes = sum(math.ceil(len(note) / (_NOTE_CHARACTERS_A_POINT * room)) for note in grid.notes)
    if used + of_notes > _MOST_LINES + 4 and len(lines) - cuts[-1] > 4:
        cuts.append((cuts[-1] + len(lines)) // 2)
    ends = [*cuts[1:], len(lines)]
    return [
        replace(
            grid,
            rows=grid.rows[start:stop],
            headings=[k - start for k in grid.headings if start <= k < stop],
            notes=grid.notes if stop == len(lines) else [],
        )
        for start, stop in zip(cuts, ends, strict=True)
    ]


_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
    '"': r"\texttt{\char34}",
    "−": "$-$",
    INDENT: r"\hspace*{1em}",
    "\N{NO-BREAK SPACE}": "~",
    "\N{NON-BREAKING HYPHEN}": r"\mbox{-}",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "≠": r"$\neq$",
    "≈": r"$\approx$",
    "→": r"$\rightarrow$",
    "←": r"$\leftarrow$",
    "∞": r"$\infty$",
    "√": r"$\surd$",
    "′": "$'$",
    "∆": r"$\Delta$",
    "ο": "o",
    "ς": r"$\varsigma$",
}


def latex(text: str) -> str:
    if isinstance(text, Marked):
        return "".join(
            rf"\textsuperscript{{{latex(part)}}}" if is_mark else latex(part) for part, is_mark in text.parts
        )
    if isinstance(text, Number) and text.startswith("-"):
        return "$-$" + text[1:]
    return re.sub(r"-(?=-)", "-{}", "".join(map(_latex_character, one_line(text))))


def _latex_character(character: str) -> str:
    if character in _LATEX:
        return _LATEX[character]
    position = {"<super>": "^", "<sub>": "_"}.get(unicodedata.decomposition(character).partition(" ")[0])
    if position and re.fullmatch(r"[\da-z+=()−]", plain := unicodedata.normalize("NFKC", character)):
        return f"${position}{plain.replace('−', '-')}$"
    if "α" <= character <= "ω" or character in "ΓΔΘΛΞΠΣΦΨΩ":
        name = unicodedata.name(character).split()[-1].replace("LAMDA", "LAMBDA")
        return rf"$\{name.lower() if character.islower() else name.capitalize()}$"
    return character
