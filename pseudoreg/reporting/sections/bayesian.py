"""The posterior probabilities, the priors and the sampler's diagnostics."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pseudoreg.analysis.prior_sensitivity import sensitivity_to_priors
from pseudoreg.data.arms import comparison_label
from pseudoreg.effects.estimates import DrawnEstimates, Region
from pseudoreg.notes import for_reader, in_a_list
from pseudoreg.output import posterior_plots
from pseudoreg.output.cells import probability_text
from pseudoreg.output.posterior_plots import DrawnCurve
from pseudoreg.output.reader_words import capitalised
from pseudoreg.plots.of_posteriors import density_figure, drawn_curves
from pseudoreg.regression.description import has_percent_coefficients, scale_notes
from pseudoreg.reporting.document import Block, Exhibit, Paragraph
from pseudoreg.reporting.endpoint import Endpoint
from pseudoreg.results.bayes_results import BayesGMMResults
from pseudoreg.results.details import PosteriorDetails, details, effects_of, posterior_details, posteriors_in

_MOST_TRACES = 8
_DENSITY_INCHES, _TRACE_INCHES = 2.8, 1.85  # of height, the second for each row of two


def probabilities(endpoint: Endpoint) -> list[Block]:
    bayes, thresholds, more_is_better = endpoint.bayes, endpoint.request.thresholds, endpoint.quantity.more_is_better
    if bayes is None or not thresholds:
        return []
    tables = [
        bayes.treatment_effect(endpoint.treatment, **vars(Region.better_than(x, more_is_better))) for x in thresholds
    ]
    parts = []
    for position, comparison in enumerate(endpoint.relabelled(tables[0].frame).index):
        chances = in_a_list([probability_text(table.frame["prob"].iloc[position]) for table in tables])
        parts.append(f"{chances} for {comparison}" if len(tables[0].frame) > 1 else chances)
    amounts = in_a_list(
        [*(endpoint.amount(x).partition(" ")[0] for x in thresholds[:-1]), endpoint.amount(thresholds[-1])]
    )
    lead = f"For {endpoint.name}, the" if endpoint.request.is_one_of_several else "The"
    text = (
        f"{lead} posterior probability of a difference {'above' if more_is_better else 'below'} {amounts} was "
        f"{'; '.join(parts)}."
    )
    return [Paragraph(text, endpoint.notes(details(bayes).effect_cautions))]


def posterior(endpoint: Endpoint) -> list[Block]:
    bayes, quantity, words = endpoint.bayes, endpoint.quantity, endpoint.words
    if bayes is None:
        return []
    factor, cautions = 100 if quantity.is_probability else 1, details(bayes).effect_cautions
    if isinstance(bayes, BayesGMMResults):
        curves, _ = drawn_curves(bayes, None, endpoint.treatment, None, endpoint.request.unit)
    else:
        effects = [effect.estimates for effect in effects_of(bayes, endpoint.treatment, None, "difference")]
        curves = [DrawnCurve("", factor * one.draws[:, 0]) for one in effects if isinstance(one, DrawnEstimates)]
    curves = [
        replace(curve, label=capitalised(comparison_label(words.arms, arm)))
        for arm, curve in enumerate(curves, start=1)
    ]
    thresholds = endpoint.request.thresholds
    region = Region.better_than(factor * thresholds[0], quantity.more_is_better) if thresholds else None
    density = density_figure(curves, region, endpoint.axis)
    if len(curves) == 1:
        density.set_figheight(_DENSITY_INCHES)
    caption = f"Posterior of the difference in {endpoint.subject}"
    blocks: list[Block] = [endpoint.picture(density, caption, details(bayes).method_notes, cautions)]
    if endpoint.has_given_prior:
        table = posterior_details(bayes).prior_table()
        frame = table.frame.rename(words.coefficient)
        frame["prior"] = [for_reader(text, words) for _, text, _, _ in posterior_details(bayes).priors]
        frame = frame.iloc[_unrepeated(endpoint, posterior_details(bayes))]
        blocks.append(
            Exhibit.of(
                frame, endpoint.caption("Priors"), endpoint.notes(table.notes), table.headers, ["prior"], "priors"
            )
        )
    return blocks


def _unrepeated(endpoint: Endpoint, posterior: PosteriorDetails) -> list[int]:
    """The rows of the priors, less any coefficient that is simply an effect with a row of its own."""
    count, given = len(endpoint.regression.names), posterior.posterior.prior_sketch.given_weights
    moments = [row[2:] for row in posterior.priors]
    return [
        k
        for k, own in enumerate(moments)
        if k >= count or own not in moments[count:] or not any(np.allclose(np.eye(count)[k], one) for one in given)
    ]


def priors(endpoint: Endpoint) -> list[Block]:
    analysis, request = endpoint.analysis, endpoint.request
    if (request.priors, request.control_priors) == (None, None) or endpoint.bayes is None:
        return []
    region = request.comparisons.region(endpoint.quantity)
    region = region or Region.better_than(next(iter(request.thresholds), 0), endpoint.quantity.more_is_better)
    model, options = analysis.model(request.tau, adjusted=True), analysis.bayes_options
    table = sensitivity_to_priors(
        model,
        endpoint.treatment,
        request.priors,
        request.control_priors,
        region,
        "difference",
        analysis.alpha,
        options,
        analysis.seed,
    )
    frame = endpoint.relabelled(table.frame)
    shown = frame.drop(columns=["estimate", "se", "lower", "upper", "prob_mcse"])
    shown.insert(0, endpoint.interval_heading(endpoint.heading("Difference"), True), endpoint.intervals(frame))
    caption = endpoint.caption(f"Difference in {endpoint.subject} under each prior")
    headers = table.headers | {"borrowed_weight": "Posterior weight borrowed"}
    return [Exhibit.of(shown, caption, endpoint.notes(table.notes), headers)]


def diagnostics(endpoint: Endpoint) -> list[Block]:
    if endpoint.bayes is None:
        return []
    fits, cautions = posteriors_in(endpoint.bayes), details(endpoint.bayes).cautions
    every = pd.concat([fit.diagnostics for fit in fits])
    chains = posterior_details(endpoint.bayes).posterior.chains
    acceptance = np.mean([fit.sampler.acceptance_fraction.mean() for fit in fits if fit.sampler])
    text = (
        f"The sampler kept {sum(len(fit.draws) for fit in fits):,} draws, in {len(chains)} "
        f"chains{' for each set' * (len(fits) > 1)}, with an acceptance rate of {100 * acceptance:.0f}%. "
        "Over all coefficients, R-hat was at most "
        f"{every['rhat'].max():.3f}, and the effective sample size was at least {every['ess_bulk'].min():,.0f} in the "
        f"bulk and {every['ess_tail'].min():,.0f} in the tails."
    )
    worst = sorted(fits[0].diagnostics["ess_bulk"].to_numpy().argsort()[:_MOST_TRACES])
    factor = 100 if has_percent_coefficients(endpoint.regression) else 1
    traces = posterior_plots.draw_traces(
        factor * chains[..., worst], [capitalised(endpoint.words.coefficient(every.index[k])) for k in worst], None
    )
    traces.set_figheight(0.4 + _TRACE_INCHES * ((len(worst) + 1) // 2))
    notes = []
    if len(worst) < chains.shape[2]:
        notes.append(f"These {len(worst)} coefficients have the lowest effective sample size.")
    notes += [endpoint.first_set_note] if len(fits) > 1 else []
    notes += scale_notes(endpoint.regression)
    return [endpoint.picture(traces, "The sampler's traces", [text], notes, cautions)]
