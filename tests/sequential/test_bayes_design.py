"""Normal theory for Bayesian rules, against R (gsbDesign 1.0-3, RBesT 1.8-2, rpact) and against simulated estimates."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import pseudoreg as pr
from pseudoreg.sequential import BayesDesign

SHOWN = ["success", "futility", "expected_fraction"]
HISTORY = pr.borrowed_prior((14.2, 0.9), weight=0.8, vague_mean=14.2, vague_sd=8.5)


def test_two_criteria_and_futility_against_gsbdesign():
    design = BayesDesign([0.5, 1], success={0: 0.975, 50: 0.5}, futility={40: 0.9})
    found = design.characteristics(88 * (2 / 40) ** 0.5, effects=[0, 30, 60]).frame
    expected = [[0.0275602, 0.8065969, 0.7065383], [0.2501614, 0.2843201, 0.8164384], [0.7605684, 0.0288076, 0.6997579]]
    assert_allclose(found[SHOWN], expected, atol=1e-3)


def test_an_effect_prior_against_gsbdesign():
    design = BayesDesign([0.25, 0.5, 0.75, 1], success=0.98, futility={2: 0.8}, effect_prior=stats.norm(1, 6.4**0.5))
    found = design.characteristics(8 * 0.02**0.5, effects=[0, 1.5, 3]).frame
    expected = [[0.0353191, 0.902809, 0.449776], [0.2591277, 0.5529212, 0.6071202], [0.7061837, 0.1801232, 0.6091848]]
    assert_allclose(found[SHOWN], expected, atol=1e-3)


def test_historical_controls_against_rbest():
    design = BayesDesign([1], control_prior=HISTORY)
    found = design.characteristics((0.95, 0.67), control_means=[12.2, 14.2, 16.2], effects=[0, 2.5]).frame
    assert_allclose(found["success"], [0.0037802, 0.3515759, 0.0120477, 0.773615, 0.1162569, 0.8110724], atol=2e-3)


def test_one_chance_at_every_look_calibrates_to_pococks_bound():
    design = BayesDesign([0.25, 0.5, 0.75, 1]).calibrated(1, type_i_error=0.025)
    assert_allclose(special.ndtri(design.success[0]), 2.3612997, atol=3e-3)


def test_two_looks_under_a_control_prior_against_conjugate_posteriors_of_simulated_estimates():
    rng, trials, fractions, errors = np.random.default_rng(1), 200_000, np.array([0.4, 1]), np.array([0.95, 0.67])
    steps = rng.normal(size=(trials, 2, 2)) * np.sqrt(np.diff(fractions, prepend=0))[:, None]
    control, experimental = np.moveaxis([15, 16.5] + errors * steps.cumsum(axis=1) / fractions[:, None], 2, 0)
    precision = 1 / 0.8**2 + fractions / errors[0] ** 2
    mean = experimental - (14 / 0.8**2 + control * fractions / errors[0] ** 2) / precision
    posterior = stats.norm(mean, np.sqrt(1 / precision + errors[1] ** 2 / fractions))
    succeeds, is_futile = posterior.sf(0) >= [0.995, 0.97], posterior.cdf(2)[:, 0] >= 0.7
    later = ~succeeds[:, 0] & ~is_futile & succeeds[:, 1]
    design = BayesDesign(fractions, success=[0.995, 0.97], futility={2: [0.7, None]}, control_prior=stats.norm(14, 0.8))
    found = design.characteristics(errors, effects=1.5, control_means=15).frame.iloc[0]
    expected = [succeeds[:, 0].mean(), is_futile.mean(), later.mean()]
    assert_allclose(found[["success_1", "futility_1", "success_2"]], expected, atol=5 * 0.5 / trials**0.5)


@given(st.floats(-1, 1), st.floats(0.5, 3), st.floats(-1, 1), st.floats(0.6, 0.999))
def test_the_least_estimate_has_just_the_chance_that_is_needed(centre, spread, threshold, chance):
    design = BayesDesign([1], success={threshold: chance}, effect_prior=stats.norm(centre, spread))
    least = design.characteristics(0.7, effects=0).design.frame["least_estimate"].iloc[0]
    precision = 1 / spread**2 + 1 / 0.7**2
    posterior = stats.norm((centre / spread**2 + least / 0.7**2) / precision, precision**-0.5)
    assert posterior.sf(threshold) == pytest.approx(chance, abs=1e-5)


@settings(settings.get_profile("quick"))
@given(st.floats(0.2, 0.9), st.floats(0.005, 0.1), st.sampled_from([0, -0.5]))
def test_a_calibrated_design_has_its_level_at_no_effect_or_at_the_margin(fraction, level, margin):
    draft = BayesDesign([fraction, 1], success={margin: [0.995, 0.97]}, effect_prior=stats.norm(0, 2))
    design = draft.calibrated(0.8, type_i_error=level)
    assert level * 0.998 < design.characteristics(0.8, effects=margin).frame["success"].iloc[0] <= level * 1.00001
    assert_allclose(draft.success[margin], [0.995, 0.97])


@pytest.mark.parametrize("prior", ["effect_prior", "control_prior"])
def test_time_lost_mirrors_time_gained(prior):
    def chances(sign, centre):
        rules = {"success": {0: [0.99, 0.97], sign: 0.5}, "futility": {sign: [0.8, None]}}
        design = BayesDesign([0.5, 1], **rules, **{prior: stats.norm(centre, 1.5)}, more_is_better=sign > 0)
        means = {"control_means": centre + sign} if prior == "control_prior" else {}
        return design.characteristics((0.9, 0.6), effects=[0, 2 * sign], **means).frame

    centres = (0.5, -0.5) if prior == "effect_prior" else (14, 10)
    assert_allclose(chances(1, centres[0]), chances(-1, centres[1]), atol=1e-4)


def test_the_level_is_held_over_the_listed_means_and_not_beyond():
    design = BayesDesign([0.5, 1], success=[0.995, 0.975], control_prior=HISTORY)
    design = design.calibrated((0.95, 0.67), type_i_error=0.025, control_means=[13.2, 14.2, 15.2])
    errors = design.characteristics((0.95, 0.67), effects=0, control_means=[13.2, 14.2, 15.2, 16.7]).frame["success"]
    assert errors.iloc[:3].max() == pytest.approx(0.025, abs=2e-4)
    assert errors.iloc[3] > 0.04
    assert "At other means it may be higher" in " ".join(str(pickle.loads(pickle.dumps(design))).split())


def test_the_rules_are_printed_in_words_and_drawn():
    design = BayesDesign([0.5, 1], success={0: [None, 0.975], 1.5: [None, 0.5]}, futility={1: [0.9, None]})
    words = " ".join(str(design).split())
    assert "At look 1, the trial cannot succeed yet. It stops for futility if" in words
    assert "at least 0.975 that the effect is above 0, and at least 0.5 that it is above 1.5" in words
    chances = design.characteristics(0.5, effects=[0, 1, 2])
    assert_allclose(chances.design.frame["least_estimate"], [np.nan, 1.5])
    assert len(chances.plot().axes) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"success": 97.5}, "For 97.5%, give 0.975"),
        ({"success": {0.975: 1.5}}, r"The threshold comes first, as in \{1.5: 0.975\}"),
        ({"success": [0.99, 0.98, 0.97]}, "3 chances at the threshold 0, but the design has 2 looks"),
        ({"success": [0.99, None]}, "no rule at the last look"),
        ({"futility": 0.02}, "success and futility can both hold.*give it 0.98"),
    ],
)
def test_rules_that_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        BayesDesign([0.5, 1], **options)


def test_what_normal_theory_refuses():
    with pytest.raises(ValueError, match="both hold: they do for an estimate from"):
        BayesDesign([1], futility={5: 0.8}).characteristics(0.5, effects=0)
    with pytest.raises(ValueError, match=r"No threshold gives type_i_error=0\.025"):
        BayesDesign([1], effect_prior=stats.norm(3, 0.1)).calibrated(1, type_i_error=0.025)
    with pytest.raises(ValueError, match=r"For 2\.5%, give 0\.025"):
        BayesDesign([1]).calibrated(1, type_i_error=2.5)
    with pytest.raises(ValueError, match="each arm's standard error"):
        BayesDesign([1], control_prior=HISTORY).characteristics(1, effects=0)
    with pytest.raises(ValueError, match="not both"):
        BayesDesign([1], control_prior=HISTORY, effect_prior=stats.norm()).characteristics((1, 1), effects=0)
