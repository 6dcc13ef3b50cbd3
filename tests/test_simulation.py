import copy
import json
import pickle
import shutil
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pseudoreg as pr
from pseudoreg.simulation import (
    CustomScenario,
    Method,
    Model,
    PiecewiseExponential,
    Scenario,
    Weibull,
    power,
    run_study,
    scenario,
)

SMALL = {
    "n": 60,
    "tau": 4,
    "methods": ["gee", Method("gmm", draws=1000)],
    "replicates": 45,
    "seed": 1,
    "progress": False,
}


def test_true_effects_are_the_papers():
    assert_allclose([scenario(name).true_effect(5) for name in ("1-null", "2", "3")], [0, 0.7302, 0.5644], atol=5e-5)
    assert_allclose([scenario(6).true_effect(5, where={"E": e}) for e in (0, 1)], [-0.9025, 0.6492], atol=5e-5)
    # With covariates the paper's last digit differs, as its own -0.9025 and 0.6492 (mean -0.1266) show.
    assert_allclose([scenario(name).true_effect(5) for name in "456"], [0.9532, 0.4911, -0.1258], atol=1e-3)


def test_a_piecewise_exponential_worked_by_hand():
    design = Scenario(
        control=Weibull(shape=1, scale=2), experimental=PiecewiseExponential(rates=[0.5, 0], breaks=[1]), duration=9
    )
    assert design.true_rmst(3, arm=0) == pytest.approx(2 * (1 - np.exp(-1.5)))
    assert design.true_rmst(3, arm=1) == pytest.approx(2 * (1 - np.exp(-0.5)) + 2 * np.exp(-0.5))


def test_samples_follow_their_scenario():
    design = Scenario(
        control=PiecewiseExponential(rates=[0.1, 0.4, 0.2], breaks=[1, 2]),
        experimental=Weibull(shape=0.7, scale=6),
        covariates={"a": stats.poisson(2), "b": stats.Normal(mu=0, sigma=1), "c": stats.expon(), "d": stats.uniform()},
        log_hazard_ratios={"a": 0.2, "b": 0.5, "c": -0.3, "d": 1},
        interactions={"b": -1},
        allocation=2 / 3,
        accrual=3,
        duration=6,
        dropout=stats.expon(scale=20),
        cluster_size=2,
        frailty=0.4,
    )
    data = design.sample(60_000, seed=1)
    arms = pr.comparators.kaplan_meier("Surv(time, event) ~ A", data, tau=4, treatment="A").arms
    assert (abs(arms["estimate"] - [design.true_rmst(4, arm=arm) for arm in (0, 1)]) < 4 * arms["se"]).all()
    assert data["A"].mean() == pytest.approx(2 / 3)
    assert 5.9 < data["time"].max() <= 6
    assert 1 - scenario("3").sample(100_000, seed=1)["event"].mean() == pytest.approx(0.3, abs=0.006)


def test_the_figures_are_those_of_the_users_own_calls():
    trials = []

    def recorded(n, rng):
        trials.append(scenario("4").sample(n, seed=rng))
        return trials[-1]

    design = CustomScenario(recorded, true_effect=scenario("4").true_effect)
    row = run_study(design, n=50, tau=5, methods="gee", replicates=40, seed=1, n_jobs=1).frame.iloc[0]
    taus = np.array([min(5, data.groupby("A")["time"].max().min()) for data in trials])
    fits = pd.DataFrame(
        [
            pr.rmst("Surv(time, event) ~ A", d, tau=t).fit().summary_frame().loc["A"]
            for d, t in zip(trials, taus, strict=True)
        ]
    )
    errors = fits["estimate"] - design.true_effect(5)
    expected = {
        "bias": errors.mean(),
        "bias_mcse": errors.std() / np.sqrt(40),
        "ase": fits["se"].mean(),
        "ese": errors.std(),
        "rmse": np.sqrt((errors**2).mean()),
        "coverage": 100 * (abs(errors) < 1.959964 * fits["se"]).mean(),
        "width": (fits["upper"] - fits["lower"]).mean(),
        "shortened": (taus < 5).sum(),
    }
    assert expected["shortened"] > 0
    assert_allclose(row[list(expected)], list(expected.values()))


