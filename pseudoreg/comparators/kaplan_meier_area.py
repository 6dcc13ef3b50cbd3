"""The area under each arm's Kaplan-Meier curve."""

import numpy as np

from pseudoreg.comparators.result import ComparatorResult
from pseudoreg.comparators.two_arms import TwoArms
from pseudoreg.data.formula import EvalEnv, capture
from pseudoreg.data.reading import DataOptions
from pseudoreg.models.estimates import NormalEstimates
from pseudoreg.pseudo.life_table import LifeTable, suffix_sums
from pseudoreg.support.types import Data, Missing, Values

NAME = "Kaplan-Meier"


def kaplan_meier(
    formula: str,
    data: Data,
    *,
    tau: float,
    treatment: str,
    subset: Values | None = None,
    missing: Missing = "drop",
    eval_env: EvalEnv = 0,
) -> ComparatorResult:
    """The unadjusted difference between the areas under two Kaplan-Meier curves, with Greenwood's variance.

    Parameters
    ----------
    formula, data, tau, subset, missing, eval_env
        As for `pseudoreg.rmst`. The formula's covariates decide only which cases are complete.
    treatment : str
        A column of the formula with two levels.
    """
    return estimate(
        TwoArms.read(
            NAME, formula, data, capture(eval_env), tau, treatment, DataOptions(subset=subset, missing=missing)
        )
    )


def estimate(data: TwoArms) -> ComparatorResult:
    """The variance of an area is Σ A_k² d_k / (Y_k (Y_k − d_k)), where A_k is the area from t_k to τ."""
    areas, variances = [], []
    for table in map(LifeTable.of, data.outcomes()):
        remaining = suffix_sums(table.survival * table.widths(data.tau))
        areas.append(min(table.times[0], data.tau) + remaining[0])
        variances.append(np.square(remaining) @ table.greenwood_terms)
    return ComparatorResult(data, NormalEstimates(np.array(areas), np.diag(np.sqrt(variances))))
