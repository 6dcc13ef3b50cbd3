"""Priors on an effect that are in the wrong unit, or on the wrong scale, whatever the data say."""

from collections.abc import Sequence

import numpy as np

from pseudoreg.bayes.priors import GivenPrior
from pseudoreg.bayes.robust_mixture import Estimand
from pseudoreg.equations.links import Link
from pseudoreg.exceptions import PriorConflictWarning
from pseudoreg.notes import Caution, Comparison, Note, Tau
from pseudoreg.output.cells import label_text
from pseudoreg.pseudo.quantities import Quantity

_WIDEST_LOG_RATIO, _WIDEST_PROBABILITY = 10.0, 1.5
SAME_TAU = 0.02  # five years may be 1825 days or 1826.25


def coefficient_unit(link: Link, quantity: Quantity, tau: float) -> str:
    if not link.is_linear:
        return f"that of a log {link.contrast}"
    if quantity.is_probability:
        return "that of a probability, in which 0.05 is 5 percentage points"
    return f"that of the times, where τ is {tau:.6g}"


def unit_cautions(given: Sequence[GivenPrior], quantity: Quantity, link: Link, tau: float) -> list[Caution]:
    """A prior in days for years, for a log ratio or for a probability lies beyond any effect, and so does nothing."""
    widest, unit = _WIDEST_LOG_RATIO, f"for a log {link.contrast}, where a sceptical SD is about 0.1 to 0.5"
    largest = widest
    if link.is_linear:
        largest = quantity.maximum_at(tau)
        widest, unit = np.inf, f"in the unit of the times, in which no effect can pass {largest:g}"
    if link.is_linear and quantity.is_probability:
        widest, unit = _WIDEST_PROBABILITY, "for a probability, where 0.05 is 5 percentage points"
    problems: list[str] = []
    for prior in (prior for prior in given if prior.is_effect):
        distribution, borrowed = prior.distribution, prior.distribution.borrowed
        subject = Note("The prior of {effect}, {prior},", effect=prior.named, prior=distribution.description)
        if borrowed and borrowed.estimand:
            now = Estimand(quantity.name, tau, "mean" if prior.is_control else link.contrast)
            problems += _check_estimand(subject, borrowed.estimand, now, prior.comparison)
        location, spread = distribution.informative_part
        is_too_wide = spread > largest and borrowed.weight > 0 if borrowed else distribution.scale > widest
        if is_too_wide or abs(location) > largest or (prior.is_control and location <= 0):
            what = "mean" if prior.is_control else "effect"
            fault = "is so wide that it has no effect" if is_too_wide else f"is centred on an impossible {what}"
            finding = "{subject} {fault}, and is probably in the wrong unit."
            problems.append(Note(finding, f"Under the {link} link it is {unit}.", subject=subject, fault=fault))
    return [Caution(PriorConflictWarning, problem) for problem in problems]


def _check_estimand(subject: str, earlier: Estimand, now: Estimand, arms: Comparison | None) -> list[str]:
    if (earlier.contrast == "mean") != (now.contrast == "mean"):
        raise ValueError(
            f"{subject} is borrowed from the {earlier.contrast} of another fit. A table of scale='mean' is for "
            "control_prior=, and a table of an effect is for effect_prior=."
        )
    if earlier.contrast != now.contrast:
        raise ValueError(
            f"{subject} is borrowed from the {earlier.contrast} of another fit, but this model's effect_prior is for "
            f"the {now.contrast}. Fit the earlier trial with the same link, and pass its contrast() for the treatment."
        )
    if arms and _runs_the_other_way(earlier, arms):
        raise ValueError(
            f"{subject} is borrowed from the effect {earlier.comparison}, which runs the other way. Give both the "
            "same reference arm, by the model's treatment= and reference=."
        )
    if earlier.quantity != now.quantity or abs(earlier.tau / now.tau - 1) > SAME_TAU:
        finding = "{subject} is for the {earlier} at {then}, but this model is for the {quantity} at {now}."
        remedy = "Fit the earlier trial to the same quantity and τ, in the same unit of time."
        facts = {"earlier": earlier.quantity, "then": Tau(earlier.tau), "quantity": now.quantity, "now": Tau(now.tau)}
        return [Note(finding, remedy, subject=subject, **facts)]
    return []


def _runs_the_other_way(earlier: Estimand, now: Comparison) -> bool:
    if earlier.arms is None:  # a table of an older release has the label alone
        return earlier.comparison == str(Comparison(now.column, now.reference, now.arm))
    return earlier.arms[0] == label_text(now.reference) or earlier.arms[1] == label_text(now.arm)
