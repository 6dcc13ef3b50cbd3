"""How well a model's weights balance the covariates between its arms."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pseudoreg.analysis.baseline import MEAN, baseline_table
from pseudoreg.data.arms import comparison_label, find_arms
from pseudoreg.models.base import AnyModel
from pseudoreg.models.request import read_trial
from pseudoreg.output.balance_plot import draw_balance
from pseudoreg.output.canvas import Panels, add_caption
from pseudoreg.output.cells import label_text
from pseudoreg.output.table import Labels, read_labels, table_cautions
from pseudoreg.support.types import Columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def balance(
    model: AnyModel,
    columns: Columns | None = None,
    *,
    treatment: str | None = None,
    labels: Labels = None,
    ax: Panels = None,
) -> Figure:
    """Each covariate's standardised mean difference between the arms, before and after weighting.

    The figures are those of `pseudoreg.baseline_table`. With three or more arms, each is the largest between two.

    Parameters
    ----------
    model
        One with ``propensity`` or ``weights``.
    columns : list of str, optional
        By default, those of the propensity model and of the formula.
    treatment : str, optional
        By default, the model's.
    labels : dict, optional
        New text for columns and levels.
    """
    trial = read_trial(model)
    if trial.weighted_by is None:
        raise ValueError("This model has no weights, so there is no balance to show. Build it with propensity=.")
    table, arms = baseline_table(model, columns, treatment=treatment, median=[]), find_arms(trial, treatment)
    frame = table.frame[["smd", "smd_weighted"]].dropna()
    names = read_labels(labels, [label_text(part) for key in frame.index for part in key])
    if len(arms.levels) == 2:  # a factor's two levels mirror each other
        variables = frame.index.get_level_values(0)
        frame = frame[(variables.map(variables.value_counts()) != 2) | variables.duplicated()]
    rows = [[name] if statistic == MEAN else [name, label_text(statistic)] for name, statistic in frame.index]
    frame = frame.set_axis([": ".join(names.get(part, part) for part in row) for row in rows])
    what = comparison_label(arms, 1) if len(arms.levels) == 2 else "the largest between two arms"
    figure = draw_balance(frame, f"Standardised mean difference ({arms.name}: {what})", len(arms.levels) == 2, ax)
    population = [] if trial.population is None else [f"The weighted arms stand for {trial.population}."]
    return add_caption(figure, ax, population + table_cautions(table))
