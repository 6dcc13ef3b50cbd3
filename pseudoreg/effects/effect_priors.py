"""Priors on treatment effects, which are linear combinations of the coefficients; and the table of all priors."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pseudoreg.bayes.distributions import Distribution
from pseudoreg.bayes.priors import GivenPrior, Prior, is_one_for_all
from pseudoreg.data.arms import comparison, exog_in_arm, find_arms
from pseudoreg.data.outcome import Grouping
from pseudoreg.data.trial import Trial
from pseudoreg.effects.population import population_mean
from pseudoreg.exceptions import InferenceWarning, PriorConflictWarning
from pseudoreg.formula.design import Term
from pseudoreg.frames.tables import quote
from pseudoreg.notes import Caution, Code, Coefficients, Names, Note, listing, show, suggest, warn
from pseudoreg.regression.pseudo_regression import PseudoRegression
from pseudoreg.support.types import Array, EffectPrior, EffectPriors, Level, SciPyDistribution

PriorRow = tuple[str, str, float, float]  # what it is for, its distribution in words, its mean and its SD
_MOST_ARMS_STATED = 6


def effect_weights(regression: PseudoRegression, arms: Grouping) -> dict[str, Array]:
    """For each arm, c = the mean over patients of its design row less the reference arm's; for a curve, at its end."""
    (at_last_tau,) = regression.selectors(regression.horizon.taus[-1:])
    trial = regression.trial
    means = [population_mean(trial, exog_in_arm(trial, arms, arm)) for arm in range(len(arms.levels))]
    return {_effect_label(arms, arm): (means[arm] - means[0]) @ at_last_tau for arm in range(1, len(means))}


def add_effect_priors(
    regression: PseudoRegression, given: Sequence[GivenPrior], effect_prior: EffectPrior | None
) -> list[GivenPrior]:
    """The priors on coefficients, followed by those on effects."""
    priors = list(given)
    for treatment, wanted in by_treatment(regression, effect_prior).items():
        arms = find_arms(regression.trial, treatment)
        distributions = _by_arm(arms, wanted)
        for arm, (label, weights) in enumerate(effect_weights(regression, arms).items(), start=1):
            if distribution := distributions.get(arms.levels[arm]):
                priors.append(
                    GivenPrior(label, weights, distribution, True, comparison(arms, arm), treatment=treatment)
                )
                require_independent(regression, priors, treatment)
    return priors


def by_treatment(
    regression: PseudoRegression, effect_prior: EffectPrior | None, option: str = "effect_prior"
) -> EffectPriors:
    """A distribution alone is for the model's own treatment."""
    if effect_prior is None or isinstance(effect_prior, Mapping):
        return effect_prior or {}
    if regression.overview.treatment is None:
        raise TypeError(
            f"{option} must map the treatment column to a distribution, as in "
            f"{option}={{'arm': scipy.stats.norm(0, 1)}}; got {type(effect_prior).__name__}. Or build the model "
            "with treatment=."
        )
    return {regression.overview.treatment[0]: effect_prior}


def warn_of_reversed_prior(regression: PseudoRegression, lopsided: Sequence[str], shown: Grouping) -> None:
    """`shown` has the arms as a table compares them, which may not be as the priors did."""
    arms = find_arms(regression.trial, shown.name)
    labels = [label for arm in range(1, len(arms.levels)) if (label := _effect_label(arms, arm)) in lopsided]
    if labels and shown.levels[0] != arms.levels[0]:
        warn(
            PriorConflictWarning,
            "The prior was put on {effects} and favours one side, but these effects are against {shown}. If it was "
            "meant for them, it runs backwards.",
            "To put it on them, build the model with treatment={name}, reference={reference}, and fit it again.",
            effects=labels,
            shown=shown.describe(np.array([0])),
            name=Names(arms.name),
            reference=show(shown.levels[0]),
        )


def _effect_label(arms: Grouping, arm: int) -> str:
    return Note("{column}{arms}", column=Code(f"{arms.name}: "), arms=comparison(arms, arm))


def _by_arm(
    arms: Grouping, wanted: SciPyDistribution | Mapping[Level, SciPyDistribution]
) -> dict[Hashable, Distribution]:
    role, compared = f"The effect_prior of {arms.name!r}", arms.levels[1:]
    if not isinstance(wanted, Mapping):
        return dict.fromkeys(compared, Distribution(wanted, role))
    for level in wanted:
        if level not in compared:
            raise ValueError(
                f"{role} names {show(level)}, which is not an arm that is compared with the reference "
                f"{show(arms.levels[0])}. {suggest(level, compared)}"
            )
    return {level: Distribution(distribution, f"{role} = {show(level)}") for level, distribution in wanted.items()}


