"""Several trials, historical controls and shrunken subgroups: against R's bayesmeta 3.4, and conjugate answers."""

import io
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import pseudoreg as pr
from pseudoreg.bayes.hierarchy import Hierarchy
from pseudoreg.notes import collect_warnings

FIVE = [(1.9, 0.7), (0.4, 0.9), (2.8, 1.1), (1.1, 0.5), (-0.3, 0.8)]
CONTROLS = [(14.2, 0.6), (15.9, 0.8), (13.1, 0.7)]
ERROR = 5 / 4000**0.5  # five Monte Carlo errors of a posterior mean, in SD


@pytest.mark.few_events
def test_against_bayesmeta(gbsg):
    table = pr.meta_analysis(FIVE, between_sd=stats.halfnorm(scale=1))
    expected = [[1.1111667, 0.5025902, 0.1133887, 2.1330167], [1.1111667, 0.9658711, -0.9115552, 3.1679588]]
    assert_allclose(table.frame.iloc[-2:, :4], expected, atol=0.01)
    assert_allclose(table.frame["shrunk"][:-2], [1.4360352, 0.8712045, 1.5635075, 1.1016739, 0.5834126], atol=0.01)
    prior = pickle.loads(pickle.dumps(pr.borrowed_prior(CONTROLS, between_sd=stats.halfnorm(scale=2))))
    assert_allclose(prior.cdf([10.1558736, 14.3295825, 18.6123713]), [0.025, 0.5, 0.975], atol=0.002)
    model = pr.rmst("Surv(rfstime, status) ~ hormon", gbsg, tau=1825, treatment="hormon")
    subgroups = pr.subgroup_effects(model, by="grade", between_sd=stats.halfnorm(scale=100))
    assert_allclose(
        subgroups.frame.filter(like="shrunk").iloc[2], [153.4178698, 52.9787805, 51.9280215, 259.9996778], rtol=0.005
    )
    assert "halfnorm(scale=100)" in str(subgroups)


@given(st.integers(0, 1000), st.integers(2, 5), st.floats(0.05, 3))
def test_correlated_estimates_against_the_joint_normal(seed, count, sd):
    rng = np.random.default_rng(seed)
    root, estimates = rng.normal(size=(count, 2 * count)), rng.normal(size=count)
    covariance = root @ root.T
    # With μ flat, the prior's precision is that of the deviations from the mean.
    variance = np.linalg.inv(np.linalg.inv(covariance) + (np.eye(count) - 1 / count) / sd**2)
    found = Hierarchy(estimates, covariance, sd).shrunk.summary(0.05)
    assert_allclose(
        [found["estimate"], found["se"]],
        [variance @ np.linalg.solve(covariance, estimates), np.diag(variance) ** 0.5],
        atol=1e-8,
    )


def test_no_heterogeneity_is_the_weighted_mean_and_one_trial_leaves_the_prior():
    frame = pr.meta_analysis([(1, 1), (4, 2)], between_sd=0).frame
    assert_allclose(frame.loc["Mean", ["estimate", "se"]], [1.6, 0.8**0.5])
    assert pr.borrowed_prior([(1, 1), (4, 2)], between_sd=0).effective_sample_size(10) == pytest.approx(125, rel=1e-4)
    for prior in (
        stats.halfnorm(scale=3),
        stats.uniform(1, 2),
        stats.halfcauchy(scale=1e-3),
        stats.lognorm(0.1, scale=50),
    ):
        assert pr.meta_analysis([(1, 1)], between_sd=prior).between_sd["median"] == pytest.approx(
            prior.median(), rel=0.003
        )


