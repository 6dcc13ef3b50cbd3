"""Estimates from earlier trials: published pairs of numbers, or the package's own tables."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from numbers import Real
from typing import TypeAlias

import numpy as np

from pseudoreg.bayes.conflict import CONFLICT_LEVEL
from pseudoreg.bayes.distributions import Distribution
from pseudoreg.bayes.hierarchy import Hierarchy, warn_of_per_cent
from pseudoreg.comparators.result import ComparatorResult
from pseudoreg.effects.borrowed_estimands import doubts_between, run_opposite_ways, treated_arm_as_control
from pseudoreg.exceptions import InferenceWarning, PriorConflictWarning
from pseudoreg.notes import Caution, Code, Note, about_fit, cautions_of, listing, warn, warn_of
from pseudoreg.output.display import Display
from pseudoreg.output.estimand import Estimand, RowSize, estimand_of, size_of
from pseudoreg.output.table import Table, table_cautions
from pseudoreg.support.limits import MOST_TRIALS, check_limit
from pseudoreg.support.options import by_name, check_number
from pseudoreg.support.types import Array

Earlier: TypeAlias = tuple[float, float] | list[float] | Table | ComparatorResult
EarlierTrials: TypeAlias = Sequence[Earlier] | Mapping[str, Earlier]
_UNLIKE_ERRORS = 40  # one trial would be 1,600 times the other's size
FEW_EVENTS = 50  # in an arm
_NAMES_OF_ERRORS = (
    "se",
    "ses",
    "sei",
    "sete",
    "sd",
    "stderr",
    "stderror",
    "error",
    "errors",
    "standarderror",
    "standarderrors",
    "vi",
    "variance",
)


@dataclass(frozen=True)
class EarlierTrial:
    """A ratio is held as its logarithm."""

    estimate: float
    se: float
    estimand: Estimand | None = None
    size: RowSize | None = None


@dataclass(frozen=True)
class Evidence:
    trials: dict[str, EarlierTrial]
    is_probability: bool
    with_common_variance: Sequence[str]  # the trials whose standard errors are not their own

    @classmethod
    def read(cls, given: EarlierTrials) -> "Evidence":
        if not is_several(given) or not len(given):
            raise TypeError("Give the trials as a list or a dict, each a pair (estimate, se) or a table of one effect.")
        check_limit("There are {} trials", len(given), MOST_TRIALS, "Give fewer.")
        named = _by_name(given)
        trials = {name: _read_trial(name, item, is_alone=len(named) == 1) for name, item in named.items()}
        _check_estimands(trials)
        _warn_of_repeats(trials)
        is_probability = any(
            "estimate" in Display(item.frame).percent for item in named.values() if isinstance(item, Table)
        )
        for name, trial in trials.items():
            if is_probability and trial.estimand is None and max(abs(trial.estimate), trial.se) > 1:
                raise ValueError(
                    f"{name!r} seems to be in per cent, but the tables hold proportions. Give it as "
                    f"({trial.estimate / 100:g}, {trial.se / 100:g})."
                )
        _warn_of_unlike_errors(trials)
        errors = _errors_from_common_variance(trials)
        trials |= {name: replace(trials[name], se=se) for name, se in errors.items()}
        for name, trial in trials.items():
            check_number(
                f"The standard error of {name!r}" if len(trials) > 1 else "The earlier standard error",
                trial.se,
                above=0,
            )
        return cls(trials, is_probability, list(errors))

    @property
    def estimates(self) -> Array:
        return np.array([trial.estimate for trial in self.trials.values()])

    @property
    def errors(self) -> Array:
        return np.array([trial.se for trial in self.trials.values()])

    @property
    def estimand(self) -> Estimand | None:
        return next((trial.estimand for trial in self.trials.values() if trial.estimand), None)

    @property
    def unit_sd(self) -> float | None:
        """One patient's, pooled over the trials whose sizes are known."""
        sized = [(trial.size.patients, trial.se) for trial in self.trials.values() if trial.size]
        if not sized:
            return None
        patients, errors = np.transpose(sized)
        return math.sqrt(np.average(patients * errors**2, weights=patients))

    def hierarchy(self, between_sd: float | Distribution, nodes: int) -> Hierarchy:
        """It warns if the trials differ by more than `between_sd` allows."""
        if self.is_probability:
            warn_of_per_cent(between_sd)
        model = Hierarchy(self.estimates, np.diag(self.errors**2), between_sd, nodes)
        if (pvalue := model.heterogeneity_pvalue(between_sd)) < CONFLICT_LEVEL:
            stated = between_sd.description if isinstance(between_sd, Distribution) else f"{between_sd:g}"
            warn(
                PriorConflictWarning,
                "The trials differ more than {it}, {stated}, allows (p = {p:.1g}), so the intervals are too narrow.",
                "Check that they share a unit. Then allow more, as by between_sd=scipy.stats.halfnorm(scale={sd:.2g}).",
                it=Code("between_sd", "the SD between them"),
                stated=stated,
                p=max(pvalue, 1e-300),
                sd=np.std(self.estimates, ddof=1),
            )
        return model

    def notes(self) -> list[str]:
        if not self.with_common_variance:
            return self._arm_notes()
        finding = (
            "With under {few} events in an arm, a trial's own standard error would favour the lucky trials. So "
            "{count} of them have theirs from one patient's variance in common to the trials."
        )
        return [*self._arm_notes(), Note(finding, few=FEW_EVENTS, count=len(self.with_common_variance))]

    def _arm_notes(self) -> list[str]:
        """Which arm, or which comparison, was taken from each table."""
        taken = {name: one.estimand.subject for name, one in self.trials.items() if one.estimand and one.estimand.arms}
        if not taken or self.estimand is None:
            return []
        what = "The mean is that of the arm" if self.estimand.scale == "mean" else "The comparison is"
        where = [f"{subject} in {name}" for name, subject in taken.items()]
        if len(taken) == len(self.trials) and len(set(taken.values())) == 1:
            where = [f"{self.estimand.subject} in every trial"]
        return [Note("{what} {where:; }.", what=what, where=where)]


