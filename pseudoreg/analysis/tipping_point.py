"""How much must be borrowed from an earlier trial for the conclusion to hold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from pseudoreg.analysis.borrowed_prior import borrowed_prior
from pseudoreg.analysis.earlier_trials import Earlier, EarlierTrials
from pseudoreg.analysis.prior_sensitivity import fit_despite_conflict, prior_scale_notes
from pseudoreg.bayes.bridge_sampling import PriorRun, TwoRuns
from pseudoreg.bayes.hierarchy import BetweenSD
from pseudoreg.data.arms import find_arms
from pseudoreg.effects.control_priors import given_priors
from pseudoreg.effects.estimates import DrawnEstimates, Region
from pseudoreg.models.request import against_reference, read_model
from pseudoreg.models.specification import OneTauModel
from pseudoreg.notes import Note, distinct, keep_cautions, listing, show
from pseudoreg.output.canvas import Figure, Panels, add_caption
from pseudoreg.output.chance_plots import draw_tipping_point
from pseudoreg.output.display import Display
from pseudoreg.output.estimand import with_estimand
from pseudoreg.output.row_draws import side_by_side
from pseudoreg.output.table import ResultTable, Table, table_cautions, with_draws
from pseudoreg.regression.description import design_notes
from pseudoreg.regression.settings import BayesOptions
from pseudoreg.results.details import details, effects_of, posterior_details
from pseudoreg.support.options import check_choice, check_number, resolve_seed, suggests_options
from pseudoreg.support.types import Array, Level, Seed, Weighting

_WEIGHTS = np.arange(21) / 20
_TARGET_ESS = 30_000  # the weight is sensitive to small errors in a tail probability


class TippingPoint(ResultTable):
    """The `Table` that `tipping_point` returns.

    Attributes
    ----------
    weight : float or None
        The least weight at which the probability reaches its target: 0 if it needs no borrowing, and None if no
        weight will do.
    turns_at : float or None
        The weight at which the conclusion changes, whether it is gained or lost there. None if it never does.
    weight_mcse : float or None
        The Monte Carlo error of that weight.
    frame : DataFrame
        A row for each prior weight, with the posterior's ``borrowed_weight``, the effect's columns and ``prob``.
    """

    def __init__(self, frame: pd.DataFrame, runs: TwoRuns, target: float, like: Table, notes: Sequence[str]) -> None:
        """`like` is a table of the same effect, for its headings."""
        errors, weight_error = runs.errors(_WEIGHTS, target)
        frame = frame.assign(prob=runs.probabilities(_WEIGHTS), prob_mcse=errors)
        display, given = Display.anew(frame), Display(like.frame)
        display.percent, display.in_time, display.no_effect = given.percent, given.in_time, given.no_effect
        with_estimand(frame, like.estimand)
        ends = frame["prob"].iloc[[0, -1]].to_numpy()
        holds_without, holds_with = ends >= target
        self.turns_at = runs.weight_at(target) if holds_without != holds_with else None
        self.weight_mcse = None if self.turns_at is None else weight_error
        self.weight = 0.0 if holds_without else self.turns_at
        self._runs, self._target, self._chance = runs, target, like.headers["prob"]
        verdict = f"The conclusion, {self._chance} ≥ {target:g}, "
        if self.turns_at is None:
            verdict += f"never turns: it holds at {'every' if holds_without else 'no'} weight."
        else:
            how = "holds only up to" if holds_without else "needs at least"
            verdict += f"{how} a weight of {self.turns_at:.3f} (Monte Carlo SE {weight_error:.3f})."
        if (np.abs(ends - target) < 2 * errors[[0, -1]]).any():
            verdict = Note(f"{verdict} At a weight of 0 or 1 it is too close to call.", "Raise draws= to settle that.")
        self._conclusion = verdict
        headers = like.headers | {"weight": "Prior weight", "borrowed_weight": "Posterior weight"}
        super().__init__(frame, title=f"{like.title}, by the weight borrowed", notes=[verdict, *notes], headers=headers)

    @property
    def conclusion(self) -> str:
        """At which weights the result holds, in words. It is the first note too."""
        return getattr(self, "_conclusion", None) or self.notes[0]  # as it was pickled by an earlier release

    def plot(self, *, ax: Panels = None) -> Figure:
        """The probability against the prior weight, with its Monte Carlo band and the tipping point."""
        weights = np.union1d(np.linspace(0, 1, 201), [self.turns_at or 0])
        errors = np.interp(weights, _WEIGHTS, self.frame["prob_mcse"])
        curve = self._runs.probabilities(weights)
        figure = draw_tipping_point(weights, curve, errors, self._target, self.turns_at, self._chance, ax)
        return add_caption(figure, ax, table_cautions(self), self)


@suggests_options
def tipping_point(
    model: OneTauModel,
    treatment: str | None = None,
    *,
    earlier: Earlier | EarlierTrials,
    vague_sd: float,
    on: Literal["effect", "control"] = "effect",
    above: float | None = None,
    below: float | None = None,
    probability: float = 0.975,
    between_sd: BetweenSD | None = None,
    vague_mean: float | None = None,
    arm: Level | None = None,
    reference: Level | None = None,
    scale: Literal["difference", "ratio"] = "difference",
    alpha: float = 0.05,
    weighting: Weighting | None = None,
    draws: int | None = None,
    seed: Seed = None,
) -> TippingPoint:
    """The posterior as the weight of a `borrowed_prior` runs from 0 to 1, and the weight at which the result tips.

    Parameters
    ----------
    model : PseudoRMST or PseudoSurvival
    treatment : str, optional
        By default, the model's.
    earlier, vague_sd, between_sd, vague_mean
        As for `borrowed_prior`.
    on : {"effect", "control"}
        Whether the earlier trials are about the effect, or about the control arm's mean.
    above, below : float, optional
        The threshold. By default it is no effect, on the side of benefit.
    probability : float
        The conclusion holds where the effect passes the threshold with at least this probability.
    arm : optional
        With three or more arms, the one whose effect is judged.
    reference, scale, alpha
        As for `treatment_effect`. A prior is for an arm's effect against that reference.
    weighting, draws, seed
        As for `fit_bayes`. Both runs have the weighting of the vague prior's, and by default 30,000 effective draws.

    Returns
    -------
    TippingPoint
        A `Table` with a `weight` and a `plot`.
    """
    read_model(model)
    analysed = against_reference(model, treatment, reference)
    specification, _ = read_model(analysed)
    check_choice("scale", scale, ("difference", "ratio"))
    is_control = check_choice("on", on, ("effect", "control")) == "control"
    target, seed = check_number("probability", probability, 0, 1), resolve_seed(seed)
    region = Region.or_benefit(above, below, scale, specification.options.quantity.more_is_better)
    arms = find_arms(specification.trial, treatment)
    treatment = arms.name
    arm = arms.levels[1] if arm is None and len(arms.levels) == 2 else arm
    if arm not in arms.levels[1:]:
        raise ValueError(
            f"Name the arm that the earlier trial is about with arm=, and the control with reference=. The arms are "
            f"{listing(arms.levels)}, and the reference is now {show(arms.levels[0])}."
        )
    position, options = arms.levels.index(arm) - 1, BayesOptions(weighting=weighting, draws=draws)
    runs, samples, notes, cautions = [], [], [], []
    with keep_cautions():
        shape = partial(borrowed_prior, earlier, vague_sd=vague_sd, between_sd=between_sd, vague_mean=vague_mean)
        vague, borrowed = (shape(weight=w).for_a_mean() if is_control else shape(weight=w) for w in (0, 1))
        under = [
            replace(options, control_prior={treatment: prior})
            if is_control
            else replace(options, effect_prior={treatment: {arm: prior}})
            for prior in (vague, borrowed)
        ]
        for number, options in enumerate(under):
            options = replace(options, weighting=weighting)
            fit, conflicts = fit_despite_conflict(analysed, options, seed + number, _TARGET_ESS)
            fitted, posterior = details(fit), posterior_details(fit).posterior
            weighting = posterior.weighting
            (of_vague,), (of_borrowed,) = (
                given_priors(fitted.regression, None, one.effect_prior, one.control_prior) for one in under
            )
            table = fit.treatment_effect(treatment, scale=scale, above=region.above, below=region.below, alpha=alpha)
            effect = effects_of(fit, treatment, None, scale)[position].estimates
            assert isinstance(effect, DrawnEstimates)
            values = posterior.chains @ of_vague.weights
            samples.append(effect.draws[:, 0])
            passes = region.contains(samples[-1]).reshape(values.shape)
            runs.append(PriorRun(of_borrowed.logpdf(values) - of_vague.logpdf(values), passes))
            notes += [posterior.switch] if posterior.switch else []
            notes += ["At full weight, the earlier trial is at odds with these data."] if conflicts and number else []
            cautions += [text for text in table_cautions(table) if text not in conflicts]
    both = TwoRuns(*runs)
    mixture = Note(
        "For {effect}, the prior is weight × {borrowed} + (1 − weight) × {vague}.",
        effect=of_vague.label,
        borrowed=repr(borrowed),
        vague=repr(vague),
    )
    notes = [mixture, *prior_scale_notes(fitted.regression, "difference" if is_control else scale), *notes]
    notes += fitted.regression.quantity.direction_notes + design_notes(fitted.regression) + distinct(cautions)
    shares = both.shares(_WEIGHTS)
    tipping = TippingPoint(_mixtures(samples[0], samples[1], shares, alpha), both, target, table, notes)
    return with_draws(tipping, side_by_side(_mixed_draws(samples[0], samples[1], shares), tipping.frame.index))


def _mixed_draws(vague: Array, borrowed: Array, shares: Array) -> list[Array]:
    """For each share, that part of the draws is from the borrowed run."""
    count = min(len(vague), len(borrowed))
    places = np.random.default_rng(0).permutation(count) / count  # so that any stretch of them is a fair sample
    return [np.where(places < share, borrowed[:count], vague[:count]) for share in shares]


def _mixtures(vague: Array, borrowed: Array, shares: Array, alpha: float) -> pd.DataFrame:
    """The effect's summary when the borrowed run's draws have each of these shares."""
    order = np.argsort(draws := np.r_[vague, borrowed])
    draws, rows = draws[order], []
    for share in shares:
        masses = np.where(order < len(vague), (1 - share) / len(vague), share / len(borrowed))
        mean, limits = masses @ draws, draws[np.searchsorted(np.cumsum(masses), [alpha / 2, 1 - alpha / 2])]
        rows.append([share, mean, np.sqrt(masses @ (draws - mean) ** 2), *limits])
    return pd.DataFrame(
        rows, pd.Index(_WEIGHTS, name="weight"), ["borrowed_weight", "estimate", "se", "lower", "upper"]
    )
