"""`Table` and `Summary`: numbers with their title and notes, ready for a report."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import NoReturn, TypeVar

import pandas as pd
from statsmodels.iolib import summary

from pseudoreg.exceptions import NotApplicableError
from pseudoreg.notes import Caution, cautions_of, distinct, for_reader, with_cautions, without_cautions
from pseudoreg.output import formats
from pseudoreg.output.cells import (
    HEADERS,
    cell_text,
    chance_text,
    digits_of,
    digits_of_means,
    is_number,
    label_text,
    mark_gaps_and_repeats,
    users_cell_text,
    users_digits,
)
from pseudoreg.output.display import Display
from pseudoreg.output.estimand import Estimand, estimand_of
from pseudoreg.output.exports import Exports, Labels, read_labels
from pseudoreg.output.formats import Grid, Number
from pseudoreg.output.percent import as_shown
from pseudoreg.output.publication import (
    ABBREVIATIONS,
    Cells,
    is_in_time,
    notes_for_a_reader,
    set_for_a_reader,
    with_outer_quantiles_as_limits,
    with_unit_of_tau,
)
from pseudoreg.output.reader_words import Naming, PlainWords, ReportLabels, capitalised
from pseudoreg.support.options import check_count
from pseudoreg.support.types import Array

_Table = TypeVar("_Table", bound="Table")
_OWN_TABLES = "{} cannot be used in this summary. Add a table by summary.tables.append(pr.Table(frame))."


class Table(Exports):
    """A data frame that exports itself as text, HTML, LaTeX, Markdown, CSV or Word.

    Parameters
    ----------
    frame : DataFrame
        The unrounded values, kept as `frame`. Its columns may have two levels. Those of your own are each
        shown exactly, or to three figures, unless they are an ``estimate`` with its ``se``.
    title : str, optional
    notes : sequence of str, optional
        Printed under the table. CSV has only the warnings of the fit, in a last column.
    headers : dict, optional
        Headings to print in place of the frame's column names.
    """

    _has_a_column_for_each_row = False
    _draws: pd.DataFrame | None = None
    _users_columns: Sequence[Hashable] = ()
    _naming: Naming = Naming()

    def __init__(
        self, frame: pd.DataFrame, *, title: str = "", notes: Sequence[str] = (), headers: Labels = None
    ) -> None:
        if not isinstance(frame, pd.DataFrame):
            raise TypeError(f"frame must be a pandas DataFrame, not {type(frame).__name__}.")
        self.frame = frame.copy()
        self._users_columns = [name for name in frame.columns.unique(-1) if not Display(frame).is_ours(name)]
        self.title = title
        self.notes = [notes] if isinstance(notes, str) else list(notes)
        self.headers: dict[Hashable, str] = dict(headers.items()) if headers else {}
        add_cautions(self, [])

    @property
    def estimand(self) -> Estimand | None:
        """What a table of effects estimates. None for any other table, or where the rows are of several endpoints."""
        return estimand_of(self.frame)

    @property
    def draws(self) -> pd.DataFrame:
        """Of a posterior: a row for each draw, and a column for each row of the table, in the frame's units.

        Subtract two columns only if they are from one fit, or from fits of different patients.
        """
        if self._draws is None:
            raise NotApplicableError(
                "This table has no draws. Only a posterior's own have, such as fit_bayes().treatment_effect(), and "
                "not a new Table of their frames."
            )
        return with_cautions(self._draws.copy(), table_cautions(self))

    def for_publication(
        self, *, labels: ReportLabels = None, time_unit: str | None = None, digits: int | None = None
    ) -> Table:
        """The table as a report sets it, with the same exports. Its frame is of text.

        It has the reader's words, a row for each factor's reference level, and "estimate (lower to upper)" in one cell.

        Parameters
        ----------
        labels : dict, optional
            As for `report`. Those that this table does not have are passed over.
        time_unit : str, optional
        digits : int, optional
            Decimals of the estimates.
        """
        words = words_of(self, labels)
        table = published(self, words, time_unit, None if digits is None else check_count("digits", digits, least=0))
        table.frame, table.notes = without_cautions(table.frame), notes_for_a_reader(table.notes, words)
        return add_cautions(table, [])

    def _grids(self, exact: bool, digits: int | None, labels: Labels) -> list[Grid]:
        shown = self if exact else self._for_reading()
        own = shown._turned_grid(exact, digits, read_labels(labels, shown._labels()))
        # A CSV file holds this table alone, so that it stays a rectangle.
        others = [] if exact else [table._turned_grid(exact, digits, {}) for table in self._companions() if table]
        return [own, *(replace(grid, notes=[note for note in grid.notes if note not in own.notes]) for grid in others)]

    def _turned_grid(self, exact: bool, digits: int | None, labels: Mapping[str, str]) -> Grid:
        grid = self._grid(exact, digits, labels)
        return grid.transposed() if self._has_a_column_for_each_row and not exact else grid

    def _for_reading(self) -> Table:
        return self

    def _companions(self) -> Sequence[Table | None]:
        """The tables that are shown under this one."""
        return []

    def _labels(self) -> list[str]:
        """Every text that `labels` may replace."""
        axes = self.frame.index, self.frame.columns
        found = [value for axis in axes for level in range(axis.nlevels) for value in axis.get_level_values(level)]
        found += [name for name in self.frame.index.names if name is not None]
        return [*map(label_text, found), *(self._heading(value) for value in found)]

    def _heading(self, name: Hashable) -> str:
        return label_text(self.headers.get(name, HEADERS.get(name, name)))

    def _grid(self, exact: bool, digits: int | None, labels: Mapping[str, str]) -> Grid:
        frame = self.frame if exact else as_shown(self.frame)
        display, own_digits = Display(frame), {}
        names = list(frame.columns.get_level_values(-1))
        users = {k: digits for k, name in enumerate(names) if name in self._users_columns}
        if digits is not None:
            digits = check_count("digits", digits, least=0)
        elif not exact:
            digits, own_digits = digits_of(frame), digits_of_means(frame)
            users = {k: users_digits(frame.iloc[:, k]) for k in users}

        def heading(name: Hashable, is_of_rows: bool = False) -> str:
            # The rows may be named after a column of the data, and one called tau is not τ.
            shown = label_text(name) if exact or (is_of_rows and name not in self.headers) else self._heading(name)
            return "" if name is None else labels.get(label_text(name), labels.get(self._heading(name), shown))

        def stub(value: object) -> str:
            text = label_text(value)
            if text in labels or not is_number(value):
                return labels.get(text, text)
            return Number(value if exact else text)

        def cell(value: object, position: int) -> str:
            if position in users:
                text = users_cell_text(value, users[position])
            elif not exact and is_number(value) and names[position] in display.chances:
                text = chance_text(value)
            elif not exact and names[position] in display.decimals:
                text = cell_text(value, "", display.decimals[names[position]])
            else:
                text = cell_text(value, names[position], own_digits.get(names[position], digits))
            return Number(text) if is_number(value) else text

        stubs = frame.index.nlevels
        keys = frame.index if isinstance(frame.index, pd.MultiIndex) else [(key,) for key in frame.index]
        groups, renamed = [], {} if exact else self.headers
        if frame.columns.nlevels > 1:
            groups = [" ".join(label_text(renamed.get(name, name)) for name in key[:-1]) for key in frame.columns]
        cells = [list(map(cell, values, range(len(names)))) for values in frame.astype(object).to_numpy()]
        if not exact:
            mark_gaps_and_repeats(cells, frame)
        in_percent = (
            ["Proportions are shown in per cent."]
            if Display(self.frame).percent and not (self.title or exact or isinstance(self, ResultTable))
            else []
        )
        return Grid(
            title=self.title,
            groups=[""] * stubs + [labels.get(group, group) for group in groups] if groups else [],
            header=[*(heading(name, True) for name in frame.index.names), *map(heading, names)],
            rows=[[*map(stub, key), *row] for key, row in zip(keys, cells, strict=True)],
            stubs=stubs,
            numeric=[False] * stubs
            + [dtype.kind in "fiu" or name in display.figures for name, dtype in zip(names, frame.dtypes, strict=True)],
            notes=[
                *in_percent,
                *self.notes,
                *(caution for caution in table_cautions(self) if caution not in self.notes),
            ],
        )


class ResultTable(Table):
    """A table that the package made, so that the names of its columns say how to round them."""

    def __init__(
        self, frame: pd.DataFrame, *, title: str = "", notes: Sequence[str] = (), headers: Labels = None
    ) -> None:
        super().__init__(frame, title=title, notes=notes, headers=headers)
        Display(self.frame).claim_columns()
        self._users_columns = ()


class Summary(Exports, summary.Summary):
    """A statsmodels ``Summary`` whose `tables` are `Table` objects, with the same exports."""

    def __init__(self, tables: Sequence[Table]) -> None:
        super().__init__()
        self.tables = list(tables)

    def add_table_2cols(self, *arguments: object, **options: object) -> NoReturn:
        """Not available: append a `Table` to `tables` instead."""
        raise NotApplicableError(_OWN_TABLES.format("add_table_2cols"))

    def add_table_params(self, *arguments: object, **options: object) -> NoReturn:
        """Not available: append a `Table` to `tables` instead."""
        raise NotApplicableError(_OWN_TABLES.format("add_table_params"))

    def for_publication(
        self, *, labels: ReportLabels = None, time_unit: str | None = None, digits: int | None = None
    ) -> Table:
        """Its table of coefficients, as `Table.for_publication` sets it."""
        table = next((table for table in self.tables if "estimate" in table.frame), self.tables[-1])
        table = copy(table)
        if table.estimand and not table.title:
            table.title = f"Regression coefficients for {table.estimand.quantity} at τ = {table.estimand.tau:.6g}"
        table.notes = [*table.notes, *distinct(*map(table_cautions, self.tables))]
        return table.for_publication(labels=labels, time_unit=time_unit, digits=digits)

    def _repr_latex_(self) -> None:
        return None  # notebooks cannot typeset a table float

    def _grids(self, exact: bool, digits: int | None, labels: Labels) -> list[Grid]:
        for table in self.tables:
            if not isinstance(table, Table):
                raise TypeError(_OWN_TABLES.format(f"A {type(table).__name__}"))
        renamed = read_labels(labels, [label for table in self.tables for label in table._labels()])
        grids = [table._grid(exact, digits, renamed) for table in self.tables]
        if self.extra_txt:
            grids[-1] = replace(grids[-1], notes=[*grids[-1].notes, *self.extra_txt.splitlines()])
        return grids

    def _write(self, writer: Callable[[Grid], str], digits: int | None, labels: Labels) -> str:
        if writer is not formats.as_csv:
            return super()._write(writer, digits, labels)
        grids = self._grids(True, digits, labels)
        notes = [[note] for grid in grids for note in grid.notes]
        if any(Display(table.frame).percent for table in self.tables):
            notes.append(["In this file they are proportions."])
        return "\n".join([*(writer(replace(grid, notes=[])) for grid in grids), formats.csv_rows(notes)])


class PublishedTable(Table):
    """Of text. An outer row label is a heading over its rows. Columns are set as figures, but for those in `words`."""

    def __init__(
        self,
        frame: pd.DataFrame,
        *,
        title: str = "",
        notes: Sequence[str] = (),
        headers: Labels = None,
        words: Sequence[Hashable] = (),
    ) -> None:
        frame = frame.copy()
        display = Display.anew(frame)
        display.figures, display.once = (
            [name for name in frame.columns.unique(-1) if name not in words],
            ["p_interaction"],
        )
        if frame.index.nlevels > 2:
            frame.index = pd.MultiIndex.from_tuples(
                [(outer, ": ".join(filter(None, rest))) for outer, *rest in frame.index]
            )
        display.claim_columns()
        super().__init__(frame, title=title, notes=notes, headers=headers)

    def for_publication(
        self, *, labels: ReportLabels = None, time_unit: str | None = None, digits: int | None = None
    ) -> Table:
        """It is set already."""
        return self

    def _turned_grid(self, exact: bool, digits: int | None, labels: Mapping[str, str]) -> Grid:
        if digits is not None:
            raise ValueError("This table's figures are text already. Give digits= to for_publication instead.")
        grid = self._grid(False, None, labels) if exact else super()._turned_grid(False, None, labels)
        grid = grid.with_minus_signs().with_labels(capitalised)
        if grid.stubs > 1 and not exact:
            grid = grid.with_heading_rows(of_the_group=int(grid.header[-1].startswith("P for interaction")))
        return grid


def words_of(table: Table, labels: ReportLabels) -> PlainWords:
    naming, estimand = table._naming, table.estimand
    if estimand and estimand.arms:
        naming = naming._replace(treatment=estimand.treatment, arms=estimand.arms)
    return naming.words(labels, table._labels())


def with_naming(table: _Table, naming: Naming) -> _Table:
    table._naming = naming
    return table


def tables_in(whole: Table | Summary) -> list[Table]:
    return list(whole.tables) if isinstance(whole, Summary) else [whole, *filter(None, whole._companions())]


def in_columns(table: _Table) -> _Table:
    """Shown with a column for each of its few rows."""
    table._has_a_column_for_each_row = True
    return table


def published(table: Table, words: PlainWords, time_unit: str | None, digits: int | None = None) -> PublishedTable:
    """Its notes are not yet in the reader's words."""
    source = copy(table._for_reading())
    source.headers = {name: for_reader(text, words) for name, text in source.headers.items()}
    if table._draws is not None:
        source.frame, level = with_outer_quantiles_as_limits(source.frame)
        source.headers.update(limit_headers(level).items() if level else ())
    grid, display = source._grid(False, None, {}).with_minus_signs(), Display(source.frame)
    cells = Cells(as_shown(source.frame), grid, table._draws is not None, isinstance(table, ResultTable))
    frame = set_for_a_reader(cells, words, time_unit, digits)
    if frame.index.nlevels == grid.stubs:
        frame.index.names = [words.name(name) or None for name in grid.header[: grid.stubs]]
    headings = [str(heading) for heading in frame.columns.get_level_values(-1)]
    notes = [ABBREVIATIONS] if any("CrI)" in heading for heading in headings) else []
    title, taus_in_title = with_unit_of_tau(for_reader(source.title, words), time_unit)
    if (
        time_unit
        and (display.has_times or is_in_time(source.frame))
        and not any(time_unit in heading for heading in headings)
    ):
        notes.append(f"Times are in {time_unit}.")
    elif time_unit and not taus_in_title and (table.estimand or "tau" in (display.our_columns or ())):
        notes.append(f"τ is in {time_unit}.")
    of_words = [text for text, right in zip(grid.header, grid.numeric, strict=True) if not right]
    result = PublishedTable(frame, title=title, notes=[*notes, *grid.notes], words=of_words)
    result._has_a_column_for_each_row = table._has_a_column_for_each_row
    return result


