"""How much worse the dropouts must have done than those who stayed, for the result to tip."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Literal, Unpack

import numpy as np
import pandas as pd
from scipy import optimize

from pseudoreg.analysis.dropout_models import AS_THEY_LEAVE, DropoutModels, Ratios
from pseudoreg.analysis.dropout_results import CensoringSensitivity, DropoutPanel
from pseudoreg.data.arms import comparison
from pseudoreg.effects.comparisons import Comparisons
from pseudoreg.effects.estimates import DrawnEstimates, effect_columns, pvalue_columns
from pseudoreg.models.keywords import FitKeywords, pick, spells_out
from pseudoreg.models.specification import OneTauModel
from pseudoreg.notes import Arm, Names, Note, Tau, collect_warnings, distinct, keep_cautions, show, suggest
from pseudoreg.output.cells import decimals_for, label_text
from pseudoreg.output.display import Display
from pseudoreg.output.estimand import with_estimand
from pseudoreg.output.percent import mark_percent, with_unit
from pseudoreg.output.row_draws import side_by_side
from pseudoreg.output.table import ResultTable, Table, add_cautions, limit_headers, table_cautions, with_draws
from pseudoreg.regression.description import design_notes
from pseudoreg.regression.estimands import estimand_between
from pseudoreg.regression.settings import BayesOptions, GEEOptions
from pseudoreg.results.details import details
from pseudoreg.support.limits import MOST_DROPOUT_RATIOS, check_limit
from pseudoreg.support.options import check_alpha, check_choice, check_number, resolve_seed
from pseudoreg.support.types import Array, Level, Seed, Times, Values

_AT_ONCE = 1e9  # a ratio at which a dropout has the event with the next one in their arm
_SEARCH = (1, 1.5, 2, 3, 5, 10, 30, 100, 1e4, _AT_ONCE)
_NAME = "hazard_ratio"


@spells_out(FitKeywords)
def censoring_sensitivity(
    model: OneTauModel,
    treatment: str | None = None,
    *,
    dropout: str | Values,
    hazard_ratios: Times | Mapping[Level, Times] | None = None,
    margin: float = 0,
    method: Literal["gee", "gmm"] = "gee",
    alpha: float = 0.05,
    probability: float | None = None,
    seed: Seed = None,
    **keywords: Unpack[FitKeywords],
) -> CensoringSensitivity:
    """The effect as the hazard after dropout is multiplied by each ratio, and the ratio at which the result tips.

    A ratio of 1 is the main analysis. Nothing is imputed, and any other censoring stays independent.

    Parameters
    ----------
    model : PseudoRMST or PseudoSurvival
    treatment : str, optional
        By default, the model's.
    dropout : str or array_like
        True for each censored patient who withdrew or was lost, and False for the others.
    hazard_ratios : list or dict, optional
        A list acts on every arm but the reference. A dict from arms to lists makes a grid. By default, a list
        that leads to the tipping point.
    margin : float
        The verdict holds where the effect is shown to be better than this difference.
    method : {"gee", "gmm"}
    alpha : float
        One less the level of the intervals. For GEE, the verdict holds while the interval excludes the margin.
    probability : float, optional
        For a posterior, it holds while the effect is better than the margin with this probability. By default that
        is 1 − alpha / 2.
    cov_type, use_t, prior, effect_prior, weighting, draws, seed
        As for `fit` and `fit_bayes`.

    Returns
    -------
    CensoringSensitivity
        A `Table` with a `hazard_ratio` and a `plot`.

    Examples
    --------
    >>> import pseudoreg as pr
    >>> trial = pr.datasets.load_gbsg()
    >>> trial["withdrew"] = (trial["status"] == 0) & (trial["rfstime"] < 1100)
    >>> model = pr.rmst("Surv(rfstime, status) ~ hormon + meno", trial, tau=1825, treatment="hormon")
    >>> table = pr.censoring_sensitivity(model, dropout="withdrew", hazard_ratios=[1, 2, 4])
    >>> table.frame["estimate"].round(1).tolist()
    [160.7, 134.6, 98.8]
    """
    is_bayesian = check_choice("method", method, ("gee", "gmm")) == "gmm"
    options = pick(BayesOptions, keywords) if is_bayesian else pick(GEEOptions, keywords)
    if not is_bayesian and (probability is not None or pick(BayesOptions, keywords).has_prior):
        raise ValueError("probability= and a prior are for the posterior. Pass method='gmm' too.")
    with keep_cautions() as cautions:
        models = DropoutModels(model, treatment, dropout, options, resolve_seed(seed))
        alpha, quantity, arms = check_alpha(alpha), models.quantity, models.arms
        tail = alpha / 2 if probability is None else 1 - check_number("probability", probability, 0.5, 1)
        verdict = _Verdict(models, check_number("margin", margin), tail)
        Comparisons(margin=margin or None).check_for("difference", quantity, quantity.maximum_at(models.tau))
        grids = _read_ratios(hazard_ratios, models)
        fit = models.fit(models.neutral)
        main, of_main = details(fit), table_cautions(fit.treatment_effect(arms.name))
        tipped = [0] if list(grids) == [(0,)] else list(range(1, len(arms.levels)))
        with collect_warnings():  # the search may pass through ratios that no one would entertain
            tipping_points = [verdict.tipping_point(position, tipped) for position in range(len(arms.levels) - 1)]
            extremes = _extremes(models, tipped, alpha)
            verdicts = [
                verdict.in_words(position, tipping_point, tipped)
                for position, tipping_point in enumerate(tipping_points)
            ]
        grids = grids or {tuple(tipped): _leading_to(tipping_points)}
        frame, slack, draws = _frame(verdict, grids, alpha)
    cautions = distinct(
        of_main, [caution for caution in cautions if caution.subject not in {c.subject for c in of_main}]
    )
    what = with_unit(f"Difference in {quantity.name}", quantity.unit("difference", None))
    display = Display.anew(frame)
    display.axis, display.in_time, display.margin = what, not quantity.is_probability, margin or None
    for own in (frame, extremes):
        with_estimand(own, estimand_between(arms, models.trial, quantity, models.tau, "difference"))
    percent = ["estimate", "se", "lower", "upper"] if quantity.is_probability else []
    headers = limit_headers(alpha) | {
        _NAME: "Hazard ratio after dropout",
        "prob": "Probability of benefit" if not margin else "P(better than the margin)",
    }
    notes = list(verdicts)
    notes.append(
        "Within each arm, the hazard of the event after dropout is the ratio times that of the patients who stayed. "
        "Other censoring is independent."
    )
    if models.trial.cut_at:
        notes.append("The verdicts are at the ordinary level, and do not allow for interim looks.")
    notes += design_notes(main.regression) + main.method_notes
    title = Note("{what} at {tau:bare}, if dropout is informative", what=what, tau=Tau(models.tau))
    table = ResultTable(mark_percent(frame, percent), title=title, notes=notes + cautions, headers=headers)
    extreme = ResultTable(mark_percent(extremes, percent), title=f"{what}, at the two extremes", headers=headers)
    dropouts = _dropouts(models, tipping_points, tipped)
    for other in (dropouts, extreme):
        add_cautions(other, cautions)
    by_arm = dict(zip(arms.levels[1:], tipping_points, strict=True))
    result = CensoringSensitivity(table, by_arm, dropouts, extreme, _views(frame, models, grids, tipping_points), slack)
    return with_draws(result, side_by_side(draws, frame.index))


@dataclass(frozen=True)
class _Verdict:
    models: DropoutModels
    margin: float
    tail: float  # the one-sided level

    def slack(self, ratios: Ratios) -> Array:
        """How far each comparison's lower limit lies above the margin."""
        return self.models.effects(ratios).limits(2 * self.tail)[:, 0] - self.margin

    def tipping_point(self, position: int, arms: Sequence[int]) -> float | None:
        """The ratio nearest to 1 at which it fails. For the reference arm, that is below 1."""
        sign = -1 if 0 in arms else 1

        def slack(log_ratio: float) -> float:
            return float(self.slack(self.models.with_ratio(math.exp(sign * log_ratio), arms))[position])

        if slack(0) <= 0:
            return None
        tolerance = 1e-7 if isinstance(self.models.options, GEEOptions) else 1e-3
        for low, high in pairwise(np.log(_SEARCH)):
            if slack(high) <= 0:
                return math.exp(sign * optimize.brentq(slack, low, high, xtol=tolerance))
        return None

    def in_words(self, position: int, tipping_point: float | None, arms: Sequence[int]) -> str:
        models, is_gee = self.models, isinstance(self.models.options, GEEOptions)
        claim = "non-inferiority" if self.margin < 0 else "benefit"
        extreme, worst = (0, "has no event") if 0 in arms else (AS_THEY_LEAVE, "fails on leaving")
        finding = f"holds even if every dropout in {{whom}} {worst}: no ratio can turn it."
        if tipping_point is not None:
            finding = (
                f"is lost if the hazard after dropout in {{whom}} is "
                f"{'' if is_gee else 'about '}{tipping_point:.{3 if is_gee else 2}g} times that of the patients who "
                "stayed."
            )
        elif self.slack(models.neutral)[position] <= 0:
            finding = "is not reached even at a ratio of 1, which is the main analysis, so there is no tipping point."
        elif self.slack(models.with_ratio(extreme, arms))[position] <= 0:
            finding = (
                f"is lost if every dropout in {{whom}} {worst}. There is no tipping point short of that, since the "
                "events are too few: a multiple of their hazard adds none between them."
            )
        whom = (
            "the reference arm" if 0 in arms else "every arm but the reference" if len(arms) > 1 else "the treated arm"
        )
        return Note(
            "For {arms}, the verdict of {claim} " + finding,
            arms=comparison(models.arms, position + 1),
            claim=claim,
            whom=whom,
        )


