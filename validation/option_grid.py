"""Every supported combination of a model's options, with a cohort for each in which the outcome model is wrong.

A combination is held to the numerical derivative of its whole analysis, and to the truth in one large cohort. The
tests run a sample of them, and validation/validate_options.py runs them all. A new option joins `OPTIONS`.
"""

import copy
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import pseudoreg as pr
from pseudoreg.analysis.dropout_models import DropoutModels
from pseudoreg.models.specification import Specification
from pseudoreg.notes.raising import collect_warnings
from pseudoreg.regression.settings import GEEOptions
from pseudoreg.results.details import effects_of

TAU, START, CLUSTER_SIZE = 4, 1, 4
SETS, MANY_SETS = 20, 300
LINKS = {
    "rmst": ["identity", "log"],
    "window": ["identity"],
    "time lost": ["identity", "log"],
    "survival": ["identity", "log", "logit", "cloglog"],
    "incidence": ["identity", "log", "logit", "cloglog"],
    "curve": ["identity", "log"],
    "common slopes": ["cloglog"],
}
OPTIONS = {
    "strata": [False, True],
    "clusters": [None, "independence", "exchangeable"],
    "weights": [False, True],
    "propensity": [None, "all", "treated", "overlap", "three arms"],
    "entry": [False, True],
    "censoring": [False, True],
}


class Case(NamedTuple):
    quantity: str
    link: str
    strata: bool = False
    clusters: str | None = None
    weights: bool = False
    propensity: str | None = None
    entry: bool = False
    censoring: bool = False

    @property
    def refusal(self):
        """The words with which it must be refused, if it must."""
        if self.entry and self.censoring:
            return "cannot be used with delayed entry"
        if self.clusters == "exchangeable" and (self.entry or self.propensity):
            return "differ within clusters"
        return None

    @property
    def rests_on_the_link(self):
        """A fit at several τ is not corrected by its residuals."""
        return self.quantity in ("curve", "common slopes") and self.link != "identity"

    def __str__(self):
        chosen = [name if value is True else value for name, value in self._asdict().items() if value]
        return ", ".join(chosen)


GRID = [
    Case(quantity, link, *values)
    for quantity, links in LINKS.items()
    for link in links
    for values in product(*OPTIONS.values())
]


WITH_DROPOUT = [
    case
    for case in GRID
    if case.quantity in ("rmst", "window", "survival") and not (case.entry or case.censoring or case.refusal)
]


def population(n, rng, is_clustered):
    """Log-normal times under each arm, with an interaction and a covariate z that no formula here has."""
    cluster = np.arange(n) // CLUSTER_SIZE
    x, z = rng.uniform(-1.7, 1.7, n), rng.integers(2, size=n)[cluster]
    frailty = rng.normal(size=n)[cluster if is_clustered else np.arange(n)]
    control = 1.1 - 0.7 * x + 0.3 * z + 0.4 * frailty + 0.8 * rng.normal(size=n)
    times = np.exp([control, control + 0.3 + 0.25 * x + 0.5 * z, control + 0.2])
    return pd.DataFrame({"cluster": cluster, "x": x, "z": z, "cause": 1 + (rng.random(n) < 0.3)}), times


def chances_of_arms(case, x):
    slopes = {None: [0, 0], "three arms": [0, 0.7, -0.4]}.get(case.propensity, [0, 0.7])
    return special.softmax(np.outer(x, slopes), axis=1)


def cohort(case, n, rng):
    """About n patients, who are sampled, treated, entered and censored in just the ways that the case allows for."""
    n = round(n * (1.5 if case.weights else 1) * (1.25 if case.entry else 1))
    data, times = population(n, rng, case.clusters is not None)
    arm = (chances_of_arms(case, data["x"]).cumsum(axis=1)[:, :-1] < rng.random((n, 1))).sum(axis=1)
    time, by_stratum = times[arm, np.arange(n)], data["z"] * case.strata
    entry = rng.uniform(0, 2 + by_stratum) * (rng.random(n) < 0.7) * case.entry
    rate = 0.1 * np.exp(0.6 * by_stratum + case.censoring * (0.5 * data["x"] + 0.3 * arm))
    end, weight = entry + rng.exponential(1 / rate), 1.0 + 2 * data["z"] * case.weights
    data = data.assign(A=arm, entry=entry, time=np.minimum(time, end), event=1 * (time <= end), weight=weight)
    is_sampled = rng.random(n)[data["cluster"]] < 1 / weight
    return data.assign(status=data["event"] * data["cause"])[is_sampled & (time > entry)]


def build(case, data, weights=None):
    has_cause = case.quantity in ("time lost", "incidence")
    formula = f"Surv({'entry, ' if case.entry else ''}time, {'status' if has_cause else 'event'}) ~ C(A) + x"
    options = {"treatment": "A", "link": case.link, "cause": 1 if has_cause else None}
    options["weights"] = "weight" if weights is None and case.weights else weights
    if case.strata:
        options["strata"] = "z"
    if case.clusters:
        options |= {"groups": "cluster", "cov_struct": case.clusters}
    if case.propensity:
        options |= {"propensity": "x", "target": "all" if case.propensity == "three arms" else case.propensity}
    if case.censoring:
        options["censoring"] = "A + x"
    if case.quantity == "curve":
        return pr.rmst_curve(formula, data, taus=[TAU / 2, TAU], df=1, **options)
    if case.quantity in ("survival", "incidence", "common slopes"):
        return pr.survival(formula, data, tau=[TAU / 2, TAU] if case.quantity == "common slopes" else TAU, **options)
    return pr.rmst(formula, data, tau=TAU, start=START * (case.quantity == "window"), **options)


