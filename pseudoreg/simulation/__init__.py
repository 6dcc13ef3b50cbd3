"""Simulated trials, operating characteristics and power."""

from pseudoreg.simulation.choices import Method, Model
from pseudoreg.simulation.hazards import PiecewiseExponential, Weibull, dropout
from pseudoreg.simulation.paper import scenario
from pseudoreg.simulation.power_results import PowerResults
from pseudoreg.simulation.power_table import power
from pseudoreg.simulation.scenarios import CustomScenario, Scenario
from pseudoreg.simulation.size import SampleSize, sample_size
from pseudoreg.simulation.study import run_study
from pseudoreg.simulation.summary import StudyResults

__all__ = [
    "CustomScenario",
    "Method",
    "Model",
    "PiecewiseExponential",
    "PowerResults",
    "SampleSize",
    "Scenario",
    "StudyResults",
    "Weibull",
    "dropout",
    "power",
    "run_study",
    "sample_size",
    "scenario",
]