def effect(data, **options):
    scale = options.pop("scale", "difference")
    return (
        pr.rmst("Surv(time, event) ~ arm", data, **{"tau": 4, "treatment": "arm"} | options)
        .fit()
        .treatment_effect(scale=scale)
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tau": 3}, "same τ"),
        ({"start": 1}, "one quantity"),
        ({"scale": "ratio"}, "one scale"),
        ({"reference": "new"}, "opposite ways"),
    ],
)
def test_unlike_tables_are_refused(trial, options, message):
    with pytest.raises(ValueError, match=message):
        pr.meta_analysis([effect(trial), effect(trial, **options)], between_sd=1)


@pytest.mark.parametrize("exponentiate", [False, True])
@pytest.mark.parametrize(("link", "name"), [("logit", "Odds ratio"), ("cloglog", "Hazard ratio"), ("log", "Ratio of")])
def test_every_links_ratio_is_combined_as_a_logarithm(trial, link, name, exponentiate):
    fits = [pr.survival("Surv(time, event) ~ A", part, tau=3, link=link).fit() for part in (trial[:100], trial[100:])]
    tables = [fit.contrast("A", exponentiate=exponentiate) for fit in fits]
    combined = pr.meta_analysis(tables, between_sd=0)
    mean = np.average([fit.params["A"] for fit in fits], weights=[fit.bse["A"] ** -2 for fit in fits])
    assert combined.frame["estimate"].iloc[2] == pytest.approx(np.exp(mean))
    assert name in combined.title
    with pytest.raises(ValueError, match="each a log ratio"):
        pr.meta_analysis([tables[0], (0.8, 0.1)], between_sd=0)


@pytest.mark.few_events
def test_ratios_are_combined_and_shrunk_as_logarithms(trial):
    large = pr.simulation.scenario("5").sample(1000, seed=1).rename(columns={"A": "arm"})
    tables = [effect(large[k::2], scale="ratio") for k in (0, 1)]
    logs = [(np.log(t.frame["estimate"].iloc[0]), (t.frame["se"] / t.frame["estimate"]).iloc[0]) for t in tables]
    found, expected = (
        pr.meta_analysis(given, between_sd=0.1).frame[["estimate", "shrunk_lower"]] for given in (tables, logs)
    )
    assert_allclose(found, np.exp(expected))
    model = pr.rmst("Surv(time, event) ~ arm", trial, tau=4, treatment="arm")
    loose = pr.subgroup_effects(model, by="site", scale="ratio", between_sd=1e3).frame[1:]
    assert_allclose(loose.filter(like="shrunk"), loose[["estimate", "se", "lower", "upper"]], rtol=1e-5)
    with pytest.raises(ValueError, match="halfnorm"):
        pr.subgroup_effects(model, by="site", between_sd=stats.norm(0, 1))


@pytest.mark.parametrize("terms", ["arm", "arm + age", "arm * center(age) + site"])
def test_a_normal_prior_on_the_control_arm_gives_the_conjugate_answer(trial, terms):
    model = pr.rmst(f"Surv(time, event) ~ {terms}", trial, tau=4, treatment="arm")
    gee = model.fit()
    row = np.where(["arm" in name for name in model.exog_names], 0, model.exog.mean(axis=0))
    estimate, se = gee.contrast(np.array(row)).frame.iloc[0, :2]
    fit = model.fit_bayes(control_prior=stats.norm(estimate + se, se), weighting="fixed", seed=1)
    fit.save(file := io.BytesIO())
    found = pr.load(io.BytesIO(file.getvalue())).treatment_effect(scale="mean").frame.iloc[0]
    assert_allclose(found[["estimate", "se"]], [estimate + se / 2, se / 2**0.5], atol=ERROR * se)


