import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg

import pseudoreg as pr
from pseudoreg.data.outcome import Outcome
from pseudoreg.pseudo.cox import Stratum, fit_cox
from pseudoreg.pseudo.life_table import LifeTable


# R's survRM2 1.0-4; Zucker's by its formulas on survival::coxph 3.5-3.
@pytest.mark.parametrize(
    ("name", "estimate", "se"),
    [
        ("kaplan_meier", 149.303985678356, 48.762866851259),
        ("zucker", 139.749593147565, 48.576872584854),
        ("tian", 156.938958916674, 49.474203802243),
    ],
)
def test_gbsg_agrees_with_r(gbsg, name, estimate, se):
    options = {"ties": "survRM2"} if name == "tian" else {}
    fit = getattr(pr.comparators, name)(
        "Surv(rfstime, status) ~ hormon + age + nodes", gbsg, tau=1825, treatment="hormon", **options
    )
    assert_allclose([fit.estimate, fit.se], [estimate, se], rtol=1e-7)
    assert_allclose(fit.conf_int(), estimate + np.array([-1.959964, 1.959964]) * se, rtol=1e-6)
    assert fit.arms["estimate"].diff()["yes"] == pytest.approx(estimate)
    assert "yes vs no" in repr(fit)


def test_the_cox_fit_is_phregs(veteran):
    covariates, time, ended = (
        veteran[["karno", "age"]].to_numpy(float) - 60,
        veteran["time"].to_numpy(float),
        veteran["status"].to_numpy(bool),
    )
    arms = [(veteran["trt"] == arm).to_numpy() for arm in ("standard", "test")]
    strata = [Stratum(LifeTable.of(Outcome(time[a], ended[a], ended[a], None)), covariates[a], ended[a]) for a in arms]
    coefficients, covariance = fit_cox(strata)
    peer = PHReg(time, covariates, ended, strata=arms[0], ties="breslow").fit()
    assert_allclose(coefficients, peer.params, rtol=1e-6)
    assert_allclose(covariance, peer.cov_params(), rtol=1e-6)
