"""The time and the memory of a posterior under a prior on the control arm, against the default posterior's."""

import tracemalloc
from functools import partial

from common import TAU, best_of, record, trial
from scipy import stats

import pseudoreg as pr

EARLIER = [(2.9, 0.2), (3.1, 0.25), (2.8, 0.2)]
PRIORS = {
    "default": None,
    "normal": stats.norm(3, 0.3),
    "meta-analytic, robust": pr.borrowed_prior(EARLIER, between_sd=stats.halfnorm(scale=0.3), weight=0.8, vague_sd=2),
    "t": stats.t(3, 3, 0.3),
}


def peak(task):
    tracemalloc.start()
    task()
    _, most = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return most


def main():
    model = pr.rmst(*trial(200), tau=TAU, treatment="A")
    tasks = {name: partial(model.fit_bayes, control_prior=p, seed=1, progress=False) for name, p in PRIORS.items()}
    seconds, peaks = best_of(30, tasks), {name: peak(partial(task, draws=200_000)) for name, task in tasks.items()}
    rows = [
        {"prior": name, "time": seconds[name] / seconds["default"], "memory": peaks[name] / peaks["default"]}
        for name in list(tasks)[1:]
    ]
    record("borrowing_costs", rows)


if __name__ == "__main__":
    main()
