"""One answer from the fits of several imputed data sets."""

from __future__ import annotations

import hashlib
import pickle
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd

from pseudoreg.effects.comparisons import Comparisons
from pseudoreg.effects.estimates import DrawnEstimates, Estimates, NormalEstimates, Probability, Region
from pseudoreg.effects.pooling_rules import mixed_draws, rubins_rules
from pseudoreg.effects.treatment_effects import Effect
from pseudoreg.effects.wald import joint_test
from pseudoreg.exceptions import DataWarning
from pseudoreg.notes import Caution, Names, Note, distinct, keep_cautions, warn, with_cautions
from pseudoreg.regression.pseudo_regression import PseudoRegression
from pseudoreg.results.bayes_results import BayesGMMResults
from pseudoreg.results.gee_results import PseudoGEEResults
from pseudoreg.results.hypothesis_results import ContrastResults, WaldTestResults
from pseudoreg.results.inference import Inference
from pseudoreg.results.pseudo_results import AnyResults, PseudoResults
from pseudoreg.results.standardised import Derivation
from pseudoreg.support.types import Array, Columns, Hypothesis, Scale

_Estimates = TypeVar("_Estimates", NormalEstimates, DrawnEstimates)
_ENOUGH_TO_MIX = 50
# Rows of a summary that may differ between imputations.
_FROM_THE_DATA = (
    "Patients",
    "Clusters",
    "Strata",
    "Rows of weight 0",
    "Late entries",
    "Intervals",
    "Events by τ",
    "Competing events by τ",
    "Dropped rows",
    "Effective sample size",
    "Censoring check",
    "Working correlation",
    "GMM weighting",
    "Sampler",
    "Acceptance rate",
    "Draws",
    "Seed",
)


class _Pooled(Inference[_Estimates]):
    def __init__(self, fits: Sequence[PseudoResults[_Estimates]]) -> None:
        self._fits: list[PseudoResults[_Estimates]] = list(fits)
        self._names, self._method, self._headers = fits[0]._names, fits[0]._method, fits[0]._headers
        self._estimates = self._pool([fit._estimates for fit in fits])
        self.nobs, self.imputations = round(np.mean([fit.nobs for fit in fits])), len(fits)
        with keep_cautions() as self._own_cautions:
            _warn_of_copies(fits)
        self._cautions = distinct(_over_imputations([fit._cautions for fit in fits]), self._own_cautions)

    def __repr__(self) -> str:
        return str(self.summary())

    @property
    def params(self) -> pd.Series:
        """The pooled coefficients."""
        return pd.Series(self._estimates.value, self._names, copy=True)

    @property
    def _regression(self) -> PseudoRegression:
        return self._fits[0]._regression

    def _pool(self, parts: Sequence[_Estimates]) -> _Estimates:
        raise NotImplementedError

    def _combine(self, expression: Hypothesis) -> tuple[_Estimates, list[str]]:
        """Each combination is pooled anew, since it has degrees of freedom of its own."""
        combined = [fit._combine(expression) for fit in self._fits]
        return self._pool([estimates for estimates, _ in combined]), combined[0][1]

    def _effects(
        self, treatment: str | None, by: Columns | None, scale: Scale, taus: Array, comparisons: Comparisons
    ) -> list[Effect]:
        with keep_cautions():  # so that each is raised once
            by_fit = [fit._effects(treatment, by, scale, taus, comparisons) for fit in self._fits]
        return _pooled_effects(by_fit, cast(Callable[[list[Estimates]], Estimates], self._pool))

    def _derived(self, derive: Derivation) -> Estimates:
        with keep_cautions():  # so that each is raised once
            return self._pool([cast(_Estimates, fit._derived(derive)) for fit in self._fits])

    def _score_effects(
        self, treatment: str | None, by: Columns | None, scale: Scale, comparisons: Comparisons
    ) -> list[Effect]:
        by_fit = [fit._score_effects(treatment, by, scale, comparisons) for fit in self._fits]
        return _pooled_effects(by_fit, lambda parts: rubins_rules(cast(list[NormalEstimates], parts), np.inf))

    @property
    def _least_df(self) -> int:
        return self._fits[0]._least_df

    def _is_score(self, treatment: str | None, by: Columns | None) -> bool:
        return all(fit._is_score(treatment, by) for fit in self._fits)

    def _score_notes(self, by: Columns | None) -> list[str]:
        return self._fits[0]._score_notes(by)

    def _describe(self) -> dict[str, object]:
        first, *others = (fit._describe() for fit in self._fits)
        shared = {name: value for name, value in first.items() if all(str(o[name]) == str(value) for o in others)}
        if "Patients" not in shared:
            sizes = [fit.nobs for fit in self._fits]
            shared["Patients"] = f"{min(sizes)} to {max(sizes)}"
        return shared | {"Imputations": self.imputations}

    def _method_notes(self) -> list[str]:
        notes = _over_imputations([fit._method_notes() for fit in self._fits])
        for code in self._regression.design.factors:
            learnt = (fit._regression.design.factors[code].expression.to_state()["memory"] for fit in self._fits)
            if len(set(map(pickle.dumps, learnt))) > 1:
                finding = (
                    "{code:bare} takes its centre, scale or knots from each imputed data set, so the coefficients that "
                    "depend on it mean slightly different things in each. Treatment effects are not affected."
                )
                notes.append(Note(finding, code=Names(code)))
        return notes


