"""Plausible calls that ask another question than the one meant, and advice that must work when pasted."""

import re
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import pseudoreg as pr

FORMULA = "Surv(time, event) ~ A"
ENTRY_POINTS = {
    "rmst": lambda f, d, **options: pr.rmst(f, d, tau=4, **options).fit().summary(),
    "curve": lambda f, d, **options: pr.rmst_curve(f, d, taus=[2, 4], df=1, **options).fit().effect_curve("A"),
    "methods": lambda f, d, **options: pr.compare_methods(f, d, tau=4, treatment="A", methods="gee", **options),
    "sensitivity": lambda f, d, **o: pr.tau_sensitivity(f, d, taus=[4], treatment="A", methods="gee", **o),
    "comparator": lambda f, d, **options: pr.comparators.kaplan_meier(f, d, tau=4, treatment="A", **options).summary(),
}


def said(call):
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        try:
            call()
        except ValueError as error:
            return str(error)
    return " ".join(str(warning.message) for warning in raised)


@pytest.fixture
def adtte(trial):
    one = trial.assign(USUBJID=[f"S-{number}" for number in range(200)], PARAMCD="OS")
    return pd.concat([one, one.assign(PARAMCD="PFS", time=0.8 * one["time"])], ignore_index=True)


@pytest.mark.parametrize("entry", ENTRY_POINTS)
@pytest.mark.slow
def test_several_endpoints_and_repeated_patients(adtte, entry):
    run = ENTRY_POINTS[entry]
    with pytest.warns(pr.DataWarning, match="2 endpoints, PARAMCD = 'OS', 'PFS'"):
        assert "PARAMCD" in run(FORMULA, adtte).as_csv()
    with pytest.warns(pr.DataWarning, match="'USUBJID' repeats in 200 of the 400 rows \\(such as 'S-0'"):
        table = run(FORMULA, adtte.drop(columns="PARAMCD"))
    assert "USUBJID" in table.as_text()
    assert "S-0" not in table.as_text()  # so that remove_data leaves no label
    assert "Warning" not in run(FORMULA, adtte, subset=adtte["PARAMCD"] == "PFS").as_text()


@pytest.mark.parametrize("name", ["SUBJID", "id", "patient_id", "PatientID", "Subject No.", "ptid", "record_id"])
def test_the_names_of_identifiers(adtte, name):
    data = adtte.drop(columns="PARAMCD").rename(columns={"USUBJID": name})
    assert name in said(lambda: pr.rmst(FORMULA, data, tau=4))
    assert name in said(lambda: pr.rmst(FORMULA, data.set_index(name), tau=4))
    assert said(lambda: pr.rmst(FORMULA, data, tau=4, groups=name)) == ""


def test_columns_that_repeat_for_good_reason(trial, adtte):
    data = trial.assign(SITEID=np.arange(200) // 20, SUBJID=np.arange(200) % 20, STUDYID="X", pT=1, patient=True)
    assert said(lambda: pr.rmst(FORMULA, data, tau=4)) == ""
    assert said(lambda: pr.rmst(FORMULA, trial.assign(id=[None] * 100 + [*range(100)]), tau=4)) == ""
    assert said(lambda: pr.rmst(FORMULA, adtte, tau=4, groups="USUBJID")) == ""
    assert "PARAMCD" in said(lambda: pr.rmst(FORMULA, adtte, tau=4, groups="age"))


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d,
        lambda d: d.assign(PARAMCD=d["PARAMCD"].str.encode("ascii"), three=d["three"].replace(0, 2.0**-260)),
        lambda d: d.assign(three=(d["three"] / 10).astype("float32")),
        lambda d: d.assign(three=pd.cut(d["three"], [-1, 0, 1, 2])),
        lambda d: d.to_dict("list"),
        lambda d: pl.DataFrame(d.to_dict("list")),
    ],
    ids=["pandas", "SAS", "float32", "intervals", "dict", "polars"],
)
@pytest.mark.slow
def test_a_suggested_subset_works_on_the_data_at_hand(adtte, convert):
    adtte["three"] = adtte["age"] % 3 * 1.0

    def pasted(message, data):
        return eval(re.search(r"subset=(.*[\])])\.", message)[1], {"data": data})

    data = convert(adtte)
    assert pr.rmst(FORMULA, data, tau=4, subset=pasted(said(lambda: pr.rmst(FORMULA, data, tau=4)), data)).nobs == 200
    data = convert(adtte[:200])

    def compare(**options):
        return pr.comparators.tian("Surv(time, event) ~ C(three)", data, tau=3, treatment="three", **options)

    assert compare(subset=pasted(said(compare), data)).nobs == (adtte["three"][:200] < 2).sum()


