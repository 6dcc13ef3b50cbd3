"""A batch of replicates gives what each trial's own model gives: estimates, warnings and errors."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pseudoreg as pr
from pseudoreg import simulation as sim
from pseudoreg.simulation import batch, replicate
from pseudoreg.simulation.study import run_with_looks

CONTROL = sim.Weibull.from_median(10)
SCENARIO = sim.Scenario(
    control=CONTROL,
    experimental=CONTROL.times(0.6),
    covariates={"x": stats.norm(), "rare": stats.bernoulli(0.08), "count": stats.poisson(0.4)},
    log_hazard_ratios={"x": 0.8},
    accrual=24,
    duration=36,
    dropout=sim.dropout(0.2, by=12),
)
MODELS = [
    "A",
    "A * x + rare",
    "C(A) * C(count)",
    "A * center(x)",
    "A + bs(x, df=4)",
    "A + I(x > x.mean())",
    "A:x",
    "x",
    sim.Model("A + x", quantity="survival", label="survival"),
    sim.Model("A + x", start=4, strata="rare", label="window"),
    sim.Model("A + x", link="log", label="log"),
    sim.Model("A * rare", by="rare", label="by"),
    sim.Model("A * count + A:x", by="count", contrasts={"A + 2 * A:count": 0}, label="by count"),
    sim.Model("A + rare", by="rare", contrasts={"rare": 0}, label="by, with no interaction"),
    sim.Model("A + x", contrasts={"x = 1": 0}, label="shifted contrast"),
]
METHODS = [
    "gee",
    sim.Method("gee", cov_type="HC3", use_t=True, label="HC3"),
    sim.Method("gee", cov_type="HC1", label="HC1"),
    "kaplan_meier",
    "zucker",
    "tian",
]


def both_ways(monkeypatch, run):
    together = run()
    monkeypatch.setattr(batch.Batch, "_whole", None)
    pd.testing.assert_frame_equal(together, run(), rtol=1e-8)
    return together


@pytest.mark.filterwarnings("ignore::pseudoreg.PseudoregWarning")
@pytest.mark.parametrize(("n", "dependence"), [(8, 0), (30, 0), (150, 0.55)])
def test_a_batch_agrees_with_one_trial_at_a_time(monkeypatch, n, dependence):
    scenario = replace(SCENARIO, dropout_log_hazard_ratios={"x": dependence})
    options = {"n": n, "tau": 15, "models": MODELS, "methods": METHODS, "replicates": 8, "seed": 1, "n_jobs": 1}
    records = both_ways(monkeypatch, lambda: sim.run_study(scenario, **options).replicates)
    assert records["error"].notna().any()
    assert records["warnings"].ne("").any()


@pytest.mark.filterwarnings("ignore::pseudoreg.PseudoregWarning")
def test_a_trial_with_one_arm_has_no_effect(monkeypatch):
    scenario = replace(SCENARIO, allocation=0.9)  # 35% of the trials have no control
    options = {"n": 10, "tau": 15, "models": ["A:x"], "methods": "gee", "replicates": 40, "seed": 1, "n_jobs": 1}
    records = both_ways(monkeypatch, lambda: sim.run_study(scenario, **options).replicates)
    assert records["error"].str.contains("only one level").any()


@pytest.mark.filterwarnings("ignore::pseudoreg.PseudoregWarning")
def test_clusters_of_any_size_agree_too(monkeypatch):
    scenario = replace(SCENARIO, cluster_size=stats.randint(2, 9), frailty=0.3)
    models = ["A", sim.Model("A + x", groups="cluster", cov_struct="exchangeable")]
    options = {"n": 30, "tau": 15, "models": models, "methods": ["gee", "zucker"], "replicates": 4, "seed": 1}
    records = both_ways(monkeypatch, lambda: sim.run_study(scenario, n_jobs=1, **options).replicates)
    assert records["error"].isna().all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pseudoreg.PseudoregWarning")
@pytest.mark.parametrize("model", ["A * x", sim.Model("A + x", link="log")])
def test_interim_looks_agree_too(monkeypatch, model):
    plans = []
    monkeypatch.setattr(
        "pseudoreg.simulation.power_table.run_with_looks", lambda *a: plans.append(a) or run_with_looks(*a)
    )
    design = pr.sequential.Design([0.6, 0.8, 1], futility="pocock")
    sim.power(SCENARIO, n=80, tau=15, model=model, design=design, replicates=30, seed=1, n_jobs=1)
    records = both_ways(monkeypatch, lambda: run_with_looks(*plans[0]).replicates)
    assert records["look"].nunique() > 1


def own_trial(fault):
    def draw(n, rng):
        data = SCENARIO.sample(n, seed=rng).assign(site=rng.integers(3, size=n))
        return fault(data) if rng.random() < 0.4 else data

    return draw


@pytest.mark.filterwarnings("ignore::pseudoreg.PseudoregWarning")
@pytest.mark.parametrize(
    "fault",
    [
        pytest.param(lambda data: data[:45], id="fewer rows"),
        pytest.param(lambda data: pd.concat([data, data[:9].eval("time = time / 2")]), id="more rows"),
        pytest.param(lambda data: data.assign(x=data["x"].where(data["x"] < 1)), id="gaps"),
        pytest.param(lambda data: data.assign(A=data["A"] == 1), id="another type"),
        pytest.param(lambda data: data.assign(event=data["event"] + 1), id="R's codes"),
        pytest.param(lambda data: data.assign(event=1 - data["event"]), id="few events"),
        pytest.param(lambda data: data.set_index(pd.Index(data.index // 2, name="id")), id="repeated patients"),
        pytest.param(lambda data: data.assign(site=pd.Categorical(data["site"])), id="levels"),
        pytest.param(lambda data: data.drop(columns="time"), id="no trial"),
    ],
)
def test_a_users_own_trials_agree_too_when_some_are_odd(monkeypatch, fault):
    options = {"n": 60, "tau": 15, "models": ["A + x", "A + site"], "methods": "gee", "replicates": 6, "seed": 1}
    records = both_ways(monkeypatch, lambda: sim.run_study(own_trial(fault), n_jobs=1, **options).replicates)
    assert len(records) == 12


@pytest.mark.filterwarnings("ignore::pseudoreg.PseudoregWarning")
@pytest.mark.parametrize(
    "habit",
    [
        pytest.param(lambda data: data.assign(A=data["A"] == 1, event=data["event"] == 1), id="booleans"),
        pytest.param(lambda data: data.assign(time=(np.ceil(data["time"]) * 1.1).astype("float32")), id="ties at τ"),
        pytest.param(lambda data: data.assign(study_id=data.index // 2), id="two rows each"),
    ],
)
def test_and_when_all_are_odd(monkeypatch, habit):
    def draw(n, rng):
        return habit(SCENARIO.sample(n, seed=rng))

    models = ["A + x", sim.Model("A", quantity="survival")]
    options = {"n": 60, "tau": 3.3, "models": models, "methods": ["gee", "tian"], "replicates": 8, "seed": 1}
    assert both_ways(monkeypatch, lambda: sim.run_study(draw, n_jobs=1, **options).replicates)["error"].isna().all()


def test_repeated_patients_are_seen_in_just_the_trials_that_have_them():
    count = itertools.count()

    def draw(n, rng):
        data = SCENARIO.sample(n, seed=rng)
        # Sixty rows of thirty numbers are patients' rows; of one number, a study's.
        return data.assign(study_id=data.index // 2 if next(count) % 4 == 3 else 1)

    options = {"n": 60, "tau": 10, "models": "A", "methods": "gee", "replicates": 20, "seed": 1, "n_jobs": 1}
    records = sim.run_study(draw, **options).replicates
    assert records["warnings"].str.contains("DataWarning").sum() == 5


@pytest.mark.filterwarnings("ignore::pseudoreg.PseudoregWarning")
@pytest.mark.parametrize("site", [1, "north"])
def test_a_function_may_fill_the_same_table_again(site):
    table = SCENARIO.sample(60, seed=0).assign(site=site)

    def refill(n, rng):
        for name, values in SCENARIO.sample(n, seed=rng).items():
            table.loc[:, name] = values
        return table

    options = {"n": 60, "tau": 10, "models": ["A", "A + x"], "methods": "gee", "replicates": 4, "seed": 1, "n_jobs": 1}
    same, fresh = (
        sim.run_study(sim.CustomScenario(function, name="own"), **options).replicates
        for function in (refill, lambda n, rng: refill(n, rng).copy())
    )
    pd.testing.assert_frame_equal(same, fresh)


def test_a_plain_study_builds_no_model(monkeypatch):
    monkeypatch.delattr(replicate._Built, "regression")
    options = {"n": 200, "tau": 12, "seed": 1, "n_jobs": 1}
    assert sim.run_study(SCENARIO, models="A * x", methods="gee", replicates=25, **options).frame["failed"].sum() == 0
    own = own_trial(lambda data: data[:150])
    assert sim.run_study(own, models="A + x", methods="gee", replicates=2, **options).frame["failed"].sum() == 0


@pytest.mark.parametrize(("option", "prior"), [("effect_prior", stats.norm(0, 2)), ("control_prior", stats.norm(8, 1))])
def test_a_studys_prior_need_not_name_the_treatment(option, prior):
    options = {"n": 150, "tau": 12, "models": "A + x", "replicates": 2, "seed": 1, "n_jobs": 1}
    alone, named = (
        sim.run_study(SCENARIO, methods=sim.Method("gmm", **{option: given}), **options).replicates
        for given in (prior, {"A": prior})
    )
    assert alone["error"].isna().all()
    pd.testing.assert_frame_equal(alone, named)


@pytest.mark.filterwarnings("ignore::pseudoreg.PseudoregWarning")
@pytest.mark.parametrize(("n", "dependence"), [(14, 0), (150, 0.55)])
def test_posteriors_of_trials_that_were_read_together_agree_too(monkeypatch, n, dependence):
    scenario = replace(SCENARIO, dropout_log_hazard_ratios={"x": dependence})
    models = ["C(A) + x + rare", "A * x", sim.Model("A", quantity="survival", strata="A")]
    models.append(sim.Model("A * rare", by="rare", contrasts={"rare": 0}))
    methods = [
        sim.Method("gmm", target_ess=200),
        sim.Method("gmm", prior=stats.norm(-5, 1), weighting="bias_reduced", draws=300, label="for all"),
        sim.Method("gmm", effect_prior={"A": stats.t(3, 40, 2)}, weighting="fixed", draws=300, label="effect"),
        sim.Method("gmm", draws=300, target_ess=200, label="refused"),
    ]
    options = {"n": n, "tau": 15, "models": models, "methods": methods, "replicates": 3, "seed": 1, "n_jobs": 1}
    records = both_ways(monkeypatch, lambda: sim.run_study(scenario, **options).replicates)
    assert records.loc[records["method"] == "refused", "error"].notna().all()
    assert records.loc[records["method"] == "for all", "warnings"].str.contains("PriorConflictWarning").any()
