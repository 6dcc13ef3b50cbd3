"""Tables know what they estimate, and that is checked wherever they meet."""

import io
import json
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pseudoreg as pr


def data(arms=("Placebo", "Zeta"), n=300, seed=1):
    rng = np.random.default_rng(seed)
    time, end = rng.exponential(4, n), rng.uniform(2, 14, n)
    columns = {"t": np.minimum(time, end), "e": 1 * (time <= end), "arm": np.resize(arms, n)}
    frame = pd.DataFrame(columns | {"s": rng.choice(["u", "v"], n), "left": (time > end) & (end < 4)})
    return frame.assign(pfs=0.9 * frame["t"], progressed=frame["e"])


def model(*arguments, outcome="t, e", reference=None, **options):
    return pr.rmst(f"Surv({outcome}) ~ arm", data(*arguments, **options), tau=5, treatment="arm", reference=reference)


def means(*arguments, **options):
    return model(*arguments, **options).fit().treatment_effect(scale="mean")


def test_every_table_of_effects_has_its_estimand():
    own, effect = model(), model().fit().treatment_effect()
    looks = pr.sequential.monitor([own], pr.sequential.Design([1]), information=25)
    for table in (
        effect,
        pr.Table(effect.frame),
        pr.subgroup_effects(own, by="s"),
        pr.compare_methods(own, methods=["gee", "tian"]),
        pr.compare_endpoints([own]),
        pr.tau_sensitivity(own, taus=[5], methods="gee"),
        pr.prior_sensitivity(own, priors={"Sceptical": stats.norm()}, seed=1),
        pr.censoring_sensitivity(own, dropout="left", hazard_ratios=[2]),
        pr.comparators.kaplan_meier(own).summary(),
        pr.meta_analysis([effect, (0.1, 0.3)], between_sd=0.2),
        looks,
        looks.adjusted,
    ):
        assert table.estimand == pr.Estimand("RMST", 5, "difference", ("Placebo", "Zeta"), "t, e")
        json.dumps(table.frame.attrs["estimands" if "estimands" in table.frame.attrs else "estimand"])
    assert pr.Table(pd.DataFrame({"n": [1]})).estimand is None


def test_a_row_taken_from_a_table_keeps_its_own():
    def borrowed(table, row):
        return pr.borrowed_prior(pr.Table(table.frame.iloc[[row]])).estimand

    three = model(("Placebo", "Y", "Z")).fit()
    assert borrowed(three.treatment_effect(pairs="all"), 2).subject == "Z vs Y"
    assert borrowed(three.treatment_effect(scale="mean"), 1).subject == "Y"
    assert borrowed(pr.comparators.kaplan_meier(model()).summary(), 0).scale == "mean"
    curve = pr.rmst_curve("Surv(t, e) ~ arm", data(), taus=[2, 3, 4], df=1, treatment="arm").fit().effect_curve()
    assert (curve.estimand.tau, borrowed(curve, 1).tau) == (None, 3)
    endpoints = pr.compare_endpoints({"OS": model(), "PFS": model(outcome="pfs, progressed")})
    assert (endpoints.estimand, borrowed(endpoints, 1).endpoint) == (None, "pfs, progressed")


def test_a_treated_arm_that_sorts_first_is_not_taken_for_a_control():
    placebo, alpha = means(), means(("Placebo", "Alpha"), seed=2)
    with pytest.raises(ValueError, match="'Trial 2' is that of 'Alpha'.* reference='Placebo'"):
        pr.meta_analysis([placebo, alpha], between_sd=0.2)
    with pytest.warns(pr.InferenceWarning, match="'Alpha' is taken for the control arm.* reference='Placebo'"):
        prior = pr.borrowed_prior(alpha)
    with pytest.raises(ValueError, match="the earlier trial is that of 'Alpha'"):
        model().fit_bayes(control_prior=prior)
    with pytest.raises(ValueError, match="this trial is that of 'Alpha'"):
        model(("Placebo", "Alpha")).fit_bayes(control_prior=pr.borrowed_prior(placebo))
    with pytest.warns(pr.InferenceWarning, match="In this trial, 'Alpha' is taken"):
        model(("Placebo", "Alpha")).fit_bayes(control_prior=stats.norm(2.9, 0.3), seed=1)
    with pytest.warns(pr.InferenceWarning, match="control is 'A' in 'Trial 1', but 'C' in 'Trial 2'"):
        pr.meta_analysis([means(("A", "B")), means(("C", "D"), seed=2)], between_sd=0.2)
    with pytest.warns(pr.InferenceWarning, match="In 'Trial 2', 'Alpha' is taken"):
        pr.meta_analysis(
            [model(a).fit().treatment_effect() for a in (("SoC", "Y"), ("Placebo", "Alpha"))], between_sd=1
        )


