"""A τ for each look: the correlation against the jackknife, and the bounds against SciPy's normal distribution."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import pseudoreg as pr
from pseudoreg import simulation as sim
from pseudoreg.notes import collect_warnings
from pseudoreg.sequential import Design, cut, monitor
from pseudoreg.sequential.schedule import Schedule
from pseudoreg.sequential.sequential_design import rule_of
from pseudoreg.simulation.simulated_trial import SimulatedTrial

CONTROL = sim.Weibull.from_median(12)
SCENARIO = sim.Scenario(
    control=CONTROL,
    experimental=CONTROL.times(0.55, after=2),
    covariates={"risk": stats.norm()},
    log_hazard_ratios={"risk": 0.6},
    accrual=24,
    duration=42,
)
DESIGN = Design([0.4, 0.7, 1], taus=[10, 18, 28], times=[18, 28, 42])
pytestmark = pytest.mark.few_events


def looks_at(files, terms="A", **options):
    with collect_warnings():
        models = [
            pr.rmst(f"Surv(time, event) ~ {terms}", data, tau=tau, treatment="A", **options)
            for data, tau in zip(files, DESIGN.taus, strict=False)
        ]
        return [cut(model, at=at, entry="entry") for model, at in zip(models, DESIGN.times, strict=False)]


def judged(looks, design=DESIGN, **options):
    with collect_warnings():  # a small trial may have few at risk
        return monitor(looks, design, **options)


@pytest.fixture
def data():
    trial = SCENARIO.sample(240, seed=1, entry=True)
    return trial.assign(USUBJID=[f"P{number}" for number in trial.index], site=trial.index % 40)


def test_the_bounds_of_a_simulated_trial_against_r():
    data = pd.read_csv(Path(__file__).with_name("staggered.csv"))
    design = Design([0.4, 0.7, 1], taus=[12, 18, 30], times=[18, 26, 42])
    models = [pr.rmst("Surv(time, event) ~ arm", data, tau=tau, treatment="arm", strata="arm") for tau in design.taus]
    looks = [cut(model, at=at, entry="entered") for model, at in zip(models, design.times, strict=True)]
    assert_allclose(monitor(looks, design).frame["efficacy_bound"], [3.3568694, 2.440952, 1.9783659], atol=1e-3)


@settings(settings.get_profile("quick"))
@given(st.floats(0.1, 0.5), st.floats(0.6, 0.98), st.booleans())
def test_with_independent_increments_the_bounds_are_those_of_the_recursion(first, second, binding):
    design = Design([first, second, 1], futility_z=[-0.5, 0.3], binding=binding)
    fractions = design.fractions
    correlation = np.sqrt(np.minimum.outer(fractions, fractions) / np.maximum.outer(fractions, fractions))
    schedule = Schedule.correlated(range(3), fractions, correlation, np.sqrt(fractions))
    rule = rule_of(design).powered(schedule)
    assert_allclose(rule.bounds(schedule).efficacy, design.efficacy_bounds, atol=1e-3)
    assert rule.drift == pytest.approx(rule_of(design).drift, abs=2e-3)


@pytest.mark.parametrize("options", [{"terms": "A + risk"}, {"groups": "site"}])
def test_the_correlation_is_that_of_the_jackknife_of_both_looks(data, options):
    def effects(rows):
        with collect_warnings():
            return [look.fit().params["A"] for look in looks_at([rows] * 2, **options)]

    data = data if "groups" in options else data[:90]
    units = data["site"] if "groups" in options else data.index.to_series()
    expected = np.corrcoef(np.transpose([effects(data[units != unit]) for unit in units.unique()]))[0, 1]
    frame = judged(looks_at([data] * 2, **options), cov_type="HC3").frame
    assert frame["correlation"][2] == pytest.approx(expected, abs=0.05)  # they differ by terms of order 1 / n
    normal = stats.multivariate_normal(cov=[[1, frame["correlation"][2]], [frame["correlation"][2], 1]])
    assert 1 - normal.cdf(frame["efficacy_bound"]) == pytest.approx(DESIGN.frame["alpha_spent"][2], abs=3e-5)


def test_the_table_is_the_same_at_every_call_and_for_time_lost(data):
    found = judged(looks_at([data] * 3))
    pd.testing.assert_frame_equal(judged(looks_at([data] * 2)).frame, found.frame[:2], check_exact=True)
    lost = judged(looks_at([data] * 3, cause=1))
    assert_allclose(lost.frame[["z", "efficacy_bound"]], found.frame[["z", "efficacy_bound"]], rtol=1e-6)
    assert "Each look tests the effect at its own τ: 10, 18 and 28" in " ".join(found.notes)
    assert found.adjusted is None
    assert pickle.loads(pickle.dumps(found)).plot().axes


def test_a_new_file_is_matched_by_its_identifier_and_not_by_its_row_numbers(data):
    expected = judged(looks_at([data] * 2)).frame
    for second in (data.sample(frac=1, random_state=1), data.sort_values(["A", "entry"])):
        looks = looks_at([data.sort_values("A", ignore_index=True), second.reset_index(drop=True)])
        with pytest.raises(ValueError, match="Pass identifier='USUBJID'"):
            judged(looks)
        assert_allclose(judged(looks, identifier="USUBJID").frame["efficacy_bound"], expected["efficacy_bound"])
    with pytest.raises(ValueError, match="is on several rows"):
        judged(looks, identifier="site")
    with pytest.raises(ValueError, match="are found again"):
        judged(looks_at([data, data.assign(USUBJID=data["USUBJID"].str.lower())]), identifier="USUBJID")


def test_a_simulated_trial_is_judged_as_monitor_would(monkeypatch):
    trials, drawn = [], SimulatedTrial.columns.func
    monkeypatch.setattr(SimulatedTrial, "columns", property(lambda self: trials.append(self) or drawn(self)))
    options = {"n": 300, "design": DESIGN, "replicates": 6, "seed": 1, "n_jobs": 1, "progress": False}
    for model in ("A + risk", sim.Model("A + risk", link="log")):  # as a stack, and one by one
        trials.clear()
        with collect_warnings():
            records = sim.power(SCENARIO, model=model, **options).study.replicates.set_index(["scenario", "replicate"])
        for trial in set(trials):
            record, data = records.loc[trial.scenario.name, trial.number], trial.data.assign(entry=trial.entry)
            link = {} if isinstance(model, str) else {"link": "log"}
            frame = judged(looks_at([data] * int(record["look"]), "A + risk", **link)).frame
            assert frame["decision"].tolist() == ["continue"] * (len(frame) - 1) + [record["decision"]]
            assert record["truth"] == pytest.approx(trial.scenario.true_effect(frame["tau"].iloc[-1]), abs=1e-9)


def test_one_tau_at_the_times_of_its_fractions_needs_the_same_size_either_way(tmp_path):
    plain = sim.sample_size(SCENARIO, tau=12, design=Design([0.6, 1]))
    size = sim.sample_size(SCENARIO, design=Design([0.6, 1], taus=[12, 12], times=plain.look_times))
    assert size.n == pytest.approx(plain.n, rel=0.005)
    assert_allclose(size.design.efficacy_bounds, plain.design.efficacy_bounds, atol=0.003)
    assert "Each look tests the effect at its own τ" in pr.report(size, path=tmp_path / "p.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: Design([0.5, 1], taus=[12]), "one for each"),
        (lambda _: Design([0.5, 1], taus=[24, 12]), "cannot fall"),
        (lambda _: Design([0.5, 1], taus=[12, 24], times=[1, 3]), "no one can have reached"),
        (lambda _: Design([0.5, 1], taus=[12, 24], futility="pocock"), r"futility_z=\[0\]"),
        (lambda _: Design([0.5, 1], times=[12, 24]), "goes with taus="),
        (lambda _: sim.sample_size(SCENARIO, design=DESIGN, margin=-1), "easier to pass"),
        (lambda _: sim.sample_size(SCENARIO, design=DESIGN, tau=12), "Leave out tau="),
        (lambda _: sim.power(replace(SCENARIO, duration=50), n=100, design=DESIGN), "Make them the same"),
        (lambda _: monitor([(1, 1)], DESIGN), "needs? its patients"),
        (lambda data: judged([None, *looks_at([data])]), "its own τ"),
    ],
)
def test_what_is_refused(data, call, message):
    with pytest.raises(ValueError, match=message):
        call(data)
