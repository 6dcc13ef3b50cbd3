"""Several endpoints against hand-worked adjustments, and imputed models against their fits pooled one by one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pseudoreg as pr
from pseudoreg.analysis.endpoints import adjust_across
from pseudoreg.notes import collect_warnings


def frames(*rows):
    return {name: pd.DataFrame(own, columns=["estimate", "pvalue"]) for name, own in zip("abc", rows, strict=False)}


@pytest.mark.parametrize(
    ("adjust", "rows", "pvalues", "verdicts"),
    [
        ("holm", [[(1, 0.04)], [(1, 0.01)], [(-1, 0.02)]], [0.04, 0.03, 0.04], ["superior", "superior", "worse"]),
        ("sequence", [[(1, 0.04)], [(1, 0.2)], [(1, 0.01)]], [0.04, 0.2, 0.2], ["superior", "not shown", "not tested"]),
        ("sequence", [[(-1, 0.01)], [(1, 0.01)]], [0.01, 1], ["worse", "not tested"]),
        (
            "sequence",
            [[(1, 0.01), (1, 0.06)], [(1, 0.001), (1, 0.002)]],
            [0.02, 0.06, 0.06, 0.06],
            ["superior", "not shown", "not tested", "not tested"],
        ),
    ],
)
def test_the_adjustments_by_hand(adjust, rows, pvalues, verdicts):
    found = pd.concat(adjust_across(frames(*rows), dict.fromkeys("abc", 1), adjust, 0.05))
    assert_allclose(found["pvalue"], pvalues)
    assert found["verdict"].tolist() == verdicts


def test_each_endpoint_has_its_own_fit_and_the_arms_must_agree(trial):
    options = {"formula": "Surv(time, event) ~ arm + Z1", "data": trial, "treatment": "arm"}
    models = [pr.rmst(tau=4, **options), pr.survival(tau=2, **options)]
    table = pr.compare_endpoints(models, adjust="holm")
    own = pd.concat([model.fit().treatment_effect().frame for model in models])
    assert_allclose(table.frame[["estimate", "se", "p_unadjusted"]], own[["estimate", "se", "pvalue"]])
    assert table.frame["pvalue"].min() == pytest.approx(min(1, 2 * own["pvalue"].min()))
    with pytest.raises(ValueError, match="reference='control'"):
        pr.compare_endpoints({"a": models[0], "b": pr.rmst(tau=4, reference="new", **options)})


@pytest.fixture
def imputed(trial):
    rng, gaps = np.random.default_rng(1), trial.index < 30
    return [
        trial.assign(
            Z1=trial["Z1"].where(~gaps, rng.random(200)), Z2=trial["Z2"].where(~gaps, rng.integers(2, size=200))
        )
        for _ in range(3)
    ]


def build(data, terms="arm"):
    return pr.rmst(f"Surv(time, event) ~ {terms}", data, tau=4, treatment="arm", propensity="Z1 + Z2")


def test_a_pooled_model_is_its_fits_pooled(imputed):
    models = list(map(build, imputed))
    model, expected = pr.pool(models), pr.pool([one.fit("HC3") for one in models]).treatment_effect().frame
    assert_allclose(model.fit("HC3").treatment_effect().frame, expected)
    assert_allclose(pr.compare_methods(model, methods=["gee", "tian"], cov_type="HC3").frame, expected.iloc[:, :4])
    assert_allclose(pr.tau_sensitivity(model, taus=[4], methods="gee", cov_type="HC3").frame["se"], expected["se"])
    drawn = pr.pool([one.fit_bayes(seed=1, draws=2000) for one in models])
    assert_allclose(model.fit_bayes(seed=1, draws=2000).params, drawn.params)
    smd = np.mean([pr.baseline_table(one).frame["smd_weighted"] for one in models], axis=0)
    assert_allclose(pr.baseline_table(model).frame["smd_weighted"], smd)
    assert pr.plots.balance(model).axes


def test_subgroups_of_an_imputed_factor(imputed):
    table = pr.subgroup_effects(pr.pool(map(build, imputed)), by="Z2").frame
    by_hand = [build(data, "arm * Z2") for data in imputed]
    expected = pr.pool([model.fit() for model in by_hand]).treatment_effect(by="Z2").frame
    assert_allclose(table.loc["Z2", ["estimate", "se"]], expected[["estimate", "se"]])
    test = pr.pool([model.fit("HC3", use_t=True) for model in by_hand]).wald_test("arm[T.new]:Z2")
    assert table["p_interaction"].max() == pytest.approx(float(test.pvalue))


def test_what_takes_one_data_set_refuses_several(imputed):
    model = pr.pool(map(build, imputed))
    for call in (pr.plots.kaplan_meier, pr.comparators.kaplan_meier, pr.select_tau):
        with pytest.raises(TypeError, match="one data set"):
            call(model)
    with pytest.raises(ValueError, match="Models 1 and 2 are of different"):
        pr.pool([build(imputed[0]), build(imputed[1], "arm + Z1")])
    with pytest.raises(TypeError, match="both models and fits"):
        pr.pool([model.models[0], model.models[1].fit()])
    with collect_warnings() as raised:
        pr.pool([model.models[0]] * 3).fit()
    assert ["identical" in caution for caution in raised] == [True]
