"""The coefficients of several fits in one table."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from pseudoreg.estimates import effect_columns
from pseudoreg.exceptions import keep_cautions
from pseudoreg.models.bayes_results import BayesGMMResults
from pseudoreg.models.results import PseudoResults
from pseudoreg.output.cautions import as_notes, by_fit
from pseudoreg.output.table import Table, limit_headers


def compare(*results: Any, names: Sequence[str] | None = None, alpha: float = 0.05) -> Table:
    """Set the coefficients of several fits side by side.

    Parameters
    ----------
    *results : PseudoGEEResults or BayesGMMResults
    names : sequence of str, optional
        A heading for each.
    alpha : float
        One less the level of the intervals.

    Returns
    -------
    Table
        Its frame has two levels of columns: the name, then ``estimate``, ``se``, ``lower`` and ``upper``.
    """
    if not results or not all(isinstance(fit, PseudoResults) for fit in results):
        given = ", ".join(type(fit).__name__ for fit in results) or "nothing"
        raise TypeError(f"compare takes fitted results, as in compare(model.fit(), model.fit_bayes()); got {given}.")
    if names is None:
        methods = [fit._method for fit in results]
        names = [f"{m} ({k})" if methods.count(m) > 1 else m for k, m in enumerate(methods, start=1)]
    if isinstance(names, str) or len(set(names)) != len(names) or len(names) != len(results):
        raise ValueError(f"names must be {len(results)} different headings, one for each fit, not {names!r}.")
    with keep_cautions() as cautions:
        frames = [pd.DataFrame(effect_columns(fit._estimates, alpha), fit._names) for fit in results]
    estimands = [f"{p.facts.quantity} (τ = {p.horizon}, {p.horizon.link} link)" for p in (f._problem for f in results)]
    notes = []
    if any(isinstance(fit, BayesGMMResults) for fit in results):
        notes.append("Bayesian columns: posterior mean, SD and equal-tailed credible interval.")
    alike = len(set(estimands)) == 1
    if not alike or len({fit.nobs for fit in results}) > 1:
        notes += [
            f"{name}: {text}, {fit.nobs} patients." for name, text, fit in zip(names, estimands, results, strict=True)
        ]
    notes += dict.fromkeys(note for fit in results for note in fit._scale_notes() + fit._design_notes())
    notes += [f"{name}: {text}" for name, fit in zip(names, results, strict=True) for text in fit._method_notes()]
    notes += by_fit({name: fit._cautions for name, fit in zip(names, results, strict=True)}) + as_notes(cautions)
    title = f"Coefficients for {estimands[0]}" if alike else "Coefficients of different estimands"
    return Table(
        pd.concat(frames, axis=1, keys=list(names), sort=False),
        title=title,
        notes=notes,
        headers=limit_headers(alpha),
    )
