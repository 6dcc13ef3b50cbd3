"""The tables of curves along a covariate, and their plot."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pseudoreg.effects.along_a_column import Axis
from pseudoreg.effects.comparisons import NO_EFFECT
from pseudoreg.effects.effect_table import effect_title
from pseudoreg.effects.estimates import DrawnEstimates, Estimates, draws_of, effect_columns, joined
from pseudoreg.effects.wald import JointTest
from pseudoreg.notes import Note
from pseudoreg.output.canvas import Figure, Panels, add_caption
from pseudoreg.output.cells import p_equals
from pseudoreg.output.display import Display
from pseudoreg.output.line_plots import draw_along_a_column
from pseudoreg.output.percent import as_shown, axis_label, mark_percent, with_unit
from pseudoreg.output.reader_words import ReportLabels
from pseudoreg.output.redrawing import can_be_redrawn
from pseudoreg.output.table import ResultTable, limit_headers, table_cautions, with_draws, with_naming, words_of
from pseudoreg.regression.pseudo_regression import PseudoRegression
from pseudoreg.support.types import Array, Scale

_BINS, _BAND = 40, ("band_lower", "band_upper")


class CovariateCurve(ResultTable):
    """The `Table` that `exposure_curve` and `interaction_curve` return.

    Attributes
    ----------
    frame : DataFrame
        A row for each value, with ``estimate``, ``se``, ``lower``, ``upper``, ``band_lower`` and ``band_upper``. With
        three or more arms, an interaction curve has the rows of one comparison after another.
    tests : DataFrame
        Of ``"non-linearity"``, and of ``"association"`` or ``"interaction"``: the ``statistic``, ``df`` and ``pvalue``.
        One that the formula rules out has no row.
    """

    tests: pd.DataFrame
    _histogram: tuple[Array, Array]  # counts, and the edges of their bins
    _reference: float | None

    @can_be_redrawn
    def plot(self, *, time_unit: str | None = None, labels: ReportLabels = None, ax: Panels = None) -> Figure:
        """The curve with its interval and its band, over a histogram of the patients. `labels` are as for `report`."""
        words, frame = words_of(self, labels), as_shown(self.frame)
        frame = frame.rename_axis([words.name(str(name)) for name in frame.index.names])
        frame = frame.rename(words.label, level=0) if frame.index.nlevels > 1 else frame
        height = axis_label(Display(self.frame).axis, self.frame, time_unit)
        figure = draw_along_a_column(frame, self._histogram, self._reference, str(frame.index.names[-1]), height, ax)
        return add_caption(figure, ax, table_cautions(self), self, labels=labels)


def curve_table(
    regression: PseudoRegression,
    axis: Axis,
    curves: Sequence[Estimates],
    index: pd.Index,
    scale: Scale,
    alpha: float,
    *,
    title: str,
    notes: Sequence[str],
    tests: dict[str, JointTest],
    reference: float | None = None,
) -> CovariateCurve:
    quantity, is_bayesian = regression.quantity, isinstance(curves[0], DrawnEstimates)
    parts = [effect_columns(one, alpha) | dict(zip(_BAND, one.band(alpha).T, strict=True)) for one in curves]
    frame = pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]}, index)
    if scale == "mean" and not regression.link.is_linear:  # the link was chosen to keep within the range
        limits = ["lower", "upper", *_BAND]
        frame[limits] = frame[limits].clip(0, quantity.maximum_at(regression.horizon.taus[-1]))
    display, unit = Display(frame), quantity.unit(scale, None)
    display.no_effect, display.axis = NO_EFFECT[scale], with_unit(effect_title(quantity, scale), unit)
    display.in_time = not quantity.is_probability and scale != "ratio"
    mark_percent(frame, list(frame.columns) if quantity.is_probability and scale != "ratio" else [])
    said = [_in_words(name, test, is_bayesian) for name, test in tests.items()]
    if tests and not regression.link.is_linear:
        said.append(f"Tests are on the scale of the {regression.link} link.")
    band = f"The band holds for all these values at once, with {100 * (1 - alpha):g}% coverage."
    table = CovariateCurve(
        frame,
        title=Note("{title}{unit}", title=title, unit=f", {unit}" if unit else ""),
        notes=[*said, band, *notes],
        headers=limit_headers(alpha) | ({"se": "SD"} if is_bayesian else {}),
    )
    rows = [(test.statistic, test.df, test.pvalue) for test in tests.values()]
    table.tests = pd.DataFrame(rows, list(tests), ["statistic", "df", "pvalue"])
    table._reference, table._histogram = reference, _histogram(axis)
    return with_naming(with_draws(table, draws_of(joined(curves), index)), regression.naming._replace(parts=None))


def _histogram(axis: Axis) -> tuple[Array, Array]:
    """Over the range of the curve. Whole numbers get bins of a whole width, or the bars would alternate."""
    low, high = axis.values.min(), axis.values.max()
    low, high = (low, high) if low < high else (axis.observed.min(), axis.observed.max())
    if (axis.observed % 1).any():
        return np.histogram(axis.observed, _BINS, (low, high))
    width = np.ceil((high - low) / _BINS)
    return np.histogram(axis.observed, np.arange(np.floor(low) - 0.5, high + width, width))


def _in_words(name: str, test: JointTest, is_bayesian: bool) -> str:
    if is_bayesian:
        figure = p_equals(test.pvalue).removeprefix("p ")
        hypothesis = "linearity" if name == "non-linearity" else f"no {name}"
        return f"Posterior contour probability of {hypothesis} {figure}, in {test.df} dimension{'s' * (test.df > 1)}."
    kind, df = ("χ²", test.df) if test.df_denom is None else ("F", f"{test.df} and {test.df_denom:.0f}")
    return f"Test of {name}: {kind} = {test.statistic:.2f} on {df} df, {p_equals(test.pvalue)}."