def grids_of(table: Table | Summary) -> list[Grid]:
    return table._grids(False, None, None)


def table_cautions(table: Table) -> list[Caution]:
    """Those of the frame too, so that they outlive new `notes` and a new Table of the same frame."""
    return distinct([note for note in table.notes if isinstance(note, Caution)], cautions_of(table.frame))


def add_cautions(table: Table, cautions: Sequence[str]) -> Table:
    cautions = distinct(table_cautions(table), cautions)
    table.notes += [caution for caution in cautions if caution not in table.notes]
    with_cautions(table.frame, cautions)
    return table


def with_draws(table: _Table, draws: pd.DataFrame | None) -> _Table:
    table._draws = draws
    return table


def draws_by_row(table: Table) -> list[Array | None]:
    return [None] * len(table.frame) if table._draws is None else list(table._draws.to_numpy().T)


def rename_rows(table: Table, names: Mapping[str, str]) -> None:
    table.frame = table.frame.rename(names)
    table._draws = None if table._draws is None else table._draws.rename(columns=names)


def facts_table(facts: Mapping[str, object], title: str = "") -> Table:
    """Names beside their values, with no header."""
    frame = pd.DataFrame({"": [str(value) for value in facts.values()]}, index=list(facts))
    return ResultTable(frame, title=title)


def limit_headers(alpha: float) -> dict[str, str]:
    return {side: f"{100 * (1 - alpha):g}% {side}" for side in ("lower", "upper")}
