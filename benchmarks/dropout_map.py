"""A 20 × 20 map of ratios after dropout, against one GEE fit of the same patients."""

import numpy as np
from common import TAU, record, timed, trial

import pseudoreg as pr


def measure(n):
    formula, data = trial(n)
    dropout, ratios = (data["event"] == 0) & (data.index % 2 == 0), np.geomspace(0.25, 8, 20)
    gee = min(timed(lambda: pr.rmst(formula, data, tau=TAU, treatment="A").fit())[0] for _ in range(15))
    model = pr.rmst(formula, data, tau=TAU, treatment="A")
    seconds = min(
        timed(lambda: pr.censoring_sensitivity(model, dropout=dropout, hazard_ratios={0: ratios, 1: ratios}))[0]
        for _ in range(3)
    )
    return {"n": n, "seconds": seconds, "ratio": seconds / gee}


if __name__ == "__main__":
    record("dropout_map", [measure(n) for n in (1000, 10_000, 100_000)])