def test_slips_with_a_control_prior(trial):
    model = pr.rmst("Surv(time, event) ~ arm + age", trial, tau=4, treatment="arm")
    mean, difference = (
        pr.borrowed_prior(effect(trial, scale=scale), weight=0.5, vague_sd=2) for scale in ("mean", "difference")
    )
    assert mean.mean() == pytest.approx(effect(trial, scale="mean").frame["estimate"].iloc[0])
    for options in ({"control_prior": difference}, {"effect_prior": mean}):
        with pytest.raises(ValueError, match="is for control_prior="):
            model.fit_bayes(**options)
    with pytest.raises(ValueError, match="identity link"):
        pr.rmst("Surv(time, event) ~ arm", trial, tau=4, treatment="arm", link="log").fit_bayes(control_prior=mean)
    with pytest.warns(pr.PriorConflictWarning, match="the mean under arm = 'control'"):
        model.fit_bayes(control_prior=stats.norm(0.3, 0.1), weighting="fixed", seed=1)
    with collect_warnings() as raised:
        model.fit_bayes(prior={"Intercept": stats.norm(2, 0.3)}, seed=1)
    assert any("control_prior=" in caution for caution in raised)


@pytest.mark.slow
@pytest.mark.few_events
def test_historical_controls_in_the_analyses_and_the_report(trial, tmp_path):
    model = pr.rmst("Surv(time, event) ~ arm", trial, tau=4, treatment="arm")
    mean, se = model.fit().contrast("Intercept").frame.iloc[0, :2]
    earlier, options = (
        [(mean + shift * se, se) for shift in (-1, 0, 1)],
        {"between_sd": stats.halfnorm(scale=se), "vague_sd": 1.5},
    )
    robust = pr.borrowed_prior(earlier, weight=0.5, **options)
    table = pr.prior_sensitivity(model, control_priors={"Normal": stats.norm(mean, se), "Robust": robust}, seed=1).frame
    assert table.loc["Normal", "worth"] == pytest.approx((trial["arm"] == "control").sum(), rel=0.01)
    tipping = pr.tipping_point(model, earlier=earlier, on="control", draws=8000, seed=1, **options)
    assert_allclose(
        tipping.frame.loc[0.5, ["estimate", "se"]], table.loc["Robust", ["estimate", "se"]], atol=2 * ERROR * se
    )
    assert tipping.frame.loc[0.5, "borrowed_weight"] == pytest.approx(table.loc["Robust", "borrowed_weight"], abs=0.04)
    include = [pr.meta_analysis(earlier, between_sd=options["between_sd"]), tipping]
    shown = {
        "subgroups": "site",
        "between_sd": stats.halfnorm(scale=0.2),
        "sections": ["effects", "subgroups", "priors", "posterior"],
    }
    page = pr.report(
        model,
        control_prior=robust,
        control_priors={"Normal": stats.norm(mean, se)},
        include=include,
        path=tmp_path / "r.html",
        seed=1,
        **shown,
    ).read_text("utf-8")
    for words in ("Meta-analysis of 3 trials", "meta-analytic predictive", "Shrunken", "Main analysis", "half-normal"):
        assert words in page


@pytest.mark.slow
def test_the_type_i_error_under_drift_follows_the_normal_theory():
    sim, trials, n = pr.simulation, 60, 300
    arm = sim.Weibull.from_median(3)
    scenario = sim.Scenario(control=arm, experimental=arm.times(0.7), allocation=2 / 3)
    sd = np.minimum(scenario.null().sample(100_000, seed=1)["time"], 4).std()
    centre, se = scenario.true_rmst(4, arm=0), sd / 10
    run = {"methods": sim.Method("gmm", weighting="fixed", draws=2000), "replicates": trials, "seed": 1, "n_jobs": 1}
    found = sim.power(scenario, n=n, tau=4, control_prior=stats.norm(centre, se), control_means=[centre + 0.3], **run)
    # The prior is worth the 100 controls, so half of the drift becomes a bias.
    expected = stats.norm.sf((1.96 * se - 0.15) / (se * 0.75**0.5))
    assert found.drift.frame["type_i_error"].iloc[0] == pytest.approx(
        expected, abs=4 * (expected * (1 - expected) / trials) ** 0.5
    )
    assert found.study.replicates.query("scenario.str.endswith('-null')")["truth"].abs().max() < 1e-9
    assert found.plot_drift().axes
