"""What was decided at the latest look, and why."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from pseudoreg.models.keywords import AnalysisKeywords
from pseudoreg.notes import in_a_list
from pseudoreg.output.cells import chance_text, label_text, number_text
from pseudoreg.output.percent import as_shown
from pseudoreg.output.table import table_cautions
from pseudoreg.reporting.document import Block, Paragraph
from pseudoreg.reporting.endpoint import Endpoint
from pseudoreg.sequential.bayes_design import details_of
from pseudoreg.sequential.decisions import CONTINUE, EFFICACY, FUTILITY, NO_SUCCESS
from pseudoreg.sequential.looks import OVERRUN
from pseudoreg.sequential.monitoring import (
    DataSize,
    Monitoring,
    PosteriorSettings,
    latest_data,
    planned_looks,
    posterior_settings,
)
from pseudoreg.sequential.sequential_design import HEADERS

_AT_AN_INTERIM = {
    CONTINUE: "the decision was to continue the trial",
    EFFICACY: "the decision was to stop the trial for efficacy",
    FUTILITY: "the decision was to stop the trial for futility",
}
_AT_THE_END = {
    EFFICACY: "the trial met its rule for success",
    FUTILITY: "the trial did not meet its rule for success, and met that for futility",
    NO_SUCCESS: "the trial did not meet its rule for success",
}


def in_words(endpoint: Endpoint) -> list[Block]:
    if (monitoring := endpoint.monitoring) is None:
        return []
    number, last, looks = monitoring.frame.index[-1], monitoring.frame.iloc[-1], planned_looks(monitoring)
    if number == looks:
        sentences = [
            f"At the final analysis{f' (look {number})' if looks > 1 else ''}, {_AT_THE_END[last['decision']]}."
        ]
    else:
        sentences = [f"At look {number} of {looks}, {_AT_AN_INTERIM[last['decision']]}."]
    settings, latest = posterior_settings(monitoring), latest_data(monitoring)
    sentences += _what_was_tested(endpoint, monitoring, latest.margin)
    if settings:
        sentences += _by_probabilities(endpoint, last, number, settings)
        if monitoring.adjusted:
            sentences += ["More data came in after the stop."]
            sentences += _by_probabilities(
                endpoint, monitoring.adjusted.frame.iloc[0], number, settings, "With them, the"
            )
        sentences += settings.conflicts
    else:
        sentences += _by_bounds(endpoint, monitoring, number == looks)
    earlier = monitoring.frame["decision"].iloc[:-1]
    sentences += [
        f"At look {look} the rule had been to {decision}, but the trial went on."
        for look, decision in earlier[earlier != CONTINUE].items()
    ]
    own = DataSize.of(endpoint.trial)
    if latest.sizes and own not in latest.sizes:
        sentences.append(
            f"The monitoring ends with {latest.sizes[-1].patients:,} patients and {latest.sizes[-1].events:,} events. "
            f"The results that follow are from other data, with {own.patients:,} patients and {own.events:,} events."
        )
    if latest.terms is not None and latest.terms != set(endpoint.trial.columns):
        sentences.append("The results that follow are adjusted for other covariates than the looks were.")
    lead = f"{endpoint.name}. " if endpoint.request.is_one_of_several else ""
    return [Paragraph(lead + " ".join(sentences), endpoint.notes(table_cautions(monitoring)))]


def monitoring_of(endpoint: Endpoint, monitored: Sequence[Monitoring]) -> Monitoring | None:
    """The last that is about it. The only endpoint of a report may be at another τ."""
    for monitoring in reversed(monitored):
        estimand = monitoring.estimand
        if endpoint.may_be(
            estimand if endpoint.request.is_one_of_several else estimand and replace(estimand, tau=None)
        ):
            return monitoring
    return None


def margin_of(monitoring: Monitoring, given: float | Mapping[str, float] | None) -> float | Mapping[str, float] | None:
    tested = latest_data(monitoring).margin
    if given is not None and not isinstance(given, Mapping) and given != tested:
        raise ValueError(f"margin={given!r}, but the looks were tested against {tested:g}. Leave out margin=.")
    return tested or given


def with_the_design(keywords: AnalysisKeywords, settings: PosteriorSettings, treatment: str) -> AnalysisKeywords:
    """The report's posterior is then that of the last look, unless the user asked for another."""
    if any(keywords.get(name) is not None for name in ("prior", "effect_prior", "control_prior")):
        return keywords
    of_effect, of_control = details_of(settings.design).plan.priors_for(treatment)
    own: AnalysisKeywords = {"effect_prior": of_effect, "control_prior": of_control}
    own |= {
        "weighting": keywords.get("weighting") or settings.weighting,
        "draws": keywords.get("draws") or settings.draws,
    }
    if own["weighting"] == "score" and "cov_type" not in keywords:
        own["cov_type"] = "score"
    return keywords | own


