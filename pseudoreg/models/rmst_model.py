"""Regression on the restricted mean at one τ."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Self, Unpack

import numpy as np

from pseudoreg.data.cases import DataOptions
from pseudoreg.data.outcome import Cause, read_tau
from pseudoreg.data.reading import read_arrays, read_formula
from pseudoreg.data.trial import Trial
from pseudoreg.equations.links import LinkOption
from pseudoreg.models.keywords import ModelKeywords, pick, spells_out
from pseudoreg.models.pseudo_model import PseudoModel
from pseudoreg.pseudo.quantities import restricted_mean
from pseudoreg.regression.horizon import Horizon
from pseudoreg.regression.pseudo_regression import PseudoRegression
from pseudoreg.regression.settings import CovStructOption, ModelOptions
from pseudoreg.results.bayes_results import BayesGMMResults
from pseudoreg.results.gee_results import PseudoGEEResults
from pseudoreg.support.options import as_function
from pseudoreg.support.types import Columns, Data, Level, Matrix, Missing, Values


class PseudoRMST(PseudoModel[PseudoGEEResults, BayesGMMResults]):
    """Regression on restricted mean survival time, through jackknife pseudo-values.

    Most users build it from a formula with `rmst`, which describes the options.

    Parameters
    ----------
    time : array_like
    exog : array_like or DataFrame
        The design matrix. No intercept is added.
    event : array_like
    tau, start, link, strata, groups, cov_struct, weights, cause, censored, missing
        As for `rmst`, with arrays in place of column names.
    entry : array_like, optional
        The times of delayed entry.
    censoring : str or array_like, optional
        The covariates on which censoring depends: a formula in the columns of `exog`, or a matrix.

    Attributes
    ----------
    endog : ndarray
        The pseudo-values.
    exog : ndarray
    exog_names : list of str
    tau : float
    """

    _kind = "model"

    def __init__(
        self,
        time: Values,
        exog: Matrix,
        event: Values,
        *,
        tau: float,
        start: float = 0,
        link: LinkOption = "identity",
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
        options = ModelOptions.read(restricted_mean(trial.outcome.cause, start), link, cov_struct)
        super().__init__(_at_one_tau(trial, tau, options))

    @classmethod
    @spells_out(ModelKeywords)
    def from_formula(
        cls,
        formula: str,
        data: Data,
        *,
        tau: float,
        start: float = 0,
        link: LinkOption = "identity",
        cov_struct: CovStructOption = "independence",
        **keywords: Unpack[ModelKeywords],
    ) -> Self:
        """Build a regression on the restricted mean survival time (RMST) from a formula.

        The RMST is the mean time free of the event up to `tau`, so a coefficient is time gained or lost. Each
        patient's censored time is replaced by a jackknife pseudo-value, and those are regressed on the terms::

            model = pr.rmst("Surv(years, died) ~ arm + age", data, tau=5, treatment="arm", reference="Placebo")
            print(model.fit().summary())  # by GEE
            print(model.fit_bayes(seed=1).treatment_effect(above=0.25))

        Only `formula`, `data` and `tau` are needed.

        Parameters
        ----------
        formula : str
            ``"Surv(time, event) ~ terms"``, with patsy's terms. The event is 0/1 or a comparison, such as
            ``status == 2``. ``Surv(entry, time, event)`` is delayed entry. ``Surv`` needs no import.
        data : DataFrame or dict
            pandas or polars. It is never changed.
        tau : float
            The restriction time, in the unit of the times. It is part of the estimand, so it has no default.
        treatment : str, optional
            The column of the arms. Nothing that is given the model or its results then needs it again.
        reference : optional
            The control arm. It becomes the first level of the coding, so coefficients, priors and every comparison
            follow it. By default it is the first category, or the first in sorted order.
        start : float
            Take the mean time between `start` and τ, as for an effect that is expected to be delayed. It is over
            all patients, not only those who are alive at `start`.
        link : {"identity", "log", "logit"}
            Coefficients are differences in the mean, or log ratios. The logit is of the mean as a share of its range,
            RMST / τ, so that no prediction leaves that.
        strata : str, list of str or array_like, optional
            Compute the pseudo-values within these groups. Use it where censoring differs between them.
        groups : str or array_like, optional
            Clusters, whose patients may be correlated.
        cov_struct : {"independence", "exchangeable"}
            The working correlation within clusters.
        weights : str or array_like, optional
            Known weights, such as those of a survey. They are not counts of repeated rows: their scale has no effect.
            A weight of 0 leaves the row out.
        propensity : str, optional
            The right side of a formula, such as ``"age + stage"``, for what the treatment depends on. Inverse
            propensity weights are fitted to the rows analysed, and both fits allow for that.
        target : {"all", "treated", "overlap"}
            The target population: everyone; the arm that is not the reference; or the patients who could
            have had either. The last two need two arms.
        censoring : str, optional
            The right side of a formula, such as ``"arm + year"``, for covariates on which censoring depends. The
            pseudo-values are then augmented by Cox models. `check_censoring` tells whether you need it.
        cause : int or str, optional
            Model the time *lost* to this cause. The event is then a column of labels, or of whole numbers with 0
            for censored.
        censored : optional
            With `cause`, the label or labels that mean censored. It is not needed for one that plainly does, such
            as ``"censored"`` or ``"alive"``.
        subset : array_like, optional
            A boolean mask, or index labels.
        missing : {"drop", "raise"}
            What to do with rows that lack a value in a column that is used.
        eval_env : int or dict
            How many calls up to look for the formula's variables and functions, or a dict of them.

        Returns
        -------
        PseudoRMST
            Call `fit` or `fit_bayes` on it.

        References
        ----------
        Andersen, Hansen and Klein (2004). Regression analysis of restricted mean survival time based on pseudo-
        observations. Lifetime Data Analysis 10, 335–350.

        Orsini, Lesaffre, Yin, Brard, Dejardin and Le Teuff (2025). Bayesian analysis of restricted mean survival time
        adjusted for covariates using pseudo-observations. arXiv:2503.05225.

        Examples
        --------
        >>> import pseudoreg as pr
        >>> trial = pr.datasets.load_gbsg()
        >>> formula = "Surv(rfstime, status) ~ hormon + meno"
        >>> model = pr.rmst(formula, trial, tau=1825, treatment="hormon", reference="no")
        >>> model.fit().params.round(1).to_dict()
        {'Intercept': 1282.4, 'hormon[T.yes]': 160.7, 'meno[T.post]': -37.4}
        """
        trial = read_formula(formula, data, pick(DataOptions, keywords))
        options = ModelOptions.read(restricted_mean(trial.outcome.cause, start), link, cov_struct)
        return cls._from_trial(trial, tau, options)

    @classmethod
    def _from_trial(cls, trial: Trial, tau: float, options: ModelOptions) -> Self:
        return cls._from_regression(_at_one_tau(trial, tau, options))

    @property
    def tau(self) -> float:
        return float(self._regression.horizon.taus[0])

    def _result_classes(self) -> tuple[type[PseudoGEEResults], type[BayesGMMResults]]:
        return PseudoGEEResults, BayesGMMResults


rmst = PseudoRMST.from_formula
if not TYPE_CHECKING:  # editors read the options from the line above
    rmst = as_function(rmst, "rmst")


def _at_one_tau(trial: Trial, tau: float, options: ModelOptions) -> PseudoRegression:
    taus = np.array([read_tau(tau)])
    return PseudoRegression.build(trial, Horizon(taus), options)
