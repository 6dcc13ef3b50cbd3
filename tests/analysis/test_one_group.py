"""A trial with no arms."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pseudoreg as pr
from pseudoreg.notes import collect_warnings


def test_with_no_censoring_a_proportion_has_limits_with_the_binomials_tails():
    data = pd.DataFrame({"time": np.r_[np.linspace(0.1, 0.9, 4), np.full(56, 2.0)], "event": 1})
    model = pr.survival("Surv(time, event) ~ 1", data, tau=1)
    drawn = model.fit_bayes(weighting="score", seed=1).marginal_mean().frame[["lower", "upper"]].iloc[0]
    grid = np.linspace(0.6, 0.9999, 4000)
    density = stats.beta(56.5, 4.5).pdf(grid) * stats.norm(0.5, 0.1**0.5).pdf(grid)  # Jeffreys', by the default prior
    assert_allclose(drawn, np.interp([0.025, 0.975], density.cumsum() / density.sum(), grid), atol=0.012)
    limits = stats.binom(60, model.fit().marginal_mean().frame[["lower", "upper"]].iloc[0])
    below = limits.cdf(55) + limits.pmf(56) / 2  # the mid-p tail
    assert 0.01 < 1 - below[0] < 0.035
    assert 0.01 < below[1] < 0.035
    lower = model.fit().marginal_mean().frame["lower"].iloc[0]
    against = model.fit().marginal_mean(benchmark=lower).frame.iloc[0]
    assert_allclose(against[["estimate", "lower", "pvalue"]], [56 / 60 - lower, 0, 0.05], atol=1e-6)
    with pytest.warns(pr.ShortIntervalWarning, match=r"marginal_mean\(\) from fit\(\)"):
        model.fit_bayes(seed=1).marginal_mean()
    with pytest.raises(ValueError, match=r"For 80%, pass 0\.8"):
        model.fit().marginal_mean(benchmark=80)


@pytest.mark.few_events
def test_covariates_do_not_move_the_mean_and_time_lost_mirrors_it(veteran):
    def table(terms, benchmark, **options):
        model = pr.rmst(f"Surv(time, status) ~ {terms}", veteran, tau=200, **options)
        return model.fit().marginal_mean(benchmark=benchmark), model.fit_bayes(seed=1).marginal_mean(
            benchmark=benchmark
        )

    (plain, drawn), (lost, drawn_lost) = table("1", 85), table("1", 115, cause=1)
    assert_allclose(table("karno + age", 85)[0].frame[["estimate", "se"]], plain.frame[["estimate", "se"]])
    assert_allclose(-lost.frame[["estimate", "upper", "lower"]], plain.frame[["estimate", "lower", "upper"]], atol=1e-6)
    assert drawn_lost.frame["prob"].iloc[0] == pytest.approx(drawn.frame["prob"].iloc[0], abs=0.03)


@pytest.mark.few_events
def test_the_supporting_analyses_and_a_blinded_report(veteran, tmp_path):
    model = pr.rmst("Surv(time, status) ~ karno", veteran, tau=200)
    mean = model.fit().marginal_mean().frame
    assert_allclose(pr.tau_sensitivity(model, taus=[200], methods="gee").frame[mean.columns], mean)
    drawn = model.fit_bayes(weighting="score", seed=1).marginal_mean().frame
    assert_allclose(drawn[["lower", "upper"]], mean[["lower", "upper"]], atol=0.4 * mean["se"].iloc[0])
    assert pr.baseline_table(model).frame.columns.tolist() == ["All patients"]
    assert pr.baseline_table(veteran, ["karno"]).frame.equals(pr.baseline_table(model).frame)
    assert f"{mean['estimate'].iloc[0]:.1f}" in pr.plots.kaplan_meier(model).axes[0].get_legend().texts[0].get_text()
    with collect_warnings():
        page = pr.report(model, path=tmp_path / "r.html", benchmark=85, time_unit="days", seed=1).read_text("utf-8")
    words = re.sub(r"(?s)<style.*</style>|<[^>]+>", " ", page)
    assert f"Among all 137 patients, the RMST up to 200 days was {mean['estimate'].iloc[0]:.1f} days" in words
    assert "Regression coefficients" in words
    assert not re.search(r"\b(trt|arms?|standard group)\b", words)
    with pytest.raises(ValueError, match="subgroups= compares arms"):
        pr.report(model, path=tmp_path / "r.html", subgroups=["prior"])
    with pytest.raises(TypeError, match="treatment="):
        pr.report(pr.rmst("Surv(time, status) ~ trt", veteran, tau=200), path=tmp_path / "r.html")
