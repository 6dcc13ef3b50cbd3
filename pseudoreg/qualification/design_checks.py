"""Designs, interim looks, sample size and simulation."""

import math

from scipy import stats

from pseudoreg.models.rmst_model import rmst
from pseudoreg.qualification.check_data import OUTCOME, CheckData, Checks
from pseudoreg.sequential import BayesDesign, Design, cut, monitor
from pseudoreg.simulation import Scenario, Weibull, power, run_study, sample_size


def _exponential_arms() -> Scenario:
    return Scenario(control=Weibull.from_median(12), experimental=Weibull.from_median(18), duration=30)


def _bounds(_: CheckData) -> list[float]:
    design = Design([0.5, 0.75, 1], futility="obrien_fleming")
    return [*design.efficacy_bounds, *design.futility_bounds[:2], design.inflation]


def _bounds_at_the_looks(_: CheckData) -> list[float]:
    looks = [(0.0, 1 / math.sqrt(information)) for information in (55, 71)]
    return list(monitor(looks, Design([0.5, 0.75, 1]), information=100).frame["efficacy_bound"])


def _after_stopping(_: CheckData) -> list[float]:
    stopped = monitor([(0.0, 0.790569415), (1.553797192, 0.597614305)], Design([0.4, 0.7, 1]), information=4)
    assert stopped.adjusted is not None
    return list(stopped.adjusted.frame.iloc[0][["estimate", "lower", "upper", "p_one_sided"]])


def _at_a_look(data: CheckData) -> list[float]:
    model = rmst(OUTCOME + "hormon", data.gbsg, tau=730, treatment="hormon", strata="hormon")
    return list(cut(model, at=1500, entry=data.gbsg["pid"] % 700).fit().treatment_effect().frame["estimate"])


def _chance_of_success(_: CheckData) -> list[float]:
    design = BayesDesign([0.5, 1], success={0: 0.975, 50: 0.5}, futility={40: 0.9})
    return list(design.characteristics(88 * math.sqrt(2 / 40), effects=[0, 60]).frame["success"])


def _calibrated(_: CheckData) -> list[float]:
    design = BayesDesign([0.25, 0.5, 0.75, 1]).calibrated(1, type_i_error=0.025)
    return [stats.norm.ppf(design.success[0][0])]


def _power(_: CheckData) -> list[float]:
    found = power(_exponential_arms(), n=300, tau=24, methods="gee", seed=1, n_jobs=1, progress=False)
    return list(found.frame["power"])


def _performance(_: CheckData) -> list[float]:
    study = run_study(_exponential_arms(), n=300, tau=24, methods="gee", seed=1, n_jobs=1, progress=False)
    return list(study.frame.iloc[0][["bias", "ese", "coverage"]])


DESIGN_CHECKS: Checks = {
    "sequential.Design": _bounds,
    "sequential.monitor": _bounds_at_the_looks,
    "sequential.monitor, after stopping": _after_stopping,
    "sequential.cut": _at_a_look,
    "sequential.BayesDesign": _chance_of_success,
    "sequential.BayesDesign, calibrated": _calibrated,
    "simulation.sample_size": lambda _: sample_size(_exponential_arms(), tau=24).frame["n"],
    "simulation.power": _power,
    "simulation.run_study": _performance,
}
