"""The area under each arm's Kaplan-Meier curve."""

from typing import Any

import numpy as np

from pseudoreg.comparators._result import ComparatorResult
from pseudoreg.comparators._two_arms import TwoArms
from pseudoreg.data.formula import capture
from pseudoreg.estimates import NormalEstimates
from pseudoreg.life_table import LifeTable, suffix_sums

NAME = "Kaplan-Meier"


def kaplan_meier(
    formula: str,
    data: Any,
    *,
    tau: float,
    treatment: str,
    subset: Any = None,
    missing: str = "drop",
    eval_env: Any = 0,
) -> ComparatorResult:
    """The unadjusted difference between the areas under two Kaplan-Meier curves, with Greenwood's variance.

    Parameters
    ----------
    formula, data, tau, subset, missing, eval_env
        As for `pseudoreg.rmst`. The formula's covariates decide only which cases are complete.
    treatment : str
        A column of the formula with two levels.
    """
    return estimate(TwoArms.read(NAME, formula, data, capture(eval_env), tau, treatment, subset, missing))


def estimate(data: TwoArms) -> ComparatorResult:
    areas, variances = [], []
    for table in map(LifeTable.of, data.outcomes()):
        remaining = suffix_sums(table.survival * table.widths(data.tau))
        areas.append(min(table.times[0], data.tau) + remaining[0])
        variances.append(np.square(remaining) @ table.greenwood_terms)
    return ComparatorResult(data, NormalEstimates(np.array(areas), np.diag(np.sqrt(variances))))
