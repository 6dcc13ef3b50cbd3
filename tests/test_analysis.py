import html
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.duration.survfunc import SurvfuncRight

import pseudoreg as pr

FORMULA = "Surv(time, event) ~ arm + Z1"
MAIN = {"tau": 5, "treatment": "arm", "seed": 1}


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
def test_a_method_that_cannot_honour_an_option_is_left_out(trial, options, reason, absent):
    table = pr.compare_methods(FORMULA, trial, **MAIN, **options)
    assert absent not in table.frame.index.get_level_values("method")
    assert any(note.startswith(absent) and reason in note for note in table.notes)
    model = pr.rmst(FORMULA, trial, tau=5, **{k: v for k, v in options.items() if k != "weighting"})
    assert_allclose(table.frame.loc["Adjusted", "GEE"], model.fit().treatment_effect("arm").frame.iloc[0, :4])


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


def test_the_report(trial, tmp_path):
    trial["arm"] = trial["arm"].replace("new", "z<b>5% & $x_1^$")
    trial.loc[0, "Z1"] = np.nan
    with pytest.warns(pr.MissingDataWarning):
        path = pr.report(FORMULA, trial, path=tmp_path / "r.html", time_unit="years", thresholds=[0.25], **MAIN)
    page = path.read_text(encoding="utf-8")
    model = pr.rmst(FORMULA, trial[1:], tau=5)
    assert f"{model.fit().params.iloc[1]:.2f} years more event-free time" in page
    assert f"{model.fit_bayes(seed=1).prob(model.exog_names[1], above=0.25):.3f}" in page
    for text in (
        "Patients and events",
        "Zhang-Yin",
        "Sensitivity to τ",
        "R-hat",
        "Dropped 1 of 200",
        "Seed 1.",
        "z<b>5% & $x_1^$",
    ):
        assert text in html.unescape(page)
    assert "z<b>" not in page
    assert set(re.findall(r'(?:src|href)="(data:|#|.)', page)) == {"data:", "#"}
    assert "<script" not in page


def test_the_report_with_every_design_option(clustered, tmp_path):
    data = clustered.assign(cause=clustered["event"] * (1 + (clustered["X1"] > 1)), arm=clustered["cluster"] % 3)
    options = {"groups": "cluster", "cause": 1, "cov_type": "bias_reduced", "weighting": "fixed", "taus": [3]}
    path = pr.report(
        "Surv(time, cause) ~ C(arm) * Z2",
        data,
        tau=4,
        treatment="arm",
        path=tmp_path / "r.html",
        by="Z2",
        curve=True,
        seed=1,
        **options,
    )
    page = path.read_text(encoding="utf-8")
    for text in ("lost on average", "60 clusters", "Mancl-DeRouen", "Effect over τ", "two arms only", "below 0"):
        assert text in page
    assert "RMST" not in page


def test_a_report_that_fails_writes_nothing(trial, tmp_path):
    with pytest.raises(ValueError, match="largest tau"):
        pr.report(FORMULA, trial, tau=50, treatment="arm", path=tmp_path / "r.html")
    with pytest.raises(FileNotFoundError, match="does not exist"):
        pr.report(FORMULA, trial, path=tmp_path / "absent" / "r.html", **MAIN)
    assert not list(tmp_path.iterdir())
