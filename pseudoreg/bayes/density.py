"""The posterior's density under a GMM weighting, with a proposal that is tuned to it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from pseudoreg.bayes import diffuseness
from pseudoreg.bayes.adaptation import Target, Tuning, tuning_rounds
from pseudoreg.bayes.beta_likelihood import BetaArms, BetaLikelihood
from pseudoreg.bayes.conflict import refuse_extreme_scales
from pseudoreg.bayes.likelihood import PseudoLikelihood
from pseudoreg.bayes.priors import GivenPrior, Prior, default_prior, independent_of_level
from pseudoreg.bayes.starts import first_proposal, weak_directions
from pseudoreg.equations.solver import Solution
from pseudoreg.exceptions import UndefinedFitError
from pseudoreg.notes import Note
from pseudoreg.support.limits import MOST_POSTERIOR_COEFFICIENTS
from pseudoreg.support.types import Array, Weighting


def check_size(coefficients: int) -> None:
    if coefficients > MOST_POSTERIOR_COEFFICIENTS:
        raise UndefinedFitError(
            Note(
                f"The posterior is limited to {MOST_POSTERIOR_COEFFICIENTS} coefficients, but the model has "
                f"{coefficients:,}.",
                "Use fewer terms, merge levels, or use fit().",
            )
        )


@dataclass(frozen=True)
class BayesModel:
    """All that defines the posterior of β = transform @ the equations' coefficients, but for the weighting."""

    solution: Solution
    transform: Array
    names: Sequence[str]
    maxima: Array  # the top of the quantity's range, which scales the default prior
    given: Sequence[GivenPrior]
    df: int  # of the bias_reduced weighting
    arms: BetaArms | None  # of the score weighting


class Density:
    """The posterior under one weighting, in standard coordinates z, where β = offset + slopes @ z."""

    def __init__(self, model: BayesModel, weighting: Weighting) -> None:
        solution, transform, df = model.solution, model.transform, model.df
        likelihood: PseudoLikelihood | BetaLikelihood
        if model.arms is None:
            likelihood = PseudoLikelihood(solution, weighting, df if weighting == "bias_reduced" else None)
        else:
            likelihood = BetaLikelihood(solution, model.arms)
        root = likelihood.root
        self.weighting = weighting
        self.offset, self.slopes = transform @ solution.coefficients, transform @ root
        mean, factor = default_prior(solution.equations, model.maxima)
        centre = np.linalg.solve(root, mean - solution.coefficients)
        factor = factor @ root
        refuse_extreme_scales(model.given, self.slopes)
        for control in (prior for prior in model.given if prior.is_control):
            # Under the identity link, the default's mean is the fit of a constant.
            factor = independent_of_level(factor, np.linalg.solve(root, mean), control.weights @ self.slopes)
        self.prior = Prior(self.offset, self.slopes, centre, factor, model.given)
        self.target = Target(self.prior, likelihood)
        directions = weak_directions(solution, root, self.slopes) if likelihood.levels_off else self.slopes[:0]
        self._start = first_proposal(self.prior, directions)
        # What a posterior's spread is held against: the plain sandwich, or the corrected one with t intervals.
        if weighting == "bias_reduced":
            self.errors = np.linalg.norm(self.slopes, axis=1) * special.stdtrit(df, 0.975) / special.ndtri(0.975)
        elif weighting == "score":
            self.errors = np.linalg.norm(self.slopes, axis=1)
        else:
            from_orthonormal = transform @ solution.inverse_root
            self.errors = np.sqrt(np.einsum("ij,jk,ik->i", from_orthonormal, solution.meat, from_orthonormal).clip(0))
        # A robust prior in conflict rightly widens it, by a second mode. Normal priors on a normal kernel cannot.
        if any(weighting != "continuous" or not prior.distribution.is_normal for prior in model.given):
            ideal = Target(self.prior, likelihood.if_quadratic)
            self.errors = self.errors * diffuseness.widening_by_prior(ideal, self._start, self.slopes, self.errors)

    def tune(self, tick: Callable[[], object]) -> Iterator[Tuning]:
        for tuning in tuning_rounds(self.target, self._start):
            tick()
            yield tuning


@dataclass(frozen=True)
class Tuned:
    """The density to sample and its proposal, with the reason if "auto" left the paper's weighting."""

    density: Density
    tuning: Tuning
    is_checked: bool = False  # by "auto", and found not to be diffuse
    switch: str = ""


def tune(model: BayesModel, weighting: Weighting, tick: Callable[[], object]) -> Tuned:
    density = Density(model, "continuous" if weighting == "auto" else weighting)
    switch = ""
    if weighting == "auto":
        ratios, tuning = diffuseness.ratios_in_tuning(density.tune(tick), density.slopes, density.errors)
        if ratios.max() <= diffuseness.DIFFUSE_RATIO:
            return Tuned(density, tuning, is_checked=True)
        density, switch = Density(model, "bias_reduced"), diffuseness.describe_switch(ratios, model.names)
    *_, tuning = density.tune(tick)
    return Tuned(density, tuning, switch=switch)
