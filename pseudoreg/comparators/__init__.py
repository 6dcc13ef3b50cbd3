"""Other estimators of the difference in RMST between two arms."""

from pseudoreg.comparators.kaplan_meier_area import kaplan_meier
from pseudoreg.comparators.result import ComparatorResult, PosteriorComparatorResult
from pseudoreg.comparators.tian_weighting import tian
from pseudoreg.comparators.zhang_yin_dirichlet import zhang_yin
from pseudoreg.comparators.zucker_cox import zucker

__all__ = ["ComparatorResult", "PosteriorComparatorResult", "kaplan_meier", "tian", "zhang_yin", "zucker"]
