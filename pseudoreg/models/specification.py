"""A model short of its τ, from which the analyses build it again at other τ, or on other terms."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from pseudoreg.data.arms import find_arms, unadjusted
from pseudoreg.data.trial import Trial
from pseudoreg.models.curve_model import DEFAULT_DF, PseudoRMSTCurve, default_grid
from pseudoreg.models.imputed import PooledModel, models_in
from pseudoreg.models.pseudo_model import AnyModel
from pseudoreg.models.rmst_model import PseudoRMST
from pseudoreg.models.survival_model import PseudoSurvival
from pseudoreg.notes import keep_cautions
from pseudoreg.regression.settings import BayesOptions, GEEOptions, ModelOptions
from pseudoreg.results.details import AnyFit
from pseudoreg.support.types import Array, Level, Times

OneTauModel: TypeAlias = PseudoRMST | PseudoSurvival
AnalysedModel: TypeAlias = OneTauModel | PooledModel
_SURVIVAL_CURVE_STEP = 3  # of the default grid, since each τ has its own slopes


@dataclass(frozen=True)
class Specification:
    """A model short of its τ: the trial and every option, from which it can be built again and again."""

    trial: Trial
    options: ModelOptions
    other_trials: Sequence[Trial] = ()  # of multiple imputation, where `trial` is the first

    @classmethod
    def of(cls, model: AnalysedModel) -> "Specification":
        first, *others = (one._regression for one in models_in(model))
        return cls(first.trial, first.options, [other.trial for other in others])

    @property
    def trials(self) -> list[Trial]:
        return [self.trial, *self.other_trials]

    def on(self, *trials: Trial) -> "Specification":
        assert len(trials) == len(self.trials)
        return replace(self, trial=trials[0], other_trials=trials[1:])

    def unadjusted(self, treatment: str | None) -> "Specification":
        return self.on(*(unadjusted(trial, find_arms(trial, treatment)) for trial in self.trials))

    def against(self, treatment: str | None, reference: Level | None) -> "Specification":
        """With another reference arm for every effect, and so for any prior on one."""
        if reference is None or reference == (arms := find_arms(self.trial, treatment)).levels[0]:
            return self
        return self.on(*(replace(trial, references=trial.references | {arms.name: reference}) for trial in self.trials))

    def with_treatment(self, treatment: str) -> "Specification":
        """For the score weighting, which must know the arms when it is fitted."""
        return self.on(*(replace(trial, treatment=treatment) for trial in self.trials))

    def pooled_at(self, tau: float) -> AnalysedModel:
        """As `at`, for the analyses that take imputed data too."""
        if not self.other_trials:
            return self.at(tau)
        with keep_cautions():  # so that each is raised once
            return PooledModel([Specification(trial, self.options).at(tau) for trial in self.trials])

    def at(self, tau: float) -> OneTauModel:
        assert not self.other_trials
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


def with_shifted_pseudo_values(model: OneTauModel, shifts: Array) -> OneTauModel:
    return type(model)._from_regression(model._regression.shifted_by(shifts))


def of_survival_at(model: OneTauModel, times: Array) -> Iterator[PseudoSurvival]:
    """Its design, for survival or the incidence at one time after another, without its checks of the data again."""
    return map(PseudoSurvival._from_regression, model._regression.of_survival_at(times))


def fit_by(model: AnyModel | PooledModel, options: GEEOptions | BayesOptions, seed: int) -> AnyFit:
    """By GEE or by the posterior, whichever the options are for."""
    if isinstance(options, GEEOptions):
        return model.fit(**vars(options))
    return model.fit_bayes(**vars(options), seed=seed)
