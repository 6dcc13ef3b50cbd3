"""The keyword options that several public functions share, each with its type and its default. `rmst` describes them.

A function takes a set of them as ``**options``, and `spells_out` shows each to `help`.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, fields
from typing import ParamSpec, TypedDict, TypeVar

from pseudoreg.data.cases import DataOptions
from pseudoreg.data.outcome import Cause
from pseudoreg.equations.links import LinkOption
from pseudoreg.formula.parsing import EvalEnv
from pseudoreg.regression.settings import BayesOptions, CovStructOption, GEEOptions
from pseudoreg.support.options import suggests_options
from pseudoreg.support.types import (
    CoefficientPrior,
    Columns,
    ControlPrior,
    CovType,
    EffectPrior,
    Level,
    Missing,
    Population,
    Values,
    Weighting,
)

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_Options = TypeVar("_Options", DataOptions, GEEOptions, BayesOptions)
DEFAULTS = asdict(DataOptions()) | asdict(GEEOptions()) | asdict(BayesOptions())
DEFAULTS |= {"start": 0, "link": None, "cov_struct": None}


class RowKeywords(TypedDict, total=False):
    subset: Values | None
    missing: Missing
    eval_env: EvalEnv


class WeightKeywords(RowKeywords, total=False):
    weights: str | Values | None


class CauseKeywords(RowKeywords, total=False):
    cause: Cause | None
    censored: Level | Sequence[Level] | None


class SampleKeywords(WeightKeywords, total=False):
    groups: Columns | None
    censored: Level | Sequence[Level] | None


class CurveKeywords(SampleKeywords, total=False):
    cause: Cause | None
    start: float


class DataKeywords(SampleKeywords, total=False):
    cause: Cause | None
    strata: Columns | None
    censoring: str | None


class ModelKeywords(DataKeywords, total=False):
    """A new option of the model goes here, and in `DataOptions`. The analyses take it through the model alone."""

    treatment: str | None
    reference: Level | None
    propensity: str | None
    target: Population


class FitKeywords(TypedDict, total=False):
    cov_type: CovType
    use_t: bool | None
    prior: CoefficientPrior | None
    effect_prior: EffectPrior | None
    control_prior: ControlPrior | None
    weighting: Weighting | None
    draws: int | None


class AnalysisKeywords(DataKeywords, FitKeywords, total=False):
    start: float
    link: LinkOption | None
    cov_struct: CovStructOption


def spells_out(
    keywords: type, defaults: Mapping[str, object] = DEFAULTS
) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    def decorate(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        signature = inspect.signature(function)
        *own, _ = signature.parameters.values()
        shared = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=defaults[name])
            for name in reversed(keywords.__annotations__)
        ]
        vars(function)["__signature__"] = signature.replace(parameters=own + shared)
        return suggests_options(function)

    return decorate


def pick(kind: type[_Options], given: Mapping[str, object]) -> _Options:
    """Those of the options given that `kind` holds."""
    return kind(**{field.name: given[field.name] for field in fields(kind) if field.name in given})  # type: ignore[arg-type]
