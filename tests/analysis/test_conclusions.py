"""Conclusions that the data must bear out: after dropout, after a stop, and across small trials."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import pseudoreg as pr
from pseudoreg import sequential
from pseudoreg.notes import collect_warnings


def with_dropouts(rng, n, rates):
    arm = np.arange(n) % 2
    time, leaves, end = rng.exponential(1 / np.array(rates)[arm]), rng.exponential(2.5, n), rng.uniform(1.1, 2, n)
    columns = {"t": np.minimum.reduce([time, leaves, end]), "e": (time < leaves) & (time < end), "arm": arm}
    return pd.DataFrame(columns | {"left": (leaves < time) & (leaves < end), "s": rng.integers(8, size=n)})


def model_of(data, **options):
    return pr.rmst("Surv(t, e) ~ arm", data, tau=1, treatment="arm", **options)


def test_no_ratio_can_turn_it_only_if_the_worst_case_holds():
    rng, claims = np.random.default_rng(5), []
    for rates in [(0.45, 0.06), (2.5, 0.06)] * 12:
        data = with_dropouts(rng, 100, rates)
        data.loc[0, ["t", "e", "left"]] = 1.5, False, False  # so that the control arm always reaches τ
        with collect_warnings():
            table = pr.censoring_sensitivity(model_of(data, strata="arm"), dropout="left", hazard_ratios=[1])
            failed = data.assign(e=data["e"] | (data["left"] & (data["arm"] == 1)))
            worst = model_of(failed, strata="arm").fit().treatment_effect().frame.iloc[0]
        assert_allclose(table.extremes.frame.iloc[1], worst[table.extremes.frame.columns], atol=0.02 * worst["se"])
        claims.append("no ratio can turn" in table.notes[0])
        assert not claims[-1] or worst["lower"] > -0.002
    assert any(claims)
    assert not all(claims)


def test_with_no_event_in_an_arm_no_ratio_acts_and_the_table_says_so():
    data = with_dropouts(np.random.Generator(np.random.PCG64(1)), 200, (0.35, 1e-9))
    table = pr.censoring_sensitivity(model_of(data, strata="arm"), dropout="left", cov_type="score")
    assert table.hazard_ratio is None
    assert "is lost if every dropout in the treated arm fails on leaving" in table.notes[0]


@pytest.mark.slow
def test_small_strata_do_not_bias_the_analysis_of_dropout():
    """Each stratum's own hazard gave a bias of 0.020."""
    rng, estimates = np.random.default_rng(4), []
    while len(estimates) < 100:
        data = with_dropouts(rng, 200, (0.45, 0.2))
        if data.groupby("s")["t"].max().min() > 1:
            with collect_warnings() as raised:
                table = pr.censoring_sensitivity(model_of(data, strata="s"), dropout="left", hazard_ratios=[10])
            assert any("strata with under 50" in caution for caution in raised)
            estimates.append(table.frame["estimate"].iloc[0])
    treated = integrate.quad(lambda t: np.exp(-0.6 * t) + 0.4 * (np.exp(-2 * t) - np.exp(-0.6 * t)) / -1.4, 0, 1)[0]
    assert abs(np.mean(estimates) - treated - np.expm1(-0.45) / 0.45) < 3.5 * stats.sem(estimates)


@pytest.mark.parametrize("benefit", [1, -1])
@pytest.mark.parametrize("obeyed", [True, False])
def test_limits_after_a_stop_count_the_futility_bounds_that_were_obeyed(benefit, obeyed):
    fractions = np.array([0.25, 0.5, 0.75, 1])
    design = sequential.Design(fractions, futility="pocock")
    futility, efficacy = design.futility_bounds[:3], design.efficacy_bounds[:3]
    z = futility + np.array([0.3 if obeyed else -0.3, 0.3, -0.1])
    looks = [(benefit * value / t**0.5, 1 / t**0.5) for value, t in zip(z, fractions, strict=False)]
    row = sequential.monitor(looks, design, information=1, more_is_better=benefit > 0).adjusted.frame.iloc[0]
    noise = np.cumsum(np.random.default_rng(1).normal(size=(200_000, 3)), axis=1) / 2

    def chance_of_more(drift, floor):
        paths = (noise + drift * fractions[:3]) / fractions[:3] ** 0.5
        reached = np.c_[np.ones(len(paths)), np.cumprod((paths > floor) & (paths < efficacy), axis=1)[:, :2]]
        return (reached * (paths >= np.r_[efficacy[:2], z[2]])).sum(axis=1).mean()

    drifts = np.sort(benefit * row[["lower", "estimate", "upper"]].to_numpy())
    chances = [chance_of_more(drift, futility if obeyed else -np.inf) for drift in drifts]
    assert (abs(np.subtract(chances, [0.025, 0.5, 0.975])) < [0.0016, 0.005, 0.0016]).all()
    assert row["p_one_sided"] == pytest.approx(chance_of_more(0, -np.inf), abs=0.004)


def small_arm(rng, n=80):
    time, end = rng.exponential(-1 / np.log(0.85), n), rng.uniform(0.4, 2.2, n)
    return model_of(pd.DataFrame({"t": np.minimum(time, end), "e": time <= end, "arm": np.arange(n) % 2}))


@pytest.mark.slow
def test_a_meta_analysis_of_small_arms_is_not_drawn_to_the_lucky_ones():
    """Weighted by their own standard errors, the mean was 0.7 SD too high."""
    rng = np.random.default_rng(9)
    with collect_warnings():
        tables = [[small_arm(rng).fit("score").treatment_effect(scale="mean") for _ in range(8)] for _ in range(50)]
        means = [pr.meta_analysis(own, between_sd=0.01).frame.loc["Mean", "estimate"] for own in tables]
    assert abs(np.mean(means) + 0.15 / np.log(0.85)) < 3.5 * stats.sem(means)


def test_small_trials_weigh_by_their_size_and_large_ones_by_their_own_errors():
    rng, sizes = np.random.default_rng(1), np.array([160, 240, 3000])
    tables = [small_arm(rng, n).fit("score").treatment_effect() for n in sizes]
    own = np.array([table.frame["se"].iloc[0] for table in tables])
    combined = pr.meta_analysis(tables, between_sd=0.2)
    common = np.sqrt(np.average(sizes * own**2, weights=sizes) / sizes)
    assert_allclose(combined.frame["se"][:3], [*common[:2], own[2]])
    assert "2 of them have theirs from one patient's variance" in " ".join(combined.notes)
