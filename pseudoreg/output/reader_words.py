"""The reader's words for columns, levels and coefficients, with nothing left of Python or patsy."""

import ast
import math
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import permutations
from typing import NamedTuple, Self, TypeAlias

import pandas as pd

from pseudoreg.notes import nearest, show, suggest
from pseudoreg.output.cells import label_text

_TRANSPARENT = ("C", "I", "cut", "qcut", "Categorical")  # functions whose result is named as their argument is
_IN_WORDS = {"center": "centred", "standardize": "standardised", "scale": "standardised"}
_SPLINES = ("bs", "cr", "cc")
_PLURALS = ("years", "months", "weeks", "days", "hours", "time units")
_LEVELS_OF_THE_FIRST = ("factor", "variable")  # under such an index, the next level has that column's levels
_SYMBOLS = ("df", "vs", "log")


class TermPart(NamedTuple):
    """One factor's part in a coefficient."""

    code: str
    column: str  # the first that it uses
    level: Hashable | None = None
    reference: Hashable | None = None
    suffix: str = ""  # as for the second column of a spline
    codes: tuple[float, ...] = ()  # of a number that takes two values other than 0 and 1


CoefficientParts: TypeAlias = Mapping[str, Sequence[TermPart]]


class Naming(NamedTuple):
    """What a table needs, besides its estimand, to be put into a reader's words."""

    parts: CoefficientParts | None = None
    treatment: str = ""
    arms: Sequence[Hashable] = ()

    def words(self, labels: "ReportLabels", known: Iterable[Hashable]) -> "PlainWords":
        return PlainWords.read(labels, known, self.treatment, self.arms, self.parts)


@dataclass
class ReaderLabels:
    """What the user calls each column and level."""

    columns: dict[str, str] = field(default_factory=dict)
    levels: dict[tuple[str, str], str] = field(default_factory=dict)  # by the column and the level's text
    causes: dict[Hashable, str] = field(default_factory=dict)
    unplaced: dict[str, str] = field(default_factory=dict)  # where no model has said whose level a key is

    def column(self, name: str) -> str:
        return self.columns.get(name, name)

    def level(self, column: str, value: Hashable, is_unplaced_too: bool = True) -> str:
        for text in _spellings(value):
            if (column, text) in self.levels:
                return self.levels[column, text]
            if is_unplaced_too and text in self.unplaced:
                return self.unplaced[text]
        return _range_text(value) if isinstance(value, pd.Interval) else label_text(value)


ReportLabels: TypeAlias = (
    Mapping[str, str | Mapping[str, str] | Mapping[int, str]] | Mapping[Hashable, object] | ReaderLabels | None
)


