"""Each short cut for large trials agrees with the exact form."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pseudoreg as pr
from pseudoreg.bayes import likelihood
from pseudoreg.comparators import zucker_cox
from pseudoreg.effects import standardised_draws
from pseudoreg.support.subsample import subsample

FORMULA, NEVER = "Surv(time, event) ~ A + Z1 + Z2", 10**9
pytestmark = pytest.mark.slow


@pytest.fixture
def large():
    return pr.simulation.scenario("5").sample(5200, seed=1)


@settings(max_examples=10)
@given(st.floats(0.1, 3))
def test_a_shortlist_keeps_the_total_and_the_largest_row(skew):
    sizes = np.random.default_rng(0).lognormal(0, skew, 20_000)
    rows, counts = subsample(sizes)
    assert_allclose([counts @ sizes[rows], counts.sum()], [sizes.sum(), 20_000], rtol=0.005)
    assert skew < 2 or counts[rows == sizes.argmax()] == 1


def test_zucker(large):
    found = pr.comparators.zucker(FORMULA, large[:2500], tau=4, treatment="A")
    with mock.patch.object(zucker_cox, "_MOST_EXACT", NEVER):
        exact = pr.comparators.zucker(FORMULA, large[:2500], tau=4, treatment="A")
    assert 0 < abs(found.estimate - exact.estimate) + abs(found.se - exact.se) < 0.001 * exact.se


@pytest.mark.parametrize("tau", [3, 40])
def test_zhang_yin_is_kaplan_meier_in_a_large_trial(large, tau):
    data = large if tau == 3 else large.assign(event=1)  # the second runs on until no one is left
    found, classic = (
        pr.comparators.zhang_yin(FORMULA, data, tau=tau, treatment="A", seed=1),
        pr.comparators.kaplan_meier(FORMULA, data, tau=tau, treatment="A"),
    )
    assert_allclose(found.arms, classic.arms, atol=0.13 * classic.arms["se"].min())
    assert_allclose(found.arms["se"], classic.arms["se"], rtol=0.035)


@pytest.mark.parametrize(("build", "link"), [(pr.rmst, "log"), (pr.survival, "cloglog")])
def test_the_posterior_and_its_effect_under_a_link(large, build, link):
    model = build(FORMULA, large, tau=3, link=link)
    fit, points = model.fit_bayes(draws=1000, seed=1), np.random.default_rng(0).normal(size=(4, 50))

    def figures():
        return likelihood.PseudoLikelihood(model._regression.solution, "fixed")(points), fit.treatment_effect("A").frame

    found = figures()
    with (
        mock.patch.object(likelihood, "MOST_EXACT_ROWS", NEVER),
        mock.patch.object(standardised_draws, "MOST_EXACT_ROWS", NEVER),
    ):
        exact = figures()
    assert_allclose(found[0], exact[0], rtol=0.02)
    assert_allclose(found[1], exact[1], atol=0.02 * exact[1]["se"].iloc[0])


@pytest.mark.parametrize("rare", [False, True])
def test_the_squares_are_dropped_only_where_no_patient_has_leverage(rare):
    data = pr.simulation.scenario("3").sample(20_000, seed=1)
    rng = np.random.default_rng(0)
    exog = np.column_stack(
        [np.ones(len(data)), rng.random((len(data), 19)), np.arange(len(data)) < (30 if rare else 9000)]
    )
    solution = pr.PseudoRMST(data["time"], exog, data["event"], tau=4)._regression.solution
    quick, exact = (likelihood.PseudoLikelihood(solution, "continuous", exact=flag) for flag in (False, True))
    points = rng.normal(size=(21, 50))
    assert quick.levels_off == rare
    assert_allclose(quick(points), exact(points), rtol=0.01)
