"""The saved form of models and results: a pickle of built-in values only, with a format number."""

import copy
import datetime
from collections.abc import Callable
from typing import ClassVar, Self, cast

import numpy as np
import pandas as pd

from pseudoreg.notes import FACTS, Fact, Note, from_parts
from pseudoreg.results.migrations import migrate
from pseudoreg.support.types import State
from pseudoreg.support.version import __version__

FORMAT = 4
_TAG = "__kind__"


class Storable:
    """Pickles as `restore(plain values)`. A subclass that sets `_kind` can be restored."""

    _kind: ClassVar[str]
    _classes: ClassVar[dict[str, type["Storable"]]] = {}

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "_kind" in vars(cls):
            Storable._classes[cls._kind] = cls

    def _to_state(self) -> State:
        raise NotImplementedError

    @classmethod
    def _from_state(cls, state: State) -> "Storable":
        raise NotImplementedError

    def __reduce__(self) -> tuple[Callable[[State], object], tuple[State]]:
        return restore, ({"format": FORMAT, "written_by": __version__, "content": _encode(self)},)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin


def restore(stored: State) -> object:
    """Every saved file names this function, under the module name below, which `former_homes` keeps importable."""
    if stored["format"] > FORMAT:
        raise ValueError(
            f"This file has format {stored['format']}, from pseudoreg {stored['written_by']}, but version "
            f"{__version__} reads formats up to {FORMAT}. Upgrade pseudoreg."
        )
    return _decode(stored["content"], stored["format"])


restore.__module__ = "pseudoreg.models.storage"


def _encode(value: object) -> object:
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = pd.Index([value])[0]
    elif isinstance(value, np.generic):
        value = value.item()
    if value is None or type(value) in (bool, int, float, str, bytes):
        return value
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(_encode, value))
    kind, parts = _take_apart(value)
    return {_TAG: kind, "parts": [_encode(part) for part in parts]}


def _take_apart(value: object) -> tuple[str, list[object]]:
    match value:
        case Storable():
            return "stored", [value._kind, value._to_state()]
        case Note():
            return "note", value.parts()
        case Fact():
            return type(value).__name__, list(vars(value).values())
        case dict():
            return "dict", list(value.items())
        case set():
            return "set", list(value)
        case range():
            return "range", [value.start, value.stop, value.step]
        case np.ndarray() if value.dtype == object and value.ndim > 1:
            return "reshaped", [value.ravel(), value.shape]
        case np.ndarray() if value.dtype == object:
            return "objects", list(value)
        case np.ndarray():
            return "array", [value.dtype.str, value.shape, value.tobytes()]
        case pd.Categorical():
            return "categorical", [value.codes, value.categories, value.ordered]
        case pd.api.extensions.ExtensionArray():
            return "objects", list(value)
        case pd.MultiIndex():
            return "multi_index", [[value.get_level_values(level) for level in range(value.nlevels)]]
        case pd.Index():
            return "index", [value.to_numpy(), value.name]
        case pd.Series():
            is_categorical = isinstance(value.dtype, pd.CategoricalDtype)
            return "series", [value.array if is_categorical else value.to_numpy(), value.index]
        case pd.Interval():
            return "interval", [value.left, value.right, value.closed]
        case pd.Period():
            return "period", [str(value), value.freqstr]
        case datetime.datetime():
            return "timestamp", [value.isoformat()]
        case datetime.date():
            return "date", [value.isoformat()]
        case datetime.timedelta():
            return "timedelta", [pd.Timedelta(value).isoformat()]
    return ("missing", []) if value is pd.NA else ("text", [str(value)])


_BUILDERS: dict[str, Callable[..., object]] = {
    **FACTS,
    "note": from_parts,
    "dict": lambda *items: dict(items),
    "set": lambda *members: set(members),
    "range": range,
    "objects": lambda *members: np.fromiter(members, object, len(members)),
    "reshaped": np.reshape,
    "array": lambda dtype, shape, content: np.frombuffer(content, dtype).reshape(shape).copy(),
    "categorical": pd.Categorical.from_codes,
    "multi_index": pd.MultiIndex.from_arrays,
    "index": lambda values, name: pd.Index(values, name=name, tupleize_cols=False),
    "series": pd.Series,
    "interval": pd.Interval,
    "period": pd.Period,
    "timestamp": pd.Timestamp,
    "date": datetime.date.fromisoformat,
    "timedelta": pd.Timedelta,
    "missing": lambda: pd.NA,
    "text": str,
}


def _decode(value: object, version: int) -> object:
    if isinstance(value, list | tuple):
        return type(value)(_decode(item, version) for item in value)
    if not isinstance(value, dict):
        return value
    parts = [_decode(part, version) for part in value["parts"]]
    if value[_TAG] == "stored":
        kind, state = cast(tuple[str, State], parts)
        return Storable._classes[kind]._from_state(migrate(kind, state, version))
    return _BUILDERS[value[_TAG]](*parts)
