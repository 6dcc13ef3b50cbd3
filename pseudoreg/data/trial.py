"""The complete cases of a trial, checked and coded: what every method starts from."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pseudoreg.data.confounders import WEIGHTS_NAME, Propensity
from pseudoreg.data.guards.doubtful_labels import warn_of_doubtful_labels
from pseudoreg.data.guards.follow_up import (
    check_follow_up,
    lack_of_events,
    warn_of_few_at_risk,
    warn_of_short_follow_up,
)
from pseudoreg.data.outcome import Grouping, Outcome
from pseudoreg.data.source import Source
from pseudoreg.formula.covariates import Covariates, Regressors
from pseudoreg.formula.design import Design, learn_design
from pseudoreg.formula.rank import orthogonaliser
from pseudoreg.frames.columns import Rows, complete_columns
from pseudoreg.frames.tables import align, get_column
from pseudoreg.notes import Caution, Names, Note, keep_cautions, listing
from pseudoreg.support.types import Array, Column, Columns, Level, State, Values


@dataclass(frozen=True)
class Sample:
    """All that pseudo-values depend on, besides the regression's columns."""

    outcome: Outcome
    strata: Grouping | None
    weights: Array | None
    censoring: Covariates | None


@dataclass(frozen=True)
class Trial:
    formula: str | None
    outcome: Outcome
    design: Design
    columns: dict[str, Column]  # the variables on the right side
    values: dict[str, Array]  # each factor's codes or numbers
    exog: Array
    orthogonaliser: Array
    strata: Grouping | None
    groups: Grouping | None
    index: pd.Index
    dropped: int
    unadjusted_strata: list[str]
    cautions: list[Caution]  # the warnings about these data, which every result keeps
    source: Source | None  # never in a saved file
    weights: Array | None = None  # those of every average over patients: the outcome's, times those of delayed entry
    weights_name: str | None = None
    zero_weights: int = 0  # rows left out for that reason
    censoring: Covariates | None = None
    references: dict[str, Level] = field(default_factory=dict)  # by treatment, where one was named
    treatment: str | None = None
    propensity: Propensity | None = None
    # The terms behind propensity weights, whether those are fitted here or were given; and whom the weights stand for.
    confounders: Covariates | None = None
    population: Note | None = None
    cut_at: str | None = None  # the calendar time, for an interim look

    def __len__(self) -> int:
        return len(self.exog)

    @property
    def sample(self) -> Sample:
        return Sample(self.outcome, self.strata, self.weights, self.censoring)

    @property
    def regressors(self) -> Regressors:
        """The formula's columns, and those of a propensity model that is fitted here."""
        own = Regressors(self.exog, self.design.term_of_each_column)
        return own.with_terms_of(self.confounders if self.propensity else None)

    @property
    def covariates(self) -> dict[str, Column]:
        """The variables of the propensity model and of the formula, the treatment among them."""
        return (self.confounders.columns if self.confounders else {}) | self.columns

    @property
    def propensity_terms(self) -> str | None:
        """Of a model that is fitted here."""
        return self.confounders.text if self.propensity and self.confounders else None

    @property
    def weighted_by(self) -> str | None:
        known = self.weights_name and Note("{name:bare}", name=Names(self.weights_name))
        if self.propensity is None:
            return known
        return Note("{known} and {fitted}", known=known, fitted=WEIGHTS_NAME) if known else WEIGHTS_NAME

    def average(self, values: Array, rows: Array | slice = slice(None)) -> Array:
        """The weighted mean over these patients of `values`, which has a row for every patient."""
        return np.average(values[rows], axis=0, weights=None if self.weights is None else self.weights[rows])

    def factor_groupings(self) -> Iterator[Grouping]:
        """The levels of each factor and the two values of each indicator; then the cells of their interactions."""
        singles = {code: grouping for code in self.design.factors if (grouping := self.levels_of(code))}
        yield from singles.values()
        for term in self.design.terms:
            if len(crossed := [singles[code] for code in term.factors if code in singles]) > 1:
                yield Grouping.crossing(crossed)

    def levels_of(self, code: str) -> Grouping | None:
        """The levels of a factor, or the two values of an indicator."""
        factor, values = self.design.factors[code], self.values[code]
        name = factor.expression.columns[0] if factor.expression.bare else code
        if factor.levels is not None:
            return Grouping(name, values, factor.levels)
        low, high = float(values.min()), float(values.max())
        is_high = values[:, 0] == high
        if values.shape[1] > 1 or low == high or not (is_high | (values[:, 0] == low)).all():
            return None
        return Grouping(name, is_high.astype(int), [int(x) if x.is_integer() else x for x in (low, high)])

    def with_design(self, design: Design, values: dict[str, Array]) -> "Trial":
        exog = design.matrix(values, len(self.index))
        transform = orthogonaliser(exog, design.names, self.weights)
        return replace(self, design=design, values=values, exog=exog, orthogonaliser=transform)

    def relearn_design(self, reference: tuple[str, Level] | None) -> tuple[Design, dict[str, Array]]:
        """The same terms, with the levels, centres and knots of these patients."""
        expressions = {code: factor.expression.unlearnt() for code, factor in self.design.factors.items()}
        terms = [term.factors for term in self.design.terms]
        return learn_design(terms, expressions, Rows(self.columns, self.index), reference)

    def at(self, taus: Array, *, including_tau: bool = False) -> "Trial":
        """The trial as analysed at these τ, or an error if it cannot support them."""
        outcome = self.outcome.tied_to(taus)
        check_follow_up(outcome, taus.max(), self.strata)
        problem = lack_of_events(outcome, taus.min(), including_tau=including_tau)
        if problem:
            raise ValueError(problem)
        return replace(self, outcome=outcome)

    def cautions_at(self, tau: float, groupings: Iterable[Grouping]) -> list[Caution]:
        """Warn of any of these groups that is not followed to τ. Returns that with the trial's own cautions."""
        with keep_cautions() as cautions:
            if self.outcome.entry is not None:
                warn_of_few_at_risk(self.outcome, tau, self.strata)
            for grouping in groupings:
                warn_of_short_follow_up(self.outcome, tau, grouping)
        return [*self.cautions, *cautions]

    def describe_patients(self, mask: Array) -> str:
        """Some patients, by the levels that they fill."""
        count = int(mask.sum())
        text = "one patient" if count == 1 else Note("{count:,} patients", count=count)
        for grouping in self.factor_groupings():
            filled = np.bincount(grouping.codes[~mask], minlength=len(grouping.levels)) == 0
            if filled.any() and not filled.all():
                return Note("{patients} ({who})", patients=text, who=grouping.describe(np.flatnonzero(filled)))
        return text

    def subgroups(self, by: Columns) -> list[Grouping]:
        """The patients divided by each of one or more columns, whether or not the formula uses them."""
        return [Grouping.of({name: values}) for name, values in dict(map(self.column, self.listed(by))).items()]

    def listed(self, columns: Columns) -> list[str | Values]:
        """A list as long as the trial is one column's values."""
        return list(columns) if isinstance(columns, list | tuple) and len(columns) != len(self) else [columns]

    def column(self, item: str | Values) -> tuple[str, Column]:
        """The name and the patients' values of a column, given by name or as the values themselves."""
        name, values, present = self.column_with_gaps(item)
        if not present.all():
            raise ValueError(
                f"{name!r} is missing for {np.count_nonzero(~present):,} of the patients in the fit. Give them a label "
                "of their own, or leave them out with subset=."
            )
        return name, values

    def column_with_gaps(self, item: str | Values) -> tuple[str, Column, Array]:
        """As `column`, for the patients who have a value; and a mask of those."""
        if isinstance(item, str) and item in self.covariates:
            return item, self.covariates[item], np.ones(len(self), bool)
        return self.column_of_source(item)

    def column_of_source(self, item: str | Values) -> tuple[str, Column, Array]:
        name = item if isinstance(item, str) else str(getattr(item, "name", None) or "values")
        source = self.source or Source(pd.DataFrame(index=self.index), np.arange(len(self)), is_pandas=True)
        frame, rows = source.frame, source.rows
        if isinstance(item, str) and self.source is None:
            raise ValueError(
                f"Saved results keep only the formula's columns ({listing(self.columns)}), not {item!r}. "
                "Pass the column itself, as a Series."
            )
        values = get_column(frame, item) if isinstance(item, str) else item
        columns, present, _ = complete_columns({name: align(name, values, frame.index, rows)})
        warn_of_doubtful_labels(name, columns[name])
        return name, columns[name], present

    def test_row_wise(self) -> None:
        for factor in self.design.factors.values():
            factor.test_row_wise(Rows(self.columns, self.index))

    def to_state(self) -> State:
        parts = {name: getattr(self, name) for name in ("outcome", "strata", "groups", "censoring", "confounders")}
        state = vars(self) | {name: None if part is None else vars(part) for name, part in parts.items()}
        state["propensity"] = self.propensity and self.propensity.to_state()
        return {key: value for key, value in state.items() if key not in ("design", "source")}

    @classmethod
    def from_state(cls, state: State, design: Design) -> "Trial":
        kinds = {"outcome": Outcome, "strata": Grouping, "groups": Grouping}
        kinds |= {"censoring": Covariates, "confounders": Covariates}
        parts: State = {name: kind(**state[name]) for name, kind in kinds.items() if state.get(name)}
        if state.get("propensity"):
            parts["propensity"] = Propensity.from_state(state["propensity"])
        return cls(**(state | parts), design=design, source=None)
