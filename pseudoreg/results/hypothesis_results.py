"""statsmodels' results of hypothesis tests, with the fit's cautions under them in every form."""

from collections.abc import Sequence

import pandas as pd
from statsmodels.iolib.table import SimpleTable
from statsmodels.stats import contrast

from pseudoreg.notes import Caution, cautions_of, distinct, with_cautions
from pseudoreg.output import formats
from pseudoreg.output.console import for_console
from pseudoreg.output.latex import latex_notes


class ContrastResults(contrast.ContrastResults):
    def __init__(self, cautions: Sequence[Caution], **figures: object) -> None:
        super().__init__(**figures)
        self._cautions = cautions

    def summary(
        self, xname: Sequence[str] | None = None, alpha: float = 0.05, title: str | None = None
    ) -> SimpleTable | str:
        plain, notes = super().summary(xname, alpha, title), distinct(self._cautions)
        if isinstance(plain, str):  # that of a joint test
            return "\n".join([plain, *map(for_console, notes)])
        return _TableWithNotes(plain, notes) if notes else plain

    def summary_frame(self, xname: Sequence[str] | None = None, alpha: float = 0.05) -> pd.DataFrame:
        return with_cautions(super().summary_frame(xname, alpha), self._cautions)


class WaldTestResults(contrast.WaldTestResults):
    def __str__(self) -> str:
        return for_console("\n".join([super().__str__(), *cautions_of(self.table)]))


class _TableWithNotes(SimpleTable):
    def __init__(self, table: SimpleTable, notes: Sequence[str]) -> None:
        list.__init__(self, table)
        self.__dict__ = dict(vars(table))
        self._notes = notes

    def __str__(self) -> str:
        return for_console(self.as_text())

    def as_text(self, **style: object) -> str:
        return "\n".join([super().as_text(**style), *self._notes])

    def as_csv(self, **style: object) -> str:
        return "\n".join(
            [super().as_text(**(self.output_formats["csv"] | style)), formats.csv_rows([[n] for n in self._notes])]
        )

    def as_html(self, **style: object) -> str:
        return "\n".join([super().as_html(**style), *formats.html_notes(self._notes)])

    def as_latex_tabular(self, center: bool = True, **style: object) -> str:
        return "\n".join([super().as_latex_tabular(center, **style), latex_notes(self._notes)])
