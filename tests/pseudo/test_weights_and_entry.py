import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from definitions import assert_posterior, infinitesimal_jackknife, weighted_incidence, weighted_summary
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import pseudoreg as pr

FORMULA = "Surv(time, event) ~ A * Z1"
# Generated data may have no one censored.
pytestmark = pytest.mark.filterwarnings("ignore:.*so no one counts as censored:pseudoreg.DataWarning")
patients = st.lists(st.tuples(st.integers(0, 7), st.integers(0, 2), st.integers(1, 4)), min_size=2, max_size=12)


@pytest.fixture
def weighted(trial):
    return trial.assign(w=1 + trial["age"] % 5 + 2.0 * trial["Z2"])


@pytest.fixture
def late(gbsg):
    return gbsg.assign(entry=np.where(gbsg["age"] % 2 == 0, 0, gbsg["rfstime"] * (gbsg["size"] % 5) // 6))


def lost(time, status, weights, tau, cause=None, entry=None):
    moments, steps = weighted_incidence(time, status, weights, tau, cause, entry)
    return (tau - moments) @ steps


@given(patients, st.integers(1, 18))
def test_weighted_values_are_the_infinitesimal_jackknife(rows, halves):
    (time, status, weights), tau = np.transpose([*rows, (8, 1, 5)]), halves / 2
    assume(((status == 1) & (time < tau)).any())
    for cause in (None, 1):
        expected = infinitesimal_jackknife(lambda w: lost(time, status, w, tau, cause), 1.0 * weights)  # noqa: B023
        found = pr.pseudo_rmst(time, status if cause else status > 0, tau, cause=cause, weights=weights)
        assert_allclose(found if cause else tau - found, expected, atol=1e-10)


@pytest.mark.filterwarnings("ignore::pseudoreg.PseudoregWarning")  # a dozen patients are few at risk
@given(patients, st.lists(st.integers(0, 6), min_size=12, max_size=12), st.booleans())
def test_the_mean_under_delayed_entry_is_the_left_truncated_curves(rows, entries, weighted):
    time, status, weights = np.transpose([*rows, (1, 1, 2), (8, 0, 1)])
    entry, weights = np.r_[np.minimum(entries[: len(rows)], time[:-2] - 1).clip(0), 0, 0], weights**weighted
    fit = pr.PseudoRMST(time, np.ones(len(time)), status, tau=7, cause=1, entry=entry, weights=weights).fit()
    assert fit.params.iloc[0] == pytest.approx(lost(time, status, weights, 7, 1, entry))


# R's survival 3.5-3: survfit's restricted means and their standard errors.
def test_curves_agree_with_r(late):
    options = {"tau": 1825, "treatment": "hormon"}
    formula = "Surv(entry, rfstime, status) ~ hormon"
    arms = pr.comparators.kaplan_meier(formula, late, **options).arms
    assert_allclose(arms[["estimate", "se"]], [[1217.32163745, 32.6127718583], [1363.59435017, 42.0548391161]])
    by_arm = pr.rmst(formula, late, tau=1825, strata="hormon").fit().treatment_effect("hormon", scale="mean").frame
    assert_allclose(by_arm["estimate"], arms["estimate"])
    ax = pr.plots.kaplan_meier(formula, late, **options).axes[0]
    at_risk = late.eval("entry < 1000 <= rfstime").groupby(late["hormon"], observed=True).sum()
    assert [text.get_text() for text in ax.texts if text.xy[0] == 1000] == list(map(str, at_risk))
    assert "RMST 1217" in ax.get_legend().get_texts()[0].get_text()
    options["weights"], formula = 1 + late["size"] / 10, "Surv(rfstime, status) ~ hormon"
    assert_allclose(
        pr.comparators.kaplan_meier(formula, late, **options).arms["estimate"], [1228.2301708, 1376.5229091]
    )
    assert "RMST 1377" in pr.plots.kaplan_meier(formula, late, **options).axes[0].get_legend().get_texts()[1].get_text()


@pytest.mark.parametrize("left", ["time", "entry, time"])
@pytest.mark.slow
def test_the_weighted_curves_variance_is_the_sum_of_squared_derivatives(weighted, left):
    data = weighted.assign(entry=(weighted["time"] / 2 * (weighted["age"] % 3 == 0)) * ("entry" in left))
    found = pr.comparators.kaplan_meier(f"Surv({left}, event) ~ A", data, tau=4, treatment="A", weights="w").arms
    arm = data[data["A"] == 1]
    weights = arm["w"].to_numpy()
    values = infinitesimal_jackknife(lambda w: lost(arm["time"], arm["event"], w, 4, entry=arm["entry"]), weights)
    mean = np.average(values, weights=weights)
    assert_allclose(found.iloc[1, :2], [4 - mean, np.linalg.norm(weights * (values - mean)) / weights.sum()])


def test_the_fit_is_weighted_least_squares_and_the_effect_a_weighted_mean(weighted):
    model = pr.rmst(FORMULA, weighted, tau=4, weights="w")
    for cov_type in ("HC0", "HC3"):
        peer = sm.WLS(model.endog, model.exog, weighted["w"].to_numpy()).fit(cov_type=cov_type)
        assert_allclose(model.fit(cov_type).summary_frame()[["estimate", "se"]].T, [peer.params, peer.bse])
    fit, w = model.fit(), weighted["w"].to_numpy() / weighted["w"].sum()
    gains = (fit.predict(weighted.assign(A=1)) - fit.predict(weighted.assign(A=0))).to_numpy()
    through_beta = model.exog @ np.linalg.solve(model.exog.T * w @ model.exog, [0, 1, 0, w @ weighted["Z1"]])
    influence = w * (through_beta * fit.resid + gains - w @ gains)
    assert_allclose(fit.treatment_effect("A").frame.iloc[0, :2], [w @ gains, np.linalg.norm(influence)])
    assert f"{1 / (w @ w):.1f}" == fit.summary().tables[0].frame.loc["Effective sample size"].item()


@pytest.mark.parametrize(("terms", "link"), [("A + Z1", "identity"), ("A", "log")])
@pytest.mark.slow
def test_the_weighted_posterior_is_the_formula_as_written(weighted, terms, link):
    model = pr.rmst(f"Surv(time, event) ~ {terms}", weighted, tau=4, weights="w", link=link)
    fit, exog, w = model.fit(), model.exog, weighted["w"].to_numpy() / weighted["w"].mean()
    proposal = stats.multivariate_t(fit.params, 1.5 * fit.cov_params(), df=4)
    points = proposal.rvs(40_000, np.random.default_rng(0))
    means = np.exp(points @ exog.T) if link == "log" else points @ exog.T
    terms = w * (model.endog - means) * (means if link == "log" else 1)
    total = terms @ exog
    spread = np.einsum("si,ij,ik->sjk", terms**2, exog, exog, optimize=True) - total[..., None] * total[:, None] / 200
    forms = np.einsum("sj,sj->s", total, np.linalg.solve(spread, total[..., None])[..., 0])
    assert model.loglike(points[0]) == pytest.approx(-forms[0] / 2)
    centre, variance = (np.log(2), 2.5) if link == "log" else (2, 1.6)
    prior = stats.multivariate_normal(
        centre * np.eye(len(fit.params))[0], variance * np.linalg.inv(exog.T * w @ exog / 200)
    )
    bayes = model.fit_bayes(weighting="continuous", seed=1, target_ess=8000)
    assert_posterior(bayes, *weighted_summary(points, prior.logpdf(points) - forms / 2 - proposal.logpdf(points)))
    assert_allclose(bayes.summary().tables[-1].frame["se"], np.sqrt(np.diag(prior.cov)))


def test_the_posterior_standardises_with_the_weights(weighted):
    model = pr.rmst("Surv(time, event) ~ A * Z2", weighted.assign(w=1 + 3 * weighted["Z2"]), tau=4, weights="w")
    classic = model.fit("HC2").treatment_effect("A", scale="mean").frame
    bayesian = model.fit_bayes(weighting="fixed", seed=1).treatment_effect("A", scale="mean").frame
    assert (abs(bayesian - classic).div(classic["se"], axis=0)[["estimate", "se"]] < 0.15).all(axis=None)


def test_scale_equal_zero_and_missing_weights(weighted):
    def table(data, **options):
        return pr.rmst(FORMULA, data, tau=4, **options).fit().summary_frame()

    assert_allclose(table(weighted, weights=1e-9 * weighted["w"][::-1]), table(weighted, weights="w"))
    assert_allclose(table(weighted, weights=np.full(200, 3)), table(weighted))
    spoilt = weighted.assign(w=[0, 0, np.nan, *weighted["w"][3:]])
    with pytest.warns(pr.MissingDataWarning, match="Dropped 1 of 200 rows.*'w'"):
        fit = pr.rmst(FORMULA, spoilt, tau=4, weights="w").fit()
    assert_allclose(fit.summary_frame(), table(weighted[3:], weights="w"))
    assert fit.summary().tables[0].frame.loc["Rows of weight 0"].item() == "2"
    values = pr.pseudo_rmst(weighted["time"], weighted["event"], 4, weights=spoilt["w"].fillna(0))
    assert_allclose(values, [np.nan] * 3 + list(fit.model.endog))
    with pytest.warns(pr.InferenceWarning, match="extreme: one patient has 50%"):
        table(weighted, weights=[199, *[1] * 199])


@pytest.mark.parametrize(
    ("value", "message"), [(-1, "'w' are negative in 1 .*-1"), (np.inf, "'w' is not finite"), ("high", "'w'.*'high'")]
)
def test_bad_weights(weighted, value, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pr.rmst(FORMULA, weighted.assign(w=[value, *weighted["w"][1:]]), tau=4, weights="w")


def test_entry_at_zero_is_no_entry_and_arrays_take_the_same(trial, late):
    assert_allclose(
        pr.rmst("Surv(0 * age, time, event) ~ A", trial, tau=4).endog, pr.pseudo_rmst(trial["time"], trial["event"], 4)
    )
    expected = pr.rmst("Surv(entry, rfstime, status) ~ age", late, tau=1825, weights="size").fit().summary_frame()
    options = {"tau": 1825, "entry": late["entry"][::-1], "weights": late["size"]}
    model = pr.PseudoRMST(late["rfstime"], sm.add_constant(late[["age"]]), late["status"], **options)
    assert_allclose(model.fit().summary_frame(), expected)


def test_faults_of_entry(trial):
    def build(data, **options):
        return pr.rmst("Surv(entry, time, event) ~ A", data, tau=4, **options)

    with pytest.raises(ValueError, match="'entry' is not before 'time' in 2 of the rows, labelled 'p3', 'p7'"):
        build(trial.assign(entry=trial["time"] * np.isin(trial.index, [3, 7])).rename(index="p{}".format))
    with pytest.raises(ValueError, match="'entry' is negative"):
        build(trial.assign(entry=-1))
    with pytest.raises(ValueError, match="No one is at risk between 1.9.* and the next entry at 2.1"):
        build(trial.assign(entry=2.1 * (trial["time"] > 2.1))[~trial["time"].between(2, 2.1)])
    with pytest.warns(pr.FollowUpWarning, match="Fewer than 10 patients are at risk before time 0.5"):
        build(trial.assign(entry=0.5)[trial["time"] > 0.5])
    with pytest.raises(ValueError, match="does not handle delayed entry"):
        pr.comparators.tian("Surv(time / 2 * Z2, time, event) ~ A", trial, tau=4, treatment="A")


def test_start_stop_rows_are_not_delayed_entry(trial):
    first = trial.assign(entry=0.0, time=trial["time"] / 2, event=0)
    split = pd.concat([first, trial.assign(entry=first["time"])]).rename_axis("row").sort_index(kind="stable")
    formula = "Surv(entry, time, event) ~ A"
    for data, options in [
        (split.rename_axis("id").reset_index().sample(frac=1, random_state=0), {}),
        (split.reset_index(), {"groups": "row"}),
    ]:
        with pytest.raises(ValueError, match="200 rows begin where another.*Start-stop rows are not delayed entry"):
            pr.rmst(formula, data, tau=4, **options)
    with pytest.warns(pr.DataWarning, match="Start-stop rows"):
        pr.rmst(formula, split, tau=4)


def test_entry_that_depends_on_the_arm_is_warned_of_until_it_is_a_stratum():
    rng = np.random.default_rng(0)
    arm, time = rng.integers(2, size=3000), rng.exponential(5, 3000)
    entry = rng.uniform(0, 0.5 + 3 * arm) * (rng.random(3000) > 0.3)
    data = pd.DataFrame({"A": arm, "entry": entry, "time": time, "event": 1}).query("time > entry")
    with pytest.warns(pr.InferenceWarning, match="time of entry depends on 'A'.*strata="):
        fit = pr.rmst("Surv(entry, time, event) ~ A", data, tau=5).fit()
    assert "time of entry" in str(fit.treatment_effect("A"))
    assert abs(pr.rmst("Surv(entry, time, event) ~ A", data, tau=5, strata="A").fit().tvalues["A"]) < 4.5
