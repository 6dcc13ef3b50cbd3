"""What the GEE and the Bayesian results have in common."""

import copy
import os
import pickle
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, Generic, Self, TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import LikelihoodModelResults

from pseudoreg.data.hypotheses import linear_combinations, refuse_unknown
from pseudoreg.equations.links import LOG
from pseudoreg.exceptions import InferenceWarning, NotApplicableError, PseudoregWarning, keep_cautions, warn
from pseudoreg.models.description import describe_data, design_notes, has_percent_coefficients, scale_notes
from pseudoreg.models.effects import Effect, effects_table, find_effects
from pseudoreg.models.estimates import DrawnEstimates, Estimates, NormalEstimates, Region, effect_frame
from pseudoreg.models.prediction import NewRows, Prediction, new_rows
from pseudoreg.models.pseudo_regression import PseudoRegression
from pseudoreg.models.range_checks import outside_range
from pseudoreg.models.storage import Storable
from pseudoreg.output.cautions import as_notes, with_cautions
from pseudoreg.output.percent import mark_percent
from pseudoreg.output.table import Summary, Table, add_cautions, facts_table, limit_headers
from pseudoreg.support.files import write_atomically
from pseudoreg.support.options import check_alpha, listing
from pseudoreg.support.types import Array, Columns, FilePath, Hypothesis, Level, Scale

if TYPE_CHECKING:
    from pseudoreg.models.base import AnyModel


def not_applicable(name: str, reason: str) -> property:
    def refuse(self: object) -> None:
        raise NotApplicableError(f"{name} is not defined for {type(self).__name__}: {reason}")

    return property(refuse, doc=f"Not defined: {reason}")


_Estimates = TypeVar("_Estimates", NormalEstimates, DrawnEstimates)
_NO_LIKELIHOOD = "the model specifies a mean, not a likelihood."


