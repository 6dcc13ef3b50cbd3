"""How precise a planned trial's estimates will be at its last look, which is all that normal theory needs of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from scipy import interpolate

from pseudoreg.output.table import ResultTable
from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.support.options import check_number
from pseudoreg.support.types import Array


class Errors(NamedTuple):
    """The standard errors of the effect and of the control arm's mean, and the correlation of those estimates."""

    effect: float
    control: float = math.nan
    correlation: float = math.nan

    @classmethod
    def of_arms(cls, control: float, experimental: float, effect: float) -> Self:
        """With covariates, the two arms' means are correlated, so the effect's error is not theirs combined."""
        covariance = (experimental**2 - control**2 - effect**2) / 2
        return cls(effect, control, covariance / (control * effect))

    def at_fraction(self, fraction: float) -> "Errors":
        return Errors(self.effect / math.sqrt(fraction), self.control / math.sqrt(fraction), self.correlation)


@dataclass(frozen=True)
class PlannedTrial:
    """What a scenario and a size add to the standard errors."""

    quantity: Quantity
    tau: float
    effect: float
    control_mean: float
    n: float
    control_share: float
    fractions: Array
    entered: Array | None = None  # the share of n at each look
    times: Array | None = None


@dataclass(frozen=True)
class Precision:
    """The variance of a survival outcome changes with its mean, so the errors may be known at several."""

    control_means: Array
    effects: Array  # for each control mean, rising
    errors: Array  # for each control mean and effect, the three `Errors`
    benefit: int
    trial: PlannedTrial | None = None

    @classmethod
    def constant(cls, errors: Errors, benefit: int, trial: PlannedTrial | None = None) -> Self:
        return cls(np.zeros(1), np.zeros((1, 1)), np.array([[errors]]), benefit, trial)

    @property
    def has_control(self) -> bool:
        return not math.isnan(self.errors[0, 0, 1])

    def at(self, control_mean: float | None, effect: float) -> Errors:
        """Beyond the known means and effects, the nearest one's."""
        by_mean = [
            [np.interp(effect, effects, column) for column in errors.T]
            for effects, errors in zip(self.effects, self.errors, strict=True)
        ]
        if len(by_mean) == 1:
            return Errors(*map(float, by_mean[0]))
        assert self.trial is not None
        mean = self.trial.control_mean if control_mean is None else control_mean
        curve = interpolate.CubicSpline(self.control_means, by_mean)
        return Errors(*curve(np.clip(mean, self.control_means[0], self.control_means[-1])).tolist())

    def with_size(self, n: float) -> Self:
        assert self.trial is not None
        factor = math.sqrt(self.trial.n / n)
        return replace(self, errors=self.errors * [factor, factor, 1], trial=replace(self.trial, n=n))


class SizedTrial(ResultTable):
    """A table that knows the precision of the trial that it plans."""

    _precision: Precision | None = None  # for a pickle that is older than this, and for several τ


def keep_precision(size: SizedTrial, precision: Precision) -> None:
    size._precision = precision


def precision_of(size: SizedTrial) -> Precision | None:
    return size._precision


ErrorsOption: TypeAlias = float | Sequence[float] | SizedTrial


def read_precision(se: ErrorsOption, benefit: int) -> Precision:
    """A sample size has its own direction of benefit."""
    if isinstance(se, SizedTrial):
        if se._precision is None or se._precision.trial is None:
            raise ValueError("This sample size is for several τ, or from an older release. Work it out at one τ.")
        return se._precision
    if not isinstance(se, Sequence | np.ndarray) or isinstance(se, str):
        return Precision.constant(Errors(check_number("se", se, above=0)), benefit)
    if len(se) != 2:
        raise ValueError(
            f"se has {len(se)} numbers. Give the effect's standard error at the last look, the pair (control arm's, "
            "experimental arm's), or the result of sample_size."
        )
    control, experimental = (check_number("se", error, above=0) for error in se)
    return Precision.constant(Errors.of_arms(control, experimental, math.hypot(control, experimental)), benefit)
