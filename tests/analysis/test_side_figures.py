"""The figures and words beside the main estimates: in notes, headings, advice and plots."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pseudoreg as pr
from pseudoreg.effects.estimates import DrawnEstimates, NormalEstimates, Region
from pseudoreg.effects.multiplicity import LargestStatistic
from pseudoreg.effects.wald import hotelling
from pseudoreg.sequential import Design, monitor
from pseudoreg.sequential.schedule import Schedule

pytestmark = pytest.mark.few_events
FORMULA = "Surv(time, event) ~ arm"


@pytest.fixture
def model(trial):
    trial["left"] = (trial["event"] == 0) & (trial["time"] < 4)
    return pr.rmst(FORMULA, trial, tau=4, treatment="arm")


@pytest.mark.parametrize(("build", "factor"), [(pr.rmst, 1), (pr.survival, 100)])
def test_the_note_of_a_stopped_trial_has_the_adjusted_estimate(trial, build, factor):
    model = build(FORMULA, trial, tau=3, treatment="arm")
    table = monitor([model], Design([1], one_sided_alpha=0.05), information=model.fit().bse.iloc[1] ** -2)
    said = re.search(r"90% limits is (\S+)", table.notes[0])[1].replace("−", "-")
    decimals = len(said.partition(".")[2])
    assert float(said) == round(factor * table.adjusted.frame["estimate"].item(), decimals)
    assert "90% lower" in str(table.adjusted)


def test_a_planned_look_that_has_been_passed_is_dropped():
    so_far = Schedule().with_look(0, 0.2).with_look(1, 0.8)
    assert so_far.with_later_looks(np.array([0.25, 0.5, 0.75, 1]), True).information.tolist() == [0.2, 0.8, 1]


def test_the_notes_of_a_meta_analysis_state_their_level_and_unit(trial):
    table = pr.survival(FORMULA, trial, tau=3, treatment="arm").fit().treatment_effect()
    options = {"between_sd": stats.halfnorm(scale=0.1), "alpha": 0.1}
    of_table, of_pairs = (pr.meta_analysis([one, (0.1, 0.05)], **options).notes for one in (table, (0.1, 0.06)))
    assert any("with 90% from" in note for note in of_table)
    assert "That SD is of proportions." in set(of_table) - set(of_pairs)


def test_the_verdict_after_dropout_follows_the_probability_and_the_margin(model):
    options = {"dropout": "left", "hazard_ratios": [1], "method": "gmm", "seed": 1}
    row = pr.censoring_sensitivity(model, margin=-0.01, **options).frame.iloc[0]
    margin = min(row["estimate"] - 2.4 * row["se"], -0.01)  # 0.975 is reached, and 0.9999 is not
    table = pr.censoring_sensitivity(model, margin=margin, probability=0.9999, **options)
    assert table.frame["verdict"].item() == "not shown"
    assert table.frame["lower"].item() > margin
    assert [margin] * 2 in [list(line.get_ydata()) for line in table.plot().axes[0].lines]


def test_two_arms_ratios_make_a_map(model):
    table = pr.censoring_sensitivity(model, dropout="left", hazard_ratios={"control": [1, 2], "new": [1, 2]})
    assert "arm = control" in table.plot().axes[0].get_ylabel()


def test_a_dropout_in_a_small_stratum_takes_the_hazard_of_the_whole_arm(trial):
    trial = trial.assign(left=(trial["event"] == 0) & (trial["time"] < 2), site=trial.index % 3)
    model = pr.rmst(FORMULA, trial[:200], tau=2, treatment="arm", strata="site")
    with pytest.warns(pr.InferenceWarning, match="strata with under 50 of their arm"):
        pr.censoring_sensitivity(model, dropout="left", hazard_ratios=[2])


def test_the_advice_for_a_ratio_on_the_side_of_benefit_is_its_reciprocal(model):
    with pytest.warns(pr.InferenceWarning, match=r"pass margin=0\.8\."):
        model.fit().treatment_effect(scale="ratio", margin=1.25)


def test_each_comparison_has_the_critical_value_of_its_own_degrees_of_freedom():
    df = np.array([3.0, 8, 40])
    one_quantity = NormalEstimates(np.zeros(3), np.ones((3, 1)), df)
    assert_allclose(LargestStatistic(one_quantity).critical_values(0.05), stats.t.isf(0.025, df), rtol=1e-6)


def test_hotellings_f():
    """T² of p quantities on ν degrees of freedom is ν p / (ν − p + 1) times F(p, ν − p + 1)."""
    assert hotelling(10, 3) == (0.8, 8)


def test_the_errors_of_independent_draws():
    chance = DrawnEstimates(np.arange(400.0)[:, None]).probability(Region(299.5, None))
    assert (chance.value, chance.mcse) == pytest.approx((0.25, (0.25 * 0.75 / 400) ** 0.5))
    draws = stats.lognorm(0.3, scale=2).ppf(np.linspace(0.0001, 0.9999, 5000))[:, None]
    ratio = DrawnEstimates(draws, is_ratio_of_betas=True)
    assert_allclose([ratio.value, ratio.se], [[2], [0.6]], rtol=1e-3)


def test_a_default_prior_says_whether_others_were_given(model):
    plain, given = (str(model.fit_bayes(seed=1, effect_prior=prior).summary()) for prior in (None, stats.norm(0, 2)))
    assert "given the others" in given
    assert "given the others" not in plain


def test_a_vague_prior_on_an_uncentred_intercept_is_quiet(trial):
    fit = pr.rmst(f"{FORMULA} + age", trial, tau=4).fit_bayes(prior={"Intercept": stats.norm(0, 100)}, seed=1)
    assert "Warning" not in str(fit.summary())