def test_failures_are_recorded_with_their_reason():
    def flaky(n, rng):
        if rng.random() < 0.3:
            raise RuntimeError("no patients today")
        return scenario("1").sample(n, seed=rng)

    with pytest.warns(pr.InferenceWarning, match="no patients today"):
        study = run_study(flaky, n=60, tau=4, methods="gee", replicates=30, seed=1, n_jobs=1)
    row = study.frame.iloc[0]
    assert row["failed"] == len(study.failures) == 30 - row["replicates"] > 0
    assert np.isnan(row["bias"])


def test_subgroups_contrasts_curves_and_notes():
    models = [Model("A * E", by="E", contrasts={"E": 1.0644}), Model("A", curve=True, label="curve")]
    study = run_study("6", n=1500, tau=5, models=models, methods=["gee", "zucker"], replicates=20, seed=1, n_jobs=1)
    assert study.frame.index.get_level_values("target").tolist() == ["effect, E = 0", "effect, E = 1", "E", "effect"]
    assert (abs(study.frame["bias"]) < 4 * study.frame["bias_mcse"]).all()
    assert "zucker is left out for curve" in " ".join(study.notes)


@pytest.mark.exact
def test_results_do_not_depend_on_the_workers_or_the_back_end():
    from distributed import Client, LocalCluster

    expected = run_study("3", n_jobs=1, **SMALL).replicates
    pd.testing.assert_frame_equal(run_study("3", n_jobs=2, **SMALL).replicates, expected, check_exact=True)
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
    with cluster, Client(cluster) as client, joblib.parallel_config(backend="dask"):
        pd.testing.assert_frame_equal(run_study("3", **SMALL).replicates, expected, check_exact=True)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 3


@pytest.mark.exact
def test_a_killed_run_resumes_to_the_same_result(tmp_path):
    options = {"n": 60, "tau": 4, "methods": "gee", "n_jobs": 1, "progress": False}
    endless = options | {"replicates": 100_000, "seed": 1, "checkpoint": str(tmp_path)}
    program = f"import pseudoreg as pr; pr.simulation.run_study('3', **{endless})"
    with subprocess.Popen([sys.executable, "-c", program]) as process:
        while process.poll() is None and len(list(tmp_path.glob("batch-*"))) < 2:
            time.sleep(0.02)
        process.kill()
    saved = {path: path.stat().st_mtime_ns for path in tmp_path.glob("batch-*")}
    replicates = 20 * len(saved) + 30
    resumed = run_study("3", replicates=replicates, checkpoint=tmp_path, **options)
    pd.testing.assert_frame_equal(
        resumed.replicates, run_study("3", replicates=replicates, seed=1, **options).replicates, check_exact=True
    )
    assert len(saved) >= 2
    assert saved == {path: path.stat().st_mtime_ns for path in saved}


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"tau": 3}, "tau"),
        ({"seed": 2}, "seed"),
        ({"methods": Method("gmm", prior=stats.norm(0, 3.1))}, "methods"),
        ({"scenarios": replace(scenario("3"), dropout=stats.uniform(0, 12))}, "scenarios"),
    ],
)
def test_a_checkpoint_of_other_settings_is_refused(tmp_path, change, name):
    options = {
        "scenarios": "3",
        "n": 60,
        "tau": 4,
        "methods": Method("gmm", prior=stats.norm(0, 3)),
        "replicates": 2,
        "seed": 1,
    }
    run_study(checkpoint=tmp_path, **options)
    with pytest.raises(ValueError, match=f"different settings: '{name}'"):
        run_study(checkpoint=tmp_path, **options | change)


def test_a_function_is_known_by_what_it_draws(tmp_path):
    options = {
        "n": [60, 90],
        "tau": 4,
        "methods": "gee",
        "replicates": 2,
        "seed": 1,
        "n_jobs": 1,
        "checkpoint": tmp_path,
    }
    run_study(lambda n, rng: scenario("1").sample(n, seed=rng), **options)
    with pytest.raises(ValueError, match="'scenarios'"):
        run_study(lambda n, rng: scenario("1" if n == 60 else "2").sample(n, seed=rng), **options)


@pytest.mark.parametrize("version", [1, 2])
def test_every_checkpoint_format_still_opens(tmp_path, version, monkeypatch):
    folder = shutil.copytree(Path(__file__).parent / "stored" / f"checkpoint-{version}", tmp_path / "study")
    monkeypatch.delattr(Scenario, "sample")  # nothing may be run again
    study = run_study("5", n=80, tau=4, methods=["gee", "gmm"], replicates=3, seed=1, checkpoint=folder)
    stored = json.loads((folder / "batch-0-80-0.json").read_text())["records"]
    assert study.replicates["estimate"].tolist() == [record["estimate"] for record in stored]


