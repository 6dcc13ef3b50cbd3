"""What a model and its results share: the trial, its pseudo-values and the estimating equations."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import cov_struct as structures
from statsmodels.genmod.families import links

from pseudoreg._options import check_choice, listing
from pseudoreg._typing import Array
from pseudoreg.data.design import Design
from pseudoreg.data.outcome import quantity_name
from pseudoreg.data.rank import orthogonaliser
from pseudoreg.data.trial import Trial
from pseudoreg.equations import LINKS, Equations, NoSolutionError, Solution
from pseudoreg.exceptions import UndefinedFitError
from pseudoreg.jackknife import pseudo_values
from pseudoreg.models.extras import pack_extras, unpack_extras
from pseudoreg.models.horizon import Horizon
from pseudoreg.units import Units


@dataclass(frozen=True)
class Facts:
    """What a summary says of the data. No patient's row is here."""

    formula: str | None
    cov_struct: str
    cause: int | None
    patients: int
    events: int
    competing_events: int
    dropped: int
    strata: tuple[str, int] | None  # name and count
    groups: tuple[str, int] | None
    unit_level_columns: int  # columns of the design that are constant within every unit
    has_constant: bool
    unadjusted_strata: list[str]
    cautions: list[str]

    @property
    def units(self) -> int:
        return self.groups[1] if self.groups else self.patients

    @property
    def quantity(self) -> str:
        return quantity_name(self.cause)


