"""A model's terms, coefficients and messages in the reader's words, with nothing left of Python or patsy."""

import ast
import math
import re
from collections.abc import Mapping
from itertools import permutations, product

import numpy as np

from pseudoreg.data.arms import comparison_label
from pseudoreg.data.outcome import Grouping
from pseudoreg.effects.control_priors import control_label
from pseudoreg.formula.covariates import parse_right_side
from pseudoreg.formula.design import Design, Term
from pseudoreg.formula.factors import Factor
from pseudoreg.notes import for_reader, listing
from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.reporting.labels import Labels
from pseudoreg.support.types import Array, Level

_TRANSPARENT = ("C", "I", "cut", "qcut", "Categorical")  # functions whose result is named as their argument is
_IN_WORDS = {"center": "centred", "standardize": "standardised", "scale": "standardised"}
_SPLINES = ("bs", "cr", "cc")
_PLURALS = ("years", "months", "weeks", "days", "hours", "time units")


class PlainWords:
    """A `Vocabulary` from the labels alone, where there is no model."""

    def __init__(self, labels: Labels) -> None:
        self.labels, self.comparisons = labels, dict[str, str]()

    def name(self, column: str) -> str:
        return self.labels.column(column)

    def level(self, column: str, value: Level) -> str:
        return self.labels.level(column, value)

    def terms(self, formula: str) -> list[str]:
        return [self.name(formula)]

    def coefficient(self, name: str) -> str:
        return name

    def time(self, moment: float) -> str:
        return time_text(moment)


class Words(PlainWords):
    """The `Vocabulary` of a model."""

    def __init__(self, labels: Labels, design: Design, arms: Grouping, shown: Mapping[str, list[Level]]) -> None:
        super().__init__(labels)
        self._design, self._shown = design, shown
        self.arms = Grouping(labels.column(arms.name), arms.codes, [labels.level(arms.name, x) for x in arms.levels])
        if len(set(self.arms.levels)) < len(arms.levels):
            raise ValueError(f"labels gives two arms the same name: {listing(self.arms.levels)}. Give each its own.")
        pairs = permutations(range(len(arms.levels)), 2)
        self.comparisons = {comparison_label(arms, *pair): comparison_label(self.arms, *pair) for pair in pairs}
        self._effects = {f"{arms.name}: {typed}": read for typed, read in self.comparisons.items()}
        if len(arms.levels) > 1:
            self._effects[control_label(arms)] = for_reader(control_label(arms), self)
        self._coefficients = self.coefficients_of(design)

    def coefficients_of(self, design: Design) -> dict[str, str]:
        """Of this design, or of the same with another reference level."""
        words = [text for term in design.terms for text in self._columns(design, term)]
        return dict(zip(design.names, words, strict=True))

    def name(self, column: str) -> str:
        return self.factor(column) if column in self._design.factors else self.labels.column(column)

    def level(self, column: str, value: Level) -> str:
        return self._level(column, value) if column in self._design.factors else self.labels.level(column, value)

    def terms(self, formula: str) -> list[str]:
        if formula in self._shown:
            return [self.name(formula)]
        return [" × ".join(map(self.factor, term)) for term in parse_right_side("censoring", formula) if term] or [
            formula
        ]

    def coefficient(self, name: str) -> str:
        """Or an effect that has a prior."""
        return self._coefficients.get(name) or self._effects.get(name, name)

    def factor(self, code: str) -> str:
        return self._expression(ast.parse(code.strip(), mode="eval").body)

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

    def _level(self, code: str, level: Level) -> str:
        columns = self._design.factors[code].expression.columns
        is_own_level = self.factor(code) == self.labels.column(columns[0])
        return self.labels.level(columns[0] if is_own_level else code, level)

    def _columns(self, design: Design, term: Term) -> list[str]:
        """The words for each of a term's columns. As in patsy, the leftmost factor varies fastest."""
        words = []
        for block in term.blocks:
            parts = [
                self._numeric(code) if coding is None else self._coded(design.factors[code], coding)
                for code, coding in block.items()
            ]
            words += [" × ".join(column[::-1]) or term.name for column in product(*parts[::-1])]
        if len(words) != term.stop - term.start:  # a spline that is only in an interaction
            return [f"{' × '.join(map(self.factor, term.factors))} {k + 1}" for k in range(term.stop - term.start)]
        return words

    def _numeric(self, code: str) -> list[str]:
        name, expression = self.factor(code), self._design.factors[code].expression
        if expression.bare and set(self._shown.get(expression.columns[0], [])) == {0, 1}:
            return [f"{name}: {self._level(code, 1)} vs {self._level(code, 0)}"]
        width = next((term.stop - term.start for term in self._design.terms if term.factors == [code]), 1)
        return [name] if width == 1 else [f"{name} {k + 1}" for k in range(width)]

    def _coded(self, factor: Factor, coding: Array) -> list[str]:
        code = factor.expression.code
        name = self.factor(code)
        if not (np.isin(coding, (0, 1)).all() and (coding.sum(axis=0) == 1).all()):
            return [f"{name}: contrast {k + 1}" for k in range(coding.shape[1])]
        levels = factor.levels or []
        marked = [levels[position] for position in coding.argmax(axis=0)]
        if len(marked) == len(levels):
            return [f"{name}: {self._level(code, level)}" for level in marked]
        reference = self._level(code, levels[factor.reference])
        return [name if level is True else f"{name}: {self._level(code, level)} vs {reference}" for level in marked]


def time_text(time: float) -> str:
    """Whole quarters, such as 1826.25, in full; any other time to four figures."""
    if time % 0.25 == 0:
        return f"{time:.15g}"
    step = 10.0 ** min(0, math.floor(math.log10(time)) - 3)
    return f"{round(time / step) * step:.12g}"


def duration_text(time: float, unit: str | None) -> str:
    unit = unit or "time units"
    return f"{time_text(time)} {unit[:-1] if time == 1 and unit in _PLURALS else unit}"


def amount_text(effect: float, quantity: Quantity, unit: str | None, spec: str = "g") -> str:
    """A difference, with its unit."""
    shown = format(100 * effect if quantity.is_probability else effect, spec).replace("-", "−")
    return f"{shown} {quantity.unit('difference', unit or 'time units')}"
