"""Historical controls describe a population, and not the patients of this trial."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import pseudoreg as pr
from pseudoreg.bayes.distributions import Distribution
from pseudoreg.bayes.normal_mixture import NormalMixture
from pseudoreg.bayes.patient_mix import convolved_logpdf, draw_mix

RATE, TAU = np.log(2) / 14, 24


def prognostic(rng, n=300):
    x = rng.normal(size=n)
    time, end = rng.exponential(1 / (RATE * np.exp(1.2 * x))), rng.uniform(24, 42, n)
    columns = {"t": np.minimum(time, end), "e": 1 * (time <= end), "arm": 1 * (np.arange(n) % 3 > 0), "x": x}
    return pd.DataFrame(columns | {"s": x > 0, "ward": np.arange(n) // 2, "w": rng.uniform(0.5, 2, n)})


@pytest.mark.parametrize("prior", [stats.norm(13, 0.2), stats.Normal(mu=13, sigma=0.2)], ids=["closed form", "cells"])
def test_the_posterior_is_that_of_normal_theory(prior):
    data = prognostic(np.random.default_rng(1))
    model = pr.rmst("Surv(t, e) ~ arm + x", data, tau=TAU, treatment="arm")
    gee, design = model.fit("HC2"), model.exog
    control = np.array([1, 0, data["x"].mean()])
    mix = np.var(gee.params["x"] * data["x"].to_numpy()) / len(data)
    # For (β, ε). The slopes keep the default's marginal, whose mean is 0.
    precision, row = np.zeros((4, 4)), np.r_[control, 1]
    precision[:3, :3], precision[3, 3] = np.linalg.inv(gee.cov_params()), 1 / mix
    shift = precision[:, :3] @ gee.params + row * 13 / 0.2**2
    precision[1:3, 1:3] += np.cov(design[:, 1:].T, ddof=0) / (TAU**2 / 10)
    variance = np.linalg.inv(precision + np.outer(row, row) / 0.2**2)
    wanted = np.array([row, [1, 1, control[2], 1], [0, 1, 0, 0]])
    mean, sd = wanted @ variance @ shift, np.sqrt(np.diag(wanted @ variance @ wanted.T))

    fit = model.fit_bayes(control_prior=prior, weighting="fixed", draws=40_000, seed=1)
    found = pd.concat([fit.treatment_effect(scale="mean").frame, fit.treatment_effect().frame])
    assert (abs(found["estimate"] - mean) < 4.5 * sd / 20_000**0.5).all()
    assert_allclose(found["se"], sd, rtol=4.5 / 40_000**0.5)


@pytest.mark.parametrize("options", [{}, {"weights": "w"}, {"groups": "ward"}, {"propensity": "x"}])
@pytest.mark.parametrize("terms", ["arm * x", "arm * s + x"])
def test_a_vague_one_gives_gees_errors_and_a_sharp_one_fixes_the_mean(terms, options):
    model = pr.rmst(f"Surv(t, e) ~ {terms}", prognostic(np.random.default_rng(1)), tau=TAU, treatment="arm", **options)
    gee = model.fit("HC2")
    centre = gee.treatment_effect(scale="mean").frame["estimate"].iloc[0]
    vague, sharp = (
        model.fit_bayes(control_prior=stats.norm(centre, sd), weighting="fixed", seed=1) for sd in (20, 0.06)
    )
    for asked in ({"scale": "mean"}, {"scale": "ratio"}, {}, {"scale": "mean", "by": "s"}):
        if "s" in terms or "by" not in asked:
            assert_allclose(*(fit.treatment_effect(**asked).frame["se"] for fit in (vague, gee)), rtol=0.08)
    assert sharp.treatment_effect(scale="mean").frame["se"].iloc[0] == pytest.approx(0.06, rel=0.06)


@pytest.mark.slow
def test_the_effects_posterior_is_calibrated_with_no_drift():
    """Put on these patients' own mean, the prior gave z an SD of 1.17."""
    rng, z = np.random.default_rng(21), []
    rates = RATE * np.exp(1.2 * stats.norm.ppf(np.arange(0.5, 1e5) / 1e5))
    truth = np.mean(-np.expm1(-rates * TAU) / rates)
    for seed in range(500):
        model = pr.rmst("Surv(t, e) ~ arm + x", prognostic(rng), tau=TAU, treatment="arm")
        with pr.notes.collect_warnings():
            prior = stats.norm(truth + 0.2 * rng.normal(), 0.2)
            fit = model.fit_bayes(control_prior=prior, weighting="fixed", draws=400, nwalkers=50, seed=seed)
        z.append(fit.params["arm"] / fit.bse["arm"])
    assert np.std(z) == pytest.approx(1, abs=3.5 / 1000**0.5)