def _read_ratios(
    given: Times | Mapping[Level, Times] | None, models: DropoutModels
) -> dict[tuple[int, ...], list[float]]:
    """Each list of ratios, by the arms on which it acts."""
    levels = models.arms.levels
    if given is None:
        return {}
    lists: dict[tuple[int, ...], Times] = {}
    is_by_arm = isinstance(given, pd.Series) and not pd.api.types.is_numeric_dtype(given.index)
    if isinstance(given, pd.Series) and not is_by_arm and set(given.index) == set(levels):
        raise ValueError(
            "hazard_ratios is a Series whose index could name the arms. If it does, pass its to_dict(); and if not, "
            "its tolist()."
        )
    if isinstance(given, pd.Series) and is_by_arm:
        given = given.to_dict()
    if not isinstance(given, Mapping):
        lists[tuple(range(1, len(levels)))] = given
    else:
        for arm, ratios in given.items():
            if arm not in levels:
                raise ValueError(f"hazard_ratios names {show(arm)}, which is not an arm. {suggest(arm, levels)}")
            lists[levels.index(arm),] = ratios
    count = math.prod(int(np.size(ratios)) for ratios in lists.values())
    if not lists or not count:
        raise ValueError("hazard_ratios is empty. Give some, or leave it out.")
    most = MOST_DROPOUT_RATIOS if isinstance(models.options, GEEOptions) else MOST_DROPOUT_RATIOS // 10
    check_limit("hazard_ratios makes {} combinations", count, most, "Give fewer.")
    grids = {
        arms: list(dict.fromkeys(check_number("hazard_ratios", x) for x in np.atleast_1d(ratios).tolist()))
        for arms, ratios in lists.items()
    }
    if (least := min(map(min, grids.values()))) < 0:
        raise ValueError(
            f"hazard_ratios has {least:g}, but a ratio cannot be negative. If those are logarithms, pass np.exp of "
            "them."
        )
    return grids


