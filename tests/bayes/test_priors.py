"""Priors on effects, priors at odds with the data, and how priors are stated."""

import html
import pickle
import re

import numpy as np
import pytest
from definitions import assert_posterior, default_prior, weighted_summary
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import pseudoreg as pr
from pseudoreg.bayes.conflict import conflict_probability
from pseudoreg.bayes.distributions import Distribution


def contrasts(model, data, column, levels):
    """The mean design row of each level less the first's, from predictions."""
    rows = [model.fit().get_prediction(data.assign(**{column: level}))._matrix.mean(axis=0) for level in levels]
    return np.array(rows[1:]) - rows[0]


def replace_marginal(mean, covariance, weights, new_mean, new_sd):
    """A normal distribution with independent normals in place of its marginal for `weights @ β`."""
    gain = covariance @ weights.T @ np.linalg.inv(weights @ covariance @ weights.T)
    covariance = covariance - gain @ weights @ covariance + gain @ np.diag(np.square(new_sd)) @ gain.T
    return mean + gain @ (new_mean - weights @ mean), covariance


@pytest.mark.parametrize(
    ("terms", "link"),
    [
        ("site * age", "identity"),
        ("0 + site + Z1", "identity"),
        ("C(site, Sum) * Z2", "identity"),
        ("site + Z2", "log"),
    ],
)
@pytest.mark.slow
def test_an_effect_prior_in_any_coding_against_importance_sampling(trial, terms, link):
    model = pr.rmst(f"Surv(time, event) ~ {terms}", trial, tau=4, link=link)
    gee, weights = model.fit("HC2"), contrasts(model, trial, "site", ["north", "south", "west"])
    scale = 0.2 if link == "identity" else 0.05
    prior_mean, prior_covariance = replace_marginal(*default_prior(model), weights, [0, scale], [scale, 2 * scale])
    # The fixed weighting as written: U = Dᵀ(y − μ), with D and the variance of U held at the fit.
    proposal = stats.multivariate_normal(gee.params, 1.3 * gee.cov_params())
    points = proposal.rvs(100_000, np.random.default_rng(0))
    derivative = model.exog * (gee.fittedvalues.to_numpy()[:, None] if link == "log" else 1)
    means = np.exp(points @ model.exog.T) if link == "log" else points @ model.exog.T
    steps = (model.endog - means) @ derivative @ np.linalg.inv(derivative.T @ derivative)
    log_weights = stats.multivariate_normal(cov=gee.cov_params()).logpdf(steps) - proposal.logpdf(points)
    log_weights += stats.multivariate_normal(prior_mean, prior_covariance).logpdf(points)
    by_arm = {"south": stats.norm(0, scale), "west": stats.Normal(mu=scale, sigma=2 * scale)}
    fit = model.fit_bayes(effect_prior={"site": by_arm}, weighting="fixed", seed=1, target_ess=8000)
    assert_posterior(fit, *weighted_summary(points, log_weights))
    stated = fit.summary().tables[-1].frame[: len(prior_mean) + 2]
    assert_allclose(stated["se"], [*np.sqrt(np.diag(prior_covariance)), scale, 2 * scale])
    assert_allclose(stated["estimate"], [*prior_mean, 0, scale], atol=1e-9)


@pytest.mark.slow
def test_without_interactions_it_is_the_prior_on_the_coefficient(trial):
    model, prior = pr.rmst("Surv(time, event) ~ arm + age", trial, tau=5), stats.t(4, 0, 0.3)
    reference = model.fit_bayes(prior={"arm[T.new]": prior}, seed=2, target_ess=40_000)
    fit = model.fit_bayes(effect_prior={"arm": prior}, seed=1)
    assert_posterior(fit, reference.params, reference.bse.to_numpy(), reference.conf_int())


