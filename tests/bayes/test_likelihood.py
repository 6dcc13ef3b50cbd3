import numpy as np
import pytest
from definitions import log_pseudo_likelihood
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pseudoreg as pr


@pytest.mark.filterwarnings("ignore::pseudoreg.InferenceWarning")  # only the likelihood is at issue
@given(
    st.integers(0, 1000),
    st.sampled_from(["A", "A * Z2", "A + Z1 + X1", "0 + Z1"]),
    st.sampled_from(["identity", "log"]),
    st.sampled_from([None, "independence", "exchangeable"]),
    st.sampled_from([0.3, 3.0, 8.0]),
)
def test_the_fast_forms_are_the_formula_as_written(seed, terms, link, cov_struct, distance):
    rng = np.random.default_rng(seed)
    data = pr.simulation.scenario("5").sample(160, seed=seed)
    groups = rng.permutation(np.r_[np.arange(160 - 60) % 50, np.arange(60) % 20]) if cov_struct else None
    options = {"groups": groups, "cov_struct": cov_struct} if cov_struct else {}
    model = pr.rmst(f"Surv(time, event) ~ {terms}", data, tau=3, link=link, **options)
    fit = model.fit()
    point = fit.params.to_numpy() + distance * np.linalg.cholesky(fit.cov_params()) @ rng.normal(size=len(fit.params))
    assert model.loglike(point) == pytest.approx(log_pseudo_likelihood(model, point, groups, fit.correlation), rel=1e-6)


def test_a_curve_takes_the_patient_as_its_unit(trial):
    for link in ("identity", "log"):
        model = pr.rmst_curve("Surv(time, event) ~ arm", trial, taus=[1, 2, 3, 4], df=2, link=link)
        point = model.fit().params.to_numpy() * 1.03
        assert model.loglike(point) == pytest.approx(log_pseudo_likelihood(model, point, np.repeat(np.arange(200), 4)))


def test_far_out_under_the_log_link_it_levels_off_and_stays_finite(trial):
    # So steep a slope leaves the two oldest patients to decide it: each adds 1 to U'S⁻¹U.
    model = pr.rmst("Surv(time, event) ~ x", trial.assign(x=np.arange(200.0)), tau=5, link="log")
    assert model.loglike([-1900, 10]) == pytest.approx(-0.5 * 2 / (1 - 2 / 200), rel=1e-3)


@pytest.mark.parametrize("link", ["identity", "log"])
def test_score_and_hessian(trial, link):
    model = pr.rmst("Surv(time, event) ~ arm + Z1", trial, tau=5, link=link)
    fit = model.fit()
    assert model.loglike(fit.params) == pytest.approx(0, abs=1e-12)
    if link == "identity":  # under the log link, the sandwich has the expected derivative, not the observed one
        assert_allclose(np.linalg.inv(model.information(fit.params)), fit.cov_params(), rtol=1e-4)
    point, steps = (fit.params + fit.bse).to_numpy(), 1e-6 * np.eye(3)
    slopes = [(log_pseudo_likelihood(model, point + s) - log_pseudo_likelihood(model, point - s)) / 2e-6 for s in steps]
    assert_allclose(model.score(point), slopes, rtol=1e-5)