def _leading_to(tipping_points: Sequence[float | None]) -> list[float]:
    found = [tipping_point for tipping_point in tipping_points if tipping_point is not None]
    if not found:
        return [0.5, 1, 1.5, 2, 3, 5, 10]
    return sorted({float(f"{ratio:.2g}") for ratio in np.geomspace(1, max(1.5, max(found) ** 1.3), 8)})


def _frame(
    verdict: _Verdict, grids: Mapping[tuple[int, ...], list[float]], alpha: float
) -> tuple[pd.DataFrame, Array, list[Array]]:
    """With each row's slack, and any draws."""
    models, rows, keys, slack, draws = verdict.models, [], [], [], []
    for values in product(*grids.values()):
        by_arm = {arm: value for arms, value in zip(grids, values, strict=True) for arm in arms}
        ratios = tuple(by_arm.get(arm, 1.0) for arm in range(len(models.neutral)))
        effects = models.effects(ratios)
        columns = effect_columns(effects, alpha) | pvalue_columns(effects)
        if isinstance(effects, DrawnEstimates):
            columns["prob"] = (effects.draws > verdict.margin).mean(axis=0)
            draws += list(effects.draws.T)
        rows.append(columns)
        slack.append(columns["lower"] - verdict.margin if 2 * verdict.tail == alpha else verdict.slack(ratios))
        keys += [(*values, label) for label in models.compared]
    names = [_level_name(models, arms, len(grids)) for arms in grids]
    frame = pd.DataFrame(
        {name: np.concatenate([row[name] for row in rows]) for name in rows[0]},
        pd.MultiIndex.from_tuples(keys, names=[*names, models.arms.name]),
    )
    frame["verdict"] = np.where(
        np.concatenate(slack) > 0, "non-inferior" if verdict.margin < 0 else "superior", "not shown"
    )
    return frame if len(models.compared) > 1 else frame.droplevel(-1), np.concatenate(slack), draws