def test_in_a_curve_it_is_for_the_last_tau(trial):
    model = pr.rmst_curve("Surv(time, event) ~ arm", trial, taus=[2, 3, 4], df=2)
    estimate, se = model.fit("HC2").treatment_effect("arm").frame.iloc[0][["estimate", "se"]]
    row = model.fit_bayes(effect_prior={"arm": stats.norm(0, 0.05)}, seed=1).treatment_effect("arm").frame.iloc[0]
    assert row["se"] == pytest.approx((se**-2 + 0.05**-2) ** -0.5, rel=0.06)
    assert row["estimate"] == pytest.approx(estimate * row["se"] ** 2 / se**2, abs=0.1 * row["se"])


@pytest.mark.slow
def test_the_plot_draws_it(trial):
    prior = stats.t(3, 0.1, 0.4)
    fit = pr.rmst("Surv(time, event) ~ arm * age", trial, tau=5).fit_bayes(effect_prior={"arm": prior}, seed=1)
    x, y = pr.plots.posterior(pickle.loads(pickle.dumps(fit)), treatment="arm").axes[0].lines[1].get_data()
    assert_allclose(y, prior.pdf(x), rtol=1e-3)
    model = pr.rmst("Surv(time, event) ~ arm + Z2", trial, tau=5, link="log")
    fit = model.fit_bayes(effect_prior={"arm": stats.norm(0, 0.1)}, seed=1)
    x, y = pr.plots.posterior(fit, treatment="arm", scale="ratio").axes[0].lines[1].get_data()
    assert_allclose(y, stats.lognorm(0.1).pdf(x), rtol=1e-3)


@pytest.mark.slow
def test_the_defaults_sd_for_the_effect_is_stated(trial, tmp_path):
    formula = "Surv(time, event) ~ arm * age"
    model = pr.rmst(formula, trial, tau=5)
    (weights,) = contrasts(model, trial, "arm", ["control", "new"])
    sd = np.sqrt(weights @ default_prior(model)[1] @ weights)
    assert model.fit_bayes(seed=1).summary().tables[-1].frame.loc["arm: new vs control", "se"] == pytest.approx(sd)
    options = {"tau": 5, "taus": [5], "treatment": "arm", "path": tmp_path / "r.html", "seed": 1, "time_unit": "years"}
    assert f"mean 0.00 and SD {sd:.2f} years" in pr.report(formula, trial, **options).read_text("utf-8")
    page = pr.report(formula, trial, effect_prior={"arm": stats.norm(0, 0.4)}, **options).read_text("utf-8")
    assert "new vs control ~ N(0, SD 0.4)" in html.unescape(page)


def test_a_heavy_tailed_prior_leaves_the_others_their_numbers(trial):
    fit = pr.rmst("Surv(time, event) ~ A + Z1", trial, tau=5).fit_bayes(prior={"A": stats.cauchy(0, 1)}, seed=1)
    assert fit.summary().tables[-1].frame["se"].isna().tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("arm", {"effect_prior": stats.norm()}, "must map the treatment column"),
        ("arm", {"effect_prior": {"arm[T.new]": stats.norm()}}, "It is a coefficient, not a column.*'arm'"),
        ("arm", {"effect_prior": {"arm": (0, 1)}}, "effect_prior of 'arm' must be a continuous"),
        ("arm", {"effect_prior": {"arm": {"control": stats.norm()}}}, "compared with the reference 'control'"),
        ("arm", {"effect_prior": {"arm": stats.norm()}, "prior": stats.norm()}, "two priors.*'arm\\[T.new"),
        ("dose", {"effect_prior": {"dose": stats.norm()}}, "two priors.*C\\(dose\\)"),
        ("I(dose > 1)", {"effect_prior": {"dose": stats.norm()}}, "alike.*C\\(dose\\)"),
    ],
)
def test_bad_effect_priors(trial, terms, options, message):
    model = pr.rmst(f"Surv(time, event) ~ {terms}", trial.assign(dose=trial["age"] % 3), tau=4)
    with pytest.raises((ValueError, TypeError), match=message):
        model.fit_bayes(**options)


