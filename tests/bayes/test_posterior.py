"""Posteriors against importance sampling or quadrature of the formulas as written."""

import numpy as np
import pytest
from definitions import assert_posterior, default_prior, log_pseudo_likelihoods, weighted_summary
from numpy.testing import assert_allclose
from scipy import special, stats

import pseudoreg as pr

FORMULA = "Surv(time, event) ~ A + Z1"


def by_importance(model, log_prior, count=60_000):
    fit, rng = model.fit(), np.random.default_rng(0)
    proposal = stats.multivariate_t(fit.params, 1.5 * fit.cov_params(), df=4)
    points = proposal.rvs(count, random_state=rng)
    return weighted_summary(points, log_prior(points) + log_pseudo_likelihoods(model, points) - proposal.logpdf(points))


@pytest.mark.parametrize(("terms", "link"), [("A + Z1", "identity"), ("A + Z2", "log")])
@pytest.mark.slow
def test_the_default_prior(trial, terms, link):
    model = pr.rmst(f"Surv(time, event) ~ {terms}", trial, tau=5, link=link)
    expected = by_importance(model, stats.multivariate_normal(*default_prior(model)).logpdf)
    assert_posterior(model.fit_bayes(weighting="continuous", seed=1), *expected)


@pytest.mark.slow
def test_the_papers_prior(trial):
    model, prior = pr.rmst(FORMULA, trial, tau=5), stats.norm(0, 10**0.5)
    assert_posterior(model.fit_bayes(prior=prior, seed=1), *by_importance(model, lambda b: prior.logpdf(b).sum(axis=1)))


def test_a_reference_posterior_on_real_data(gbsg):
    # By importance sampling of the paper's formula on R's pseudo-values, with an effective size over 16,000.
    model = pr.rmst("Surv(rfstime, status) ~ hormon + age", gbsg, tau=1825)
    fit = model.fit_bayes(prior={"hormon[T.yes]": stats.norm(0, 40)}, seed=1)
    limits = [[870.45, 1418.6], [-11.126, 114.44], [-2.1116, 8.084]]
    assert_posterior(fit, [1139.1, 52.409, 3.0515], np.array([139.63, 31.893, 2.5996]), limits)


def test_fixed_weighting_is_the_conjugate_normal_with_hc2(trial):
    model = pr.rmst(FORMULA, trial.iloc[:50], tau=4)
    gee, (prior_mean, prior_covariance) = model.fit("HC2"), default_prior(model)
    covariance = np.linalg.inv(np.linalg.inv(gee.cov_params()) + np.linalg.inv(prior_covariance))
    mean = covariance @ (np.linalg.solve(gee.cov_params(), gee.params) + np.linalg.solve(prior_covariance, prior_mean))
    sd = np.sqrt(np.diag(covariance))
    assert_posterior(model.fit_bayes(weighting="fixed", seed=1), mean, sd, mean[:, None] + np.outer(sd, [-1.96, 1.96]))


def test_the_log_link_is_fixed_by_default_and_has_no_false_mode(gbsg):
    model = pr.rmst("Surv(rfstime, status) ~ hormon + age", gbsg, tau=1825, link="log")
    gee = model.fit("HC2")
    assert_posterior(model.fit_bayes(seed=1), gee.params, gee.bse.to_numpy(), gee.conf_int())


@pytest.mark.parametrize(
    "prior",
    [
        stats.norm(0, 0.05),
        stats.cauchy(-2, 0.1),
        stats.uniform(0.9, 3),
        stats.halfnorm(0, 1),
        stats.Normal(mu=1, sigma=0.3),
        stats.Mixture([stats.Normal(mu=0.9, sigma=0.1), stats.Normal(mu=0, sigma=3)], weights=[0.7, 0.3]),
        stats.Mixture([stats.Normal(mu=0, sigma=0.002), stats.Normal(mu=0, sigma=3)], weights=[0.3, 0.7]),
        stats.rv_histogram(([4, 0.01, 3], [0.1, 0.104, 0.8, 1.4]), density=False),
    ],
    ids=["sceptical", "heavy-tailed", "bounded", "one-sided", "new style", "borrowing", "spike", "custom"],
)
@pytest.mark.filterwarnings("ignore::pseudoreg.PriorConflictWarning")  # the sampler must cope with those too
@pytest.mark.slow
def test_a_named_prior_against_quadrature(trial, prior):
    model = pr.rmst("Surv(time, event) ~ A", trial, tau=5)
    gee, (mean, covariance) = model.fit(), default_prior(model)
    inverse = getattr(prior, "ppf", None) or prior.icdf
    edges = np.unique(np.r_[np.linspace(-1.5, 2.5, 400), np.clip(inverse(np.linspace(1e-6, 1 - 1e-6, 400)), -1.5, 2.5)])
    grid = np.meshgrid(gee.params.iloc[0] + np.linspace(-1.4, 1.4, 141), (edges[1:] + edges[:-1]) / 2)
    points = np.column_stack([axis.ravel() for axis in grid])
    conditional = stats.multivariate_normal(mean, covariance).logpdf(points)
    conditional -= stats.norm(mean[1], covariance[1, 1] ** 0.5).logpdf(points[:, 1])
    with np.errstate(divide="ignore"):
        mass = np.log(np.repeat(np.diff(prior.cdf(edges)), 141))
    log_weights = conditional + mass + log_pseudo_likelihoods(model, points)
    mean, sd, limits = weighted_summary(points, log_weights)
    # A spike with a thin slab has a kurtosis of up to a thousand, so its SD needs this many draws.
    kurtosis = special.softmax(log_weights) @ ((points - mean) / sd) ** 4
    fit = model.fit_bayes(prior={"A": prior}, weighting="continuous", seed=1, draws=256_000, progress=False)
    assert_posterior(fit, mean, sd, limits, kurtosis)


@pytest.mark.slow
def test_the_flat_tails_are_found_and_reported(trial):
    model = pr.rmst("Surv(time, event) ~ A + Z1 + Z2", trial.iloc[:30], tau=3)
    with pytest.warns(pr.DiffusePosteriorWarning, match="'Z1'.*weighting='fixed'"):
        fit = model.fit_bayes(weighting="continuous", seed=1, target_ess=20_000)
    points = np.random.default_rng(0).multivariate_normal(*default_prior(model), 500_000)  # from the prior alone
    assert_posterior(fit, *weighted_summary(points, log_pseudo_likelihoods(model, points)))
    assert "diffuse" in str(fit.summary())


@pytest.mark.slow
def test_units_origin_reference_and_row_order_do_not_matter(trial):
    base = pr.rmst("Surv(time, event) ~ arm + age", trial, tau=5).fit_bayes(seed=1, target_ess=40_000)
    changed = trial.assign(time=trial["time"] * 365, age=trial["age"] / 10 + 2000).sample(frac=1, random_state=0)
    other = pr.rmst("Surv(time, event) ~ C(arm, Treatment('new')) + age", changed, tau=5 * 365).fit_bayes(seed=2)
    back = np.array([[1, 1, 2000], [0, -1, 0], [0, 0, 0.1]]) / 365
    frame = other.contrast(back).frame
    assert (abs(frame["estimate"].to_numpy() - base.params) < 0.08 * base.bse).all()
    assert_allclose(frame["se"], base.bse, rtol=0.06)
    assert (abs(frame[["lower", "upper"]].to_numpy() - base.conf_int()).max(axis=1) < 0.2 * base.bse).all()
