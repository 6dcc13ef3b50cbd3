"""What a trial knows of the origin of its weights: the propensity model's terms, and whom the weights stand for."""

import re
from dataclasses import dataclass, replace
from typing import get_args

import pandas as pd

from pseudoreg.data.outcome import Grouping
from pseudoreg.data.weights import normalised
from pseudoreg.exceptions import DataWarning
from pseudoreg.formula.covariates import Covariates
from pseudoreg.notes import Levels, Note, listing, show, warn
from pseudoreg.support.options import check_choice
from pseudoreg.support.types import Array, Level, Population, State

WEIGHTS_NAME = "propensity weights"
_ATTRS_KEY = "propensity"
_LIKE_A_CONTROL = re.compile(
    r"\b(placebo|pbo|control|ctrl|comparator|reference|standard|usual|obs|observation|no|non|not|none|never|without"
    r"|untreated|unexposed|sham|vehicle|soc|bsc|false|n)\b"
)


@dataclass(frozen=True)
class Propensity:
    """A model of the treatment that is part of the analysis."""

    arms: Grouping  # with the model's reference first, so that under target="treated" the second is the treated
    target: Population
    known_weights: Array | None  # the user's own
    chances: Array | None = None  # (patients, arms), once it is fitted

    def take(self, rows: Array) -> "Propensity":
        """For some of the patients, to whom it must be fitted anew."""
        known = None if self.known_weights is None else normalised(self.known_weights[rows])
        return replace(self, arms=self.arms.take(rows), known_weights=known, chances=None)

    def to_state(self) -> State:
        return vars(self) | {"arms": vars(self.arms)}

    @classmethod
    def from_state(cls, state: State) -> "Propensity":
        return cls(**{**state, "arms": Grouping(**state["arms"])})


def check_target(target: object, arms: Grouping) -> Population:
    chosen = check_choice("target", target, get_args(Population))
    if chosen == "overlap" and len(arms.levels) > 2:
        raise ValueError(f"target='overlap' is for two arms, but {arms.name!r} has {listing(arms.levels)}. Use 'all'.")
    return chosen


def population_words(target: Population, treatment: str, treated: Level) -> Note:
    """Whom the weighted arms stand for."""
    if target == "treated":
        return Note("the treated patients ({arm})", arm=Levels([treatment], [[treated]]))
    return Note(
        "all the patients" if target == "all" else "the patients who could have had either arm (overlap weights)"
    )


def population_notes(population: Note | None) -> list[str]:
    finding = "The target population of the weights is {whom}."
    return [] if population is None else [Note(finding, whom=population, brief="")]


def warn_if_treated_by_alphabet(arms: Grouping, is_ordered: bool, remedy: str) -> None:
    """`is_ordered` says that the user put the arms in order, by a Categorical or a contrast."""
    if not all(isinstance(level, str) for level in arms.levels):
        return
    first, second = (bool(_LIKE_A_CONTROL.search(re.sub("_", " ", str(level).lower()))) for level in arms.levels)
    if (first or is_ordered) and not second:
        return
    warn(
        DataWarning,
        "The treated arm is taken to be {treated}, since {reference} comes first and is the reference.",
        "{remedy}",
        treated=show(arms.levels[1]),
        reference=show(arms.levels[0]),
        remedy=remedy,
    )


def mark_origin(weights: pd.Series, terms: list[str], target: Population, treatment: str, treated: Level) -> pd.Series:
    """So that a model which is given these weights can check its censoring against their terms."""
    weights.attrs[_ATTRS_KEY] = {"terms": terms, "population": [target, treatment, treated]}
    return weights


def read_origin(weights: object) -> tuple[list[str], Note | None]:
    """The terms and the population of a Series from `propensity_weights`."""
    origin = weights.attrs.get(_ATTRS_KEY) if isinstance(weights, pd.Series) else None
    return (origin["terms"], population_words(*origin["population"])) if isinstance(origin, dict) else ([], None)


def check_confounders(confounders: Covariates, treatment: str, outcome_columns: list[str]) -> None:
    for name in confounders.columns:
        if name == treatment or name in outcome_columns:
            role = "the treatment itself" if name == treatment else "part of the outcome"
            raise ValueError(
                f"propensity={confounders.text!r} has {name!r}, which is {role}. Give only what was known before the "
                "treatment was chosen."
            )