@pytest.mark.parametrize(("version", "weighting"), [(1, "continuous"), (2, "auto")])
def test_a_checkpoint_resumes_with_the_weighting_that_it_began_with(tmp_path, version, weighting):
    options = {"n": 50, "tau": 4, "models": "A + Z1 + Z2 + X1 + X2", "replicates": 2, "seed": 1}
    run_study("5", methods="gmm", checkpoint=tmp_path, **options)
    manifest = tmp_path / "study.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format": version}))
    (tmp_path / "batch-0-50-0.json").unlink()
    resumed = run_study("5", methods="gmm", checkpoint=tmp_path, **options)
    named = Method("gmm", weighting=weighting)
    pd.testing.assert_frame_equal(resumed.frame, run_study("5", methods=named, **options).frame)
    assert resumed.frame[["diffuse", "switched"]].iloc[0].tolist() == ([2, 0] if version == 1 else [0, 2])
    assert ("keeps it" in str(resumed.notes)) == (version == 1)
    if version == 1:
        pd.testing.assert_frame_equal(
            run_study("5", methods=named, checkpoint=tmp_path, **options).frame, resumed.frame
        )


def test_power_agrees_with_the_normal_approximation():
    design, sizes = scenario("1"), [120, 300]
    results = power(design, n=sizes, tau=4, methods="kaplan_meier", replicates=500, seed=1, n_jobs=1, progress=False)
    large = pr.comparators.kaplan_meier("Surv(time, event) ~ A", design.sample(100_000, seed=1), tau=4, treatment="A")
    expected = stats.norm.cdf(design.true_effect(4) / (large.se * np.sqrt(100_000 / np.array(sizes))) - 1.96)
    frame = results.frame
    for column, chance in (("power", expected), ("type_i_error", 0.05)):
        assert (abs(frame[column] - chance) < 4 * np.sqrt(chance * (1 - chance) / 500)).all()
    assert results.least_n == {"kaplan_meier": 300}
    assert_allclose(results.plot().axes[0].lines[0].get_ydata().astype(float), frame["power"])


def test_time_lost_and_non_inferiority_have_their_directions():
    options = {"n": 400, "tau": 5, "replicates": 10, "seed": 1, "n_jobs": 1, "progress": False}
    lost = power("1", model=Model("A", cause=1), **options)
    assert (lost.frame["power"] >= 0.8).all()
    assert (abs(lost.study.frame["bias"]) < 0.3).all()
    margin = power("1-null", threshold=-1, **options).frame
    assert (margin["power"] >= 0.8).all()
    assert margin["type_i_error"].isna().all()


def test_a_study_does_not_hide_a_wrong_analysis():
    options = {"n": 12, "tau": 3, "methods": "gee", "replicates": 2, "seed": 1}
    design = replace(scenario("1"), cluster_size=20)
    with pytest.warns(pr.InferenceWarning, match="has clusters"):
        run_study(design, **options)
    assert "FewClustersWarning in 2" in str(run_study(design, models=Model("A", groups="cluster"), **options))
    with pytest.warns(pr.InferenceWarning, match="estimates 0 vs 1"):
        run_study("1", models="C(A, Treatment(1))", **options | {"n": 100})
    with pytest.warns(pr.InferenceWarning, match="must be 0 for control"):
        run_study(lambda n, rng: design.sample(n, seed=rng).assign(A="drug"), **options)