class PooledGEEResults(_Pooled[NormalEstimates]):
    """GEE fits pooled by Rubin's rules, with Barnard and Rubin's degrees of freedom. `pool` makes it.

    Attributes
    ----------
    nobs, imputations : int
    """

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values."""
        return pd.Series(self._estimates.pvalue, self._names)

    def wald_test(self, r_matrix: Hypothesis) -> ContrastResults:
        """Test linear hypotheses jointly, by the F statistic D₁ of Li, Raghunathan and Rubin (1991)."""
        test = joint_test(self._combine(r_matrix)[0])
        if not test.df:
            raise ValueError("The data show no variance for this hypothesis, so it cannot be tested.")
        return ContrastResults(self._cautions, F=test.statistic, df_num=test.df, df_denom=test.df_denom)

    def wald_test_terms(self) -> WaldTestResults:
        """That test for each term's coefficients. Its ``table`` is as for one fit."""
        regression, identity = self._regression, np.eye(len(self._names))
        tests = {
            term.name: joint_test(self._combine(identity[regression.positions_of(term)])[0])
            for term in regression.design.terms
        }
        rows = [(test.statistic, test.pvalue, test.df, test.df_denom) for test in tests.values()]
        table = pd.DataFrame(rows, list(tests), ["statistic", "pvalue", "df_constraint", "df_denom"])
        return WaldTestResults(None, "F", None, table=with_cautions(table, self._cautions))

    def _pool(self, parts: Sequence[NormalEstimates]) -> NormalEstimates:
        return rubins_rules(parts, np.mean([fit._regression.overview.residual_df for fit in self._fits]).item())

    def _describe(self) -> dict[str, object]:
        return super()._describe() | {"Intervals": "t, with Barnard and Rubin's degrees of freedom"}

    def _method_notes(self) -> list[str]:
        return [f"GEE is pooled over {self.imputations} imputations by Rubin's rules.", *super()._method_notes()]


class PooledBayesResults(_Pooled[DrawnEstimates]):
    """Posteriors pooled by mixing equal numbers of their draws. `pool` makes it.

    Attributes
    ----------
    nobs, imputations : int
    """

    def prob(self, expression: Hypothesis, *, above: float | None = None, below: float | None = None) -> Probability:
        """As `BayesGMMResults.prob`."""
        chance = self._combine(expression)[0].probability(Region.read(above, below))
        return replace(chance, cautions=tuple(caution.message for caution in distinct(self._cautions)))

    @property
    def draws(self) -> pd.DataFrame:
        """As `BayesGMMResults.draws`, with the chains of one imputation after another."""
        return self._estimates.frame(self._names)

    @property
    def borrowed_weight(self) -> pd.Series:
        """As `BayesGMMResults.borrowed_weight`."""
        return pd.concat([cast(BayesGMMResults, fit).borrowed_weight for fit in self._fits], axis=1).mean(axis=1)

    def _pool(self, parts: Sequence[DrawnEstimates]) -> DrawnEstimates:
        return mixed_draws(parts)

    def _method_notes(self) -> list[str]:
        note = f"The posterior draws of {self.imputations} imputations are mixed."
        if self.imputations < _ENOUGH_TO_MIX:
            note += f" With fewer than {_ENOUGH_TO_MIX}, the credible intervals are too narrow where much is missing."
        return [note, *super()._method_notes()]


PooledResults: TypeAlias = PooledGEEResults | PooledBayesResults


