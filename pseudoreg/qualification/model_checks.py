"""Pseudo-values, fits and their effects. Each check gives its figures in the order of the reference values."""

import math

import numpy as np
from scipy import stats

from pseudoreg.models.curve_model import rmst_curve
from pseudoreg.models.imputed import pool
from pseudoreg.models.rmst_model import PseudoRMST, rmst
from pseudoreg.models.survival_model import survival
from pseudoreg.pseudo.arrays import pseudo_rmst, pseudo_survival
from pseudoreg.qualification.check_data import HORMON, OUTCOME, TAU, CheckData, Checks, estimate_and_se

_OF_VETERAN, _TEST = "Surv(time, status) ~ trt + karno + celltype", "trt[T.test]"
_ARMS, _WITH_AGE = OUTCOME + "hormon", OUTCOME + "hormon + age"


def _coefficient(model: PseudoRMST, name: str = HORMON) -> list[float]:
    return estimate_and_se(model.fit().summary_frame(), name)


def _small_sample_variances(data: CheckData) -> list[float]:
    model = rmst(_OF_VETERAN, data.veteran, tau=365)
    return [model.fit("HC1").bse[_TEST], model.fit("HC2").bse[_TEST], model.fit("HC3").bse[_TEST]]


def _clusters(data: CheckData) -> list[float]:
    model = rmst(_OF_VETERAN, data.veteran, tau=365, groups=np.arange(len(data.veteran)) ** 2 % 23)
    return list(model.fit("satterthwaite").summary_frame().loc[_TEST, ["se", "df"]])


def _published_incidence(data: CheckData) -> list[float]:
    model = survival("Surv(time, status) ~ rx", data.colon, tau=2500, treatment="rx", reference="Obs")
    name, n = "rx[T.Lev+5FU]", len(data.colon)
    fit = model.fit()
    # They model the incidence of death. Stata's variance is HC0 × n / (n − 1).
    return [-fit.params[name], fit.bse[name] * math.sqrt(n / (n - 1)), fit.bse[name], model.fit("HC3").bse[name]]


def _simultaneous_limits(data: CheckData) -> list[float]:
    model = rmst("Surv(time, status) ~ rx", data.colon, tau=TAU, treatment="rx", reference="Obs")
    frame = model.fit().treatment_effect(pairs="all", adjust="max_t").frame
    return list(frame.loc["Lev+5FU vs Obs", ["lower", "upper"]])


def _with_propensity(data: CheckData) -> list[float]:
    model = rmst(_ARMS, data.gbsg, tau=TAU, treatment="hormon", strata="hormon", propensity="age + meno + size")
    return estimate_and_se(model.fit().treatment_effect())


def _delayed_entry(data: CheckData) -> list[float]:
    cohort = data.gbsg.assign(entry=data.gbsg["rfstime"] * (data.gbsg["pid"] % 4) / 8)
    return list(rmst("Surv(entry, rfstime, status) ~ 1", cohort, tau=TAU).fit().params)


def _curve_at_three_years(data: CheckData) -> list[float]:
    taus = [365, 730, 1095, 1460, TAU]  # as many as the spline has coefficients, so that it smooths nothing
    model = rmst_curve(OUTCOME + "hormon + meno", data.gbsg, taus=taus, treatment="hormon")
    return estimate_and_se(model.fit().effect_curve(taus=taus), 2)


def _pooled(data: CheckData) -> list[float]:
    is_missing = data.gbsg["pid"] % 4 == 0
    imputed = [data.gbsg.assign(size=data.gbsg["size"].mask(is_missing, size)) for size in (20, 40, 60)]
    fits = [rmst(OUTCOME + "hormon + size", one, tau=TAU).fit() for one in imputed]
    return estimate_and_se(pool(fits).summary_frame(), HORMON)


def _papers_posterior(data: CheckData, terms: str) -> list[float]:
    model = rmst(f"Surv(time, event) ~ {terms}", data.paper, tau=5)
    fit = model.fit_bayes(prior=stats.norm(0, math.sqrt(10)), weighting="continuous", seed=1, progress=False)
    return [fit.params["A"], fit.bse["A"]]


def _conjugate_posterior(data: CheckData) -> list[float]:
    fit = data.main.fit_bayes(effect_prior=stats.norm(0, 40), weighting="fixed", seed=1, progress=False)
    return estimate_and_se(fit.treatment_effect())


def _jeffreys(_: CheckData) -> list[float]:
    model = survival("Surv(time, event) ~ 1", {"time": np.repeat([0.5, 2], [4, 196]), "event": np.ones(200)}, tau=1)
    return list(model.fit_bayes(prior=stats.norm(0, 30), weighting="score", seed=1, progress=False).conf_int().iloc[0])


