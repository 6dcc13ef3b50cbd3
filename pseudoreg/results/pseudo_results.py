"""What the GEE and the Bayesian results have in common."""

from __future__ import annotations

import copy
import os
import pickle
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, Self, TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import LikelihoodModelResults

from pseudoreg.effects.comparisons import Comparisons
from pseudoreg.effects.estimates import DrawnEstimates, Estimates, NormalEstimates
from pseudoreg.effects.prediction import NewRows, Prediction, new_rows
from pseudoreg.effects.standardise import Standardisation
from pseudoreg.effects.treatment_effects import Effect, find_effects
from pseudoreg.equations import sandwiches
from pseudoreg.equations.satterthwaite import Satterthwaite
from pseudoreg.exceptions import InferenceWarning, NotApplicableError, PseudoregWarning
from pseudoreg.formula.hypotheses import refuse_unknown
from pseudoreg.notes import Caution, listing, warn, warn_of
from pseudoreg.regression.description import describe_data
from pseudoreg.regression.pseudo_regression import PseudoRegression
from pseudoreg.regression.range_checks import outside_range
from pseudoreg.results.inference import Inference
from pseudoreg.results.influence import PseudoInfluence
from pseudoreg.results.other_names import INSTEAD
from pseudoreg.results.regression_model import RegressionModel
from pseudoreg.results.standardised import Derivation
from pseudoreg.results.storage import Storable
from pseudoreg.support.files import write_atomically
from pseudoreg.support.types import Array, Columns, FilePath, Level, Scale


def not_applicable(name: str, reason: str) -> property:
    def refuse(self: object) -> None:
        raise NotApplicableError(f"{name} is not defined for {type(self).__name__}: {reason}")

    return property(refuse, doc=f"Not defined: {reason}")


_Estimates = TypeVar("_Estimates", NormalEstimates, DrawnEstimates)


