"""The rules that combine estimates from m imputed data sets."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pseudoreg.effects.barnard_rubin import BarnardRubin
from pseudoreg.effects.estimates import DrawnEstimates, NormalEstimates
from pseudoreg.effects.score_statistic import ScoreStatistic


def rubins_rules(parts: Sequence[NormalEstimates], complete_df: float) -> NormalEstimates:
    """The variance is T = W + (1 + 1/m) B, from those within and between imputations."""
    m, centres = len(parts), np.array([part.centre for part in parts])
    within = np.hstack([part.root for part in parts]) / np.sqrt(m)
    between = (centres - centres.mean(axis=0)).T * np.sqrt((1 + 1 / m) / (m - 1))
    complete = np.mean([np.full(len(within), complete_df) if part.df is None else part.df for part in parts], axis=0)
    scores = [ScoreStatistic.pooled(same) for same in zip(*(part.scores for part in parts), strict=True)]
    root, freedom = np.hstack([within, between]), BarnardRubin(m, complete)
    return NormalEstimates(centres.mean(axis=0), root, freedom, link=parts[0].link, scores=scores)


def mixed_draws(parts: Sequence[DrawnEstimates]) -> DrawnEstimates:
    """Each posterior gives as many chains, and as many steps of each, as the shortest has."""
    chains = [part.draws.reshape(part.walkers or 1, -1, part.draws.shape[1]) for part in parts]
    walkers, steps, size = np.min([chain.shape for chain in chains], axis=0)
    mixed = np.vstack([chain[:walkers, :steps] for chain in chains])
    is_coupled = any(part.is_coupled for part in parts)
    draws = mixed.reshape(-1, size)
    return replace(parts[0], draws=draws, walkers=int(walkers), imputations=len(parts), is_coupled=is_coupled)
