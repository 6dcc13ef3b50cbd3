"""A scenario with its true effect moved, by multiplying the experimental arm's hazard by a constant."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import interpolate, optimize

from pseudoreg.bayes.distributions import Distribution
from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.simulation.scenarios import CustomScenario, Scenario
from pseudoreg.support.types import Array

_LOG_RATIOS = np.linspace(-6, 6, 49)
_USABLE_SHARE = 0.85  # of the largest possible effect; nearer to that, an arm may have no event to analyse


class EffectDial:
    def __init__(self, scenario: Scenario | CustomScenario, quantity: Quantity, tau: float) -> None:
        if not isinstance(scenario, Scenario):
            raise TypeError(
                "effects= and assurance= change the true effect, which needs a Scenario. For a function of your own, "
                "write one for each effect and call power on each."
            )
        self._scenario, self._quantity, self._tau = scenario, quantity, tau
        self._effects = np.array([self._effect(log_ratio) for log_ratio in _LOG_RATIOS])
        self.lowest, self.highest = self._effects.min(), self._effects.max()
        own = self._effect(0)
        self.usable = min(own, _USABLE_SHARE * self.lowest), max(own, _USABLE_SHARE * self.highest)

    def at(self, effect: float, option: str = "effects") -> Scenario:
        if not self.lowest < effect < self.highest:
            raise ValueError(
                f"{option} has {effect:g}, but in this scenario the difference in {self._quantity.name} can only run "
                f"from {self.lowest:.3g} to {self.highest:.3g}. Check its unit."
            )
        log_ratio = optimize.brentq(lambda x: self._effect(x) - effect, _LOG_RATIOS[0], _LOG_RATIOS[-1])
        return replace(_moved(self._scenario, log_ratio), name=f"{self._scenario.name}, effect {effect:.10g}")

    def drawn_from(self, distribution: Distribution) -> CustomScenario:
        """Each trial has an effect of its own. One beyond the `usable` is held at its edge."""
        effects, firsts = np.unique(self._effects, return_index=True)
        inverse = interpolate.PchipInterpolator(effects, _LOG_RATIOS[firsts])
        log_ratios = inverse(np.clip(distribution.quantiles, *self.usable))
        return CustomScenario(_RandomEffect(self._scenario, log_ratios), name=f"{self._scenario.name}, assurance")

    def _effect(self, log_ratio: float) -> float:
        return _moved(self._scenario, log_ratio)._true_difference(self._quantity, self._tau)


@dataclass(frozen=True)
class _RandomEffect:
    scenario: Scenario
    log_ratios: Array  # equally likely

    def __call__(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        return _moved(self.scenario, rng.choice(self.log_ratios)).sample(n, seed=rng)


def _moved(scenario: Scenario, log_ratio: float) -> Scenario:
    return replace(scenario, experimental=scenario.experimental._times(float(np.exp(log_ratio))))
