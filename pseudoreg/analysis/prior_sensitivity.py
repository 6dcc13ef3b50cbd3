"""How the conclusion depends on the prior of the treatment effect."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from scipy import stats

from pseudoreg.bayes.conflict import CONFLICT_LEVEL, conflict_probability
from pseudoreg.bayes.distributions import Distribution
from pseudoreg.bayes.posterior import TARGET_ESS
from pseudoreg.bayes.priors import read_prior
from pseudoreg.data.arms import find_arms, with_arms
from pseudoreg.effects.effect_priors import add_effect_priors, effect_weights
from pseudoreg.effects.estimates import Region
from pseudoreg.models.request import against_reference, read_model
from pseudoreg.models.specification import AnalysedModel
from pseudoreg.notes import Caution, Note, by_fit, collect_warnings, keep_cautions, warn_of, without_cautions
from pseudoreg.output.table import Table, table_cautions
from pseudoreg.regression.description import design_notes, link_notes
from pseudoreg.regression.pseudo_regression import PseudoRegression
from pseudoreg.regression.settings import BayesOptions
from pseudoreg.results.details import AnyPosterior, details, posterior_details
from pseudoreg.support.options import check_choice, resolve_seed, suggests_options
from pseudoreg.support.types import Level, SciPyDistribution, Seed, Weighting

NamedPriors: TypeAlias = Mapping[str, SciPyDistribution | Mapping[Level, SciPyDistribution]]
DEFAULT, MAIN = "Default", "Main analysis"


@suggests_options
def prior_sensitivity(
    model: AnalysedModel,
    treatment: str | None = None,
    *,
    priors: NamedPriors,
    above: float | None = None,
    below: float | None = None,
    reference: Level | None = None,
    scale: Literal["difference", "ratio"] = "difference",
    alpha: float = 0.05,
    weighting: Weighting | None = None,
    draws: int | None = None,
    seed: Seed = None,
) -> Table:
    """The posterior of the treatment effect under the default prior, and then under each of several others.

    Parameters
    ----------
    model : PseudoRMST or PseudoSurvival
    treatment : str, optional
        By default, the model's.
    priors : dict
        From a name to a distribution, as `effect_prior` takes it for this treatment.
    above, below : float, optional
        The threshold. By default it is no effect, on the side of benefit.
    reference, scale, alpha
        As for `treatment_effect`. A prior is for an arm's effect against that reference.
    weighting, draws, seed
        As for `fit_bayes`. Every row has the weighting that runs under the default prior.

    Returns
    -------
    Table
        Pass it to `plots.forest`. Beside the effect and ``prob``, its frame has ``worth``, the prior's in patients
        of this trial; ``p_conflict``, the tail probability of the GEE estimate under the prior; and, if a prior is
        borrowed, its ``borrowed_weight`` in the posterior.
    """
    model = against_reference(model, treatment, reference)
    specification, _ = read_model(model, takes_pooled=True)
    treatment = find_arms(specification.trial, treatment).name
    check_choice("scale", scale, ("difference", "ratio"))
    region = Region.or_benefit(above, below, scale, specification.options.quantity.more_is_better)
    options = BayesOptions(weighting=weighting, draws=draws)
    return sensitivity_to_priors(model, treatment, priors, region, scale, alpha, options, resolve_seed(seed))


def sensitivity_to_priors(
    model: AnalysedModel,
    treatment: str,
    priors: NamedPriors,
    region: Region,
    scale: Literal["difference", "ratio"],
    alpha: float,
    options: BayesOptions,
    seed: int,
) -> Table:
    """If `options` have a prior, it is the main analysis's, and gets a row too."""
    if not isinstance(priors, Mapping) or not priors or DEFAULT in priors:
        raise ValueError(
            "priors must be a dict from names to distributions, such as {'sceptical': scipy.stats.norm(0, 0.2)}. The "
            f"row {DEFAULT!r} is added for you."
        )
    with collect_warnings():  # the posteriors raise the same ones
        gee = details(model.fit())
    regression, arms = gee.regression, find_arms(gee.regression.trial, treatment)
    weights = effect_weights(regression, arms)
    classic = gee.estimates.combine(np.array(list(weights.values())))
    main, options = options, options.with_default_priors()
    runs = {MAIN: main} if main.has_prior else {}
    runs |= {name: replace(options, effect_prior={treatment: prior}) for name, prior in priors.items()}
    given = {
        name: add_effect_priors(regression, read_prior(run.prior, regression.names), run.effect_prior)
        for name, run in runs.items()
    }
    frames, cautions, described = {}, {}, []
    with keep_cautions():
        default, _ = fit_despite_conflict(model, options, seed)
        weighting = posterior_details(default).posterior.weighting
        sketch = posterior_details(default).posterior.prior_sketch
        vague = {label: Distribution(stats.norm(0, sketch.spread(row)), DEFAULT) for label, row in weights.items()}
        for name in [DEFAULT, *runs]:
            fit, conflicts = default, list[Caution]()
            if name != DEFAULT:
                run = runs[name] if name == MAIN else replace(runs[name], weighting=weighting)
                fit, conflicts = fit_despite_conflict(model, run, seed)
                stated = list(dict.fromkeys(prior.distribution.describe() for prior in given[name]))
                described.append(Note("{name}: {priors:; }.", name=name, priors=stated))
            table = fit.treatment_effect(treatment, scale=scale, above=region.above, below=region.below, alpha=alpha)
            on_effects = {prior.label: prior.distribution for prior in given.get(name, [])}
            own = [on_effects.get(label, vague[label]) for label in weights]
            frames[name] = (
                without_cautions(table.frame)
                .drop(columns=["mean", "mean_reference"])
                .assign(
                    worth=regression.overview.patients * classic.se**2 * [prior.information for prior in own],
                    p_conflict=list(map(conflict_probability, own, classic.value, classic.se)),
                    borrowed_weight=fit.borrowed_weight.reindex(list(weights)).to_numpy(),
                )
            )
            if name == MAIN and main.prior is not None:  # a prior on coefficients has no one effect to describe
                frames[name][["worth", "p_conflict"]] = np.nan
            cautions[name] = [text for text in table_cautions(table) if text not in conflicts]
    frame = pd.concat(frames, names=["Prior"])
    frame = frame.dropna(axis=1, how="all") if len(weights) > 1 else frame.dropna(axis=1, how="all").droplevel(-1)
    frame.attrs = frames[DEFAULT].attrs
    notes: list[str] = [
        *described,
        "Prior ESS: the prior's effective sample size, in patients of this trial, which has "
        f"{regression.overview.patients:,}.",
        f"Conflict: the two-sided tail probability of the GEE estimate under the prior. Below {CONFLICT_LEVEL:g} they "
        "are at odds.",
    ]
    notes += prior_scale_notes(regression, scale)
    notes += (
        link_notes(regression)
        + regression.quantity.direction_notes
        + design_notes(regression)
        + details(default).method_notes
    )
    headers = table.headers | {"worth": "Prior ESS", "p_conflict": "Conflict", "borrowed_weight": "Borrowed weight"}
    title = with_arms(table.title, arms) if len(weights) == 1 else table.title
    return Table(frame, title=title, notes=notes + by_fit(cautions), headers=headers)


def prior_scale_notes(regression: PseudoRegression, scale: Literal["difference", "ratio"]) -> list[str]:
    """The link decides what a prior is for, whatever the table shows."""
    if not regression.link.is_linear:
        return [f"The priors are for the mean log {regression.link.contrast}."]
    if scale == "ratio":
        finding = f"The priors are for the difference in {regression.quantity.name}, not for the ratio."
        return [Note(finding, "For a prior on the log ratio, build the model with link='log'.")]
    if regression.quantity.is_probability:
        return ["The priors are for a difference in probability: 0.05 is 5 percentage points."]
    return []


def fit_despite_conflict(
    model: AnalysedModel, options: BayesOptions, seed: int, target_ess: int = TARGET_ESS
) -> tuple[AnyPosterior, list[Caution]]:
    """A prior's conflict with the data is a finding here, not a fault. It is returned as a note, and not raised."""
    with collect_warnings() as raised:
        fit = model.fit_bayes(**vars(options), seed=seed, target_ess=TARGET_ESS if options.draws else target_ess)
    conflicts = [caution for caution in raised if caution.facts.get("is_plain_conflict")]
    warn_of(caution for caution in raised if caution not in conflicts)
    return fit, conflicts
