"""Effects under propensity weights are standardised over the target population, and so are doubly robust."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pseudoreg as pr
from pseudoreg.notes.raising import collect_warnings

TAU, TREATED_SHARE = 5, {False: 0.25, True: 0.75}


def rates(is_ill, is_treated):
    return np.where(is_ill & is_treated, 0.08, 0.3)


def cohort(n, rng):
    """Half are ill. They are treated more often, and only they benefit. x has nothing to do with either."""
    ill = rng.random(n) < 0.5
    treated = rng.random(n) < np.where(ill, TREATED_SHARE[True], TREATED_SHARE[False])
    data = pd.DataFrame({"ill": ill, "A": 1 * treated, "x": rng.normal(size=n), "weight": rng.uniform(1, 2, n)})
    time = rng.exponential(1 / rates(ill, treated))
    return data.assign(time=time, event=1, entry=rng.uniform(0, 2, n) * (rng.random(n) < 0.5))


def build(data, terms="A * ill", entry=False, **options):
    left, subset = ("entry, time, event", data["time"] > data["entry"]) if entry else ("time, event", None)
    return pr.rmst(f"Surv({left}) ~ {terms}", data, tau=TAU, treatment="A", reference=0, subset=subset, **options)


@pytest.mark.parametrize("target", ["all", "treated"])
@pytest.mark.parametrize("options", [{}, {"link": "log"}, {"entry": True}])
@pytest.mark.parametrize(("terms", "propensity"), [("A * ill", "x"), ("A * x", "ill")])
def test_either_model_may_be_wrong(target, options, terms, propensity):
    rng = np.random.default_rng(1)
    share_ill = TREATED_SHARE[True] if target == "treated" else 0.5
    treated, control = -np.expm1(-TAU * rates(True, np.array([True, False]))) / rates(True, np.array([True, False]))
    with collect_warnings():  # the check of entry errs once in a hundred
        model = build(cohort(20_000, rng), terms, propensity=propensity, target=target, **options)
        effects = [fit.treatment_effect().frame.iloc[0] for fit in (model.fit(), model.fit_bayes(seed=rng))]
    for effect in effects:
        assert abs(effect["estimate"] - share_ill * (treated - control)) < 4.5 * effect["se"]


@pytest.mark.parametrize("target", ["all", "treated"])
def test_the_means_are_those_of_the_populations_predictions(target):
    data = cohort(300, np.random.default_rng(2))
    with collect_warnings():
        fit = build(data, "A * ill + x", propensity="ill + x", target=target, weights="weight").fit()
    population = data if target == "all" else data[data["A"] == 1]
    expected = [np.average(fit.predict(population.assign(A=arm)), weights=population["weight"]) for arm in (0, 1)]
    assert_allclose(fit.treatment_effect(scale="mean").frame["estimate"], expected)


def test_priors_are_for_the_same_population():
    rng = np.random.default_rng(3)
    data = cohort(2000, rng)
    priors = {"effect_prior": stats.norm(0.5, 1e-3), "control_prior": stats.norm(2.7, 1e-3)}
    with collect_warnings():
        model = build(data, "A * ill + x", propensity="x", target="treated")
        fit = model.fit_bayes(**priors, seed=rng)
    treated = data.query("A == 1")
    control, other = (fit.predict(treated.assign(A=arm)).mean() for arm in (0, 1))
    assert_allclose([other - control, control], [0.5, 2.7], atol=5e-3)


@pytest.mark.parametrize("target", ["all", "treated", "overlap"])
@pytest.mark.parametrize("entry", [False, True])
def test_the_variance_is_the_derivative_of_the_whole_analysis(target, entry):
    """Under the identity link, without censoring, that is exact. One subgroup has none of the treated."""
    data = cohort(400, np.random.default_rng(4)).assign(cluster=np.arange(400) % 6)
    data["part"] = np.where((data["A"] == 0) & (data["x"] > 1), "untreated", "mixed")

    def effects(change):
        options = {"propensity": "x + ill", "target": target, "weights": data["weight"] * (1 + change)}
        model = build(data, "A * x + ill", entry, groups="cluster", **options)
        return model.fit().treatment_effect(by="part").frame

    with collect_warnings():
        steps = [1e-4 * (data["cluster"] == k) for k in range(6)]
        derivatives = [(effects(step)["estimate"] - effects(-step)["estimate"]) / 2e-4 for step in steps]
        assert_allclose(effects(0)["se"], np.linalg.norm(derivatives, axis=0), rtol=1e-4)
