"""Which arms are compared, how multiplicity is allowed for, and the margin of non-inferiority."""

from dataclasses import dataclass
from itertools import combinations
from typing import get_args

import numpy as np

from pseudoreg.effects.estimates import DrawnEstimates, Estimates, NormalEstimates, Region
from pseudoreg.effects.multiplicity import LargestStatistic, one_sided, two_sided
from pseudoreg.exceptions import InferenceWarning
from pseudoreg.notes import Code, Note, warn
from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.support.options import check_choice, check_number
from pseudoreg.support.types import Adjustment, Array, Level, Pairs, Scale

NO_EFFECT: dict[Scale, float | None] = {"difference": 0, "ratio": 1, "mean": None}


@dataclass(frozen=True)
class Comparisons:
    """The options of `treatment_effect` by these names."""

    reference: Level | None = None
    pairs: Pairs = "reference"
    adjust: Adjustment | None = None
    margin: float | None = None

    def __post_init__(self) -> None:
        check_choice("pairs", self.pairs, get_args(Pairs))
        if self.adjust is not None:
            check_choice("adjust", self.adjust, get_args(Adjustment))
        if self.margin is not None:
            check_number("margin", self.margin)

    def of(self, arms: int) -> list[tuple[int, int]]:
        """Each arm with the one that it is set against."""
        return [(arm, other) for other, arm in combinations(range(arms), 2) if self.pairs == "all" or other == 0]

    def check_for(self, scale: Scale, quantity: Quantity, maximum: float) -> None:
        if scale == "mean" and (self.pairs, self.adjust, self.margin) != ("reference", None, None):
            raise ValueError("scale='mean' compares nothing. Leave out pairs=, adjust= and margin=.")
        if self.margin is None:
            return
        if scale == "ratio" and self.margin <= 0:
            example = 0.9 if quantity.more_is_better else 1.1
            raise ValueError(f"margin={self.margin:g} is not a ratio. Give the ratio at the edge, such as {example}.")
        if scale != "ratio" and (problem := beyond_range("margin", self.margin, quantity, maximum)):
            raise ValueError(problem)
        if quantity.benefit * (self.margin - (scale == "ratio")) > 0:
            mirrored = 1 / self.margin if scale == "ratio" else -self.margin
            warn(
                InferenceWarning,
                "{margin} is on the side of benefit, so it asks for superiority by that much.",
                "For non-inferiority, pass margin={mirrored:.4g}.",
                margin=Code(f"margin={self.margin:g}", "The margin"),
                mirrored=mirrored,
            )

    def region(self, quantity: Quantity) -> Region | None:
        """The effects that are better than the margin."""
        return None if self.margin is None else Region.better_than(self.margin, quantity.more_is_better)

    def columns(self, effects: Estimates, scale: Scale, quantity: Quantity, alpha: float) -> dict[str, Array]:
        """Those that replace or join the plain ones, for all the rows of a table together."""
        columns = self._adjusted(effects, scale, alpha) if self.adjust else {}
        if self.margin is None:
            return columns
        if isinstance(effects, NormalEstimates):
            columns["p_margin"] = one_sided(effects.against(self.margin), quantity.benefit, self.adjust)
            passes = columns["p_margin"] < alpha / 2
        else:
            lower, upper = (columns["lower"], columns["upper"]) if self.adjust else effects.limits(alpha).T
            passes = lower > self.margin if quantity.more_is_better else upper < self.margin
        is_inferiority = quantity.benefit * (self.margin - (scale == "ratio")) < 0
        return columns | {"verdict": np.where(passes, "non-inferior" if is_inferiority else "superior", "not shown")}

    def adjustment_notes(self, rows: int, is_bayesian: bool) -> list[str]:
        notes = []
        if self.adjust == "max_t":
            what = "The limits" if is_bayesian else "The limits and p-values"
            notes.append(f"{what} hold for all {rows} comparisons at once (max-t).")
        if self.adjust == "holm":
            notes.append(f"The p-values are adjusted for {rows} comparisons by Holm's method. The limits are not.")
        return notes

    def margin_notes(self, is_bayesian: bool, quantity: Quantity, margin: str, alpha: float) -> list[str]:
        """`margin` is as the table shows it."""
        notes = []
        if self.margin is not None:
            limit, side = ("lower", "above") if quantity.more_is_better else ("upper", "below")
            rule = f"its {limit} limit is {side} that" if is_bayesian else f"the one-sided p is below {alpha / 2:g}"
            notes.append(f"The margin is {margin}. An effect is shown to be {side} it if {rule}.")
        return notes

    def _adjusted(self, effects: Estimates, scale: Scale, alpha: float) -> dict[str, Array]:
        if isinstance(effects, DrawnEstimates):
            if self.adjust == "holm":
                raise ValueError("A posterior has no p-values for Holm's method. For joint limits, use adjust='max_t'.")
            limits = np.exp(effects.log().band(alpha)) if scale == "ratio" else effects.band(alpha)
            return {"lower": limits[:, 0], "upper": limits[:, 1]}
        columns = {"pvalue": two_sided(effects, self.adjust)}
        if self.adjust == "max_t":
            columns["lower"], columns["upper"] = effects.around(LargestStatistic(effects).critical_values(alpha)).T
        return columns


AGAINST_REFERENCE = Comparisons()


def beyond_range(option: str, value: float, quantity: Quantity, maximum: float, consequence: str = "") -> str | None:
    """What is wrong with a margin or a threshold that no difference can reach, if this is one."""
    if abs(value) < maximum:
        return None
    remedy = "Give it in the unit of the times."
    if quantity.is_probability:
        remedy = f"For percentage points, pass {option}={value / 100:g}."
    problem = f"is beyond any difference in {quantity.name}, which is under {maximum:g}{consequence}"
    return Note("{it} {problem}.", remedy, it=Code(f"{option}={value:g}", f"The {option}"), problem=problem)
