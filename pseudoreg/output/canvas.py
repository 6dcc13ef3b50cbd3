"""What every plot shares. No matplotlib setting is changed, and a report or a thread does not use pyplot."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeAlias, TypedDict, cast

import numpy as np

from pseudoreg.notes import for_reader
from pseudoreg.output.reader_words import PlainWords, ReportLabels
from pseudoreg.support.types import Array

if TYPE_CHECKING:
    import matplotlib.axes
    import matplotlib.figure
    from matplotlib.artist import Artist
    from matplotlib.container import Container
    from matplotlib.text import Text

# In quotes, so that naming them does not load matplotlib.
Axes: TypeAlias = "matplotlib.axes.Axes"
Figure: TypeAlias = "matplotlib.figure.Figure"
Panels: TypeAlias = "Axes | Sequence[Axes] | Array | None"  # the user's axes, one for each panel
LegendEntry: TypeAlias = "tuple[Artist | Container, str]"

# Okabe and Ito's colours, which readers with any common colour blindness tell apart. Dashes repeat the cue.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "osD^v"
GREY = "#595959"
_CAPTION_SIZE, _CHARACTERS_PER_INCH, _INCHES_PER_LINE = 7.5, 17, 0.125
_uses_pyplot = ContextVar("uses_pyplot", default=True)


class LineStyle(TypedDict):
    color: str
    linestyle: str
    linewidth: float


class PointStyle(TypedDict):
    color: str
    marker: str
    markersize: float


def colour(position: int) -> str:
    return _COLOURS[position % len(_COLOURS)]


def line_style(position: int) -> LineStyle:
    return {"color": colour(position), "linestyle": _DASHES[position % len(_DASHES)], "linewidth": 1.6}


def point_style(position: int) -> PointStyle:
    return {"color": colour(position), "marker": _MARKERS[position % len(_MARKERS)], "markersize": 5}


def panels(
    given: Panels, count: int = 1, size: tuple[float, float] = (6.4, 4.0), columns: int = 1
) -> tuple[Figure, list[Axes]]:
    """The figure and its axes: the user's, or new ones of `size` each."""
    figure: Figure
    if given is None:
        from pseudoreg.output.figure import new_figure

        columns = min(columns, count)
        rows = math.ceil(count / columns)
        figure = new_figure((size[0] * columns, size[1] * rows), _uses_pyplot.get())
        axes = [figure.add_subplot(rows, columns, position + 1) for position in range(count)]
    else:
        axes = _as_list(given)
        if len(axes) != count or not all(hasattr(one, "spines") for one in axes):
            raise ValueError(
                f"ax must be {count} matplotlib Axes for this plot, not {given!r}. Leave it out for a new figure."
            )
        figure = cast("Figure", axes[0].figure.figure)  # through a subfigure, if there is one
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
    return figure, axes


@contextmanager
def without_pyplot() -> Iterator[None]:
    token = _uses_pyplot.set(False)
    try:
        yield
    finally:
        _uses_pyplot.reset(token)


def _as_list(given: Panels) -> list[Axes]:
    return list(np.asarray(given, object).flat)


def literal(texts: Iterable[Text]) -> None:
    """Keep matplotlib from reading a user's dollar signs as mathematics, and find fonts for the user's script."""
    from pseudoreg.output.fonts import families_for

    for text in texts:
        text.set(parse_math=False, usetex=False)
        if not text.get_text().isascii():
            text.set_fontfamily(families_for(text.get_text(), text.get_fontfamily())[0])


def name_axes(ax: Axes, x: str = "", y: str = "", title: str = "") -> None:
    literal([ax.set_xlabel(x), ax.set_ylabel(y)])
    if title:
        room = 0.85 * _CHARACTERS_PER_INCH * ax.figure.figure.get_figwidth() * ax.get_position().width
        literal([ax.set_title(textwrap.fill(title, max(20, int(room))), fontsize=10, loc="left")])


def name_rows(ax: Axes, texts: Sequence[str], width: int) -> None:
    """From the top down, in place of a vertical axis. `width` is in characters."""
    ax.set_yticks(range(len(texts)), [textwrap.fill(text, width) for text in texts], fontsize=9)
    literal(ax.get_yticklabels())
    ax.set_ylim(len(texts) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)


def add_legend(ax: Axes, entries: Sequence[LegendEntry], ncols: int = 3, title: str = "", gap: float = 0.3) -> None:
    """Above the axes, where it covers nothing, and under any title. `gap` is in lines."""
    room = _CHARACTERS_PER_INCH * 0.8 * ax.figure.figure.get_figwidth() * ax.get_position().width / 0.775
    ncols = max(1, min(ncols, int(room / (7 + max(len(label) for _, label in entries)))))
    if heading := ax.get_title("left"):
        literal([ax.set_title(heading, fontsize=10, loc="left", pad=10 + 13 * math.ceil(len(entries) / ncols))])
    # The labels are set afterwards, since matplotlib drops one that starts with an underscore.
    handles = [handle for handle, _ in entries]
    legend = ax.legend(
        handles,
        ["label"] * len(entries),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=ncols,
        title=title,
        alignment="left",
        frameon=False,
        fontsize=9,
        title_fontsize=9,
        borderaxespad=gap,
        borderpad=0,
        labelspacing=0.3,
    )
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(label)
    literal([*legend.get_texts(), legend.get_title()])


@dataclass
class Origin:
    """What a report needs to know of one of the package's figures."""

    table: object = None  # whose plot it is
    title: str = ""  # if it does not show what the table's title says
    notes: list[str] = field(default_factory=list)
    captions: list[Text] = field(default_factory=list)  # where those are written, in the programmer's words


def origin_of(figure: Figure) -> Origin:
    return vars(figure).setdefault("_pseudoreg_origin", Origin())


def add_caption(
    figure: Figure, given: Panels, cautions: Sequence[str], table: object = None, labels: ReportLabels = None
) -> Figure:
    """Write the cautions under the plot: under the figure if it is ours, and under the user's axes if not."""
    origin = origin_of(figure)
    origin.table = table
    origin.notes += cautions
    if not cautions:
        return figure
    last = None if given is None else _as_list(given)[-1]
    inches = figure.get_figwidth() * (1 if last is None else last.get_position().width)
    if labels is not None:
        words = PlainWords.read(labels, labels if isinstance(labels, Mapping) else ())
        cautions = [for_reader(caution, words) for caution in cautions]
    text = "\n".join(textwrap.fill(caution, max(30, int(_CHARACTERS_PER_INCH * inches))) for caution in cautions)
    caption: Text
    if last is None:
        figure.set_figheight(figure.get_figheight() + _INCHES_PER_LINE * (text.count("\n") + 1))
        caption = figure.supxlabel(text, x=0.01)
    else:
        # Below the axis label, and below any rows of text that already hang there.
        hanging = [note.get_position()[1] for note in last.texts if getattr(note, "anncoords", "") == "offset points"]
        caption = last.annotate(
            text, (0, 0), (0, min([-32, *hanging]) - 10), "axes fraction", "offset points", va="top"
        )
    caption.set(fontsize=_CAPTION_SIZE, color=GREY, horizontalalignment="left")
    literal([caption])
    origin.captions.append(caption)
    return figure
