"""The looks so far, each by its posterior under the design's own priors."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd
from scipy import integrate

from pseudoreg.bayes.conflict import CONFLICT_LEVEL, conflict_probability
from pseudoreg.bayes.distributions import Distribution
from pseudoreg.effects.estimates import Probability, effect_columns
from pseudoreg.exceptions import InferenceWarning, PriorConflictWarning
from pseudoreg.models.request import read_model
from pseudoreg.models.specification import OneTauModel
from pseudoreg.notes import (
    Note,
    about_fit,
    collect_warnings,
    distinct,
    in_a_list,
    keep_cautions,
    listing,
    warn,
    warn_of,
)
from pseudoreg.output.display import Display
from pseudoreg.output.estimand import SAME_TAU
from pseudoreg.output.percent import mark_percent, with_unit
from pseudoreg.output.table import ResultTable, Table, limit_headers, table_cautions
from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.results.bayes_results import BayesGMMResults
from pseudoreg.results.details import details, effects_of, posterior_details, regression_of
from pseudoreg.sequential.after_a_look import posterior_of_effect
from pseudoreg.sequential.bayes_design import BayesDesign, DesignDetails, details_of, exact_decimals
from pseudoreg.sequential.decisions import FUTILITY, look_index
from pseudoreg.sequential.looks import (
    OVERRUN,
    Look,
    benefit_of,
    drawn_effect,
    estimand_of_looks,
    require_a_stop,
    without_overrun,
)
from pseudoreg.sequential.monitoring import Monitoring, PosteriorSettings, going_on_notes, monitoring_table
from pseudoreg.sequential.posterior_plan import PosteriorPlan
from pseudoreg.sequential.posterior_rules import Criterion, PosteriorRules
from pseudoreg.support.types import Array, Scale, Weighting

_ALPHA = 0.05
_TOO_NEAR = 4  # Monte Carlo errors
_MORE_DRAWS = (100_000, 1_000_000)
_OFF_SCHEDULE, _FAR_FROM_THE_PLAN = 1.5, 4  # factors in the information
_HEADERS = limit_headers(_ALPHA) | {
    "fraction": "Information fraction",
    "estimate": "Posterior mean",
    "se": "Posterior SD",
    "p_conflict": "Conflict p",
    "borrowed_weight": "Borrowed weight",
    "p_conflict_control": "Conflict p, control arm",
    "borrowed_weight_control": "Borrowed weight, control arm",
}


@dataclass(frozen=True)
class _Judged:
    """A look's posterior."""

    summary: Mapping[str, float]
    probabilities: Mapping[Criterion, Probability]
    notes: Sequence[str] = ()
    draws: int | None = None  # if it needed more than usual
    conflicts: Sequence[str] = ()

    def is_met(self, criterion: Criterion) -> bool:
        return self.probabilities[criterion] >= criterion.chance


def monitor_by_posterior(
    read: Callable[[], list[Look]],
    design: BayesDesign,
    information: float | None,
    more_is_better: bool | None,
    weighting: Weighting | None,
    seed: int,
) -> Monitoring:
    stated = details_of(design)
    plan, rows, notes = stated.plan, list[dict[str, float | str]](), list[str]()
    with keep_cautions() as cautions:
        seen = read()
        estimand = estimand_of_looks(seen)
        benefit = stated.benefit if estimand is None and more_is_better is None else benefit_of(seen, more_is_better)
        settings = PosteriorSettings(design, benefit, seed, _weighting_of(seen, weighting))
        _check_against_the_design(seen, stated, benefit)
        most = _planned_information(information, stated)
        for position, look in enumerate(seen):
            with about_fit(look.name), keep_cautions() as raised:
                if look.is_overrun:
                    require_a_stop(str(rows[-1]["decision"]), look.number)
                elif rows and rows[-1]["decision"] == FUTILITY:
                    _warn_of_going_on(seen[position - 1])
                if most and not look.is_overrun:
                    _check_fraction(look.information / most, look.number, plan.fractions)
                judged = _from_numbers(look, plan, benefit) if look.gee is None else _sampled(look, plan, settings)
            seen[position] = replace(look, cautions=distinct(look.cautions, raised))
            rows.append(({"fraction": look.information / most} if most else {}) | _row(look, judged, plan, benefit))
            notes += [Note("{look}: {note}", look=look.name, note=note) for note in judged.notes]
    needed = pd.DataFrame(
        [{one.name(benefit): one.chance for one in plan.rules.at(look)} for look in range(plan.rules.looks)],
        look_index(plan.rules.looks),
    )
    is_percent = estimand is not None and estimand.quantity.is_probability
    frame = _frame(rows, [look.number for look in seen], needed)
    mark_percent(frame, ["estimate", "se", "lower", "upper"] if is_percent else [])
    adjusted = None
    if without_overrun(seen)[1]:
        frame, adjusted = frame.iloc[:-1], _after_overrun(frame.iloc[-1:], needed, is_percent)
        notes.append(_overrun_note(judged, benefit, rows[-1]["decision"] == rows[-2]["decision"]))
    notes += going_on_notes(frame)
    notes = [*plan.rules.in_words(benefit), *plan.prior_notes(), *notes, *_method_notes(frame, seen, is_percent, seed)]
    cautions = [*cautions, *table_cautions(design)]
    settings = replace(settings, draws=judged.draws, conflicts=judged.conflicts)
    return monitoring_table(frame, seen, notes, cautions, _HEADERS, needed, adjusted, settings)


