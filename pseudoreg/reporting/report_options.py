"""The options of `report`, read into its endpoints."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self, TypeVar, cast, get_args

import numpy as np

from pseudoreg.analysis.baseline import MOST_COUNTED_LEVELS
from pseudoreg.analysis.endpoints import AcrossEndpoints, adjust_across, for_each_endpoint, require_same_arms
from pseudoreg.analysis.method_fits import MethodFits
from pseudoreg.analysis.prior_sensitivity import NamedPriors
from pseudoreg.bayes.hierarchy import BetweenSD, read_between_sd
from pseudoreg.data.arms import arms_or_everyone, has_arms
from pseudoreg.data.outcome import read_taus
from pseudoreg.data.trial import Trial
from pseudoreg.effects.comparisons import Comparisons
from pseudoreg.frames.columns import encode_levels
from pseudoreg.frames.misread_text import is_temporal
from pseudoreg.models.keywords import AnalysisKeywords
from pseudoreg.models.specification import Specification
from pseudoreg.notes import collect_warnings, listing
from pseudoreg.output.reader_words import ReportLabels
from pseudoreg.plots.of_patients import read_risk_times
from pseudoreg.reporting.endpoint import Endpoint, Request
from pseudoreg.reporting.labels import Labels, known_to_each
from pseudoreg.reporting.outline import BAYESIAN, SectionName, read_sections
from pseudoreg.reporting.report_keywords import ReportKeywords
from pseudoreg.reporting.words import Words
from pseudoreg.support.limits import check_budget
from pseudoreg.support.options import check_choice, check_flag, check_number, resolve_seed
from pseudoreg.support.types import Column, Columns, Level, Times, Values

_MOST_LEVELS = 100
_NEED_ARMS = ("margin", "by", "subgroups", "stratify_by", "priors", "control_priors", "across_endpoints")
_PRIORS = ("prior", "effect_prior", "control_prior")
_Value = TypeVar("_Value")


@dataclass(frozen=True, kw_only=True)
class ReportOptions:
    """As they were given. `report` describes each."""

    treatment: str | None
    seed: int
    alpha: float
    sections: list[SectionName]
    labels: ReportLabels
    names_are_given: bool
    time_unit: str | Mapping[str, str] | None
    thresholds: float | Sequence[float] | Mapping[str, float | Sequence[float]]
    margin: float | Mapping[str, float] | None
    taus: Times | Mapping[str, Times] | None
    landmarks: Times | Mapping[str, Times] | None
    risk_times: Times | Mapping[str, Times] | None
    priors: NamedPriors | Mapping[str, NamedPriors] | None
    control_priors: NamedPriors | Mapping[str, NamedPriors] | None
    between_sd: object
    comparisons: Comparisons
    across_endpoints: AcrossEndpoints | None
    benchmark: float | Mapping[str, float] | None
    adjusted_survival: bool | None
    by: Columns | None
    subgroups: Columns | None
    baseline: Columns | None
    stratify_by: Columns | None
    keywords: AnalysisKeywords

    @classmethod
    def read(cls, given: ReportKeywords, names_are_given: bool) -> Self:
        return cls(
            treatment=given.get("treatment"),
            seed=resolve_seed(given.get("seed")),
            alpha=given.get("alpha", 0.05),
            sections=read_sections(given.get("sections"), given.get("curve", False)),
            labels=given.get("labels"),
            names_are_given=names_are_given,
            time_unit=given.get("time_unit"),
            thresholds=given.get("thresholds", (0,)),
            margin=given.get("margin"),
            taus=given.get("taus"),
            landmarks=given.get("landmarks"),
            risk_times=given.get("risk_times"),
            priors=given.get("priors"),
            control_priors=given.get("control_priors"),
            between_sd=given.get("between_sd"),
            comparisons=Comparisons(None, given.get("pairs", "reference"), given.get("adjust")),
            across_endpoints=given.get("across_endpoints"),
            benchmark=given.get("benchmark"),
            adjusted_survival=given.get("adjusted_survival"),
            by=given.get("by"),
            subgroups=given.get("subgroups"),
            baseline=given.get("baseline"),
            stratify_by=given.get("stratify_by"),
            keywords=cast(AnalysisKeywords, {k: v for k, v in given.items() if k in AnalysisKeywords.__annotations__}),
        )


def read_endpoints(models: Mapping[str, tuple[Specification, float]], options: ReportOptions) -> list[Endpoint]:
    """`models` has each endpoint's, with its τ."""
    specifications = {name: specification for name, (specification, _) in models.items()}
    require_same_arms(specifications, options.treatment)
    _check_multiplicity(options, len(models))
    requests = {name: _request(name, specifications, tau, options) for name, (_, tau) in models.items()}
    arms = {name: arms_or_everyone(own.trial, options.treatment) for name, own in specifications.items()}
    shown = {name: _levels_shown(own.trial, requests[name]) for name, own in specifications.items()}
    readers = [
        partial(Labels.read, trial=own.trial, treatment=arms[name].name, shown=shown[name])
        for name, own in specifications.items()
    ]
    endpoints = []
    for (name, specification), labels in zip(
        specifications.items(), known_to_each(options.labels, readers), strict=True
    ):
        priors = {key: _prior_of(key, options.keywords.get(key), name, specifications) for key in _PRIORS}
        keywords = cast(AnalysisKeywords, options.keywords | priors)
        with collect_warnings() as raised:
            analysis = MethodFits(
                labels.with_causes(specification), options.treatment, keywords, options.seed, options.alpha
            )
            words = Words(labels, specification.trial, arms[name], shown[name])
            title = name if options.names_are_given else labels.endpoint or name or None
            endpoints.append(Endpoint(title, analysis, requests[name], words))
        endpoints[-1].raised += raised
    if len({endpoint.name for endpoint in endpoints}) < len(endpoints):
        raise ValueError("labels gives two endpoints the same name. Give the models in a dict, by name.")
    tables = {str(endpoint.name): endpoint.differences["GEE"] for endpoint in endpoints}
    benefits = {str(endpoint.name): endpoint.quantity.benefit for endpoint in endpoints}
    frames = {name: table.frame for name, table in tables.items()}
    for name, frame in adjust_across(frames, benefits, options.across_endpoints, options.alpha).items():
        tables[name].frame = frame
    return endpoints


