"""Score limits: against published intervals for proportions, and by simulation of each tail."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import pseudoreg as pr
from pseudoreg import sequential
from pseudoreg import simulation as sim
from pseudoreg.effects.score_statistic import ScoreStatistic
from pseudoreg.equations.effective_sizes import Arm
from pseudoreg.notes import collect_warnings

PLAIN = "Surv(t, e) ~ arm"


def few_events(rng, n=100, treated=0.25, alive=0.8, ratio=1):
    arm = 1 * (np.arange(n) < treated * n)
    time, end = rng.exponential(-1 / np.log(alive) / ratio**arm), rng.uniform(0.4, 2.2, n)
    columns = {"t": np.minimum(time, end), "e": 1 * (time <= end), "arm": arm}
    return pd.DataFrame(columns | {"x": rng.normal(size=n), "s": np.arange(n) % 2, "w": rng.uniform(0.5, 2, n)})


def fixed(*arguments, seed=5, **options):
    """The same trial under --reseed."""
    return few_events(np.random.Generator(np.random.PCG64(seed)), *arguments, **options)


def model_of(data, formula=PLAIN, **options):
    return pr.rmst(formula, data, tau=1, treatment="arm", **options)


def by_definition(counts, sizes, ratio, shift):
    """Gart and Nam's statistic for two binomials, with the likelihood maximised by a search."""

    def misfit(q0):
        return -stats.binom.logpmf(counts, sizes, [ratio * q0 + shift, q0]).sum()

    bounds = max(0, -shift / ratio), min(1, (1 - shift) / ratio)
    q0 = optimize.minimize_scalar(misfit, bounds=bounds, options={"xatol": 1e-12}).x
    q, weights = np.array([ratio * q0 + shift, q0]), np.array([1, -ratio])
    moments = stats.binom(sizes, q).stats("vs")
    spreads = weights * np.sqrt(moments[0]) / sizes
    z, skew = (
        (weights @ (counts / sizes) - shift) / np.hypot(*spreads),
        spreads**3 @ moments[1] / np.hypot(*spreads) ** 3,
    )
    return min(np.roots([skew / 6, 1, -z - skew / 6]), key=abs)


def binomial_statistic(counts, sizes, scale):
    arms = [Arm(x / n, x * (n - x) / n**3, n, min(x, n - x)) for x, n in zip(counts, sizes, strict=True)]
    return ScoreStatistic(arms, np.diag([arm.variance for arm in arms]), 1, scale, float(scale == "ratio"))


@pytest.mark.parametrize("counts", [(3, 12), (0, 9), (19, 31), (25, 74)])
@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_for_binomials_it_is_gart_and_nams_interval(counts, scale):
    counts, sizes = np.array(counts), np.array([25, 75])
    for t in (-1.96, 1.96):
        limit = binomial_statistic(counts, sizes, scale).value_at(t)
        if limit:  # a ratio with no event has the lower limit 0
            found = by_definition(counts, sizes, *((limit, 0) if scale == "ratio" else (1, limit)))
            assert found == pytest.approx(t, abs=1e-4)


def test_the_limits_of_two_public_trials(gbsg):
    """From a separate transcription of the formulas."""
    fit = pr.rmst("Surv(rfstime, status) ~ hormon", gbsg, tau=365, treatment="hormon").fit("score")
    assert_allclose(fit.treatment_effect().frame[["lower", "upper"]], [[-1.9377681, 9.4461856]], atol=0.002)
    assert_allclose(fit.summary_frame(), fit.model.fit("satterthwaite").summary_frame())


@given(
    seed=st.integers(0, 2**32),
    treated=st.sampled_from([0.2, 0.5, 0.8]),
    alive=st.sampled_from([0.1, 0.5, 0.85]),
    scale=st.sampled_from(["difference", "ratio"]),
    build=st.sampled_from([pr.rmst, pr.survival]),
    terms=st.sampled_from(["arm", "arm + x", "arm * x"]),
)
def test_limits_and_p_values_agree_in_either_direction(seed, treated, alive, scale, build, terms):
    data = few_events(np.random.default_rng(seed), 120, treated, alive)
    with collect_warnings():
        try:
            fit = build(f"Surv(t, e) ~ {terms}", data, tau=0.8, treatment="arm").fit("score")
            row, turned = (fit.treatment_effect(scale=scale, reference=arm).frame.iloc[0] for arm in (0, 1))
        except ValueError as error:  # a ratio to nothing, or no one left
            assert "ratio needs" in str(error) or "tau" in str(error)  # noqa: PT017
            return
        at_limit = fit.treatment_effect(
            scale=scale, margin=max(row["lower"], 1e-9) if scale == "ratio" else row["lower"]
        )
    assert row["lower"] <= row["estimate"] <= row["upper"]
    assert row["lower"] == 0 or at_limit.frame["p_margin"].iloc[0] == pytest.approx(0.025, abs=1e-6)
    assert turned["pvalue"] == pytest.approx(row["pvalue"], abs=1e-3 * (terms != "arm") + 1e-7)
    if scale == "difference":
        assert_allclose([-turned["upper"], -turned["lower"]], row[["lower", "upper"]], atol=1e-7)


