"""statsmodels' results of hypothesis tests, with the fit's cautions printed under them."""

from collections.abc import Sequence

import pandas as pd
from statsmodels.stats import contrast

from pseudoreg.output.cautions import as_notes, cautions_of, with_cautions


class ContrastResults(contrast.ContrastResults):
    def __init__(self, cautions: Sequence[str], **figures: object) -> None:
        super().__init__(**figures)
        self._cautions = cautions

    def summary_frame(self, xname: Sequence[str] | None = None, alpha: float = 0.05) -> pd.DataFrame:
        return with_cautions(super().summary_frame(xname, alpha), self._cautions)

    def __str__(self) -> str:
        return "\n".join([super().__str__(), *as_notes(self._cautions)])


class WaldTestResults(contrast.WaldTestResults):
    def __str__(self) -> str:
        return "\n".join([super().__str__(), *cautions_of(self.table)])
