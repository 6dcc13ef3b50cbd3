"""Predicted means with their uncertainty."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pseudoreg.effects.estimates import DrawnEstimates, Estimates
from pseudoreg.equations.links import LINKS, Link
from pseudoreg.exceptions import NotApplicableError
from pseudoreg.notes import Caution, listing, with_cautions
from pseudoreg.output.table import ResultTable, Table, limit_headers
from pseudoreg.regression.pseudo_regression import PseudoRegression
from pseudoreg.support.blocks import blocks
from pseudoreg.support.limits import check_budget
from pseudoreg.support.types import Array, Data, State

NewRows: TypeAlias = Data | pd.Series | ArrayLike | None
_PREVIEW_ROWS = 10


class Prediction:
    """What `get_prediction` returns, in the vocabulary of statsmodels' GLM.

    Attributes
    ----------
    predicted_mean, se_mean : ndarray
        The mean and its standard error; for a Bayesian fit, their posterior mean and SD.
    row_labels : Index or None
    """

    def __init__(
        self,
        coefficients: Estimates,
        matrix: Array,
        link: Link,
        row_labels: pd.Index | None,
        cautions: Sequence[Caution] = (),
    ) -> None:
        self._coefficients, self._matrix, self._link = coefficients, matrix, link
        self.row_labels, self._cautions = row_labels, cautions

    def __setstate__(self, state: State) -> None:
        """A pickle of the first release has the link by name, and no cautions."""
        link = LINKS[state["_link"]] if isinstance(state["_link"], str) else state["_link"]
        vars(self).update({"_cautions": ()} | state | {"_link": link})

    def __repr__(self) -> str:
        return str(self._preview())

    def _repr_html_(self) -> str:
        return self._preview().as_html()

    def _preview(self) -> Table:
        labels = None if self.row_labels is None else self.row_labels[:_PREVIEW_ROWS]
        head = Prediction(self._coefficients, self._matrix[:_PREVIEW_ROWS], self._link, labels, self._cautions)
        frame = head.summary_frame().set_axis(["estimate", "se", "lower", "upper"], axis=1)
        notes = [f"{len(frame)} of {len(self._matrix):,} rows; summary_frame() has them all."]
        return ResultTable(frame, title="Predicted means", notes=notes, headers=limit_headers(0.05) | {"tau": "τ"})

    @cached_property
    def predicted_mean(self) -> Array:
        if self._link.is_linear:
            return self._matrix @ self._coefficients.value
        return self._gather(lambda means: means.value)

    @cached_property
    def se_mean(self) -> Array:
        return self._gather(lambda means: means.se)

    @property
    def draws(self) -> pd.DataFrame:
        """Of a posterior: a row for each draw, and a column for each predicted mean."""
        if not isinstance(self._coefficients, DrawnEstimates):
            raise NotApplicableError("GEE has no draws. Predict from the results of fit_bayes().")
        count = len(self._coefficients.draws)
        check_budget("The draws are of {} predictions, too many", len(self._matrix), count, "Predict fewer at a time.")
        means = self._coefficients.combine(self._matrix).through_inverse(self._link)
        labels = pd.RangeIndex(len(self._matrix)) if self.row_labels is None else self.row_labels
        return with_cautions(means.frame(labels), self._cautions)

    @property
    def predicted(self) -> Array:
        return self.predicted_mean

    @property
    def se(self) -> Array:
        return self.se_mean

    @property
    def var_pred_mean(self) -> Array:
        return self.se_mean**2

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Limits for the mean, as an array (rows, 2). They are not limits for one patient's time."""
        return self._gather(lambda means: means.limits(alpha))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The columns ``mean``, ``mean_se``, ``mean_ci_lower`` and ``mean_ci_upper``."""
        values = np.column_stack([self.predicted_mean, self.se_mean, self.conf_int(alpha)])
        frame = pd.DataFrame(values, self.row_labels, ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"])
        return with_cautions(frame, self._cautions)

    def _gather(self, statistic: Callable[[Estimates], Array]) -> Array:
        numbers_each = len(getattr(self._coefficients, "draws", self._matrix.T))
        parts = []
        for block in list(blocks(len(self._matrix), numbers_each)) or [slice(0)]:
            linear = self._coefficients.combine(self._matrix[block])
            parts.append(statistic(linear.through_inverse(self._link)))
        return np.concatenate(parts)


def new_rows(regression: PseudoRegression, exog: NewRows, transform: bool) -> tuple[Array, pd.Index | None]:
    """The design of new patients, or of the trial's own, with their labels."""
    design = regression.design
    if exog is None:
        return regression.trial.exog, regression.trial.index
    if isinstance(exog, pd.Series):
        one_patient = set(design.columns) <= set(exog.index)
        exog = exog.to_frame().T.infer_objects() if one_patient else exog.to_frame()
    if isinstance(exog, Mapping):
        rows = max((np.size(v) for v in exog.values() if np.ndim(v)), default=1)
        exog = {name: values if np.ndim(values) else [values] * rows for name, values in exog.items()}
    is_table = isinstance(exog, Mapping) or hasattr(exog, "columns")
    index = exog.index if isinstance(exog, pd.DataFrame) else None
    if transform and (is_table or regression.overview.formula is not None):
        if regression.has_data:
            regression.trial.test_row_wise()
        matrix = design.new_matrix(exog)
        return matrix, pd.RangeIndex(len(matrix)) if index is None else index
    if isinstance(exog, pd.DataFrame) and set(exog.columns) == set(design.names):
        exog = exog[design.names]
    matrix, width = np.asarray(exog, float), len(design.names)
    matrix = matrix[:, None] if matrix.ndim == width == 1 else np.atleast_2d(matrix)
    if matrix.shape[1:] != (width,):
        raise ValueError(f"exog has shape {matrix.shape}, but it needs the columns {listing(design.names)}.")
    return matrix, index
