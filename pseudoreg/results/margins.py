"""The table that `get_margeff` returns, under statsmodels' names too."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from pseudoreg.effects.estimates import DrawnEstimates, Estimates, draws_of, effect_frame
from pseudoreg.notes import Note, Tau, with_cautions
from pseudoreg.output.display import Display
from pseudoreg.output.percent import mark_percent
from pseudoreg.output.reader_words import CoefficientParts
from pseudoreg.output.table import ResultTable, limit_headers, table_cautions, with_draws, with_naming
from pseudoreg.regression.pseudo_regression import PseudoRegression
from pseudoreg.support.types import Array

_AS_IN_STATSMODELS = {
    "estimate": "dy/dx",
    "se": "Std. Err.",
    "statistic": "z",
    "pvalue": "Pr(>|z|)",
    "lower": "Conf. Int. Low",
    "upper": "Cont. Int. Hi.",  # so spelt there
}


class MarginalEffects(ResultTable):
    """A `Table` with a row for each column of the data, or for each level of a factor against its reference.

    Attributes
    ----------
    margeff, margeff_se : ndarray
    """

    def __init__(
        self, estimates: Estimates, labels: CoefficientParts, regression: PseudoRegression, notes: Sequence[str]
    ) -> None:
        quantity, frame = regression.quantity, effect_frame(estimates, 0.05, list(labels))
        self._estimates, self.margeff, self.margeff_se = estimates, estimates.value, estimates.se
        Display(frame).in_time = not quantity.is_probability
        mark_percent(frame, ["estimate", "se", "lower", "upper"] if quantity.is_probability else [])
        title = Note(
            "Average marginal effects on {name} at {tau:bare}{unit}",
            name=quantity.name,
            tau=Tau(regression.horizon.taus[-1]),
            unit=", percentage points" if quantity.is_probability else "",
        )
        spread = {"se": "SD"} if isinstance(estimates, DrawnEstimates) else {}
        notes = ["A numeric term's effect is for one unit, averaged over the patients' own values.", *notes]
        super().__init__(frame, title=title, notes=notes, headers=limit_headers(0.05) | spread)
        with_draws(self, draws_of(estimates, frame.index))
        with_naming(self, regression.naming._replace(parts=labels))

    def summary(self) -> MarginalEffects:
        """The table itself."""
        return self

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """With statsmodels' columns. A posterior has no z and no p-value."""
        frame = effect_frame(self._estimates, alpha, list(self.frame.index))
        if not isinstance(self._estimates, DrawnEstimates):
            frame["statistic"] = self._estimates.statistic
        frame = frame[[name for name in _AS_IN_STATSMODELS if name in frame]].rename(columns=_AS_IN_STATSMODELS)
        return with_cautions(frame, table_cautions(self))

    def conf_int(self, alpha: float = 0.05) -> Array:
        """The limits, with a row for each effect."""
        return self._estimates.limits(alpha)
