"""What every plot shares. Figures are made without pyplot, and no matplotlib setting is changed."""

import io
import math
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np

# Okabe and Ito's colours, which readers with any common colour blindness tell apart. Dashes repeat the cue.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "osD^v"
GREY = "#595959"


def colour(position: int) -> str:
    return _COLOURS[position % len(_COLOURS)]


def line_style(position: int) -> dict[str, Any]:
    return {"color": colour(position), "linestyle": _DASHES[position % len(_DASHES)], "linewidth": 1.6}


def point_style(position: int) -> dict[str, Any]:
    return {"color": colour(position), "marker": _MARKERS[position % len(_MARKERS)], "markersize": 5}


def panels(ax: Any, count: int = 1, size: tuple[float, float] = (6.4, 4.0), columns: int = 1) -> tuple[Any, list[Any]]:
    """The figure and its axes: the user's, or new ones of `size` each."""
    if ax is None:
        columns = min(columns, count)
        rows = math.ceil(count / columns)
        figure = _figure_class()(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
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


def as_png(figure: Any, dpi: int = 150) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=dpi)
    return content.getvalue()


@cache
def _figure_class() -> type:
    from matplotlib.figure import Figure

    # Without pyplot, a notebook shows a figure only through this hook.
    return type("Figure", (Figure,), {"_repr_png_": lambda figure: as_png(figure, dpi=100)})