class Problem:
    def __init__(
        self, facts: Facts, design: Design, horizon: Horizon, trial: Trial | None, pseudo: Array | None
    ) -> None:
        self.facts, self.design, self.horizon = facts, design, horizon
        self.names = horizon.names(design.names)
        self.has_data = trial is not None
        self._trial, self.pseudo = trial, pseudo
        self._is_for_file = False

    @classmethod
    def pose(cls, trial: Trial, horizon: Horizon, cov_struct: Any) -> "Problem":
        cov_struct = _read_cov_struct(cov_struct, trial)
        trial = trial.at(horizon.taus, trial.factor_groupings())
        outcome, tau = trial.outcome, horizon.taus[-1]
        events = outcome.events_by(tau)
        strata, groups = ((g.name, len(g.levels)) if g else None for g in (trial.strata, trial.groups))
        column_means = trial.exog.mean(axis=0) @ trial.orthogonaliser
        facts = Facts(
            formula=trial.formula,
            cov_struct=cov_struct,
            cause=outcome.cause,
            patients=len(trial),
            events=events,
            competing_events=int(np.count_nonzero(outcome.ended & (outcome.time <= tau))) - events,
            dropped=trial.dropped,
            strata=strata,
            groups=groups,
            unit_level_columns=_count_unit_level_columns(trial),
            has_constant=bool(abs(column_means @ column_means - 1) < 1e-8),
            unadjusted_strata=trial.unadjusted_strata,
            cautions=trial.cautions,
        )
        return cls(facts, trial.design, horizon, trial, pseudo_values(outcome, horizon.taus, trial.strata))

    @property
    def trial(self) -> Trial:
        if self._trial is None:
            raise ValueError(
                "This needs the patients' rows, which remove_data dropped. Refit, or save without remove_data."
            )
        return self._trial

    @cached_property
    def _spline_orthogonaliser(self) -> Array:
        knots = [f"tau[{knot:g}]" for knot in self.horizon.knots]
        return orthogonaliser(self.horizon.basis(self.horizon.taus), knots) if len(knots) > 1 else np.ones((1, 1))

    @cached_property
    def transform(self) -> Array:
        """From the coordinates of the equations to the user's coefficients."""
        return np.kron(self.trial.orthogonaliser, self._spline_orthogonaliser)

    @cached_property
    def patient_units(self) -> Units:
        groups = self.trial.groups
        return Units(len(self.trial), groups.codes if groups else None)

    @cached_property
    def solution(self) -> Solution:
        trial, horizon = self.trial, self.horizon
        assert self.pseudo is not None
        rows, width = self.pseudo.size, len(horizon.taus)
        units = same_tau = self.patient_units
        if horizon.is_curve:
            codes = np.arange(len(trial)) if units.codes is None else units.codes
            units = Units(rows, np.repeat(codes, width))
            same_tau = Units(rows, (codes[:, None] * width + np.arange(width)).ravel())
        spline = horizon.basis(horizon.taus) @ self._spline_orthogonaliser
        design = horizon.expand(trial.exog @ trial.orthogonaliser, spline)
        correlated = same_tau if self.facts.cov_struct == "exchangeable" else None
        try:
            return Equations(self.pseudo.ravel(), design, horizon.link, units, correlated).solve()
        except NoSolutionError as error:
            sinking = error.rows.reshape(len(trial), width).max(axis=1)
            who = f" The fitted mean of {trial.describe_patients(sinking)} heads for zero." if sinking.any() else ""
            raise UndefinedFitError(
                f"The fit with the log link did not converge.{who} A log link needs a positive mean "
                f"{self.facts.quantity} everywhere: merge levels, choose a later tau, or use link='identity'."
            ) from None

    @cached_property
    def lack_of_variance(self) -> str | None:
        """Why the sandwich is singular, if it is."""
        directions = self.solution.directions_without_variance()
        if not directions.size:
            return None
        facts, size = self.facts, len(self.names)
        unit = "clusters" if facts.groups else "patients"
        if facts.units <= size:
            return f"{facts.units} {unit} are too few to estimate the variance of {size} coefficients."
        reach = np.abs(self.transform @ directions).max(axis=1) / np.linalg.norm(self.transform, axis=1)
        touched = np.abs(self.solution.equations.design @ directions).max(axis=1)
        patients = (touched > 1e-5 * touched.max()).reshape(facts.patients, -1).any(axis=1)
        reason = "are all equal, as when no one has an event before tau"
        if patients.sum() == 1:
            reason = "are fitted exactly, as a level with one patient is"
        elif facts.groups or self.horizon.is_curve:
            reason += f", or come from too few {unit}"
        return (
            f"The data show no variance for part of {listing(np.array(self.names)[reach > 1e-5 * reach.max()])}: "
            f"the pseudo-values of {self.trial.describe_patients(patients)} {reason}."
        )

    def new_rows(self, exog: Any, transform: bool) -> tuple[Array, pd.Index | None]:
        """The design of new patients, or of the trial's own, with their labels."""
        if exog is None:
            return self.trial.exog, self.trial.index
        if isinstance(exog, pd.Series):
            one_patient = set(self.design.columns) <= set(exog.index)
            exog = exog.to_frame().T.infer_objects() if one_patient else exog.to_frame()
        if isinstance(exog, Mapping):
            rows = max((len(v) for v in exog.values() if np.ndim(v)), default=1)
            exog = {name: values if np.ndim(values) else [values] * rows for name, values in exog.items()}
        is_table = isinstance(exog, Mapping) or hasattr(exog, "columns")
        index = exog.index if isinstance(exog, pd.DataFrame) else None
        if transform and (is_table or self.facts.formula is not None):
            if self.has_data:
                self.trial.test_row_wise()
            matrix = self.design.new_matrix(exog)
            return matrix, pd.RangeIndex(len(matrix)) if index is None else index
        if index is not None and set(exog.columns) == set(self.design.names):
            exog = exog[self.design.names]
        matrix, width = np.asarray(exog, float), len(self.design.names)
        matrix = matrix[:, None] if matrix.ndim == width == 1 else np.atleast_2d(matrix)
        if matrix.shape[1:] != (width,):
            raise ValueError(f"exog has shape {matrix.shape}, but it needs the columns {listing(self.design.names)}.")
        return matrix, index

    def without_data(self) -> "Problem":
        if self.has_data:
            self.trial.test_row_wise()
        return Problem(self.facts, self.design.without_data(), self.horizon, None, None)

    def for_file(self) -> "Problem":
        """As `save` writes it: without the data's other columns or the caller's functions, which a pickle carries."""
        problem = copy.copy(self)
        problem._is_for_file = True
        return problem

    def to_state(self) -> dict[str, Any]:
        if self.has_data:
            self.trial.test_row_wise()
        return {
            "facts": vars(self.facts),
            "design": self.design.to_state(),
            "horizon": vars(self.horizon),
            "trial": self.trial.to_state() if self.has_data else None,
            "pseudo": self.pseudo,
            "extras": pack_extras(self.trial) if self.has_data and not self._is_for_file else None,
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "Problem":
        design = Design.from_state(state["design"])
        trial = state["trial"] and Trial.from_state(state["trial"], design)
        if state["extras"]:
            trial = unpack_extras(trial, state["extras"])
        return cls(Facts(**state["facts"]), design, Horizon(**state["horizon"]), trial, state["pseudo"])


def read_link(link: Any) -> str:
    names = {links.Identity: "identity", links.Log: "log"}
    return check_choice("link", names.get(type(link), link), LINKS)


def _read_cov_struct(cov_struct: Any, trial: Trial) -> str:
    names = {structures.Independence: "independence", structures.Exchangeable: "exchangeable"}
    given = "independence" if cov_struct is None else names.get(type(cov_struct), cov_struct)
    name = check_choice("cov_struct", given, names.values())
    if trial.groups is None and name != "independence":
        raise ValueError(f"cov_struct={name!r} needs clusters. Name their column with groups=.")
    if trial.groups is not None and len(trial.groups.levels) < 2:
        raise ValueError(
            f"groups has the single cluster {trial.groups.describe(np.array([0]))}, so no variance can be "
            "estimated. Use a column that tells the clusters apart."
        )
    return name


def _count_unit_level_columns(trial: Trial) -> int:
    if trial.groups is None:
        return trial.exog.shape[1]
    member = np.empty(len(trial.groups.levels), int)
    member[trial.groups.codes] = np.arange(len(trial))
    examples = member[trial.groups.codes]
    return sum(bool((column == column[examples]).all()) for column in trial.exog.T)
