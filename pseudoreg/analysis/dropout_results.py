"""The table that `censoring_sensitivity` returns, with its plot."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from pseudoreg.notes import Note, for_reader
from pseudoreg.output.canvas import Figure, Panels, add_caption, panels
from pseudoreg.output.cells import default_digits
from pseudoreg.output.display import Display
from pseudoreg.output.dropout_plots import draw_curve, draw_map
from pseudoreg.output.percent import as_shown, axis_label
from pseudoreg.output.reader_words import ReportLabels
from pseudoreg.output.redrawing import can_be_redrawn
from pseudoreg.output.table import ResultTable, Table, table_cautions, words_of
from pseudoreg.support.types import Array, Level, State


@dataclass(frozen=True)
class DropoutPanel:
    """One comparison's rows of the table."""

    comparison: str
    rows: Array
    axes: dict[str, str]  # from a level of the table's index to the label of its axis; the arm's own comes first
    tipping_point: float | None

    def __setstate__(self, state: State) -> None:
        vars(self).update({"tipping_point": state.get("turn")} | state)  # its name in earlier releases' pickles


class CensoringSensitivity(ResultTable):
    """The `Table` that `censoring_sensitivity` returns.

    Attributes
    ----------
    hazard_ratio : float or None
        At which the result tips, with the reference arm's at 1; or the reference arm's, if no other was varied.
        None if the verdict fails already at 1, or no ratio turns it. With three or more arms, a dict by arm.
    frame : DataFrame
        A row for each ratio or combination of them: the effect's columns, ``pvalue`` or ``prob``, and the ``verdict``.
    dropouts : Table
        By arm, the ``dropouts`` before τ and the ``time_unobserved`` that they took away, also as a ``share`` of
        all up to τ. Then their mean time from dropout to the event or τ: ``time_if_stayed`` and ``time_at_turn``.
    extremes : Table
        The effect if no dropout has the event before τ, and if each has it on leaving.
    """

    def __init__(
        self,
        main: Table,
        tipping_points: Mapping[Level, float | None],
        dropouts: Table,
        extremes: Table,
        views: Sequence[DropoutPanel],
        slack: Array,
    ) -> None:
        super().__init__(main.frame, title=main.title, notes=main.notes, headers=main.headers)
        self.hazard_ratio = dict(tipping_points) if len(tipping_points) > 1 else next(iter(tipping_points.values()))
        self.dropouts, self.extremes, self._views, self._slack = dropouts, extremes, views, slack

    @can_be_redrawn
    def plot(self, *, time_unit: str | None = None, labels: ReportLabels = None, ax: Panels = None) -> Figure:
        """The effect against the ratio; or for two arms' ratios, a map with the line where the result tips."""
        frame = as_shown(self.frame).assign(slack=self._slack)
        height = axis_label(Display(frame).axis, frame, time_unit)
        words = words_of(self, labels)
        figure, axes = panels(ax, len(self._views), (6.4, 4.2))
        for one, view in zip(axes, self._views, strict=True):
            rows = frame.iloc[view.rows].reset_index()
            comparison = words.label(view.comparison)
            (own, own_label), *other = [(name, for_reader(label, words)) for name, label in view.axes.items()]
            if other:
                estimates, slack = (rows.pivot_table(name, other[0][0], own) for name in ("estimate", "slack"))
                draw_map(one, estimates, slack, (own_label, other[0][1], f"{height}: {comparison}"))
            else:
                rows = rows.set_index(own).sort_index()
                draw_curve(one, rows, Display(frame).margin or 0, view.tipping_point, (own_label, height, comparison))
        return add_caption(figure, ax, table_cautions(self), self, labels=labels)

    def _for_reading(self) -> Table:
        """A map of two arms is shown as its lower limits, with one arm's ratios down and the other's across."""
        if len(self._views) > 1 or self.frame.index.nlevels != 2:
            return self
        (down, across), frame = self.frame.index.names, as_shown(self.frame)
        limits = pd.concat({str(across): frame["lower"].unstack().rename(columns="{:.3g}".format)}, axis=1)
        Display(limits).digits = default_digits(frame)
        limits = limits.rename("{:.3g}".format).rename_axis(down)
        return ResultTable(limits, title=Note("{title}: lower limits", title=self.title), notes=self.notes)

    def _companions(self) -> list[Table | None]:
        return [self.dropouts, self.extremes]
