"""What every plot shares. Figures are made without pyplot, and no matplotlib setting is changed."""

import io
import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

# Okabe and Ito's colours, which readers with any common colour blindness tell apart. Dashes repeat the cue.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "osD^v"
GREY = "#595959"
_CHARACTERS_PER_INCH, _INCHES_PER_LINE = 17, 0.125  # of a caption


def colour(position: int) -> str:
    return _COLOURS[position % len(_COLOURS)]


def line_style(position: int) -> dict[str, Any]:
    return {"color": colour(position), "linestyle": _DASHES[position % len(_DASHES)], "linewidth": 1.6}


def point_style(position: int) -> dict[str, Any]:
    return {"color": colour(position), "marker": _MARKERS[position % len(_MARKERS)], "markersize": 5}


def panels(ax: Any, count: int = 1, size: tuple[float, float] = (6.4, 4.0), columns: int = 1) -> tuple[Any, list[Any]]:
    """The figure and its axes: the user's, or new ones of `size` each."""
    if ax is None:
        from pseudoreg.output.figure import Figure

        columns = min(columns, count)
        rows = math.ceil(count / columns)
        figure: Any = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
        axes = [figure.add_subplot(rows, columns, position + 1) for position in range(count)]
    else:
        axes = list(np.ravel(ax))
        if len(axes) != count or not all(hasattr(one, "spines") for one in axes):
            raise ValueError(
                f"ax must be {count} matplotlib Axes for this plot, not {ax!r}. Leave it out for a new figure."
            )
        figure = axes[0].figure.figure  # through a subfigure, if there is one
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
    return figure, axes


def literal(texts: Iterable[Any]) -> None:
    """Keep matplotlib from reading a user's dollar signs as mathematics."""
    for text in texts:
        text.set(parse_math=False, usetex=False)


def name_axes(ax: Any, x: str = "", y: str = "", title: str = "") -> None:
    literal([ax.set_xlabel(x), ax.set_ylabel(y)])
    if title:
        literal([ax.set_title(title, fontsize=10, loc="left")])


def add_legend(ax: Any, entries: Sequence[tuple[Any, str]], **options: Any) -> None:
    # Set afterwards, since matplotlib drops a label that starts with an underscore.
    legend = ax.legend(
        [handle for handle, _ in entries], ["label"] * len(entries), frameon=False, fontsize=9, **options
    )
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(label)
    literal([*legend.get_texts(), legend.get_title()])


def add_caption(figure: Any, ax: Any, cautions: Sequence[str]) -> Any:
    """Write the cautions under the plot: under the figure if it is ours, and under the user's `ax` if not."""
    if not cautions:
        return figure
    last = None if ax is None else np.ravel(ax)[-1]
    inches = figure.get_figwidth() * (1 if last is None else last.get_position().width)
    text = "\n".join(textwrap.fill(caution, max(30, int(_CHARACTERS_PER_INCH * inches))) for caution in cautions)
    style = {"fontsize": 7.5, "color": GREY, "ha": "left"}
    if last is None:
        figure.set_figheight(figure.get_figheight() + _INCHES_PER_LINE * (text.count("\n") + 1))
        literal([figure.supxlabel(text, x=0.01, **style)])
    else:
        # Below the axis label, and below any rows of text that already hang there.
        hanging = [note.xyann[1] for note in last.texts if getattr(note, "anncoords", "") == "offset points"]
        offset = 0, min([-32, *hanging]) - 10
        literal([last.annotate(text, (0, 0), offset, "axes fraction", "offset points", va="top", **style)])
    return figure


def as_png(figure: Any, dpi: int = 150) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=dpi)
    return content.getvalue()