def _what_was_tested(endpoint: Endpoint, monitoring: Monitoring, margin: float) -> list[str]:
    estimand, arms = monitoring.estimand, endpoint.analysis.arms
    if estimand is None:
        return [f"The test was against a margin of {endpoint.amount(margin)}."] if margin else []
    shown = dict(zip(map(label_text, arms.levels), endpoint.words.arms.levels, strict=True))
    control, experimental = (shown.get(label, label) for label in estimand.arms)
    claim = "non-inferiority" if margin * endpoint.quantity.benefit < 0 else "superiority"
    at = f", with a margin of {endpoint.amount(margin)}" if margin else ""
    if "tau" in monitoring.frame:
        at += f", at that look's τ of {endpoint.time(monitoring.frame['tau'].iloc[-1])}"
    elif estimand.tau and not estimand.has_tau_of(replace(estimand, tau=endpoint.request.tau)):
        at += f", at τ = {endpoint.time(estimand.tau)} and not at the τ of the results that follow"
    return [f"The question was the {claim} of {experimental} to {control} ({endpoint.words.arms.name}){at}."]


def _by_probabilities(
    endpoint: Endpoint, last: pd.Series, number: int, settings: PosteriorSettings, lead: str = ""
) -> list[str]:
    plan, sentences = details_of(settings.design).plan, list[str]()
    lead = lead or ("Under the design's priors, the" if plan.has_prior else "The")
    for one in plan.rules.at(number - 1):
        side = "below" if one.region(settings.benefit).above is None else "above"
        chance = chance_text(last[one.name(settings.benefit)]).replace("<", "below ").replace(">", "above ")
        subject = (
            "That of one" if sentences else f"{lead} posterior probability of a difference in {endpoint.quantity.name}"
        )
        sentences.append(
            f"{subject} {side} {endpoint.amount(one.threshold)} was {chance}; "
            f"{'success' if one.is_for_success else 'futility'} needed at least {one.chance:.12g}."
        )
    return sentences


def _by_bounds(endpoint: Endpoint, monitoring: Monitoring, is_last: bool) -> list[str]:
    last, adjusted = monitoring.frame.iloc[-1], monitoring.adjusted
    kinds = {"efficacy_bound": "an efficacy bound"} | ({} if is_last else {"futility_bound": "a futility bound"})
    bounds = [f"{kind} of {number_text(last[name], 3)}" for name, kind in kinds.items() if math.isfinite(last[name])]
    against = f", against {in_a_list(bounds)}" if bounds else ""
    lead = "The statistic"
    if monitoring.headers["fraction"] == HEADERS["fraction"]:
        lead = f"With {last['fraction']:.0%} of the planned information,"
    sentences = [f"{lead} z was {number_text(last['z'], 3)}{against}."]
    difference = f"difference in {endpoint.quantity.name} in {endpoint.quantity.unit('difference', endpoint.time_unit)}"
    if adjusted:
        level, pvalue = adjusted.headers["lower"].split()[0], as_shown(adjusted.frame)["p_one_sided"].iloc[-1]
        p = f"p = {pvalue:.4f}" if pvalue >= 0.0001 else "p < 0.0001"
        overran = " and for the data that overran the stop" if adjusted.frame.index[-1] == OVERRUN else ""
        sentences.append(
            f"Allowing for the looks{overran}, the {difference}, with its {level} confidence interval, was "
            f"{endpoint.intervals(adjusted.frame)[-1]}; one-sided {p}."
        )
    elif not math.isfinite(last["efficacy_bound"]):
        sentences.append("That look spent none of the level, so it could not stop the trial for efficacy.")
    else:
        limits = {"repeated_lower": "lower", "repeated_upper": "upper"}
        repeated = as_shown(monitoring.frame)[["estimate", *limits]].rename(columns=limits)
        sentences.append(
            f"The {difference}, with limits that hold over all the looks at once, was "
            f"{endpoint.intervals(repeated)[-1]}."
        )
    return sentences
