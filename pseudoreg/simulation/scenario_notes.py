"""A scenario in words, so that a table states what it assumed."""

import numpy as np

from pseudoreg.bayes.distributions import describe
from pseudoreg.exceptions import DataWarning
from pseudoreg.notes.listing import listing
from pseudoreg.notes.raising import warn
from pseudoreg.simulation.hazards import Hazard, Weibull
from pseudoreg.simulation.plan import AnyScenario
from pseudoreg.simulation.scenarios import Scenario
from pseudoreg.support.scipy_distributions import quantiles


def scenario_note(scenario: AnyScenario, tau: float) -> str:
    if not isinstance(scenario, Scenario):
        return f"The trials come from the function {scenario.name!r}."
    who = ", for a patient whose covariates are 0" if scenario.log_hazard_ratios or scenario.interactions else ""
    sentences = [
        f"Assumed{who}: control, {_arm(scenario.control)}; experimental, {_arm(scenario.experimental)}.",
        f"{100 * scenario.allocation:.3g}% are allocated to the experimental arm.",
    ]
    if scenario.covariates:
        sentences.append(f"The covariates are {listing(scenario.covariates)}.")
    if scenario.duration is not None:
        entry = f"Patients enter over {scenario.accrual:g}" if scenario.accrual else "Everyone enters at once"
        sentences.append(f"{entry}, and the analysis is at {scenario.duration:g}.")
    if scenario.dropout is None:
        return " ".join([*sentences, "No one drops out."])
    median, lost = quantiles(scenario.dropout, np.array(0.5)), float(scenario.dropout.cdf(np.array(tau)))
    dropout = f"The time to dropout is {describe(scenario.dropout)}, with a median of {median:.3g}"
    return " ".join([*sentences, f"{dropout}: {lost:.0%} of those without an event would be lost by τ."])


def warn_of_shifted_dropout(scenario: AnyScenario) -> None:
    """SciPy reads the 0.05 of expon(0.05) as a shift, and leaves the mean at 1."""
    dropout = getattr(scenario, "dropout", None)
    if getattr(getattr(dropout, "dist", None), "name", "") != "expon":
        return
    given, named = list(getattr(dropout, "args", [])), getattr(dropout, "kwds", {})
    if len(given) == 1 and given[0] > 0 and not named:
        warn(
            DataWarning(
                f"dropout=expon({given[0]:g}) is a shift by {given[0]:g}, after which patients stay for a mean time of "
                f"1. For a rate of {given[0]:g}, write stats.expon(scale={1 / given[0]:.4g}); for that mean time, "
                f"stats.expon(scale={given[0]:g})."
            )
        )


def _arm(hazard: Hazard) -> str:
    median = float(hazard._time_at(np.array(np.log(2))))
    reached = f"median {median:.3g}" if np.isfinite(median) else "median not reached"
    if isinstance(hazard, Weibull):
        return f"Weibull with shape {hazard.shape:.3g} and {reached}"
    pieces = [f"{rate:.3g} until {end:g}" for rate, end in zip(hazard.rates, hazard.breaks, strict=False)]
    return f"a hazard of {', then '.join([*pieces, f'{hazard.rates[-1]:.3g}'])} ({reached})"
