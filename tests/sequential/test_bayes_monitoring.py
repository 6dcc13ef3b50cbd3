"""A Bayesian design at the looks of one trial."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pseudoreg as pr
from pseudoreg import simulation as sim
from pseudoreg.sequential import BayesDesign, cut, monitor

CONTROL = sim.Weibull.from_median(12)
SCENARIO = sim.Scenario(control=CONTROL, experimental=CONTROL.times(0.75), accrual=30, duration=50, block_size=4)
pytestmark = pytest.mark.few_events


@cache
def looks():
    model = pr.rmst("Surv(time, event) ~ A", SCENARIO.sample(400, seed=1, entry=True), tau=18, treatment="A")
    return [cut(model, at=26, entry="entry"), model]


def test_pairs_of_numbers_have_the_conjugate_posterior():
    design = BayesDesign([0.5, 1], success={0: [0.999, 0.975], 1: 0.5}, effect_prior=stats.norm(0, 2))
    found = monitor([(2.0, 1.0), (1.8, 0.7)], design).frame
    precision = 1 / 4 + np.array([1, 1 / 0.49])
    posterior = stats.norm(np.array([2, 1.8 / 0.49]) / precision, precision**-0.5)
    assert_allclose(found[["P(effect > 0)", "P(effect > 1)"]].T, [posterior.sf(0), posterior.sf(1)], atol=1e-4)
    assert found["decision"].tolist() == ["continue", "stop for efficacy"]


@pytest.mark.parametrize("sign", [1, -1])
def test_futility_in_each_direction(sign):
    design = BayesDesign([0.5, 1], futility={sign * 2: [0.9, None]})
    decisions = [monitor([(sign * x, 1)], design, more_is_better=sign > 0).frame["decision"][1] for x in (0.7, 0.75, 2)]
    assert decisions == ["stop for futility", "continue", "stop for efficacy"]


def test_each_look_is_the_posterior_under_the_designs_priors():
    priors = {"effect_prior": stats.norm(0, 1.5), "control_prior": stats.norm(11.2, 1)}
    design = BayesDesign([0.6, 1], success={0: [None, 1 - 1e-9], 20 / 3: [None, 0.5]}, **priors)
    found = monitor(looks(), design, seed=3)
    for number, look in enumerate(looks(), start=1):
        effect = look.fit_bayes(**priors, seed=3).treatment_effect().frame.iloc[0]
        assert found.frame["estimate"][number] == pytest.approx(effect["estimate"])
    assert found.frame["decision"].tolist() == ["continue", "end without success"]
    assert found.plot().axes


def test_a_probability_near_its_threshold_is_sampled_more():
    model = looks()[1]
    median = float(model.fit_bayes(seed=3).treatment_effect().draws.median().iloc[0])
    with pr.notes.collect_warnings():  # even the most draws may leave it in doubt
        found = monitor([model], BayesDesign([1], success={median: 0.5}), seed=3)
    assert "too near its threshold for the Monte Carlo error" in " ".join(found.notes)
    assert found.frame.filter(like="MCSE").iloc[0, 0] < 0.003


def test_a_conflict_is_shown_at_its_look():
    design = BayesDesign([0.5, 1], success=[None, 0.975], effect_prior=stats.norm(2, 0.3))
    with pytest.warns(pr.PriorConflictWarning, match="Look 2"):
        found = monitor([(1.0, 1.0), (-1.0, 0.7)], design)
    assert_allclose(found.frame["p_conflict"], 2 * stats.norm.sf([1 / 1.09**0.5, 3 / 0.58**0.5]), rtol=1e-2)
    far = pr.borrowed_prior((6, 0.4), weight=0.8, vague_mean=10, vague_sd=6)
    with pr.notes.collect_warnings():
        found = monitor(looks()[:1], BayesDesign([0.6, 1], success=[None, 0.9], control_prior=far), seed=1)
    assert "Look 1: The data conflict with what was borrowed" in " ".join(found.notes)


def test_a_look_that_was_not_taken_and_a_trial_that_goes_on():
    design = BayesDesign([0.5, 1], success=[0.999, 0.975], futility={2: [0.9, None]})
    assert monitor([None, (2.0, 1.0)], design).frame["decision"].to_dict() == {2: "stop for efficacy"}
    with pytest.warns(pr.InferenceWarning, match="raises the type I error"):
        monitor([(0.0, 1.4), (2.0, 1.0)], design)


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        (lambda: [(1, 1)] * 3, {}, "rules for 2"),
        (lambda: [(1, 1)], {"margin": -1}, "holds its own margin"),
        (lambda: [(1, 1)], {"prior": stats.norm()}, "holds its own priors"),
        (lambda: looks()[::-1], {}, "order of time"),
    ],
)
def test_what_is_refused(given, options, message):
    with pytest.raises(ValueError, match=message):
        monitor(given(), BayesDesign([0.6, 1]), **options)