def require_independent(regression: PseudoRegression, priors: Sequence[GivenPrior], treatment: str) -> None:
    """Refuse the last prior if the earlier ones already decide what it describes."""
    rows = np.array([prior.weights for prior in priors]) @ regression.transform  # free of the covariates' units
    if not rows[-1].any():
        raise ValueError(
            f"The formula codes the arms of {priors[-1].label!r} alike, so that effect can have no prior. Write "
            f"C({quote(treatment)}) in the formula."
        )
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    multiples = np.linalg.lstsq(rows[:-1].T, rows[-1])[0]
    if np.linalg.norm(rows[-1] - multiples @ rows[:-1]) > 1e-8:
        return
    partners = [prior for prior, multiple in zip(priors, multiples, strict=False) if abs(multiple) > 1e-8]
    remedy = "Keep one of them: make prior= a dict that leaves the treatment's coefficients out."
    if priors[-1].is_control:
        remedy = "Keep one of them."
    elif all(prior.is_effect for prior in partners):
        remedy = f"Give each arm a coefficient of its own, by writing C({quote(treatment)}) in the formula."
    raise ValueError(
        f"The effect {priors[-1].label!r} would have two priors, since it follows from "
        f"{listing(prior.label for prior in partners)}. {remedy}"
    )


def priors_outside_the_data(regression: PseudoRegression, given: Sequence[GivenPrior]) -> list[Caution]:
    """Under `arm * age`, the coefficient of arm is its effect at age 0."""
    if not given or is_one_for_all(given) or regression.overview.formula is None:
        return []
    trial = regression.trial
    named = {prior.label for prior in given if not prior.is_effect}

    def named_in(term: Term) -> list[str]:
        return [regression.names[j] for j in regression.positions_of(term) if regression.names[j] in named]

    cautions: list[Caution] = []
    for term in trial.design.terms:
        treatment = _arm_column(trial, term.factors[0]) if len(term.factors) == 1 else None
        if treatment is None or not named_in(term):
            continue
        distant = [
            code
            for other in trial.design.terms_using(treatment)
            for code in other.factors
            if _zero_is_outside(trial, code)
        ]
        distant = [code for code in distant if code not in term.factors]
        if distant:
            values, where = trial.values[distant[0]], "at the edge of the data or beyond"
            if values.shape[1] == 1:
                where = f"outside the data ({values.min():.4g} to {values.max():.4g})"
            cautions.append(
                Caution(
                    InferenceWarning,
                    "The prior on {named} acts where {covariate:bare} is 0, {where}, so it says little of the effect "
                    "in these patients.",
                    "To put it on that effect, pass it as effect_prior={{{treatment}: ...}}.",
                    named=Coefficients(named_in(term)),
                    covariate=Names(distant[0]),
                    where=where,
                    treatment=Names(treatment),
                )
            )
    return cautions


def _zero_is_outside(trial: Trial, code: str) -> bool:
    values = trial.values[code]
    if trial.design.factors[code].levels is not None:
        return False
    if values.shape[1] > 1:  # a spline that is not centred is 0 only at its boundary
        return bool((values.min(axis=0) >= 0).any())
    return bool(values.min() > 0 or values.max() < 0)


def _arm_column(trial: Trial, code: str) -> str | None:
    """The column behind a factor that could be a treatment: one with levels, or with two values."""
    columns = trial.design.factors[code].expression.columns
    return columns[0] if len(columns) == 1 and trial.levels_of(code) is not None else None


def state_priors(regression: PseudoRegression, prior: Prior) -> list[PriorRow]:
    """Every coefficient's prior, then that of each effect which is not simply a coefficient."""
    rows = dict(zip(regression.names, np.eye(len(regression.names)), strict=True))
    rows |= {given.label: given.weights for given in prior.given}
    for arms in _arms_without_own_coefficients(regression):
        rows |= effect_weights(regression, arms)
    words = {given.label: Note("{it}", it=given.distribution.description) for given in prior.given}
    weights = np.array(list(rows.values()))
    means, deviations = prior.moments(weights)
    for given in (given for given in prior.given if given.mix_sd):  # its row is the population's, without the mix
        place = list(rows).index(given.label)
        means[place], deviations[place] = given.distribution.moments
    default = "default, given the others" if prior.given else "default, normal"
    return [
        (label, words.get(label, "follows from the others" if follows else default), float(mean), float(deviation))
        for label, follows, mean, deviation in zip(rows, prior.decides(weights), means, deviations, strict=True)
    ]


def _arms_without_own_coefficients(regression: PseudoRegression) -> list[Grouping]:
    trial, found = regression.trial, []
    for column in trial.columns if regression.overview.formula else []:
        terms = trial.design.terms_using(column)
        if len(terms) == 1 and _is_coded_against_a_reference(terms[0]) and _codes_its_reference(trial, column):
            continue
        if column not in (_arm_column(trial, code) for code in trial.design.factors_using(column)):
            continue
        try:
            arms = find_arms(trial, column)
            exog_in_arm(trial, arms, 0)
        except ValueError:  # treatment_effect would refuse it too
            continue
        if len(arms.levels) <= _MOST_ARMS_STATED:
            found.append(arms)
    return found


def _codes_its_reference(trial: Trial, column: str) -> bool:
    if column not in trial.references:
        return True
    return bool(find_arms(replace(trial, references={}), column).levels[0] == trial.references[column])


def _is_coded_against_a_reference(term: Term) -> bool:
    coding = term.blocks[0].get(term.factors[0])
    return len(term.factors) == 1 and (coding is None or not coding.any(axis=1).all())
