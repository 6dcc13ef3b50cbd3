"""The coefficients of several fits in one table."""

from collections.abc import Sequence

import pandas as pd

from pseudoreg.effects.estimates import DrawnEstimates, effect_columns
from pseudoreg.notes import Note, by_fit, distinct, keep_cautions
from pseudoreg.output.display import Display
from pseudoreg.output.percent import mark_percent
from pseudoreg.output.table import ResultTable, Table, limit_headers
from pseudoreg.regression.description import design_notes, has_percent_coefficients, scale_notes
from pseudoreg.results.details import FitDetails, details
from pseudoreg.results.pooled_results import PooledResults
from pseudoreg.results.pseudo_results import AnyResults, PseudoResults


def compare(*results: AnyResults | PooledResults, names: Sequence[str] | None = None, alpha: float = 0.05) -> Table:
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
    """
    if not results or not all(isinstance(fit, PseudoResults | PooledResults) for fit in results):
        given = ", ".join(type(fit).__name__ for fit in results) or "nothing"
        raise TypeError(f"compare takes fitted results, as in compare(model.fit(), model.fit_bayes()); got {given}.")
    fits = [details(fit) for fit in results]
    if names is None:
        methods = [
            f"{fit.method}, pooled" if isinstance(own, PooledResults) else fit.method
            for fit, own in zip(fits, results, strict=True)
        ]
        names = [f"{m} ({k})" if methods.count(m) > 1 else m for k, m in enumerate(methods, start=1)]
    if isinstance(names, str) or len(set(names)) != len(names) or len(names) != len(results):
        raise ValueError(f"names must be {len(results)} different headings, one for each fit, not {names!r}.")
    named = dict(zip(names, fits, strict=True))
    with keep_cautions() as cautions:
        frames = [pd.DataFrame(effect_columns(fit.estimates, alpha), fit.regression.names) for fit in fits]

    notes = []
    if any(isinstance(fit.estimates, DrawnEstimates) for fit in fits):
        notes.append("Bayesian columns: posterior mean, SD and equal-tailed credible interval.")
    alike = len({_estimand(fit) for fit in fits}) == 1
    if not alike or len({fit.nobs for fit in results}) > 1:
        notes += [f"{name}: {_estimand(f)}, {f.description['Patients']} patients." for name, f in named.items()]
    by_name = {name: scale_notes(fit.regression) + design_notes(fit.regression) for name, fit in named.items()}
    for note in dict.fromkeys(note for own in by_name.values() for note in own):
        owners = [name for name, own in by_name.items() if note in own]
        notes.append(note if len(owners) == len(fits) else Note("{fits:; }: {note}", fits=owners, note=note))
    notes += [Note("{fit}: {note}", fit=name, note=text) for name, fit in named.items() for text in fit.method_notes]
    notes += by_fit({name: fit.cautions for name, fit in named.items()}) + distinct(cautions)
    frame = pd.concat(frames, axis=1, keys=list(names), sort=False)
    Display(frame).in_time = not any(fit.regression.quantity.is_probability for fit in fits)
    mark_percent(frame, [column for column in frame.columns if has_percent_coefficients(named[column[0]].regression)])
    return ResultTable(
        frame,
        title=f"Coefficients for {_estimand(fits[0])}" if alike else "Coefficients of different estimands",
        notes=notes,
        headers=limit_headers(alpha),
    )


def _estimand(fit: FitDetails) -> str:
    regression = fit.regression
    return f"{regression.quantity.name} (τ = {regression.horizon}, {regression.link} link)"
