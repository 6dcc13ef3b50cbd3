"""The patients of each stratum in order of time: the one sort that pseudo-values and Cox models share."""

from dataclasses import dataclass, replace

import numpy as np

from pseudoreg.data.outcome import Grouping, Outcome
from pseudoreg.support.types import Array


@dataclass(frozen=True)
class TimeOrder:
    """One stratum. Its first rows are those that end by τ, with events ahead of tied censorings; the others follow."""

    rows: Array  # positions in the trial
    time: Array  # of the rows that end by τ
    ended: Array
    counted: Array

    @classmethod
    def by_stratum(cls, outcome: Outcome, tau: float, strata: Grouping | None) -> list["TimeOrder"]:
        if strata is None:
            return [cls._of(outcome, tau)]
        orders = [(members, cls._of(outcome.take(members), tau)) for members in strata.members()]
        return [replace(order, rows=members[order.rows]) for members, order in orders]

    @classmethod
    def _of(cls, outcome: Outcome, tau: float) -> "TimeOrder":
        rows, time, ended = _sort_up_to(outcome, tau)
        counted = ended if outcome.counted is outcome.ended else outcome.counted[rows]
        return cls(np.concatenate([rows, np.flatnonzero(outcome.time > tau)]), time, ended, counted)

    @property
    def early(self) -> Array:
        """The rows that end by τ."""
        return self.rows[: len(self.time)]

    @property
    def late(self) -> Array:
        return self.rows[len(self.time) :]


def _sort_up_to(outcome: Outcome, tau: float) -> tuple[Array, Array, Array]:
    """The rows that end by τ, with their times and events: by time, and events ahead of tied censorings.

    It gives what `np.lexsort((censored, time))` would. Sorting integers is several times faster than any argsort.
    """
    censored, row_bits = ~outcome.ended, len(outcome.time).bit_length()
    # Non-negative floats sort as their bits do. Shifting out the sign leaves the last bit for the tie-break.
    keys = outcome.time.view(np.uint64) << 1
    keys |= censored
    # A rough key carries the row number in place of the time's last bits: [time, cut short | censored | row].
    rough = keys >> (row_bits + 1)
    rough <<= 1
    rough |= censored
    rough <<= row_bits
    rough |= np.arange(len(keys), dtype=np.min_scalar_type(len(keys)))
    rough = rough[outcome.time <= tau]
    rough.sort()
    rough &= 2**row_bits - 1  # only the row numbers remain
    rows = rough.view(np.int64)
    # Only near ties are still out of order, which a stable sort of the full keys mends in one pass.
    keys = keys.take(rows)
    rows = rows.take(np.argsort(keys, kind="stable"))
    keys.sort(kind="stable")
    ended = keys.astype(np.uint8) & 1 == 0
    keys >>= 1  # back to the time's own bits
    return rows, keys.view(float), ended
