"""Estimates from earlier trials: published pairs of numbers, or the package's own tables."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TypeAlias

import numpy as np

from pseudoreg.bayes.robust_mixture import Estimand
from pseudoreg.comparators.result import ComparatorResult
from pseudoreg.effects.prior_units import SAME_TAU
from pseudoreg.exceptions import InferenceWarning
from pseudoreg.notes import Caution, cautions_of, listing, warn
from pseudoreg.output.cells import label_text
from pseudoreg.output.table import Table, table_cautions
from pseudoreg.pseudo.quantities import RMST
from pseudoreg.support.limits import MOST_TRIALS, check_limit
from pseudoreg.support.options import check_number
from pseudoreg.support.types import Array

Earlier: TypeAlias = tuple[float, float] | list[float] | Table | ComparatorResult
EarlierTrials: TypeAlias = Sequence[Earlier] | Mapping[str, Earlier]


@dataclass(frozen=True)
class Evidence:
    """A ratio is held as its logarithm."""

    names: list[str]
    estimates: Array
    errors: Array
    estimand: Estimand | None
    is_probability: bool

    @classmethod
    def read(cls, given: EarlierTrials) -> "Evidence":
        if not is_several(given) or not len(given):
            raise TypeError("Give the trials as a list or a dict, each a pair (estimate, se) or a table of one effect.")
        check_limit("There are {} trials", len(given), MOST_TRIALS, "Give fewer.")
        named = (
            {str(name): item for name, item in given.items()}
            if isinstance(given, Mapping)
            else {f"Trial {k}": item for k, item in enumerate(given, start=1)}
        )
        estimates, errors, estimands = zip(*map(read_earlier, named.values()), strict=True)
        known = [(name, estimand) for name, estimand in zip(named, estimands, strict=True) if estimand]
        for name, estimand in known[1:]:
            _require_alike(f"{known[0][0]!r} and {name!r}", known[0][1], estimand)
        if known and len(known) < len(named) and known[0][1].is_ratio:
            raise ValueError(
                "Some trials are tables of a ratio, and some are pairs. Give them all as pairs, each a log ratio "
                "with its se."
            )
        is_probability = any(
            "estimate" in item.frame.attrs.get("percent", []) for item in named.values() if isinstance(item, Table)
        )
        return cls(list(named), np.array(estimates), np.array(errors), known[0][1] if known else None, is_probability)


def is_several(given: object) -> bool:
    if isinstance(given, Mapping):
        return True
    return isinstance(given, list | tuple | np.ndarray) and not any(isinstance(item, Real | str) for item in given)


def _require_alike(which: str, first: Estimand, other: Estimand) -> None:
    if (first.quantity, first.contrast) != (other.quantity, other.contrast):
        raise ValueError(
            f"{which} are of the {first.contrast} of {first.quantity} and the {other.contrast} of {other.quantity}. "
            "Give tables of one quantity, on one scale."
        )
    if abs(first.tau / other.tau - 1) > SAME_TAU:
        raise ValueError(
            f"{which} are at τ = {first.tau:g} and {other.tau:g}. Fit each at the same τ, in the same unit of time."
        )
    if (
        first.contrast != "mean"
        and first.arms
        and other.arms
        and (first.arms[0] == other.arms[1] or first.arms[1] == other.arms[0])
    ):
        raise ValueError(
            f"{which} compare {first.comparison} and {other.comparison}, which run opposite ways. Give both the same "
            "reference=."
        )


def read_earlier(earlier: Earlier) -> tuple[float, float, Estimand | None]:
    if isinstance(earlier, ComparatorResult):
        _warn_of_earlier(cautions_of(earlier.arms))
        arms = [label_text(level) for level in earlier.arms.index[::-1]]
        return earlier.estimate, earlier.se, Estimand(RMST().name, earlier.tau, "difference", " vs ".join(arms), arms)
    if isinstance(earlier, Table):
        return _read_table(earlier)
    if not isinstance(earlier, tuple | list | np.ndarray) or len(earlier) != 2:
        raise TypeError(
            "earlier must be (estimate, se), or a table such as fit.treatment_effect('arm'), not "
            f"{earlier if isinstance(earlier, tuple | list) else type(earlier).__name__}. From 95% limits, se is their "
            "distance over 3.92."
        )
    estimate, se = earlier
    return check_number("The earlier estimate", estimate), check_number("The earlier standard error", se, above=0), None


def _read_table(table: Table) -> tuple[float, float, Estimand | None]:
    frame = table.frame
    if list(frame.attrs.get("estimand", []))[2:3] == ["mean"] and frame.index.nlevels == 1:
        frame = frame.iloc[:1] if frame.index.name else frame  # of the arms' means, the reference arm's
    if len(frame) != 1 or not {"estimate", "se"} <= set(frame.columns):
        raise ValueError(
            f"earlier must be a table of one effect, but it has the rows {listing(frame.index)}. Pass the estimate "
            "and se of one row, as in earlier=tuple(table.frame.iloc[0][['estimate', 'se']])."
        )
    estimate, se, _ = read_earlier((frame["estimate"].iloc[0], frame["se"].iloc[0]))
    _warn_of_earlier(table_cautions(table))
    if frame.attrs.get("no_effect") == 1:  # a prior is for the log of a ratio
        estimate, se = math.log(estimate), se / estimate
    return estimate, se, Estimand(*frame.attrs["estimand"]) if "estimand" in frame.attrs else None


def _warn_of_earlier(cautions: Sequence[Caution]) -> None:
    for caution in cautions:
        warn(InferenceWarning, "In the earlier fit: {caution}", caution=caution.note)
