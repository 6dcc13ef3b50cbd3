"""Skewed covariates: over 20 seeds, do the 95% limits agree with a long reference run, or come with a warning?

The reference is plain importance sampling of the formula as written, with none of the package's sampler.
"""

import warnings

import numpy as np
from common import record
from scipy import special, stats

import pseudoreg as pr

GBSG, PBC = pr.datasets.load_gbsg(), pr.datasets.load_pbc()[:312]
CASES = [
    ("Surv(rfstime, status) ~ hormon + pgr", GBSG, 1825),
    ("Surv(rfstime, status) ~ hormon + nodes", GBSG, 1825),
    ("Surv(rfstime, status) ~ hormon + pgr + nodes", GBSG, 1825),
    ("Surv(time, status == 2) ~ trt + bili", PBC, 3650),
    ("Surv(time, status == 2) ~ trt + age + bili", PBC, 3650),
]
AGREEMENT = 0.2  # of the reference interval's width over 3.92


def reference(model, count=1_000_000):
    exog, fit, rng = model.exog, model.fit(), np.random.default_rng(0)
    n, size = exog.shape
    centre = np.linalg.lstsq(exog, np.full(n, model.tau / 2))[0]
    prior = stats.multivariate_normal(np.zeros(size), np.eye(size))
    to_prior = np.linalg.cholesky(exog.T @ exog / n) / (model.tau / 10**0.5)
    root, scales = np.linalg.cholesky(fit.cov_params()), (1.1, 2, 4, 8, 20)
    parts = [stats.multivariate_t(np.zeros(size), scale**2 * np.eye(size), df=4) for scale in scales]
    standard = np.vstack([part.rvs(count // len(parts), random_state=rng) for part in parts])
    points = fit.params.to_numpy() + standard @ root.T
    log_weights = prior.logpdf((points - centre) @ to_prior) - special.logsumexp([p.logpdf(standard) for p in parts], 0)
    products = (exog[:, :, None] * exog[:, None, :]).reshape(n, -1)
    for rows in np.array_split(np.arange(count), count // 200):
        residuals = model.endog - points[rows] @ exog.T
        total = (residuals @ exog)[:, :, None]
        spread = (residuals**2 @ products).reshape(-1, size, size) - total @ total.mT / n
        log_weights[rows] -= 0.5 * (total.mT @ np.linalg.solve(spread, total))[:, 0, 0]
    weights = special.softmax(log_weights)
    return np.quantile(points, [0.025, 0.975], axis=0, weights=weights, method="inverted_cdf"), 1 / (weights @ weights)


def main():
    rows = []
    for formula, data, tau in CASES:
        model = pr.rmst(formula, data, tau=tau)
        limits, size = reference(model)
        errors, warned = np.empty(20), np.empty(20, bool)
        for seed in range(20):
            with warnings.catch_warnings(record=True) as raised:
                warnings.simplefilter("always")
                found = model.fit_bayes(weighting="continuous", seed=seed + 1).conf_int().to_numpy().T
            errors[seed] = (abs(found - limits) / (limits[1] - limits[0]) * 3.92).max()
            warned[seed] = any(issubclass(warning.category, pr.PseudoregWarning) for warning in raised)
        agree = errors <= AGREEMENT
        row = {
            "terms": formula.partition("~ ")[2],
            "reference_ess": int(size),
            "agree": agree.sum(),
            "warned": warned.sum(),
        }
        rows.append(row | {"quietly_wrong": (~agree & ~warned).sum(), "largest_error": errors.max()})
    record("hard_posteriors", rows)


if __name__ == "__main__":
    main()
