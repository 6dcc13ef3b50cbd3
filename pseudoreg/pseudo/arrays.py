"""Pseudo-values alone, from arrays, for use in another model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pseudoreg.data.cases import DataOptions
from pseudoreg.data.guards.follow_up import check_follow_up, lack_of_events, warn_of_few_at_risk
from pseudoreg.data.outcome import Cause, read_taus
from pseudoreg.data.reading import read_times
from pseudoreg.data.trial import Sample
from pseudoreg.exceptions import DataWarning
from pseudoreg.formula.covariates import Regressors
from pseudoreg.notes import warn
from pseudoreg.pseudo.estimable import check_start
from pseudoreg.pseudo.quantities import Quantity, probability, restricted_mean
from pseudoreg.pseudo.values import pseudo_values
from pseudoreg.support.limits import check_budget
from pseudoreg.support.types import Array, Columns, Level, Matrix, Times, Values


def pseudo_rmst(
    time: Values,
    event: Values,
    tau: Times,
    *,
    strata: Columns | None = None,
    cause: Cause | None = None,
    censored: Level | Sequence[Level] | None = None,
    start: float = 0,
    weights: Values | None = None,
    entry: Values | None = None,
    censoring: Matrix | None = None,
) -> Array:
    """Jackknife pseudo-values of the restricted mean survival time.

    Each is ``n * area - (n - 1) * area_without_the_patient``, for the area under the Kaplan-Meier
    curve up to τ. They are exact, and take O(n log n) time and O(n) memory for each τ.

    Parameters
    ----------
    time : array_like
        Follow-up times, zero or more, with none missing.
    event : array_like
        1 or True for an event, 0 or False for censoring. With `cause`, whole numbers with 0 for censoring.
    tau : float or sequence of float
        The restriction time or times.
    strata : array_like, optional
        Labels within which the jackknife runs. Use them where censoring differs between groups.
    cause : int or str, optional
        Give the restricted mean time *lost* to this cause, from the Aalen-Johansen estimate.
    censored, start
        As for `rmst`.
    weights, entry : array_like, optional
        Weights, or times of delayed entry. The values are then the infinitesimal jackknife, and NaN for a weight
        of 0. A regression on them must be weighted too, which for `entry` only `rmst` can do.
    censoring : array_like or DataFrame, optional
        Covariates on which censoring depends, for augmented pseudo-values. Include those of your regression.

    Returns
    -------
    ndarray
        Shape (n,), or (n, k) for a sequence of k values of τ, in the order of `time`.

    References
    ----------
    Andersen, Hansen and Klein (2004). Regression analysis of restricted mean survival time based on pseudo-
    observations. Lifetime Data Analysis 10, 335–350.

    Examples
    --------
    >>> import pseudoreg as pr
    >>> pr.pseudo_rmst([1, 2, 3, 4, 6], [1, 0, 1, 1, 0], 5).round(2).tolist()
    [1.0, 4.0, 2.5, 4.0, 5.5]
    """
    sample, rows = read_times(
        time, event, entry, censoring, DataOptions(strata=strata, cause=cause, censored=censored, weights=weights)
    )
    return _values_of(sample, rows, restricted_mean(sample.outcome.cause, start), tau)


def pseudo_survival(
    time: Values,
    event: Values,
    tau: Times,
    *,
    strata: Columns | None = None,
    cause: Cause | None = None,
    censored: Level | Sequence[Level] | None = None,
    weights: Values | None = None,
    entry: Values | None = None,
    censoring: Matrix | None = None,
) -> Array:
    """Jackknife pseudo-values of survival past τ; or, with `cause`, of that cause's cumulative incidence by τ.

    They are exact, and average to the Kaplan-Meier or Aalen-Johansen estimate. The arguments and the result are
    those of `pseudo_rmst`.

    References
    ----------
    Andersen, Klein and Rosthøj (2003). Generalised linear models for correlated pseudo-observations, with applications
    to multi-state models. Biometrika 90, 15–27.

    Examples
    --------
    >>> import pseudoreg as pr
    >>> pr.pseudo_survival([1, 2, 3, 4, 6], [1, 0, 1, 1, 0], 3.5).round(2).tolist()
    [0.0, 0.67, -0.33, 1.17, 1.17]
    """
    options = DataOptions(strata=strata, cause=cause, censored=censored, weights=weights)
    sample, rows = read_times(time, event, entry, censoring, options)
    return _values_of(sample, rows, probability(sample.outcome.cause), tau)


def _values_of(sample: Sample, rows: Array, quantity: Quantity, tau: Times) -> Array:
    """`rows` marks the caller's patients that the sample holds."""
    taus = read_taus(tau)
    check_budget("tau has {} values, too many", len(taus), len(rows), "Take them a part at a time.")
    outcome = sample.outcome.tied_to(taus)
    check_start(quantity, taus)
    check_follow_up(outcome, taus.max(), sample.strata)
    problem = lack_of_events(outcome, taus.max(), including_tau=quantity.is_probability)
    if problem:
        warn(DataWarning, problem)
    if outcome.entry is not None:
        warn_of_few_at_risk(outcome, taus.max(), sample.strata)
    no_regressors = Regressors(np.empty((len(outcome.time), 0)), [])
    values = pseudo_values(replace(sample, outcome=outcome), no_regressors, quantity, taus).values
    if not rows.all():
        kept, values = values, np.full((len(rows), len(taus)), np.nan)
        values[rows] = kept
    return values if np.ndim(tau) else values[:, 0]
