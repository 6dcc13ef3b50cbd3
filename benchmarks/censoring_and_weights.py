"""What weights, a link, delayed entry, the model of censoring and its check cost, each against the plain GEE fit.

It also measures the error of the grid on which large trials' augmented pseudo-values are computed.
"""

import tracemalloc
import warnings
from dataclasses import replace
from unittest import mock

import numpy as np
from common import TAU, record, timed

import pseudoreg as pr
from pseudoreg.pseudo import augmented, cox_terms, risk_groups
from pseudoreg.regression import pseudo_regression

TERMS = "A + Z1 + Z2"
DESIGN = replace(pr.simulation.scenario("5"), dropout_log_hazard_ratios={"A": 0.4, "Z1": 0.4})


def trial(n, seed=1):
    rng = np.random.default_rng(seed)
    data = DESIGN.sample(n, seed=seed)
    return data.assign(weight=rng.uniform(0.5, 2, n), entry=data["time"] * rng.random(n) * (rng.random(n) < 0.5))


def fit(data, left="time, event", **options):
    return pr.rmst(f"Surv({left}) ~ {TERMS}", data, tau=TAU, **options).fit()


def without_check(data):
    with mock.patch.object(pseudo_regression, "check_censoring", return_value=([], None, False)):
        return fit(data)


def costs(n, rounds):
    data = trial(n)
    tasks = {
        "plain": lambda: fit(data),
        "plain, without the check": lambda: without_check(data),
        "weights": lambda: fit(data, weights="weight"),
        "propensity": lambda: fit(data, treatment="A", propensity="Z1 + Z2"),
        "log link, with its effect": lambda: fit(data, link="log").treatment_effect("A"),
        "entry": lambda: fit(data, "entry, time, event"),
        "censoring": lambda: fit(data, censoring="A + Z1"),
    }
    best = np.min([[timed(task)[0] for task in tasks.values()] for _ in range(rounds)], axis=0)
    for (name, task), seconds in zip(tasks.items(), best, strict=True):
        tracemalloc.start()
        task()
        allocated = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        yield {"n": n, "fit": name, "seconds": seconds, "ratio": seconds / best[0], "allocated_mb": allocated}


def grid_error(n, seed):
    """The largest change in a 95% limit, in standard errors, against every distinct time and every patient."""
    data = trial(n, seed)
    on_grid = fit(data, censoring="A + Z1")
    with (
        mock.patch.object(augmented, "_CUTS", n),
        mock.patch.object(risk_groups, "_MOST_GROUPS", 0),
        mock.patch.object(cox_terms, "_ENOUGH_PATIENTS", n),
    ):
        exact = fit(data, censoring="A + Z1")
    changes = abs(on_grid.conf_int() - exact.conf_int()).max(axis=1)
    return {"n": n, "seed": seed, "error": (changes / exact.bse).max()}


def main():
    warnings.simplefilter("ignore", pr.PseudoregWarning)
    record("grid_error", [grid_error(n, seed) for n in (2500, 10_000, 50_000) for seed in (1, 2, 3)])
    record("censoring_costs", [*costs(500, 31), *costs(100_000, 7), *costs(1_000_000, 5)])


if __name__ == "__main__":
    main()