@pytest.mark.slow
def test_three_arms_as_numbers(trial, tmp_path):
    trial["TRTPN"] = trial["age"] % 3 + 1
    formula, options = "Surv(time, event) ~ TRTPN", {"treatment": "TRTPN", "seed": 1}
    model = pr.rmst(formula, trial, tau=4)
    assert "write C(TRTPN)" in model.fit().summary().as_html()
    for call in (
        lambda: model.fit().treatment_effect("TRTPN").as_html(),
        lambda: pr.rmst_curve(formula, trial).fit().effect_curve("TRTPN").as_html(),
        lambda: pr.compare_methods(formula, trial, tau=4, methods="gee", **options).as_html(),
        lambda: pr.plots.posterior(model.fit_bayes(seed=1), treatment="TRTPN").get_supxlabel(),
    ):
        with pytest.warns(pr.InferenceWarning, match="3 values but enters the formula as a number.*C\\(TRTPN\\)"):
            assert "C(TRTPN)" in call()
    with pytest.warns(pr.InferenceWarning, match="C\\(TRTPN\\)"):
        page = pr.report(model, sections=["result", "effects"], path=tmp_path / "r.html", **options).read_text("utf-8")
    assert (page.count("3 values but enters the formula as a number"), page.count("C(TRTPN)")) == (1, 0)
    for terms in ("C(TRTPN)", "TRTPN + I(TRTPN**2)", "C(TRTPN) + TRTPN:Z1"):
        assert said(lambda: pr.rmst(f"Surv(time, event) ~ {terms}", trial, tau=4).fit().treatment_effect("TRTPN")) == ""  # noqa: B023


def test_a_comparison_hides_the_competing_events(pbc):
    for event in ("status == 1", "status > 0", "(status == 2).astype(int)"):
        with pytest.warns(pr.DataWarning, match="holds 0, 1, 2.*Write Surv\\(time, status\\) with cause="):
            pr.rmst(f"Surv(time, {event}) ~ age", pbc, tau=3000, cause=1)
    with pytest.warns(pr.DataWarning, match="no event competes"):
        pr.pseudo_rmst(pbc["time"], pbc["status"] == 1, 3000, cause=1)
    assert said(lambda: pr.rmst("Surv(time, status == 2) ~ age", pbc, tau=3000)) == ""


@pytest.mark.parametrize("codes", [1, 2])
@pytest.mark.parametrize(
    "event", ["CNSR", "CNSR == 1", "CNSR > 0", "CNSR != 0", "OSCNSR", "pfs_cnsr == 1", "Q('CNSR (OS)')", "OSCNSR - 1"]
)
def test_advice_on_a_censoring_flag_gives_the_right_fit(trial, codes, event):
    flag = (1 - trial["event"]) * (1 + trial["age"] % codes)
    data = trial.assign(**dict.fromkeys(["CNSR", "OSCNSR", "pfs_cnsr", "CNSR (OS)"], flag))
    message = said(lambda: pr.rmst(f"Surv(time, {event}) ~ A", data, tau=4))
    (advice,) = re.findall(r"Surv\(time, .*? == \d\)", message)
    assert_allclose(pr.rmst(f"{advice} ~ A", data, tau=4).endog, pr.rmst(FORMULA, data, tau=4).endog)


def test_one_less_the_flag_serves_only_for_two_codes(trial):
    data = trial.assign(CNSR=1 - trial["event"], uncensored=trial["event"], OSCENS=trial["event"])
    for event in ("1 - CNSR", "CNSR != 1", "uncensored", "OSCENS == 1"):
        assert said(lambda: pr.rmst(f"Surv(time, {event}) ~ A", data, tau=4)) == ""  # noqa: B023
    assert "named for censoring" in said(lambda: pr.rmst("Surv(time, OSCENS) ~ A", data, tau=4))
    data["CNSR"] *= 1 + trial["age"] % 2
    for event in ("1 - CNSR", "CNSR != 1"):
        assert "Surv(time, CNSR == 0)" in said(lambda: pr.rmst(f"Surv(time, {event}) ~ A", data, tau=4))  # noqa: B023
    assert "Surv(time, code == 3)" in said(
        lambda: pr.rmst("Surv(time, code - 1) ~ A", data.assign(code=data["CNSR"] + 1), tau=4)
    )


