"""The estimand of a model's tables."""

from pseudoreg.data.outcome import Grouping
from pseudoreg.data.trial import Trial
from pseudoreg.formula.parsing import parse
from pseudoreg.output.cells import label_text
from pseudoreg.output.estimand import Estimand
from pseudoreg.pseudo.quantities import Quantity


def endpoint_of(formula: str | None) -> str:
    return "" if formula is None else f"{parse(formula).time}, {parse(formula).event}"


def estimand_between(arms: Grouping, trial: Trial, quantity: Quantity, tau: float | None, scale: str) -> Estimand:
    labels = tuple(map(label_text, arms.levels))
    is_stated = arms.name in trial.references or labels[0] != min(labels)
    return Estimand(
        quantity.name, tau if tau is None else float(tau), scale, labels, endpoint_of(trial.formula), is_stated
    )
