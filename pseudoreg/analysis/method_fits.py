"""One trial with its options, to which any method can be applied at any τ."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from pseudoreg.analysis.methods import METHODS, MethodName
from pseudoreg.bayes.priors import read_prior
from pseudoreg.comparators.result import PosteriorComparatorResult
from pseudoreg.comparators.two_arms import TwoArms, why_not
from pseudoreg.data.arms import arms_or_everyone, comparison_label, find_two_arms, has_arms, with_arms
from pseudoreg.exceptions import UndefinedFitError
from pseudoreg.models.keywords import AnalysisKeywords, pick
from pseudoreg.models.specification import AnalysedModel, Specification
from pseudoreg.notes import (
    Caution,
    Coefficients,
    Note,
    Tau,
    about_fit,
    by_fit,
    cautions_of,
    distinct,
    keep_cautions,
    reason,
)
from pseudoreg.output.display import Display
from pseudoreg.output.estimand import with_estimand
from pseudoreg.output.percent import mark_percent, with_unit
from pseudoreg.output.row_draws import side_by_side
from pseudoreg.output.table import draws_by_row, table_cautions
from pseudoreg.regression.description import design_notes, link_notes, weight_notes
from pseudoreg.regression.estimands import estimand_between
from pseudoreg.regression.settings import BayesOptions, GEEOptions
from pseudoreg.results.details import AnyGEE, AnyPosterior, details
from pseudoreg.support.options import check_alpha, check_choice, resolve_seed
from pseudoreg.support.types import Array, Seed

_COLUMNS = ["estimate", "se", "lower", "upper"]


class Rows(NamedTuple):
    """One method's part of a table."""

    frame: pd.DataFrame
    draws: list[Array | None]


