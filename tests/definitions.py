"""The mathematics as it is written, slowly and with no code of the package, for the tests to compare against."""

from fractions import Fraction

import numpy as np
from scipy import optimize


def area(time, status, tau, cause=None):
    """Under the Kaplan-Meier curve, or under a cause's Aalen-Johansen incidence; exact for Fractions."""
    survival, incidence, total, last = Fraction(1), Fraction(0), 0, 0
    for moment in sorted({t for t in time if t < tau}):
        total += (survival if cause is None else incidence) * (moment - last)
        at_risk = sum(t >= moment for t in time)
        here = [s for t, s in zip(time, status, strict=True) if t == moment]
        incidence += survival * Fraction(here.count(cause), at_risk)
        survival *= 1 - Fraction(len(here) - here.count(0), at_risk)
        last = moment
    return total + (survival if cause is None else incidence) * (tau - last)


def height(time, status, tau, cause=None):
    """Of the same curves at τ. The times are whole numbers or halves."""
    return 4 * (area(time, status, tau + Fraction(1, 4), cause) - area(time, status, tau, cause))


def leave_one_out(time, status, tau, cause=None, estimator=area):
    time, status, n = list(time), list(status), len(time)
    whole = estimator(time, status, tau, cause)
    last = max(zip(time, status, strict=True), key=lambda row: (row[0], row[1] == 0))
    without = []
    for i in range(n):
        rows = [(time[j], status[j]) for j in range(n) if j != i]
        if rows and last[1] and max(t for t, _ in rows) < last[0]:
            # Whoever is censored at the very end stands for the mass that is left: it falls at the last event.
            end = max(t for t, _ in rows)
            rows = [last if row == (end, 0) else row for row in rows]
        without.append(estimator([t for t, _ in rows], [s for _, s in rows], tau, cause))
    return np.array([float(n * whole - (n - 1) * part) for part in without])


def pieces(model, params, groups=None, correlation=0.0):
    """Each unit's D, inverse R and residuals."""
    mean = model.exog @ params
    derivative = model.exog
    if model.link == "log":
        mean = np.exp(mean)
        derivative = derivative * mean[:, None]
    groups = np.arange(len(mean)) if groups is None else np.asarray(groups)
    for group in np.unique(groups):
        rows = groups == group
        working = correlation + (1 - correlation) * np.eye(rows.sum())
        yield derivative[rows], np.linalg.inv(working), (model.endog - mean)[rows]


def log_pseudo_likelihood(model, params, groups=None, correlation=0.0):
    scores = np.array([d.T @ inverse @ e for d, inverse, e in pieces(model, params, groups, correlation)])
    total = scores.sum(axis=0)
    spread = scores.T @ scores - np.outer(total, total) / len(scores)
    return -0.5 * total @ np.linalg.solve(spread, total)


