"""The mean over all the patients, for a trial with no arms."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pseudoreg.data.arms import EVERYONE
from pseudoreg.effects.estimates import DrawnEstimates, Estimates, Region, draws_of, effect_columns, pvalue_columns
from pseudoreg.notes import Note, Tau
from pseudoreg.output.display import Display
from pseudoreg.output.estimand import Estimand, RowSize, with_estimand, with_sizes
from pseudoreg.output.percent import mark_percent, with_unit
from pseudoreg.output.table import ResultTable, Table, limit_headers, with_draws
from pseudoreg.pseudo.estimable import patients_and_events
from pseudoreg.pseudo.quantities import Quantity
from pseudoreg.regression.estimands import endpoint_of
from pseudoreg.regression.pseudo_regression import PseudoRegression
from pseudoreg.support.options import check_number


def read_benchmark(given: float | None, quantity: Quantity, tau: float) -> float | None:
    if given is None:
        return None
    benchmark, most = check_number("benchmark", given), quantity.maximum_at(tau)
    if not 0 < benchmark < most:
        remedy = f"For {benchmark:g}%, pass {benchmark / 100:g}." if quantity.is_probability else "Give it in τ's unit."
        raise ValueError(f"benchmark={benchmark:g}, but the {quantity.name} lies between 0 and {most:g}. {remedy}")
    return benchmark


def mean_table(
    regression: PseudoRegression, mean: Estimates, benchmark: float | None, alpha: float, notes: Sequence[str]
) -> Table:
    quantity, tau, trial = regression.quantity, float(regression.horizon.taus[-1]), regression.trial
    columns, headers = effect_columns(mean, alpha), limit_headers(alpha)
    if benchmark is not None:
        columns = {name: value if name == "se" else value - benchmark for name, value in columns.items()}
        if isinstance(mean, DrawnEstimates):
            chance = mean.probability(Region.better_than(benchmark, quantity.more_is_better))
            columns |= {"prob": np.array([chance.value]), "prob_mcse": np.array([chance.mcse])}
        else:
            columns |= pvalue_columns(mean.against(benchmark))
        columns["mean"] = mean.value
    frame = pd.DataFrame(columns, [EVERYONE])
    scale = "mean" if benchmark is None else "difference"
    display, unit = Display(frame), quantity.unit("mean" if benchmark is None else "difference", None)
    display.no_effect, display.in_time = None if benchmark is None else 0, not quantity.is_probability
    mark_percent(frame, ["estimate", "se", "lower", "upper", "mean"] if quantity.is_probability else [])
    with_estimand(frame, Estimand(quantity.name, tau, scale, endpoint=endpoint_of(trial.formula)))
    size = RowSize(len(trial))
    if trial.groups is None:
        size = RowSize(len(trial), *patients_and_events(trial, quantity, tau, np.arange(len(trial))))
    with_sizes(frame, [size])
    what = quantity.name[0].upper() + quantity.name[1:]
    display.axis = with_unit(what if benchmark is None else f"{what} less the benchmark", unit)
    shown = f"{100 * (benchmark or 0):g}%" if quantity.is_probability else f"{benchmark or 0:g}"
    against = "" if benchmark is None else f", less the benchmark of {shown}"
    title = Note("{what} at {tau:bare}{rest}", what=what, tau=Tau(tau), rest=with_unit(against, unit))
    headers |= {"mean": with_unit(quantity.heading, quantity.unit("mean", None)), "prob": "P(better)"}
    if isinstance(mean, DrawnEstimates):
        headers["se"], mean = "SD", replace(mean, draws=mean.draws - (benchmark or 0))
    if benchmark is not None:
        notes = ["The benchmark is taken as known, without error.", *notes]
    return with_draws(ResultTable(frame, title=title, notes=notes, headers=headers), draws_of(mean, frame.index))
