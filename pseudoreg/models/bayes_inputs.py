"""What the sampler needs of a regression: its weighting, its model, and the key of its data."""

from collections.abc import Sequence
from typing import get_args

import numpy as np

from pseudoreg.bayes.beta_likelihood import BetaArms
from pseudoreg.bayes.density import BayesModel
from pseudoreg.bayes.priors import GivenPrior
from pseudoreg.data.arms import exog_in_arm, find_arms, names_an_arm
from pseudoreg.effects.population import population_mean
from pseudoreg.equations.links import Link
from pseudoreg.exceptions import UndefinedFitError
from pseudoreg.notes import Note, listing
from pseudoreg.pseudo.estimable import patients_and_events
from pseudoreg.regression.covariance import why_no_score
from pseudoreg.regression.few_clusters import switch_for_few_clusters
from pseudoreg.regression.pseudo_regression import PseudoRegression
from pseudoreg.support.options import check_choice
from pseudoreg.support.streams import data_key
from pseudoreg.support.types import Weighting


def default_weighting(link: Link, is_stacked: bool) -> Weighting:
    return "fixed" if is_stacked else link.default_weighting


def read_weighting(regression: PseudoRegression, weighting: Weighting | None) -> tuple[Weighting, str]:
    """The weighting to sample with, and the reason if "auto" is settled already."""
    if weighting is None:
        weighting = default_weighting(regression.link, regression.horizon.is_stacked)
    check_choice("weighting", weighting, get_args(Weighting))
    if weighting == "score" and (why := why_no_score(regression)):
        raise ValueError(f"weighting='score' does not serve {why}. Use weighting='bias_reduced'.")
    if weighting == "score" and not regression.link.is_linear:
        raise ValueError(
            f"weighting='score' needs the identity link, not {regression.link}. Build the model with that, and ask "
            "treatment_effect for scale='ratio'; or use fit('score')."
        )
    switch = switch_for_few_clusters(regression.overview) if weighting == "auto" else ""
    return "bias_reduced" if switch else weighting, switch


def require_variance(regression: PseudoRegression, arms: BetaArms | None = None) -> None:
    """Under the score weighting, an arm's own mean needs none."""
    if not regression.lack_of_variance:
        return
    if arms is not None:
        solution = regression.solution
        lacking, of_arms = solution.directions_without_variance(), solution.inverse_bread @ arms.rows.T
        if np.allclose(of_arms @ np.linalg.lstsq(of_arms, lacking)[0], lacking, atol=1e-6 * np.abs(lacking).max()):
            return
    raise UndefinedFitError(
        Note(
            "{problem} The pseudo-likelihood is not defined without it.",
            "Merge levels, use fewer terms, or choose a later tau.",
            problem=regression.lack_of_variance,
        )
    )


def bayes_model(regression: PseudoRegression, given: Sequence[GivenPrior], weighting: Weighting) -> BayesModel:
    overview, maxima = regression.overview, regression.quantity.maximum(regression.horizon.taus)
    if regression.horizon.is_stacked:
        maxima = np.tile(maxima, overview.patients)
    arms = _arm_means(regression, _treatment(regression, given)) if weighting == "score" else None
    require_variance(regression, arms)
    solution, transform = regression.solution, regression.transform
    return BayesModel(solution, transform, regression.names, maxima, given, overview.residual_df, arms)


def key_of_data(regression: PseudoRegression) -> int:
    """The same in any unit, under any coding of the covariates, and under any shift of the pseudo-values."""
    trial, quantity, tau = regression.trial, regression.quantity, regression.horizon.taus[-1]
    times, basis = np.minimum(trial.outcome.time / tau, 10), trial.orthogonaliser
    explained = trial.exog @ (basis @ (basis.T @ (times @ trial.exog / len(trial))))
    estimand = np.array([quantity.start / tau, quantity.is_probability])
    return data_key([times, times * trial.outcome.counted, explained, estimand])


def _treatment(regression: PseudoRegression, given: Sequence[GivenPrior]) -> str | None:
    """The model's, or a prior's, or the formula's only column. None for a single group."""
    trial = regression.trial
    named = [trial.treatment] if trial.treatment else list({prior.treatment for prior in given if prior.treatment})
    candidates = named or list(trial.columns)
    if not named and trial.formula and not names_an_arm(trial):  # a prognostic model
        is_one_factor = len(candidates) == 1 and any(map(trial.levels_of, trial.design.factors))
        return candidates[0] if is_one_factor else None
    if len(candidates) > 1 or (not candidates and len(regression.names) > 1):
        raise ValueError(
            "weighting='score' is about the arms' means, so it must know the arms. Build the model from a formula, "
            f"with treatment= naming one of {listing(trial.columns) or 'its columns'}."
        )
    return candidates[0] if candidates else None


def _arm_means(regression: PseudoRegression, treatment: str | None) -> BetaArms:
    trial, tau = regression.trial, float(regression.horizon.taus[-1])
    exogs, members = [trial.exog], [np.arange(len(trial))]
    if treatment is not None:
        arms = find_arms(trial, treatment)
        exogs, members = [exog_in_arm(trial, arms, arm) for arm in range(len(arms.levels))], arms.members()
    extent = regression.quantity.maximum_at(tau)
    rows = np.array([population_mean(trial, exog) for exog in exogs]) @ regression.transform / extent
    if np.linalg.matrix_rank(rows, rtol=1e-8) < len(rows):
        raise ValueError(
            f"weighting='score' needs a mean of its own for each arm of {treatment!r}. Write C({treatment}) in the "
            "formula."
        )
    counts = [patients_and_events(trial, regression.quantity, tau, own) for own in members]
    return BetaArms(rows, counts, extent, treatment)
