"""Standardised means with a numeric column set to each of several values: curves, and tests of their shape."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import stats

from pseudoreg.data.arms import exog_with
from pseudoreg.data.outcome import Grouping
from pseudoreg.data.trial import Trial
from pseudoreg.effects.estimates import DrawnEstimates, Estimates
from pseudoreg.effects.population import population_mean
from pseudoreg.effects.wald import JointTest, joint_test
from pseudoreg.exceptions import InferenceWarning
from pseudoreg.frames.tables import quote
from pseudoreg.notes import Names, listing, suggest, warn
from pseudoreg.regression.pseudo_regression import PseudoRegression
from pseudoreg.support.limits import MOST_CURVE_TIMES, MOST_NUMBERS, check_budget, check_limit
from pseudoreg.support.options import check_number
from pseudoreg.support.types import Array, Times

_USUAL_POINTS, _FEWEST_POINTS, _TAIL = 30, 5, 0.01
_CROWDED = 0.1  # of the patients, in the first step
_ROUND_STEPS = np.array([1, 2, 2.5, 5, 10])
_TEST_POINTS, _ROUNDING = 25, 1e-8


@dataclass(frozen=True)
class Axis:
    """A numeric column, and the values at which a curve is read."""

    column: str
    observed: Array
    values: Array

    @classmethod
    def read(cls, trial: Trial, column: str, at: Times | None, arms: int = 1) -> Self:
        observed, numbers_each = _numbers_of(trial, column), arms * trial.exog.size
        if at is None:
            points = int(np.clip(MOST_NUMBERS // numbers_each, _FEWEST_POINTS, _USUAL_POINTS))
            return cls(column, observed, _default_values(observed, points))
        if np.ndim(at) > 1 or not np.size(at):
            raise ValueError(f"at must list values of {column!r}, such as at=[{np.median(observed):g}].")
        check_limit("at has {} values", np.size(at), MOST_CURVE_TIMES, "The curve is smooth: 50 draw it well.")
        check_budget("at has {} values, too many", np.size(at), numbers_each, "Give fewer.")
        return cls(column, observed, np.array([check_number("at", x) for x in dict.fromkeys(np.ravel(at).tolist())]))

    @property
    def for_tests(self) -> Array:
        """The same whatever values were asked for."""
        quantiles = np.quantile(self.observed, np.linspace(0, 1, _TEST_POINTS), method="nearest")
        return np.unique(quantiles)

    def warn_if_outside(self, values: Array) -> None:
        low, high = self.observed.min(), self.observed.max()
        if (outside := values[(values < low) | (values > high)]).size:
            warn(
                InferenceWarning,
                "The data have {column} from {low:.6g} to {high:.6g}, so the curve at {outside} rests on the formula "
                "alone.",
                "Keep at= and reference= within the data, and check their unit.",
                column=Names(self.column),
                low=low,
                high=high,
                outside=listing(outside.tolist()),
            )

    def exog(self, trial: Trial, value: float, arms: Grouping | None = None, arm: int = 0) -> Array:
        """With everyone at this value, and perhaps in one arm."""
        changes = {self.column: np.full(len(trial), value)}
        if arms is not None:
            changes[arms.name] = trial.columns[arms.name][np.full(len(trial), np.argmax(arms.codes == arm))]
        try:
            return exog_with(trial, changes)
        except ValueError as error:
            if self.observed.min() <= value <= self.observed.max():
                raise
            raise ValueError(
                f"The formula has no value at {self.column} = {value:g}, which is outside the data's "
                f"{self.observed.min():.6g} to {self.observed.max():.6g}. Keep within them."
            ) from error


def mean_designs(regression: PseudoRegression, exogs: Iterable[Array]) -> Array:
    """Times the coefficients, each row gives the patients' mean on the scale of the link, at the last τ."""
    means = np.array([population_mean(regression.trial, exog) for exog in exogs])
    return np.asarray(means @ regression.selectors(regression.horizon.taus[-1:])[0])


def departures(regression: PseudoRegression, designs: Array, values: Array, degree: int) -> Array:
    """Contrasts of the curve at these values that span its departures from a constant, or from a straight line.

    `designs` are `mean_designs`, for one curve after another. There are none if the formula allows no departure.
    """
    simple = np.linalg.qr(np.vander((values - values.mean()) / np.ptp(values), degree + 1))[0]
    residuals = np.kron(np.eye(len(designs) // len(values)), np.eye(len(values)) - simple @ simple.T)
    vectors, sizes, _ = np.linalg.svd(residuals @ designs @ regression.transform, full_matrices=False)
    return np.asarray(vectors[:, sizes > _ROUNDING].T)


def against_zero(estimates: Estimates) -> JointTest:
    """For a posterior, the probability outside the contour through 0, by its normal approximation."""
    if not isinstance(estimates, DrawnEstimates):
        return joint_test(estimates)
    centre, variance = estimates.value, np.atleast_2d(np.cov(estimates.draws.T))
    distance = float(centre @ np.linalg.solve(variance, centre))
    return JointTest(distance, len(centre), None, float(stats.chi2.sf(distance, len(centre))))


def _numbers_of(trial: Trial, column: str) -> Array:
    if trial.formula is None:
        raise ValueError("A model built from arrays does not know what depends on a column. Build it from a formula.")
    if not isinstance(column, str):
        raise TypeError(f"column must be the name of one, not {type(column).__name__}.")
    if column not in trial.columns:
        raise ValueError(
            f"{column!r} is not a column on the right side of the formula {trial.formula!r}. Add it there, or name "
            f"another. {suggest(column, trial.columns)}".strip()
        )
    values, factors = trial.columns[column], [trial.design.factors[code] for code in trial.design.factors_using(column)]
    if values.dtype.kind not in "fiu" or any(set(one.levels or []) == set(np.unique(values)) for one in factors):
        raise ValueError(
            f"{column!r} enters the formula by its levels, so there is no curve along it. Use "
            f"treatment_effect({column!r}), or by={column!r}; or enter it as a number, as in cr({quote(column)}, df=3)."
        )
    return np.asarray(values, float)


def _default_values(observed: Array, points: int) -> Array:
    """Round numbers over all but the outermost patients, where a curve says little and its band swamps the plot."""
    if len(distinct := np.unique(observed)) <= points:
        return distinct
    low, high = np.quantile(observed, [_TAIL, 1 - _TAIL])
    low, high = (low, high) if low < high else distinct[[0, -1]]
    steps = _ROUND_STEPS * 10 ** np.floor(np.log10((high - low) / points))
    step = steps[np.argmax(steps >= (high - low) / (1.5 * points))]
    inner = np.array([float(f"{x:.12g}") for x in step * np.arange(np.ceil(low / step), np.floor(high / step) + 1)])
    if np.mean(observed < low + step) < _CROWDED:
        return inner
    # A skewed marker has most of its patients, and most of its curve, within the first few steps.
    crowded = [float(f"{x:.2g}") for x in np.quantile(observed, np.arange(1, 10) / 10) if x < low + 3 * step]
    return np.unique(np.r_[low, np.clip(crowded, low, high), inner])
