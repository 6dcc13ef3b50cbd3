"""The check of independent censoring, as a model runs, words and tabulates it."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pseudoreg.data.syntax import quote
from pseudoreg.data.trial import Trial
from pseudoreg.exceptions import InferenceWarning, warn
from pseudoreg.models.overview import TrialOverview
from pseudoreg.output.cautions import as_notes
from pseudoreg.output.cells import p_equals
from pseudoreg.output.table import Table
from pseudoreg.pseudo.censoring_test import ScoreTest, score_tests
from pseudoreg.pseudo.cox import CoxFit, RiskSets
from pseudoreg.pseudo.time_order import TimeOrder
from pseudoreg.support.options import listing

_WARNING_LEVEL, _NAMING_LEVEL = 0.001, 0.01
_MOST_ENTRIES_TESTED = 200_000  # with more, the test would cost as much as the fit


def check_censoring(
    trial: Trial, orders: Sequence[TimeOrder], tau: float, model: CoxFit | None
) -> tuple[list[ScoreTest], str | None]:
    """The tests, and the warning if censoring depends on terms that the pseudo-values do not allow for."""
    sets = [RiskSets.of_censoring(order, tau, trial.weights) for order in orders]
    tests = score_tests(sets, trial.regressors, trial.groups)
    *by_term, overall = tests if model is None else score_tests(sets, trial.regressors, trial.groups, model)
    if not overall.pvalue < _WARNING_LEVEL:
        return tests, None
    untaken = [test for test in by_term if test.df]
    named = [test for test in untaken if test.pvalue < _NAMING_LEVEL] or untaken
    terms = listing(test.term for test in sorted(named, key=lambda test: test.pvalue))
    problem = f"Censoring depends on {terms} (p = {max(overall.pvalue, 1e-300):.1g}), which can bias the estimates."
    if trial.outcome.entry is not None:
        return tests, f"{problem} With delayed entry, allow for that by strata=, grouping any continuous covariate."
    wanted = [test.term if trial.formula else quote(test.term) for test in untaken]
    mended = " + ".join([trial.censoring.text, *wanted] if trial.censoring else wanted)
    return tests, f"{problem} To allow for that, build the model with censoring={mended!r}."


def check_entry(trial: Trial) -> None:
    """Warn if the times of entry depend on the formula's terms, which the weights for delayed entry assume not."""
    if trial.outcome.entry is None:
        return
    members = trial.strata.members() if trial.strata else [np.arange(len(trial))]
    step = math.ceil(len(trial) / _MOST_ENTRIES_TESTED)
    sets = [RiskSets.of_entries(trial.outcome, rows[::step]) for rows in members]
    *by_term, overall = score_tests(sets, trial.regressors, trial.groups)
    if overall.pvalue < _WARNING_LEVEL:
        named = [test.term for test in by_term if test.pvalue < _NAMING_LEVEL] or [test.term for test in by_term]
        warn(
            InferenceWarning(
                f"The time of entry depends on {listing(named)} (p = {max(overall.pvalue, 1e-300):.1g}), which can "
                "bias the estimates badly. Allow for that by adding it to strata=, grouping any continuous covariate."
            )
        )


def censoring_row(overview: TrialOverview) -> str | None:
    """For a summary."""
    if overview.censoring_test is None:
        return None
    overall = ScoreTest(*overview.censoring_test[-1])
    if not overall.df:
        return "nothing to test"
    return f"{p_equals(overall.pvalue)} for independence of the covariates"


def censoring_table(overview: TrialOverview, tests: Sequence[ScoreTest]) -> Table:
    frame = pd.DataFrame(
        [(test.statistic if test.df else np.nan, test.df, test.pvalue) for test in tests],
        pd.Index([test.term for test in tests], name="Term"),
        ["statistic", "df", "pvalue"],
    )
    how = "Score tests in a Cox model of censoring before τ, for each term on its own and for all together"
    how += f", within strata of {overview.strata[0]}" if overview.strata else ""
    notes = [f"{how}, with a robust variance." if overview.groups or overview.is_weighted else f"{how}."]
    if (frame["df"] == 0).any():
        notes.append("A blank marks nothing to test: the strata hold the term, or no one is censored before τ.")
    if overview.censoring is not None:
        notes.append(f"The pseudo-values allow for censoring that depends on {overview.censoring}.")
    notes += as_notes(overview.cautions, [overview.dependent_censoring] if overview.dependent_censoring else [])
    return Table(frame, title="Does censoring depend on the covariates?", notes=notes, headers={"statistic": "χ²"})
