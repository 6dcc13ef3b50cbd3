"""A figure as a picture for a report."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, cast

from pseudoreg.exceptions import PseudoregWarning
from pseudoreg.notes import Caution, warn_of
from pseudoreg.output.canvas import Figure, origin_of
from pseudoreg.output.reader_words import PlainWords
from pseudoreg.reporting.document import Mention, Notes, Picture

if TYPE_CHECKING:
    from matplotlib.text import Text

_DPI, _BOX = 170, "□"
_NO_FONT = Caution(
    PseudoregWarning,
    f"No installed font can draw some labels of a figure, which shows {_BOX} in their place. The tables have them "
    "whole.",
    "Install a font for that script, and delete matplotlib's list of fonts, in matplotlib.get_cachedir().",
)


def picture(figure: Figure, caption: str, notes: Notes, words: PlainWords, key: str = "") -> Picture:
    with _for_a_reader(figure) as lacks_a_font:
        if lacks_a_font:
            warn_of([_NO_FONT])
            notes = [*notes, Mention(_NO_FONT, words)]
    return Picture(caption, notes, figure, key)


def as_png(figure: Figure) -> tuple[bytes, tuple[float, float]]:
    """With its width and height in points."""
    with _for_a_reader(figure):
        png = _as_png(figure)
    width, height = (72 * int.from_bytes(png[start : start + 4]) / _DPI for start in (16, 20))  # from its header
    return png, (width, height)


def as_pdf(figure: Figure) -> tuple[bytes, tuple[float, float]]:
    content = io.BytesIO()
    with _for_a_reader(figure):
        figure.savefig(content, format="pdf", bbox_inches="tight", pad_inches=0.05, metadata={"CreationDate": None})
    return content.getvalue(), (72 * figure.get_figwidth(), 72 * figure.get_figheight())


def _as_png(figure: Figure) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=_DPI, bbox_inches="tight", pad_inches=0.05)
    return content.getvalue()


@contextmanager
def _for_a_reader(figure: Figure) -> Iterator[bool]:
    """Without the programmer's cautions, and in fonts that have its letters.

    The figure may be the user's, so it is restored.
    """
    from pseudoreg.output.fonts import families_for

    texts = cast("list[Text]", figure.findobj(lambda artist: hasattr(artist, "get_fontfamily")))
    before = [
        {"text": text.get_text(), "fontfamily": text.get_fontfamily(), "visible": text.get_visible()} for text in texts
    ]
    lacks_a_font, captions = False, origin_of(figure).captions
    try:
        for text in texts:
            families, lacking = families_for(text.get_text(), text.get_fontfamily())
            text.set(fontfamily=families, visible=text.get_visible() and text not in captions)
            text.set_text("".join(_BOX if character in lacking else character for character in text.get_text()))
            lacks_a_font |= bool(lacking) and text.get_visible()
        yield lacks_a_font
    finally:
        for text, properties in zip(texts, before, strict=True):
            text.set(**properties)
