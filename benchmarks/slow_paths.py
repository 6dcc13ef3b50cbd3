"""What surrounds the main fit in a trial of 50,000 patients; and two fits against an earlier commit, in one run."""

import argparse
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from common import TAU, record, timed, trial
from scipy import stats

import pseudoreg as pr

ROOT = Path(__file__).resolve().parent.parent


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


def rates():
    """Effective draws a second at n = 200, and fits a second with 60 coefficients, of whichever code is imported."""
    formula, data = trial(200)

    def small(seed):
        model = pr.rmst(formula, data, tau=TAU)
        return model.fit_bayes(prior=stats.norm(0, 10**0.5), weighting="continuous", seed=seed).diagnostics

    runs = [timed(partial(small, seed)) for seed in range(41)][1:]  # imports are not timed
    formula, data = trial(100_000, 60)
    seconds, _ = timed(lambda: pr.rmst(formula, data, tau=TAU).fit_bayes(seed=1, progress=False))
    return np.median([diagnostics["ess_bulk"].min() / own for own, diagnostics in runs]), 1 / seconds


def against(commit, folder):
    archive = subprocess.run(["git", "archive", commit, "pseudoreg"], cwd=ROOT, stdout=subprocess.PIPE, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    environment = os.environ | {"PYTHONPATH": str(folder)}
    printed = subprocess.check_output([sys.executable, __file__, "--rates"], env=environment, text=True)
    (small, wide), (old_small, old_wide) = rates(), map(float, printed.split())
    return [
        {"task": "Effective draws a second, n = 200", "against": commit, "times_as_fast": small / old_small},
        {"task": "60 coefficients, n = 100,000", "against": commit, "times_as_fast": wide / old_wide},
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="COMMIT")
    parser.add_argument("--rates", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.rates:
        print(*rates())
        return
    with tempfile.TemporaryDirectory() as folder:
        record("slow_paths", large_trial(Path(folder)))
        if options.against:
            record("against_commit", against(options.against, Path(folder)))


if __name__ == "__main__":
    main()
