"""A request past any sensible size is refused with its limit, before anything is allocated for it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pseudoreg as pr
from pseudoreg.effects import multiplicity

FORMULA, MANY = "Surv(time, event) ~ A + Z1", np.linspace(1, 4, 10_000)


@pytest.fixture(scope="module")
def large():
    data = pr.simulation.scenario("5").sample(50_000, seed=1)
    return data.assign(site=(data.index // 10).astype(str), centre=data.index // 125)


def curve(data):
    return pr.rmst_curve(FORMULA, data[:500], taus=[1, 2, 4], df=2, treatment="A")


def model(data, **options):
    return pr.rmst(FORMULA, data, tau=4, treatment="A", **options)


REQUESTS = {
    "by": (lambda d: model(d).fit().treatment_effect(by="site"), "5,000 levels, but the limit is 1,000"),
    "by, weighted": (
        lambda d: model(d, propensity="Z1").fit().treatment_effect(by="centre", scale="mean"),
        "800 means.*limit is 600",
    ),
    "subgroups": (lambda d: pr.subgroup_effects(model(d), by="site"), "5,000 levels, but the limit is 200"),
    "curve": (lambda d: pr.rmst_curve(FORMULA, d[:300], taus=MANY), "10,000 values, but the limit is 2,000"),
    "curve, large": (lambda d: pr.rmst_curve(FORMULA, d, taus=MANY[::10]), "1,000 values of τ.*limit is 100"),
    "survival": (lambda d: pr.survival(FORMULA, d, tau=MANY), "limit is 2,000"),
    "pseudo-values": (lambda d: pr.pseudo_rmst(d["time"], d["event"], MANY[::10]), "limit is 600"),
    "sensitivity": (lambda d: pr.tau_sensitivity(model(d[:300]), taus=MANY[::10]), "limit is 200"),
    "effect curve": (lambda d: curve(d).fit().effect_curve(taus=MANY[:1825]), "1,825 values, but the limit is 500"),
    "draws": (lambda d: model(d[:300]).fit_bayes(draws=10**9), "limit is 10,000,000"),
    "ESS": (lambda d: model(d[:300]).fit_bayes(target_ess=10**9, max_draws=10**10), "limit is 10,000,000"),
    "Zhang-Yin": (lambda d: pr.comparators.zhang_yin(model(d[:300]), draws=10**9), "limit is 10,000,000"),
    "replicates": (lambda d: pr.simulation.power("2", n=100, tau=5, replicates=10**9), "limit is 1,000,000"),
    "patients": (lambda d: pr.simulation.scenario("2").sample(10**9), "limit is 50,000,000"),
}


@pytest.mark.parametrize(("request_", "message"), REQUESTS.values(), ids=REQUESTS)
def test_it_is_refused_with_the_limit(large, request_, message):
    with pytest.raises(ValueError, match=message):
        request_(large)


@pytest.mark.slow
@pytest.mark.few_events
def test_many_arms_under_max_t_lose_no_accuracy(large, monkeypatch):
    data = large[:3000].assign(arm=pd.Categorical(np.sqrt(np.arange(3000) / 12).astype(int)))
    fit = pr.rmst("Surv(time, event) ~ arm", data[12:], tau=2, treatment="arm").fit("satterthwaite")
    quick = fit.treatment_effect(pairs="all", adjust="max_t").frame
    monkeypatch.setattr(multiplicity, "_MANY", 1000)
    monkeypatch.setattr(multiplicity, "_MOST_ROOTS", 1000)
    assert_allclose(quick, fit.treatment_effect(pairs="all", adjust="max_t").frame, atol=1e-4)
