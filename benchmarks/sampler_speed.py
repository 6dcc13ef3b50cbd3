"""Effective draws per second on one core, beside emcee's default move and, with --stan, beside Stan.

Stan needs R with rstan. On Debian: apt-get install r-cran-rstan r-cran-bh r-cran-rcppeigen libboost-dev
"""

import argparse
import subprocess
import tempfile
import warnings
from pathlib import Path

import emcee
import numpy as np
from arviz_stats.base import array_stats
from common import TAU, record, timed, trial
from scipy import stats

import pseudoreg as pr

HERE = Path(__file__).resolve().parent
PRIOR = stats.norm(0, 10**0.5)
CASES = [
    (200, 4, "identity"),
    (2000, 4, "identity"),
    (200, 10, "identity"),
    (500, 20, "identity"),
    (200, 4, "log"),
    (50, 6, "identity"),
]
STAN_DOES_NOT_MIX = [(500, 20, "identity"), (200, 4, "log"), (50, 6, "identity")]  # R-hat over 1.01


def ours(formula, data, link, seed):
    """From the data frame to the diagnostics."""

    def run():
        model = pr.rmst(formula, data, tau=TAU, link=link)
        return model.fit_bayes(prior=PRIOR, weighting="continuous", seed=seed, progress=False).diagnostics

    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        seconds, diagnostics = timed(run)
    diffuse = any(warning.category is pr.DiffusePosteriorWarning for warning in raised)
    return seconds, diagnostics["ess_bulk"].min(), diagnostics["rhat"].max(), diffuse


def stretch_move(formula, data):
    """The formula as written, vectorised over 32 walkers that start at the GEE fit."""
    model = pr.rmst(formula, data, tau=TAU)
    fit, exog = model.fit(), model.exog

    def log_posterior(points):
        scores = (model.endog - points @ exog.T)[:, :, None] * exog
        total = scores.sum(axis=1)[:, :, None]
        spread = scores.mT @ scores - total @ total.mT / len(exog)
        return -0.5 * (total.mT @ np.linalg.solve(spread, total))[:, 0, 0] - np.square(points).sum(axis=1) / 20

    start = np.random.default_rng(1).multivariate_normal(fit.params, fit.cov_params(), 32)
    sampler = emcee.EnsembleSampler(32, exog.shape[1], log_posterior, vectorize=True)
    sampler.run_mcmc(emcee.State(start, random_state=np.random.RandomState(1).get_state()), 6000)
    return array_stats.ess(sampler.get_chain(discard=300).T).min()


def stan(formula, data, link):
    """Given the pseudo-values and the design, so their cost is not counted against it."""
    model = pr.rmst(formula, data, tau=TAU)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.csv"
        np.savetxt(path, np.column_stack([model.endog, model.exog]), delimiter=",")
        command = ["Rscript", HERE / "stan.R", HERE / "pseudo_posterior.stan", path, link]
        printed = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    return [float(number) for number in printed.split()[-3:]]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--stan", action="store_true")
    with_stan = parser.parse_args().stan
    ours(*trial(200), "identity", 0)  # imports are not timed
    rows = []
    for n, coefficients, link in CASES:
        formula, data = trial(n, coefficients)
        seconds, ess, rhat, diffuse = np.transpose([ours(formula, data, link, seed) for seed in range(1, 6)])
        rate = np.median(ess / seconds)
        row = {"n": n, "coefficients": coefficients, "link": link, "diffuse": diffuse.mean() > 0.5}
        row |= {"seconds": np.median(seconds), "ess_per_second": rate, "rhat": rhat.max()}
        if not rows:
            seconds, ess = timed(lambda formula=formula, data=data: stretch_move(formula, data))
            row |= {"emcee_ess_per_second": ess / seconds, "times_emcee": rate * seconds / ess}
        if with_stan and (n, coefficients, link) not in STAN_DOES_NOT_MIX:
            seconds, ess, rhat = stan(formula, data, link)
            row |= {"stan_ess_per_second": ess / seconds, "stan_rhat": rhat, "times_stan": rate * seconds / ess}
        print(row, flush=True)
        rows.append(row)
    record("sampler_speed", rows)


if __name__ == "__main__":
    main()
