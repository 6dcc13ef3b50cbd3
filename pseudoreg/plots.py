"""Plots for a report. Each takes ``ax=None`` and returns a matplotlib figure; `time_unit` labels its axes."""

from pseudoreg.analysis.balance import balance
from pseudoreg.analysis.figures import effect_curve, forest, kaplan_meier, residuals, tau_sensitivity
from pseudoreg.analysis.posterior_figures import exceedance, posterior, trace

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
