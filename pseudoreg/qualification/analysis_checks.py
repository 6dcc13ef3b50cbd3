"""What is done with a model, and the other estimators."""

from scipy import stats

from pseudoreg import comparators
from pseudoreg.analysis.adjusted_survival import adjusted_survival
from pseudoreg.analysis.baseline import baseline_table
from pseudoreg.analysis.borrowed_prior import borrowed_prior
from pseudoreg.analysis.censoring_sensitivity import censoring_sensitivity
from pseudoreg.analysis.compare_fits import compare, compare_effects
from pseudoreg.analysis.compare_methods import compare_methods
from pseudoreg.analysis.competing_risks import competing_risks
from pseudoreg.analysis.crude_adjusted import crude_adjusted
from pseudoreg.analysis.endpoints import compare_endpoints
from pseudoreg.analysis.meta_analysis import meta_analysis
from pseudoreg.analysis.prior_sensitivity import prior_sensitivity
from pseudoreg.analysis.propensity_weights import propensity_weights
from pseudoreg.analysis.subgroup_effects import subgroup_effects
from pseudoreg.analysis.tau import select_tau, tau_sensitivity
from pseudoreg.analysis.tipping_point import tipping_point
from pseudoreg.comparators import ComparatorResult
from pseudoreg.models.survival_model import survival
from pseudoreg.qualification.check_data import HORMON, OUTCOME, TAU, CheckData, Checks, estimate_and_se
from pseudoreg.reporting.report import Report

TRIALS = [(1.9, 0.7), (0.4, 0.9), (2.8, 1.1), (1.1, 0.5), (-0.3, 0.8)]
_ARMS, _ADJUSTED, _NAMES = OUTCOME + "hormon", OUTCOME + "hormon + age + nodes", ["HC3", "HC0"]


def _difference(result: ComparatorResult) -> list[float]:
    return [result.estimate, result.se]


def _endpoints(data: CheckData) -> list[float]:
    alive = survival(OUTCOME + "hormon + meno", data.gbsg, tau=TAU, treatment="hormon")
    return list(compare_endpoints({"RMST": data.main, "survival": alive}, adjust="holm").frame["pvalue"])


def _causes(data: CheckData) -> list[float]:
    row = competing_risks("Surv(time, status) ~ trt", data.pbc, tau=3000, treatment="trt").frame.loc[2, "placebo"]
    return [row["incidence", "estimate"], row["time_lost", "estimate"]]


def _ratio_of_weights(data: CheckData) -> list[float]:
    first, second, *_ = propensity_weights("hormon ~ age + meno + size", data.gbsg)
    return [first / second]


def _dropout(data: CheckData) -> list[float]:
    has_left = (data.gbsg["status"] == 0) & (data.gbsg["rfstime"] < 1100)
    return estimate_and_se(censoring_sensitivity(data.main, dropout=has_left, hazard_ratios=[3]), -1)


def _borrowing(data: CheckData) -> list[float]:
    prior = borrowed_prior((0, 40), weight=0.5, vague_sd=500)
    fit = data.main.fit_bayes(effect_prior=prior, weighting="fixed", seed=1, progress=False)
    return [*fit.borrowed_weight, fit.params[HORMON]]


def _tipping(data: CheckData) -> list[float]:
    frame = tipping_point(data.main, earlier=(0, 40), vague_sd=500, weighting="fixed", seed=1).frame
    return list(frame.loc[0.5, ["borrowed_weight", "estimate"]])


def _report(data: CheckData) -> list[float]:
    tables = Report(data.main, sections="survival").tables
    ratio, median = (float(tables[key].frame.iloc[0, 0].split()[0]) for key in ("cox", "medians"))
    return [tables["log_rank"].frame["statistic"].iloc[0], ratio, median]


ANALYSIS_CHECKS: Checks = {
    "compare": lambda data: estimate_and_se(
        compare(data.main.fit("HC3"), data.main.fit(), names=_NAMES).frame["HC0"], HORMON
    ),
    "compare_effects": lambda data: estimate_and_se(
        compare_effects(data.main.fit("HC3"), data.main.fit(), names=_NAMES).frame["HC0"]
    ),
    "compare_methods": lambda data: estimate_and_se(compare_methods(data.main, methods=["gee"])),
    "compare_endpoints": _endpoints,
    "crude_adjusted": lambda data: crude_adjusted(data.main).frame.loc[HORMON].xs("estimate", level=1),
    "adjusted_survival": lambda data: estimate_and_se(adjusted_survival(data.curved, times=[730]), 1),
    "subgroup_effects": lambda data: estimate_and_se(subgroup_effects(data.main, by="grade"), 1),
    "select_tau": lambda data: [select_tau(_ARMS, data.gbsg, treatment="hormon", rule="percentile")],
    "tau_sensitivity": lambda data: estimate_and_se(tau_sensitivity(data.main, taus=[1095], methods=["gee"])),
    "baseline_table": lambda data: baseline_table(data.main, ["age"]).frame["smd"].iloc[-1:],
    "competing_risks": _causes,
    "propensity_weights": _ratio_of_weights,
    "censoring_sensitivity": _dropout,
    "prior_sensitivity": lambda data: estimate_and_se(
        prior_sensitivity(data.main, priors={"sceptical": stats.norm(0, 100)}, weighting="fixed", seed=1), "sceptical"
    ),
    "borrowed_prior": _borrowing,
    "tipping_point": _tipping,
    "meta_analysis": lambda _: estimate_and_se(meta_analysis(TRIALS, between_sd=0.5), -2),
    "meta_analysis, a half-normal SD": lambda _: estimate_and_se(
        meta_analysis(TRIALS, between_sd=stats.halfnorm()), -2
    ),
    "comparators.kaplan_meier": lambda data: _difference(
        comparators.kaplan_meier(_ARMS, data.gbsg, tau=TAU, treatment="hormon")
    ),
    "comparators.zucker": lambda data: _difference(
        comparators.zucker(_ADJUSTED, data.gbsg, tau=TAU, treatment="hormon")
    ),
    "comparators.tian": lambda data: _difference(
        comparators.tian(_ADJUSTED, data.gbsg, tau=TAU, treatment="hormon", ties="survRM2")
    ),
    "comparators.zhang_yin": lambda data: _difference(
        comparators.zhang_yin(_ARMS, data.gbsg, tau=TAU, treatment="hormon", seed=1)
    ),
    "report": _report,
}
