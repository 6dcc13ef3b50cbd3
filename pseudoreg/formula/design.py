"""The right side of a formula as the rules for its matrix, which can be stored and used on new data."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import patsy

from pseudoreg.formula.expressions import Expression
from pseudoreg.formula.factors import Factor, learn_factor, reference_level, with_first_level
from pseudoreg.formula.syntax import usage_of
from pseudoreg.frames.columns import Rows, complete_columns
from pseudoreg.frames.misread_text import refuse_numbers_as_text
from pseudoreg.frames.tables import as_frame, get_column
from pseudoreg.notes import listing
from pseudoreg.support.limits import MOST_COLUMNS
from pseudoreg.support.types import Array, Data, Level, State


@dataclass(frozen=True)
class Term:
    name: str
    factors: list[str]
    start: int
    stop: int
    # Each block multiplies factors together: numeric ones as they are, the others through a contrast.
    blocks: list[dict[str, Array | None]]


@dataclass(frozen=True)
class Design:
    names: list[str]
    factors: dict[str, Factor]
    terms: list[Term]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for f in self.factors.values() for name in f.expression.columns))

    @property
    def term_of_each_column(self) -> list[str]:
        return [term.name for term in self.terms for _ in range(term.start, term.stop)]

    def factors_using(self, column: str) -> list[str]:
        return [code for code, factor in self.factors.items() if column in factor.expression.columns]

    def terms_using(self, column: str) -> list[Term]:
        return [term for term in self.terms if set(term.factors) & set(self.factors_using(column))]

    def matrix(self, values: Mapping[str, Array], rows: int) -> Array:
        matrix = np.empty((rows, len(self.names)), order="F")
        start = 0
        for block in (block for term in self.terms for block in term.blocks):
            parts = [values[code] if coding is None else coding[values[code]] for code, coding in block.items()]
            product = parts[0] if parts else np.ones((rows, 1))
            for part in parts[1:]:  # as in patsy, the leftmost factor varies fastest
                product = (part[:, :, None] * product[:, None, :]).reshape(rows, -1)
            matrix[:, start : start + product.shape[1]] = product
            start += product.shape[1]
        return matrix

    def evaluate(self, codes: Sequence[str], rows: Rows) -> dict[str, Array]:
        """The values of some factors on data other than the trial's own."""
        for code in codes:
            if self.factors[code].row_wise is False:
                raise ValueError(
                    f"{code} depends on other rows than its own, so on new values it would no longer mean what "
                    "was fitted. Use center(), standardize() or fixed cut points, or make it a column."
                )
        return {code: self.factors[code].values(rows) for code in codes}

    def new_matrix(self, data: Data) -> Array:
        """The matrix for new patients, with NaN in their incomplete rows."""
        frame = as_frame(data)
        if not self.factors:
            return self.matrix({}, len(frame))
        columns, complete, _ = complete_columns({name: get_column(frame, name) for name in self.columns})
        matrix = np.full((len(frame), len(self.names)), np.nan)
        if complete.any():
            for code, factor in self.factors.items():
                if factor.levels is None or not factor.expression.bare:
                    for name in usage_of(code).as_numbers.intersection(columns):
                        refuse_numbers_as_text(name, columns[name])
            rows = Rows(columns, frame.index[complete])
            matrix[complete] = self.matrix(self.evaluate(list(self.factors), rows), len(rows.index))
        return matrix

    def without_data(self) -> "Design":
        factors = {code: replace(f, expression=f.expression.without_data()) for code, f in self.factors.items()}
        return replace(self, factors=factors)

    def to_state(self) -> State:
        factors = {code: vars(f) | {"expression": f.expression.to_state()} for code, f in self.factors.items()}
        return {"names": self.names, "factors": factors, "terms": [vars(term) for term in self.terms]}

    @classmethod
    def from_state(cls, state: State) -> "Design":
        factors = {
            code: Factor(**(factor | {"expression": Expression.from_state(factor["expression"])}))
            for code, factor in state["factors"].items()
        }
        return cls(state["names"], factors, [Term(**term) for term in state["terms"]])


