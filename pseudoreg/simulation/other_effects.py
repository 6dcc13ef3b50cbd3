"""A scenario with its true effect moved, by multiplying the experimental arm's hazard by a constant."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import interpolate, optimize

from pseudoreg.bayes.distributions import Distribution
from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.simulation.scenarios import CustomScenario, Scenario
from pseudoreg.support.options import resolve_seed
from pseudoreg.support.types import Array, Seed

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

    def drawn_from(self, distribution: Distribution) -> "DrawnEffects":
        """Each trial has an effect of its own. One beyond the `usable` is held at its edge."""
        effects, firsts = np.unique(self._effects, return_index=True)
        inverse = interpolate.PchipInterpolator(effects, _LOG_RATIOS[firsts])
        drawn = np.clip(distribution.quantiles, *self.usable)
        return DrawnEffects(_RandomEffect(self._scenario, inverse(drawn), drawn), f"{self._scenario.name}, assurance")

    def _effect(self, log_ratio: float) -> float:
        return _moved(self._scenario, log_ratio)._true_difference(self._quantity, self._tau)


@dataclass(frozen=True)
class _RandomEffect:
    scenario: Scenario
    log_ratios: Array  # equally likely
    effects: Array

    def __call__(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        return pd.DataFrame(self.draw(n, rng)[0])

    def draw(self, n: int, rng: np.random.Generator) -> tuple[dict[str, Array], Array, float]:
        chosen = rng.choice(len(self.log_ratios))
        return *_moved(self.scenario, self.log_ratios[chosen])._sample_with_entry(n, rng), float(self.effects[chosen])


class DrawnEffects(CustomScenario):
    """Trials that each have a true effect of their own."""

    def __init__(self, random_effect: _RandomEffect, name: str) -> None:
        super().__init__(random_effect, name=name)
        self.effects, self._random_effect = random_effect.effects, random_effect

    def entry_and_effect(self, n: int, seed: Seed) -> tuple[Array, float]:
        """Of the trial that `sample` gives."""
        return self._random_effect.draw(n, np.random.default_rng(resolve_seed(seed)))[1:]


def null_of(scenario: Scenario, quantity: Quantity, tau: float, margin: float) -> Scenario:
    return EffectDial(scenario, quantity, tau).at(margin, "margin") if margin else scenario.null()


def _moved(scenario: Scenario, log_ratio: float) -> Scenario:
    return replace(scenario, experimental=scenario.experimental._times(float(np.exp(log_ratio))))