class PseudoResults(Storable, LikelihoodModelResults, Generic[_Estimates]):
    model: "AnyModel"
    params: pd.Series
    nobs: int
    correlation: float
    _method: str
    _headers: Mapping[str, str] = {}

    llf = not_applicable("llf", _NO_LIKELIHOOD)
    aic = not_applicable("aic", _NO_LIKELIHOOD)
    bic = not_applicable("bic", _NO_LIKELIHOOD)

    def __init__(self, model: "AnyModel", estimates: _Estimates, covariance: Array, cautions: Sequence[str]) -> None:
        self._estimates: _Estimates = estimates
        self._cautions = list(dict.fromkeys([*model._regression.overview.cautions, *cautions]))
        self._names = list(model._regression.names)
        super().__init__(model, pd.Series(estimates.value, self._names, copy=True), covariance)
        self.nobs = self._regression.overview.patients
        self.df_model, self.df_resid = model.df_model, model.df_resid

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.nobs} patients, {len(self._names)} coefficients; print its summary()>"

    @property
    def _regression(self) -> PseudoRegression:
        return self.model._regression

    @property
    def bse(self) -> pd.Series:
        """Standard errors, or posterior standard deviations."""
        return pd.Series(self._estimates.se, self._names)

    @property
    def fittedvalues(self) -> pd.Series | pd.DataFrame:
        """Each patient's fitted mean. It may fall outside the quantity's range."""
        return self.predict()

    @property
    def resid(self) -> pd.Series | pd.DataFrame:
        """Pseudo-values less fitted means."""
        fitted = self.fittedvalues
        return -fitted + np.asarray(self.model.endog).reshape(fitted.shape)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence limits, or equal-tailed credible limits, in the columns 0 and 1."""
        return pd.DataFrame(self._estimates.limits(alpha), self._names)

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
        horizon = self._regression.horizon
        matrix, index = new_rows(self._regression, exog, transform)
        means = Prediction(self._estimates, horizon.expand(matrix), self._regression.link, None).predicted_mean
        self._check_range(exog, means)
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
        prediction = Prediction(self._estimates, horizon.expand(matrix), self._regression.link, index, self._cautions)
        if self._regression.quantity.is_probability:
            self._check_range(exog, prediction.predicted_mean)
        return prediction

    def summary_frame(self, alpha: float = 0.05, *, exponentiate: bool = False) -> pd.DataFrame:
        """The coefficients, with the columns ``estimate``, ``se``, ``lower``, ``upper`` and the fit's own."""
        cautions: list[str]
        with keep_cautions() as cautions:
            frame = effect_frame(self._shown(self._estimates, exponentiate), alpha, self._names)
        return with_cautions(frame, [*self._cautions, *cautions])

    def summary(
        self,
        *,
        alpha: float = 0.05,
        title: str | None = None,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        exponentiate: bool = False,
    ) -> Summary:
        """The model, the data, the coefficients and any warnings of the fit.

        `yname` replaces the outcome's name, and `xname` those of the coefficients, in their order. With
        `exponentiate`, it shows the ratios that the link gives, such as hazard ratios, and not their logarithms.
        """
        if xname is not None and (isinstance(xname, str) or len(xname) != len(self._names)):
            raise ValueError(f"xname must have a name for each of {listing(self._names)}; got {xname!r}.")
        with keep_cautions() as cautions:
            frame = self._coefficient_frame(alpha, exponentiate)
        notes = design_notes(self._regression) + self._method_notes() + as_notes(self._cautions, cautions)
        described = self._describe() | ({"Outcome": yname} if yname else {})
        title = title or f"Regression of {yname or self._regression.quantity.name} by {self._method}"
        tables: list[Table] = [self._coefficient_table(frame, notes, alpha, exponentiate), *self._further_tables()]
        if xname is not None:
            for table in tables:
                table.frame = table.frame.rename(dict(zip(self._names, xname, strict=True)))
        return Summary([facts_table(described, title), *tables])

    def contrast(self, expression: Hypothesis, *, alpha: float = 0.05, exponentiate: bool = False) -> Table:
        """Linear combinations of the coefficients, on the scale of the link.

        Parameters
        ----------
        expression : str, list of str, dict or array
            Such as ``"arm + arm:marker"``, in the names of the coefficients; or their weights, by name
            or by position.
        alpha : float
            One less the level of the intervals.
        exponentiate : bool
            Give the ratio that the link makes of it.
        """
        estimates, labels = self._combine(expression)
        with keep_cautions() as cautions:
            frame = effect_frame(self._shown(estimates, exponentiate), alpha, labels)
        notes = self._method_notes() + as_notes(self._cautions, cautions)
        return self._coefficient_table(frame, notes, alpha, exponentiate)

    def treatment_effect(
        self,
        treatment: str,
        *,
        by: Columns | None = None,
        scale: Scale = "difference",
        above: float | None = None,
        below: float | None = None,
        tau: float | None = None,
        alpha: float = 0.05,
    ) -> Table:
        """The standardised effect of each arm against the reference.

        Every patient's mean is predicted under each arm and then averaged, so the effect is right under
        interactions and the log link. Its uncertainty includes that of the patient mix.

        Parameters
        ----------
        treatment : str
            A column on the right side of the formula.
        by : str, list of str or Series, optional
            Average within these subgroups. The treatment itself gives the effect in the patients of each arm.
        scale : {"difference", "ratio", "mean"}
            ``"mean"`` gives each arm's own adjusted mean, with its interval.
        above, below : float, optional
            For a posterior, add the probability that the effect passes this threshold. A difference in
            survival is a proportion here, as in the frame, though tables print percentage points.
        tau : float, optional
            For a model of several τ, where to take the effect. The default is its last τ.
        alpha : float
            One less the level of the intervals.

        Returns
        -------
        Table
            Its frame has ``estimate``, ``se``, ``lower`` and ``upper``; ``pvalue`` or ``prob`` and
            ``prob_mcse``; and the two arms' adjusted means, ``mean`` and ``mean_reference``.
        """
        return self._effects_table(treatment, by, scale, self._one_tau(tau), above, below, alpha, curve=False)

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
                PseudoregWarning(
                    f"The formula uses {listing(sorted(local))}, which the file does not hold. To predict from "
                    "the saved results, supply it through load(path, namespace={...})."
                )
            )
        if isinstance(fname, str | os.PathLike):
            write_atomically(fname, content)
        else:
            fname.write(content)

    @classmethod
    def load(cls, fname: FilePath | BinaryIO, *, namespace: Mapping[str, object] | None = None) -> Self:
        """The same as `pseudoreg.load`."""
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

    def _combine(self, expression: Hypothesis) -> tuple[_Estimates, list[str]]:
        weights, constants, labels = linear_combinations(expression, self._names)
        return self._estimates.combine(weights, constants), labels

    def _check_range(self, exog: NewRows, means: Array) -> None:
        """The fit has spoken for the trial's own patients already."""
        by_patient = means.reshape(-1, len(self._regression.horizon.taus))
        if exog is not None and (problem := outside_range(self._regression.quantity, by_patient)):
            warn(InferenceWarning(problem))

    def _one_tau(self, tau: float | None) -> Array:
        horizon = self._regression.horizon
        return horizon.taus[-1:] if tau is None else horizon.select([tau], "tau")

    def _effects(self, treatment: str, by: Columns | None, scale: Scale, taus: Array) -> list[Effect]:
        return list(find_effects(self._regression, self._standardise, treatment, by, scale, taus))

    def _effects_table(
        self,
        treatment: str,
        by: Columns | None,
        scale: Scale,
        taus: Array,
        above: float | None,
        below: float | None,
        alpha: float,
        curve: bool,
    ) -> Table:
        cautions: list[str]
        with keep_cautions() as cautions:
            region = self._region(above, below)
            if region:
                region.check_for(scale, self._regression.quantity.is_probability)
            effects = self._effects(treatment, by, scale, taus)
            table = effects_table(self._regression, effects, scale, taus, check_alpha(alpha), region, curve)
        table.notes += design_notes(self._regression) + self._method_notes()
        return add_cautions(table, [*self._cautions, *cautions])

    def _shown(self, estimates: _Estimates, exponentiate: bool) -> _Estimates:
        if exponentiate and self._regression.link.is_linear:
            raise ValueError(
                "exponentiate=True is for a link that gives ratios. Under the identity link, leave it out."
            )
        return estimates.through_inverse(LOG) if exponentiate else estimates

    def _coefficient_table(self, frame: pd.DataFrame, notes: list[str], alpha: float, exponentiate: bool) -> Table:
        regression, headers = self._regression, limit_headers(alpha) | dict(self._headers)
        frame.attrs["in_time"] = regression.link.is_linear and not regression.quantity.is_probability
        if exponentiate:
            ratio = regression.link.ratio_name(regression.quantity)
            headers["estimate"], frame.attrs["no_effect"] = ratio[0].upper() + ratio[1:], 1
        elif has_percent_coefficients(regression):
            mark_percent(frame, [name for name in frame.columns if name not in ("statistic", "pvalue", "df")])
        return Table(frame, notes=scale_notes(regression, exponentiate) + notes, headers=headers)

    def _describe(self) -> dict[str, object]:
        return describe_data(self._regression, self.correlation)

    def _coefficient_frame(self, alpha: float, exponentiate: bool) -> pd.DataFrame:
        return self.summary_frame(alpha, exponentiate=exponentiate)

    def _method_notes(self) -> list[str]:
        return []

    def _further_tables(self) -> list[Table]:
        return []

    def _region(self, above: float | None, below: float | None) -> Region | None:
        raise NotImplementedError

    def _standardise(self, exogs: Sequence[Array], rows: Array, taus: Array, mix_matters: bool) -> Estimates:
        raise NotImplementedError


AnyResults: TypeAlias = PseudoResults[NormalEstimates] | PseudoResults[DrawnEstimates]
