"""Each tail of the score limits with the other options, in skewed designs; and of the default limits beside them.

python validation/validate_score_options.py            # rewrites docs/results; about half an hour of one core
python validation/validate_score_options.py --quick    # a few trials; prints only
"""

from collections.abc import Callable
from typing import NamedTuple

import joblib
import numpy as np
import pandas as pd
from scipy import integrate, special, stats
from script_options import RESULTS, command_line

import pseudoreg as pr
from pseudoreg.analysis.dropout_models import DropoutModels
from pseudoreg.notes import collect_warnings
from pseudoreg.regression.settings import GEEOptions
from pseudoreg.results.details import effects_of

BY_GEE, BY_POSTERIOR = 2000, 1000
RATE, COVARIATE = -np.log(0.8), special.ndtri((np.arange(2000) + 0.5) / 2000)
PLAIN, ADJUSTED = "Surv(time, event) ~ arm", "Surv(time, event) ~ arm + x"


def trial(rng, n=120, ratio=1.0, slope=0.0, treated=0.25, confounding=0.0, dropout=0.0):
    """A quarter are treated, and a fifth of the controls have the event by τ = 1."""
    x = rng.normal(size=n)
    arm = rng.random(n) < special.expit(special.logit(treated) + confounding * x)
    arm = arm if confounding else np.arange(n) < treated * n
    time = rng.exponential(1 / (RATE * ratio**arm * np.exp(slope * x)))
    end = np.minimum(rng.uniform(0.4, 2.2, n), rng.exponential(np.exp(-x) / dropout) if dropout else np.inf)
    columns = {"time": np.minimum(time, end), "event": 1 * (time <= end), "arm": 1 * arm, "x": x}
    return pd.DataFrame(columns | {"s": np.arange(n) % 2, "w": rng.lognormal(0, 0.5, n)})


def area(ratio=1.0, slope=0.0):
    rates = RATE * ratio * np.exp(slope * COVARIATE)
    return np.mean(-np.expm1(-rates) / rates)


def alive(ratio=1.0, slope=0.0):
    return np.mean(np.exp(-RATE * ratio * np.exp(slope * COVARIATE)))


def rmst(formula, data, **options):
    return pr.rmst(formula, data, tau=1, treatment="arm", **options)


def survival(formula, data, **options):
    return pr.survival(formula, data, tau=1, treatment="arm", **options)


def two_causes(rng):
    data = trial(rng, 200, ratio=1)
    return data.assign(event=data["event"] * rng.choice([1, 2], len(data), p=[0.7, 0.3]))


def late_entry(rng):
    data = trial(rng, 180).assign(entry=np.maximum(rng.uniform(-0.5, 0.5, 180), 0))
    return rmst("Surv(entry, time, event) ~ arm", data[data["time"] > data["entry"]])


def imputed(rng):
    """The covariate is missing at random for 30%, and is drawn from its posterior given the outcome."""
    data, sets = trial(rng, slope=1), []
    missing = np.flatnonzero(rng.random(len(data)) < 0.3)
    time, event = (data[name].to_numpy()[missing, None] for name in ("time", "event"))
    chances = np.cumsum(special.softmax(event * COVARIATE - RATE * np.exp(COVARIATE) * time, axis=1), axis=1)
    for _ in range(5):
        x = data["x"].to_numpy().copy()
        x[missing] = COVARIATE[(chances[:, :-1] < rng.random((len(missing), 1))).sum(axis=1)]
        sets.append(rmst(ADJUSTED, data.assign(x=x)))
    return pr.pool(sets)


def three_arms(rng):
    data = trial(rng, 180)
    return rmst("Surv(time, event) ~ C(arm)", data.assign(arm=np.searchsorted([120, 150], np.arange(180), "right")))


def limits_of(by=None, scale="difference"):
    """Those of the table's last row, without the table's cost."""
    return lambda model, fit: effects_of(fit(model), None, by, scale)[-1].estimates.limits(0.05)[0]


def family_limits(model, fit):
    """They miss if either comparison's does. Each side of a simultaneous interval has half of the level."""
    frame = fit(model).treatment_effect(adjust="max_t").frame
    return frame["lower"].max(), frame["upper"].min()


def with_dropouts(rng):
    """The treated arm's dropouts have three times the hazard."""
    arm, time, leaves = 1 * (np.arange(150) < 50), rng.exponential(1 / RATE, 150), rng.exponential(2.5, 150)
    end = np.minimum(leaves, rng.uniform(1.1, 2, 150))
    data = {"time": np.minimum(time, end), "event": time <= end, "arm": arm, "left": (leaves < time) & (leaves == end)}
    return rmst(PLAIN, data)


def after_dropout(model, fit):
    """As `censoring_sensitivity` gives them at a ratio of 3, without its search for the tipping point."""
    return DropoutModels(model, None, "left", GEEOptions(fit(model).cov_type), 0).effects((1, 3)).limits(0.05)[0]


