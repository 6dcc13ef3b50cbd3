from itertools import combinations

import numpy as np
import pytest
import statsmodels.api as sm
from definitions import assert_posterior, pieces
from numpy.testing import assert_allclose
from scipy import linalg, stats

import pseudoreg as pr

FORMULA = "Surv(time, event) ~ A + Z1 + Z2"


@pytest.mark.parametrize("structure", [sm.cov_struct.Independence, sm.cov_struct.Exchangeable])
@pytest.mark.parametrize("link", [sm.families.links.Identity(), sm.families.links.Log()])
def test_agrees_with_statsmodels(clustered, structure, link):
    model = pr.rmst(FORMULA, clustered, tau=4, groups="cluster", cov_struct=structure(), link=link)
    peer = sm.GEE(
        model.endog,
        model.exog,
        clustered["cluster"].to_numpy(),
        family=sm.families.Gaussian(link),
        cov_struct=structure(),
    )
    answer = peer.fit(
        start_params=0.9 * model.fit().params.to_numpy(), cov_type="bias_reduced", ctol=1e-11, maxiter=300
    )
    assert_allclose(model.fit().params, answer.params, rtol=1e-6)
    assert_allclose(model.fit().cov_params(), answer.cov_robust, rtol=1e-5)
    assert_allclose(model.fit("bias_reduced").cov_params(), answer.cov_robust_bc, rtol=1e-5)
    assert model.fit().correlation == pytest.approx(peer.cov_struct.dep_params or 0, rel=1e-6)


def test_corrections_are_their_definitions(clustered):
    model = pr.rmst(FORMULA, clustered, tau=4, groups="cluster", cov_struct="exchangeable")
    fit = model.fit("fay_graubard")
    units = list(pieces(model, fit.params.to_numpy(), clustered["cluster"], fit.correlation))
    inverse = np.linalg.inv(sum(d.T @ r @ d for d, r, _ in units))

    def sandwich(scores):
        return inverse @ np.transpose(scores) @ scores @ inverse

    graubard = [d.T @ r @ e / np.sqrt(1 - np.minimum(0.75, np.diag(d.T @ r @ d @ inverse))) for d, r, e in units]
    root = [
        d.T @ r @ np.linalg.solve(linalg.sqrtm(np.eye(len(e)) - d @ inverse @ d.T @ r).real, e) for d, r, e in units
    ]
    assert_allclose(fit.cov_params(), sandwich(graubard))
    assert_allclose(model.fit("HC2").cov_params(), sandwich(root), rtol=1e-6)
    assert_allclose(fit.conf_int()[1], fit.params + stats.t.ppf(0.975, 60 - 2) * fit.bse)
    assert_allclose(
        model.fit_bayes(weighting="fixed", prior=stats.norm(0, 100), seed=1).bse, model.fit("HC2").bse, rtol=0.05
    )


@pytest.mark.slow
def test_the_bias_reduced_posterior_is_the_t_interval_under_a_flat_prior(clustered):
    model = pr.rmst(FORMULA, clustered, tau=2, groups="cluster", subset=clustered["cluster"] < 12)
    gee = model.fit("bias_reduced")
    bayes = model.fit_bayes(weighting="bias_reduced", prior=stats.norm(0, 100), seed=1, draws=64_000, progress=False)
    assert (abs(bayes.conf_int() - gee.conf_int()).max(axis=1) < 0.08 * gee.bse).all()


def test_hc1_is_statsmodels_cluster_variance(clustered):
    model = pr.rmst(FORMULA, clustered, tau=4, groups="cluster")
    peer = sm.OLS(model.endog, model.exog).fit(cov_type="cluster", cov_kwds={"groups": clustered["cluster"].to_numpy()})
    assert_allclose(model.fit("HC1").bse, peer.bse)


