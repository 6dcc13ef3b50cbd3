"""A model short of its τ, from which the analyses build it again at other τ, or on other terms."""

from dataclasses import dataclass, replace
from typing import TypeAlias

from pseudoreg.data.arms import find_arms
from pseudoreg.data.trial import Trial
from pseudoreg.models.curve_model import DEFAULT_DF, PseudoRMSTCurve, default_grid
from pseudoreg.models.rmst_model import PseudoRMST
from pseudoreg.models.survival_model import PseudoSurvival
from pseudoreg.regression.settings import ModelOptions
from pseudoreg.support.types import Level, Times

OneTauModel: TypeAlias = PseudoRMST | PseudoSurvival
_SURVIVAL_CURVE_STEP = 3  # of the default grid, since each τ has its own slopes


@dataclass(frozen=True)
class Specification:
    """A model short of its τ: the trial and every option, from which it can be built again and again."""

    trial: Trial
    options: ModelOptions

    @classmethod
    def of(cls, model: OneTauModel) -> "Specification":
        return cls(model._regression.trial, model._regression.options)

    def on(self, trial: Trial) -> "Specification":
        return replace(self, trial=trial)

    def against(self, treatment: str | None, reference: Level | None) -> "Specification":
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
