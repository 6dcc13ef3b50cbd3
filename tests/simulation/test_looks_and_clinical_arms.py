"""Planning with interim looks, against R's lrstat 0.2.15 and closed forms; arms as clinicians state them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from pseudoreg import simulation as sim
from pseudoreg.sequential import Design

ARMS = {"control": sim.Weibull.from_median(12), "experimental": sim.Weibull.from_median(12 / 0.7)}
SCENARIO = sim.Scenario(**ARMS, accrual=20, duration=38, dropout=stats.expon(scale=250))


@pytest.mark.slow
def test_the_size_and_the_looks_against_lrstat():
    size = sim.sample_size(SCENARIO, tau=18, design=Design([0.8, 1]))
    assert size.n == pytest.approx(693, abs=10)
    assert size.information == pytest.approx(
        Design([0.8, 1]).inflation * (3.2415 / SCENARIO.true_effect(18)) ** 2, rel=1e-4
    )
    assert_allclose(sim.sample_size(SCENARIO, tau=18, design=Design([0.8936, 1])).look_times, [24, 38], atol=0.4)
    with pytest.raises(ValueError, match=r"Choose fractions from 0\.\d+ to 1"):
        sim.sample_size(SCENARIO, tau=18, design=Design([0.2, 1]))


@pytest.mark.slow
def test_several_tau_and_schoenfelds_size_of_the_log_rank_test():
    size = sim.sample_size(SCENARIO, tau=[12, 24])
    assert size.n[0] > size.n[1]
    events = 4 * (stats.norm.ppf([0.975, 0.8]).sum() / np.log(0.7)) ** 2
    assert size.frame["n_log_rank"].iloc[0] == pytest.approx(
        events / SCENARIO.sample(100_000, seed=1)["event"].mean(), rel=0.06
    )


@pytest.mark.slow
def test_simulated_stops_agree_with_the_design():
    scenario = sim.Scenario(control=ARMS["control"], experimental=ARMS["control"].times(0.5), accrual=30, duration=42)
    design, trials = Design([0.6, 1], futility="pocock"), 150
    size = sim.sample_size(scenario, tau=12, design=design)
    found = sim.power(scenario, n=size.n, tau=12, design=design, replicates=trials, seed=1, n_jobs=1)
    columns = ["efficacy_design", "futility_design", "efficacy_null", "futility_null"]
    assert_allclose(found.stops.frame[columns].iloc[0], design.frame[columns].iloc[0], atol=4 * 0.5 / trials**0.5)
    stopped = found.stops.frame.iloc[0][columns[:2]].sum()
    assert found.frame["expected_duration"].iloc[0] == pytest.approx(size.look_times @ [stopped, 1 - stopped])
    assert "The type I error is one-sided" in str(found)
    with pytest.raises(ValueError, match="GEE alone"):
        sim.power(scenario, n=100, tau=12, design=design, methods=["gmm"])


def test_power_takes_a_margin_and_its_two_nulls_agree():
    options = {"n": 100, "tau": 12, "methods": "gee", "replicates": 40, "seed": 1, "n_jobs": 1}
    found = sim.power(SCENARIO, effects=[0, 1], power=0.9, alpha=0.4, **options)
    assert found.drift.frame["success"].iloc[0] == found.frame["type_i_error_one_sided"].iloc[0]
    assert (found.target, "two-sided for gee" in str(found)) == (0.9, True)
    records = sim.power(SCENARIO, margin=-1, **options).study.replicates
    assert records.query("scenario == 'scenario-null'")["truth"].iloc[0] == pytest.approx(-1)


def test_arms_as_clinicians_state_them():
    control = sim.Weibull.from_median(10, shape=1.5)
    delayed = sim.Scenario(control=control, experimental=control.times(0.5, after=3), dropout=sim.dropout(0.05, by=12))

    def survival(time):
        early, whole = (np.log(2) * (t / 10) ** 1.5 for t in (min(time, 3), time))
        return np.exp(-early - 0.5 * (whole - early))

    assert delayed.true_survival(10, arm=0) == pytest.approx(0.5)
    assert delayed.true_rmst(12, arm=1) == pytest.approx(integrate.quad(survival, 0, 12, points=[3])[0])
    assert delayed.dropout.cdf(12) == pytest.approx(0.05)
    times = (
        sim.Scenario(control=control, experimental=delayed.experimental).sample(4000, seed=1).query("A == 1")["time"]
    )
    assert stats.kstest(1 - times.map(survival), "uniform").pvalue > 1e-5
    landmarks = sim.PiecewiseExponential.from_survival({24: 0.45, 12: 0.6})
    assert_allclose(
        [sim.Scenario(control=landmarks, experimental=control).true_survival(t, arm=0) for t in (12, 24)], [0.6, 0.45]
    )
    assert sim.PiecewiseExponential.from_data([1, 2, 5], [1, 0, 1]).rates == (0.25,)
    fitted = sim.PiecewiseExponential.from_data(times, np.ones(len(times)))
    assert sim.Scenario(control=fitted, experimental=control).true_survival(12, arm=0) == pytest.approx(
        survival(12), abs=0.05
    )
    with pytest.raises(ValueError, match="proportion"):
        sim.PiecewiseExponential.from_survival({12: 60})


def test_accrual_ramps_up():
    never = sim.Weibull.from_median(1e9)
    data = sim.Scenario(control=never, experimental=never, accrual=10, accrual_rates=[1, 3], duration=11).sample(
        4000, seed=1
    )
    assert (data["time"] > 6).mean() == pytest.approx(0.25, abs=4.5 * (0.25 * 0.75 / 4000) ** 0.5)
