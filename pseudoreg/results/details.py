"""All that other folders may use of results, beyond their public members.

`tests/test_layout.py` holds them to it: no folder reads a private attribute that another folder defines.
"""

from collections.abc import Callable
from dataclasses import dataclass

from pseudoreg.bayes.posterior import Posterior
from pseudoreg.effects.comparisons import AGAINST_REFERENCE
from pseudoreg.effects.effect_priors import PriorRow
from pseudoreg.effects.estimates import Estimates
from pseudoreg.effects.treatment_effects import Effect
from pseudoreg.notes import Caution
from pseudoreg.output.table import Table
from pseudoreg.regression.pseudo_regression import PseudoRegression
from pseudoreg.results.bayes_results import BayesGMMResults
from pseudoreg.results.pooled_results import PooledResults
from pseudoreg.results.pseudo_results import AnyResults
from pseudoreg.support.types import Columns, Scale


@dataclass(frozen=True)
class FitDetails:
    method: str  # as a table heads it
    regression: PseudoRegression
    estimates: Estimates  # of the coefficients
    description: dict[str, object]  # the first table of the summary
    method_notes: list[str]
    cautions: list[Caution]


@dataclass(frozen=True)
class PosteriorDetails:
    posterior: Posterior
    priors: list[PriorRow]
    prior_table: Callable[[], Table]


def details(results: AnyResults | PooledResults) -> FitDetails:
    return FitDetails(
        method=results._method,
        regression=results._regression,
        estimates=results._estimates,
        description=results._describe(),
        method_notes=results._method_notes(),
        cautions=results._cautions,
    )


def posterior_details(results: BayesGMMResults) -> PosteriorDetails:
    return PosteriorDetails(results._posterior, results._priors, results._prior_table)


def effects_of(results: AnyResults, treatment: str | None, by: Columns | None, scale: Scale) -> list[Effect]:
    """What `treatment_effect` tabulates, with each effect's whole uncertainty."""
    return results._effects(treatment, by, scale, results._one_tau(None), AGAINST_REFERENCE)
