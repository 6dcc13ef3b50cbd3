"""Crossing survival curves: the effect at every τ."""

import pseudoreg as pr

trial = pr.datasets.load_veteran()
curve = pr.rmst_curve("Surv(time, status) ~ trt + karno", trial)

print(curve.fit_bayes(seed=1).effect_curve("trt", taus=[60, 120, 240], below=0))
figure = pr.plots.effect_curve(curve.fit().effect_curve("trt"), time_unit="days")
