import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import pseudoreg as pr
from pseudoreg.qualification.validate import reference_values


def test_hc0_is_the_robust_variance(veteran):
    model = pr.rmst("Surv(time, status) ~ trt + karno + celltype", veteran, tau=365)
    expected = reference_values().loc["rmst", "expected"]["SE"]
    assert_allclose([model.fit(name).bse["trt[T.test]"] for name in ("robust", "HC0")], expected, rtol=1e-9)


def test_log_link_agrees_with_r(gbsg):
    # R: pseudo 1.4.3, then geepack 1.3.9.
    fit = pr.rmst("Surv(rfstime, status) ~ hormon + age + grade", gbsg, tau=1825, link="log").fit()
    assert_allclose(fit.params[["Intercept", "hormon[T.yes]"]], [7.292285238445, 0.09737952104561], rtol=1e-6)
    assert_allclose(fit.bse[["Intercept", "hormon[T.yes]"]], [0.1021514698983, 0.03621641979553], rtol=1e-6)


def test_incomplete_rows_go_before_the_jackknife_as_in_r(pbc):
    with pytest.warns(pr.MissingDataWarning, match="134 of 418 rows.*'trt'.*'chol'"):
        fit = pr.rmst("Surv(time, status == 2) ~ trt + age + np.log(bili) + chol", pbc, tau=3650).fit()
    assert fit.nobs == 284
    assert_allclose([fit.params["np.log(bili)"], fit.bse["np.log(bili)"]], [-735.296830107883, 64.336484856495])


@pytest.mark.parametrize("link", [sm.families.links.Identity(), sm.families.links.Log()])
def test_agrees_with_statsmodels(trial, link):
    model = pr.rmst("Surv(time, event) ~ arm * site + bs(Z1, df=3)", trial, tau=5, link=link, strata="arm")
    fit = model.fit()
    start = fit.params.to_numpy() * 0.9
    peer = sm.GEE(model.endog, model.exog, np.arange(200), family=sm.families.Gaussian(link))
    peer = peer.fit(start_params=start, ctol=1e-10, maxiter=300)
    assert_allclose(fit.params, peer.params, atol=1e-7)
    assert_allclose(fit.cov_params(), peer.cov_params(), atol=1e-7)
    assert_allclose(fit.pvalues, peer.pvalues, atol=1e-6)
    assert_allclose(fit.conf_int(0.1), peer.conf_int(0.1), atol=1e-6)
    assert_allclose(model.endog, pr.pseudo_rmst(trial["time"], trial["event"], 5, strata=trial["arm"]))


def test_arrays_give_the_formulas_fit(trial):
    expected = pr.rmst("Surv(time, event) ~ A + Z1", trial, tau=5).fit()
    exog = sm.add_constant(trial[["A", "Z1"]])
    shuffled = pr.PseudoRMST(trial["time"], exog.sample(frac=1, random_state=0), trial["event"][::-1], tau=5).fit()
    plain = pr.PseudoRMST(trial["time"].tolist(), exog.to_numpy(), trial["event"].to_numpy(), tau=5).fit()
    assert list(shuffled.params.index) == ["const", "A", "Z1"]
    assert list(plain.params.index) == ["const", "x1", "x2"]
    for fit in (shuffled, plain):
        assert_allclose(fit.summary_frame(), expected.summary_frame(), atol=1e-10)
    assert_allclose(plain.predict([[1, 1, 0.5]]), expected.predict({"A": 1, "Z1": 0.5}))
    assert_allclose(shuffled.predict(exog[["Z1", "A", "const"]]), expected.fittedvalues)


def test_a_distant_origin_costs_no_precision(trial):
    near = pr.rmst("Surv(time, event) ~ arm * age", trial, tau=5).fit()
    far = pr.rmst("Surv(time, event) ~ arm * age", trial.assign(age=trial["age"] + 10**7), tau=5).fit()
    assert_allclose(far.summary_frame().iloc[2:], near.summary_frame().iloc[2:], rtol=1e-6)
    assert_allclose(far.get_prediction().se_mean, near.get_prediction().se_mean, rtol=1e-6)
    assert_allclose(far.treatment_effect("arm").frame, near.treatment_effect("arm").frame, rtol=1e-5)


def test_summary_states_the_data(pbc):
    with pytest.warns(pr.MissingDataWarning):
        fit = pr.rmst("Surv(time, status == 2) ~ trt", pbc, tau=3000).fit()
    facts = fit.summary().tables[0].frame.iloc[:, 0]
    deaths = ((pbc["status"] == 2) & (pbc["time"] <= 3000))[:312].sum()
    assert facts[["τ", "Link", "Patients", "Events by τ", "Dropped rows"]].tolist() == [
        "3000",
        "identity",
        "312",
        str(deaths),
        "106",
    ]


def test_a_level_with_one_patient_gives_finite_numbers_and_says_so(trial):
    trial.loc[trial["time"].idxmax(), "site"] = "lone"
    model = pr.rmst("Surv(time, event) ~ arm + site", trial, tau=5)
    for cov_type in ("robust", "HC2", "HC3"):
        with pytest.warns(pr.InferenceWarning, match="one patient.*site = 'lone'"):
            frame = model.fit(cov_type).summary_frame()
        assert np.isfinite(frame.drop(columns="statistic")).all(axis=None)  # that patient's own mean has an SE of 0
    with pytest.raises(ValueError, match="site = 'lone'"):
        model.fit_bayes()


def test_an_arm_with_no_events(trial):
    trial.loc[trial["arm"] == "control", ["time", "event"]] = [6.0, 0]
    model = pr.rmst("Surv(time, event) ~ arm", trial, tau=5, strata="arm")
    with pytest.warns(pr.InferenceWarning, match="arm = 'control'.*all equal"):
        fit = model.fit()
    treated = model.endog[trial["arm"] == "new"]
    assert_allclose(fit.params, [5, treated.mean() - 5])
    assert_allclose(fit.bse, [0, treated.std() / np.sqrt(len(treated))])
    assert fit.summary_frame().notna().all(axis=None)
    with pytest.raises(ValueError, match="arm = 'control'"):
        model.fit_bayes(weighting="fixed")


def test_a_log_link_that_cannot_converge_names_the_level(trial):
    trial.loc[trial["site"] == "west", ["time", "event"]] = [0.0, 1]
    with pytest.raises(ValueError, match="did not converge.*site = 'west'"):
        pr.rmst("Surv(time, event) ~ site", trial, tau=5, link="log").fit()
