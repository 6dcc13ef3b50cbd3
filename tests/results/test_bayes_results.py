import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pseudoreg as pr


@pytest.fixture
def model(trial):
    return pr.rmst("Surv(time, event) ~ A * Z2", trial, tau=5)


def test_a_seed_reproduces_the_draws_and_global_state_is_untouched(model):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    unseeded = model.fit_bayes(draws=3000)
    pd.testing.assert_frame_equal(unseeded.draws, model.fit_bayes(draws=3000, seed=unseeded.seed).draws)
    assert not unseeded.draws.equals(model.fit_bayes(draws=3000, seed=unseeded.seed + 1).draws)
    assert len(unseeded.draws) == 3000
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002


def test_it_stops_at_the_target_and_warns_at_the_cap(model):
    fit = model.fit_bayes(seed=1)
    assert isinstance(fit, pr.BayesGMMResults)
    assert list(fit.diagnostics.columns) == ["rhat", "ess_bulk", "ess_tail", "mcse"]
    assert 4000 <= fit.diagnostics[["ess_bulk", "ess_tail"]].min(axis=None) < 12_000
    assert fit.converged
    with pytest.warns(pr.ConvergenceWarning, match="cap of 500"):
        capped = model.fit_bayes(seed=1, max_draws=500)
    assert len(capped.draws) <= 500
    assert not capped.converged


@pytest.mark.slow
def test_summaries_are_those_of_the_draws(model):
    fit = model.fit_bayes(seed=1)
    total = fit.draws["A"] + fit.draws["A:Z2"]
    row = fit.contrast("A + A:Z2", alpha=0.1).frame.iloc[0]
    assert_allclose(row, [total.mean(), total.std(), *total.quantile([0.05, 0.95])])
    assert fit.prob("A + A:Z2", above=0.25).value == (total > 0.25).mean()
    for weights in ({"A:Z2": 1, "A": 1}, pd.Series({"A:Z2": 1, "A": 1})):
        assert fit.prob(weights, above=0.25).value == (total > 0.25).mean()
    assert float(fit.prob("A", above=0, below=1)) == fit.draws["A"].between(0, 1).mean()
    assert_allclose(fit.cov_params(), fit.draws.cov())
    for word in ("default", "continuous", "97.5%", "R-hat", "Dropped rows"):
        assert word in str(fit.summary())


@pytest.mark.slow
def test_the_monte_carlo_error_of_a_probability_is_its_spread_over_seeds(model):
    chances = [model.fit_bayes(seed=seed, draws=3000).prob("A", above=0.5) for seed in range(70)]
    assert np.std([c.value for c in chances], ddof=1) == pytest.approx(
        np.mean([c.mcse for c in chances]), rel=4 / np.sqrt(2 * 69)
    )


@pytest.mark.slow
def test_to_arviz_keeps_chains_and_draws(model):
    fit = model.fit_bayes(seed=1, draws=3000)
    posterior = fit.to_arviz().posterior
    assert_allclose(posterior["A:Z2"].transpose("chain", "draw"), fit.draws["A:Z2"].unstack())


def test_the_progress_bar(model, capsys):
    model.fit_bayes(seed=1, progress=False)
    assert capsys.readouterr().err == ""
    model.fit_bayes(seed=1, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"prior": {"Z22": stats.norm()}}, ValueError, "Did you mean 'Z2'"),
        ({"prior": stats.norm}, TypeError, "needs its parameters"),
        ({"prior": stats.poisson(3)}, TypeError, "continuous"),
        ({"prior": stats.multivariate_normal([0, 0])}, TypeError, "univariate"),
        ({"prior": {"A": (0, 1)}}, TypeError, "prior of 'A'"),
        ({"prior": stats.norm(0, -1)}, ValueError, "scale is positive"),
        ({"prior": stats.norm([0, 1], 1)}, ValueError, "several sets"),
        ({"prior": stats.gamma(0.001, scale=1000)}, ValueError, "mass at one point"),
        ({"draws": 1000, "target_ess": 9000}, ValueError, "no effect"),
        ({"weighting": "fix"}, ValueError, "'continuous', 'fixed'"),
        ({"draws": 0}, ValueError, "draws must be at least"),
        ({"draws": 100.5}, TypeError, "whole number"),
        ({"seed": -1}, ValueError, "seed"),
    ],
)
def test_bad_options(model, options, error, message):
    with pytest.raises(error, match=message):
        model.fit_bayes(**options)


def test_bad_questions(model):
    fit = model.fit_bayes(seed=1, draws=3000)
    with pytest.raises(ValueError, match="Give a threshold"):
        fit.prob("A")
    with pytest.raises(ValueError, match="No value is above 1 and below 0"):
        fit.prob("A", above=1, below=0)
    with pytest.raises(ValueError, match="'A:z2' is not a coefficient. Did you mean 'A:Z2'"):
        fit.contrast("A + A:z2")
    with pytest.raises(ValueError, match="alpha"):
        fit.conf_int(95)
