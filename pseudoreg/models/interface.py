"""All that the analyses, the report and the studies may use of a model or its results, beyond their public members.

`tests/test_layout.py` holds them to it: no folder reads a private attribute that another folder defines.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

from pseudoreg.bayes.posterior import Posterior
from pseudoreg.data.arms import find_arms
from pseudoreg.data.trial import Trial
from pseudoreg.models.bayes_results import BayesGMMResults
from pseudoreg.models.comparisons import AGAINST_REFERENCE
from pseudoreg.models.curve import DEFAULT_DF, PseudoRMSTCurve, default_grid
from pseudoreg.models.effect_priors import PriorRow
from pseudoreg.models.effects import Effect
from pseudoreg.models.estimates import Estimates
from pseudoreg.models.options import ModelOptions
from pseudoreg.models.pooling import PooledResults
from pseudoreg.models.pseudo_regression import PseudoRegression
from pseudoreg.models.regression import PseudoRMST
from pseudoreg.models.results import AnyResults
from pseudoreg.models.survival_model import PseudoSurvival
from pseudoreg.output.table import Table
from pseudoreg.support.types import Columns, Level, Scale, Times

OneTauModel: TypeAlias = PseudoRMST | PseudoSurvival
_SURVIVAL_CURVE_STEP = 3  # of the default grid, since each τ has its own slopes


@dataclass(frozen=True)
class Recipe:
    """A model short of its τ: the trial and every option, from which it can be built again and again."""

    trial: Trial
    options: ModelOptions

    @classmethod
    def of(cls, model: OneTauModel) -> "Recipe":
        return cls(model._regression.trial, model._regression.options)

    def on(self, trial: Trial) -> "Recipe":
        return replace(self, trial=trial)

    def against(self, treatment: str | None, reference: Level | None) -> "Recipe":
        """With another reference arm for every effect, and so for any prior on one."""
        arms = find_arms(self.trial, treatment)
        if reference is None or reference == arms.levels[0]:
            return self
        return self.on(replace(self.trial, references=self.trial.references | {arms.name: reference}))

    def at(self, tau: float) -> OneTauModel:
        if self.options.quantity.is_probability:
            return self.at_several(tau, common_slopes=True)
        return PseudoRMST._from_trial(self.trial, tau, self.options)

    def at_several(self, taus: Times, common_slopes: bool) -> PseudoSurvival:
        return PseudoSurvival._from_trial(self.trial, taus, common_slopes, self.options)

    def curve(self, taus: Times | None = None, df: int = DEFAULT_DF) -> PseudoRMSTCurve | PseudoSurvival:
        if not self.options.quantity.is_probability:
            return PseudoRMSTCurve._from_trial(self.trial, taus, df, self.options)
        if taus is None:
            taus = default_grid(self.trial, self.options.quantity)[::-_SURVIVAL_CURVE_STEP]
        return self.at_several(taus, common_slopes=False)


@dataclass(frozen=True)
class FitDetails:
    method: str  # as a table heads it
    regression: PseudoRegression
    estimates: Estimates  # of the coefficients
    description: dict[str, object]  # the first table of the summary
    method_notes: list[str]
    cautions: list[str]


@dataclass(frozen=True)
class PosteriorDetails:
    posterior: Posterior
    priors: list[PriorRow]
    prior_table: Callable[[], Table]


def details(results: AnyResults | PooledResults) -> FitDetails:
    return FitDetails(
        method=results._method,
        regression=results._regression,
        estimates=results._estimates,
        description=results._describe(),
        method_notes=results._method_notes(),
        cautions=results._cautions,
    )


def posterior_details(results: BayesGMMResults) -> PosteriorDetails:
    return PosteriorDetails(results._posterior, results._priors, results._prior_table)


def effects(results: AnyResults, treatment: str | None, by: Columns | None, scale: Scale) -> list[Effect]:
    """What `treatment_effect` tabulates, with each effect's whole uncertainty."""
    return results._effects(treatment, by, scale, results._one_tau(None), AGAINST_REFERENCE)
