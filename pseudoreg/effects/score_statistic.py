"""Miettinen and Nurminen's score statistic, with Gart and Nam's correction for skewness, for one effect or mean.

Each arm's mean is a proportion p with an effective size N. To test q₁ = r q₀ + δ, take the q that maximise the two
binomial likelihoods under it. With u = q (1 − q),

    V = u₁/N₁ + r² u₀/N₀ + (the variance that comes from neither arm's own patients)
    g = [u₁ (1 − 2q₁)/N₁² − r³ u₀ (1 − 2q₀)/N₀²] / V^(3/2)
    (p₁ − r p₀ − δ) / √V = t + g (t² − 1) / 6

and the root t has Satterthwaite's distribution. One mean is the case r = 0.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import optimize

from pseudoreg.equations.effective_sizes import Arm, effective_sizes
from pseudoreg.support.types import Array, Scale

_EDGE = 1e-13  # how near to 0 or 1 a proportion is taken
_WIDEST_LOG_RATIO = 25


@dataclass(frozen=True)
class ScoreStatistic:
    arms: Sequence[Arm]  # the one whose effect or mean it is, and then any reference
    covariance: Array  # of their means, from all the patients, on the arms' scale
    extent: float  # of the quantity's range
    scale: Scale
    null: float  # the value that is tested

    @classmethod
    def pooled(cls, parts: Sequence[Self]) -> Self:
        """Over imputations. The variance between them belongs to neither arm."""
        arms = np.array([part.arms for part in parts])
        between = np.atleast_2d(np.cov(arms[:, :, 0].T)) * (1 + 1 / len(parts))
        within = np.mean([part.covariance for part in parts], axis=0)
        return replace(parts[0], arms=[Arm(*arm) for arm in arms.mean(axis=0).tolist()], covariance=within + between)

    @property
    def has_an_empty_arm(self) -> bool:
        """With no event, or with a mean that was brought back to 0."""
        return any(not arm.events or arm.mean < 1e-9 for arm in self.arms)

    @property
    def t(self) -> float:
        return self._t_at(self._coordinate(self.null))

    @property
    def information(self) -> float:
        """1 / V under the hypothesis, in the unit of a difference."""
        return 1 / (self._moments(self._coordinate(self.null))[1] * self.extent**2)

    def value_at(self, t: float) -> float:
        """The nearest to the estimate at which the statistic is t; or the end of the range, if there is none."""
        lowest, highest, estimate = self._range
        direction = 1 if self._t_at(estimate) > t else -1  # the statistic falls as the value rises
        end, near, step = highest if direction > 0 else lowest, estimate, self._first_step
        while near != end:
            far = min(near + step, end) if direction > 0 else max(near - step, end)
            if direction * (self._t_at(far) - t) <= 0:
                return self._value(optimize.brentq(lambda x: self._t_at(x) - t, near, far, xtol=1e-13, rtol=1e-10))
            near, step = far, 2 * step
        return self._value(direction * math.inf if self.scale == "ratio" else round(end))

    @cached_property
    def _sizes(self) -> list[float]:
        return effective_sizes(self.arms)

    @cached_property
    def _range(self) -> tuple[float, float, float]:
        """The two ends and the estimate, as coordinates."""
        own, reference = self.arms[0].proportion, self.arms[-1].proportion
        if self.scale == "ratio":
            reach, estimate = float(_WIDEST_LOG_RATIO), math.log(max(own, _EDGE) / max(reference, _EDGE))
            lowest, highest = -reach, reach
        else:
            estimate = own if self.scale == "mean" else own - reference
            lowest, highest = (0 if self.scale == "mean" else -1) + 4 * _EDGE, 1 - 4 * _EDGE
        return lowest, highest, min(max(estimate, lowest), highest)

    @property
    def _first_step(self) -> float:
        """A standard error or so."""
        error = math.sqrt(np.trace(self.covariance)) + 1 / sum(self._sizes)
        return min(error / max(min(arm.proportion for arm in self.arms), _EDGE), 1) if self.scale == "ratio" else error

    def _coordinate(self, value: float) -> float:
        """A share of the range, or the logarithm of a ratio."""
        return math.log(max(value, 1e-300)) if self.scale == "ratio" else value / self.extent

    def _value(self, coordinate: float) -> float:
        return math.exp(coordinate) if self.scale == "ratio" else coordinate * self.extent

    def _t_at(self, coordinate: float) -> float:
        lowest, highest, _ = self._range
        if not lowest <= coordinate <= highest:
            return math.inf if coordinate < lowest else -math.inf
        departure, variance, third_moment = self._moments(coordinate)
        sixth = third_moment / variance**1.5 / 6
        shifted = departure / math.sqrt(variance) + sixth
        # Past the parabola's turning point there is no root, and t goes on in proportion.
        return 2 * shifted / (1 + math.sqrt(max(1 + 4 * sixth * shifted, 0)))

    def _moments(self, coordinate: float) -> tuple[float, float, float]:
        """p₁ − r p₀ − δ, with its variance and third moment under the hypothesis."""
        ratio, shift = (math.exp(coordinate), 0.0) if self.scale == "ratio" else (1.0, coordinate)
        if self.scale == "mean":
            weights, proportions = [1.0], [shift]
        else:
            reference = self._constrained(ratio, shift)
            weights, proportions = [1.0, -ratio], [min(max(ratio * reference + shift, 0), 1), reference]
        departure, variance, third_moment = -shift, 0.0, 0.0
        rest = float(np.dot(weights, self.covariance) @ weights)
        for arm, size, weight, q in zip(self.arms, self._sizes, weights, proportions, strict=True):
            departure += weight * arm.proportion
            variance += weight**2 * q * (1 - q) / size
            third_moment += weight**3 * q * (1 - q) * (1 - 2 * q) / size**2
            rest -= weight**2 * arm.variance
        return departure, variance + max(rest, 0), third_moment

    def _constrained(self, ratio: float, shift: float) -> float:
        """The likeliest q₀, given that q₁ = ratio × q₀ + shift."""
        (own, reference), (own_size, reference_size) = (arm.proportion for arm in self.arms), self._sizes

        def slope(q0: float) -> float:
            """The log likelihood's, times u₀ u₁, which leaves a cubic with no poles."""
            q1 = ratio * q0 + shift
            return ratio * own_size * (own - q1) * q0 * (1 - q0) + reference_size * (reference - q0) * q1 * (1 - q1)

        low, high = max(0, -shift / ratio), min(1, (1 - shift) / ratio)
        low, high = low + _EDGE * (high - low), min(high - _EDGE * (high - low), 1 - 1e-16)
        if slope(low) <= 0:
            return low
        return high if slope(high) >= 0 else optimize.brentq(slope, low, high, xtol=1e-15 * high, rtol=1e-12)
