"""The whole analysis of a trial, as an object and as one file."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Mapping
from copy import copy
from pathlib import Path
from typing import TypeVar, Unpack

from pseudoreg.analysis.endpoints import Endpoints
from pseudoreg.models.keywords import spells_out
from pseudoreg.models.specification import AnalysedModel
from pseudoreg.notes import Caution, collect_warnings, once_each, warn_of
from pseudoreg.output.canvas import Figure, without_pyplot
from pseudoreg.output.publication import notes_for_a_reader
from pseudoreg.output.table import Table, add_cautions
from pseudoreg.reporting import saving
from pseudoreg.reporting.analysis_draft import analysis_draft
from pseudoreg.reporting.document import Exhibit, Picture
from pseudoreg.reporting.footnotes import cautions_in, plain_notes, with_footnotes
from pseudoreg.reporting.html_writer import as_page
from pseudoreg.reporting.planned_trial import Planned
from pseudoreg.reporting.protocol import protocol
from pseudoreg.reporting.report_keywords import REPORT_DEFAULTS, ReportKeywords
from pseudoreg.reporting.sections.included import read_included
from pseudoreg.support.types import Data, FilePath

_Value = TypeVar("_Value")
_OF_A_PROTOCOL = ("time_unit", "labels", "include", "template", "title", "seed")
# matplotlib is not safe in threads, and it and pandas change the warning filters for moments at a time.
_ONE_AT_A_TIME = threading.RLock()


class Report:
    """What `report` writes, as an object. It is analysed once, and saved in any number of formats.

    A notebook shows it whole.

    Parameters
    ----------
    models : model, or dict or list of models
        Or a formula, a sample size or a design. This and all the options are as for `report`.

    Attributes
    ----------
    tables : dict of Table
        Each as the report sets it, with its caption, notes and cautions. ``"medians"``, ``"log_rank"`` and ``"cox"``
        have what the report says in a paragraph.
    figures : dict of matplotlib Figure
        A change to one of them is in every file that is saved after it.
    captions : dict of str
        Each figure's caption, with its notes and cautions.

    Examples
    --------
    >>> import pseudoreg as pr
    >>> trial = pr.datasets.load_gbsg()
    >>> model = pr.rmst("Surv(rfstime, status) ~ hormon + meno", trial, tau=1825, treatment="hormon")
    >>> document = pr.Report(model, sections=["effects", "survival"], time_unit="days")
    >>> list(document.tables)
    ['main', 'landmarks', 'coefficients', 'medians', 'log_rank', 'cox']
    >>> document.save("report.tex").name
    'report.tex'
    """

    @spells_out(ReportKeywords, REPORT_DEFAULTS)
    def __init__(
        self,
        models: str | AnalysedModel | Endpoints | Planned,
        data: Data | None = None,
        **options: Unpack[ReportKeywords],
    ) -> None:
        included, template = read_included(options.get("include")), options.get("template")
        self._template = None if template is None else saving.check_template(template)
        with _ONE_AT_A_TIME, without_pyplot(), collect_warnings() as raised:
            if isinstance(models, Planned):
                _refuse_options_of_an_analysis({**options} if data is None else {"data": data})
                unit, labels, title = options.get("time_unit"), options.get("labels"), options.get("title")
                draft = protocol(models, included, unit, labels, title)
            else:
                draft = analysis_draft(models, data, included, options)
        self._document = with_footnotes(draft.document, draft.cautions, draft.endpoints)
        blocks = [*(block for section in draft.document.sections for block in section.blocks), *draft.tables]
        pictures = _by_key((block.key, block) for block in blocks if isinstance(block, Picture))
        self.tables = _by_key((block.key, _alone(block)) for block in blocks if isinstance(block, Exhibit))
        self.figures: dict[str, Figure] = {key: block.figure for key, block in pictures.items()}
        self.captions = {key: " ".join([f"{block.text}.", *_notes_of(block)]) for key, block in pictures.items()}
        warn_of(once_each(raised))

    def save(self, path: FilePath, *, template: FilePath | None = None) -> Path:
        """Write it as `report` would, and return the path. A Word file takes this `template`, or else the report's."""
        if template is None and Path(path).suffix.lower() == ".docx":
            template = self._template
        target = saving.check_target(path, template)
        with _ONE_AT_A_TIME:
            saving.save(self._document, target, template)
        return target

    def __repr__(self) -> str:
        tables, figures = (", ".join(map(repr, keys)) or "none" for keys in (self.tables, self.figures))
        return f"Report: {self._document.title}\nTables: {tables}\nFigures: {figures}"

    def _repr_html_(self) -> str:
        with _ONE_AT_A_TIME:
            return as_page(self._document, is_whole=False)


