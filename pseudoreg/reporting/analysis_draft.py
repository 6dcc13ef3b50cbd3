"""The report of an analysis, from its models and its options."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast

from pseudoreg.analysis.endpoints import Endpoints, name_endpoints
from pseudoreg.data.arms import find_arms
from pseudoreg.exceptions import InferenceWarning
from pseudoreg.models.request import read_main_tau, read_specification
from pseudoreg.models.specification import AnalysedModel
from pseudoreg.notes import collect_warnings, warn, warn_of
from pseudoreg.reporting.document import Document, Draft, Mention
from pseudoreg.reporting.endpoint import Endpoint
from pseudoreg.reporting.outline import FURTHER, MONITORING, outline
from pseudoreg.reporting.report_keywords import ReportKeywords
from pseudoreg.reporting.report_options import ReportOptions, read_endpoints
from pseudoreg.reporting.sections.decision import margin_of, monitoring_of, with_the_design
from pseudoreg.reporting.sections.included import Item, Setting, further_analyses, plotted_tables
from pseudoreg.sequential import Monitoring
from pseudoreg.sequential.monitoring import posterior_settings
from pseudoreg.support.types import Data


def analysis_draft(
    subject: str | AnalysedModel | Endpoints,
    data: Data | None,
    included: Sequence[tuple[str, Item]],
    given: ReportKeywords,
) -> Draft:
    looks = [entry for entry in included if isinstance(entry[1], Monitoring)]
    others = [entry for entry in included if not isinstance(entry[1], Monitoring)]
    with collect_warnings() as raised:
        endpoints = _endpoints(subject, data, [cast(Monitoring, item) for _, item in looks], given)
        first, plotted = endpoints[0], plotted_tables(included)
        parts = {MONITORING: looks, FURTHER: others}
        sections = outline(
            endpoints,
            {heading: list(further_analyses(own, Setting.of(first), plotted)) for heading, own in parts.items()},
        )
    title = "Outcomes" if len(endpoints) > 1 else first.quantity.family.capitalize()
    title += f" by {first.words.arms.name}" if first.has_arms else ""
    cautions = [mention for one in endpoints for mention in one.notes(one.cautions(), one.raised)]
    cautions += [Mention(caution, first.words, "" if endpoints[1:] else first.name or "") for caution in raised]
    warn_of([*raised, *(caution for endpoint in endpoints for caution in endpoint.raised)])
    tables = [table for endpoint in endpoints for table in endpoint.tables]
    return Draft(Document(given.get("title") or title, sections), cautions, len(endpoints), tables)


def _endpoints(
    subject: str | AnalysedModel | Endpoints, data: Data | None, monitored: Sequence[Monitoring], given: ReportKeywords
) -> list[Endpoint]:
    """What the monitoring of one endpoint has fixed is the default."""
    is_several, given = isinstance(subject, Mapping | list | tuple), given.copy()
    settings = posterior_settings(monitored[-1]) if monitored and not is_several else None
    if monitored and not is_several:
        given["margin"] = margin_of(monitored[-1], given.get("margin"))
    if settings:
        given["seed"] = settings.seed if given.get("seed") is None else given["seed"]
        given.setdefault("thresholds", list(settings.design.success))
    options, models = ReportOptions.read(given, isinstance(subject, Mapping)), {}
    named = name_endpoints(cast(Endpoints, subject)) if is_several else {"": cast("str | AnalysedModel", subject)}
    for name, model in named.items():
        specification = read_specification(model, data, options.keywords, takes_pooled=True)
        specification = specification.against(options.treatment, given.get("reference"))
        models[name] = specification, read_main_tau(model, given.get("tau"))
    if settings:
        arms = find_arms(specification.trial, options.treatment)
        options = replace(options, keywords=with_the_design(options.keywords, settings, arms.name))
    endpoints = read_endpoints(models, options)
    for endpoint in endpoints:
        endpoint.monitoring = monitoring_of(endpoint, monitored)
    if monitored and not any(endpoint.monitoring for endpoint in endpoints):
        finding = "The table of monitoring is about another outcome. These results do not allow for interim looks."
        warn(InferenceWarning, finding, "For a report that opens with the decision, give the model of a look.")
    return endpoints
