"""Calibrating two looks over five control means, against a default posterior of 500 patients."""

from common import TAU, best_of, record, trial
from scipy import stats

import pseudoreg as pr

EARLIER = {"Trial A": (11.2, 0.6), "Trial B": (10.4, 0.7), "Registry": (11.0, 0.4)}


def main():
    formula, data = trial(500)
    model = pr.rmst(formula, data, tau=TAU)
    vague = {"weight": 0.8, "vague_mean": 11, "vague_sd": 6.5}
    priors = {
        "one trial": pr.borrowed_prior(EARLIER["Trial A"], **vague),
        "three trials": pr.borrowed_prior(EARLIER, between_sd=stats.halfnorm(scale=0.75), **vague),
    }

    def calibrate(prior):
        rules = {"success": [0.995, 0.975], "futility": {2: [0.9, None]}}
        design = pr.sequential.BayesDesign([0.6, 1], **rules, control_prior=prior)
        design.calibrated((0.95, 0.67), type_i_error=0.025, control_means=[10, 10.5, 11, 11.5, 12])

    tasks = {name: lambda prior=prior: calibrate(prior) for name, prior in priors.items()}
    seconds = best_of(5, tasks | {"posterior": lambda: model.fit_bayes(seed=1, progress=False)})
    rows = [{"prior": name, "seconds": seconds[name], "ratio": seconds[name] / seconds["posterior"]} for name in priors]
    record("bayes_calibration", rows)


if __name__ == "__main__":
    main()