@pytest.mark.parametrize("cov_struct", ["independence", "exchangeable"])
@pytest.mark.slow
def test_clusters_of_one_give_the_ordinary_fit(trial, cov_struct):
    plain = pr.rmst("Surv(time, event) ~ A * Z1", trial, tau=5)
    single = pr.rmst("Surv(time, event) ~ A * Z1", trial, tau=5, groups=np.arange(200)[::-1], cov_struct=cov_struct)
    for cov_type in ("robust", "HC1", "HC2", "HC3", "satterthwaite"):
        assert_allclose(single.fit(cov_type).summary_frame(), plain.fit(cov_type).summary_frame())
    assert_allclose(single.fit().treatment_effect("A").frame, plain.fit().treatment_effect("A").frame)
    point = plain.fit().params + 2 * plain.fit().bse
    assert single.loglike(point) == pytest.approx(plain.loglike(point))
    reference = plain.fit_bayes(seed=2, target_ess=40_000)
    assert_posterior(single.fit_bayes(seed=1), reference.params, reference.bse.to_numpy(), reference.conf_int())


@pytest.mark.slow
def test_doubling_each_patient_within_a_cluster_adds_no_information(trial):
    trial["event"] = 1  # so that the pseudo-values do not depend on n
    once = pr.rmst("Surv(time, event) ~ A * Z1", trial, tau=5)
    twice = pr.rmst("Surv(time, event) ~ A * Z1", trial.loc[[*range(200)] * 2], tau=5, groups=[*range(200)] * 2)
    assert_allclose(twice.fit().treatment_effect("A").frame, once.fit().treatment_effect("A").frame)
    effects = [model.fit_bayes(seed=1).treatment_effect("A").frame["se"] for model in (once, twice)]
    assert_allclose(*effects, rtol=0.05)


def test_few_clusters_warn_and_name_the_better_choice(clustered):
    model = pr.rmst("Surv(time, event) ~ A", clustered, tau=3, groups="cluster", subset=clustered["cluster"] < 14)
    with pytest.warns(pr.FewClustersWarning, match="only 14 clusters.*bias_reduced"):
        model.fit()
    with pytest.warns(pr.FewClustersWarning, match="only 14 clusters"):
        model.fit_bayes(weighting="fixed", seed=1)
    assert "t, 12 degrees" in str(model.fit("bias_reduced").summary())
    with pytest.raises(ValueError, match="is for clusters"):
        pr.rmst("Surv(time, event) ~ A", clustered, tau=3).fit("bias_reduced")


@pytest.mark.filterwarnings("ignore::pseudoreg.FewClustersWarning")
@pytest.mark.slow
def test_the_permutation_test_against_enumeration(clustered):
    data = clustered[clustered["cluster"] < 12]
    fit = pr.rmst("Surv(time, event) ~ A + Z1", data, tau=2, groups="cluster").fit()
    residuals = sm.OLS(fit.model.endog, sm.add_constant(data["Z1"].to_numpy())).fit().resid
    treated = data.loc[data["A"] == 1, "cluster"].unique()

    def gap(clusters):
        chosen = data["cluster"].isin(clusters).to_numpy()
        return residuals[chosen].mean() - residuals[~chosen].mean()

    gaps = np.array([gap(clusters) for clusters in combinations(range(12), len(treated))])
    test = fit.permutation_test("A")
    assert (test.exact, test.permutations) == (True, len(gaps))
    assert_allclose([test.statistic, test.pvalue], [gap(treated), np.mean(abs(gaps) >= abs(gap(treated)) - 1e-12)])
    sampled = fit.permutation_test("A", permutations=len(gaps) - 1, seed=1)
    assert not sampled.exact
    assert sampled.pvalue == pytest.approx(test.pvalue, abs=2 / np.sqrt(len(gaps)))


def test_the_permutation_test_refuses_other_designs(clustered):
    with pytest.raises(ValueError, match="varies within cluster"):
        pr.rmst(FORMULA, clustered, tau=4, groups="cluster").fit().permutation_test("Z2")
    with pytest.raises(ValueError, match="groups="):
        pr.rmst(FORMULA, clustered, tau=4).fit().permutation_test("A")
    with pytest.raises(ValueError, match="lies in one arm"):
        pr.rmst(FORMULA, clustered, tau=4, groups="cluster", strata="A").fit().permutation_test("A")
