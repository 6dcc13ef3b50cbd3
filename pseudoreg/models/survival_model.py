"""Regression on survival or on a cumulative incidence, at one τ or at several."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Self, Unpack

import numpy as np
import pandas as pd

from pseudoreg.data.cases import DataOptions
from pseudoreg.data.outcome import Cause, read_taus
from pseudoreg.data.reading import read_arrays, read_formula
from pseudoreg.data.trial import Trial
from pseudoreg.equations.links import ProbabilityLinkOption
from pseudoreg.formula.design import check_size
from pseudoreg.models.keywords import ModelKeywords, pick, spells_out
from pseudoreg.models.pseudo_model import PseudoModel
from pseudoreg.notes import about_fit, collect_warnings, distinct
from pseudoreg.output.table import ResultTable, Table
from pseudoreg.pseudo.quantities import probability
from pseudoreg.regression.horizon import CommonSlopes, Horizon, SeparateSlopes
from pseudoreg.regression.pseudo_regression import PseudoRegression
from pseudoreg.regression.settings import CovStructOption, ModelOptions
from pseudoreg.results.bayes_results import BayesGMMResults
from pseudoreg.results.curve_results import CurveBayesResults, CurveGEEResults
from pseudoreg.results.gee_results import PseudoGEEResults
from pseudoreg.support.options import as_function, check_flag
from pseudoreg.support.types import Array, Columns, CovType, Data, Level, Matrix, Missing, Times, Values


class PseudoSurvival(PseudoModel[PseudoGEEResults, BayesGMMResults]):
    """Regression on survival or on a cumulative incidence, through jackknife pseudo-values.

    Most users build it from a formula with `survival`, which describes the options. The arrays are those of
    `PseudoRMST`, whose methods it shares.

    Attributes
    ----------
    tau : float
        The last, if there are several.
    taus : ndarray
    """

    _kind = "survival_model"

    def __init__(
        self,
        time: Values,
        exog: Matrix,
        event: Values,
        *,
        tau: Times,
        link: ProbabilityLinkOption = "identity",
        common_slopes: bool = True,
        strata: Columns | None = None,
        groups: Columns | None = None,
        cov_struct: CovStructOption = "independence",
        weights: Values | None = None,
        entry: Values | None = None,
        censoring: str | Matrix | None = None,
        cause: Cause | None = None,
        censored: Level | Sequence[Level] | None = None,
        missing: Missing = "drop",
    ) -> None:
        rows = DataOptions(
            strata=strata, groups=groups, weights=weights, cause=cause, censored=censored, missing=missing
        )
        trial = read_arrays(time, exog, event, entry, censoring, rows)
        options = ModelOptions.read(probability(trial.outcome.cause), link, cov_struct)
        super().__init__(PseudoRegression.build(trial, _horizon(trial, tau, common_slopes), options))

    @classmethod
    @spells_out(ModelKeywords)
    def from_formula(
        cls,
        formula: str,
        data: Data,
        *,
        tau: Times,
        link: ProbabilityLinkOption = "identity",
        common_slopes: bool = True,
        cov_struct: CovStructOption = "independence",
        **keywords: Unpack[ModelKeywords],
    ) -> Self:
        """Build a regression on survival past τ; or, with `cause`, on that cause's cumulative incidence by τ.

        Parameters
        ----------
        formula, data, strata, groups, cov_struct, weights, censoring, cause, censored, subset, missing, eval_env
            As for `rmst`.
        treatment, reference, propensity, target
            As for `rmst`.
        tau : float or sequence of float
            With several, each has an intercept, and the results also have `effect_curve`.
        link : {"identity", "log", "logit", "cloglog"}
            Coefficients are differences, or the logarithms of ratios, odds ratios or hazard ratios. With `cause`,
            ``"log"`` gives risk ratios and ``"cloglog"`` subdistribution hazard ratios.
        common_slopes : bool
            Whether several τ share their slopes. Under ``"cloglog"`` that is proportional hazards, which
            `check_common_slopes` tests.

        Returns
        -------
        PseudoSurvival
            Call `fit` or `fit_bayes` on it.

        References
        ----------
        Andersen, Klein and Rosthøj (2003). Generalised linear models for correlated pseudo-observations, with
        applications to multi-state models. Biometrika 90, 15–27.

        Examples
        --------
        >>> import pseudoreg as pr
        >>> trial = pr.datasets.load_gbsg()
        >>> model = pr.survival("Surv(rfstime, status) ~ hormon", trial, tau=1825, treatment="hormon")
        >>> model.fit().params.round(3).to_dict()
        {'Intercept': 0.439, 'hormon[T.yes]': 0.147}
        """
        trial = read_formula(formula, data, pick(DataOptions, keywords))
        options = ModelOptions.read(probability(trial.outcome.cause), link, cov_struct)
        return cls._from_trial(trial, tau, common_slopes, options)

    @classmethod
    def _from_trial(cls, trial: Trial, tau: Times, common_slopes: bool, options: ModelOptions) -> Self:
        return cls._from_regression(PseudoRegression.build(trial, _horizon(trial, tau, common_slopes), options))

    @property
    def tau(self) -> float:
        return float(self.taus[-1])

    @property
    def taus(self) -> Array:
        return self._regression.horizon.taus.copy()

    def check_common_slopes(self, cov_type: CovType = "robust") -> Table:
        """Test whether each term's effect, on the scale of the link, is the same at every τ.

        Under ``link="cloglog"`` it is a test of proportional hazards. The model is refitted by GEE with a slope
        at each τ, and those are compared by Wald tests with the variance `cov_type`.

        Returns
        -------
        Table
            With ``statistic``, ``df`` and ``pvalue``: a row for each term, and a last row, ``Overall``.
        """
        own, count = self._regression, len(self.taus)
        if count == 1:
            raise ValueError("There is only one τ. Build the model with several, as in tau=[1, 3, 5].")
        with collect_warnings():  # the model has raised these already
            separate = self._from_trial(own.trial, self.taus, False, own.options)
        with about_fit("With a slope at each τ"):
            fit = separate.fit(cov_type)
        # Each column's changes from one τ to the next.
        changes = np.kron(np.eye(len(own.design.names)), np.diff(np.eye(count), axis=0))
        columns, constant = np.repeat(own.design.term_of_each_column, count - 1), _constant_column(own.trial)
        terms = [term.name for term in own.design.terms if term.start != constant]
        if not terms:
            raise ValueError("The formula has no slope to test. Add the treatment to it.")
        hypotheses = {term: changes[columns == term] for term in terms} | {"Overall": changes[np.isin(columns, terms)]}
        tests = [fit.wald_test(rows) for rows in hypotheses.values()]
        frame = pd.DataFrame(
            [
                (test.statistic, len(rows), float(test.pvalue))
                for test, rows in zip(tests, hypotheses.values(), strict=True)
            ],
            pd.Index(hypotheses, name="Term"),
            ["statistic", "df", "pvalue"],
        )
        notes = [f"Wald tests that a term's {own.link.ratio_name(own.quantity)} is the same at τ = {own.horizon}."]
        headers = {"statistic": "F" if fit.use_t else "χ²"}
        return ResultTable(
            frame, title="Is the effect the same at every τ?", notes=notes + distinct(fit._cautions), headers=headers
        )

    def _result_classes(self) -> tuple[type[PseudoGEEResults], type[BayesGMMResults]]:
        if self._regression.horizon.is_stacked:
            return CurveGEEResults, CurveBayesResults
        return PseudoGEEResults, BayesGMMResults


survival = PseudoSurvival.from_formula
if not TYPE_CHECKING:  # editors read the options from the line above
    survival = as_function(survival, "survival")


def _horizon(trial: Trial, tau: Times, common_slopes: bool) -> Horizon:
    taus = np.unique(read_taus(tau))
    if len(taus) == 1:
        return Horizon(taus)
    event_times = np.sort(trial.outcome.tied_to(taus).time[trial.outcome.counted])
    repeats = np.flatnonzero(np.diff(np.searchsorted(event_times, taus, side="right")) == 0)
    if len(repeats):
        raise ValueError(
            f"There is no event between tau={taus[repeats[0]]:g} and tau={taus[repeats[0] + 1]:g}, so the two have the "
            "same pseudo-values. Leave one of them out."
        )
    if not check_flag("common_slopes", common_slopes):
        check_size({term.name: (term.stop - term.start) * len(taus) for term in trial.design.terms}, len(trial), {})
        return SeparateSlopes(taus)
    check_size({"tau": len(taus), "the formula": trial.exog.shape[1] - 1}, len(trial), {})
    return CommonSlopes(taus, _constant_column(trial))


def _constant_column(trial: Trial) -> int:
    constant = np.flatnonzero(np.ptp(trial.exog, axis=0) == 0)
    if not len(constant):
        raise ValueError(
            "Each τ needs an intercept of its own. Remove the 0 or -1 from the formula, or add a constant."
        )
    return int(constant[0])
