"""The types of the public arguments, and those used across the package."""

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
Column: TypeAlias = Array | pd.Categorical
Level: TypeAlias = Hashable  # one label of a factor
State: TypeAlias = dict[str, Any]  # a saved object: names with values of any plain kind


class PolarsFrame(Protocol):
    """A polars DataFrame, known by its methods so that polars need not be installed."""

    def get_columns(self) -> Sequence["PolarsSeries"]: ...


class PolarsSeries(Protocol):
    @property
    def name(self) -> str: ...
    def to_list(self) -> list[Level]: ...
    def to_numpy(self) -> Array: ...


class SciPyDistribution(Protocol):
    """A univariate distribution with its parameters, such as ``stats.norm(0, 1)`` or ``stats.Normal()``."""

    def support(self) -> tuple[float, float]: ...
    def mean(self) -> float: ...
    def cdf(self, values: Array, /) -> Array: ...


Values: TypeAlias = ArrayLike | pd.Series | Iterable[Level]  # one for each patient
Data: TypeAlias = pd.DataFrame | PolarsFrame | Mapping[str, Values]
Columns: TypeAlias = str | Sequence[str] | Values | pd.DataFrame  # by name, or the values themselves
Matrix: TypeAlias = Data | pd.Series | ArrayLike  # a row for each patient
Times: TypeAlias = float | Sequence[float] | Array
Hypothesis: TypeAlias = str | Sequence[str] | Mapping[str, float] | ArrayLike | pd.Series | pd.DataFrame
FilePath: TypeAlias = str | os.PathLike[str]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None

CoefficientPrior: TypeAlias = SciPyDistribution | Mapping[str, SciPyDistribution]
EffectPriors: TypeAlias = Mapping[str, SciPyDistribution | Mapping[Any, SciPyDistribution]]  # by treatment
ControlPrior: TypeAlias = SciPyDistribution | Mapping[str, SciPyDistribution]
EffectPrior: TypeAlias = SciPyDistribution | EffectPriors

Missing: TypeAlias = Literal["drop", "raise", "none"]
Scale: TypeAlias = Literal["difference", "ratio", "mean"]
Population: TypeAlias = Literal["all", "treated", "overlap"]
Pairs: TypeAlias = Literal["reference", "all"]
Adjustment: TypeAlias = Literal["max_t", "holm"]
Weighting: TypeAlias = Literal["auto", "continuous", "fixed", "bias_reduced", "score"]
CovType: TypeAlias = Literal[
    "robust", "HC0", "HC1", "HC2", "HC3", "bias_reduced", "fay_graubard", "satterthwaite", "score"
]
