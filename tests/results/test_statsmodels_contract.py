import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.summary2 import summary_col

import pseudoreg as pr

TERMS = "arm * site + center(age) + bs(Z1, df=3)"
OPTIONS = getattr(statsmodels.formula, "options", None)


@pytest.fixture(params=["patsy", "formulaic"] if OPTIONS else ["patsy"])
def fits(request, trial, monkeypatch):
    """Ours under each formula engine; and OLS on the same pseudo-values, which is the same estimator."""
    if OPTIONS:
        monkeypatch.setattr(OPTIONS, "formula_engine", "patsy")
    trial["y"] = pr.pseudo_rmst(trial["time"], trial["event"], 5)
    peer = smf.ols(f"y ~ {TERMS}", trial).fit(cov_type="HC0")
    hypotheses = "arm[T.new] + arm[T.new]:site[T.west] = 0.5, center(age) = 0"
    answers = {
        "t": peer.t_test(hypotheses).summary_frame(),
        "wald": peer.wald_test(hypotheses, scalar=True),
        "f": peer.f_test(hypotheses),
        "terms": peer.wald_test_terms(scalar=True, combine_terms=["site"]).table,
        "pairs": peer.t_test_pairwise("site").result_frame,
        "prediction": peer.get_prediction(trial[5:9]).summary_frame(),
    }
    if OPTIONS:
        monkeypatch.setattr(OPTIONS, "formula_engine", request.param)
    return pr.rmst(f"Surv(time, event) ~ {TERMS}", trial, tau=5).fit(), hypotheses, answers


def test_tests_agree_with_ols(fits):
    fit, hypotheses, answers = fits
    assert_allclose(fit.t_test(hypotheses).summary_frame(), answers["t"])
    assert_allclose(fit.wald_test(hypotheses).pvalue, answers["wald"].pvalue)
    assert_allclose(fit.f_test(hypotheses).pvalue, answers["f"].pvalue)
    terms = fit.wald_test_terms(combine_terms=["site"])
    pd.testing.assert_frame_equal(terms.table, answers["terms"].astype(terms.table.dtypes))
    pd.testing.assert_frame_equal(fit.t_test_pairwise("site").result_frame, answers["pairs"])
    assert "arm:site" in str(terms)
    assert "chi2" in str(fit.wald_test(np.eye(10)[1:]))
    assert "P>|z|" in str(fit.t_test("center(age)"))


def test_predictions_agree_with_ols(fits, trial):
    fit, _, answers = fits
    frame = fit.get_prediction(trial[5:9]).summary_frame()
    assert_allclose(frame, answers["prediction"][frame.columns])
    pd.testing.assert_series_equal(fit.predict(trial[5:9]), fit.fittedvalues[5:9], check_index_type=False)
    assert fit.predict(trial.iloc[5]).iloc[0] == pytest.approx(fit.fittedvalues[5])
    assert_allclose(fit.resid, trial["y"] - fit.fittedvalues)


def test_summary_col(fits):
    fit = fits[0]
    text = str(summary_col([fit, fit.model.fit("HC3")], stars=True, info_dict={"N": lambda r: str(r.nobs)}))
    assert f"{fit.params['arm[T.new]']:.4f}" in text
    assert f"({fit.bse['arm[T.new]']:.4f})" in text


def test_classes_and_members_without_meaning(trial):
    model = pr.rmst("Surv(time, event) ~ arm", trial, tau=5)
    gee, bayes = model.fit(), model.fit_bayes(seed=1, draws=3000)
    assert isinstance(model, LikelihoodModel)
    assert isinstance(gee, LikelihoodModelResults)
    assert isinstance(bayes.summary(), Summary)
    for fit, names in (
        (gee, ["llf", "aic", "bic"]),
        (bayes, ["aic", "pvalues", "tvalues", "t_test", "wald_test_terms"]),
    ):
        for name in names:
            with pytest.raises(pr.NotApplicableError, match=f"{name} is not defined"):
                getattr(fit, name)
            assert not hasattr(fit, name)


