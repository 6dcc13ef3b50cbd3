"""A caution belongs to its result, and goes wherever that does."""

import html
import io
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import pseudoreg as pr

EXPORTS = ["as_text", "as_html", "as_latex", "as_markdown", "as_csv"]
FORMULA = "Surv(time, event) ~ arm + Z1"


def words(text):
    return " ".join(html.unescape(text).split())


@pytest.fixture
def short(trial):
    """One arm is not followed to τ = 5."""
    trial.loc[(trial["A"] == 1) & (trial["time"] > 4), ["time", "event"]] = [4.0, 0]
    return trial


@pytest.mark.filterwarnings("ignore::pseudoreg.FollowUpWarning", "ignore::pseudoreg.CensoringWarning")
@pytest.mark.slow
def test_every_table_export_plot_and_file_keeps_it(short):
    model, options = pr.rmst(FORMULA, short, tau=5), {"treatment": "arm", "methods": ["gee", "kaplan_meier"]}
    gee, bayes, file = model.fit(), model.fit_bayes(seed=1), io.BytesIO()
    bayes.save(file, remove_data=True)
    curve = pr.rmst_curve(FORMULA, short, taus=[3, 5], df=1).fit().effect_curve("arm")
    sensitivity = pr.tau_sensitivity(FORMULA, short, taus=[3, 5], **options)
    retitled = gee.treatment_effect("arm")
    retitled.notes = []
    tables = [
        gee.summary(),
        gee.contrast("Z1"),
        bayes.treatment_effect("arm"),
        pr.load(io.BytesIO(file.getvalue())).contrast("Z1"),
        pr.compare(gee, bayes),
        pr.compare_methods(FORMULA, short, tau=5, **options),
        pr.comparators.zucker(FORMULA, short, tau=5, treatment="arm").summary(),
        pr.Table(bayes.summary_frame()),
        pickle.loads(pickle.dumps(retitled)),
        curve,
        sensitivity,
    ]
    for table in tables:
        for export in EXPORTS:
            assert "is an extrapolation" in words(getattr(table, export)())
    figures = [
        pr.plots.kaplan_meier(FORMULA, short, tau=5, treatment="arm"),
        *(pr.plots.forest(item) for item in (gee, retitled, retitled.frame, tables[4])),
        pr.plots.posterior(bayes, treatment="arm"),
        pr.plots.exceedance(bayes, "Z1"),
        pr.plots.trace(bayes),
        pr.plots.residuals(gee, "Z1"),
        pr.plots.effect_curve(curve),
        pr.plots.tau_sensitivity(sensitivity),
    ]
    for figure in figures:
        assert "is an extrapolation" in words(pickle.loads(pickle.dumps(figure)).get_supxlabel())
    ax = Figure().subplots()
    assert pr.plots.forest(gee, ax=ax).get_supxlabel() == ""
    assert "is an extrapolation" in words(ax.texts[-1].get_text())
    assert_allclose(pd.read_csv(io.StringIO(retitled.as_csv()))["estimate"], retitled.frame["estimate"])


def test_an_abandoned_correlation_reaches_every_fit():
    time = np.linspace(0.1, 0.9, 60)  # pairs that mirror each other, and one large cluster
    data = {
        "t": [*time, *(2 - 0.9 * time), *np.linspace(0.5, 1.5, 6)],
        "e": [1] * 126,
        "g": [*range(60)] * 2 + [60] * 6,
    }
    model = pr.rmst("Surv(t, e) ~ 1", data, tau=2, groups="g", cov_struct="exchangeable")
    for fit in (model.fit, model.fit, model.fit_bayes):
        with pytest.warns(pr.InferenceWarning, match="did not settle"):
            assert "did not settle" in words(str(fit().summary()))


@pytest.mark.parametrize(
    ("terms", "link", "by", "expected"),
    [
        ("arm + age", "identity", "old", "alike by assumption"),
        ("arm + age", "log", "old", "differ only through the subgroups' values of 'age'"),
        ("arm * age", "identity", "site", "differ only through the subgroups' values of 'age'"),
        ("arm * old", "identity", ["old", "Z2"], "no interaction of 'arm' with 'Z2'"),
    ],
)
def test_what_is_said_of_subgroups_is_true(trial, terms, link, by, expected):
    fit = pr.rmst(f"Surv(time, event) ~ {terms}", trial.assign(old=trial["age"] > 60), tau=4, link=link).fit()
    with pytest.warns(pr.InferenceWarning, match=expected):
        table = fit.treatment_effect("arm", by=by)
    assert expected in table.as_csv()
    assert ("alike" in str(table)) == (np.ptp(table.frame["estimate"].to_numpy()) < 1e-9)


