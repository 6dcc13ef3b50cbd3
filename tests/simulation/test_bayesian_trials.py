"""The size of a Bayesian trial, and its simulation by the real posterior."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from pseudoreg import simulation as sim
from pseudoreg.sequential import BayesDesign

CONTROL = sim.Weibull.from_median(12)
SCENARIO = sim.Scenario(control=CONTROL, experimental=CONTROL.times(0.5), accrual=36, duration=54, block_size=4)
QUIET = {"tau": 18, "seed": 1, "n_jobs": 1, "progress": False}


@given(st.sampled_from([(2 / 3, 3), (2 / 3, 6), (0.5, 4), (0.25, 8)]), st.integers(10, 80), st.integers(0, 99))
def test_every_block_in_the_order_of_entry_is_balanced(design, n, seed):
    allocation, block = design
    data = replace(SCENARIO, allocation=allocation, block_size=block).sample(n, seed=seed, entry=True)
    arms = data.sort_values("entry")["A"].to_numpy()[: n - n % block].reshape(-1, block)
    assert (arms.sum(axis=1) == round(allocation * block)).all()
    assert (data["entry"] + data["time"] <= 54 + 1e-9).all()


def test_a_block_must_hold_the_allocation():
    with pytest.raises(ValueError, match="block_size"):
        replace(SCENARIO, allocation=2 / 3)


def test_one_look_with_no_prior_is_the_frequentist_size_in_each_direction():
    for model in ("A", sim.Model("A", cause=1)):
        size = sim.sample_size(SCENARIO, tau=18, model=model, design=BayesDesign([1]))
        assert size.n == pytest.approx(sim.sample_size(SCENARIO, tau=18, model=model).n, abs=1)
        assert size.frame["type_i_error"].iloc[0] == pytest.approx(0.025, abs=1e-5)


def test_at_one_level_an_effect_prior_saves_nothing_and_historical_controls_do():
    options = {"tau": 18, "type_i_error": 0.025}
    hopeful = sim.sample_size(SCENARIO, design=BayesDesign([1], effect_prior=stats.norm(2, 2)), **options)
    assert abs(hopeful.frame["patients_saved"].iloc[0]) <= 3  # the variance differs a little under the null
    mean = SCENARIO.true_rmst(18, arm=0)
    design = BayesDesign([1], control_prior=stats.norm(mean, 0.7))
    narrow, wide = (sim.sample_size(SCENARIO, design=design, control_means=[mean, mean + x], **options) for x in (0, 1))
    assert narrow.n < wide.n
    assert narrow.n < 0.8 * narrow.frame["n_without_prior"].iloc[0]
    chances = wide.design.characteristics(wide, effects=[0, wide.true_effect]).frame["success"].unstack()
    assert_allclose([chances.iloc[1, 0], chances.iloc[0, 1]], [0.025, 0.8], rtol=0.02)


@pytest.mark.slow
def test_the_real_posterior_agrees_with_normal_theory():
    design = BayesDesign([0.6, 1], success=[0.95, 0.8], futility={2: [0.7, None]}, effect_prior=stats.norm(0, 2))
    found = sim.power(SCENARIO, n=120, design=design, effects=[], replicates=100, **QUIET)
    row, stops = found.frame.iloc[0], found.stops.frame
    for name in ("power", "type_i_error"):
        expected = row[f"{name}_normal"]
        assert row[name] == pytest.approx(expected, abs=4 * np.sqrt(expected * (1 - expected) / 100))
    assert stops["efficacy_design"].sum() == pytest.approx(row["power"])
    own = found.study.replicates.query("scenario == @SCENARIO.name")
    assert found.at_stopping.frame["bias"].iloc[0] == pytest.approx((own["estimate"] - own["truth"]).mean())


def test_assurance_false_successes_and_a_checkpoint_under_both_priors(tmp_path):
    design = BayesDesign([1], success=0.6, effect_prior=stats.norm(0, 3), control_prior=stats.norm(11, 2))
    options = {"n": 80, "design": design, "effects": [], "assurance": stats.norm(1, 1), "checkpoint": tmp_path, **QUIET}
    found = sim.power(SCENARIO, replicates=10, **options)
    drawn = found.study.replicates.groupby("scenario").filter(lambda own: own["truth"].nunique() > 1)
    successes = drawn[drawn["decision"] == "stop for efficacy"]
    expected = [len(successes) / 10, (successes["truth"] <= 0).mean()]
    assert_allclose(found.frame[["assurance", "false_success"]].iloc[0], expected)
    pd.testing.assert_frame_equal(sim.power(SCENARIO, replicates=10, **options).frame, found.frame)
    with pytest.raises(ValueError, match="checkpoint"):
        sim.power(SCENARIO, replicates=10, **options | {"design": BayesDesign([1], success=0.7)})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": 0.05}, r"type_i_error=0\.025"),
        ({"margin": -1}, "holds its own margin"),
        ({"control_means": [11]}, "control_prior"),
        ({"design": None, "type_i_error": 0.025}, "calibrate a BayesDesign"),
        ({"design": BayesDesign([1], success={30: 0.9})}, "unit of τ"),
        ({"design": BayesDesign([1], control_prior=stats.norm(0.9, 0.1))}, "one unit"),
        ({"design": BayesDesign([1], success={-1: 0.9}, more_is_better=False)}, "opposite kind"),
        ({"design": BayesDesign([1], success={5: 0.9})}, "No size of trial"),
    ],
)
def test_sizes_that_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        sim.sample_size(SCENARIO, tau=18, **{"design": BayesDesign([1])} | options)
