"""Sample size against closed forms, and the operating characteristics of borrowing against the normal theory."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import pseudoreg as pr
from pseudoreg import simulation as sim

MEDIANS = sim.Scenario(
    control=sim.Weibull(shape=1, scale=3 / np.log(2)), experimental=sim.Weibull(shape=1, scale=4 / np.log(2))
)
Z = stats.norm.isf(0.025) + stats.norm.ppf(0.8)


def mean_and_variance(scale, tau=3):
    """Of min(T, τ), for an exponential T."""
    mean = -scale * np.expm1(-tau / scale)
    return mean, 2 * scale * (mean - tau * np.exp(-tau / scale)) - mean**2


@pytest.mark.slow
def test_the_published_size():
    """The README of R's RMSTdesign: power 0.8004 with 1,024 patients."""
    size = sim.sample_size(MEDIANS, tau=3, power=0.8004)
    assert size.n == pytest.approx(1024, rel=0.01)
    assert size.events == pytest.approx(size.n * (1 - (0.5 + 0.5**0.75) / 2), rel=0.01)


@pytest.mark.slow
def test_non_inferiority_and_survival_with_unequal_arms():
    null = replace(MEDIANS.null(), allocation=2 / 3)
    variance = mean_and_variance(null.control.scale)[1]
    assert sim.sample_size(null, tau=3, margin=-0.2).n == pytest.approx(variance * 4.5 * (Z / 0.2) ** 2, rel=0.01)
    size = sim.sample_size(null, tau=3, margin=-0.1, model=sim.Model("A", quantity="survival"))
    assert size.n == pytest.approx(0.25 * 4.5 * (Z / 0.1) ** 2, rel=0.01)


@pytest.mark.slow
def test_covariates_save_patients_and_the_advice_runs():
    size = sim.sample_size("5", tau=5, model="A + Z1 + Z2")
    assert size.frame["n_unadjusted"].iloc[0] == pytest.approx(sim.sample_size("5", tau=5).n, abs=1)
    assert size.frame["saving"].iloc[0] > 0.05
    call = size.notes[-1].partition(": ")[2].replace(")", ", methods='gee', replicates=300, seed=1, n_jobs=1)")
    assert eval(call, {"pr": pr}).frame["power"].iloc[0] == pytest.approx(0.8, abs=4.5 * np.sqrt(0.16 / 300))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "words"),
    [
        (MEDIANS.null(), "no effect.*negative margin"),
        (replace(MEDIANS, control=MEDIANS.experimental, experimental=MEDIANS.control), "wrong direction"),
        (replace(MEDIANS, accrual=1, duration=2.5), "past the trial's end"),
    ],
)
def test_a_hopeless_trial_is_refused(design, words):
    with pytest.raises(ValueError, match=words):
        sim.sample_size(design, tau=3)


@pytest.mark.slow
def test_drift_and_assurance_follow_the_normal_theory():
    n, replicates, mean, sd = 400, 150, 0.25, 0.1
    method = sim.Method("gmm", weighting="fixed", draws=2000)
    results = sim.power(
        MEDIANS,
        n=n,
        tau=3,
        methods=["gee", method],
        effect_prior=pr.borrowed_prior((mean, sd)),
        effects=[0, 0.1],
        assurance=stats.norm(0, 0.3),
        replicates=replicates,
        seed=1,
        n_jobs=1,
    )
    se = np.sqrt(4 * mean_and_variance(MEDIANS.control.scale)[1] / n)
    # The least estimate at which each method succeeds.
    needed = {"gee": 1.96 * se, "gmm": se**2 * (1.96 * np.hypot(1 / se, 1 / sd) - mean / sd**2)}
    for name, least in needed.items():
        found = [*results.drift.frame.loc[(name, n), "success"], results.frame.loc[(name, n), "assurance"]]
        expected = stats.norm.sf(least, [0, 0.1, 0], [se, se, np.hypot(se, 0.3)])
        np.testing.assert_array_less(
            abs(found - expected), 4.5 * np.sqrt(expected * (1 - expected) / replicates) + 1 / replicates
        )
    assert results.study.replicates.query("scenario == 'scenario, effect 0.1'")["truth"].iloc[0] == pytest.approx(0.1)
    assert "type I error" in str(results).partition("Success by")[2]
    assert len(results.plot_drift().axes) == 1


@pytest.mark.slow
def test_a_prior_gets_a_drift_table_unasked_and_a_wrong_unit_is_warned_of():
    settings = {"n": 60, "tau": 3, "methods": sim.Method("gmm", draws=500), "replicates": 2, "seed": 1, "n_jobs": 1}
    results = sim.power(MEDIANS, effect_prior=stats.norm(0.2, 0.2), **settings)
    assert results.drift.frame["drift"].tolist() == pytest.approx([-0.2, -0.1, 0, 0.1])
    with pytest.warns(pr.PriorConflictWarning, match="wrong unit"):
        sim.power(MEDIANS, effect_prior=stats.norm(70, 30), effects=[], **settings)
    with pytest.raises(ValueError, match="effects has 70.*unit"):
        sim.power(MEDIANS, effects=[70], **settings)


@pytest.mark.parametrize(("quantity", "remedy"), [("survival", "threshold=-0.1"), ("rmst", "unit of the times")])
def test_power_warns_of_a_margin_that_no_effect_could_miss(quantity, remedy):
    options = {"model": sim.Model("A", quantity=quantity), "methods": "gee", "replicates": 2, "n_jobs": 1}
    with pytest.warns(pr.InferenceWarning, match=remedy):
        table = sim.power(MEDIANS, n=100, tau=3, threshold=-10, seed=1, **options)
    assert any(remedy in note for note in table.notes)


@pytest.mark.slow
def test_the_confirming_call_tests_a_margin_of_superiority():
    scenario = replace(MEDIANS, experimental=sim.Weibull(shape=1, scale=12))
    with pytest.warns(pr.InferenceWarning, match="side of benefit"):
        size = sim.sample_size(scenario, tau=3, margin=0.2)
    call = next(note for note in size.notes if note.startswith("Confirm")).partition(": ")[2]
    table = eval(f"{call[:-1]}, replicates=100, seed=1, n_jobs=1)", {"pr": pr, "scenario": scenario})
    assert table.frame["power"].iloc[0] == pytest.approx(0.8, abs=4 * (0.8 * 0.2 / 100) ** 0.5)


@pytest.mark.slow
def test_the_size_states_its_scenario_and_what_is_lost():
    arms = {
        "control": pr.simulation.Weibull(shape=1, scale=4),
        "experimental": pr.simulation.PiecewiseExponential(rates=[0.2]),
    }
    with pytest.warns(pr.DataWarning, match=r"is a shift.*stats.expon\(scale=20\)"):
        size = pr.simulation.sample_size(
            pr.simulation.Scenario(**arms, accrual=2, duration=5, dropout=stats.expon(0.05)), tau=3
        )
    notes = " ".join(size.notes)
    for fact in ("median 2.77", "a hazard of 0.2 (median 3.47)", "enter over 2", f"{1 - np.exp(-2.95):.0%} of those"):
        assert fact in notes
