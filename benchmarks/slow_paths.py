"""The cost of a link at each size, and of what surrounds the main fit in a trial of 50,000 patients."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import TAU, best_of, record, trial

import pseudoreg as pr


def links(n, seed):
    """At a τ by which no level of a covariate has run out of survivors."""
    formula, data = trial(n, seed=seed)
    two_causes = data.assign(event=data["event"] * np.where(data.index % 4, 1, 2))
    builds = {
        "identity": partial(pr.rmst, data=data),
        "log": partial(pr.rmst, data=data, link="log"),
        "logit": partial(pr.survival, data=data, link="logit"),
        "cloglog": partial(pr.survival, data=data, link="cloglog"),
        "cloglog of an incidence": partial(pr.survival, data=two_causes, link="cloglog", cause=1),
    }

    def posterior(build):
        return build(formula, tau=2.5).fit_bayes(seed=1, progress=False).treatment_effect("A")

    best = best_of(5, {link: partial(posterior, build) for link, build in builds.items()})
    return {link: best[link] / best["identity"] for link in list(builds)[1:]}


def slowest_of_three_trials(n):
    return {"n": n} | pd.DataFrame([links(n, seed) for seed in (1, 2, 3)]).max().to_dict()


def large_trial(folder):
    formula, data = trial(50_000)

    def report(rows):
        return pr.report(formula, rows, tau=TAU, treatment="A", path=folder / "report.html", seed=1)

    tasks = {
        "GEE": lambda: pr.rmst(formula, data, tau=TAU).fit(),
        "Zucker": lambda: pr.comparators.zucker(formula, data, tau=TAU, treatment="A"),
        "Zhang-Yin": lambda: pr.comparators.zhang_yin(formula, data, tau=TAU, treatment="A", seed=1),
    }
    best = best_of(3, tasks | {"Report": lambda: report(data), "Report at n = 500": lambda: report(data[:500])})
    pairs = [*((name, "GEE") for name in list(tasks)[1:]), ("Report", "Report at n = 500")]
    return [{"task": a, "seconds": best[a], "against": b, "ratio": best[a] / best[b]} for a, b in pairs]


def main():
    record("links", [slowest_of_three_trials(n) for n in (100, 200, 250, 300, 400, 1000, 4900, 20_000, 100_000)])
    with tempfile.TemporaryDirectory() as folder:
        record("slow_paths", large_trial(Path(folder)))


if __name__ == "__main__":
    main()
