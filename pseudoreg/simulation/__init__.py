"""Simulated trials, operating characteristics and power."""

from pseudoreg.simulation._hazards import PiecewiseExponential, Weibull
from pseudoreg.simulation._paper import scenario
from pseudoreg.simulation._plan import Method, Model
from pseudoreg.simulation._power import PowerResults, power
from pseudoreg.simulation._scenarios import CustomScenario, Scenario
from pseudoreg.simulation._study import run_study
from pseudoreg.simulation._summary import StudyResults

__all__ = [
    "CustomScenario",
    "Method",
    "Model",
    "PiecewiseExponential",
    "PowerResults",
    "Scenario",
    "StudyResults",
    "Weibull",
    "power",
    "run_study",
    "scenario",
]
