"""The posterior under the score weighting, against its definition on a grid."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pseudoreg as pr


def confounded(n=90):
    """The covariate differs between the arms, so that their means are correlated."""
    rng = np.random.Generator(np.random.PCG64(2))
    arm = 1 * (np.arange(n) < 30)
    x = rng.normal(1.2 * arm)
    time, end = rng.exponential(6 * np.exp(1.2 * arm - 0.6 * x)), rng.uniform(0.5, 2.2, n)
    return pd.DataFrame({"t": np.minimum(time, end), "e": time <= end, "arm": arm, "x": x})


def on_a_grid(model, data, log_prior):
    """Over the two arms' means and the slope, from the formulas alone. It returns the effect with its weights."""
    gee, x_bar = model.fit("satterthwaite"), data["x"].mean()
    to_grid = np.array([[1, 0, x_bar], [1, 1, x_bar], [0, 0, 1]])
    centre, variance = to_grid @ gee.params, to_grid @ gee.cov_params().to_numpy() @ to_grid.T
    p, v, df = centre[:2], np.diag(variance)[:2], gee.summary_frame().loc["arm", "df"]
    n, e = np.bincount(data["arm"]), np.bincount(data["arm"], data["e"] & (data["t"] < 1))
    own, common = n * v / (p * (1 - p)), n**2 @ v / (n @ (p * (1 - p)))
    sizes = n * (e + 10) / (e * own + 10 * common) * (df - 2) / df
    betas = stats.beta(sizes * p + 0.5, sizes * (1 - p) + 0.5)
    axis = 1 - 0.45 * np.square((np.arange(160) + 0.5) / 160)  # finer towards 1, where the density may be steep
    points = np.stack(np.meshgrid(axis, axis, centre[2] + np.linspace(-8, 8, 61) * variance[2, 2] ** 0.5), -1)
    means, rho = points[..., :2], variance[0, 1] / np.sqrt(v.prod())
    scores = stats.norm.ppf(betas.cdf(means).clip(1e-14, 1 - 1e-14))
    logs = betas.logpdf(means).sum(-1) + np.log(1 - means).sum(-1) / 2
    logs += stats.multivariate_normal([0, 0], [[1, rho], [rho, 1]]).logpdf(scores) - stats.norm.logpdf(scores).sum(-1)
    logs += stats.multivariate_normal(centre, variance).logpdf(points)
    logs -= stats.multivariate_normal(p, variance[:2, :2]).logpdf(means)
    weights = np.exp(logs + log_prior(points @ np.linalg.inv(to_grid).T)).ravel()
    assert abs(rho) > 0.15
    return (points @ np.linalg.inv(to_grid).T).reshape(-1, 3), weights / weights.sum()


@pytest.mark.slow
@pytest.mark.parametrize("effect_prior", [stats.norm(0, 3), stats.t(4, 0, 0.05)], ids=["flat", "sceptical"])
def test_with_a_covariate_it_is_its_definition(effect_prior):
    data, flat = confounded(), stats.norm(0, 30)
    model = pr.rmst("Surv(t, e) ~ arm + x", data, tau=1, treatment="arm")
    points, weights = on_a_grid(model, data, lambda beta: effect_prior.logpdf(beta[..., 1]))
    priors = {"Intercept": flat, "arm": effect_prior, "x": flat}
    fit = model.fit_bayes(weighting="score", prior=priors, target_ess=20_000, seed=1)
    mean = weights @ points
    sd = np.sqrt(weights @ np.square(points - mean))
    assert (abs(fit.params - mean) < 4.5 * sd / 20_000**0.5).all()
    assert_allclose(fit.bse, sd, rtol=0.03)
    for limit, level in zip(fit.conf_int().loc["arm"], (0.025, 0.975), strict=True):
        assert weights[points[:, 1] < limit].sum() == pytest.approx(level, abs=4.5 * (0.025 / 20_000) ** 0.5)


def test_one_group_with_no_censoring_has_jeffreys_posterior():
    data = pd.DataFrame({"t": np.r_[np.full(4, 0.5), np.full(196, 2)], "e": 1})
    draws = (
        pr.survival("Surv(t, e) ~ 1", data, tau=1).fit_bayes(weighting="score", prior=stats.norm(0, 30), seed=1).draws
    )
    assert stats.kstest(draws["Intercept"], stats.beta(196.5, 4.5).cdf).statistic < 0.045


def test_it_takes_historical_controls_and_says_what_it_leaves_to_subgroups():
    data = confounded(300).assign(arm=lambda d: d.index % 2, s=lambda d: d.index % 3 > 0)
    model = pr.rmst("Surv(t, e) ~ arm * s", data, tau=1, treatment="arm")
    control = model.fit("score").treatment_effect(scale="mean").frame["estimate"].iloc[0]
    fit = model.fit_bayes(weighting="score", control_prior=pr.borrowed_prior((control, 0.003)), seed=1)
    assert fit.treatment_effect(scale="mean").frame["se"].iloc[0] == pytest.approx(0.003, rel=0.07)
    assert "not within subgroups" in " ".join(fit.treatment_effect(by="s").notes)
    skewed = pr.rmst("Surv(t, e) ~ arm * s", data.assign(arm=data.index % 5 == 0), tau=1, treatment="arm")
    with pytest.warns(pr.ShortIntervalWarning):
        skewed.fit_bayes(weighting="score", seed=1).treatment_effect(by="s")
