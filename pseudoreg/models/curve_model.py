"""The restricted mean as a smooth function of τ, fitted at many values at once."""

from __future__ import annotations

from typing import TYPE_CHECKING, Self, Unpack

import numpy as np

from pseudoreg.data.cases import DataOptions
from pseudoreg.data.guards.follow_up import lack_of_events
from pseudoreg.data.outcome import follow_up_limits, read_taus
from pseudoreg.data.reading import read_formula
from pseudoreg.data.trial import Trial
from pseudoreg.equations.links import LinkOption
from pseudoreg.formula.design import check_size
from pseudoreg.models.keywords import ModelKeywords, pick, spells_out
from pseudoreg.models.pseudo_model import PseudoModel
from pseudoreg.pseudo.quantities import Quantity, restricted_mean
from pseudoreg.regression.horizon import Spline
from pseudoreg.regression.pseudo_regression import PseudoRegression
from pseudoreg.regression.settings import CovStructOption, ModelOptions
from pseudoreg.results.curve_results import CurveBayesResults, CurveGEEResults
from pseudoreg.support.options import as_function, check_count
from pseudoreg.support.types import Array, Data, Times

DEFAULT_DF = 4
_EVENT_QUANTILES = np.linspace(0.1, 0.95, 18)


class PseudoRMSTCurve(PseudoModel[CurveGEEResults, CurveBayesResults]):
    """Regression on the restricted mean at many values of τ. Build it with `rmst_curve`.

    Each column of the design has a coefficient at each knot of a natural cubic spline in τ. The one named
    ``arm:tau[365]`` is the coefficient of ``arm`` at τ = 365.

    Attributes
    ----------
    taus : ndarray
    """

    _kind = "curve_model"

    @classmethod
    @spells_out(ModelKeywords)
    def from_formula(
        cls,
        formula: str,
        data: Data,
        *,
        taus: Times | None = None,
        df: int = DEFAULT_DF,
        link: LinkOption = "identity",
        cov_struct: CovStructOption = "independence",
        **keywords: Unpack[ModelKeywords],
    ) -> Self:
        """Build a regression on the restricted mean at many values of τ jointly.

        Parameters
        ----------
        formula, data, link, strata, groups, cov_struct, weights, censoring, cause, censored, subset, missing, eval_env
            As for `rmst`. An exchangeable correlation joins a cluster's patients at the same τ.
        treatment, reference, propensity, target
            As for `rmst`.
        taus : sequence of float, optional
            By default, 18 quantiles of the event times, from the 10th to the 95th percentile.
        df : int
            Spline terms in τ besides the constant. `taus` needs at least one more value than this.

        Returns
        -------
        PseudoRMSTCurve
            The results of its `fit` and `fit_bayes` have `effect_curve`.

        References
        ----------
        Ambrogi, Iacobelli and Andersen (2022). Analyzing differences between restricted mean survival time curves using
        pseudo-values.

        Examples
        --------
        >>> import pseudoreg as pr
        >>> trial = pr.datasets.load_gbsg()
        >>> model = pr.rmst_curve("Surv(rfstime, status) ~ hormon", trial, treatment="hormon")
        >>> model.fit().treatment_effect(tau=1095).frame["estimate"].round().tolist()
        [61.0]
        """
        trial = read_formula(formula, data, pick(DataOptions, keywords))
        options = ModelOptions.read(restricted_mean(trial.outcome.cause), link, cov_struct)
        return cls._from_trial(trial, taus, df, options)

    @classmethod
    def _from_trial(cls, trial: Trial, taus: Times | None, df: int, options: ModelOptions) -> Self:
        df = check_count("df", df)
        grid = np.unique(default_grid(trial, options.quantity) if taus is None else read_taus(taus, "taus"))
        if len(grid) <= df:
            raise ValueError(
                f"A spline with df={df} needs at least {df + 1} different values of τ, but there are {len(grid)}. "
                "Give more taus, or lower df."
            )
        check_size({term.name: (term.stop - term.start) * (df + 1) for term in trial.design.terms}, len(trial), {})
        if options.link.highest:
            raise ValueError("link='logit' is for one τ, since its range is τ itself. For a curve, use link='log'.")
        horizon = Spline(grid, np.quantile(grid, np.linspace(0, 1, df + 1)), options.link.name)
        return cls._from_regression(PseudoRegression.build(trial, horizon, options))

    @property
    def taus(self) -> Array:
        return self._regression.horizon.taus.copy()

    def _result_classes(self) -> tuple[type[CurveGEEResults], type[CurveBayesResults]]:
        return CurveGEEResults, CurveBayesResults


rmst_curve = PseudoRMSTCurve.from_formula
if not TYPE_CHECKING:  # editors read the options from the line above
    rmst_curve = as_function(rmst_curve, "rmst_curve")


def default_taus(event_times: Array) -> Array:
    grid = np.quantile(event_times, _EVENT_QUANTILES)
    return grid[grid > event_times.min()]


def default_grid(trial: Trial, quantity: Quantity) -> Array:
    outcome = trial.outcome
    limit = follow_up_limits(outcome, trial.strata).min()
    problem = lack_of_events(outcome, limit)
    if problem:
        raise ValueError(problem)
    grid = default_taus(outcome.time[outcome.counted & (outcome.time <= limit)])
    return grid[grid > quantity.start]
