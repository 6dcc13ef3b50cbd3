"""Shrunken subgroups beside the raw ones; and the operating characteristics of the manual's historical controls.

python validation/validate_hierarchy.py            # rewrites docs/results; about half an hour of one core
python validation/validate_hierarchy.py --quick    # a few trials; prints only
"""

from dataclasses import replace

import joblib
import numpy as np
import pandas as pd
from scipy import stats
from script_options import RESULTS, command_line

import pseudoreg as pr
from pseudoreg import simulation as sim
from pseudoreg.notes import collect_warnings

TAU, LEVELS = 24, 4
CONTROL = sim.Weibull.from_median(14)
TRIAL = sim.Scenario(control=CONTROL, experimental=CONTROL.times(0.65), allocation=2 / 3, accrual=18, duration=42)


def subgroup_errors(scenario, seed):
    truth = np.array([scenario.true_effect(TAU, where={"level": level}) for level in range(LEVELS)])
    with collect_warnings():
        model = pr.rmst("Surv(time, event) ~ A", scenario.sample(600, seed=seed), tau=TAU, treatment="A")
        frame = pr.subgroup_effects(model, by="level", between_sd=stats.halfnorm(scale=1.5)).frame[1:]
    columns = {"raw": ["estimate", "lower", "upper"], "shrunken": ["shrunk", "shrunk_lower", "shrunk_upper"]}
    return [
        (kind, level, *(row - truth[level]))
        for kind, own in columns.items()
        for level, row in enumerate(frame[own].to_numpy())
    ]


def subgroups(trials, jobs):
    equal, rows = replace(TRIAL, allocation=0.5, covariates={"level": stats.randint(0, LEVELS)}), []
    unequal = replace(equal, experimental=CONTROL, interactions={"level": -0.3})
    for name, scenario in (("equal", equal), ("unequal", unequal)):
        found = joblib.Parallel(jobs)(joblib.delayed(subgroup_errors)(scenario, seed) for seed in range(trials))
        errors = pd.DataFrame(
            [row for own in found for row in own], columns=["kind", "level", "error", "lower", "upper"]
        )
        for kind, own in errors.assign(covered=(errors["lower"] < 0) & (errors["upper"] > 0)).groupby("kind"):
            coverage = 100 * own.groupby("level")["covered"].mean()
            rmse = np.sqrt(np.square(own["error"]).mean())
            rows.append(
                {"effects": name, "estimate": kind, "rmse": rmse, "coverage": coverage.mean(), "worst": coverage.min()}
            )
    return pd.DataFrame(rows)


def historical_controls(trials, jobs):
    earlier = [(14.2, 0.6), (15.1, 0.8), (13.4, 0.7)]
    prior = pr.borrowed_prior(earlier, between_sd=stats.halfnorm(scale=1), weight=0.8, vague_sd=8.5)
    run = {
        "methods": ["gee", sim.Method("gmm", draws=4000)],
        "replicates": trials,
        "seed": 1,
        "n_jobs": jobs,
        "progress": False,
    }
    found = sim.power(TRIAL, n=240, tau=TAU, control_prior=prior, control_means=[12.2, 14.2, 16.2], **run)
    return found.drift.frame.reset_index()


def limits_with_no_drift(scenario, truth, terms, options, seed):
    """The historical estimate has a standard error of 0.2 months, and a chance error to match."""
    rng = np.random.default_rng(seed)
    data = scenario.sample(300, seed=rng).assign(w=rng.uniform(0.5, 2, 300))
    with collect_warnings():
        model = pr.rmst(f"Surv(time, event) ~ {terms}", data, tau=TAU, treatment="A", **options)
        fit = model.fit_bayes(control_prior=stats.norm(rng.normal(truth, 0.2), 0.2), draws=2400, seed=seed)
        effect, mean = (fit.treatment_effect(scale=scale).frame.iloc[0] for scale in ("difference", "mean"))
    return effect["lower"] > 0, effect["upper"] < 0, mean["lower"] > truth, mean["upper"] < truth


def population_prior(trials, jobs):
    null = replace(TRIAL, experimental=CONTROL, covariates={"x": stats.norm()}, log_hazard_ratios={"x": 1.2})
    risks = np.log(2) / 14 * np.exp(1.2 * stats.norm.ppf(np.arange(0.5, 1e5) / 1e5))
    truth, rows = np.mean(-np.expm1(-risks * TAU) / risks), {}
    for terms, options in (("A + x", {}), ("A * x", {}), ("A + x", {"weights": "w"})):
        task = joblib.delayed(limits_with_no_drift)
        misses = joblib.Parallel(jobs)(task(null, truth, terms, options, seed) for seed in range(trials))
        rows[terms + ", with weights" * bool(options)] = 100 * np.mean(misses, axis=0)
    columns = ["effect_lower", "effect_upper", "mean_lower", "mean_upper"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("model").reset_index()


def main():
    options = command_line(__doc__, checkpoint=False, jobs=True).parse_args()
    for name, study, trials in (
        ("shrinkage", subgroups, 1000),
        ("historical_controls", historical_controls, 1000),
        ("population_prior", population_prior, 3000),
    ):
        frame = study(10 if options.quick else trials, options.jobs)
        print(frame.to_string(index=False), flush=True)
        if not options.quick:
            frame.to_csv(RESULTS / f"{name}.csv", index=False, float_format="%.4g")


if __name__ == "__main__":
    main()
