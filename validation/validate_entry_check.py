"""How often the check of delayed entry warns, against the bias that it guards from.

python validation/validate_entry_check.py            # rewrites docs/results
python validation/validate_entry_check.py --quick    # a few cohorts; prints only
"""

import numpy as np
import pandas as pd
from scipy import optimize
from script_options import RESULTS, command_line

import pseudoreg as pr
from pseudoreg.notes import collect_warnings

FORMULA, TAU, BORN, LEVEL = "Surv(entry, time, event) ~ A", 5, 4000, 0.01
# For each arm, the share that enters at 0, and the time by which the others have entered.
DESIGNS = {
    "Alike": ((0.2, 0.2), (4, 4)),
    "Latest entry 3.8 and 4.2": ((0.2, 0.2), (3.8, 4.2)),
    "Latest entry 3.6 and 4.4": ((0.2, 0.2), (3.6, 4.4)),
    "Latest entry 3 and 5": ((0.2, 0.2), (3, 5)),
    "20% and 22.5% at 0": ((0.2, 0.225), (4, 4)),
    "20% and 26% at 0": ((0.2, 0.26), (4, 4)),
}


def cohort(born, at_zero, latest, rng):
    arm = rng.integers(2, size=born)
    time = rng.exponential(4 / 0.7**arm)
    entry = rng.uniform(0, np.take(latest, arm)) * (rng.random(born) > np.take(at_zero, arm))
    data = pd.DataFrame({"A": arm, "entry": entry, "time": np.minimum(time, 12), "event": 1 * (time <= 12)})
    return data[time > entry]


def is_warned_of(data):
    with collect_warnings() as raised:
        pr.rmst(FORMULA, data, tau=TAU)
    return any("time of entry depends" in str(caution) for caution in raised)


def log_likelihood(data, at_zero, latest):
    """Of the entries, given the times and that each patient was seen."""
    chances = np.where(data["entry"] == 0, at_zero, (1 - at_zero) / latest)
    return np.log(chances / (at_zero + (1 - at_zero) * np.minimum(data["time"] / latest, 1))).sum()


def most_that_any_test_warns(large, at_zero, latest, count, rng):
    """By Neyman and Pearson's lemma: the power of the likelihood ratio against the nearest design with arms alike."""
    fit = optimize.minimize_scalar(lambda share: -log_likelihood(large, share, latest[0]), bounds=(0.1, 0.4))

    def ratio(shares):
        data = cohort(BORN, shares, latest, rng)
        return log_likelihood(data, np.take(at_zero, data["A"]), latest[0]) - log_likelihood(data, fit.x, latest[0])

    critical = np.quantile([ratio((fit.x, fit.x)) for _ in range(5 * count)], 1 - LEVEL)
    return np.mean([ratio(at_zero) > critical for _ in range(count)])


def study(at_zero, latest, count, rng):
    large = cohort(2000 * count, at_zero, latest, rng)
    with collect_warnings():
        pooled, by_arm = (pr.rmst(FORMULA, large, tau=TAU, strata=strata).fit() for strata in (None, "A"))
    se = pooled.bse["A"] * np.sqrt(2000 * count / BORN)
    row = {"bias": abs(pooled.params["A"] - by_arm.params["A"]) / se}
    row["warned"] = 100 * np.mean([is_warned_of(cohort(BORN, at_zero, latest, rng)) for _ in range(count)])
    if at_zero[0] != at_zero[1]:
        row["best"] = 100 * most_that_any_test_warns(large, at_zero, latest, count, rng)
    return row


def main():
    options = command_line(__doc__, checkpoint=False).parse_args()
    count, rng = 40 if options.quick else 1000, np.random.default_rng(1)
    frame = pd.DataFrame({"design": name} | study(*design, count, rng) for name, design in DESIGNS.items())
    print(frame.round(2).to_string(index=False))
    if not options.quick:
        frame.to_csv(RESULTS / "entry_check.csv", index=False, float_format="%.4g")


if __name__ == "__main__":
    main()
