"""What surrounds the main fit in a trial of 50,000 patients."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from common import TAU, record, timed, trial

import pseudoreg as pr


def best_of(rounds, tasks):
    """In turns, so that a slow spell of the machine falls on every task."""
    seconds = np.min([[timed(task)[0] for task in tasks.values()] for _ in range(rounds)], axis=0)
    return dict(zip(tasks, seconds, strict=True))


def large_trial(folder):
    formula, data = trial(50_000)

    def posterior(build, link):
        return build(formula, data, tau=TAU, link=link).fit_bayes(seed=1, progress=False).treatment_effect("A")

    def report(rows):
        return pr.report(formula, rows, tau=TAU, treatment="A", path=folder / "report.html", seed=1)

    tasks = {
        "GEE": lambda: pr.rmst(formula, data, tau=TAU).fit(),
        "Zucker": lambda: pr.comparators.zucker(formula, data, tau=TAU, treatment="A"),
        "Zhang-Yin": lambda: pr.comparators.zhang_yin(formula, data, tau=TAU, treatment="A", seed=1),
    }
    for build, link in [(pr.rmst, "identity"), (pr.rmst, "log"), (pr.survival, "logit"), (pr.survival, "cloglog")]:
        tasks[f"Posterior and effect, {link}"] = partial(posterior, build, link)
    best = best_of(3, tasks | {"Report": lambda: report(data), "Report at n = 500": lambda: report(data[:500])})
    pairs = [*((name, "GEE") for name in list(tasks)[1:]), ("Report", "Report at n = 500")]
    return [{"task": a, "seconds": best[a], "against": b, "ratio": best[a] / best[b]} for a, b in pairs]


def main():
    with tempfile.TemporaryDirectory() as folder:
        record("slow_paths", large_trial(Path(folder)))


if __name__ == "__main__":
    main()
