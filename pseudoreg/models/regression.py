"""Regression on the restricted mean at one τ."""

from typing import Any, Self

import numpy as np

from pseudoreg.data.formula import capture
from pseudoreg.data.outcome import read_tau
from pseudoreg.data.reading import read_arrays, read_formula
from pseudoreg.data.trial import Trial
from pseudoreg.models.base import PseudoModel
from pseudoreg.models.horizon import Horizon
from pseudoreg.models.problem import Problem, read_link


class PseudoRMST(PseudoModel):
    """Regression on restricted mean survival time, through jackknife pseudo-values.

    Most users build it from a formula with `rmst`, which describes the options.

    Parameters
    ----------
    time : array_like
    exog : array_like or DataFrame
        The design matrix. No intercept is added.
    event : array_like
    tau, link, strata, groups, cov_struct, cause, missing
        As for `rmst`, with arrays in place of column names.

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
        time: Any,
        exog: Any,
        event: Any,
        *,
        tau: float,
        link: Any = "identity",
        strata: Any = None,
        groups: Any = None,
        cov_struct: Any = "independence",
        cause: int | None = None,
        missing: str = "drop",
    ) -> None:
        trial = read_arrays(time, exog, event, strata=strata, groups=groups, cause=cause, missing=missing)
        super().__init__(_pose(trial, tau, link, cov_struct))

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        tau: float,
        link: Any = "identity",
        strata: Any = None,
        groups: Any = None,
        cov_struct: Any = "independence",
        cause: int | None = None,
        subset: Any = None,
        missing: str = "drop",
        eval_env: Any = 0,
    ) -> Self:
        """Build an RMST regression from a formula.

        Parameters
        ----------
        formula : str
            ``"Surv(time, event) ~ terms"``, with patsy's terms. The event is 0/1 or a comparison, such as
            ``status == 2``. ``Surv`` needs no import.
        data : DataFrame or dict
            pandas or polars. It is never changed.
        tau : float
            The restriction time, in the unit of the times. It is part of the estimand, so it has no default.
        link : {"identity", "log"}
            Coefficients are differences in the mean, or log ratios.
        strata : str, list of str or array_like, optional
            Compute the pseudo-values within these groups. Use it where censoring differs between them.
        groups : str or array_like, optional
            Clusters, whose patients may be correlated.
        cov_struct : {"independence", "exchangeable"}
            The working correlation within clusters.
        cause : int, optional
            Model the time *lost* to this cause. The event is then a whole number, with 0 for censored.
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
        """
        trial = read_formula(
            formula,
            data,
            capture(eval_env),
            strata=strata,
            groups=groups,
            cause=cause,
            subset=subset,
            missing=missing,
        )
        return cls._from_trial(trial, tau, link, cov_struct)

    @classmethod
    def _from_trial(cls, trial: Trial, tau: float, link: Any, cov_struct: Any) -> Self:
        return cls._from_problem(_pose(trial, tau, link, cov_struct))

    @property
    def tau(self) -> float:
        return float(self._problem.horizon.taus[0])


rmst = PseudoRMST.from_formula


def _pose(trial: Trial, tau: float, link: Any, cov_struct: Any) -> Problem:
    taus = np.array([read_tau(tau)])
    return Problem.pose(trial, Horizon(taus, taus, read_link(link)), cov_struct)
