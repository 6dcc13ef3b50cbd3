"""Print how fast this code is against a commit's. The two take turns, so that a slow spell falls on both."""

import argparse
import io
import os
import subprocess
import sys
import tarfile
import tempfile
import warnings
from itertools import product
from pathlib import Path

import numpy as np
from common import TAU, timed, trial
from scipy import stats

import pseudoreg as pr

ROOT = Path(__file__).resolve().parent.parent


def seconds_for_each_effective_draw(turn):
    formula, data = trial(200)
    options = {"prior": stats.norm(0, 10**0.5), "weighting": "continuous", "seed": turn}
    seconds, diagnostics = timed(lambda: pr.rmst(formula, data, tau=TAU).fit_bayes(**options).diagnostics)
    return seconds / diagnostics["ess_bulk"].min()


def seconds_of_wide_fit(turn):
    formula, data = trial(100_000, 60)
    return timed(lambda: pr.rmst(formula, data, tau=TAU).fit_bayes(seed=turn, progress=False))[0]


def seconds_of_study(turn):
    """One of the paper's scenarios at one of its sizes, with all its models and methods, and 40 replicates."""
    from reproduce_paper import PAPER_METHODS, SCENARIOS, models_of

    name, size = list(product(SCENARIOS, [50, 100, 200, 500]))[turn]
    options = {"n": [size], "tau": TAU, "models": models_of(name), "methods": PAPER_METHODS}
    options |= {"replicates": 40, "seed": turn, "n_jobs": 1, "progress": False}
    return timed(lambda: pr.simulation.run_study(name, **options))[0]


TASKS = {  # each with its number of turns
    "Effective draws a second, n = 200": (seconds_for_each_effective_draw, 200),
    "60 coefficients, n = 100,000": (seconds_of_wide_fit, 3),
    "The paper's study": (seconds_of_study, 28),
}


def serve():
    """Run each task that is named on standard input, with whichever pseudoreg is first on the path."""
    warnings.simplefilter("ignore", pr.PseudoregWarning)
    seconds_for_each_effective_draw(0)  # imports are not timed
    for line in sys.stdin:
        turn, name = line.strip().split(" ", 1)
        print(TASKS[name][0](int(turn)), flush=True)


def start_worker(package_folder):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(package_folder), str(ROOT / "validation")])}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, __file__, "--serve"], env=environment, text=True, **pipes)


def seconds_in(worker, name, turn):
    print(turn, name, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    commit = parser.parse_args().commit
    if hasattr(os, "sched_setaffinity"):  # both on one core, since the cores of a shared machine differ in speed
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    archive = subprocess.check_output(["git", "archive", commit, "pseudoreg"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        with start_worker(ROOT) as new, start_worker(folder) as old:
            for name, (_, turns) in TASKS.items():
                now, then = np.sum([[seconds_in(w, name, turn) for w in (new, old)] for turn in range(turns)], axis=0)
                print(f"{name}: {then / now:.2f} times as fast as at {commit}", flush=True)


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["--serve"] else main()
