"""What every section of a report draws on: the fits, the reader's words, and one style of table."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from pseudoreg.analysis.method_fits import MethodFits
from pseudoreg.analysis.prior_sensitivity import NamedPriors
from pseudoreg.data.confounders import population_notes
from pseudoreg.effects.comparisons import Comparisons
from pseudoreg.exceptions import UndefinedFitError
from pseudoreg.notes import by_fit, distinct, reason, without_cautions
from pseudoreg.output.cells import interval_text, label_text
from pseudoreg.output.percent import as_shown, with_unit
from pseudoreg.output.table import Labels, Table, table_cautions
from pseudoreg.reporting.words import Words, time_text
from pseudoreg.results.bayes_results import BayesGMMResults
from pseudoreg.results.details import details
from pseudoreg.results.pseudo_results import AnyResults
from pseudoreg.support.types import Array, Column, Columns, Level, Scale, Times


@dataclass(frozen=True)
class Request:
    """The options of `report` that are its own."""

    tau: float
    sections: Sequence[str]
    thresholds: Sequence[float]
    unit: str | None
    by: Columns | None
    taus: Times | None
    comparisons: Comparisons
    subgroups: Columns | None
    baseline: Mapping[str, tuple[Column, Array]]  # each column, with a mask of the patients who have it
    landmarks: Array
    priors: NamedPriors | None
    is_bayesian: bool


class Endpoint:
    def __init__(self, analysis: MethodFits, request: Request, words: Words) -> None:
        self.analysis, self.request, self.words = analysis, request, words
        self.quantity, self.treatment = analysis.quantity, analysis.arms.name
        self.gee, self.absence = analysis.gee(request.tau), []
        self.regression = details(self.gee).regression
        self.trial = self.regression.trial
        self.bayes: BayesGMMResults | None = None
        if request.is_bayesian:
            try:
                self.bayes = analysis.bayes(request.tau)
            except UndefinedFitError as error:
                self.absence.append(f"There is no Bayesian fit. {words.text(reason(error))}")
        self.fits: list[AnyResults] = [self.gee] if self.bayes is None else [self.gee, self.bayes]
        self.level = f"{100 * (1 - analysis.alpha):g}%"

    @cached_property
    def differences(self) -> dict[str, Table]:
        """The main result, by each fit's name."""
        return self.effects("difference")

    @cached_property
    def digits(self) -> int:
        """Of every difference and mean: enough for two figures of the main standard error."""
        error = as_shown(self.differences["GEE"].frame)["se"].max()
        return max(0, 1 - math.floor(math.log10(error))) if error > 0 else 2

    @property
    def subject(self) -> str:
        """What is estimated, for a caption that stands alone."""
        return f"{self.quantity.long_name}{self.of_endpoint} {self.quantity.preposition} {self.time(self.request.tau)}"

    @property
    def of_endpoint(self) -> str:
        return f" ({self.words.labels.endpoint})" if self.words.labels.endpoint else ""

    @property
    def versus(self) -> str:
        """Who is compared, for a caption."""
        arms = self.words.arms
        return f"{arms.name}: {arms.levels[1]} vs {arms.levels[0]}" if len(arms.levels) == 2 else f"by {arms.name}"

    @property
    def axis(self) -> str:
        return self.heading(f"Difference in {self.quantity.name}")

    def time(self, moment: float) -> str:
        return f"{time_text(moment)} {self.request.unit or 'time units'}"

    def amount(self, effect: float) -> str:
        """A threshold or a margin, with its unit."""
        shown = f"{100 * effect if self.quantity.is_probability else effect:g}".replace("-", "−")
        return f"{shown} {self.quantity.unit('difference', self.request.unit or 'time units')}"

    def heading(self, what: str, scale: Scale = "difference") -> str:
        return with_unit(what, self.quantity.unit(scale, self.request.unit))

    def interval_heading(self, what: str, is_bayesian: bool = False) -> str:
        return f"{what} ({self.level} {'CrI' if is_bayesian else 'CI'})"

    def effects(self, scale: Scale, by: Columns | None = None) -> dict[str, Table]:
        asked, tables = self.request.comparisons, {}
        for fit in self.fits:
            compares = scale != "mean" and by is None
            can_adjust = compares and (fit is self.gee or asked.adjust != "holm")
            tables[details(fit).method] = fit.treatment_effect(
                self.treatment,
                by=by,
                scale=scale,
                alpha=self.analysis.alpha,
                pairs=asked.pairs if compares else "reference",
                adjust=asked.adjust if can_adjust else None,
                margin=asked.margin if compares and scale == "difference" else None,
            )
        return tables

    def intervals(self, frame: pd.DataFrame, digits: int | None = None) -> list[str]:
        """Each row as "estimate (lower to upper)"."""
        rows = as_shown(frame)[["estimate", "lower", "upper"]].to_numpy(float)
        return [interval_text(a, low, high, self.digits if digits is None else digits) for a, low, high in rows]

    def relabelled(self, frame: pd.DataFrame) -> pd.DataFrame:
        """With its rows in the reader's words and without its cautions, which then stand beside it as text."""
        labels, index = self.words.labels, frame.index

        def word(name: Hashable, value: Level) -> str:
            if name == self.treatment and value in self.words.comparisons:
                return self.words.comparisons[str(value)]
            return labels.level(str(name), value)

        arrays = [[word(name, value) for value in index.get_level_values(k)] for k, name in enumerate(index.names)]
        names = [name and labels.column(name) for name in index.names]
        frame = without_cautions(frame)
        frame.index = (
            pd.MultiIndex.from_arrays(arrays, names=names) if len(names) > 1 else pd.Index(arrays[0], name=names[0])
        )
        arms = dict(zip(map(label_text, self.analysis.arms.levels), self.words.arms.levels, strict=True))
        frame.attrs["favours"] = [arms.get(name, name) for name in frame.attrs.get("favours") or []]
        frame.attrs["digits"] = self.digits
        return frame

    def notes(self, notes: Iterable[str]) -> list[str]:
        return list(dict.fromkeys(map(self.words.text, notes)))

    def population(self) -> list[str]:
        return self.notes(population_notes(self.trial.population))

    def cautions(self, tables: Mapping[str, Table] | None = None) -> list[str]:
        """Those of these fits' tables; or by default, those about the data."""
        if tables is None:
            return self.notes(distinct(self.regression.overview.cautions))
        if len(tables) == 1:
            return self.notes(table_cautions(*tables.values()))
        return self.notes(by_fit({name: table_cautions(table) for name, table in tables.items()}))


def journal_table(frame: pd.DataFrame, caption: str, notes: Sequence[str], headers: Labels = None) -> Table:
    """Columns of text hold figures, so they are set to the right and never broken."""
    frame = frame.copy()
    frame.attrs = {"figures": list(frame.columns), "once": ["p_interaction"]}
    return Table(frame, title=capitalised(caption), notes=notes, headers=headers)


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]