def _historical_controls(data: CheckData) -> list[float]:
    fit = data.model("hormon").fit_bayes(control_prior=stats.norm(1220, 20), weighting="fixed", seed=1, progress=False)
    return estimate_and_se(fit.treatment_effect(scale="mean"))


MODEL_CHECKS: Checks = {
    "pseudo_rmst": lambda data: np.asarray(pseudo_rmst(data.gbsg["rfstime"], data.gbsg["status"], TAU))[:2],
    "pseudo_survival": lambda data: np.asarray(pseudo_survival(data.gbsg["rfstime"], data.gbsg["status"], TAU))[:2],
    "rmst": lambda data: _coefficient(rmst(_OF_VETERAN, data.veteran, tau=365), _TEST),
    "rmst, small-sample variances": _small_sample_variances,
    "rmst, clusters": _clusters,
    "rmst, strata": lambda data: _coefficient(rmst(_WITH_AGE, data.gbsg, tau=TAU, strata="hormon")),
    "rmst, log link": lambda data: _coefficient(rmst(_WITH_AGE, data.gbsg, tau=TAU, link="log")),
    "rmst, logit link": lambda data: _coefficient(rmst(_WITH_AGE, data.gbsg, tau=TAU, link="logit")),
    "rmst, a window": lambda data: _coefficient(rmst(_ARMS, data.gbsg, tau=TAU, start=365)),
    "rmst, time lost to a cause": lambda data: _coefficient(
        rmst("Surv(time, status) ~ trt", data.pbc, tau=3000, cause=2), "trt[T.D-penicillamine]"
    ),
    "rmst, score limits": lambda data: (
        rmst(_ARMS, data.gbsg, tau=365).fit("score").treatment_effect("hormon").frame.iloc[0][["lower", "upper"]]
    ),
    "rmst, propensity weights": lambda data: _with_propensity(data)[:1],
    "rmst, the SE under propensity weights": lambda data: _with_propensity(data)[1:],
    "rmst, delayed entry": _delayed_entry,
    "rmst, dependent censoring": lambda data: _coefficient(
        rmst(_WITH_AGE, data.gbsg, tau=TAU, censoring="hormon + meno + size")
    )[:1],
    "survival, as published": _published_incidence,
    "survival, cloglog link": lambda data: estimate_and_se(
        survival(_WITH_AGE, data.gbsg, tau=TAU, link="cloglog").fit().summary_frame(), HORMON
    ),
    "survival, a hazard ratio": lambda data: estimate_and_se(
        survival(OUTCOME + "hormon + meno", data.gbsg, tau=[400, 700, 1000, 1400, TAU], link="cloglog")
        .fit()
        .summary_frame(),
        HORMON,
    ),
    "rmst_curve": _curve_at_three_years,
    "pool": _pooled,
    "fit_bayes, the paper's example": lambda data: _papers_posterior(data, "A"),
    "fit_bayes, the paper's example, adjusted": lambda data: _papers_posterior(data, "A + Z1 + Z2"),
    "fit_bayes, a normal prior": _conjugate_posterior,
    "fit_bayes, the score weighting": _jeffreys,
    "fit_bayes, historical controls": _historical_controls,
    "contrast": lambda data: estimate_and_se(data.main.fit().contrast(f"{HORMON} + meno[T.post]")),
    "wald_test": lambda data: np.ravel(data.main.fit().wald_test(np.eye(3)[1:]).statistic),
    "treatment_effect": lambda data: estimate_and_se(data.curved.fit().treatment_effect()),
    "treatment_effect, a ratio": lambda data: estimate_and_se(data.curved.fit().treatment_effect(scale="ratio")),
    "treatment_effect, simultaneous limits": _simultaneous_limits,
    "exposure_curve": lambda data: estimate_and_se(data.curved.fit().exposure_curve("age", at=[35], reference=55)),
    "interaction_curve": lambda data: estimate_and_se(data.curved.fit().interaction_curve("age", at=[35])),
    "get_margeff": lambda data: estimate_and_se(data.curved.fit().get_margeff(), "age"),
    "marginal_mean": lambda data: data.main.fit().marginal_mean().frame["estimate"],
    "predict": lambda data: data.main.fit().predict({"hormon": ["yes"], "meno": ["post"]}),
    "get_influence": lambda data: data.main.fit().get_influence().summary_frame()["hat_diag"].iloc[:1],
    "check_censoring": lambda data: data.main.check_censoring().frame["statistic"].iloc[-1:],
}
