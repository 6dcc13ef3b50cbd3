"""A protocol's assumptions, rules and priors."""

import math

import numpy as np
import pandas as pd

from pseudoreg.bayes.distributions import Distribution
from pseudoreg.notes import Caution, Note, for_reader, in_a_list
from pseudoreg.output.display import Display
from pseudoreg.output.reader_words import duration_text
from pseudoreg.output.table import ResultTable, in_columns, published
from pseudoreg.reporting.document import Block, Exhibit, Paragraph
from pseudoreg.reporting.planned_trial import Proposal
from pseudoreg.sequential import Design
from pseudoreg.sequential.sequential_design import rule_of

_ROWS = {
    "time": "Expected calendar time",
    "patients": "Expected patients",
    "events": "Expected events",
    "se": "Expected standard error",
    "efficacy_bound": "Efficacy bound, z",
    "futility_bound": "Futility bound, z",
    "alpha_spent": "One-sided level spent",
}
_GEE = "generalised estimating equations with a robust variance"
_OF_EFFECTS = ("se", "least_estimate", "futile_estimate")


def sample_size(proposal: Proposal) -> list[Block]:
    size, assumed, trial, words = proposal.size, proposal.assumptions, proposal.trial, proposal.setting.words
    if size is None or assumed is None or trial is None:
        return []
    row, units = size.frame.iloc[0], "clusters" if assumed.is_clustered else "patients"
    tau = duration_text(trial.tau, proposal.setting.unit)
    claim = f"non-inferiority at a margin of {proposal.amount(assumed.margin)}" if assumed.margin else "a benefit"
    if assumed.margin * trial.quantity.benefit > 0:
        claim = f"a benefit of more than {proposal.amount(assumed.margin)}"
    level = round(row["type_i_error"], 4) if assumed.alpha is None else assumed.alpha / 2
    bayesian, over = proposal.bayesian, ""
    if bayesian and bayesian.plan.control_prior:
        means = in_a_list([f"{mean:.4g}" for mean in assumed.control_means], "or")
        over = f" if the control arm's true mean is {means}"
    sentences = [
        f"The trial will randomise {'up to ' if len(trial.fractions) > 1 else ''}{row['n']:,.0f} {units}: "
        f"{row['control']:,.0f} to the control arm and {row['experimental']:,.0f} to the experimental arm.",
        f"The estimand is the difference between arms in {trial.quantity.estimand(tau)}, experimental less control.",
        f"If that is {proposal.amount(trial.effect)}, the trial has a power of {100 * assumed.power:g}% to show "
        f"{claim}, with a one-sided type I error of {'at most ' if over else ''}{level:.3g}{over}.",
        f"About {row['events']:,.0f} events are expected by τ.",
    ]
    if isinstance(proposal.design, Design) and proposal.design.taus is not None and np.ptp(proposal.design.taus):
        sentences.append("An interim look tests a shorter τ, and a trial that stops there claims a benefit at that τ.")
    if "n_unadjusted" in row:
        covariates = in_a_list([words.name(name) for name in assumed.terms])
        sentences.append(f"Without adjustment for {covariates}, it would need {row['n_unadjusted']:,.0f} {units}.")
    if "n_without_prior" in row:
        sentences.append(
            f"Without the prior, and at the same type I error, it would need {row['n_without_prior']:,.0f} {units}."
        )
    if not math.isnan(row.get("n_log_rank", math.nan)):
        sentences.append(f"An unadjusted log-rank test of the whole follow-up would need {row['n_log_rank']:,.0f}.")
    facts = {for_reader(name, words): for_reader(text, words) for name, text in assumed.facts.items()}
    mean = f"{100 * trial.control_mean:.3g}%" if trial.quantity.is_probability else f"{trial.control_mean:.4g}"
    facts[f"Control arm's {trial.quantity.name} at τ"] = mean
    frame = pd.DataFrame({"Assumption": [text[0].upper() + text[1:] for text in facts.values()]}, list(facts))
    notes = [f"Times are in {proposal.setting.unit}."] if proposal.setting.unit else []
    table = Exhibit.of(frame, "Assumptions", notes, words=["Assumption"], key="assumptions")
    return [Paragraph(" ".join(sentences), proposal.cautions), table]