@pytest.mark.parametrize(
    ("term", "hint"),
    [
        ("(1 | site)", "groups='site'"),
        ("(1 + A | age)", "groups='age'"),
        ("(1 || site)", "groups="),
        ("cluster(site)", "groups='site'"),
        ("frailty(site)", "groups='site'"),
        ("strata(site)", "write C(site). To let censoring depend on it, pass strata='site'"),
        ("offset(np.log(age))", "Enter np.log(age) as an ordinary term"),
        ("strata(site, Z2)", "C(site) + C(Z2). To let censoring depend on it, pass strata=['site', 'Z2']"),
        ("strata(age > 50)", "Make it a column first"),
        ("(Z1 + Z2)^2", "write **"),
        ("(X2 | Z2)", "write I(X2 | Z2)"),
        ("as.factor(site)", "C(x)"),
        ("I(age == 50 | age == 60)", "Write I((age == 50) | (age == 60))"),
        ("I(site == 'a|b' & age > 60)", "Write I((site == 'a|b') & (age > 60))"),
        ("I(age < 50 or age > 60)", "Write I((age < 50) | (age > 60))"),
        ("I(age == 50 | 60)", "each comparison in parentheses"),
    ],
)
def test_habits_from_r(trial, term, hint):
    assert hint in said(lambda: pr.rmst(f"{FORMULA} + {term}", trial, tau=4))


def test_conditions_in_parentheses_and_a_function_of_ones_own_pass(trial):
    for term in ("I((age < 50) | (age > 60))", "I(Z2 | X2)", "strata(age)"):
        assert said(lambda: pr.rmst(f"{FORMULA} + {term}", trial, tau=4, eval_env={"strata": np.log})) == ""  # noqa: B023


def test_strata_are_not_taken_for_adjustment(trial):
    def summary(terms, strata):
        return pr.rmst(f"Surv(time, event) ~ {terms}", trial, tau=4, strata=strata).fit().summary().as_html()

    assert "The strata (site) only let censoring differ between them. They are not adjusted for" in summary(
        "A", ["A", "site"]
    )
    assert "not adjusted" not in summary("A + C(site)", "site") + summary("A", trial["A"].to_numpy())


def test_a_level_given_as_alpha_and_a_ratio_above_zero(trial):
    model = pr.rmst(FORMULA, trial, tau=4)
    gee, bayes = model.fit(), model.fit_bayes(seed=1)
    for call in (
        gee.summary,
        lambda alpha: bayes.contrast("A", alpha=alpha),
        lambda alpha: gee.treatment_effect("A", alpha=alpha),
        lambda alpha: pr.compare(gee, bayes, alpha=alpha),
        lambda alpha: pr.compare_methods(FORMULA, trial, tau=4, treatment="A", methods=["gee", "tian"], alpha=alpha),
    ):
        with pytest.warns(pr.InferenceWarning, match="5% intervals.*alpha=0.05") as caught:
            assert call(alpha=0.95).as_html().count("pass alpha=0.05") == 1
        assert len(caught) == 1
    with pytest.warns(pr.InferenceWarning, match="pass above=1"):
        assert "above=1" in bayes.treatment_effect("A", scale="ratio", above=0).as_html()


@pytest.mark.parametrize("contrast", ["Treatment(2)", "Treatment(-2)", "Treatment('south')"])
def test_a_position_counts_the_declared_levels(trial, contrast):
    trial["site"] = pd.Categorical(trial["site"], ["east", "north", "south", "west"])
    fit = pr.rmst(f"Surv(time, event) ~ C(site, {contrast})", trial, tau=4).fit()
    assert list(fit.treatment_effect("site").frame.index) == ["north vs south", "west vs south"]
    with pytest.raises(ValueError, match="picks the level 'east', which no patient"):
        pr.rmst("Surv(time, event) ~ C(site, Treatment(0))", trial, tau=4)


@pytest.mark.parametrize("noise", [1e-15, 1e-9])
@pytest.mark.parametrize("unit", [1e-9, 1, 1e6])
@pytest.mark.slow
def test_times_that_differ_by_rounding_are_tied(trial, noise, unit):
    ended = trial["time"] <= 4
    exact = trial.assign(time=np.ceil(trial["time"]).clip(upper=4) * unit, event=trial["event"] * ended)
    rounded = exact.assign(time=exact["time"] * (1 - noise * (trial["age"] % 3) - noise * ~ended))
    options = {"tau": 4 * unit, "treatment": "A", "methods": ["kaplan_meier", "zucker", "tian", "gee"]}
    expected, found = (pr.compare_methods(f"{FORMULA} + Z1", data, **options).frame for data in (exact, rounded))
    assert_allclose(found, expected, rtol=1e-6)
    assert_allclose(
        pr.pseudo_rmst(rounded["time"], exact["event"], 4 * unit),
        pr.rmst(FORMULA, exact, tau=4 * unit).endog,
        atol=1e-7 * unit,
    )


def test_tian_is_kaplan_meier_under_heavy_ties(trial):
    data, options = trial.assign(time=np.ceil(trial["time"])), {"tau": 5, "treatment": "A"}
    tian, classic = (f(FORMULA, data, **options) for f in (pr.comparators.tian, pr.comparators.kaplan_meier))
    assert_allclose(tian.arms["estimate"], classic.arms["estimate"])
    assert tian.se == pytest.approx(classic.se, rel=0.02)
    assert pr.comparators.tian(FORMULA, data, ties="survRM2", **options).estimate != pytest.approx(classic.estimate)


