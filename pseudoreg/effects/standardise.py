"""Each arm's mean over the patients, had they all been in that arm, with its influence on the units.

Under a link other than the identity, a wrong model would bias that mean even in a randomised trial. So at one τ it is
the mean of μ(x) + xᵀγ, where γ is the linear regression of the residuals on the design.

The quantities are ordered by subgroup, then by arm, then by τ.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from pseudoreg.data.arms import exog_in_arm, find_arms
from pseudoreg.effects.estimates import NormalEstimates
from pseudoreg.effects.population import keeps_propensity_weights, population_weights
from pseudoreg.equations.solver import Solution
from pseudoreg.exceptions import InferenceWarning
from pseudoreg.notes import warn
from pseudoreg.pseudo.nuisance import has_fitted_weights, with_weight_terms
from pseudoreg.regression.pseudo_regression import PseudoRegression
from pseudoreg.support.limits import check_budget
from pseudoreg.support.types import Array

Influence = Callable[[Solution], Array]  # each unit's, on a solution's coefficients, under one kind of sandwich

_FEW_SUBGROUPS = 8
UNCORRECTED = "No other mean here is corrected either. They are biased if the model is wrong."
MANY_MEANS = "The subgroups, arms and times make {} means"


class ArmMeans(NamedTuple):
    """At the GEE fit. The derivatives are in the equations' coefficients."""

    of_model: Array
    corrections: Array  # x̄ᵀγ
    gradients: Array  # of the model's means in β
    design_means: Array  # x̄, which is the corrections' gradient in γ
    departures: list[Array]  # for each subgroup, (its patients, its quantities): w_i (μ_i − mean) / Σ w


