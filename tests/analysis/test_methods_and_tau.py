import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.duration.survfunc import SurvfuncRight

import pseudoreg as pr

FORMULA = "Surv(time, event) ~ arm + Z1"
MAIN = {"tau": 5, "treatment": "arm", "seed": 1}


@pytest.mark.slow
def test_every_method_sees_the_same_complete_cases(trial):
    trial.loc[:19, "Z1"] = np.nan
    with pytest.warns(pr.MissingDataWarning) as caught:
        frame = pr.compare_methods(FORMULA, trial, **MAIN).frame
    assert (len(caught), len(frame)) == (1, 10)
    for label, formula in (("Unadjusted", "Surv(time, event) ~ arm"), ("Adjusted", FORMULA)):
        model = pr.rmst(formula, trial[20:], tau=5)
        expected = {"GEE": model.fit().params.iloc[1], "Bayesian GMM": model.fit_bayes(seed=1).params.iloc[1]}
        for name in ("Zucker", "Tian"):
            expected[name] = getattr(pr.comparators, name.lower())(formula, trial[20:], tau=5, treatment="arm").estimate
        assert_allclose(frame.loc[label, "estimate"][list(expected)], list(expected.values()))


@pytest.mark.parametrize(
    ("options", "reason", "absent"),
    [
        ({"groups": np.arange(200) // 2}, "not clustered", "Kaplan-Meier"),
        ({"cause": 1}, "competing risks", "Zhang-Yin"),
        ({"strata": "site"}, "strata", "Zucker"),
        ({"link": "log", "weighting": "fixed"}, "identity link only", "Tian"),
    ],
)
@pytest.mark.slow
def test_a_method_that_cannot_honour_an_option_is_left_out(trial, options, reason, absent):
    table = pr.compare_methods(FORMULA, trial, **MAIN, **options)
    assert absent not in table.frame.index.get_level_values("method")
    assert any(note.startswith(absent) and reason in note for note in table.notes)
    model = pr.rmst(FORMULA, trial, tau=5, **{k: v for k, v in options.items() if k != "weighting"})
    assert_allclose(table.frame.loc["Adjusted", "GEE"], model.fit().treatment_effect("arm").frame.iloc[0, :4])


@pytest.mark.slow
def test_interactions_priors_and_three_arms(trial):
    prior = {"arm[T.new]": stats.norm(0, 0.01), "Z2": stats.norm(0, 5)}
    with pytest.warns(pr.PriorConflictWarning):
        table = pr.compare_methods("Surv(time, event) ~ arm * Z2", trial, prior=prior, **MAIN)
    assert "Zucker, adjusted, is left out" in " ".join(table.notes)
    assert table.frame.loc[("Unadjusted", "Bayesian GMM"), "se"] == pytest.approx(0.01, rel=0.05)
    with pytest.raises(ValueError, match="needs two arms.*methods="):
        pr.compare_methods("Surv(time, event) ~ site", trial, tau=5, treatment="site")
    assert (
        len(pr.compare_methods("Surv(time, event) ~ site:Z2", trial, tau=5, treatment="site", methods="gee").frame) == 4
    )
    with pytest.raises(TypeError, match="Did you mean 'groups'"):
        pr.compare_methods(FORMULA, trial, group="site", **MAIN)


def test_the_rules_for_tau(gbsg):
    def choose(**options):
        return pr.select_tau("Surv(rfstime, status) ~ hormon", gbsg, treatment="hormon", **options)

    assert choose(rule="percentile") == gbsg["rfstime"].quantile(0.9)
    assert choose() == gbsg.groupby("hormon", observed=True)["rfstime"].max().min()
    curves = [SurvfuncRight(arm["rfstime"], arm["status"]) for _, arm in gbsg.groupby("hormon", observed=True)]
    for limit in (0.03, 0.05, 0.075):
        within = [
            t for t in gbsg["rfstime"] if all(np.r_[0, c.surv_prob_se[c.surv_times <= t]][-1] <= limit for c in curves)
        ]
        assert choose(rule="greenwood", se_limit=limit) == max(within)
    with pytest.raises(ValueError, match="no effect under rule='follow_up'"):
        choose(se_limit=0.05)


def test_sensitivity(trial):
    frame = pr.tau_sensitivity(FORMULA, trial, treatment="arm", taus=[4, 2], methods=["gee", "kaplan_meier"]).frame
    assert frame["tau"].tolist() == [2, 2, 4, 4]
    assert frame["estimate"].iloc[2] == pytest.approx(pr.rmst(FORMULA, trial, tau=4).fit().params.iloc[1])
    assert frame["at_risk_new"].iloc[0] == ((trial["time"] >= 2) & (trial["arm"] == "new")).sum()
    rules = pr.tau_sensitivity(FORMULA, trial, treatment="arm", methods="gee").frame
    assert rules.loc[("90th percentile", "GEE"), "tau"] == trial["time"].quantile(0.9)
    assert len(rules) == 4


def test_compare(trial):
    gee, other = (pr.rmst(FORMULA + terms, trial, tau=tau).fit() for terms, tau in (("", 5), (" + age", 4)))
    table = pr.compare(gee, other, names=["a", "b"])
    assert_allclose(table.frame["b"], other.summary_frame().iloc[:, :4])
    assert table.frame.loc["age", "a"].isna().all()
    assert "different estimands" in table.title
    with pytest.raises(TypeError, match="fitted results"):
        pr.compare(gee.model)


@pytest.mark.slow
def test_a_model_stands_for_the_formula_and_its_options(trial):
    options = {"link": "log", "strata": "Z2", "groups": np.arange(200) // 2, "cov_struct": "exchangeable"}
    model = pr.rmst(FORMULA, trial, tau=4, subset=trial["age"] > 42, **options)
    for analyse, more in ((pr.compare_methods, {}), (pr.tau_sensitivity, {"taus": [2, 5]})):
        shared = {"treatment": "arm", "seed": 1, "cov_type": "HC3", **more}
        expected = analyse(
            FORMULA, trial, subset=trial["age"] > 42, **options, **shared, **({} if more else {"tau": 4})
        )
        assert analyse(model, **shared).as_text(digits=9) == expected.as_text(digits=9)
    for first, given, message in [
        (model, {"strata": "site"}, "Leave out 'strata'"),
        (model, {"tau": 3}, "is for tau=4"),
        (model.fit(), {}, "results.model"),
        (pr.rmst_curve(FORMULA, trial), {}, "single τ"),
        (FORMULA, {"data": trial}, "needs tau"),
    ]:
        with pytest.raises(TypeError, match=message):
            pr.compare_methods(first, treatment="arm", **given)


def test_the_formula_sees_the_callers_variables(trial):
    cut = 60  # noqa: F841
    table = pr.compare_methods("Surv(time, event) ~ arm + I(age > cut)", trial, methods="gee", **MAIN)
    assert len(table.frame) == 2
