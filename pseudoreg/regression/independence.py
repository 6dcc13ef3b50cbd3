"""The check of independent censoring, as a model runs, words and tabulates it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pseudoreg.data.outcome import follow_up_limits
from pseudoreg.data.trial import Trial
from pseudoreg.exceptions import CensoringWarning, InferenceWarning
from pseudoreg.formula.covariates import Regressors
from pseudoreg.frames.tables import quote
from pseudoreg.notes import Caution, Names, Note, Terms, distinct, warn
from pseudoreg.output.cells import p_equals
from pseudoreg.output.table import ResultTable, Table
from pseudoreg.pseudo.cox import CoxFit, RiskSets
from pseudoreg.pseudo.cox_score import ScoreTest, score_tests
from pseudoreg.pseudo.nuisance import known_outcome
from pseudoreg.pseudo.time_order import TimeOrder
from pseudoreg.regression.overview import TrialOverview

WARNING_LEVEL, _NAMING_LEVEL = 0.001, 0.01
_ENTRY_LEVEL = 0.01
_MOST_STRATA, _FEWEST_IN_A_STRATUM = 6, 20
_MOST_ENTRIES_TESTED = 200_000  # with more, the test would cost as much as the fit


class CensoringCheck(NamedTuple):
    tests: list[ScoreTest]
    caution: Caution | None
    are_of_other_terms: bool  # than those of a model of censoring


def check_censoring(trial: Trial, orders: Sequence[TimeOrder], tau: float, model: CoxFit | None) -> CensoringCheck:
    """The tests of the terms that the pseudo-values do not allow for, and the warning if censoring depends on them."""
    sets, checked = [RiskSets.of_censoring(order, tau, trial.weights) for order in orders], _checked(trial)
    *by_term, overall = tests = score_tests(sets, checked, trial.groups, model)
    has_their_terms = trial.propensity is None and trial.confounders is not None
    of_weights = None if has_their_terms else _dependence_on_weights(trial, sets, model)
    are_of_other_terms = model is not None and overall.df > 0
    if model is not None and not overall.df:  # it has every term, so the table says why it is needed
        tests = score_tests(sets, checked, trial.groups)
    if not overall.pvalue < WARNING_LEVEL:
        return CensoringCheck(tests, of_weights, are_of_other_terms)
    untaken = [test for test in by_term if test.df]
    named = [test for test in untaken if test.pvalue < _NAMING_LEVEL] or untaken
    if trial.outcome.entry is not None:
        remedy = "With delayed entry, allow for that by strata=, grouping any continuous covariate."
    elif stratum := _as_a_stratum(trial, [test.term for test in named], tau):
        remedy = f"To allow for that, build the model with strata={stratum!r}."
    else:
        wanted = [test.term if trial.formula else quote(test.term) for test in untaken]
        mended = " + ".join([trial.censoring.text, *wanted] if trial.censoring else wanted)
        remedy = f"To allow for that, build the model with censoring={mended!r}."
    if of_weights:
        remedy += f" Add the covariates that the weights {trial.weights_name!r} were made from."
    terms = Terms(test.term for test in sorted(named, key=lambda test: test.pvalue))
    return CensoringCheck(tests, _dependent_censoring(terms, overall.pvalue, remedy), are_of_other_terms)


def _as_a_stratum(trial: Trial, terms: Sequence[str], tau: float) -> str | None:
    """The column, if censoring depends on the arm alone, and the arms are few, large and followed to τ."""
    if len(terms) > 1 or terms[0] not in trial.design.factors or trial.strata or trial.censoring or not trial.formula:
        return None
    groups, columns = trial.levels_of(terms[0]), trial.design.factors[terms[0]].expression.columns
    if groups is None or len(columns) > 1 or len(groups.levels) != len(pd.unique(trial.columns[columns[0]])):
        return None
    interacts = any(terms[0] in term.factors and len(term.factors) > 1 for term in trial.design.terms)
    if columns[0] != trial.treatment and (trial.treatment or interacts):
        return None
    is_large = len(groups.levels) <= _MOST_STRATA and np.bincount(groups.codes).min() >= _FEWEST_IN_A_STRATUM
    return columns[0] if is_large and follow_up_limits(trial.outcome, groups).min() >= tau else None


def _dependent_censoring(on: Terms | Note, pvalue: float, remedy: str) -> Caution:
    finding = "Censoring depends on {on} (p = {p:.1g}), which can bias the estimates."
    return Caution(CensoringWarning, finding, "{remedy}", on=on, p=max(pvalue, 1e-300), remedy=remedy)


def check_entry(trial: Trial) -> None:
    """Warn if the times of entry depend on the covariates, which the weights for delayed entry assume not."""
    if trial.outcome.entry is None:
        return
    members = trial.strata.members() if trial.strata else [np.arange(len(trial))]
    step = math.ceil(len(trial) / _MOST_ENTRIES_TESTED)
    sets = [RiskSets.of_entries(known_outcome(trial), rows[::step]) for rows in members]
    *by_term, overall = score_tests(sets, _checked(trial), trial.groups, crossing=True)
    if overall.pvalue < _ENTRY_LEVEL:
        untaken = [test for test in by_term if test.df]
        named = [test.term for test in untaken if test.pvalue < _NAMING_LEVEL] or [test.term for test in untaken]
        warn(
            InferenceWarning,
            "The time of entry depends on {terms} (p = {p:.1g}), which can bias the estimates badly.",
            "Allow for that by adding it to strata=, grouping any continuous covariate.",
            terms=Terms(named),
            p=max(overall.pvalue, 1e-300),
        )


def _checked(trial: Trial) -> Regressors:
    return trial.regressors.with_terms_of(trial.confounders)


def _dependence_on_weights(trial: Trial, sets: Sequence[RiskSets], model: CoxFit | None) -> Caution | None:
    """Where the covariates behind known weights are not known, the weights stand in for them, within each arm."""
    outcome = known_outcome(trial)
    # If every patient with an event has the same weight, as in a case-cohort study, the weights come from the outcome.
    if outcome.weights is None or np.ptp(outcome.weights[outcome.ended]) == 0:
        return None
    indicators = [column == column[0] for column in trial.exog.T if len(np.unique(column[:1000])) == 2]
    columns = np.column_stack([np.ones(len(trial)), *indicators]) * np.log(outcome.weights)[:, None]
    pvalue = score_tests(sets, Regressors(columns, ["weights"] * len(columns.T)), trial.groups, model)[-1].pvalue
    if not pvalue < WARNING_LEVEL:
        return None
    remedy = "strata=, grouping any continuous one" if outcome.entry is not None else "censoring="
    weights = Note("the weights {name}", name=Names(str(trial.weights_name)))
    return _dependent_censoring(
        weights, pvalue, f"To allow for that, add the covariates that they were made from to {remedy}."
    )


def censoring_row(overview: TrialOverview) -> str | None:
    """For a summary."""
    if overview.censoring_test is None:
        return None
    overall = ScoreTest(*overview.censoring_test[-1])
    if not overall.df:
        return "nothing to test"
    other = " other" if overview.tests_the_other_terms else ""
    return f"{p_equals(overall.pvalue)} for independence of the{other} covariates"


def censoring_table(overview: TrialOverview, tests: Sequence[ScoreTest]) -> Table:
    frame = pd.DataFrame(
        [(test.statistic if test.df else np.nan, test.df, test.pvalue) for test in tests],
        pd.Index([test.term for test in tests], name="Term"),
        ["statistic", "df", "pvalue"],
    )
    within = Note(", within strata of {name}", name=overview.strata[0]) if overview.strata else ""
    how = "Score tests in a Cox model of censoring before τ, for each term alone and all together{within}{robust}."
    robust = ", with a robust variance" if overview.groups or overview.is_weighted else ""
    notes: list[str] = [Note(how, within=within, robust=robust)]
    if (frame["df"] == 0).any():
        holder = "the strata or the model of censoring hold" if overview.tests_the_other_terms else "the strata hold"
        notes.append(f"A blank marks nothing to test: {holder} the term, or no one is censored before τ.")
    if overview.censoring is not None:
        notes.append(
            Note("The pseudo-values allow for censoring that depends on {terms:bare}.", terms=Terms(overview.censoring))
        )
        notes += ["Each test is of what a term adds to those."] if overview.tests_the_other_terms else []
    notes += distinct(overview.cautions, [overview.dependent_censoring] if overview.dependent_censoring else [])
    return ResultTable(
        frame, title="Does censoring depend on the covariates?", notes=notes, headers={"statistic": "χ²"}
    )
