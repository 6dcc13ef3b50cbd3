"""The degrees of freedom of estimates that are pooled over imputations."""

from dataclasses import dataclass, replace

import numpy as np

from pseudoreg.support.types import Array


@dataclass(frozen=True)
class BarnardRubin:
    """The degrees of freedom of pooled estimates, whose root ends in a column for each of the m imputations.

    With λ = (1 + 1/m) B / T, Barnard and Rubin (1999) give 1/ν = λ² / (m − 1) + 1 / ν_observed, where
    ν_observed = ν_complete (1 − λ) (ν_complete + 1) / (ν_complete + 3).
    """

    imputations: int
    complete: Array  # for each quantity, or one for all

    def each(self, root: Array) -> Array:
        squares = np.square(root)
        missing_share = squares[:, -self.imputations :].sum(axis=1) / np.maximum(squares.sum(axis=1), 1e-300)
        return 1 / (missing_share**2 / (self.imputations - 1) + 1 / self.observed(missing_share))

    def observed(self, missing_share: Array | float) -> Array:
        return np.maximum(self.complete * (1 - missing_share) * (self.complete + 1) / (self.complete + 3), 1e-300)

    def for_any(self) -> "BarnardRubin":
        """For combinations of the quantities."""
        return replace(self, complete=self.complete.min(keepdims=True))
