"""Each short cut for large trials agrees with the exact form."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import pseudoreg as pr
from pseudoreg.bayes import likelihood
from pseudoreg.comparators import zucker_cox
from pseudoreg.effects import standardised_draws
from pseudoreg.equations import links, mean_sums, units
from pseudoreg.pseudo import cox_terms, risk_groups
from pseudoreg.regression import horizon

FORMULA, NEVER = "Surv(time, event) ~ A + Z1 + Z2", 10**9
pytestmark = pytest.mark.slow


@pytest.fixture
def large():
    return pr.simulation.scenario("5").sample(5200, seed=1)


@settings(max_examples=10)
@given(st.floats(0.1, 3))
def test_a_subsample_keeps_the_total_and_the_largest_row(skew):
    sizes = np.random.default_rng(0).lognormal(0, skew, 20_000)
    rows, counts = mean_sums.subsample(sizes, 2000)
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


def visiting_every_row():
    return mock.patch.multiple(mean_sums, _FEWEST_ROWS=NEVER, _MOST_ROWS=NEVER, _interpolated_means=mean_sums._means)


@pytest.mark.parametrize(
    ("link", "inverse"),
    [
        (links.Log(), np.exp),
        (links.Logit(), special.expit),
        (links.CLogLog(), stats.gumbel_l.cdf),
        (links.SurvivalCLogLog(), stats.gumbel_l.sf),
    ],
)
@given(predictors=st.lists(st.floats(-150, 150) | st.floats(-8, 4), min_size=1))
def test_the_table_of_a_link_is_within_a_millionth_and_in_range(link, inverse, predictors):
    found, exact = mean_sums._interpolated_means(link, np.array(predictors)), inverse(np.array(predictors))
    assert (abs(found - exact) <= 1e-6 * np.maximum(exact, 1)).all()
    assert (found > 0).all()
    assert inverse is np.exp or (found <= 1).all()
    # A ratio needs a small mean, or a small complement, to the same relative accuracy.
    is_rare = np.array(predictors) < -1
    assert_allclose(np.minimum(found, 1 - found)[is_rare], np.minimum(exact, 1 - exact)[is_rare], rtol=1e-6, atol=1e-15)


@pytest.mark.parametrize("n", [700, 5200])
@pytest.mark.parametrize(("build", "link"), [(pr.rmst, "log"), (pr.survival, "logit"), (pr.survival, "cloglog")])
def test_the_posterior_and_its_effect_under_a_link(large, build, link, n):
    model = build(FORMULA, large[:n], tau=3, link=link)
    fit, points = model.fit_bayes(draws=2000, seed=1), np.random.default_rng(0).normal(size=(4, 50))

    def figures():
        return likelihood.PseudoLikelihood(model._regression.solution, "fixed")(points), fit.treatment_effect("A").frame

    found = figures()
    with visiting_every_row():
        exact = figures()
    with mock.patch.object(mean_sums, "_interpolated_means", mean_sums._means):  # the table alone would differ too
        assert not np.array_equal(figures()[0], exact[0])
    assert_allclose(found[0], exact[0], rtol=0.02)
    assert_allclose(found[1], exact[1], atol=0.02 * exact[1]["se"].iloc[0])


def test_the_short_cut_makes_no_false_mode_far_from_the_fit(large):
    solution = pr.survival(FORMULA, large[:1500], tau=3, link="logit")._regression.solution
    rng = np.random.default_rng(0)
    points = rng.normal(size=(4, 2000))
    points *= np.geomspace(8, 1e4, 2000) / np.linalg.norm(points, axis=0)
    found = likelihood.PseudoLikelihood(solution, "fixed")(points)
    with visiting_every_row():
        assert_allclose(found, likelihood.PseudoLikelihood(solution, "fixed")(points), rtol=0.5)


def test_a_curve_under_a_link_keeps_the_patient_mix(large):
    fit = pr.rmst_curve(FORMULA, large[:900], taus=[2, 3, 4], df=1, link="log").fit_bayes(draws=2000, seed=1)
    found = fit.effect_curve("A", scale="mean").frame
    with mock.patch.object(standardised_draws, "_MOST_VISITED", NEVER):
        exact = fit.effect_curve("A", scale="mean").frame
    assert_allclose(found, exact, atol=0.02 * exact["se"].min())


@pytest.mark.parametrize("link", ["identity", "log"])
@pytest.mark.parametrize(
    ("options", "cov_type"),
    [
        ({}, "HC0"),
        ({"weights": "w"}, "HC3"),
        ({"treatment": "A", "propensity": "Z1"}, "HC2"),
        ({"groups": "site", "cov_struct": "exchangeable"}, "bias_reduced"),
        ({"groups": "site"}, "satterthwaite"),
    ],
)
@pytest.mark.filterwarnings("ignore:The residuals show")  # the log link is not the true one
def test_a_curve_in_pieces_is_the_whole_curve(large, link, options, cov_type):
    rng = np.random.default_rng(0)
    data = large[:300].assign(w=rng.uniform(1, 2, 300), site=rng.permutation(300) % 60)

    def figures():
        model = pr.rmst_curve(FORMULA, data, taus=[2, 3, 4, 5], df=2, link=link, **options)
        posterior = model.fit_bayes(draws=3000, seed=1)
        return model.fit(cov_type).effect_curve("A").frame, posterior.params, model.exog

    whole = figures()
    with mock.patch.object(horizon, "_MOST_HELD_WHOLE", 0), mock.patch.object(units, "BLOCK_NUMBERS", 2000):
        for found, exact in zip(figures(), whole, strict=True):
            assert_allclose(found, exact, rtol=1e-5, atol=1e-6)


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


def with_dependent_censoring(n):
    """With a level of 30 patients, which a plain sample would all but miss, and weights of very different sizes."""
    design = replace(pr.simulation.scenario("5"), dropout_log_hazard_ratios={"A": 0.4, "Z1": 0.4})
    data = design.sample(n, seed=1)
    weights = np.random.default_rng(2).lognormal(0, 1, n)
    return data.assign(common=data.index >= 30, weight=weights, site=data.index % 2, month=np.ceil(12 * data["time"]))


@pytest.mark.filterwarnings("ignore::pseudoreg.PseudoregWarning")  # of the rare level
@pytest.mark.parametrize(
    ("build", "time", "options"),
    [
        (pr.rmst, "time", {"tau": 5, "weights": "weight", "strata": "site"}),
        (pr.survival, "month", {"tau": 48, "link": "logit"}),
        (pr.rmst_curve, "time", {"taus": [2, 3, 4, 5], "df": 2}),
    ],
)
def test_the_model_of_censoring(build, time, options):
    data = with_dependent_censoring(84_000)

    def fit():
        return build(f"Surv({time}, event) ~ A + Z1 + common", data, censoring="A + Z1 + common", **options).fit()

    found = fit()
    with (
        mock.patch.object(risk_groups, "_LEAST_PATIENTS", NEVER),
        mock.patch.object(cox_terms, "_ENOUGH_PATIENTS", NEVER),
    ):
        exact = fit()
    assert 0 < (abs(found.params - exact.params) / exact.bse).max() < 0.01
    assert_allclose(found.bse, exact.bse, rtol=2 / 20_000**0.5)  # the error of a mean over the sample


def test_groups_of_risk_are_exact_for_factors():
    data = with_dependent_censoring(12_000)
    found = pr.rmst("Surv(time, event) ~ A", data, tau=5, censoring="A + C(Z1 > 0)").endog
    with mock.patch.object(risk_groups, "_LEAST_PATIENTS", NEVER):
        assert_allclose(
            found, pr.rmst("Surv(time, event) ~ A", data, tau=5, censoring="A + C(Z1 > 0)").endog, atol=1e-9
        )
