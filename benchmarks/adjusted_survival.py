"""Adjusted survival curves of 50,000 patients, against a GEE fit."""

import tracemalloc

import numpy as np
from common import TAU, best_of, record, trial

import pseudoreg as pr


def peak_megabytes(task):
    tracemalloc.start()
    task()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main():
    formula, data = trial(50_000)
    model = pr.rmst(formula, data, tau=TAU, treatment="A")
    tasks = {
        "default": lambda: pr.adjusted_survival(model),
        "200": lambda: pr.adjusted_survival(model, times=np.linspace(0, TAU, 200)),
    }
    seconds = best_of(3, tasks | {"gee": lambda: pr.rmst(formula, data, tau=TAU, treatment="A").fit()})
    rows = [
        {
            "times": times,
            "seconds": seconds[times],
            "ratio": seconds[times] / seconds["gee"],
            "mb": peak_megabytes(task),
        }
        for times, task in tasks.items()
    ]
    record("adjusted_survival", rows)


if __name__ == "__main__":
    main()
