"""Every cause at once, and causes that are given as text."""

import numpy as np
import pytest
from definitions import weighted_incidence
from numpy.testing import assert_allclose

import pseudoreg as pr

FORMULA = "Surv(time, cause) ~ trt"


@pytest.fixture
def data(pbc):
    randomised = pbc.dropna(subset="trt")
    return randomised.assign(cause=randomised["status"].map({0: "censored", 1: "transplant", 2: "death"}))


@pytest.mark.parametrize("weights", [None, "albumin"])
def test_the_table_is_aalen_johansen_in_each_arm(data, weights):
    frame = pr.competing_risks(FORMULA, data, tau=3000, treatment="trt", weights=weights).frame
    for arm, rows in data.groupby("trt", observed=True):
        for cause, code in (("transplant", 1), ("death", 2)):
            own = rows[weights] if weights else np.ones(len(rows))
            times, steps = weighted_incidence(rows["time"], rows["status"], own, 3000, code)
            assert frame.loc[(cause, arm), ("incidence", "estimate")] == pytest.approx(steps.sum())
            assert frame.loc[(cause, arm), ("time_lost", "estimate")] == pytest.approx(steps @ (3000 - times))
    totals = frame.xs("estimate", axis=1, level=1).groupby(level="trt", observed=True).sum()
    assert_allclose(totals, [[1, 3000]] * 2)


@pytest.mark.slow
def test_the_plot_states_the_tables_figures(data):
    table = pr.competing_risks(FORMULA, data, tau=3000, treatment="trt")
    death = table.frame.loc[("death", "placebo")].xs("estimate", level=1)
    legend = [text.get_text() for text in table.plot().axes[0].get_legend().get_texts()]
    assert f"death: {100 * death['incidence']:.1f}% by τ, time lost {death['time_lost']:.4g}" in legend


@pytest.mark.parametrize("build", [pr.rmst, pr.survival])
def test_text_causes_are_their_codes(data, build):
    expected = build("Surv(time, status) ~ trt", data, tau=3000, cause=2).fit().params
    assert_allclose(build(FORMULA, data, tau=3000, cause="death").fit().params, expected)
    renamed = data.replace({"cause": {"censored": "still here"}})
    with pytest.raises(ValueError, match="censored="):
        build(FORMULA, renamed, tau=3000, cause="death")
    assert_allclose(build(FORMULA, renamed, tau=3000, cause="death", censored="still here").fit().params, expected)
    with pytest.raises(ValueError, match="'dead'.*'death'"):
        build(FORMULA, data, tau=3000, cause="dead")
