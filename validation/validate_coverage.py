"""Measure bias and coverage where a link's model is wrong, or where weights or Cox models are fitted on the way.

    python validation/validate_coverage.py            # rewrites docs/results
    python validation/validate_coverage.py --quick    # a few replicates; prints only

Each true value comes from the uncensored times of four million patients under both arms.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import joblib
import numpy as np
import pandas as pd
from scipy import special
from script_options import RESULTS, command_line

import pseudoreg as pr

TAU, PATIENTS, BATCH = 4, 500, 100
SHARE_OF_CAUSE = 0.6  # with competing risks: the share of events, at any time, that are of the first cause


def population(n, rng):
    """Exponential times under each of three arms. The log hazard ratio is 1.2 for an SD of x in the strong ones."""
    data = pd.DataFrame({"x": rng.normal(size=n), "g": rng.integers(2, size=n), "year": rng.integers(6, size=n)})
    x, g, year, arms = *data.to_numpy().T, np.array([[0], [1], [0.5]])
    log_rates = {
        "strong": np.log(0.3) + 1.2 * x - 0.9 * arms,
        "modified": np.log(0.25) + 0.7 * x - arms * (0.3 + 0.5 * x),
        "year": np.log(0.25) - 0.4 * arms - 0.15 * (year - 2.5),
        "g": np.log(0.2) - 0.5 * arms + 0.7 * g,
        "modified by g": np.log(0.3) - 1.3 * arms * g,
        "plain": np.log(0.4) - 0.36 * arms + 0 * x,
    }
    unit = rng.exponential(size=n)
    return data, lambda hazards: unit / np.exp(log_rates[hazards])


class Design(NamedTuple):
    hazards: str
    terms: str
    options: dict
    model: Callable = pr.rmst
    follow_up: str = "independent"
    confounding: tuple = (0, 0)  # each arm's log odds for a unit of the confounder
    confounder: str = "x"
    scale: str = "difference"
    by: str | None = None


CONFOUNDED = {"hazards": "modified", "terms": "A", "confounding": (0, 0.7)}
BY_G = {"hazards": "modified by g", "terms": "A * g", "confounding": (0, 1.5), "confounder": "g"}
DESIGNS = {
    "Log link, difference": Design("strong", "A + x", {"link": "log"}),
    "Log link, ratio": Design("strong", "A + x", {"link": "log"}, scale="ratio"),
    "Log link, a subgroup": Design("strong", "A * g + x", {"link": "log"}, by="g"),
    "Logit link": Design("modified", "A + x", {"link": "logit"}, pr.survival),
    "Cloglog link": Design("modified", "A + x", {"link": "cloglog"}, pr.survival),
    "Propensity, all": Design(**CONFOUNDED, options={"propensity": "x"}),
    "Propensity, treated": Design(**CONFOUNDED, options={"propensity": "x", "target": "treated"}),
    "Propensity, overlap": Design(**CONFOUNDED, options={"propensity": "x", "target": "overlap"}),
    "Propensity, three arms": Design("modified", "C(A)", {"propensity": "x"}, confounding=(0, 0.5, -0.3)),
    "Propensity and covariate": Design("modified", "A + x", {"propensity": "x"}, confounding=(0, 0.7)),
    "Propensity and entry": Design(**CONFOUNDED, options={"propensity": "x"}, follow_up="entry"),
    "Propensity and censoring": Design(**CONFOUNDED, options={"propensity": "x", "censoring": "x"}, follow_up="by x"),
    "Censoring, late recruits": Design("year", "A + year", {"censoring": "year"}, pr.survival, "end of study"),
    "Censoring, yearly ties": Design("g", "A * g", {"censoring": "g"}, pr.survival, "yearly"),
    "Entry, with strata": Design("plain", "A", {"strata": "A"}, follow_up="entry"),
    "Entry, competing risks": Design("plain", "A", {"strata": "A", "cause": 1}, pr.survival, "entry"),
    "Wrong propensity model, all": Design(**BY_G, options={"propensity": "x"}),
    "Wrong propensity model, treated": Design(**BY_G, options={"propensity": "x", "target": "treated"}),
}


def trial(design, rng):
    n = 3 * PATIENTS  # some die before their entry
    data, times = population(n, rng)
    chances = special.softmax(np.outer(data[design.confounder], design.confounding), axis=1)
    arm = (chances.cumsum(axis=1)[:, :-1] < rng.random((n, 1))).sum(axis=1)
    time, entry = times(design.hazards)[arm, np.arange(n)], np.zeros(n)
    end = rng.uniform(2, 9, n)
    if design.follow_up == "entry":
        entry = rng.uniform(0, 4, n) * (rng.random(n) > 0.2)
        end = entry + rng.exponential(10, n)
    if design.follow_up == "by x":
        end = rng.exponential(10 * np.exp(-0.5 * data["x"]))
    if design.follow_up == "end of study":  # two thirds of the patients cannot reach τ
        end = np.minimum(rng.exponential(20, n), 0.8 * (6.5 - data["year"] - rng.random(n)))
    if design.follow_up == "yearly":
        time, end = np.ceil(time), np.ceil(rng.exponential(5 * np.exp(-0.7 * data["g"])))
    data = data.assign(A=arm, entry=entry, time=np.minimum(time, end), event=1 * (time <= end))
    if "cause" in design.options:
        data["event"] *= np.where(rng.random(n) < SHARE_OF_CAUSE, 1, 2)
    return data[time > entry].head(PATIENTS)


def truth(design):
    data, times = population(4_000_000, np.random.default_rng(0))
    times = times(design.hazards)[:2]
    values = np.minimum(times, TAU) if design.model is pr.rmst else times > TAU
    if "cause" in design.options:
        values = SHARE_OF_CAUSE * (times <= TAU)
    treated = special.expit(design.confounding[1] * data[design.confounder])
    weights = {"treated": treated, "overlap": treated * (1 - treated)}.get(
        design.options.get("target"), 1 + 0 * treated
    )
    control, other = np.average(values, axis=1, weights=weights * (data[design.by] == 0) if design.by else weights)
    return other / control if design.scale == "ratio" else other - control


def batch(name, start, count):
    design, rows = DESIGNS[name], []
    left = "entry, time, event" if design.follow_up == "entry" else "time, event"
    warnings.simplefilter("ignore", pr.PseudoregWarning)
    for number in range(start, start + count):
        rng = np.random.default_rng([1, list(DESIGNS).index(name), number])
        formula = f"Surv({left}) ~ {design.terms}"
        model = design.model(formula, trial(design, rng), tau=TAU, treatment="A", **design.options)
        for method, fit in {"gee": model.fit(), "gmm": model.fit_bayes(seed=rng, draws=2000, progress=False)}.items():
            effect = fit.treatment_effect(scale=design.scale, by=design.by).frame.iloc[0]
            rows.append({"design": name, "method": method, **effect[["estimate", "se", "lower", "upper"]]})
    return rows


def summary(rows):
    true = truth(DESIGNS[rows.name[0]])
    covered = (rows["lower"] <= true) & (true <= rows["upper"])
    figures = {"truth": true, "bias": rows["estimate"].mean() - true, "ase": rows["se"].mean()}
    return pd.Series(figures | {"ese": rows["estimate"].std(), "coverage": 100 * covered.mean(), "trials": len(rows)})


def main():
    options = command_line(__doc__, jobs=True).parse_args()
    kept = joblib.Memory(None if options.quick else options.checkpoint / "coverage", verbose=0).cache(batch)
    batches = [(0, 10)] if options.quick else [(start, BATCH) for start in range(0, 4000, BATCH)]
    tables = []
    for name in DESIGNS:
        done = joblib.Parallel(options.jobs)(joblib.delayed(kept)(name, *own) for own in batches)
        rows = pd.DataFrame(row for rows in done for row in rows)
        tables.append(rows.groupby(["design", "method"])[["estimate", "se", "lower", "upper"]].apply(summary))
        print(tables[-1].round(3).to_string(header=False), flush=True)
    if not options.quick:
        pd.concat(tables).to_csv(RESULTS / "coverage.csv", float_format="%.4g")


if __name__ == "__main__":
    main()
