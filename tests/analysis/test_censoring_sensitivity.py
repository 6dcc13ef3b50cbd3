"""Informative dropout, against the three-state model in plain loops and its numerical derivatives."""

import numpy as np
import option_grid
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pseudoreg as pr
from pseudoreg.analysis.dropout_models import DropoutModels
from pseudoreg.data.outcome import Outcome
from pseudoreg.notes import collect_warnings
from pseudoreg.pseudo.after_dropout import DropoutTable
from pseudoreg.pseudo.quantities import RMST, Survival
from pseudoreg.regression.settings import GEEOptions

EVENT, DROPOUT = 1, 2


def by_definition(time, kind, weights, ratio, tau, quantity):
    on, off, area, last = 1, 0, 0, 0
    for moment in sorted(set(time[time <= tau])):
        area += (on + off) * (max(moment, quantity.start) - max(last, quantity.start))
        at_risk, events, lost = (
            weights[rows].sum()
            for rows in (time >= moment, (time == moment) & (kind == EVENT), (time == moment) & (kind == DROPOUT))
        )
        h, g = events / at_risk, lost / (at_risk - events)
        on, off, last = on * (1 - h) * (1 - g), off * (1 - h) ** ratio + on * (1 - h) * g, moment
    return on + off if quantity.is_probability else area + (on + off) * (tau - max(last, quantity.start))


@given(
    st.lists(st.tuples(st.integers(0, 7), st.integers(0, 2), st.integers(1, 3)), min_size=1, max_size=15),
    st.sampled_from([0, 0.4, 1, 3, 50]),
    st.sampled_from([RMST(), RMST(1.5), Survival()]),
)
def test_pseudo_values_are_the_derivative_of_the_definition(rows, ratio, quantity):
    time, kind, weights = np.array([*rows, (9, 0, 1)], float).T
    outcome = Outcome(time, kind == EVENT, kind == EVENT, None, weights=weights)
    values = [by_definition(time, kind, weights + 1e-20j * step, ratio, 5, quantity) + 0j for step in np.eye(len(time))]
    expected = np.real(values) + weights.sum() * np.imag(values) / 1e-20
    assert_allclose(DropoutTable(outcome, kind == DROPOUT, 5).pseudo_values(quantity, ratio), expected, atol=1e-9)


@pytest.fixture
def model(gbsg):
    data = gbsg.assign(
        early=gbsg.eval("status == 0 and rfstime < 1100"),
        why=np.where(gbsg["status"] == 1, None, np.where(gbsg["rfstime"] < 1100, "Withdrew", "End")),
    )
    return pr.rmst("Surv(rfstime, status) ~ hormon + meno", data, tau=1825, treatment="hormon")


def test_the_reference_figures_and_the_root(model):
    """The figures are from numerical derivatives of the three-state area."""
    table = pr.censoring_sensitivity(model, dropout="early", hazard_ratios=[0.5, 1, 3])
    expected = [[176.7634811, 50.6558206], [160.7369719, 51.5533922], [114.4992254, 53.768241]]
    assert_allclose(table.frame[["estimate", "se"]], expected, rtol=1e-5)
    assert_allclose(table.frame.iloc[1, :5].astype(float), model.fit().treatment_effect().frame.iloc[0, :5], rtol=1e-12)
    for margin in (0, -20):
        turn = pr.censoring_sensitivity(model, dropout="early", margin=margin).hazard_ratio
        at_turn = pr.censoring_sensitivity(model, dropout="early", hazard_ratios=[turn]).frame
        assert at_turn["lower"].iloc[0] == pytest.approx(margin, abs=1e-3)
    both = pr.censoring_sensitivity(model, dropout="early", hazard_ratios={"no": [1, 2], "yes": [1, 3]})
    assert f"{both.frame.loc[(2, 3), 'lower']:.1f}" in both.as_text().splitlines()[6]
    assert set(pr.censoring_sensitivity(model, dropout="early").frame["verdict"]) == {"superior", "not shown"}


def test_it_says_when_there_is_no_tipping_point(model):
    never = pr.censoring_sensitivity(model, dropout="early", margin=-600)
    with collect_warnings():
        already = pr.censoring_sensitivity(model, dropout="early", margin=150)
    assert (never.hazard_ratio, already.hazard_ratio) == (None, None)
    assert "no ratio can turn it" in never.notes[0]
    assert "even at a ratio of 1" in already.notes[0]


