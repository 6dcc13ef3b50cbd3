"""The table of subgroups against models written out by hand, and the baseline table against fractions."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pseudoreg as pr

COLUMNS = ["estimate", "se", "lower", "upper"]


@pytest.mark.parametrize("terms", ["arm + Z1", "arm + site + Z1", "arm * site + Z1"])
@pytest.mark.parametrize("options", [{}, {"link": "log", "strata": "arm"}, {"weights": "age", "censoring": "Z2"}])
@pytest.mark.slow
@pytest.mark.few_events
def test_each_factor_is_the_model_with_its_interaction(trial, terms, options):
    model = pr.rmst(f"Surv(time, event) ~ {terms}", trial, tau=3, **options)
    frame = pr.subgroup_effects(model, "arm", by=["site", "Z2"]).frame
    assert_allclose(frame.iloc[0][COLUMNS], model.fit().treatment_effect("arm").frame.iloc[0][COLUMNS])
    fit = pr.rmst("Surv(time, event) ~ arm * site + Z1", trial, tau=3, **options).fit()
    assert_allclose(frame.loc["site"][COLUMNS], fit.treatment_effect("arm", by="site").frame[COLUMNS], rtol=1e-6)
    if "link" not in options:  # otherwise the coefficients are not on the scale that is shown
        tests = fit.model.fit("HC3", use_t=True).wald_test_terms().table
        assert_allclose(frame.loc["site"]["p_interaction"], tests.loc["arm:site", "pvalue"], rtol=1e-6)
    north = trial.query("site == 'north' and arm == 'new'")
    counts = frame.loc[("site", "north"), ["events_new", "patients_new"]]
    assert counts.tolist() == [north.query("time <= 3")["event"].sum(), len(north)]


@pytest.mark.few_events
def test_a_gap_or_a_small_level_touches_only_its_own_factor(trial):
    trial["ward"] = trial["site"].where(trial.index >= 20).mask(trial.index > 195, "tiny")
    model = pr.rmst("Surv(time, event) ~ arm + age", trial, tau=3)
    table = pr.subgroup_effects(model, "arm", by=["ward", pd.cut(trial["age"], [0, 60, 100])])
    fit = pr.rmst("Surv(time, event) ~ arm * ward + age", trial[20:196], tau=3).fit()
    wards = table.frame.loc["ward"]
    assert_allclose(wards.drop("tiny")[COLUMNS], fit.treatment_effect("arm", by="ward").frame[COLUMNS])
    assert wards.loc["tiny", COLUMNS].isna().all()
    assert table.frame.loc["age"].filter(like="patients").to_numpy().sum() == 200
    for text in ("–", "No estimate for ward = 'tiny'", "'ward' is missing for 20", "(0, 60]"):
        assert text in str(table)


@pytest.mark.parametrize(("cause", "left"), [(None, "control"), (1, "new")])
@pytest.mark.few_events
def test_the_plot_favours_the_better_side(trial, cause, left):
    table = pr.subgroup_effects(pr.rmst("Surv(time, event) ~ arm", trial, tau=3, cause=cause), "arm", by="site")
    texts = [text.get_text().strip() for text in pr.plots.forest(table, labels={"site": "Centre"}).axes[0].texts]
    assert {f"← Favours {left}", "Overall", "Centre", f"{table.frame['p_interaction'].iloc[-1]:.3f}"} <= set(texts)


@pytest.mark.slow
def test_posterior_subgroups_agree_with_gee(trial):
    model = pr.survival("Surv(time, event) ~ arm", trial, tau=3, link="cloglog")
    classic = pr.subgroup_effects(model, "arm", by="Z2").frame
    table = pr.subgroup_effects(model, "arm", by="Z2", method="gmm", seed=1)
    np.testing.assert_array_less(abs(table.frame["estimate"] - classic["estimate"]), 0.25 * classic["se"])
    half = classic["p_interaction"].iloc[-1] / 2
    is_larger = classic["estimate"].diff().iloc[-1] > 0
    assert table.frame["prob_interaction"].iloc[-1] == pytest.approx(1 - half if is_larger else half, abs=0.05)
    assert len(pr.plots.forest(table).axes) == 1


@pytest.mark.few_events
def test_three_arms_have_a_row_and_a_panel_each(trial):
    table = pr.subgroup_effects(pr.rmst("Surv(time, event) ~ site", trial, tau=3), "site", by="Z2", reference="west")
    expected = pr.rmst("Surv(time, event) ~ site * Z2", trial, tau=3).fit()
    assert_allclose(
        table.frame.loc["Z2"][COLUMNS], expected.treatment_effect("site", by="Z2", reference="west").frame[COLUMNS]
    )
    assert len(pr.plots.forest(table).axes) == 2


def test_the_baseline_table_by_hand():
    data = pd.DataFrame(
        {"arm": list("aaabbb"), "x": [1.5, 2.5, 3.5, 3.5, 5.5, None], "sex": list("fmmffm"), "w": [1, 1, 2, 1, 3, 1]}
    )
    frame = pr.baseline_table(data, ["x", "sex"], treatment="arm", weights="w").frame
    row = frame.loc[("x", "Mean (SD)")]
    assert row[["a", "b"]].tolist() == ["2.50 (1.00)", "4.50 (1.41)"]
    assert row[["smd", "smd_weighted"]].tolist() == pytest.approx([2 / 1.5**0.5, (5 - 2.75) / 1.5**0.5])
    assert frame.loc[("x", "Missing"), ["a", "b"]].tolist() == ["0", "1"]
    row = frame.loc[("sex", "f")]
    assert row[["a", "b", "b, weighted"]].tolist() == ["1 (33.3%)", "2 (66.7%)", "80.0%"]
    assert row["smd"] == pytest.approx((1 / 3) / (2 / 9) ** 0.5)
    medians = pr.baseline_table(data, "x", treatment="arm", median="x").frame
    assert medians.loc[("x", "Median (quartiles)"), "a"] == "2.50 (2.00 to 3.00)"


def test_overlap_weights_balance_the_means_exactly(gbsg):
    weights = pr.propensity_weights("hormon ~ age + grade", gbsg, target="overlap")
    frame = pr.baseline_table(gbsg, ["age", "grade", "pgr"], treatment="hormon", weights=weights).frame
    assert_allclose(frame.loc[["age", "grade"], "smd_weighted"], 0, atol=1e-7)
    assert frame.loc["pgr"].index.tolist() == ["Median (quartiles)"]


@pytest.mark.parametrize("name", ["smd", "smd_weighted", "variable"])
def test_an_arm_may_have_the_name_of_a_column_of_the_baseline_table(name):
    data = {"arm": ["a", "a", name, name], "age": [1.5, 2.5, 3.5, 4.5], "w": [1, 2, 1, 2]}
    table = pr.baseline_table(data, "age", treatment="arm", weights="w")
    assert table.frame["smd"].iloc[1] == pytest.approx(2 / 0.5**0.5)
    assert table.as_text().splitlines()[2].split()[:3] == ["a", name, "SMD"]


@pytest.mark.parametrize("terms", ["arm", "arm + age"])
@pytest.mark.few_events
def test_the_advice_on_censoring_works_for_a_grouped_series(trial, terms):
    lost = (trial["age"] > 60) & (trial.index % 3 > 0)
    trial.loc[lost, ["time", "event"]] = np.transpose([trial["time"][lost].clip(upper=1) / 2, np.zeros(lost.sum())])
    formula, older = f"Surv(time, event) ~ {terms}", pd.cut(trial["age"], [0, 60, 100])
    with pytest.warns(pr.CensoringWarning) as raised:
        pr.subgroup_effects(pr.rmst(formula, trial, tau=2), "arm", by=older)
    advice = [str(warning.message) for warning in raised if warning.category is pr.CensoringWarning][-1]
    censoring, column = re.search(r'censoring="(.*)"\. First add .* \'(.*)\'', advice).groups()
    assert column == "age group"
    mended = pr.rmst(formula, trial.assign(**{column: older}), tau=2, censoring=censoring)
    assert pr.subgroup_effects(mended, "arm", by=older).frame["estimate"].notna().all()


def test_patients_of_weight_zero_stay_in_the_unweighted_columns(trial):
    trial["matched"] = 1.0 * ((trial["age"] > 50) | (trial["A"] == 1))
    plain, among = (pr.baseline_table(d, ["age"], treatment="A").frame for d in (trial, trial.query("matched > 0")))
    model = pr.rmst("Surv(time, event) ~ A", trial, tau=4, treatment="A", weights="matched")
    for table in (
        pr.baseline_table(trial, ["age"], treatment="A", weights="matched"),
        pr.baseline_table(model, ["age"]),
    ):
        pd.testing.assert_frame_equal(table.frame[plain.columns], plain)
        assert table.frame["0, weighted"].iloc[1] == among["0"].iloc[1]


def test_the_digits_follow_the_statistic():
    marker = np.tile([0.011, 0.018, 0.024, 0.035, 900], 2)
    frame = pr.baseline_table({"arm": np.repeat(["a", "b"], 5), "troponin": marker}, "troponin", treatment="arm").frame
    assert frame["a"].iloc[1] == "0.0240 (0.0180 to 0.0350)"


@pytest.mark.parametrize(
    "bands",
    [
        ["<5", "5-9", "10+", "Unknown"],
        ["under 65", "65 to 74", "75 or older"],
        ["≤ 2.5", "> 2.5"],
        ["0", "1", "2-10", ">10"],
        ["(-5, 0]", "(0, 5]", "(5, 100]", "(100, 1000]"],
        ["Stage 2", "Stage 10", "Other"],
    ],
)
def test_bands_come_in_their_natural_order(bands):
    data = {"arm": ["a", "b"] * len(bands), "band": np.repeat(bands[::-1], 2)}
    assert list(pr.baseline_table(data, "band", treatment="arm").frame.loc["band"].index) == bands


def test_numbers_read_as_text_are_not_counted_in_silence(trial):
    with pytest.warns(pr.DataWarning, match="numbers stored as text.*decimal="):
        pr.baseline_table(
            trial.assign(age=(trial["age"] // 4).astype(str).mask(trial.index < 5, "1,5")), "age", treatment="A"
        )
