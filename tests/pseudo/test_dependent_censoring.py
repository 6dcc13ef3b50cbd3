import re
from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from definitions import augmented_values
from numpy.testing import assert_allclose

import pseudoreg as pr
from pseudoreg.pseudo import augmented


def dependent(n, seed=1):
    return replace(pr.simulation.scenario("5"), dropout_log_hazard_ratios={"A": 0.5, "Z1": 0.5}).sample(n, seed=seed)


@pytest.mark.parametrize("cause", [None, 1])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.slow
def test_augmented_values_are_the_formula_as_written(trial, cause, weighted):
    data = trial.assign(
        time=np.ceil(4 * trial["time"]) / 4, w=1 + weighted * (trial["age"] % 3)
    )  # with ties, also at τ
    data["status"] = data["event"] * (1 + (data["X1"] > 0.5) * (cause is not None))
    model = pr.rmst("Surv(time, status) ~ A + Z1", data, tau=4, censoring="Z2 + Z1", cause=cause, weights="w")

    def value(time, counted):
        return np.minimum(time, 4) if cause is None else np.maximum(4 - time, 0) * counted

    columns = (data[names].to_numpy(float) for names in (["Z2", "Z1"], ["A", "Z1", "Z2"]))
    expected = augmented_values(
        data["time"].to_numpy(), data["status"].to_numpy(), value, 4, cause, *columns, data["w"].to_numpy()
    )
    assert_allclose(model.endog, expected, atol=1e-5)


def test_strata_curves_and_arrays_give_the_same_values(trial):
    single = pr.rmst("Surv(time, event) ~ A + Z1", trial, tau=4, censoring="Z2")
    curve = pr.rmst_curve("Surv(time, event) ~ A + Z1", trial, taus=[2, 4], df=1, censoring="Z2")
    assert_allclose(curve.endog[1::2], single.endog)
    exog = sm.add_constant(trial[["A", "Z1"]])
    assert_allclose(
        pr.PseudoRMST(trial["time"], exog, trial["event"], tau=4, censoring=trial["Z2"]).endog, single.endog
    )
    same = pr.rmst("Surv(time, event) ~ A + Z1", trial, tau=4, censoring="A + Z1").endog
    assert_allclose(pr.PseudoRMST(trial["time"], exog, trial["event"], tau=4, censoring="A + Z1").endog, same)
    assert_allclose(pr.pseudo_rmst(trial["time"], trial["event"], 4, censoring=trial[["A", "Z1"]].to_numpy()), same)
    stratified = pr.rmst("Surv(time, event) ~ A", trial, tau=4, censoring="A", strata="A").endog
    arm = trial[trial["A"] == 1]
    assert_allclose(stratified[arm.index], pr.rmst("Surv(time, event) ~ 1", arm, tau=4, censoring="1").endog)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pseudoreg.PseudoregWarning")  # a few of these patients have large weights
@pytest.mark.parametrize("cause", [None, 1])
def test_the_grid_of_large_trials_moves_no_estimate(monkeypatch, cause):
    data = dependent(6000)
    data["event"] *= 1 + (data["X1"] > 0.5) * (cause is not None)

    def fit():
        return pr.rmst("Surv(time, event) ~ A + Z1 + Z2", data, tau=5, censoring="A + Z1", cause=cause).fit()

    on_grid = fit()
    monkeypatch.setattr(augmented, "_CUTS", 6000)
    exact = fit()
    assert 0 < (abs(on_grid.params - exact.params) / exact.bse).max() < 0.02


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pseudoreg.PseudoregWarning")
def test_it_removes_the_bias():
    design = replace(pr.simulation.scenario("1"), covariates=pr.simulation.scenario("5").covariates)
    design = replace(design, log_hazard_ratios={"Z1": 1}, dropout_log_hazard_ratios={"Z1": 1})
    data, truth = design.sample(60_000, seed=1), design.true_rmst(4, arm=0)
    plain, mended = (pr.rmst("Surv(time, event) ~ A", data, tau=4, censoring=terms).fit() for terms in (None, "Z1"))
    assert abs(mended.params["Intercept"] - truth) < 4 * mended.bse["Intercept"] < plain.params["Intercept"] - truth


# R's survival 3.5-3: coxph's score and robust score tests, with each event moved ahead of tied censorings.
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, {"hormon": 4.33143307683, "grade": 5.25849509276, "Overall": 10.2182008007}),
        ({"strata": "meno"}, {"Overall": 9.82855933181}),
        ({"groups": "age"}, {"Overall": 6.85798970484}),
        ({"weights": "w"}, {"Overall": 11.751964964}),
    ],
)
def test_the_check_agrees_with_r(gbsg, options, expected):
    gbsg["w"] = 1 + gbsg["size"] / 10
    frame = pr.rmst("Surv(rfstime, status) ~ hormon + grade + nodes", gbsg, tau=1825, **options).check_censoring().frame
    assert_allclose(frame.loc[list(expected), "statistic"], list(expected.values()))
    assert frame["df"].tolist() == [1, 2, 1, 4]


