"""The posteriors of a batch of trials, sampled from the stack's own equations, with no model or results around them.

The options and the prior are read once. Each trial is tuned and sampled as its own model would be, so it gives the
same draws. It serves the default prior, or one for every coefficient: any other needs the model's own checks.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self, get_args

import numpy as np

from pseudoreg.bayes.conflict import conflict_warning
from pseudoreg.bayes.posterior import MAX_DRAWS, TARGET_ESS, BayesModel, SamplerOptions, check_size, sample_posterior
from pseudoreg.bayes.priors import GivenPrior, is_one_for_all, read_prior
from pseudoreg.effects.estimates import DrawnEstimates
from pseudoreg.effects.prior_units import coefficient_unit
from pseudoreg.equations.links import IDENTITY
from pseudoreg.equations.solver import Equations
from pseudoreg.equations.units import Units
from pseudoreg.notes import warn_of
from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.simulation.choices import MethodKeywords
from pseudoreg.simulation.stacked_gee import Fit
from pseudoreg.support.options import resolve_seed
from pseudoreg.support.types import Array, Seed, Weighting

_OPTIONS = {"prior", "weighting", "draws", "target_ess", "max_draws"}


@dataclass(frozen=True)
class SharedPosteriors:
    names: Sequence[str]
    quantity: Quantity
    change: Array  # the effect is change @ β, for every patient
    given: Sequence[GivenPrior]
    weighting: Weighting
    options: SamplerOptions

    @classmethod
    def read(cls, names: Sequence[str], quantity: Quantity, change: Array, keywords: MethodKeywords) -> Self | None:
        weighting = keywords.get("weighting")
        weighting = IDENTITY.default_weighting if weighting is None else weighting
        if not (set(keywords) <= _OPTIONS and weighting in get_args(Weighting)):
            return None
        with suppress(TypeError, ValueError):  # each trial's own model will raise that again
            check_size(len(names))
            given = read_prior(keywords.get("prior"), names)
            length = keywords.get("draws"), keywords.get("target_ess", TARGET_ESS), keywords.get("max_draws", MAX_DRAWS)
            if not given or is_one_for_all(given):
                return cls(names, quantity, change, given, weighting, SamplerOptions.read(*length, 0, False))
        return None

    def effect(self, fit: Fit, seed: Seed) -> tuple[DrawnEstimates, bool]:
        """With whether "auto" left the paper's weighting."""
        warn_of(fit.cautions)
        (patients, size), transform = fit.trial.exog.shape, fit.trial.orthogonaliser
        solution = Equations(fit.pseudo, fit.trial.exog @ transform, IDENTITY, Units(patients)).solve()
        maxima = self.quantity.maximum(np.array([fit.tau]))
        model = BayesModel(solution, transform, self.names, maxima, self.given, patients - size)
        sampled = sample_posterior(model, self.weighting, replace(self.options, seed=resolve_seed(seed)))
        warn_of(sampled.cautions)
        unit = coefficient_unit(IDENTITY, self.quantity, fit.tau)
        if conflict := conflict_warning(self.given, sampled.density.offset, sampled.density.slopes, unit):
            warn_of([conflict])
        return DrawnEstimates(sampled.draws @ self.change[:, None], len(sampled.run.chains)), bool(sampled.switch)
