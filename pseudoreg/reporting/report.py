"""The whole analysis of a trial, as one file."""

import inspect
import threading
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Unpack, cast

from pseudoreg.analysis.endpoints import AcrossEndpoints, Endpoints, name_endpoints
from pseudoreg.analysis.prior_sensitivity import NamedPriors
from pseudoreg.bayes.hierarchy import BetweenSD
from pseudoreg.data.arms import find_arms
from pseudoreg.effects.comparisons import Comparisons
from pseudoreg.exceptions import InferenceWarning, PseudoregWarning
from pseudoreg.models.keywords import AnalysisKeywords, spells_out
from pseudoreg.models.request import read_main_tau, read_specification
from pseudoreg.models.specification import AnalysedModel
from pseudoreg.notes import Caution, collect_warnings, once_each, warn, warn_of
from pseudoreg.reporting.document import Document, Mention
from pseudoreg.reporting.footnotes import with_footnotes
from pseudoreg.reporting.html_writer import as_page
from pseudoreg.reporting.labels import ReportLabels
from pseudoreg.reporting.outline import FURTHER, MONITORING, Sections, outline, read_sections
from pseudoreg.reporting.planned_trial import Planned
from pseudoreg.reporting.protocol import protocol
from pseudoreg.reporting.report_options import ReportOptions, read_endpoints
from pseudoreg.reporting.sections.decision import margin_of, monitoring_of, with_the_design
from pseudoreg.reporting.sections.included import Included, Setting, further_analyses, plotted_tables, read_included
from pseudoreg.reporting.word_writer import as_word
from pseudoreg.sequential import Monitoring
from pseudoreg.sequential.monitoring import posterior_settings
from pseudoreg.support.files import check_writable, write_atomically
from pseudoreg.support.options import resolve_seed
from pseudoreg.support.types import Adjustment, Columns, Data, FilePath, Level, Pairs, Seed, Times

_OTHER_FORMATS = (".pdf", ".rtf", ".xlsx", ".xls", ".doc", ".odt", ".pptx", ".csv", ".tex")
_NO_EFFECT = (0,)
_OF_A_PROTOCOL = ("formula", "path", "time_unit", "labels", "include", "template", "title", "seed")
# matplotlib is not safe in threads, and it and pandas change the warning filters for moments at a time.
_ONE_AT_A_TIME = threading.RLock()