def is_several(given: object) -> bool:
    if isinstance(given, Mapping):
        return True
    return isinstance(given, list | tuple | np.ndarray) and not any(isinstance(item, Real | str) for item in given)


def _by_name(given: EarlierTrials) -> dict[str, Earlier]:
    if not isinstance(given, Mapping):
        return {f"Trial {k}": item for k, item in enumerate(given, start=1)}
    named: dict[str, Earlier] = by_name("The dict of trials", given)
    for name in named:
        if (len(named) == 2 or name.islower()) and re.sub("[ _.]", "", name.lower()) in _NAMES_OF_ERRORS:
            raise ValueError(
                f"{name!r} looks like a column of standard errors, but each item of the dict is one trial. Give a pair "
                "for each, as by list(zip(estimates, errors))."
            )
    return named


def _read_trial(name: str, item: Earlier, *, is_alone: bool) -> EarlierTrial:
    if is_alone:
        return read_earlier(item)
    try:
        with about_fit(name):
            return read_earlier(item)
    except (ValueError, TypeError) as error:
        raise type(error)(f"{name}: {error}") from None


def _warn_of_repeats(trials: Mapping[str, EarlierTrial]) -> None:
    """Published pairs are rounded, so those may agree by chance."""
    first: dict[tuple[float, float], str] = {}
    for name, trial in trials.items():
        other = first.setdefault((trial.estimate, trial.se), name)
        if other != name and (trial.estimand or trials[other].estimand):
            finding = "{other} and {name} have the very same estimate, so one trial seems to be counted twice."
            warn(InferenceWarning, finding, "Give each trial once.", other=other, name=name)


def _warn_of_unlike_errors(trials: Mapping[str, EarlierTrial]) -> None:
    errors = [(trial.se, name) for name, trial in trials.items()]
    (least, small), (most, large) = min(errors), max(errors)
    if least and most > _UNLIKE_ERRORS * least and not (trials[small].estimand and trials[large].estimand):
        finding = "The standard error of {large} is {ratio:.0f} times that of {small}, so their units may differ."
        warn(InferenceWarning, finding, "Give all in one unit.", large=large, small=small, ratio=most / least)


def _errors_from_common_variance(trials: Mapping[str, EarlierTrial]) -> dict[str, float]:
    """With few events, a lucky trial gets a small standard error too, and so would weigh most."""
    sizes = {name: trial.size for name, trial in trials.items() if trial.size and trial.size.effective}
    effective = {name: float(size.effective or 0) for name, size in sizes.items()}
    if len(sizes) < 2:
        return {}
    variance = sum((size * trials[name].se) ** 2 for name, size in effective.items()) / sum(effective.values())
    return {
        name: math.sqrt(variance / effective[name]) for name, size in sizes.items() if (size.events or 0) < FEW_EVENTS
    }


