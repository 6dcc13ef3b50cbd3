"""The priors, the posterior probabilities and the sampler's diagnostics."""

from dataclasses import replace

import pandas as pd

from pseudoreg.analysis.prior_sensitivity import sensitivity_to_priors
from pseudoreg.effects.estimates import Region
from pseudoreg.notes import distinct
from pseudoreg.output import posterior_plots
from pseudoreg.output.cells import probability_text
from pseudoreg.output.table import Table, table_cautions
from pseudoreg.plots.of_posteriors import drawn_curves
from pseudoreg.plots.of_tables import forest
from pseudoreg.reporting.document import Block, Picture
from pseudoreg.reporting.endpoint import Endpoint, journal_table
from pseudoreg.results.bayes_results import BayesGMMResults
from pseudoreg.results.details import details, posterior_details

_MOST_TRACES = 8


def posterior(material: Endpoint) -> list[Block]:
    bayes, request, quantity = material.bayes, material.request, material.quantity
    if bayes is None:
        return []
    side, what = "above" if quantity.more_is_better else "below", f"difference in {material.subject}, {material.versus}"
    regions = {threshold: Region.better_than(threshold, quantity.more_is_better) for threshold in request.thresholds}
    blocks: list[Block] = [_priors(material, bayes)]
    cautions = _cautions(material, bayes)
    if regions:
        frames = {}
        for threshold, region in regions.items():
            table = bayes.treatment_effect(material.treatment, above=region.above, below=region.below)
            frames[f"{side} {material.amount(threshold)}"] = material.relabelled(table.frame)[["prob", "prob_mcse"]]
        frame, headers = pd.concat(frames, names=["Difference"]), {"prob": "Probability", "prob_mcse": "Monte Carlo SE"}
        blocks.append(journal_table(frame, f"Posterior probabilities for the {what}", cautions, headers))

    curves, _ = drawn_curves(bayes, None, material.treatment, None, request.unit)
    curves = [replace(curve, label=material.words.coefficient(curve.label)) for curve in curves]
    tail, notes = None, [""] * len(curves)
    if regions:
        first = next(iter(regions.values())).times(100 if quantity.is_probability else 1)
        tail = first.contains
        notes = [f"P({first}): {probability_text(tail(curve.draws).mean())}" for curve in curves]
    density = posterior_plots.draw_densities(curves, tail, notes, material.axis, None)
    exceedance = posterior_plots.draw_exceedance(curves, not quantity.more_is_better, material.axis, None)
    return [
        *blocks,
        Picture.of(density, f"Posterior density of the {what}.", cautions),
        Picture.of(exceedance, f"Posterior probability, for each threshold, that the {what}, is {side} it.", cautions),
    ]


def priors(material: Endpoint) -> list[Block]:
    analysis, request = material.analysis, material.request
    if request.priors is None or material.bayes is None:
        return []
    region = request.comparisons.region(material.quantity)
    region = region or Region.better_than(next(iter(request.thresholds), 0), material.quantity.more_is_better)
    options = replace(analysis.bayes_options, prior=None, effect_prior=None)
    model = analysis.specification.at(request.tau)
    table = sensitivity_to_priors(
        model, material.treatment, request.priors, region, "difference", analysis.alpha, options, analysis.seed
    )
    frame, heading = material.relabelled(table.frame), material.interval_heading(material.heading("Difference"), True)
    shown = frame.drop(columns=["estimate", "se", "lower", "upper", "prob_mcse"])
    shown.insert(0, heading, material.intervals(frame))
    caption = f"Posterior of the difference in {material.subject} under each prior, {material.versus}"
    figure = forest(Table(frame, title=material.axis))
    return [
        journal_table(shown, caption, material.notes(table.notes), table.headers),
        Picture.of(figure, f"{caption}, with {material.level} intervals.", material.notes(table_cautions(table))),
    ]


def diagnostics(material: Endpoint) -> list[Block]:
    bayes = material.bayes
    if bayes is None:
        return []
    frame, cautions = bayes.diagnostics.rename(material.words.coefficient), _cautions(material, bayes)
    worst = sorted(frame["ess_bulk"].to_numpy().argsort()[:_MOST_TRACES])
    chains = posterior_details(bayes).posterior.chains[..., worst]
    traces = posterior_plots.draw_traces(chains, frame.index[worst].tolist(), None)
    which = "each coefficient" if len(worst) == len(frame) else f"the {len(worst)} coefficients with the lowest ESS"
    notes = ["ESS: effective sample size. MCSE: Monte Carlo standard error of the posterior mean.", *cautions]
    return [
        journal_table(frame, f"Sampler diagnostics for the regression of the {material.subject}", notes),
        Picture.of(traces, f"The sampler's traces for {which}, in the regression of the {material.subject}.", cautions),
    ]


def _priors(material: Endpoint, bayes: BayesGMMResults) -> Table:
    table = posterior_details(bayes).prior_table()
    frame = table.frame.rename(material.words.coefficient)
    caption = f"Priors in the regression of the {material.subject}"
    return Table(frame, title=caption, notes=material.notes(table.notes), headers=table.headers)


def _cautions(material: Endpoint, bayes: BayesGMMResults) -> list[str]:
    return material.notes(distinct(details(bayes).cautions))