class MethodFits:
    """It builds each model and makes each fit once. Notes gather in it until a table takes them."""

    def __init__(
        self, specification: Specification, treatment: str | None, keywords: AnalysisKeywords, seed: Seed, alpha: float
    ) -> None:
        self.arms = arms_or_everyone(specification.trial, treatment)
        self.has_arms = has_arms(self.arms)
        if keywords.get("weighting") == "score" and self.has_arms:
            specification = specification.with_treatment(self.arms.name)
        self.specification, self.trial = specification, specification.trial
        self.quantity, self.link = specification.options.quantity, specification.options.link
        self.gee_options, self.bayes_options = pick(GEEOptions, keywords), pick(BayesOptions, keywords)
        with keep_cautions() as self._call_cautions:
            self.seed, self.alpha = resolve_seed(seed), check_alpha(alpha)
        self.is_adjusted = self.has_arms and list(self.trial.columns) != [self.arms.name]
        self.notes: list[str] = []
        self._notes_on_fits: dict[str, list[str]] = {}  # each with the fits that it is about
        self._cautions_by_fit: dict[str, list[Caution]] = {}
        # By τ and by whether the covariates are adjusted for.
        self._models: dict[tuple[float, bool], AnalysedModel] = {}
        self._gee_fits: dict[tuple[float, bool], AnyGEE] = {}
        self._bayes_fits: dict[tuple[float, bool], AnyPosterior] = {}

    def with_default_priors(self) -> "MethodFits":
        """For other τ, of which a prior that was given says nothing. It shares the models and the GEE fits."""
        other = copy.copy(self)
        other.drop_priors()
        return other

    def drop_priors(self) -> None:
        self.notes, self._notes_on_fits, self._cautions_by_fit = [], {}, {}
        if self.bayes_options.has_prior:
            self.bayes_options, self._bayes_fits = self.bayes_options.with_default_priors(), {}

    def read_methods(self, methods: MethodName | Iterable[MethodName]) -> list[MethodName]:
        """The methods asked for that can honour the options. The others leave a note."""
        chosen = [check_choice("methods", m, METHODS) for m in ([methods] if isinstance(methods, str) else methods)]
        gaps = {method: self.why_not(method) for method in chosen}
        self.notes += [
            Note("{name} is left out: {why}.", name=METHODS[method].name, why=gap)
            for method, gap in gaps.items()
            if gap
        ]
        usable = [method for method, gap in gaps.items() if not gap]
        if not usable:
            raise ValueError(f"No method is left to run. {' '.join(self.notes)} Include 'gee' or 'gmm' in methods.")
        if comparators := [METHODS[method].name for method in usable if METHODS[method].comparator]:
            try:
                find_two_arms(self.trial, self.arms.name, comparators[0])
            except ValueError as error:
                raise ValueError(f"{error} Or pass methods=['gee', 'gmm'], which take any number of arms.") from None
            if not self.link.is_linear:
                self.notes.append(
                    f"The {self.link} link is that of GEE and the Bayesian GMM; the other methods have none."
                )
        return usable

    def gee(self, tau: float, adjusted: bool = True) -> AnyGEE:
        key = tau, adjusted or not self.is_adjusted
        if key not in self._gee_fits:
            with about_fit(self._label("gee", *key)):
                self._gee_fits[key] = self.model(*key).fit(**vars(self.gee_options))
        return self._gee_fits[key]

    def bayes(self, tau: float, adjusted: bool = True) -> AnyPosterior:
        key = tau, adjusted or not self.is_adjusted
        if key not in self._bayes_fits:
            options = self.bayes_options if key[1] else self._unadjusted_priors()
            with about_fit(self._label("gmm", *key)):
                self._bayes_fits[key] = self.model(*key).fit_bayes(**vars(options), seed=self.seed)
        return self._bayes_fits[key]

    def effects(self, method: MethodName, tau: float, adjusted: bool = True) -> Rows | None:
        """A row for each comparison; or None, with a note, where the method cannot fit these data."""
        info = METHODS[method]
        try:
            if info.comparator:
                return self._comparator_effects(method, tau, adjusted)
            fit = self.bayes(tau, adjusted) if info.is_bayesian else self.gee(tau, adjusted)
        except ValueError as error:
            if not info.comparator and not isinstance(error, UndefinedFitError):
                raise
            name = f"{info.name}, adjusted," if adjusted and self.is_adjusted else info.name
            self.notes.append(Note("{name} is left out. {why}", name=name, why=reason(error)))
            return None
        label, fitted = self._label(method, tau, adjusted), details(fit)
        for note in fitted.method_notes:
            self._notes_on_fits.setdefault(note, []).append(label)
        self.notes += link_notes(fitted.regression) + design_notes(fitted.regression)
        table = (
            fit.treatment_effect(self.arms.name, alpha=self.alpha)
            if self.has_arms
            else fit.marginal_mean(alpha=self.alpha)
        )
        self._cautions_by_fit[label] = table_cautions(table)
        return Rows(table.frame[_COLUMNS], draws_by_row(table))

    def stack(
        self, parts: Mapping[tuple[str, str], Rows | None], names: Sequence[str], tau: float | None
    ) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """One frame, which names the comparison only if there are several; and its draws."""
        kept = {key: rows for key, rows in parts.items() if rows is not None}
        if not kept:
            raise ValueError(f"No method could be fitted. {' '.join(self.notes)}")
        frame = pd.concat({key: rows.frame for key, rows in kept.items()}, names=list(names))
        display = Display.anew(frame)
        display.in_time, display.axis = not self.quantity.is_probability, self.title(names_arms=False)
        if any(draws is not None for rows in kept.values() for draws in rows.draws):
            display.bayesian = [""]
        mark_percent(frame, _COLUMNS if self.quantity.is_probability else [])
        estimand = estimand_between(self.arms, self.trial, self.quantity, tau, "difference")
        if not self.has_arms:
            estimand, display.no_effect = replace(estimand, scale="mean", arms=()), None
        with_estimand(frame, estimand)
        frame = frame if len(self.arms.levels) > 2 else frame.droplevel(-1)
        return frame, side_by_side([draws for rows in kept.values() for draws in rows.draws], frame.index)

    def title(self, when: str = "", names_arms: bool = True) -> str:
        what, unit = f"Difference in {self.quantity.name}", self.quantity.unit("difference", None)
        if not self.has_arms:
            what, unit = self.quantity.name[0].upper() + self.quantity.name[1:], self.quantity.unit("mean", None)
        what = with_arms(what, self.arms) if names_arms and len(self.arms.levels) == 2 else what
        return Note("{what}{rest}", what=what, rest=with_unit(when, unit))

    def take_notes(self) -> list[str]:
        """The notes gathered for one table."""
        same = f"All rows use the same {len(self.trial)} patients."
        notes: list[str] = [Note(same, "Bayesian rows give the posterior mean and SD.")]
        notes += self.quantity.direction_notes
        if self.trial.outcome.weights is not None:
            notes.append(Note("Every row, adjusted or not, is weighted by {weights}.", weights=self.trial.weighted_by))
        self.notes += weight_notes(self.trial)
        notes += dict.fromkeys(self.notes)
        for note, labels in self._notes_on_fits.items():
            is_of_all = len(self.specification.trials) > 1 and not isinstance(note, Note)  # how the sets are pooled
            notes.append(note if is_of_all else Note("{fits:; }: {note}", fits=labels, note=note))
        shared = distinct(self.trial.cautions, self._call_cautions)
        own = {label: [text for text in texts if text not in shared] for label, texts in self._cautions_by_fit.items()}
        self.notes, self._notes_on_fits, self._cautions_by_fit = [], {}, {}
        return [*notes, *shared, *by_fit(own)]

    def _specification(self, adjusted: bool) -> Specification:
        return self.specification if adjusted or not self.is_adjusted else self.specification.unadjusted(self.arms.name)

    def model(self, tau: float, adjusted: bool) -> AnalysedModel:
        if (tau, adjusted) not in self._models:
            self._models[tau, adjusted] = self._specification(adjusted).pooled_at(tau)
        return self._models[tau, adjusted]

    def _comparator_effects(self, method: MethodName, tau: float, adjusted: bool) -> Rows:
        info, label = METHODS[method], self._label(method, tau, adjusted)
        assert info.comparator is not None
        with about_fit(label):
            arms = TwoArms.of(info.name, self._specification(adjusted).trial, tau, self.arms.name)
            result = info.comparator(arms, seed=self.seed) if info.is_bayesian else info.comparator(arms)
        self._cautions_by_fit[label] = cautions_of(result.arms)
        index = pd.Index([comparison_label(self.arms, 1)], name=self.arms.name)
        frame = pd.DataFrame([[result.estimate, result.se, *result.conf_int(self.alpha)]], index, _COLUMNS)
        return Rows(frame, [result.draws if isinstance(result, PosteriorComparatorResult) else None])

    def _unadjusted_priors(self) -> BayesOptions:
        """Only the priors on the treatment make sense without the covariates."""
        options = self.bayes_options
        if isinstance(options.prior, Mapping):
            read_prior(options.prior, self.trial.design.names)  # so that a misspelt name is refused, not passed over
            names = self._specification(adjusted=False).trial.design.names[1:]
            kept = {name: options.prior[name] for name in names if name in options.prior}
            finding = "The unadjusted Bayesian GMM keeps the priors named for: {names:bare}."
            self.notes.append(Note(finding, names=Coefficients(kept) if kept else "none"))
            options = replace(options, prior=kept)
        if isinstance(options.effect_prior, Mapping):
            own = {name: prior for name, prior in options.effect_prior.items() if name == self.arms.name}
            options = replace(options, effect_prior=own)
        return options

    def _label(self, method: MethodName, tau: float, adjusted: bool) -> str:
        name = METHODS[method].name
        if self.is_adjusted and not adjusted:
            name += ", unadjusted"
        return Note("{name}, {tau:bare}", name=name, tau=Tau(tau))

    def why_not(self, method: MethodName) -> str | None:
        info = METHODS[method]
        if info.comparator is None:
            return None
        if not self.has_arms:
            return "it compares two arms"
        gap = why_not(self.specification, self.arms, info.takes_weights)
        if gap is None and info.has_link and not self.link.is_linear:
            return "it is fitted with the identity link only"
        return gap
