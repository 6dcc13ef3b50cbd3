"""The warning where a symmetric limit falls short of the score's, or a band of its level."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from pseudoreg.data.outcome import Grouping
from pseudoreg.effects.along_a_column import mean_designs
from pseudoreg.effects.estimates import NormalEstimates
from pseudoreg.effects.treatment_effects import Effect
from pseudoreg.equations.satterthwaite import Satterthwaite
from pseudoreg.exceptions import ShortIntervalWarning
from pseudoreg.notes import Caution
from pseudoreg.pseudo.estimable import patients_and_events
from pseudoreg.regression.covariance import why_no_score
from pseudoreg.regression.pseudo_regression import PseudoRegression
from pseudoreg.regression.range_checks import empty_arm_cautions, score_remedy
from pseudoreg.support.limits import MOST_NUMBERS
from pseudoreg.support.types import Array, Scale

_CRITICAL = special.ndtri(0.975)
# By how much the score statistic may fall short at a limit: a tail of 3.3%. Two arms' skews offset each other, and
# one arm's mean would fail that in most trials; it may have 4.8%.
_SHORTFALL: dict[Scale, float] = {"difference": 0.12, "ratio": 0.12, "mean": 0.3}
_MANY_EVENTS = 500  # in each arm; the shortfall is about 2 / √events at most
_MANY_UNITS = 20_000  # then 200 lie beyond each end of a default curve, and the check would be slow


def empty_arms(regression: PseudoRegression, effects: Sequence[Effect]) -> list[Caution]:
    """Of the arms with no event, within each subgroup."""
    trial, arms = regression.trial, effects[0].arms
    cells = arms
    if len(effects[0].key) > 1:
        name = next(iter(effects[0].key))
        subgroups, codes = {effect.key[name]: effect.rows for effect in effects}, np.zeros(len(trial), int)
        for code, rows in enumerate(subgroups.values()):
            codes[rows] = code
        cells = Grouping.crossing([Grouping(name, codes, list(subgroups)), arms])
    return empty_arm_cautions(trial, regression.quantity, regression.link, regression.horizon.taus, cells)


def is_worth_checking(regression: PseudoRegression, effects: Sequence[Effect]) -> bool:
    """Not if there are no score limits, or many events, or so many subgroups that the check would be slow."""
    trial, tau = regression.trial, regression.horizon.taus[-1]
    if why_no_score(regression) or len(effects) * len(trial) > max(MOST_NUMBERS // 10, 3 * len(trial)):
        return False
    for effect in effects:
        for arm in {effect.arm, effect.reference}:
            if not len(rows := effect.rows[effect.arms.codes[effect.rows] == arm]):
                return True
            size, events = patients_and_events(trial, regression.quantity, tau, rows)
            if events * size / len(rows) < _MANY_EVENTS:
                return True
    return False


def short_limits(
    regression: PseudoRegression, by_score: NormalEstimates, limits: Array, scale: Scale, *, of_whole_arms: bool
) -> list[Caution]:
    """`limits` are the symmetric 95% limits of the same effects."""
    reached = [
        side * by_score.take(slice(row, row + 1)).against(limit).z[0]
        for row, pair in enumerate(limits)
        for side, limit in zip((1, -1), pair, strict=True)
        if pair[0] < pair[1]  # an effect that is nil by assumption has no limits to judge
    ]
    if not min(reached, default=np.inf) < _CRITICAL - _SHORTFALL[scale]:
        return []
    finding = (
        "The data are too few or too skewed for a symmetric interval. One of its limits is too short, so the truth "
        "lies beyond that limit more often than the level says."
    )
    return [Caution(ShortIntervalWarning, finding, score_remedy(regression.link, of_whole_arms=of_whole_arms))]


def narrow_band(regression: PseudoRegression, exogs: Sequence[Array], weights: Array, least_df: int) -> list[Caution]:
    """Where a curve rests on few patients, as at the end of a spline in a small arm, the plain sandwich is unsteady."""
    overview = regression.overview
    if not least_df or overview.units > _MANY_UNITS or regression.horizon.is_stacked:
        return []
    contrasts = weights @ mean_designs(regression, exogs)
    contrasts = contrasts[np.abs(contrasts @ regression.transform).max(axis=1) > 1e-10]  # not at the reference
    if Satterthwaite.of(regression.solution, regression.transform).each(contrasts).min(initial=np.inf) >= least_df:
        return []
    finding = "Part of this curve rests on few patients, so its limits and its band are likely to be too narrow there."
    cov_type = "bias_reduced" if overview.groups else "score"
    return [Caution(ShortIntervalWarning, finding, f"Take the curve from fit({cov_type!r}), or fit a simpler one.")]
