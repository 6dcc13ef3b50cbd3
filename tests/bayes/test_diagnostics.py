"""R-hat, effective sample sizes and Monte Carlo errors, against ArviZ and against theory."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal

from pseudoreg.bayes.diagnostics import diagnose, proportion_error


def autoregression(correlation, shape, rng):
    return signal.lfilter([1], [1, -correlation], rng.normal(size=shape))


@given(
    count=st.integers(2, 9),
    steps=st.integers(8, 300),
    correlation=st.sampled_from([-0.9, -0.3, 0, 0.5, 0.95, 1]),
    apart=st.sampled_from([0, 3]),
    decimals=st.sampled_from([0, 1, 12]),
    seed=st.integers(0, 2**32),
)
def test_they_are_arvizs(count, steps, correlation, apart, decimals, seed):
    rng = np.random.default_rng(seed)
    chains = autoregression(correlation, (2, count, steps), rng) + apart * rng.normal(size=(2, count, 1))
    chains = np.round(3 * chains, decimals)
    expected = [
        array_stats.rhat(chains),
        array_stats.ess(chains),
        array_stats.ess(chains, method="tail", prob=(0.05, 0.95)),
        array_stats.mcse(chains),
    ]
    assert_allclose(diagnose(np.moveaxis(chains, 0, 2)), np.transpose(expected), rtol=1e-9)
    hits = chains[0] > chains[0].mean()
    assert proportion_error(hits) == pytest.approx(array_stats.mcse(hits.astype(float)), rel=1e-9)


def test_an_autoregression_has_its_known_effective_size():
    chains = autoregression(0.5, (64, 4000), np.random.default_rng(1))
    # The estimate's relative error is √(2 (2L + 1) / N) = 1.4%, for the L = 12 or so lags that it sums.
    assert diagnose(chains[..., None])[0, 1] == pytest.approx(chains.size * (1 - 0.5) / (1 + 0.5), rel=0.07)


@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_the_unit_does_not_matter(unit):
    chains = autoregression(0.8, (1, 8, 200), np.random.default_rng(1)).transpose(1, 2, 0)
    assert_allclose(diagnose(chains * unit), diagnose(chains) * [1, 1, 1, unit], rtol=1e-3)


@pytest.mark.parametrize("spread", [0, 1])
def test_chains_that_never_moved_do_not_pass(spread):
    chains = np.tile(0.1 + spread * np.arange(8.0)[:, None, None], (1, 100, 1))
    assert not diagnose(chains)[0, 0] <= 1.05
