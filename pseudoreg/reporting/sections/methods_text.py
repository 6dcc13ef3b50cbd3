"""The methods: what was done, and only that. What holds for every endpoint is said once."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from importlib import metadata
from platform import python_version

import numpy as np

from pseudoreg.analysis.arm_curves import median_follow_up
from pseudoreg.analysis.endpoints import METHOD_NAMES
from pseudoreg.analysis.hazard_ratios import needs_robust_variance
from pseudoreg.data.outcome import cause_words
from pseudoreg.effects.control_priors import control_label
from pseudoreg.effects.effect_priors import effect_weights
from pseudoreg.notes import for_reader, in_a_list
from pseudoreg.output.cells import decimals_for, number_text
from pseudoreg.pseudo.cox_score import ScoreTest
from pseudoreg.regression.covariance import COV_TYPES, OWN_DF
from pseudoreg.regression.independence import censoring_row
from pseudoreg.reporting.checksum import checksum
from pseudoreg.reporting.document import Block, Paragraph
from pseudoreg.reporting.endpoint import Endpoint
from pseudoreg.reporting.sections.main_result import claim
from pseudoreg.results.details import PosteriorDetails, posterior_details, posteriors_in
from pseudoreg.sequential.monitoring import posterior_settings
from pseudoreg.support.version import __version__

_ADJUSTMENTS = {"max_t": "the distribution of the largest statistic", "holm": "Holm's method"}
_WEIGHTINGS = {"continuous": "continuously updated", "fixed": "fixed", "score": "fixed", "bias_reduced": "bias-reduced"}
_LIBRARIES = ("statsmodels", "numpy", "scipy", "pandas", "patsy", "emcee", "matplotlib")


def methods(endpoints: Sequence[Endpoint]) -> list[Block]:
    topics = (_patients, _estimation, _bayesian, _testing)
    return [Paragraph(text) for topic in topics if (text := _for_all(endpoints, topic))]


def software(endpoints: Sequence[Endpoint]) -> list[Block]:
    seed = f" The seed was {endpoints[0].analysis.seed}." if any(endpoint.bayes for endpoint in endpoints) else ""
    data = checksum((trial, endpoint.other_columns) for endpoint in endpoints for trial in endpoint.trials)
    return [Paragraph(f"The analysis used {versions()}.{seed} The checksum of the data analysed was {data}.")]


def versions() -> str:
    libraries = in_a_list([f"{name} {metadata.version(name)}" for name in _LIBRARIES])
    return f"pseudoreg {__version__} on Python {python_version()}, with {libraries}"


def _for_all(endpoints: Sequence[Endpoint], topic: Callable[[Endpoint], Iterable[str]]) -> str:
    """Each sentence must begin with a word of our own, since it may lose its capital."""
    places: dict[str, list[tuple[int, str]]] = {}
    for endpoint in endpoints:
        for place, sentence in enumerate(topic(endpoint)):
            places.setdefault(sentence, []).append((place, endpoint.name or ""))
    sentences = []
    for sentence, found in sorted(places.items(), key=lambda item: item[1][0][0]):
        names = [name for _, name in found]
        sentences.append(
            sentence if len(names) == len(endpoints) else f"For {in_a_list(names)}, {sentence[0].lower()}{sentence[1:]}"
        )
    return " ".join(sentences)


def _patients(endpoint: Endpoint) -> Iterator[str]:
    overview, outcome = endpoint.regression.overview, endpoint.trial.outcome
    estimand = endpoint.quantity.estimand(endpoint.time(endpoint.request.tau))
    if endpoint.has_arms:
        yield f"The estimand was the difference between arms in {estimand}."
    else:
        yield f"The estimand was the {estimand.removeprefix('the ')}, in all the patients together."
    if others := [cause_words(cause) for cause in outcome.cause_labels or [] if cause != outcome.cause]:
        yield f"The competing event{'s were' if others[1:] else ' was'} {in_a_list(others)}."
    if overview.cut_at:
        yield f"The data were cut at calendar time {overview.cut_at}."
    rows = overview.patients + overview.dropped + overview.zero_weights
    kept = "complete data and a weight above 0" if overview.zero_weights else "complete data"
    yield (
        f"All {rows:,} patients were analysed."
        if rows == overview.patients
        else f"Of {rows:,} patients, the {overview.patients:,} with {kept} were analysed."
    )
    if not math.isnan(follow_up := median_follow_up(outcome)):
        yield (
            f"The median follow-up was {endpoint.time(float(f'{follow_up:.3g}'))}, by the reverse Kaplan-Meier method."
        )
    if len(endpoint.trials) > 1:
        yield (
            f"Missing values were imputed in {len(endpoint.trials)} data sets{_imputed(endpoint)}. Each set was "
            f"analysed on its own, {'with its own propensity weights, ' if endpoint.trial.propensity else ''}and the "
            "estimates were pooled."
        )


def _imputed(endpoint: Endpoint) -> str:
    """A value is known to be imputed where the sets differ."""
    first, *others = endpoint.trials
    if not all(other.index.equals(first.index) for other in others):
        return ", which differ in their patients"
    request, found = endpoint.request, {}
    factors = [] if request.subgroups is None else first.listed(request.subgroups)
    for item in [*first.covariates, *request.baseline, *factors]:
        (name, values, _), *rest = (trial.column_with_gaps(item) for trial in endpoint.trials)
        alike = [np.asarray(own) for _, own, _ in rest if len(own) == len(values)]
        found[endpoint.words.labels.column(name)] = np.any([own != np.asarray(values) for own in alike], axis=0).sum()
    changes = [
        (other.outcome.time != first.outcome.time) | (other.outcome.counted != first.outcome.counted)
        for other in others
    ]
    found["the outcome"] = np.any(changes, axis=0).sum()
    differing = [f"{name} (for {count:,} patient{'s' * int(count > 1)})" for name, count in found.items() if count]
    return f", which differ in {in_a_list(differing)}" if differing else ""


def _estimation(endpoint: Endpoint) -> Iterator[str]:
    regression, words, trial = endpoint.regression, endpoint.words, endpoint.trial
    overview, options = regression.overview, endpoint.analysis.gee_options
    terms = [" × ".join(map(words.factor, term.factors)) for term in regression.design.terms if term.factors]
    within = f" within strata of {for_reader(overview.strata[0], words)}" if overview.strata else ""
    in_first_set = " in the first set" if len(endpoint.trials) > 1 else ""
    if overview.censoring is None:
        kind = "Infinitesimal" if overview.is_weighted else "Exact"
        yield (
            f"{kind} jackknife pseudo-values of {regression.quantity.source()} were computed{within} (Andersen, "
            "Hansen and Klein, 2004)."
        )
    else:
        yield (
            f"Augmented inverse-probability-weighted pseudo-values were computed{within}, from a Cox model of "
            f"censoring on {in_a_list(words.terms(overview.censoring))} and a Cox model of the event on those terms "
            "and the regression's, and the variances allow for the fitting of both."
        )
    yield f"The pseudo-values were regressed on {in_a_list(terms or ['a constant'])}, with the {regression.link} link."
    if overview.late_entries:
        yield (
            f"Since {overview.late_entries[0]:,} patients entered late, each patient was weighted by the inverse of "
            "the estimated chance of being observed (Parner, Andersen and Overgaard, 2023), and the variances allow "
            "for that estimation."
        )
    if overview.propensity_terms is not None:
        model = "logistic" if len(words.arms.levels) == 2 else "multinomial"
        yield (
            f"Propensity weights came from a {model} model of {words.arms.name} on "
            f"{in_a_list(words.terms(overview.propensity_terms))}."
        )
    if sized := overview.weights or overview.late_entries:
        by = f"Weighted by {for_reader(trial.weighted_by or '', words)}" if trial.weights_name else "So weighted"
        represented = f"represented {for_reader(overview.population, words)}, and " if overview.population else ""
        yield f"{by}, the sample {represented}had an effective sample size of {sized[1]:,.0f}{in_first_set}."
    if overview.groups:
        yield (
            f"The {overview.groups[1]:,} clusters of {for_reader(overview.groups[0], words)} were the independent "
            f"units, with an {overview.cov_struct} working correlation."
        )
    yield (
        f"The frequentist fit used generalised estimating equations (GEE), with the {COV_TYPES[options.cov_type]} "
        f"variance; its intervals were {_intervals(endpoint)}."
    )
    if not endpoint.has_arms and not overview.groups:
        yield (
            "The overall mean had score limits instead, with the skewness correction of Gart and Nam (1988), taking it "
            "as a proportion of its range with an effective sample size."
        )
    elif options.cov_type == "score":
        yield (
            "Treatment effects and each arm's mean had score limits and p-values instead (Miettinen and Nurminen, "
            "1985, with the skewness correction of Gart and Nam, 1988), taking each mean as a proportion of its range "
            "with an effective sample size."
        )
    if endpoint.analysis.is_adjusted:
        whom = for_reader(overview.population, words) if overview.population else "the patients"
        yield f"Treatment effects were standardised over the covariates of {whom}."
    if overview.censoring is None:
        what = "Entry and censoring were" if overview.late_entries else "Censoring was"
        yield f"{what} assumed independent of the event times and the covariates{within}."
        if overview.censoring_test and ScoreTest(*overview.censoring_test[-1]).df:
            yield f"A score test in a Cox model of censoring gave {censoring_row(overview)}{in_first_set}."
    else:
        yield "Censoring was assumed independent of the event times given the covariates of its model."


def _intervals(endpoint: Endpoint) -> str:
    if len(endpoint.trials) > 1:
        return "from Rubin's rules, with Barnard and Rubin's degrees of freedom"
    if endpoint.analysis.gee_options.cov_type in OWN_DF:
        return "from the t distribution with Satterthwaite's degrees of freedom"
    return f"from the {'t' if getattr(endpoint.gee, 'use_t', False) else 'normal'} distribution"


def _bayesian(endpoint: Endpoint) -> Iterator[str]:
    if endpoint.bayes is None:
        return
    fits = posteriors_in(endpoint.bayes)
    weighting = in_a_list(list(dict.fromkeys(_WEIGHTINGS[fit.weighting] for fit in fits)), "or")
    yield (
        "The Bayesian fit used the generalised-method-of-moments (GMM) pseudo-likelihood of Orsini et al. (2025), with "
        f"{weighting} GMM weighting."
    )
    if fits[0].weighting == "score":
        whose = "Each arm's" if endpoint.has_arms else "The overall"
        yield f"{whose} mean had a beta likelihood in place of its normal one, to allow for skewness."
    yield (
        "The posterior was sampled with emcee (Foreman-Mackey et al., 2013), whose walkers ran as independent "
        "Metropolis-Hastings chains, with proposals from a mixture of t distributions that was fitted beforehand and "
        "then held fixed."
    )
    if not endpoint.has_given_prior:
        yield "The prior was weak and normal, and did not depend on the covariates' units."
    if endpoint.has_arms:
        yield from _priors(endpoint, posterior_details(endpoint.bayes))
    if endpoint.has_given_prior:
        yield "Wherever no prior was specified, it was weak and normal."


def _priors(endpoint: Endpoint, posterior: PosteriorDetails) -> Iterator[str]:
    """A prior that was given is stated in full, since the mean and SD of a mixture say little of it."""
    link, words, arms = endpoint.regression.link, endpoint.words, endpoint.analysis.arms
    texts = {label: for_reader(text, words) for label, text, _, _ in posterior.priors}
    stated = {label: (mean, deviation) for label, _, mean, deviation in posterior.priors}
    if endpoint.analysis.bayes_options.control_prior is not None:
        yield f"The prior of the {words.arms.levels[0]} group's population mean was {texts[control_label(arms)]}."
    unit = "as a probability" if endpoint.quantity.is_probability else endpoint.time_unit
    unit = unit if link.is_linear else f"on the {link} scale"
    clauses = []
    for label, weights in effect_weights(endpoint.regression, arms).items():
        used = np.flatnonzero(weights)
        if label not in stated and len(used) != 1:
            continue
        mean, deviation = stated.get(label) or weights[used[0]] * np.array(stated[endpoint.regression.names[used[0]]])
        facts = []
        if label in texts and any(
            np.allclose(weights, given) for given in posterior.posterior.prior_sketch.given_weights
        ):
            facts.append(f"was {texts[label]}")
        if np.isfinite(deviation) and deviation != 0:
            digits = decimals_for(abs(deviation), 3)
            facts.append(f"had mean {number_text(mean, digits)} and SD {number_text(abs(deviation), digits)} {unit}")
        if facts:
            clauses.append(f"of the effect ({for_reader(label, words)}) {', which '.join(facts)}")
    if clauses:
        yield f"The prior {'; that '.join(clauses)}."


def _testing(endpoint: Endpoint) -> Iterator[str]:
    request, alpha = endpoint.request, endpoint.analysis.alpha
    if (margin := request.comparisons.margin) is None:
        yield f"Tests were two-sided, at the {100 * alpha:g}% level."
    else:
        against = f" against a margin of {endpoint.amount(margin)}" if margin else ""
        yield f"{claim(endpoint)} was tested{against}, at the one-sided {50 * alpha:g}% level."
        yield "Any p-value that is not called one-sided is two-sided."
    if endpoint.monitoring and posterior_settings(endpoint.monitoring):
        yield "The trial was decided by posterior probabilities, under the rules of the table of monitoring."
    elif endpoint.monitoring:
        yield (
            "The trial had a group-sequential design, and its formal test is that at the bounds of the table of "
            "monitoring."
        )
    if request.across_endpoints:
        order = "; an endpoint was tested only if all before it showed a benefit" * (
            request.across_endpoints == "sequence"
        )
        yield (
            "The error rate over all endpoints and comparisons was controlled by "
            f"{METHOD_NAMES[request.across_endpoints]}{order}."
        )
    elif adjust := request.comparisons.adjust:
        apart = ", but not across the endpoints" * request.is_one_of_several
        yield f"The comparisons between arms were adjusted for multiplicity by {_ADJUSTMENTS[adjust]}{apart}."
    elif request.is_one_of_several or len(endpoint.words.arms.levels) > 2:
        yield "No adjustment was made for multiplicity."
    yield from _supporting(endpoint)


def _supporting(endpoint: Endpoint) -> Iterator[str]:
    request, trial, labels = endpoint.request, endpoint.trial, endpoint.words.labels
    if endpoint.cox_models:
        kind = "" if endpoint.quantity.cause is None else "cause-specific "
        robust = " and a robust variance" if needs_robust_variance(trial) else ""
        yield (
            f"Hazard ratios came from {kind}Cox models of the whole follow-up, with Breslow's ties{robust}; "
            "proportional hazards were tested as by Grambsch and Therneau."
        )
        if endpoint.cox_models[-1] in ("adjusted", "weighted and adjusted"):
            yield "The adjusted Cox model had the regression's terms, less any interaction with the treatment."
        if request.stratify_by is not None:
            names = [labels.column(grouping.name) for grouping in trial.subgroups(request.stratify_by)]
            yield f"The Cox models and the test between the curves were stratified by {in_a_list(names)}."
    if "subgroups" in request.sections and endpoint.subgroups is not None:
        factors = endpoint.subgroups.frame.index.unique(0)[1:]
        yield (
            f"Subgroups were defined by {in_a_list([labels.column(name) for name in factors])}, and were analysed by "
            "GEE."
        )