@pytest.mark.slow
def test_a_prior_that_acts_outside_the_data_points_to_effect_prior(trial):
    prior = {"arm[T.new]": stats.norm(0, 1)}
    with pytest.warns(pr.InferenceWarning, match="age is 0, outside the data \\(40 to 79\\).*effect_prior=\\{'arm'"):
        pr.rmst("Surv(time, event) ~ arm * age", trial, tau=5).fit_bayes(prior=prior, seed=1)
    for terms in ("arm * center(age)", "arm * Z2", "arm + age"):
        assert "Warning" not in str(
            pr.rmst(f"Surv(time, event) ~ {terms}", trial, tau=5).fit_bayes(prior=prior).summary()
        )


@given(st.floats(-5, 5), st.floats(-3, 3))
def test_the_conflict_probability_of_a_normal_prior(distance, log_ratio):
    spread = 10**log_ratio
    found = conflict_probability(Distribution(stats.norm(2, spread), ""), 2 + distance * np.hypot(1, spread), 1)
    assert found == pytest.approx(2 * stats.norm.sf(abs(distance)), rel=0.06)  # half a grid step, five SDs out


def test_the_conflict_probability_of_a_heavy_tailed_prior():
    prior = stats.t(3, 0, 0.5)
    expected = 2 * integrate.quad(lambda x: prior.pdf(x) * stats.norm.sf(5 - x), -np.inf, np.inf)[0]
    assert conflict_probability(Distribution(prior, ""), 5, 1) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"prior": stats.norm(0, 10**0.5)},
            "'Intercept' has the prior norm\\(0, 3.162\\).*1282.*wrong unit.*effect_prior",
        ),
        ({"prior": stats.norm(0, 60)}, "'Intercept'.*the intercept included"),
        ({"prior": {"meno[T.post]": stats.norm(0, 0.3)}}, "'meno\\[T.post\\]'.*wrong unit"),
        ({"effect_prior": {"hormon": stats.norm(-50, 40)}}, "'hormon: yes vs no'.*160.7 \\(SE 51..\\).*sign"),
    ],
)
def test_a_prior_at_odds_with_the_data_is_named(gbsg, options, message):
    model = pr.rmst("Surv(rfstime, status) ~ hormon + meno", gbsg, tau=1825)
    with pytest.warns(pr.PriorConflictWarning):
        fit = model.fit_bayes(weighting="fixed", seed=1, **options)
    assert re.search(message, " ".join(fit.summary().tables[1].notes))


@pytest.mark.parametrize(
    "prior",
    [
        stats.norm(0, 40),
        stats.cauchy(0, 5),
        stats.Mixture([stats.Normal(mu=0, sigma=0.1), stats.Normal(mu=0, sigma=300)], weights=[0.7, 0.3]),
    ],
)
@pytest.mark.slow
def test_sceptical_priors_stay_quiet(gbsg, prior):
    model = pr.rmst("Surv(rfstime, status) ~ hormon + meno", gbsg, tau=1825)
    assert "odds" not in str(model.fit_bayes(effect_prior={"hormon": prior}, seed=1).summary())


@pytest.mark.slow
def test_a_spline_or_a_prior_on_the_interaction_does_not_hide_the_pointer(trial):
    prior = {"A": stats.norm(0, 5)}
    for terms, more in (("A * bs(age, df=3)", {}), ("A * age", {"A:age": stats.norm(0, 5)})):
        with pytest.warns(pr.InferenceWarning, match="effect_prior="):
            pr.rmst(f"Surv(time, event) ~ {terms}", trial, tau=5).fit_bayes(prior=prior | more, seed=1)


@pytest.mark.slow
def test_an_effect_prior_in_days_under_the_log_link(gbsg):
    model = pr.rmst("Surv(rfstime, status) ~ hormon", gbsg, tau=1825, link="log")
    with pytest.warns(pr.PriorConflictWarning, match="for a log ratio"):
        fit = model.fit_bayes(effect_prior={"hormon": stats.norm(0, 30)}, seed=1)
    assert "wrong unit" in str(fit.prob("hormon[T.yes]", above=0))
    for table in (fit.treatment_effect("hormon"), pr.compare(fit)):
        assert "The prior was: hormon: yes vs no ~ norm(0, 30)" in table.as_html()
