"""What a comparator returns."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pseudoreg.comparators.two_arms import TwoArms
from pseudoreg.data.arms import comparison_label
from pseudoreg.data.outcome import lack_of_events
from pseudoreg.exceptions import InferenceWarning, keep_cautions, warn
from pseudoreg.models.estimates import DrawnEstimates, Estimates, Probability, Region, effect_columns, effect_frame
from pseudoreg.output.cautions import as_notes, with_cautions
from pseudoreg.output.table import Table, limit_headers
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

    _cautions: Sequence[str] = ()  # these two are for a pickle that is older than they are
    _weighting = ""

    def __init__(self, data: TwoArms, means: Estimates) -> None:
        self._means, self._difference = means, means.combine(np.array([[-1.0, 1.0]]))
        self._arms = pd.Index(data.arms.levels, name=data.arms.name)
        self._label, self._dropped = comparison_label(data.arms, 1), data.trial.dropped
        if data.trial.weights_name:
            self._weighting = f", weighted by {data.trial.weights_name}"
        self.method, self.tau, self.nobs = data.method, data.tau, len(data.trial)
        self.estimate, self.se = float(self._difference.value[0]), float(self._difference.se[0])
        eventless = [arm for arm, o in enumerate(data.outcomes()) if lack_of_events(o, data.tau)]
        cautions = list(data.cautions)
        if eventless:
            where = data.arms.describe(np.array(eventless))
            cautions.append(f"There is no event before tau for {where}, so that arm adds next to no variance.")
            warn(InferenceWarning(cautions[-1]))
        self._cautions = cautions

    @property
    def arms(self) -> pd.DataFrame:
        """Each arm's RMST, the reference first, with ``estimate``, ``se``, ``lower`` and ``upper`` (95%)."""
        return with_cautions(pd.DataFrame(effect_columns(self._means, 0.05), self._arms), self._cautions)

    def conf_int(self, alpha: float = 0.05) -> Array:
        """The lower and the upper limit of the difference."""
        return self._difference.limits(alpha)[0]

    def summary(self, *, alpha: float = 0.05) -> Table:
        """Each arm's RMST and their difference."""
        with keep_cautions() as cautions:
            arms = pd.DataFrame(effect_columns(self._means, alpha), self._arms)
            difference = effect_frame(self._difference, alpha, [self._label])
        frame = pd.concat([arms, difference]).rename_axis(self._arms.name)
        note = f"{self.nobs} patients{self._weighting}; {self._dropped} incomplete rows dropped."
        return Table(
            frame,
            title=f"{self.method}: RMST at τ = {self.tau:.6g}",
            notes=[note, *as_notes(self._cautions, cautions)],
            headers=limit_headers(alpha),
        )

    def __repr__(self) -> str:
        return self.summary().as_text()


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
