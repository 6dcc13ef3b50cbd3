"""The sampler as a user of emcee and ArviZ meets it."""

import copy
import io

import emcee
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats

import pseudoreg as pr
from pseudoreg.bayes.diagnostics import diagnose, proportion_error


@pytest.fixture
def model(trial):
    return pr.rmst("Surv(time, event) ~ arm + age", trial, tau=5, treatment="arm")


def test_the_chain_is_the_draws_and_its_density_is_the_papers(model):
    prior = stats.norm(0, 10**0.5)
    fit = model.fit_bayes(prior=prior, weighting="continuous", draws=2400, seed=1)
    assert type(fit.sampler) is emcee.EnsembleSampler
    assert_array_equal(fit.sampler.get_chain().swapaxes(0, 1).reshape(-1, 3), fit.draws)
    points = fit.sampler.get_chain()[-1]
    expected = [model.loglike(point) + prior.logpdf(point).sum() for point in points]
    assert np.ptp(fit.sampler.get_log_prob()[-1] - expected) < 1e-8
    assert fit.sampler.log_prob_fn(points[0]) == pytest.approx(fit.sampler.get_log_prob()[-1, 0])


def test_emcee_evaluates_every_point_of_the_chain(model, monkeypatch):
    seen, evaluate = [], emcee.EnsembleSampler.compute_log_prob
    monkeypatch.setattr(emcee.EnsembleSampler, "compute_log_prob", lambda s, x: seen.append(x) or evaluate(s, x))
    assert np.isin(model.fit_bayes(draws=2400, seed=1).draws["age"], np.vstack(seen)[:, 2]).all()


def test_it_goes_on_running_and_leaves_the_results_alone(model):
    fit = model.fit_bayes(seed=1)
    before, steps = str(fit.summary()), fit.sampler.iteration
    fit.sampler.run_mcmc(None, 200)
    later = fit.sampler.get_chain(discard=steps, flat=True)
    assert (abs(later.mean(axis=0) - fit.params) < 6 * fit.diagnostics["mcse"]).all()
    assert_allclose(later.std(axis=0), fit.bse, rtol=0.07)
    assert str(fit.summary()) == before


def test_a_run_from_the_users_own_state_repeats(model):
    sampler = model.fit_bayes(draws=2400, seed=1).sampler
    start = emcee.State(sampler.get_chain()[0] * 1.01, random_state=np.random.RandomState(3).get_state())
    first, second = (sampler.run_mcmc(start, 7) for _ in range(2))
    assert_array_equal(first.coords, second.coords)
    assert_allclose(first.log_prob, sampler.compute_log_prob(first.coords)[0])


@pytest.mark.filterwarnings("ignore::pseudoreg.ConvergenceWarning")
def test_a_short_run_of_many_coefficients_can_go_on_too(gbsg):
    wide = pr.rmst("Surv(rfstime, status) ~ C(age // 10 % 4) * hormon + meno", gbsg, tau=1825)
    sampler = wide.fit_bayes(weighting="fixed", draws=400, seed=1).sampler
    assert sampler.run_mcmc(None, 2).coords.shape == (sampler.nwalkers, 9)


def test_the_sampler_is_neither_saved_nor_kept_without_the_data(model):
    fit, file = model.fit_bayes(seed=1), io.BytesIO()
    fit.save(file, remove_data=True)
    loaded = pr.load(io.BytesIO(file.getvalue()))
    assert loaded.sampler is None
    assert f"{fit.sampler.acceptance_fraction.mean():.2f}" in str(loaded.summary()).split("Acceptance rate")[1][:40]
    assert_array_equal(copy.deepcopy(fit).sampler.get_chain(), fit.sampler.get_chain())
    fit.remove_data()
    assert fit.sampler is None


@pytest.mark.slow
@pytest.mark.parametrize(
    "moves",
    [
        emcee.moves.DEMove(),
        emcee.moves.StretchMove(),
        [(emcee.moves.DEMove(), 0.8), (emcee.moves.StretchMove(), 0.2)],
    ],
    ids=["DE", "stretch", "both"],
)
def test_emcees_moves_give_the_normal_posterior_of_fixed_weighting(model, moves):
    fit = model.fit_bayes(prior=stats.norm(0, 1e4), weighting="fixed", moves=moves, target_ess=2000, seed=1)
    exact = model.fit("HC2")
    assert (abs(fit.params - exact.params) < 4.5 * fit.diagnostics["mcse"]).all()
    assert_allclose(fit.bse, exact.bse, rtol=4.5 / (2 * 2000) ** 0.5)
    assert fit.converged
    assert "whole ensemble as one chain" in " ".join(str(fit.summary()).split())


