"""The tables that follow from a set of estimates, whether of one fit or of several pooled."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Generic, TypeVar, cast

import numpy as np
import pandas as pd

from pseudoreg.effects.comparisons import AGAINST_REFERENCE, Comparisons
from pseudoreg.effects.effect_table import effects_table
from pseudoreg.effects.estimates import (
    DrawnEstimates,
    Estimates,
    NormalEstimates,
    Region,
    draws_of,
    effect_frame,
    joined,
)
from pseudoreg.effects.mean_of_all import mean_of_all, mean_with_score, short_limits_of_one_mean
from pseudoreg.effects.score_limits import SCORE_LIMITS
from pseudoreg.effects.short_limits import empty_arms, is_worth_checking, short_limits
from pseudoreg.effects.standardise import UNCORRECTED
from pseudoreg.effects.treatment_effects import Effect
from pseudoreg.equations.links import LOG
from pseudoreg.formula.hypotheses import linear_combinations
from pseudoreg.notes import Caution, collect_warnings, distinct, keep_cautions, listing, warn_of, with_cautions
from pseudoreg.output.display import Display
from pseudoreg.output.estimand import Estimand, RowSize, with_estimand, with_estimands, with_sizes
from pseudoreg.output.percent import mark_percent
from pseudoreg.output.table import (
    ResultTable,
    Summary,
    Table,
    add_cautions,
    facts_table,
    limit_headers,
    rename_rows,
    with_draws,
    with_naming,
)
from pseudoreg.regression.covariance import why_no_score
from pseudoreg.regression.description import design_notes, has_percent_coefficients, link_notes, scale_notes
from pseudoreg.regression.estimands import endpoint_of, estimand_of_contrast
from pseudoreg.regression.range_checks import mean_outside_range, of_effects
from pseudoreg.results.one_mean import mean_table, read_benchmark
from pseudoreg.results.standardised import StandardisedTables
from pseudoreg.support.options import check_alpha
from pseudoreg.support.types import Adjustment, Array, Columns, Hypothesis, Level, Pairs, Scale

_Estimates = TypeVar("_Estimates", NormalEstimates, DrawnEstimates)


class Inference(StandardisedTables, Generic[_Estimates]):
    _estimates: _Estimates  # of the coefficients
    _names: list[str]
    _cautions: list[Caution]
    _method: str
    _headers: Mapping[str, str] = {}

    @property
    def bse(self) -> pd.Series:
        """Standard errors, or posterior standard deviations."""
        return pd.Series(self._estimates.se, self._names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence limits, or equal-tailed credible limits, in the columns 0 and 1."""
        return with_cautions(pd.DataFrame(self._estimates.limits(alpha), self._names), self._cautions)

    def summary_frame(self, alpha: float = 0.05, *, exponentiate: bool = False) -> pd.DataFrame:
        """The coefficients, with the columns ``estimate``, ``se``, ``lower``, ``upper`` and the fit's own."""
        with keep_cautions() as cautions:
            frame = effect_frame(self._shown(self._estimates, exponentiate), alpha, self._names)
        Display(frame).claim_columns()
        return with_cautions(frame, distinct(self._cautions, cautions))

    def summary(
        self,
        *,
        alpha: float = 0.05,
        title: str | None = None,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        exponentiate: bool = False,
    ) -> Summary:
        """The model, the data, the coefficients and any warnings of the fit.

        `yname` replaces the outcome's name, and `xname` those of the coefficients, in their order. With
        `exponentiate`, it shows the ratios that the link gives, such as hazard ratios, and not their logarithms.
        """
        if xname is not None and (isinstance(xname, str) or len(xname) != len(self._names)):
            raise ValueError(f"xname must have a name for each of {listing(self._names)}; got {xname!r}.")
        with keep_cautions() as cautions:
            frame = self._coefficient_frame(alpha, exponentiate)
        described = self._describe() | ({"Outcome": yname} if yname else {})
        title = title or f"Regression of {yname or self._regression.quantity.name} by {self._method}"
        tables: list[Table] = [
            self._coefficient_table(frame, self._estimates, cautions, alpha, exponentiate),
            *self._further_tables(),
        ]
        if xname is not None:
            for table in tables:
                rename_rows(table, dict(zip(self._names, xname, strict=True)))
        return Summary([facts_table(described, title), *tables])

    def contrast(self, expression: Hypothesis, *, alpha: float = 0.05, exponentiate: bool = False) -> Table:
        """Linear combinations of the coefficients, on the scale of the link.

        Parameters
        ----------
        expression : str, list of str, dict or array
            Such as ``"arm + arm:marker"``, in the names of the coefficients; or their weights, by name
            or by position.
        alpha : float
            One less the level of the intervals.
        exponentiate : bool
            Give the ratio that the link makes of it.
        """
        estimates, labels = self._combine(expression)
        with keep_cautions() as cautions:
            frame = effect_frame(self._shown(estimates, exponentiate), alpha, labels)
        table = self._coefficient_table(frame, estimates, cautions, alpha, exponentiate)
        if table.estimand and table.estimand.scale != "mean":
            weights = linear_combinations(expression, self._names)[0]
            by_label = {
                label: estimand_of_contrast(self._regression, row) for label, row in zip(labels, weights, strict=True)
            }
            with_estimands(table.frame, by_label)
        return table

    def treatment_effect(
        self,
        treatment: str | None = None,
        *,
        by: Columns | None = None,
        scale: Scale = "difference",
        above: float | None = None,
        below: float | None = None,
        tau: float | None = None,
        alpha: float = 0.05,
        reference: Level | None = None,
        pairs: Pairs = "reference",
        adjust: Adjustment | None = None,
        margin: float | None = None,
    ) -> Table:
        """The standardised effect of each arm against the reference.

        Every patient's mean is predicted under each arm and then averaged, so the effect is right under
        interactions and any link. Under a link other than the identity, a fit at one τ adds the linear regression
        of its residuals, so that a wrong model does not bias a randomised comparison. The uncertainty includes
        that of the patient mix.

        Parameters
        ----------
        treatment : str, optional
            A column on the right side of the formula. By default, the model's.
        by : str, list of str or Series, optional
            Average within these subgroups. The treatment itself gives the effect in the patients of each arm.
        scale : {"difference", "ratio", "mean"}
            ``"mean"`` gives each arm's own adjusted mean, with its interval.
        above, below : float, optional
            For a posterior, add the probability that the effect passes this threshold. A difference in
            survival is a proportion here, as in the frame, though tables print percentage points.
        tau : float, optional
            For a model of several τ, where to take the effect. The default is its last τ.
        alpha : float
            One less the level of the intervals.
        reference : optional
            The arm that the others are set against. By default, the model's reference.
        pairs : {"reference", "all"}
            ``"all"`` sets each later arm against the first, then against the second, and so on.
        adjust : {"max_t", "holm"}, optional
            Allow for all the table's comparisons. ``"max_t"`` makes the limits and p-values simultaneous, as
            Dunnett's and Tukey's methods do; ``"holm"`` adjusts the p-values alone.
        margin : float, optional
            The effect at the edge of non-inferiority, on `scale`: such as -30 days of RMST, or a ratio of 0.9.
            It adds a ``verdict``, and the one-sided ``p_margin`` or the posterior probability of doing better.

        Returns
        -------
        Table
            Its frame has ``estimate``, ``se``, ``lower`` and ``upper``; ``pvalue`` or ``prob`` and
            ``prob_mcse``; and the two arms' adjusted means, ``mean`` and ``mean_reference``. With three or more
            arms, GEE's test that all are alike is in a note, and in ``frame.attrs["global_test"]``. A posterior's table
            has ``draws``.

        Examples
        --------
        >>> import pseudoreg as pr
        >>> trial = pr.datasets.load_gbsg()
        >>> model = pr.rmst("Surv(rfstime, status) ~ hormon * meno", trial, tau=1825, treatment="hormon")
        >>> model.fit("score").treatment_effect(by="meno").frame["estimate"].round(1).tolist()
        [164.5, 158.9]
        """
        comparisons = Comparisons(reference, pairs, adjust, margin)
        return self._effects_table(treatment, by, scale, self._one_tau(tau), above, below, alpha, False, comparisons)

    def marginal_mean(self, *, benchmark: float | None = None, alpha: float = 0.05) -> Table:
        """The mean over all the patients, as in a single-arm trial. It needs no arms.

        GEE gives the score limits of one mean, which hold each tail; with clusters or several τ, the fit's own. For a
        posterior, that takes ``fit_bayes(weighting="score")``.

        Parameters
        ----------
        benchmark : float, optional
            A known value, in the unit of τ or as a proportion. The estimate and its limits are then less this, and
            there is a two-sided ``pvalue``, or the posterior ``prob`` of doing better.
        alpha : float
        """
        regression, alpha = self._regression, check_alpha(alpha)
        if regression.trial.propensity:
            raise ValueError("Propensity weights are for each arm's mean. Use treatment_effect(scale='mean').")
        benchmark = read_benchmark(benchmark, regression.quantity, regression.horizon.taus[-1])
        can_score = why_no_score(regression) is None
        with keep_cautions() as cautions:
            mean = self._mean_of_all(by_score=can_score)
            has_score_limits = can_score and isinstance(mean, NormalEstimates)
            holds_each_tail = has_score_limits or self._is_score(None, None)
            if can_score and not holds_each_tail:
                warn_of(short_limits_of_one_mean(regression))
        notes = [SCORE_LIMITS] if has_score_limits else []
        notes += design_notes(regression) + self._method_notes() + regression.quantity.direction_notes
        notes += distinct(of_effects(self._cautions, holds_each_tail), cautions)
        return mean_table(regression, mean, benchmark, alpha, notes)

    def _mean_of_all(self, by_score: bool) -> Estimates:
        """A GEE fit keeps its own standard error beside the score's limits."""
        mean = self._derived(lambda own, standardise, _: mean_of_all(own, standardise))
        if not (by_score and isinstance(mean, NormalEstimates)):
            return mean
        scored = cast(NormalEstimates, self._derived(lambda own, *_: mean_with_score(own)))
        return replace(scored, root=mean.root, freedom=scored.df)

    def _general_notes(self, raised: Sequence[Caution]) -> list[str]:
        regression = self._regression
        notes: list[str] = regression.quantity.direction_notes + design_notes(regression)
        is_uncorrected = any(UNCORRECTED in caution for caution in raised)
        if link_notes(regression) and not (regression.horizon.is_stacked or is_uncorrected):
            notes.insert(0, "Each mean is corrected by a linear regression of the residuals.")
        return [*notes, *self._method_notes(), *distinct(self._cautions, raised)]

    def _combine(self, expression: Hypothesis) -> tuple[_Estimates, list[str]]:
        weights, constants, labels = linear_combinations(expression, self._names)
        return self._estimates.combine(weights, constants), labels

    def _one_tau(self, tau: float | None) -> Array:
        horizon = self._regression.horizon
        return horizon.taus[-1:] if tau is None else horizon.select([tau], "tau")

    def _effects_table(
        self,
        treatment: str | None,
        by: Columns | None,
        scale: Scale,
        taus: Array,
        above: float | None,
        below: float | None,
        alpha: float,
        curve: bool,
        comparisons: Comparisons = AGAINST_REFERENCE,
    ) -> Table:
        with keep_cautions() as cautions:
            region, quantity = self._region(above, below), self._regression.quantity
            if region:
                region.check_for(scale, quantity.is_probability)
            comparisons.check_for(scale, quantity, quantity.maximum(taus).max())
            effects = self._effects(treatment, by, scale, taus, comparisons)
            alpha = check_alpha(alpha)
            table = effects_table(self._regression, effects, scale, taus, alpha, region, curve, comparisons)
            if not self._is_score(effects[0].arms.name, by):
                warn_of(self._symmetry_cautions(effects, by, scale, taus, comparisons))
        table.notes += self._score_notes(by) + design_notes(self._regression) + self._method_notes()
        return add_cautions(table, distinct(self._effect_cautions(effects[0].arms.name, by), cautions))

    def _symmetry_cautions(
        self, effects: Sequence[Effect], by: Columns | None, scale: Scale, taus: Array, comparisons: Comparisons
    ) -> list[Caution]:
        """Of effects whose limits take no account of skew or of the range."""
        regression, arms = self._regression, effects[0].arms
        if empty := empty_arms(regression, effects):
            return [caution for caution in empty if caution not in self._effect_cautions(arms.name, by)]
        means = np.array([(effect.mean, effect.reference_mean) for effect in effects])
        cautions = mean_outside_range(regression.quantity, taus, means)
        if is_worth_checking(regression, effects):
            with collect_warnings():  # the table has them
                symmetric, by_score = self._symmetric_and_score(effects, by, scale, comparisons)
            cautions += short_limits(regression, by_score, symmetric.limits(0.05), scale, of_whole_arms=by is None)
        return cautions

    def _symmetric_and_score(
        self, effects: Sequence[Effect], by: Columns | None, scale: Scale, comparisons: Comparisons
    ) -> tuple[NormalEstimates, NormalEstimates]:
        """A posterior's own limits move with its prior and its seed, so its likelihood's stand in for them."""
        own = joined([effect.estimates for effect in effects])
        twins = self._score_effects(effects[0].arms.name, by, scale, comparisons)
        by_score = cast(NormalEstimates, joined([effect.estimates for effect in twins]))
        return own if isinstance(own, NormalEstimates) else replace(by_score, scores=(), freedom=None), by_score

    def _effect_cautions(self, treatment: str | None = None, by: Columns | None = None) -> list[Caution]:
        return of_effects(self._cautions, self._is_score(treatment, by))

    def _score_notes(self, by: Columns | None) -> list[str]:
        return []

    def _is_score(self, treatment: str | None, by: Columns | None) -> bool:
        """Whether these effects have limits that hold each tail; with no `treatment`, whether the fit's own do."""
        raise NotImplementedError

    def _score_effects(
        self, treatment: str | None, by: Columns | None, scale: Scale, comparisons: Comparisons
    ) -> list[Effect]:
        """As fit("score") would give them."""
        raise NotImplementedError

    def _shown(self, estimates: _Estimates, exponentiate: bool) -> _Estimates:
        if exponentiate and self._regression.link.is_linear:
            raise ValueError(
                "exponentiate=True is for a link that gives ratios. Under the identity link, leave it out."
            )
        return estimates.through_inverse(LOG) if exponentiate else estimates

    def _coefficient_table(
        self, frame: pd.DataFrame, estimates: _Estimates, raised: list[Caution], alpha: float, exponentiate: bool
    ) -> Table:
        regression, headers = self._regression, limit_headers(alpha) | dict(self._headers)
        Display(frame).in_time = regression.link.is_linear and not regression.quantity.is_probability
        is_mean = regression.link.is_linear and list(frame.index) == regression.names == ["Intercept"]
        contrast = "mean" if is_mean else regression.link.contrast
        tau, overview = float(regression.horizon.taus[-1]), regression.overview
        with_estimand(frame, Estimand(regression.quantity.name, tau, contrast, endpoint=endpoint_of(overview.formula)))
        with_sizes(frame, [RowSize(overview.patients)] * len(frame))
        if exponentiate:
            ratio = regression.link.ratio_name(regression.quantity)
            headers["estimate"], Display(frame).no_effect = ratio[0].upper() + ratio[1:], 1
        elif has_percent_coefficients(regression):
            mark_percent(frame, [name for name in frame.columns if name not in ("statistic", "pvalue", "df")])
        notes = scale_notes(regression, exponentiate) + design_notes(regression) + self._method_notes()
        table = ResultTable(frame, notes=notes + distinct(self._cautions, raised), headers=headers)
        return with_draws(
            with_naming(table, regression.naming), draws_of(self._shown(estimates, exponentiate), frame.index)
        )

    def _coefficient_frame(self, alpha: float, exponentiate: bool) -> pd.DataFrame:
        return self.summary_frame(alpha, exponentiate=exponentiate)

    def _method_notes(self) -> list[str]:
        return []

    def _further_tables(self) -> list[Table]:
        return []

    def _region(self, above: float | None, below: float | None) -> Region | None:
        if above is None and below is None:
            return None
        if isinstance(self._estimates, NormalEstimates):
            raise ValueError("above= and below= ask for a posterior probability. Use the results of fit_bayes().")
        return Region.read(above, below)

    def _describe(self) -> dict[str, object]:
        raise NotImplementedError

    def _effects(
        self, treatment: str | None, by: Columns | None, scale: Scale, taus: Array, comparisons: Comparisons
    ) -> list[Effect]:
        raise NotImplementedError

    def _repr_html_(self) -> str:
        return self.summary().as_html()
