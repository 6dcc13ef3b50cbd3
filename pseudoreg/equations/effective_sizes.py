"""Each arm's mean as a proportion p with an effective size N, so that its variance is p (1 − p) / N.

With n patients, e events and the variance v, an arm's dispersion is d_a = n v / (p (1 − p)), and the arms' common one
is d = Σ n² v / Σ n p (1 − p). Then N = n (e + 10) / (e d_a + 10 d), so that an arm with few events borrows its
dispersion. One arm alone borrows that of a binomial: N = n (e + 1) / (e d_a + 1). Where no arm has an event,
nothing shows what censoring has cost, so N counts only the patients whose outcome is known.
"""

from collections.abc import Sequence
from typing import NamedTuple

_EVENTS_BORROWED = 10
_MOST_DISPERSION = 25  # against the common one; an adjusted mean can lie all but at the end of the range


class Arm(NamedTuple):
    """On the scale on which the quantity's range is 0 to 1."""

    mean: float
    variance: float
    patients: float  # Kish's size, under weights
    events: float
    known: float = 1  # the share who have an event or reach τ

    @property
    def proportion(self) -> float:
        return min(max(self.mean, 0.0), 1.0)


def effective_sizes(arms: Sequence[Arm]) -> list[float]:
    binomial = [arm.proportion * (1 - arm.proportion) for arm in arms]
    if not any(arm.events for arm in arms):
        return [max(arm.patients * arm.known, 1) for arm in arms]
    total = sum(arm.patients * own for arm, own in zip(arms, binomial, strict=True))
    observed = sum(arm.patients**2 * arm.variance for arm in arms)
    has_others = len(arms) > 1 and total > 0 and observed > 0
    common, borrowed = (observed / total, _EVENTS_BORROWED) if has_others else (1.0, 1)
    sizes = []
    for arm, own in zip(arms, binomial, strict=True):
        dispersion = min(arm.patients * arm.variance / own, _MOST_DISPERSION * common) if own else common
        sizes.append(arm.patients * (arm.events + borrowed) / (arm.events * dispersion + borrowed * common))
    return sizes