def test_time_lost_mirrors_the_rmst_and_the_unit_does_not_matter():
    data = fixed()
    gained = model_of(data).fit("score").treatment_effect(margin=-0.1).frame.iloc[0]
    days = pr.rmst(PLAIN, data.assign(t=365 * data["t"]), tau=365, treatment="arm", cause=1)
    lost = days.fit("score").treatment_effect(margin=36.5).frame.iloc[0]
    assert [-lost["upper"] / 365, -lost["lower"] / 365, lost["p_margin"]] == pytest.approx(
        list(gained[["lower", "upper", "p_margin"]])
    )


def assert_each_tail_holds(limits, truth, chance=0.025):
    lower, upper = np.transpose(limits)
    error = 3.5 * (chance * (1 - chance) / len(lower)) ** 0.5
    assert np.mean(lower > truth) < chance + error
    assert np.mean(upper < truth) < chance + error
    assert np.mean((lower < truth) & (truth < upper)) < 0.96 + 1.5 * error


@pytest.mark.slow
def test_each_tail_holds_with_unequal_arms_and_few_events():
    """The default claims a false benefit in 6.5% of these trials."""
    rng = np.random.default_rng(3)
    with collect_warnings():
        frames = [model_of(few_events(rng)).fit("score").treatment_effect().frame for _ in range(900)]
    assert_each_tail_holds(pd.concat(frames)[["lower", "upper"]].to_numpy(), 0)


@pytest.mark.parametrize("strata", [None, "arm"])
def test_an_arm_with_no_event_has_sound_limits_and_otherwise_a_warning(strata):
    data = fixed(80, 0.5, 0.7, 1e-9)
    model, followed = model_of(data, strata=strata), len(data.query("arm == 1 and t >= 1"))
    with pytest.warns(pr.InferenceWarning) as raised:
        model.fit()
    assert any("no event by tau=1 for arm = 1" in str(w.message) and "'score'" in str(w.message) for w in raised)
    fit = model.fit("score")
    mean, effect = fit.treatment_effect(scale="mean").frame.iloc[1], fit.treatment_effect()
    # No event among n is passed with a chance of 2.5% at a risk of 1 − 0.025^(1/n), which costs at most that of τ.
    assert 0.025 ** (1 / followed) < mean["lower"] < 0.96
    assert mean["estimate"] <= mean["upper"] == 1
    assert effect.frame["lower"].iloc[0] > 0
    assert "Warning" not in str(effect)
    assert "no event" in str(fit.summary())
    drawn = model.fit_bayes(weighting="score", seed=1).treatment_effect(scale="mean").frame.iloc[1]
    assert 0.9 < drawn["lower"] < 0.98 < drawn["upper"] < 1


def test_a_ratio_of_nothing_has_an_upper_limit():
    model = model_of(fixed(80, 0.5, 0.7, 1e-9), strata="arm", cause=1)
    row = model.fit("score").treatment_effect(scale="ratio").frame.iloc[0]
    assert row["lower"] == 0 <= row["estimate"] < 1e-9
    assert 0.1 < row["upper"] < 1


def test_a_subgroup_is_as_a_trial_of_its_own():
    data = fixed(300)
    whole = model_of(data, "Surv(t, e) ~ arm * s", strata="s").fit("score").treatment_effect(by="s").frame
    alone = model_of(data[data["s"] == 1]).fit("score").treatment_effect().frame
    assert_allclose(whole.iloc[[1]], alone, rtol=1e-7)
    table = pr.subgroup_effects(model_of(data, strata="s"), by="s", cov_type="score")
    assert_allclose(table.frame[["lower", "upper"]].iloc[1:], whole[["lower", "upper"]], rtol=1e-7)


def test_in_a_large_trial_it_is_walds_under_every_option():
    data = fixed(6000, 0.4, 0.5).assign(arm=lambda d: d["arm"] + (d.index % 3 == 0), entry=lambda d: d["t"] * 0)
    sets = [model_of(data.assign(x=np.roll(data["x"], k)), "Surv(t, e) ~ C(arm) + x") for k in range(3)]
    options = ({"weights": "w"}, {"propensity": "x"}, {"link": "log"}, {"censoring": "x"}, {"start": 0.3})
    for model in [pr.pool(sets), *(model_of(data, "Surv(t, e) ~ C(arm) * x", **own) for own in options)]:
        for asked in ({"scale": "ratio"}, {"scale": "mean"}, {"pairs": "all", "adjust": "max_t"}):
            score, wald = (model.fit(kind).treatment_effect(**asked).frame for kind in ("score", "HC2"))
            assert (abs(score[["lower", "upper"]] - wald[["lower", "upper"]]).max(axis=1) < 0.16 * wald["se"]).all()


