"""Rules for choosing τ from the data, and how the effect depends on that choice."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from decimal import ROUND_FLOOR, Context
from typing import Literal, TypeAlias, Unpack, get_args

import numpy as np

from pseudoreg.analysis.method_fits import MethodFits, Rows
from pseudoreg.analysis.methods import FITS, METHODS, MethodName
from pseudoreg.data.arms import arms_or_everyone, has_arms
from pseudoreg.data.outcome import Grouping, Outcome, read_taus
from pseudoreg.data.trial import Trial
from pseudoreg.models.keywords import AnalysisKeywords, CauseKeywords, spells_out
from pseudoreg.models.request import read_specification
from pseudoreg.models.specification import AnalysedModel, OneTauModel
from pseudoreg.notes import Arm, Caution, Code, Note, Tau, collect_warnings, in_a_list, keep_cautions, reason
from pseudoreg.output.cells import label_text
from pseudoreg.output.display import Display
from pseudoreg.output.table import ResultTable, Table, limit_headers, with_draws
from pseudoreg.pseudo.life_table import LifeTable, count_at_risk
from pseudoreg.support.limits import MOST_REFITS, check_limit
from pseudoreg.support.options import check_choice, check_number
from pseudoreg.support.types import Data, Seed, Times

Rule: TypeAlias = Literal["percentile", "greenwood", "follow_up"]
_PAPER_RULES: dict[str, tuple[Rule, float]] = {
    "90th percentile": ("percentile", 90),
    "SE ≤ 5%": ("greenwood", 0.05),
    "SE ≤ 7.5%": ("greenwood", 0.075),
    "Follow-up": ("follow_up", 0),
}
_SAME_TAU, _FEWEST_AT_RISK = 1e-6, 10
_LEGEND = Note(
    "Rules: the 90th percentile of the observed times; the last time at which the standard error of survival is "
    "within the limit in every arm{se}; the least of the arms' longest follow-up{follow_up}.",
    # A report may have no row for a rule, and still name it as left out.
    se=Code("", " (SE ≤ 5% and SE ≤ 7.5%)"),
    follow_up=Code("", " (Follow-up)"),
)
_LEGEND_OF_ONE_GROUP = Note(
    _LEGEND.finding.replace(" in every arm", "").replace("least of the arms' ", ""), **_LEGEND.facts
)


@spells_out(CauseKeywords)
def select_tau(
    formula: str | OneTauModel,
    data: Data | None = None,
    *,
    treatment: str | None = None,
    rule: Rule = "follow_up",
    percentile: float | None = None,
    se_limit: float | None = None,
    **keywords: Unpack[CauseKeywords],
) -> float:
    """Choose τ from the data, by one of the rules of Orsini et al. (2025).

    A τ fixed in the protocol on clinical grounds is better. These rules serve sensitivity analyses.

    Parameters
    ----------
    formula, data, cause, censored, subset, missing, eval_env
        As for `rmst`; or a model in place of them all. The rules see the complete cases; under `cause`, events of
        every cause.
    treatment : str, optional
        By default, the model's.
    rule : {"follow_up", "percentile", "greenwood"}
        The least of the arms' longest observed times; a percentile of the observed times; or the last
        observed time at which the Greenwood standard error of survival is within a limit in every arm.
    percentile : float, optional
        For ``"percentile"``; by default 90.
    se_limit : float, optional
        For ``"greenwood"``; by default 0.05.
    """
    check_choice("rule", rule, get_args(Rule))
    for option, value, owner in (("percentile", percentile, "percentile"), ("se_limit", se_limit, "greenwood")):
        if value is not None and rule != owner:
            raise ValueError(f"{option}={value} has no effect under rule={rule!r}. Pass rule={owner!r}.")
    if rule == "percentile":
        setting = check_number("percentile (out of 100)", 90 if percentile is None else percentile, 1, 100)
    else:
        setting = check_number("se_limit (a proportion)", 0.05 if se_limit is None else se_limit, 0, 0.5)
    trial = read_specification(formula, data, keywords).trial
    return _usable_tau(trial, arms_or_everyone(trial, treatment), rule, setting)


@spells_out(AnalysisKeywords)
def tau_sensitivity(
    formula: str | AnalysedModel,
    data: Data | None = None,
    *,
    treatment: str | None = None,
    taus: Times | None = None,
    methods: MethodName | Iterable[MethodName] = FITS,
    seed: Seed = None,
    alpha: float = 0.05,
    **keywords: Unpack[AnalysisKeywords],
) -> Table:
    """The treatment effect at several values of τ, with the numbers at risk there; with no treatment, the mean.

    Parameters
    ----------
    taus : sequence of float, optional
        By default, the four that the rules of `select_tau` give with the settings of Orsini et al. (2025).
    formula, data, treatment, methods, seed, alpha, eval_env
        As for `compare_methods`, like the other options. A model is built again at each τ. Each method that can
        adjust does so.

    Returns
    -------
    Table
        Its frame adds ``tau``, ``at_risk`` and a column at risk for each arm. Pass it to `plots.tau_sensitivity`.

    References
    ----------
    Orsini, Lesaffre, Yin, Brard, Dejardin and Le Teuff (2025). Bayesian analysis of restricted mean survival time
    adjusted for covariates using pseudo-observations. arXiv:2503.05225.

    Examples
    --------
    >>> import pseudoreg as pr
    >>> trial = pr.datasets.load_gbsg()
    >>> model = pr.rmst("Surv(rfstime, status) ~ hormon + meno", trial, tau=1825, treatment="hormon")
    >>> pr.tau_sensitivity(model, taus=[1095, 1825], methods=["gee"]).frame["estimate"].round(1).tolist()
    [58.3, 160.7]
    """
    with keep_cautions():
        specification = read_specification(formula, data, keywords, takes_pooled=True)
        analysis = MethodFits(specification, treatment, keywords, seed, alpha)
        if analysis.bayes_options.control_prior is not None:
            raise ValueError("control_prior is for the mean at one τ, so it cannot serve several. Leave it out.")
        return sensitivity_table(analysis, rule_taus(analysis) if taus is None else given_taus(taus), methods)


def given_taus(taus: Times) -> dict[str, float]:
    check_limit("taus has {} values", np.size(taus), MOST_REFITS, "For the effect over τ, use rmst_curve.")
    return {f"τ = {tau:.10g}": float(tau) for tau in read_taus(taus, "taus")}


def rule_taus(analysis: MethodFits, beside: float | None = None) -> dict[str, float]:
    """The paper's four choices, less any that these data cannot support.

    `beside` is a report's main τ. The others are then rounded down, so that each still meets its rule.
    """
    analysis.notes.append(_LEGEND if analysis.has_arms else _LEGEND_OF_ONE_GROUP)
    chosen = {}
    for label, (rule, setting) in _PAPER_RULES.items():
        try:
            chosen[label] = _usable_tau(analysis.trial, analysis.arms, rule, setting)
        except ValueError as error:
            analysis.notes.append(Note("The rule {rule} is left out. {why}", rule=label, why=reason(error)))
    if beside is None:
        return chosen
    analysis.notes.append("Each rule's τ is rounded down to two figures.")
    return {
        label: tau if abs(tau - beside) <= _SAME_TAU * beside else _to_two_figures(tau) for label, tau in chosen.items()
    }


def _to_two_figures(tau: float) -> float:
    return float(Context(prec=2, rounding=ROUND_FLOOR).create_decimal(str(tau)))


def informative_taus(analysis: MethodFits, main: float, choices: Mapping[str, float]) -> dict[str, float]:
    """The main τ, and those of the others that are new. A rule's must also be as sound as the main one."""
    kept, known = {"Main analysis": main}, _warnings_at(analysis, main)
    too_late: dict[str, str] = {}  # one sentence serves them all
    for label, tau in choices.items():
        twin = next((name for name, other in kept.items() if abs(tau - other) <= _SAME_TAU * other), None)
        if label in _PAPER_RULES and not twin and (left := _too_few_at_risk(analysis, tau)) is not None:
            too_late[label] = str(left)
        elif label in _PAPER_RULES and (
            why := f"that of {twin}." if twin else _why_uninformative(analysis, tau, known)
        ):
            analysis.notes.append(
                Note("The rule {rule} is left out: {tau:bare} is {why}", rule=label, tau=Tau(tau), why=why)
            )
        elif not twin:
            kept[label] = tau
    if too_late:
        rules = f"rules {in_a_list(list(too_late))} are" if len(too_late) > 1 else f"rule {next(iter(too_late))} is"
        who = "an arm would have" if analysis.has_arms else "there would be"
        counts = in_a_list(list(too_late.values())[: None if len(set(too_late.values())) > 1 else 1])
        analysis.notes.append(f"The {rules} left out, since {who} only {counts} at risk.")
    return kept


