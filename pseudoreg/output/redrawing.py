"""A plot remembers the call that made it, so that a report can draw it again in the reader's words."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, wraps
from typing import ParamSpec

from pseudoreg.notes import collect_warnings
from pseudoreg.output.canvas import Figure

_Arguments = ParamSpec("_Arguments")
_KEPT_AS = "_pseudoreg_call"


@dataclass
class _Call:
    again: "partial[Figure]"
    look: list[object]

    def __reduce__(self) -> tuple[object, ...]:
        return type(None), ()  # its arguments have the patients' data, which a stored figure must not


def can_be_redrawn(plot: Callable[_Arguments, Figure]) -> Callable[_Arguments, Figure]:
    @wraps(plot)
    def remembering(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> Figure:
        figure = plot(*arguments, **options)
        if options.get("ax") is None:
            vars(figure)[_KEPT_AS] = _Call(partial(plot, *arguments, **options), _look_of(figure))
        return figure

    return remembering


def redrawn(figure: Figure, **options: object) -> Figure:
    """With those of the options that its call left out. A figure that the user has changed stays as it is."""
    call = vars(figure).get(_KEPT_AS)
    if call is None or call.look != _look_of(figure):
        return figure
    missing = {name: value for name, value in options.items() if call.again.keywords.get(name) is None}
    try:
        with collect_warnings():  # the first drawing has raised them
            again = call.again(**accepted_by(call.again.func, missing))
    except (ValueError, TypeError):
        return figure
    return again if _numbers_in(again) == _numbers_in(figure) else figure  # its data may have changed since


def accepted_by(plot: Callable[..., Figure], options: dict[str, object]) -> dict[str, object]:
    return {name: value for name, value in options.items() if name in inspect.signature(plot).parameters}


def _numbers_in(figure: Figure) -> list[bytes]:
    return [line.get_xydata().tobytes() for ax in figure.axes for line in ax.lines]  # type: ignore[union-attr]


def _look_of(figure: Figure) -> list[object]:
    """What a user is likely to change, and drawing does not."""
    look: list[object] = [*figure.get_size_inches(), *(text.get_text() for text in figure.texts), *figure.legends]
    for ax in figure.axes:
        legend = ax.get_legend()
        look += [ax.get_xlim(), ax.get_ylim(), ax.get_xlabel(), ax.get_ylabel(), ax.get_title(), ax.get_title("left")]
        look += [
            legend,
            *ax.get_children(),
            *(text.get_text() for text in [*ax.texts, *(legend.texts if legend else [])]),
        ]
        look += [(str(line.get_color()), line.get_linestyle(), line.get_linewidth()) for line in ax.lines]
        look += [(axis.get_major_locator(), axis.get_major_formatter()) for axis in (ax.xaxis, ax.yaxis)]
    return look
