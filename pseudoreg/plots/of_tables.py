"""The plots of a table of estimates. Each hands plain arrays to `output`."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from pseudoreg.notes import cautions_of
from pseudoreg.output import line_plots
from pseudoreg.output.canvas import Figure, Panels, add_caption
from pseudoreg.output.display import Display
from pseudoreg.output.forest_plot import draw_forest
from pseudoreg.output.percent import as_shown, axis_label, mark_percent, with_unit
from pseudoreg.output.reader_words import PlainWords, ReportLabels
from pseudoreg.output.redrawing import can_be_redrawn
from pseudoreg.output.subgroup_plot import draw_subgroups
from pseudoreg.output.table import ResultTable, Table, table_cautions, with_naming, words_of
from pseudoreg.regression.description import has_percent_coefficients
from pseudoreg.results.details import details
from pseudoreg.results.pooled_results import PooledResults
from pseudoreg.results.pseudo_results import AnyResults, PseudoResults


@can_be_redrawn
def forest(
    table: Table | pd.DataFrame | AnyResults | PooledResults,
    *,
    labels: ReportLabels = None,
    time_unit: str | None = None,
    ax: Panels = None,
) -> Figure:
    """Estimates with their intervals.

    Parameters
    ----------
    table : Table, DataFrame or results
        From `subgroup_effects`, `compare_methods`, `treatment_effect`, `contrast` or `compare`; or a fit, for its
        coefficients. A margin of non-inferiority is drawn as a line.
    labels : dict, optional
        As for `report`. A whole row label may be a key too.
    """
    if isinstance(table, PseudoResults | PooledResults):
        coefficients = table.summary_frame()
        shown = [name for name in coefficients.index if name != "Intercept"] or ["Intercept"]
        in_percent = has_percent_coefficients(details(table).regression)
        frame = mark_percent(coefficients.loc[shown], ["estimate", "se", "lower", "upper"] if in_percent else [])
        Display(frame).in_time = not details(table).regression.quantity.is_probability
        title = with_unit(coefficient_label(table), "percentage points" if in_percent else None)
        table = with_naming(ResultTable(frame, title=title), details(table).regression.naming)
    frame, title = (table.frame, table.title) if isinstance(table, Table) else (table, "")
    cautions = [*Display(frame).assumptions, *cautions_of(frame)] if isinstance(frame, pd.DataFrame) else []
    frame = as_shown(frame) if isinstance(frame, pd.DataFrame) else frame
    if isinstance(frame, pd.DataFrame) and frame.columns.nlevels == 2:
        frame = frame.stack(level=0, future_stack=True).dropna(how="all")
    frame = _frame_with(frame, ["estimate", "lower", "upper"], "compare_methods() or treatment_effect()")
    words = words_of(table if isinstance(table, Table) else Table(frame), labels)
    frame = frame if labels is None else in_words(frame, words)
    if Display(frame).subgroups:
        label = axis_label(Display(frame).axis or title or "Estimate", frame, time_unit)
        return add_caption(draw_subgroups(frame, label, words.arm_names, ax), ax, cautions, labels=labels)
    return add_caption(
        draw_forest(frame, axis_label(title or "Estimate", frame, time_unit), ax), ax, cautions, labels=labels
    )


@can_be_redrawn
def tau_sensitivity(
    table: Table, *, labels: ReportLabels = None, time_unit: str | None = None, ax: Panels = None
) -> Figure:
    """The table of `pseudoreg.tau_sensitivity`: each method's interval at each τ, with the number at risk."""
    frame = _frame_with(getattr(table, "frame", None), ["tau", "at_risk"], "tau_sensitivity()")
    height = axis_label(Display(frame).axis or table.title, frame, time_unit)
    figure = line_plots.draw_sensitivity(in_words(as_shown(frame), words_of(table, labels)), height, ax)
    return add_caption(figure, ax, [*Display(frame).assumptions, *table_cautions(table)], labels=labels)


@can_be_redrawn
def effect_curve(
    table: Table, *, labels: ReportLabels = None, time_unit: str | None = None, ax: Panels = None
) -> Figure:
    """The table of a curve's `effect_curve`: a panel for each comparison, with its intervals and band."""
    frame = _frame_with(getattr(table, "frame", None), ["tau", "band_lower"], "effect_curve()")
    height = axis_label(Display(frame).axis or table.title, frame, time_unit)
    shown = in_words(as_shown(frame), words_of(table, labels))
    figure = line_plots.draw_effect_curve(shown, with_unit("τ", time_unit), height, ax)
    return add_caption(figure, ax, [*Display(frame).assumptions, *table_cautions(table)], labels=labels)


def in_words(frame: pd.DataFrame, words: PlainWords) -> pd.DataFrame:
    """With its rows, and what its plot says of them, as the reader knows them."""
    frame = frame.set_axis(words.rows(frame.index))
    display = Display.anew(frame, like=frame)
    display.favours = display.favours and [words.label(arm) for arm in display.favours]
    display.by, display.is_for_a_reader = words.name(str(display.by)), True
    return frame


def coefficient_label(results: AnyResults | PooledResults) -> str:
    regression = details(results).regression
    return f"Coefficient for {regression.link.scale_of(regression.quantity.name)}"


def _frame_with(frame: object, columns: Sequence[str], source: str) -> pd.DataFrame:
    if not isinstance(frame, pd.DataFrame) or not set(columns) <= set(frame.columns):
        raise TypeError(f"This plot needs a table with the columns {', '.join(columns)}, such as {source} returns.")
    return frame
