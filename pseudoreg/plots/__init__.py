"""Plots for a report. Each takes ``ax=None`` and returns a matplotlib figure; `time_unit` labels its axes."""

from pseudoreg.plots.of_patients import balance, kaplan_meier, residuals
from pseudoreg.plots.of_posteriors import exceedance, posterior, trace
from pseudoreg.plots.of_tables import effect_curve, forest, tau_sensitivity

__all__ = [
    "balance",
    "effect_curve",
    "exceedance",
    "forest",
    "kaplan_meier",
    "posterior",
    "residuals",
    "tau_sensitivity",
    "trace",
]
