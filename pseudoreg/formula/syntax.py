"""What the text of one expression says about the names in it."""

import ast
from dataclasses import dataclass, field
from functools import lru_cache

from pseudoreg.support.types import Level

_LOOKUPS = ("map", "isin", "replace")
_REDUCTIONS = ("mean", "median", "std", "var", "min", "max", "sum", "quantile", "unique")


@dataclass
class Usage:
    bare: bool  # the expression is one name and nothing else
    values: dict[str, None] = field(default_factory=dict)  # names that may be columns, in order
    functions: dict[str, None] = field(default_factory=dict)
    as_numbers: set[str] = field(default_factory=set)  # used other than as labels
    by_row: set[str] = field(default_factory=set)  # used other than as a lookup table or through a summary
    in_products: set[str] = field(default_factory=set)
    tested: list[tuple[str, Level]] = field(default_factory=list)  # names with the constants they are matched to
    compares: bool = False
    caret: bool = False  # R's power, which is Python's exclusive or
    spline_df: int = 0


@lru_cache(maxsize=1024)
def usage_of(code: str) -> Usage:
    tree = ast.parse(code, mode="eval").body
    usage = Usage(bare=name_of(tree) is not None)
    _visit(tree, usage, as_label=False, by_row=True)
    for node in ast.walk(tree):
        match node:
            case ast.Compare(left=left, ops=[operator], comparators=[right]):
                usage.compares = True
                if isinstance(operator, ast.Eq | ast.NotEq):
                    usage.tested += _matches(left, right) + _matches(right, left)
            case ast.Call(func=ast.Attribute(value=column, attr="isin" | "eq" | "ne"), args=[constants]):
                usage.compares = True
                usage.tested += _matches(column, constants)
            case ast.BinOp(op=ast.BitXor(), right=ast.Constant()):
                usage.caret = True
            case ast.BinOp(op=ast.Pow() | ast.Mult()) if "C" not in usage.functions:
                usage.in_products.update(filter(None, map(name_of, ast.walk(node))))
            case ast.keyword(arg="df", value=ast.Constant(value=int(df))):
                usage.spline_df = max(usage.spline_df, df)
    return usage


def _visit(node: ast.AST, usage: Usage, as_label: bool, by_row: bool) -> None:
    name = name_of(node)
    if name is not None:
        usage.values[name] = None
        if not as_label:
            usage.as_numbers.add(name)
        if by_row:
            usage.by_row.add(name)
        return
    match node:
        case ast.Call(func=ast.Name(id=function)):
            usage.functions[function] = None
            for argument in node.args:
                _visit(argument, usage, function == "C", True)
            for option in node.keywords:
                _visit(option.value, usage, function == "C", option.arg not in ("knots", "levels"))
        case ast.Call(func=ast.Attribute(value=owner, attr=method)):
            arguments = [*node.args, *node.keywords]
            textual = method == "astype" or (method in (*_LOOKUPS, "eq", "ne") and any(map(_has_text, arguments)))
            _visit(owner, usage, textual, method not in _REDUCTIONS)
            for part in arguments:
                _visit(part, usage, False, method not in _LOOKUPS)
        case _:
            textual = getattr(node, "attr", "") in ("str", "cat") or (isinstance(node, ast.Compare) and _has_text(node))
            for child in ast.iter_child_nodes(node):
                _visit(child, usage, textual, by_row or not isinstance(node, ast.keyword))


def name_of(node: ast.AST) -> str | None:
    match node:
        case ast.Name(id=name) | ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return name
    return None


def _constants(node: ast.AST) -> list[Level]:
    if isinstance(node, ast.Constant):
        return [node.value]
    if isinstance(node, ast.List | ast.Tuple | ast.Set | ast.Dict | ast.Compare | ast.keyword):
        parts = filter(None, node.keys) if isinstance(node, ast.Dict) else ast.iter_child_nodes(node)
        return [value for part in parts for value in _constants(part)]
    return []


def _has_text(node: ast.AST) -> bool:
    return any(isinstance(value, str) for value in _constants(node))


def _matches(column: ast.AST, constants: ast.AST) -> list[tuple[str, Level]]:
    name = name_of(column)
    return [] if name is None else [(name, value) for value in _constants(constants)]
