"""One trial with its options, to which any method can be applied at any τ."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from pseudoreg._options import check_alpha, check_choice, resolve_seed, suggest
from pseudoreg._typing import Seed
from pseudoreg.bayes.posterior import WEIGHTINGS
from pseudoreg.bayes.priors import read_prior
from pseudoreg.comparators import _kaplan_meier, _tian, _zhang_yin, _zucker
from pseudoreg.comparators._two_arms import TwoArms
from pseudoreg.data.arms import comparison_label, find_arms, find_two_arms, unadjusted
from pseudoreg.data.outcome import Grouping, quantity_name
from pseudoreg.data.reading import read_formula
from pseudoreg.data.trial import Trial
from pseudoreg.estimates import effect_columns
from pseudoreg.exceptions import UndefinedFitError, keep_cautions, prefix_warnings
from pseudoreg.models.covariance import COV_TYPES
from pseudoreg.models.problem import read_link
from pseudoreg.models.regression import PseudoRMST
from pseudoreg.output.cautions import as_notes, by_fit

COMPARATORS = {"kaplan_meier": _kaplan_meier, "zucker": _zucker, "tian": _tian, "zhang_yin": _zhang_yin}
NAMES = {key: module.NAME for key, module in COMPARATORS.items()} | {"gee": "GEE", "gmm": "Bayesian GMM"}
UNADJUSTED_ONLY = ("kaplan_meier", "zhang_yin")
_DATA_OPTIONS = {"strata": None, "groups": None, "cause": None, "subset": None, "missing": "drop"}
_FIT_OPTIONS = {"link": "identity", "cov_struct": "independence", "cov_type": "robust", "use_t": None}
_FIT_OPTIONS |= {"prior": None, "effect_prior": None, "weighting": None, "draws": None}


class Analysis:
    def __init__(
        self,
        formula: str,
        data: Any,
        environment: Any,
        treatment: str,
        seed: Seed,
        alpha: float,
        options: Mapping[str, Any],
    ) -> None:
        known: dict[str, Any] = {**_DATA_OPTIONS, **_FIT_OPTIONS}
        for name in options:
            if name not in known:
                raise TypeError(f"{name!r} is not an option. {suggest(name, known)}")
        self.options = known | dict(options)
        self.options["link"] = read_link(self.options["link"])
        check_choice("cov_type", self.options["cov_type"], COV_TYPES)
        check_choice("weighting", self.options["weighting"] or WEIGHTINGS[0], WEIGHTINGS)
        with keep_cautions() as self._call_cautions:
            self.seed, self.alpha = resolve_seed(seed), check_alpha(alpha)
        self.trial = read_formula(formula, data, environment, **{name: self.options[name] for name in _DATA_OPTIONS})
        self.arms = find_arms(self.trial, treatment)
        self.is_adjusted = list(self.trial.columns) != [treatment]
        self.notes: list[str] = []
        self._cautions: dict[str, list[str]] = {}  # for the next table, by the fit that each is about
        self._models: dict[tuple[float, bool], PseudoRMST] = {}
        self._fits: dict[tuple[str, float, bool], Any] = {}

    def read_methods(self, methods: Any) -> list[str]:
        """The methods asked for that can honour the options. The others leave a note."""
        chosen = [check_choice("methods", m, NAMES) for m in ([methods] if isinstance(methods, str) else methods)]
        gaps = {method: self._gap(method) for method in chosen}
        self.notes += [f"{NAMES[method]} is left out: {gap}." for method, gap in gaps.items() if gap]
        usable = [method for method, gap in gaps.items() if not gap]
        if not usable:
            raise ValueError(f"No method is left to run. {' '.join(self.notes)} Include 'gee' or 'gmm' in methods.")
        if comparators := [NAMES[method] for method in usable if method in COMPARATORS]:
            try:
                find_two_arms(self.trial, self.arms.name, comparators[0])
            except ValueError as error:
                raise ValueError(f"{error} Or pass methods=['gee', 'gmm'], which take any number of arms.") from None
            if self.options["link"] != "identity":
                self.notes.append("The log link is that of GEE and the Bayesian GMM; the other methods have none.")
        return usable

    def fit(self, method: str, tau: float, adjusted: bool = True) -> Any:
        adjusted = adjusted or not self.is_adjusted
        if (method, tau, adjusted) not in self._fits:
            trial = self.trial if adjusted else unadjusted(self.trial, self.arms)
            with prefix_warnings(self._label(method, tau, adjusted)):
                self._fits[method, tau, adjusted] = self._run(method, trial, tau, adjusted)
        return self._fits[method, tau, adjusted]

    def fit_model(self, method: str, model: Any, prior: Any, effect_prior: Any) -> Any:
        options = self.options
        if method == "gee":
            return model.fit(options["cov_type"], options["use_t"])
        return model.fit_bayes(
            prior=prior,
            effect_prior=effect_prior,
            weighting=options["weighting"],
            draws=options["draws"],
            seed=self.seed,
        )

    def effects(self, method: str, tau: float, adjusted: bool = True) -> pd.DataFrame | None:
        """A row for each comparison; or None, with a note, where the method cannot fit these data."""
        label = self._label(method, tau, adjusted)
        try:
            fit = self.fit(method, tau, adjusted)
        except ValueError as error:
            if method not in COMPARATORS and not isinstance(error, UndefinedFitError):
                raise
            name = f"{NAMES[method]}, adjusted," if adjusted and self.is_adjusted else NAMES[method]
            self.notes.append(f"{name} is left out. {error}")
            return None
        if method in COMPARATORS:
            self._cautions[label] = as_notes(fit._cautions)
            index = pd.Index([comparison_label(self.arms, 1)], name=self.arms.name)
            return pd.DataFrame(effect_columns(fit._difference, self.alpha), index)
        self.notes += [f"{label}: {note}" for note in fit._method_notes()]
        self.notes += fit._design_notes()
        table = fit.treatment_effect(self.arms.name, alpha=self.alpha)
        self._cautions[label] = table._cautions
        return table.frame[["estimate", "se", "lower", "upper"]]

    def stack(self, frames: Mapping[tuple[str, str], pd.DataFrame | None], names: Sequence[str]) -> pd.DataFrame:
        """One frame, which names the comparison only if there are several."""
        kept = {key: frame for key, frame in frames.items() if frame is not None}
        if not kept:
            raise ValueError(f"No method could be fitted. {' '.join(self.notes)}")
        frame = pd.concat(kept, names=list(names))
        frame.attrs = {}  # each fit's cautions go in the notes, under its name
        return frame if len(self.arms.levels) > 2 else frame.droplevel(-1)

    def title(self) -> str:
        arms = f" ({self.arms.name}: {comparison_label(self.arms, 1)})" if len(self.arms.levels) == 2 else ""
        return f"Difference in {quantity_name(self.trial.outcome.cause)}{arms}"

    def take_notes(self) -> list[str]:
        """The notes gathered for one table."""
        cases = f"All rows use the same {len(self.trial)} patients; Bayesian rows give the posterior mean and SD."
        lost = ["More time lost is worse, not a benefit."] * (self.trial.outcome.cause is not None)
        shared = as_notes(self.trial.cautions, self._call_cautions)
        own = {label: [text for text in texts if text not in shared] for label, texts in self._cautions.items()}
        notes = [cases, *lost, *dict.fromkeys(self.notes), *shared, *by_fit(own)]
        self.notes, self._cautions = [], {}
        return notes

    def _label(self, method: str, tau: float, adjusted: bool) -> str:
        name = NAMES[method] if adjusted or not self.is_adjusted else f"{NAMES[method]}, unadjusted"
        return f"{name}, τ = {tau:.6g}"

    def _run(self, method: str, trial: Trial, tau: float, adjusted: bool) -> Any:
        if method in COMPARATORS:
            estimate: Callable[..., Any] = COMPARATORS[method].estimate
            seeded = {"seed": self.seed} if method == "zhang_yin" else {}
            return estimate(TwoArms.of(NAMES[method], trial, tau, self.arms.name), **seeded)
        if (tau, adjusted) not in self._models:
            self._models[tau, adjusted] = PseudoRMST._from_trial(
                trial, tau, self.options["link"], self.options["cov_struct"]
            )
        prior = self.options["prior"]
        if method == "gmm" and not adjusted and isinstance(prior, Mapping):
            read_prior(prior, self.trial.design.names)  # so that a misspelt name is refused, not passed over
            prior = {name: prior[name] for name in trial.design.names[1:] if name in prior}
            self.notes.append(f"The unadjusted Bayesian GMM keeps the priors named for: {', '.join(prior) or 'none'}.")
        effect_prior = self.options["effect_prior"]
        if method == "gmm" and not adjusted and isinstance(effect_prior, Mapping):
            effect_prior = {name: value for name, value in effect_prior.items() if name == self.arms.name}
        return self.fit_model(method, self._models[tau, adjusted], prior, effect_prior)

    def _gap(self, method: str) -> str | None:
        trial = self.trial
        if method not in COMPARATORS:
            return None
        if trial.outcome.cause is not None:
            return "it does not handle competing risks"
        if trial.groups is not None:
            return "it takes the patients to be independent, not clustered"
        if trial.strata is not None and not _same_division(trial.strata, self.arms):
            return f"it cannot let censoring depend on the strata ({trial.strata.name})"
        return (
            "it is fitted with the identity link only"
            if method == "tian" and self.options["link"] != "identity"
            else None
        )


def _same_division(first: Grouping, second: Grouping) -> bool:
    return len(Grouping.crossing([first, second]).levels) == len(first.levels) == len(second.levels)
