"""What is estimated on the way: propensity weights, the weights of entry, and the Cox models of censoring=."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from option_grid import Case, build, cohort

import pseudoreg as pr
from pseudoreg.analysis.arm_curves import ArmCurve
from pseudoreg.analysis.hazard_ratios import hazard_ratios
from pseudoreg.data.arms import find_arms
from pseudoreg.notes.raising import collect_warnings
from pseudoreg.pseudo import augmented, cox_terms


def confounded(n, rng):
    """x raises the chance of treatment, of the event and of censoring."""
    x = rng.normal(size=n)
    arm = 1 * (rng.random(n) < 1 / (1 + np.exp(-x)))
    time, end = rng.exponential(4 * np.exp(-0.7 * x + arm * (0.3 + 0.5 * x))), rng.exponential(8 * np.exp(-0.7 * x))
    return pd.DataFrame({"x": x, "arm": arm, "time": np.minimum(time, end), "event": 1 * (time <= end)})


def said(call, kind):
    with collect_warnings() as raised:
        call()
    return [caution.message for caution in raised if caution.kind is kind]


def derivatives(analysis, sets):
    """In the weight of each set of patients, by central differences."""
    with collect_warnings():
        steps = [1e-4 * (sets == k) for k in range(sets.max() + 1)]
        return np.array([(analysis(1 + step) - analysis(1 - step)) / 2e-4 for step in steps])


# Numerical derivatives of the whole estimate in the case weights, by a separate program.
@pytest.mark.parametrize(
    ("options", "expected", "slack"),
    [
        ({"target": "all"}, [152.2911035, 52.2246959], 0.002),
        ({"target": "treated"}, [155.5192828, 51.0331988], 0.002),
        ({"target": "overlap"}, [150.4776693, 50.4120246], 0.002),
        (None, [153.3364574, 44.4980608], 0.02),
    ],
)
def test_reference_values(gbsg, options, expected, slack):
    terms = "hormon" if options else "hormon + np.log(nodes) + np.log1p(pgr)"
    options = options | {"strata": "hormon", "propensity": "age + meno + size"} if options else {"link": "log"}
    with collect_warnings():
        fit = pr.rmst(f"Surv(rfstime, status) ~ {terms}", gbsg, tau=1825, treatment="hormon", **options).fit()
    assert_allclose(fit.treatment_effect().frame.iloc[0, :2], expected, atol=slack * expected[1])


@pytest.mark.slow
@pytest.mark.parametrize("is_tied", [False, True])
@pytest.mark.parametrize("quantity", ["rmst", "incidence", "curve"])
def test_the_cox_terms_are_the_exact_derivative(monkeypatch, quantity, is_tied):
    monkeypatch.setattr(cox_terms, "_CUTS", 500)
    case = Case(quantity, "identity", strata=True, clusters="independence", propensity="all", censoring=True)
    data = cohort(case, 240, np.random.default_rng(1))
    data = data.assign(cluster=data["cluster"] % 6, time=np.ceil(2 * data["time"]) / 2 if is_tied else data["time"])
    found = derivatives(lambda weights: build(case, data, weights).fit().params, data["cluster"])
    with collect_warnings():
        assert_allclose(build(case, data).fit().bse, np.linalg.norm(found, axis=0), rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("entry", [False, True])
def test_curves_cox_models_and_causes_allow_for_the_propensity_model(entry):
    case = Case("time lost", "identity", clusters="independence", propensity="treated", entry=entry)
    data = cohort(case, 400, np.random.default_rng(2))
    data["cluster"] %= 8

    def figures(weights=None):
        model = build(case, data, weights)
        trial = model._regression.trial
        arms = find_arms(trial, None)
        height = ArmCurve.by_arm(trial, arms, 0.05)[0].incidence_at(np.array([2.0]))
        ratio = hazard_ratios(trial, arms, adjusted=True).estimates
        lost = pr.competing_risks(model).frame["time_lost"].iloc[0]
        return np.array([[*height.value, *ratio.value, lost["estimate"]], [*height.se, *ratio.se, lost["se"]]])

    found = derivatives(lambda weights: figures(weights)[0], data["cluster"])
    with collect_warnings():
        assert_allclose(figures()[1], np.linalg.norm(found, axis=0), rtol=1e-4)


@pytest.mark.parametrize("target", ["all", "treated", "overlap"])
def test_within_arms_the_model_is_the_weighted_kaplan_meier(gbsg, target):
    formula, terms = "Surv(rfstime, status) ~ hormon", "age + meno"
    model = pr.rmst(formula, gbsg, tau=1825, treatment="hormon", strata="hormon", propensity=terms, target=target)
    fit, classic = model.fit(), pr.comparators.kaplan_meier(model)
    assert_allclose([fit.params.iloc[1], fit.bse.iloc[1]], [classic.estimate, classic.se])
    weights = pr.propensity_weights(f"hormon ~ {terms}", gbsg, target=target)
    known = pr.rmst(formula, gbsg, tau=1825, strata="hormon", weights=weights).fit()
    assert_allclose(fit.params, known.params)
    population = {"all": "all the patients", "treated": "(hormon = 'yes')", "overlap": "either arm"}[target]
    for table in (
        fit.treatment_effect(),
        known.treatment_effect("hormon"),
        classic.summary(),
        pr.baseline_table(model),
    ):
        assert population in " ".join(table.notes)
    assert re.search("taken as known.*propensity=", " ".join(known.contrast("hormon[T.yes]").notes))


@pytest.mark.few_events
def test_the_weights_are_fitted_on_the_rows_analysed(gbsg):
    formula, options = (
        "Surv(rfstime, status) ~ hormon",
        {"tau": 1825, "treatment": "hormon", "propensity": "age + size"},
    )
    gaps = gbsg.assign(size=gbsg["size"].where(gbsg.index % 7 > 0), old=(gbsg["age"] > 55).where(gbsg.index % 5 > 0))
    with pytest.warns(pr.MissingDataWarning, match="'size'"):
        model = pr.rmst(formula, gaps, subset=gaps["nodes"] < 10, **options)
    kept = gaps[gaps["nodes"] < 10].dropna(subset="size")
    assert_allclose(model.fit().summary_frame(), pr.rmst(formula, kept, **options).fit().summary_frame())
    by_hand = pr.rmst(f"{formula} * C(old)", kept.dropna(subset="old"), **options).fit().treatment_effect(by="old")
    assert_allclose(pr.subgroup_effects(model, by="old").frame[["estimate", "se"]][1:], by_hand.frame.iloc[:, :2])


@pytest.mark.slow
def test_the_balance_plot(gbsg):
    options = {"treatment": "hormon", "propensity": "age + meno + grade", "target": "overlap"}
    ax = pr.plots.balance(
        pr.rmst("Surv(rfstime, status) ~ hormon", gbsg, tau=1825, **options), labels={"age": "Age"}
    ).axes[0]
    assert [tick.get_text() for tick in ax.get_yticklabels()][:2] == ["Age", "meno: post"]
    before, after = (line.get_xdata() for line in ax.lines[:2])
    ages = gbsg.groupby("hormon", observed=True)["age"]
    assert before[0] == pytest.approx(ages.mean().diff().iloc[1] / np.sqrt(ages.var().mean()))
    assert_allclose(after, 0, atol=1e-8)  # overlap weights balance the model's terms exactly
    with pytest.raises(ValueError, match="no weights.*propensity="):
        pr.plots.balance(pr.rmst("Surv(rfstime, status) ~ hormon", gbsg, tau=1825, treatment="hormon"))


@pytest.mark.slow
@pytest.mark.parametrize("origin", ["model", "series", "column"])
def test_no_advice_on_censoring_leaves_the_confounders_out(origin):
    data = confounded(20_000, np.random.default_rng(1))
    weights = pr.propensity_weights("arm ~ x", data)
    options = {"model": {"propensity": "x"}, "series": {"weights": weights}, "column": {"weights": "w"}}[origin]

    def warnings(censoring):
        model = pr.rmst(
            "Surv(time, event) ~ arm", data.assign(w=weights), tau=4, treatment="arm", censoring=censoring, **options
        )
        return said(model.fit, pr.CensoringWarning)

    with collect_warnings():
        for censoring in (None, "arm"):
            (text,) = warnings(censoring)
            assert re.search(
                "covariates that .* were made from" if origin == "column" else "censoring='arm \\+ x'", text
            )
        assert warnings("arm + x") == []


def test_weights_that_come_from_the_outcome_are_not_blamed(trial):
    pr.rmst("Surv(time, event) ~ A", trial, tau=4, weights=np.where(trial["event"], 1, 4)).fit()


@pytest.mark.filterwarnings("ignore:The time of entry depends")  # by chance, in one cohort of a hundred
def test_weights_fitted_to_the_survivors_warn_under_delayed_entry():
    data = cohort(Case("rmst", "identity", propensity="all", entry=True), 500, np.random.default_rng(1))
    with pytest.warns(pr.InferenceWarning, match="lived until their entry.*propensity='x'"):
        pr.rmst("Surv(entry, time, event) ~ A", data, tau=4, weights=pr.propensity_weights("A ~ x", data))


@pytest.mark.filterwarnings("ignore::pseudoreg.PseudoregWarning")
@given(st.lists(st.tuples(st.integers(1, 6), st.integers(0, 2)), min_size=3, max_size=25), st.booleans())
def test_without_covariates_the_augmented_values_average_to_aalen_johansen(rows, is_weighted):
    data = pd.DataFrame([*rows, (1, 1), (7, 0)], columns=["time", "status"])
    options = {"tau": 5, "cause": 1, "weights": 1 + is_weighted * (data.index % 3)}
    plain, fitted = (pr.rmst("Surv(time, status) ~ 1", data, censoring=c, **options).fit() for c in (None, "1"))
    assert_allclose(fitted.params, plain.params)


def test_so_they_do_on_the_grid_of_a_large_trial(monkeypatch, trial):
    monkeypatch.setattr(augmented, "_MOST_EXACT", 0)
    monkeypatch.setattr(augmented, "_CUTS", 4)
    trial["time"] = trial["time"].mask(
        trial["time"].between(2, 3) & (trial["event"] == 0), 2
    )  # a visit, where many leave
    plain, fitted = (pr.survival("Surv(time, event) ~ 1", trial, tau=5, censoring=c).fit() for c in (None, "1"))
    assert_allclose(fitted.params, plain.params)


@pytest.mark.slow
def test_yearly_ties_do_not_bias_it():
    rng, n = np.random.default_rng(0), 400_000
    z = rng.integers(2, size=n)
    time, end = (np.ceil(rng.exponential(np.exp(-slope * z) / rate)) for rate, slope in ((0.2, 0.7), (0.25, 0.9)))
    data = {"z": z, "time": np.minimum(time, end), "event": time <= end}
    fit = pr.survival("Surv(time, event) ~ 0 + C(z)", data, tau=5, censoring="z").fit()
    assert (abs(fit.params - np.exp(-np.exp([0, 0.7]))) < 4 * fit.bse).all()


@pytest.mark.parametrize("term", ["year", "C(year)", "date"])
def test_dropout_does_not_hide_that_some_cannot_reach_tau(term):
    rng, n = np.random.default_rng(0), 2000
    date = rng.uniform(0, 6, n)
    time, end = rng.exponential(6, n), np.minimum(rng.exponential(1 / 0.15, n), 8 - date)
    data = {"date": date, "year": date // 1, "time": np.minimum(time, end), "event": time <= end}

    def warnings(tau):
        return said(lambda: pr.survival("Surv(time, event) ~ 1", data, tau=tau, censoring=term), pr.FollowUpWarning)

    assert int(re.match(r"(\d+)% of the patients could not be followed", warnings(5)[0])[1]) == pytest.approx(50, abs=5)
    assert warnings(2) == []


def entering(n, rng, latest):
    """A fifth enter at 0, and the rest up to the time that `latest` gives each arm."""
    arm = rng.integers(2, size=n)
    time, entry = rng.exponential(4 / 0.7**arm), rng.uniform(0, np.array(latest)[arm]) * (rng.random(n) > 0.2)
    return pd.DataFrame({"A": arm, "entry": entry, "time": np.minimum(time, 12), "event": 1 * (time <= 12)})[
        time > entry
    ]


def test_with_entry_and_strata_the_errors_are_those_of_the_truncated_kaplan_meier():
    data = entering(20_000, np.random.default_rng(0), (8, 8))
    hair = 1 + 1e-9 * (data.index % 2)  # so that its variance is the robust one, as the model's is
    classic = pr.comparators.kaplan_meier("Surv(entry, time, event) ~ A", data, tau=5, treatment="A", weights=hair)
    model = pr.rmst("Surv(entry, time, event) ~ A", data, tau=5, strata="A")
    assert model.fit().bse["A"] == pytest.approx(classic.se, rel=1e-6)
    for weighting in ("continuous", "fixed"):  # an SD from 4,000 effective draws errs by 1.1%
        assert model.fit_bayes(weighting=weighting, seed=1).bse["A"] == pytest.approx(classic.se, rel=0.05)
    data["cause"] = data["event"] * (1 + data.index % 2)
    table = pr.competing_risks("Surv(entry, time, cause) ~ A", data, tau=5, treatment="A").frame
    assert_allclose(table.loc["No event"]["time_lost", "se"], classic.arms["se"], rtol=1e-6)


def test_the_check_of_entry_sees_hazards_that_cross():
    data = entering(4000, np.random.default_rng(0), (3, 5))
    with pytest.warns(pr.InferenceWarning, match="time of entry depends on 'A'"):
        pr.rmst("Surv(entry, time, event) ~ A", data, tau=5)


def test_few_at_risk_counts_those_who_have_left():
    """Forty enter at 0, but only three are left when the next hundred come."""
    entry = np.r_[np.zeros(40), np.full(100, 2)]
    time = np.r_[np.linspace(0.1, 1, 37), 6, 6, 6, np.linspace(2.5, 9, 100)]
    with pytest.warns(pr.FollowUpWarning, match="Fewer than 10 patients are at risk before time 2,"):
        pr.rmst("Surv(entry, time, event) ~ 1", {"entry": entry, "time": time, "event": np.ones(140)}, tau=5)


def test_what_propensity_cannot_be_combined_with(clustered, trial):
    options = {"tau": 4, "treatment": "A", "propensity": "Z1"}
    with pytest.raises(ValueError, match="randomised, and propensity="):
        pr.rmst("Surv(time, event) ~ A", clustered, groups="cluster", **options).fit().permutation_test()
    with pytest.raises(ValueError, match="under weights"):
        pr.rmst("Surv(time, event) ~ A", trial, **options).fit("satterthwaite")
    with pytest.raises(ValueError, match="has propensity weights already"):
        pr.rmst("Surv(time, event) ~ A", trial, weights=pr.propensity_weights("A ~ Z1", trial), **options)
    for target in ("treated", "overlap"):
        with pytest.raises(ValueError, match="'site' has 'north', 'south', 'west'. Use 'all'"):
            pr.rmst("Surv(time, event) ~ site", trial, target=target, **options | {"treatment": "site"})
