import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import pseudoreg as pr

FORMULA = "Surv(rfstime, status) ~ hormon + meno"


@pytest.mark.parametrize("link", ["identity", "log"])
@pytest.mark.slow
@pytest.mark.few_events
def test_a_saturated_curve_is_the_single_fits(gbsg, link):
    taus = [400, 900, 1400, 1900]
    fit = pr.rmst_curve(FORMULA, gbsg, taus=taus, df=3, link=link).fit()
    curve = fit.effect_curve("hormon").frame
    for position, tau in enumerate(taus):
        single = pr.rmst(FORMULA, gbsg, tau=tau, link=link).fit()
        at_tau, arms = fit.treatment_effect("hormon", tau=tau), [gbsg.assign(hormon=arm) for arm in ("no", "yes")]
        assert_allclose(curve.iloc[position, 1:5], at_tau.frame.iloc[0, :4])
        assert_allclose(at_tau.frame.iloc[0][["mean_reference", "mean"]], [single.predict(arm).mean() for arm in arms])
        if link == "identity":
            assert_allclose(at_tau.frame, single.treatment_effect("hormon").frame)
        else:
            assert "the means are the model's own" in " ".join(at_tau.notes)
        assert fit.params[f"hormon[T.yes]:tau[{tau}]"] == pytest.approx(single.params["hormon[T.yes]"])
        assert_allclose(fit.predict(gbsg[:3])[tau], single.predict(gbsg[:3]))
        assert_allclose(fit.resid[tau], single.resid, atol=1e-6)


@pytest.mark.parametrize("link", ["identity", "log"])
@pytest.mark.slow
@pytest.mark.few_events
def test_the_default_curve_is_the_single_fits_up_to_smoothing(gbsg, link):
    curve = pr.rmst_curve(FORMULA, gbsg, link=link).fit().effect_curve("hormon").frame
    assert len(curve) == 18
    for row in curve.itertuples():
        single = pr.rmst(FORMULA, gbsg, tau=row.tau, link=link).fit().treatment_effect("hormon").frame.iloc[0]
        # Least squares spreads the smoothing error evenly over τ, while the standard error starts near 0.
        assert row.estimate == pytest.approx(single["estimate"], abs=min(single["se"], 0.05 * curve["se"].max()))


def test_the_variance_is_that_of_gee_by_patient(trial):
    model = pr.rmst_curve("Surv(time, event) ~ arm + Z1", trial)
    peer = sm.GEE(model.endog, model.exog, np.repeat(np.arange(200), 18)).fit()
    assert_allclose(model.fit().cov_params(), peer.cov_params(), atol=1e-9)
    assert model.fit().wald_test_terms().table.loc["arm", "df_constraint"] == 5


def test_the_band_has_its_joint_probability(gbsg):
    fit = pr.rmst_curve(FORMULA, gbsg, taus=[400, 1150, 1900], df=2).fit()
    curve = fit.effect_curve("hormon").frame
    normal = stats.multivariate_normal(curve["estimate"], fit.cov_params().iloc[3:6, 3:6])
    assert normal.cdf(curve["band_upper"].to_numpy(), lower_limit=curve["band_lower"].to_numpy()) == pytest.approx(
        0.95, abs=0.004
    )


@pytest.mark.slow
def test_the_posterior_of_a_curve(gbsg):
    model = pr.rmst_curve("Surv(rfstime, status) ~ hormon * meno", gbsg, taus=[400, 1150, 1900], df=2)
    bayes = model.fit_bayes(seed=1)
    assert bayes.weighting == "fixed"
    classic, curve = (
        model.fit().effect_curve("hormon", by="meno").frame,
        bayes.effect_curve("hormon", by="meno", above=5).frame,
    )
    assert (curve[classic.columns] - classic).abs().div(classic["se"], axis=0).max(axis=None) < 0.2
    exceeds = bayes.draws.filter(regex=r"^hormon\[T.yes\]:tau") > 5
    assert_allclose(curve.xs("pre", level="meno")["prob"], exceeds.mean())
    assert_allclose(curve.xs("pre", level="meno")["prob_throughout"], exceeds.all(axis=1).mean())


def test_bad_grids(gbsg):
    with pytest.raises(ValueError, match="at least 5 different values"):
        pr.rmst_curve(FORMULA, gbsg, taus=[500, 1000])
    with pytest.raises(ValueError, match="fitted from 500 to 1000"):
        pr.rmst_curve(FORMULA, gbsg, taus=[500, 1000], df=1).fit().effect_curve("hormon", taus=[1200])


def test_time_lost_mirrors_the_rmst_and_says_what_it_is(pbc):
    data = pbc[:312]
    lost = [pr.rmst("Surv(time, status) ~ trt + age", data, tau=3000, cause=cause).fit() for cause in (1, 2)]
    alive = pr.rmst("Surv(time, status > 0) ~ trt + age", data, tau=3000).fit()
    assert_allclose(lost[0].params + lost[1].params + alive.params, [3000, 0, 0], atol=1e-8)
    for table in (lost[1].summary(), lost[1].treatment_effect("trt"), lost[1].contrast("age"), pr.compare(lost[1])):
        assert "time lost to cause 2" in str(table)
        assert "RMST" not in str(table)


@pytest.mark.slow
def test_every_option_combines_with_the_others(clustered):
    data = clustered.assign(cause=clustered["event"] * (1 + (clustered["X1"] > 1)))
    options = {"cause": 1, "link": "log", "strata": "Z2", "groups": "cluster", "cov_struct": "exchangeable"}
    model = pr.rmst_curve("Surv(time, cause) ~ A", data, taus=[2, 4], df=1, **options)
    single = (
        pr.rmst("Surv(time, cause) ~ A", data, tau=4, **options).fit("bias_reduced").treatment_effect("A").frame.iloc[0]
    )
    for fit in (model.fit("bias_reduced"), model.fit_bayes(seed=1)):
        loaded = pickle.loads(pickle.dumps(fit))
        row = loaded.effect_curve("A").frame.iloc[-1]
        assert_allclose(row[["estimate", "se"]], single[["estimate", "se"]], atol=0.15 * single["se"])
        assert str(loaded.summary()) == str(fit.summary())
        assert loaded.get_prediction(data[:2]).summary_frame().shape == (4, 4)
