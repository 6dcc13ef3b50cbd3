"""A model's terms, coefficients and messages in the reader's words, with nothing left of Python or patsy."""

from collections.abc import Mapping

from pseudoreg.data.outcome import Grouping
from pseudoreg.data.trial import Trial
from pseudoreg.effects.control_priors import control_label
from pseudoreg.formula.coefficient_parts import coefficient_parts
from pseudoreg.formula.covariates import parse_right_side
from pseudoreg.notes import for_reader
from pseudoreg.output.reader_words import PlainWords
from pseudoreg.plots.of_patients import arms_in_words
from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.reporting.labels import Labels
from pseudoreg.support.types import Level


class Words(PlainWords):
    """The `Vocabulary` of a model."""

    labels: Labels

    def __init__(self, labels: Labels, trial: Trial, arms: Grouping, shown: Mapping[str, list[Level]]) -> None:
        super().__init__(labels, arms.name, arms.levels, coefficient_parts(trial.design, trial.values))
        self._factors, self._shown = trial.design.factors, shown
        self.arms = arms_in_words(arms, self)
        self._effects = {f"{arms.name}: {typed}": read for typed, read in self.comparisons.items()}
        if len(arms.levels) > 1:
            self._effects[control_label(arms)] = for_reader(control_label(arms), self)

    def name(self, column: str) -> str:
        return self.factor(column) if column in self._factors else self.labels.column(column)

    def level(self, column: str, value: Level) -> str:
        if column in self._factors and (own := self._factors[column].expression.columns):
            column = own[0] if self.factor(column) == self.labels.column(own[0]) else column
        return self.labels.level(column, value)

    def terms(self, formula: str) -> list[str]:
        if formula in self._shown:
            return [self.name(formula)]
        terms = [" × ".join(map(self.factor, term)) for term in parse_right_side("censoring", formula) if term]
        return terms or [formula]

    def coefficient(self, name: str) -> str:
        """Or an effect that has a prior."""
        return self._effects.get(name) or super().coefficient(name)


def amount_text(effect: float, quantity: Quantity, unit: str | None, spec: str = "g") -> str:
    """A difference, with its unit."""
    shown = format(100 * effect if quantity.is_probability else effect, spec).replace("-", "−")
    return f"{shown} {quantity.unit('difference', unit or 'time units')}"
