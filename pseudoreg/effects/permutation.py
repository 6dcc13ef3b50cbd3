"""The permutation test of a treatment that was randomised by cluster."""

import math
from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np

from pseudoreg.data.arms import exog_without, find_two_arms
from pseudoreg.data.outcome import Grouping
from pseudoreg.equations.solver import Equations
from pseudoreg.exceptions import InferenceWarning
from pseudoreg.notes import warn
from pseudoreg.regression.pseudo_regression import PseudoRegression
from pseudoreg.support.blocks import blocks
from pseudoreg.support.limits import MOST_DRAWS
from pseudoreg.support.options import check_count, resolve_seed
from pseudoreg.support.types import Array, Seed


@dataclass(frozen=True)
class PermutationTest:
    """The outcome of `PseudoGEEResults.permutation_test`.

    Attributes
    ----------
    statistic : float
        The difference between the arms' weighted mean residuals, in the unit of time.
    pvalue : float
        Two-sided.
    permutations : int
        The assignments compared.
    exact : bool
        Whether those were all there are.
    """

    statistic: float
    pvalue: float
    permutations: int
    exact: bool


def permutation_test(
    regression: PseudoRegression, treatment: str | None, permutations: int, seed: Seed
) -> PermutationTest:
    permutations = check_count("permutations", permutations, 1, MOST_DRAWS)
    rng = np.random.default_rng(resolve_seed(seed))
    arms = find_two_arms(regression.trial, treatment, "The permutation test")
    treated, totals = _treated_clusters(regression, arms), _null_totals(regression, arms.name)

    def statistic(in_arm: Array) -> Array:
        others = totals.sum(axis=0) - in_arm
        return in_arm[..., 0] / in_arm[..., 1] - others[..., 0] / others[..., 1]

    observed = float(statistic(totals[treated].sum(axis=0)))
    count, chosen = len(treated), int(treated.sum())
    exact = min(chosen, count - chosen) < 64 and math.comb(count, chosen) <= permutations
    if exact:
        assignments = combinations(range(count), chosen)
        parts = (list(islice(assignments, b.stop - b.start)) for b in blocks(math.comb(count, chosen), chosen))
        sums = np.vstack([totals[np.array(part)].sum(axis=1) for part in parts])
    else:
        copies = (np.tile(treated, (block.stop - block.start, 1)) for block in blocks(permutations, count))
        sums = np.vstack([totals[treated].sum(axis=0), *(rng.permuted(part, axis=1) @ totals for part in copies)])
    pvalue = float(np.mean(np.abs(statistic(sums)) >= abs(observed) * (1 - 1e-9)))
    return PermutationTest(observed, pvalue, len(sums), exact)


def _treated_clusters(regression: PseudoRegression, arms: Grouping) -> Array:
    trial, units = regression.trial, regression.patient_units
    if trial.groups is None:
        raise ValueError("The permutation test reassigns clusters. Name their column with groups=.")
    if regression.horizon.is_stacked:
        raise ValueError("The permutation test is for one τ. Fit rmst() at the τ that you mean to test.")
    if trial.censoring is not None:
        raise ValueError(
            "With censoring=, the pseudo-values depend on the assignment through the Cox models. Fit without it for "
            "this test, or use the test in treatment_effect()."
        )
    if trial.propensity is not None:
        raise ValueError(
            "The permutation test is for clusters that were randomised, and propensity= says that these were not. Use "
            "the test in treatment_effect()."
        )
    shares = units.sum(arms.codes) / units.sizes
    mixed = np.flatnonzero(shares % 1)
    if len(mixed):
        raise ValueError(
            f"The treatment {arms.name!r} varies within {trial.groups.describe(mixed)}, so it was not randomised by "
            "cluster. Use the test in treatment_effect()."
        )
    strata = trial.strata
    if strata and not (np.bincount(strata.codes, arms.codes) % np.bincount(strata.codes)).any():
        raise ValueError(
            f"Each of the strata ({strata.name}) lies in one arm, so the pseudo-values may depend on the "
            "assignment. Fit without those strata for this test."
        )
    return shares == 1


def _null_totals(regression: PseudoRegression, treatment: str) -> Array:
    """Each cluster's weighted residual total and its weight, in the model without the treatment."""
    trial, fitted = regression.trial, regression.solution.equations
    design = np.column_stack([np.ones(len(trial)), exog_without(trial, treatment)])
    null = Equations(fitted.response, design, fitted.link, fitted.units, fitted.correlated, fitted.weights)
    solution = null.solve()
    if solution.caution:
        warn(InferenceWarning, "In the model without the treatment: {caution}", caution=solution.caution)
    ones = null.whiten(np.ones(len(trial)), solution.correlation)
    return null.units.sum(np.column_stack([ones * solution.residuals, ones**2]))
