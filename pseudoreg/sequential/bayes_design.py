"""The plan of a Bayesian trial."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from pseudoreg.bayes.distributions import Distribution
from pseudoreg.effects.control_priors import control_distribution
from pseudoreg.notes import Caution, Note, distinct, in_a_list, keep_cautions
from pseudoreg.output.display import Display
from pseudoreg.output.table import ResultTable, table_cautions
from pseudoreg.sequential.characteristics import Characteristics, characteristics_frame
from pseudoreg.sequential.decisions import look_index, read_fractions
from pseudoreg.sequential.posterior_plan import PosteriorPlan
from pseudoreg.sequential.posterior_rules import Criterion, PosteriorRules, RuleOption
from pseudoreg.sequential.precision import ErrorsOption, Precision, read_precision
from pseudoreg.support.limits import check_limit
from pseudoreg.support.options import check_flag, check_number, suggests_options
from pseudoreg.support.scipy_distributions import PicklesWhole
from pseudoreg.support.types import Array, SciPyDistribution, Times

_HEADERS = {
    "fraction": "Information fraction",
    "least_estimate": "Least estimate that succeeds",
    "futile_estimate": "Best estimate that is futile",
}
_LEAST_LEVEL = 1e-4  # smaller ones are too few of the paths
_CLOSE_ENOUGH = 0.02  # of the level; a miss by more means that no chance reaches it
_MOST_ROWS = 2000


@dataclass(frozen=True)
class Calibration:
    level: float
    control_means: Sequence[float | None]


@dataclass(frozen=True)
class DesignDetails:
    """All that other files may use of a design."""

    plan: PosteriorPlan
    precision: Precision | None = None  # once the design has been calibrated or sized
    calibration: Calibration | None = None
    more_is_better: bool | None = None  # as it was stated

    @property
    def has_direction(self) -> bool:
        return self.precision is not None or self.more_is_better is not None

    @property
    def benefit(self) -> int:
        return self.precision.benefit if self.precision else -1 if self.more_is_better is False else 1

    def require_direction(self, benefit: int) -> None:
        if self.has_direction and self.benefit != benefit and (self.plan.has_prior or not self.plan.rules.has_no_unit):
            raise ValueError(
                f"The design was set for an outcome of which {'more' if self.benefit > 0 else 'less'} is better, but "
                f"this one is of the opposite kind. Build it with more_is_better={benefit > 0}, and check its signs."
            )


class BayesDesign(PicklesWhole, ResultTable):
    """Rules for success and futility by posterior probabilities, at one look or many.

    Thresholds are differences, experimental less control. For time lost or an incidence the sides turn: success is
    then about P(effect < threshold), and a benefit is negative.

    Parameters
    ----------
    fractions : sequence of float
        Of the maximum information, at each look; the last is 1.
    success : float, list or dict
        With ``{0: [0.995, 0.975], 1.5: 0.5}``, P(effect > 0) and P(effect > 1.5) must both reach their chances. A
        chance is one number, or one for each look with None for no rule. A bare chance is for the threshold 0. A
        threshold on the side of harm is a margin of non-inferiority.
    futility : float, list or dict, optional
        With ``{1.5: 0.9}``, the trial stops when P(effect < 1.5) reaches 0.9. Of several criteria, all must hold.
    effect_prior, control_prior : SciPy distribution, optional
        As for `fit_bayes`.
    more_is_better : bool, optional
        Pass False for time lost or an incidence. A scenario or a model knows its own direction.

    Attributes
    ----------
    fractions : ndarray
    success, futility : dict
        By threshold, an array of the chance at each look, with NaN for no rule.
    frame : DataFrame
        A row for each look, with its chances. Once the design is calibrated or sized, it has the ``least_estimate``
        that succeeds, before any prior is applied.

    References
    ----------
    Gerber and Gsponer (2016). gsbDesign: an R package for evaluating the operating characteristics of a group
    sequential Bayesian design. Journal of Statistical Software 69(11), 1–23.

    Examples
    --------
    >>> import pseudoreg as pr
    >>> control = pr.simulation.Weibull.from_median(12)
    >>> scenario = pr.simulation.Scenario(control=control, experimental=control.times(0.6), accrual=24, duration=48)
    >>> design = pr.sequential.BayesDesign([0.7, 1], success=[0.995, 0.975])
    >>> pr.simulation.sample_size(scenario, tau=18, design=design, power=0.8).n
    254
    """

    _has_a_column_for_each_row = True

    @suggests_options
    def __init__(
        self,
        fractions: Sequence[float] | Array,
        *,
        success: RuleOption = 0.975,
        futility: RuleOption | None = None,
        effect_prior: SciPyDistribution | None = None,
        control_prior: SciPyDistribution | None = None,
        more_is_better: bool | None = None,
    ) -> None:
        planned = read_fractions(fractions)
        with keep_cautions() as cautions:
            rules = PosteriorRules.read(success, futility, len(planned))
        of_effect = None if effect_prior is None else Distribution(effect_prior, "effect_prior")
        of_control = None if control_prior is None else control_distribution(control_prior)
        borrowed = [prior.borrowed.cautions for prior in (of_effect, of_control) if prior and prior.borrowed]
        plan, direction = (
            PosteriorPlan(planned, rules, of_effect, of_control),
            check_flag("more_is_better", more_is_better),
        )
        self._tabulate(DesignDetails(plan, more_is_better=direction), distinct(cautions, *borrowed))

    @suggests_options
    def characteristics(
        self,
        se: ErrorsOption,
        *,
        effects: Times,
        control_means: Times | None = None,
    ) -> Characteristics:
        """The chances of success and of futility, and the expected size, by normal theory.

        Parameters
        ----------
        se : float, pair or SampleSize
            The effect's standard error at the last look; or the pair (control arm's, experimental arm's), which a
            control prior needs. A sample size also knows how they change with the true means.
        effects : sequence of float
            True differences.
        control_means : sequence of float, optional
            True means of the control arm. By default, those of the calibration, or else the one that is expected.
        """
        plan, calibration = self._details.plan, self._details.calibration
        precision = self._read_precision(se)
        trial = precision.trial
        reach = trial.quantity.maximum_at(trial.tau) if trial else math.inf
        values = [check_number("effects", effect, -reach, reach) + 0.0 for effect in np.atleast_1d(effects).tolist()]
        if not values:
            raise ValueError("effects is empty. Give true differences, such as effects=[0, 1, 2].")
        means = plan.read_control_means(control_means, precision)
        if control_means is None and calibration:
            means = list(calibration.control_means)
        check_limit("effects and control_means make {} rows", len(values) * len(means), _MOST_ROWS, "Give fewer.")
        is_calibrated_here = calibration and self._has_precision(precision)
        design = design_from(DesignDetails(plan, precision, calibration if is_calibrated_here else None), self)
        frame = characteristics_frame(
            partial(plan.chances, precision), plan.fractions, means, list(dict.fromkeys(values)), trial
        )
        null = plan.rules.null_effect(precision.benefit)
        notes = [f"By normal theory. Success at a true effect of {null:g} is the one-sided type I error."]
        if plan.rules.futility:
            notes.append("Every rule for futility is taken to be obeyed.")
        return Characteristics(frame, [*notes, *table_cautions(design)], design)

    @suggests_options
    def calibrated(
        self,
        se: ErrorsOption,
        *,
        type_i_error: float,
        control_means: Times | None = None,
    ) -> BayesDesign:
        """A new design, whose largest one-sided type I error over `control_means` is `type_i_error`.

        The normal quantile of every chance at the least threshold of success is moved by one amount. The error is
        that with no effect, or at the margin, and with the rules for futility obeyed. The other arguments are those
        of `characteristics`.
        """
        precision, plan = self._read_precision(se), self._details.plan
        calibration = Calibration(read_level(type_i_error), plan.read_control_means(control_means, precision))
        return calibrated_design(self, precision, calibration)

    def _read_precision(self, se: ErrorsOption) -> Precision:
        precision = read_precision(se, self._details.benefit)
        self._details.require_direction(precision.benefit)
        self._details.plan.require_normal_theory(precision)
        return precision

    def _has_precision(self, precision: Precision) -> bool:
        own = self._details.precision
        return own is not None and np.array_equal(own.errors, precision.errors, equal_nan=True)

    def _tabulate(self, details: DesignDetails, cautions: Sequence[Caution]) -> None:
        plan, rules = details.plan, details.plan.rules
        self._details, self.fractions = details, plan.fractions.copy()
        self.success, self.futility = (
            {threshold: chances.copy() for threshold, chances in own.items()} for own in (rules.success, rules.futility)
        )
        self.effect_prior, self.control_prior = (
            prior and prior.given for prior in (plan.effect_prior, plan.control_prior)
        )
        chances = {
            f"{why}: {Criterion(why == 'Success', threshold, 0).name(details.benefit)} at least": own
            for why, by_threshold in (("Success", rules.success), ("Futility", rules.futility))
            for threshold, own in by_threshold.items()
        }
        frame = pd.DataFrame({"fraction": plan.fractions, **chances}, look_index(rules.looks))
        display = Display(frame)
        display.decimals = {name: exact_decimals(own) for name, own in chances.items()}
        notes = [*rules.in_words(details.benefit), *plan.prior_notes()]
        if details.precision:
            frame = frame.assign(**_estimates_at_the_bounds(plan, details.precision))
            notes += _precision_notes(details, details.precision)
        elif plan.has_prior:
            notes.append(
                Note("", "The least estimate that succeeds depends on the size: see characteristics(se, ...).")
            )
        else:
            frame["least_estimate"] = [
                _in_standard_errors(rules.for_success(look), details.benefit) for look in range(rules.looks)
            ]
            Display(frame).figures = ["least_estimate"]
        if not details.has_direction:
            notes.append("Where less is better, as for time lost, above and below change places.")
        headers = _HEADERS | ({"least_estimate": "Highest estimate that succeeds"} if details.benefit < 0 else {})
        super().__init__(frame, title="Bayesian design", notes=[*notes, *cautions], headers=headers)


def details_of(design: BayesDesign) -> DesignDetails:
    return design._details


def design_from(details: DesignDetails, earlier: BayesDesign) -> BayesDesign:
    """With the cautions of the design that it comes from."""
    with keep_cautions() as cautions:
        if details.precision and not earlier._details.precision:
            details.plan.rules.warn_of_idle_criteria(details.benefit)
    design = BayesDesign.__new__(BayesDesign)
    design._tabulate(details, distinct(table_cautions(earlier), cautions))
    return design


def calibrated_design(design: BayesDesign, precision: Precision, calibration: Calibration) -> BayesDesign:
    level, means = calibration.level, calibration.control_means
    plan = design._details.plan.calibrated(precision, level, means)
    reached, threshold = plan.type_i_error(precision, means), plan.rules.least_threshold(precision.benefit)
    if abs(reached - level) > max(_CLOSE_ENOUGH * level, _LEAST_LEVEL / 2):
        chance = f"{np.nanmin(plan.rules.success[threshold]):.12g} at the threshold {threshold:g}"
        held = in_a_list([f"{mean:.4g}" for mean in means if mean is not None] or [""])
        if reached < level:
            remedy = "The prior or the other rules hold it lower already. Check their signs and their units."
        elif plan.control_prior:
            remedy = f"Check the prior's unit, borrow less, or hold the level over fewer control means than {held}."
        else:
            remedy = "Make the prior weaker, and check its unit." if plan.effect_prior else "Ask for a higher one."
        raise ValueError(
            f"No threshold gives type_i_error={level:g}: even with a chance of {chance}, it is {reached:.2g}. {remedy}"
        )
    for mean in means:
        plan.chances(precision, mean, plan.rules.null_effect(precision.benefit))  # it refuses rules that overlap
    return design_from(replace(design._details, plan=plan, precision=precision, calibration=calibration), design)


def read_level(type_i_error: float) -> float:
    level = check_number("type_i_error", type_i_error)
    if 0.5 <= level <= 50:
        raise ValueError(f"type_i_error is a proportion, and one-sided. For {level:g}%, give {level / 100:g}.")
    if not _LEAST_LEVEL <= level < 0.5:
        raise ValueError(f"No threshold is set for type_i_error={level:g}. Give one from {_LEAST_LEVEL:g} to 0.5.")
    return level


def exact_decimals(chances: Array) -> int:
    """That show each of them whole, and at least three."""
    return max([3, *(len(f"{chance:.12f}".rstrip("0")) - 2 for chance in chances if not math.isnan(chance))])


def _estimates_at_the_bounds(plan: PosteriorPlan, precision: Precision) -> dict[str, Array]:
    """If the control arm's estimate is at the centre of its prior."""
    centre = plan.control_prior.informative_part[0] if plan.control_prior else None
    errors, benefit = precision.at(centre, precision.trial.effect if precision.trial else 0), precision.benefit
    looks = [errors.at_fraction(fraction) for fraction in plan.fractions]
    bounds = np.array(
        [plan.bounds(look, own, benefit, np.array([benefit * (centre or 0)])) for look, own in enumerate(looks)]
    )
    futile, successful = benefit * np.where(np.isfinite(bounds), bounds, np.nan)[:, :, 0].T
    columns = {"se": np.array([own.effect for own in looks]), "least_estimate": successful}
    return columns | ({"futile_estimate": futile} if plan.rules.futility else {})


