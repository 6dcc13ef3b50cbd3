"""Tables and plots in the reader's words."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import pseudoreg as pr

LABELS = {"arm": "treatment", "new": "drug", "site": "centre", "north": "Leeds", "Z1": "risk"}


@pytest.fixture
def model(trial):
    return pr.rmst("Surv(time, event) ~ arm + site + Z1", trial, tau=4, treatment="arm")


def test_coefficients_get_reference_rows_and_their_limits_in_one_cell(model):
    fit = model.fit()
    table = fit.summary().for_publication(labels=LABELS, time_unit="years", digits=2)
    cells, (low, high) = table.frame["Estimate, years (95% CI)"], fit.conf_int().loc["arm[T.new]"]
    assert cells["treatment", "drug"] == f"{fit.params['arm[T.new]']:.2f} ({low:.2f} to {high:.2f})".replace("-", "−")
    assert cells["centre", "Leeds"] == cells["treatment", "control"] == "Reference"
    assert table.title == "Regression coefficients for RMST at τ = 4 years"
    assert "[T." not in table.as_text()


def test_it_is_the_table_of_the_report(model):
    alone = model.fit().summary().for_publication(labels=LABELS, time_unit="years", digits=2).frame
    of_report = pr.Report(model, sections="effects", labels=LABELS, time_unit="years").tables["coefficients"].frame
    assert alone.to_numpy().tolist() == of_report.to_numpy().tolist()


def test_credible_limits_are_never_called_confidence_limits(model):
    bayes = model.fit_bayes(seed=1)
    curves = pr.adjusted_survival(model, times=[2], method="gmm", seed=1)
    for table in (bayes.summary(), bayes.treatment_effect(alpha=0.1), bayes.get_margeff(), curves):
        heading = table.for_publication().frame.columns[0]
        assert heading.endswith(("(95% CrI)", "(90% CrI)"))
    assert "CI or CrI" in pr.meta_analysis([(0.4, 0.1), (0.2, 0.2)], between_sd=0.1).for_publication().frame.columns[0]


def test_a_frame_of_ones_own_loses_no_column_and_gets_no_level():
    frame = pd.DataFrame({"estimate": [1.0], "lower": 0.0, "upper": 2.0, "median": 3, "x_lower": 4})
    assert list(pr.Table(frame).for_publication().frame) == ["Estimate (interval)", "median", "x_lower"]


def test_a_caution_is_worded_once_and_reaches_the_csv(trial):
    trial.loc[:2, "Z1"] = None
    with pytest.warns(pr.MissingDataWarning):
        fit = pr.rmst("Surv(time, event) ~ arm + Z1", trial, tau=4, treatment="arm").fit()
    for source in (fit.summary(), fit.treatment_effect(), pr.compare_effects(fit, fit.model.fit("HC3"))):
        table = source.for_publication(labels=LABELS)
        assert table.as_text().count("Dropped 3") == 1
        assert "missing values in risk" in table.as_csv()


def test_one_misspelt_label_is_refused_but_a_reports_labels_pass(model):
    with pytest.raises(ValueError, match="Did you mean 'new'"):
        model.fit().treatment_effect().for_publication(labels={"neww": "drug"})
    assert pr.meta_analysis([(0.4, 0.1), (0.2, 0.2)], between_sd=0.1).for_publication(labels=LABELS | {"meno": "x"})


def test_effects_side_by_side_are_each_fits_own(trial):
    model = pr.rmst("Surv(time, event) ~ arm * Z2", trial, tau=4, treatment="arm")
    fits = model.fit("score"), model.fit_bayes(seed=1)
    frame = pr.compare_effects(*fits, by="Z2").frame
    for name, fit in zip(frame.columns.unique(0), fits, strict=True):
        columns = ["estimate", "lower", "upper"]
        assert_allclose(frame[name][columns], fit.treatment_effect(by="Z2").frame[columns])


def test_crude_estimates_are_least_squares_on_the_whole_models_patients(trial):
    trial.loc[:19, "Z1"] = np.nan
    with pytest.warns(pr.MissingDataWarning):
        model = pr.rmst("Surv(time, event) ~ arm + site + Z1", trial, tau=4)
    frame, kept = pr.crude_adjusted(model).frame, trial.dropna().assign(y=np.asarray(model.endog))
    for column, right_sides in (("Crude", ["arm", "site", "Z1"]), ("Adjusted", ["arm + site + Z1"])):
        for right in right_sides:
            expected = smf.ols(f"y ~ {right}", kept).fit(cov_type="HC0")
            own = frame[column].loc[expected.params.index[1:]]
            assert_allclose(own[["estimate", "se"]], np.column_stack([expected.params, expected.bse])[1:])


def test_the_risk_table_has_the_times_asked_for(trial, model):
    figure = pr.plots.kaplan_meier(model, risk_times=[0, 1.5, 3], labels=LABELS, time_unit="years")
    shown = [text.get_text() for ax in figure.axes for text in ax.texts if text.get_text().isdigit()]
    assert shown == [str((own["time"] >= at).sum()) for _, own in trial.groupby("arm") for at in (0, 1.5, 3)]
    assert figure.axes[0].get_legend().get_texts()[1].get_text().endswith(" years")


def test_the_plots_of_causes_and_of_dropout_take_labels(trial, model):
    causes = trial.assign(event=trial["event"] * (1 + trial.index % 2))
    table = pr.competing_risks("Surv(time, event) ~ arm", causes, tau=4, treatment="arm")
    axes = table.plot(labels={"arm": "treatment", "new": "drug", 1: "relapse"}).axes
    assert axes[1].get_title("left") == "treatment: drug"
    assert any("relapse" in text.get_text() for text in axes[0].get_legend().get_texts())
    tipping = pr.censoring_sensitivity(model, dropout=(trial["event"] == 0) & (trial["time"] < 3))
    assert tipping.plot(labels=LABELS).axes[0].get_xlabel().endswith("treatment = drug")


def test_a_number_of_two_codes_says_which_is_which_and_has_no_reference(trial):
    fit = pr.rmst("Surv(time, event) ~ sex", trial.assign(sex=1 + trial["Z2"]), tau=4).fit()
    table = fit.summary().for_publication(labels={"sex": {1: "male", 2: "female"}})
    assert list(table.frame.index) == ["Intercept", "sex, per unit (male = 1, female = 2)"]


def test_a_coefficient_with_a_small_unit_lengthens_no_other(trial):
    model = pr.rmst("Surv(time, event) ~ Z1 + days", trial.assign(days=365 * trial["age"]), tau=4)
    cells = pr.crude_adjusted(model).for_publication().frame.iloc[:, 0]
    assert [len(cell.split()[0].partition(".")[2]) for cell in cells] == [2, 5]


def test_an_odds_ratio_of_rmst_says_so_on_a_log_axis(trial):
    model = pr.rmst("Surv(time, event) ~ arm + Z1", trial, tau=4, link="logit")
    (ax,) = pr.crude_adjusted(model, exponentiate=True).plot().axes
    assert (ax.get_xscale(), ax.get_xlabel()) == ("log", "Odds ratio of RMST as a share of its range")


def test_a_plots_caution_is_in_the_readers_words(trial):
    trial.loc[:2, "Z1"] = None
    with pytest.warns(pr.MissingDataWarning):
        model = pr.rmst("Surv(time, event) ~ arm + Z1", trial, tau=4, treatment="arm")
    assert "missing values in risk" in pr.crude_adjusted(model).plot(labels=LABELS).get_supxlabel()


def test_a_report_takes_the_step_of_its_risk_table_and_names_each_comparison(trial):
    model = pr.rmst("Surv(time, event) ~ site", trial, tau=4, treatment="site")
    options = {"sections": ["survival", "subgroups"], "subgroups": ["Z2"], "cov_type": "score"}
    document = pr.Report(model, risk_times=3, **options)
    assert list(document.figures["curves"].axes[0].get_xticks()) == [0, 3, 6]
    for keys in (document.tables, document.figures):
        assert {"subgroups, south vs north", "subgroups, west vs north"} <= set(keys)


@pytest.mark.parametrize(
    ("terms", "words"), [("age + np.log(nodes)", "age and log(positive nodes)"), ("I(age + nodes)", "I(age + nodes)")]
)
def test_a_note_gives_a_formulas_terms_in_words(gbsg, terms, words):
    model = pr.rmst("Surv(rfstime, status) ~ hormon", gbsg, tau=1825, treatment="hormon", propensity=terms)
    table = model.fit("score").treatment_effect().for_publication(labels={"hormon": "arm", "nodes": "positive nodes"})
    assert any(f"is on {words}," in note for note in table.notes)