def dropout_truth():
    def curve(t):
        return np.exp(-(RATE + 0.4) * t) + 0.4 * (np.exp(-3 * RATE * t) - np.exp(-(RATE + 0.4) * t)) / (0.4 - 2 * RATE)

    return integrate.quad(curve, 0, 1)[0] - area()


class Case(NamedTuple):
    build: Callable
    truth: float = 0
    limits: Callable = limits_of()
    has_posterior: bool = True
    priors: Callable = lambda rng: {}


CASES = {
    "Ratio": Case(lambda r: rmst(PLAIN, trial(r, ratio=2)), area(2) / area(), limits_of(scale="ratio")),
    "Ratio, with a covariate": Case(
        lambda r: rmst(ADJUSTED, trial(r, ratio=2, slope=1)), area(2, 1) / area(1, 1), limits_of(scale="ratio")
    ),
    "One arm's mean": Case(lambda r: rmst(ADJUSTED, trial(r, slope=1)), area(1, 1), limits_of(scale="mean")),
    "Survival": Case(lambda r: survival(PLAIN, trial(r, ratio=0.5)), alive(0.5) - alive()),
    "Time lost to a cause": Case(lambda r: rmst(PLAIN, two_causes(r), cause=1)),
    "Risk ratio of a cause": Case(lambda r: survival(PLAIN, two_causes(r), cause=1), 1, limits_of(scale="ratio")),
    "Window from 0.5": Case(lambda r: rmst(PLAIN, trial(r), start=0.5)),
    "Interaction": Case(lambda r: rmst("Surv(time, event) ~ arm * x", trial(r, slope=1))),
    "Subgroup": Case(lambda r: rmst("Surv(time, event) ~ arm * s", trial(r, 240)), 0, limits_of(by="s"), False),
    "Strata": Case(lambda r: rmst(PLAIN, trial(r), strata="arm")),
    "Three arms, max-t": Case(three_arms, 0, family_limits),
    "Weights": Case(lambda r: rmst(PLAIN, trial(r), weights="w")),
    "Propensity": Case(lambda r: rmst(PLAIN, trial(r, 200, slope=0.7, confounding=0.5), propensity="x")),
    "Delayed entry": Case(late_entry),
    "Model of censoring": Case(lambda r: rmst(ADJUSTED, trial(r, 160, slope=0.7, dropout=0.3), censoring="x")),
    "Log link": Case(lambda r: rmst(ADJUSTED, trial(r, slope=1), link="log"), has_posterior=False),
    "Logit link": Case(lambda r: survival(ADJUSTED, trial(r, 160, slope=1), link="logit"), has_posterior=False),
    "Cloglog link": Case(lambda r: survival(ADJUSTED, trial(r, 160, slope=1), link="cloglog"), has_posterior=False),
    "Five imputations": Case(imputed),
    "Informative dropout": Case(with_dropouts, dropout_truth(), after_dropout, False),
    "Prior on the controls": Case(
        lambda r: rmst(ADJUSTED, trial(r, slope=1, treated=0.5)),
        priors=lambda rng: {"control_prior": stats.norm(rng.normal(area(1, 1), 0.02), 0.02)},
    ),
}


def fits_of(case, rng, seed):
    sampler = {"weighting": "score", "draws": 2000, "nwalkers": 100, "seed": seed}
    return {
        "default": lambda model: model.fit(),
        "score": lambda model: model.fit("score"),
        "posterior": lambda model: model.fit_bayes(**sampler, **case.priors(rng)),
    }


def measure(name, by_gee, by_posterior):
    case, found = CASES[name], []
    for seed in range(by_gee):
        rng = np.random.default_rng([list(CASES).index(name), seed])
        with collect_warnings():
            model = None
            for method, fit in fits_of(case, rng, seed).items():
                if method == "posterior" and (seed >= by_posterior or not case.has_posterior):
                    continue
                try:
                    model = model or case.build(rng)
                    found.append((method, *case.limits(model, fit)))
                except ValueError:  # a cell with no event under a link, say
                    found.append((method, np.nan, np.nan))
    rows = []
    for method, own in pd.DataFrame(found, columns=["method", "lower", "upper"]).groupby("method", sort=False):
        refused, own = own["lower"].isna().sum(), own.dropna()
        misses = {"lower_misses": own["lower"] > case.truth, "upper_misses": own["upper"] < case.truth}
        counts = {"design": name, "method": method, "trials": len(own), "refused": refused}
        rows.append(counts | {side: 100 * missed.mean() for side, missed in misses.items()})
    print((frame := pd.DataFrame(rows)).to_string(index=False, header=False, float_format="%.1f"), flush=True)
    return frame


def main():
    options = command_line(__doc__, checkpoint=False, jobs=True).parse_args()
    sizes = (10, 5) if options.quick else (BY_GEE, BY_POSTERIOR)
    parts = joblib.Parallel(options.jobs)(joblib.delayed(measure)(name, *sizes) for name in CASES)
    if not options.quick:
        pd.concat(parts).to_csv(RESULTS / "score_options.csv", index=False, float_format="%.4g")


if __name__ == "__main__":
    main()
