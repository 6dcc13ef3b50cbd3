"""Curves along a covariate, marginal effects, adjusted survival and one mean.

The fixed values are from leave-one-out pseudo-values, least squares, and numerical derivatives in the case weights.
"""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pseudoreg as pr
from pseudoreg.notes import collect_warnings

pytestmark = pytest.mark.few_events
FIGURES = ["estimate", "se"]
FORMULA = "Surv(time, event) ~ arm * x + I(x**2) + z"


@pytest.fixture
def breast(gbsg):
    formula = "Surv(rfstime, status) ~ hormon * age + I(age**2) + np.log(nodes)"
    return pr.rmst(formula, gbsg, tau=1825, treatment="hormon")


def cohort(n=300, seed=1, censoring=8):
    rng = np.random.default_rng(seed)
    x, z, arm = rng.uniform(0, 2, n), rng.normal(size=n), np.arange(n) % 2
    time, end = rng.exponential(2 * np.exp(0.3 * arm * x - 0.3 * x**2 + 0.3 * z)), rng.exponential(censoring, n)
    columns = {"time": np.minimum(time, end), "event": time < end, "arm": arm, "x": x, "z": z}
    return pd.DataFrame(columns | {"w": rng.uniform(0.5, 2, n), "site": np.arange(n) // 2})


def test_each_result_against_its_definition_on_gbsg(breast):
    fit, at = breast.fit(), [35, 45, 65]
    found = [
        fit.exposure_curve("age", at=at, reference=55),
        fit.exposure_curve("age", at=at, scale="mean"),
        fit.interaction_curve("age", at=at),
        pr.adjusted_survival(breast, times=[730, 1460]),
    ]
    expected = [
        [[-167.1082662, 72.5935272], [-37.6538319, 25.383818], [-54.1467704, 35.3042838]],
        [[1200.0702922, 63.8833157], [1329.5247265, 32.0766561], [1313.031788, 38.6469937]],
        [[180.9488643, 114.0299594], [167.8263798, 70.7908505], [141.5814107, 70.4449227]],
        [[0.7268457, 0.0219726], [0.5063508, 0.0268405], [0.7839141, 0.0285543], [0.6500925, 0.0365446]],
    ]
    assert_allclose(np.vstack([table.frame[FIGURES] for table in found]), np.vstack(expected), rtol=1e-4)
    slope = fit.get_margeff().summary_frame().loc["age", ["dy/dx", "Std. Err."]]
    assert_allclose(slope, [0.9631899, 2.3693258], rtol=1e-4)


def every_result(data, **options):
    with collect_warnings():
        model = pr.rmst(FORMULA, data, tau=2, treatment="arm", weights="w", **options)
        fit = model.fit()
        tables = [
            fit.exposure_curve("x", at=[0.3, 1.6], reference=1),
            fit.exposure_curve("x", at=0.3, reference=1, scale="ratio"),
            fit.interaction_curve("x", at=[0.3, 1.6]),
            fit.get_margeff(),
            pr.adjusted_survival(model, times=1),
            *([] if "propensity" in options else [fit.marginal_mean()]),
        ]
    return np.vstack([table.frame[FIGURES] for table in tables]).T


@pytest.mark.parametrize(
    ("options", "slack"),
    # With no censoring the sandwich is exact; but under a link its bread leaves out a term of order 1 / √n.
    [({"link": "logit"}, 0.02), ({"link": "log"}, 0.02), ({"propensity": "z"}, 0.002)],
)
def test_each_standard_error_is_that_of_the_derivative_of_the_whole_analysis(options, slack):
    data, step = cohort(4000, censoring=1e9).assign(site=lambda frame: frame.index // 200), 1e-4
    estimates, errors = every_result(data, groups="site", **options)
    nudged = [data.assign(w=data["w"] * (1 + step * (data["site"] == site))) for site in range(20)]
    moved = np.array([every_result(own, groups="site", **options)[0] for own in nudged])
    assert_allclose(errors, np.linalg.norm((moved - estimates) / step, axis=0), rtol=slack)


def test_the_tests_of_shape_are_those_of_the_coefficients(breast):
    fit = breast.fit()
    tests = fit.exposure_curve("age", at=[40]).tests
    assert tests.loc["non-linearity", "pvalue"] == pytest.approx(fit.pvalues["I(age ** 2)"])
    assert fit.interaction_curve("age").tests["pvalue"].to_dict() == pytest.approx(
        {"interaction": fit.pvalues["hormon[T.yes]:age"]}
    )
    assert list(fit.exposure_curve("nodes").tests.index) == ["association"]


@pytest.mark.parametrize("options", [{}, {"link": "logit", "weights": "w"}])
def test_the_posterior_agrees_with_gee(options):
    with collect_warnings():
        model = pr.rmst(FORMULA, cohort(1500), tau=2, treatment="arm", **options)
        fits = model.fit(), model.fit_bayes(seed=1, weighting="fixed")
    for ask in (
        lambda fit: fit.exposure_curve("x", at=[0.2, 1.8]),
        lambda fit: fit.interaction_curve("x", at=[0.2, 1.8], scale="ratio"),
        lambda fit: fit.get_margeff(),
        lambda fit: fit.marginal_mean(),
    ):
        classic, drawn = map(ask, fits)
        assert (abs(drawn.frame["estimate"] - classic.frame["estimate"]) < 0.25 * classic.frame["se"]).all()
        assert_allclose(drawn.draws.std(), classic.frame["se"], rtol=0.1)


def test_a_curve_has_a_band_a_plot_and_a_reference_row_of_zero():
    data = cohort().assign(arm=lambda frame: np.array(["a", "b", "c"])[frame.index % 3])
    fit = pr.rmst("Surv(time, event) ~ arm * cr(x, df=3, constraints='center')", data, tau=2, treatment="arm").fit(
        "score"
    )
    curve, effects = fit.exposure_curve("x", reference=1), fit.interaction_curve("x", at=[0.5, 1.5])
    assert (curve.frame.loc[1.0] == 0).all()
    others = curve.frame.drop(1.0)
    assert (others["band_lower"] < others["lower"]).all()
    assert effects.frame.index.tolist() == [("b vs a", 0.5), ("b vs a", 1.5), ("c vs a", 0.5), ("c vs a", 1.5)]
    assert (len(pickle.loads(pickle.dumps(curve)).plot().axes), len(effects.plot().axes)) == (1, 2)


def test_pooled_curves_follow_rubins_rules():
    sets = [cohort().assign(z=cohort(seed=seed)["z"]) for seed in (2, 3, 4)]
    with collect_warnings():
        models = [pr.rmst(FORMULA, data, tau=2, treatment="arm") for data in sets]
        for ask in (lambda m: m.fit().exposure_curve("x", at=0.3), lambda m: pr.adjusted_survival(m, times=1)):
            estimates, errors = np.transpose([ask(model).frame[FIGURES].iloc[0] for model in models])
            expected = estimates.mean(), np.sqrt(np.mean(errors**2) + 4 / 3 * estimates.var(ddof=1))
            assert_allclose(ask(pr.pool(models)).frame[FIGURES].iloc[0], expected)


def test_doubtful_and_wrong_requests(breast, gbsg):
    fit = breast.fit()
    with pytest.warns(pr.InferenceWarning, match="from 21 to 80, so the curve at 95"):
        fit.exposure_curve("age", at=[50, 95])
    with pytest.warns(pr.InferenceWarning, match=r"hormon \* nodes"):
        fit.interaction_curve("nodes")
    with pytest.warns(pr.InferenceWarning, match=r"interaction_curve\('age'\)"):
        fit.treatment_effect(by="age")
    spline = pr.rmst("Surv(rfstime, status) ~ bs(age, 3) + I(nodes > 3)", gbsg, tau=1825).fit()
    assert spline.get_margeff().frame.index.tolist() == ["age"]
    cases = {
        "by its levels": lambda: fit.exposure_curve("hormon"),
        "not a column on the right side": lambda: fit.exposure_curve("size"),
        "Leave out one": lambda: fit.exposure_curve("age", scale="mean", reference=50),
        "no value at age = 95": lambda: spline.exposure_curve("age", at=95),
        "between 0 and 1825": lambda: fit.marginal_mean(benchmark=2000),
    }
    for message, call in cases.items():
        with pytest.raises(ValueError, match=message), collect_warnings():
            call()


@settings(settings.get_profile("quick"))
@given(
    st.integers(0, 999), st.sampled_from([{}, {"weights": "w"}, {"propensity": "z"}, {"cause": 1}, {"strata": "arm"}])
)
def test_the_area_under_adjusted_survival_is_the_adjusted_mean(seed, options):
    data = cohort(80, seed).assign(time=lambda frame: np.ceil(10 * frame["time"]) / 10)
    data["event"] = data["event"] * (1 + (data.index % 3 == 0) * ("cause" in options))
    with collect_warnings():
        model = pr.rmst(FORMULA, data, tau=1.55, treatment="arm", **options)
        curves, means = pr.adjusted_survival(model), model.fit().treatment_effect(scale="mean").frame["estimate"]
    heights = curves.frame["estimate"].unstack("time")
    assert_allclose([heights.iloc[:, :-1] @ np.diff(heights.columns), curves.at_tau], [means, means], rtol=1e-8)


def test_adjusted_survival_is_that_of_a_model_at_each_time_and_goes_into_a_report(tmp_path):
    options = {"treatment": "arm", "weights": "w", "censoring": "z"}
    with collect_warnings():
        model, at_one = pr.rmst(FORMULA, cohort(), tau=2, **options), pr.survival(FORMULA, cohort(), tau=1, **options)
        for fit, asked in ((at_one.fit("score"), {"cov_type": "score"}), (at_one.fit_bayes(seed=1), {"method": "gmm"})):
            found = pr.adjusted_survival(model, times=[0, 1], seed=1, **asked).frame
            expected = fit.treatment_effect(scale="mean").frame[found.columns]
            assert_allclose(
                found.xs(1, level="time"), expected, atol=0.2 * expected["se"].min() * ("method" in asked) + 1e-9
            )
        page = pr.report(model, path=tmp_path / "r.html", sections="survival").read_text("utf-8")
    assert "Adjusted survival by arm" in page


def test_influence_is_that_of_least_squares_on_the_pseudo_values():
    data = cohort()
    fit = pr.rmst(FORMULA, data, tau=2).fit()
    found, formula = fit.get_influence(), FORMULA.replace("Surv(time, event)", "y")
    expected = smf.ols(formula, data.assign(y=np.ravel(fit.model.endog))).fit().get_influence()
    assert_allclose(found.hat_matrix_diag, expected.hat_matrix_diag)
    assert_allclose(found.dfbeta, expected.dfbeta, atol=1e-10)
    assert found.summary_frame()["cooks_d"].idxmax() == found.cooks_distance[0].argmax()
    assert len(found.plot(5).axes[0].get_yticklabels()) == 5


def test_a_clusters_influence_under_weights_and_a_link_is_the_change_without_it():
    data, options = cohort(400, censoring=1e9), {"tau": 2, "weights": "w", "groups": "site", "link": "logit"}
    fit = pr.rmst(FORMULA, data, **options).fit()
    found = fit.get_influence()
    changes = [fit.params - pr.rmst(FORMULA, data[data["site"] != k], **options).fit().params for k in range(10)]
    assert np.linalg.norm((found.dfbeta[:10] - changes) / fit.bse.to_numpy()) < 0.25 * np.linalg.norm(
        found.dfbetas[:10]
    )
    assert found.hat_matrix_diag.sum() == pytest.approx(6)


def test_the_logit_link_is_least_squares_on_a_share_of_tau_at_each_tau():
    from scipy import optimize, special

    data = cohort()
    model = pr.rmst("Surv(time, event) ~ arm + x", data, tau=2, start=0.5, link="logit", treatment="arm")
    fit = pickle.loads(pickle.dumps(model.fit()))
    solved = optimize.least_squares(
        lambda beta: 1.5 * special.expit(model.exog @ beta) - np.ravel(model.endog), np.zeros(3), xtol=1e-14, ftol=1e-14
    )
    assert_allclose(fit.params, solved.x, atol=1e-5)
    assert fit.predict(pd.DataFrame({"arm": 0, "x": [-30, 30]})).between(0, 1.5).all()
    earlier = pr.rmst("Surv(time, event) ~ arm + x", data, tau=1, start=0.5, link="logit", treatment="arm").fit()
    again = pr.tau_sensitivity(model, taus=[1], methods="gee").frame["estimate"]
    assert_allclose(again, earlier.treatment_effect().frame["estimate"])
    with pytest.raises(ValueError, match="is for one τ"):
        pr.rmst_curve("Surv(time, event) ~ arm", data, link="logit")


def test_under_a_link_the_limits_of_a_mean_stay_in_its_range():
    cohort = pr.datasets.load_rotterdam()[::10]
    model = pr.survival("Surv(dtime, death) ~ nodes", cohort, tau=3650, link="logit")
    with collect_warnings():
        table = model.fit().exposure_curve("nodes", at=[1, 15, 24], scale="mean", alpha=0.01)
    assert table.frame["band_lower"].min() == 0
    assert ("Each mean is corrected" in table.as_text()) != ("is the model's own" in " ".join(table.notes))


@pytest.mark.slow
def test_under_a_link_a_diffuse_coefficient_casts_doubt_on_every_effect(trial):
    survivors = trial.index[trial["time"] > 4][:5].union(trial.index[trial["event"] == 1][:2])
    model = pr.rmst(
        "Surv(time, event) ~ arm + rare", trial.assign(rare=trial.index.isin(survivors)), tau=4, link="logit"
    )
    with collect_warnings():
        fit = model.fit_bayes(weighting="continuous", draws=2000, seed=1)
        assert "any of these effects may be displaced" in " ".join(fit.treatment_effect("arm").notes)


@pytest.mark.parametrize(("clusters", "remedy"), [({}, "score"), ({"groups": "site"}, "bias_reduced")])
def test_a_band_that_rests_on_few_patients_warns_and_its_advice_works(clusters, remedy):
    def cautions(n, method):
        formula = "Surv(time, event) ~ arm * cr(x, df=3, constraints='center')"
        model = pr.rmst(formula, cohort(n), tau=2, treatment="arm", **clusters)
        with collect_warnings():
            fit = model.fit_bayes(seed=1) if method == "posterior" else model.fit(method)
            return [note for note in fit.interaction_curve("x").notes if "rests on few patients" in note]

    (caution,) = cautions(100, "robust")
    assert f"fit({remedy!r})" in caution
    assert len(cautions(100, "posterior")) == 1
    assert cautions(100, remedy) == cautions(1000, "robust") == []


def test_adjusted_survival_warns_at_a_time_with_few_events(breast):
    with pytest.warns(pr.ShortIntervalWarning, match="cov_type='score'"):
        assert "few events" in pr.adjusted_survival(breast, times=[200, 1000]).as_csv()
    for options in ({"times": [200, 1000], "cov_type": "score"}, {"times": [0, 1000]}, {}):
        assert "few events" not in pr.adjusted_survival(breast, **options).as_text()
