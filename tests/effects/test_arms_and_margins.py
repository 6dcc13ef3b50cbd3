"""Several arms, simultaneous limits and margins of non-inferiority."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import pseudoreg as pr
from pseudoreg.effects.estimates import NormalEstimates
from pseudoreg.effects.multiplicity import LargestStatistic, holm

FORMULA = "Surv(time, event) ~ site + Z1"


@pytest.fixture
def fit(trial):
    return pr.rmst(FORMULA, trial, tau=4).fit()


def test_all_pairs_in_order_and_from_any_reference(fit):
    south, west = fit.params[["site[T.south]", "site[T.west]"]]
    frame = fit.treatment_effect("site", pairs="all").frame
    assert frame.index.tolist() == ["south vs north", "west vs north", "west vs south"]
    assert_allclose(frame["estimate"], [south, west, west - south])
    frame = fit.treatment_effect("site", reference="west").frame
    assert frame["estimate"].to_dict() == pytest.approx({"north vs west": -west, "south vs west": south - west})
    with pytest.raises(ValueError, match="reference='wset'.*'west'"):
        fit.treatment_effect("site", reference="wset")


@pytest.mark.parametrize("cov_type", ["robust", "satterthwaite"])
def test_the_global_test_is_that_of_the_term(trial, cov_type):
    fit = pr.rmst(FORMULA, trial, tau=4).fit(cov_type)
    table = fit.treatment_effect("site", pairs="all", reference="south")
    assert table.frame.attrs["global_test"]["pvalue"] == pytest.approx(
        fit.wald_test_terms().table.loc["site", "pvalue"]
    )
    assert "Global test" in str(table)


@pytest.mark.parametrize("df", [None, 12])
@pytest.mark.slow
def test_the_largest_statistic_is_tukeys_for_equal_arms(df):
    pairs = np.array([np.eye(4)[j] - np.eye(4)[i] for i in range(4) for j in range(i)])
    largest, tukey = LargestStatistic(NormalEstimates(np.zeros(6), pairs, df)), stats.studentized_range(4, df or np.inf)
    assert_allclose(largest.critical_values(0.05), tukey.isf(0.05) / 2**0.5, rtol=1e-3)
    assert_allclose(largest.tails(np.full(6, 4.5)), tukey.sf(4.5 * 2**0.5), rtol=0.02)


@settings(max_examples=20)
@given(st.integers(1, 5), st.floats(0.5, 4))
@pytest.mark.slow
def test_the_largest_of_independent_statistics_is_sidaks(count, size):
    tails = LargestStatistic(NormalEstimates(np.zeros(count), np.eye(count))).tails(np.full(count, size))
    assert_allclose(tails, 1 - (1 - 2 * stats.norm.sf(size)) ** count, rtol=0.03)


@pytest.mark.slow
def test_holm_by_hand(fit):
    plain, adjusted = (fit.treatment_effect("site", pairs="all", adjust=adjust).frame for adjust in (None, "holm"))
    ranked = plain["pvalue"].sort_values()
    assert_allclose(adjusted["pvalue"][ranked.index], (ranked * [3, 2, 1]).cummax().clip(upper=1))
    assert_allclose(adjusted["lower"], plain["lower"])


@given(st.lists(st.sampled_from([0.0, 0.01, 0.3]) | st.floats(0, 1), min_size=1, max_size=6))
def test_holm_is_the_closed_test_of_bonferronis(pvalues):
    places = range(len(pvalues))
    subsets = [subset for size in places for subset in combinations(places, size + 1)]
    closed = [max(len(own) * min(pvalues[j] for j in own) for own in subsets if k in own) for k in places]
    assert_allclose(holm(np.array(pvalues)), np.minimum(closed, 1))


@pytest.mark.parametrize("adjust", [None, "max_t"])
@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_the_verdict_turns_at_the_limit(fit, adjust, scale):
    lower = fit.treatment_effect("site", adjust=adjust, scale=scale).frame["lower"].iloc[0]
    rows = [
        fit.treatment_effect("site", adjust=adjust, scale=scale, margin=lower + d).frame.iloc[0] for d in (-1e-5, 1e-5)
    ]
    assert [row["verdict"] for row in rows] == ["non-inferior", "not shown"]
    assert rows[0]["p_margin"] == pytest.approx(0.025, abs=1e-4)


def test_for_time_lost_the_margin_is_an_upper_one(trial):
    model = pr.rmst("Surv(time, event) ~ arm", trial, tau=4, cause=1)
    row = model.fit().treatment_effect("arm", margin=0.2).frame.iloc[0]
    assert row["p_margin"] == pytest.approx(stats.norm.cdf((row["estimate"] - 0.2) / row["se"]))
    bayes = model.fit_bayes(seed=1)
    assert bayes.treatment_effect("arm", margin=0.2).frame["prob"].iloc[0] == bayes.prob("arm[T.new]", below=0.2).value


def test_a_margin_of_the_wrong_sign_or_unit(trial, fit):
    with pytest.warns(pr.InferenceWarning, match="pass margin=-0.2"):
        fit.treatment_effect("site", margin=0.2)
    with pytest.raises(ValueError, match="unit of the times"):
        fit.treatment_effect("site", margin=-30)
    with pytest.raises(ValueError, match="pass margin=-0.05"):
        pr.survival(FORMULA, trial, tau=2, link="logit").fit().treatment_effect("site", margin=-5)


def test_the_margin_is_a_line_on_the_plot(trial):
    table = pr.survival(FORMULA, trial, tau=2, link="logit").fit().treatment_effect("site", margin=-0.07)
    assert any(np.allclose(line.get_xdata(), -7) for line in pr.plots.forest(table).axes[0].lines)


def test_simultaneous_credible_limits_hold_together(trial):
    bayes = pr.rmst(FORMULA, trial, tau=4).fit_bayes(seed=1)
    frame = bayes.treatment_effect("site", adjust="max_t").frame
    draws = bayes.draws[["site[T.south]", "site[T.west]"]].to_numpy()
    inside = (draws > frame["lower"].to_numpy()) & (draws < frame["upper"].to_numpy())
    assert inside.all(axis=1).mean() == pytest.approx(0.95, abs=0.001)


def test_the_kaplan_meier_ratio_by_the_delta_method(trial):
    result = pr.comparators.kaplan_meier("Surv(time, event) ~ arm", trial, tau=4, treatment="arm")
    (control, new), errors = result.arms["estimate"], result.arms["se"] / result.arms["estimate"]
    assert result.ratio == pytest.approx(new / control)
    assert_allclose(
        result.conf_int(scale="ratio"), new / control * np.exp(np.hypot(*errors) * stats.norm.ppf([0.025, 0.975]))
    )
    assert f"Ratio: {result.ratio:.3f}" in str(result)
