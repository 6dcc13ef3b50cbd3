"""A design's operating characteristics: its chances of success and of futility, and its expected size."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from pseudoreg.output.canvas import Figure, Panels, add_caption
from pseudoreg.output.chance_plots import draw_characteristics
from pseudoreg.output.display import Display
from pseudoreg.output.percent import with_unit
from pseudoreg.output.redrawing import can_be_redrawn
from pseudoreg.output.table import ResultTable, Table, table_cautions
from pseudoreg.sequential.precision import PlannedTrial
from pseudoreg.support.types import Array

ChancesAt: TypeAlias = Callable[[float | None, float], tuple[Array, Array]]  # of futility at each look, and success
_HEADERS = {
    "control_mean": "Control mean",
    "effect": "True effect",
    "success": "Success",
    "futility": "Futility",
    "expected_fraction": "Expected information",
    "expected_n": "Expected n",
    "expected_duration": "Expected duration",
}


class Characteristics(ResultTable):
    """The `Table` that `BayesDesign.characteristics` returns.

    Attributes
    ----------
    frame : DataFrame
        A row for each ``control_mean``, if there are any, and within it each true ``effect``. ``success`` and
        ``futility`` are the chances over all the looks, and ``success_1``, ``futility_1`` and so on those at each.
        ``expected_fraction`` is of the information. A sample size with these looks adds ``expected_n`` and
        ``expected_duration``.
    design : BayesDesign
        With the least estimates that succeed at this precision. It is printed too.
    """

    def __init__(self, frame: pd.DataFrame, notes: Sequence[str], design: Table | None) -> None:
        by_look = {
            name: f"{_HEADERS[why]}, look {look}"
            for name in frame.columns
            for why, _, look in [name.rpartition("_")]
            if look.isdigit()
        }
        super().__init__(frame, title="Operating characteristics", notes=notes, headers=_HEADERS | by_look)
        self.design = design

    @can_be_redrawn
    def plot(self, *, time_unit: str | None = None, ax: Panels = None) -> Figure:
        """The chances and the expected size against the true effect, with a line for each control mean.

        With interim looks there are two panels. Where there are more control means than effects, they are on the axis,
        and one or two effects have a panel each.
        """
        unit = None if Display(self.frame).in_time is False else time_unit
        names = {"effect": Display(self.frame).axis or "True effect", "control_mean": "True mean of the control arm"}
        figure = draw_characteristics(self.frame, {key: with_unit(name, unit) for key, name in names.items()}, ax)
        return add_caption(figure, ax, table_cautions(self), self)

    def _companions(self) -> list[Table | None]:
        return [self.design]


def characteristics_frame(
    chances_at: ChancesAt,
    fractions: Array,
    control_means: Sequence[float | None],
    effects: Sequence[float],
    trial: PlannedTrial | None,
) -> pd.DataFrame:
    rows = pd.MultiIndex.from_product([control_means, effects], names=["control_mean", "effect"])
    below, above = np.swapaxes([chances_at(mean, effect) for mean in control_means for effect in effects], 0, 1)
    early = (below + above)[:, :-1]
    ending = np.column_stack([early, 1 - early.sum(axis=1)])
    columns = {"success": above.sum(axis=1), "futility": below.sum(axis=1), "expected_fraction": ending @ fractions}
    if trial and trial.entered is not None and trial.times is not None and np.array_equal(trial.fractions, fractions):
        columns |= {"expected_n": trial.n * ending @ trial.entered, "expected_duration": ending @ trial.times}
    for look in range(len(fractions)):
        columns |= {f"success_{look + 1}": above[:, look], f"futility_{look + 1}": below[:, look]}
    frame = pd.DataFrame(columns, rows.droplevel(0) if control_means[0] is None else rows)
    display = Display(frame)
    display.decimals = {name: 4 for name in columns if name.startswith(("success", "futility"))}
    if trial:
        display.axis, display.in_time = f"True difference in {trial.quantity.name}", not trial.quantity.is_probability
    return frame
