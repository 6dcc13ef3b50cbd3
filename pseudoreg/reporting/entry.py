"""The whole analysis of a trial, as one file."""

import threading
from collections.abc import Iterable, Sequence
from pathlib import Path

from pseudoreg.analysis.analysis import Analysis
from pseudoreg.analysis.request import read_main_tau, read_recipe
from pseudoreg.data.cases import DataOptions
from pseudoreg.data.formula import EvalEnv, capture
from pseudoreg.data.outcome import Cause
from pseudoreg.equations.links import LinkOption
from pseudoreg.exceptions import collect_warnings, warn
from pseudoreg.models.interface import OneTauModel
from pseudoreg.models.options import BayesOptions, CovStructOption, GEEOptions
from pseudoreg.reporting.document import Document
from pseudoreg.reporting.html_writer import as_page
from pseudoreg.reporting.outline import Request, outline
from pseudoreg.reporting.prose import versions
from pseudoreg.support.files import check_writable, write_atomically
from pseudoreg.support.options import check_number, suggests_options
from pseudoreg.support.types import (
    CoefficientPrior,
    Columns,
    CovType,
    Data,
    EffectPrior,
    FilePath,
    Level,
    Missing,
    Seed,
    Times,
    Values,
    Weighting,
)

# matplotlib is not safe in threads, and it and pandas change the warning filters for moments at a time.
_ONE_AT_A_TIME = threading.RLock()


@suggests_options
def report(
    formula: str | OneTauModel,
    data: Data | None = None,
    *,
    tau: float | None = None,
    treatment: str,
    path: FilePath,
    seed: Seed = None,
    time_unit: str | None = None,
    thresholds: float | Sequence[float] = (0,),
    by: Columns | None = None,
    taus: Times | None = None,
    curve: bool = False,
    title: str | None = None,
    alpha: float = 0.05,
    eval_env: EvalEnv = 0,
    start: float = 0,
    link: LinkOption | None = None,
    strata: Columns | None = None,
    groups: Columns | None = None,
    cov_struct: CovStructOption = None,
    weights: str | Values | None = None,
    censoring: str | None = None,
    cause: Cause | None = None,
    censored: Level | Sequence[Level] | None = None,
    subset: Values | None = None,
    missing: Missing = "drop",
    cov_type: CovType = "robust",
    use_t: bool | None = None,
    prior: CoefficientPrior | None = None,
    effect_prior: EffectPrior | None = None,
    weighting: Weighting | None = None,
    draws: int | None = None,
) -> Path:
    """Analyse a trial and write one self-contained HTML file, which prints well and pastes into Word.

    Parameters
    ----------
    formula, data, tau, treatment, seed, alpha, eval_env
        As for `compare_methods`, like the options that are not listed here: a model may stand for the first
        three. With more than two arms, only GEE and the Bayesian GMM are compared.
    path : path
        The file to write. It is replaced only once the whole report is ready.
    time_unit : str, optional
        Such as ``"days"``, for the sentences and the axes.
    thresholds : sequence of float
        Differences whose posterior probability of being exceeded is reported; under `cause`, of not being reached.
        For a model of survival they are proportions.
    by : str, optional
        Add the effect within each subgroup of this column.
    taus : sequence of float, optional
        For the sensitivity analysis, in place of the paper's rules.
    curve : bool
        Add the effect over τ, from `rmst_curve` with its default grid and the default prior.
    title : str, optional

    Returns
    -------
    Path
    """
    target = check_writable(path)
    listed = thresholds if isinstance(thresholds, Iterable) else [thresholds]
    limits = [check_number("thresholds", threshold) for threshold in listed]
    rows = DataOptions(
        strata=strata,
        groups=groups,
        weights=weights,
        censoring=censoring,
        cause=cause,
        censored=censored,
        subset=subset,
        missing=missing,
    )
    gee, bayes = GEEOptions(cov_type, use_t), BayesOptions(prior, effect_prior, weighting, draws)
    with _ONE_AT_A_TIME, collect_warnings() as raised:
        recipe = read_recipe(formula, data, capture(eval_env), rows, start, link, cov_struct)
        analysis = Analysis(recipe, treatment, gee, bayes, seed, alpha)
        request = Request(read_main_tau(formula, tau), limits, time_unit, by, taus, curve)
        sections = dict(outline(analysis, request))
        distinct = {str(warning): warning for warning in raised}
        warnings = [(type(warning).__name__, text) for text, warning in distinct.items()]
        if not isinstance(formula, str):  # these were raised when the model was built
            warnings = [("Warning", text) for text in recipe.trial.cautions] + warnings
        title = title or f"{analysis.quantity.family.capitalize()} by {treatment}"
        content = as_page(Document(title, sections, warnings, versions(analysis.seed)))
    write_atomically(target, content)
    for warning in distinct.values():
        warn(warning)
    return target
