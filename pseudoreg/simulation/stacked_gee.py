"""The GEE effects of many small trials at once: the model's own equations and sandwich, on a stack of arrays.

It serves the identity link at one τ, for patients who are independent and unweighted. A trial that is near to any
fault, such as a collinear design, gets no result here, and is left to a model of its own.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pseudoreg.data.trial import Trial
from pseudoreg.effects.estimates import NormalEstimates
from pseudoreg.equations import sandwiches
from pseudoreg.equations.links import IDENTITY
from pseudoreg.equations.solver import Equations, Solution, times_vector
from pseudoreg.equations.units import Units
from pseudoreg.notes import Caution, collect_warnings
from pseudoreg.pseudo.estimable import check_estimable
from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.pseudo.time_order import TimeOrder
from pseudoreg.pseudo.values import pseudo_values
from pseudoreg.regression.covariance import SANDWICH_POWERS
from pseudoreg.regression.independence import check_censoring
from pseudoreg.regression.range_checks import range_cautions
from pseudoreg.regression.settings import GEEOptions
from pseudoreg.simulation.targets import StudyTarget
from pseudoreg.support.types import Array

COV_TYPES = ("robust", "HC0", "HC2", "HC3")
_LEAST_SHARE = 1e-4  # of a column that the others leave, and of the pseudo-values' size that their variance shows


class Fit(NamedTuple):
    estimates: NormalEstimates  # of the targets
    trial: Trial
    cautions: list[Caution]


class _Member(NamedTuple):
    place: int  # among the trials that were given
    trial: Trial
    taus: Array
    pseudo: Array
    orders: list[TimeOrder]
    cautions: list[Caution]


def fit_together(
    trials: Sequence[Trial],
    targets: Sequence[Sequence[StudyTarget]],
    taus: Sequence[float],
    quantity: Quantity,
    options: GEEOptions,
    most_rows: int,
) -> dict[int, Fit]:
    """By each trial's place. Each has its own rows of the same `targets`."""
    members, size = [], trials[0].exog.shape[1]
    for place, (trial, tau) in enumerate(zip(trials, taus, strict=True)):
        with suppress(ValueError):  # its own model will raise that again
            # With no main effect, as in A:x, the design has full rank even when one arm is empty.
            has_everyone = len(trial) > size and trial.columns["A"].min() < trial.columns["A"].max()
            if has_everyone and all(target.members.any() for target in targets[place]):
                members.append(_with_pseudo_values(place, trial, quantity, np.array([tau])))
    if not members:
        return {}
    exog = _stack([member.trial.exog for member in members], most_rows)
    upper = np.linalg.qr(exog, mode="r")
    left_over = np.abs(np.diagonal(upper, axis1=1, axis2=2))
    has_full_rank = (left_over > _LEAST_SHARE * np.linalg.norm(upper, axis=1)).all(axis=1)
    if not has_full_rank.any():
        return {}
    members = [member for member, kept in zip(members, has_full_rank, strict=True) if kept]
    transform = np.linalg.inv(upper[has_full_rank]) * np.sqrt(most_rows)
    design, response = exog[has_full_rank] @ transform, _stack([member.pseudo for member in members], most_rows)
    equations = Equations(response, design, IDENTITY, Units(most_rows))
    solution = equations.solve_from(np.zeros((len(members), size)), 0)
    has_variance = np.linalg.eigvalsh(solution.meat)[:, 0] > _LEAST_SHARE * np.square(response).mean(axis=1)

    influence = sandwiches.influence(solution, SANDWICH_POWERS.get(options.cov_type, 0))
    by_target = zip(*(targets[member.place] for member in members), strict=True)
    values, roots = zip(*(_standardise(own, solution, transform, influence) for own in by_target), strict=True)
    value, root = np.hstack(values), np.stack(roots, axis=1)

    fitted = equations.mean(solution.coefficients)
    fits = {}
    for k in np.flatnonzero(has_variance):
        place, trial, own_taus, _, orders, cautions = members[k]
        cautions += range_cautions(trial, quantity, IDENTITY, own_taus, fitted[k, : len(trial)])
        if dependence := check_censoring(trial, orders, own_taus[0], None)[1]:
            cautions.append(dependence)
        estimates = NormalEstimates(value[k], root[k], len(trial) - size if options.use_t else None)
        trial = replace(trial, orthogonaliser=transform[k] * np.sqrt(len(trial) / most_rows))
        fits[place] = Fit(estimates, trial, cautions)
    return fits


def _standardise(
    targets: Sequence[StudyTarget], solution: Solution, transform: Array, influence: Array
) -> tuple[Array, Array]:
    """One target δ in each trial, with φ_i = (∂δ/∂β)ᵀ ψ_i + (δ_i − δ) / n."""
    rows = influence.shape[1]
    shares = _stack([target.members for target in targets], rows)
    shares /= shares.sum(axis=1, keepdims=True)
    change = _stack([target.change for target in targets], rows) @ transform
    gradients, own_effects = times_vector(change.mT, shares), times_vector(change, solution.coefficients)
    effects = (own_effects * shares).sum(axis=1, keepdims=True)
    return effects, times_vector(influence, gradients) + shares * (own_effects - effects)


def _with_pseudo_values(place: int, trial: Trial, quantity: Quantity, taus: Array) -> _Member:
    with collect_warnings() as cautions:
        trial = trial.at(taus, including_tau=quantity.is_probability)
        check_estimable(trial.outcome, quantity, taus)
        trial.cautions_at(taus[0], trial.factor_groupings())
        pseudo = pseudo_values(trial.sample, trial.regressors, quantity, taus)
    return _Member(place, trial, taus, pseudo.values[:, 0], pseudo.orders, cautions)


def _stack(arrays: Sequence[Array], rows: int) -> Array:
    """Rows of zeros fill out a short trial, and add nothing to any sum."""
    stack = np.zeros((len(arrays), rows, *arrays[0].shape[1:]))
    for layer, array in zip(stack, arrays, strict=True):
        layer[: len(array)] = array
    return stack
