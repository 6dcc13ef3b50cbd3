"""Medians, bands, the log-rank test and Cox's model, against R's survival package on the same data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import survdiff

import pseudoreg as pr
from pseudoreg.analysis.arm_curves import ArmCurve
from pseudoreg.analysis.hazard_ratios import hazard_ratios, log_rank
from pseudoreg.data.arms import find_arms


def trial_and_arms(formula, data, treatment, **options):
    trial = pr.rmst(formula, data, tau=300, **options)._regression.trial
    return trial, find_arms(trial, treatment)


def test_log_rank_and_adjusted_hazard_ratios(veteran):
    """survdiff, coxph(ties = "breslow") and cox.zph."""
    trial, arms = trial_and_arms("Surv(time, status) ~ celltype + karno", veteran, "celltype")
    assert log_rank(trial, arms).statistic == pytest.approx(25.4037003)
    fit = hazard_ratios(trial, arms, adjusted=True)
    assert_allclose(fit.estimates.centre, [0.7121481059, 1.1508013572, 0.3251426483], rtol=1e-6)
    assert_allclose(fit.estimates.se / fit.estimates.value, [0.2527404429, 0.29286086126, 0.27669415185], rtol=1e-6)
    assert fit.proportional == pytest.approx(0.003054257282, rel=1e-4)


def test_the_robust_forms_with_weights_and_clusters(veteran):
    trial, arms = trial_and_arms("Surv(time, status) ~ trt", veteran, "trt", weights="age", groups=np.arange(137) % 30)
    ratio = hazard_ratios(trial, arms, adjusted=False).estimates
    assert_allclose([ratio.centre, ratio.se / ratio.value], [[0.01442431419], [0.19104958083]], rtol=1e-6)
    assert log_rank(trial, arms).statistic == pytest.approx(0.00568979982)


def test_medians_and_limits(veteran):
    """survfit(conf.type = "log-log"). The second curve rests at exactly a half."""
    curves = ArmCurve.by_arm(*trial_and_arms("Surv(time, status) ~ trt", veteran, "trt"), 0.05)
    assert [curve.median() for curve in curves] == [(103, 54, 126), (52.5, 43, 90)]
    expected = [[0.814234585, 0.602147703], [0.300513857, 0.107886164]]
    assert_allclose(1 - curves[0].limits_at(np.array([30, 200])), expected)


def test_errors_of_an_incidence(pbc):
    trial, arms = trial_and_arms("Surv(time, status) ~ trt", pbc[:312], "trt", cause=2)
    found = ArmCurve.by_arm(trial, arms, 0.05)[1].incidence_at(np.array([1000, 3000]))
    assert_allclose([found.value, found.se], [[0.14599551, 0.437257277], [0.0281382294, 0.0459793869]], rtol=1e-6)


@pytest.mark.filterwarnings("ignore::pseudoreg.PseudoregWarning")  # these entry times are made from the outcome
def test_errors_with_weights_and_delayed_entry(veteran):
    trial, arms = trial_and_arms("Surv(time / 4, time, status) ~ trt", veteran, "trt", weights="age")
    found = ArmCurve.by_arm(trial, arms, 0.05)[0].incidence_at(np.array([30, 200]))
    assert_allclose(
        [1 - found.value, found.se], [[0.3032228764, 0.0675527963], [0.0611374818, 0.0185494735]], rtol=1e-6
    )


@pytest.mark.filterwarnings("ignore::pseudoreg.PseudoregWarning")
def test_cox_with_delayed_entry_uses_the_risk_sets(veteran):
    trial, arms = trial_and_arms("Surv(time // 4, time, status) ~ trt + karno", veteran, "trt")
    fit = hazard_ratios(trial, arms, adjusted=True)
    found = [*fit.estimates.centre, *(fit.estimates.se / fit.estimates.value), log_rank(trial, arms).statistic]
    # R's survdiff takes no entry. The times are whole days, so half a day more avoids ties with an entry.
    statistic, _ = survdiff(veteran["time"], veteran["status"], veteran["trt"], entry=veteran["time"] // 4 + 0.5)
    assert_allclose([*found, fit.proportional], [0.04379192, 0.1855074, statistic, 0.8040617], rtol=1e-5)