def learn_design(
    terms: Sequence[Sequence[str]],
    expressions: Mapping[str, Expression],
    rows: Rows,
    reference: tuple[str, Level] | None = None,
) -> tuple[Design, dict[str, Array]]:
    """The design of the terms, and each factor's values. Its size is checked before anything is allocated.

    `reference` is a column with the level that its factors must have first.
    """
    factors, values, contrasts = {}, {}, {}
    for code in dict.fromkeys(code for term in terms for code in term):
        check_size({code: usage_of(code).spline_df}, len(rows.index), {})
        learnt = learn_factor(expressions[code], rows)
        if reference and expressions[code].columns == [reference[0]]:
            learnt = with_first_level(*learnt, rows.columns[reference[0]], reference[1])
        factors[code], values[code], contrasts[code] = learnt
    widths = {code: len(f.levels) - 1 if f.levels else values[code].shape[1] for code, f in factors.items()}
    least = {":".join(term): math.prod(widths[code] for code in term) for term in terms}
    check_size(least, len(rows.index), factors)

    if "Intercept" in factors:
        raise ValueError("A column named 'Intercept' clashes with the formula's own. Leave it out, or rename it.")
    stand_ins = {}
    for code, factor in factors.items():
        if factor.levels is None:
            stand_ins[code] = values[code][:1]
            continue
        try:
            factor.reference = reference_level(factor.levels, contrasts[code])
        except (patsy.PatsyError, AttributeError, IndexError) as error:
            reason = error if isinstance(error, patsy.PatsyError) else "write a contrast as in C(x, Treatment('a'))"
            raise ValueError(f"Cannot code {code}: {reason}. Its levels are {listing(factor.levels)}.") from None
        stand_ins[code] = patsy.builtins.C([], contrasts[code], levels=factor.levels)
    # patsy chooses the coding and the names from stand-ins, without its slow passes over the rows.
    described = [patsy.Term([patsy.LookupFactor(code) for code in term]) for term in terms]
    (info,) = patsy.design_matrix_builders([described], lambda: iter([stand_ins]), patsy.EvalEnvironment([]))
    coded = [
        Term(term.name(), [f.name() for f in term.factors], span.start, span.stop, _blocks(info, term))
        for term, span in info.term_slices.items()
    ]
    check_size({term.name: term.stop - term.start for term in coded}, len(rows.index), factors)
    return Design(list(info.column_names), factors, coded), values


def design_of_columns(names: Sequence[str]) -> Design:
    """The design of a ready-made matrix."""
    factors = {f"Q({name!r})": Factor(Expression(f"Q({name!r})", [name], {}), None) for name in names}
    terms = [
        Term(name, [code], column, column + 1, [{code: None}])
        for column, (name, code) in enumerate(zip(names, factors, strict=True))
    ]
    return Design(list(names), factors, terms)


def check_size(widths: Mapping[str, int], rows: int, factors: Mapping[str, Factor]) -> None:
    total = sum(widths.values())
    if total <= MOST_COLUMNS and total < rows:
        return
    limit = f"the limit is {MOST_COLUMNS:,}" if total > MOST_COLUMNS else f"it needs fewer than its {rows:,} rows"
    widest = max(widths, key=widths.__getitem__)
    levels = factors[widest].levels if widest in factors else None
    remedy = "Use fewer terms."
    if levels:
        remedy = (
            f"{widest} is a factor with {len(levels):,} levels, such as {listing(levels[:2])}. If it identifies "
            "patients, remove it; if it identifies clusters, pass it as groups=; otherwise merge its levels."
        )
    elif widths[widest] > 1:
        remedy = f"The term {widest} alone has {widths[widest]:,}. Remove it or merge its levels."
    raise ValueError(f"The design would have at least {total:,} columns, but {limit}. {remedy}")


def _blocks(info: patsy.DesignInfo, term: patsy.Term) -> list[dict[str, Array | None]]:
    return [
        {f.name(): part.contrast_matrices[f].matrix if f in part.contrast_matrices else None for f in part.factors}
        for part in info.term_codings[term]
    ]
