"""The coverage of curves along a covariate, of adjusted survival and of one mean, each tail on its own.

python validation/validate_curves.py            # rewrites docs/results; about twenty minutes of one core
python validation/validate_curves.py --quick    # a few trials; prints only
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from script_options import RESULTS, command_line

import pseudoreg as pr

TAU, AT, TIME = 2, np.linspace(0.1, 1.9, 10), 1
SPLINE = "Surv(time, event) ~ arm * cr(x, df=3, constraints='center') + z"
CASES = {  # patients, the share treated, and the scale of the times
    "600 patients": (600, 0.5, 2),
    "200 patients, 3:1": (200, 0.75, 2),
    "300 patients, few events": (300, 0.5, 12),
}


def mean_time(scale, arm, x, z):
    return scale * np.exp(0.4 * arm * x - 0.3 * x**2 + 0.5 * z)


def draw(rng, n, treated, scale):
    x, z, arm = rng.uniform(0, 2, n), rng.integers(0, 2, n), rng.random(n) < treated
    time, end = rng.exponential(mean_time(scale, arm, x, z)), rng.exponential(8, n)
    return pd.DataFrame({"time": np.minimum(time, end), "event": time < end, "arm": 1 * arm, "x": x, "z": z})


def truths(treated, scale):
    def rmst(arm, x):
        return np.mean([(mean := mean_time(scale, arm, x, z)) * -np.expm1(-TAU / mean) for z in (0, 1)], axis=0)

    def overall(x):
        return treated * rmst(1, x) + (1 - treated) * rmst(0, x)

    everyone = np.linspace(0, 2, 4001)[1::2]
    survival = np.mean([np.exp(-TIME / mean_time(scale, 1, everyone, z)) for z in (0, 1)])
    return overall(AT) - overall(1.0), rmst(1, AT) - rmst(0, AT), survival, overall(everyone).mean()


def misses(data, true, seed):
    """For each result and method: whether it lies wholly above the truth somewhere, and wholly below."""
    warnings.simplefilter("ignore", pr.PseudoregWarning)
    model, found = pr.rmst(SPLINE, data, tau=TAU, treatment="arm"), {}
    fits = {"robust": model.fit(), "score": model.fit("score"), "posterior": model.fit_bayes(seed=seed, progress=False)}
    for method, fit in fits.items():
        options = {"method": "gmm", "seed": seed} if method == "posterior" else {"cov_type": method}
        results = {
            "Exposure, band": partial(fit.exposure_curve, "x", at=AT, reference=1),
            "Interaction, band": partial(fit.interaction_curve, "x", at=AT),
            "Adjusted survival": partial(pr.adjusted_survival, model, times=TIME, **options),
            "One mean": fit.marginal_mean,
        }
        for (name, result), value in zip(results.items(), true, strict=True):
            with warnings.catch_warnings(record=True) as raised:
                warnings.simplefilter("always", pr.ShortIntervalWarning)
                frame = result().frame
            frame = frame[1:] if name == "Adjusted survival" else frame  # the treated arm
            limits = frame.filter(regex="^band_" if "band" in name else "^(lower|upper)")
            too_high, too_low = (limits.iloc[:, 0] > value).any(), (limits.iloc[:, 1] < value).any()
            found[name, method] = too_high, too_low, not (too_high or too_low), bool(raised)
    figures = pd.DataFrame(found, ["too_high", "too_low", "coverage", "warned"]).T
    return 100.0 * figures.rename_axis(["result", "method"])


def main():
    options, parts = command_line(__doc__, checkpoint=False, jobs=True).parse_args(), {}
    for name, (n, treated, scale) in CASES.items():
        rng, true = np.random.default_rng(1), truths(treated, scale)
        seeds = range(3 if options.quick else 1000)
        trials = Parallel(options.jobs)(delayed(misses)(draw(rng, n, treated, scale), true, seed) for seed in seeds)
        parts[name] = sum(trials) / len(trials)
        print(name, parts[name].to_string(), sep="\n", flush=True)
    if not options.quick:
        pd.concat(parts, names=["trial"]).to_csv(RESULTS / "curves_coverage.csv", float_format="%.4g")


if __name__ == "__main__":
    main()
