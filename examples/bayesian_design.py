"""A small Bayesian trial that borrows earlier controls, calibrated to a type I error. The figures are invented."""

from scipy import stats

import pseudoreg as pr
from pseudoreg import sequential
from pseudoreg import simulation as sim

earlier_controls = {"Trial A": (11.2, 0.6), "Trial B": (10.4, 0.7)}  # the RMST at 18 months, and its SE
history = pr.borrowed_prior(
    earlier_controls, between_sd=stats.halfnorm(scale=0.75), weight=0.8, vague_mean=11, vague_sd=6.5
)
rules = sequential.BayesDesign([0.6, 1], success=[0.995, 0.975], control_prior=history)

control = sim.Weibull.from_median(12)
scenario = sim.Scenario(control=control, experimental=control.times(0.5), allocation=2 / 3, accrual=36, duration=54)
size = sim.sample_size(scenario, tau=18, design=rules, power=0.8, type_i_error=0.025, control_means=[10, 11, 12])
pr.report(size, path="bayesian_protocol.docx", time_unit="months")
print(size)

# The level is held for control means from 10 to 12. This shows what happens beyond them.
print(size.design.characteristics(size, effects=[0, size.true_effect], control_means=[9, 11, 13]))

trial = scenario.sample(size.n, seed=1, entry=True)  # put your own data here, in months as in the design
model = pr.rmst("Surv(time, event) ~ A", trial, tau=18, treatment="A")
interim = sequential.cut(model, at=size.look_times[0], entry="entry")
print(sequential.monitor([interim], size.design, cov_type="score", seed=2026))
