"""Hormonal therapy in node-positive breast cancer: both analyses side by side, and the full report."""

import numpy as np

import pseudoreg as pr

trial = pr.datasets.load_gbsg()
trial["years"] = trial["rfstime"] / 365.25
trial["log_nodes"] = np.log(trial["nodes"])
formula = "Surv(years, status) ~ hormon + meno + log_nodes"

model = pr.rmst(formula, trial, tau=5)
gee = model.fit()
bayes = model.fit_bayes(seed=1)

print(pr.compare(gee, bayes), bayes.treatment_effect("hormon", above=0.25), sep="\n\n")

path = pr.report(
    model,
    treatment="hormon",
    time_unit="years",
    thresholds=[0, 0.25, 0.5],
    title="Hormonal therapy and recurrence-free survival",
    path="report.html",
    seed=1,
)
print(f"\nThe full report is in {path}.")
