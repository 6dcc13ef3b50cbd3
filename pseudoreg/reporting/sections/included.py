"""The user's own tables and figures, numbered and styled with the rest."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias, cast

import pandas as pd

from pseudoreg.analysis.tipping_point import TippingPoint
from pseudoreg.notes import Caution, for_reader
from pseudoreg.output.canvas import Figure, origin_of
from pseudoreg.output.display import Display
from pseudoreg.output.percent import with_unit
from pseudoreg.output.publication import with_unit_of_tau
from pseudoreg.output.reader_words import PlainWords
from pseudoreg.output.redrawing import accepted_by, redrawn
from pseudoreg.output.table import Summary, Table, published, table_cautions, tables_in, words_of
from pseudoreg.reporting.document import Block, Exhibit, Mention, Paragraph, keyed
from pseudoreg.reporting.endpoint import Endpoint
from pseudoreg.reporting.pictures import picture
from pseudoreg.reporting.sections.subgroups import plots_of
from pseudoreg.sequential import Monitoring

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
    """Each is known by the caption that it was given."""
    for caption, item in items:
        key = "monitoring" if isinstance(item, Monitoring) else caption or "included"
        yield from keyed(
            _blocks(caption, Table(item) if isinstance(item, pd.DataFrame) else item, setting, plotted), key
        )


def _blocks(
    caption: str, item: "Table | Summary | Figure | str", setting: Setting, plotted: Sequence[object]
) -> Iterator[Block]:
    """A table that has a plot brings it along, unless it is among those that are `plotted` already."""
    words = setting.words
    if isinstance(item, str):
        yield Paragraph(item)
    elif not isinstance(item, Table | Summary):
        origin, figure = origin_of(item), redrawn(item, labels=words.labels)
        title = caption or origin.title or getattr(origin.table, "title", "") or _described(figure)
        yield picture(figure, for_reader(title, words), setting.mentions(origin.notes), words)
    elif setting.endpoint and isinstance(item, Table) and (display := Display(item.frame)).subgroups:
        unit, axis = _unit_of(item, setting) if display.in_time else None, display.axis
        yield from plots_of(item, setting.endpoint, with_unit(axis, unit), caption or f"{axis}, in subgroups")
    else:
        yield from _tables(item, caption, setting)
        if isinstance(item, Table) and hasattr(item, "plot") and not any(item is other for other in plotted):
            figure = item.plot(**accepted_by(item.plot, {"time_unit": _unit_of(item, setting), "labels": words.labels}))
            own, _ = with_unit_of_tau(for_reader(origin_of(figure).title or item.title, words), _unit_of(item, setting))
            yield picture(figure, caption or own, setting.mentions(table_cautions(item)), words)


def _tables(whole: Table | Summary, caption: str, setting: Setting) -> Iterator[Block]:
    """The verdict of a tipping point is its result, so it is a paragraph and not a note."""
    words, said = setting.words, list[str]()
    if isinstance(whole, TippingPoint):
        said = [whole.conclusion]
        lead = "In a tipping-point analysis, the prior weight of what was borrowed ran from 0 to 1."
        yield Paragraph(f"{lead} {for_reader(whole.conclusion, words)}")
    for position, own in enumerate(tables_in(whole)):
        table = published(own, words_of(own, words.labels), _unit_of(own, setting))
        title = table.title
        notes = [note for note in table.notes if note not in said]
        if "prob" in own.frame.columns:
            notes.insert(0, "P: posterior probability.")
        if caption and title and (own.estimand or position):  # the caption takes its place, but it has τ and the unit
            notes.insert(0, f"{title}.")
        said += [note for note in own.notes if not isinstance(note, Caution)]
        yield Exhibit(caption or title or "Further results", setting.mentions(notes), table)


def _unit_of(table: Table, setting: Setting) -> str | None:
    """The package's tables do not know their unit of time. Another endpoint, at another τ, may have another."""
    estimand, own = table.estimand, setting.endpoint.differences["GEE"].estimand if setting.endpoint else None
    if estimand and own and not (estimand.endpoint == own.endpoint or (estimand.tau and estimand.has_tau_of(own))):
        return None
    return None if setting.has_several_endpoints else setting.unit


def _described(figure: Figure) -> str:
    if not figure.axes:
        return "Further results"
    ax = figure.axes[0]
    labels = [" ".join(text.split()) for text in (ax.get_ylabel(), ax.get_xlabel()) if text]
    return figure.get_suptitle() or ax.get_title() or " against ".join(labels) or "Further results"
