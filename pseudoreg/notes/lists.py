"""Values and names as a message lists them."""

import difflib
from collections.abc import Collection, Iterable, Sequence

import numpy as np
import pandas as pd


def show(value: object) -> str:
    """A value as the user would type it."""
    if isinstance(value, pd.Interval):
        return str(value)
    return repr(value.item() if isinstance(value, np.generic) else value)


def listing(values: Iterable[object], limit: int = 6) -> str:
    values = list(values)
    text = ", ".join(map(show, values[:limit]))
    return text if len(values) <= limit else f"{text} and {len(values) - limit:,} more"


def nearest(name: object, known: Iterable[object]) -> list[str]:
    """The known names most like `name`: by spelling, or because they contain it."""
    wanted = str(name).casefold()
    folded = {str(candidate).casefold(): str(candidate) for candidate in known}
    matches = [candidate for candidate in folded if sorted(candidate) == sorted(wanted)]  # letters transposed
    matches = matches or difflib.get_close_matches(wanted, folded, n=1, cutoff=0.7)
    matches = matches or [candidate for candidate in folded if len(wanted) > 1 and wanted in candidate]
    matches = matches or difflib.get_close_matches(wanted, folded, n=1, cutoff=0.6)
    return [folded[match] for match in matches[:3]]


def suggest(name: object, known: Collection[object]) -> str:
    matches = nearest(name, [item for item in known if isinstance(item, str)]) if isinstance(name, str) else []
    if matches:
        return f"Did you mean {' or '.join(map(repr, matches))}?"
    return f"Choose from {listing(known, 12)}."


def in_a_list(items: Sequence[str], last: str = "and") -> str:
    """For a reader."""
    return f"{', '.join(items[:-1])} {last} {items[-1]}" if len(items) > 1 else "".join(items) or "nothing"
