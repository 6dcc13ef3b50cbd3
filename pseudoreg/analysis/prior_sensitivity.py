"""How the conclusion depends on the prior of the treatment effect."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal, TypeAlias, cast

import numpy as np
import pandas as pd
from scipy import stats

from pseudoreg.bayes.conflict import CONFLICT_LEVEL, conflict_probability
from pseudoreg.bayes.distributions import Distribution
from pseudoreg.bayes.priors import GivenPrior
from pseudoreg.bayes.sampler import TARGET_ESS
from pseudoreg.data.arms import find_arms, with_arms
from pseudoreg.data.outcome import Grouping
from pseudoreg.effects.control_priors import given_priors
from pseudoreg.effects.effect_priors import effect_weights
from pseudoreg.effects.estimates import Region
from pseudoreg.models.request import against_reference, read_model
from pseudoreg.models.specification import AnalysedModel
from pseudoreg.notes import Caution, Note, by_fit, collect_warnings, keep_cautions, warn_of, without_cautions
from pseudoreg.output.display import Display
from pseudoreg.output.row_draws import side_by_side
from pseudoreg.output.table import ResultTable, Table, draws_by_row, table_cautions, with_draws
from pseudoreg.regression.description import design_notes, link_notes
from pseudoreg.regression.pseudo_regression import PseudoRegression
from pseudoreg.regression.settings import BayesOptions
from pseudoreg.results.details import AnyPosterior, FitDetails, details, posterior_details
from pseudoreg.support.options import check_choice, resolve_seed, suggests_options
from pseudoreg.support.types import Array, Level, SciPyDistribution, Seed, Weighting

NamedPriors: TypeAlias = Mapping[str, SciPyDistribution | Mapping[Level, SciPyDistribution]]
DEFAULT, MAIN = "Default", "Main analysis"


@suggests_options
def prior_sensitivity(
    model: AnalysedModel,
    treatment: str | None = None,
    *,
    priors: NamedPriors | None = None,
    control_priors: NamedPriors | None = None,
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
    priors, control_priors : dict
        From a name to a distribution, as `effect_prior` takes it for this treatment; or as `control_prior` does.
    above, below : float, optional
        The threshold. By default it is no effect, on the side of benefit.
    reference, scale, alpha
        As for `treatment_effect`. A prior is for an arm's effect against that reference.
    weighting, draws, seed
        As for `fit_bayes`. Every row has the weighting that runs under the default prior.

    Returns
    -------
    Table
        Pass it to `plots.forest`. Beside the effect and ``prob``, its frame has ``worth``, the prior's effective
        sample size in patients of this trial; ``p_conflict``, the tail probability of the GEE estimate under the
        prior; and, if a prior is borrowed, its ``borrowed_weight`` in the posterior.
    """
    model = against_reference(model, treatment, reference)
    specification, _ = read_model(model, takes_pooled=True)
    treatment = find_arms(specification.trial, treatment).name
    check_choice("scale", scale, ("difference", "ratio"))
    region = Region.or_benefit(above, below, scale, specification.options.quantity.more_is_better)
    options = BayesOptions(weighting=weighting, draws=draws)
    return sensitivity_to_priors(
        model, treatment, priors, control_priors, region, scale, alpha, options, resolve_seed(seed)
    )


