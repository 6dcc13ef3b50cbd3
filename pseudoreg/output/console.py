"""Text for a standard output that lacks Greek letters, as Windows' does when it is redirected to a file."""

import sys

_SPELT = {
    "τ": "tau",
    "χ": "chi",
    "α": "alpha",
    "β": "beta",
    "δ": "delta",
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
            text = text.replace(
                character, _SPELT.get(character) or character.encode("ascii", "backslashreplace").decode()
            )
    return text
