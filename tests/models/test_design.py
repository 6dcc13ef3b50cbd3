"""A model that names its treatment and its reference is followed by everything that is given it."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pseudoreg as pr

FORMULA, DESIGN = "Surv(rfstime, status) ~ arm + meno", {"treatment": "arm", "reference": "Placebo"}
EARLIER = pr.borrowed_prior((170, 45), weight=0.6, vague_sd=900)


@pytest.fixture
def data(gbsg):
    """Active sorts before Placebo, so by the alphabet every effect would run backwards."""
    return gbsg.assign(arm=np.where(gbsg["hormon"] == "yes", "Active", "Placebo"))


@pytest.fixture
def model(data):
    return pr.rmst(FORMULA, data, tau=1825, **DESIGN)


@pytest.mark.parametrize(
    ("term", "codes", "name"),
    [
        ("arm", ("Placebo", "Active"), "arm[T.Active]"),
        ("C(arm)", (2, 1), "C(arm)[T.1]"),
        ("C(arm, Treatment)", ("b", "a"), "C(arm, Treatment)[T.a]"),
        ("C(arm, Treatment('b'))", ("b", "a"), "C(arm, Treatment('b'))[T.a]"),
        ("I(arm == 'b')", ("b", "a"), "I(arm == 'b')[T.False]"),
        ("arm", (True, False), "arm[T.False]"),
        ("arm", (1.0, 0.0), "arm[T.0]"),
        ("arm", (0, 1), "arm"),
    ],
)
def test_the_reference_is_the_first_level_of_the_coding(gbsg, term, codes, name):
    data = gbsg.assign(arm=np.array(codes)[gbsg["hormon"].cat.codes])
    expected = pr.rmst("Surv(rfstime, status) ~ hormon * meno", data, tau=1825).fit()
    fit = pr.rmst(f"Surv(rfstime, status) ~ {term} * meno", data, tau=1825, treatment="arm", reference=codes[0]).fit()
    assert_allclose(fit.params[["Intercept", name]], expected.params[["Intercept", "hormon[T.yes]"]])
    assert_allclose(fit.treatment_effect().frame, expected.treatment_effect("hormon").frame)
    assert_allclose(fit.predict(data[:9]), expected.predict(data[:9]))


def test_a_coding_without_a_reference_still_compares_with_it(data, model):
    summed = pr.rmst("Surv(rfstime, status) ~ C(arm, Sum) + meno", data, tau=1825, **DESIGN)
    assert_allclose(summed.fit().treatment_effect().frame, model.fit().treatment_effect().frame)


@pytest.mark.slow
@pytest.mark.few_events
def test_every_analysis_follows_it(data, model):
    tables = [
        pr.compare_methods(model, seed=1),
        pr.tau_sensitivity(model, seed=1),
        pr.subgroup_effects(model, by="meno"),
        pr.prior_sensitivity(model, priors={"earlier": EARLIER}, seed=1),
        pr.tipping_point(model, earlier=(170, 45), vague_sd=900, draws=2000, seed=1),
        pr.rmst_curve(FORMULA, data, taus=[1000, 1825], df=1, **DESIGN).fit().effect_curve(),
        pr.survival(FORMULA, data, tau=1825, **DESIGN).fit().treatment_effect(),
    ]
    assert all((table.frame["estimate"] > 0).all() for table in tables)
    for method in (pr.comparators.kaplan_meier, pr.comparators.tian, pr.comparators.zucker):
        backwards = method(FORMULA, data, tau=1825, treatment="arm")
        assert method(model).estimate == pytest.approx(-backwards.estimate)
    assert pr.comparators.zhang_yin(model, seed=1).estimate > 0
    assert pr.select_tau(model) == pr.select_tau(FORMULA, data, treatment="arm")
    assert list(pr.baseline_table(model).frame.columns) == ["Placebo", "Active", "smd"]
    causes = pr.rmst(FORMULA, data.assign(status=data["status"] * (1 + data.index % 2)), tau=1825, cause=1, **DESIGN)
    assert pr.competing_risks(causes).frame.index[0] == (1, "Placebo")


@pytest.mark.slow
def test_so_do_the_plots_the_report_and_a_saved_file(model, tmp_path):
    fit, file = model.fit_bayes(effect_prior=EARLIER, seed=1), io.BytesIO()
    legend = pr.plots.kaplan_meier(model).axes[0].get_legend()
    assert [text.get_text().partition(":")[0] for text in legend.get_texts()] == ["Placebo", "Active"]
    assert pr.plots.posterior(fit).axes[0].get_title("left") == "arm: Active vs Placebo"
    assert pr.plots.exceedance(fit).axes[0].get_legend().get_texts()[0].get_text() == "arm: Active vs Placebo"
    page = pr.report(model, path=tmp_path / "r.html", sections=["result", "effects"]).read_text("utf-8")
    assert re.search(r">Placebo</td><td[^>]*>Reference<", page)
    assert not re.search(r">Active</td><td[^>]*>Reference<", page)
    fit.save(file)
    assert_allclose(pr.load(io.BytesIO(file.getvalue())).treatment_effect().frame, fit.treatment_effect().frame)


def test_the_prior_follows_it(data):
    model = pr.rmst("Surv(rfstime, status) ~ arm", data, tau=1825, **DESIGN)
    estimate, se = model.fit().params["arm[T.Active]"], model.fit().bse["arm[T.Active]"]
    grid = np.linspace(-300, 600, 9001)
    mass = EARLIER.pdf(grid) * stats.norm.pdf(estimate, grid, se)
    row = model.fit_bayes(effect_prior={"arm": EARLIER}, seed=1).treatment_effect(above=90).frame.iloc[0]
    assert row["prob"] == pytest.approx(mass[grid > 90].sum() / mass.sum(), abs=5 * row["prob_mcse"])


def test_a_later_reference_that_reverses_a_lopsided_prior_warns(data):
    model = pr.rmst(FORMULA, data, tau=1825)
    fit = model.fit_bayes(effect_prior={"arm": EARLIER}, seed=1)
    with pytest.warns(pr.PriorConflictWarning, match="backwards.*treatment='arm', reference='Placebo'"):
        assert "backwards" in fit.treatment_effect("arm", reference="Placebo").as_csv()
    fit.treatment_effect("arm", reference="Active")
    model.fit_bayes(effect_prior={"arm": stats.t(3, 0, 200)}, seed=1).treatment_effect("arm", reference="Placebo")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": "Placebo"}, "Name it with treatment="),
        ({"propensity": "age"}, "Name it with treatment="),
        ({"treatment": "arm", "reference": "placebo"}, "Did you mean 'Placebo'"),
        ({"treatment": "hormon"}, "not a column on the right side"),
        ({"treatment": "arm", "target": "treated"}, "Give their terms with propensity="),
        ({"treatment": "arm", "propensity": "age + arm"}, "the treatment itself"),
        ({"treatment": "arm", "propensity": "age + rfstime"}, "part of the outcome"),
        ({"treatment": "arm", "propensity": "arm ~ age"}, "right side of a formula alone"),
        ({"treatment": "arm", "propensity": "age", "target": "ATT"}, "Choose from 'all', 'treated', 'overlap'"),
    ],
)
def test_a_design_that_makes_no_sense(data, options, message):
    with pytest.raises(ValueError, match=message):
        pr.rmst(FORMULA, data, tau=1825, **options)


def test_what_is_left_unsaid_or_said_twice(data):
    with pytest.raises(TypeError, match="Name the arms' column with treatment="):
        pr.rmst(FORMULA, data, tau=1825).fit().treatment_effect()
    with pytest.raises(ValueError, match="makes 'Active' the reference"):
        pr.rmst("Surv(rfstime, status) ~ C(arm, Treatment('Active'))", data, tau=1825, **DESIGN)
    with pytest.raises(ValueError, match="Zucker cannot be used with this model: it does not take weights"):
        pr.comparators.zucker(pr.rmst(FORMULA, data, tau=1825, propensity="age", **DESIGN))


def test_the_callers_data_keep_their_order(data):
    data["arm"] = pd.Categorical(data["arm"])
    pr.rmst(FORMULA, data, tau=1825, **DESIGN)
    assert list(data["arm"].cat.categories) == ["Active", "Placebo"]