def test_log_link_predictions(trial):
    model = pr.rmst("Surv(time, event) ~ arm + Z2", trial, tau=5, link="log")
    glm = sm.GLM(model.endog, model.exog, sm.families.Gaussian(sm.families.links.Log()))
    gee = model.fit()
    peer = glm.fit(start_params=gee.params.to_numpy(), tol=1e-13)
    spread = np.sqrt(np.einsum("ij,jk,ik->i", model.exog, gee.cov_params(), model.exog))
    assert_allclose(
        gee.get_prediction().conf_int(),
        peer.fittedvalues[:, None] * np.exp(np.outer(spread, [-1.959964, 1.959964])),
        rtol=1e-6,
    )
    bayes = model.fit_bayes(seed=1, draws=3000)
    means = np.exp(model.exog @ bayes.draws.to_numpy().T)
    assert_allclose(bayes.predict(trial), means.mean(axis=1))
    assert_allclose(bayes.get_prediction(trial).conf_int(), np.quantile(means, [0.025, 0.975], axis=1).T)


def test_new_data_are_checked_like_the_old(trial):
    fit = pr.rmst("Surv(time, event) ~ arm + bs(age, df=3)", trial, tau=5).fit()
    gaps = fit.predict(pd.DataFrame({"arm": ["new", None, "new"], "age": pd.array([50, 50, None])}, index=list("abc")))
    assert gaps.isna().to_dict() == {"a": False, "b": True, "c": True}
    for new, message in [
        ({"arm": ["New"], "age": [50]}, "unknown level 'New'. Did you mean 'new'"),
        ({"arm": ["new"], "age": ["50"]}, "stored as text"),
        ({"arm": ["new"], "age": [120]}, "outside the spline's range"),
        ({"arm": ["new"], "Age": [50]}, "'age' is not a column"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.predict(new)


@pytest.mark.parametrize("term", ["I(age - age.mean())", "I(age > age.median())", "pd.qcut(age, 3, labels=False)"])
def test_a_term_that_would_shift_on_new_data_is_refused(trial, term):
    fit = pr.rmst(f"Surv(time, event) ~ arm + {term}", trial, tau=5).fit()
    assert fit.treatment_effect("arm").frame["estimate"].iloc[0] == pytest.approx(fit.params["arm[T.new]"])
    with pytest.raises(ValueError, match="depends on other rows"):
        fit.predict(trial[:5])


def test_statsmodels_options_work_or_refuse_clearly(trial):
    fit = pr.rmst("Surv(time, event) ~ arm + Z1", trial, tau=5, cov_struct=None).fit()
    covariance = fit.cov_params()
    assert fit.cov_params(column="Z1") == covariance.loc["Z1", "Z1"]
    assert_allclose(fit.cov_params(column=["Z1", "Intercept"]), covariance.iloc[[2, 0], [2, 0]])
    text = str(fit.summary(yname="Survival", xname=["Control", "New drug", "Risk"]))
    assert ("New drug" in text, "Regression of Survival" in text, "arm[T.new]" in text) == (True, True, False)
    assert list(fit.get_prediction(trial[:2], row_labels=["a", "b"]).summary_frame().index) == ["a", "b"]
    singular = covariance * np.outer([0, 1, 1], [0, 1, 1])
    assert_allclose(fit.t_test("Z1", cov_p=singular.iloc[::-1, ::-1]).pvalue, fit.pvalues["Z1"])
    summary = fit.summary()
    summary.add_extra_txt(["A remark."])
    assert "A remark." in summary.as_latex()
    arrays = pr.PseudoRMST(trial["time"], sm.add_constant(trial[["A"]]), trial["event"], tau=5).fit()
    for call, message in [
        (lambda: arrays.t_test_pairwise("A"), "built from arrays"),
        (lambda: fit.cov_params(column="Z"), "Did you mean 'Z1'"),
        (lambda: fit.cov_params(column=3), "out of range"),
        (lambda: fit.summary(xname=["a"]), "a name for each"),
        (lambda: fit.get_prediction(row_labels=["a"]), "1 labels for 200 rows"),
        (lambda: fit.t_test("Z1", cov_p=-covariance), "not a covariance matrix"),
        (lambda: summary.add_table_params(fit), "tables.append"),
        (lambda: summary.add_table_2cols(fit), "tables.append"),
    ]:
        with pytest.raises((ValueError, pr.NotApplicableError), match=message):
            call()


def test_every_name_of_statsmodels_regression_results_works_or_says_what_to_use(trial):
    from statsmodels.genmod.generalized_estimating_equations import GEEResults
    from statsmodels.regression.linear_model import OLSResults

    fit, silent = pr.rmst("Surv(time, event) ~ arm", trial, tau=3).fit(), []
    for name in {name for kind in (OLSResults, GEEResults) for name in dir(kind) if not name.startswith("_")}:
        try:
            getattr(fit, name)
        except AttributeError as error:
            silent += [] if isinstance(error, pr.NotApplicableError) else [name]
    assert not silent