def _check_multiplicity(options: ReportOptions, endpoints: int) -> None:
    if options.across_endpoints is None:
        return
    check_choice("across_endpoints", options.across_endpoints, get_args(AcrossEndpoints))
    if endpoints == 1:
        raise ValueError("across_endpoints needs several endpoints. For the arms of one, use adjust=.")
    if options.comparisons.adjust:
        raise ValueError("across_endpoints covers every comparison of every endpoint already. Leave out adjust=.")


def _check_arms(options: ReportOptions, are_there: bool) -> None:
    if are_there and options.benchmark is not None:
        raise ValueError("benchmark= is for a model with no treatment. Between arms, the like of it is margin=.")
    given = {name: getattr(options, name) for name in _NEED_ARMS} | {"adjust": options.comparisons.adjust}
    given |= {name: options.keywords.get(name) for name in ("effect_prior", "control_prior")}
    given["curve"] = "curve" in options.sections or None
    if not are_there and (asked := [name for name, value in given.items() if value is not None]):
        raise ValueError(f"{asked[0]}= compares arms. Name their column with treatment=, or leave it out.")


def _request(name: str, specifications: Mapping[str, Specification], tau: float, options: ReportOptions) -> Request:
    trial, quantity = specifications[name].trial, specifications[name].options.quantity
    given = for_each_endpoint("thresholds", options.thresholds, specifications)[name]
    thresholds = [check_number("thresholds", x) for x in (given if isinstance(given, Iterable) else [given or 0])]
    if quantity.is_probability and any(abs(threshold) >= 1 for threshold in thresholds):
        raise ValueError(
            f"thresholds has {listing(thresholds)}, but a threshold is a proportion. For percentage points, pass "
            f"thresholds={[threshold / 100 for threshold in thresholds]}."
        )
    margin = for_each_endpoint("margin", options.margin, specifications)[name]
    if margin is None and options.margin is not None and options.across_endpoints:  # all are tested one-sided then
        margin = 0
    landmarks = cast("Times | None", _own("landmarks", options.landmarks, name, specifications))
    moments = np.unique(read_taus(tau if landmarks is None else landmarks, "landmarks"))
    check_budget("landmarks has {} times, too many", len(moments), len(trial), "Give a few.")
    risk_times = cast("Times | None", _own("risk_times", options.risk_times, name, specifications))
    described = _listed(trial, options.baseline)
    if options.baseline is None:
        described = [*trial.covariates, *_listed(trial, options.subgroups), *_listed(trial, options.stratify_by)]
        described = [item for item in described if _can_describe(trial.column_with_gaps(item)[1])]
    between_sd = _prior_of("between_sd", options.between_sd, name, specifications)
    if between_sd is not None and options.subgroups is None:
        raise ValueError("between_sd shrinks the effects in subgroups. Name those with subgroups=.")
    arms = arms_or_everyone(trial, options.treatment)
    treatment = arms.name
    _check_arms(options, has_arms(arms))
    if options.stratify_by is not None and treatment in [one.name for one in trial.subgroups(options.stratify_by)]:
        raise ValueError(f"stratify_by has {treatment!r}, which is the treatment itself. Leave it out.")
    return Request(
        tau=tau,
        sections=options.sections,
        thresholds=thresholds,
        unit=_own("time_unit", options.time_unit, name, specifications),
        by=options.by,
        taus=cast("Times | None", _own("taus", options.taus, name, specifications)),
        comparisons=replace(options.comparisons, margin=margin),
        across_endpoints=options.across_endpoints,
        subgroups=options.subgroups,
        baseline=[item for item in described if not (isinstance(item, str) and item == treatment)],
        stratify_by=options.stratify_by,
        landmarks=moments,
        risk_times=None if risk_times is None else read_risk_times(risk_times, trial.outcome.time.max()),
        priors=cast(NamedPriors | None, _prior_of("priors", options.priors, name, specifications)),
        control_priors=cast(
            NamedPriors | None, _prior_of("control_priors", options.control_priors, name, specifications)
        ),
        between_sd=None if between_sd is None else read_between_sd(cast(BetweenSD, between_sd)),
        benchmark=_own("benchmark", options.benchmark, name, specifications),
        adjusted_survival=check_flag("adjusted_survival", options.adjusted_survival),
        is_bayesian=any(section in BAYESIAN for section in options.sections),
        is_one_of_several=len(specifications) > 1,
    )


