"""Hormonal therapy in node-positive breast cancer: both analyses side by side, and the full report."""

import numpy as np

import pseudoreg as pr

trial = pr.datasets.load_gbsg()
trial["years"] = trial["rfstime"] / 365.25
trial["log_nodes"] = np.log(trial["nodes"])
formula = "Surv(years, status) ~ hormon + meno + log_nodes"

model = pr.rmst(formula, trial, tau=5, treatment="hormon", reference="no")
gee = model.fit("score")
bayes = model.fit_bayes(weighting="score", seed=1)

print(pr.compare(gee, bayes), bayes.treatment_effect(above=0.25), sep="\n\n")

labels = {
    "endpoint": "recurrence-free survival",
    "hormon": "hormonal therapy",
    "yes": "tamoxifen",
    "no": "control",
    "meno": "menopausal status",
    "log_nodes": "positive nodes (log)",
    "age": "age, years",
    "size": "tumour size, mm",
    "grade": "tumour grade",
}
document = pr.Report(
    model,
    title="Hormonal therapy and recurrence-free survival",
    time_unit="years",
    labels=labels,
    thresholds=[0, 0.25, 0.5],
    baseline=["age", "meno", "size", "grade"],
    subgroups=["meno", "grade"],
    landmarks=[1, 3, 5],
    cov_type="score",
    weighting="score",
    seed=1,
)
for path in ("report.html", "report.docx", "report.md", "report.tex"):
    print("Wrote", document.save(path).name)
