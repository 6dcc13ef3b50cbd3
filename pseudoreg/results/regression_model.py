"""What results hold as their `model`: a regression behind statsmodels' interface. `models` adds the fits to it."""

from __future__ import annotations

from functools import cached_property
from typing import Self

import numpy as np
from statsmodels.base.model import LikelihoodModel

from pseudoreg.regression.pseudo_regression import PseudoRegression
from pseudoreg.results.storage import Storable
from pseudoreg.support.types import Array, State


class RegressionModel(Storable, LikelihoodModel):
    endog: Array | None

    def __init__(self, regression: PseudoRegression) -> None:
        self._regression = regression
        overview, horizon, size = regression.overview, regression.horizon, len(regression.names)
        # statsmodels cannot be built without rows, and would pass over real ones to check them again.
        super().__init__(np.zeros(2), np.ones((2, size)), hasconst=overview.has_constant)
        self.endog = self.data.endog = None if regression.pseudo is None else regression.pseudo.ravel()
        self.data.orig_endog = self.endog
        del self.exog
        self.data.exog = self.data.orig_exog = None if horizon.is_stacked else self.exog
        self.data.xnames, self.data.ynames = list(regression.names), regression.quantity.name
        self.formula, self.link, self.cause = overview.formula, regression.link.name, overview.cause
        self.nobs = overview.patients
        intercepts = (
            int(np.bincount(horizon.owners(len(regression.design.names))).max()) if overview.has_constant else 0
        )
        self.df_model = size - intercepts
        self.df_resid = overview.patients - len(regression.design.names)

    @cached_property
    def exog(self) -> Array | None:
        """The design, with a row for each patient and τ."""
        regression = self._regression
        return None if regression.pseudo is None else regression.horizon.expand(regression.trial.exog)

    @classmethod
    def _from_regression(cls, regression: PseudoRegression) -> Self:
        model = cls.__new__(cls)
        RegressionModel.__init__(model, regression)
        return model

    def _to_state(self) -> State:
        return self._regression.to_state()

    @classmethod
    def _from_state(cls, state: State) -> Self:
        return cls._from_regression(PseudoRegression.from_state(state))
