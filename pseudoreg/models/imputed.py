"""Multiple imputation: one model of several imputed data sets, and `pool`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import cast, overload

from pseudoreg.bayes.sampler import MAX_DRAWS, TARGET_ESS
from pseudoreg.bayes.walkers import Moves
from pseudoreg.models.pseudo_model import AnyModel, PseudoModel
from pseudoreg.notes import collect_warnings, once_each, warn_of
from pseudoreg.regression.description import describe_data
from pseudoreg.regression.settings import BayesOptions
from pseudoreg.results.bayes_results import BayesGMMResults
from pseudoreg.results.gee_results import PseudoGEEResults
from pseudoreg.results.pooled_results import (
    PooledBayesResults,
    PooledGEEResults,
    PooledResults,
    pool_fits,
    require_alike,
    settings_of_model,
)
from pseudoreg.results.pseudo_results import AnyResults, PseudoResults
from pseudoreg.support.limits import MOST_IMPUTATIONS, check_limit
from pseudoreg.support.options import resolve_seed
from pseudoreg.support.types import CoefficientPrior, ControlPrior, CovType, EffectPrior, Seed, Weighting


class PooledModel:
    """One model of several imputed data sets, whose fits are pooled. `pool` makes it.

    Each set has its own pseudo-values and its own propensity weights. `report`, `subgroup_effects`,
    `tau_sensitivity`, `compare_methods`, `prior_sensitivity`, `compare_endpoints`, `baseline_table` and
    `plots.balance` take it in place of a model.

    Attributes
    ----------
    models : list
        One for each set.
    """

    def __init__(self, models: Sequence[AnyModel]) -> None:
        self.models = list(models)

    def __repr__(self) -> str:
        return f"Pooled over {len(self.models)} imputed data sets. The first:\n{self.models[0]!r}"

    def fit(self, cov_type: CovType = "robust", use_t: bool | None = None) -> PooledGEEResults:
        """Fit each set by GEE, as in `PseudoRMST.fit`, and pool by Rubin's rules."""
        with collect_warnings():
            pooled = PooledGEEResults([model.fit(cov_type, use_t) for model in self.models])
        self._warn_once(pooled)
        return pooled

    def fit_bayes(
        self,
        *,
        prior: CoefficientPrior | None = None,
        effect_prior: EffectPrior | None = None,
        control_prior: ControlPrior | None = None,
        weighting: Weighting | None = None,
        draws: int | None = None,
        seed: Seed = None,
        target_ess: int = TARGET_ESS,
        max_draws: int = MAX_DRAWS,
        moves: Moves | None = None,
        nwalkers: int | None = None,
    ) -> PooledBayesResults:
        """Sample each set's posterior, as in `PseudoRMST.fit_bayes`, and mix the draws."""
        options = BayesOptions(prior, effect_prior, weighting, draws, control_prior)
        seed = resolve_seed(seed)
        with collect_warnings():
            fits = [
                model.fit_bayes(
                    **vars(options),
                    seed=seed,
                    target_ess=target_ess,
                    max_draws=max_draws,
                    moves=moves,
                    nwalkers=nwalkers,
                )
                for model in self.models
            ]
            pooled = PooledBayesResults(fits)
        self._warn_once(pooled)
        return pooled

    def _warn_once(self, pooled: PooledResults) -> None:
        """Of what the fits found, however many of them did. The models have raised their own."""
        known = {caution.subject for model in self.models for caution in model._regression.overview.cautions}
        raised = (caution for fit in pooled._fits for caution in fit._effect_cautions() if caution.subject not in known)
        warn_of(once_each([*raised, *pooled._own_cautions]))


def models_in(model: AnyModel | PooledModel) -> list[AnyModel]:
    """One, or one for each imputed data set."""
    return model.models if isinstance(model, PooledModel) else [model]


@overload
def pool(results: Iterable[PseudoGEEResults]) -> PooledGEEResults: ...
@overload
def pool(results: Iterable[BayesGMMResults]) -> PooledBayesResults: ...
@overload
def pool(results: Iterable[AnyModel]) -> PooledModel: ...
def pool(results: Iterable[AnyResults] | Iterable[AnyModel]) -> PooledResults | PooledModel:
    """Combine the models of several imputed data sets, or their fits.

    Parameters
    ----------
    results : list
        Two or more models, or results of `fit`, or results of `fit_bayes`. The formula and the options must be the
        same in all; the patients need not be.

    Returns
    -------
    PooledModel, PooledGEEResults or PooledBayesResults
        Pooled results have `summary`, `summary_frame`, `contrast` and `treatment_effect`; and `wald_test` and
        `wald_test_terms`, or for posteriors `prob`.
    """
    is_list = isinstance(results, Iterable) and not hasattr(results, "next_sample")  # an imputer never ends
    items: list[object] = []
    for item in results if is_list else [results]:
        if not isinstance(item, PseudoResults | PseudoModel):
            raise TypeError(
                f"pool takes a list of models, or of results of fit() or fit_bayes(), not of {type(item).__name__}. "
                "Build the model on each imputed data set first."
            )
        items.append(item)
        check_limit("pool has {} fits or more", len(items), MOST_IMPUTATIONS, "Give it a list that ends.")
    if len(items) < 2:
        raise ValueError(f"pool needs the models or fits of two or more imputed data sets, but has {len(items)}.")
    models = [item for item in items if isinstance(item, PseudoModel)]
    if not models:
        return pool_fits(cast(list[AnyResults], items))
    if len(models) < len(items):
        raise TypeError("pool has both models and fits. Give it the models alone, and fit what it returns.")
    require_alike("models", [settings_of_model(m._regression, describe_data(m._regression, None)) for m in models])
    return PooledModel(models)
