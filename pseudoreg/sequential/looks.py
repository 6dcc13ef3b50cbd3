"""The looks at a trial, read from models, fits or pairs of numbers, and checked against each other."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import TypeAlias, cast

import numpy as np

from pseudoreg.data.arms import comparison, find_two_arms
from pseudoreg.data.trial import Trial
from pseudoreg.effects.borrowed_estimands import doubts_between, treated_arm_as_control
from pseudoreg.effects.estimates import DrawnEstimates, NormalEstimates
from pseudoreg.exceptions import DataWarning, InferenceWarning
from pseudoreg.models.request import read_model
from pseudoreg.models.specification import OneTauModel
from pseudoreg.notes import Caution, Comparison, about_fit, distinct, in_a_list, keep_cautions, warn, warn_of
from pseudoreg.output.estimand import Estimand
from pseudoreg.output.table import table_cautions
from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.regression.estimands import estimand_between
from pseudoreg.results.bayes_results import BayesGMMResults
from pseudoreg.results.details import details, effects_of, regression_of
from pseudoreg.results.gee_results import PseudoGEEResults
from pseudoreg.sequential.decisions import CONTINUE
from pseudoreg.sequential.schedule import MOST_LOOKS
from pseudoreg.support.options import check_flag, check_number
from pseudoreg.support.types import Array, CovType

LookOption: TypeAlias = OneTauModel | PseudoGEEResults | BayesGMMResults | tuple[float, float]
OVERRUN = "Overrun"
_LEAST_KEPT, _USUALLY_KEPT = 0.95, 0.99  # from one look to the next; the cleaning of data may remove a little


@dataclass(frozen=True)
class LookEstimand:
    quantity: Quantity
    tau: float
    arms: Comparison
    terms: frozenset[str]
    of_table: Estimand


@dataclass(frozen=True)
class Look:
    number: int
    effect: NormalEstimates
    margin: float
    estimand: LookEstimand | None = None
    gee: PseudoGEEResults | None = None
    posterior: BayesGMMResults | None = None  # if the look was given as one
    treatment: str = ""
    cautions: list[Caution] = field(default_factory=list)
    is_overrun: bool = False  # all the data that came in after a stop at this look

    @property
    def name(self) -> str:
        return OVERRUN if self.is_overrun else f"Look {self.number}"

    @property
    def trial(self) -> Trial:
        assert self.gee is not None
        return regression_of(self.gee).trial

    @property
    def df(self) -> float:
        """Its own, or else the number of independent units."""
        if self.gee is None:
            return math.inf
        return regression_of(self.gee).overview.units if self.effect.df is None else float(self.effect.df[0])

    @property
    def draws(self) -> Array | None:
        return self.posterior and drawn_effect(self.posterior, self.treatment).draws[:, 0]

    @property
    def notes(self) -> list[str]:
        fit = self.posterior or self.gee
        return details(fit).method_notes if fit else []

    @property
    def estimate(self) -> float:
        return float(self.effect.value[0])

    @property
    def se(self) -> float:
        return float(self.effect.se[0])

    @property
    def z(self) -> float:
        """Against the margin, and positive above it."""
        return float(self.effect.against(self.margin).z[0])

    @property
    def information(self) -> float:
        return float(self.effect.against(self.margin).information[0])

    def effect_at(self, z: float) -> float:
        """Against which the look would have this z."""
        return float(self.effect.value_at(z)[0])


def read_looks(
    given: Sequence[LookOption | None],
    overrun: LookOption | None,
    treatment: str | None,
    margin: float,
    cov_type: CovType | None,
    has_one_tau: bool = True,
) -> list[Look]:
    """Those that were taken, and after them any overrun."""
    if not isinstance(given, list | tuple) or not given or np.isscalar(given[0]) or given[-1] is None:
        raise TypeError("looks must be a list of the looks so far, each a model, a fit or a pair (estimate, se).")
    if len(given) > MOST_LOOKS:
        raise ValueError(f"looks has {len(given):,} looks, but the limit is {MOST_LOOKS}.")
    looks = []
    for number, item in enumerate(given, start=1):
        if item is not None:
            with about_fit(f"Look {number}"):
                looks.append(_read_look(number, item, treatment, margin, cov_type))
    if overrun is not None:
        with about_fit(OVERRUN):
            looks.append(replace(_read_look(len(given), overrun, treatment, margin, cov_type), is_overrun=True))
    known = [(look, look.estimand) for look in looks if look.estimand]
    for (first, earlier), (second, later) in pairwise(known):
        _require_same_estimand(_both(first, second), earlier, later if has_one_tau else replace(later, tau=earlier.tau))
        of_tables = earlier.of_table, replace(later.of_table, tau=earlier.of_table.tau)
        warn_of(doubts_between(first.name.lower(), of_tables[0], second.name.lower(), of_tables[1]))
    if len({bool(look.effect.scores) for look in looks if look.estimand}) > 1:
        raise ValueError("Some looks have score limits, and some do not. Give the models, and pass cov_type='score'.")
    _require_order([look for look, _ in known])
    if known:
        warn_of(treated_arm_as_control("this trial", known[-1][1].of_table))
    return looks


def without_overrun(looks: Sequence[Look]) -> tuple[list[Look], Look | None]:
    return (list(looks[:-1]), looks[-1]) if looks[-1].is_overrun else (list(looks), None)


def require_a_stop(decision: str, number: int) -> None:
    if decision == CONTINUE:
        raise ValueError(
            f"overrun= is for the data that come in after a stop, but the decision at look {number} was to continue. "
            "Give these data as the next look."
        )


def estimand_of_looks(looks: Sequence[Look]) -> LookEstimand | None:
    """The latest that is known."""
    return next((look.estimand for look in reversed(looks) if look.estimand), None)


def benefit_of(looks: Sequence[Look], more_is_better: bool | None) -> int:
    given, estimand = check_flag("more_is_better", more_is_better), estimand_of_looks(looks)
    if estimand is None:
        return -1 if given is False else 1
    if given not in (None, estimand.quantity.more_is_better):
        raise ValueError(f"more_is_better={given} is not so of the {estimand.quantity.name}. Leave it out.")
    return estimand.quantity.benefit


def drawn_effect(fit: BayesGMMResults, treatment: str | None) -> DrawnEstimates:
    return cast(DrawnEstimates, effects_of(fit, treatment, None, "difference")[0].estimates)


def _both(first: Look, second: Look) -> str:
    if second.is_overrun:
        return f"Look {first.number} and the overrun"
    return f"Looks {first.number} and {second.number}"


def _require_order(looks: Sequence[Look]) -> None:
    """A later look has hardly fewer patients, and hardly less follow-up."""
    for first, second in pairwise(looks):
        earlier, later = first.trial, second.trial
        before, after = earlier.outcome.time.sum(), later.outcome.time.sum()
        if len(later) < _LEAST_KEPT * len(earlier) or after < _LEAST_KEPT * before:
            raise ValueError(
                f"{_both(first, second)} have {len(earlier):,} and {len(later):,} patients, followed for "
                f"{before:,.6g} and {after:,.6g} in all. Give the looks in the order of time, each with all the data "
                "so far."
            )
        if len(later) < _USUALLY_KEPT * len(earlier):
            finding = f"{_both(first, second)} have {len(earlier):,} and {len(later):,} patients, so some have gone."
            warn(DataWarning, finding, "Check that each has everyone who was randomised by then.")
        before_options, after_options = _options(first), _options(second)
        if changed := [name for name, value in before_options.items() if value != after_options[name]]:
            warn(
                InferenceWarning,
                f"{_both(first, second)} differ in their {in_a_list(changed)}, so their statistics are not correlated "
                "as the rules assume.",
                "Use one model at every look.",
            )


def _options(look: Look) -> dict[str, object]:
    assert look.gee is not None
    trial, link = look.trial, regression_of(look.gee).link.name
    parts = {
        "weights": trial.outcome.weights,
        "clusters": trial.groups,
        "strata": trial.strata,
        "model of censoring": trial.censoring,
    }
    return {name: part is None for name, part in parts.items()} | {"link": link}


def _read_look(number: int, item: LookOption, treatment: str | None, margin: float, cov_type: CovType | None) -> Look:
    if isinstance(item, tuple | list | np.ndarray) and len(item) == 2:
        if cov_type is not None:
            raise ValueError(f"Look {number} is a pair of numbers, which takes no cov_type=. Give its model.")
        estimate = check_number(f"The estimate of look {number}", item[0])
        se = check_number(f"The standard error of look {number}", item[1], above=0)
        return Look(number, NormalEstimates(np.array([estimate]), np.array([[se]])), margin)
    if isinstance(item, PseudoGEEResults) and cov_type not in (None, item.cov_type):
        raise ValueError(f"Look {number} has cov_type={item.cov_type!r} already. Give its model.")
    if cov_type is None:
        cov_type = "score" if isinstance(item, BayesGMMResults) and item.weighting == "score" else "robust"
    model = cast(OneTauModel, item.model if isinstance(item, PseudoGEEResults | BayesGMMResults) else item)
    specification, tau = read_model(model)
    trial = specification.trial
    arms = find_two_arms(trial, treatment, "Monitoring")
    with keep_cautions() as cautions:
        # The bounds are frequentist, so they take no prior.
        gee = item if isinstance(item, PseudoGEEResults) else model.fit(cov_type)
        own = table_cautions(gee.treatment_effect(arms.name))
        effect = cast(NormalEstimates, effects_of(gee, arms.name, None, "difference")[0].estimates)
    posterior = item if isinstance(item, BayesGMMResults) else None
    if posterior:
        own += details(posterior).effect_cautions
    quantity = specification.options.quantity
    of_table = estimand_between(arms, trial, quantity, tau, "difference")
    estimand = LookEstimand(quantity, tau, comparison(arms, 1), frozenset(trial.columns), of_table)
    return Look(number, effect, margin, estimand, gee, posterior, arms.name, distinct(own, cautions))


def _require_same_estimand(which: str, earlier: LookEstimand, later: LookEstimand) -> None:
    if not np.isclose(earlier.tau, later.tau, rtol=1e-9, atol=0):
        raise ValueError(
            f"{which} have tau={earlier.tau:g} and tau={later.tau:g}. Another τ is another estimand, whose "
            "information does not add up. Use the protocol's τ at every look, or a Design with taus=."
        )
    if earlier.quantity != later.quantity:
        raise ValueError(
            f"{which} estimate the {earlier.quantity.name} and the {later.quantity.name}. Use one model at every look."
        )
    if str(earlier.arms) != str(later.arms):
        raise ValueError(
            f"{which} compare {earlier.arms} and {later.arms}. Give each model the same treatment= and reference=."
        )
    if earlier.terms != later.terms:
        raise ValueError(
            f"{which} adjust for different covariates, so their statistics are not correlated as the bounds assume. "
            "Use one formula at every look."
        )
