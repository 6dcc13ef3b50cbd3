"""What the sections of a report draw on: one endpoint's fits, the reader's words, and what was asked for."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from pseudoreg.analysis.endpoints import AcrossEndpoints
from pseudoreg.analysis.method_fits import MethodFits
from pseudoreg.analysis.prior_sensitivity import NamedPriors
from pseudoreg.analysis.subgroup_effects import Subgroups
from pseudoreg.bayes.distributions import Distribution
from pseudoreg.effects.comparisons import Comparisons
from pseudoreg.effects.effect_table import global_test_notes
from pseudoreg.exceptions import UndefinedFitError
from pseudoreg.notes import Caution, Note, by_fit, distinct, in_a_list, reason, without_cautions
from pseudoreg.output.canvas import Figure
from pseudoreg.output.cells import decimals_for, edges_of, interval_text, label_text
from pseudoreg.output.display import Display
from pseudoreg.output.estimand import Estimand
from pseudoreg.output.percent import as_shown, with_unit
from pseudoreg.output.reader_words import duration_text
from pseudoreg.output.table import Table, table_cautions
from pseudoreg.reporting.document import Block, Mention, Notes, Picture
from pseudoreg.reporting.pictures import picture
from pseudoreg.reporting.words import Words, amount_text
from pseudoreg.results.details import AnyFit, AnyPosterior, details, posterior_details, trials_in
from pseudoreg.sequential import Monitoring
from pseudoreg.support.types import Array, Columns, Level, Scale, Times, Values


@dataclass(frozen=True, kw_only=True)
class Request:
    """The options of `report` that are its own, for one endpoint."""

    tau: float
    sections: Sequence[str]
    thresholds: Sequence[float]
    unit: str | None
    by: Columns | None
    taus: Times | None
    comparisons: Comparisons
    across_endpoints: AcrossEndpoints | None
    subgroups: Columns | None
    between_sd: float | Distribution | None
    baseline: list[str | Values]
    stratify_by: Columns | None
    landmarks: Array
    risk_times: Array | None
    priors: NamedPriors | None
    control_priors: NamedPriors | None
    benchmark: float | None
    adjusted_survival: bool | None
    is_bayesian: bool
    is_one_of_several: bool


class Endpoint:
    def __init__(self, name: str | None, analysis: MethodFits, request: Request, words: Words) -> None:
        self.name, self.analysis, self.request, self.words = name, analysis, request, words
        self.quantity, self.treatment, self.has_arms = analysis.quantity, analysis.arms.name, analysis.has_arms
        self.gee, self.absence = analysis.gee(request.tau), list[str]()
        self.regression, self.trials = details(self.gee).regression, trials_in(self.gee)
        self.trial = self.trials[0]
        self.bayes: AnyPosterior | None = None
        if request.is_bayesian:
            try:
                self.bayes = analysis.bayes(request.tau)
            except UndefinedFitError as error:
                self.absence.append(Note("There is no Bayesian fit. {why}", why=reason(error)))
        self.fits: list[AnyFit] = [self.gee] if self.bayes is None else [self.gee, self.bayes]
        self.method_notes = [note for fit in self.fits for note in details(fit).method_notes]
        self.first_set_note = f"From the first of the {len(self.trials)} imputed data sets."
        self.time_unit = request.unit or "time units"
        self.level = f"{100 * (1 - analysis.alpha):g}%"
        self.differences = self.effects("difference")  # the main result, by each fit's name
        self.raised: list[Caution] = []
        self.monitoring: Monitoring | None = None  # of its interim looks, if the report shows that
        self.tables: list[Block] = []  # of what the report says in a paragraph
        self.cox_models: list[str] = []  # those that the report shows, for the methods

    @cached_property
    def digits(self) -> int:
        """Of every difference and mean: enough for two figures of the main standard error."""
        error = as_shown(self.differences["GEE"].frame)["se"].max()
        return decimals_for(error, 2) if error > 0 else 2

    @cached_property
    def subgroups(self) -> Table | None:
        analysis, request = self.analysis, self.request
        if request.subgroups is None:
            return None
        fits = Subgroups(
            analysis.specification,
            request.tau,
            self.treatment,
            analysis.gee_options,
            analysis.alpha,
            between_sd=request.between_sd,
        )
        table = fits.table(request.subgroups)
        in_main_table = global_test_notes(self.differences["GEE"].frame)
        table.notes = [note for note in table.notes if note not in in_main_table]
        return table

    @property
    def other_columns(self) -> list[str | Values]:
        """Those that the report shows, besides the model's own."""
        request = self.request
        asked = [columns for columns in (request.by, request.subgroups, request.stratify_by) if columns is not None]
        return [*request.baseline, *(item for columns in asked for item in self.trial.listed(columns))]

    @property
    def has_given_prior(self) -> bool:
        return self.bayes is not None and len(posterior_details(self.bayes).posterior.prior_sketch.given_weights) > 0

    @property
    def subject(self) -> str:
        """What is estimated, for a caption."""
        return f"{self.quantity.name} {self.quantity.preposition} {self.time(self.request.tau)}"

    @property
    def axis(self) -> str:
        return self.heading(f"Difference in {self.quantity.name}")

    def may_be(self, other: Estimand | None) -> bool:
        """Whether a table could be about this endpoint. One made from pairs of numbers could be about any."""
        own = self.differences["GEE"].estimand
        if own is None or other is None:
            return True
        return own.quantity == other.quantity and own.has_tau_of(other) and other.endpoint in ("", own.endpoint)

    @property
    def key(self) -> str:
        """What its tables' keys end in."""
        return self.name or "" if self.request.is_one_of_several else ""

    def caption(self, text: str) -> str:
        return f"{text} ({self.name})" if self.request.is_one_of_several else text

    def time(self, moment: float) -> str:
        return duration_text(moment, self.time_unit)

    def amount(self, effect: float) -> str:
        """A threshold or a margin, with its unit."""
        return amount_text(effect, self.quantity, self.time_unit)

    def heading(self, what: str, scale: Scale = "difference") -> str:
        return with_unit(what, self.quantity.unit(scale, self.request.unit))

    def interval_heading(self, what: str, is_bayesian: bool = False) -> str:
        return f"{what} ({self.level} {'CrI' if is_bayesian else 'CI'})"

    def effects(self, scale: Scale, by: Columns | None = None) -> dict[str, Table]:
        if not self.has_arms:
            benchmark, alpha = self.request.benchmark, self.analysis.alpha
            return {details(fit).method: fit.marginal_mean(benchmark=benchmark, alpha=alpha) for fit in self.fits}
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
        shown, digits = as_shown(frame), self.digits if digits is None else digits
        rows = shown[["estimate", "lower", "upper"]].to_numpy(float)
        return [interval_text(value, low, high, digits, edges_of(shown)) for value, low, high in rows]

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
        display = Display(frame)
        display.favours, display.digits = [self.arm_names.get(arm, arm) for arm in display.favours or []], self.digits
        display.is_for_a_reader = True
        return frame

    @property
    def arm_names(self) -> dict[str, str]:
        """From the package's text for each arm to the reader's."""
        return dict(zip(map(label_text, self.analysis.arms.levels), map(str, self.words.arms.levels), strict=True))

    def notes(self, *groups: Iterable[str]) -> list[Mention]:
        return [Mention(note, self.words, self.name or "") for group in groups for note in group]

    def cautions(self, tables: Mapping[str, Table] | None = None) -> list[Caution]:
        """Those of these fits' tables; or by default, those about the data."""
        if tables is None:
            return distinct(self.regression.overview.cautions)
        if len(tables) == 1:
            return table_cautions(*tables.values())
        return by_fit({name: table_cautions(table) for name, table in tables.items()})

    def picture(self, figure: Figure, caption: str, *notes: Iterable[str], key: str = "") -> Picture:
        return picture(figure, self.caption(caption), self.notes(*notes), self.words, key)


def notes_of_each(endpoints: Sequence[Endpoint], find: Callable[[Endpoint], Iterable[str]]) -> Notes:
    """For a block that has every endpoint. A note that is not true of all names those of which it is."""
    mentions = [mention for endpoint in endpoints for mention in endpoint.notes(find(endpoint))]
    owners: dict[str, dict[str, None]] = {}
    for mention in mentions:
        if not mention.is_caution and str(mention):
            owners.setdefault(str(mention), {})[mention.endpoint] = None
    of_all = [text for text, names in owners.items() if len(names) == len(endpoints)]
    of_some = [f"{in_a_list(list(names))}: {text}" for text, names in owners.items() if text not in of_all]
    return [*of_all, *of_some, *(mention for mention in mentions if mention.is_caution)]