class PlainWords:
    """A `Vocabulary`. A level that is named without its column is the treatment's, if the treatment has it."""

    def __init__(
        self,
        labels: ReaderLabels,
        treatment: str = "",
        arms: Sequence[Hashable] = (),
        parts: CoefficientParts | None = None,
    ) -> None:
        self.labels, self._treatment, self._parts = labels, treatment, parts or {}
        self._arms = {label_text(arm): labels.level(treatment, arm) for arm in arms}
        self.comparisons = {
            f"{a} vs {b}": f"{self._arms[a]} vs {self._arms[b]}" for a, b in permutations(self._arms, 2)
        }

    @classmethod
    def read(
        cls,
        given: ReportLabels,
        known: Iterable[Hashable],
        treatment: str = "",
        arms: Sequence[Hashable] = (),
        parts: CoefficientParts | None = None,
    ) -> Self:
        """For one table or plot, which has the labels that are `known`. A report's may well name others too."""
        if isinstance(given, ReaderLabels | None):
            return cls(given or ReaderLabels(), treatment, arms, parts)
        if not isinstance(given, Mapping):
            raise TypeError(f"labels must be a dict from a column or a level to its name, not {type(given).__name__}.")
        labels = ReaderLabels()
        for key, text in given.items():
            if isinstance(key, tuple) and len(key) == 2:
                key, text = key[0], {key[1]: text}
            if isinstance(text, Mapping):
                labels.levels |= {(str(key), label_text(level)): str(name) for level, name in text.items()}
            else:
                labels.columns[label_text(key)] = labels.unplaced[label_text(key)] = str(text)
        of_parts = [item for own in (parts or {}).values() for part in own for item in part[1:4] if item is not None]
        _refuse_a_misspelling(labels, [label_text(one) for one in (*known, treatment, *arms, *of_parts)])
        return cls(labels, treatment, arms, parts)

    def name(self, column: str) -> str:
        return self.labels.column(column)

    def level(self, column: str, value: Hashable) -> str:
        is_anothers = bool(self._treatment) and column != self._treatment and label_text(value) in self._arms
        return self.labels.level(column, value, not is_anothers)

    def cause(self, value: Hashable) -> str:
        return self.labels.causes.get(value) or self.level("", value)

    def terms(self, formula: str) -> list[str]:
        if formula not in self.labels.columns:
            with suppress(SyntaxError):  # anything but a plain sum of factors stays as it was written
                return [self.factor(term) for term in formula.split(" + ")]
        return [self.name(formula)]

    def time(self, moment: float) -> str:
        return time_text(moment)

    def factor(self, code: str) -> str:
        return self._expression(ast.parse(code.strip(), mode="eval").body)

    def coefficient(self, name: str) -> str:
        if name in self.labels.columns or not self._parts.get(name):
            return self.name(name)
        return " × ".join(map(self._part, self._parts[name]))

    def against_a_reference(self, name: str) -> tuple[str, str, str] | None:
        """For the coefficient of one level of one factor: that factor, its reference level, and the level."""
        part, *others = self._parts.get(name) or [TermPart("", "")]
        if others or part.reference is None or part.level is True or name in self.labels.columns:
            return None
        return self.factor(part.code), self.level_of(part, part.reference), self.level_of(part, part.level)

    def level_of(self, part: TermPart, value: Hashable) -> str:
        is_own_level = self.factor(part.code) == self.name(part.column)
        return self.level(part.column if is_own_level else part.code, value)

    def label(self, value: Hashable, column: Hashable = None) -> str:
        """A whole label: a comparison, a coefficient, a level of that column, or a column's name."""
        text = label_text(value)
        if text in self.comparisons and text not in self.labels.columns:
            return self.comparisons[text]
        if text in self._parts:
            return self.coefficient(text)
        if column is None and text in self._arms:
            return self._arms[text]
        if column == "Cause":
            return self.cause(value)
        shown = self.level(str(column or ""), value)
        return self.name(text) if shown == text and text not in self._arms else shown

    def rows(self, index: pd.Index) -> pd.Index:
        """Each label in words, under names in words."""
        keys = index if isinstance(index, pd.MultiIndex) else [(key,) for key in index]
        rows = []
        for key in keys:
            columns = list(index.names)
            if columns[0] in _LEVELS_OF_THE_FIRST and len(key) > 1:
                columns[1] = key[0]
            rows.append(tuple(map(self.label, key, columns)))
        names = [name if name is None else self.name(str(name)) for name in index.names]
        return (
            pd.MultiIndex.from_tuples(rows, names=names)
            if len(names) > 1
            else pd.Index([row[0] for row in rows], name=names[0])
        )

    @property
    def has_coefficients(self) -> bool:
        return bool(self._parts)

    @property
    def arm_names(self) -> dict[str, str]:
        """From the package's text for each arm to the reader's."""
        return dict(self._arms)

    def _part(self, part: TermPart) -> str:
        name = self.factor(part.code)
        if any((part.column, label_text(code)) in self.labels.levels for code in part.codes):
            codes = ", ".join(f"{self.level(part.column, code)} = {label_text(code)}" for code in part.codes)
            return f"{name}, per unit ({codes})"
        if part.level is None or (part.level is True and part.reference is not None):
            return name + part.suffix
        against = "" if part.reference is None else f" vs {self.level_of(part, part.reference)}"
        return f"{name}: {self.level_of(part, part.level)}{against}"

    def _expression(self, node: ast.expr) -> str:
        if isinstance(node, ast.Name):
            return self.labels.column(node.id)
        if isinstance(node, ast.Call) and node.args:
            function, first = ast.unparse(node.func).rpartition(".")[2], node.args[0]
            if function == "Q" and isinstance(first, ast.Constant):
                return self.labels.column(str(first.value))
            if function in _TRANSPARENT:
                return self._expression(first)
            if function in _SPLINES:
                return f"{self._expression(first)} (spline)"
            if function in _IN_WORDS:
                return f"{self._expression(first)} ({_IN_WORDS[function]})"
            return f"{function}({', '.join(map(self._expression, node.args))})"
        code = ast.unparse(node).replace(" ** ", "^").replace("==", "=").replace("np.", "")
        parts = r"Q\('([^']*)'\)|'[^']*'|([^\W\d]\w*)"
        return re.sub(parts, lambda found: self.labels.column(found[1] or found[2] or found[0]), code)


def capitalised(label: str) -> str:
    """As a row or a heading begins. A symbol, or a word such as eGFR, p53 or log(x), stays as it is."""
    word = re.match(r"(p-value|p for|[^\W\d_]{2,})(?=$|[\s,:;-])", label)
    is_plain = word is not None and word[0].islower() and word[0] not in _SYMBOLS and not "α" <= label[0] <= "ω"
    return label[0].upper() + label[1:] if is_plain else label


def time_text(time: float) -> str:
    """Whole quarters, such as 1826.25, in full; any other time to four figures."""
    if time % 0.25 == 0:
        return f"{time:.15g}"
    step = 10.0 ** min(0, math.floor(math.log10(time)) - 3)
    return f"{round(time / step) * step:.12g}"


def duration_text(time: float, unit: str | None) -> str:
    unit = unit or "time units"
    return f"{time_text(time)} {unit[:-1] if time == 1 and unit in _PLURALS else unit}"


def _spellings(value: Hashable) -> list[str]:
    """True is also 1, as it is to a dict."""
    text = label_text(value)
    return [text, *{"True": ["1"], "False": ["0"], "1": ["True"], "0": ["False"]}.get(text, [])]


def _refuse_a_misspelling(labels: ReaderLabels, known: Sequence[str]) -> None:
    """Only where none of them is of any use, since a whole report's labels may serve one table."""
    keys = list(labels.columns)
    if not keys or labels.levels or any(key in known for key in keys):
        return
    if len(keys) == 1 or all(nearest(key, known) for key in keys):
        hint = suggest(keys[0], dict.fromkeys(filter(None, known)))
        raise ValueError(f"labels names {show(keys[0])}, which is not a label here. {hint}")


def _range_text(interval: pd.Interval) -> str:
    low, high = (label_text(end).replace("-", "−") for end in (interval.left, interval.right))
    if interval.left == -math.inf:
        return f"{'up to' if interval.closed_right else 'under'} {high}"
    if interval.right == math.inf:
        return f"{low} or more" if interval.closed_left else f"over {low}"
    return f"{'' if interval.closed_left else 'over '}{low} to {'' if interval.closed_right else 'under '}{high}"
