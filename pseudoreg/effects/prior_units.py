"""Priors on an effect that are in the wrong unit, or on the wrong scale, whatever the data say."""

from collections.abc import Sequence

import numpy as np

from pseudoreg.bayes.priors import GivenPrior
from pseudoreg.equations.links import Link
from pseudoreg.exceptions import PriorConflictWarning
from pseudoreg.notes import Caution, Note
from pseudoreg.pseudo.quantities import Quantity

_WIDEST_LOG_RATIO, _WIDEST_PROBABILITY = 10.0, 1.5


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
        location, spread = distribution.informative_part
        is_too_wide = spread > largest and borrowed.weight > 0 if borrowed else distribution.scale > widest
        is_impossible = abs(location) > largest or (prior.is_control and location <= 0)
        if is_too_wide or is_impossible:
            what = "mean" if prior.is_control else "effect"
            fault = f"is centred on an impossible {what}" if is_impossible else "is so wide that it has no effect"
            finding = "{subject} {fault}, and is probably in the wrong unit."
            problems.append(Note(finding, f"Under the {link} link it is {unit}.", subject=subject, fault=fault))
    return [Caution(PriorConflictWarning, problem) for problem in problems]
