"""From standardised means to their score statistics."""

from collections.abc import Sequence

import numpy as np

from pseudoreg.data.outcome import Grouping
from pseudoreg.effects.estimates import NormalEstimates
from pseudoreg.effects.score_statistic import ScoreStatistic
from pseudoreg.equations.effective_sizes import Arm
from pseudoreg.pseudo.estimable import patients_and_events
from pseudoreg.regression.pseudo_regression import PseudoRegression
from pseudoreg.support.types import Array, Scale

SCORE_LIMITS = "The limits and p-values are from a score test that allows for skewness, and not from the SE."


def score_statistic(
    regression: PseudoRegression,
    means: NormalEstimates,
    arms: Grouping,
    chosen: Sequence[int],
    rows: Array,
    scale: Scale,
) -> ScoreStatistic:
    """`means` are those of the `chosen` arms in the subgroup `rows`, and their root has a column for each patient."""
    tau, outcome = float(regression.horizon.taus[-1]), regression.trial.outcome
    extent = regression.quantity.maximum_at(tau)
    root = means.root / extent
    squares, summaries = np.square(root[0] if scale == "mean" else root[0] - root[1]), []
    for arm, mean in zip(chosen, means.centre / extent, strict=True):
        own, whole = rows[arms.codes[rows] == arm], np.flatnonzero(arms.codes == arm)
        # Without an interaction, a subgroup's effect rests on the whole arm.
        own = own if len(own) and squares[own].sum() >= squares[whole].sum() / 2 else whole
        counts = patients_and_events(regression.trial, regression.quantity, tau, own)
        known = float(np.mean(outcome.ended[own] | (outcome.time[own] >= tau)))
        summaries.append(Arm(float(mean), float(squares[own].sum()), *counts, known))
    return ScoreStatistic(summaries, root @ root.T, extent, scale, null=float(scale == "ratio"))
