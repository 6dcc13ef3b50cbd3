"""Pseudo-values by whichever method the sample calls for: exact, weighted or augmented."""

from typing import NamedTuple

import numpy as np

from pseudoreg.data.censoring_terms import Regressors
from pseudoreg.data.trial import Sample
from pseudoreg.pseudo.augmented import augmented
from pseudoreg.pseudo.cox import CoxFit
from pseudoreg.pseudo.jackknife import jackknife
from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.pseudo.time_order import TimeOrder
from pseudoreg.pseudo.weighted import weighted_jackknife
from pseudoreg.support.types import Array


class PseudoValues(NamedTuple):
    values: Array  # (patients, τ)
    orders: list[TimeOrder]
    censoring_model: CoxFit | None


def pseudo_values(sample: Sample, regressors: Regressors, quantity: Quantity, taus: Array) -> PseudoValues:
    orders = TimeOrder.by_stratum(sample.outcome, taus.max(), sample.strata)
    if sample.censoring is not None:
        losses, model = augmented(sample, orders, regressors, quantity, taus)
        return PseudoValues(quantity.from_loss(losses, taus), orders, model)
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
