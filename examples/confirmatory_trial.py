"""A confirmatory trial with a delayed effect: its size, its protocol, an interim look and the final report."""

from scipy import stats

import pseudoreg as pr
from pseudoreg import sequential
from pseudoreg import simulation as sim

control = sim.Weibull.from_median(12)
scenario = sim.Scenario(
    control=control,
    experimental=control.times(0.6, after=3),
    covariates={"risk": stats.norm()},
    log_hazard_ratios={"risk": 0.5},
    accrual=36,
    duration=60,
    dropout=sim.dropout(0.03, by=12),
)
design = sequential.Design([0.6, 1], one_sided_alpha=0.025, power=0.9)
size = sim.sample_size(scenario, tau=24, model="A + risk", design=design)
pr.report(size, path="protocol.docx", time_unit="months", labels={"risk": "risk score"})
print(size)

trial = scenario.sample(size.n, seed=1, entry=True)  # put your own data here, in months as in the design
model = pr.rmst("Surv(time, event) ~ A + risk", trial, tau=24, treatment="A")

looks = []
for month in size.look_times:
    looks.append(sequential.cut(model, at=month, entry="entry"))
    monitoring = sequential.monitor(looks, design, information=size.information, cov_type="score")
    if monitoring.frame["decision"].iloc[-1] != "continue":
        break
print(monitoring)

labels = {
    "endpoint": "overall survival",
    "A": "arm",
    ("A", 0): "control",
    ("A", 1): "experimental",
    "risk": "risk score",
}
pr.report(
    looks[-1],
    path="final.docx",
    include=monitoring,
    cov_type="score",
    sections="frequentist",
    time_unit="months",
    labels=labels,
    risk_times=6,
)
