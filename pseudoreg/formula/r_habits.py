"""Formula terms that mean one thing in R, and something else or nothing in Python."""

import ast
import re
from collections.abc import Iterator

import pandas as pd

from pseudoreg.exceptions import DataWarning
from pseudoreg.formula.syntax import name_of
from pseudoreg.notes import warn

_CLUSTERS = (
    "There are no random effects. For patients who are correlated within {0}, leave the term out and pass groups={0!r}."
)
_SPLINE = "For a natural spline, write cr({code}, df=3, constraints='center')."
_FUNCTIONS = {
    "cluster": "Leave the term out and pass groups={0!r}.",
    "frailty": _CLUSTERS,
    "strata": "To adjust for it, write C({code}). To let censoring depend on it, pass strata={0!r}; or do both.",
    "offset": "There are no offsets. Enter {code} as an ordinary term, whose coefficient is then estimated.",
    "factor": "Write C({code}).",
    "relevel": "Write C({code}, Treatment('the reference level')).",
    "poly": "Write {code} + I({code}**2).",
    "tt": "There are no time-varying terms. For an effect that changes with time, use rmst_curve.",
    **dict.fromkeys(["ns", "rcs", "pspline"], _SPLINE),
    **{name: f"Write np.{name}({{code}})." for name in ("log", "log2", "log10", "exp", "sqrt")},
}
_OPERATORS = {
    r"\|\||&&": "Join conditions with | or &, each in parentheses. For clusters, pass groups=.",
    r"\^": "For powers and for interactions up to an order, write ** in place of ^.",
    "%in%": "For %in%, write x.isin([1, 2]).",
    r"\bas\.factor\b": "For as.factor(x), write C(x).",
    "!(?!=)": "For !x, write I(~x) or I(x == 0).",
}


def hint_for_function(function: str, code: str) -> str | None:
    """What to write in place of one of R's functions."""
    for node in ast.walk(ast.parse(code, mode="eval")):
        if isinstance(node, ast.Call) and name_of(node.func) == function and node.args and function in _FUNCTIONS:
            arguments = node.args if function == "strata" else node.args[:1]
            columns = [name_of(argument) for argument in arguments]
            if function in ("strata", "cluster", "frailty") and None in columns:
                return "Make it a column first. Then adjust for it by C(column), or pass it as strata= or groups=."
            codes = ") + C(".join(map(ast.unparse, arguments))
            return _FUNCTIONS[function].format(columns[0] if len(columns) == 1 else columns, code=codes)
    return None


def hint_for_syntax(formula: str) -> str | None:
    return next((hint for pattern, hint in _OPERATORS.items() if re.search(pattern, formula)), None)


def check_random_effect(code: str, frame: pd.DataFrame, is_term: bool) -> None:
    """Python would take (1 | site) for a bitwise or, and fit it as a slope."""
    node = ast.parse(code, mode="eval").body
    if not (is_term and isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitOr)):
        return
    group = name_of(node.right)
    many_values = group in frame.columns and frame[[group]].nunique().max() > 2
    problem = f"({code}) is R's notation for a random effect. {_CLUSTERS.format(group or ast.unparse(node.right))}"
    if isinstance(node.left, ast.Constant) or many_values:
        raise ValueError(problem)
    if group and name_of(node.left):
        warn(
            DataWarning,
            "A term in R's notation for a random effect is fitted as 'either is true'.",
            f"{problem} If 'either' was meant, write I({code}).",
        )


def check_precedence(code: str) -> None:
    """In Python | and & bind before ==, so a == 1 | a == 2 is a == (1 | a) == 2."""
    for node in ast.walk(ast.parse(code, mode="eval")):
        if isinstance(node, ast.BoolOp) and any(isinstance(value, ast.Compare) for value in node.values):
            sign = " | " if isinstance(node.op, ast.Or) else " & "
            joined = sign.join(f"({ast.unparse(value)})" for value in node.values)
            mended = code.replace(ast.get_source_segment(code, node) or code, joined)
            raise ValueError(f"In {code}, 'and' and 'or' do not work on columns. Write {_as_term(mended, joined)}.")
        if not isinstance(node, ast.Compare):
            continue
        text = ast.get_source_segment(code, node) or ""
        parts = list(_split_at_logic(text))
        if len(parts) == 1:
            continue
        joined = " ".join(part if part in "|&" else f"({part})" for part in parts)
        problem = f"In {code}, | and & bind before the comparison, unlike in R."
        if len(node.ops) > 1:
            raise ValueError(f"{problem} Write {_as_term(code.replace(text, joined), joined)}.")
        warn(
            DataWarning,
            "A condition in the formula may not mean what it seems to.",
            f"{problem} Put each comparison in parentheses, as in (x == 1) | (x == 2).",
        )


def _as_term(code: str, joined: str) -> str:
    return f"I({code})" if code == joined else code


def _split_at_logic(text: str) -> Iterator[str]:
    """The pieces between each | or & that stands outside all brackets and quotes, with those signs."""
    masked = re.sub(r"'[^']*'|\"[^\"]*\"", lambda match: "_" * len(match[0]), text)
    depth = start = 0
    for position, character in enumerate(masked):
        if character in "([{":
            depth += 1
        elif character in ")]}":
            depth -= 1
        elif character in "|&" and depth == 0:
            yield from (text[start:position].strip(), character)
            start = position + 1
    yield text[start:].strip()