def test_the_arm_that_was_taken_is_printed_and_a_right_one_is_quiet():
    tables = {"North": means(("Placebo", "Alpha"), reference="Placebo"), "South": means(("Control", "New"), seed=2)}
    assert "arm Placebo in North; Control in South." in " ".join(pr.meta_analysis(tables, between_sd=0.2).notes)
    fit = model(seed=3).fit_bayes(control_prior=pr.borrowed_prior(tables["North"], between_sd=0.3), seed=1)
    assert "from the arm Placebo" in " ".join(fit.treatment_effect().notes)
    yesterdays = pr.borrowed_prior(means(reference="Zeta"), between_sd=0.3)
    assert model(("Zeta", "New"), reference="Zeta", seed=3).fit_bayes(control_prior=yesterdays, seed=1).converged


def test_a_contrast_knows_its_direction():
    backwards = pr.rmst("Surv(t, e) ~ arm * s", data(("Placebo", "Alpha")), tau=5).fit()
    new = model(("Placebo", "Alpha"), reference="Placebo", seed=2)
    with pytest.raises(ValueError, match="Placebo vs Alpha, which runs the other way"):
        new.fit_bayes(effect_prior=pr.borrowed_prior(backwards.contrast("arm[T.Placebo]")))
    prior = pr.borrowed_prior(backwards.contrast("-arm[T.Placebo] - arm[T.Placebo]:s[T.v]"), between_sd=0.3)
    assert "from Alpha vs Placebo" in " ".join(new.fit_bayes(effect_prior=prior, seed=1).treatment_effect().notes)
    assert model().fit().contrast("Intercept").estimand.arms == ()


def test_another_comparison_is_warned_of_and_the_advice_picks_a_row_by_name():
    table = model(("Placebo", "Y", "Z")).fit().treatment_effect()
    with pytest.raises(ValueError, match="Choose one by its label") as refusal:
        pr.borrowed_prior(table)
    prior = pr.borrowed_prior(eval(str(refusal.value).partition("earlier=")[2][:-1]), between_sd=0.3)
    with pytest.warns(pr.PriorConflictWarning, match="another comparison, Z vs Placebo"):
        model(("Placebo", "Y"), seed=2).fit_bayes(effect_prior=prior, seed=1)
    earlier = model(("Chemo", "RT")).fit().treatment_effect()
    with pytest.warns(pr.InferenceWarning, match="control is 'Chemo' in the earlier trial"):
        model(seed=2).fit_bayes(effect_prior=pr.borrowed_prior(earlier, between_sd=0.3), seed=1)
    with pytest.raises(ValueError, match="Give its trials themselves"):
        pr.borrowed_prior(pr.meta_analysis([(1, 1), (2, 1)], between_sd=1))


def test_another_endpoint_is_warned_of():
    overall, progression = model(), model(outcome="pfs, progressed", seed=2)
    effects = [one.fit().treatment_effect() for one in (overall, progression)]
    message = r"\(t, e\) in .*, but \(pfs, progressed\) in "
    with pytest.warns(pr.InferenceWarning, match=message):
        assert "pfs, progressed" in pr.meta_analysis(effects, between_sd=0.3).as_csv()
    with pytest.warns(pr.InferenceWarning, match=message):
        progression.fit_bayes(effect_prior=pr.borrowed_prior(effects[0], between_sd=0.3), seed=1)
    with pytest.warns(pr.InferenceWarning, match=message):
        pr.sequential.monitor(
            [model(n=150), progression], pr.sequential.Design([0.5, 1], futility=None), information=25
        )