def _pooled_effects(by_fit: Sequence[list[Effect]], pool: Callable[[list[Estimates]], Estimates]) -> list[Effect]:
    if any([effect.key for effect in own] != [effect.key for effect in by_fit[0]] for own in by_fit):
        raise ValueError("The imputed data sets have different subgroups. Give by= the same levels in each.")
    return [
        replace(
            same[0],
            estimates=pool([effect.estimates for effect in same]),
            mean=np.mean([effect.mean for effect in same], axis=0),
            reference_mean=np.mean([effect.reference_mean for effect in same], axis=0),
        )
        for same in zip(*by_fit, strict=True)
    ]


def pool_fits(fits: Sequence[AnyResults]) -> PooledResults:
    require_alike("fits", [_settings_of_fit(fit) for fit in fits])
    if isinstance(fits[0], PseudoGEEResults):
        return PooledGEEResults(cast(list[PseudoGEEResults], fits))
    return PooledBayesResults(cast(list[BayesGMMResults], fits))


def require_alike(what: str, settings: Sequence[dict[str, str]]) -> None:
    first = settings[0]
    for number, other in enumerate(settings[1:], start=2):
        for name in first | other:
            if first.get(name) != other.get(name):
                raise ValueError(
                    f"{what.capitalize()} 1 and {number} are of different models. {name}: {first.get(name)} against "
                    f"{other.get(name)}. Fit the same model, with the same options, to each imputed data set."
                )


def settings_of_model(regression: PseudoRegression, description: dict[str, object]) -> dict[str, str]:
    overview = regression.overview
    described = {name: str(value) for name, value in description.items() if name not in _FROM_THE_DATA}
    return described | {
        "Formula": described.get("Formula", "").replace(" ", ""),
        "τ": str(regression.horizon.taus.tolist()),
        "Coefficients": str(regression.names),
        "Correlation": overview.cov_struct,
        "Clusters": str(overview.groups and overview.groups[0]),
        "Strata": str(overview.strata and overview.strata[0]),
        "Delayed entry": str(overview.late_entries is not None),
    }


def _settings_of_fit(fit: AnyResults) -> dict[str, str]:
    own = {
        "use_t": str(getattr(fit, "use_t", None)),
        "Satterthwaite": str(getattr(fit, "cov_type", None) == "satterthwaite"),
        "Score": str(fit._is_score(None, None)),
    }
    return {"Method": fit._method} | settings_of_model(fit._regression, fit._describe()) | own


def _warn_of_copies(fits: Sequence[AnyResults]) -> None:
    """A fit is known by its data; or, without them, by its estimates."""
    distinct = set()
    for fit in fits:
        regression = fit._regression
        parts = [fit.params]
        if regression.has_data:
            parts = [regression.pseudo, regression.trial.exog, regression.trial.weights]
        distinct.add(hashlib.sha256(b"".join(np.asarray(part, float).tobytes() for part in parts)).digest())
    if len(distinct) == 1 and not _tables_differ(fits):
        warn(
            DataWarning,
            f"The {len(fits)} fits are identical in their data, so nothing is added for what was imputed.",
            "statsmodels' MICEData returns the same frame each time: fit each as it comes, or keep a .copy().",
        )


def _tables_differ(fits: Sequence[AnyResults]) -> bool:
    """A model that uses none of the imputed columns, such as the unadjusted one, is rightly the same in each set."""
    tables = set()
    for fit in fits:
        source = fit._regression.trial.source if fit._regression.has_data else None
        if source is None:
            return False
        columns = (tuple(map(repr, column)) for _, column in source.frame.iloc[source.rows].items())
        # A column of one value may only number the imputation.
        tables.add(hash(tuple(column for column in columns if len(set(column)) > 1)))
        if len(tables) > 1:
            return True
    return False


def _over_imputations(by_fit: Sequence[Sequence[str]]) -> list[str]:
    """Notes that differ only in their figures are one, which has the first imputation's."""
    alike: dict[Hashable, dict[int, str]] = {}
    for number, notes in enumerate(by_fit):
        for note in notes:
            alike.setdefault(note.subject if isinstance(note, Note) else note, {}).setdefault(number, note)
    merged = []
    for found in alike.values():
        first, differ = next(iter(found.values())), len(set(found.values())) > 1
        if differ or len(found) < len(by_fit):
            lead = "In {count} of {m} imputations" + (", with the figures of the first: " if differ else ": ")
            note = Note(
                lead + "{note}",
                count=len(found),
                m=len(by_fit),
                note=first.note if isinstance(first, Caution) else first,
            )
            first = Caution(first.kind, note) if isinstance(first, Caution) else note
        merged.append(first)
    return merged