def test_the_dropouts_and_the_extremes_by_hand(model, gbsg):
    table = pr.censoring_sensitivity(model, dropout="early")
    early = gbsg.query("status == 0 and rfstime < 1100 and hormon == 'yes'")["rfstime"]
    row = table.dropouts.frame.loc["yes"]
    assert_allclose(row[["dropouts", "time_unobserved"]], [len(early), (1825 - early).sum()])
    assert 0 < row["time_at_turn"] < row["time_if_stayed"] < (1825 - early).mean()
    best, worst = table.extremes.frame["estimate"]
    assert worst < table.frame["estimate"].min() < table.frame["estimate"].max() < best
    small = DropoutTable(
        Outcome(np.array([1.0, 2, 9]), *[np.array([False, True, False])] * 2, None), np.array([True, False, False]), 4
    )
    assert small.time_left(2)[0] == pytest.approx(1 + 2 * 0.5**2)


@pytest.mark.parametrize("cov_type", ["robust", "satterthwaite"])
def test_a_map_of_three_arms_adds_up_as_its_own_fits_do(trial, cov_type):
    dropout = (trial["event"] == 0) & (trial.index % 2 == 0)
    model = pr.rmst(
        "Surv(time, event) ~ site * Z1", trial, tau=3, treatment="site", weights="age" if cov_type == "robust" else None
    )
    with collect_warnings():
        table = pr.censoring_sensitivity(
            model, dropout=dropout, hazard_ratios={"north": [0.5, 1], "west": [1, 2, 4]}, cov_type=cov_type
        )
        models = DropoutModels(model, None, dropout, GEEOptions(cov_type), 0)
        direct = models.fit((0.5, 1, 4)).treatment_effect().frame
    assert_allclose(table.frame.loc[(0.5, 4)].iloc[:, :5], direct.iloc[:, :5])
    assert list(table.hazard_ratio) == ["south", "west"]
    assert len(table.plot().axes) == 2


@pytest.mark.slow
@pytest.mark.parametrize("case", option_grid.WITH_DROPOUT[5::61], ids=str)
def test_the_standard_error_is_that_of_the_whole_analysis(case):
    assert not option_grid.is_out_of_limits(*option_grid.with_dropout(case, 1))


@pytest.mark.slow
def test_the_posterior_turns_where_gee_does_and_goes_into_a_report(model, tmp_path):
    table = pr.censoring_sensitivity(model, dropout="early", hazard_ratios=[1, 3], method="gmm", seed=1)
    gee = pr.censoring_sensitivity(model, dropout="early", hazard_ratios=[table.hazard_ratio]).frame.iloc[0]
    # With 4,000 effective draws, a 2.5% quantile errs by 0.042 SD.
    assert abs(gee["lower"]) < 5 * 0.042 * gee["se"]
    assert table.frame["estimate"].iloc[0] == pytest.approx(
        model.fit_bayes(seed=1).treatment_effect().frame["estimate"].iloc[0]
    )
    page = pr.report(model, include=[table], path=tmp_path / "r.html", sections="result").read_text("utf-8")
    for words in ("Table 2. Dropouts before", "Figure 1. Difference in RMST", "is lost if the hazard"):
        assert words in page


def test_refusals_and_their_advice(model, gbsg):
    with pytest.raises(ValueError, match="'End', 'Withdrew'") as error:
        pr.censoring_sensitivity(model, dropout="why")
    data = gbsg.assign(why=np.where(gbsg.eval("status == 0 and rfstime < 1100"), "Withdrew", "other"))
    pasted = eval(str(error.value).partition("as in dropout=")[2][:-1], {"data": data})
    assert (
        pr.censoring_sensitivity(model, dropout=pasted).hazard_ratio
        == pr.censoring_sensitivity(model, dropout="early").hazard_ratio
    )
    with pytest.raises(ValueError, match="who had the event"):
        pr.censoring_sensitivity(model, dropout=gbsg["rfstime"] < 500)
    with pytest.warns(pr.DataWarning, match="end of the study is not dropout"):
        pr.censoring_sensitivity(model, dropout=gbsg["status"] == 0)
    for left, options, reason in (
        ("rfstime, status", {"censoring": "age"}, "censoring="),
        ("rfstime, status", {"cause": 1}, "competing"),
        ("rfstime // 9, rfstime, status", {}, "delayed entry"),
    ):
        with collect_warnings(), pytest.raises(ValueError, match=reason):
            pr.censoring_sensitivity(
                pr.rmst(f"Surv({left}) ~ hormon", gbsg, tau=1825, treatment="hormon", **options),
                dropout=gbsg["status"] == 0,
            )
