"""The analysis of Orsini et al. (2025): a treatment whose effect depends on a marker, by GEE and by the posterior.

The trial is drawn from the paper's scenario 6, in which the curves cross. A is the arm, and E the marker.
"""

from scipy import stats

import pseudoreg as pr

scenario = pr.simulation.scenario("6")
trial = scenario.sample(500, seed=1)

model = pr.rmst("Surv(time, event) ~ A * E", trial, tau=5, treatment="A")
gee = model.fit()
bayes = model.fit_bayes(prior=stats.norm(0, 10**0.5), weighting="continuous", seed=1)  # the paper's choices

print(pr.compare(gee, bayes), pr.compare_effects(gee, bayes, by="E", above=0.25), sep="\n\n")
print("\nP(the marker changes the effect by over a year) =", bayes.prob("A:E", above=1))
print("The true effects:", {marker: round(scenario.true_effect(5, where={"E": marker}), 2) for marker in (0, 1)})

labels = {"A": "Arm", "E": "Marker", ("A", 0): "control", ("A", 1): "new", ("E", 0): "negative", ("E", 1): "positive"}
pr.plots.posterior(bayes, by="E", labels=labels, time_unit="years").savefig("posterior.pdf")
