"""The simulation scenarios of Orsini et al."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache

from scipy import stats

from pseudoreg.simulation.hazards import Weibull
from pseudoreg.simulation.scenarios import Scenario
from pseudoreg.support.options import check_choice

NAMES = ("1-null", "1", "2", "3", "4", "5", "6")
# The upper limit of uniform censoring that leaves 30% censored; in scenario 5, that of the authors' example.
_CENSORING = {"1-null": 10.4, "1": 15.5, "2": 27.5, "3": 15.5, "4": 9.2, "5": 11.0, "6": 30.6}


def scenario(name: str | int) -> Scenario:
    """One of the scenarios of Orsini et al. (2025), with times in years.

    Parameters
    ----------
    name : str
        ``"1"``, proportional hazards, and ``"1-null"``, no effect; ``"2"``, an early effect; ``"3"``, a delayed
        effect; ``"4"``, early, with the covariates Z1 and X1 to X3; ``"5"``, delayed, with Z1, Z2, X1 and X2;
        ``"6"``, crossing curves, from a predictive marker E. Only the Z covariates are prognostic.
    """
    return _build(check_choice("name", str(name), NAMES))


def _weibull(sigma: float, rate: float) -> Weibull:
    """From the paper's S(t) = exp(−(λt)^(1/σ))."""
    return Weibull(shape=1 / sigma, scale=1 / rate)


@cache
def _build(name: str) -> Scenario:
    base = math.exp(-1.2)
    control, experimental = {
        "1-null": ((0.8, base), (0.8, base)),
        "1": ((0.8, base), (0.8, 0.6 * base)),
        "2": ((1.33, 0.2), (0.67, 0.18)),
        "3": ((0.6, 0.28), (0.8, 0.18)),
        "4": ((1.33, 0.2), (0.67, 0.18)),
        "5": ((0.61, 0.28), (0.8, 0.18)),  # the paper's table rounds 0.61, which its true effect needs
        "6": ((0.8, base), (0.8, 1.7 * base)),
    }[name]
    trial = Scenario(
        control=_weibull(*control),
        experimental=_weibull(*experimental),
        duration=8,
        dropout=stats.uniform(0, _CENSORING[name]),
        name=name,
    )
    normal, coin, uniform = stats.norm(), stats.bernoulli(0.5), stats.uniform(0, 2)
    if name == "4":
        covariates = {"Z1": uniform, "X1": normal, "X2": coin, "X3": uniform}
        return replace(trial, covariates=covariates, log_hazard_ratios={"Z1": math.log(2)})
    if name == "5":
        covariates = {"Z1": normal, "Z2": coin, "X1": normal, "X2": coin}
        return replace(trial, covariates=covariates, log_hazard_ratios={"Z1": math.log(2), "Z2": math.log(1.5)})
    if name == "6":  # the paper's ratios multiply λ, so they act on the hazard to the power 1/σ
        return replace(
            trial,
            covariates={"E": coin},
            log_hazard_ratios={"E": math.log(0.5) / 0.8},
            interactions={"E": math.log(0.3) / 0.8},
        )
    return trial
