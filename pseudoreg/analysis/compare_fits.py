"""The coefficients, or the treatment effects, of several fits in one table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pandas as pd

from pseudoreg.effects.effect_table import MEDIAN
from pseudoreg.effects.estimates import DrawnEstimates, effect_columns
from pseudoreg.notes import Caution, Note, by_fit, distinct, in_a_list, keep_cautions, listing, without_cautions
from pseudoreg.output.cells import label_text
from pseudoreg.output.display import Display
from pseudoreg.output.estimand import with_estimand
from pseudoreg.output.percent import mark_percent
from pseudoreg.output.reader_words import Naming
from pseudoreg.output.table import ResultTable, Table, limit_headers, table_cautions, with_naming
from pseudoreg.regression.description import design_notes, has_percent_coefficients, scale_notes
from pseudoreg.regression.pseudo_regression import PseudoRegression
from pseudoreg.results.details import AnyFit, FitDetails, details
from pseudoreg.results.pooled_results import PooledResults
from pseudoreg.results.pseudo_results import PseudoResults
from pseudoreg.support.options import suggests_options
from pseudoreg.support.types import Adjustment, Columns, Level, Pairs, Scale

_NOT_COMPARED = ["mean", "mean_reference", "df"]


def compare(*results: AnyFit, names: Sequence[str] | None = None, alpha: float = 0.05) -> Table:
    """Set the coefficients of several fits side by side.

    Parameters
    ----------
    *results : PseudoGEEResults or BayesGMMResults
        Or those that `pool` makes.
    names : sequence of str, optional
        A heading for each.
    alpha : float
        One less the level of the intervals.

    Returns
    -------
    Table
        Its frame has two levels of columns: the name, then ``estimate``, ``se``, ``lower`` and ``upper``.

    Examples
    --------
    >>> import pseudoreg as pr
    >>> trial = pr.datasets.load_gbsg()
    >>> model = pr.rmst("Surv(rfstime, status) ~ hormon + meno", trial, tau=1825, treatment="hormon")
    >>> table = pr.compare(model.fit(), model.fit_bayes(seed=1))
    >>> table.to_docx("coefficients.docx").name
    'coefficients.docx'
    """
    named = _named_fits("compare", results, names)
    fits = {name: details(fit) for name, fit in named.items()}
    with keep_cautions() as cautions:
        frames = {
            name: pd.DataFrame(effect_columns(fit.estimates, alpha), fit.regression.names) for name, fit in fits.items()
        }
    notes, alike = _notes_on(named)
    notes += _shared({name: scale_notes(fit.regression) + design_notes(fit.regression) for name, fit in fits.items()})
    notes += [Note("{fit}: {note}", fit=name, note=text) for name, fit in fits.items() for text in fit.method_notes]
    notes += by_fit({name: fit.cautions for name, fit in fits.items()}) + distinct(cautions)
    frame = _side_by_side(frames, named)
    Display(frame).in_time = all(_is_in_time(fit.regression) for fit in fits.values())
    mark_percent(frame, [column for column in frame.columns if has_percent_coefficients(fits[column[0]].regression)])
    first, *_ = fits.values()
    title = f"Coefficients for {_estimand(first)}" if alike else "Coefficients of different estimands"
    namings = [fit.regression.naming for fit in fits.values()]
    parts = {name: own for naming in namings for name, own in (naming.parts or {}).items()}
    return with_naming(
        ResultTable(frame, title=title, notes=notes, headers=limit_headers(alpha)), Naming(parts, *namings[0][1:])
    )


@suggests_options
def compare_effects(
    *results: AnyFit,
    treatment: str | None = None,
    by: Columns | None = None,
    scale: Scale = "difference",
    above: float | None = None,
    below: float | None = None,
    tau: float | None = None,
    reference: Level | None = None,
    pairs: Pairs = "reference",
    adjust: Adjustment | None = None,
    margin: float | None = None,
    names: Sequence[str] | None = None,
    alpha: float = 0.05,
) -> Table:
    """Set the treatment effects of several fits side by side, such as GEE's and the posterior's.

    Parameters
    ----------
    *results, names, alpha
        As for `compare`.
    treatment, by, scale, tau, reference, pairs, adjust, margin
        As for `treatment_effect`.
    above, below : float, optional
        A threshold for the posteriors among them.

    Returns
    -------
    Table
        Its frame has two levels of columns: the name, then those of `treatment_effect` without the arms' means.

    Examples
    --------
    >>> import pseudoreg as pr
    >>> trial = pr.datasets.load_gbsg()
    >>> model = pr.rmst("Surv(rfstime, status) ~ hormon + meno", trial, tau=1825, treatment="hormon")
    >>> table = pr.compare_effects(model.fit(), model.fit_bayes(seed=1), above=90)
    >>> latex = table.for_publication(time_unit="days").as_latex()
    """
    named = _named_fits("compare_effects", results, names)
    if (above, below) != (None, None) and not any(map(_is_bayesian, results)):
        raise ValueError("above= and below= ask for a posterior probability. Give the results of fit_bayes() too.")
    tables = {}
    with keep_cautions():  # so that each is raised once
        for name, fit in named.items():
            thresholds = (above, below) if _is_bayesian(fit) else (None, None)
            tables[name] = fit.treatment_effect(
                treatment,
                by=by,
                scale=scale,
                above=thresholds[0],
                below=thresholds[1],
                tau=tau,
                alpha=alpha,
                reference=reference,
                pairs=pairs,
                adjust=adjust,
                margin=margin,
            )
    first, *others = tables.values()
    for name, table in tables.items():
        if set(table.frame.index) != set(first.frame.index):
            raise ValueError(
                f"The fits do not have the same rows: {name!r} has {listing(table.frame.index)}, and the first has "
                f"{listing(first.frame.index)}. Give each model the same treatment= and reference=."
            )
    frames = {
        name: without_cautions(table.frame).drop(columns=_NOT_COMPARED, errors="ignore")
        for name, table in tables.items()
    }
    frame, is_one_estimand = _side_by_side(frames, named), all(table.title == first.title for table in others)
    display, own = Display(frame), Display(first.frame)
    display.no_effect, display.margin, display.by = own.no_effect, own.margin, own.by
    display.in_time = all(Display(table.frame).in_time for table in tables.values())
    mark_percent(frame, [column for column in frame.columns if column[1] in Display(tables[column[0]].frame).percent])
    display.has_times = not is_one_estimand  # each τ is then in a note
    if is_one_estimand:
        display.axis, display.favours = own.axis, own.favours
        with_estimand(frame, first.estimand)
    notes = _notes_on(named)[0] + ([] if is_one_estimand else [f"{name}: {own.title}." for name, own in tables.items()])
    notes += _shared(
        {name: [note for note in own.notes if not isinstance(note, Caution)] for name, own in tables.items()}
    )
    notes += by_fit({name: table_cautions(table) for name, table in tables.items()})
    headers = {
        name: text for own in tables.values() for name, text in own.headers.items() if name not in ("estimate", "se")
    }
    if medians := [name for name, table in tables.items() if table.headers.get("estimate") == MEDIAN]:
        notes.append(f"{in_a_list(medians)}: the estimate is the posterior median.")
    table = ResultTable(
        frame, title=first.title if is_one_estimand else "Effects on different estimands", notes=notes, headers=headers
    )
    estimand = first.estimand
    return with_naming(table, Naming(None, estimand.treatment, estimand.arms)) if estimand else table


def _named_fits(function: str, results: Sequence[AnyFit], names: Sequence[str] | None) -> dict[str, AnyFit]:
    if not results or not all(isinstance(fit, PseudoResults | PooledResults) for fit in results):
        given = ", ".join(type(fit).__name__ for fit in results) or "nothing"
        raise TypeError(
            f"{function} takes fitted results, as in {function}(model.fit(), model.fit_bayes()); got {given}."
        )
    if names is None:
        methods = [details(fit).method + (", pooled" if isinstance(fit, PooledResults) else "") for fit in results]
        names = [f"{m} ({k})" if methods.count(m) > 1 else m for k, m in enumerate(methods, start=1)]
    if isinstance(names, str) or len(set(names)) != len(names) or len(names) != len(results):
        raise ValueError(f"names must be {len(results)} different headings, one for each fit, not {names!r}.")
    return dict(zip(names, results, strict=True))


def _side_by_side(frames: Mapping[str, pd.DataFrame], named: Mapping[str, AnyFit]) -> pd.DataFrame:
    frame = pd.concat(frames, axis=1, sort=False)
    Display.anew(frame).bayesian = [label_text(name) for name, fit in named.items() if _is_bayesian(fit)]
    return frame


def _notes_on(named: Mapping[str, AnyFit]) -> tuple[list[str], bool]:
    """And whether the fits have one estimand."""
    fits, notes = {name: details(fit) for name, fit in named.items()}, list[str]()
    if any(map(_is_bayesian, named.values())):
        notes.append(Note("", "Bayesian columns: posterior mean, SD and equal-tailed credible interval."))
    alike = len({_estimand(fit) for fit in fits.values()}) == 1
    if not alike or len({fit.nobs for fit in named.values()}) > 1:
        notes += [f"{name}: {_estimand(fit)}, {fit.description['Patients']} patients." for name, fit in fits.items()]
    return notes, alike


def _shared(by_name: Mapping[str, Sequence[str]]) -> list[str]:
    """Each note once, with the fits that it is about unless that is all."""
    notes = []
    for note in dict.fromkeys(note for own in by_name.values() for note in own):
        owners = [name for name, own in by_name.items() if note in own]
        notes.append(note if len(owners) == len(by_name) else Note("{fits:; }: {note}", fits=owners, note=note))
    return notes


def _is_bayesian(fit: AnyFit) -> bool:
    return isinstance(details(fit).estimates, DrawnEstimates)


def _is_in_time(regression: PseudoRegression) -> bool:
    return regression.link.is_linear and not regression.quantity.is_probability


def _estimand(fit: FitDetails) -> str:
    regression = fit.regression
    return f"{regression.quantity.name} (τ = {regression.horizon}, {regression.link} link)"
