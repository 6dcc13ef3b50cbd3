"""All that other folders may use of results, beyond their public members.

`tests/test_layout.py` holds them to it: no folder reads a private attribute that another folder defines.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias, cast

from pseudoreg.bayes.posterior import Posterior
from pseudoreg.data.arms import has_arms
from pseudoreg.data.outcome import Grouping
from pseudoreg.data.trial import Trial
from pseudoreg.effects.comparisons import AGAINST_REFERENCE
from pseudoreg.effects.effect_priors import PriorRow
from pseudoreg.effects.estimates import Estimates, joined
from pseudoreg.effects.treatment_effects import Effect
from pseudoreg.notes import Caution
from pseudoreg.output.table import Table
from pseudoreg.regression.pseudo_regression import PseudoRegression
from pseudoreg.results.bayes_results import BayesGMMResults
from pseudoreg.results.gee_results import PseudoGEEResults
from pseudoreg.results.pooled_results import PooledBayesResults, PooledGEEResults, PooledResults
from pseudoreg.results.pseudo_results import AnyResults
from pseudoreg.support.types import Array, Columns, Scale

AnyFit: TypeAlias = AnyResults | PooledResults
AnyGEE: TypeAlias = PseudoGEEResults | PooledGEEResults
AnyPosterior: TypeAlias = BayesGMMResults | PooledBayesResults


@dataclass(frozen=True)
class FitDetails:
    method: str  # as a table heads it
    regression: PseudoRegression
    estimates: Estimates  # of the coefficients
    description: dict[str, object]  # the first table of the summary
    method_notes: list[str]
    cautions: list[Caution]
    effect_cautions: list[Caution]  # those that bear on its treatment effects


@dataclass(frozen=True)
class PosteriorDetails:
    posterior: Posterior
    priors: list[PriorRow]
    prior_table: Callable[[], Table]


def details(results: AnyFit) -> FitDetails:
    return FitDetails(
        method=results._method,
        regression=results._regression,
        estimates=results._estimates,
        description=results._describe(),
        method_notes=results._method_notes(),
        cautions=results._cautions,
        effect_cautions=results._effect_cautions(),
    )


def regression_of(results: AnyFit) -> PseudoRegression:
    return results._regression


def posterior_details(results: AnyPosterior) -> PosteriorDetails:
    """Of the first imputed data set, if there are several."""
    first = posteriors_in(results)[0]
    return PosteriorDetails(first._posterior, first._priors, first._prior_table)


def posteriors_in(results: AnyPosterior) -> list[BayesGMMResults]:
    return [results] if isinstance(results, BayesGMMResults) else cast(list[BayesGMMResults], results._fits)


def trials_in(results: AnyFit) -> list[Trial]:
    """With their fitted weights: one, or one for each imputed data set."""
    return [fit._regression.trial for fit in (results._fits if isinstance(results, PooledResults) else [results])]


def contrast_of(results: AnyFit, expression: str) -> Estimates:
    """What `contrast` tabulates."""
    return results._combine(expression)[0]


def effects_of(
    results: AnyFit, treatment: str | None, by: Columns | None, scale: Scale, taus: Array | None = None
) -> list[Effect]:
    """What `treatment_effect` tabulates, with each effect's whole uncertainty. By default, at the last τ."""
    return results._effects(treatment, by, scale, results._one_tau(None) if taus is None else taus, AGAINST_REFERENCE)


def means_of(results: AnyFit, arms: Grouping) -> Estimates:
    """Each arm's standardised mean; or, for one group, that of all the patients."""
    if has_arms(arms):
        return joined([effect.estimates for effect in effects_of(results, arms.name, None, "mean")])
    return results._mean_of_all(by_score=results._is_score(None, None))