def _row(look: Look, judged: _Judged, plan: PosteriorPlan, benefit: int) -> dict[str, float | str]:
    if all(plan.rules.holding(look.number - 1, judged.is_met)):
        figures = [f"{one.name(benefit)} is {chance:.4f}" for one, chance in judged.probabilities.items()]
        raise ValueError(
            f"At look {look.number}, the rules for success and for futility both hold: {in_a_list(figures)}. The "
            "design must say which prevails. For futility, add its threshold to success, with a chance of 0.5; for "
            "success, give futility None at that look."
        )
    row: dict[str, float | str] = dict(judged.summary)
    for one, chance in judged.probabilities.items():
        name = one.name(benefit)
        row |= {name: chance.value, f"{name}, MCSE": chance.mcse, f"{name}, needed": one.chance}
    return row | {"decision": plan.rules.decide(look.number - 1, judged.is_met)}


def _frame(rows: Sequence[Mapping[str, float | str]], numbers: Sequence[int], needed: pd.DataFrame) -> pd.DataFrame:
    of_rules = [f"{name}{part}" for name in needed.columns for part in ("", ", MCSE", ", needed")]
    frame = pd.DataFrame(rows, pd.Index(numbers, name="Look"))
    first = [name for name in frame.columns if name not in (*of_rules, "decision")]
    frame = frame.reindex(columns=[*first, *of_rules, "decision"])
    display = Display(frame)
    display.chances = list(needed.columns)
    display.decimals = (
        {"borrowed_weight_control": 3}
        | {f"{name}, MCSE": 5 for name in needed.columns}
        | {f"{name}, needed": exact_decimals(chances.to_numpy()) for name, chances in needed.items()}
    )
    return frame


def _after_overrun(row: pd.DataFrame, needed: pd.DataFrame, is_percent: bool) -> Table:
    shown = row[["estimate", "se", "lower", "upper", *needed.columns]].dropna(axis=1).set_axis([OVERRUN])
    title = with_unit("The posterior with the data that overran the stop", "percentage points" if is_percent else None)
    return ResultTable(shown, title=title, headers=_HEADERS)


def _overrun_note(judged: _Judged, benefit: int, agrees: bool) -> str:
    figures = in_a_list([f"{one.name(benefit)} is {chance:.4f}" for one, chance in judged.probabilities.items()])
    return (
        f"With the data that overran the stop, {figures}. That look's rule {'still' if agrees else 'no longer'} holds."
    )


def _sampled(look: Look, plan: PosteriorPlan, settings: PosteriorSettings) -> _Judged:
    """With more draws, and more again, while the Monte Carlo error leaves the decision in doubt."""
    assert look.gee is not None
    if plan.has_prior and not regression_of(look.gee).link.is_linear:
        raise ValueError("A design's priors are for differences and means. Build the model with the identity link.")
    model = cast(OneTauModel, look.gee.model)
    if settings.weighting == "score":
        specification, tau = read_model(model)
        with collect_warnings():  # they were raised when the model was first built
            model = specification.with_treatment(look.treatment).at(tau)
    of_effect, of_control = plan.priors_for(look.treatment)
    counts = []
    for draws in (None, *_MORE_DRAWS):
        with collect_warnings() as raised:
            fit = model.fit_bayes(
                effect_prior=of_effect,
                control_prior=of_control,
                weighting=settings.weighting,
                draws=draws,
                seed=settings.seed,
                progress=False,
            )
            effect = drawn_effect(fit, look.treatment)
        chances = {one: effect.probability(one.region(settings.benefit)) for one in plan.rules.at(look.number - 1)}
        counts.append(len(effect.draws))
        if not (doubtful := _in_doubt(chances, counts[-1], plan.rules, look.number - 1)):
            break
    warn_of(raised)
    _warn_of_other_priors(look.posterior, fit)
    notes = list(details(fit).method_notes)
    if counts[1:]:
        notes.append(
            f"With {counts[0]:,} draws, a probability was too near its threshold for the Monte Carlo error, so "
            f"{counts[-1]:,} were taken."
        )
    for one in doubtful:
        warn(
            InferenceWarning,
            f"{one.name(settings.benefit)} is {chances[one]:.5f}, which even {counts[-1]:,} draws cannot tell from "
            f"{one.chance:.12g}. Another seed might give another decision.",
            "Tell the committee that the trial is on the boundary.",
        )
    summary = {name: float(values[0]) for name, values in effect_columns(effect, _ALPHA).items()}
    of_priors, conflicts = _of_priors(look, fit, plan)
    notes = [note for note in notes if not _states_prior(note)]
    return _Judged(summary | of_priors, chances, [*notes, *conflicts], draws, conflicts)


