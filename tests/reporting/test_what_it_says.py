"""A report's sentences agree with its tables, and leave a reader nothing to guess."""

import re
from unittest import mock

import pytest
from scipy import stats
from statsmodels.duration.survfunc import SurvfuncRight

import pseudoreg as pr
from pseudoreg.output import posterior_plots
from pseudoreg.reporting.sections import curves

FORMULA = "Surv(time, event) ~ arm + Z2"


@pytest.fixture
def model(trial):
    return pr.rmst(FORMULA, trial, tau=4, treatment="arm")


def test_the_methods_have_only_the_cox_models_that_are_shown(model, text):
    assert "The adjusted Cox model" in text(model, sections=["survival", "methods"])
    stratified = text(model, sections=["survival", "methods"], stratify_by="Z2")
    assert "The stratified hazard ratio" in stratified
    assert "adjusted Cox" not in stratified
    assert "unadjusted" not in stratified


def test_endpoints_with_the_same_curves_share_a_paragraph(trial, model, text):
    early = pr.survival(FORMULA, trial, tau=2, treatment="arm")
    other = pr.rmst(FORMULA, trial.assign(time=trial["time"] * 0.9), tau=3, treatment="arm")
    page = text({"Death": model, "Relapse": other, "Early death": early}, sections="survival")
    assert re.findall(r"^(.*)\. The median time", page, re.MULTILINE) == ["Death and Early death", "Relapse"]


@pytest.mark.parametrize(("days", "median"), [(1, "1528"), (30.4375, "50.2"), (365.25, "4.18")])
def test_a_median_has_three_figures_in_any_unit(gbsg, text, days, median):
    data = gbsg.assign(time=gbsg["rfstime"] / days)
    model = pr.rmst("Surv(time, status) ~ hormon", data, tau=1825 / days, treatment="hormon")
    assert f"event was {median} time units" in text(model, sections="survival")


def test_the_main_table_explains_its_terms_and_names_its_verdict(trial, model, text):
    models = {"Death": model, "Relapse": pr.rmst("Surv(time, event) ~ arm", trial, tau=3, treatment="arm")}
    page = text(models, sections="effects", margin={"Death": -0.5}, across_endpoints="holm")
    assert "RMST: restricted mean survival time." in page
    assert "Verdict on non-inferiority" in page
    assert page.index("The p-values are adjusted") < page.index("Death: Adjusted for Z2")


def test_competing_events_are_counted_named_and_rounded_as_in_the_table(text):
    data = pr.datasets.load_pbc().assign(years=lambda frame: frame["time"] / 365.25)
    with pytest.warns(pr.MissingDataWarning):
        model = pr.rmst("Surv(years, status) ~ trt", data, tau=8, cause=2, treatment="trt", reference="placebo")
    with mock.patch.object(curves, "draw_stacked_incidence", wraps=curves.draw_stacked_incidence) as draw:
        options = {"labels": {"status": {1: "transplant", 2: "death"}}, "time_unit": "years"}
        page = text(model, sections=["effects", "survival", "methods"], **options)
    for words in (
        "Competing events by 8 years | 8 | 10 |",
        "The competing event was transplant.",
        "Of 418 patients, the 312 with complete data were analysed.",
        "cause-specific Cox models",
        "limits may differ slightly",
        "| 0.23 (0.07 to 0.39)",
    ):
        assert words in page
    legend = curves.draw_stacked_incidence(*draw.call_args.args).axes[0].get_legend()
    assert legend.get_texts()[1].get_text() == "transplant: 6.5% by τ, time lost 0.23"


@pytest.mark.slow
def test_a_borrowed_prior_is_stated_in_full_with_its_tipping_point(model, text):
    prior = pr.borrowed_prior((0.5, 0.2), weight=0.5, vague_sd=3)
    tipping = pr.tipping_point(model, earlier=(0.5, 0.2), vague_sd=3, seed=1)
    options = {"sections": ["result", "diagnostics", "methods"], "time_unit": "years"}
    page = text(model, effect_prior=prior, include=[tipping], **options)
    results, methods = page.split("Methods\n")
    assert "With the specified prior, the Bayesian estimate" in results
    assert "GEE: generalised" in text(model, sections=["effects", "diagnostics"])
    assert "Estimate, years" in results
    assert "Figure 1. Posterior probability of the conclusion" in results
    assert "was 0.5 × N(0.5, SD 0.2) borrowed + 0.5 × N(0, SD 3) vague, which had mean" in methods
    control = text(model, control_prior=pr.borrowed_prior((2.5, 0.2)), **options)
    assert "The prior of the control group's population mean was N(2.5, SD 0.2)" in control