def rules(proposal: Proposal) -> list[Block]:
    design, assumed, bayesian = proposal.design, proposal.assumptions, proposal.bayesian
    sentences = []
    if assumed:
        terms = in_a_list(["the arm", *map(proposal.setting.words.name, assumed.terms)])
        fit = "a Bayesian generalised method of moments (Orsini et al., 2025)" if bayesian else _GEE
        sentences.append(f"Jackknife pseudo-values will be regressed on {terms}, by {fit}.")
    if design is None:
        assert assumed is not None
        level = f"{100 * (1 - (assumed.alpha or 0)):g}%"
        edge = proposal.amount(assumed.margin) if assumed.margin else "0"
        sentences.append(
            f"There is no interim look. The trial succeeds if the two-sided {level} confidence interval lies wholly on "
            f"the side of benefit from {edge}."
        )
        return [Paragraph(" ".join(sentences))]
    if bayesian:
        unit = (
            proposal.unit and f"The effect is stated {'' if proposal.unit.startswith('as ') else 'in '}{proposal.unit}."
        )
        sentences += [*bayesian.plan.rules.in_words(bayesian.benefit), unit or ""]
        said = [*bayesian.plan.rules.in_words(bayesian.benefit), *bayesian.plan.prior_notes()]
        notes = [note for note in design.notes if note not in said or isinstance(note, Caution)]
    else:
        assert isinstance(design, Design)
        sentences += [*_spending(design), *(for_reader(note, proposal.setting.words) for note in design.notes)]
        notes = ["A positive z is benefit."]
        if design.taus is None:
            notes.append("Information is 1 / SE².")
    return [Paragraph(" ".join(filter(None, sentences))), _looks(proposal, notes)]


def priors(proposal: Proposal) -> list[Block]:
    if (bayesian := proposal.bayesian) is None:
        return []
    plan, sentences = bayesian.plan, list[str]()
    for prior, is_control in ((plan.effect_prior, False), (plan.control_prior, True)):
        if prior:
            subject = "control arm's population mean" if is_control else "effect"
            stated = Note("The prior of the {subject} is {prior}.", subject=subject, prior=prior.description)
            sentences += [for_reader(stated, proposal.setting.words), _worth(proposal, prior, is_control)]
    others = "Any other prior is" if plan.has_prior else "There is no informative prior. That of each coefficient is"
    sentences.append(f"{others} weak and normal, and is taken as flat in the calculations by normal theory.")
    if plan.control_prior:
        sentences.append(
            "Borrowing cannot both gain power and hold the type I error under every drift of the control arm from its "
            "history."
        )
    return [Paragraph(" ".join(filter(None, sentences)))]


def _spending(design: Design) -> list[str]:
    looks = len(design.fractions)
    if looks == 1:
        return ["There is no interim look."]
    futility = ", and for futility if it is at or below the futility bound" if rule_of(design).has_futility else ""
    return [
        f"There will be {looks} looks, the last of which is the final analysis. The trial stops for efficacy if z is "
        f"at or above the efficacy bound{futility}. The bounds will be worked out again from the data of each look."
    ]


def _looks(proposal: Proposal, notes: list[str]) -> Exhibit:
    design, size = proposal.design, proposal.size
    assert design is not None
    frame = design.frame.drop(columns=design.frame.filter(regex="_(null|design)$").columns)
    if size and size.looks:
        frame = frame.drop(columns="time", errors="ignore")
        for place, name in enumerate(["time", "patients", "events"], start=1):
            frame.insert(place, name, size.looks.frame[name])
        Display(frame).decimals = {**Display(frame).decimals, "time": 1}
    headers = design.headers | _ROWS
    if proposal.setting.unit:
        headers |= {name: f"{headers[name]}, {proposal.setting.unit}" for name in ("tau", "time") if name in frame}
    if proposal.precision:
        headers |= {name: proposal.heading(headers[name]) for name in _OF_EFFECTS if name in headers}
    table = published(in_columns(ResultTable(frame, headers=headers)), proposal.setting.words, None)
    return Exhibit("The looks and their rules", proposal.notes(notes), table, "looks")


def _worth(proposal: Proposal, prior: Distribution, is_control: bool) -> str:
    """By the expected local information ratio (Neuenschwander et al., 2020)."""
    trial, whom = proposal.trial, "control patients" if is_control else "patients"
    if proposal.assumptions and proposal.assumptions.is_clustered:
        whom = whom.replace("patients", "clusters")
    lead = "By the expected local information ratio, its effective sample size is"
    if proposal.precision:
        errors = proposal.precision.at(None, trial.effect if trial else 0)
        share = prior.information * (errors.control if is_control else errors.effect) ** 2
        if trial:
            return f"{lead} {share * trial.n * (trial.control_share if is_control else 1):,.0f} {whom}."
        return f"{lead} {share:.0%} of this trial's {whom}."
    if prior.borrowed and prior.borrowed.unit_sd:
        return f"{lead} {prior.borrowed.effective_sample_size():,.0f} {whom}."
    return f"{lead} that of an estimate with a standard error of {prior.information**-0.5:.3g}."
