"""Priors that are at odds with the data, or that seem to be in another unit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pseudoreg.bayes.distributions import Distribution
from pseudoreg.bayes.priors import GivenPrior, is_one_for_all
from pseudoreg.exceptions import PriorConflictWarning
from pseudoreg.notes import Caution, Note
from pseudoreg.support.types import Array, State

CONFLICT_LEVEL = 0.005
WRONG_UNIT_RATIO = 20  # of the standard error to the prior's SD
_NARROWEST, _WIDEST = 1e-13, 1e100  # of a prior, in standard errors
_MOST_NAMED = 3
_NORMAL_GRID = np.linspace(-6, 6, 601)
_NORMAL_WEIGHTS = np.exp(-0.5 * _NORMAL_GRID**2) / np.exp(-0.5 * _NORMAL_GRID**2).sum()


def conflict_probability(distribution: Distribution, estimate: float, se: float) -> float:
    """The two-sided tail probability of the estimate, under the prior convolved with N(0, se²)."""
    below = float(distribution.cdf(estimate - se * _NORMAL_GRID) @ _NORMAL_WEIGHTS)
    return max(0.0, 2 * min(below, 1 - below))


@dataclass(frozen=True)
class _Check:
    prior: GivenPrior
    estimate: float
    se: float

    @property
    def conflicts(self) -> bool:
        se = math.hypot(self.se, self.prior.mix_sd)
        return conflict_probability(self.prior.distribution, self.estimate, se) < CONFLICT_LEVEL

    @property
    def too_narrow(self) -> bool:
        return self.prior.distribution.informative_part[1] < self.se / WRONG_UNIT_RATIO

    @property
    def far_off(self) -> bool:
        distribution = self.prior.distribution
        return abs(self.estimate - distribution.location) > WRONG_UNIT_RATIO * np.hypot(distribution.reach, self.se)

    @property
    def finding(self) -> Note:
        facts = {"name": self.prior.named, "prior": self.prior.distribution.description}
        figures = f"{_figures(self.estimate, 4)} (SE {_figures(self.se, 3)})"
        return Note("{name} has the prior {prior}, but its GEE estimate is {figures}", **facts, figures=figures)


def refuse_extreme_scales(given: Sequence[GivenPrior], root: Array) -> None:
    """Beyond these, the sampler's arithmetic would lose every digit, or overflow."""
    for prior in given:
        se = float(np.linalg.norm(prior.weights @ root))
        if not _NARROWEST * se < prior.distribution.scale < _WIDEST * se:
            fault = "narrow" if prior.distribution.scale < se else "wide"
            raise ValueError(
                f"The prior of {prior.named}, {prior.distribution.description}, is too {fault} to compute with, beside "
                f"a standard error of {se:.3g}. Give it an SD from {se / 1e6:.0e} to {se * 1e6:.0e}."
            )


def conflict_warning(given: Sequence[GivenPrior], params: Array, root: Array, unit: str) -> Caution | None:
    """`params` and `root` are the GEE fit and a square root of its variance. `unit` is that of a coefficient."""
    checks = [_Check(p, float(p.weights @ params), float(np.linalg.norm(p.weights @ root))) for p in given]
    failed = [check for check in checks if check.too_narrow or check.conflicts]
    if not failed:
        return None
    findings: list[str] = [check.finding for check in failed[:_MOST_NAMED]]
    if len(failed) > _MOST_NAMED:
        findings.append(f"and so for {len(failed) - _MOST_NAMED} more")
    causes = []
    if any(check.too_narrow for check in failed):
        causes.append(
            f"A prior SD under 1/{WRONG_UNIT_RATIO} of the standard error is probably in the wrong unit: its unit "
            f"must be {unit}."
        )
    elif any(check.far_off for check in failed):
        causes.append(f"So large a gap suggests the wrong unit: the prior's must be {unit}.")
    is_about_unit = bool(causes)
    if is_one_for_all(given):
        causes.append(
            "A single prior acts on every coefficient, the intercept included, and one that is held in the wrong "
            "place distorts the others. For the treatment alone, use effect_prior=; or leave prior= out."
        )
    if not causes:
        causes.append(
            f"Check the prior's sign and its unit, which must be {unit}. If it is as you meant, the data "
            "contradict it: report the fit with the default prior too."
        )
    facts: State = {"findings": findings, "causes": causes, "is_plain_conflict": not is_about_unit}
    return Caution(PriorConflictWarning, "The prior is at odds with the data: {findings:; }.", "{causes: }", **facts)


def _figures(value: float, count: int) -> str:
    return np.format_float_positional(value, precision=count, fractional=False, trim="-")
