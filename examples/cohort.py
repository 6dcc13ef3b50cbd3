"""An observational cohort: hormonal therapy in the Rotterdam tumour bank, by regression and by weights."""

import pseudoreg as pr

cohort = pr.datasets.load_rotterdam().query("nodes > 0")  # no one else had the therapy
cohort["years"] = cohort["dtime"] / 365.25
words = {
    "time_unit": "years",
    "labels": {
        "endpoint": "overall survival",
        "hormon": "hormonal therapy",
        ("hormon", "no"): "untreated",
        ("hormon", "yes"): "treated",
        "nodes": "positive nodes",
        "size": "tumour size, mm",
        "pgr": "progesterone receptors",
        "chemo": "chemotherapy",
    },
}
# The treated were followed for less long, so the pseudo-values are worked out within each arm.
options = {"tau": 5, "treatment": "hormon", "reference": "no", "strata": "hormon"}

regression = pr.rmst("Surv(years, death) ~ hormon + age + np.log(nodes) + size + chemo", cohort, **options)
table = pr.crude_adjusted(regression)
print(table.for_publication(**words))

confounders = "age + np.log(nodes) + size + grade + np.log1p(pgr) + chemo"
weighted = pr.rmst("Surv(years, death) ~ hormon", cohort, propensity=confounders, target="treated", **options)
print(weighted.fit().treatment_effect().for_publication(**words))

pr.report(weighted, path="cohort.docx", sections="frequentist", include=[table], **words)
