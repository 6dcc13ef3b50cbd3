"""The table of a trial's looks, whichever kind of design they were judged by."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from pseudoreg.notes import Caution, Note, Tau, by_fit, distinct
from pseudoreg.output.boundary_plot import draw_bounds, draw_probabilities
from pseudoreg.output.canvas import Figure, Panels, add_caption
from pseudoreg.output.estimand import with_estimand
from pseudoreg.output.table import ResultTable, Table, add_cautions, table_cautions
from pseudoreg.sequential.bayes_design import BayesDesign
from pseudoreg.sequential.looks import Look, estimand_of_looks
from pseudoreg.support.types import Weighting


@dataclass(frozen=True)
class PosteriorSettings:
    """How the posteriors of the looks were had, so that a report can have the same."""

    design: BayesDesign
    benefit: int
    seed: int
    weighting: Weighting | None
    draws: int | None = None  # of the last look, if it needed more than usual


class Monitoring(ResultTable):
    """The `Table` that `monitor` returns. It prints with a column for each look.

    Attributes
    ----------
    frame : DataFrame
        A row for each look, with its ``estimate``, ``se`` and ``decision``. Under a `Design`, it has the
        ``fraction``, ``z``, ``efficacy_bound``, ``futility_bound``, ``repeated_lower``, ``repeated_upper``,
        ``conditional_power``, ``conditional_power_design`` and ``predictive_probability``. Under a `BayesDesign`, the
        estimate is the posterior mean, with its ``lower`` and ``upper`` limits. Each criterion has a column such as
        ``"P(effect > 0)"``, with its Monte Carlo error and the chance that was needed; and a prior has ``p_conflict``
        and its ``borrowed_weight``.
    adjusted : Table or None
        Once the trial has stopped under a `Design`: the median-unbiased ``estimate``, its ``lower`` and ``upper``
        limits and ``p_one_sided``, all by the stage-wise ordering.
    """

    _has_a_column_for_each_row = True
    _posterior: PosteriorSettings | None = None  # for a pickle that is older than this

    def __init__(
        self,
        frame: pd.DataFrame,
        title: str,
        notes: Sequence[str],
        planned: pd.DataFrame,
        adjusted: Table | None,
        *,
        headers: Mapping[str, str] | None = None,
        posterior: PosteriorSettings | None = None,
    ) -> None:
        super().__init__(frame, title=title, notes=notes, headers={"decision": "Decision", **(headers or {})})
        self.adjusted, self._planned, self._posterior = adjusted, planned, posterior

    def plot(self, *, ax: Panels = None) -> Figure:
        """Each look's z between the bounds, or its posterior probabilities beside those needed."""
        draw = draw_probabilities if self._posterior else draw_bounds
        return add_caption(draw(self._planned, self.frame, ax), ax, table_cautions(self), self)


def planned_looks(monitoring: Monitoring) -> int:
    return len(monitoring._planned)


def posterior_settings(monitoring: Monitoring) -> PosteriorSettings | None:
    return monitoring._posterior


def monitoring_table(
    frame: pd.DataFrame,
    looks: Sequence[Look],
    notes: Sequence[str],
    cautions: Sequence[Caution],
    headers: Mapping[str, str],
    planned: pd.DataFrame,
    adjusted: Table | None = None,
    posterior: PosteriorSettings | None = None,
) -> Monitoring:
    """With its title, its estimand and the cautions of each look."""
    title: str = "Interim monitoring"
    if estimand := estimand_of_looks(looks):
        for own_frame in [frame, adjusted.frame] if adjusted else [frame]:
            with_estimand(own_frame, estimand.of_table)
        unit = ", percentage points" if estimand.quantity.is_probability else ""
        facts = {"name": estimand.quantity.name, "tau": Tau(estimand.tau), "arms": estimand.arms, "unit": unit}
        title = Note("Monitoring of the difference in {name} at {tau:bare} ({arms}){unit}", **facts)
    own = by_fit({look.name: look.cautions for look in looks})
    said = {caution.subject for caution in own}
    kept = distinct(own, [caution for caution in cautions if not caution.fits or caution.subject not in said])
    if adjusted:
        add_cautions(adjusted, kept)
    return Monitoring(frame, title, [*notes, *kept], planned, adjusted, headers=headers, posterior=posterior)
