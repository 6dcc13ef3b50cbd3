"""The posterior under every mixture of a vague and a borrowed prior, from one run under each.

Under weight w the posterior mixes the two runs, and the borrowed one's share is w B / (w B + 1 − w). B is the ratio
of their evidence. The pseudo-likelihood cancels from it, so bridge sampling needs only the two priors' densities.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from pseudoreg.support.types import Array

_JACKKNIFE_GROUPS = 32


@dataclass(frozen=True)
class PriorRun:
    """Each is an array (chains, steps)."""

    log_ratios: Array  # of the borrowed prior's density to the vague one's
    passes: Array  # whether the effect is past the threshold

    def without(self, group: int, groups: int) -> "PriorRun":
        kept = np.arange(len(self.passes)) % groups != group
        return PriorRun(self.log_ratios[kept], self.passes[kept])


@dataclass(frozen=True)
class TwoRuns:
    vague: PriorRun
    borrowed: PriorRun

    @cached_property
    def log_evidence_ratio(self) -> float:
        """Meng and Wong's (1996) optimal bridge: the B at which the pooled draws' shares add up to the true counts."""
        ratios = np.r_[self.vague.log_ratios.ravel(), self.borrowed.log_ratios.ravel()]
        count = self.borrowed.passes.size
        odds = np.log(count / self.vague.passes.size)

        def excess(log_evidence: float) -> float:
            return float(special.expit(ratios + odds - log_evidence).sum() - count)

        return float(optimize.brentq(excess, ratios.min() - 50, ratios.max() + 50, xtol=1e-8))

    def shares(self, weights: Array) -> Array:
        return special.expit(special.logit(weights) + self.log_evidence_ratio)

    def probabilities(self, weights: Array) -> Array:
        shares = self.shares(weights)
        return shares * self.borrowed.passes.mean() + (1 - shares) * self.vague.passes.mean()

    def weight_at(self, probability: float) -> float:
        """The weight that gives this probability; 0 or 1 if that end comes nearest."""
        start, end = self.vague.passes.mean(), self.borrowed.passes.mean()
        share = np.clip((probability - start) / (end - start), 0, 1) if start != end else 0
        return float(special.expit(special.logit(share) - self.log_evidence_ratio))

    def errors(self, weights: Array, probability: float) -> tuple[Array, float]:
        """The Monte Carlo errors of `probabilities` and of `weight_at`, by a jackknife of the independent chains."""
        groups = min(_JACKKNIFE_GROUPS, len(self.vague.passes), len(self.borrowed.passes))
        parts = (TwoRuns(self.vague.without(k, groups), self.borrowed.without(k, groups)) for k in range(groups))
        values = np.array([[*part.probabilities(weights), part.weight_at(probability)] for part in parts])
        errors = np.sqrt((groups - 1) * values.var(axis=0))
        return errors[:-1], float(errors[-1])
