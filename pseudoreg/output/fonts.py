"""What fonts can show, and how wide. It loads matplotlib, so it is imported when first used."""

import unicodedata
from functools import cache

import matplotlib
from matplotlib import font_manager

_WIDE_FAMILY = "DejaVu Sans"  # it comes with matplotlib, and it is what stands in for a missing Arial
_JOINS_LETTERS = matplotlib.__version_info__ >= (3, 11)


def families_for(text: str, own: list[str]) -> tuple[list[str], set[str]]:
    """`own`, with any installed families that `text` needs as well; and the characters that none can draw."""
    lacking, families = {c for c in text if c.isprintable() and not c.isascii()}, list(own)
    lacking -= _characters(font_manager.findfont(font_manager.FontProperties(family=own)))
    for entry in font_manager.fontManager.ttflist if lacking else []:
        if lacking & _characters(entry.fname) and "Last Resort" not in entry.name:
            families.append(entry.name)
            lacking -= _characters(entry.fname)
    if not _JOINS_LETTERS:  # it would write these backwards
        lacking |= {c for c in text if unicodedata.bidirectional(c) in ("R", "AL")}
    return families, lacking


def ems(text: str, is_bold: bool = False) -> float:
    """The width in a wide font, in units of the type's size."""
    return sum(_advance(character, is_bold) for character in text)


@cache
def _characters(path: str) -> frozenset[str]:
    try:
        return frozenset(map(chr, font_manager.get_font(path).get_charmap()))
    except (OSError, RuntimeError):  # matplotlib's list may be older than the fonts on the disk
        return frozenset()


@cache
def _advance(character: str, is_bold: bool) -> float:
    path = font_manager.findfont(font_manager.FontProperties(family=[_WIDE_FAMILY], weight=700 if is_bold else 400))
    if character not in _characters(path):
        return 1.0
    font = font_manager.get_font(path)
    font.set_size(100, 72)
    return font.load_char(ord(character)).linearHoriAdvance / 65536 / 100