def test_ranges_of_a_modifier_and_the_treated_are_proper_subgroups(trial):
    fit = pr.rmst("Surv(time, event) ~ arm * age", trial.assign(old=trial["age"] > 60), tau=4).fit()
    assert fit.treatment_effect("arm", by="old").notes == []
    gains = fit.predict(trial.assign(arm="new")) - fit.predict(trial.assign(arm="control"))
    table = fit.treatment_effect("arm", by="arm")
    assert_allclose(table.frame["estimate"], gains.groupby(trial["arm"]).mean())
    assert table.frame.index.names == ["arm received", "arm"]


@pytest.mark.slow
def test_an_undefined_posterior_loses_nothing_else(trial, tmp_path):
    trial.loc[trial["A"] == 0, ["time", "event"]] = [9.0, 0]
    options = {"tau": 4, "treatment": "arm", "seed": 1}
    with pytest.warns(pr.InferenceWarning) as caught:
        table = pr.compare_methods("Surv(time, event) ~ arm", trial, **options)
    assert {warning.filename for warning in caught} == {__file__}
    assert len(table.frame) == 5
    assert "Bayesian GMM is left out. The data show no variance" in words(str(table))
    with pytest.warns(pr.InferenceWarning):
        path = pr.report("Surv(time, event) ~ arm", trial, path=tmp_path / "r.html", taus=[3], curve=True, **options)
    for text in ("There is no Bayesian fit", "(difference ", "each choice of τ", "over τ, by GEE"):
        assert text in path.read_text("utf-8")


@pytest.mark.slow
def test_reports_in_threads_leave_warnings_working(trial, tmp_path):
    def write(number):
        return pr.report(FORMULA, trial, tau=4, taus=[4], treatment="arm", path=tmp_path / f"{number}.html", seed=1)

    write(0)  # libraries add filters of their own when first imported
    before = list(warnings.filters), warnings.showwarning
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(write, (1, 2)))
    assert (warnings.filters, warnings.showwarning) == before
    with pytest.raises(pr.MissingDataWarning):
        pr.rmst(FORMULA, trial.assign(Z1=trial["Z1"].shift()), tau=4)


def test_a_file_with_the_old_wrong_pseudo_values_says_so():
    fit = pr.load(Path(__file__).parents[1] / "stored" / "results-1" / "past_last_event.pickle")
    assert "Fit the model again" in words(str(fit.summary()))


def test_hypothesis_tests_and_limits_carry_the_fits_cautions(trial):
    with pytest.warns(pr.FewClustersWarning):
        fit = pr.rmst("Surv(time, event) ~ A", trial, tau=3, groups=trial.index % 8).fit()
    for test in (fit.t_test("A"), fit.wald_test("A"), fit.wald_test_terms()):
        assert "Warning: With only 8 clusters" in str(test)
    for frame in (fit.t_test("A").summary_frame(), fit.conf_int()):
        assert "8 clusters" in frame.attrs["cautions"][0]


@pytest.mark.slow
def test_each_arms_own_curve_warns_of_few_clusters(trial):
    trial["status"] = trial["event"] * (1 + trial.index % 2)
    options = {"tau": 3, "treatment": "arm", "groups": trial.index % 8}
    with pytest.warns(pr.FewClustersWarning):
        assert "8 clusters" in pr.competing_risks("Surv(time, status) ~ arm", trial, **options).notes[-1]
    with pytest.warns(pr.FewClustersWarning):
        pr.plots.kaplan_meier("Surv(time, event) ~ arm", trial, bands=True, **options)
    pr.plots.kaplan_meier("Surv(time, event) ~ arm", trial, **options)  # without bands, nothing is wrong


def test_cautions_reach_the_summaries_of_tests(trial):
    with pytest.warns(pr.MissingDataWarning):
        fit = pr.rmst("Surv(time, event) ~ Q('<b>')", trial.assign(**{"<b>": trial["Z1"].shift()}), tau=4).fit()
    table = fit.t_test([0, 1]).summary()
    for text in (
        str(table),
        table.as_csv(),
        table.as_html(),
        table.as_latex_tabular(),
        fit.wald_test([0, 1]).summary(),
    ):
        assert text.count("Dropped 1 of 200 rows") == 1
    assert "<b>" not in table.as_html()


def test_a_robust_prior_in_conflict_is_not_called_diffuse():
    model = pr.rmst("Surv(time, event) ~ A", pr.simulation.scenario("1").sample(2000, seed=1), tau=5, treatment="A")
    estimate, se = model.fit().params["A"], model.fit().bse["A"]
    prior = pr.borrowed_prior((estimate + 4 * se, se / 2), weight=0.8, vague_sd=3)
    grid = estimate + se * np.linspace(-8, 10, 2001)
    exact = np.sqrt(np.cov(grid, aweights=prior.pdf(grid) * stats.norm.pdf(estimate, grid, se), ddof=0))
    fit = model.fit_bayes(effect_prior=prior, seed=1)
    assert (fit.weighting, exact > 1.5 * se) == ("continuous", True)
    assert fit.bse["A"] == pytest.approx(exact, rel=0.06)
