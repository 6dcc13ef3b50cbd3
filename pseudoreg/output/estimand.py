"""What a table of effects estimates. Whatever combines tables, or borrows from one, reads it here."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from itertools import permutations
from typing import NamedTuple, Self

import pandas as pd

from pseudoreg.output.cells import label_text
from pseudoreg.support.types import State

SAME_TAU = 0.02  # five years may be 1825 days or 1826.25


@dataclass(frozen=True)
class Estimand:
    """What the rows of a `Table` estimate.

    Attributes
    ----------
    quantity : str
        Such as ``"RMST"``, ``"survival"`` or ``"time lost to relapse"``.
    tau : float or None
        None where the rows are at several.
    scale : str
        ``"difference"``, ``"ratio"`` or ``"mean"``; for coefficients, what the link makes of them.
    arms : tuple of str
        The reference first. Empty for coefficients, but for a contrast of two arms.
    endpoint : str
        The formula's time and event, as in ``"os_months, died"``.
    has_stated_reference : bool
        False if the reference is merely the arm that sorts first.
    treatment : str
        The arms' column.
    """

    quantity: str
    tau: float | None
    scale: str
    arms: tuple[str, ...] = ()
    endpoint: str = ""
    has_stated_reference: bool = False
    treatment: str = field(default="", compare=False)

    @property
    def is_ratio(self) -> bool:
        """Of means, odds or hazards. Each is combined as its logarithm."""
        return self.scale not in ("difference", "mean")

    @property
    def subject(self) -> str:
        """With one row's arms, those that it is about."""
        return " vs ".join(self.arms[:1] if self.scale == "mean" else self.arms[1::-1])

    def has_tau_of(self, other: Self) -> bool:
        return self.tau is None or other.tau is None or abs(self.tau / other.tau - 1) <= SAME_TAU

    def of_row(self, label: Hashable) -> Self:
        """With that row's own arms first: the one whose mean it is, or its reference and then the other."""
        text = label_text(label[-1] if isinstance(label, tuple) else label)
        own: list[tuple[str, ...]]
        if self.scale == "mean":
            own = [(arm,) for arm in self.arms if arm == text]
        else:
            own = [pair for pair in permutations(self.arms, 2) if f"{pair[1]} vs {pair[0]}" == text]
        if not own:
            is_a_mean = self.scale != "mean" and text in self.arms  # a comparator's table has the arms' means too
            return replace(self, scale="mean").of_row(label) if is_a_mean and not isinstance(label, tuple) else self
        arms = (*own[0], *(arm for arm in self.arms if arm not in own[0]))
        return replace(self, arms=arms, has_stated_reference=self.has_stated_reference or arms[0] != self.arms[0])

    @classmethod
    def from_plain(cls, stored: State | Sequence[object]) -> Self:
        """Older tables and priors have a list: quantity, τ, scale, and perhaps a label and one comparison's arms."""
        if not isinstance(stored, Mapping):
            stored = dict(zip(("quantity", "tau", "scale", "label", "arms"), stored, strict=False))
            label = stored.pop("label", "")
            stored["arms"] = (stored.get("arms") or (label.split(" vs ") if label else ()))[::-1]
            if stored["scale"] == "mean":  # its pair is the reference arm, twice
                stored["arms"] = stored["arms"][:1]
        return cls(**{**stored, "arms": tuple(stored["arms"])})


def estimand_of(frame: pd.DataFrame) -> Estimand | None:
    """Of the rows that it still has."""
    stored = frame.attrs.get("estimand")
    if by_label := frame.attrs.get("estimands"):
        own = [by_label.get(name) for name in frame.index.unique(0)]
        stored = own[0] if own and all(other == own[0] for other in own) else None
    if stored is None:
        return None
    estimand = Estimand.from_plain(stored)
    if "tau" in frame.columns:
        taus = frame["tau"].unique()
        return replace(estimand, tau=float(taus[0]) if len(taus) == 1 else None)
    return estimand


def with_estimand(frame: pd.DataFrame, estimand: Estimand | None) -> pd.DataFrame:
    """As plain values, so that the frame can be stored and opened without this package."""
    if estimand is not None:
        frame.attrs["estimand"] = _plain(estimand)
    return frame


def with_estimands(frame: pd.DataFrame, by_label: Mapping[str, Estimand | None]) -> pd.DataFrame:
    """For a frame whose rows differ in what they estimate, by their first label."""
    frame.attrs.pop("estimand", None)
    frame.attrs["estimands"] = {label: estimand and _plain(estimand) for label, estimand in by_label.items()}
    return frame


def _plain(estimand: Estimand) -> State:
    return asdict(estimand) | {"arms": list(estimand.arms)}


class RowSize(NamedTuple):
    """What stands behind one estimate."""

    patients: int
    effective: float | None = None  # one patient's variance over the estimate's, for independent patients
    events: int | None = None  # in the arm that has fewer


def with_sizes(frame: pd.DataFrame, sizes: Iterable[RowSize]) -> pd.DataFrame:
    frame.attrs["sizes"] = {_key(label): list(size) for label, size in zip(frame.index, sizes, strict=True)}
    return frame


def size_of(frame: pd.DataFrame, label: Hashable) -> RowSize | None:
    stored = frame.attrs.get("sizes", {}).get(_key(label))
    return stored and RowSize(*stored)


def _key(label: Hashable) -> str:
    return ", ".join(map(label_text, label if isinstance(label, tuple) else [label]))
