"""Regression on survival and on cumulative incidence, against hand-worked values and the formulas as written."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from definitions import assert_posterior, weighted_summary
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import pseudoreg as pr

FORMULA = "Surv(time, event) ~ A + Z2"
# Each link's inverse and its derivative, and the default prior's centre and variance.
LINKS = {
    "identity": (lambda eta: eta, np.ones_like, 0.5, 0.1),
    "log": (np.exp, np.exp, np.log(0.5), 2.5),
    "logit": (special.expit, stats.logistic.pdf, 0, 6.25),
    "cloglog": (lambda eta: np.exp(-np.exp(eta)), lambda eta: -np.exp(eta - np.exp(eta)), np.log(np.log(2)), 6.25),
}


@pytest.fixture
def complete():
    """No censoring. Past τ = 2, 6 of 10 survive in one arm and 8 of 10 in the other."""
    time = [1] * 4 + [3] * 6 + [2] * 2 + [3] * 8
    return pd.DataFrame({"time": time, "event": 1, "A": np.repeat([0, 1], 10)})


@pytest.mark.parametrize(
    ("link", "cause", "ratio", "name"),
    [
        ("log", None, 8 / 6, "Ratio of survival"),
        ("logit", None, (8 / 2) / (6 / 4), "Odds ratio"),
        ("cloglog", None, np.log(0.8) / np.log(0.6), "Hazard ratio"),
        ("log", 1, 2 / 4, "Risk ratio"),
        ("logit", 1, (2 / 8) / (4 / 6), "Odds ratio"),
        ("cloglog", 1, np.log(0.8) / np.log(0.6), "Subdistribution hazard ratio"),
    ],
)
@pytest.mark.few_events
def test_each_link_gives_its_ratio_by_name(complete, link, cause, ratio, name):
    fit = pr.survival("Surv(time, event) ~ A", complete, tau=2, link=link, cause=cause).fit()
    assert np.exp(fit.params["A"]) == pytest.approx(ratio)
    assert name in str(fit.summary(exponentiate=True))
    effect = fit.treatment_effect("A").frame.iloc[0]
    assert effect["estimate"] == pytest.approx(-0.2 if cause else 0.2)
    assert effect["se"] == pytest.approx(np.sqrt(0.6 * 0.4 / 10 + 0.8 * 0.2 / 10))


@pytest.mark.few_events
def test_tables_print_percentage_points_and_frames_hold_proportions(complete):
    table = pr.survival("Surv(time, event) ~ A", complete, tau=2).fit().treatment_effect("A")
    assert "percentage points" in str(table)
    assert re.search(r" 20\.0+ ", str(table))
    assert table.frame["estimate"].iloc[0] == pytest.approx(0.2)


@pytest.mark.slow
@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("weighting", ["continuous", "fixed"])
def test_each_posterior_against_importance_sampling(link, weighting):
    data = pr.simulation.scenario("5").sample(600, seed=1)
    model = pr.survival(FORMULA, data, tau=3, link=link)
    inverse, slope, centre, variance = LINKS[link]
    exog, values, gee = model.exog, pr.pseudo_survival(data["time"], data["event"], 3), model.fit("HC2")
    proposal = stats.multivariate_t(gee.params, 1.5 * gee.cov_params(), df=8)
    points = proposal.rvs(30_000, random_state=np.random.default_rng(0))
    at_fit = exog @ gee.params.to_numpy()
    derivative = slope(at_fit)[:, None] * exog
    leverage = np.einsum("ij,ji->i", derivative, np.linalg.pinv(derivative))
    scores = derivative * ((values - inverse(at_fit)) / np.sqrt(1 - leverage))[:, None]
    at_the_fit = stats.multivariate_normal(np.zeros(3), scores.T @ scores)
    products = (exog[:, :, None] * exog[:, None, :]).reshape(len(exog), 9)

    def fixed(predictor):
        return at_the_fit.logpdf((values - inverse(predictor)) @ derivative)

    def continuous(predictor):
        residuals = slope(predictor) * (values - inverse(predictor))
        total = residuals @ exog
        spread = (residuals**2 @ products).reshape(-1, 3, 3) - total[:, :, None] * total[:, None, :] / len(exog)
        return -0.5 * np.einsum("wi,wi->w", total, np.linalg.solve(spread, total[..., None])[..., 0])

    of_predictors = {"fixed": fixed, "continuous": continuous}[weighting]
    log_likelihood = np.concatenate([of_predictors(part @ exog.T) for part in np.split(points, 300)])
    prior = stats.multivariate_normal([centre, 0, 0], variance * np.linalg.inv(exog.T @ exog / len(exog)))
    expected = weighted_summary(points, prior.logpdf(points) + log_likelihood - proposal.logpdf(points))
    assert_posterior(model.fit_bayes(weighting=weighting, seed=1), *expected)


def test_common_slopes_are_least_squares_on_the_stacked_values(trial):
    taus = [1, 2, 4]
    values = np.column_stack([pr.pseudo_survival(trial["time"], trial["event"], tau) for tau in taus])
    slopes = trial[["A", "Z2"]].to_numpy(float)

    def residuals(params):
        return (values - np.exp(-np.exp(params[:3] + (slopes @ params[3:])[:, None]))).ravel()

    solution = optimize.least_squares(residuals, np.zeros(5), jac="cs", xtol=1e-14, ftol=1e-14, gtol=1e-14)
    scores = (solution.jac * solution.fun[:, None]).reshape(len(trial), 3, 5).sum(axis=1)
    bread = np.linalg.inv(solution.jac.T @ solution.jac)
    fit = pr.survival(FORMULA, trial, tau=taus, link="cloglog").fit()
    assert_allclose(fit.params, solution.x, atol=1e-6)
    assert_allclose(fit.cov_params(), bread @ scores.T @ scores @ bread, atol=1e-6)


def test_separate_slopes_are_the_single_fits_and_their_test_is_wald(trial):
    single = [pr.survival(FORMULA, trial, tau=tau).fit() for tau in (1, 3)]
    fit = pr.survival(FORMULA, trial, tau=[1, 3], common_slopes=False).fit()
    assert_allclose(fit.params[["A:tau[1]", "A:tau[3]"]], [part.params["A"] for part in single])
    weights = np.linalg.pinv(single[0].model.exog)[1]
    change = single[1].params["A"] - single[0].params["A"]
    variance = np.sum((weights * (single[1].resid - single[0].resid)) ** 2)
    test = pr.survival(FORMULA, trial, tau=[1, 3]).check_common_slopes().frame
    assert test.loc["A", "pvalue"] == pytest.approx(stats.chi2(1).sf(change**2 / variance))


def test_a_window_is_the_difference_of_two_restricted_means(trial):
    early, late = (pr.rmst(FORMULA, trial, tau=tau).fit() for tau in (1.5, 4))
    window = pr.rmst(FORMULA, trial, tau=4, start=1.5).fit()
    assert_allclose(window.params, late.params - early.params)
    assert "from time 1.5" in str(window.treatment_effect("A"))
    with pytest.raises(ValueError, match="start=4 must be before tau=4"):
        pr.rmst(FORMULA, trial, tau=4, start=4)


@pytest.mark.slow
def test_power_judges_the_window_and_survival():
    design = pr.simulation.scenario("3")
    settings = {"n": 100, "tau": 4, "methods": "gee", "replicates": 3, "seed": 1, "n_jobs": 1}
    for options, truth in [
        ({"start": 1}, design.true_effect(4) - design.true_effect(1)),
        (
            {"model": pr.simulation.Model("A", quantity="survival")},
            design.true_survival(4, arm=1) - design.true_survival(4, arm=0),
        ),
    ]:
        records = pr.simulation.power(design, **settings, **options).study.replicates
        assert records["truth"].iloc[0] == pytest.approx(truth)


def test_a_time_with_no_events_or_no_one_left_is_refused(complete):
    with pytest.raises(ValueError, match="no event"):
        pr.survival("Surv(time, event) ~ A", complete, tau=0.5)
    with pytest.raises(ValueError, match="No one is left at tau=3.*earlier tau"):
        pr.survival("Surv(time, event) ~ A", complete, tau=3)
    with pytest.raises(ValueError, match="no event between tau=2 and tau=2.5"):
        pr.survival("Surv(time, event) ~ A", complete, tau=[2, 2.5])


def test_a_cell_with_no_events_is_named(complete):
    with pytest.raises(ValueError, match="no event by tau=1.5 for C.A. = 1.*risk ratio is 0 or infinite"):
        pr.survival("Surv(time, event) ~ C(A)", complete, tau=1.5, cause=1, link="log").fit()
    with pytest.warns(pr.InferenceWarning, match="C.A. = 1"):
        pr.survival("Surv(time, event) ~ C(A)", complete, tau=1.5).fit()


def test_a_fitted_probability_out_of_range_is_a_caution(veteran):
    with pytest.warns(pr.InferenceWarning, match="outside 0 to 100%.*link='logit'"):
        fit = pr.survival("Surv(time, status) ~ trt + karno", veteran, tau=150).fit()
    assert "outside 0 to 100%" in str(fit.treatment_effect("trt"))
    pr.survival("Surv(time, status) ~ trt + karno", veteran, tau=150, link="logit").fit()


def test_saved_results_keep_the_quantity(trial):
    fit, file = pr.survival(FORMULA, trial, tau=[2, 3], link="cloglog").fit_bayes(seed=1), io.BytesIO()
    fit.save(file)
    loaded = pr.load(io.BytesIO(file.getvalue()))
    assert isinstance(loaded.model, pr.PseudoSurvival)
    assert str(loaded.summary(exponentiate=True)) == str(fit.summary(exponentiate=True))
    assert_allclose(loaded.predict(trial[:3]), fit.predict(trial[:3]))


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"link": "cloglog"}, {"cause": 1, "link": "log"}])
def test_nothing_calls_a_probability_a_time(trial, tmp_path, options):
    model = pr.survival(FORMULA, trial, tau=3, **options)
    path = pr.report(model, treatment="A", taus=[2], time_unit="years", path=tmp_path / "r.html", seed=1)
    page = re.sub(r'src="data:[^"]*"', "", path.read_text("utf-8"))
    assert "percentage points" in page
    assert not re.search("RMST|restricted mean|time lost|[0-9] years (longer|shorter|more|less)", page, re.IGNORECASE)


def test_an_effect_from_common_slopes_says_so(trial):
    def effect(**options):
        return pr.survival("Surv(time, event) ~ arm", trial, **options).fit().treatment_effect("arm", tau=1)

    common, own = effect(tau=[1, 3]), effect(tau=[1, 3], common_slopes=False)
    assert "with common slopes" in common.title
    assert any("common_slopes=False" in note for note in common.notes)
    assert "slopes" not in own.as_text()
    assert_allclose(own.frame["estimate"], effect(tau=1).frame["estimate"])
