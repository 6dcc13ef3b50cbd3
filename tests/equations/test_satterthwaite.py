import io
import tracemalloc

import numpy as np
import pytest
from definitions import pieces
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, stats

import pseudoreg as pr


# R's clubSandwich (CR2) on these pseudo-values: coef_test, linear_contrast and Wald_test(test = "HTZ").
@pytest.mark.parametrize(
    ("groups", "se", "df", "contrast_df", "joint"),
    [
        (None, 16.377527478458, [107.3577600699, 57.5295634477], 46.6685655265, [9.72711170548, 74.760156026]),
        ("ward", 13.732205359778, [10.75903249037, 9.83784768949], 10.2280155504, [21.9493575194, 8.32930777493]),
    ],
)
@pytest.mark.parametrize("remove_data", [False, True])
def test_agrees_with_r(veteran, groups, se, df, contrast_df, joint, remove_data):
    veteran["ward"] = np.arange(137) ** 2 % 23
    file = io.BytesIO()
    model = pr.rmst("Surv(time, status) ~ trt + celltype + karno", veteran, tau=365, groups=groups)
    model.fit("satterthwaite").save(file, remove_data=remove_data)
    fit = pr.load(io.BytesIO(file.getvalue()))
    frame = fit.summary_frame().loc[["trt[T.test]", "karno"]]
    assert_allclose([frame["se"].iloc[0], *frame["df"]], [se, *df])
    assert_allclose(frame["upper"], frame["estimate"] + stats.t.ppf(0.975, df) * frame["se"])
    assert_allclose(fit.t_test("trt[T.test] = 0, karno = 0").pvalue, frame["pvalue"])
    assert fit.contrast([0, 1, 1, -1, 0, 10]).frame["df"].iloc[0] == pytest.approx(contrast_df)
    assert_allclose(fit.wald_test_terms().table.loc["celltype", ["statistic", "df_denom"]], joint)


def by_definition(model, fit, groups, weights):
    """(tr P)² / Σ P², from the whole hat matrix."""
    blocks = [linalg.sqrtm(r).real @ d for d, r, _ in pieces(model, fit.params.to_numpy(), groups, fit.correlation)]
    rows, edges = np.vstack(blocks), np.cumsum([0, *map(len, blocks)])
    inverse = np.linalg.inv(rows.T @ rows)
    residual_maker = np.eye(len(rows)) - rows @ inverse @ rows.T
    columns = [
        residual_maker[:, unit]
        @ np.linalg.solve(linalg.sqrtm(residual_maker[unit, unit]).real, rows[unit] @ inverse @ weights)
        for unit in map(slice, edges[:-1], edges[1:])
    ]
    products = np.array(columns) @ np.transpose(columns)
    return np.trace(products) ** 2 / np.square(products).sum()


@pytest.mark.filterwarnings("ignore::pseudoreg.PseudoregWarning")  # only the arithmetic is at issue
@given(
    st.integers(0, 1000), st.sampled_from(["identity", "log"]), st.sampled_from([None, "independence", "exchangeable"])
)
@pytest.mark.slow
def test_is_the_definition(seed, link, cov_struct):
    rng = np.random.default_rng(seed)
    data = pr.simulation.scenario("5").sample(70, seed=seed)
    groups = rng.permutation(np.r_[np.arange(40) % 20, np.arange(30) % 6]) if cov_struct else None
    options = {"groups": groups, "cov_struct": cov_struct} if cov_struct else {}
    model = pr.rmst("Surv(time, event) ~ A + Z1", data, tau=3, link=link, **options)
    fit, weights = model.fit("satterthwaite"), rng.normal(size=3)
    assert fit.contrast(weights).frame["df"].iloc[0] == pytest.approx(by_definition(model, fit, groups, weights))


def test_effects_and_predictions_have_their_contrasts_degrees_of_freedom(trial):
    fit = pr.rmst("Surv(time, event) ~ A * Z2 + Z1", trial, tau=5).fit("satterthwaite")
    columns = ["estimate", "se", "lower", "upper", "pvalue", "df"]
    assert_allclose(fit.treatment_effect("A", by="Z2").frame[columns], fit.contrast(["A", "A + A:Z2"]).frame[columns])
    overall = fit.contrast({"A": 1, "A:Z2": trial["Z2"].mean()}).frame
    assert_allclose(fit.treatment_effect("A").frame["df"], overall["df"])
    assert_allclose(fit.get_prediction().conf_int()[:3], fit.contrast(fit.model.exog[:3]).frame[["lower", "upper"]])
    logged = pr.rmst("Surv(time, event) ~ A", trial, tau=5, link="log").fit("satterthwaite")
    ratio = logged.treatment_effect("A", scale="ratio").frame.iloc[0]
    assert_allclose(np.log(ratio[["lower", "upper"]]), logged.conf_int().loc["A"])


def test_two_equal_arms_have_students_degrees_of_freedom_without_an_n_by_n_array():
    data = pr.simulation.scenario("1-null").sample(50_000, seed=1).assign(A=np.arange(50_000) % 2)
    tracemalloc.start()
    try:
        frame = pr.rmst("Surv(time, event) ~ A", data, tau=5).fit("satterthwaite").summary_frame()
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
    assert_allclose(frame["df"], [24_999, 49_998])


def test_a_curves_band_holds_its_intervals(trial):
    curve = pr.rmst_curve("Surv(time, event) ~ A", trial[:40], taus=[2, 3], df=1).fit("satterthwaite").effect_curve("A")
    single = pr.rmst("Surv(time, event) ~ A", trial[:40], tau=3).fit("satterthwaite").treatment_effect("A")
    assert_allclose(curve.frame[["lower", "upper"]].iloc[-1], single.frame[["lower", "upper"]].iloc[0])
    assert (curve.frame["band_upper"] > curve.frame["upper"]).all()


def test_normal_intervals_are_refused(trial):
    with pytest.raises(ValueError, match="use cov_type='HC2'"):
        pr.rmst("Surv(time, event) ~ A", trial, tau=5).fit("satterthwaite", use_t=False)
