"""Parsing `Surv(time, event) ~ terms`, and finding what each of its names refers to."""

import ast
import builtins
import re
from collections.abc import Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import patsy

from pseudoreg.formula import r_habits
from pseudoreg.formula.expressions import Expression
from pseudoreg.formula.syntax import usage_of
from pseudoreg.frames.tables import get_column, quote, unknown_column
from pseudoreg.notes import frames_to_caller
from pseudoreg.support.options import check_count
from pseudoreg.support.types import Values

EvalEnv: TypeAlias = int | Mapping[str, object] | patsy.EvalEnvironment
TermList: TypeAlias = tuple[tuple[str, ...], ...]  # each term's factors; the intercept has none
Environment: TypeAlias = patsy.EvalEnvironment


class ParsedFormula(NamedTuple):
    time: str
    event: str
    entry: str | None
    terms: TermList

    @property
    def codes(self) -> list[str]:
        left = [code for code in (self.entry, self.time, self.event) if code is not None]
        return left + factors_of(self.terms)


@dataclass(frozen=True)
class BoundFormula:
    expressions: dict[str, Expression]
    sources: dict[str, Values]  # columns of the data, and local arrays with a value for each row
    as_numbers: set[str]


def capture(eval_env: EvalEnv) -> patsy.EvalEnvironment:
    """The namespace of the code that called the package, or of a caller `eval_env` steps above it."""
    if isinstance(eval_env, patsy.EvalEnvironment):
        return eval_env
    if isinstance(eval_env, Mapping):
        return patsy.EvalEnvironment([eval_env])
    depth = check_count("eval_env", eval_env, least=-1)
    if depth < 0:
        return patsy.EvalEnvironment([])
    return patsy.EvalEnvironment.capture(depth, reference=frames_to_caller())


def parse(formula: object) -> ParsedFormula:
    if not isinstance(formula, str):
        raise TypeError(
            f"formula must be text such as 'Surv(time, event) ~ arm', not {type(formula).__name__}. "
            "The formula comes first and the data second."
        )
    return _parse(formula)


@lru_cache(maxsize=256)
def _parse(formula: str) -> ParsedFormula:
    left, terms = parse_sides(formula)
    if not terms:
        raise ValueError(f"The formula {formula!r} has nothing on the right. For the overall mean, write ~ 1.")
    given = _surv_arguments(left, formula)
    return ParsedFormula(given["time"], given["event"], given.get("entry"), terms)


def factors_of(terms: TermList) -> list[str]:
    return list(dict.fromkeys(code for term in terms for code in term))


def parse_sides(formula: str) -> tuple[list[str], TermList]:
    """The expressions on the left of any formula, and the terms on its right."""
    try:
        description = patsy.ModelDesc.from_formula(formula)
        left = [factor.code for term in description.lhs_termlist for factor in term.factors]
        terms = tuple(tuple(factor.code for factor in term.factors) for term in description.rhs_termlist)
        for code in [*left, *(code for term in terms for code in term)]:
            usage_of(code)
    except (patsy.PatsyError, SyntaxError) as error:
        reason = getattr(error, "message", None) or error.args[0]
        hint = (
            r_habits.hint_for_syntax(formula) or "A column whose name has spaces or symbols is written Q('its name')."
        )
        raise ValueError(f"Cannot read the formula {formula!r}: {reason}. {hint}") from None
    return left, terms


def _surv_arguments(left: list[str], formula: str) -> dict[str, str]:
    call = ast.parse(left[0], mode="eval").body if len(left) == 1 else None
    if not (isinstance(call, ast.Call) and ast.unparse(call.func) == "Surv"):
        raise ValueError(f"The formula {formula!r} must have Surv(time, event) on the left of ~.")
    count = len(call.args) + len(call.keywords)
    roles = ("entry", "time", "event") if count == 3 else ("time", "event")
    given = dict(zip(roles, call.args, strict=False)) | {str(k.arg): k.value for k in call.keywords}
    if count != len(roles) or set(given) != set(roles):
        raise ValueError(
            f"Write Surv(time, event), or Surv(entry, time, event) for delayed entry; got {left[0]}. Interval "
            "censoring is not supported."
        )
    return {role: ast.get_source_segment(left[0], node) or "" for role, node in given.items()}


def bind(
    text: str, codes: Iterable[str], frame: pd.DataFrame, environment: Environment, outcome: Sequence[str] = ()
) -> BoundFormula:
    """Resolve each name of these expressions: a column first, then the caller's variables, then patsy's functions.

    Those in `outcome` stand on the left of the formula `text`, with the event last.
    """
    namespace = environment.with_outer_namespace({"np": np, "pd": pd}).namespace
    _refuse_unquoted_names(text, frame)
    bound = BoundFormula({}, {}, set())
    for code in dict.fromkeys(codes):
        names = usage_of(code)
        if names.caret:
            raise ValueError(f"In {code}, ^ is not a power: a formula is Python. Write ** instead.")
        r_habits.check_random_effect(code, frame, is_term=code not in outcome)
        r_habits.check_precedence(code)
        variables = {name: namespace[name] for name in names.functions if callable(namespace.get(name))}
        for name in names.functions:
            if name not in variables and not _is_built_in(name):
                hint = r_habits.hint_for_function(name, code) or (
                    "Define or import it. A formula is Python: np.log(x) takes a logarithm, C(x) makes a factor, "
                    "bs(x, df=4) a spline."
                )
                raise ValueError(f"The function {name!r} in {code} is not defined. {hint}")
        columns = []
        for name in names.values:
            local = namespace.get(name)
            by_row = name in names.by_row and _has_a_value_per_row(local, len(frame))
            if name in frame.columns or (by_row and getattr(local, "ndim", 1) == 1):
                bound.sources[name] = get_column(frame, name) if name in frame.columns else local
                columns.append(name)
            elif by_row or isinstance(local, pd.DataFrame):
                raise ValueError(
                    f"{code} reaches into the table {name!r}, whose rows cannot be kept in step with the "
                    "data. Put its columns in the data and name them alone, as in Surv(time, event) ~ age."
                )
            elif name in namespace and not names.bare:
                variables[name] = local
            elif names.bare or not _is_built_in(name):
                raise unknown_column(name, frame)
        if not columns:
            raise unknown_column([code, *names.values][-1], frame)
        bound.expressions[code] = Expression(code, columns, variables)
        if not (code in outcome[-1:] and names.bare):  # the event has a validator of its own
            bound.as_numbers.update(names.as_numbers.intersection(columns))
    return bound


def _is_built_in(name: str) -> bool:
    return name in patsy.builtins.__all__ or hasattr(builtins, name)


def _has_a_value_per_row(value: object, rows: int) -> bool:
    is_array = isinstance(value, list | tuple) or getattr(value, "ndim", 0) in (1, 2)
    return isinstance(value, pd.Series) or (is_array and isinstance(value, Sized) and len(value) == rows)


def _refuse_unquoted_names(formula: str, frame: pd.DataFrame) -> None:
    """`er-status` would be read, without complaint, as the column er less the term status."""
    unquoted = re.sub(r"'[^']*'|\"[^\"]*\"", "''", formula)
    for name in frame.columns:
        awkward = isinstance(name, str) and name in unquoted and re.fullmatch(r"[^\W\d]\w*([-./]\w+)+", name)
        if awkward and re.search(rf"(?<![\w.]){re.escape(name)}(?![\w(])", unquoted):
            raise ValueError(f"The column {name!r} has a symbol in its name. In a formula, write {quote(name)}.")
