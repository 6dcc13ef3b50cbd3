"""Each tail of the default and the score limits, by GEE and by the posterior, over a grid of designs.

python validation/validate_tails.py            # rewrites docs/results; about an hour and a half of one core
python validation/validate_tails.py --quick    # a few trials of a few designs; prints only
"""

from contextlib import suppress
from itertools import product
from typing import NamedTuple

import joblib
import numpy as np
import pandas as pd
from scipy import special
from script_options import RESULTS, command_line

import pseudoreg as pr
from pseudoreg.notes import collect_warnings
from pseudoreg.results.details import effects_of

BY_GEE, BY_POSTERIOR = 2000, 1000  # trials of each design; for the posteriors, of every other design
WITH_TABLES = 200  # the first trials, in which the warnings are counted
LEAST_EVENTS = 8
# The Weibull shape, the covariate's log hazard ratio, and the range of the uniform censoring. τ is 1.
KINDS = {"plain": (1, 0, (0.4, 2.2)), "covariate": (1, 1, (0.4, 2.2)), "rising": (2.5, 0, (0.1, 1.6))}
TIMES, COVARIATE = (np.arange(400) + 0.5) / 400, special.ndtri((np.arange(400) + 0.5) / 400)
SAMPLER = {"draws": 2000, "nwalkers": 100, "progress": False}


class Design(NamedTuple):
    n: int
    treated: float  # their share
    survival: float  # at τ, of a control whose covariate is 0
    hazard_ratio: float
    kind: str

    @property
    def arm(self):
        return 1 * (np.arange(self.n) < round(self.treated * self.n))

    def rate(self, arm, x):
        return -np.log(self.survival) * self.hazard_ratio**arm * np.exp(KINDS[self.kind][1] * x)

    def curve(self, arm):
        return np.exp(-self.rate(arm, COVARIATE)[:, None] * TIMES ** KINDS[self.kind][0]).mean(axis=0)

    @property
    def truth(self):
        return np.mean(self.curve(1) - self.curve(0))

    @property
    def events(self):
        """Expected, before τ."""
        low, high = KINDS[self.kind][2]
        followed = np.clip((high - TIMES) / (high - low), 0, 1)
        return sum(np.sum(self.arm == arm) * -np.diff(np.r_[1, self.curve(arm)]) @ followed for arm in (0, 1))

    def model(self, rng):
        shape, slope, censoring = KINDS[self.kind]
        x = rng.normal(size=self.n)
        time, end = rng.exponential(1 / self.rate(self.arm, x)) ** (1 / shape), rng.uniform(*censoring, self.n)
        data = {"time": np.minimum(time, end), "event": time <= end, "arm": self.arm, "x": x}
        return pr.rmst("Surv(time, event) ~ arm" + " + x" * bool(slope), data, tau=1, treatment="arm")


def designs():
    """A third of the whole crossing, in which the kinds take turns."""
    factors = [40, 100, 300], [1 / 2, 2 / 3, 1 / 3], [0.15, 0.5, 0.8, 0.9], [0.5, 1, 2]
    for chosen in product(*map(enumerate, factors)):
        places, values = zip(*chosen, strict=True)
        design = Design(*values, list(KINDS)[sum(places) % len(KINDS)])
        if design.events >= LEAST_EVENTS:
            yield design


def one_trial(design, number, trial, with_posteriors):
    fits = {"GEE, default": lambda: model.fit(), "GEE, score": lambda: model.fit("score")}
    if with_posteriors:
        fits["posterior, default"] = lambda: model.fit_bayes(seed=trial, **SAMPLER)
        fits["posterior, score"] = lambda: model.fit_bayes(weighting="score", seed=trial, **SAMPLER)
    model = None
    for method, fit in fits.items():
        limits, warned = (np.nan, np.nan), np.nan
        with collect_warnings() as raised, suppress(ValueError):  # no event at all, say, or no follow-up to τ
            model = model or design.model(np.random.default_rng([number, trial]))
            (effect,) = effects_of(fitted := fit(), None, None, "difference")  # what the table has, without its cost
            limits = effect.estimates.limits(0.05)[0]
            if trial < WITH_TABLES and method.endswith("default"):
                fitted.treatment_effect()
                warned = float(any(caution.kind is pr.ShortIntervalWarning for caution in raised))
        yield method, *limits, warned


def measure(design, number, by_gee, by_posterior):
    found = [row for trial in range(by_gee) for row in one_trial(design, number, trial, trial < by_posterior)]
    rows, truth = [], design.truth
    for method, own in pd.DataFrame(found, columns=["method", "lower", "upper", "warned"]).groupby("method"):
        refused, own = own["lower"].isna().sum(), own.dropna(subset="lower")
        shown = own["lower"] > 0 if design.hazard_ratio < 1 else own["upper"] < 0
        figures = {
            "lower_misses": 100 * (own["lower"] > truth).mean(),
            "upper_misses": 100 * (own["upper"] < truth).mean(),
            "width": (own["upper"] - own["lower"]).mean(),
            "power": np.nan if design.hazard_ratio == 1 else 100 * shown.mean(),
            "warned": 100 * own["warned"].mean(),
        }
        counts = {"events": design.events, "method": method, "trials": len(own), "refused": refused}
        rows.append(design._asdict() | counts | figures)
    return pd.DataFrame(rows)


def measure_or_resume(design, number, folder):
    path = folder / f"tails-{number}.csv"
    if not path.exists():
        frame = measure(design, number, BY_GEE, 0 if number % 2 else BY_POSTERIOR)
        frame.to_csv(unfinished := path.with_suffix(".part"), index=False)
        unfinished.rename(path)
    return pd.read_csv(path)


def main():
    options = command_line(__doc__, jobs=True).parse_args()
    if options.quick:
        print(pd.concat(measure(design, 0, 40, 20) for design in list(designs())[::30]).to_string(index=False))
        return
    options.checkpoint.mkdir(exist_ok=True)
    task = joblib.delayed(measure_or_resume)
    parts = joblib.Parallel(options.jobs)(task(design, k, options.checkpoint) for k, design in enumerate(designs()))
    pd.concat(parts).to_csv(RESULTS / "tails.csv", index=False, float_format="%.4g")


if __name__ == "__main__":
    main()
