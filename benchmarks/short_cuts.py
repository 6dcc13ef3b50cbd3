"""The error of each short cut for large trials, in standard errors, against the exact form.

The trials have a skewed covariate. They are just large enough for the short cut, where it is at its worst; or, for the
links, of six sizes.
"""

import warnings
from unittest import mock

import numpy as np
from common import TAU, record, trial
from scipy import stats

import pseudoreg as pr
from pseudoreg.bayes import likelihood
from pseudoreg.comparators import zhang_yin_dirichlet, zucker_cox
from pseudoreg.equations import mean_sums

COLUMNS = ["estimate", "se", "lower", "upper"]
NEVER = 10**9


def visiting_every_row():
    return mock.patch.multiple(mean_sums, _FEWEST_ROWS=NEVER, _MOST_ROWS=NEVER, _interpolated_means=mean_sums._means)


def skewed_trial(n, seed):
    formula, data = trial(n, seed=seed)
    return f"{formula} + skewed", data.assign(skewed=np.exp(data["X1"] / 2 + data["Z1"] / 2))


def largest_change(found, exact):
    return (abs(found[COLUMNS] - exact[COLUMNS]).max(axis=1) / exact["se"]).max()


def zucker(seed):
    formula, data = skewed_trial(2100, seed)
    found = pr.comparators.zucker(formula, data, tau=TAU, treatment="A").summary().frame
    with mock.patch.object(zucker_cox, "_MOST_EXACT", NEVER):
        return largest_change(found, pr.comparators.zucker(formula, data, tau=TAU, treatment="A").summary().frame)


def zhang_yin(seed):
    """The exact form's mean and variance are those of a product of independent Betas, so they need no draws."""
    formula, data = trial(2200, seed=seed)
    arm = data[data["A"] == 0].sort_values("time")
    assert len(arm) > zhang_yin_dirichlet._MOST_EXACT
    widths = np.diff(np.minimum(np.r_[0, arm["time"], TAU], TAU))
    falls, at_risk = arm["event"].to_numpy(), np.arange(len(arm), 0, -1)
    first, second = (np.r_[1, np.cumprod(1 - falls * k / (at_risk + k - 1))] for k in (1, 2))
    first, second, widths = first[widths > 0], second[widths > 0], widths[widths > 0]
    later = np.cumsum((widths * first)[::-1])[::-1] - widths * first / 2
    mean = widths @ first
    spread = np.sqrt(2 * (widths * second / first) @ later - mean**2)
    found = pr.comparators.zhang_yin(formula, data, tau=TAU, treatment="A", draws=200_000, seed=seed).arms.iloc[0]
    return max(abs(found["estimate"] - mean), 1.96 * abs(found["se"] - spread)) / spread


def posterior(model, weighting, seed):
    """Both forms weight the same importance sample, so next to no Monte Carlo error is left in their difference."""
    solution = model._regression.solution
    size = len(solution.coefficients)
    points = 1.05 * np.random.default_rng(seed).standard_normal((size, 4000))
    quick = likelihood.PseudoLikelihood(solution, weighting)
    with visiting_every_row():
        exact = likelihood.PseudoLikelihood(solution, weighting, exact=True)
    values, summaries = model._regression.transform @ quick.root @ points, []
    densities = [form(points) for form in (quick, exact)]
    for density in densities:
        weights = np.exp(density - stats.norm(0, 1.05).logpdf(points).sum(axis=0))
        mean = values @ weights / weights.sum()
        summaries.append([mean, np.sqrt(np.square(values - mean[:, None]) @ weights / weights.sum())])
    mean_change, spread_change = abs(np.subtract(*summaries))
    return ((mean_change + 1.96 * spread_change) / summaries[1][1]).max()


def effect(model, seed):
    fit = model.fit_bayes(draws=2000, seed=seed, progress=False)
    found = fit.treatment_effect("A").frame
    with visiting_every_row():
        return largest_change(found, fit.treatment_effect("A").frame)


def errors(seed):
    found = {"Zucker": zucker(seed), "Zhang-Yin": zhang_yin(seed)}
    for build, link in [(pr.rmst, "log"), (pr.survival, "logit"), (pr.survival, "cloglog")]:
        models = [build(*skewed_trial(n, seed), tau=3, link=link) for n in (300, 500, 700, 1000, 2000, 5000)]
        found[f"Posterior, {link}"] = max(posterior(model, "fixed", seed) for model in models)
        found[f"Effect, {link}"] = max(effect(model, seed) for model in models)
    model = pr.rmst(*trial(30_000, 20, seed=seed), tau=TAU)
    return found | {"Posterior, 20 coefficients": posterior(model, "continuous", seed)}


def main():
    warnings.simplefilter("ignore", pr.PseudoregWarning)
    by_seed = [errors(seed) for seed in (1, 2, 3)]
    record("short_cuts", [{"short_cut": name, "error": max(row[name] for row in by_seed)} for name in by_seed[0]])


if __name__ == "__main__":
    main()
