"""What a model and its results share: the trial, its pseudo-values and the estimating equations."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from pseudoreg.data.trial import Trial
from pseudoreg.equations.links import IDENTITY, Link, read_link
from pseudoreg.equations.solver import Equations, NoSolutionError, Solution
from pseudoreg.equations.units import Units
from pseudoreg.exceptions import UndefinedFitError
from pseudoreg.formula.coefficient_parts import coefficient_parts
from pseudoreg.formula.design import Design, Term
from pseudoreg.notes import Coefficients, Note, collect_warnings, keep_cautions, warn_of
from pseudoreg.output.reader_words import Naming
from pseudoreg.pseudo.augmented import CoxModels
from pseudoreg.pseudo.cox_terms import cox_terms
from pseudoreg.pseudo.estimable import check_estimable
from pseudoreg.pseudo.nuisance import has_fitted_weights, with_weight_terms
from pseudoreg.pseudo.propensity import with_propensity_weights
from pseudoreg.pseudo.quantities import Quantity, probability, quantity_from_state, quantity_to_state
from pseudoreg.pseudo.values import pseudo_values
from pseudoreg.regression.horizon import Horizon, horizon_from_state
from pseudoreg.regression.independence import check_censoring, check_entry
from pseudoreg.regression.local_objects import pack_local_objects, unpack_local_objects
from pseudoreg.regression.overview import TrialOverview
from pseudoreg.regression.range_checks import refuse_empty_cells
from pseudoreg.regression.settings import CovStruct, ModelOptions
from pseudoreg.support.blocks import blocks
from pseudoreg.support.limits import check_budget
from pseudoreg.support.types import Array, State

_MOST_PSEUDO_VALUES = 500_000  # at once, for a curve over time
_FEWER_TAUS = "A curve needs about 20, and effect_curve can read it between them."


class PseudoRegression:
    """g(E y) = Xβ for the pseudo-values y of one quantity. Each fit starts from its `solution`."""

    def __init__(
        self,
        quantity: Quantity,
        link: Link,
        overview: TrialOverview,
        design: Design,
        horizon: Horizon,
        trial: Trial | None,
        pseudo: Array | None,
    ) -> None:
        self.overview, self.design, self.horizon = overview, design, horizon
        self.quantity, self.link = quantity, link.up_to(quantity.maximum_at(horizon.taus[-1]))
        self.names = horizon.names(design.names)
        self.has_data = trial is not None
        self._trial, self.pseudo = trial, pseudo
        self._is_for_file = False
        self._cox_models: CoxModels | None = None

    @classmethod
    def build(cls, trial: Trial, horizon: Horizon, options: ModelOptions) -> "PseudoRegression":
        rows_by_coefficients = len(trial) * len(horizon.owners(len(trial.design.names)))
        check_budget("A model has {} values of τ, too many", len(horizon.taus), rows_by_coefficients, _FEWER_TAUS)
        trial = with_propensity_weights(trial)
        _check_clusters(trial, options.cov_struct)
        trial = trial.at(horizon.taus, including_tau=options.quantity.is_probability)
        check_estimable(trial.outcome, options.quantity, horizon.taus)
        tau = horizon.taus[-1]
        cautions = trial.cautions_at(tau, trial.factor_groupings())
        with keep_cautions() as about_censoring:
            pseudo = pseudo_values(trial.sample, trial.regressors, options.quantity, horizon.taus)
            check_entry(trial)
        tests, problem, of_others = check_censoring(
            trial, pseudo.orders, tau, pseudo.cox_models.censoring if pseudo.cox_models else None
        )
        if problem and trial.censoring:  # the model of censoring that was asked for falls short
            warn_of([problem])
        overview = TrialOverview.of(trial, tau, options.cov_struct, cautions + about_censoring)
        overview = replace(
            overview, censoring_test=list(tests), dependent_censoring=problem, tests_the_other_terms=of_others
        )
        regression = cls(options.quantity, options.link, overview, trial.design, horizon, trial, pseudo.values)
        regression._cox_models = pseudo.cox_models
        return regression

    @property
    def options(self) -> ModelOptions:
        return ModelOptions(self.quantity, self.link, self.overview.cov_struct)

    @property
    def trial(self) -> Trial:
        if self._trial is None:
            raise ValueError(
                "This needs the patients' rows, which remove_data dropped. Refit, or save without remove_data."
            )
        return self._trial

    @cached_property
    def transform(self) -> Array:
        """From the coordinates of the equations to the user's coefficients."""
        return self.horizon.transform(self.trial)

    @property
    def naming(self) -> Naming:
        """For a table of its coefficients."""
        parts = coefficient_parts(self.design, self.trial.values if self.has_data else {})
        treatment = self.overview.treatment[0] if self.overview.treatment else ""
        arms = [level for own in parts.values() for part in own if part.column == treatment for level in part[2:4]]
        known = parts if self.overview.formula else None
        return Naming(known, treatment, list(dict.fromkeys(arm for arm in arms if arm is not None)))

    def selectors(self, taus: Array) -> Array:
        """From the coefficients to those of the design's columns at each τ; see `Horizon`."""
        return self.horizon.selectors(taus, len(self.design.names))

    def positions_of(self, term: Term) -> Array:
        """Of a term's coefficients."""
        owners = self.horizon.owners(len(self.design.names))
        return np.flatnonzero((owners >= term.start) & (owners < term.stop))

    @cached_property
    def patient_units(self) -> Units:
        groups = self.trial.groups
        return Units(len(self.trial), groups.codes if groups else None)

    @cached_property
    def solution(self) -> Solution:
        trial, horizon = self.trial, self.horizon
        assert self.pseudo is not None
        refuse_empty_cells(trial, self.quantity, self.link, horizon.taus)
        rows, width = self.pseudo.size, len(horizon.taus)
        units = same_tau = self.patient_units
        if horizon.is_stacked:
            codes = np.arange(len(trial)) if units.codes is None else units.codes
            units = Units(rows, np.repeat(codes, width))
            same_tau = Units(rows, (codes[:, None] * width + np.arange(width)).ravel())
        design = horizon.design(trial.exog, self.transform)
        correlated = same_tau if self.overview.cov_struct == "exchangeable" else None
        weights = None if trial.weights is None else np.repeat(trial.weights, width)
        try:
            solution = Equations(self.pseudo.ravel(), design, self.link, units, correlated, weights).solve()
        except NoSolutionError as error:
            at_edge = error.rows.reshape(len(trial), width).max(axis=1)
            link, who = self.link, ""
            if at_edge.any():
                who = Note(
                    " The fitted mean of {who} heads for {edge}.", who=trial.describe_patients(at_edge), edge=link.edge
                )
            raise UndefinedFitError(
                Note(
                    "The fit with the {link} link did not converge.{who}",
                    "A {link} link needs {needs} everywhere: merge levels, choose a later tau, or use link='identity'.",
                    link=link.name,
                    who=who,
                    needs=link.needs.format(self.quantity.name),
                )
            ) from None
        return self._with_nuisance(solution)

    @cached_property
    def residual_fit(self) -> Solution:
        """The linear regression of the residuals on the design. Its coefficients γ are 0 under the identity link."""
        solution, equations = self.solution, self.solution.equations
        linear = replace(equations, response=equations.response - equations.mean(solution.coefficients), link=IDENTITY)
        return self._with_nuisance(linear.solve_from(np.zeros(len(self.names)), solution.correlation))

    def _with_nuisance(self, solution: Solution) -> Solution:
        trial, equations = self.trial, solution.equations
        if trial.censoring is None and not has_fitted_weights(trial):
            return solution
        instruments = solution.instruments.reshape(len(trial), len(self.horizon.taus), -1)
        residuals = (equations.response - equations.mean(solution.coefficients)).reshape(len(trial), -1)
        scores = total = np.einsum("itp,it->ip", instruments, residuals)
        if trial.censoring is not None:
            if self._cox_models is None:  # a saved file has the pseudo-values alone
                with collect_warnings():
                    pseudo = pseudo_values(trial.sample, trial.regressors, self.quantity, self.horizon.taus)
                self._cox_models = pseudo.cox_models
            assert self._cox_models is not None
            total = scores + cox_terms(self._cox_models, instruments)
        return replace(solution, nuisance=self.patient_units.sum(with_weight_terms(trial, total) - scores))

    @cached_property
    def lack_of_variance(self) -> str | None:
        """Why the sandwich is singular, if it is."""
        directions = self.solution.directions_without_variance()
        if not directions.size:
            return None
        overview, size = self.overview, len(self.names)
        unit = "clusters" if overview.groups else "patients"
        if overview.units <= size:
            return f"{overview.units} {unit} are too few to estimate the variance of {size} coefficients."
        reach = np.abs(self.transform @ directions).max(axis=1) / np.linalg.norm(self.transform, axis=1)
        touched = np.abs(self.solution.equations.design @ directions).max(axis=1)
        patients = (touched > 1e-5 * touched.max()).reshape(overview.patients, -1).any(axis=1)
        reason = "are all equal, as when no one has an event before τ"
        if self.quantity.is_probability:
            reason = "are all equal, as when no one has an event by τ, or everyone has"
        if patients.sum() == 1:
            reason = "are fitted exactly, as a level with one patient is"
        elif overview.groups or self.horizon.is_stacked:
            reason += f", or come from too few {unit}"
        return Note(
            "The data show no variance for part of {names}: the pseudo-values of {who} {reason}.",
            names=Coefficients(np.array(self.names)[reach > 1e-5 * reach.max()]),
            who=self.trial.describe_patients(patients),
            reason=reason,
        )

    def shifted_by(self, shifts: Array) -> "PseudoRegression":
        """With something added to each patient's pseudo-value."""
        assert self.pseudo is not None
        pseudo = self.pseudo + shifts[:, None]
        return PseudoRegression(self.quantity, self.link, self.overview, self.design, self.horizon, self.trial, pseudo)

    def of_survival_at(self, times: Array) -> Iterator["PseudoRegression"]:
        """The pseudo-values are found for a few times at once, so that memory does not grow as patients × times."""
        trial, quantity = (
            replace(self.trial, outcome=self.trial.outcome.tied_to(times)),
            probability(self.quantity.cause),
        )
        for block in blocks(len(times), len(trial), 1 if trial.censoring else _MOST_PSEUDO_VALUES):
            pseudo = pseudo_values(trial.sample, trial.regressors, quantity, times[block])
            for time, values in zip(times[block], pseudo.values.T, strict=True):
                horizon = Horizon(np.array([time]))
                own = PseudoRegression(
                    quantity, self.link, self.overview, self.design, horizon, trial, values[:, None].copy()
                )
                own._cox_models = pseudo.cox_models
                yield own

    def without_data(self) -> "PseudoRegression":
        if self.has_data:
            self.trial.test_row_wise()
        return PseudoRegression(
            self.quantity, self.link, self.overview, self.design.without_data(), self.horizon, None, None
        )

    def for_file(self) -> "PseudoRegression":
        """As `save` writes it: without the data's other columns or the caller's functions, which a pickle carries."""
        regression = copy.copy(self)
        regression._is_for_file = True
        return regression

    def to_state(self) -> State:
        if self.has_data:
            self.trial.test_row_wise()
        return {
            "facts": vars(self.overview),
            "quantity": quantity_to_state(self.quantity),
            "link": self.link.name,
            "design": self.design.to_state(),
            "horizon": self.horizon.to_state(),
            "trial": self.trial.to_state() if self.has_data else None,
            "pseudo": self.pseudo,
            "extras": pack_local_objects(self.trial) if self.has_data and not self._is_for_file else None,
        }

    @classmethod
    def from_state(cls, state: State) -> "PseudoRegression":
        design = Design.from_state(state["design"])
        trial = state["trial"] and Trial.from_state(state["trial"], design)
        if state["extras"]:
            trial = unpack_local_objects(trial, state["extras"])
        overview, horizon = TrialOverview(**state["facts"]), horizon_from_state(state["horizon"])
        quantity = quantity_from_state(state["quantity"])
        return cls(quantity, read_link(state["link"], quantity), overview, design, horizon, trial, state["pseudo"])


def _check_clusters(trial: Trial, cov_struct: CovStruct) -> None:
    if trial.groups is None and cov_struct != "independence":
        raise ValueError(f"cov_struct={cov_struct!r} needs clusters. Name their column with groups=.")
    if trial.groups is not None and len(trial.groups.levels) < 2:
        raise ValueError(
            f"groups has the single cluster {trial.groups.describe(np.array([0]))}, so no variance can be "
            "estimated. Use a column that tells the clusters apart."
        )
    if cov_struct == "exchangeable" and trial.groups is not None and trial.weights is not None:
        cluster_means = np.bincount(trial.groups.codes, trial.weights) / np.bincount(trial.groups.codes)
        if not np.allclose(trial.weights, cluster_means[trial.groups.codes], rtol=1e-9, atol=0):
            source = "The weights" if trial.outcome.entry is None else "The weights for delayed entry"
            raise ValueError(
                f"{source} differ within clusters, and an exchangeable correlation would then bias the estimates. "
                "Use cov_struct='independence', whose variance still allows for the clusters."
            )