@cache
def whole_population():
    return population(2_000_000, np.random.Generator(np.random.PCG64(0)), False)


@cache
def true_means(quantity, propensity):
    """Of the first two arms, from the uncensored times of two million patients."""
    data, times = whole_population()
    times, counted = times[:2], data["cause"].to_numpy() == 1
    values = {
        "window": np.clip(times - START, 0, TAU - START),
        "time lost": np.maximum(TAU - times, 0) * counted,
        "survival": times > TAU,
        "common slopes": times > TAU,
        "incidence": (times <= TAU) * counted,
    }.get(quantity, np.minimum(times, TAU))
    if propensity not in ("treated", "overlap"):
        return values.mean(axis=1)
    treated = chances_of_arms(Case("", "", propensity=propensity), data["x"])[:, 1]
    return np.average(values, axis=1, weights=treated if propensity == "treated" else treated * (1 - treated))


def judged(fit):
    """The difference, the log ratio and the control arm's mean."""
    return [effects_of(fit, None, None, scale)[0].estimates for scale in ("difference", "ratio", "mean")]


def against_the_derivative(case, rng, n=1200, fit=lambda model: model.fit(), count=SETS):
    """Each standard error over that from the derivative of the whole analysis in the patients' weights.

    The derivative is taken for random sets of whole clusters, and the fit's own influences are summed over the same.
    Also returns the distance between the two, against the derivative's length.
    """
    data = cohort(case, n, rng)
    clusters, units = np.unique(data["cluster"], return_inverse=True)
    sets = rng.permutation(len(clusters)) % count
    with collect_warnings():
        influences = np.vstack([estimates.root for estimates in judged(fit(build(case, data)))])

        def analysis(change):
            # Equal weights are no weights, so the base is a hair away from them.
            weights = data["weight"] * (1 + 1e-8 * sets[units] + change)
            return np.concatenate([estimates.centre for estimates in judged(fit(build(case, data, weights)))])

        base = analysis(0)
        derivatives = np.array([(analysis(1e-4 * (sets[units] == k)) - base) / 1e-4 for k in range(count)])
    summed = influences @ np.eye(count)[sets if case.clusters else sets[units]]
    lengths = np.linalg.norm(derivatives, axis=0)
    return np.linalg.norm(summed, axis=1) / lengths, np.linalg.norm(summed - derivatives.T, axis=1) / lengths


def with_dropout(case, seed):
    """The same for censoring_sensitivity, where half of the censored drop out, with another ratio in each arm."""

    def fit(model):
        trial = Specification.of(model).trial
        models = DropoutModels(model, None, ~trial.outcome.ended & (trial.index % 2 == 0), GEEOptions(), 0)
        return models.fit((0.5, 3, 2)[: len(models.neutral)])

    return against_the_derivative(case, np.random.default_rng([seed, GRID.index(case)]), fit=fit)


def is_out_of_limits(ratios, distances, count=SETS):
    """The sandwich leaves out how one patient moves the others' pseudo-values.

    That term is up to a quarter of the influence's length, and nearly at right angles to it. Over a few sets it moves
    the ratio by chance.
    """
    return distances.max() > 0.4 or (abs(ratios - 1) > 0.03 + 4 * distances / np.sqrt(count)).any()


def against_the_truth(case, rng, n=30_000):
    """The errors of GEE's difference and control mean, in standard errors; the posterior against GEE; the warnings."""
    control, treated = true_means(case.quantity, case.propensity)
    with collect_warnings() as raised:
        model = build(case, cohort(case, n, rng))
        fits = model.fit(), model.fit_bayes(seed=rng, draws=4000, progress=False)
        classic, drawn = (
            np.array(
                [
                    fit.treatment_effect(scale=scale).frame.iloc[0][["estimate", "se"]]
                    for scale in ("difference", "mean")
                ],
                float,
            )
            for fit in fits
        )
    return {
        "errors": (classic[:, 0] - [treated - control, control]) / classic[:, 1],
        "posterior_shifts": (drawn[:, 0] - classic[:, 0]) / classic[:, 1],
        "posterior_spreads": drawn[:, 1] / classic[:, 1],
        "warnings": [str(warning) for warning in raised],
    }


def judge(case, seed):
    """A case's figures, with the `faults` that they show."""
    rng = np.random.default_rng([seed, GRID.index(case)])
    if case.refusal:
        try:
            with collect_warnings():
                build(case, cohort(case, 1200, rng))
        except ValueError as error:
            return {"refused": True, "faults": "" if case.refusal in str(error) else str(error)}
        return {"refused": False, "faults": "not refused"}
    same_cohort, count = copy.deepcopy(rng), SETS
    (ratios, distances), large = against_the_derivative(case, rng), against_the_truth(case, rng)
    if is_out_of_limits(ratios, distances):  # which a few sets may be by chance, so measure it closely
        count = MANY_SETS
        ratios, distances = against_the_derivative(case, same_cohort, count=count)
    is_warned = any("The residuals show" in text for text in large["warnings"])
    faults = {
        "influence": is_out_of_limits(ratios, distances, count),
        "bias": abs(large["errors"]).max() > 4.5 and not (case.rests_on_the_link and is_warned),
        # With 2,000 effective draws, a mean errs by 0.022 SD and an SD by 1.6%.
        "posterior": abs(large["posterior_shifts"]).max() > 0.15 or abs(large["posterior_spreads"] - 1).max() > 0.08,
    }
    return {
        "refused": False,
        "ratio": ratios[0],
        "distance": distances.max(),
        "sets": count,
        "error": large["errors"][0],
        "posterior_spread": large["posterior_spreads"][0],
        "warned": is_warned,
        "faults": "; ".join(name for name, is_fault in faults.items() if is_fault),
    }