def _in_doubt(
    chances: Mapping[Criterion, Probability], draws: int, rules: PosteriorRules, look: int
) -> list[Criterion]:
    """The criteria that are within Monte Carlo error of their chances, if the decision turns on them."""

    def is_near(one: Criterion) -> bool:
        error = max(chances[one].mcse, math.sqrt(one.chance * (1 - one.chance) / draws))
        return abs(chances[one].value - one.chance) < _TOO_NEAR * error

    at_most = rules.holding(look, lambda one: is_near(one) or chances[one] >= one.chance)
    at_least = rules.holding(look, lambda one: not is_near(one) and chances[one] >= one.chance)
    return [] if at_most == at_least else list(filter(is_near, chances))


def _from_numbers(look: Look, plan: PosteriorPlan, benefit: int) -> _Judged:
    """Under a normal likelihood."""
    if plan.control_prior:
        raise ValueError(
            f"Look {look.number} is a pair of numbers, but a control prior needs the arms. Give its model."
        )
    effects, weights = posterior_of_effect(look.estimate, look.se, plan.effect_prior)
    below = integrate.cumulative_trapezoid(weights / np.gradient(effects), effects, initial=0) / weights.sum()
    mean = np.average(effects, weights=weights)
    lower, upper = np.interp([_ALPHA / 2, 1 - _ALPHA / 2], below, effects)
    spread = math.sqrt(np.average(np.square(effects - mean), weights=weights))
    summary = {"estimate": mean, "se": spread, "lower": lower, "upper": upper}
    chances = {}
    for one in plan.rules.at(look.number - 1):
        short = min(1.0, float(np.interp(one.threshold, effects, below)))
        chances[one] = Probability(short if one.region(benefit).above is None else 1 - short, math.nan)
    if plan.effect_prior:
        summary["p_conflict"] = _conflict(plan.effect_prior, look.estimate, look.se)
        if conflict_probability(plan.effect_prior, look.estimate, look.se) < CONFLICT_LEVEL:
            finding = "The prior, {prior}, is at odds with the estimate."
            warn(PriorConflictWarning, finding, "Check its sign and its unit.", prior=plan.effect_prior.description)
    return _Judged(summary, chances)


def _of_priors(look: Look, fit: BayesGMMResults, plan: PosteriorPlan) -> tuple[dict[str, float], list[str]]:
    """Each prior's conflict with the look's own estimate and its borrowed weight, and a note where that has fallen."""
    assert look.gee is not None
    columns, notes, weights = {}, [], iter(fit.borrowed_weight)
    for prior, scale in ((plan.effect_prior, "difference"), (plan.control_prior, "mean")):
        if prior is None:
            continue
        own = effects_of(look.gee, look.treatment, None, cast(Scale, scale))[0].estimates
        suffix = "_control" if plan.effect_prior and scale == "mean" else ""
        columns[f"p_conflict{suffix}"] = chance = _conflict(prior, own.value[0], own.se[0])
        if prior.borrowed:
            columns[f"borrowed_weight{suffix}"] = after = next(weights)
            if after < prior.borrowed.weight / 2 or chance < CONFLICT_LEVEL:
                notes.append(
                    f"The data conflict with what was borrowed. The {'control arm' if scale == 'mean' else 'effect'}'s "
                    f"own estimate is {own.value[0]:.3g} (SE {own.se[0]:.2g}), against {prior.borrowed.estimate:.3g}, "
                    f"and the borrowed weight went from {prior.borrowed.weight:.3g} to {after:.2f}."
                )
    return columns, notes


