"""A cluster-randomised trial with 20 clinics."""

from dataclasses import replace

import pseudoreg as pr

trial = replace(pr.simulation.scenario("3"), cluster_size=25, frailty=0.25).sample(20, seed=1)
model = pr.rmst("Surv(time, event) ~ A", trial, tau=5, groups="cluster", cov_struct="exchangeable")
gee = model.fit(cov_type="bias_reduced")
bayes = model.fit_bayes(weighting="bias_reduced", seed=1)

print(pr.compare(gee, bayes))
print(f"Permutation test: p = {gee.permutation_test('A', seed=1).pvalue:.3f}")