class PseudoResults(Storable, Inference[_Estimates], LikelihoodModelResults):
    model: RegressionModel
    params: pd.Series
    nobs: int
    correlation: float

    llf = not_applicable("llf", INSTEAD["llf"])  # which the base class would work out

    def __init__(
        self, model: RegressionModel, estimates: _Estimates, covariance: Array, cautions: Sequence[Caution]
    ) -> None:
        self._estimates = estimates
        self._cautions = list(dict.fromkeys([*model._regression.overview.cautions, *cautions]))
        self._names = list(model._regression.names)
        super().__init__(model, pd.Series(estimates.value, self._names, copy=True), covariance)
        self.nobs = self._regression.overview.patients
        self.df_model, self.df_resid = model.df_model, model.df_resid

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.nobs} patients, {len(self._names)} coefficients; print its summary()>"

    if not TYPE_CHECKING:  # or any misspelt name would pass

        def __getattr__(self, name):
            if name in INSTEAD:
                raise NotApplicableError(f"{name} is not defined for {type(self).__name__}: {INSTEAD[name]}")
            return object.__getattribute__(self, name)  # with the usual error, or that of a property

    @property
    def _regression(self) -> PseudoRegression:
        return self.model._regression

    @property
    def fittedvalues(self) -> pd.Series | pd.DataFrame:
        """Each patient's fitted mean. It may fall outside the quantity's range."""
        return self._predict(None, True, is_checked=False)

    @property
    def resid(self) -> pd.Series | pd.DataFrame:
        """Pseudo-values less fitted means."""
        fitted = self.fittedvalues
        return -fitted + np.asarray(self.model.endog).reshape(fitted.shape)

    def cov_params(
        self,
        r_matrix: ArrayLike | None = None,
        column: str | int | Sequence[str] | ArrayLike | None = None,
        scale: float | None = None,
        cov_p: ArrayLike | None = None,
        other: ArrayLike | None = None,
    ) -> pd.DataFrame | Array | float:
        """The covariance of the coefficients, as a DataFrame. The arguments are statsmodels'; `column` may be names."""
        if column is not None and np.asarray(column).dtype.kind in "OU":
            names = np.ravel(column).tolist()
            refuse_unknown([name for name in names if name not in self._names], self._names)
            column = np.reshape([self._names.index(name) for name in names], np.shape(column))
        if column is not None and np.abs(np.asarray(column) + 0.5).max() > len(self._names):
            raise ValueError(f"column={column!r} is out of range: the coefficients are {listing(self._names)}.")
        cov_p = None if cov_p is None else np.asarray(cov_p, float)
        covariance = super().cov_params(r_matrix, column, scale, cov_p, other)
        return pd.DataFrame(covariance, self._names, self._names) if r_matrix is None and column is None else covariance

    def predict(self, exog: NewRows = None, transform: bool = True) -> pd.Series | pd.DataFrame | Array:
        """The mean of new patients, or of the trial's own.

        Parameters
        ----------
        exog : DataFrame, dict or array, optional
            The formula's columns; for a model from arrays, rows like its `exog`. An incomplete row gives NaN.
        transform : bool
            Pass False if `exog` is already a design matrix.

        Returns
        -------
        Series, DataFrame or ndarray
            A curve gives a column for each τ. An array gives an array.
        """
        return self._predict(exog, transform, is_checked=True)

    def _predict(self, exog: NewRows, transform: bool, is_checked: bool) -> pd.Series | pd.DataFrame | Array:
        horizon = self._regression.horizon
        matrix, index = new_rows(self._regression, exog, transform)
        means = Prediction(self._estimates, horizon.expand(matrix), self._regression.link, None).predicted_mean
        if is_checked:
            warn_of(self._range_cautions(exog, means))
        if horizon.is_stacked:
            return pd.DataFrame(means.reshape(-1, len(horizon.taus)), index, pd.Index(horizon.taus, name="tau"))
        return means if index is None else pd.Series(means, index)

    def get_prediction(
        self, exog: NewRows = None, transform: bool = True, *, row_labels: Iterable[Level] | None = None
    ) -> Prediction:
        """As `predict`, with standard errors and limits. A curve gives a row for each patient and τ.

        `row_labels` has a label for each patient, in place of the index.
        """
        horizon = self._regression.horizon
        matrix, index = new_rows(self._regression, exog, transform)
        if row_labels is not None:
            index = pd.Index([row_labels] if isinstance(row_labels, str) else row_labels)
            if len(index) != len(matrix):
                raise ValueError(f"row_labels has {len(index):,} labels for {len(matrix):,} rows. Give one for each.")
        if horizon.is_stacked:
            patients = (pd.RangeIndex(len(matrix)) if index is None else index).to_flat_index()
            index = pd.MultiIndex.from_product([patients, horizon.taus], names=[None, "tau"])
        matrix, link = horizon.expand(matrix), self._regression.link
        outside: list[Caution] = self._range_cautions(exog, link.inverse(matrix @ self._estimates.value))
        warn_of(outside)
        return Prediction(self._estimates, matrix, link, index, [*self._cautions, *outside])

    def get_influence(self) -> PseudoInfluence:
        """Each patient's leverage and pull on the coefficients, with a plot of the most influential."""
        return PseudoInfluence(self._regression, np.asarray(self.cov_params()), self._cautions)

    def save(self, fname: FilePath | BinaryIO, remove_data: bool = False) -> None:
        """Write the results to a path or a binary file.

        With `remove_data`, the file holds no patient's row or label; this object keeps its own.
        """
        results = copy.copy(self)
        if remove_data:
            results.remove_data()
        results.model = copy.copy(results.model)
        results.model._regression = results.model._regression.for_file()
        content = pickle.dumps(results, protocol=4)
        factors = results._regression.design.factors.values()
        local = {name for f in factors for name, path in f.expression.to_state()["references"].items() if path is None}
        if local:
            warn(
                PseudoregWarning,
                f"The formula uses {listing(sorted(local))}, which the file does not hold. To predict from "
                "the saved results, supply it through load(path, namespace={...}).",
            )
        if isinstance(fname, str | os.PathLike):
            write_atomically(fname, content)
        else:
            fname.write(content)

    @classmethod
    def load(cls, fname: FilePath | BinaryIO, *, namespace: Mapping[str, object] | None = None) -> Self:
        """Read results that `save` wrote. A pickle can run code: open only files from a source that you trust.

        `namespace` is a dict of the local functions that the formula calls, by name.
        """
        content = Path(fname).expanduser().read_bytes() if isinstance(fname, str | os.PathLike) else fname.read()
        try:
            results = pickle.loads(content)
        except (pickle.UnpicklingError, EOFError) as error:
            raise ValueError(f"{fname} is not a whole file of saved results ({error}). Save them again.") from None
        if not isinstance(results, PseudoResults):
            raise TypeError(f"{fname} holds a {type(results).__name__}, not results of pseudoreg.")
        for factor in results._regression.design.factors.values():
            factor.expression.supply(namespace or {})
        return cast(Self, results)

    def remove_data(self) -> None:
        """Drop every patient's row and label. Other results of the same model keep theirs."""
        self.model = type(self.model)._from_regression(self._regression.without_data())

    def _range_cautions(self, exog: NewRows, means: Array) -> list[Caution]:
        """Of a probability, the fit has spoken for the trial's own patients already."""
        quantity, taus = self._regression.quantity, self._regression.horizon.taus
        problem = outside_range(quantity, taus, means.reshape(-1, len(taus)))
        return (
            [Caution(InferenceWarning, problem)] if problem and not (exog is None and quantity.is_probability) else []
        )

    def _score_effects(
        self, treatment: str | None, by: Columns | None, scale: Scale, comparisons: Comparisons
    ) -> list[Effect]:
        regression = self._regression
        coefficients = NormalEstimates(self._estimates.value, np.empty(0), self._degrees_of_freedom())

        def standardise(wanted: Standardisation, mix_matters: bool) -> NormalEstimates:
            return wanted.normal(coefficients, partial(sandwiches.influence, leverage_power=0.5), by_unit=True)

        taus = regression.horizon.taus
        return list(find_effects(regression, standardise, treatment, by, scale, taus, comparisons, by_score=True))

    def _degrees_of_freedom(self) -> Satterthwaite:
        solution = self._regression.solution
        return Satterthwaite(self._regression.transform @ solution.inverse_root, solution)

    def _effects(
        self, treatment: str | None, by: Columns | None, scale: Scale, taus: Array, comparisons: Comparisons
    ) -> list[Effect]:
        is_score = self._is_score(None, None)
        return list(
            find_effects(self._regression, self._standardise, treatment, by, scale, taus, comparisons, is_score)
        )

    def _derived(self, derive: Derivation) -> Estimates:
        return derive(self._regression, self._standardise, self._estimates)

    def _describe(self) -> dict[str, object]:
        return describe_data(self._regression, self.correlation)

    def _standardise(self, wanted: Standardisation, mix_matters: bool) -> Estimates:
        raise NotImplementedError


AnyResults: TypeAlias = PseudoResults[NormalEstimates] | PseudoResults[DrawnEstimates]
