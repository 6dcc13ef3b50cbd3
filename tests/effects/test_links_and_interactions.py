"""Standardised effects where the link's model is wrong, and the tests of interaction that are made from them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.oneway import anova_generic

import pseudoreg as pr
from pseudoreg.effects import standardise
from pseudoreg.effects.estimates import NormalEstimates
from pseudoreg.effects.wald import johansen_pvalue
from pseudoreg.notes.raising import collect_warnings


def strong_covariate(n, rng):
    """A randomised trial, with each patient's true RMST at 4 under each arm."""
    x, arm = rng.normal(size=n), rng.integers(2, size=n)
    rates = 0.3 * np.exp(1.2 * x - 0.9 * np.array([[0], [1]]))
    time, end = rng.exponential(1 / rates[arm, np.arange(n)]), rng.uniform(2, 9, n)
    data = pd.DataFrame({"time": np.minimum(time, end), "event": time <= end, "A": arm, "x": x, "high": x > 0})
    return data, -np.expm1(-4 * rates) / rates


@pytest.mark.slow
def test_a_wrong_link_biases_no_scale_and_no_subgroup():
    data, true = strong_covariate(40_000, np.random.default_rng(5))
    model = pr.rmst("Surv(time, event) ~ A + x", data, tau=4, link="log", treatment="A")
    control, treated = true.mean(axis=1)
    for fit in (model.fit(), model.fit_bayes(seed=1, progress=False)):
        for scale, truth in (
            ("difference", treated - control),
            ("ratio", treated / control),
            ("mean", [control, treated]),
        ):
            table = fit.treatment_effect(scale=scale)
            assert (abs(table.frame["estimate"] - truth) < 4 * table.frame["se"]).all()
        assert "need not equal the exponential of a coefficient" in " ".join(table.notes)
    assert abs(np.exp(fit.params["A"]) - treated / control) > 0.04
    frame = pr.subgroup_effects(model, by="high").frame[1:]
    truth = pd.Series(true[1] - true[0]).groupby(data["high"]).mean()
    assert (abs(frame["estimate"].to_numpy() - truth) < 4 * frame["se"].to_numpy()).all()


@pytest.mark.slow
def test_a_fit_at_several_tau_warns_of_that_bias():
    data, _ = strong_covariate(20_000, np.random.default_rng(5))
    fit = pr.rmst_curve("Surv(time, event) ~ A + x", data, taus=[2, 4], df=1, link="log", treatment="A").fit()
    with pytest.warns(pr.InferenceWarning, match="biases these effects.*one τ"):
        fit.effect_curve()


@pytest.mark.few_events
def test_the_posterior_of_a_rare_outcome_stays_in_its_range(trial):
    trial["status"] = trial["event"] * (2 - (trial.index % 12 == 0))
    with collect_warnings():
        fit = pr.survival("Surv(time, status) ~ A + Z1", trial, tau=5, cause=1, link="log").fit_bayes(seed=1)
        means, ratio = fit.treatment_effect("A", scale="mean", alpha=0.001), fit.treatment_effect("A", scale="ratio")
    assert (means.frame["lower"] > 0).all()
    assert np.isfinite(ratio.frame).all(axis=None)


@pytest.mark.parametrize("options", [{}, {"link": "log", "groups": "ward"}])
@pytest.mark.few_events
def test_many_subgroups_have_the_same_variances_by_either_route(trial, monkeypatch, options):
    data = trial.assign(decade=trial["age"] // 4, ward=trial.index % 70)
    fit = pr.rmst("Surv(time, event) ~ A * age + Z1", data, tau=4, treatment="A", **options).fit()
    compact = fit.treatment_effect(by="decade", scale="ratio", adjust="max_t").frame
    monkeypatch.setattr(standardise, "_FEW_SUBGROUPS", 100)
    dense = fit.treatment_effect(by="decade", scale="ratio", adjust="max_t").frame
    assert_allclose(compact[["estimate", "se"]], dense[["estimate", "se"]])
    assert_allclose(compact["upper"], dense["upper"], rtol=0.005)  # the integral's directions turn with the root


@pytest.mark.slow
def test_the_interaction_is_tested_on_the_scale_shown():
    """Both subgroups have the same ratio of incidence, at very different risks."""
    rng, n = np.random.default_rng(1), 20_000
    arm, group = rng.integers(2, size=(2, n))
    happens = rng.random(n) < np.where(group, 0.5, 0.1) * 0.6**arm
    data = {"A": arm, "g": group, "time": np.where(happens, rng.uniform(0, 5, n), 9), "cause": np.where(happens, 1, 0)}
    model = pr.survival("Surv(time, cause) ~ A", data, tau=5, cause=1, treatment="A")
    assert pr.subgroup_effects(model, by="g").frame["p_interaction"].iloc[1] < 1e-10
    ratios = pr.subgroup_effects(model, by="g", scale="ratio").frame[1:]
    z = np.log(ratios["estimate"]).diff().iloc[1] / np.linalg.norm(ratios["se"] / ratios["estimate"])
    assert ratios["p_interaction"].iloc[0] == pytest.approx(2 * stats.norm.sf(abs(z)), abs=0.002)
    drawn = pr.subgroup_effects(model, by="g", scale="ratio", method="gmm", seed=1).frame
    assert drawn["prob_interaction"].iloc[2] == pytest.approx(stats.norm.cdf(z), abs=0.06)


@pytest.mark.slow
def test_it_keeps_its_level_in_small_subgroups():
    rng, n, trials, pvalues = np.random.default_rng(8), 200, 400, []
    with collect_warnings():
        for _ in range(trials):
            arm = rng.integers(2, size=n)
            time, end = rng.exponential(1 / (0.3 * 0.7**arm)), rng.uniform(3, 12, n)
            data = {"A": arm, "g": rng.integers(8, size=n), "time": np.minimum(time, end), "event": time <= end}
            table = pr.subgroup_effects(pr.rmst("Surv(time, event) ~ A", data, tau=5), "A", by="g")
            pvalues.append(table.frame["p_interaction"].min())
    assert np.mean(np.less(pvalues, 0.05)) < 0.05 + 4 * np.sqrt(0.05 * 0.95 / trials)


def test_johansens_test_is_welchs_for_independent_means():
    means, variances, counts = np.array([1.0, 2.5, 0.4, 1.8]), np.array([2.0, 5, 1, 3]), np.array([8, 12, 6, 20])
    estimates = NormalEstimates(means, np.diag(np.sqrt(variances / counts)))
    expected = anova_generic(means, variances, counts, use_var="unequal").pvalue
    assert johansen_pvalue(estimates, np.eye(4)[1:] - np.eye(4)[0], counts - 1) == pytest.approx(expected)
