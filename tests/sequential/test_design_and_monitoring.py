"""Bounds and estimates against R (gsDesign 3.10.1, lrstat 0.2.15) and against the multivariate normal distribution."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import pseudoreg as pr
from pseudoreg.notes import collect_warnings
from pseudoreg.sequential import Design, cut, monitor

OBF = "obrien_fleming"


@pytest.mark.parametrize(
    ("fractions", "options", "expected"),
    [
        ([0.5, 1], {}, [2.962588, 1.9685956, 1.0034179]),
        ([0.5, 0.75, 1], {"efficacy": "pocock"}, [2.1569992, 2.3124227, 2.3269316, 1.1553153]),
        ([0.3, 0.67, 1], {"efficacy": ("hwang_shih_decani", -4)}, [3.0666995, 2.5344711, 1.999276, 1.0151413]),
        ([0.9, 0.97, 1], {"efficacy": ("power", 2)}, [2.0486127, 2.1268465, 2.1537912, 1.0380074]),
        ([0.5, 0.75, 1], {"futility": OBF}, [2.962588, 2.3590177, 2.0140837, 0.331571, 1.291657, 2.0140837, 1.082823]),
        (
            [0.3, 0.67, 1],
            {"futility": OBF, "binding": True},
            [3.9285725, 2.5027938, 1.9589141, -0.9759755, 0.9940081, 1.9589141, 1.0386986],
        ),
    ],
)
def test_designs_against_gsdesign(fractions, options, expected):
    design = Design(fractions, **options)
    found = np.r_[design.efficacy_bounds, design.futility_bounds, design.inflation]
    assert_allclose(found[~np.isnan(found)], expected, atol=2e-5)
    assert design.frame["efficacy_design"].sum() == pytest.approx(0.9)


@given(st.floats(0.02, 0.995), st.sampled_from([OBF, "pocock", ("power", 0.5), ("hwang_shih_decani", 0)]))
def test_two_looks_have_their_level_by_the_bivariate_normal(fraction, spending):
    bounds = Design([fraction, 1], efficacy=spending).efficacy_bounds
    correlation = [[1, fraction**0.5], [fraction**0.5, 1]]
    assert 1 - stats.multivariate_normal(cov=correlation).cdf(bounds) == pytest.approx(0.025, abs=2e-5)


def test_twenty_looks_and_one():
    design = Design(np.arange(1, 21) / 20, futility="pocock", binding=True)
    assert design.frame["efficacy_null"].sum() == pytest.approx(0.025)
    assert_allclose([*Design([1]).efficacy_bounds, Design([1]).inflation], [1.959964, 1], atol=1e-6)
    assert pickle.loads(pickle.dumps(design)).plot().axes


def test_monitoring_against_r():
    looks = [(0.0, 0.134839972), (0.0, 0.118678166), (0.0, 0.104257207)]
    found = monitor(looks, Design([0.5, 0.75, 1]), information=100).frame
    assert_allclose(found["efficacy_bound"], [2.8059323, 2.4549778, 1.9933903], atol=2e-5)
    assert found["decision"].tolist() == ["continue", "continue", "end without success"]
    design = Design([0.4, 0.7, 1])
    early = monitor([(-0.145305246, 0.484350821)], design, information=10.6566310175374, prior=stats.norm(0.5, 0.6))
    assert_allclose(early.frame.iloc[0, -3:].astype(float), [0.0007025, 0.3826498, 0.0324157], atol=2e-5)
    assert early.adjusted is None
    stopped = monitor([(0.0, 0.790569415), (1.553797192, 0.597614305)], design, information=4)
    assert_allclose(stopped.adjusted.frame.iloc[0], [1.5508755, 0.3770146, 2.723173, 0.0048283], atol=1e-4)


@given(st.lists(st.floats(0.05, 0.3), min_size=2, max_size=3), st.floats(-0.5, 0.5))
def test_a_later_look_moves_no_earlier_row_and_a_margin_or_a_direction_only_mirrors_it(steps, margin):
    design, errors = Design([0.25, 0.5, 0.75, 1], futility=OBF), np.cumsum(steps) ** -0.5
    looks = [(0.8 * se, se) for se in errors]
    with collect_warnings():
        whole, part = (monitor(own, design, information=1).frame for own in (looks, looks[:-1]))
        mirrored = monitor(
            [(margin - x, se) for x, se in looks], design, information=1, margin=margin, more_is_better=False
        )
    pd.testing.assert_frame_equal(whole[:-1], part)
    same = ["z", "efficacy_bound", "conditional_power_design", "predictive_probability"]
    assert_allclose(mirrored.frame[same], whole[same], atol=1e-7)


def test_the_predictive_probability_of_one_more_look_has_a_closed_form():
    frame = monitor([(1.5, 1)], Design([0.5, 1]), information=2).frame.iloc[0]
    final = Design([0.5, 1]).efficacy_bounds[1]
    assert frame["predictive_probability"] == pytest.approx(stats.norm.cdf((1.5 / 0.5**0.5 - final) / 1), abs=1e-5)


@pytest.fixture
def entered(trial):
    return trial.assign(entered=np.linspace(0, 6, len(trial)), cause=trial["event"] * (1 + trial.index % 2))


def by_hand(data, at):
    data = data[data["entered"] < at]
    is_known = data["time"] <= at - data["entered"]
    return data.assign(
        time=data["time"].where(is_known, at - data["entered"]),
        event=data["event"] * is_known,
        cause=data["cause"] * is_known,
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weights": "age", "strata": "arm"},
        {"propensity": "Z1", "link": "log"},
        {"censoring": "Z1"},
        {"cause": 1, "groups": "age"},
    ],
)
def test_a_cut_is_the_model_of_the_data_as_they_stood(entered, options):
    formula = f"Surv(time, {'cause' if 'cause' in options else 'event'}) ~ arm * center(Z1) + bs(age, 3)"
    options = options | {"tau": 1, "treatment": "arm", "reference": "new"}
    with collect_warnings():
        found = cut(pr.rmst(formula, entered, **options), at=4.5, entry="entered").fit()
        expected = pr.rmst(formula, by_hand(entered, 4.5), **options).fit()
        assert_allclose(found.summary_frame(), expected.summary_frame(), rtol=1e-6)
        assert_allclose(found.treatment_effect().frame, expected.treatment_effect().frame, rtol=1e-6)


@pytest.mark.few_events
def test_dates_saved_fits_and_time_lost(entered):
    entered["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(entered["entered"] * 365.25, "D")
    model = pr.survival("Surv(time, cause) ~ arm", entered, tau=1, treatment="arm", cause=1)
    first = cut(model, at=pd.Timestamp("2020-01-01") + pd.Timedelta(days=4 * 365.25), entry="day", time_unit="years")
    assert_allclose(first.fit().params, cut(model, at=4, entry="entered").fit().params)
    first.fit().save(file := io.BytesIO())
    effect = model.fit().treatment_effect().frame.iloc[0]
    table = monitor([pr.load(io.BytesIO(file.getvalue())), model], Design([0.5, 1]), information=effect["se"] ** -2)
    assert table.frame["z"].iloc[1] == pytest.approx(-effect["estimate"] / effect["se"])
    assert "percentage points" in str(table)


@pytest.mark.slow
@pytest.mark.few_events
def test_a_bayesian_look_has_its_posterior_and_goes_into_a_report(entered, tmp_path):
    look = cut(pr.rmst("Surv(time, event) ~ arm", entered, tau=1, treatment="arm"), at=4, entry="entered")
    se = look.fit().bse.iloc[1]
    prior, options = (
        stats.norm(look.fit().params.iloc[1] + 2 * se, se),
        {"design": Design([0.5, 1]), "information": 2 / se**2},
    )
    drawn = monitor([look.fit_bayes(effect_prior=prior, weighting="fixed", seed=1)], **options)
    exact = monitor([look], prior=prior, **options).frame
    assert drawn.frame["z"].iloc[0] == exact["z"].iloc[0]
    # A mean of chances has an SD under 0.5, and there are 4,000 effective draws.
    assert drawn.frame["predictive_probability"].iloc[0] == pytest.approx(
        exact["predictive_probability"].iloc[0], abs=4 * 0.5 / 4000**0.5
    )
    page = pr.report(look, include=[drawn], path=tmp_path / "r.html", sections="result").read_text("utf-8")
    for words in ("Table 1. Monitoring", "Figure 1. Monitoring", "do not allow for the interim looks"):
        assert words in page


def test_clear_errors(entered):
    def model(**options):
        return pr.rmst("Surv(time, event) ~ arm", entered, **{"tau": 1, "treatment": "arm"} | options)

    def judge(*looks):
        return monitor(looks, Design([0.5, 0.75, 1]), information=4)

    early = cut(model(), at=4, entry="entered")
    cases = {
        "order of time": lambda: judge(model(), early),
        "tau=1 and tau=3": lambda: judge(early, model(tau=3)),
        "estimate the RMST and": lambda: judge(early, model(start=0.5)),
        "same treatment= and reference=": lambda: judge(early, model(reference="new")),
        "spent all of the level": lambda: judge((0, 0.49), (0, 0.4)),
        "no one can have reached": lambda: cut(model(), at=0.5, entry="entered"),
        "No one had entered": lambda: cut(model(), at=-1, entry="entered"),
        r"Pass \[0.5, 1.0\]": lambda: Design([50, 100]),
        "limit is 20": lambda: Design(np.arange(1, 22) / 21),
        "must rise from look": lambda: Design([0.7, 0.5, 1]),
    }
    for message, call in cases.items():
        with pytest.raises(ValueError, match=message), collect_warnings():
            call()
    with pytest.warns(pr.InferenceWarning, match="not a count of events"):
        monitor([(0, 0.7)], Design([0.5, 1]), information=300)
