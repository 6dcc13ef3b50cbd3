"""Bounds that protocols fix, against R (rpact, mvtnorm) and the normal distribution; and what befalls a real trial."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import pseudoreg as pr
from pseudoreg.notes import collect_warnings
from pseudoreg.sequential import BayesDesign, Design, cut, monitor

pytestmark = pytest.mark.few_events


def within(bounds, information, lower=-np.inf):
    correlation = np.sqrt(np.minimum.outer(information, information) / np.maximum.outer(information, information))
    return stats.multivariate_normal(cov=correlation).cdf(bounds, lower_limit=np.broadcast_to(lower, len(bounds)))


def test_levels_with_a_look_for_futility_only_and_haybittle_peto_against_r():
    design = Design([0.3, 0.6, 1], efficacy=[0, 0.01, 0.025], futility_z=[0, 0.5])
    assert_allclose([*design.efficacy_bounds, design.inflation], [np.inf, 2.3263479, 2.0533071, 1.1131825], atol=1e-4)
    assert_allclose(Design([1 / 3, 2 / 3, 1], efficacy="haybittle_peto").efficacy_bounds, [3, 3, 1.9750976], atol=1e-5)


@given(st.floats(0.2, 0.9), st.floats(-1, 1), st.sampled_from(["haybittle_peto", "pocock", (0.004, 0.025)]))
def test_a_fixed_futility_bound_that_binds_gives_back_its_level(fraction, z, efficacy):
    first, last = Design([fraction, 1], efficacy=efficacy, futility_z=z, binding=True).efficacy_bounds
    later = within([first, np.inf], [fraction, 1], lower=[z, last])
    assert stats.norm.sf(first) + later == pytest.approx(0.025, abs=3e-5)


def test_the_protocols_levels_need_no_planned_information_and_may_skip_a_look():
    design, looks = Design([0.3, 0.6, 1], efficacy=[0.001, 0.01, 0.025]), [(1, 1.0), (1, 0.8), (1, 0.5)]
    bounds = monitor(looks, design).frame["efficacy_bound"].to_numpy()
    assert 1 - within(bounds[:2], [1, 0.8**-2]) == pytest.approx(0.01, abs=3e-5)
    assert_allclose(monitor(looks, design, information=1.4).frame["efficacy_bound"], bounds)
    assert monitor([None, looks[1]], design).frame["efficacy_bound"][2] == pytest.approx(stats.norm.isf(0.01))
    with pytest.raises(TypeError, match="information="):
        monitor(looks, Design([0.3, 0.6, 1]))


@pytest.mark.parametrize("last", [0.9, 0.85])
def test_a_final_look_with_no_more_information_spends_the_rest(last):
    found = monitor([(0, 0.9**-0.5), (0, last**-0.5)], Design([0.8, 1]), information=1)
    spent = 1 - within(found.frame["efficacy_bound"], [0.9, last - 1e-6])
    assert 0.0245 < spent < 0.02503
    assert found.frame["decision"][2] == "end without success"
    assert "Look 2 has no more information" in " ".join(found.notes)


def test_an_interim_look_with_no_more_information_spends_nothing():
    design = Design([0.4, 0.7, 1], futility="obrien_fleming")
    frame = monitor([(1, 0.5**-0.5), (9, 0.49**-0.5), (1, 1)], design, information=1).frame
    assert frame.loc[2, ["efficacy_bound", "futility_bound", "decision"]].tolist() == [np.inf, -np.inf, "continue"]
    assert frame["efficacy_bound"][3] == pytest.approx(Design([0.5, 1]).efficacy_bounds[1], abs=1e-5)
    with pytest.warns(pr.InferenceWarning, match="order of time"):
        monitor([(1, 0.7**-0.5), (1, 0.4**-0.5)], design, information=1)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_overrun_takes_the_place_of_the_look_that_stopped(sign):
    options = {"design": Design([0.4, 0.7, 1]), "information": 1, "more_is_better": sign > 0}
    first, stop, overrun = [(sign * z / t**0.5, t**-0.5) for z, t in ((1, 0.4), (3, 0.7), (2.2, 0.8))]
    found = monitor([first, stop], overrun=overrun, **options)
    pd.testing.assert_frame_equal(found.frame, monitor([first, stop], **options).frame)
    bounds, root = np.array([found.frame["efficacy_bound"][1], 2.2]), np.sqrt([0.4, 0.8])
    estimate, *limits, pvalue = found.adjusted.frame.iloc[0]
    tails = [1 - within(bounds - sign * effect * root, root**2) for effect in (0, estimate, *limits[::sign])]
    assert_allclose(tails, [pvalue, 0.5, 0.025, 0.975], atol=1e-4)
    with pytest.raises(ValueError, match="was to continue"):
        monitor([first], overrun=stop, **options)


def test_a_bayesian_overrun_has_its_own_posterior():
    found = monitor([(3, 1)], BayesDesign([0.5, 1], success=0.99), overrun=(2, 0.9))
    assert found.frame["decision"].tolist() == ["stop for efficacy"]
    assert found.adjusted.frame["P(effect > 0)"].iloc[0] == pytest.approx(stats.norm.cdf(2 / 0.9), abs=1e-4)
    assert "no longer holds" in " ".join(found.notes)


def test_going_on_past_an_efficacy_bound_changes_no_later_bound():
    options = {"design": Design([0.5, 1]), "information": 2}
    found, usual = (monitor([(z, 1), (2, 0.5**0.5)], **options) for z in (4, 1))
    assert found.frame["decision"].tolist() == ["stop for efficacy"] * 2
    assert_allclose(found.frame["efficacy_bound"], usual.frame["efficacy_bound"])
    assert_allclose(found.adjusted.frame.iloc[0, :3], 2 + stats.norm.ppf([0.5, 0.025, 0.975]) * 0.5**0.5, atol=1e-6)
    with pytest.raises(ValueError, match="the bound binds"):
        monitor([(-1, 1), (2, 0.7)], Design([0.5, 1], futility_z=0, binding=True), information=2)


@pytest.fixture
def dated():
    rng = np.random.default_rng(1)
    start, wait, leaving = rng.integers(0, 200, 300), rng.geometric(0.01, 300), rng.geometric(0.003, 300)
    days = np.minimum(wait, leaving)
    columns = {"arm": rng.choice(["control", "new"], 300), "start": start, "days": days, "event": wait <= leaving}
    opening = pd.Timestamp("2024-01-01")
    return pd.DataFrame(columns | {"entered": opening + pd.to_timedelta(start, "D"), "lost": wait > leaving})


@pytest.mark.parametrize(
    "entry", [{"entry": "start"}, {"entry": "start", "time_unit": "days"}, {"entry": "entered", "time_unit": "days"}]
)
def test_a_cut_at_the_nth_event_has_its_ties_and_is_counted_by_arm(dated, entry):
    model, ends = pr.rmst("Surv(days, event) ~ arm", dated, tau=60, treatment="arm"), dated["start"] + dated["days"]
    day = np.sort(ends[dated["event"]])[99]
    row = monitor([cut(model, events=100, **entry)], Design([1])).frame.iloc[0]
    for role, arm in {"control": "control", "experimental": "new"}.items():
        own = (dated["arm"] == arm) & (dated["start"] < day)
        assert row[f"patients_{role}"] == own.sum()
        assert row[f"events_{role}"] == (own & dated["event"] & (ends <= day)).sum()
        assert row[f"at_risk_{role}"] == (own & (dated["days"] >= 60) & (day - dated["start"] >= 60)).sum()
    with pytest.raises(ValueError, match="has not been reached"):
        cut(model, events=301, **entry)
    with pytest.raises(TypeError, match="either at="):
        cut(model, at=100, events=100, **entry)


def test_a_cut_model_has_only_the_dropouts_and_the_incomplete_rows_so_far(dated):
    dated["age"] = np.where(dated.index % 10, dated.index % 7, np.nan)
    stood = dated[dated["start"] < 150].copy()
    is_known = stood["days"] <= 150 - stood["start"]
    stood = stood.assign(days=stood["days"].where(is_known, 150 - stood["start"]), event=stood["event"] & is_known)
    stood["lost"] &= is_known
    with collect_warnings():
        whole, by_hand = (pr.rmst("Surv(days, event) ~ arm + age", x, tau=60, treatment="arm") for x in (dated, stood))
        models = cut(whole, at=150, entry="start"), by_hand
        found, expected = (pr.censoring_sensitivity(one, dropout="lost", hazard_ratios=[1, 3]) for one in models)
    pd.testing.assert_frame_equal(found.frame, expected.frame, rtol=1e-6)
    assert f"{stood['age'].isna().sum()} are dropped" in " ".join(found.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"efficacy": [0.01, 0.05]}, r"two-sided, pass efficacy=\[0.005, 0.025\]"),
        ({"efficacy": [3, 2]}, "not per cent or values of z"),
        ({"efficacy": [0.025]}, "the design has 2"),
        ({"efficacy": [0.025, 0.025]}, "none is left"),
        ({"efficacy": ("haybittle_peto", 1.5)}, "could spend all"),
        ({"futility_z": [0, 0]}, "none for the final analysis"),
        ({"futility_z": 3.5}, "not below the efficacy bound"),
        ({"futility_z": 0, "futility": "pocock"}, "Give one"),
    ],
)
def test_bounds_that_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        Design([0.5, 1], **options)
