"""The size of a Bayesian trial by normal theory, with its rules calibrated at every size that is tried."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
from scipy import optimize, special

from pseudoreg.bayes.distributions import Distribution
from pseudoreg.exceptions import PriorConflictWarning
from pseudoreg.notes import Code, in_a_list, listing, warn
from pseudoreg.sequential import BayesDesign
from pseudoreg.sequential.bayes_design import (
    Calibration,
    DesignDetails,
    calibrated_design,
    design_from,
    details_of,
    read_level,
)
from pseudoreg.sequential.posterior_plan import PosteriorPlan
from pseudoreg.sequential.precision import Precision
from pseudoreg.simulation.choices import Model
from pseudoreg.simulation.drift import warn_of_units
from pseudoreg.simulation.large_trial import Estimated, LargeTrial, Sized
from pseudoreg.simulation.look_times import Calendar
from pseudoreg.support.options import check_number
from pseudoreg.support.types import Array, Times

_FEWEST, _MOST = 4, 10_000_000  # patients
_ANOTHER_UNIT, _MOST_TRIALS_WORTH = 4, 10  # factors
_STEP = 1.5  # of the search for a bracket


@dataclass(frozen=True)
class BayesSizing:
    design: BayesDesign
    power: float
    margin: float
    level: float | None
    control_means: Times | None
    rule = "by the design's posterior probabilities"

    @classmethod
    def read(
        cls,
        design: BayesDesign,
        model: Model,
        taus: Array,
        power: float | None,
        type_i_error: float | None,
        control_means: Times | None,
        alpha: float | None,
        margin: float,
    ) -> Self:
        if len(taus) > 1:
            raise ValueError("A BayesDesign's thresholds and priors are for one τ. Call sample_size for each.")
        if alpha is not None:
            raise ValueError(f"A BayesDesign has no alpha=. To calibrate it, pass type_i_error={alpha / 2:g}.")
        plan = read_plan(design, model, taus[0], margin)
        if control_means is not None and not plan.control_prior:
            raise ValueError("control_means= is for a design with a control_prior. Leave it out.")
        level = None if type_i_error is None else read_level(type_i_error)
        power = check_number("power (a proportion)", 0.8 if power is None else power, level or 0.05, 1)
        return cls(design, power, plan.rules.null_effect(model._benefit), level, control_means)

    @property
    def options(self) -> dict[str, object]:
        return {"design": Code("size.design"), "power": self.power}

    def solve(self, large: LargeTrial, tau: float, found: Estimated) -> Sized:
        plan = details_of(self.design).plan
        calendar = Calendar.if_needed(large.scenario, large.model, tau, plan.fractions)
        whole = precision_under(plan, large, tau, found, calendar)
        plan.require_normal_theory(whole)
        means = plan.read_control_means(self.control_means, whole)
        _check_unit_of_controls(plan, whole, means)
        n = self._least_n(plan, whole, self.level, means)
        precision = whole.with_size(n)
        if plan.effect_prior:
            _warn_if_prior_outweighs(plan.effect_prior, precision)
        if self.level is None:
            design = design_from(DesignDetails(plan, precision), self.design)
        else:
            design = calibrated_design(self.design, precision, Calibration(self.level, means))
        assert precision.trial is not None
        effect, settled = precision.trial.effect, details_of(design).plan
        settled.chances(precision, precision.trial.control_mean, effect)  # it refuses rules that overlap
        error = settled.type_i_error(precision, means)
        sized = Sized(n, None, precision.at(None, effect).effect ** -2, precision, design, calendar)
        sized = replace(sized, row={"type_i_error": error}, notes=[_error_note(plan, means)], control_means=means)
        if large.has_covariates:
            plain = large.unadjusted()
            without = precision_under(plan, plain, tau, plain.estimated(tau), calendar)
            sized = replace(sized, n_unadjusted=self._least_n(plan, without, self.level, means))
        return self._with_saving(sized, plan, whole, self.level or error) if plan.has_prior else sized

    def _with_saving(self, sized: Sized, plan: PosteriorPlan, whole: Precision, level: float) -> Sized:
        try:
            flat = self._least_n(plan.without_priors(), whole, level, [None])
        except ValueError:
            return replace(sized, notes=[*sized.notes, "Without the prior, no size gives this power at that error."])
        saved = flat - sized.n
        verdict = f"saves {saved:,}" if saved > 0 else f"costs {-saved:,} more" if saved else "saves none"
        note = f"Without the prior, the same rules calibrated to that error need {flat:,}: the prior {verdict}."
        row = sized.row | {"n_without_prior": flat, "patients_saved": saved}
        return replace(sized, row=row, notes=[*sized.notes, note])

    def _least_n(
        self, plan: PosteriorPlan, whole: Precision, level: float | None, means: Sequence[float | None]
    ) -> int:
        trial = whole.trial
        assert trial is not None

        @cache
        def power_at(n: float) -> float:
            precision = whole.with_size(n)
            rules = plan if level is None else plan.calibrated(precision, level, means)
            return float(rules.chances(precision, trial.control_mean, trial.effect, refuse_overlap=False)[1].sum())

        def excess(root_n: float) -> float:  # nearly linear on these scales
            return float(special.ndtri(np.clip(power_at(root_n**2), 1e-9, 1 - 1e-9)) - special.ndtri(self.power))

        drift = special.ndtri(self.power) - special.ndtri(level or 0.025)
        low = high = drift * whole.with_size(1).at(None, trial.effect).effect / abs(trial.effect - self.margin)
        while excess(high) < 0:
            low, high = high, high * math.sqrt(_STEP) * (high / low)
            if high**2 > _MOST:
                raise ValueError(
                    f"No size of trial gives power={self.power:g}: with {low**2:,.0f} patients it is "
                    f"{power_at(low**2):.2f}. The true effect, {trial.effect:.3g}, must pass every threshold of "
                    "success, and that of futility."
                )
        while excess(low) >= 0:
            low, high = low / math.sqrt(_STEP), low
            if low**2 < _FEWEST:
                raise ValueError(
                    f"The design has power={self.power:g} with hardly any patients, so its prior or its rules decide "
                    "it alone. Pass type_i_error=0.025, or check their units."
                )
        return math.ceil(optimize.brentq(excess, low, high, xtol=0.02 / high) ** 2)


def read_plan(design: BayesDesign, model: Model, tau: float, margin: float) -> PosteriorPlan:
    """The design's, checked against what the model estimates."""
    plan = details_of(design).plan
    if margin:
        raise ValueError(f"A BayesDesign holds its own margin, as in success={{{margin:g}: 0.975}}. Leave out margin=.")
    if plan.has_prior and not model._link.is_linear:
        raise ValueError("A design's priors are for differences and means. Leave link= out of the Model.")
    if model.options.get("taus") is not None:
        raise ValueError("design= needs one τ. Leave taus= out of the Model.")
    details_of(design).require_direction(model._benefit)
    plan.rules.check_range(model._quantity, tau)
    if plan.effect_prior:
        warn_of_units(plan.effect_prior, "A", model, model._link, tau)
    if plan.control_prior:
        warn_of_units(plan.control_prior, "the control arm", model, model._link, tau, is_control=True)
    return plan