@pytest.mark.filterwarnings("ignore::pseudoreg.ConvergenceWarning")
def test_a_seed_repeats_emcees_moves_and_touches_nothing_else(model):
    move, before = emcee.moves.DEMove(), np.random.get_state()[1].copy()  # noqa: NPY002
    one, same, other = (model.fit_bayes(moves=move, nwalkers=12, draws=240, seed=seed).draws for seed in (1, 1, 2))
    assert one.equals(same)
    assert not one.equals(other)
    assert one.index.levshape == (12, 20)
    assert vars(move) == vars(emcee.moves.DEMove())
    assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002


def test_walkers_that_move_together_count_as_one_chain():
    """Each walker is AR(1) with ρ = 0.5, and half of its variance is common to all."""
    walkers, steps, rng = 40, 4000, np.random.default_rng(1)
    noise = rng.normal(size=(walkers, steps)) + rng.normal(size=steps)
    chains = signal.lfilter([1], [1, -0.5], noise)
    exact = steps / 3 / (0.5 + 0.5 / walkers)
    assert diagnose(chains[..., None], is_coupled=True)[0, 1] == pytest.approx(exact, rel=0.35)
    assert diagnose(chains[..., None])[0, 1] > 5 * exact
    assert proportion_error(chains > 0, is_coupled=True) > 2 * proportion_error(chains > 0)


def test_our_move_takes_a_number_of_walkers(model):
    fit = model.fit_bayes(nwalkers=200, seed=1)
    assert fit.sampler.nwalkers == 200
    assert fit.converged


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"moves": "de"}, "such as emcee.moves.DEMove"),
        ({"moves": emcee.moves.DEMove}, "such as emcee.moves.DEMove"),
        ({"moves": []}, "such as emcee.moves.DEMove"),
        ({"moves": [(emcee.moves.DEMove(), -1)]}, "weight must be"),
        ({"moves": [(emcee.moves.DEMove(), 0.8), (emcee.moves.DESnookerMove(), 0.2)]}, "does not keep the posterior"),
        ({"moves": emcee.moves.DEMove(), "nwalkers": 5}, "pass nwalkers=12"),
        ({"nwalkers": 10**6}, "the limit is 1,000"),
        ({"nwalkers": 100, "draws": 200}, "too few for 100 walkers"),
        ({"effect_prior": stats.norm(0, 1e-150)}, "too narrow to compute with"),
        ({"effect_prior": stats.norm(0, 1e160)}, "too wide to compute with"),
    ],
)
def test_what_cannot_be_sampled_is_refused(model, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        model.fit_bayes(**options)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_gets_the_prior_and_the_samplers_statistics(model):
    fit = model.fit_bayes(effect_prior=stats.t(5, 0.2, 0.4), seed=1)
    exported = fit.to_arviz()
    assert_array_equal(exported["sample_stats"]["lp"], fit.sampler.get_log_prob().T)
    assert_allclose(exported["sample_stats"]["acceptance_rate"].mean("draw"), fit.sampler.acceptance_fraction)
    assert stats.kstest(np.ravel(exported["prior"]["arm[T.new]"]), stats.t(5, 0.2, 0.4).cdf).statistic < 0.01
    mean, sd = fit.summary().tables[-1].frame.loc["age", ["estimate", "se"]]
    assert stats.kstest(np.ravel(exported["prior"]["age"]), stats.norm(mean, sd).cdf).statistic < 0.03


def test_a_study_tells_moves_apart_in_its_checkpoint(tmp_path):
    def run(move):
        method = pr.simulation.Method("gmm", moves=move, nwalkers=8, draws=64)
        return pr.simulation.run_study("1", n=80, tau=4, methods=method, replicates=2, seed=1, checkpoint=tmp_path)

    first = run(emcee.moves.StretchMove(2)).replicates
    assert first["error"].isna().all()
    pd.testing.assert_frame_equal(run(emcee.moves.StretchMove(2)).replicates, first)
    with pytest.raises(ValueError, match="different settings"):
        run(emcee.moves.StretchMove(3))
