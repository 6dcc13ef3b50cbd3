"""Several trials' effects, or their arms' means, combined by the normal hierarchical model."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from pseudoreg.analysis.earlier_trials import EarlierTrials, Evidence
from pseudoreg.bayes.distributions import Distribution
from pseudoreg.bayes.hierarchy import NODES, BetweenSD, between_sd_note, read_between_sd
from pseudoreg.effects.shrinkage import SHRUNK, SHRUNK_HEADERS, as_ratios
from pseudoreg.notes import distinct, keep_cautions
from pseudoreg.output.canvas import Figure, Panels, add_caption
from pseudoreg.output.display import Display
from pseudoreg.output.estimand import with_estimand
from pseudoreg.output.forest_plot import draw_forest
from pseudoreg.output.percent import as_shown, axis_label, mark_percent, with_unit
from pseudoreg.output.redrawing import can_be_redrawn
from pseudoreg.output.table import ResultTable, limit_headers, table_cautions
from pseudoreg.support.options import check_alpha, suggests_options

MEAN, NEW = "Mean", "New trial"
_LEADS = {"difference": "Difference in", "ratio": "Ratio of", "mean": "Mean"}


class MetaAnalysis(ResultTable):
    """The `Table` that `meta_analysis` returns.

    Attributes
    ----------
    frame : DataFrame
        A row for each trial, with ``shrunk``, ``shrunk_se``, ``shrunk_lower`` and ``shrunk_upper`` beside its own
        estimate; then the posterior of the mean, and the prediction for a new trial.
    between_sd : Series
        The posterior ``mean``, ``median``, ``lower`` and ``upper`` of the SD between trials.
    """

    between_sd: pd.Series

    @can_be_redrawn
    def plot(self, *, time_unit: str | None = None, ax: Panels = None) -> Figure:
        """A forest plot, with each trial's shrunken estimate under its own."""
        frame = as_shown(self.frame)
        label = axis_label(Display(frame).axis, frame, time_unit)
        return add_caption(draw_forest(frame, label, ax), ax, table_cautions(self), self)


@suggests_options
def meta_analysis(effects: EarlierTrials, *, between_sd: BetweenSD, alpha: float = 0.05) -> MetaAnalysis:
    """Combine several trials, whose true values differ by a normal distribution. Nothing is sampled.

    Parameters
    ----------
    effects : list or dict
        For each trial, a pair ``(estimate, se)`` or a table of one effect. A table of ``scale="mean"`` gives its
        reference arm's mean. Tables of ratios are combined as logarithms; give a published ratio as its logarithm.
    between_sd : float or SciPy distribution
        The SD of the true values between trials, or a prior for it, such as ``scipy.stats.halfnorm(scale=1)``.
    alpha : float
        One less the level of the intervals.

    Returns
    -------
    MetaAnalysis
        A `Table` with a `plot`, and the posterior of `between_sd`.

    References
    ----------
    Schmidli, Gsteiger, Roychoudhury, O'Hagan, Spiegelhalter and Neuenschwander (2014). Robust meta-analytic-predictive
    priors in clinical trials with historical control information. Biometrics 70, 1023–1032.

    Examples
    --------
    >>> import pseudoreg as pr
    >>> from scipy import stats
    >>> trials = {"A": (1.2, 0.5), "B": (0.4, 0.6), "C": (0.9, 0.4)}  # each estimate, and its SE
    >>> pr.meta_analysis(trials, between_sd=stats.halfnorm(scale=0.5)).plot().savefig("trials.pdf")
    """
    with keep_cautions() as cautions:
        evidence, heterogeneity, alpha = Evidence.read(effects), read_between_sd(between_sd), check_alpha(alpha)
        model, estimand = evidence.hierarchy(heterogeneity, NODES), evidence.estimand
    if {MEAN, NEW} & set(evidence.trials):
        raise ValueError(f"{MEAN!r} and {NEW!r} name the table's last rows. Give the trial another name.")
    is_ratio, reach = estimand is not None and estimand.is_ratio, -special.ndtri(alpha / 2) * evidence.errors
    own = {
        "estimate": evidence.estimates,
        "se": evidence.errors,
        "lower": evidence.estimates - reach,
        "upper": evidence.estimates + reach,
    }
    trials, shrunk, *overall = (
        as_ratios(part) if is_ratio else part
        for part in (own, *(m.summary(alpha) for m in (model.shrunk, model.mean, model.new)))
    )
    parts = [trials | dict(zip(SHRUNK, shrunk.values(), strict=True)), *overall]
    frame = pd.concat(map(pd.DataFrame, parts)).set_axis(pd.Index([*evidence.trials, MEAN, NEW], name="Trial"))
    axis, no_effect = "Estimate", None
    if estimand:
        lead = _LEADS.get(estimand.scale, f"{estimand.scale.capitalize()} from the")
        no_effect = 1 if is_ratio else None if estimand.scale == "mean" else 0
        unit = None if not evidence.is_probability else "%" if no_effect is None else "percentage points"
        axis = with_unit(f"{lead} {estimand.quantity} at τ = {estimand.tau:.6g}", unit)
    display = Display.anew(frame)
    display.bayesian = [""]
    display.axis, display.no_effect = axis, no_effect
    display.in_time = not (is_ratio or evidence.is_probability) if estimand else None  # pairs may be of anything
    with_estimand(frame, estimand)
    mark_percent(frame, list(frame.columns) if evidence.is_probability else [])
    low, median, high = model.sd_quantiles(np.array([alpha / 2, 0.5, 1 - alpha / 2]))
    notes: list[str] = [*evidence.notes(), between_sd_note(heterogeneity, "trials", is_ratio)]
    if isinstance(heterogeneity, Distribution):
        notes.append(f"Its posterior median is {median:.3g}, with {100 * (1 - alpha):g}% from {low:.3g} to {high:.3g}.")
    notes += ["That SD is of proportions."] if evidence.is_probability else []
    notes.append(
        "The mean has a flat prior. The shrunken estimates and the last two rows are posterior means, with credible "
        "limits."
    )
    title = f"Meta-analysis of {len(evidence.trials)} trials" + (f": {axis}" if estimand else "")
    table = MetaAnalysis(
        frame, title=title, notes=notes + distinct(cautions), headers=limit_headers(alpha) | SHRUNK_HEADERS
    )
    table.between_sd = pd.Series({"mean": model.weights @ model.sds, "median": median, "lower": low, "upper": high})
    return table
