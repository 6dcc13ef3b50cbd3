"""Results of the GEE fit, with statsmodels' tests."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.stats.contrast import MultiCompResult, t_test_multi

from pseudoreg.effects.comparisons import Comparisons
from pseudoreg.effects.estimates import NormalEstimates
from pseudoreg.effects.permutation import PermutationTest, permutation_test
from pseudoreg.effects.score_limits import SCORE_LIMITS
from pseudoreg.effects.standardise import Standardisation
from pseudoreg.effects.treatment_effects import Effect
from pseudoreg.effects.wald import hotelling, wald_statistic
from pseudoreg.equations.satterthwaite import Satterthwaite
from pseudoreg.exceptions import FewClustersWarning, InferenceWarning
from pseudoreg.formula.hypotheses import linear_combinations
from pseudoreg.notes import Caution, listing, suggest, warn, with_cautions
from pseudoreg.regression.covariance import COV_TYPES, OWN_DF, Sandwich
from pseudoreg.regression.few_clusters import few_clusters_for_gee
from pseudoreg.regression.horizon import SeparateSlopes
from pseudoreg.regression.settings import GEEOptions
from pseudoreg.results.hypothesis_results import ContrastResults, WaldTestResults
from pseudoreg.results.pseudo_results import PseudoResults
from pseudoreg.results.regression_model import RegressionModel
from pseudoreg.support.options import check_alpha, check_flag
from pseudoreg.support.types import Array, Columns, CovType, Hypothesis, Scale, Seed, State


class PseudoGEEResults(PseudoResults[NormalEstimates]):
    """The GEE fit of a `PseudoRMST`. `PseudoRMST.fit` makes it.

    Attributes
    ----------
    params : Series
    nobs : int
        The patients used.
    df_resid_inference : int
        Degrees of freedom of t intervals: the units less the coefficients that are constant within units.
        Under ``"satterthwaite"`` and ``"score"`` each row of a table has its own, in the column ``df``.
    correlation : float
        The working correlation within clusters; 0 under independence.
    """

    _kind = "gee"
    _method = "GEE"

    def __init__(
        self,
        model: RegressionModel,
        params: Array,
        root: Array,
        sandwich: Sandwich,
        satterthwaite: Satterthwaite | None,
        correlation: float,
        cautions: Sequence[Caution],
    ) -> None:
        estimates = NormalEstimates(params, root, sandwich.df)
        if satterthwaite:
            estimates = NormalEstimates(params, root, satterthwaite, gradient=np.eye(len(params)))
        super().__init__(model, estimates, root @ root.T, cautions)
        overview = self._regression.overview
        self._sandwich, self._satterthwaite = sandwich, satterthwaite
        self.correlation = correlation
        self.df_resid_inference = overview.residual_df
        self._headers = {"statistic": "t" if self.use_t else "z"}

    @property
    def cov_type(self) -> CovType:
        """The kind of variance. For another, fit the model again."""
        return self._sandwich.cov_type

    @cov_type.setter
    def cov_type(self, value: str) -> None:
        if value != self.cov_type:
            raise AttributeError(f"Setting cov_type would not change the variance. Use model.fit({value!r}).")

    @property
    def use_t(self) -> bool:
        """Whether intervals and tests use the t distribution. Setting it changes them all, as in statsmodels."""
        return self._sandwich.df is not None

    @use_t.setter
    def use_t(self, value: bool) -> None:
        sandwich = Sandwich.read(self._regression, GEEOptions(self.cov_type, value))
        if not self._satterthwaite:
            others = [caution for caution in self._cautions if caution.kind is not FewClustersWarning]
            self._cautions = others + few_clusters_for_gee(self._regression.overview, sandwich)
            self._sandwich, self._estimates = sandwich, replace(self._estimates, freedom=sandwich.df)
            self._headers = {"statistic": "t" if self.use_t else "z"}

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over their standard errors."""
        return pd.Series(self._estimates.statistic, self._names)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values."""
        return pd.Series(self._estimates.pvalue, self._names)

    def summary_frame(self, alpha: float = 0.05, *, exponentiate: bool = False) -> pd.DataFrame:
        """The columns ``estimate``, ``se``, ``lower``, ``upper``, ``statistic`` and ``pvalue``."""
        frame = super().summary_frame(alpha, exponentiate=exponentiate)
        frame.insert(4, "statistic", self._estimates.statistic)
        return frame

    def t_test(
        self, r_matrix: Hypothesis, cov_p: ArrayLike | None = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test each linear hypothesis, such as ``"arm + arm:marker = 0"``, on its own."""
        departure, constants = self._departure(r_matrix, cov_p)
        if not departure.se.all():
            warn(InferenceWarning, "There is no variance for a hypothesis here, so its test means nothing.")
        shared = {
            "effect": departure.centre + constants,
            "sd": departure.se,
            "df_denom": departure.df if self._satterthwaite else self.df_resid_inference,
        }
        if self.use_t if check_flag("use_t", use_t) is None else use_t:
            return ContrastResults(self._cautions, t=departure.statistic, **shared)
        return ContrastResults(self._cautions, statistic=departure.statistic, distribution="norm", **shared)

    def wald_test(
        self,
        r_matrix: Hypothesis,
        cov_p: ArrayLike | None = None,
        invcov: Array | None = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test linear hypotheses jointly: by χ², or by F where the fit uses t intervals."""
        departure, _ = self._departure(r_matrix, cov_p)
        rank = len(departure.centre)
        if invcov is not None:
            statistic = departure.centre @ invcov @ departure.centre
        else:
            statistic, rank = wald_statistic(departure)
            if rank == 0:
                raise ValueError("The data show no variance for this hypothesis, so it cannot be tested.")
            if rank < (count := len(departure.centre)):
                warn(InferenceWarning, f"Only {rank} of these {count} hypotheses can be told apart and tested.")
        df = int(df_constraints or rank)
        statistic = float(statistic) if scalar else np.full((1, 1), statistic)
        if self.use_t if check_flag("use_f", use_f) is None else use_f:
            shrinkage, df_denom = self._f_distribution(departure, rank)
            return ContrastResults(self._cautions, F=shrinkage * statistic / df, df_denom=df_denom, df_num=df)
        return ContrastResults(
            self._cautions, chi2=statistic, df_denom=df, statistic=statistic, distribution="chi2", distargs=(df,)
        )

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Hypothesis]] | None = None,
        combine_terms: str | Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """A joint test of each term's coefficients; for a curve, over all τ."""
        regression, identity = self._regression, np.eye(len(self._names))
        terms = {term.name: identity[regression.positions_of(term)] for term in regression.design.terms}
        tests: list[tuple[str, Hypothesis]] = [
            (name, rows) for name, rows in terms.items() if len(rows) > 1 or not skip_single
        ]
        for part in [combine_terms] if isinstance(combine_terms, str) else combine_terms or []:
            if not any(part in name for name in terms):
                raise ValueError(f"combine_terms names {part!r}, which is in no term. {suggest(part, terms)}")
            tests.append((part, np.vstack([rows for name, rows in terms.items() if part in name])))
        tests += extra_constraints or []
        untestable = [name for name, hypothesis in tests if not self._departure(hypothesis, None)[0].se.any()]
        if untestable:
            warn(InferenceWarning, f"The data show no variance for {listing(untestable)}, so it is not tested.")
            tests = [test for test in tests if test[0] not in untestable]
        results = [self.wald_test(hypothesis) for _, hypothesis in tests]
        table = pd.DataFrame(
            [(r.statistic, float(r.pvalue), int(r.df_num if self.use_t else r.df_denom)) for r in results],
            index=[name for name, _ in tests],
            columns=["statistic", "pvalue", "df_constraint"],
        )
        if self.use_t:
            table["df_denom"] = [result.df_denom for result in results]
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=with_cautions(table, self._cautions))

    def t_test_pairwise(
        self, term_name: str, method: str = "hs", alpha: float = 0.05, factor_labels: Sequence[str] | None = None
    ) -> MultiCompResult:
        """Compare all pairs of a factor's levels, with p-values adjusted by `method`."""
        design = self._regression.design
        if self._regression.overview.formula is None:
            raise ValueError(
                "A model built from arrays does not know which columns are the levels of one factor. Build it from "
                "a formula, or give each pair to t_test()."
            )
        factors = {t.name: t for t in design.terms if len(t.factors) == 1 and design.factors[t.name].levels}
        if isinstance(self._regression.horizon, SeparateSlopes):
            raise ValueError("A curve has a difference at each τ. Use effect_curve().")
        if term_name not in factors:
            hint = suggest(term_name, factors) if factors else "The model has none: C(column) makes one."
            raise ValueError(f"{term_name!r} is not the main effect of a factor. {hint}")
        term, levels = factors[term_name], design.factors[term_name].levels or []
        labels = levels if factor_labels is None else list(factor_labels)
        if len(labels) != len(levels):
            raise ValueError(f"factor_labels has {len(labels)} labels for the levels {listing(levels)}.")
        check_alpha(alpha)
        coding = np.zeros((len(labels), len(self._names)))
        coding[:, self._regression.positions_of(term)] = term.blocks[0][term_name]
        pairs = list(combinations(range(len(labels)), 2))
        contrasts = np.array([coding[j] - coding[i] for i, j in pairs])
        names = [f"{labels[j]}-{labels[i]}" for i, j in pairs]
        frame = t_test_multi(self, contrasts, method=method, alpha=alpha, contrast_names=names)
        return MultiCompResult(
            result_frame=with_cautions(frame, self._cautions),
            contrasts=contrasts,
            term=term_name,
            contrast_labels=names,
            term_encoding_matrix=term.blocks[0][term_name],
        )

    def permutation_test(
        self, treatment: str | None = None, *, permutations: int = 9999, seed: Seed = None
    ) -> PermutationTest:
        """Test a treatment that was randomised by cluster, by reassigning the clusters.

        The model is refitted without the treatment, and the statistic is the difference between the two arms'
        weighted mean residuals. It keeps its level however few the clusters, if they were randomised
        without restriction.

        Parameters
        ----------
        treatment : str, optional
            A column with two levels, constant within each cluster. By default, the model's.
        permutations : int
            How many assignments to draw. If there are no more than this in all, every one is used.
        seed : int, optional
        """
        return permutation_test(self._regression, treatment, permutations, seed)

    @property
    def _results(self) -> PseudoGEEResults:
        """statsmodels' MICE looks here for the results inside a wrapper."""
        return self

    def remove_data(self) -> None:
        """Drop every patient's row and label. Other results of the same model keep theirs."""
        super().remove_data()
        if self._satterthwaite:
            self._satterthwaite = self._satterthwaite.without_data()
            self._estimates = replace(self._estimates, freedom=self._satterthwaite)

    def _f_distribution(self, departure: NormalEstimates, rank: int) -> tuple[float, float]:
        """What multiplies the F statistic, and its denominator's degrees of freedom."""
        if self._satterthwaite is None or departure.gradient is None:
            return 1, self.df_resid_inference
        shrinkage, df = hotelling(self._satterthwaite.joint(departure.gradient), rank)
        if np.isnan(df):
            warn(InferenceWarning, f"The data leave no degrees of freedom to test these {rank} hypotheses jointly.")
        return shrinkage, df

    def _departure(self, hypothesis: Hypothesis, cov_p: ArrayLike | None) -> tuple[NormalEstimates, Array]:
        if isinstance(hypothesis, Mapping | pd.Series):  # in statsmodels' tests, each named coefficient with its value
            hypothesis = [f"{name} = {float(value)!r}" for name, value in hypothesis.items()]
        weights, constants, _ = linear_combinations(hypothesis, self._names)
        estimates = self._estimates
        if cov_p is not None:
            estimates = replace(estimates, root=_root_of(cov_p, self._names))
        return estimates.combine(weights, constants), constants

    def _describe(self) -> dict[str, object]:
        intervals = f"t, {self.df_resid_inference} degrees of freedom" if self.use_t else "normal"
        if self._satterthwaite:
            intervals = "t, with Satterthwaite's degrees of freedom"
        if self.cov_type == "score":
            intervals += "; score limits for treatment effects"
        return super()._describe() | {"Variance": COV_TYPES[self.cov_type], "Intervals": intervals}

    def _effects(
        self, treatment: str | None, by: Columns | None, scale: Scale, taus: Array, comparisons: Comparisons
    ) -> list[Effect]:
        if self.cov_type == "score":
            return self._score_effects(treatment, by, scale, comparisons)
        return super()._effects(treatment, by, scale, taus, comparisons)

    @property
    def _least_df(self) -> int:
        return 0 if self.cov_type in (*OWN_DF, "HC3", "bias_reduced") else 40  # those allow for few patients

    def _is_score(self, treatment: str | None, by: Columns | None) -> bool:
        return self.cov_type == "score"

    def _score_notes(self, by: Columns | None) -> list[str]:
        return [SCORE_LIMITS] if self.cov_type == "score" else []

    def _standardise(self, wanted: Standardisation, mix_matters: bool) -> NormalEstimates:
        return wanted.normal(self._estimates, partial(self._sandwich.influence, self._regression))

    def _to_state(self) -> State:
        return {
            "model": self.model,
            "params": self._estimates.centre,
            "root": self._estimates.root,
            "sandwich": vars(self._sandwich),
            "satterthwaite": self._satterthwaite and self._satterthwaite.to_state(),
            "correlation": self.correlation,
            "cautions": self._cautions,
        }

    @classmethod
    def _from_state(cls, state: State) -> PseudoGEEResults:
        regression, satterthwaite = state["model"]._regression, state["satterthwaite"]
        if satterthwaite:
            satterthwaite = Satterthwaite.from_state(
                satterthwaite, regression.solution if regression.has_data else None
            )
        return cls(**{**state, "sandwich": Sandwich(**state["sandwich"]), "satterthwaite": satterthwaite})


def _root_of(cov_p: ArrayLike, names: list[str]) -> Array:
    """A square root of the user's covariance, which may be singular."""
    if isinstance(cov_p, pd.DataFrame) and set(cov_p.index) == set(cov_p.columns) == set(names):
        cov_p = cov_p.loc[names, names]
    covariance = np.asarray(cov_p, float)
    if covariance.shape != (len(names), len(names)) or not np.isfinite(covariance).all():
        raise ValueError(f"cov_p must be a finite matrix with a row and a column for each of {listing(names)}.")
    errors = np.sqrt(np.abs(np.diag(covariance)))
    scales = np.where(errors > 0, errors, 1)  # so that coefficients in small units keep their precision
    correlation = covariance / np.outer(scales, scales)
    variances, vectors = np.linalg.eigh(correlation)
    if variances[0] < -1e-6 or not np.allclose(correlation, correlation.T, atol=1e-6):
        raise ValueError("cov_p is not a covariance matrix: it must be symmetric, with no negative eigenvalue.")
    return errors[:, None] * vectors * np.sqrt(np.where(variances > 1e-14, variances, 0))
