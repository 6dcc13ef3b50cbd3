"""censoring_sensitivity: its coverage where its model holds, and its standard error under every option that it takes.

python validation/validate_dropout.py            # rewrites docs/results; about five minutes of one core
python validation/validate_dropout.py --quick    # a little of each; prints only
"""

import joblib
import numpy as np
import option_grid
import pandas as pd
from scipy import integrate, special
from script_options import RESULTS, command_line

import pseudoreg as pr
from pseudoreg.notes import collect_warnings

N, TAU, HAZARDS, DROPOUT = 300, 4, np.array([0.3, 0.18]), 0.08


def true_effect(ratio):
    hazard = HAZARDS[1]

    def survival(t):
        since = integrate.quad(lambda u: DROPOUT * np.exp(-(hazard + DROPOUT) * u - ratio * hazard * (t - u)), 0, t)[0]
        return np.exp(-(hazard + DROPOUT) * t) + since

    return integrate.quad(survival, 0, TAU)[0] + np.expm1(-HAZARDS[0] * TAU) / HAZARDS[0]


def one_trial(seed, ratios):
    """The times are exponential within each arm, and tied to a covariate by a normal copula."""
    rng = np.random.default_rng(seed)
    arm, x = rng.integers(2, size=N), rng.normal(size=N)
    time = -special.log_ndtr(0.6 * x + 0.8 * rng.normal(size=N)) / HAZARDS[arm]
    lost, end = rng.exponential(1 / DROPOUT, N), rng.uniform(3, 8, N)
    seen = np.minimum(time, np.minimum(lost, end))
    data = pd.DataFrame({"arm": arm, "x": x, "time": seen, "event": seen == time, "withdrew": seen == lost})
    with collect_warnings():
        model = pr.rmst("Surv(time, event) ~ arm + x", data, tau=TAU, treatment="arm")
        return pr.censoring_sensitivity(model, dropout="withdrew", hazard_ratios=ratios).frame.iloc[:, :4].to_numpy()


def main():
    options = command_line(__doc__, checkpoint=False, jobs=True).parse_args()
    parallel, ratios = joblib.Parallel(options.jobs), [1, 3, 10]
    trials = parallel(joblib.delayed(one_trial)(seed, ratios) for seed in range(20 if options.quick else 3000))
    estimate, se, lower, upper = np.moveaxis(trials, 2, 0)
    truth = np.array([true_effect(ratio) for ratio in ratios])
    coverage = pd.DataFrame(
        {"ratio": ratios, "truth": truth, "bias": estimate.mean(axis=0) - truth, "ase": se.mean(axis=0)}
    )
    coverage = coverage.assign(
        ese=estimate.std(axis=0), coverage=100 * ((lower < truth) & (truth < upper)).mean(axis=0)
    )
    print(coverage.to_string(index=False), flush=True)

    cases = option_grid.WITH_DROPOUT[:: 60 if options.quick else 1]
    found = parallel(joblib.delayed(option_grid.with_dropout)(case, 1) for case in cases)
    errors = pd.DataFrame(cases).assign(
        ratio=[own[0][0] for own in found], out=[option_grid.is_out_of_limits(*own) for own in found]
    )
    print(errors["ratio"].describe(), errors[errors["out"]], sep="\n")
    if not options.quick:
        coverage.to_csv(RESULTS / "dropout.csv", index=False, float_format="%.4g")
        errors.to_csv(RESULTS / "dropout_options.csv", index=False, float_format="%.3f")


if __name__ == "__main__":
    main()
