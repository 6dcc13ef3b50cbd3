"""The models and the methods of a study."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Literal, Unpack

from pseudoreg.analysis.methods import METHODS, MethodName
from pseudoreg.bayes.walkers import Moves
from pseudoreg.data.cases import DataOptions
from pseudoreg.data.reading import read_formula
from pseudoreg.equations.links import Link, ProbabilityLinkOption, read_link
from pseudoreg.formula.parsing import parse
from pseudoreg.models.curve_model import rmst_curve
from pseudoreg.models.keywords import DataKeywords, FitKeywords, RowKeywords, pick
from pseudoreg.models.rmst_model import rmst
from pseudoreg.models.specification import Specification
from pseudoreg.models.survival_model import survival
from pseudoreg.notes import suggest
from pseudoreg.pseudo.quantities import Quantity, probability, restricted_mean
from pseudoreg.regression.settings import CovStructOption, ModelOptions
from pseudoreg.support.options import check_choice, check_number
from pseudoreg.support.scipy_distributions import PicklesWhole
from pseudoreg.support.types import Data, Population, Times

_SET_BY_THE_STUDY = {"self", "formula", "data", "tau", "treatment", "reference", "seed", "progress"}


class StudyModelKeywords(DataKeywords, total=False):
    """The options of `rmst`, `rmst_curve` and `survival` that a study leaves open."""

    quantity: Literal["rmst", "survival"]
    start: float
    link: ProbabilityLinkOption
    common_slopes: bool
    cov_struct: CovStructOption
    propensity: str | None
    target: Population
    taus: Times | None
    df: int


class MethodKeywords(FitKeywords, RowKeywords, total=False):
    """Those of `fit`, `fit_bayes` and the comparators."""

    target_ess: int
    max_draws: int
    moves: Moves | None
    nwalkers: int | None
    concentration: float
    ties: Literal["events_first", "survRM2"]


class Model:
    """A model to fit in each replicate.

    Parameters
    ----------
    terms : str
        The right side of the formula, which must use the treatment ``A``.
    by : str, optional
        Judge the effect within each subgroup of this column, not overall.
    contrasts : dict, optional
        More quantities to judge: a linear combination of coefficients, with its true value.
    curve : bool
        Fit `rmst_curve`. Its estimates are judged at its last τ, and its coverage is that of the whole band.
        Without ``taus``, it takes its default grid from the events before the study's τ.
    label : str, optional
    **options
        For `rmst` or `rmst_curve`, such as ``groups="cluster"``, ``start=1`` or ``link="log"``. With
        ``quantity="survival"`` they are for `survival`, and ``taus`` gives it several τ, of which the last is judged.
    """

    def __init__(
        self,
        terms: str,
        *,
        by: str | None = None,
        contrasts: Mapping[str, float] | None = None,
        curve: bool = False,
        label: str | None = None,
        **options: Unpack[StudyModelKeywords],
    ) -> None:
        if not isinstance(terms, str):
            raise TypeError(f"A model is the right side of a formula, such as 'A + Z1', not {terms!r}.")
        self.formula = terms if "~" in terms else f"Surv(time, event) ~ {terms}"
        parse(self.formula)
        self.by, self.curve, self.label = by, bool(curve), label or terms
        self.contrasts = {name: check_number(name, value) for name, value in (contrasts or {}).items()}
        if check_choice("quantity", options.get("quantity", "rmst"), ("rmst", "survival")) == "rmst":
            _check_options(rmst_curve if curve else rmst, set(options) - {"quantity"}, "the model")
        elif curve:
            raise ValueError("curve=True is for the RMST. For survival at several τ, pass taus=.")
        else:
            _check_options(survival, set(options) - {"quantity", "taus"}, "the model")
        self.options = options

    @property
    def _quantity(self) -> Quantity:
        if self.options.get("quantity") == "survival":
            return probability(self.options.get("cause"))
        return restricted_mean(self.options.get("cause"), self.options.get("start", 0))

    @property
    def _link(self) -> Link:
        return read_link(self.options.get("link", "identity"), self._quantity)

    def _specification(self, data: Data) -> Specification:
        treatment = None if self.options.get("propensity") is None else "A"
        given = {"eval_env": -1, "treatment": treatment, **self.options}
        trial = read_formula(self.formula, data, pick(DataOptions, given))
        link = self.options.get("link", "identity")
        return Specification(trial, ModelOptions.read(self._quantity, link, self.options.get("cov_struct")))

    @property
    def _benefit(self) -> int:
        """The sign of a good effect."""
        return 1 if self._quantity.more_is_better else -1

    @property
    def _changed_in_format_3(self) -> bool:
        """Whether its estimates or intervals were corrected then."""
        formula = parse(self.formula)
        is_adjusted = sum(map(bool, formula.terms)) > 1
        is_corrected = is_adjusted and not self._link.is_linear and not self.curve and "taus" not in self.options
        return is_corrected or formula.entry is not None or self.options.get("censoring") is not None

    @property
    def _changed_in_format_4(self) -> bool:
        """Whether the patient mix, which had the propensity weights until then, can bear on its effect."""
        terms = [term for term in parse(self.formula).terms if term]
        mix_matters = any(len(term) > 1 for term in terms) or (len(terms) > 1 and not self._link.is_linear)
        return mix_matters and self.options.get("propensity") is not None and self.options.get("target") != "overlap"

    @property
    def _is_plain(self) -> bool:
        if parse(self.formula).entry is not None:
            return False
        return not (self.by or self.contrasts or self.curve or set(self.options) - {"eval_env", "missing"})


class Method(PicklesWhole):
    """A method to apply in each replicate.

    Parameters
    ----------
    name : {"gee", "gmm", "kaplan_meier", "zucker", "tian", "zhang_yin"}
    label : str, optional
        Needed to tell apart two methods of one name.
    **options
        For `fit`, `fit_bayes` or the comparator, such as ``cov_type="HC3"`` or ``weighting="fixed"``.
    """

    def __init__(self, name: MethodName, *, label: str | None = None, **options: Unpack[MethodKeywords]) -> None:
        self.name, self.label = check_choice("method", name, METHODS), label or name
        _check_options(METHODS[name].function, options, f"the method {name!r}")
        self.options = options


def _check_options(function: Callable[..., object], options: Iterable[str], owner: str) -> None:
    known = [name for name in inspect.signature(function).parameters if name not in (*_SET_BY_THE_STUDY, "self")]
    for name in options:
        if name not in known:
            hint = "The study sets it." if name in _SET_BY_THE_STUDY else suggest(name, known)
            raise TypeError(f"{name!r} is not an option of {owner}. {hint}")
