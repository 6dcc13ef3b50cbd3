import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pseudoreg as pr
from pseudoreg.simulation import (
    Method,
    Model,
    PiecewiseExponential,
    Scenario,
    power,
    scenario,
)


@pytest.mark.slow
def test_power_agrees_with_the_normal_approximation():
    design, sizes = scenario("1"), [120, 300]
    results = power(design, n=sizes, tau=4, methods="kaplan_meier", replicates=500, seed=1, n_jobs=1, progress=False)
    large = pr.comparators.kaplan_meier("Surv(time, event) ~ A", design.sample(100_000, seed=1), tau=4, treatment="A")
    expected = stats.norm.cdf(design.true_effect(4) / (large.se * np.sqrt(100_000 / np.array(sizes))) - 1.96)
    frame = results.frame
    for column, chance in (("power", expected), ("type_i_error", 0.05)):
        assert (abs(frame[column] - chance) < 4 * np.sqrt(chance * (1 - chance) / 500)).all()
    assert results.least_n == {"kaplan_meier": 300}
    assert_allclose(results.plot().axes[0].lines[0].get_ydata().astype(float), frame["power"])


@pytest.mark.slow
def test_time_lost_and_non_inferiority_have_their_directions():
    options = {"n": 400, "tau": 5, "replicates": 10, "seed": 1, "n_jobs": 1, "progress": False}
    lost = power("1", model=Model("A", cause=1), **options)
    assert (lost.frame["power"] >= 0.8).all()
    assert (abs(lost.study.frame["bias"]) < 0.3).all()
    margin = power("1-null", threshold=-1, **options).frame
    assert (margin["power"] >= 0.8).all()
    assert margin["type_i_error"].isna().all()


@pytest.mark.slow
def test_bayesian_success_uses_the_threshold():
    results = power(
        "1",
        n=200,
        tau=5,
        methods=Method("gmm", draws=4000),
        threshold=0.5,
        replicates=20,
        seed=1,
        n_jobs=1,
        progress=False,
    )
    rows = results.study.replicates.query("scenario == '1'")
    # The probability and the limit come from the same draws, so they can disagree only by one draw in the 4,000.
    assert (rows["lower"] > 0.505).mean() <= results.frame["power"].iloc[0] <= (rows["lower"] > 0.495).mean()
    assert results.least_n == {"gmm": None}


@pytest.mark.slow
def test_power_says_what_it_is_power_for():
    arms = {"control": PiecewiseExponential(rates=[0.2]), "experimental": PiecewiseExponential(rates=[0.4])}
    harmful, options = Scenario(**arms, duration=6), {"n": 300, "methods": "gee", "replicates": 10, "seed": 1}
    with pytest.warns(pr.InferenceWarning, match="worse than the control, by 0.758"):
        results = power(harmful, tau=4, **options)
    assert results.true_effect == pytest.approx(np.expm1(-0.8) / 0.2 - np.expm1(-1.6) / 0.4)
    assert "is -0.758." in results.as_html()
    assert "shows harm" in results.as_csv()
    assert "worse than" in results.plot().get_supxlabel()
    with pytest.warns(pr.InferenceWarning, match="worse than the control"):
        power(lambda n, rng: harmful.sample(n, seed=rng), tau=4, **options)
    with pytest.warns(pr.FollowUpWarning, match="tau=60 is past the end of follow-up.* 8 at the median"):
        results = power("1", tau=60, **options)
    assert results.title == "Power at τ = 8 (the median; 60 was asked for)"
    assert results.frame["shortened"].tolist() == [10]
    assert "shortened counts" in str(results)