def test_weights_lower_the_degrees_of_freedom_to_kishs():
    data = fixed(400, 0.5).assign(w=lambda d: np.where(d.index % 10, 1, 8))
    squares = np.square(data["w"])
    df = model_of(data, weights="w").fit("score").treatment_effect().frame["df"].iloc[0]
    assert df == pytest.approx(squares.sum() ** 2 / np.square(squares).sum(), rel=0.1)


def test_a_saved_fit_keeps_its_score_limits():
    for fit in (model_of(fixed()).fit("score"), model_of(fixed()).fit_bayes(weighting="score", seed=1)):
        fit.save(file := io.BytesIO())
        assert str(pr.load(io.BytesIO(file.getvalue())).treatment_effect()) == str(fit.treatment_effect())


def test_what_it_does_not_serve_is_refused():
    data = fixed(200)
    curve = pr.rmst_curve(PLAIN, data, taus=[0.5, 0.8, 1], df=1, treatment="arm")
    for model, why in ((model_of(data.assign(g=data.index // 2), groups="g"), "clusters"), (curve, "several values")):
        with pytest.raises(ValueError, match=why):
            model.fit("score")
        with pytest.raises(ValueError, match=why):
            model.fit_bayes(weighting="score")
    with pytest.raises(ValueError, match="needs the identity link"):
        model_of(data, link="log").fit_bayes(weighting="score")
    with pytest.raises(ValueError, match="treatment= naming one of 'arm', 'x'"):
        pr.rmst("Surv(t, e) ~ arm + x", data, tau=1).fit_bayes(weighting="score")
    with pytest.raises(ValueError, match="different models"):
        pr.pool([model_of(data).fit("score"), model_of(data[1:]).fit("satterthwaite")])


def test_a_symmetric_limit_that_is_too_short_warns_and_an_ordinary_trial_is_quiet(gbsg):
    model = model_of(fixed())
    sets = pr.pool([model_of(fixed().drop(k)) for k in (50, 51)])
    for fit in (model.fit(), model.fit("satterthwaite"), model.fit_bayes(seed=1), sets.fit()):
        with pytest.warns(pr.ShortIntervalWarning, match=r"from fit\('score'\) and fit_bayes\(weighting='score'\)"):
            assert "too short" in fit.treatment_effect().as_csv()
    real = pr.rmst("Surv(rfstime, status) ~ hormon + meno", gbsg, tau=1825, treatment="hormon")
    for fit in (model_of(fixed(400, 0.5, 0.5)).fit(), real.fit(), model.fit("score"), sets.fit("score")):
        for scale in ("difference", "ratio", "mean"):
            assert "Warning" not in str(fit.treatment_effect(scale=scale))


def test_the_warning_follows_its_rule():
    for seed in range(40):
        with collect_warnings() as raised:
            model = model_of(fixed(160, 0.4, 0.6, seed=seed))
            wald = model.fit().treatment_effect().frame.iloc[0]
        with collect_warnings():
            lower, upper = (model.fit("score").treatment_effect(margin=wald[side]) for side in ("lower", "upper"))
        worst = max(lower.frame["p_margin"].iloc[0], 1 - upper.frame["p_margin"].iloc[0])
        assert bool(raised) == (worst > stats.norm.sf(stats.norm.isf(0.025) - 0.12))


def test_a_mean_or_a_prediction_outside_the_range_warns():
    rng = np.random.Generator(np.random.PCG64(1))
    x = rng.normal(size=2000)
    data = pd.DataFrame(
        {"t": rng.exponential(np.exp(-2 * x)), "e": 1, "x": x, "arm": np.arange(2000) % 2, "s": x > 1.8}
    )
    model = pr.rmst("Surv(t, e) ~ arm + x", data, tau=3, treatment="arm")
    fit = model.fit()
    assert fit.fittedvalues.min() < 0
    for predict in (fit.predict, fit.get_prediction):
        with pytest.warns(pr.InferenceWarning, match="outside its range for 1 of 2 patients"):
            predict({"x": [0, 3], "arm": 0})
    for fit in (model.fit(), model.fit("score")):
        with pytest.warns(pr.InferenceWarning) as raised:
            fit.treatment_effect(scale="mean", by="s")
        assert any("A standardised RMST is -0." in str(warning.message) for warning in raised)


def test_a_single_look_gives_the_score_limits_and_p_value():
    model = model_of(fixed(200))
    row = model.fit("score").treatment_effect(margin=-0.05).frame.iloc[0]
    for looks, options in (([model], {"cov_type": "score"}), ([model.fit("score")], {})):
        table = sequential.monitor(looks, sequential.Design([1]), information=600, margin=-0.05, **options)
        expected = list(row[["lower", "upper"]])
        assert list(table.frame.iloc[0][["repeated_lower", "repeated_upper"]]) == pytest.approx(expected, abs=1e-6)
        assert list(table.adjusted.frame.iloc[0][["lower", "upper"]]) == pytest.approx(expected, abs=1e-6)
        assert table.frame["z"].iloc[0] == pytest.approx(stats.norm.isf(row["p_margin"]))
    with pytest.warns(pr.ShortIntervalWarning):
        sequential.monitor([model], sequential.Design([1]), information=600)


@pytest.mark.filterwarnings("ignore::pseudoreg.ShortIntervalWarning")
def test_a_study_runs_the_users_own_analysis():
    trials = []

    def draw(n, rng):
        trials.append(few_events(rng, n, 0.4, 0.6).rename(columns={"t": "time", "e": "event", "arm": "A"}))
        return trials[-1]

    methods = [sim.Method("gee", cov_type="score"), sim.Method("gmm", weighting="score")]
    records = sim.run_study(
        draw, n=100, tau=1, models="A + x", methods=methods, replicates=2, seed=1, n_jobs=1
    ).replicates
    own = pr.rmst("Surv(time, event) ~ A + x", trials[-1], tau=1).fit("score").treatment_effect("A").frame.iloc[0]
    assert list(records.iloc[-2][["lower", "upper"]]) == pytest.approx(list(own[["lower", "upper"]]))
    assert list(records.iloc[-1][["lower", "upper"]]) == pytest.approx(
        list(own[["lower", "upper"]]), abs=0.4 * own["se"]
    )


def test_a_report_by_score_has_no_caution_where_the_default_has_one(tmp_path):
    options = {"tau": 1, "treatment": "arm", "seed": 1, "sections": ["result", "effects", "posterior", "methods"]}
    with pytest.warns(pr.ShortIntervalWarning):
        text = pr.report("Surv(t, e) ~ arm + x", fixed(), path=tmp_path / "a.html", **options).read_text()
    assert text.count("too few or too skewed") == 1
    options |= {"cov_type": "score", "weighting": "score"}
    text = pr.report("Surv(t, e) ~ arm + x", fixed(), path=tmp_path / "b.html", **options).read_text()
    assert "Cautions" not in text
    assert "Miettinen and Nurminen" in text
    assert "beta likelihood" in text


def counted(*arms):
    """Each arm as its patients, events, and patients lost before τ = 10."""
    rows = [
        (arm, *patient)
        for arm, (n, events, lost) in enumerate(arms)
        for patient in [(5.0, 1)] * events + [(2.0, 0)] * lost + [(12.0, 0)] * (n - events - lost)
    ]
    return pd.DataFrame(rows, columns=["arm", "t", "e"])


def test_an_arm_without_events_counts_only_those_who_were_followed():
    def lower(*arms):
        fit = pr.survival(PLAIN, counted(*arms), tau=10, treatment="arm", strata="arm").fit("score")
        return fit.treatment_effect(scale="mean").frame["lower"].iloc[1]

    with collect_warnings():
        # The exact limit for 10 of 10 is 0.69, and for 40 of 40 it is 0.91.
        assert 0.69 < lower((120, 2, 90), (40, 0, 30)) < 0.8 < 0.91 < lower((120, 2, 0), (40, 0, 0))


def test_a_ratio_to_an_arm_without_events_has_one_limit():
    model = pr.survival(PLAIN, counted((15, 0, 0), (45, 9, 0)), tau=10, treatment="arm", cause=1)
    fit = model.fit("score")
    ratio, inverse = (fit.treatment_effect(scale="ratio", reference=arm).frame.iloc[0] for arm in (0, 1))
    assert (ratio["estimate"], ratio["upper"], inverse["estimate"], inverse["lower"]) == (np.inf, np.inf, 0, 0)
    assert ratio["lower"] == pytest.approx(1 / inverse["upper"])
    assert ratio["pvalue"] == pytest.approx(fit.treatment_effect().frame["pvalue"].iloc[0])
    table = model.fit_bayes(weighting="score", seed=1).treatment_effect(scale="ratio")
    assert table.frame["estimate"].iloc[0] == table.draws.iloc[:, 0].median()
    assert "Median" in str(table)


def test_arms_without_events_are_still_adjusted_for():
    model = pr.survival("Surv(t, e) ~ C(arm)", counted((40, 12, 0), (20, 0, 0), (20, 0, 0)), tau=10, treatment="arm")
    plain, adjusted = (model.fit("score").treatment_effect(adjust=how).frame["pvalue"] for how in (None, "max_t"))
    assert_allclose(adjusted, 1 - (1 - plain) ** 2, rtol=0.05)
