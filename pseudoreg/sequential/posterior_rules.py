"""Rules for success and futility by posterior probabilities: how they are read, applied and put into words."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from scipy import special

from pseudoreg.effects.estimates import Region
from pseudoreg.exceptions import InferenceWarning
from pseudoreg.notes import in_a_list, listing, warn
from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.sequential.decisions import CONTINUE, EFFICACY, FUTILITY, NO_SUCCESS
from pseudoreg.support.options import check_number
from pseudoreg.support.types import Array

Chances: TypeAlias = float | Sequence[float | None] | Array
RuleOption: TypeAlias = Chances | Mapping[float, Chances]
_TAIL_FIGURES = 4  # of a calibrated chance's distance from 1, so that the protocol prints the very rule


class Criterion(NamedTuple):
    """That the posterior probability of being better than a threshold, or for futility worse, reaches a chance."""

    is_for_success: bool
    threshold: float
    chance: float

    def region(self, benefit: int) -> Region:
        return Region.better_than(self.threshold, (benefit > 0) == self.is_for_success)

    def name(self, benefit: int) -> str:
        return f"P(effect {self.region(benefit)})"


@dataclass(frozen=True)
class PosteriorRules:
    """By threshold, the chance to reach at each look; NaN where there is no rule."""

    success: Mapping[float, Array]
    futility: Mapping[float, Array]

    @classmethod
    def read(cls, success: RuleOption, futility: RuleOption | None, looks: int) -> Self:
        rules = cls(_read("success", success, looks), {} if futility is None else _read("futility", futility, looks))
        if not rules.for_success(looks - 1):
            raise ValueError("success has no rule at the last look, so the trial could not succeed. Give it a chance.")
        for look in range(looks):
            rules._check_look(look)
        return rules

    @property
    def looks(self) -> int:
        return len(next(iter(self.success.values())))

    @property
    def has_no_unit(self) -> bool:
        return not any([*self.success, *self.futility])

    def for_success(self, look: int) -> list[Criterion]:
        return _at(self.success, True, look)

    def for_futility(self, look: int) -> list[Criterion]:
        return _at(self.futility, False, look)

    def at(self, look: int) -> list[Criterion]:
        return self.for_success(look) + self.for_futility(look)

    def least_threshold(self, benefit: int) -> float:
        """Of those that bear on success at some look."""
        criteria = [
            one
            for look in range(self.looks)
            for one in self.for_success(look)
            if not self._implying(one, look, benefit)
        ]
        return min((one.threshold for one in criteria), key=lambda threshold: benefit * threshold)

    def null_effect(self, benefit: int) -> float:
        """At which a success is a type I error: no effect, or a margin."""
        least = self.least_threshold(benefit)
        return least if benefit * least < 0 else 0.0

    def holding(self, look: int, is_met: Callable[[Criterion], bool]) -> tuple[bool, bool]:
        """Whether the rule for success holds, and that for futility. Each needs all its criteria."""
        success, futility = self.for_success(look), self.for_futility(look)
        return bool(success) and all(map(is_met, success)), bool(futility) and all(map(is_met, futility))

    def decide(self, look: int, is_met: Callable[[Criterion], bool]) -> str:
        succeeds, is_futile = self.holding(look, is_met)
        if succeeds or is_futile:
            return EFFICACY if succeeds else FUTILITY
        return NO_SUCCESS if look == self.looks - 1 else CONTINUE

    def shifted(self, shift: float, benefit: int) -> Self:
        """With the normal quantile of every chance at the least threshold moved by one amount."""
        least = self.least_threshold(benefit)
        return replace(self, success={**self.success, least: special.ndtr(special.ndtri(self.success[least]) + shift)})

    def rounded_up(self, benefit: int) -> Self:
        least = self.least_threshold(benefit)
        chances = self.success[least].copy()
        for look in np.flatnonzero(~np.isnan(chances)):
            decimals = _TAIL_FIGURES - 1 - math.floor(math.log10(1 - chances[look]))
            chances[look] = math.ceil(round(chances[look] * 10**decimals, 2)) / 10**decimals
        return replace(self, success={**self.success, least: chances})

    def in_words(self, benefit: int) -> list[str]:
        sentences = []
        for (criteria, is_last), run in groupby(range(self.looks), lambda k: (self.at(k), k == self.looks - 1)):
            numbers = [str(look + 1) for look in run]
            when = f"At look{'s' if numbers[1:] else ''} {in_a_list(numbers)}"
            if is_last:
                when = "At the final analysis" if self.looks == 1 else f"{when}, the last"
            success = _clause([one for one in criteria if one.is_for_success], benefit)
            futility = _clause([one for one in criteria if not one.is_for_success], benefit)
            succeeds, fails = ("succeeds", "is declared futile") if is_last else _STOPS
            if success:
                also = f" It {fails} if {futility}." if futility else ""
                sentences.append(f"{when}, the trial {succeeds} if {success}.{also}")
            elif futility:
                sentences.append(f"{when}, the trial cannot succeed yet. It {fails} if {futility}.")
            else:
                sentences.append(f"{when}, the trial goes on whatever the data.")
        return sentences

    def warn_of_idle_criteria(self, benefit: int) -> None:
        """One that another implies at the last look has a threshold of the wrong sign, most likely."""
        for one in self.for_success(self.looks - 1):
            for other in self._implying(one, self.looks - 1, benefit):
                warn(
                    InferenceWarning,
                    f"{one.name(benefit)} ≥ {one.chance:.12g} adds nothing to the rule for success, since "
                    f"{other.name(benefit)} ≥ {other.chance:.12g} implies it.",
                    f"A benefit is a {'positive' if benefit > 0 else 'negative'} effect here. Check the signs of the "
                    "thresholds.",
                )

    def check_range(self, quantity: Quantity, tau: float) -> None:
        reach = quantity.maximum_at(tau)
        for threshold in [*self.success, *self.futility]:
            if abs(threshold) >= reach:
                remedy = f"For percentage points, give {threshold / 100:g}." if quantity.is_probability else ""
                raise ValueError(
                    f"The design has the threshold {threshold:g}, but no difference in {quantity.name} can reach "
                    f"{reach:g}. {remedy or 'Give it in the unit of τ.'}"
                )

    def _implying(self, one: Criterion, look: int, benefit: int) -> list[Criterion]:
        stricter = [other for other in self.for_success(look) if benefit * other.threshold > benefit * one.threshold]
        return [other for other in stricter if other.chance >= one.chance]

    def _check_look(self, look: int) -> None:
        success, futility = self.for_success(look), self.for_futility(look)
        pairs = [(one, other) for one in success for other in futility]
        if pairs and all(one.threshold == other.threshold and one.chance + other.chance <= 1 for one, other in pairs):
            ((one, other),) = pairs
            raise ValueError(
                f"At look {look + 1}, success and futility can both hold: {one.name(1)} ≥ {one.chance:g} and "
                f"{other.name(1)} ≥ {other.chance:g}. futility is the chance that the effect falls short. To stop "
                f"when {one.name(1)} is {other.chance:g} or less, give it {1 - other.chance:g}."
            )
        for option, criteria in (("success", success), ("futility", futility)):
            if criteria and (most := max(one.chance for one in criteria)) < 0.5:
                warn(
                    InferenceWarning,
                    f"The rule for {option} asks for a posterior probability of only {most:g}, so it can hold when the "
                    "opposite is more likely.",
                    f"It is the chance that must be reached, not an error rate. Did you mean {1 - most:g}?",
                )
        strictest = max(self.for_success(self.looks - 1), key=lambda one: one.chance)
        is_dropped = math.isnan(self.success[strictest.threshold][look])
        if success and is_dropped and max(one.chance for one in success) < strictest.chance:
            warn(
                InferenceWarning,
                f"At look {look + 1}, the trial succeeds without the rule at the threshold {strictest.threshold:g}, "
                "and so more easily than at the end.",
                "For no success at that look, give None there at every threshold.",
            )


_STOPS = "stops for success", "stops for futility"


def _at(by_threshold: Mapping[float, Array], is_for_success: bool, look: int) -> list[Criterion]:
    return [
        Criterion(is_for_success, threshold, float(chances[look]))
        for threshold, chances in by_threshold.items()
        if not math.isnan(chances[look])
    ]


def _clause(criteria: Sequence[Criterion], benefit: int) -> str:
    parts = [
        f"at least {one.chance:.12g} that {'it' if position else 'the effect'} is "
        f"{'below' if one.region(benefit).above is None else 'above'} {one.threshold:g}".replace(" -", " −")
        for position, one in enumerate(criteria)
    ]
    return f"the posterior probability is {', and '.join(parts)}" if parts else ""


def _read(option: str, given: RuleOption, looks: int) -> dict[float, Array]:
    by_threshold = given if isinstance(given, Mapping) else {0: given}
    if not by_threshold:
        raise ValueError(f"{option} is empty. Give a chance for each threshold, as in {{0: 0.975}}.")
    return {
        check_number(f"A threshold of {option}", threshold) + 0.0: _read_chances(option, threshold, chances, looks)
        for threshold, chances in by_threshold.items()
    }


def _read_chances(option: str, threshold: float, given: Chances, looks: int) -> Array:
    values = np.array(given, object)
    items: list[float | None] = values.tolist() if values.ndim else [values.item()] * looks
    if len(items) != looks:
        raise ValueError(
            f"{option} has {len(items)} chance{'s' * (len(items) != 1)} at the threshold {threshold:g}, but the design "
            f"has {looks} look{'s' * (looks > 1)}. Give one number, or one for each look with None for no rule."
        )
    is_absent = [item is None or (isinstance(item, float) and math.isnan(item)) for item in items]
    chances = np.array(
        [math.nan if no else check_number(f"A chance of {option}", x) for x, no in zip(items, is_absent, strict=True)]
    )
    if wrong := chances[(chances <= 0) | (chances >= 1)].tolist():
        if 0 < threshold < 1 and wrong[0] <= 10:
            remedy = f"The threshold comes first, as in {{{wrong[0]:g}: {threshold:g}}}."
        elif 1 < wrong[0] < 100:
            remedy = f"For {wrong[0]:g}%, give {wrong[0] / 100:.12g}."
        else:
            remedy = "For no rule at a look, give None."
        raise ValueError(
            f"{option} has the chance {listing(wrong[:1])}, but a probability is above 0 and below 1. {remedy}"
        )
    if all(is_absent):
        raise ValueError(f"{option} has no chance at any look for the threshold {threshold:g}. Leave that one out.")
    return chances