@dataclass(frozen=True)
class Standardisation:
    regression: PseudoRegression
    exogs: Sequence[Array]  # the design with everyone in each arm
    subgroups: Sequence[Array]  # the rows of each
    taus: Array

    @property
    def is_corrected(self) -> bool:
        return not (self.regression.link.is_linear or self.regression.horizon.is_stacked)

    @cached_property
    def means(self) -> ArmMeans:
        parts = [self._within(rows) for rows in self.subgroups]
        of_model, corrections, gradients, design_means, departures = zip(*parts, strict=True)
        return ArmMeans(
            np.concatenate(of_model),
            np.concatenate(corrections),
            np.vstack(gradients),
            np.vstack(design_means),
            [own for part in departures for own in part],
        )

    def shares(self, rows: Array) -> Array:
        """Each of these patients' part of their total weight in the target population."""
        weights = population_weights(self.regression.trial, rows)
        return np.full(len(rows), 1 / len(rows)) if weights is None else weights / weights.sum()

    def normal(self, fit: NormalEstimates, influence: Influence, by_unit: bool = False) -> NormalEstimates:
        root, means = self.root(influence, by_unit)[len(fit.centre) :], self.means
        gradient = np.linalg.solve(self.regression.transform.T, means.gradients.T).T
        return NormalEstimates(means.of_model + means.corrections, root, fit.freedom, gradient)

    def root(self, influence: Influence, by_unit: bool = False) -> Array:
        """A square root of the joint variance of the equations' coefficients and, after them, the means.

        A mean's influence is φ_k = (∂δ/∂β)ᵀ ψ_k + x̄ᵀ (the influence on γ) + Σ_(i in k) w_i (μ_i − δ) / Σ w. With
        `by_unit`, each column is sure to be a unit's.
        """
        is_compact = len(self.subgroups) > _FEW_SUBGROUPS and not (by_unit or has_fitted_weights(self.regression.trial))
        count, rows_each = len(self.subgroups) * len(self.exogs) * len(self.taus), len(self.regression.trial)
        if is_compact:
            count //= len(self.subgroups)
        check_budget(f"{MANY_MEANS}, too many", count, rows_each, "Ask for fewer.")
        means, shared = self.means, influence(self.regression.solution)
        size = shared.shape[1]
        loadings = np.vstack([np.eye(size), means.gradients])
        if self.is_corrected:
            shared = np.hstack([shared, residual_influence(self.regression, influence)])
            loadings = np.hstack([loadings, np.vstack([np.zeros((size, size)), means.design_means])])
        if is_compact:
            return self._compact_root(loadings, shared)
        root = loadings @ shared.T
        root[size:] += self.mix().T
        return root

    def mix(self) -> Array:
        """Each unit's influence on the means through the patient mix alone, as (units, means)."""
        trial, means = self.regression.trial, self.means
        departures = np.zeros((len(trial), len(means.of_model)))
        for rows, own, columns in zip(
            self.subgroups, means.departures, np.split(departures, len(self.subgroups), axis=1), strict=True
        ):
            columns[rows] = own
        by_subgroup = [keeps_propensity_weights(trial, rows) for rows in self.subgroups]
        by_mean = np.repeat(by_subgroup, len(self.exogs) * len(self.taus))
        return self.regression.patient_units.sum(with_weight_terms(trial, departures, has_propensity_weights=by_mean))

    def _compact_root(self, loadings: Array, shared: Array) -> Array:
        """The same variance from sums over each subgroup's own patients, so that the cost is not levels × patients."""
        departures = sparse.csr_array(sparse.block_diag(self.means.departures))
        patients = np.concatenate(self.subgroups)
        own = sparse.csr_array(self.regression.patient_units.sum(departures[np.argsort(patients)]))
        size = len(loadings) - own.shape[1]
        variance, cross = loadings @ (shared.T @ shared) @ loadings.T, (own.T @ shared) @ loadings.T
        variance[size:] += cross
        variance[:, size:] += cross.T
        variance[size:, size:] += (own.T @ own).toarray()
        return _pivoted_root(variance)

    def _within(self, rows: Array) -> ArmMeans:
        regression, link, shares = self.regression, self.regression.link, self.shares(rows)
        selectors = regression.selectors(self.taus) @ regression.transform
        exogs, coefficients = [exog[rows] for exog in self.exogs], (selectors @ regression.solution.coefficients).T
        fitted, gradients = [], []
        for exog in exogs:
            predictors = exog @ coefficients
            fitted.append(link.inverse(predictors))
            gradients.append(np.einsum("tp,tpq->tq", (link.slope(predictors, fitted[-1]).T * shares) @ exog, selectors))
        values = np.hstack(fitted)
        of_model, design_means = shares @ values, np.vstack([(shares @ exog) @ selectors for exog in exogs])
        corrections = design_means @ regression.residual_fit.coefficients if self.is_corrected else 0 * of_model
        if self.is_corrected and all(map(link.admits, of_model + corrections)):
            values += np.column_stack([exog @ (selectors[0] @ regression.residual_fit.coefficients) for exog in exogs])
        elif self.is_corrected:
            corrections, design_means = 0 * corrections, 0 * design_means
            warn(
                InferenceWarning,
                f"A standardised {regression.quantity.name} is the model's own, since its correction by the residuals "
                f"would take it to {link.edge} or beyond. {UNCORRECTED}",
                "Compare it with the fit under link='identity'.",
            )
        values -= of_model + corrections
        return ArmMeans(of_model, corrections, np.vstack(gradients), design_means, [values * shares[:, None]])


def control_mix(regression: PseudoRegression, treatment: str) -> Array:
    """Each unit's influence, through the patient mix, on the reference arm's mean over everyone."""
    trial = regression.trial
    exog = exog_in_arm(trial, find_arms(trial, treatment), 0)
    return Standardisation(regression, [exog], [np.arange(len(trial))], regression.horizon.taus).mix()[:, 0]


def residual_influence(regression: PseudoRegression, influence: Influence) -> Array:
    """Each unit's on γ: through its own residuals, and through everyone's by way of β."""
    solution, residual_fit = regression.solution, regression.residual_fit
    pieces = zip(residual_fit.pieces(), solution.pieces(), strict=True)
    through_beta = residual_fit.inverse_bread @ sum(linear.jacobian.T @ own.jacobian for linear, own in pieces)
    return influence(residual_fit) - influence(solution) @ through_beta.T


def _pivoted_root(variance: Array) -> Array:
    """By Cholesky's method with pivots, which takes a singular variance and is far quicker than its eigenvectors."""
    scales = np.sqrt(np.maximum(np.diag(variance), 1e-300))
    factor, pivots, rank, _ = linalg.lapack.dpstrf(variance / np.outer(scales, scales), tol=1e-13, lower=1)
    return scales[:, None] * np.tril(factor)[np.argsort(pivots), :rank]
