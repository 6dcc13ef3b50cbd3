"""The caller's variables in a formula: which can be stored as they are, and which by name."""

import sys
from collections import OrderedDict
from collections.abc import Iterable
from enum import Enum
from types import ModuleType

import numpy as np
import pandas as pd
import patsy.builtins

_SCALARS = str | int | float | np.number | np.bool_ | pd.Timestamp | pd.Timedelta | pd.Interval
_MOST_SETTINGS = 20


def is_plain(value: object) -> bool:
    """Whether a saved file gives it back the same. A defaultdict, a named tuple or an enum would lose its nature."""
    if isinstance(value, dict) and type(value) in (dict, OrderedDict):
        return all(map(is_plain, [*value, *value.values()]))
    if isinstance(value, Iterable) and type(value) in (list, tuple, set, range):
        return all(map(is_plain, value))
    if isinstance(value, Enum | np.ma.MaskedArray):
        return False
    if isinstance(value, np.ndarray | pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return value.dtype.kind in "fiubU" or all(map(is_plain, np.asarray(value, object).flat))
    return value is None or isinstance(value, _SCALARS)


def may_hold_patients(value: object) -> bool:
    """True for anything larger than a list of knots or levels, and for a Series, which has row labels."""
    if isinstance(value, dict | list | tuple | set):
        members = value.values() if isinstance(value, dict) else value
        return len(value) > _MOST_SETTINGS or any(map(may_hold_patients, members))
    return isinstance(value, pd.Series) or (is_plain(value) and getattr(value, "size", 1) > _MOST_SETTINGS)


def import_path(value: object) -> list[str] | None:
    """Where another process can import `value` from, if it can."""
    if isinstance(value, ModuleType):
        return [value.__name__]
    for name in patsy.builtins.__all__:
        if getattr(patsy.builtins, name) is value:
            return ["patsy.builtins", name]
    name = getattr(value, "__name__", "")
    for home in [getattr(value, "__module__", None) or "", "numpy", "scipy.special"]:
        if name and home != "__main__" and getattr(sys.modules.get(home), name, None) is value:
            return [home, name]
    return None
