import copy
import io
import json
import pickle
import pickletools
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pseudoreg as pr

FORMULA = "Surv(time, event) ~ arm * center(age) + bs(Z1, knots=knots, degree=1) + np.exp(Z2)"
knots = [0.0]


def both(data):
    model = pr.rmst(FORMULA, data, tau=5)
    return model.fit("HC3"), model.fit_bayes(prior={"arm[T.new]": stats.t(3)}, weighting="fixed", draws=3000, seed=1)


@pytest.mark.exact
@pytest.mark.slow
def test_a_new_process_gets_the_same_results(trial, tmp_path):
    trial[:6].to_csv(tmp_path / "new.csv")
    expected = []
    for number, fit in enumerate(both(trial)):
        fit.save(tmp_path / f"{number}.pickle")
        expected += [
            str(fit.summary()),
            str(fit.predict(trial[:6]).round(9).tolist()),
            str(fit.treatment_effect("arm")),
        ]
    program = """
import json, pandas, statsmodels.api as sm
fits, new = [sm.load(f"{number}.pickle") for number in (0, 1)], pandas.read_csv("new.csv")
parts = [(f.summary(), f.predict(new).round(9).tolist(), f.treatment_effect("arm")) for f in fits]
print(json.dumps([str(item) for part in parts for item in part]))
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout) == expected


def test_the_file_names_one_function_and_otherwise_built_in_values(trial):
    for fit in both(trial):
        operations = [operation.name for operation, _, _ in pickletools.genops(pickle.dumps(fit, protocol=4))]
        assert operations.count("STACK_GLOBAL") == operations.count("REDUCE") == 1
        assert fit.__reduce__()[1][0]["format"] == 4


def test_remove_data_leaves_no_row_or_label(trial):
    trial.index = [f"SUBJECT-{number}" for number in range(200)]
    for fit in both(trial):
        whole, bare = io.BytesIO(), io.BytesIO()
        fit.save(whole)
        fit.save(bare, remove_data=True)
        for secret in (
            b"SUBJECT",
            trial["time"].iloc[3].tobytes(),
            trial["Z1"].iloc[3].tobytes(),
            fit.model.endog[3].tobytes(),
        ):
            assert secret in whole.getvalue()
            assert secret not in bare.getvalue()
        loaded = pr.load(io.BytesIO(bare.getvalue()))
        assert str(loaded.summary()) == str(fit.summary())
        assert_allclose(loaded.predict(trial), fit.fittedvalues)
        with pytest.raises(ValueError, match="remove_data"):
            loaded.treatment_effect("arm")


def test_remove_data_also_drops_lists_of_patients(trial):
    trial["id"] = [f"SUBJECT-{number}" for number in range(200)]
    names = {"flagged": trial["id"][:60].tolist(), "bs": patsy.bs, "arms": trial["arm"].astype("string").unique()}
    fit = pr.rmst(
        "Surv(time, event) ~ C(arm, levels=arms) + bs(age, df=3) + id.isin(flagged)", trial, tau=5, eval_env=names
    ).fit()
    file = io.BytesIO()
    with pytest.warns(pr.PseudoregWarning, match="uses 'flagged', which"):
        fit.save(file, remove_data=True)
    assert b"SUBJECT" not in file.getvalue()
    loaded = pr.load(io.BytesIO(file.getvalue()), namespace={"flagged": names["flagged"]})
    assert_allclose(loaded.predict(trial), fit.fittedvalues)


def test_removing_data_spares_the_models_other_results(trial):
    gee, bayes = both(trial)
    gee.remove_data()
    assert gee.model.exog is None
    assert len(bayes.resid) == 200


def test_unusual_labels_survive(trial):
    index = pd.MultiIndex.from_arrays(
        [pd.date_range("2020", periods=200, tz="UTC"), trial["site"]], names=["day", "site"]
    )
    data = trial.assign(band=pd.cut(trial["age"], [30, 60, 90])).set_axis(index)
    fit = pr.rmst("Surv(time, event) ~ arm + band", data, tau=5).fit()
    loaded = pickle.loads(pickle.dumps(fit))
    assert list(loaded.fittedvalues.items()) == list(fit.fittedvalues.items())
    assert loaded.fittedvalues.index.names == ["day", "site"]
    assert_allclose(loaded.predict(data), fit.fittedvalues)


def test_a_local_function_is_asked_for(trial, tmp_path):
    def decades(age):
        return age / 10

    fit, path = pr.rmst("Surv(time, event) ~ arm + decades(age)", trial, tau=5).fit(), tmp_path / "fit"
    with pytest.warns(pr.PseudoregWarning, match="'decades'"):
        fit.save(path)
    assert_allclose(pr.load(path).treatment_effect("arm").frame, fit.treatment_effect("arm").frame)
    with pytest.raises(ValueError, match="namespace=\\{'decades'"):
        pr.load(path).predict(trial)
    assert_allclose(pr.load(path, namespace={"decades": decades}).predict(trial), fit.fittedvalues)


def test_a_failed_write_keeps_the_old_file(trial, tmp_path, monkeypatch):
    def fail(_):
        raise OSError("disk full")

    path = tmp_path / "fit"
    path.write_text("old")
    monkeypatch.setattr("os.fsync", fail)
    with pytest.raises(OSError, match="disk full"):
        both(trial)[0].save(path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("fit", "old")]


def test_later_formats_and_broken_files_are_refused(trial):
    restore, (stored,) = both(trial)[0].__reduce__()
    with pytest.raises(ValueError, match="Upgrade pseudoreg"):
        restore(stored | {"format": 99})
    with pytest.raises(ValueError, match="not a whole file"):
        pr.load(io.BytesIO(pickle.dumps(both(trial)[0])[:500]))


@pytest.mark.parametrize("version", [1, 2, 3, 4])
@pytest.mark.slow
def test_every_format_still_opens(veteran, version):
    folder = Path(__file__).parents[1] / "stored" / f"results-{version}"
    answers = json.loads((folder / "expected.json").read_text())
    for name, expected in answers.items():
        fit = pr.load(folder / f"{name}.pickle")
        assert_allclose(fit.summary_frame()[["estimate", "se", "lower", "upper"]], expected["coefficients"])
        assert_allclose(fit.predict(veteran[:3]), expected["predictions"])
        effect = fit.treatment_effect("trt").frame.iloc[0].copy()
        if version < 3 and name == "bayes":  # under the log link, that effect had not been corrected by the residuals
            standard, test = (fit.predict(veteran.assign(trt=arm)).mean() for arm in ("standard", "test"))
            effect["estimate"] = test - standard
        assert effect["estimate"] == pytest.approx(
            expected["effect"], abs=0.02 * effect["se"] * ("bayes" in name) + 1e-8
        )
        assert np.isfinite(fit.resid).all(axis=None)
        assert "137" in str(fit.summary())
    assert_allclose(pr.load(folder / "without_data.pickle").predict(veteran[:3]), answers["gee"]["predictions"])


def test_a_named_prior_of_format_1_is_still_drawn():
    fit = pr.load(Path(__file__).parents[1] / "stored" / "results-1" / "named_prior.pickle")
    x, y = pr.plots.posterior(fit, "trt[T.test]").axes[0].lines[1].get_data()
    assert_allclose(y, stats.t(3, 0, 20).pdf(x), rtol=1e-3)
    assert "t(3, 0, 20)" in str(fit.summary())


@pytest.mark.parametrize("how", ["deepcopy", "pickle", "joblib"])
@pytest.mark.slow
def test_copies_are_whole(trial, how):
    data = trial.assign(old=trial["age"] > 60)
    names = {"square": lambda x: x**2, "risk": defaultdict(float, north=1.0)}
    model = pr.rmst("Surv(time, event) ~ arm * square(age) + site.map(risk)", data, tau=4, eval_env=names)
    fit = model.fit("satterthwaite")
    if how == "joblib":
        (twin,) = joblib.Parallel(2)([joblib.delayed(type(model).fit)(model, "satterthwaite")])
    else:
        twin = copy.deepcopy(fit) if how == "deepcopy" else pickle.loads(pickle.dumps(fit))
    assert_allclose(twin.predict(data[:9]), fit.fittedvalues[:9])
    assert_allclose(twin.treatment_effect("arm", by="old").frame, fit.treatment_effect("arm", by="old").frame)
    twin.params[:] = 0
    assert fit.params.all()


def test_a_saved_file_holds_no_other_column(trial):
    file = io.BytesIO()
    both(trial.assign(name="SECRET"))[0].save(file)
    assert b"SECRET" not in file.getvalue()


@pytest.mark.skipif(pd.__version__ < "3", reason="these plain pickles hold frames of pandas 3")
def test_other_pickles_of_the_first_release_still_open():
    study, power, design, model, method, tian, chance = pickle.loads(
        (Path(__file__).parents[1] / "stored" / "results-1" / "other_objects.pickle").read_bytes()
    )
    assert "coverage" in str(study)
    assert "Least n" in str(power)
    assert len(design.sample(9)) == 9
    assert (model.label, method.name, float(chance)) == ("A", "gee", 0.1)
    assert tian.summary().frame["estimate"].iloc[-1] == tian.estimate


def test_an_old_file_says_what_has_been_corrected_since():
    stored = Path(__file__).parents[1] / "stored"
    assert "took the Cox models as known" in " ".join(
        pr.load(stored / "results-2" / "window.pickle").contrast("Intercept").notes
    )
    assert "as known" not in str(pr.load(stored / "results-3" / "window.pickle").summary())
    assert "weights 'karno' are taken as known" in str(pr.load(stored / "results-2" / "hazard_ratio.pickle").summary())


@pytest.mark.skipif(pd.__version__ < "3", reason="these plain pickles hold frames of pandas 3")
def test_other_pickles_of_the_second_format_open_and_print_as_they_did():
    stored = pickle.loads((Path(__file__).parents[1] / "stored" / "results-2" / "other_objects.pickle").read_bytes())
    for name, (value, printed) in stored.items():
        if " at 0x" not in printed:
            assert re.findall(r"\d+\.\d+", printed) == re.findall(r"\d+\.\d+", str(value)), name
        if hasattr(value, "plot"):
            assert value.plot().axes