def _own(
    option: str, given: _Value | Mapping[str, _Value] | None, name: str, specifications: Mapping[str, Specification]
) -> _Value | None:
    return for_each_endpoint(option, given, specifications)[name] if isinstance(given, Mapping) else given


def _prior_of(option: str, given: object, name: str, specifications: Mapping[str, Specification]) -> object:
    """A prior is about one endpoint, so with several it must be given by endpoint."""
    if isinstance(given, Mapping) and given and set(given) <= set(specifications):
        return given.get(name)
    if given is not None and len(specifications) > 1:
        raise ValueError(f"A prior is about one endpoint. Say which, as in {option}={{{name!r}: ...}}.")
    return given


def _listed(trial: Trial, columns: Columns | None) -> list[str | Values]:
    return [] if columns is None else trial.listed(columns)


def _levels_shown(trial: Trial, request: Request) -> dict[str, list[Level]]:
    others = [
        item for columns in (request.by, request.subgroups, request.stratify_by) for item in _listed(trial, columns)
    ]
    columns = map(trial.column_with_gaps, [*others, *request.baseline, *trial.covariates])
    return {name: _levels(values) for name, values, _ in columns}


def _levels(values: Column) -> list[Level]:
    """A measurement has none."""
    _, levels = encode_levels(values)
    return levels if len(levels) <= _MOST_LEVELS else []


def _can_describe(values: Column) -> bool:
    """Dates, and factors with very many levels, are in the baseline table only if they are asked for."""
    return values.dtype.kind in "fiub" or (not is_temporal(values) and 0 < len(_levels(values)) <= MOST_COUNTED_LEVELS)
