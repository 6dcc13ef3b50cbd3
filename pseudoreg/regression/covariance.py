"""The kinds of sandwich that `fit` offers, and their degrees of freedom."""

from dataclasses import dataclass

import numpy as np

from pseudoreg.equations import sandwiches
from pseudoreg.equations.solver import Solution
from pseudoreg.regression.pseudo_regression import PseudoRegression
from pseudoreg.regression.settings import GEEOptions
from pseudoreg.support.types import Array, CovType

COV_TYPES: dict[CovType, str] = {
    "robust": "sandwich (HC0)",
    "HC0": "sandwich (HC0)",
    "HC1": "sandwich (HC1)",
    "HC2": "sandwich (HC2)",
    "HC3": "sandwich (HC3)",
    "bias_reduced": "Mancl-DeRouen sandwich",
    "fay_graubard": "Fay-Graubard sandwich",
    "satterthwaite": "sandwich (HC2)",
    "score": "sandwich (HC2)",
}
SANDWICH_POWERS = {"HC2": 0.5, "satterthwaite": 0.5, "score": 0.5, "HC3": 1, "bias_reduced": 1}
OWN_DF = ("satterthwaite", "score")  # each contrast has its own degrees of freedom
_FOR_CLUSTERS = ("bias_reduced", "fay_graubard")


def why_no_score(regression: PseudoRegression) -> str | None:
    """What the model has that score limits do not serve."""
    if regression.overview.groups:
        return "clusters"
    return "several values of τ in one model" if regression.horizon.is_stacked else None


@dataclass(frozen=True)
class Sandwich:
    cov_type: CovType
    df: int | None  # None for normal intervals

    @classmethod
    def read(cls, regression: PseudoRegression, options: GEEOptions) -> "Sandwich":
        overview, cov_type, use_t = regression.overview, options.cov_type, options.use_t
        if cov_type in _FOR_CLUSTERS and not overview.groups:
            raise ValueError(f"cov_type={cov_type!r} is for clusters. Pass groups=, or use 'HC2' or 'HC3'.")
        if cov_type == "score" and (why := why_no_score(regression)):
            remedy = "Use cov_type='bias_reduced'." if overview.groups else "Build a model at each τ."
            raise ValueError(f"cov_type='score' does not serve {why}. {remedy}")
        if cov_type in OWN_DF:
            if use_t is not None and not use_t:
                raise ValueError(f"cov_type={cov_type!r} gives t intervals. For normal ones, use cov_type='HC2'.")
            if overview.is_weighted and cov_type == "satterthwaite":
                raise ValueError(
                    "Satterthwaite's degrees of freedom would be too many under weights or delayed entry. Use "
                    "fit('score'), or with clusters fit('bias_reduced')."
                )
            use_t = True
        df = overview.residual_df
        if df < 1:
            raise ValueError(
                f"{overview.units} clusters leave no degrees of freedom for {overview.unit_level_columns} coefficients "
                "that are constant within clusters. Remove cluster-level terms, or use more clusters."
            )
        return cls(cov_type, df if use_t or (use_t is None and cov_type in _FOR_CLUSTERS) else None)

    def influence(self, regression: PseudoRegression, solution: Solution) -> Array:
        """Each unit's influence on the equations' coefficients. The variance is the sum of their outer products."""
        overview = regression.overview
        if self.cov_type == "fay_graubard":
            return sandwiches.fay_graubard_influence(solution, regression.transform)
        influence = sandwiches.influence(solution, SANDWICH_POWERS.get(self.cov_type, 0))
        if self.cov_type == "HC1":
            residual_df = overview.patients - len(regression.design.names)
            influence *= np.sqrt(overview.units / (overview.units - 1) * (overview.patients - 1) / residual_df)
        return influence

    def estimate(self, regression: PseudoRegression) -> tuple[Array, Array]:
        """β, and a square root of its variance."""
        solution, transform = regression.solution, regression.transform
        if self.cov_type in ("robust", "HC0"):
            variance = solution.inverse_root @ solution.meat @ solution.inverse_root.T
        else:
            influence = self.influence(regression, solution)
            variance = influence.T @ influence
        variances, vectors = np.linalg.eigh(variance)
        params = transform @ regression.solution.coefficients
        root = transform @ vectors * np.sqrt(np.maximum(variances, 0))
        if regression.lack_of_variance:  # rounding noise divided by rounding noise would pass for a test statistic
            scales = np.linalg.norm(transform, axis=1)
            noise = 1e-10 * np.linalg.norm(regression.solution.coefficients)
            exact = np.linalg.norm(root, axis=1) < scales * max(1e-6 * np.sqrt(variances[-1]), noise)
            root[exact] = 0
            params[exact & (np.abs(params) < scales * noise)] = 0
        return params, root