def test_several_trials_need_an_sd_between_them():
    earlier = {"A": (2.9, 0.2), "B": (3.1, 0.25), "C": (2.8, 0.2)}
    with pytest.warns(pr.InferenceWarning, match="pooled as one.*between_sd=scipy"):
        prior = pr.borrowed_prior(earlier)
    assert prior.std() == pytest.approx(pr.borrowed_prior(earlier, between_sd=0).std())
    assert prior.std() == pytest.approx((2 / 0.2**2 + 1 / 0.25**2) ** -0.5)
    assert "pooled as one" in " ".join(model().fit_bayes(control_prior=prior, seed=1).treatment_effect().notes)
    assert pr.borrowed_prior([(2.9, 0.2)]).std() == pytest.approx(0.2)


@pytest.mark.parametrize("combine", [pr.borrowed_prior, pr.meta_analysis])
@pytest.mark.parametrize("between_sd", [0, 0.1, stats.halfnorm(scale=0.2)])
def test_trials_that_contradict_it_are_warned_of_and_the_advice_mends_that(combine, between_sd):
    earlier = [(12, 0.3), (16, 0.3), (19, 0.3)]
    with pytest.warns(pr.PriorConflictWarning, match="differ more than between_sd") as raised:
        combine(earlier, between_sd=between_sd)
    combine(
        earlier, between_sd=stats.halfnorm(scale=float(re.search(r"scale=([\d.]+)\)\.$", str(raised[0].message))[1]))
    )


def test_that_check_is_cochrans():
    gap = stats.norm.isf(0.005 / 2) * (2 * (0.3**2 + 0.4**2)) ** 0.5
    pr.meta_analysis([(0, 0.3), (0.999 * gap, 0.3)], between_sd=0.4)
    with pytest.warns(pr.PriorConflictWarning):
        pr.meta_analysis([(0, 0.3), (1.001 * gap, 0.3)], between_sd=0.4)


def test_a_tables_prior_is_worth_the_patients_behind_it():
    fit = model(("Placebo", "Y", "Z")).fit()
    assert pr.borrowed_prior(fit.treatment_effect(scale="mean")).effective_sample_size() == pytest.approx(100, rel=1e-3)
    row = pr.Table(fit.treatment_effect().frame.iloc[[1]])
    assert pr.borrowed_prior(row).effective_sample_size() == pytest.approx(200, rel=1e-3)
    sizes = [pr.borrowed_prior(row, weight=0.8, vague_sd=sd).effective_sample_size() for sd in (4, 400)]
    assert sizes[0] < sizes[1] < 0.8 * 200
    prior = pickle.loads(pickle.dumps(pr.borrowed_prior(row)))
    assert prior.effective_sample_size() == pytest.approx(200, rel=1e-3)
    with pytest.warns(pr.InferenceWarning, match="Give unit_sd"):
        pr.borrowed_prior((10, 0.8), weight=0.8, vague_sd=100).effective_sample_size()


@pytest.mark.skipif(pd.__version__ < "3", reason="this plain pickle holds frames of pandas 3")
def test_tables_and_priors_of_format_3_keep_their_estimands():
    stored = Path(__file__).parents[1] / "stored" / "results-3"
    table, prior, printed = pickle.loads((stored / "table_and_prior.pickle").read_bytes())
    assert table.estimand == prior.estimand == pr.Estimand("RMST", 200, "difference", ("standard", "test"))
    assert [str(table), repr(prior).replace(" from test vs standard", "")] == printed
    assert not hasattr(table, "draws")
    old = pr.load(io.BytesIO((stored / "control_prior.pickle").read_bytes()))
    assert "Fit the model again" in str(old.treatment_effect())
    assert old.treatment_effect(scale="mean").frame["se"].iloc[0] < 2