@spells_out(AnalysisKeywords)
def report(
    formula: str | AnalysedModel | Endpoints | Planned,
    data: Data | None = None,
    *,
    tau: float | None = None,
    treatment: str | None = None,
    path: FilePath,
    seed: Seed = None,
    time_unit: str | Mapping[str, str] | None = None,
    thresholds: float | Sequence[float] | Mapping[str, float | Sequence[float]] = _NO_EFFECT,
    by: Columns | None = None,
    taus: Times | Mapping[str, Times] | None = None,
    curve: bool = False,
    adjusted_survival: bool | None = None,
    benchmark: float | Mapping[str, float] | None = None,
    labels: ReportLabels = None,
    sections: Sections = None,
    reference: Level | None = None,
    pairs: Pairs = "reference",
    adjust: Adjustment | None = None,
    margin: float | Mapping[str, float] | None = None,
    subgroups: Columns | None = None,
    baseline: Columns | None = None,
    landmarks: Times | Mapping[str, Times] | None = None,
    priors: NamedPriors | Mapping[str, NamedPriors] | None = None,
    control_priors: NamedPriors | Mapping[str, NamedPriors] | None = None,
    between_sd: BetweenSD | Mapping[str, BetweenSD] | None = None,
    across_endpoints: AcrossEndpoints | None = None,
    stratify_by: Columns | None = None,
    include: Included = None,
    template: FilePath | None = None,
    title: str | None = None,
    alpha: float = 0.05,
    **keywords: Unpack[AnalysisKeywords],
) -> Path:
    """Analyse a trial and write it up, as a Word file or as one self-contained HTML file.

    The main part has the result, one table, the curves, the subgroups and the methods. The rest is in an appendix.

    Parameters
    ----------
    formula : model, or dict or list of models
        A model from `rmst`, `survival` or `pool`; or one for each endpoint, by its name. With several, `time_unit`,
        `thresholds`, `margin`, `taus` and `landmarks` may be dicts by endpoint, and any prior must be.
        A formula also serves, with `data`, `tau` and the options of `compare_methods`.
        A sample size or a design gives the protocol's section instead. It takes `time_unit`, `title`, `template`,
        `labels` for its covariates, and the result of `simulation.power` in `include`.
    path : str or Path
        A name that ends in ``.docx`` gives a Word file, and any other gives HTML.
    treatment, seed, alpha, cov_type, use_t, prior, effect_prior, control_prior, weighting, draws
        As for `compare_methods`.
    time_unit : str, optional
        Such as ``"years"``.
    thresholds : float or sequence of float
        Differences whose posterior probability of being exceeded is reported; under `cause`, of not being reached.
        For a model of survival they are proportions.
    by : str, optional
        Add the main model's effect within each subgroup of this column. `subgroups` fits a model for each factor.
    taus : sequence of float, optional
        For the sensitivity analysis, in place of the rules of `select_tau`. It uses the default prior.
    curve : bool
        Add the effect over τ, from `rmst_curve` with its default grid and the default prior.
    adjusted_survival : bool, optional
        Add the curves of `adjusted_survival`. By default, a model with weights has them.
    benchmark : float, optional
        As for `marginal_mean`. A model with no treatment is reported as one group, which also serves a blinded session.
    labels : dict, optional
        The reader's words. A key is a column, a level, a cause, ``(column, level)`` or ``"endpoint"``. A column may
        instead map to a dict of its levels.
    sections : list of str or "frequentist", optional
        Any of ``"result"``, ``"effects"``, ``"survival"``, ``"subgroups"``, ``"methods"``, ``"patients"``,
        ``"baseline"``, ``"censoring"``, ``"comparison"``, ``"tau"``, ``"curve"``, ``"posterior"``, ``"priors"`` and
        ``"diagnostics"``; by default all but the curve. Without the last three no posterior is sampled or shown, and
        ``"frequentist"`` is short for that.
    reference, pairs, adjust, margin
        As for `treatment_effect`. The margin is a difference.
    across_endpoints : {"holm", "sequence"}, optional
        The `adjust` of `compare_endpoints`, for every p-value and verdict of the main table.
    subgroups : list of str, optional
        The factors for `subgroup_effects`.
    baseline : list of str, optional
        The columns for `baseline_table`. By default, the model's covariates, the subgroups and `stratify_by`.
    stratify_by : str or list of str, optional
        The strata of the log-rank test and of the Cox models, such as those of the randomisation.
    landmarks : sequence of float, optional
        The times at which to give each arm's survival or incidence. By default, τ.
    between_sd : float or SciPy distribution, optional
        Add shrunken estimates to the subgroups, as in `subgroup_effects`.
    priors, control_priors : dict, optional
        Named priors on the effect or the control arm, for `prior_sensitivity` at the margin or first threshold.
    include : list or dict, optional
        More tables, data frames, matplotlib figures or paragraphs, to follow the subgroups. The keys of a dict are
        their captions. A table that has a ``plot`` brings it along. With the result of `sequential.monitor`, the
        report opens with its decision; and a Bayesian design's priors, thresholds and seed are the default.
    template : str or Path, optional
        A Word file whose styles, page, header and footer the report takes. Its own text is left out.
    title : str, optional

    Returns
    -------
    Path
    """
    target, included = check_writable(path), read_included(include)
    is_word = target.suffix.lower() == ".docx"
    if target.suffix.lower() in _OTHER_FORMATS:
        raise ValueError(
            f"A report is written as Word or HTML, so it cannot be {target.name!r}. Use "
            f"path={target.with_suffix('.docx').name!r}, and save that in the format that you need."
        )
    _check_template(template, target)
    if isinstance(formula, Planned):
        _refuse_options_of_an_analysis(locals() | keywords)
        with _ONE_AT_A_TIME, collect_warnings() as raised:
            document = protocol(formula, included, time_unit, labels, title)
            content = as_word(document, template) if is_word else as_page(document)
        return _written(target, content, raised)
    monitored = [item for _, item in included if isinstance(item, Monitoring)]
    is_several = isinstance(formula, Mapping | list | tuple)
    settings = None if is_several or not monitored else posterior_settings(monitored[-1])
    options = ReportOptions(
        treatment=treatment,
        seed=resolve_seed(settings.seed if settings and seed is None else seed),
        alpha=alpha,
        sections=read_sections(sections, curve),
        labels=labels,
        names_are_given=isinstance(formula, Mapping),
        time_unit=time_unit,
        thresholds=thresholds,
        margin=margin_of(monitored[-1], margin) if monitored and not is_several else margin,
        taus=taus,
        landmarks=landmarks,
        priors=priors,
        control_priors=control_priors,
        between_sd=between_sd,
        comparisons=Comparisons(None, pairs, adjust),
        across_endpoints=across_endpoints,
        benchmark=benchmark,
        adjusted_survival=adjusted_survival,
        by=by,
        subgroups=subgroups,
        baseline=baseline,
        stratify_by=stratify_by,
        keywords=keywords,
    )
    named = name_endpoints(cast(Endpoints, formula)) if is_several else {"": cast("str | AnalysedModel", formula)}
    with _ONE_AT_A_TIME, collect_warnings() as raised:
        models = {}
        for name, model in named.items():
            specification = read_specification(model, data, keywords, takes_pooled=True)
            models[name] = specification.against(treatment, reference), read_main_tau(model, tau)
        if settings:
            arms = find_arms(specification.trial, treatment)
            own_thresholds = list(settings.design.success) if thresholds is _NO_EFFECT else thresholds
            options = replace(
                options, keywords=with_the_design(keywords, settings, arms.name), thresholds=own_thresholds
            )
        endpoints = read_endpoints(models, options)
        first = endpoints[0]
        for endpoint in endpoints:
            endpoint.monitoring = monitoring_of(endpoint, monitored)
        if monitored and not any(endpoint.monitoring for endpoint in endpoints):
            finding = "The table of monitoring is about another outcome. These results do not allow for interim looks."
            warn(InferenceWarning, finding, "For a report that opens with the decision, give the model of a look.")
        subject = "Outcomes" if len(endpoints) > 1 else first.quantity.family.capitalize()
        subject += f" by {first.words.arms.name}" if first.has_arms else ""
        looks = [entry for entry in included if isinstance(entry[1], Monitoring)]
        others = [entry for entry in included if not isinstance(entry[1], Monitoring)]
        parts = {MONITORING: looks, FURTHER: others}
        plotted = plotted_tables(included)
        written = outline(
            endpoints,
            {heading: list(further_analyses(own, Setting.of(first), plotted)) for heading, own in parts.items()},
        )
        cautions = [mention for one in endpoints for mention in one.notes(one.cautions(), one.raised)]
        cautions += [Mention(caution, first.words, "" if endpoints[1:] else first.name or "") for caution in raised]
        document = with_footnotes(Document(title or subject, written), cautions, len(endpoints))
        content = as_word(document, template) if is_word else as_page(document)
    return _written(target, content, [*raised, *(caution for endpoint in endpoints for caution in endpoint.raised)])


