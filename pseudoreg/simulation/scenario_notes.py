"""A scenario in words, so that a table states what it assumed."""

import numpy as np

from pseudoreg.bayes.distributions import describe
from pseudoreg.exceptions import DataWarning
from pseudoreg.notes import Names, Note, in_a_list, warn
from pseudoreg.simulation.hazards import DelayedEffect, Hazard, PiecewiseExponential, Weibull
from pseudoreg.simulation.plan import AnyScenario
from pseudoreg.simulation.scenarios import Scenario


def scenario_note(scenario: AnyScenario, tau: float) -> str:
    if not isinstance(scenario, Scenario):
        return f"The trials come from the function {scenario.name!r}."
    who = ", for a patient whose covariates are 0" if scenario.log_hazard_ratios or scenario.interactions else ""
    sentences = [
        f"Assumed{who}: control, {_arm(scenario.control)}; experimental, {_arm(scenario.experimental)}.",
        f"{100 * scenario.allocation:.3g}% are allocated to the experimental arm{_blocks(scenario)}.",
    ]
    if scenario.covariates:
        sentences.append(f"The covariates are {', '.join(scenario.covariates)}.")
    if scenario.duration is not None:
        sentences.append(f"{_entry(scenario)}, and the analysis is at {scenario.duration:g}.")
    if scenario.dropout is None:
        return " ".join([*sentences, "No one drops out."])
    finding = "{assumed: } The time to dropout is {dropout}: {lost:.0%} of those without an event would be lost by τ."
    return Note(
        finding, assumed=sentences, dropout=describe(scenario.dropout), lost=float(scenario.dropout.cdf(np.array(tau)))
    )


def scenario_facts(scenario: AnyScenario, tau: float) -> dict[str, str]:
    """The same in full, for a protocol's table."""
    if not isinstance(scenario, Scenario):
        return {"Patients": f"Simulated by the function {scenario.name}"}
    who = ", with covariates of 0" if scenario.log_hazard_ratios or scenario.interactions else ""
    facts: dict[str, str] = {
        f"Control arm{who}": _arm(scenario.control),
        f"Experimental arm{who}": _arm(scenario.experimental),
        "Allocation": f"{100 * scenario.allocation:.3g}% to the experimental arm{_blocks(scenario)}",
    }
    for name, distribution in scenario.covariates.items():
        slope = scenario.log_hazard_ratios.get(name, 0)
        ratios = f"{np.exp(slope):.3g}"
        if scenario.interactions.get(name):
            ratios += f" in the control arm, and {np.exp(slope + scenario.interactions[name]):.3g} in the other"
        finding = "{spread}; a hazard ratio for each unit of {ratios}"
        facts[Note("Covariate {name:bare}", name=Names(name))] = Note(
            finding, spread=describe(distribution), ratios=ratios
        )
    if scenario.cluster_size is not None:
        size = scenario.cluster_size
        finding = "Size {size}; a shared gamma frailty of variance {frailty:g}"
        facts["Clusters"] = Note(
            finding, size=size if isinstance(size, int | np.integer) else describe(size), frailty=scenario.frailty
        )
    elif scenario.frailty:
        facts["Frailty"] = f"Gamma, with variance {scenario.frailty:g}"
    if scenario.duration is not None:
        facts |= {
            "Recruitment": _entry(scenario, "from time 0 to"),
            "Final analysis": f"At calendar time {scenario.duration:g}",
        }
    facts["Dropout"] = "None"
    if scenario.dropout is not None:
        risks = [
            f"{np.exp(slope):.3g} for {name}" for name, slope in (scenario.dropout_log_hazard_ratios or {}).items()
        ]
        facts["Dropout"] = Note(
            "{lost:.0%} of those without an event by τ; the time to it is {time}{ratios}",
            lost=float(scenario.dropout.cdf(np.array(tau))),
            time=describe(scenario.dropout),
            ratios=f"; its hazard ratio is {in_a_list(risks)}" if risks else "",
        )
    return facts


def warn_of_shifted_dropout(scenario: AnyScenario) -> None:
    """SciPy reads the 0.05 of expon(0.05) as a shift, and leaves the mean at 1."""
    dropout = getattr(scenario, "dropout", None)
    if getattr(getattr(dropout, "dist", None), "name", "") != "expon":
        return
    given, named = list(getattr(dropout, "args", [])), getattr(dropout, "kwds", {})
    if len(given) == 1 and given[0] > 0 and not named:
        warn(
            DataWarning,
            f"The time to dropout is a shift by {given[0]:g}, after which patients stay for a mean time of 1.",
            f"That is how SciPy reads dropout=expon({given[0]:g}). For a rate of {given[0]:g}, write "
            f"stats.expon(scale={1 / given[0]:.4g}); for that mean time, stats.expon(scale={given[0]:g}).",
        )


def _arm(hazard: Hazard) -> str:
    median = float(hazard._time_at(np.array(np.log(2))))
    reached = f"median {median:.3g}" if np.isfinite(median) else "median not reached"
    if isinstance(hazard, Weibull):
        return f"Weibull with shape {hazard.shape:.3g} and {reached}"
    if isinstance(hazard, DelayedEffect):
        return (
            f"a hazard ratio of {hazard.ratio:.3g} from time {hazard.after:g} against {_arm(hazard.base)} (its own "
            f"{reached})"
        )
    assert isinstance(hazard, PiecewiseExponential)
    pieces = [f"{rate:.3g} until {end:g}" for rate, end in zip(hazard.rates, hazard.breaks, strict=False)]
    return f"a hazard of {', then '.join([*pieces, f'{hazard.rates[-1]:.3g}'])} ({reached})"


def _blocks(scenario: Scenario) -> str:
    return f", in permuted blocks of {scenario.block_size}" if scenario.block_size else ""


def _entry(scenario: Scenario, span: str = "over") -> str:
    entry = f"Patients enter {span} {scenario.accrual:g}" if scenario.accrual else "Everyone enters at once"
    if scenario.accrual_rates:
        entry += f" at the relative rates {' : '.join(f'{rate:g}' for rate in scenario.accrual_rates)}"
    return entry