@pytest.mark.parametrize("terms", ["arm", "arm * x", "0 + C(arm) + x"])
def test_the_effects_default_prior_stays_as_it_was(terms):
    model = pr.rmst(f"Surv(t, e) ~ {terms}", prognostic(np.random.default_rng(1)), tau=TAU, treatment="arm")
    plain, borrowing = (
        model.fit_bayes(control_prior=prior, weighting="fixed", seed=1).summary().tables[-1].frame
        for prior in (None, stats.norm(14, 1))
    )
    effect = "arm" if terms == "arm" else "arm: 1 vs 0"
    assert borrowing.loc[effect, "estimate"] == pytest.approx(0, abs=1e-9)
    assert borrowing.loc[effect, "se"] == pytest.approx(plain.loc[effect, "se"])
    assert list(borrowing.loc["the mean under arm = 0", ["estimate", "se"]]) == pytest.approx([14, 1])


@pytest.mark.parametrize("prior", [stats.uniform(2, 0.1), stats.uniform(0, 9), stats.t(3, 2, 0.01), stats.gamma(3)])
def test_any_prior_is_convolved_as_by_quadrature(prior):
    sd, values, levels = 0.4, np.array([1.3, 2.07, 2.9]), (np.arange(200_000) + 0.5) / 200_000
    population = prior.ppf(levels)
    kernels = stats.norm.pdf(population, values[:, None], sd)
    assert_allclose(np.exp(convolved_logpdf(Distribution(prior, ""), sd, values)), kernels.mean(axis=1), rtol=0.03)
    drawn = values[0] + draw_mix(Distribution(prior, ""), sd, np.full(5000, values[0]), np.random.default_rng(1))
    exact = np.cumsum(kernels[0]) / kernels[0].sum()
    assert stats.kstest(drawn, lambda x: np.interp(x, population, exact)).statistic < 0.05


@pytest.mark.slow
def test_the_tipping_point_agrees_with_a_fit_at_each_weight():
    model = pr.rmst("Surv(t, e) ~ arm + x", prognostic(np.random.default_rng(1)), tau=TAU, treatment="arm")
    centre = model.fit().treatment_effect(scale="mean").frame["estimate"].iloc[0]
    shape = {"earlier": (centre + 1.5, 0.2), "vague_sd": 8}
    row = pr.tipping_point(model, on="control", weighting="fixed", seed=1, **shape).frame.loc[0.3]
    prior = pr.borrowed_prior(weight=0.3, **shape)
    fit = model.fit_bayes(control_prior=prior, weighting="fixed", target_ess=30_000, seed=2)
    assert row["borrowed_weight"] == pytest.approx(fit.borrowed_weight.iloc[0], abs=0.015)
    assert row["estimate"] == pytest.approx(fit.params["arm"], abs=0.04 * row["se"])


@given(count=st.integers(1, 40), seed=st.integers(0, 2**32))
def test_a_normal_mixtures_quantiles_invert_its_density(count, seed):
    rng = np.random.default_rng(seed)
    mixture = NormalMixture(rng.dirichlet(np.ones(count)), rng.normal(0, 5, count), np.exp(rng.uniform(-4, 4, count)))
    levels = np.array([1e-8, 0.025, 0.3, 0.5, 0.975, 1 - 1e-8])
    found = mixture.quantiles(levels)
    assert_allclose(stats.norm.cdf(found[:, None], mixture.means, mixture.spreads) @ mixture.weights, levels, rtol=1e-7)
    density = stats.norm.pdf(found[:, None], mixture.means, mixture.spreads) @ mixture.weights
    assert_allclose(np.exp(mixture.logpdf(found)), density, rtol=1e-9, atol=1e-300)


def test_a_mixtures_size_in_patients_is_its_expected_information():
    prior = pr.borrowed_prior((10, 0.8), weight=0.8, vague_sd=6.5)

    def information(x):
        return -prior.pdf(x) * (prior.logpdf(x + 1e-3) - 2 * prior.logpdf(x) + prior.logpdf(x - 1e-3)) / 1e-6

    exact = integrate.quad(information, -40, 40, points=[7, 10, 13], limit=200)[0]
    assert prior.effective_sample_size(8) == pytest.approx(64 * exact, rel=1e-3)