def _conflict(prior: Distribution, estimate: float, se: float) -> float:
    """With the borrowed part alone, since a vague part would excuse any estimate."""
    if prior.borrowed and prior.borrowed.weight:
        prior = Distribution(prior.borrowed.alone(), "prior")
    return conflict_probability(prior, estimate, se)


def _states_prior(note: str) -> bool:
    """The table has the design's priors, and their weights."""
    return isinstance(note, Note) and bool({"prior", "change"} & set(note.facts))


def _method_notes(frame: pd.DataFrame, looks: Sequence[Look], is_percent: bool, seed: int) -> list[str]:
    notes = ["The posterior mean and its credible interval are not adjusted for the looks."]
    if "p_conflict" in frame:
        notes.append(
            "Conflict p is the two-sided tail probability of the trial's own estimate under the prior, without any "
            "vague part. The smaller it is, the more they are at odds."
        )
    if is_percent:
        notes.append("Thresholds and priors are proportions: 0.05 is 5 percentage points.")
    if any(look.gee is None for look in looks):
        notes.append("A look that was given as an estimate and its standard error has a normal likelihood.")
    if any(look.gee for look in looks):
        notes.append(f"MCSE is the Monte Carlo standard error. The seed was {seed}.")
    return notes


def _weighting_of(looks: Sequence[Look], asked: Weighting | None) -> Weighting | None:
    """That of the fits, if any were given. The default may have switched from one look to the next."""
    used = {cast(Weighting, look.posterior.weighting) for look in looks if look.posterior}
    used |= {"score" for look in looks if look.effect.scores}
    has_switched = any(look.posterior and posterior_details(look.posterior).posterior.switch for look in looks)
    if used <= {"continuous", "bias_reduced"} and has_switched:
        return asked
    if len(used) > 1:
        raise ValueError(f"The looks have the weightings {listing(sorted(used))}. Use the protocol's at every look.")
    return used.pop() if used else asked


def _planned_information(given: float | None, stated: DesignDetails) -> float | None:
    if given is not None:
        return given
    trial = stated.precision and stated.precision.trial
    return stated.precision.at(None, trial.effect).effect ** -2 if stated.precision and trial else None


def _check_against_the_design(looks: Sequence[Look], stated: DesignDetails, benefit: int) -> None:
    plan, estimand = stated.plan, estimand_of_looks(looks)
    if looks[-1].number > plan.rules.looks:
        raise ValueError(
            f"looks has {looks[-1].number}, but the design has rules for {plan.rules.looks}. Leave out any that was "
            "not planned."
        )
    stated.require_direction(benefit)
    if not stated.precision:
        plan.rules.warn_of_idle_criteria(benefit)
    if estimand is None:
        return
    plan.rules.check_range(estimand.quantity, estimand.tau)
    trial = stated.precision and stated.precision.trial
    if trial and (abs(trial.tau / estimand.tau - 1) > SAME_TAU or _kind(trial.quantity) != _kind(estimand.quantity)):
        raise ValueError(
            f"The design was set for the {trial.quantity.name} at tau={trial.tau:g}, but the looks have the "
            f"{estimand.quantity.name} at tau={estimand.tau:g}. Use the protocol's quantity, τ and unit of time."
        )


def _kind(quantity: Quantity) -> tuple[bool, float]:
    return quantity.is_probability, quantity.start


def _check_fraction(reached: float, number: int, planned: Array) -> None:
    distances = np.abs(np.log(reached / planned))
    is_like_another = distances.argmin() != number - 1 and distances[number - 1] > math.log(_OFF_SCHEDULE)
    if is_like_another or distances[number - 1] > math.log(_FAR_FROM_THE_PLAN):
        warn(
            InferenceWarning,
            f"It has {reached:.2f} of the planned information, where the design has {planned[number - 1]:g}, so the "
            "design's error rates may not hold.",
            "Give every look so far in order, with None for one that was not taken.",
        )


def _warn_of_going_on(earlier: Look) -> None:
    finding = f"The decision at look {earlier.number} was to {FUTILITY}."
    warn(InferenceWarning, f"{finding} Going on raises the type I error above the design's.")


def _warn_of_other_priors(given: BayesGMMResults | None, fit: BayesGMMResults) -> None:
    if given is None or not len(posterior_details(given).posterior.prior_sketch.given_weights):
        return
    if posterior_details(given).posterior.prior != posterior_details(fit).posterior.prior:
        finding = "The fit that was given has other priors than the design. The design's were used."
        warn(PriorConflictWarning, finding, "Give its model, or put its priors in the design.")
