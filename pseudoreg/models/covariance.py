"""The kinds of sandwich that `fit` offers, and their degrees of freedom."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pseudoreg._options import check_choice, check_flag
from pseudoreg._typing import Array
from pseudoreg.models.problem import Problem

COV_TYPES = {
    "robust": "sandwich (HC0)",
    "HC0": "sandwich (HC0)",
    "HC1": "sandwich (HC1)",
    "HC2": "sandwich (HC2)",
    "HC3": "sandwich (HC3)",
    "bias_reduced": "Mancl-DeRouen sandwich",
    "fay_graubard": "Fay-Graubard sandwich",
    "satterthwaite": "sandwich (HC2)",
}
_FOR_CLUSTERS = ("bias_reduced", "fay_graubard")


@dataclass(frozen=True)
class Sandwich:
    cov_type: str
    df: int | None  # None for normal intervals

    @classmethod
    def read(cls, problem: Problem, cov_type: Any, use_t: Any) -> "Sandwich":
        facts = problem.facts
        if check_choice("cov_type", cov_type, COV_TYPES) in _FOR_CLUSTERS and not facts.groups:
            raise ValueError(f"cov_type={cov_type!r} is for clusters. Pass groups=, or use 'HC2' or 'HC3'.")
        use_t = check_flag("use_t", use_t)
        if cov_type == "satterthwaite":
            if use_t is False:
                raise ValueError("cov_type='satterthwaite' gives t intervals. For normal ones, use cov_type='HC2'.")
            use_t = True
        df = facts.units - facts.unit_level_columns
        if df < 1:
            raise ValueError(
                f"{facts.units} clusters leave no degrees of freedom for {facts.unit_level_columns} coefficients "
                "that are constant within clusters. Remove cluster-level terms, or use more clusters."
            )
        return cls(cov_type, df if use_t or (use_t is None and cov_type in _FOR_CLUSTERS) else None)

    def influence(self, problem: Problem) -> Array:
        """Each unit's pull on the equations' coefficients. The variance is the sum of their outer products."""
        solution, facts = problem.solution, problem.facts
        if self.cov_type == "fay_graubard":
            return solution.fay_graubard_influence(problem.transform)
        influence = solution.influence(
            {"HC2": 0.5, "satterthwaite": 0.5, "HC3": 1, "bias_reduced": 1}.get(self.cov_type, 0)
        )
        if self.cov_type == "HC1":
            residual_df = facts.patients - len(problem.design.names)
            influence *= np.sqrt(facts.units / (facts.units - 1) * (facts.patients - 1) / residual_df)
        return influence

    def estimate(self, problem: Problem) -> tuple[Array, Array]:
        """β, and a square root of its variance."""
        influence, transform = self.influence(problem), problem.transform
        variances, vectors = np.linalg.eigh(influence.T @ influence)
        params, root = (
            transform @ problem.solution.coefficients,
            transform @ vectors * np.sqrt(np.maximum(variances, 0)),
        )
        if problem.lack_of_variance:  # rounding noise divided by rounding noise would pass for a test statistic
            scales = np.linalg.norm(transform, axis=1)
            noise = 1e-10 * np.linalg.norm(problem.solution.coefficients)
            exact = np.linalg.norm(root, axis=1) < scales * max(1e-6 * np.sqrt(variances[-1]), noise)
            root[exact] = 0
            params[exact & (np.abs(params) < scales * noise)] = 0
        return params, root
