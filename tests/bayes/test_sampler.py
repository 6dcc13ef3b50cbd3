"""The sampler on distributions that are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats
from tqdm import tqdm

from pseudoreg.bayes.adaptation import ImportanceSample, Target, Tuning, tuning_rounds
from pseudoreg.bayes.components import Components, Points
from pseudoreg.bayes.coordinates import Coordinates
from pseudoreg.bayes.mixture import Mixture
from pseudoreg.bayes.mixture_move import MixtureMove
from pseudoreg.bayes.sampler import SamplerOptions, sample
from pseudoreg.bayes.walkers import LogPosterior, Walkers


def single(mean, root, df):
    return Mixture(np.ones(1), Components.of(mean[None], root[None], np.array([df], float)))


def target_of(log_density):
    return Target(lambda z: np.zeros(z.shape[1]), log_density)


def as_it_is(target, size):
    return LogPosterior(target, Coordinates(np.zeros(size), np.eye(size)))


def draw(log_density, size):
    start = Mixture.blend([(0.5, single(np.zeros(size), scale * np.eye(size), 5)) for scale in (1, 5)])
    target = target_of(log_density)
    *_, tuning = tuning_rounds(target, start)
    options = SamplerOptions(target_ess=8000)
    run = sample(as_it_is(target, size), tuning, options, np.random.default_rng(1), tqdm(disable=True))
    assert run.diagnostics[:, 1:3].min() >= 8000
    assert run.diagnostics[:, 0].max() <= 1.01
    return run.chains.reshape(-1, size)


def assert_marginals(draws, cdf):
    # The Kolmogorov distance of 8,000 independent draws passes 0.025 once in 10,000 times.
    assert max(stats.kstest(column, cdf).statistic for column in draws.T) < 0.025


@pytest.mark.parametrize("size", [1, 3, 12])
@pytest.mark.slow
def test_a_correlated_normal(size):
    covariance = 0.6 ** abs(np.subtract.outer(range(size), range(size)))
    density = stats.multivariate_normal(np.full(size, 0.5), covariance)
    draws = draw(lambda z: np.atleast_1d(density.logpdf(z.T)), size)
    assert_marginals(draws, stats.norm(0.5).cdf)
    assert_allclose(np.atleast_2d(np.cov(draws.T)), covariance, atol=0.07)


@pytest.mark.slow
def test_heavy_tails():
    draws = draw(lambda z: stats.multivariate_t(np.zeros(5), df=3).logpdf(z.T), 5)
    assert_marginals(draws, stats.t(3).cdf)


@pytest.mark.slow
def test_skew_and_a_boundary():
    assert_marginals(draw(lambda z: stats.gamma(2).logpdf(z).sum(axis=0), 4), stats.gamma(2).cdf)


def test_a_narrow_peak_on_a_wide_plateau():
    def log_density(z):
        return special.logsumexp(
            [stats.norm(0, s).logpdf(z).sum(axis=0) + np.log(w) for w, s in ((0.9, 1), (0.1, 12))], 0
        )

    draws = draw(log_density, 5)
    assert_marginals(draws, lambda x: 0.9 * stats.norm.cdf(x) + 0.1 * stats.norm(0, 12).cdf(x))
    assert (np.linalg.norm(draws, axis=1) > 6).mean() == pytest.approx(0.1, abs=0.015)


@pytest.mark.slow
def test_local_moves_keep_the_target_under_a_poor_proposal():
    rng = np.random.default_rng(1)
    target = target_of(lambda z: -0.5 * np.square(z).sum(axis=0))
    poor = Mixture.blend([(0.5, single(np.full(3, shift), scale * np.eye(3), 4)) for shift, scale in ((2, 1), (-1, 3))])
    tuning = Tuning(poor, poor, 0.5, ImportanceSample.draw(target, poor, 20_000, rng), 0)
    log_posterior = as_it_is(target, 3)
    walkers = Walkers(
        log_posterior, [(MixtureMove(log_posterior.coordinates, tuning, 1, 10), 1)], tuning.sample, 200, rng
    )
    walkers.run(150, lambda _: None)
    assert_marginals(walkers.chains.reshape(-1, 3), stats.norm.cdf)


@given(
    size=st.integers(1, 30),
    dfs=st.lists(st.sampled_from([1, 2, 3.7, 4, 5, 30, 128]), min_size=1, max_size=5),
    reach=st.sampled_from([1, 1e3, 1e40]),  # the last is so far out that most kernels underflow
    seed=st.integers(0, 2**32),
)
def test_the_mixture_density_and_its_shares_are_scipys(size, dfs, reach, seed):
    rng, count = np.random.default_rng(seed), len(dfs)
    diagonals = np.eye(size) * rng.uniform(2, 4, (count, 1, 1))  # dominant, so that no root is near singular
    roots = diagonals + rng.uniform(-1, 1, (count, size, size)) / size
    weights, means = rng.dirichlet(np.ones(count)), rng.normal(size=(count, size))
    mixture = Mixture(weights, Components.of(means, roots, np.array(dfs, float)))
    points = reach * rng.normal(size=(size, 20))
    logs = [stats.multivariate_t(m, r @ r.T, df).logpdf(points.T) for m, r, df in zip(means, roots, dfs, strict=True)]
    logs = np.log(weights)[:, None] + logs
    with np.errstate(all="raise"):
        density = mixture.logpdf(points)
        shares, again = mixture.responsibilities(mixture.components.spreads(Points(points)))
    assert_allclose([density, again], 2 * [special.logsumexp(logs, axis=0)], rtol=1e-10)
    assert_allclose(shares, special.softmax(logs, axis=0), atol=1e-9)


def test_a_blend_of_wide_and_very_narrow_components_keeps_the_density_of_each():
    wide, narrow = single(np.zeros(2), np.eye(2), 4), single(np.array([3.0, -40.0]), 1e-8 * np.eye(2), 5)
    blend = Mixture.blend([(0.25, wide), (0.75, narrow)])
    points = blend.sample(200, np.random.default_rng(0))
    exact = np.logaddexp(np.log(0.25) + wide.logpdf(points), np.log(0.75) + narrow.logpdf(points))
    assert_allclose(blend.logpdf(points), exact, atol=1e-4)
    assert_allclose(blend.take([0]).logpdf(points), wide.logpdf(points))


def test_a_very_narrow_component_loses_no_precision():
    centre, scale = np.array([3.0, -40.0]), 1e-8
    mixture = single(centre, scale * np.eye(2), 5)
    points = mixture.sample(500, np.random.default_rng(0))
    exact = stats.multivariate_t(np.zeros(2), df=5).logpdf((points.T - centre) / scale) - 2 * np.log(scale)
    assert_allclose(mixture.logpdf(points), exact, atol=1e-4)


def test_an_em_step_is_the_same_with_and_without_the_shared_monomials(monkeypatch):
    rng = np.random.default_rng(0)
    shares, parts = np.array([0.3, 0.7]), (rng.normal(size=(2, 3)), np.tile(np.eye(3), (2, 1, 1)), np.array([4.0, 30]))
    points, weights = Points(rng.normal(size=(3, 400))), rng.dirichlet(np.ones(400))
    shared = Mixture(shares, Components.of(*parts)).refit(points, weights)
    monkeypatch.setattr("pseudoreg.bayes.components._MOST_EXPANDED", 0)
    direct = Mixture(shares, Components.of(*parts)).refit(points, weights)
    assert shared.components.quadratics is not None
    assert direct.components.quadratics is None
    assert_allclose(shared.weights, direct.weights, atol=1e-10)
    assert_allclose(shared.components.means, direct.components.means, atol=1e-10)
    assert_allclose(shared.components.roots, direct.components.roots, atol=1e-10)


def test_an_em_step_survives_a_component_that_no_point_is_near():
    size, rng = 20, np.random.default_rng(0)
    near, far = single(np.zeros(size), np.eye(size), 24), single(np.full(size, 1e5), np.eye(size), 24)
    points, weights = Points(rng.normal(size=(size, 400))), np.full(400, 1 / 400)
    refitted = Mixture.blend([(0.5, near), (0.5, far)]).refit(points, weights)
    assert 0 < refitted.weights[1] < 1e-30
    assert_allclose(refitted.components.means[0], near.refit(points, weights).components.means[0], atol=1e-10)


def test_rounding_in_equal_weights_does_not_change_the_points():
    def points(weights, seed):
        components = Components.of(np.array([[0.0], [9.0]]), np.ones((2, 1, 1)), np.full(2, 5.0))
        return Mixture(np.array(weights), components).sample(1000, np.random.default_rng(seed))

    for seed in range(10):
        assert_allclose(points([0.5 + 1e-16, 0.5 - 1e-16], seed), points([0.5 - 1e-16, 0.5 + 1e-16], seed))