def sensitivity_to_priors(
    model: AnalysedModel,
    treatment: str,
    priors: NamedPriors | None,
    control_priors: NamedPriors | None,
    region: Region,
    scale: Literal["difference", "ratio"],
    alpha: float,
    options: BayesOptions,
    seed: int,
) -> Table:
    """If `options` have a prior, it is the main analysis's, and gets a row too."""
    named = [own for own in (priors, control_priors) if own is not None]
    names = [name for own in named if isinstance(own, Mapping) for name in own]
    if not named or not all(isinstance(own, Mapping) and own for own in named) or len({DEFAULT, *names}) <= len(names):
        raise ValueError(
            "priors must be a dict from names to distributions, such as {'sceptical': scipy.stats.norm(0, 0.2)}, and "
            f"so must control_priors. Give each its own name. The row {DEFAULT!r} is added for you."
        )
    with collect_warnings():  # the posteriors raise the same ones
        gee = details(model.fit())
    regression, arms = gee.regression, find_arms(gee.regression.trial, treatment)
    weights = effect_weights(regression, arms)
    main, options = options, options.with_default_priors()
    runs = {MAIN: main} if main.has_prior else {}
    runs |= {name: replace(options, effect_prior={treatment: prior}) for name, prior in (priors or {}).items()}
    for name, prior in (control_priors or {}).items():
        runs[name] = replace(options, control_prior={treatment: cast(SciPyDistribution, prior)})
    given = {name: _given_priors(regression, run) for name, run in runs.items()}
    frames, cautions, described, draws = {}, {}, [], list[Array | None]()
    with keep_cautions():
        default, _ = fit_despite_conflict(model, options, seed)
        weighting = posterior_details(default).posterior.weighting
        sketch = posterior_details(default).posterior.prior_sketch
        vague = [
            GivenPrior(label, row, Distribution(stats.norm(0, sketch.spread(row)), DEFAULT), True)
            for label, row in weights.items()
        ]
        for name in [DEFAULT, *runs]:
            fit, conflicts = default, list[Caution]()
            if name != DEFAULT:
                run = runs[name] if name == MAIN else replace(runs[name], weighting=weighting)
                fit, conflicts = fit_despite_conflict(model, run, seed)
                stated = list(dict.fromkeys(prior.distribution.description for prior in given[name]))
                described.append(Note("{name}: {priors:; }.", name=name, priors=stated))
            table = fit.treatment_effect(treatment, scale=scale, above=region.above, below=region.below, alpha=alpha)
            frames[name] = without_cautions(table.frame).drop(columns=["mean", "mean_reference"])
            frames[name] = frames[name].assign(**_judged(given.get(name, []), vague, gee, fit, arms))
            draws += draws_by_row(table)
            cautions[name] = [text for text in table_cautions(table) if text not in conflicts]
    frame = pd.concat(frames, names=["Prior"]).dropna(axis=1, how="all")
    frame = frame if len(weights) > 1 else frame.droplevel(-1)
    Display.anew(frame, like=frames[DEFAULT])
    notes: list[str] = [
        *described,
        "Prior ESS: the prior's effective sample size, in patients of this trial, which has "
        f"{regression.overview.patients:,}.",
        f"Conflict p: the two-sided tail probability of the GEE estimate under the prior. Below {CONFLICT_LEVEL:g} "
        "they are at odds.",
    ]
    if any(prior.is_control for own in given.values() for prior in own):
        notes.append(
            f"For a prior on the control arm, both are about its mean, and that arm has {np.sum(arms.codes == 0):,} "
            "patients."
        )
    notes += prior_scale_notes(regression, scale) + link_notes(regression) + regression.quantity.direction_notes
    notes += design_notes(regression) + details(default).method_notes
    headers = table.headers | {"worth": "Prior ESS", "p_conflict": "Conflict p", "borrowed_weight": "Borrowed weight"}
    title = with_arms(table.title, arms) if len(weights) == 1 else table.title
    table = ResultTable(frame, title=title, notes=notes + by_fit(cautions), headers=headers)
    return with_draws(table, side_by_side(draws, frame.index))


def _given_priors(regression: PseudoRegression, options: BayesOptions) -> list[GivenPrior]:
    return given_priors(regression, options.prior, options.effect_prior, options.control_prior)


def _judged(
    given: Sequence[GivenPrior], vague: Sequence[GivenPrior], gee: FitDetails, fit: AnyPosterior, arms: Grouping
) -> dict[str, Array]:
    """For each comparison, its prior's effective sample size, conflict and borrowed weight."""
    control = [prior for prior in given if prior.is_control]
    if not all(prior.is_effect for prior in given) or 0 < len(control) < len(given):  # no one prior is to be judged
        return dict.fromkeys(["worth", "p_conflict", "borrowed_weight"], np.full(len(vague), np.nan))
    by_label = {prior.label: prior for prior in given}
    own = control * len(vague) or [by_label.get(prior.label, prior) for prior in vague]
    classic = gee.estimates.combine(np.array([prior.weights for prior in own]))
    errors = np.hypot(classic.se, [prior.mix_sd for prior in own])
    patients = np.sum(arms.codes == 0) if control else len(arms.codes)
    return {
        "worth": patients * errors**2 * [prior.distribution.information for prior in own],
        "p_conflict": np.array(list(map(conflict_probability, [p.distribution for p in own], classic.value, errors))),
        "borrowed_weight": fit.borrowed_weight.reindex([prior.label for prior in own]).to_numpy(),
    }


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