def _precision_notes(details: DesignDetails, precision: Precision) -> list[str]:
    plan, calibration = details.plan, details.calibration
    notes = []
    if plan.control_prior:
        notes.append(
            "The estimates at the bounds are the trial's own, before borrowing, if its control arm's estimate is "
            f"{plan.control_prior.informative_part[0]:.4g}. They change with that estimate."
        )
    elif plan.effect_prior:
        notes.append("The estimates at the bounds are the trial's own, before the prior is applied.")
    if calibration is None:
        return notes
    null = plan.rules.null_effect(precision.benefit)
    at = f" at the margin {null:g}" if null else ""
    if plan.control_prior:
        means = in_a_list([f"{mean:.4g}" for mean in calibration.control_means], "or")
        notes.append(
            f"The chances are calibrated to a one-sided type I error{at} of at most {calibration.level:g}, if the "
            f"control arm's true mean is {means}. At other means it may be higher."
        )
    else:
        notes.append(f"The chances are calibrated to a one-sided type I error{at} of {calibration.level:g}.")
    if any(plan.rules.for_futility(look) for look in range(plan.rules.looks - 1)):
        ignored = plan.without_futility().type_i_error(precision, calibration.control_means)
        notes.append(f"That counts on the stops for futility. If they are ignored, it is {ignored:.4f}.")
    return notes


def _in_standard_errors(criteria: Sequence[Criterion], benefit: int) -> str:
    """The least estimate that meets them all, under a flat prior."""
    terms = []
    for one in criteria:
        z = benefit * special.ndtri(one.chance)
        parts = [f"{one.threshold:g}"] if one.threshold or not z else []
        terms.append(" + ".join(parts + ([f"{z:.3f} SE"] if z else [])).replace("+ -", "- "))
    return f"{'max' if benefit > 0 else 'min'}({', '.join(terms)})" if terms[1:] else "".join(terms)
