import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import pseudoreg as pr
from pseudoreg.results.details import effects_of


def test_agrees_with_the_formula_on_rs_pseudo_values(gbsg):
    model = pr.rmst("Surv(rfstime, status) ~ hormon * (meno + size)", gbsg, tau=1825)
    expected = [160.23738025846941, 52.69893934810796]
    assert_allclose(model.fit().treatment_effect("hormon").frame.loc["yes vs no", ["estimate", "se"]], expected)
    bayes = model.fit_bayes(weighting="fixed", seed=1).treatment_effect("hormon").frame
    assert_allclose(bayes.loc["yes vs no", ["estimate", "se"]], expected, atol=0.1 * expected[1])


@pytest.mark.parametrize("cov_type", ["robust", "HC3"])
def test_without_interactions_it_is_the_coefficient(trial, cov_type):
    fit = pr.rmst("Surv(time, event) ~ C(site, Treatment('west')) + Z1", trial, tau=5).fit(cov_type, use_t=True)
    effects = fit.treatment_effect("site").frame
    assert list(effects.index) == ["north vs west", "south vs west"]
    columns = ["estimate", "se", "lower", "upper", "pvalue"]
    assert_allclose(effects[columns], fit.summary_frame()[columns][1:3])


@pytest.mark.parametrize("term", ["I(A == 0)", "I(1 - A)", "C(A, levels=[1, 0])"])
def test_the_reference_is_the_designs(trial, term):
    fit = pr.rmst(f"Surv(time, event) ~ {term}", trial, tau=5).fit()
    assert fit.treatment_effect("A").frame.loc["0 vs 1", "estimate"] == pytest.approx(fit.params.iloc[1])


def test_subgroup_effects_are_the_papers_contrasts(trial):
    model = pr.rmst("Surv(time, event) ~ A * Z2", trial, tau=5)
    for fit in (model.fit(), model.fit_bayes(seed=1)):
        effects = fit.treatment_effect("A", by="Z2").frame
        assert_allclose(effects.iloc[:, :4], fit.contrast(["A", "A + A:Z2"]).frame.iloc[:, :4])
    assert fit.treatment_effect("A", by="Z2", above=0.3).frame["prob"].iloc[0] == fit.prob("A", above=0.3).value


@pytest.mark.filterwarnings("ignore:The fitted RMST is outside its range")
def test_under_the_log_link_it_is_the_mean_of_predictions_and_fitted_residuals(trial):
    fit = pr.rmst("Surv(time, event) ~ arm * Z1 + age", trial, tau=5, link="log").fit()
    of_residuals = smf.ols("resid ~ arm * Z1 + age", trial.assign(resid=fit.resid)).fit()
    arms = [trial.assign(arm=arm) for arm in ("control", "new")]
    control, new = (fit.predict(arm) + of_residuals.predict(arm) for arm in arms)
    row = fit.treatment_effect("arm").frame.iloc[0]
    assert_allclose(row[["estimate", "mean", "mean_reference"]], [(new - control).mean(), new.mean(), control.mean()])
    assert_allclose(fit.treatment_effect("arm", scale="mean").frame["estimate"], [control.mean(), new.mean()])
    assert fit.treatment_effect("arm", scale="ratio").frame["estimate"].iloc[0] == pytest.approx(
        new.mean() / control.mean()
    )
    with pytest.warns(pr.InferenceWarning, match="no interaction of 'arm' with 'site'"):
        by_site = fit.treatment_effect("arm", by="site").frame
    assert_allclose(by_site["estimate"], (new - control).groupby(trial["site"]).mean())


def test_arms_that_the_formula_merges_are_pointed_out(trial):
    with pytest.warns(pr.InferenceWarning, match="south vs north alike"):
        pr.rmst("Surv(time, event) ~ I(site == 'west')", trial, tau=5).fit().treatment_effect("site")


def strongly_modified(n):
    """The effect varies so much between patients that their mix is a large part of its variance."""
    hazard = pr.simulation.Weibull(shape=3, scale=3)
    design = pr.simulation.Scenario(
        control=hazard,
        experimental=hazard,
        covariates={"Z": stats.norm()},
        log_hazard_ratios={"Z": 1.5},
        interactions={"Z": -3},
        dropout=stats.uniform(0, 30),
    )
    return design.sample(n, seed=1)


@pytest.mark.parametrize(("link", "scales"), [("identity", ["difference", "mean"]), ("log", ["ratio"])])
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pseudoreg.CensoringWarning")  # repeated rows inflate its test
def test_standard_errors_agree_with_a_bootstrap(link, scales):
    data = strongly_modified(400)

    def fit(rows):
        return pr.rmst("Surv(time, event) ~ A * Z", rows, tau=4, link=link).fit()

    fits = [fit(data.take(np.random.default_rng(seed).choice(400, 400))) for seed in range(700)]
    for scale in scales:
        estimates = [effects_of(one, "A", None, scale)[0].estimates.value[0] for one in fits]
        se = fit(data).treatment_effect("A", scale=scale).frame["se"].iloc[0]
        assert np.std(estimates) == pytest.approx(se, rel=0.11)  # four Monte Carlo errors


@pytest.mark.parametrize(("n", "link"), [(400, "identity"), (400, "log"), (5000, "identity")])
@pytest.mark.slow
def test_the_posterior_includes_the_patient_mix(n, link):
    model = pr.rmst("Surv(time, event) ~ A * Z", strongly_modified(n), tau=4, link=link)
    gee, bayes = model.fit(), model.fit_bayes(weighting="fixed", seed=1)
    classic, bayesian = (fit.treatment_effect("A").frame for fit in (gee, bayes))
    assert_allclose(bayesian["se"], classic["se"], rtol=0.1)
    if link == "identity":  # a posterior that left the mix out would fail the line above by twice its tolerance
        assert gee.bse["A"] < 0.8 * classic["se"].iloc[0]
    pd.testing.assert_frame_equal(bayesian, bayes.treatment_effect("A").frame)


@pytest.mark.parametrize(
    ("treatment", "options", "message"),
    [
        ("amr", {}, "not a column on the right side.*Did you mean 'arm'"),
        ("Z1", {}, "200 different values"),
        ("arm", {"by": "Z1"}, "interaction_curve.*group them first"),
        ("arm", {"by": "sight"}, "Did you mean 'site'"),
        ("arm", {"scale": "odds"}, "'difference', 'ratio'"),
        ("arm", {"above": 0}, "fit_bayes"),
        ("arm", {"tau": 3}, "fitted at tau=5 alone"),
    ],
)
def test_bad_requests(trial, treatment, options, message):
    with pytest.raises(ValueError, match=message):
        pr.rmst("Surv(time, event) ~ arm + Z1", trial, tau=5).fit().treatment_effect(treatment, **options)


def test_a_subgroups_posterior_is_its_contrast_where_the_mix_plays_no_part(trial):
    fit = pr.rmst("Surv(time, event) ~ A * Z2 + Z1", trial, tau=4).fit_bayes(draws=2000, seed=1)
    columns = ["estimate", "se", "lower", "upper"]
    assert_allclose(fit.treatment_effect("A", by="Z2").frame[columns], fit.contrast(["A", "A + A:Z2"]).frame[columns])