def test_nothing_to_test(trial):
    frame = pr.rmst("Surv(time, event) ~ 0 + arm + Z1", trial, tau=4, strata="arm").check_censoring().frame
    assert frame["df"].tolist() == [0, 1, 1]
    for terms, data in (("1", trial), ("A", trial.assign(event=1))):
        assert "nothing to test" in str(pr.rmst(f"Surv(time, event) ~ {terms}", data, tau=4).fit().summary())
    uncensored = pr.rmst("Surv(time, event) ~ A", trial.assign(event=1), tau=4, censoring="Z1")
    assert_allclose(uncensored.endog, np.minimum(trial["time"], 4))


def test_the_warning_names_the_terms_and_the_call_that_mends_it():
    data, formula = dependent(3000), "Surv(time, event) ~ C(A) + Z1 + Z2"
    for given in (None, "C(A)"):
        with pytest.warns(pr.CensoringWarning, match="depends on 'Z1'") as caught:
            fit = pr.rmst(formula, data, tau=3, censoring=given).fit()
        assert "depends on" in fit.treatment_effect("A").as_csv()
        advice = re.search("censoring='(.*)'", str(caught[0].message))[1]
        summary = pr.rmst(formula, data, tau=3, censoring=advice).fit().summary().tables[0].frame.iloc[:, 0]
        assert summary[["Censoring model", "Censoring check"]].str[:9].tolist() == ["C(A) + Z1", "p < 0.001"]


def test_a_fixed_end_of_study_rests_on_the_outcome_model(trial):
    trial["year"] = trial["age"] % 4
    end = 5.5 - trial["year"] - trial["X1"].rank() / 250
    data = trial.assign(time=np.minimum(trial["time"], end), event=(trial["time"] <= end) * 1)
    for terms in ("year", "C(year)", "I(year + X1.rank() / 250)"):
        with pytest.warns(pr.PseudoregWarning) as caught:
            model = pr.rmst("Surv(time, event) ~ A", data, tau=4.5, censoring=terms)
        said = " ".join(str(warning.message) for warning in caught)
        assert f"Cox model of censoring did not converge for {terms!r}" in said
        assert "rests on the Cox model of the event" in said
        fit = model.fit()
        assert abs(model.endog.mean() - np.minimum(trial["time"], 4.5).mean()) < fit.bse["Intercept"]


def test_extreme_weights_are_pointed_out(trial):
    risky = trial["Z2"] == 1
    spared = trial["time"][risky].idxmax()
    cut = risky & (trial.index != spared) & (trial["time"] > 0.2 + trial["age"] / 100)
    data = trial.assign(
        time=trial["time"].mask(cut, 0.2 + trial["age"] / 100 - trial.index / 1e4), event=trial["event"] * ~cut
    )
    with pytest.warns(pr.PseudoregWarning) as caught:
        pr.rmst("Surv(time, event) ~ A", data, tau=4, censoring="Z2")
    assert "censoring weights are extreme" in " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("censoring", "message"),
    [
        ("time ~ A", "right side of a formula alone"),
        (["A"], "not list"),
        ("A + aeg", "Did you mean 'age'"),
        ("", "right side"),
    ],
)
def test_bad_terms(trial, censoring, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pr.rmst("Surv(time, event) ~ A", trial, tau=4, censoring=censoring)


def test_its_columns_decide_the_complete_cases_too(trial):
    with pytest.warns(pr.MissingDataWarning, match="'Z1' \\(1\\)"):
        assert pr.rmst("Surv(time, event) ~ A", trial.assign(Z1=trial["Z1"].shift()), tau=4, censoring="Z1").nobs == 199


@pytest.mark.filterwarnings("ignore::pseudoreg.PseudoregWarning")  # the last patients' weights are large
@pytest.mark.parametrize("strata", [None, "A"])
def test_nothing_changes_once_everyone_has_had_an_event(trial, strata):
    trial.loc[trial["time"] == trial["time"].max(), "time"] -= (
        np.arange((trial["time"] == trial["time"].max()).sum()) / 99
    )
    trial.loc[trial.groupby("A")["time"].idxmax(), "event"] = 1
    trial["status"], end = trial["event"] * (1 + trial.index % 2), trial["time"].max()

    def values(tau, event="event", **options):
        return pr.rmst(f"Surv(time, {event}) ~ A", trial, tau=tau, censoring="Z1", strata=strata, **options).endog

    assert_allclose(values(100 * end), values(end), atol=1e-8)
    # Each further year is lost to one cause or the other.
    more = [values(end + 2, "status", cause=k) - values(end + 1, "status", cause=k) for k in (1, 2)]
    assert sum(more).mean() == pytest.approx(1, abs=0.01)
