"""Labels such as "<5", "5-9" and "10+" in the order of their numbers, which is not that of the alphabet."""

import re
from collections.abc import Sequence

from pseudoreg.support.types import Level

_NUMBER = re.compile(r"(?:(?<![\w)\]])[-−])?(?:\d{1,3}(?:,\d{3})+(?![\d\])])|\d*\.\d+|\d+)")
# Words or signs that put a band at or below its number, and those that put it at or above.
_BELOW = re.compile(r"<(?!=)|\b(under|less|below|fewer|younger)\b", re.IGNORECASE)
_UP_TO = re.compile(r"<=|≤|\b(up to|at most)\b", re.IGNORECASE)
_ABOVE = re.compile(r"[>≥+]|\b(over|more|above|older|at least)\b", re.IGNORECASE)


def natural_order(labels: Sequence[Level]) -> list[int]:
    """The positions of the labels in that order. Those without a number, such as "Unknown", come last."""
    if not all(isinstance(label, str) for label in labels):
        return list(range(len(labels)))
    return sorted(range(len(labels)), key=lambda position: _key(str(labels[position])))


def _key(label: str) -> tuple[bool, str, float, int, list[float]]:
    found = list(_NUMBER.finditer(label))
    if not found:
        return True, label, 0, 0, []
    first, *others = (float(number[0].replace(",", "").replace("−", "-")) for number in found)
    side = (
        0 if others else -2 if _BELOW.search(label) else -1 if _UP_TO.search(label) else int(bool(_ABOVE.search(label)))
    )
    words = label[: found[0].start()]
    for pattern in (_UP_TO, _BELOW, _ABOVE, re.compile(r"\bthan\b|\W", re.IGNORECASE)):
        words = pattern.sub("", words)
    return False, words.casefold(), first, side, others
