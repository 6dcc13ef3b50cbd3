"""Every method's estimate of one treatment effect."""

from typing import Any

from pseudoreg._typing import Seed
from pseudoreg.analysis.methods import NAMES, UNADJUSTED_ONLY, Analysis
from pseudoreg.data.formula import capture
from pseudoreg.data.outcome import read_tau
from pseudoreg.exceptions import keep_cautions
from pseudoreg.output.table import Table, limit_headers


def compare_methods(
    formula: str,
    data: Any,
    *,
    tau: float,
    treatment: str,
    methods: Any = None,
    seed: Seed = None,
    alpha: float = 0.05,
    eval_env: Any = 0,
    **options: Any,
) -> Table:
    """The treatment effect by each method, unadjusted and adjusted, on the same complete cases.

    A method that cannot honour an option, or fit the model, is left out with a note under the table.

    Parameters
    ----------
    formula, data, tau, eval_env
        As for `rmst`.
    treatment : str
    methods : list of str, optional
        Any of ``"kaplan_meier"``, ``"zucker"``, ``"tian"``, ``"zhang_yin"``, ``"gee"`` and ``"gmm"``. By
        default all; the first four need two arms.
    seed : int, optional
    alpha : float
    **options
        ``link``, ``strata``, ``groups``, ``cov_struct``, ``cause``, ``subset`` and ``missing`` as for `rmst`;
        ``cov_type`` and ``use_t`` as for `fit`; ``prior``, ``effect_prior``, ``weighting`` and ``draws`` as for
        `fit_bayes`.

    Returns
    -------
    Table
        Pass it to `plots.forest`.
    """
    environment = capture(eval_env)
    with keep_cautions():  # so that a warning which every method meets is raised once
        analysis = Analysis(formula, data, environment, treatment, seed, alpha, options)
        return methods_table(analysis, read_tau(tau), NAMES if methods is None else methods)


def methods_table(analysis: Analysis, tau: float, methods: Any) -> Table:
    methods = analysis.read_methods(methods)
    frames = {("Unadjusted", NAMES[m]): analysis.effects(m, tau, adjusted=False) for m in methods}
    if analysis.is_adjusted:
        frames |= {("Adjusted", NAMES[m]): analysis.effects(m, tau) for m in methods if m not in UNADJUSTED_ONLY}
    return Table(
        analysis.stack(frames, ["adjustment", "method"]),
        title=f"{analysis.title()} at τ = {tau:.6g}",
        notes=analysis.take_notes(),
        headers=limit_headers(analysis.alpha) | {"adjustment": "", "method": "Method"},
    )
