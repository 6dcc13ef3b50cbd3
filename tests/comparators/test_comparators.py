import math
import random

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pseudoreg as pr
from pseudoreg.qualification.validate import reference_values

ALL = [pr.comparators.kaplan_meier, pr.comparators.zucker, pr.comparators.tian, pr.comparators.zhang_yin]


@pytest.mark.parametrize("name", ["kaplan_meier", "zucker", "tian"])
def test_gbsg_agrees_with_r(gbsg, name):
    estimate, se = reference_values().loc[f"comparators.{name}", "expected"]
    options = {"ties": "survRM2"} if name == "tian" else {}
    fit = getattr(pr.comparators, name)(
        "Surv(rfstime, status) ~ hormon + age + nodes", gbsg, tau=1825, treatment="hormon", **options
    )
    assert_allclose([fit.estimate, fit.se], [estimate, se], rtol=1e-7)
    assert_allclose(fit.conf_int(), estimate + np.array([-1.959964, 1.959964]) * se, rtol=1e-6)
    assert fit.arms["estimate"].diff()["yes"] == pytest.approx(estimate)
    assert "yes vs no" in repr(fit)


def test_areas_worked_by_hand():
    data = {"t": [3, 1, 2, 4, 2, 2, 5], "e": [1, 1, 0, 0, 1, 0, 0], "g": [0, 0, 0, 0, 1, 1, 1]}
    options = {"tau": 4, "treatment": "g"}
    arms = pr.comparators.kaplan_meier("Surv(t, e) ~ g", data, **options).arms
    assert_allclose(arms["estimate"], [1 + 2 * 3 / 4 + 3 / 8, 2 + 2 * 2 / 3])
    assert_allclose(arms["se"] ** 2, [(15 / 8) ** 2 / 12 + (3 / 8) ** 2 / 2, (4 / 3) ** 2 / 6])
    nelson_aalen = [1 + 2 * math.exp(-1 / 4) + math.exp(-3 / 4), 2 + 2 * math.exp(-1 / 3)]
    assert_allclose(pr.comparators.zucker("Surv(t, e) ~ g", data, **options).arms["estimate"], nelson_aalen)


@pytest.mark.parametrize(("method", "terms"), [("zucker", "A + Z1 + Z2"), ("tian", "A * Z1")])
@pytest.mark.slow
def test_standard_errors_agree_with_a_bootstrap(method, terms):
    data = pr.simulation.scenario("5").sample(400, seed=1)

    def fit(rows):
        return getattr(pr.comparators, method)(f"Surv(time, event) ~ {terms}", rows, tau=4, treatment="A")

    fits = [fit(data.sample(frac=1, replace=True, random_state=np.random.default_rng(seed))) for seed in range(700)]
    assert np.std([f.estimate for f in fits]) == pytest.approx(fit(data).se, rel=0.11)  # four Monte Carlo errors
    assert_allclose(np.std([f.arms["estimate"] for f in fits], axis=0), fit(data).arms["se"], rtol=0.11)


@pytest.mark.slow
def test_zhang_yin_agrees_with_an_urn_gibbs_sampler():
    mass, tau, events, censored = 2, 3, [0.5, 1, 1, 2.2], [1, 1.7, 2.9, 3.5]
    rng, imputed, moments = random.Random(np.random.default_rng(1).random()), [c + 1 for c in censored], []
    for _ in range(20_000):
        distinct = set(events + imputed)
        rate = rng.gammavariate(0.01 + len(distinct), 1 / (0.01 + sum(distinct)))
        for i, time in enumerate(censored):
            others, fresh = (
                [x for x in events + imputed[:i] + imputed[i + 1 :] if x > time],
                mass * math.exp(-rate * time),
            )
            imputed[i] = (
                time + rng.expovariate(rate) if rng.random() * (fresh + len(others)) < fresh else rng.choice(others)
            )
        held, left = np.minimum(events + imputed, tau), math.exp(-rate * tau)
        first = (mass * (1 - left) / rate + held.sum()) / (mass + 8)
        second = (mass * 2 * (1 - left * (1 + rate * tau)) / rate**2 + held @ held) / (mass + 8)
        moments.append((first, (second - first**2) / (mass + 9)))
    means, variances = np.transpose(moments)
    data = {"t": (events + censored) * 2, "e": ([1] * 4 + [0] * 4) * 2, "g": [0] * 8 + [1] * 8}
    arms = pr.comparators.zhang_yin(
        "Surv(t, e) ~ g", data, tau=tau, treatment="g", concentration=mass, draws=20_000, seed=1
    ).arms
    assert_allclose(arms["estimate"], means.mean(), atol=0.01)
    assert_allclose(arms["se"], np.sqrt(variances.mean() + means.var()), rtol=0.02)