def _check_estimands(trials: Mapping[str, EarlierTrial]) -> None:
    known = {name: trial.estimand for name, trial in trials.items() if trial.estimand}
    first_with = {estimand: name for name, estimand in reversed(known.items())}
    unlike = [(name, estimand) for name, estimand in known.items() if first_with[estimand] == name]
    for (first_name, first), (name, other) in combinations(unlike, 2):
        _require_alike(f"{first_name!r} and {name!r}", first, other)
    for (first_name, first), (name, other) in combinations(unlike, 2):
        warn_of(doubts_between(repr(first_name), first, repr(name), other))
    for name, estimand in unlike:
        if estimand.scale == "mean":
            warn_of(treated_arm_as_control(repr(name) if len(trials) > 1 else "the earlier trial", estimand))
    if known and len(known) < len(trials) and unlike[0][1].is_ratio:
        raise ValueError(
            "Some trials are tables of a ratio, and some are pairs. Give them all as pairs, each a log ratio "
            "with its se."
        )


def _require_alike(which: str, first: Estimand, other: Estimand) -> None:
    if (first.quantity, first.scale) != (other.quantity, other.scale):
        raise ValueError(
            f"{which} are of the {first.scale} of {first.quantity} and the {other.scale} of {other.quantity}. "
            "Give tables of one quantity, on one scale."
        )
    if not first.has_tau_of(other):
        raise ValueError(
            f"{which} are at τ = {first.tau:g} and {other.tau:g}. Fit each at the same τ, in the same unit of time."
        )
    if run_opposite_ways(first, other):
        raise ValueError(
            f"{which} compare {first.subject} and {other.subject}, which run opposite ways. Give both the same "
            "reference=."
        )


def read_earlier(earlier: Earlier) -> EarlierTrial:
    if isinstance(earlier, ComparatorResult):
        _warn_of_earlier(cautions_of(earlier.arms))
        return EarlierTrial(earlier.estimate, earlier.se, earlier.summary().estimand, RowSize(earlier.nobs))
    if isinstance(earlier, Table):
        return _read_table(earlier)
    if not isinstance(earlier, tuple | list | np.ndarray) or len(earlier) != 2:
        raise TypeError(
            "earlier must be (estimate, se), or a table such as fit.treatment_effect('arm'), not "
            f"{earlier if isinstance(earlier, tuple | list) else type(earlier).__name__}. From 95% limits, se is their "
            "distance over 3.92."
        )
    estimate, se = earlier
    return EarlierTrial(
        check_number("The earlier estimate", estimate), check_number("The earlier standard error", se, above=0)
    )


def _read_table(table: Table) -> EarlierTrial:
    frame = table.frame
    if table.estimand and table.estimand.scale == "mean" and frame.index.nlevels == 1 and table.estimand.tau:
        frame = frame.iloc[:1] if frame.index.name else frame  # of the arms' means, the reference arm's
    if len(frame) > 1 and hasattr(table, "between_sd"):
        raise ValueError("earlier is a meta-analysis. Give its trials themselves, with the same between_sd=.")
    if len(frame) != 1 or not {"estimate", "se"} <= set(frame.columns):
        raise ValueError(
            f"earlier must be a table of one effect, but it has the rows {listing(frame.index)}. Choose one by its "
            f"label, as in earlier=pr.Table(table.frame.loc[[{listing(frame.index[-1:])}]])."
        )
    estimate, se = (check_number(f"The earlier {name}", frame[name].iloc[0]) for name in ("estimate", "se"))
    _warn_of_earlier(table_cautions(table))
    if Display(frame).no_effect == 1:  # a prior is for the log of a ratio
        estimate, se = math.log(estimate), se / estimate
    estimand, label = estimand_of(frame), frame.index[0]
    return EarlierTrial(estimate, se, estimand and estimand.of_row(label), size_of(frame, label))


def _warn_of_earlier(cautions: Sequence[Caution]) -> None:
    for caution in cautions:
        warn(InferenceWarning, "In the earlier fit: {caution}", caution=caution.note)
