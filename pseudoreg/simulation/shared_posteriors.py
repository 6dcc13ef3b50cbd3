"""The posteriors of a batch of trials, sampled from the stack's own equations, with no model or results around them.

The options and the prior are read once. Each trial is tuned and sampled as its own model would be, so it gives the
same draws. It serves the priors that are the same in every trial: the default, one for all the coefficients, and one
for the overall effect.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeVar, get_args

import numpy as np

from pseudoreg.bayes.conflict import conflict_warning
from pseudoreg.bayes.posterior import (
    MAX_DRAWS,
    TARGET_ESS,
    BayesModel,
    Sampled,
    SamplerOptions,
    check_size,
    first_density,
    sample_tuned,
    tune,
)
from pseudoreg.bayes.priors import GivenPrior, is_one_for_all
from pseudoreg.effects.control_priors import given_priors
from pseudoreg.effects.effect_priors import priors_of_other_arms
from pseudoreg.effects.estimates import DrawnEstimates
from pseudoreg.effects.prior_units import coefficient_unit, unit_cautions
from pseudoreg.equations.links import IDENTITY
from pseudoreg.equations.solver import Equations
from pseudoreg.equations.units import Units
from pseudoreg.formula.rank import orthogonaliser
from pseudoreg.notes import Caution
from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.regression.horizon import Horizon
from pseudoreg.regression.pseudo_regression import PseudoRegression
from pseudoreg.simulation.choices import MethodKeywords
from pseudoreg.simulation.stacked_gee import Fit
from pseudoreg.support.blocks import blocks
from pseudoreg.support.options import resolve_seed
from pseudoreg.support.progress import progress_bar
from pseudoreg.support.types import Array, Seed, Weighting

_OPTIONS = {"prior", "effect_prior", "weighting", "draws", "target_ess", "max_draws"}
_MOST_NUMBERS = 2_000_000  # in the draws of one posterior, since a batch keeps them all
_Value = TypeVar("_Value")


class DrawnEffects(NamedTuple):
    estimates: DrawnEstimates
    switched: bool  # by "auto", from the paper's weighting
    cautions: list[Caution]


@dataclass(frozen=True)
class SharedPosteriors:
    names: Sequence[str]
    quantity: Quantity
    weights: Array  # the targets are weights @ β
    given: Sequence[GivenPrior]
    weighting: Weighting
    options: SamplerOptions

    @classmethod
    def read(cls, regression: PseudoRegression, weights: Array, keywords: MethodKeywords) -> Self | None:
        """From the model of any one trial. None if the options need more than that, or are at fault."""
        weighting, effect_prior = keywords.get("weighting"), keywords.get("effect_prior")
        weighting = IDENTITY.default_weighting if weighting is None else weighting
        if not (set(keywords) <= _OPTIONS and weighting in get_args(Weighting)):
            return None
        with suppress(TypeError, ValueError):  # each trial's own model will raise that again
            check_size(len(regression.names))
            given = given_priors(regression, keywords.get("prior"), effect_prior, None)
            length = keywords.get("draws"), keywords.get("target_ess", TARGET_ESS), keywords.get("max_draws", MAX_DRAWS)
            options = SamplerOptions.read(*length, seed=0, progress=False)
            fits_in_memory = (options.draws or options.max_draws) * len(regression.names) <= _MOST_NUMBERS
            is_for_the_arms = all(prior.comparison and prior.comparison.column == "A" for prior in given)
            is_doubtful = priors_of_other_arms(regression, given, effect_prior)
            if fits_in_memory and (is_for_the_arms or is_one_for_all(given)) and not is_doubtful:
                return cls(regression.names, regression.quantity, weights, given, weighting, options)
        return None

    def effects(self, fits: Mapping[int, Fit], seeds: Sequence[Seed]) -> dict[int, DrawnEffects]:
        """By each trial's place. One that fails is left to a model of its own, which will say why."""
        effects, places = dict[int, DrawnEffects](), list(fits)
        for block in blocks(len(places), len(self.names) ** 4):  # the size of a pseudo-likelihood's table
            effects |= self._in_stages(fits, seeds, places[block])
        return effects

    def _in_stages(self, fits: Mapping[int, Fit], seeds: Sequence[Seed], places: list[int]) -> dict[int, DrawnEffects]:
        """One stage for all the trials, and then the next, which keeps its code in the processor's cache."""
        models = _for_each(places, lambda k: self._model(fits[k]))
        densities = _for_each(models, lambda k: first_density(models[k], self.weighting))
        tuned = _for_each(densities, lambda k: tune(models[k], self.weighting, densities[k], lambda: None))
        options = _for_each(tuned, lambda k: replace(self.options, seed=resolve_seed(seeds[k])))
        with progress_bar(False, None, "", "") as bar:
            sampled = _for_each(tuned, lambda k: sample_tuned(tuned[k], options[k], bar))
        return _for_each(sampled, lambda k: self._effect(fits[k], sampled[k]))

    def _model(self, fit: Fit) -> BayesModel:
        """By the very arithmetic of a model, since even rounding can send the sampler another way."""
        exog, horizon = np.asfortranarray(fit.trial.exog), Horizon(np.array([fit.tau]))
        transform = orthogonaliser(exog, self.names)
        solution = Equations(fit.pseudo, horizon.design(exog, transform), IDENTITY, Units(len(exog))).solve()
        maxima, df = self.quantity.maximum(horizon.taus), len(exog) - len(self.names)
        return BayesModel(solution, transform, self.names, maxima, self.given, df)

    def _effect(self, fit: Fit, sampled: Sampled) -> DrawnEffects:
        cautions = fit.cautions + sampled.cautions + unit_cautions(self.given, self.quantity, IDENTITY, fit.tau)
        unit = coefficient_unit(IDENTITY, self.quantity, fit.tau)
        if conflict := conflict_warning(self.given, sampled.density.offset, sampled.density.slopes, unit):
            cautions.append(conflict)
        estimates = DrawnEstimates(sampled.draws @ self.weights.T, len(sampled.run.chains))
        return DrawnEffects(estimates, bool(sampled.switch), cautions)


def _for_each(places: Iterable[int], stage: Callable[[int], _Value]) -> dict[int, _Value]:
    done = {}
    for place in places:
        with suppress(Exception):
            done[place] = stage(place)
    return done
