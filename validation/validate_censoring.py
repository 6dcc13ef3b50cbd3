"""Measure bias and coverage under censoring that depends on covariates, in trials of 500 patients.

    python validation/validate_censoring.py            # rewrites docs/results
    python validation/validate_censoring.py --quick    # a few replicates; prints only

Each true value is the least-squares fit of min(T, τ) in four million uncensored patients.
"""

from functools import partial

import numpy as np
import pandas as pd
from script_options import RESULTS, command_line

from pseudoreg.simulation import CustomScenario, Method, Model, run_study

TAU, PATIENTS = 5, 500


def population(design, n, rng):
    """Patients with their true event times."""
    risk, year = rng.normal(size=n), rng.integers(6, size=n)
    arm = rng.random(n) < 0.5
    time = 5 * (rng.exponential(size=n) * np.exp(0.4 * arm - 0.7 * risk)) ** 0.8
    if design == "low risk":  # log-normal, so that the hazards are not proportional
        time = np.exp(1.2 + 0.3 * arm - 0.6 * risk + 0.8 * rng.normal(size=n))
    if design == "year":
        time *= np.exp(0.12 * (year - 2.5))
    return pd.DataFrame({"true_time": time, "A": arm.astype(int), "risk": risk, "year": year})


def observed(design, n, rng):
    data = population(design, n, rng)
    log_rate = {"arm and risk": 0.8 * data["A"] + 0.7 * data["risk"], "low risk": -0.8 * data["risk"]}
    end = rng.exponential(size=n) / (0.12 * np.exp(log_rate.get(design, 0)))
    if design == "year":  # six years of entry, and the study ends two years later
        end = np.minimum(3 * end, 8 - data["year"] - rng.random(n))
    return data.assign(time=np.minimum(data["true_time"], end), event=(data["true_time"] <= end).astype(int))


def truth(design, columns):
    data = population(design, 4_000_000, np.random.default_rng(0))
    matrix = np.column_stack([np.ones(len(data)), data[columns]])
    return dict(zip(columns, np.linalg.lstsq(matrix, np.minimum(data["true_time"], TAU))[0][1:].tolist(), strict=True))


# The terms of the regression, the one that is judged, and the options of the augmented model.
DESIGNS = {
    "independent": ("A + risk", "A", {"censoring": "A + risk"}),
    "arm and risk": ("A + risk", "A", {"censoring": "A + risk"}),
    "low risk": ("A + risk", "risk", {"censoring": "A + risk"}),
    "year": ("A + year", "year", {"censoring": "year"}),
}


def study(design, replicates, checkpoints):
    terms, judged, options = DESIGNS[design]
    contrast = {judged: truth(design, terms.split(" + "))[judged]}
    runs = {
        "ordinary": (Model(terms, contrasts=contrast), ["gee"]),
        "augmented": (Model(terms, contrasts=contrast, **options), ["gee", Method("gmm", draws=3000)]),
    }
    for name, (model, methods) in runs.items():
        results = run_study(
            CustomScenario(partial(observed, design), name=design),
            n=PATIENTS,
            tau=TAU,
            models=model,
            methods=methods,
            replicates=replicates,
            seed=1,
            checkpoint=checkpoints and checkpoints / "censoring" / f"{design}, {name}",
        )
        fits = results.replicates.query("target == @judged")
        for (*_, method, _), row in results.frame.query("target == @judged").iterrows():
            warned = fits.loc[fits["method"] == method, "warnings"].str.contains("CensoringWarning").mean()
            figures = row[["bias", "ase", "ese", "coverage", "failed"]].to_dict()
            yield {"design": design, "term": judged, "model": name, "method": method, **figures, "warned": 100 * warned}


def main():
    options = command_line(__doc__).parse_args()
    replicates, checkpoints = (10, None) if options.quick else (2000, options.checkpoint)
    frame = pd.DataFrame(row for design in DESIGNS for row in study(design, replicates, checkpoints))
    print(frame.round(3).to_string(index=False))
    if not options.quick:
        frame.to_csv(RESULTS / "censoring.csv", index=False, float_format="%.4g")


if __name__ == "__main__":
    main()
