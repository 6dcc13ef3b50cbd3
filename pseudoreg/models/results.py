"""What the GEE and the Bayesian results have in common."""

import copy
import pickle
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults

from pseudoreg._files import write_atomically
from pseudoreg._options import check_alpha, listing
from pseudoreg._typing import Array
from pseudoreg.data.hypotheses import linear_combinations, refuse_unknown
from pseudoreg.estimates import Estimates, Region, effect_frame
from pseudoreg.exceptions import NotApplicableError, PseudoregWarning, keep_cautions, warn
from pseudoreg.models.effects import Effect, effects_table, find_effects, time_lost_note
from pseudoreg.models.prediction import Prediction
from pseudoreg.models.problem import Problem
from pseudoreg.models.storage import Storable
from pseudoreg.output.cautions import as_notes, with_cautions
from pseudoreg.output.table import Summary, Table, facts_table, limit_headers


def not_applicable(name: str, reason: str) -> Any:
    def refuse(self: Any) -> None:
        raise NotApplicableError(f"{name} is not defined for {type(self).__name__}: {reason}")

    return property(refuse, doc=f"Not defined: {reason}")


_ADAM_ARM_NUMBER = re.compile(r"trt(\d\d)?[pa]n", re.IGNORECASE)
_NO_LIKELIHOOD = "the model specifies a mean, not a likelihood."


