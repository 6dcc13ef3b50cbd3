"""Other estimators of the difference in RMST between two arms."""

from pseudoreg.comparators._kaplan_meier import kaplan_meier
from pseudoreg.comparators._result import ComparatorResult, PosteriorComparatorResult
from pseudoreg.comparators._tian import tian
from pseudoreg.comparators._zhang_yin import zhang_yin
from pseudoreg.comparators._zucker import zucker

__all__ = ["ComparatorResult", "PosteriorComparatorResult", "kaplan_meier", "tian", "zhang_yin", "zucker"]