@pytest.mark.parametrize("tau", [1, 7])  # with many at risk throughout, and with few at the end
def test_zhang_yin_has_the_moments_of_a_product_of_betas(trial, tau):
    """Without censoring or a base measure, it is the Bayesian bootstrap of min(T, τ)."""
    data, draws = trial.assign(event=1), 20_000
    found = pr.comparators.zhang_yin("Surv(time, event) ~ A", data, tau=tau, treatment="A", draws=draws, seed=1).arms
    by_arm = data["time"].clip(upper=tau).groupby(data["A"])
    spread = by_arm.std(ddof=0) / np.sqrt(by_arm.size() + 1)
    assert (abs(found["estimate"] - by_arm.mean()) < 5 * spread / np.sqrt(draws)).all()
    assert_allclose(found["se"], spread, rtol=5 / np.sqrt(draws))


def test_zhang_yin_is_near_kaplan_meier_and_reproducible(veteran):
    arguments = {"formula": "Surv(time, status) ~ trt", "data": veteran, "tau": 365, "treatment": "trt"}
    bayes, classic = pr.comparators.zhang_yin(**arguments, seed=1), pr.comparators.kaplan_meier(**arguments)
    assert_allclose([bayes.estimate, bayes.se], [classic.estimate, classic.se], atol=0.05 * classic.se)
    assert bayes.prob(below=0).value == (pr.comparators.zhang_yin(**arguments, seed=1).draws < 0).mean()


@pytest.mark.parametrize("method", ALL)
def test_bad_treatments(trial, method):
    with pytest.raises(ValueError, match="'site' is not a column on the right side"):
        method("Surv(time, event) ~ arm", trial, tau=5, treatment="site")
    with pytest.raises(ValueError, match="needs two arms, but 'site' has 3 levels"):
        method("Surv(time, event) ~ site", trial, tau=5, treatment="site")
    with pytest.raises(ValueError, match="'A'.*only one level"):
        method("Surv(time, event) ~ A", trial[trial["A"] == 1], tau=5, treatment="A")
    with pytest.raises(TypeError, match="groups"):
        method("Surv(time, event) ~ A", trial, tau=5, treatment="A", groups="site")


def test_models_that_a_method_cannot_fit(trial):
    options = {"tau": 5, "treatment": "arm"}
    with pytest.raises(ValueError, match="interaction of 'arm' with 'age'"):
        pr.comparators.zucker("Surv(time, event) ~ arm * age", trial, **options)
    trial["lost"] = (trial["event"] == 0) & (trial["time"] < 2)
    with pytest.raises(ValueError, match="did not converge.*'lost'"):
        pr.comparators.zucker("Surv(time, event) ~ arm + lost", trial, **options)
    with pytest.raises(ValueError, match="only patients whose time.*lost"):
        pr.comparators.tian("Surv(time, event) ~ arm + lost", trial, **options)


@pytest.mark.parametrize("method", ALL)
def test_the_reference_level_sets_the_sign(trial, method):
    fits = [
        method(f"Surv(time, event) ~ {arm} + Z1", trial, tau=5, treatment="arm")
        for arm in ("arm", "0 + C(arm, Treatment('new'))")
    ]
    assert fits[0].estimate == pytest.approx(-fits[1].estimate, abs=0.02)
    pd.testing.assert_index_equal(fits[1].arms.index, pd.Index(["new", "control"], name="arm"))
