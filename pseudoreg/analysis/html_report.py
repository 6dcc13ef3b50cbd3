"""The whole analysis of a trial, as one HTML file."""

import base64
import os
import threading
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pseudoreg._files import check_writable, write_atomically
from pseudoreg._options import check_number
from pseudoreg._typing import Seed
from pseudoreg.analysis import figures, prose
from pseudoreg.analysis.comparison import methods_table
from pseudoreg.analysis.methods import NAMES, Analysis
from pseudoreg.analysis.side_by_side import compare
from pseudoreg.analysis.tau import given_taus, rule_taus, sensitivity_table
from pseudoreg.data.formula import capture
from pseudoreg.data.outcome import read_tau
from pseudoreg.exceptions import UndefinedFitError, collect_warnings, prefix_warnings, warn
from pseudoreg.models.curve import PseudoRMSTCurve
from pseudoreg.output.canvas import add_caption, as_png
from pseudoreg.output.cautions import as_notes, by_fit
from pseudoreg.output.cells import label_text
from pseudoreg.output.table import Table, limit_headers

_FITS = ("gee", "gmm")
_MOST_TRACES = 8
# matplotlib is not safe in threads, and it and pandas change the warning filters for moments at a time.
_ONE_AT_A_TIME = threading.RLock()


@dataclass(frozen=True)
class _Request:
    tau: float
    thresholds: Sequence[float]
    unit: str | None
    by: Any
    taus: Any
    curve: bool


def report(
    formula: str,
    data: Any,
    *,
    tau: float,
    treatment: str,
    path: str | os.PathLike[str],
    seed: Seed = None,
    time_unit: str | None = None,
    thresholds: Any = (0,),
    by: Any = None,
    taus: Any = None,
    curve: bool = False,
    title: str | None = None,
    alpha: float = 0.05,
    eval_env: Any = 0,
    **options: Any,
) -> Path:
    """Analyse a trial and write one self-contained HTML file, which prints well and pastes into Word.

    Parameters
    ----------
    formula, data, tau, treatment, seed, alpha, eval_env, **options
        As for `compare_methods`. With more than two arms, only GEE and the Bayesian GMM are compared.
    path : path
        The file to write. It is replaced only once the whole report is ready.
    time_unit : str, optional
        Such as ``"days"``, for the sentences and the axes.
    thresholds : sequence of float
        Differences whose posterior probability of being exceeded is reported; under `cause`, of not being reached.
    by : str, optional
        Add the effect within each subgroup of this column.
    taus : sequence of float, optional
        For the sensitivity analysis, in place of the paper's rules.
    curve : bool
        Add the effect over τ, from `rmst_curve` with its default grid and the default prior.
    title : str, optional

    Returns
    -------
    Path
    """
    import jinja2

    target = check_writable(path)
    limits = [check_number("thresholds", x) for x in (thresholds if np.iterable(thresholds) else [thresholds])]
    request = _Request(read_tau(tau), limits, time_unit, by, taus, curve)
    environment = capture(eval_env)
    with _ONE_AT_A_TIME, collect_warnings() as raised:
        analysis = Analysis(formula, data, environment, treatment, seed, alpha, options)
        sections = {heading: list(map(_block, blocks)) for heading, blocks in _sections(analysis, request)}
    distinct = {str(warning): warning for warning in raised}
    template = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    page = (
        jinja2.Environment(autoescape=True, trim_blocks=True)
        .from_string(template)
        .render(
            title=title
            or f"Restricted mean {'survival time' if options.get('cause') is None else 'time lost'} by {treatment}",
            sections=sections,
            warnings=[(type(warning).__name__, text) for text, warning in distinct.items()],
            versions=prose.versions(analysis.seed),
        )
    )
    write_atomically(target, page.encode())
    for warning in distinct.values():
        warn(warning)
    return target


def _sections(analysis: Analysis, request: _Request) -> Iterator[tuple[str, list[Any]]]:
    """Each heading with its sentences, tables and (figure, caption) pairs."""
    tau, unit, arms, outcome = request.tau, request.unit, analysis.arms, analysis.trial.outcome
    words, lost = unit or "time units", outcome.cause is not None
    gee, bayes, absence = analysis.fit("gee", tau), None, []
    try:
        bayes = analysis.fit("gmm", tau)
    except UndefinedFitError as error:
        absence = [f"There is no Bayesian fit. {error}"]
    fits = [fit for fit in (gee, bayes) if fit is not None]
    yield "Result", prose.effect_sentences(analysis, gee, bayes, words) + absence

    survival = figures.survival_figure(outcome.tied_to(np.array([tau])), arms, tau, unit)
    survival = add_caption(survival, None, as_notes(gee._problem.facts.cautions))
    shaded = (
        "Cumulative incidence. Each shaded area is that arm's time lost"
        if lost
        else "Kaplan-Meier curves. Each shaded area is that arm's RMST"
    )
    yield "Patients", [_patients_table(analysis, tau), (survival, f"{shaded}, unadjusted.")]

    effect: list[Any] = [_side_by_side(analysis, fits), _side_by_side(analysis, fits, scale="mean")]
    if request.by is not None:
        effect.append(_side_by_side(analysis, fits, by=request.by))
    yield "Treatment effect", [*effect, compare(*fits, alpha=analysis.alpha)]
    if bayes is not None:
        yield "Posterior probabilities", _posterior_blocks(bayes, arms.name, request, lost)

    if len(arms.levels) > 2:
        analysis.notes.append("Kaplan-Meier, Zucker, Tian and Zhang-Yin are left out: they compare two arms only.")
    methods = methods_table(analysis, tau, NAMES if len(arms.levels) == 2 else _FITS)
    yield (
        "Comparison of methods",
        [methods, (figures.forest(methods, time_unit=unit), "The same estimates and intervals.")],
    )

    choices = rule_taus(analysis) if request.taus is None else given_taus(request.taus)
    sensitivity = sensitivity_table(analysis, {"Main analysis": tau} | choices, _FITS)
    yield (
        "Sensitivity to τ",
        [
            sensitivity,
            (figures.tau_sensitivity(sensitivity, time_unit=unit), "The effect at each choice of τ."),
        ],
    )
    if request.curve:
        yield "Effect over τ", _curve_blocks(analysis, request)

    if bayes is not None:
        yield "Diagnostics", _diagnostic_blocks(bayes)
    yield "Methods", [prose.methods_paragraph(analysis, gee, bayes, words)]


