"""Whether an earlier table estimates the same thing as another, or as the model that borrows from it."""

import re
from collections.abc import Iterator, Sequence

from pseudoreg.bayes.priors import GivenPrior
from pseudoreg.data.arms import find_arms
from pseudoreg.exceptions import InferenceWarning, PriorConflictWarning
from pseudoreg.notes import Caution, Comparison, Note, Tau
from pseudoreg.output.estimand import Estimand
from pseudoreg.regression.estimands import estimand_between
from pseudoreg.regression.pseudo_regression import PseudoRegression

_CONTROL_WORDS = re.compile(
    r"(?<![a-z])(placebo|pbo|controls?|ctrl|sham|vehicle|untreated|observation|obs|soc|bsc|standard|usual)(?![a-z])"
    r"|^(0|no|none|false)$",
    re.IGNORECASE,
)


def estimand_cautions(regression: PseudoRegression, given: Sequence[GivenPrior]) -> list[Caution]:
    """A prior that cannot be for this effect is refused, and one that may not be is warned of."""
    cautions, tau = list[Caution](), regression.horizon.taus[-1]
    for prior in (prior for prior in given if prior.treatment):
        arms, scale = find_arms(regression.trial, prior.treatment), regression.link.contrast
        now = estimand_between(arms, regression.trial, regression.quantity, tau, "mean" if prior.is_control else scale)
        now = now.of_row(str(prior.comparison)) if prior.comparison else now
        earlier = prior.distribution.borrowed.estimand if prior.distribution.borrowed else None
        if earlier:
            subject = Note("The prior of {effect}, {prior},", effect=prior.named, prior=prior.distribution.description)
            _refuse_other_scale(subject, earlier, now)
            cautions += _against_model(prior, subject, earlier, now)
            cautions += doubts_between("the earlier trial", earlier, "this trial", now)
        if prior.is_control:
            cautions += treated_arm_as_control("this trial", now)
    return cautions


def run_opposite_ways(first: Estimand, other: Estimand) -> bool:
    """One comparison's reference is the other's experimental arm."""
    if first.scale == "mean" or len(first.arms) < 2 or len(other.arms) < 2:
        return False
    return first.arms[1] == other.arms[0] or first.arms[0] == other.arms[1]


def doubts_between(first_name: str, first: Estimand, other_name: str, other: Estimand) -> Iterator[Caution]:
    """Of their endpoints and their reference arms, which trials may name as they please."""
    names = {"first": first_name, "other": other_name}
    if first.endpoint and other.endpoint and _plain(first.endpoint) != _plain(other.endpoint):
        yield Caution(
            InferenceWarning,
            "The endpoint is ({one}) in {first}, but ({two}) in {other}.",
            "If they are the same, give its columns the same names in both.",
            one=first.endpoint,
            two=other.endpoint,
            **names,
        )
    if not first.arms or not other.arms or first.arms[0] == other.arms[0]:
        return
    sides = (first_name, first, other), (other_name, other, first)
    if first.scale != "mean" and any(_control_among(one) for _, one, _ in sides):
        yield from (caution for name, one, _ in sides for caution in treated_arm_as_control(name, one))
        return
    for name, one, two in sides:
        if first.scale == "mean" and two.arms[0] in one.arms and _looks_like_control(two.arms[0]):
            raise ValueError(
                f"The mean in {name} is that of {one.arms[0]!r}, but the other is that of {two.arms[0]!r}, which is an "
                f"arm of both. Build the model of {name} with reference={two.arms[0]!r}."
            )
    if any(two.arms[0] in one.arms or _is_by_chance(one) for _, one, two in sides):
        yield Caution(
            InferenceWarning,
            "The arm that is taken for the control is '{one}' in {first}, but '{two}' in {other}.",
            "Name each control arm with the model's reference=. If it is meant, give the pair (estimate, se).",
            one=first.arms[0],
            two=other.arms[0],
            **names,
        )


def treated_arm_as_control(name: str, estimand: Estimand) -> Iterator[Caution]:
    if control := _control_among(estimand):
        yield Caution(
            InferenceWarning,
            "In {name}, '{taken}' is taken for the control arm, and not '{control}', only because it sorts first.",
            "Build that model with reference={typed}.",
            name=name,
            taken=estimand.arms[0],
            control=control,
            typed=repr(control),
        )


def _control_among(estimand: Estimand) -> str | None:
    return next(filter(_looks_like_control, estimand.arms[1:]), None) if _is_by_chance(estimand) else None


def _is_by_chance(estimand: Estimand) -> bool:
    """No one chose the reference arm, and it is not named like a control."""
    return not (estimand.has_stated_reference or not estimand.arms or _looks_like_control(estimand.arms[0]))


def _looks_like_control(label: str) -> bool:
    return _CONTROL_WORDS.search(label) is not None


def _plain(endpoint: str) -> str:
    return "".join(endpoint.split()).casefold()


def _refuse_other_scale(subject: str, earlier: Estimand, now: Estimand) -> None:
    if "mean" in (earlier.scale, now.scale) and earlier.scale != now.scale:
        raise ValueError(
            f"{subject} is borrowed from a {earlier.scale}, but it is for a {now.scale}. A table of "
            "treatment_effect(scale='mean') is for control_prior=, and one of an effect is for effect_prior=."
        )
    if earlier.scale != now.scale:
        raise ValueError(
            f"{subject} is borrowed from the {earlier.scale} of another fit, but this model's effect_prior is for "
            f"the {now.scale}. Fit the earlier trial with the same link, and pass its contrast() for the treatment."
        )
    if run_opposite_ways(earlier, now):
        raise ValueError(
            f"{subject} is borrowed from the effect {earlier.subject}, which runs the other way. Give both the "
            "same reference arm, by the model's treatment= and reference=."
        )


def _against_model(prior: GivenPrior, subject: str, earlier: Estimand, now: Estimand) -> Iterator[Caution]:
    if earlier.quantity != now.quantity or not earlier.has_tau_of(now):
        yield Caution(
            PriorConflictWarning,
            "{subject} is for the {earlier} at {then}, but this model is for the {quantity} at {now}.",
            "Fit the earlier trial to the same quantity and τ, in the same unit of time.",
            subject=subject,
            earlier=earlier.quantity,
            then=Tau(earlier.tau or 0),
            quantity=now.quantity,
            now=Tau(now.tau or 0),
        )
    pair = earlier.arms[:2]
    has_both = set(pair) <= set(now.arms) or set(now.arms[:2]) <= set(earlier.arms)
    if prior.comparison and len(pair) == 2 and pair != now.arms[:2] and has_both:
        yield Caution(
            PriorConflictWarning,
            "The prior of '{effect}' is borrowed from another comparison, {earlier}.",
            "Give it in a dict for that arm alone, and give both trials the same reference arm, by the "
            "model's reference=. If it is meant, borrow from the pair (estimate, se).",
            effect=prior.label,
            earlier=Comparison(prior.comparison.column, pair[1], pair[0]),
        )
