"""Predicted means with their uncertainty."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from pseudoreg._typing import Array
from pseudoreg.estimates import Estimates
from pseudoreg.output.cautions import with_cautions
from pseudoreg.units import blocks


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
        link: str,
        row_labels: pd.Index | None,
        cautions: Sequence[str] = (),
    ) -> None:
        self._coefficients, self._matrix, self._link = coefficients, matrix, link
        self.row_labels, self._cautions = row_labels, cautions

    @cached_property
    def predicted_mean(self) -> Array:
        if self._link == "identity":
            return self._matrix @ self._coefficients.value
        return self._gather(lambda means: means.value)

    @cached_property
    def se_mean(self) -> Array:
        return self._gather(lambda means: means.se)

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
            parts.append(statistic(linear.exp() if self._link == "log" else linear))
        return np.concatenate(parts)
