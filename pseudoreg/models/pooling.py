"""One answer from the fits of several imputed data sets."""

import pickle
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TypeVar, cast, overload

import numpy as np
import pandas as pd

from pseudoreg.models.bayes_results import BayesGMMResults
from pseudoreg.models.comparisons import Comparisons
from pseudoreg.models.effects import Effect
from pseudoreg.models.estimates import DrawnEstimates, NormalEstimates, Probability, Region
from pseudoreg.models.gee_results import PseudoGEEResults
from pseudoreg.models.imputation import mixed_draws, rubins_rules
from pseudoreg.models.inference import Inference
from pseudoreg.models.pseudo_regression import PseudoRegression
from pseudoreg.models.results import AnyResults, PseudoResults
from pseudoreg.support.types import Array, Columns, Hypothesis, Scale

_Estimates = TypeVar("_Estimates", NormalEstimates, DrawnEstimates)
_ENOUGH_TO_MIX = 50
# Rows of a summary that may differ between imputations.
_FROM_THE_DATA = (
    "Events by τ",
    "Competing events by τ",
    "Dropped rows",
    "Effective sample size",
    "Censoring check",
    "Working correlation",
    "Weighting",
    "Draws",
    "Seed",
)


class _Pooled(Inference[_Estimates]):
    def __init__(self, fits: Sequence[PseudoResults[_Estimates]]) -> None:
        self._fits: list[PseudoResults[_Estimates]] = list(fits)
        self._names, self._method, self._headers = fits[0]._names, fits[0]._method, fits[0]._headers
        self._estimates = self._pool([fit._estimates for fit in fits])
        self._cautions = []
        for text in dict.fromkeys(text for fit in fits for text in fit._cautions):
            count = sum(text in fit._cautions for fit in fits)
            self._cautions.append(text if count == len(fits) else f"In {count} of {len(fits)} imputations: {text}")
        self.nobs, self.imputations = fits[0].nobs, len(fits)

    def __repr__(self) -> str:
        return self.summary().as_text()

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
        by_fit = [fit._effects(treatment, by, scale, taus, comparisons) for fit in self._fits]
        if any([effect.key for effect in own] != [effect.key for effect in by_fit[0]] for own in by_fit):
            raise ValueError("The imputed data sets have different subgroups. Give by= the same levels in each.")
        return [
            replace(
                same[0],
                estimates=self._pool([cast(_Estimates, effect.estimates) for effect in same]),
                mean=np.mean([effect.mean for effect in same], axis=0),
                reference_mean=np.mean([effect.reference_mean for effect in same], axis=0),
            )
            for same in zip(*by_fit, strict=True)
        ]

    def _describe(self) -> dict[str, object]:
        first, *others = (fit._describe() for fit in self._fits)
        shared = {name: value for name, value in first.items() if all(str(o[name]) == str(value) for o in others)}
        return shared | {"Imputations": self.imputations}

    def _method_notes(self) -> list[str]:
        notes = list(dict.fromkeys(note for fit in self._fits for note in fit._method_notes()))
        for code in self._regression.design.factors:
            learnt = (fit._regression.design.factors[code].expression.to_state()["memory"] for fit in self._fits)
            if len(set(map(pickle.dumps, learnt))) > 1:
                notes.append(
                    f"{code} takes its centre, scale or knots from each imputed data set, so the coefficients that "
                    "depend on it mean slightly different things in each. Treatment effects are not affected."
                )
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

    def _pool(self, parts: Sequence[NormalEstimates]) -> NormalEstimates:
        overview = self._regression.overview
        return rubins_rules(parts, overview.units - overview.unit_level_columns)

    def _describe(self) -> dict[str, object]:
        return super()._describe() | {"Intervals": "t, with Barnard and Rubin's degrees of freedom"}

    def _method_notes(self) -> list[str]:
        return [f"Pooled over {self.imputations} imputations by Rubin's rules.", *super()._method_notes()]


class PooledBayesResults(_Pooled[DrawnEstimates]):
    """Posteriors pooled by mixing equal numbers of their draws. `pool` makes it.

    Attributes
    ----------
    nobs, imputations : int
    """

    def prob(self, expression: Hypothesis, *, above: float | None = None, below: float | None = None) -> Probability:
        """As `BayesGMMResults.prob`."""
        chance = self._combine(expression)[0].probability(Region.read(above, below))
        return replace(chance, cautions=tuple(self._cautions))

    def _pool(self, parts: Sequence[DrawnEstimates]) -> DrawnEstimates:
        return mixed_draws(parts)

    def _method_notes(self) -> list[str]:
        note = f"The draws of {self.imputations} imputations are mixed."
        if self.imputations < _ENOUGH_TO_MIX:
            note += f" With fewer than {_ENOUGH_TO_MIX}, the intervals are too narrow where much is missing."
        return [note, *super()._method_notes()]


@overload
def pool(results: Iterable[PseudoGEEResults]) -> PooledGEEResults: ...
@overload
def pool(results: Iterable[BayesGMMResults]) -> PooledBayesResults: ...
def pool(results: Iterable[AnyResults]) -> PooledGEEResults | PooledBayesResults:
    """Combine the fits of one model to several imputed data sets.

    Parameters
    ----------
    results : list
        Two or more results of `fit`, or of `fit_bayes`. The model and its options must be the same in all.

    Returns
    -------
    PooledGEEResults or PooledBayesResults
        With `summary`, `summary_frame`, `contrast` and `treatment_effect`; and for posteriors, `prob`.
    """
    fits = list(results) if isinstance(results, Iterable) else [results]
    for fit in fits:
        if not isinstance(fit, PseudoResults):
            raise TypeError(f"pool takes a list of results of fit() or fit_bayes(), not of {type(fit).__name__}.")
    if len(fits) < 2:
        raise ValueError(f"pool needs the fits of two or more imputed data sets, but has {len(fits)}.")
    first = _settings(fits[0])
    for number, other in enumerate(map(_settings, fits[1:]), start=2):
        for name in first | other:
            if first.get(name) != other.get(name):
                raise ValueError(
                    f"Fits 1 and {number} are of different models. {name}: {first.get(name)} against "
                    f"{other.get(name)}. Fit the same model, with the same options, to each imputed data set."
                )
    if isinstance(fits[0], PseudoGEEResults):
        return PooledGEEResults(cast(list[PseudoGEEResults], fits))
    return PooledBayesResults(cast(list[BayesGMMResults], fits))


def _settings(fit: AnyResults) -> dict[str, str]:
    regression = fit._regression
    described = {name: str(value) for name, value in fit._describe().items() if name not in _FROM_THE_DATA}
    described["Formula"] = described.get("Formula", "").replace(" ", "")
    described["τ"] = str(regression.horizon.taus.tolist())
    own = {"Coefficients": str(regression.names), "Correlation": regression.overview.cov_struct}
    return {"Method": fit._method} | described | own