def test_other_methods_and_the_rules_for_tau_are_explained(gbsg, text):
    model = pr.rmst("Surv(rfstime, status) ~ hormon", gbsg, tau=1825, treatment="hormon")
    page = text(model, sections=["comparison", "tau"])
    assert "Zucker: a Cox model stratified by arm" in page
    assert "Zhang" not in page
    left_out = re.split(", | and ", re.search(r"The rules (.*?) are left out", page)[1])
    legend = re.search(r"Rules: .*?\)\. ", page)[0]
    assert [rule for rule in left_out if rule in legend] == ["SE ≤ 5%", "SE ≤ 7.5%", "Follow-up"]


@pytest.mark.slow
def test_a_given_prior_is_marked_where_it_is_used_and_not_where_it_is_not(model, text):
    sections = ["effects", "tau", "posterior", "methods"]
    page = text(model, effect_prior=stats.norm(0, 0.5), taus=[3], sections=sections)
    assert page.count("Bayesian GMM, default prior |") == 2
    assert page.count("The prior was: ") == 3  # under the main table, the coefficients and the posterior
    assert re.search(r"Figure 1\. Posterior.*\s+The prior was: ", page)
    assert "Wherever no prior was specified" in page
    priors = page[page.index(". Priors") :]
    assert re.findall(r"^(.*?) \| (?:default|follows|N\()", priors, re.MULTILINE) == [
        "Intercept",
        "Z2: 1 vs 0",
        "New vs control",
    ]


def test_a_weighted_analysis_says_so_under_each_table(trial, text):
    model = pr.rmst("Surv(time, event) ~ arm", trial, tau=4, treatment="arm", propensity="Z1")
    page = text(model, sections=["result", "effects", "tau", "methods"], taus=[3])
    assert "after propensity-score weighting, patients" in page
    assert page.lower().count("weighted by propensity weights") == 3
    assert re.search(r"Table 2\. Regression coefficients.*? by propensity weights.*Table 3", page, re.DOTALL)


def test_a_fixed_order_stops_and_the_other_tables_are_called_unadjusted(trial, model, text):
    null = pr.rmst(FORMULA, trial.assign(time=trial["time"].to_numpy()[::-1]), tau=3, treatment="arm")
    assert null.fit().treatment_effect().frame["pvalue"].iloc[0] > 0.05
    page = text(
        {"Relapse": null, "Death": model}, across_endpoints="sequence", sections=["result", "effects", "methods"]
    )
    assert re.search(r"^Death\. .*It was not formally tested", page, re.MULTILINE)
    assert "controlled by testing the endpoints in a fixed order" in page
    assert page.count("No interval or p-value here is adjusted") == 2  # under each endpoint's coefficients


@pytest.mark.few_events
def test_the_methods_have_the_follow_up_the_subgroups_and_the_sides_of_the_tests(trial, model, text):
    page = text(model, sections=["subgroups", "methods"], subgroups="site", margin=-0.5, time_unit="years")
    follow_up = SurvfuncRight(trial["time"], 1 - trial["event"]).quantile(0.5)
    assert f"The median follow-up was {follow_up:.3g} years" in page
    assert "Subgroups were defined by site" in page
    assert "one-sided 2.5% level. Any p-value that is not called one-sided is two-sided." in page


@pytest.mark.slow
def test_the_traces_are_in_the_coefficients_unit_and_carry_the_diagnostics(trial, text):
    model = pr.survival(FORMULA, trial, tau=2, treatment="arm")
    with mock.patch.object(posterior_plots, "draw_traces", wraps=posterior_plots.draw_traces) as draw:
        page = text(model, sections="diagnostics")
    assert draw.call_args.args[0][..., 0].mean() == pytest.approx(100 * model.fit().params.iloc[0], abs=2)
    assert re.search(r"The sampler's traces\s+The sampler kept .* in percentage points", page)


def test_a_sample_size_is_included_without_its_advice(model, text):
    size = pr.simulation.sample_size(pr.simulation.scenario("5"), tau=4, power=0.9)
    page = text(model, sections="effects", include={"Planned size": size}, time_unit="years")
    assert "pr.simulation.power(" in str(size)
    assert "Table 2. Planned size" in page
    assert "Times are in years." in page
    assert not re.search(r"\w=|\bpr\.", page)


def test_a_long_note_is_given_once_in_the_document_and_with_each_table_alone(gbsg, text):
    model = pr.rmst("Surv(rfstime, status) ~ hormon", gbsg, tau=1825, treatment="hormon", propensity="age")
    options = {"sections": ["result", "effects", "subgroups"], "subgroups": "meno", "cov_type": "score"}
    page, tables = text(model, **options), pr.Report(model, **options).tables
    assert page.count("The propensity model is on age") == page.count("Weighted by propensity weights, with no") == 1
    assert "Weighted by propensity weights alone" in page
    assert all("The propensity model is on age" in " ".join(tables[key].notes) for key in ("main", "subgroups"))