def log_pseudo_likelihoods(model, points):
    """The same for independent patients and many points (points, coefficients)."""
    if len(points) > 500:  # a piece at a time is much quicker
        return np.concatenate(
            [log_pseudo_likelihoods(model, part) for part in np.array_split(points, len(points) // 250)]
        )
    mean = points @ model.exog.T
    weights = model.endog - mean if model.link == "identity" else np.exp(mean) * (model.endog - np.exp(mean))
    total = weights @ model.exog
    size = total.shape[1]
    products = (model.exog[:, :, None] * model.exog[:, None, :]).reshape(len(model.exog), -1)
    spread = (weights**2 @ products).reshape(-1, size, size) - total[:, :, None] * total[:, None, :] / len(model.exog)
    return -0.5 * np.einsum("wi,wi->w", total, np.linalg.solve(spread, total[..., None])[..., 0])


def default_prior(model):
    """Its mean and covariance."""
    exog, tau = model.exog, model.tau
    centre, variance = (tau / 2, tau**2 / 10) if model.link == "identity" else (np.log(tau / 2), 2.5)
    return np.linalg.lstsq(exog, np.full(len(exog), centre))[0], variance * np.linalg.inv(exog.T @ exog / len(exog))


def weighted_summary(points, log_weights):
    """Mean, SD and 95% limits of a weighted sample."""
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    mean = weights @ points
    limits = np.quantile(points, [0.025, 0.975], axis=0, weights=weights, method="inverted_cdf")
    return mean, np.sqrt(weights @ (points - mean) ** 2), limits.T


def assert_posterior(fit, mean, sd, limits, kurtosis=None):
    """Within about five Monte Carlo errors of 4,000 effective draws. That of an SD grows with the kurtosis."""
    sd_tolerance = 0.06
    if kurtosis is not None:
        sd_tolerance = np.maximum(0.06, 5 * np.sqrt((kurtosis - 1) / (4 * fit.diagnostics["ess_tail"].to_numpy())))
    np.testing.assert_array_less(abs(fit.params.to_numpy() - mean), 0.08 * sd)
    np.testing.assert_array_less(abs(fit.bse.to_numpy() / sd - 1), sd_tolerance)
    np.testing.assert_array_less(abs(fit.conf_int().to_numpy() - limits) / sd[:, None], 0.2)


def weighted_incidence(time, status, weights, tau, cause=None, entry=None):
    """The event times up to τ, and the steps there of the Aalen-Johansen incidence of a cause, or of any event."""
    time, status, weights = map(np.asarray, (time, status, weights))
    entered = np.full(len(time), -1) if entry is None else np.where(np.asarray(entry) > 0, entry, -1)
    survival, moments, steps = 1, np.unique(time[(status > 0) & (time <= tau)]), []
    for moment in moments:
        at_risk, here = weights[(time >= moment) & (entered < moment)].sum(), time == moment
        steps.append(survival * weights[here & (status > 0 if cause is None else status == cause)].sum() / at_risk)
        survival *= 1 - weights[here & (status > 0)].sum() / at_risk
    return moments, np.array(steps)


def infinitesimal_jackknife(estimator, weights):
    """θ + (Σ w) ∂θ/∂w, by complex steps, which are exact to rounding."""
    steps = 1e-20j * np.eye(len(weights))
    return estimator(weights) + weights.sum() * np.array([np.imag(estimator(weights + step)) for step in steps]) * 1e20


def cox_steps(time, happened, covariates, at_risk, weights):
    """The event times, and each patient's Breslow hazard at each. `at_risk(moment)` marks the risk set."""
    moments = np.unique(time[happened])
    sets, events = np.array([at_risk(moment) for moment in moments]), happened & (time == moments[:, None])
    covariates = (covariates - covariates.mean(axis=0)) / covariates.std(axis=0)

    def minus_log_likelihood(coefficients):
        predictor = covariates @ coefficients
        return (events @ weights) @ np.log(sets @ (weights * np.exp(predictor))) - (weights * happened) @ predictor

    start = np.zeros(covariates.shape[1])
    risks = np.exp(covariates @ optimize.minimize(minus_log_likelihood, start, jac="cs", tol=1e-9).x)
    return moments, np.outer(risks, events @ weights / (sets @ (weights * risks)))


def augmented_values(time, status, value, tau, cause, for_censoring, for_event, weights):
    """y = Q*/G(V−) − Σ Q(s) d(1/G)(s), on n × n arrays. `value(t, counted)` is v for an event at t, or for none."""
    censored, ended = (status == 0) & (time < tau), (status > 0) & (time <= tau)
    counted = ended if cause is None else ended & (status == cause)
    moments = np.unique(time[ended])
    hazards = np.zeros((2, len(time), len(moments)))
    for hazard, kind in zip(hazards, (counted, ended & ~counted), strict=True):
        if kind.any():
            own, steps = cox_steps(time, kind, for_event, lambda moment: time >= moment, weights)
            hazard[:, np.searchsorted(moments, own)] = steps
    chances = hazards / np.maximum(hazards.sum(axis=0), 1)

    def expected(i, s):
        counted, other = chances[:, i, moments > s]
        survival, later = np.r_[1, np.cumprod(1 - counted - other)], moments[moments > s]
        return survival[:-1] @ (counted * value(later, True) + other * value(later, False)) + survival[-1] * value(
            np.inf, False
        )

    times, steps = cox_steps(time, censored, for_censoring, lambda s: (time > s) | ((time == s) & censored), weights)
    values = []
    for i in range(len(time)):
        before = times < min(time[i], tau)
        inverse = 1 / np.r_[1, np.cumprod(1 - steps[i, before])]
        own = expected(i, time[i]) if censored[i] else value(time[i] if ended[i] else np.inf, counted[i])
        values.append(own * inverse[-1] - np.diff(inverse) @ [expected(i, s) for s in times[before]])
    return np.array(values)
