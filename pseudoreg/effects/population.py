"""The patients over whom an effect is standardised.

They are the target population itself, without the propensity weights. Both arms reweighted would resemble it only if
the propensity model were right, and the effect would not be doubly robust.
"""

import numpy as np

from pseudoreg.data.trial import Trial
from pseudoreg.pseudo.propensity import weights_without_propensity
from pseudoreg.support.types import Array

_EVERYONE = slice(None)


def keeps_propensity_weights(trial: Trial, rows: Array | slice) -> bool:
    """Only the weights define the overlap population, or the treated in a subgroup that has none of them."""
    if trial.propensity is None:
        return False
    target, is_treated = trial.propensity.target, trial.propensity.arms.codes[rows] == 1
    return target == "overlap" or (target == "treated" and not is_treated.any())


def population_weights(trial: Trial, rows: Array | slice) -> Array | None:
    """Of these patients, on any scale. None if they are equal."""
    if trial.propensity is None or keeps_propensity_weights(trial, rows):
        return None if trial.weights is None else trial.weights[rows]
    weights = weights_without_propensity(trial)
    if trial.propensity.target == "treated":
        weights = weights * (trial.propensity.arms.codes == 1)
    return weights[rows]


def population_mean(trial: Trial, values: Array, rows: Array | slice = _EVERYONE) -> Array:
    """`values` has a row for every patient."""
    return np.average(values[rows], axis=0, weights=population_weights(trial, rows))
