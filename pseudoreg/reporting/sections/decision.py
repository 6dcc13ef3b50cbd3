"""What was decided at the latest look, and why."""

import math

import pandas as pd

from pseudoreg.models.keywords import AnalysisKeywords
from pseudoreg.notes import in_a_list
from pseudoreg.output.cells import chance_text, number_text
from pseudoreg.output.percent import as_shown
from pseudoreg.output.table import Table, table_cautions
from pseudoreg.reporting.document import Block, Paragraph
from pseudoreg.reporting.endpoint import Endpoint
from pseudoreg.sequential.bayes_design import details_of
from pseudoreg.sequential.decisions import CONTINUE, EFFICACY, FUTILITY, NO_SUCCESS
from pseudoreg.sequential.monitoring import PosteriorSettings, planned_looks, posterior_settings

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
    if settings := posterior_settings(monitoring):
        sentences += _by_probabilities(endpoint, last, number, settings)
    else:
        sentences += _by_bounds(endpoint, last, number == looks, monitoring.adjusted)
    earlier = monitoring.frame["decision"].iloc[:-1]
    sentences += [
        f"At look {look} the rule had been to {decision}, but the trial went on."
        for look, decision in earlier[earlier != CONTINUE].items()
    ]
    lead = f"{endpoint.name}. " if endpoint.request.is_one_of_several else ""
    return [Paragraph(lead + " ".join(sentences), endpoint.notes(table_cautions(monitoring)))]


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


def _by_probabilities(endpoint: Endpoint, last: pd.Series, number: int, settings: PosteriorSettings) -> list[str]:
    plan, sentences = details_of(settings.design).plan, list[str]()
    lead = "Under the design's priors, the" if plan.has_prior else "The"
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


def _by_bounds(endpoint: Endpoint, last: pd.Series, is_last: bool, adjusted: Table | None) -> list[str]:
    kinds = {"efficacy_bound": "an efficacy bound"} | ({} if is_last else {"futility_bound": "a futility bound"})
    bounds = [f"{kind} of {number_text(last[name], 3)}" for name, kind in kinds.items() if math.isfinite(last[name])]
    against = f", against {in_a_list(bounds)}" if bounds else ""
    sentences = [f"With {last['fraction']:.0%} of the planned information, z was {number_text(last['z'], 3)}{against}."]
    if adjusted:
        level, pvalue = adjusted.headers["lower"].split()[0], as_shown(adjusted.frame)["p_one_sided"].iloc[-1]
        p = f"p = {pvalue:.4f}" if pvalue >= 0.0001 else "p < 0.0001"
        unit = endpoint.quantity.unit("difference", endpoint.time_unit)
        sentences.append(
            f"Allowing for the looks, the difference in {endpoint.quantity.name} in {unit}, with its {level} "
            f"confidence interval, was {endpoint.intervals(adjusted.frame)[-1]}; one-sided {p}."
        )
    return sentences
