"""What a comparator returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from pseudoreg.comparators.two_arms import TwoArms
from pseudoreg.data.arms import comparison_label
from pseudoreg.effects.estimates import (
    DrawnEstimates,
    Estimates,
    Probability,
    Region,
    draws_of,
    effect_columns,
    effect_frame,
    joined,
)
from pseudoreg.equations.links import LOG
from pseudoreg.exceptions import InferenceWarning
from pseudoreg.notes import TAU, Caution, distinct, keep_cautions, warn_of, with_cautions
from pseudoreg.output.cells import interval_text, label_text
from pseudoreg.output.estimand import Estimand, with_estimand
from pseudoreg.output.table import ResultTable, Table, limit_headers, with_draws
from pseudoreg.pseudo.quantities import RMST
from pseudoreg.regression.description import weight_notes
from pseudoreg.regression.estimands import estimand_between
from pseudoreg.support.options import check_choice
from pseudoreg.support.types import Array


class ComparatorResult:
    """The difference in RMST between two arms: the other less the reference.

    Attributes
    ----------
    estimate, se : float
    method : str
    tau : float
    nobs : int
    """

    _cautions: Sequence[Caution] = ()  # these four are for a pickle that is older than they are
    _estimand: Estimand | None = None
    _weight_notes: Sequence[str] = ()
    _weighting = ""

    def __init__(self, data: TwoArms, means: Estimates) -> None:
        self._means, self._difference = means, means.combine(np.array([[-1.0, 1.0]]))
        self._treatment, self._levels = data.arms.name, data.arms.levels
        self._label, self._dropped = comparison_label(data.arms, 1), data.trial.dropped
        if data.trial.weighted_by:
            self._weighting = f", weighted by {data.trial.weighted_by}"
        self._weight_notes = weight_notes(data.trial)
        self._estimand = estimand_between(data.arms, data.trial, RMST(), data.tau, "difference")
        self.method, self.tau, self.nobs = data.method, data.tau, len(data.trial)
        self.estimate, self.se = float(self._difference.value[0]), float(self._difference.se[0])
        outcome = data.trial.outcome
        events = np.bincount(data.arms.codes[outcome.counted & (outcome.time < data.tau)], minlength=2)
        cautions = list(data.cautions)
        if not events.all():
            where = data.arms.describe(np.flatnonzero(events == 0))
            finding = "There is no event before {tau} for {who}, so that arm adds almost no variance."
            cautions.append(Caution(InferenceWarning, finding, tau=TAU, who=where))
            warn_of(cautions[-1:])
        self._cautions = cautions

    @cached_property
    def _arms(self) -> pd.Index:
        return pd.Index(self._levels, name=self._treatment)

    @property
    def arms(self) -> pd.DataFrame:
        """Each arm's RMST, the reference first, with ``estimate``, ``se``, ``lower`` and ``upper`` (95%)."""
        return with_cautions(pd.DataFrame(effect_columns(self._means, 0.05), self._arms), self._cautions)

    @property
    def ratio(self) -> float:
        """The other arm's RMST over the reference's."""
        return float(self._effect("ratio").value[0])

    def conf_int(self, alpha: float = 0.05, *, scale: Literal["difference", "ratio"] = "difference") -> Array:
        """The lower and the upper limit of the difference, or of the ratio."""
        return self._effect(scale).limits(alpha)[0]

    def summary(self, *, alpha: float = 0.05, scale: Literal["difference", "ratio"] = "difference") -> Table:
        """Each arm's RMST and their difference, with their ratio in a note; or with their ratio as the last row."""
        with keep_cautions() as cautions:
            arms = pd.DataFrame(effect_columns(self._means, alpha), self._arms)
            difference = effect_frame(
                self._effect(scale), alpha, [self._label + (", ratio" if scale == "ratio" else "")]
            )
            notes = []
            if scale != "ratio" and self._means.is_positive():
                lower, upper = self.conf_int(alpha, scale="ratio")
                notes.append(f"Ratio: {interval_text(self.ratio, lower, upper, 3)}.")
        frame = pd.concat([arms, difference]).rename_axis(self._arms.name)
        note = f"{self.nobs} patients{self._weighting}; {self._dropped} incomplete rows dropped."
        estimand = self._estimand or Estimand(RMST().name, self.tau, scale, tuple(map(label_text, self._arms)))
        table = ResultTable(
            with_estimand(frame, replace(estimand, scale=scale)),
            title=f"{self.method}: RMST at τ = {self.tau:.6g}",
            notes=[note, *notes, *self._weight_notes, *distinct(self._cautions, cautions)],
            headers=limit_headers(alpha),
        )
        if not isinstance(self._means, DrawnEstimates):
            return table
        return with_draws(table, draws_of(joined([self._means, self._effect(scale)]), frame.index))

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _effect(self, scale: Literal["difference", "ratio"]) -> Estimates:
        if check_choice("scale", scale, ("difference", "ratio")) == "difference":
            return self._difference
        if not self._means.is_positive():
            raise ValueError("A ratio needs a positive RMST in both arms. Use the difference.")
        return self._means.log().combine(np.array([[-1.0, 1.0]])).through_inverse(LOG)


class PosteriorComparatorResult(ComparatorResult):
    """A `ComparatorResult` from a posterior: its mean, SD and equal-tailed interval."""

    _difference: DrawnEstimates

    @property
    def draws(self) -> Array:
        """Independent draws of the difference."""
        return self._difference.draws[:, 0].copy()

    def prob(self, *, above: float | None = None, below: float | None = None) -> Probability:
        """The posterior probability that the difference passes a threshold, or lies between two."""
        return self._difference.probability(Region.read(above, below))
