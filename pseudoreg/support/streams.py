"""Random numbers that belong to the data as well as to the seed, so that one seed never ties two fits together."""

import hashlib
from collections.abc import Iterable

import numpy as np

from pseudoreg.support.types import Array

_DIGITS = 1e6 * np.pi  # irrational, so that no simple fraction lies on the edge between two roundings


def data_key(columns: Iterable[Array]) -> int:
    """From the first two moments of columns that are free of units. Row order and rounding error leave it alone."""
    moments = [(values.size, np.mean(values), np.mean(np.square(values))) for values in columns]
    rounded = np.rint(np.array(moments, float) * _DIGITS).astype("<i8")
    return int.from_bytes(hashlib.sha256(rounded.tobytes()).digest()[:6], "little")
