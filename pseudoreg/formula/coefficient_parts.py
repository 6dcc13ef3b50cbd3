"""What each coefficient is of: its factors, with their levels and references."""

from collections.abc import Mapping
from itertools import product

import numpy as np

from pseudoreg.formula.design import Design, Term
from pseudoreg.output.reader_words import TermPart
from pseudoreg.support.types import Array


def coefficient_parts(design: Design, values: Mapping[str, Array]) -> dict[str, list[TermPart]]:
    """`values` show which factors are indicators of 0 and 1."""
    parts = [own for term in design.terms for own in _of_term(design, term, values)]
    return dict(zip(design.names, parts, strict=True))


def _of_term(design: Design, term: Term, values: Mapping[str, Array]) -> list[list[TermPart]]:
    """As in patsy, the leftmost factor varies fastest."""
    columns: list[list[TermPart]] = []
    for block in term.blocks:
        each = [
            _numeric(design, code, values.get(code)) if coding is None else _coded(design, code, coding)
            for code, coding in block.items()
        ]
        columns += [list(column[::-1]) for column in product(*each[::-1])]
    if len(columns) == term.stop - term.start:
        return columns
    *first, last = (_plain(design, code) for code in term.factors)  # a spline that is only in an interaction
    return [[*first, last._replace(suffix=f" {k + 1}")] for k in range(term.stop - term.start)]


def _plain(design: Design, code: str) -> TermPart:
    return TermPart(code, next(iter(design.factors[code].expression.columns), code))


def _numeric(design: Design, code: str, values: Array | None) -> list[TermPart]:
    part = _plain(design, code)
    if design.factors[code].expression.bare and values is not None and values.size:
        low, high = float(values.min()), float(values.max())
        if ((values == 0) | (values == 1)).all():
            return [part._replace(level=1, reference=0)]
        if ((values == low) | (values == high)).all():
            return [part._replace(codes=(low, high))]
    width = next((term.stop - term.start for term in design.terms if term.factors == [code]), 1)
    return [part] if width == 1 else [part._replace(suffix=f" {k + 1}") for k in range(width)]


def _coded(design: Design, code: str, coding: Array) -> list[TermPart]:
    part, factor = _plain(design, code), design.factors[code]
    if not (np.isin(coding, (0, 1)).all() and (coding.sum(axis=0) == 1).all()):
        return [part._replace(suffix=f": contrast {k + 1}") for k in range(coding.shape[1])]
    levels = factor.levels or []
    marked = [levels[position] for position in coding.argmax(axis=0)]
    reference = None if len(marked) == len(levels) else levels[factor.reference]
    return [part._replace(level=level, reference=reference) for level in marked]
