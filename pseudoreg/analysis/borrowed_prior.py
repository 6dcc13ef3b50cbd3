"""A prior from an earlier trial."""

from __future__ import annotations

import math
from numbers import Real
from typing import cast

import numpy as np
from scipy import special

from pseudoreg.analysis.earlier_trials import Earlier, EarlierTrials, Evidence, is_several
from pseudoreg.bayes.hierarchy import BetweenSD, read_between_sd
from pseudoreg.bayes.robust_mixture import BorrowedPrior
from pseudoreg.exceptions import InferenceWarning, PriorConflictWarning
from pseudoreg.notes import keep_cautions, warn
from pseudoreg.support.options import check_number, suggests_options

_WIDEST_FOR_A_PROPORTION = 5  # one patient's SD is about 1
_NODES = 40  # fewer than for a table, since a sampler evaluates them all at each step


@suggests_options
def borrowed_prior(
    earlier: Earlier | EarlierTrials,
    *,
    weight: float = 1,
    vague_sd: float | None = None,
    between_sd: BetweenSD | None = None,
    vague_mean: float | None = None,
) -> BorrowedPrior:
    """A prior from earlier trials, for `effect_prior` or `control_prior`: weight × borrowed + (1 − weight) × vague.

    For one trial and a number as `between_sd`, the borrowed part is N(estimate, se² + between_sd²). Otherwise it is the
    meta-analytic-predictive prior: the prediction of `meta_analysis` for a new trial.

    With a weight below 1 it is robust: if the new trial disagrees with the earlier one, the vague part takes over.
    A fit reports the borrowed part's posterior weight.

    Parameters
    ----------
    earlier : (float, float) or Table; or a list or dict of them
        An estimate with its standard error, in the unit of the new model's effect: time, a proportion, or a log
        ratio. Or a table with one row, from an earlier fit's `treatment_effect` or `contrast`. A table of
        ``scale="mean"`` gives its reference arm's mean, and the prior says which arm that was.
    weight : float
        From 0 to 1: the prior probability that the earlier trial applies.
    vague_sd : float, optional
        Needed unless the weight is 1. A usual choice is the unit-information SD: se × √n of the earlier trial.
    between_sd : float or SciPy distribution, optional
        How much the true value may differ between trials, or a prior for that. Without it, that is 0, and several
        trials warn. So does an SD that the trials contradict.
    vague_mean : float, optional
        By default, 0 for an effect, and the borrowed mean for a control arm.

    Returns
    -------
    SciPy distribution
        It also has ``effective_sample_size(unit_sd)``, where `unit_sd` is one patient's SD. Tables know theirs.

    References
    ----------
    Schmidli, Gsteiger, Roychoudhury, O'Hagan, Spiegelhalter and Neuenschwander (2014). Robust meta-analytic-predictive
    priors in clinical trials with historical control information. Biometrics 70, 1023–1032.

    Examples
    --------
    >>> import pseudoreg as pr
    >>> trial = pr.datasets.load_gbsg()
    >>> model = pr.rmst("Surv(rfstime, status) ~ hormon + meno", trial, tau=1825, treatment="hormon")
    >>> prior = pr.borrowed_prior((120, 60), weight=0.5, vague_sd=900)  # an earlier estimate, and its SE
    >>> bayes = model.fit_bayes(effect_prior=prior, seed=1)
    """
    heterogeneity = read_between_sd(0 if between_sd is None else between_sd)
    with keep_cautions() as cautions:
        evidence = Evidence.read(cast(EarlierTrials, earlier if is_several(earlier) else [earlier]))
        if between_sd is None and len(evidence.trials) > 1:
            _warn_of_pooling(evidence)
        if evidence.is_probability and isinstance(vague_sd, Real) and vague_sd > _WIDEST_FOR_A_PROPORTION:
            finding = "The effect is a proportion, so a vague SD of {sd:g} all but rules out the vague part."
            warn(PriorConflictWarning, finding, "If vague_sd= is in percentage points, divide it by 100.", sd=vague_sd)
        model, se = evidence.hierarchy(heterogeneity, _NODES), float(evidence.errors.min())
    if not 0 <= check_number("weight", weight) <= 1:
        hint = f" For {weight:g}%, pass weight={weight / 100:g}." if 1 < weight <= 100 else ""
        raise ValueError(f"weight must be from 0 to 1, not {weight:g}.{hint}")
    if vague_sd is not None:
        vague_sd = check_number("vague_sd", vague_sd, above=0)
    elif weight < 1:
        raise ValueError(
            f"weight={weight:g} leaves part of the prior vague, so it needs that part's SD. For an earlier trial of "
            f"400 patients, vague_sd={20 * se:.3g} has an effective sample size of one patient."
        )
    if vague_sd is not None and vague_sd < se / 5:
        raise ValueError(
            f"vague_sd={vague_sd:g} is far below the earlier standard error, {se:.4g}, so it is not vague. Give both "
            "in the same unit."
        )
    vague_mean = None if vague_mean is None else check_number("vague_mean", vague_mean)
    if isinstance(heterogeneity, float) and not is_several(earlier):
        estimate, spread, predictive = float(evidence.estimates[0]), math.hypot(se, heterogeneity), None
    else:
        new = model.new
        summary, predictive = new.summary(2 * special.ndtr(-1)), np.array([new.weights, new.means[0], new.spreads[0]])
        estimate, spread = float(summary["estimate"][0]), float(summary["upper"][0] - summary["lower"][0]) / 2
    kept, estimand = cautions if weight else (), evidence.estimand
    prior = BorrowedPrior(
        estimate, spread, float(weight), vague_sd, estimand, kept, vague_mean, predictive, evidence.unit_sd
    )
    return prior.for_a_mean() if estimand and estimand.scale == "mean" else prior


def _warn_of_pooling(evidence: Evidence) -> None:
    # An eighth of one patient's SD allows moderate differences; for a trial of 100, that is about its SE.
    scale = evidence.unit_sd / 8 if evidence.unit_sd else evidence.errors.mean()
    warn(
        InferenceWarning,
        "The {count} earlier trials are pooled as one, as if neither they nor this trial could differ. If they do, the "
        "prior is too strong, and the type I error rises.",
        "Say how much they may differ, as by between_sd=scipy.stats.halfnorm(scale={scale:.2g}); or pass between_sd=0.",
        count=len(evidence.trials),
        scale=scale,
    )
