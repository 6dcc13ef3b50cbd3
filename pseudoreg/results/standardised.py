"""What any fit gives by standardisation, besides treatment effects: curves, marginal effects and one mean."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias, get_args

import numpy as np
import pandas as pd

from pseudoreg.data.arms import comparison, comparison_label, find_arms, treatment_modifiers, with_arms
from pseudoreg.data.outcome import Grouping
from pseudoreg.data.trial import Trial
from pseudoreg.effects.along_a_column import Axis, against_zero, departures, mean_designs
from pseudoreg.effects.effect_table import effect_title
from pseudoreg.effects.estimates import Estimates, joined
from pseudoreg.effects.marginal_effects import change_of
from pseudoreg.effects.short_limits import narrow_band
from pseudoreg.effects.standardise import Standardisation
from pseudoreg.effects.treatment_effects import Standardiser
from pseudoreg.effects.wald import JointTest
from pseudoreg.equations.links import LOG
from pseudoreg.exceptions import InferenceWarning
from pseudoreg.frames.tables import quote
from pseudoreg.notes import Caution, Names, Note, Tau, keep_cautions, warn, warn_of
from pseudoreg.output.reader_words import TermPart
from pseudoreg.regression.pseudo_regression import PseudoRegression
from pseudoreg.regression.range_checks import mean_outside_range
from pseudoreg.results.column_curves import CovariateCurve, curve_table
from pseudoreg.results.margins import MarginalEffects
from pseudoreg.support.options import check_alpha, check_choice, check_number, suggests_options
from pseudoreg.support.types import Array, Scale, Times

# From one fit's regression, its way to standardise, and its coefficients.
Derivation: TypeAlias = Callable[[PseudoRegression, Standardiser, Estimates], Estimates]


class StandardisedTables:
    @property
    def _regression(self) -> PseudoRegression:
        raise NotImplementedError

    def _derived(self, derive: Derivation) -> Estimates:
        """Of this fit; or of each imputed data set's, pooled."""
        raise NotImplementedError

    @property
    def _least_df(self) -> int:
        """A band is too narrow if a value of its curve has fewer of Satterthwaite's degrees of freedom than this."""
        raise NotImplementedError

    def _general_notes(self, raised: Sequence[Caution]) -> list[str]:
        """On the method, and the cautions."""
        raise NotImplementedError

    @suggests_options
    def exposure_curve(
        self,
        column: str,
        *,
        at: Times | None = None,
        reference: float | None = None,
        scale: Scale = "difference",
        alpha: float = 0.05,
    ) -> CovariateCurve:
        """The standardised mean along a numeric column, through any spline, transformation or interaction.

        Every patient's mean is predicted with the column set to each value, and then averaged.

        Parameters
        ----------
        column : str
            A column of the data that the formula uses, such as ``"age"`` for ``cr(age, df=4)``.
        at : sequence of float, optional
            By default, about 30 round values from the 1st to the 99th percentile. The band holds over these.
        reference : float, optional
            The value that each is set against. By default, the median.
        scale : {"difference", "ratio", "mean"}
        alpha : float

        Returns
        -------
        CovariateCurve
            A `Table` with a `plot` and `tests`. A model of several τ is read at its last.
        """
        regression, alpha, scale = self._regression, check_alpha(alpha), check_choice("scale", scale, get_args(Scale))
        if scale == "mean" and reference is not None:
            raise ValueError("scale='mean' sets nothing against reference=. Leave out one of them.")
        with keep_cautions() as cautions:
            axis = Axis.read(regression.trial, column, at)
            if scale != "mean":
                reference = check_number("reference", np.median(axis.observed) if reference is None else reference)
            if at is None and reference is not None:
                axis = replace(axis, values=np.union1d(axis.values, reference))
            needed = axis.values if reference is None else np.r_[axis.values, reference]
            needed, places = np.unique(needed, return_inverse=True)
            axis.warn_if_outside(needed)
            picks = np.eye(len(needed))[places]
            weights = picks if reference is None else picks[:-1] - picks[-1]
            curve = self._contrasts(lambda trial: [axis.exog(trial, x) for x in needed], weights, scale)
            tests = self._shape_tests(axis, None, "association")
        facts = {"what": effect_title(regression.quantity, scale), "tau": self._last_tau, "column": Names(column)}
        title = Note("{what} at {tau:bare}, along {column:bare}", **facts)
        notes: list[str] = (
            [] if reference is None else [Note("Each is against {column:bare} = {x:.6g}.", x=reference, **facts)]
        )
        if "non-linearity" not in tests:
            finding = (
                "There is no test of non-linearity, since the formula does not set a straight line against a curve."
            )
            notes.append(Note(finding, f"For one, write cr({quote(column)}, df=4, constraints='center')."))
        notes += self._general_notes(cautions)
        index = pd.Index(axis.values, name=column)
        return curve_table(
            regression, axis, [curve], index, scale, alpha, title=title, notes=notes, tests=tests, reference=reference
        )

    @suggests_options
    def interaction_curve(
        self,
        column: str,
        *,
        at: Times | None = None,
        scale: Scale = "difference",
        treatment: str | None = None,
        alpha: float = 0.05,
    ) -> CovariateCurve:
        """The treatment effect along a numeric column, such as a biomarker, with no cut-off.

        It is the standardised effect with every patient's column set to each value. `treatment` is by default the
        model's, and `scale` is ``"difference"`` or ``"ratio"``. The rest is as for `exposure_curve`.
        """
        regression, alpha = self._regression, check_alpha(alpha)
        scale, arms = check_choice("scale", scale, ("difference", "ratio")), find_arms(regression.trial, treatment)
        if column == arms.name:
            raise ValueError(f"{column!r} is the treatment itself. Name the biomarker, or use exposure_curve.")
        with keep_cautions() as cautions:
            axis = Axis.read(regression.trial, column, at, len(arms.levels))
            axis.warn_if_outside(axis.values)
            if column not in treatment_modifiers(regression.trial, arms.name):
                warn(
                    InferenceWarning,
                    "The model has no interaction of {treatment} with {column}, so this curve says nothing of one.",
                    "Add the interaction, as in {code}.",
                    code=f"{quote(arms.name)} * {quote(column)}",
                    treatment=Names(arms.name),
                    column=Names(column),
                )
            count, weights = len(axis.values), _against_the_first(arms, len(axis.values))
            effects = self._contrasts(lambda trial: _by_arm(trial, axis, axis.values, arms), weights, scale)
            tests = self._shape_tests(axis, arms, "interaction")
        curves = [effects.take(slice(start, start + count)) for start in range(0, len(weights), count)]
        index, what = pd.Index(axis.values, name=column), effect_title(regression.quantity, scale)
        if len(curves) > 1:
            labels = [comparison_label(arms, arm) for arm in range(1, len(arms.levels))]
            index = pd.MultiIndex.from_product([labels, axis.values], names=[arms.name, column])
        facts = {"what": what if curves[1:] else with_arms(what, arms), "tau": self._last_tau, "column": Names(column)}
        title, notes = Note("{what} at {tau:bare}, along {column:bare}", **facts), self._general_notes(cautions)
        if curves[1:]:
            notes.insert(0, "Each comparison has a band of its own.")
        return curve_table(regression, axis, curves, index, scale, alpha, title=title, notes=notes, tests=tests)

    def get_margeff(self) -> MarginalEffects:
        """Average marginal effects, by column of the data, through any spline, interaction or link.

        That of a number is the derivative at each patient's own value, averaged. That of a factor or an indicator is
        the standardised change from its reference level. For an effect at chosen values, use `exposure_curve`.
        """
        regression, parts, labels, notes = self._regression, [], dict[str, list[TermPart]](), list[str]()
        if regression.overview.formula is None or not regression.trial.columns:
            raise ValueError("Marginal effects are by column of the data, so they need a formula with covariates.")
        with keep_cautions() as cautions:
            for column in regression.trial.columns:
                if (change := change_of(regression, column)) is None:
                    finding = "{column:bare} has no derivative for some patients, as at a step or at the root of 0."
                    notes.append(Note(finding, "See exposure_curve.", column=Names(column)))
                    continue

                def derive(
                    own: PseudoRegression, standardise: Standardiser, _: Estimates, name: str = column
                ) -> Estimates:
                    change = change_of(own, name)
                    assert change is not None
                    return _means(own, standardise, change.exogs).combine(change.weights)

                parts.append(self._derived(derive))
                labels |= {label: [part] for label, part in zip(change.labels, change.parts, strict=True)}
                if change.between_levels and len(change.labels) == 1:
                    levels = comparison(find_arms(regression.trial, column), 1)  # a reader's table has them as rows
                    notes.append(Note("", f"For {column} it is the change between levels, {levels}."))
        if not parts:
            raise ValueError("No column has a derivative: each enters in steps or as a root of 0. Use exposure_curve.")
        return MarginalEffects(joined(parts), labels, regression, [*notes, *self._general_notes(cautions)])

    @property
    def _last_tau(self) -> Tau:
        return Tau(self._regression.horizon.taus[-1])

    def _contrasts(self, exogs: Callable[[Trial], list[Array]], weights: Array, scale: Scale) -> Estimates:
        """Of the standardised means of these designs; for a ratio, of their logarithms."""

        def derive(regression: PseudoRegression, standardise: Standardiser, _: Estimates) -> Estimates:
            designs = exogs(regression.trial)
            means = _means(regression, standardise, designs)
            warn_of(narrow_band(regression, designs, weights, self._least_df))
            warn_of(mean_outside_range(regression.quantity, regression.horizon.taus[-1:], means.value))
            if scale != "ratio":
                return means.combine(weights)
            if not means.is_positive():
                raise ValueError(
                    f"A ratio needs a positive mean {regression.quantity.name} at every value, but the fit allows zero "
                    "or less. Use scale='difference', or link='log'."
                )
            return means.log().combine(weights).through_inverse(LOG)

        return self._derived(derive)

    def _shape_tests(self, axis: Axis, arms: Grouping | None, name: str) -> dict[str, JointTest]:
        """That the curve is flat, and that it is straight, on the scale of the link."""
        values = axis.for_tests

        def designs(regression: PseudoRegression) -> Array:
            if arms is None:
                return mean_designs(regression, (axis.exog(regression.trial, x) for x in values))
            by_arm = mean_designs(regression, _by_arm(regression.trial, axis, values, arms))
            return _against_the_first(arms, len(values)) @ by_arm

        first, tests = designs(self._regression), {}
        from_flat, from_straight = (departures(self._regression, first, values, degree) for degree in (0, 1))
        hypotheses = {name: from_flat}
        if len(from_straight) < len(from_flat):  # a logarithm alone cannot be straight unless it is flat
            hypotheses["non-linearity"] = from_straight
        for label, contrasts in hypotheses.items():
            if len(contrasts):

                def derive(
                    own: PseudoRegression, _: Standardiser, fit: Estimates, rows: Array = contrasts
                ) -> Estimates:
                    return fit.combine(rows @ (first if own is self._regression else designs(own)))

                tests[label] = against_zero(self._derived(derive))
        return tests


def _means(regression: PseudoRegression, standardise: Standardiser, exogs: Sequence[Array]) -> Estimates:
    everyone = np.arange(len(regression.trial))
    return standardise(Standardisation(regression, exogs, [everyone], regression.horizon.taus[-1:]), True)


def _by_arm(trial: Trial, axis: Axis, values: Array, arms: Grouping) -> list[Array]:
    own = find_arms(trial, arms.name)
    return [axis.exog(trial, x, own, arm) for arm in range(len(arms.levels)) for x in values]


def _against_the_first(arms: Grouping, count: int) -> Array:
    """Each other arm less the reference, at each of so many values."""
    others = len(arms.levels) - 1
    return np.kron(np.column_stack([-np.ones(others), np.eye(others)]), np.eye(count))
