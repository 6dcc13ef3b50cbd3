"""The options of a model and of its two fits, read once. `rmst`, `fit` and `fit_bayes` describe each."""

from dataclasses import dataclass
from typing import Literal, Self, TypeAlias, get_args

from statsmodels.genmod import cov_struct as structures

from pseudoreg.equations.links import Link, ProbabilityLinkOption, read_link
from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.support.options import check_choice, check_flag
from pseudoreg.support.types import CoefficientPrior, ControlPrior, CovType, EffectPrior, Weighting

CovStruct: TypeAlias = Literal["independence", "exchangeable"]
CovStructOption: TypeAlias = CovStruct | structures.CovStruct | None


@dataclass(frozen=True)
class ModelOptions:
    quantity: Quantity
    link: Link
    cov_struct: CovStruct

    @classmethod
    def read(cls, quantity: Quantity, link: ProbabilityLinkOption, cov_struct: CovStructOption) -> Self:
        names = {structures.Independence: "independence", structures.Exchangeable: "exchangeable"}
        name = "independence" if cov_struct is None else names.get(type(cov_struct), cov_struct)
        return cls(quantity, read_link(link, quantity), check_choice("cov_struct", name, get_args(CovStruct)))


@dataclass(frozen=True)
class GEEOptions:
    cov_type: CovType = "robust"
    use_t: bool | None = None

    def __post_init__(self) -> None:
        if str(self.cov_type).lower() in ("cluster", "clustered"):
            raise ValueError(
                f"cov_type={self.cov_type!r} is not needed. Name the clusters on the model, as in rmst(..., "
                "groups='site'), and every variance allows for them."
            )
        check_choice("cov_type", self.cov_type, get_args(CovType))
        check_flag("use_t", self.use_t)


@dataclass(frozen=True)
class BayesOptions:
    prior: CoefficientPrior | None = None
    effect_prior: EffectPrior | None = None
    weighting: Weighting | None = None
    draws: int | None = None
    control_prior: ControlPrior | None = None

    def __post_init__(self) -> None:
        if self.weighting is not None:
            check_choice("weighting", self.weighting, get_args(Weighting))

    @property
    def has_prior(self) -> bool:
        return any(prior is not None for prior in (self.prior, self.effect_prior, self.control_prior))

    def with_default_priors(self) -> "BayesOptions":
        return BayesOptions(weighting=self.weighting, draws=self.draws)
