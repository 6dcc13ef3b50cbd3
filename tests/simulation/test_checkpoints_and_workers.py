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
import pandas as pd
import pytest
from scipy import stats

import pseudoreg as pr
from pseudoreg.simulation import (
    Method,
    Scenario,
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


@pytest.mark.exact
@pytest.mark.slow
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
@pytest.mark.slow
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
@pytest.mark.slow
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


@pytest.mark.parametrize("version", [1, 2, 3, 4, 5])
def test_every_checkpoint_format_still_opens(tmp_path, version, monkeypatch):
    folder = shutil.copytree(Path(__file__).parents[1] / "stored" / f"checkpoint-{version}", tmp_path / "study")
    monkeypatch.delattr(Scenario, "sample")  # nothing may be run again
    study = run_study("5", n=80, tau=4, methods=["gee", "gmm"], replicates=3, seed=1, checkpoint=folder)
    stored = json.loads((folder / "batch-0-80-0.json").read_text())["records"]
    assert study.replicates["estimate"].tolist() == [record["estimate"] for record in stored]


def test_an_older_checkpoint_with_a_control_prior_warns(tmp_path):
    options = {"n": 80, "tau": 4, "methods": Method("gmm", control_prior=stats.norm(2, 1)), "replicates": 2, "seed": 1}
    run_study("1", checkpoint=tmp_path, **options)
    manifest = tmp_path / "study.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format": 4}))
    with pytest.warns(UserWarning, match="control prior on each trial's own patients"):
        run_study("1", checkpoint=tmp_path, **options)


@pytest.mark.parametrize(("version", "weighting"), [(1, "continuous"), (2, "auto")])
@pytest.mark.slow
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


@pytest.mark.exact
@pytest.mark.slow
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
@pytest.mark.slow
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
    ("version", "model", "fault"),
    [
        (2, pr.simulation.Model("A + Z1", link="log"), "did not correct an effect under a link"),
        (3, pr.simulation.Model("A * Z2", propensity="Z1"), "standardised under the propensity weights"),
    ],
)
def test_an_old_checkpoint_of_a_corrected_analysis_warns(tmp_path, version, model, fault):
    options = {"n": 80, "tau": 4, "models": model, "methods": "gee", "replicates": 2, "seed": 1, "checkpoint": tmp_path}
    pr.simulation.run_study("5", **options)
    manifest = tmp_path / "study.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format": version}))
    with pytest.warns(pr.InferenceWarning, match=fault):
        assert "Name a new folder" in pr.simulation.run_study("5", **options).as_csv()
