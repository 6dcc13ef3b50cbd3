"""Text for a standard output that lacks Greek letters, as Windows' does when it is redirected to a file."""

import re
import sys
import unicodedata

_SPELT = {
    "∞": "inf",
    "√": "sqrt ",
    "²": "2",
    "−": "-",
    "–": "-",
    "×": "x",
    "±": "+/-",
    "≤": "<=",
    "≥": ">=",
}


def for_console(text: str) -> str:
    """With each character that standard output cannot encode spelt out, or else escaped."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    for character in set(text):
        if not character.encode(encoding, "ignore"):
            text = text.replace(character, _spelt(character))
    return text


def _spelt(character: str) -> str:
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, "")):
        name = greek[2].replace("LAMDA", "LAMBDA")
        return name.lower() if greek[1] == "SMALL" else name.capitalize()
    return _SPELT.get(character) or character.encode("ascii", "backslashreplace").decode()
