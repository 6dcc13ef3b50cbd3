"""What a look implies: the chance of success from here, and the estimates once the trial has stopped.

Effects are drifts here: θ √I_max, measured from the margin in the direction of benefit.
"""

import numpy as np
from scipy import interpolate, optimize

from pseudoreg.bayes.distributions import Distribution
from pseudoreg.sequential.boundaries import Bounds
from pseudoreg.sequential.crossing import FAR, Paths, crossing_chances
from pseudoreg.support.types import Array

_SPLINE_POINTS = 81


def conditional_power(drift: float, fraction: float, z: float, later: Array, efficacy: Array) -> float:
    """Of crossing the efficacy bound at any of the `later` fractions. Futility is ignored."""
    paths = Paths.starting(drift, fraction, z)
    return min(1.0, float(crossing_chances(paths, later, np.full(len(later), -FAR), efficacy)[1].sum()))


def predictive_probability(
    drifts: Array, weights: Array, fraction: float, z: float, later: Array, efficacy: Array
) -> float:
    """The conditional power, averaged over a posterior."""
    likely = drifts[weights > 1e-10 * weights.max()]
    grid = np.linspace(likely.min() - 1e-6, likely.max() + 1e-6, _SPLINE_POINTS)
    curve = interpolate.CubicSpline(grid, [conditional_power(drift, fraction, z, later, efficacy) for drift in grid])
    return float(np.average(np.clip(curve(np.clip(drifts, grid[0], grid[-1])), 0, 1), weights=weights))


def posterior_of_effect(estimate: float, se: float, prior: Distribution | None) -> tuple[Array, Array]:
    """Effects with their weights, under a normal likelihood. Without a prior it is flat."""
    effects = estimate + se * np.linspace(-8, 8, 801)
    if prior is not None:  # it may be narrow, or far away
        own = prior.location + prior.scale * np.linspace(-8, 8, 801)
        effects = np.unique(np.r_[effects, own, prior.quantiles, np.linspace(estimate, prior.location, 801)])
    log_density = -0.5 * np.square((effects - estimate) / se) + (0 if prior is None else prior.logpdf(effects))
    return effects, np.exp(log_density - log_density.max()) * np.gradient(effects)


def stagewise_tail(drift: float, fractions: Array, bounds: Bounds, z: float) -> float:
    """g: the chance of crossing for efficacy before the last of these looks, or reaching it with z or more."""
    upper = np.r_[bounds.efficacy[:-1], z]
    return float(crossing_chances(Paths.starting(drift), fractions, bounds.futility, upper)[1].sum())


def stagewise_drift(chance: float, fractions: Array, bounds: Bounds, z: float) -> float:
    """At which g is this chance."""
    reach = (abs(z) + 12) / np.sqrt(fractions[0])
    return float(optimize.brentq(lambda drift: stagewise_tail(drift, fractions, bounds, z) - chance, -reach, reach))