def _written(target: Path, content: bytes, raised: Sequence[Caution]) -> Path:
    write_atomically(target, content)
    if target.suffix.lower() not in (".docx", ".html", ".htm"):
        warn(PseudoregWarning, f"{target.name!r} was written as HTML.", "End the name in .html, or in .docx for Word.")
    warn_of(once_each(raised))
    return target


def _refuse_options_of_an_analysis(given: Mapping[str, object]) -> None:
    for name, parameter in inspect.signature(report).parameters.items():
        value = given.get(name, parameter.default)
        is_default = value is parameter.default or (isinstance(value, str | float) and value == parameter.default)
        if name not in _OF_A_PROTOCOL and not is_default:
            raise TypeError(
                f"{name}= is about an analysis, and a design holds all that its protocol states. Leave it out."
            )


def _check_template(template: FilePath | None, target: Path) -> None:
    if template is None:
        return
    source = Path(template).expanduser()
    if target.suffix.lower() != ".docx":
        raise ValueError(f"template= is for Word, but path is {target.name!r}. End that name in .docx.")
    if not source.is_file():
        raise FileNotFoundError(f"template={str(template)!r} does not exist. Name a .docx or .dotx file.")
    if target.exists() and target.samefile(source):
        raise ValueError(f"The report would replace its own template, {target.name!r}. Give path= another name.")
