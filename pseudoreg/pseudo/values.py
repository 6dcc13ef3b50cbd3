"""Pseudo-values by whichever method the sample calls for: exact, weighted or augmented."""

from typing import NamedTuple

import numpy as np

from pseudoreg.data.trial import Sample
from pseudoreg.formula.covariates import Regressors
from pseudoreg.pseudo.augmented import CoxModels
from pseudoreg.pseudo.jackknife import jackknife
from pseudoreg.pseudo.positivity import warn_of_extreme_censoring_weights, warn_of_unfollowed
from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.pseudo.time_order import TimeOrder
from pseudoreg.pseudo.weighted import weighted_jackknife
from pseudoreg.support.types import Array


class PseudoValues(NamedTuple):
    values: Array  # (patients, τ)
    orders: list[TimeOrder]
    cox_models: CoxModels | None


def pseudo_values(sample: Sample, regressors: Regressors, quantity: Quantity, taus: Array) -> PseudoValues:
    orders = TimeOrder.by_stratum(sample.outcome, taus.max(), sample.strata)
    if sample.censoring is not None:
        models = CoxModels.fit(sample, orders, regressors, quantity, taus)
        losses, weights = models.losses()
        warn_of_extreme_censoring_weights(weights)
        warn_of_unfollowed(sample, models)
        return PseudoValues(quantity.from_loss(losses, taus), orders, models)
    losses = np.zeros((len(sample.outcome.time), len(taus)))
    for order in orders:
        if not len(order.time):
            continue
        if sample.weights is None:
            columns = jackknife(order, quantity, taus)
        else:
            columns = weighted_jackknife(order, sample.weights, quantity, taus)
        for column, (early, late) in zip(losses.T, columns, strict=True):
            column[order.early], column[order.late] = early, late
    return PseudoValues(quantity.from_loss(losses, taus), orders, None)
