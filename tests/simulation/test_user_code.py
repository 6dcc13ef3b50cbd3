"""Studies of the user's own functions, which may change, fail for a while, or forget their generator."""

import io
from dataclasses import dataclass

import joblib
import numpy as np
import pytest

import pseudoreg as pr
from pseudoreg import simulation as sim
from pseudoreg.models.request import read_model
from pseudoreg.notes import collect_warnings
from pseudoreg.pseudo.quantities import RMST
from pseudoreg.results.details import regression_of


def study(scenario, **options):
    usual = {"n": 60, "tau": 4, "methods": "gee", "replicates": 20, "seed": 1, "n_jobs": 1, "progress": False}
    return sim.run_study(scenario, **usual | options)


def simple(n, rng, ratio=0.5):
    arm = np.arange(n) % 2
    time = rng.exponential(4 / ratio**arm)
    return {"time": np.minimum(time, 9), "event": time < 9, "A": arm}


def test_a_checkpoint_sees_a_change_in_some_trials_only(tmp_path):
    def scenario(ratio):
        seen_first = np.random.default_rng(0).random()  # the trial in its settings stays the same
        return lambda n, rng: simple(n, rng, 1 if abs(rng.random() - seen_first) < 0.2 else ratio)

    first = study(scenario(0.5), checkpoint=tmp_path)
    assert study(scenario(0.5), checkpoint=tmp_path).frame.equals(first.frame)
    with pytest.raises(ValueError, match="scenario.*gave other numbers"):
        study(scenario(0.3), checkpoint=tmp_path)


def test_a_checkpoint_sees_a_changed_function_of_the_formula(tmp_path):
    def run(power):
        return study("5", models=sim.Model("A + f(Z1)", eval_env={"f": lambda z: z**power}), checkpoint=tmp_path)

    assert run(1).frame.equals(run(1).frame)
    with pytest.raises(ValueError, match="model.*gave other numbers"):
        run(2)


def test_a_passing_failure_is_run_again(tmp_path):
    is_short = True

    def scenario(n, rng):
        if rng.random() < 0.5 and is_short and (tmp_path / "study.json").exists():
            raise MemoryError
        return simple(n, rng)

    with collect_warnings():
        assert len(study(scenario, checkpoint=tmp_path).failures) > 0
    is_short = False
    assert not len(study(scenario, checkpoint=tmp_path).failures)


@pytest.mark.parametrize("method", ["gee", "gmm"])
def test_replicates_that_are_all_alike_warn(method):
    with pytest.warns(pr.InferenceWarning, match="same trial every time"):
        study(lambda n, rng: simple(n, np.random.default_rng(1)), methods=method, replicates=6)


@pytest.mark.slow
@pytest.mark.exact
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_back_end_that_returns_all_at_once_gives_the_same():
    with joblib.parallel_config(backend="multiprocessing"):
        found = study("1", n_jobs=2, replicates=40)
    assert found.frame.equals(study("1", replicates=40).frame)


@dataclass(frozen=True)
class Discounted(RMST):
    rate: float = 0.3
    name = "discounted RMST"

    def loss(self, times, tau):
        return (np.exp(-self.rate * np.minimum(times, tau)) - np.exp(-self.rate * tau)) / self.rate

    def maximum(self, taus):
        return -np.expm1(-self.rate * taus) / self.rate


def test_a_new_quantity_is_saved_as_itself_and_has_its_own_true_value(trial):
    quantity = Discounted(rate=0.2)
    scenario = sim.Scenario(
        control=sim.PiecewiseExponential(rates=[0.3]), experimental=sim.PiecewiseExponential(rates=[0.1])
    )
    expected = np.diff([-np.expm1(-4 * total) / total for total in (0.5, 0.3)])
    assert scenario._true_difference(quantity, 4) == pytest.approx(expected.item(), rel=1e-6)
    specification, _ = read_model(pr.rmst("Surv(time, event) ~ arm", trial, tau=4))
    options = type(specification.options)(quantity, specification.options.link, "independence")
    type(specification)(**vars(specification) | {"options": options}).at(4).fit().save(file := io.BytesIO())
    assert regression_of(pr.load(io.BytesIO(file.getvalue()))).quantity == quantity
