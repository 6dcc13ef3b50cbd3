"""Pseudo-values alone, from arrays, for use in another model."""

import numpy as np

from pseudoreg.data.outcome import check_follow_up, lack_of_events, read_taus
from pseudoreg.data.reading import DataOptions, read_times
from pseudoreg.exceptions import DataWarning, warn
from pseudoreg.pseudo.jackknife import jackknife
from pseudoreg.pseudo.quantities import restricted_mean
from pseudoreg.support.types import Array, Columns, Times, Values


def pseudo_rmst(
    time: Values, event: Values, tau: Times, *, strata: Columns | None = None, cause: int | None = None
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
    cause : int, optional
        Give the restricted mean time *lost* to this cause, from the Aalen-Johansen estimate.

    Returns
    -------
    ndarray
        Shape (n,), or (n, k) for a sequence of k values of τ, in the order of `time`.
    """
    taus = read_taus(tau)
    outcome, grouping = read_times(time, event, DataOptions(strata=strata, cause=cause))
    outcome = outcome.tied_to(taus)
    check_follow_up(outcome, taus.max(), grouping)
    problem = lack_of_events(outcome, taus.max())
    if problem:
        warn(DataWarning(problem))
    values = jackknife(outcome, restricted_mean(outcome.cause), taus, grouping)
    return values if np.ndim(tau) else values[:, 0]