def _level_name(models: DropoutModels, arms: Sequence[int], lists: int) -> str:
    is_default = lists == 1 and list(arms) == list(range(1, len(models.neutral)))
    return _NAME if is_default else f"Ratio in {label_text(models.arms.levels[arms[0]])}"


def _views(
    frame: pd.DataFrame,
    models: DropoutModels,
    grids: Mapping[tuple[int, ...], list[float]],
    tipping_points: Sequence[float | None],
) -> list[DropoutPanel]:
    """A comparison is drawn against the ratios of its own two arms, with any others at their nearest to 1."""
    views, names = [], {arms: _level_name(models, arms, len(grids)) for arms in grids}
    for arm, (label, tipping_point) in enumerate(zip(models.compared, tipping_points, strict=True), start=1):
        varied = [arms for own in (arm, 0) for arms in grids if own in arms and len(grids[arms]) > 1]
        varied = varied or [next(iter(grids))]
        chosen = np.arange(len(frame)) % len(tipping_points) == arm - 1
        for arms in grids.keys() - varied:
            chosen &= frame.index.get_level_values(names[arms]) == min(grids[arms], key=lambda x: abs(x - 1))
        axes: dict[str, str] = {}
        for arms in varied:
            who = Arm(models.arms.name, models.arms.levels[arm if arm in arms else arms[0]])
            axes[names[arms]] = Note(
                "Hazard ratio after dropout, {name:bare} = {who}", name=Names(models.arms.name), who=who
            )
        views.append(DropoutPanel(label, np.flatnonzero(chosen), axes, tipping_point if len(grids) == 1 else None))
    return views


def _extremes(models: DropoutModels, arms: Sequence[int], alpha: float) -> pd.DataFrame:
    who = "Reference arm's dropouts" if 0 in arms else "Treated dropouts"
    compared, parts = pd.Index(models.compared, name=models.arms.name), {}
    for label, ratio in ((f"{who} have no event", 0), (f"{who} fail as they leave", AS_THEY_LEAVE)):
        parts[label] = pd.DataFrame(effect_columns(models.effects(models.with_ratio(ratio, arms)), alpha), compared)
    return pd.concat(parts) if len(compared) > 1 else pd.concat(parts).droplevel(-1)


def _dropouts(models: DropoutModels, tipping_points: Sequence[float | None], tipped: Sequence[int]) -> Table:
    outcome, rows = models.trial.outcome, []
    ratios = [
        tipping_points[0] if 0 in tipped and len(tipping_points) == 1 else None,
        *(None if 0 in tipped else tipping_point for tipping_point in tipping_points),
    ]
    for arm, (members, ratio) in enumerate(zip(models.arms.members(), ratios, strict=True)):
        unobserved = (np.maximum(models.tau - outcome.time, 0) * models.dropped)[members]
        row = {
            "patients": len(members),
            "dropouts": np.count_nonzero(unobserved),
            "time_unobserved": unobserved.sum(),
            "share": unobserved.mean() / models.tau,
            "time_if_stayed": models.time_left(arm, 1),
            "time_at_turn": np.nan if ratio is None else models.time_left(arm, ratio),
        }
        rows.append(row)
    frame = mark_percent(pd.DataFrame(rows, pd.Index(models.arms.levels, name=models.arms.name)), ["share"])
    Display(frame).digits = decimals_for(models.tau, 3)
    headers = {
        "patients": "Patients",
        "dropouts": "Dropouts",
        "time_unobserved": "Time unobserved",
        "share": "% of patient-time",
        "time_if_stayed": "Residual RMST, ratio 1",
        "time_at_turn": "At tipping point",
    }
    note = (
        "Time unobserved is from dropout to τ. Residual RMST is a dropout's mean time to the event or τ: under "
        "the hazard of those who stayed, and at the tipping point."
    )
    return ResultTable(frame, title="Dropouts before τ", notes=[note], headers=headers)
