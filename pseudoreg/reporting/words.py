"""A model's terms, coefficients and messages in the reader's words, with nothing left of Python or patsy."""

import ast
import math
import re
from collections.abc import Mapping
from itertools import permutations

from pseudoreg.data.arms import comparison_label
from pseudoreg.data.outcome import Grouping
from pseudoreg.formula.design import Design
from pseudoreg.notes.listing import show
from pseudoreg.output.cautions import Caution
from pseudoreg.regression.description import POINTER_TO_PROPENSITY
from pseudoreg.reporting.labels import Labels
from pseudoreg.support.types import Level

_TRANSPARENT = ("C", "I", "cut", "qcut", "Categorical")  # functions whose result is named as their argument is
_IN_WORDS = {"center": "centred", "standardize": "standardised", "scale": "standardised"}
_FOR_OUTSIDERS = {
    POINTER_TO_PROPENSITY: "",
    "bias_reduced weighting": "bias-reduced weighting",
    "the paper's continuous weighting": "the continuous weighting of Orsini et al.",
}
_SPLINES = ("bs", "cr", "cc")
_QUOTED = r"'[^']*'|\"[^\"]*\""
_VALUE = rf"{_QUOTED}|[(\[][-\w.]+, [-\w.]+[)\]]|-?\d+(?:\.\d+)?|True|False"


class Words:
    def __init__(self, labels: Labels, design: Design, arms: Grouping, shown: Mapping[str, list[Level]]) -> None:
        self.labels, self._design, self._shown = labels, design, shown
        self.arms = Grouping(labels.column(arms.name), arms.codes, [labels.level(arms.name, x) for x in arms.levels])
        pairs = permutations(range(len(arms.levels)), 2)
        self.comparisons = {comparison_label(arms, *pair): comparison_label(self.arms, *pair) for pair in pairs}
        self.terms = {term.name: " × ".join(map(self.factor, term.factors)) or term.name for term in design.terms}
        self.coefficients = self._coefficients()
        factors = {code: self.factor(code) for code in design.factors}
        self._names = {name: labels.column(name) for name in [*shown, *labels.columns]} | factors | self.terms
        self._names |= self.coefficients
        self._phrases = (
            _FOR_OUTSIDERS | self.comparisons | {f"{arms.name}: {old}": new for old, new in self.comparisons.items()}
        )
        self._phrases |= {code: words for code, words in self._names.items() if re.search(r"[(\[:]", code)}
        self._levels = {name: {show(x): labels.level(name, x) for x in levels} for name, levels in shown.items()}
        for code, factor in design.factors.items():
            if factor.levels:
                self._levels[code] = {show(level): self._level(code, level) for level in factor.levels}
        self._pattern = self._compile()

    def factor(self, code: str) -> str:
        return self._expression(ast.parse(code.strip(), mode="eval").body)

    def text(self, text: str) -> str:
        """One of the package's own notes or warnings. A call that it advises stays as it must be typed."""
        translated = self._pattern.sub(self._replacement, text)
        return Caution(translated) if isinstance(text, Caution) else translated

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

    def _coefficients(self) -> dict[str, str]:
        """patsy names a column by its factors, each with a suffix such as [T.level], joined by colons."""
        words = {}
        for term in self._design.terms:
            for name in self._design.names[term.start : term.stop]:
                words[name] = name
                for block in filter(None, term.blocks):
                    if found := re.fullmatch(":".join(rf"{re.escape(code)}(?:\[(.*)\])?" for code in block), name):
                        words[name] = " × ".join(map(self._part, block, found.groups()))
        return words

    def _part(self, code: str, suffix: str | None) -> str:
        name, factor = self.factor(code), self._design.factors[code]
        if suffix is None:
            column = factor.expression.columns[0]
            if factor.expression.bare and set(self._shown.get(column, [])) == {0, 1}:
                return f"{name}: {self.labels.level(column, 1)} vs {self.labels.level(column, 0)}"
            return name
        if factor.levels is None:
            return f"{name} {int(suffix) + 1}" if suffix.isdigit() else f"{name} {suffix}"
        for level in factor.levels:
            if suffix in (f"T.{level}", f"T.{level!r}"):
                reference = self._level(code, factor.levels[factor.reference])
                return name if level is True else f"{name}: {self._level(code, level)} vs {reference}"
            if suffix in (str(level), repr(level)):
                return f"{name}: {self._level(code, level)}"
        return f"{name}: contrast {suffix.rpartition('.')[2]}"

    def _compile(self) -> re.Pattern[str]:
        def any_of(texts: Mapping[str, str]) -> str:
            return "|".join(map(re.escape, sorted(texts, key=len, reverse=True)))

        names = any_of(self._names)
        patterns = [
            r"(?P<advised>followed to |allowed is )?(?:tau=|τ = )(?P<tau>\d+(?:\.\d+)?)",
            rf"(?P<call>\b\w+=(?:{_QUOTED}))",
            rf"(?<!\w)(?P<column>{names}) = (?P<values>(?:{_VALUE})(?:, (?:{_VALUE}))*)",
            rf"(?P<quote>['\"])(?P<name>{names})(?P=quote)",
            rf"(?<!\w)(?P<phrase>{any_of(self._phrases)})(?!\w)",
            rf"(?P<lead>weighted by |strata of |strata \(|clusters of |depends on )(?P<bare>{names})(?!\w)",
            r"(?P<word>\btau\b(?!=))",
        ]
        return re.compile("|".join(patterns))

    def _replacement(self, found: re.Match[str]) -> str:
        if found["tau"]:
            return f"{found['advised'] or ''}τ = {time_text(float(found['tau']), downwards=bool(found['advised']))}"
        if found["column"]:
            known = self._levels.get(found["column"], {})
            values = [known.get(value, value.strip("'")) for value in re.findall(_VALUE, found["values"])]
            return f"{self._names[found['column']]} = {', '.join(values)}"
        if found["phrase"]:
            return self._phrases[found["phrase"]]
        if name := found["name"] or found["bare"]:
            return (found["lead"] or "") + self._names[name]
        return "τ" if found["word"] else found[0]


def time_text(time: float, downwards: bool = False) -> str:
    """Whole quarters, such as 1826.25, in full; any other time to four figures."""
    if time % 0.25 == 0:
        return f"{time:.15g}"
    step = 10.0 ** min(0, math.floor(math.log10(time)) - 3)
    return f"{(math.floor if downwards else round)(time / step) * step:.12g}"
