"""What is estimated on the way, and the term that it adds to each patient's influence.

The Cox models of `censoring=` are fitted under the propensity weights, and those under the weights of entry. So each
term joins the parts before the next is worked out. Every term sums to zero over the patients.
"""

from dataclasses import replace

import numpy as np

from pseudoreg.data.outcome import Grouping, Outcome
from pseudoreg.data.trial import Trial
from pseudoreg.pseudo.cox import RiskSets, Stratum
from pseudoreg.pseudo.propensity import propensity_term
from pseudoreg.support.types import Array


def has_fitted_weights(trial: Trial) -> bool:
    return trial.propensity is not None or trial.outcome.entry is not None


def with_weight_terms(trial: Trial, parts: Array, *, has_propensity_weights: Array | bool = True) -> Array:
    """`parts` (patients, any) are each patient's in a sum under the trial's weights, were those known.

    `has_propensity_weights` says of each column whether its sum is under those weights too.
    """
    if trial.propensity is not None and np.any(has_propensity_weights):
        parts = parts + propensity_term(trial, parts) * has_propensity_weights
    return with_entry_term(known_outcome(trial), trial.strata, parts)


def with_propensity_term(trial: Trial, parts: Array) -> Array:
    """For a statistic that allows for delayed entry by its own risk sets, as a Kaplan-Meier curve does."""
    if trial.propensity is None:
        return parts
    return parts + with_entry_term(known_outcome(trial), trial.strata, propensity_term(trial, parts))


def with_entry_term(outcome: Outcome, strata: Grouping | None, parts: Array) -> Array:
    """φ_i + Σ_l dM_i(l) / (R_l − e_l) · Σ_(T_j ≤ l) φ_j, where M is the martingale of entry in reversed time."""
    if outcome.entry is None:
        return parts
    total = parts.copy()
    for rows in strata.members() if strata else [np.arange(len(parts))]:
        sets, by_time = RiskSets.of_entries(outcome, rows), rows[np.argsort(outcome.time[rows])]
        if not len(sets.times):
            continue
        model = Stratum(sets, np.empty((0, len(rows))), np.empty(0))
        gone = np.searchsorted(outcome.time[by_time], -sets.times, side="right")
        sums = np.vstack([np.zeros(parts.shape[1]), np.cumsum(parts[by_time], axis=0)])[gone]
        already_in = np.where(gone > 0, model.risk_totals - sets.totals, np.inf)
        total[sets.rows] += model.martingale_integrals(sums.T / already_in).T
    return total


def known_outcome(trial: Trial) -> Outcome:
    """With the user's weights alone, under which those of entry are found."""
    if trial.propensity is None:
        return trial.outcome
    return replace(trial.outcome, weights=trial.propensity.known_weights)
