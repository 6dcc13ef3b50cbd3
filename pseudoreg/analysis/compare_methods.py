"""Every method's estimate of one treatment effect."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Unpack

from pseudoreg.analysis.method_fits import MethodFits
from pseudoreg.analysis.methods import METHODS, MethodName
from pseudoreg.data.arms import find_arms
from pseudoreg.models.keywords import AnalysisKeywords, spells_out
from pseudoreg.models.request import read_main_tau, read_specification
from pseudoreg.models.specification import AnalysedModel
from pseudoreg.notes import keep_cautions
from pseudoreg.output.table import ResultTable, Table, limit_headers, with_draws
from pseudoreg.support.types import Data, Seed


@spells_out(AnalysisKeywords)
def compare_methods(
    formula: str | AnalysedModel,
    data: Data | None = None,
    *,
    tau: float | None = None,
    treatment: str | None = None,
    methods: MethodName | Iterable[MethodName] | None = None,
    seed: Seed = None,
    alpha: float = 0.05,
    **keywords: Unpack[AnalysisKeywords],
) -> Table:
    """The treatment effect by each method, unadjusted and adjusted, on the same complete cases.

    A method that cannot honour an option, or fit the model, is left out with a note under the table.

    Parameters
    ----------
    formula : str or model
        A model from `rmst` or `survival` supplies the formula, the data, τ and all its options.
    data, tau, eval_env, start, link, strata, groups, cov_struct, weights, censoring, cause, censored, subset, missing
        With a formula, as for `rmst`.
    treatment : str, optional
        By default, the model's.
    methods : list of str, optional
        Any of ``"kaplan_meier"``, ``"zucker"``, ``"tian"``, ``"zhang_yin"``, ``"gee"`` and ``"gmm"``. By
        default all; the first four need two arms.
    seed : int, optional
    alpha : float
    cov_type, use_t
        As for `fit`.
    prior, effect_prior, control_prior, weighting, draws
        As for `fit_bayes`.

    Returns
    -------
    Table
        Pass it to `plots.forest`.

    References
    ----------
    Orsini, Lesaffre, Yin, Brard, Dejardin and Le Teuff (2025). Bayesian analysis of restricted mean survival time
    adjusted for covariates using pseudo-observations. arXiv:2503.05225.

    Examples
    --------
    >>> import pseudoreg as pr
    >>> trial = pr.datasets.load_gbsg()
    >>> model = pr.rmst("Surv(rfstime, status) ~ hormon + meno", trial, tau=1825, treatment="hormon")
    >>> pr.compare_methods(model, methods=["kaplan_meier", "gee"]).frame["estimate"].round(1).tolist()
    [149.3, 150.1, 160.7]
    """
    with keep_cautions():  # so that a warning which every method meets is raised once
        specification = read_specification(formula, data, keywords, takes_pooled=True)
        analysis = MethodFits(specification, find_arms(specification.trial, treatment).name, keywords, seed, alpha)
        return methods_table(analysis, read_main_tau(formula, tau), METHODS if methods is None else methods)


def methods_table(analysis: MethodFits, tau: float, methods: MethodName | Iterable[MethodName]) -> Table:
    usable = analysis.read_methods(methods)
    frames = {("Unadjusted", METHODS[m].name): analysis.effects(m, tau, adjusted=False) for m in usable}
    if analysis.is_adjusted:
        frames |= {("Adjusted", METHODS[m].name): analysis.effects(m, tau) for m in usable if METHODS[m].adjusts}
    frame, draws = analysis.stack(frames, ["adjustment", "method"], tau)
    table = ResultTable(
        frame,
        title=analysis.title(f" at τ = {tau:.6g}"),
        notes=analysis.take_notes(),
        headers=limit_headers(analysis.alpha) | {"adjustment": "", "method": "Method"},
    )
    return with_draws(table, draws)
