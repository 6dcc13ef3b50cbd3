"""The default fit at n = 200: 20 coefficients against 4, from the data frame to the diagnostics, in 20 trials."""

import warnings

import numpy as np
from common import TAU, record, timed, trial

import pseudoreg as pr


def fit(coefficients, seed):
    formula, data = trial(200, coefficients, seed)
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        seconds, results = timed(lambda: pr.rmst(formula, data, tau=TAU).fit_bayes(seed=seed, progress=False))
    return seconds, results.weighting == "bias_reduced", bool(raised)


def main():
    fit(4, 0)  # imports are not timed
    runs = np.array([[fit(coefficients, seed) for coefficients in (4, 20)] for seed in range(1, 21)])
    rows = []
    for coefficients, (seconds, switched, warned) in zip((4, 20), runs.transpose(1, 2, 0), strict=True):
        ratios = seconds / np.median(runs[:, 0, 0])
        row = {"coefficients": coefficients, "seconds": np.median(seconds), "ratio": np.median(ratios)}
        rows.append(row | {"largest_ratio": ratios.max(), "switched": int(switched.sum()), "warned": int(warned.sum())})
    record("many_coefficients", rows)


if __name__ == "__main__":
    main()