def test_bayesian_success_uses_the_threshold():
    results = power(
        "1",
        n=200,
        tau=5,
        methods=Method("gmm", draws=4000),
        threshold=0.5,
        replicates=20,
        seed=1,
        n_jobs=1,
        progress=False,
    )
    rows = results.study.replicates.query("scenario == '1'")
    # The probability and the limit come from the same draws, so they can disagree only by one draw in the 4,000.
    assert (rows["lower"] > 0.505).mean() <= results.frame["power"].iloc[0] <= (rows["lower"] > 0.495).mean()
    assert results.least_n == {"gmm": None}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: scenario("7"), "'1-null'"),
        (lambda: Weibull(shape=0, scale=1), "shape must be"),
        (lambda: PiecewiseExponential(rates=[1, 2]), "one more rate"),
        (lambda: replace(scenario("5"), interactions={"Z3": 1}), "not a covariate"),
        (lambda: Method("gmm", weigthing="fixed"), "Did you mean 'weighting'"),
        (lambda: run_study("1", n=50, tau=5, methods=["gee", "gee"]), "own label"),
        (lambda: run_study("5", n=50, tau=5, models="A + Z1", methods="kaplan_meier"), "cannot adjust"),
    ],
)
def test_bad_plans(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.exact
def test_new_style_distributions_reach_the_workers_whole():
    age = stats.Normal(mu=60, sigma=10)
    mixed = stats.Mixture([stats.truncate(age, 50, 70), stats.Normal(mu=3, sigma=1)])
    design = replace(scenario("1"), covariates={"age": age}, log_hazard_ratios={"age": 0.01})
    options = SMALL | {
        "replicates": 21,
        "methods": ["gee", Method("gmm", effect_prior={"A": stats.Normal(mu=0.5, sigma=0.4)})],
    }
    scenarios = [design, lambda n, rng: scenario("1").sample(n, seed=rng).eval(f"time = time * {age.mean() / 60}")]
    one, two = (run_study(scenarios, n_jobs=jobs, **options).replicates for jobs in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    twin = pickle.loads(pickle.dumps(copy.deepcopy(replace(design, covariates={"age": mixed}))))
    assert twin.covariates["age"].mean() == pytest.approx(31.5)


@pytest.mark.exact
def test_a_scenario_that_changes_on_the_way_is_run_here():
    class Forgetful:
        stretch = 2

        def __getstate__(self):
            return {"stretch": 1}

        def __call__(self, n, rng):
            return scenario("1").sample(n, seed=rng).eval(f"time = time * {self.stretch}")

    options = SMALL | {"methods": "gee", "replicates": 21}
    with pytest.warns(pr.PseudoregWarning, match="not the same in the workers"):
        found = run_study(Forgetful(), n_jobs=2, **options)
    pd.testing.assert_frame_equal(found.frame, run_study(Forgetful(), n_jobs=1, **options).frame)


@pytest.mark.parametrize(
    ("make", "values", "masses"),
    [
        (lambda: stats.Binomial(n=2, p=0.3), [0, 1, 2], [0.49, 0.42, 0.09]),
        (lambda: stats.rv_discrete(values=([0, 1, 4], [0.2, 0.5, 0.3])), [0, 1, 4], [0.2, 0.5, 0.3]),
        (lambda: stats.rv_discrete(values=([0.5, 2.5], [0.4, 0.6]))(loc=1), [1.5, 3.5], [0.4, 0.6]),
    ],
)
def test_discrete_covariates_of_every_kind(make, values, masses):
    try:
        covariate = make()
    except AttributeError:
        pytest.skip("needs SciPy 1.16")
    exponential = Weibull(shape=1, scale=4)
    design = Scenario(
        control=exponential, experimental=exponential, covariates={"x": covariate}, log_hazard_ratios={"x": 0.5}
    )
    rates = np.exp(0.5 * np.array(values)) / 4
    assert design.true_rmst(3, arm=0) == pytest.approx(-np.expm1(-3 * rates) / rates @ masses)
    assert sorted(set(design.sample(500, seed=1)["x"])) == values


def test_power_says_what_it_is_power_for():
    arms = {"control": PiecewiseExponential(rates=[0.2]), "experimental": PiecewiseExponential(rates=[0.4])}
    harmful, options = Scenario(**arms, duration=6), {"n": 300, "methods": "gee", "replicates": 10, "seed": 1}
    with pytest.warns(pr.InferenceWarning, match="worse than the control, by 0.758"):
        results = power(harmful, tau=4, **options)
    assert results.true_effect == pytest.approx(np.expm1(-0.8) / 0.2 - np.expm1(-1.6) / 0.4)
    assert "is -0.758." in results.as_html()
    assert "shows harm" in results.as_csv()
    assert "worse than" in results.plot().get_supxlabel()
    with pytest.warns(pr.InferenceWarning, match="worse than the control"):
        power(lambda n, rng: harmful.sample(n, seed=rng), tau=4, **options)
    with pytest.warns(pr.FollowUpWarning, match="tau=60 is past the end of follow-up.* 8 at the median"):
        results = power("1", tau=60, **options)
    assert results.title == "Power at τ = 8 (the median; 60 was asked for)"
    assert results.frame["shortened"].tolist() == [10]
    assert "shortened counts" in str(results)
