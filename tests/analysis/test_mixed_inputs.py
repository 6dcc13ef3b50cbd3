"""Trials, margins and ratios that could be read as something else."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pseudoreg as pr

pytestmark = pytest.mark.few_events
FORMULA = "Surv(time, event) ~ arm"


@pytest.fixture
def model(trial):
    trial["left"] = (trial["event"] == 0) & (trial["time"] < 4)
    return pr.rmst(FORMULA, trial, tau=4, treatment="arm", reference="control")


def test_trials_that_cannot_be_what_they_seem_are_refused_by_name(trial):
    survival = pr.survival(FORMULA, trial, tau=3, treatment="arm").fit().treatment_effect()
    cases = {
        "'se' looks like a column": {"estimate": [1.4, 2.1], "se": [0.6, 0.8]},
        "'Std. Error' looks like a column": {"Effect": [1.4, 2.1], "Std. Error": [0.6, 0.8]},
        "two items named '1'": {1: (1, 0.5), "1": (1.5, 0.5)},
        "South: .*standard error": {"North": (1, 0.5), "South": (2, np.nan)},
        r"'Trial 2' seems to be in per cent.*\(0.15, 0.09\)": [survival, (15, 9)],
    }
    for message, trials in cases.items():
        for combine in (pr.meta_analysis, pr.borrowed_prior):
            with pytest.raises(ValueError, match=message):
                combine(trials, between_sd=0.05)
    assert len(pr.meta_analysis({"SE": (1, 0.5), "NO": (1, 0.5), "DK": (1.2, 0.5)}, between_sd=0.1).frame) == 5


def test_an_sd_in_per_cent_and_a_repeated_table_warn(trial):
    model = pr.survival(FORMULA, trial, tau=3, treatment="arm")
    table = model.fit().treatment_effect()
    with pytest.warns(pr.PriorConflictWarning, match="500 percentage points"):
        pr.meta_analysis([table, (0.1, 0.05)], between_sd=5)
    with pytest.warns(pr.PriorConflictWarning, match="percentage points"):
        pr.subgroup_effects(model, by=trial["age"] > 60, between_sd=stats.halfnorm(scale=5))
    with pytest.warns(pr.InferenceWarning, match="Trial 1 and Trial 2.*twice"):
        assert "twice" in pr.meta_analysis([table, pr.Table(table.frame)], between_sd=0.05).as_csv()


def test_a_series_keeps_its_keys(model, trial):
    ratios, margins = {"control": 0.5, "new": 4}, {5: -1, 3: -0.5}
    dropouts = [pr.censoring_sensitivity(model, dropout="left", hazard_ratios=x) for x in (ratios, pd.Series(ratios))]
    assert dropouts[0].frame.equals(dropouts[1].frame)
    coded = pr.rmst("Surv(time, event) ~ A", trial, tau=4, treatment="A")
    with pytest.raises(ValueError, match="could name the arms"):
        pr.censoring_sensitivity(coded, dropout="left", hazard_ratios=pd.Series([0.5, 4]))
    frame = pr.compare_endpoints({3: model, 5: model}, margin=pd.Series(margins)).frame
    expected = [model.fit().treatment_effect(margin=margins[name]).frame["p_margin"].item() for name in (3, 5)]
    assert_allclose(frame["p_margin"], expected)
    fit = model.fit()
    assert fit.t_test(pd.Series({"Intercept": 3})).pvalue == fit.t_test("Intercept = 3").pvalue


def test_a_flag_that_marks_no_dropout_warns(model, trial):
    with pytest.warns(pr.DataWarning, match="No patient is marked"):
        assert "no sign" in pr.censoring_sensitivity(model, dropout=np.zeros(len(trial), bool)).as_csv()


@pytest.mark.parametrize("ratios", [[0], [0, 1, 3], {"control": [0, 1], "new": [0, 2, 4]}])
def test_a_ratio_of_zero_is_drawn(model, ratios):
    ax = pr.censoring_sensitivity(model, dropout="left", hazard_ratios=ratios).plot().axes[0]
    assert ax.get_xlim()[0] <= 0 == ax.get_xticks()[0]


def test_a_margin_on_the_side_of_benefit_warns_for_pairs():
    design = pr.sequential.Design([2 / 3, 1])
    for margin, more_is_better in ((1, True), (-1, False)):
        with pytest.warns(pr.InferenceWarning, match=f"pass margin={-margin}"):
            pr.sequential.monitor([(0.3, 0.5)], design, information=6, margin=margin, more_is_better=more_is_better)
        pr.sequential.monitor([(0.3, 0.5)], design, information=6, margin=-margin, more_is_better=more_is_better)


def test_pairs_or_a_vague_sd_in_per_cent_warn(trial):
    with pytest.warns(pr.InferenceWarning, match="Trial 2 is 80 times that of Trial 1"):
        pr.meta_analysis([(0.08, 0.05), (7, 4)], between_sd=0.02)
    table = pr.survival(FORMULA, trial, tau=3, treatment="arm").fit().treatment_effect()
    with pytest.warns(pr.PriorConflictWarning, match="divide it by 100"):
        pr.borrowed_prior(table, weight=0.5, vague_sd=100)
    assert "per cent" in str(pr.Table(table.frame))