@spells_out(ReportKeywords, REPORT_DEFAULTS)
def report(
    formula: str | AnalysedModel | Endpoints | Planned,
    data: Data | None = None,
    *,
    path: FilePath,
    **options: Unpack[ReportKeywords],
) -> Path:
    """Analyse a trial and write it up, in Word, HTML, Markdown or LaTeX. It is short for ``Report(...).save(path)``.

    The main part has the result, one table, the curves, the subgroups and the methods. The rest is in an appendix.
    The options are in five groups: the document, the comparisons, the subgroups, further analyses, and the fits.

    Parameters
    ----------
    formula : model, or dict or list of models
        A model from `rmst`, `survival` or `pool`; or one for each endpoint, by its name. With several, `time_unit`,
        `thresholds`, `margin`, `taus` and `landmarks` may be dicts by endpoint, and any prior must be.
        A sample size or a design gives the protocol's section instead. It takes `time_unit`, `title`, `template`,
        `labels` for its covariates, and the result of `simulation.power` in `include`.
    path : str or Path
        Its ending gives the format: ``.docx``, ``.html``, ``.md`` or ``.qmd``, or ``.tex``. With the last three, the
        figures go in a folder beside it, such as ``report_figures``.

    Returns
    -------
    Path

    Notes
    -----
    **The document**

    title, time_unit : str
        The unit is a word such as ``"years"``.
    labels : dict
        The reader's words. A key is a column, a level, a cause, ``(column, level)`` or ``"endpoint"``. A column may
        instead map to a dict of its levels.
    sections : list of str or "frequentist"
        Any of ``"result"``, ``"effects"``, ``"survival"``, ``"subgroups"``, ``"methods"``, ``"patients"``,
        ``"baseline"``, ``"censoring"``, ``"comparison"``, ``"tau"``, ``"curve"``, ``"posterior"``, ``"priors"`` and
        ``"diagnostics"``; by default all but the curve. Without the last three no posterior is sampled or shown, and
        ``"frequentist"`` is short for that.
    include : list or dict
        More tables, data frames, matplotlib figures or paragraphs, to follow the subgroups. The keys of a dict are
        their captions. A table that has a ``plot`` brings it along. One of the package's figures gets the report's
        `labels`, unless you have changed it. With the result of `sequential.monitor`, the report opens with its
        decision; and a Bayesian design's priors, thresholds and seed are the default.
    template : str or Path
        A Word file whose styles, page, header and footer the report takes. Its own text is left out.

    **The comparisons**

    treatment, reference, pairs, adjust, margin, alpha
        As for `treatment_effect`. The margin is a difference.
    across_endpoints : {"holm", "sequence"}
        The `adjust` of `compare_endpoints`, for every p-value and verdict of the main table.
    thresholds : float or sequence of float
        Differences whose posterior probability of being exceeded is reported; under `cause`, of not being reached.
        For a model of survival they are proportions.
    benchmark : float
        As for `marginal_mean`. A model with no treatment is reported as one group, which also serves a blinded session.

    **The subgroups**

    subgroups : list of str
        The factors for `subgroup_effects`, which fits a model for each.
    between_sd : float or SciPy distribution
        Add shrunken estimates to those, as in `subgroup_effects`.
    by : str
        Add the main model's effect within each subgroup of this column.

    **Further analyses**

    baseline : list of str
        The columns for `baseline_table`. By default, the model's covariates, the subgroups and `stratify_by`.
    stratify_by : str or list of str
        The strata of the log-rank test and of the Cox models, such as those of the randomisation.
    landmarks : sequence of float
        The times at which to give each arm's survival or incidence. By default, τ.
    risk_times : float or sequence of float
        As for `plots.kaplan_meier`.
    adjusted_survival : bool
        Add the curves of `adjusted_survival`. By default, a model with weights has them.
    taus : sequence of float
        For the sensitivity analysis, in place of the rules of `select_tau`. It uses the default prior.
    curve : bool
        Add the effect over τ, from `rmst_curve` with its default grid and the default prior.
    priors, control_priors : dict
        Named priors on the effect or the control arm, for `prior_sensitivity` at the margin or first threshold.

    **The fits**

    cov_type, use_t
        As for `fit`.
    prior, effect_prior, control_prior, weighting, draws, seed
        As for `fit_bayes`.
    data, tau, start, link, cause, censored, weights, groups, strata, censoring, cov_struct, subset, missing, eval_env
        With a formula in place of a model, as for `rmst`.

    Examples
    --------
    >>> import pseudoreg as pr
    >>> trial = pr.datasets.load_gbsg()
    >>> model = pr.rmst("Surv(rfstime, status) ~ hormon + meno", trial, tau=1825, treatment="hormon")
    >>> labels = {"hormon": "therapy", "yes": "tamoxifen", "no": "control", "meno": "menopausal status"}
    >>> pr.report(model, path="report.docx", sections=["result", "effects"], labels=labels, time_unit="days").name
    'report.docx'
    """
    target = saving.check_target(path, options.get("template"))
    with collect_warnings() as raised:  # the file is written even where warnings are errors
        Report(formula, data, **options).save(target)
    warn_of(raised)
    return target


def _by_key(items: Iterable[tuple[str, _Value]]) -> dict[str, _Value]:
    """The second of one key is "subgroups 2", and so on."""
    found: dict[str, _Value] = {}
    for key, value in items:
        names = (key if count == 1 else f"{key} {count}" for count in range(1, len(found) + 2))
        found[next(name for name in names if name not in found)] = value
    return found


def _alone(exhibit: Exhibit) -> Table:
    table = copy(exhibit.table)
    table.frame, table.title, table.notes = table.frame.copy(), exhibit.text, _notes_of(exhibit)
    return add_cautions(table, [note for note in table.notes if isinstance(note, Caution)])


def _notes_of(block: Exhibit | Picture) -> list[str]:
    cautions = [text for one in cautions_in(block) for text in notes_for_a_reader([one.note], one.words)]
    return [*plain_notes(block), *dict.fromkeys(cautions)]


def _refuse_options_of_an_analysis(given: Mapping[str, object]) -> None:
    for name, value in given.items():
        default = REPORT_DEFAULTS.get(name)
        is_default = value is default or (isinstance(value, str | float) and value == default)
        if name not in _OF_A_PROTOCOL and not is_default:
            raise TypeError(
                f"{name}= is about an analysis, and a design holds all that its protocol states. Leave it out."
            )