@pytest.mark.parametrize("scale", ["age * 1e-12", "age + 1e9"])
def test_a_term_that_depends_on_other_rows_is_seen_in_any_unit(trial, scale):
    trial["c"] = trial.eval(scale)
    with pytest.raises(ValueError, match="depends on other rows"):
        pr.rmst("Surv(time, event) ~ I(c - c.mean())", trial, tau=4).fit().predict(trial[:3])
    fit = pr.rmst("Surv(time, event) ~ center(c)", trial, tau=4).fit()
    assert_allclose(fit.predict(trial[:3]), fit.fittedvalues[:3])


@pytest.mark.parametrize("as_dict", [False, True])
def test_editing_the_data_after_a_fit_changes_nothing(trial, as_dict):
    trial["old"] = (trial["age"] > 60) * 1
    data = {name: column.to_numpy(copy=True) for name, column in trial.items()} if as_dict else trial
    fit = pr.rmst("Surv(time, event) ~ A * age", data, tau=4).fit()
    before = fit.treatment_effect("A", by="old").frame
    if as_dict:
        data["old"][:] = 1 - data["old"]
    else:
        data.loc[:, "old"] = 1 - data["old"]
    pd.testing.assert_frame_equal(fit.treatment_effect("A", by="old").frame, before)


@pytest.mark.slow
def test_the_bundled_trials_raise_no_warning(gbsg, veteran, pbc):
    for formula, data, tau, treatment, options in [
        ("Surv(rfstime, status) ~ hormon + age + grade + nodes", gbsg, 1825, "hormon", {}),
        ("Surv(time, status) ~ trt + celltype + karno", veteran, 180, "trt", {}),
        ("Surv(time, status == 2) ~ trt + age + np.log(bili)", pbc[:312], 3000, "trt", {}),
        ("Surv(time, status) ~ trt + age", pbc[:312], 3000, "trt", {"cause": 2}),
    ]:
        assert "Warning" not in str(pr.compare_methods(formula, data, tau=tau, treatment=treatment, seed=1, **options))


@pytest.mark.parametrize("labels", [["N", "Y"], ["0", "1"], ["No", "Yes"]])
def test_a_censoring_flag_as_text(trial, labels):
    data = trial.assign(CNSR=np.array(labels, object)[1 - trial["event"]])
    for event in ("CNSR", f"CNSR == {labels[1]!r}"):
        message = said(lambda: pr.rmst(f"Surv(time, {event}) ~ A", data, tau=4))  # noqa: B023
        assert re.findall(r"CNSR == '(\w+)'", message) == [labels[0]]


def test_a_censoring_day_is_no_flag(trial):
    data = trial.assign(CNSRDY=6, not_cnsr=trial["event"])
    for event in ("(event == 1) & (time <= CNSRDY)", "not_cnsr"):
        assert said(lambda: pr.rmst(f"Surv(time, {event}) ~ A", data, tau=4)) == ""  # noqa: B023


def test_a_recoding_that_keeps_one_cause(pbc):
    with pytest.warns(pr.DataWarning, match="to one kind of event"):
        pr.rmst("Surv(time, status * (status == 2)) ~ age", pbc, tau=3000, cause=2)


@pytest.mark.parametrize("site", [{"STUDYID": "extension"}, {"SITEID": 2}])
def test_usubjid_does_not_start_again_in_another_study(trial, site):
    once = trial.assign(USUBJID=trial.index.map("U{}".format), STUDYID="parent", SITEID=1)
    with pytest.warns(pr.DataWarning, match="'USUBJID' repeats in 200"):
        pr.rmst("Surv(time, event) ~ A", pd.concat([once, once.assign(**site)]), tau=3)


def test_the_baseline_table_warns_of_stacked_endpoints(trial):
    stacked = pd.concat([trial.assign(PARAMCD=code) for code in ("OS", "PFS")])
    with pytest.warns(pr.DataWarning, match="2 endpoints"):
        assert "2 endpoints" in pr.baseline_table(stacked, "age", treatment="arm").notes[-1]


@pytest.mark.parametrize(
    ("values", "event"), [(["yes", "no"], "== 'yes'"), ([True, False], "== True"), ([True, False], "")]
)
def test_a_plain_flag_of_censoring_is_not_taken_for_the_event(trial, values, event):
    trial["is_censored"] = np.array(values)[trial["event"]]
    with pytest.warns(pr.DataWarning, match="named for censoring") as raised:
        pr.rmst(f"Surv(time, is_censored {event}) ~ A", trial, tau=3)
    advice = re.search(r"Use (Surv\(.*\));", str(raised[0].message))[1]
    assert_allclose(pr.rmst(f"{advice} ~ A", trial, tau=3).endog, pr.rmst("Surv(time, event) ~ A", trial, tau=3).endog)
