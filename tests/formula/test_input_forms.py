"""Data in the forms that users have them give the clean data's result."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import patsy
import polars as pl
import pyarrow as pa
import pytest
from definitions import leave_one_out
from numpy.testing import assert_allclose

import pseudoreg as pr

FORMULA = "Surv(time, event) ~ arm + I(age**2) + Z2"


def table(data, formula=FORMULA, **options):
    return pr.rmst(formula, data, tau=5, **options).fit().summary_frame()


FORMS = {
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "arrow dictionary": lambda d: d.astype({"arm": pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string()))}),
    "boolean": lambda d: d.astype({"event": "boolean", "Z2": "boolean"}),
    "narrow numbers": lambda d: d.astype({"time": "float32", "age": "int8", "event": "uint8"}),
    "objects": lambda d: d.astype(object),
    "decimals": lambda d: d.assign(age=[Decimal(int(age)) for age in d["age"]]),
    "categorical": lambda d: d.astype({"event": "category", "arm": "category", "time": "category"}),
    "unused levels": lambda d: d.assign(arm=pd.Categorical(d["arm"], ["a", "control", "new", "z"])),
    "SAS bytes and zeros": lambda d: d.assign(
        arm=d["arm"].str.encode("ascii"), event=d["event"].astype(float).replace(0, 5.397605346934028e-79)
    ),
    "duplicate index": lambda d: d.set_axis([7] * len(d)),
    "shuffled": lambda d: d.sample(frac=1, random_state=0),
    "multi-level index": lambda d: d.set_index(["site", "X2"]),
    "dict of lists": lambda d: d.to_dict("list"),
    "dict of Series in different orders": lambda d: dict(d.items()) | {"age": d["age"][::-1]},
    "polars": lambda d: pl.DataFrame(d.to_dict("list")),
    "polars categorical": lambda d: pl.DataFrame(d.sort_values("arm")[::-1].to_dict("list")).cast(
        {"arm": pl.Categorical}
    ),
    "unused gaps": lambda d: d.assign(X1=np.nan),
    "columns named like functions": lambda d: d.assign(I=0, C=0, Surv=0),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_the_same_data(trial, form):
    assert_allclose(
        table(FORMS[form](trial))[["estimate", "se"]].sort_values("se"),
        table(trial)[["estimate", "se"]].sort_values("se"),
        rtol=1e-5,
    )


def test_a_polars_enum_sets_the_reference(trial):
    data = pl.DataFrame(trial.to_dict("list")).cast({"arm": pl.Enum(["new", "control"])})
    assert table(data).loc["arm[T.control]", "estimate"] == pytest.approx(-table(trial).loc["arm[T.new]", "estimate"])


@pytest.mark.parametrize(
    "terms",
    [
        "arm * site * Z2",
        "0 + site:arm",
        "C(site, Sum) + bs(Z1, df=4):arm",
        "C(age // 20, Poly) + te(cr(Z1, df=3), cr(X1, df=3), constraints='center')",
        "Z1:site + I(age > 60) + standardize(X1)",
        "1",
    ],
)
def test_the_design_is_patsys(trial, terms):
    model, expected = pr.rmst(f"Surv(time, event) ~ {terms}", trial, tau=2), patsy.dmatrix(terms, trial)
    assert model.exog_names == expected.design_info.column_names
    assert_allclose(model.exog, expected, atol=1e-12)


def test_awkward_names(trial):
    renamed = trial.rename(columns={"time": "time (y)", "age": "age.years", "arm": "trial arm"})
    assert_allclose(
        table(renamed, "Surv(Q('time (y)'), event=event) ~ Q('trial arm') + I(Q('age.years')**2) + Z2"), table(trial)
    )


@pytest.mark.parametrize("convert", [lambda d: d, FORMS["nullable"], FORMS["arrow"], FORMS["objects"]])
def test_gaps_are_dropped_before_anything_is_computed(trial, convert):
    formula = "Surv(time, status == 2) ~ arm + center(age) + bs(Z1, df=3) + I(X1 > 0)"
    data = trial.assign(status=trial["event"] + 1.0, age=trial["age"] * 1.0)
    expected = table(data.iloc[7:], formula, strata="site")
    for row, column in enumerate(["status", "age", "Z1", "X1", "arm", "site"]):
        data.loc[row, column] = np.nan
    data.loc[6, "arm"] = " "
    data.loc[999] = np.nan
    with pytest.warns(pr.MissingDataWarning, match="8 of 201 rows.*'status' \\(2\\).*'arm' \\(3\\).*'site'") as caught:
        assert_allclose(table(convert(data), formula, strata="site"), expected, atol=1e-9)
    assert caught[0].filename == __file__
    with pytest.raises(ValueError, match="missing in 'time'"):
        table(data, formula, missing="raise")


def test_strata_groups_and_subset_follow_the_index(trial):
    trial["ward"] = np.arange(200) % 70
    chosen = trial["age"] > 45
    expected = table(trial[chosen], strata="site", groups="ward")
    shuffled = trial.sample(frac=1, random_state=3)
    for subset in (chosen[::-1], chosen[shuffled.index].to_numpy(), trial.index[chosen], chosen.astype("boolean")):
        assert_allclose(
            table(shuffled, subset=subset, strata=trial["site"], groups=shuffled["ward"].tolist()), expected
        )
    assert_allclose(table(trial, strata=["arm", "Z2"]), table(trial, strata=trial["arm"] + trial["Z2"].astype(str)))


def test_local_variables_and_functions(trial):
    def inside(data):
        cut, weight = 60, data["Z1"][::-1]

        def older(age):
            return age > cut

        assert len(weight) == 200
        return pr.rmst(
            "Surv(time, event) ~ older(age) + weight + I(age - cut)", data, tau=5, subset=data["Z2"] == 1
        ).fit()

    expected = table(trial[trial["Z2"] == 1], "Surv(time, event) ~ I(age > 60) + Z1 + I(age - 60)")
    assert_allclose(inside(trial).summary_frame(), expected)


def test_times_made_from_dates(trial):
    start = pd.Timestamp("2020-01-01")
    dated = trial.assign(start=start, end=start + pd.to_timedelta(trial["time"], "D"))
    assert_allclose(
        table(dated, FORMULA.replace("time", "(end - start) / pd.Timedelta(days=1)")), table(trial), rtol=1e-5
    )


def test_a_bootstrap_resample_full_of_ties(trial):
    data = trial.assign(time=trial["time"].round().astype(int)).sample(60, replace=True, random_state=0)
    model = pr.rmst("Surv(time, event) ~ arm", data, tau=4)
    assert_allclose(model.endog, leave_one_out(data["time"], data["event"], 4), atol=1e-10)


def test_files_as_spreadsheets_save_them(trial):
    text = "\ufeff" + trial.to_csv(index=False, sep=";", decimal=",", lineterminator="\r\n")
    assert_allclose(table(pd.read_csv(io.BytesIO(text.encode()), sep=";", decimal=",")), table(trial))


def test_the_callers_data_are_neither_changed_nor_followed(trial):
    def meddle(values):
        values[:] = values * 2
        return values

    before = trial.copy()
    fit = pr.rmst("Surv(time, event) ~ arm * meddle(Z1)", trial, tau=5).fit()
    pd.testing.assert_frame_equal(trial, before)
    effect = fit.treatment_effect("arm").frame
    trial.loc[:, "Z1"] = 0.0
    pd.testing.assert_frame_equal(fit.treatment_effect("arm").frame, effect)


def test_float32_keeps_its_thresholds(trial):
    data = trial.assign(
        dose=(trial["age"] % 4) / 10, time=trial["time"].clip(upper=1.8), event=trial["event"] * (trial["time"] < 1.8)
    )
    narrow = data.astype({"dose": "float32", "time": "Float32"})
    fits = [pr.rmst("Surv(time, event) ~ I(dose > 0.2)", rows, tau=1.8).fit().params for rows in (data, narrow)]
    assert_allclose(*fits, rtol=1e-5)


def test_series_from_outside_meet_the_right_patients(trial):
    score, extra = trial["Z1"], {"z": trial["Z1"]}

    def scaled(values):
        return values * trial["Z1"]

    shuffled, names = (
        trial.assign(key=trial.index).sample(frac=0.9, random_state=0),
        {"scaled": scaled, "score": score, "extra": extra},
    )
    expected = table(shuffled, "Surv(time, event) ~ I(Z2 * Z1)")
    for term in ("scaled(Z2)", "I(extra['z'] * Z2)", "I(Z2 * key.map(score))"):
        assert_allclose(table(shuffled, f"Surv(time, event) ~ {term}", eval_env=names), expected)


@pytest.mark.parametrize("share", [1, 0.9])
def test_functions_that_renumber_their_result(trial, share):
    shuffled = trial.sample(frac=share, random_state=0)
    names = {"afresh": lambda x: pd.Series(x.to_numpy()), "aligned": lambda x: x + 0 * trial["Z1"]}
    for term in ("afresh(Z1)", "aligned(Z1)"):
        found = table(shuffled, f"Surv(time, event) ~ {term}", eval_env=names)
        assert_allclose(found, table(shuffled, "Surv(time, event) ~ Z1"))


def test_negated_flags_large_integers_and_banded_labels(trial):
    data = trial.assign(
        lost=trial["event"] == 0, count=150_000 + 1000 * trial["age"], band=np.where(trial["age"] < 65, "<65", ">=65")
    )
    expected = table(trial, "Surv(time, event) ~ I(age >= 65) + I((150_000.0 + 1000 * age) ** 4)")
    assert_allclose(table(data, "Surv(time, ~lost) ~ band + I(count**4)"), expected)


def test_an_ordered_factor_keeps_its_order_in_new_data(trial):
    trial["stage"] = pd.cut(trial["age"], [0, 50, 50.5, 65, 99], labels=["low", "unused", "mid", "high"])
    fit = pr.rmst("Surv(time, event) ~ I(stage >= 'mid') + stage.cat.codes", trial, tau=5).fit()
    assert_allclose(fit.model.exog[:, 2], trial["stage"].cat.codes)
    assert_allclose(fit.predict({"stage": trial["stage"][:9].astype(str).tolist()}), fit.fittedvalues[:9])
