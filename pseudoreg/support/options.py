"""Checks of scalar options."""

import inspect
import math
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from functools import wraps
from numbers import Integral, Real
from typing import ParamSpec, TypeVar, cast

import numpy as np
import pandas as pd

from pseudoreg.exceptions import InferenceWarning
from pseudoreg.notes import listing, show, suggest, warn
from pseudoreg.support.types import Seed

_Choice = TypeVar("_Choice", bound=str)
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


def check_choice(option: str, value: object, choices: Collection[_Choice]) -> _Choice:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{option}={show(value)} is not known. Choose from {listing(choices, 20)}.")
    return cast(_Choice, value)


def suggests_options(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Answer a misspelt option with the name that was meant."""
    known = [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]

    @wraps(function)
    def checked(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        for name in options:
            if name not in known:
                hint = "For clusters, give the model groups=." if name == "cov_kwds" else suggest(name, known)
                raise TypeError(f"{name!r} is not an option. {hint}")
        return function(*arguments, **options)

    return checked


def as_function(method: Callable[_Arguments, _Result], name: str) -> Callable[_Arguments, _Result]:
    """A class method under a name of its own, which `help` and error messages then use."""

    @wraps(method)
    def function(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        return method(*arguments, **options)

    function.__name__ = function.__qualname__ = name
    owner = getattr(method, "__self__", type(None)).__name__
    vars(function)["__signature__"] = inspect.signature(method).replace(return_annotation=owner)
    return suggests_options(function)


def check_count(option: str, value: object, least: int = 1, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{option} must be a whole number, not {show(value)}.")
    if int(value) < least:
        raise ValueError(f"{option} must be at least {least}, not {value}.")
    if int(value) > most:
        raise ValueError(f"{option}={int(value):,} is too many: the limit is {most:,}.")
    return int(value)


def check_number(option: str, value: object, above: float = -math.inf, below: float = math.inf) -> float:
    """A finite number strictly between the bounds."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{option} must be a number, not {show(value)}.")
    if not above < float(value) < below:
        bounds = [f" {side} {x:g}" for side, x in (("above", above), ("below", below)) if math.isfinite(x)]
        raise ValueError(f"{option} must be a finite number{' and'.join(bounds)}, not {show(value)}.")
    return float(value)


def check_alpha(alpha: float) -> float:
    level = 1 - check_number("alpha", alpha, 0, 1)
    if level < 0.5:
        warn(
            InferenceWarning,
            f"These are {100 * level:g}% intervals.",
            f"alpha={alpha:g} gives {100 * level:g}% intervals, since alpha is one less their level. For "
            f"{100 * alpha:g}% intervals, pass alpha={level:g}.",
        )
    return float(alpha)


def check_flag(option: str, value: object) -> bool | None:
    if value is not None and not isinstance(value, bool | np.bool_):
        raise TypeError(f"{option} must be True, False or None, not {show(value)}.")
    return None if value is None else bool(value)


def resolve_seed(seed: Seed) -> int:
    """An integer that reproduces the run, so that an unseeded run can be reported and repeated."""
    if seed is None or isinstance(seed, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(seed).integers(2**53))
    return check_count("seed", seed, least=0)


def by_name(option: str, given: Mapping[_Key, _Value] | pd.Series) -> dict[str, _Value]:
    """With its keys as text, where none is lost for that."""
    names = [str(name) for name in given.keys()]  # noqa: SIM118 (a Series would give its values)
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"{option} has two items named {repeated[0]!r}. Give each its own name.")
    return {str(name): item for name, item in given.items()}