def _posterior_blocks(bayes: Any, treatment: str, request: _Request, lost: bool) -> list[Any]:
    side, unit = "below" if lost else "above", request.unit
    tail: dict[str, Any] = {side: request.thresholds[0]} if request.thresholds else {}
    blocks = [bayes._prior_table()]
    if tail:
        blocks.append(_probability_table(bayes, treatment, side, request.thresholds, unit or "time units"))
    density = figures.posterior(bayes, treatment=treatment, time_unit=unit, **tail)
    exceedance = figures.exceedance(bayes, treatment=treatment, below=lost, time_unit=unit)
    return [
        *blocks,
        (density, "The posterior of the treatment effect."),
        (exceedance, "The probability at every threshold."),
    ]


def _diagnostic_blocks(bayes: Any) -> list[Any]:
    worst = bayes.diagnostics["ess_bulk"].nsmallest(_MOST_TRACES).index
    traces = figures.trace(bayes, [name for name in bayes.params.index if name in worst])
    caption = "Traces of the coefficients with the lowest ESS." if len(worst) < len(bayes.params) else "Traces."
    return [Table(bayes.diagnostics, title="Sampler diagnostics"), (traces, caption)]


def _patients_table(analysis: Analysis, tau: float) -> Table:
    outcome, arms = analysis.trial.outcome.tied_to(np.array([tau])), analysis.arms
    by_tau = outcome.time <= tau
    flags: dict[str, Any] = {
        "Patients": True,
        "Events": outcome.counted,
        "Events by τ": outcome.counted & by_tau,
    }
    if outcome.cause is not None:
        flags["Competing events by τ"] = outcome.ended & ~outcome.counted & by_tau
    flags |= {"Censored before τ": ~outcome.ended & (outcome.time < tau), "At risk at τ": outcome.time >= tau}
    counts = pd.DataFrame(flags).groupby(arms.codes).sum()
    frame = pd.concat([counts, counts.sum().to_frame().T])
    frame.index = pd.Index([*map(label_text, arms.levels), "All"], name=arms.name)
    return Table(
        frame,
        title="Patients and events by arm",
        notes=[f"Incomplete rows dropped: {analysis.trial.dropped}.", *as_notes(analysis.trial.cautions)],
    )


def _side_by_side(analysis: Analysis, fits: Sequence[Any], **options: Any) -> Table:
    tables = {fit._method: fit.treatment_effect(analysis.arms.name, alpha=analysis.alpha, **options) for fit in fits}
    frames = {name: t.frame.drop(columns=["mean", "mean_reference"], errors="ignore") for name, t in tables.items()}
    frame, first = pd.concat(frames, axis=1), tables["GEE"]
    frame.attrs = {}
    notes = [note for note in first.notes if note not in first._cautions]
    notes += by_fit({name: table._cautions for name, table in tables.items()})
    return Table(frame, title=first.title, notes=notes, headers=limit_headers(analysis.alpha))


def _probability_table(bayes: Any, treatment: str, side: str, thresholds: Sequence[float], unit: str) -> Table:
    frames: Mapping[str, pd.DataFrame] = {
        f"{side} {threshold:g} {unit}": bayes.treatment_effect(treatment, **{side: threshold}).frame[
            ["prob", "prob_mcse"]
        ]
        for threshold in thresholds
    }
    title = f"Posterior probability for the difference in {bayes._problem.facts.quantity}"
    return Table(pd.concat(frames, names=["Difference"]), title=title, headers={"prob": "Probability"})


def _curve_blocks(analysis: Analysis, request: _Request) -> list[Any]:
    blocks: list[Any] = []
    options = analysis.options
    with prefix_warnings("Curve"):
        model = PseudoRMSTCurve._from_trial(analysis.trial, None, 4, options["link"], options["cov_struct"])
        for method, name in (("gee", "GEE"), ("gmm", "Bayesian GMM, with the default prior")):
            try:
                fit = analysis.fit_model(method, model, None, None)
            except UndefinedFitError as error:
                blocks.append(f"There is no curve by {NAMES[method]}. {error}")
                continue
            table = fit.effect_curve(analysis.arms.name, by=request.by, alpha=analysis.alpha)
            notes = " ".join(note for note in table.notes if note not in table._cautions)
            blocks.append((figures.effect_curve(table, time_unit=request.unit), f"{name}. {notes}"))
    return blocks


def _block(item: Any) -> dict[str, Any]:
    if isinstance(item, str):
        return {"text": item}
    if isinstance(item, Table):
        return {"table": item.as_html()}
    figure, caption = item
    # Word takes a picture's size from its width attribute, in pixels at 96 to the inch.
    width = min(620, round(86 * figure.get_figwidth()))
    return {"image": base64.b64encode(as_png(figure)).decode(), "caption": caption, "width": width}
