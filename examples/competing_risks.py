"""Days lost to death in ten years, where a transplant is a competing event."""

import pseudoreg as pr

trial = pr.datasets.load_pbc().dropna(subset="trt")
model = pr.rmst("Surv(time, status) ~ trt + age", trial, tau=3650, cause=2)

print(pr.compare(model.fit(), model.fit_bayes(seed=1)))
figure = pr.plots.kaplan_meier("Surv(time, status) ~ trt", trial, tau=3650, treatment="trt", cause=2, time_unit="days")
