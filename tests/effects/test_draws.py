"""The draws behind tables and predictions, and their independence between fits."""

import operator
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pseudoreg as pr


@pytest.fixture
def model(trial):
    return pr.rmst("Surv(time, event) ~ arm * site + Z1", trial, tau=5, treatment="arm")


def assert_behind(table, mc_errors=0):
    assert table.draws.shape[1] == len(table.frame)
    slack = 1e-10 + mc_errors * table.frame["se"].to_numpy() / len(table.draws) ** 0.5
    gaps = abs(table.draws.mean().to_numpy() - table.frame["estimate"].to_numpy())
    assert (gaps <= slack)[table.draws.notna().all().to_numpy()].all()


def test_a_fits_tables_have_their_draws(model):
    fit = model.fit_bayes(weighting="fixed", seed=1)
    for options in ({}, {"by": "site"}, {"scale": "ratio"}, {"scale": "mean", "by": "site"}):
        table = fit.treatment_effect(**options)
        assert_behind(table)
        assert table.draws.columns.equals(table.frame.index)
        assert table.draws.index.equals(fit.draws.index)
        assert_allclose(table.draws.quantile(0.025), table.frame["lower"])
    assert_allclose(fit.contrast("Z1 - 2 * Intercept").draws.iloc[:, 0], fit.draws["Z1"] - 2 * fit.draws["Intercept"])
    assert list(fit.summary(xname=list("abcdefg")).tables[1].draws) == list("abcdefg")
    handed_out = table.draws
    handed_out.iloc[:] = 0
    assert_behind(pickle.loads(pickle.dumps(table)))


def test_a_curve_has_a_column_for_each_tau(trial):
    fit = pr.rmst_curve("Surv(time, event) ~ arm", trial, taus=[2, 3, 4], df=1, treatment="arm").fit_bayes(seed=1)
    table = fit.effect_curve()
    assert_behind(table)
    assert list(table.draws["new vs control"]) == [2, 3, 4]
    assert fit.get_prediction(trial[:2]).draws.shape[1] == 6


def test_a_prediction_has_its_draws_through_the_link(trial):
    fit = pr.rmst("Surv(time, event) ~ A + Z1", trial, tau=5, link="log").fit_bayes(seed=1)
    rows = trial[["A", "Z1"]].iloc[[5, 9]]
    draws = fit.get_prediction(rows).draws
    assert list(draws) == [5, 9]
    assert_allclose(draws, np.exp(fit.draws.to_numpy() @ np.c_[[1, 1], rows].T))
    with pytest.raises(ValueError, match="Predict fewer at a time"):
        _ = fit.get_prediction(pd.concat([trial] * 100)).draws


def test_gee_says_that_it_has_none(model, trial):
    for result in (model.fit().treatment_effect(), model.fit().get_prediction(trial[:2])):
        with pytest.raises(pr.NotApplicableError, match="fit_bayes"):
            _ = result.draws


@pytest.mark.slow
def test_tables_of_several_fits_have_theirs(trial):
    data = trial.assign(left=(trial["event"] == 0) & (trial["age"] > 60))
    model = pr.rmst("Surv(time, event) ~ arm + Z1", data, tau=5, treatment="arm")
    methods = pr.compare_methods(model, methods=["gee", "gmm", "zhang_yin"], seed=1)
    assert list(methods.draws.notna().all()) == [False, True, True, False, True]
    sets = [pr.rmst("Surv(time, event) ~ arm + Z1", data.drop(k), tau=5, treatment="arm") for k in (1, 2)]
    for table in (
        methods,
        pr.subgroup_effects(model, by=["site", "Z2"], method="gmm", seed=1),
        pr.prior_sensitivity(model, priors={"Sceptical": stats.norm(0, 0.2)}, seed=1),
        pr.tau_sensitivity(model, taus=[3, 4], methods="gmm", seed=1),
        pr.censoring_sensitivity(model, dropout="left", hazard_ratios=[1, 3], method="gmm", seed=1),
        pr.tipping_point(model, earlier=(0.6, 0.2), vague_sd=3, draws=4000, seed=1),
        pr.pool(sets).fit_bayes(seed=1).treatment_effect(),
    ):
        assert_behind(table, mc_errors=5)
    zhang_yin = pr.comparators.zhang_yin(model, seed=1)
    assert_allclose(zhang_yin.summary().draws.iloc[:, -1], zhang_yin.draws)


def assert_independent(one, other):
    assert abs(np.corrcoef(one, other)[0, 1]) < 6 / len(one) ** 0.5  # they are worth about half their number


def test_one_seed_does_not_tie_fits_of_different_data(trial):
    halves = [pr.rmst("Surv(time, event) ~ A * Z1", trial[k::2], tau=4, treatment="A") for k in (0, 1)]
    fits = [half.fit_bayes(weighting="fixed", draws=6400, seed=1) for half in halves]
    assert_independent(*(fit.draws["A"] for fit in fits))
    mixes = [fit.treatment_effect(scale="mean").draws[0] - fit.draws["Intercept"] for fit in fits]
    assert_independent(*mixes)
    assert_independent(*(pr.comparators.zhang_yin(half, seed=1).draws for half in halves))


def test_not_even_if_their_estimates_are_the_same():
    def fit(shift):
        data = pd.DataFrame({"time": np.tile([1 + shift, 9, 9], 40), "event": 1, "A": np.arange(120) % 2})
        return pr.survival("Surv(time, event) ~ A", data, tau=5).fit_bayes(draws=6400, seed=1)

    assert_independent(fit(0).draws["A"], fit(1).draws["A"])


def test_subgroups_of_one_size_do_not_share_their_bootstrap_weights(trial):
    data = pd.concat([trial.assign(copy=k, time=trial["time"] * (1 + k / 99)) for k in (0, 1)], ignore_index=True)
    fit = pr.rmst("Surv(time, event) ~ A * copy + Z1", data, tau=4, treatment="A").fit_bayes(weighting="fixed", seed=1)
    means, beta = fit.treatment_effect(scale="mean", by="copy").draws, fit.draws
    fitted = beta["Intercept"] + beta["Z1"] * trial["Z1"].mean()
    assert_independent(means[0, 0] - fitted, means[1, 0] - fitted - beta["copy"])


@pytest.mark.parametrize("compare", [operator.lt, operator.le, operator.eq, operator.ne, operator.gt, operator.ge])
@pytest.mark.parametrize("number", [0.5, 0.975, 1, np.float64(0.975)])
def test_a_probability_compares_as_its_value(compare, number):
    chance = pr.Probability(0.975, 0.002)
    assert compare(chance, number) == compare(0.975, number)
    assert compare(number, chance) == compare(number, 0.975)
    assert compare(chance, pr.Probability(number, 0.002)) == compare(0.975, number)