def _too_few_at_risk(analysis: MethodFits, tau: float) -> int | None:
    for rows in analysis.arms.members():
        left = int(count_at_risk(analysis.trial.outcome.take(rows), np.array(tau)))
        if left < min(_FEWEST_AT_RISK, len(rows) / 10):
            return left
    return None


def _why_uninformative(analysis: MethodFits, tau: float, known: Collection[type]) -> str | None:
    if tau <= analysis.quantity.start:
        return "not after the start."
    if new := [caution.note for kind, caution in _warnings_at(analysis, tau).items() if kind not in known]:
        return Note("less sound than the main one. {why}", why=new[0])
    return None


def _warnings_at(analysis: MethodFits, tau: float) -> dict[type, Caution]:
    with collect_warnings() as raised, contextlib.suppress(ValueError):  # the table itself notes a failure
        analysis.specification.pooled_at(tau).fit(**vars(analysis.gee_options))
    return {caution.kind: caution for caution in raised}


def sensitivity_table(
    analysis: MethodFits, choices: Mapping[str, float], methods: MethodName | Iterable[MethodName]
) -> Table:
    methods, arms, outcome = analysis.read_methods(methods), analysis.arms, analysis.trial.outcome
    unadjusted = [
        f"{METHODS[m].name} is unadjusted." for m in methods if analysis.is_adjusted and not METHODS[m].adjusts
    ]
    analysis.notes += unadjusted
    if "gmm" in methods and analysis.bayes_options.has_prior:
        analysis.notes.append("The prior that was given is the same at every τ.")
    levels = arms.levels if has_arms(arms) else []
    columns = [f"at_risk_{label_text(level)}" for level in levels]
    frames = {}
    for label, tau in sorted(choices.items(), key=lambda choice: choice[1]):
        counts = [int(count_at_risk(outcome.take(rows), np.array(tau))) for rows in arms.members()]
        for method in methods:
            try:
                rows = analysis.effects(method, tau)
            except ValueError as error:
                if label not in _PAPER_RULES:  # the user chose this τ
                    raise
                finding = "{name} is left out for the rule {rule}. {why}"
                analysis.notes.append(Note(finding, name=METHODS[method].name, rule=label, why=reason(error)))
                continue
            if rows is not None:
                frame = rows.frame.assign(at_risk=sum(counts), **dict(zip(columns, counts, strict=False)))
                frame.insert(0, "tau", tau)
                frames[label, METHODS[method].name] = Rows(frame, rows.draws)
    headers = {"rule": "Choice", "method": "Method", "at_risk": "At risk"} | limit_headers(analysis.alpha)
    headers |= {
        column: Note("At risk, {arm}", arm=Arm(arms.name, level)) for column, level in zip(columns, levels, strict=True)
    }
    frame, draws = analysis.stack(frames, ["rule", "method"], None)
    Display(frame).assumptions = unadjusted
    return with_draws(ResultTable(frame, title=analysis.title(), notes=analysis.take_notes(), headers=headers), draws)


def _usable_tau(trial: Trial, arms: Grouping, rule: Rule, setting: float) -> float:
    tau = _apply_rule(replace(trial.outcome, weights=None), arms, rule, setting)
    trial.at(np.array([tau]))
    return tau


def _apply_rule(outcome: Outcome, arms: Grouping, rule: Rule, setting: float) -> float:
    if rule == "percentile":
        return float(np.percentile(outcome.time, setting))
    tables = [LifeTable.of(outcome.take(rows)) for rows in arms.members()]
    shortest = float(min(table.times[-1] for table in tables))
    if rule == "follow_up":
        return shortest
    times = np.unique(outcome.time[(outcome.time > 0) & (outcome.time <= shortest)])
    precise = np.ones(len(times), bool)
    for table in tables:
        # Where a curve reaches zero, Greenwood's formula says nothing.
        errors = np.where(table.survival > 0, table.survival * np.sqrt(np.cumsum(table.greenwood_terms)), np.inf)
        precise &= np.r_[0, errors][np.searchsorted(table.times, times, side="right")] <= setting
    if not precise.any():
        raise ValueError(f"The standard error of survival is never within {setting:g} in every arm. Raise se_limit.")
    return float(times[precise][-1])
