"""The user's own tables and figures, numbered and styled with the rest."""

import inspect
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Self, TypeAlias, cast

import pandas as pd

from pseudoreg.analysis.tipping_point import TippingPoint
from pseudoreg.notes import for_reader
from pseudoreg.output.canvas import Figure, origin_of
from pseudoreg.output.cells import label_text
from pseudoreg.output.display import Display
from pseudoreg.output.formats import Grid, Number
from pseudoreg.output.percent import with_unit
from pseudoreg.output.table import Summary, Table, grids_of, table_cautions
from pseudoreg.reporting.document import Block, Exhibit, Mention, Paragraph
from pseudoreg.reporting.endpoint import Endpoint
from pseudoreg.reporting.pictures import picture
from pseudoreg.reporting.sections.subgroups import plots_of
from pseudoreg.reporting.words import PlainWords

Item: TypeAlias = "Table | Summary | pd.DataFrame | Figure | str"
Included: TypeAlias = "Item | Iterable[Item] | Mapping[str, Item] | None"


@dataclass(frozen=True)
class Setting:
    """What a document knows of the tables that are put into it."""

    words: PlainWords
    unit: str | None
    endpoint: Endpoint | None = None  # the first, in the report of an analysis

    @classmethod
    def of(cls, endpoint: Endpoint) -> Self:
        return cls(endpoint.words, endpoint.request.unit, endpoint)

    @property
    def has_several_endpoints(self) -> bool:
        """It is then not known which of them a table is about."""
        return self.endpoint is not None and self.endpoint.request.is_one_of_several

    def mentions(self, notes: Iterable[str]) -> list[Mention]:
        if self.endpoint is None or self.has_several_endpoints:
            return [Mention(note, self.words) for note in notes]
        return self.endpoint.notes(notes)


def read_included(include: Included) -> list[tuple[str, Item]]:
    """Each item with the caption that it was given, if any."""
    if include is None:
        return []
    given: list[tuple[str, object]] = [("", include)]
    if isinstance(include, Mapping):
        given = [(str(caption), item) for caption, item in include.items()]
    elif isinstance(include, list | tuple):
        given = [("", item) for item in include]
    items = []
    for caption, item in given:
        item = getattr(item, "figure", item) if hasattr(item, "spines") else item
        if not isinstance(item, Table | Summary | pd.DataFrame | str) and not hasattr(item, "savefig"):
            problem = f"include takes tables, data frames, figures and text, not a {type(item).__name__}."
            if hasattr(item, "summary"):
                problem += " Pass one of its tables, such as its treatment_effect() or summary()."
            raise TypeError(problem)
        items.append((caption, cast(Item, item)))
    return items


def plotted_tables(items: Sequence[tuple[str, Item]]) -> list[object]:
    return [origin_of(cast(Figure, item)).table for _, item in items if hasattr(item, "savefig")]


def further_analyses(items: Sequence[tuple[str, Item]], setting: Setting, plotted: Sequence[object]) -> Iterator[Block]:
    """A table that has a plot brings it along, unless it is among those that are `plotted` already."""
    words = setting.words
    for caption, item in items:
        table = Table(item) if isinstance(item, pd.DataFrame) else item
        if isinstance(table, str):
            yield Paragraph(table)
        elif not isinstance(table, Table | Summary):
            origin = origin_of(table)
            title = caption or origin.title or getattr(origin.table, "title", "") or _described(table)
            yield picture(table, for_reader(title, words), setting.mentions(origin.notes), words)
        elif setting.endpoint and isinstance(table, Table) and (display := Display(table.frame)).subgroups:
            unit, axis = setting.unit if display.in_time else None, display.axis
            yield from plots_of(table, setting.endpoint, with_unit(axis, unit), caption or f"{axis}, in subgroups")
        else:
            yield from _tables(table, caption, setting)
            if isinstance(table, Table) and hasattr(table, "plot") and not any(table is other for other in plotted):
                takes_unit = "time_unit" in inspect.signature(table.plot).parameters
                figure = table.plot(time_unit=setting.unit) if takes_unit else table.plot()
                title = caption or origin_of(figure).title or table.title
                yield picture(figure, for_reader(title, words), setting.mentions(table_cautions(table)), words)


def _tables(table: Table | Summary, caption: str, setting: Setting) -> Iterator[Block]:
    """The verdict of a tipping point is its result, so it is a paragraph and not a note."""
    words, terms, verdicts = setting.words, _unit_notes(table, setting), list[str]()
    if isinstance(table, TippingPoint):
        verdicts = [table.conclusion]
        lead = "In a tipping-point analysis, the prior weight of what was borrowed ran from 0 to 1."
        yield Paragraph(" ".join([lead, *(for_reader(note, words) for note in verdicts)]))
    if isinstance(table, Table) and "prob_mcse" in table.frame.columns:
        terms.append("P: posterior probability. MCSE: Monte Carlo standard error.")
    if isinstance(table, Table):
        table = copy(table)
        table.headers = {name: for_reader(text, words) for name, text in table.headers.items()}
    for grid in grids_of(table):
        title = caption or for_reader(grid.title, words) or "Further results"
        # The caption takes the title's place, but the title has τ and the unit.
        replaced = (
            [f"{for_reader(grid.title, words)}."] if caption and getattr(table, "estimand", None) and grid.title else []
        )
        notes = [*replaced, *terms, *(note for note in grid.notes if note not in verdicts)]
        yield Exhibit(title, setting.mentions(notes), _in_words(grid, words))


def _unit_notes(table: Table | Summary, setting: Setting) -> list[str]:
    """The package's tables do not know the unit of time. Among several endpoints, it is not known which is theirs."""
    unit = None if setting.has_several_endpoints else setting.unit
    if not unit or not isinstance(table, Table):
        return []
    display, estimand = Display(table.frame), table.estimand
    own = setting.endpoint.differences["GEE"].estimand if setting.endpoint else None
    if estimand and own and not (estimand.endpoint == own.endpoint or (estimand.tau and estimand.has_tau_of(own))):
        return []  # another endpoint at another τ may be in another unit
    is_in_time = display.in_time
    if is_in_time is None:
        is_in_time = bool(estimand and not estimand.is_ratio and "estimate" not in display.percent)
    if is_in_time or display.has_times:
        return [f"Times are in {unit}."]
    return [f"τ is in {unit}."] if estimand or "tau" in (display.our_columns or ()) else []


def _in_words(grid: Grid, words: PlainWords) -> Grid:
    """Its row labels in the reader's words, where those are known, and its numbers with a true minus sign."""
    names = [
        {label_text(level): text for (column, level), text in words.labels.levels.items() if column == name}
        for name in grid.header
    ]

    def cell(text: str, column: int) -> str:
        if column >= grid.stubs or isinstance(text, Number):
            return text
        return names[column].get(text) or words.comparisons.get(text) or words.labels.column(words.coefficient(text))

    header = [words.labels.column(text) for text in grid.header]
    rows = [[cell(text, k) for k, text in enumerate(row)] for row in grid.rows]
    return replace(grid, header=header, rows=rows).with_minus_signs()


def _described(figure: Figure) -> str:
    if not figure.axes:
        return "Further results"
    ax = figure.axes[0]
    labels = [" ".join(text.split()) for text in (ax.get_ylabel(), ax.get_xlabel()) if text]
    return figure.get_suptitle() or ax.get_title() or " against ".join(labels) or "Further results"
