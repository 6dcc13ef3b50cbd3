"""Results of the Bayesian GMM fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pseudoreg.bayes import diagnostics
from pseudoreg.bayes.likelihood import LEVERAGE_POWERS
from pseudoreg.bayes.posterior import Posterior, pool_chains
from pseudoreg.bayes.walkers import Sampler
from pseudoreg.data.arms import find_arms
from pseudoreg.effects.comparisons import Comparisons
from pseudoreg.effects.control_priors import control_label
from pseudoreg.effects.effect_priors import PriorRow, warn_of_reversed_prior
from pseudoreg.effects.estimates import DrawnEstimates, Probability, Region
from pseudoreg.effects.standardise import Standardisation
from pseudoreg.effects.standardised_draws import standardised_draws
from pseudoreg.effects.treatment_effects import Effect, find_effects
from pseudoreg.equations import sandwiches
from pseudoreg.exceptions import DiffusePosteriorWarning
from pseudoreg.notes import Caution, Coefficients, Note, warn
from pseudoreg.output.display import Display
from pseudoreg.output.table import ResultTable, Table
from pseudoreg.results import arviz_export
from pseudoreg.results.pseudo_results import PseudoResults, not_applicable
from pseudoreg.results.regression_model import RegressionModel
from pseudoreg.support.types import Array, Columns, Hypothesis, Scale, State

if TYPE_CHECKING:
    from arviz import InferenceData
    from xarray import DataTree

_NO_TESTS = "a posterior has no tests or p-values. Use prob() or contrast(), or the results of fit()."
_COUPLED = (
    "These walkers may be coupled, so ESS and MCSE also take the whole ensemble as one chain. R-hat shows only a "
    "walker that is stuck, or a drift."
)


class BayesGMMResults(PseudoResults[DrawnEstimates]):
    """The posterior of a `PseudoRMST`. `PseudoRMST.fit_bayes` makes it.

    Attributes
    ----------
    params : Series
        Posterior means.
    nobs : int
        The patients used.
    converged : bool
        False if the sampler stopped with a `ConvergenceWarning`.
    weighting : str
        The one that ran, so never ``"auto"``.
    seed : int
        Pass it to `fit_bayes` to get these draws again, even if you gave none.
    sampler : emcee.EnsembleSampler or None
        The one that made the draws. Its chain is those draws, and it can go on running, which leaves these results
        as they are. It is None in results that were saved and loaded, and after `remove_data`.
    correlation : float
        The working correlation within clusters, held at its GEE estimate.
    """

    _kind = "bayes"
    _method = "Bayesian GMM"

    tvalues = not_applicable("tvalues", _NO_TESTS)
    pvalues = not_applicable("pvalues", _NO_TESTS)
    t_test = not_applicable("t_test", _NO_TESTS)
    f_test = not_applicable("f_test", _NO_TESTS)
    wald_test = not_applicable("wald_test", _NO_TESTS)
    wald_test_terms = not_applicable("wald_test_terms", _NO_TESTS)
    t_test_pairwise = not_applicable("t_test_pairwise", _NO_TESTS)

    def __init__(
        self,
        model: RegressionModel,
        posterior: Posterior,
        priors: Sequence[PriorRow],
        correlation: float,
        cautions: Sequence[Caution],
        sampler: Sampler | None = None,
    ) -> None:
        draws = pool_chains(posterior.chains)
        estimates = DrawnEstimates(draws, len(posterior.chains), is_coupled=bool(posterior.moves))
        super().__init__(model, estimates, np.atleast_2d(np.cov(draws.T)), cautions)
        self._posterior, self._priors, self.sampler = posterior, list(priors), sampler
        self.correlation = correlation
        self.converged, self.weighting, self.seed = posterior.converged, posterior.weighting, posterior.seed
        self._headers = {"estimate": "Mean", "se": "SD"}

    @property
    def draws(self) -> pd.DataFrame:
        """A column for each coefficient, indexed by chain and draw."""
        return self._estimates.frame(self._names)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """``rhat``, ``ess_bulk``, ``ess_tail`` and ``mcse`` (of the mean) for each coefficient."""
        return pd.DataFrame(self._posterior.diagnostics, self._names, list(diagnostics.COLUMNS), copy=True)

    @property
    def borrowed_weight(self) -> pd.Series:
        """For each effect with a `borrowed_prior`, the posterior weight of the borrowed part."""
        return pd.Series({label: after for label, (_, after, _) in self._posterior.borrowed.items()}, dtype=float)

    def summary_frame(self, alpha: float = 0.05, *, exponentiate: bool = False) -> pd.DataFrame:
        """The columns ``estimate``, ``se``, ``lower``, ``upper``, ``median`` and the diagnostics."""
        median = np.median(self._shown(self._estimates, exponentiate).draws, axis=0)
        frame = super().summary_frame(alpha, exponentiate=exponentiate).assign(median=median, **self.diagnostics)
        Display(frame).claim_columns()
        return frame

    def prob(self, expression: Hypothesis, *, above: float | None = None, below: float | None = None) -> Probability:
        """The posterior probability that a coefficient, or a linear combination, passes a threshold.

        Parameters
        ----------
        expression : str or list of str
            Such as ``"arm"`` or ``"arm + arm:marker"``, on the scale of the link. Several must all pass.
        above, below : float, optional
            Give one, or both for the range between them.
        """
        chance = self._combine(expression)[0].probability(Region.read(above, below))
        return replace(chance, cautions=tuple(caution.message for caution in self._cautions))

    def to_arviz(self) -> InferenceData | DataTree:
        """ArviZ's ``InferenceData`` (0.x) or ``DataTree`` (1.x), with a variable for each coefficient.

        Its groups are ``posterior``, ``prior`` and ``sample_stats``, which has ``lp`` and each walker's
        ``acceptance_rate``.
        """
        return arviz_export.to_arviz(self._posterior, self._names, self._cautions)

    def remove_data(self) -> None:
        """Drop every patient's row and label, and the sampler, whose density holds them."""
        super().remove_data()
        self.sampler = None

    def _describe(self) -> dict[str, object]:
        posterior, (walkers, steps, _) = self._posterior, self._posterior.chains.shape
        rows = super()._describe() | {"Prior": posterior.prior, "GMM weighting": self.weighting}
        if posterior.acceptance is not None:
            rows["Sampler"] = f"emcee, {posterior.moves or 'mixture move'}"
            rows["Acceptance rate"] = f"{posterior.acceptance.mean():.2f}"
        thinned = f", thinned by {posterior.thinning}" if posterior.thinning > 1 else ""
        rows["Draws"] = f"{walkers * steps} ({walkers} {'walkers' if posterior.moves else 'chains'}{thinned})"
        return rows | {"Seed": self.seed}

    def _coefficient_frame(self, alpha: float, exponentiate: bool) -> pd.DataFrame:
        frame = self.summary_frame(alpha, exponentiate=exponentiate)
        levels = {f"{100 * level:g}%": level for level in sorted({alpha / 2, 0.25, 0.5, 0.75, 1 - alpha / 2})}
        quantiles = np.quantile(self._shown(self._estimates, exponentiate).draws, list(levels.values()), axis=0)
        return frame[["estimate", "se"]].assign(**dict(zip(levels, quantiles, strict=True)))

    def _further_tables(self) -> list[Table]:
        tables: list[Table] = [
            ResultTable(self.diagnostics, title="Diagnostics", notes=[_COUPLED] if self._posterior.moves else [])
        ]
        if self._priors:  # a file of format 1 has only the words
            tables.append(self._prior_table())
        return tables

    def _prior_table(self) -> Table:
        frame = pd.DataFrame(self._priors, columns=["name", "prior", "estimate", "se"]).set_index("name")
        notes = []
        if frame["se"].isna().any():
            notes.append("A blank marks a prior too heavy-tailed for an SD. The default's rows hold it at its median.")
        if len(frame) > len(self._names) and not self._regression.link.is_linear:
            notes.append(f"An effect's prior is for the mean log {self._regression.link.contrast}.")
        if len(frame) > len(self._names) and self._regression.horizon.is_stacked:
            notes.append("An effect's prior is for the last τ.")
        if self._regression.quantity.is_probability and self._regression.link.is_linear:
            notes.append("These are probabilities, as a prior is given: 0.05 is 5 percentage points.")
        headers = {"prior": "Distribution"} | dict(self._headers)
        return ResultTable(frame.rename_axis(None), title="Priors", notes=notes, headers=headers)

    def _method_notes(self) -> list[str]:
        notes = [self._posterior.switch] if self._posterior.switch else []
        if len(self._posterior.prior_sketch.given_weights):
            notes.append(Note("The prior was: {prior}.", prior=self._posterior.prior))
        for label, (before, after, error) in self._posterior.borrowed.items():
            if 0 < before < 1:
                change = f"from {before:g} to {after:.3f} in the posterior (Monte Carlo SE {error:.4f})"
                finding = "For {effect:bare}, the borrowed part's weight went {change}."
                notes.append(Note(finding, effect=Coefficients(label), change=change))
        return notes

    def _effects(
        self, treatment: str | None, by: Columns | None, scale: Scale, taus: Array, comparisons: Comparisons
    ) -> list[Effect]:
        stated = [label for label, *_ in self._priors]
        is_older = self._posterior.data_key is None
        if is_older and scale == "mean" and control_label(find_arms(self._regression.trial, treatment)) in stated:
            # Before format 4, that prior was for the mean over these very patients, to which their mix adds nothing.
            def standardise(wanted: Standardisation, mix_matters: bool) -> DrawnEstimates:
                return self._standardise(wanted, False)

            return list(find_effects(self._regression, standardise, treatment, by, scale, taus, comparisons))
        effects = super()._effects(treatment, by, scale, taus, comparisons)
        warn_of_reversed_prior(self._regression, self._posterior.lopsided, effects[0].arms)
        return effects

    @property
    def _least_df(self) -> int:
        return 20

    def _is_score(self, treatment: str | None, by: Columns | None) -> bool:
        return self.weighting == "score" and by is None and treatment in (None, self._posterior.beta_treatment)

    def _score_notes(self, by: Columns | None) -> list[str]:
        if self.weighting != "score" or by is None:
            return []
        finding = "The score weighting allows for skewness in each whole arm, and not within subgroups."
        return [Note(finding, "For that, use fit('score').")]

    def _standardise(self, wanted: Standardisation, mix_matters: bool) -> DrawnEstimates:
        influence = partial(sandwiches.influence, leverage_power=LEVERAGE_POWERS[self.weighting])
        if not self._regression.link.is_linear and any(own.kind is DiffusePosteriorWarning for own in self._cautions):
            warn(
                DiffusePosteriorWarning,
                "Under this link each standardised effect depends on every coefficient. Some are diffuse, so any of "
                "these effects may be displaced.",
                "Merge small levels, or compare them with those of fit().",
            )
        return standardised_draws(wanted, self._estimates, self._posterior, influence, mix_matters)

    def _to_state(self) -> State:
        return {
            "model": self.model,
            "posterior": self._posterior.to_state(),
            "priors": self._priors,
            "correlation": self.correlation,
            "cautions": self._cautions,
        }

    @classmethod
    def _from_state(cls, state: State) -> BayesGMMResults:
        return cls(**{**state, "posterior": Posterior.from_state(state["posterior"])})