def precision_under(
    plan: PosteriorPlan, large: LargeTrial, tau: float, found: Estimated, calendar: Calendar | None
) -> Precision:
    precision = large.precision(tau, found, plan.fractions, calendar)
    return large.varying(precision, plan.rules.null_effect(precision.benefit), plan.control_prior is not None)


def _check_unit_of_controls(plan: PosteriorPlan, precision: Precision, means: Sequence[float | None]) -> None:
    if plan.control_prior is None or precision.trial is None:
        return
    own, name = precision.trial.control_mean, precision.trial.quantity.name
    stated = {"control_prior is centred on": [plan.control_prior.informative_part[0]], "control_means has": means}
    for what, values in stated.items():
        if not any(mean and 1 / _ANOTHER_UNIT < mean / own < _ANOTHER_UNIT for mean in values):
            raise ValueError(
                f"{what} {listing(values)}, but the scenario's control arm has the {name} {own:.4g}. Give them in one "
                "unit."
            )


def _warn_if_prior_outweighs(prior: Distribution, precision: Precision) -> None:
    assert precision.trial is not None
    worth = (precision.at(None, precision.trial.effect).effect / prior.informative_part[1]) ** 2
    if worth > _MOST_TRIALS_WORTH:
        warn(
            PriorConflictWarning,
            "The prior, {prior}, has {worth:,.0f} times the information of this trial, so it may be in another unit.",
            "Give effect_prior in the scenario's, where the true effect is {effect:.3g}.",
            prior=prior.description,
            worth=worth,
            effect=precision.trial.effect,
        )


def _error_note(plan: PosteriorPlan, means: Sequence[float | None]) -> str:
    if not plan.control_prior:
        return "The type I error is one-sided."
    listed = in_a_list([f"{mean:.4g}" for mean in means], "or")
    return f"The type I error is one-sided, and the largest if the control arm's true mean is {listed}."
