"""One Python expression of a formula: the names that it uses, and its value on a table."""

import ast
import builtins
import copy
import importlib
import sys
from collections.abc import Mapping
from functools import lru_cache, reduce
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from pseudoreg._options import listing
from pseudoreg.data.columns import Column


class Names(NamedTuple):
    values: tuple[str, ...]  # may be columns
    functions: tuple[str, ...]
    as_numbers: frozenset[str]  # values used other than as labels
    bare: bool  # the expression is one name and nothing else


@lru_cache(maxsize=1024)
def names_in(code: str) -> Names:
    tree = ast.parse(code, mode="eval").body
    values: dict[str, None] = {}
    functions: dict[str, None] = {}
    as_numbers = set()

    def visit(node: ast.AST, as_label: bool) -> None:
        name = _name_of(node)
        if name is not None:
            values[name] = None
            if not as_label:
                as_numbers.add(name)
        elif isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            functions[node.func.id] = None
            for argument in [*node.args, *node.keywords]:
                visit(argument, node.func.id == "C")
        else:
            for child in ast.iter_child_nodes(node):
                visit(child, _treats_as_text(node))

    visit(tree, False)
    return Names(tuple(values), tuple(functions), frozenset(as_numbers), _name_of(tree) is not None)


def is_built_in(name: str) -> bool:
    return name in patsy.builtins.__all__ or hasattr(builtins, name)


class Expression:
    """An expression with its own variables and the state of its transforms, such as a spline's knots."""

    def __init__(self, code: str, columns: list[str], variables: Mapping[str, Any]) -> None:
        self.code = code
        self.columns = columns
        self.bare = bool(columns) and names_in(code).bare
        self._variables = {
            name: copy.deepcopy(value) if _is_plain(value) else value for name, value in variables.items()
        }
        self._references: dict[str, list[str] | None] = {}  # variables that a loaded file could only name
        self._memory: dict[str, dict[str, Any]] = {}
        self._compiled: tuple[patsy.EvalFactor, dict[str, Any], int] | None = None

    def learn(self, columns: Mapping[str, Column]) -> Any:
        """Fix the transforms on the trial's own data, and evaluate."""
        if not self.bare:
            factor, state, passes = self._compile()
            for step in range(passes):
                self._guarded(factor.memorize_chunk, state, step, self._table(columns))
                self._guarded(factor.memorize_finish, state, step)
            self._memory = {name: vars(transform) for name, transform in state["transforms"].items()}
            for memory in self._memory.values():  # patsy's long doubles differ between platforms
                wide = {k: v for k, v in memory.items() if getattr(v, "dtype", None) == np.longdouble}
                memory.update({key: value.astype(float) for key, value in wide.items()})
        return self.evaluate(columns)

    def evaluate(self, columns: Mapping[str, Column]) -> Any:
        if self.bare:
            return columns[self.columns[0]]
        factor, state, _ = self._compile()
        return self._guarded(factor.eval, state, self._table(columns))

    def supply(self, namespace: Mapping[str, Any]) -> None:
        """Hand over variables that could not be stored."""
        for name in [name for name in self._references if name in namespace]:
            self._variables[name] = namespace[name]
            del self._references[name]

    def to_state(self) -> dict[str, Any]:
        plain = {name: value for name, value in self._variables.items() if _is_plain(value)}
        named = {name: _reference(value) for name, value in self._variables.items() if name not in plain}
        return {
            "code": self.code,
            "columns": self.columns,
            "variables": plain,
            "references": self._references | named,
            "memory": self._memory,
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "Expression":
        expression = cls(state["code"], state["columns"], state["variables"])
        expression._references = dict(state["references"])
        expression._memory = state["memory"]
        return expression

    def _table(self, columns: Mapping[str, Column]) -> dict[str, pd.Series]:
        return {name: pd.Series(columns[name], copy=True) for name in self.columns}

    def _compile(self) -> tuple[patsy.EvalFactor, dict[str, Any], int]:
        if self._compiled is None:
            imported = {name: self._import(name, path) for name, path in self._references.items()}
            environment = patsy.EvalEnvironment([self._variables | imported])
            factor = patsy.EvalFactor(self.code)
            state: dict[str, Any] = {}
            passes = self._guarded(factor.memorize_passes_needed, state, environment)
            for name, memory in self._memory.items():
                vars(state["transforms"][name]).update(memory)
            self._compiled = factor, state, passes
        return self._compiled

    def _import(self, name: str, path: list[str] | None) -> Any:
        try:
            if path is not None:
                return reduce(getattr, path[1:], importlib.import_module(path[0]))
        except (ImportError, AttributeError):
            pass
        raise ValueError(
            f"{self.code} needs {name!r}, which was local to the program that saved these results. "
            f"Load them with load(path, namespace={{{name!r}: {name}}})."
        )

    def _guarded(self, action: Any, *arguments: Any) -> Any:
        try:
            with np.errstate(all="ignore"):  # values that are not finite get a better message later
                return action(*arguments)
        except (patsy.PatsyError, ValueError) as error:
            cause = error.__cause__ or error
            reason = str(cause)
            if "outermost knots" in reason:
                reason = "a value lies outside the spline's range. Fit with wider lower_bound and upper_bound"
            raise ValueError(f"Cannot evaluate {self.code} on {listing(self.columns)}: {reason}.") from cause


def _name_of(node: ast.AST) -> str | None:
    match node:
        case ast.Name(id=name) | ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return name
    return None


def _treats_as_text(node: ast.AST) -> bool:
    if isinstance(node, ast.Attribute):
        return node.attr in ("str", "astype")
    return isinstance(node, ast.Compare) and any(
        isinstance(side, ast.Constant) and isinstance(side.value, str) for side in [node.left, *node.comparators]
    )


def _is_plain(value: Any) -> bool:
    if isinstance(value, dict):
        return all(map(_is_plain, [*value, *value.values()]))
    if isinstance(value, list | tuple | set | range):
        return all(map(_is_plain, value))
    if isinstance(value, np.ndarray | pd.Series | pd.Index):
        return value.dtype.kind in "fiubU" or all(map(_is_plain, np.asarray(value, object).flat))
    return value is None or isinstance(value, str | int | float | np.number | np.bool_ | pd.Timestamp | pd.Timedelta)


def _reference(value: Any) -> list[str] | None:
    """Where another process can import `value` from, if it can."""
    if isinstance(value, ModuleType):
        return [value.__name__]
    name = getattr(value, "__name__", "")
    homes = [getattr(value, "__module__", None) or "", "numpy", "scipy.special", "patsy.builtins"]
    for home in homes:
        if home != "__main__" and getattr(sys.modules.get(home), name, None) is value:
            return [home, name]
    return None