class PseudoResults(Storable, LikelihoodModelResults):
    model: Any
    _method: str
    _headers: Mapping[str, str] = {}

    llf = not_applicable("llf", _NO_LIKELIHOOD)
    aic = not_applicable("aic", _NO_LIKELIHOOD)
    bic = not_applicable("bic", _NO_LIKELIHOOD)

    def __init__(self, model: Any, estimates: Estimates, covariance: Array, cautions: Sequence[str]) -> None:
        self._estimates = estimates
        self._cautions = list(dict.fromkeys([*model._problem.facts.cautions, *cautions]))
        self._names = list(model._problem.names)
        super().__init__(model, pd.Series(estimates.value, self._names, copy=True), covariance)
        self.nobs = self._problem.facts.patients
        self.df_model, self.df_resid = model.df_model, model.df_resid

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.nobs} patients, {len(self._names)} coefficients; print its summary()>"

    @property
    def _problem(self) -> Problem:
        return self.model._problem

    @property
    def bse(self) -> pd.Series:
        """Standard errors, or posterior standard deviations."""
        return pd.Series(self._estimates.se, self._names)

    @property
    def fittedvalues(self) -> pd.Series | pd.DataFrame:
        """Each patient's fitted mean. It may fall outside [0, τ]."""
        return self.predict()

    @property
    def resid(self) -> pd.Series | pd.DataFrame:
        """Pseudo-values less fitted means."""
        fitted = self.fittedvalues
        return -fitted + np.reshape(self.model.endog, fitted.shape)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence limits, or equal-tailed credible limits, in the columns 0 and 1."""
        return pd.DataFrame(self._estimates.limits(alpha), self._names)

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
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

    def predict(self, exog: Any = None, transform: bool = True) -> Any:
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
        horizon = self._problem.horizon
        matrix, index = self._problem.new_rows(exog, transform)
        means = Prediction(self._estimates, horizon.expand(matrix), horizon.link, None).predicted_mean
        if horizon.is_curve:
            return pd.DataFrame(means.reshape(-1, len(horizon.taus)), index, pd.Index(horizon.taus, name="tau"))
        return means if index is None else pd.Series(means, index)

    def get_prediction(self, exog: Any = None, transform: bool = True, *, row_labels: Any = None) -> Prediction:
        """As `predict`, with standard errors and limits. A curve gives a row for each patient and τ.

        `row_labels` has a label for each patient, in place of the index.
        """
        horizon = self._problem.horizon
        matrix, index = self._problem.new_rows(exog, transform)
        if row_labels is not None:
            index = pd.Index([row_labels] if isinstance(row_labels, str) else row_labels)
            if len(index) != len(matrix):
                raise ValueError(f"row_labels has {len(index):,} labels for {len(matrix):,} rows. Give one for each.")
        if horizon.is_curve:
            patients = (pd.RangeIndex(len(matrix)) if index is None else index).to_flat_index()
            index = pd.MultiIndex.from_product([patients, horizon.taus], names=[None, "tau"])
        return Prediction(self._estimates, horizon.expand(matrix), horizon.link, index, self._cautions)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficients, with the columns ``estimate``, ``se``, ``lower``, ``upper`` and the fit's own."""
        frame = effect_frame(self._estimates, alpha, self._names)
        return with_cautions(frame, self._cautions)

    def summary(
        self,
        *,
        alpha: float = 0.05,
        title: str | None = None,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
    ) -> Summary:
        """The model, the data, the coefficients and any warnings of the fit.

        `yname` replaces the outcome's name, and `xname` those of the coefficients, in their order.
        """
        facts = self._problem.facts
        if xname is not None and (isinstance(xname, str) or len(xname) != len(self._names)):
            raise ValueError(f"xname must have a name for each of {listing(self._names)}; got {xname!r}.")
        with keep_cautions() as cautions:
            frame = self._coefficient_frame(alpha)
        notes = self._scale_notes() + self._design_notes() + self._method_notes() + as_notes(self._cautions, cautions)
        described = self._describe() | ({"Outcome": yname} if yname else {})
        title = title or f"Regression of {yname or facts.quantity} by {self._method}"
        tables = [Table(frame, notes=notes, headers=self._headings(alpha)), *self._further_tables()]
        if xname is not None:
            for table in tables:
                table.frame = table.frame.rename(dict(zip(self._names, xname, strict=True)))
        return Summary([facts_table(described, title), *tables])

    def contrast(self, expression: Any, *, alpha: float = 0.05) -> Table:
        """Linear combinations of the coefficients, on the scale of the link.

        Parameters
        ----------
        expression : str, list of str, dict or array
            Such as ``"arm + arm:marker"``, in the names of the coefficients; or their weights, by name
            or by position.
        alpha : float
            One less the level of the intervals.
        """
        estimates, labels = self._combine(expression)
        with keep_cautions() as cautions:
            frame = effect_frame(estimates, alpha, labels)
        return Table(
            frame, notes=self._scale_notes() + as_notes(self._cautions, cautions), headers=self._headings(alpha)
        )

    def treatment_effect(
        self,
        treatment: str,
        *,
        by: Any = None,
        scale: str = "difference",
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
            ``"mean"`` gives each arm's own adjusted RMST (or time lost), with its interval.
        above, below : float, optional
            For a posterior, add the probability that the effect passes this threshold.
        tau : float, optional
            For a curve, where to take the effect. The default is its last τ.
        alpha : float
            One less the level of the intervals.

        Returns
        -------
        Table
            Its frame has ``estimate``, ``se``, ``lower`` and ``upper``; ``pvalue`` or ``prob`` and
            ``prob_mcse``; and the two arms' adjusted means, ``mean`` and ``mean_reference``.
        """
        return self._effects_table(treatment, by, scale, self._one_tau(tau), above, below, alpha, curve=False)

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Write the results to a path or a binary file.

        With `remove_data`, the file holds no patient's row or label; this object keeps its own.
        """
        results = copy.copy(self)
        if remove_data:
            results.remove_data()
        results.model = copy.copy(results.model)
        results.model._problem = results.model._problem.for_file()
        content = pickle.dumps(results, protocol=4)
        factors = results._problem.design.factors.values()
        local = {name for f in factors for name, path in f.expression.to_state()["references"].items() if path is None}
        if local:
            warn(
                PseudoregWarning(
                    f"The formula uses {listing(sorted(local))}, which the file does not hold. To predict from "
                    "the saved results, supply it through load(path, namespace={...})."
                )
            )
        if hasattr(fname, "write"):
            fname.write(content)
        else:
            write_atomically(fname, content)

    @classmethod
    def load(cls, fname: Any, *, namespace: Mapping[str, Any] | None = None) -> Any:
        """Read results that `save` wrote. A pickle can run code: open only files from a source that you trust.

        Parameters
        ----------
        fname : path or binary file
        namespace : dict, optional
            Local functions that the formula calls, by name.
        """
        content = fname.read() if hasattr(fname, "read") else Path(fname).expanduser().read_bytes()
        try:
            results = pickle.loads(content)
        except (pickle.UnpicklingError, EOFError) as error:
            raise ValueError(f"{fname} is not a whole file of saved results ({error}). Save them again.") from None
        if not isinstance(results, PseudoResults):
            raise TypeError(f"{fname} holds a {type(results).__name__}, not results of pseudoreg.")
        for factor in results._problem.design.factors.values():
            factor.expression.supply(namespace or {})
        return results

    def remove_data(self) -> None:
        """Drop every patient's row and label. Other results of the same model keep theirs."""
        self.model = type(self.model)._from_problem(self._problem.without_data())

    def _combine(self, expression: Any) -> tuple[Any, list[str]]:
        weights, constants, labels = linear_combinations(expression, self._names)
        return self._estimates.combine(weights, constants), labels

    def _one_tau(self, tau: float | None) -> Array:
        horizon = self._problem.horizon
        return horizon.taus[-1:] if tau is None else horizon.select([tau], "tau")

    def _effects(self, treatment: str, by: Any, scale: str, taus: Array) -> list[Effect]:
        return list(find_effects(self._problem, self._standardise, treatment, by, scale, taus))

    def _effects_table(
        self,
        treatment: str,
        by: Any,
        scale: str,
        taus: Array,
        above: float | None,
        below: float | None,
        alpha: float,
        curve: bool,
    ) -> Table:
        with keep_cautions() as cautions:
            region = self._region(above, below)
            if region and scale == "ratio":
                region.check_for_ratio()
            effects = self._effects(treatment, by, scale, taus)
            table = effects_table(self._problem, effects, scale, taus, check_alpha(alpha), region, curve)
        table._add_cautions([*self._cautions, *cautions])
        return table

    def _design_notes(self) -> list[str]:
        notes = []
        if outside := self._problem.facts.unadjusted_strata:
            notes.append(
                f"The strata ({', '.join(outside)}) only let censoring differ between them. They are not adjusted "
                "for, since they are not in the formula."
            )
        for code, factor in self._problem.design.factors.items():
            if factor.levels is None and _ADAM_ARM_NUMBER.fullmatch(code):
                notes.append(f"{code} enters as a number. If it codes three or more arms, write C({code}).")
        return notes

    def _headings(self, alpha: float) -> dict[str, str]:
        return limit_headers(alpha) | dict(self._headers)

    def _scale_notes(self) -> list[str]:
        facts = self._problem.facts
        logged = [f"Coefficients are on the scale of log {facts.quantity}."] * (self._problem.horizon.link == "log")
        return logged + time_lost_note(facts)

    def _describe(self) -> dict[str, Any]:
        facts, horizon = self._problem.facts, self._problem.horizon
        rows = {
            "Formula": facts.formula,
            "Outcome": f"restricted mean {'survival time' if facts.cause is None else facts.quantity}",
            "τ": horizon,
            "Link": horizon.link,
            "Patients": facts.patients,
            "Events by τ": facts.events,
            "Competing events by τ": None if facts.cause is None else facts.competing_events,
            "Dropped rows": facts.dropped,
            "Strata": facts.strata and "{} ({})".format(*facts.strata),
            "Clusters": facts.groups and "{} ({})".format(*facts.groups),
        }
        if facts.groups:
            exchangeable = facts.cov_struct == "exchangeable"
            rows["Working correlation"] = facts.cov_struct + f" ({self.correlation:.3g})" * exchangeable
        return {name: value for name, value in rows.items() if value is not None}

    def _coefficient_frame(self, alpha: float) -> pd.DataFrame:
        return self.summary_frame(alpha)

    def _method_notes(self) -> list[str]:
        return []

    def _further_tables(self) -> list[Table]:
        return []

    def _region(self, above: float | None, below: float | None) -> Region | None:
        raise NotImplementedError

    def _standardise(self, exogs: Sequence[Array], rows: Array, taus: Array, mix_matters: bool) -> Estimates:
        raise NotImplementedError
