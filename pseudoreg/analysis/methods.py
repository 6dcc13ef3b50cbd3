"""The one list of the methods that estimate a treatment effect."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

from pseudoreg import comparators
from pseudoreg.comparators import kaplan_meier_area, tian_weighting, zhang_yin_dirichlet, zucker_cox
from pseudoreg.comparators.result import ComparatorResult
from pseudoreg.models.rmst_model import PseudoRMST

MethodName: TypeAlias = Literal["kaplan_meier", "zucker", "tian", "zhang_yin", "gee", "gmm"]


@dataclass(frozen=True)
class MethodInfo:
    name: str  # as a table prints it
    function: Callable[..., object]  # the public one, whose signature has its options
    comparator: Callable[..., ComparatorResult] | None = None  # from `TwoArms`; None for a fit of the model
    adjusts: bool = True
    is_bayesian: bool = False
    has_link: bool = False
    takes_weights: bool = False  # and delayed entry


METHODS: dict[MethodName, MethodInfo] = {
    "kaplan_meier": MethodInfo(
        kaplan_meier_area.NAME, comparators.kaplan_meier, kaplan_meier_area.estimate, adjusts=False, takes_weights=True
    ),
    "zucker": MethodInfo(zucker_cox.NAME, comparators.zucker, zucker_cox.estimate),
    "tian": MethodInfo(tian_weighting.NAME, comparators.tian, tian_weighting.estimate, has_link=True),
    "zhang_yin": MethodInfo(
        zhang_yin_dirichlet.NAME, comparators.zhang_yin, zhang_yin_dirichlet.estimate, adjusts=False, is_bayesian=True
    ),
    "gee": MethodInfo("GEE", PseudoRMST.fit, has_link=True, takes_weights=True),
    "gmm": MethodInfo("Bayesian GMM", PseudoRMST.fit_bayes, is_bayesian=True, has_link=True, takes_weights=True),
}
FITS: tuple[MethodName, ...] = tuple(key for key, method in METHODS.items() if method.comparator is None)
