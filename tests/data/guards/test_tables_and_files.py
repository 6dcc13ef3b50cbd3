"""Every function that reads a table has the same guards; and nothing is decided by position in silence."""

import io
import os
import re
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import pseudoreg as pr

FORMULA = "Surv(time, event) ~ A + Z1"
READERS = {
    "rmst": lambda data: pr.rmst(FORMULA, data, tau=4),
    "baseline_table": lambda data: pr.baseline_table(data, ["Z1"], treatment="A"),
    "propensity_weights": lambda data: pr.propensity_weights("A ~ Z1", data),
    "select_tau": lambda data: pr.select_tau(FORMULA, data, treatment="A"),
    "kaplan_meier": lambda data: pr.comparators.kaplan_meier(FORMULA, data, tau=4, treatment="A"),
}
each_reader = pytest.mark.parametrize("read", READERS.values(), ids=READERS)


@each_reader
@pytest.mark.parametrize("name", ["USUBJID", "study_id", "pat", "SEQN"])
def test_visits_are_not_patients(trial, read, name):
    data = trial.assign(**{name: trial.index})
    read(data)
    with pytest.warns(pr.DataWarning, match=f"'{name}' repeats in 400 of the 600 rows"):
        read(data.loc[data.index.repeat(3)].reset_index(drop=True))


@each_reader
def test_studies_drugs_and_flags_are_not_taken_for_patients_or_imputations(trial, read):
    read(
        trial.assign(
            study_id=trial.index % 8, hospital_id=trial.index % 40, imp=1 * (trial.index < 30), IMP=trial["arm"]
        )
    )


@each_reader
@pytest.mark.parametrize("name", ["_Imputation_", "Imputation_", "_mi_m", ".imp", "imputation"])
def test_a_long_file_of_imputations(trial, read, name):
    long = pd.concat([trial.assign(id=trial.index, **{name: k}) for k in (1, 2, 3)], ignore_index=True)
    with pytest.warns(pr.DataWarning, match="3 imputed data sets.*pool") as caught:
        read(long)
    assert len(caught) == 1
    read(long[long[name] == 2])


def test_the_advice_on_imputations_runs(trial):
    rng = np.random.default_rng(1)
    sets = [trial.assign(Z1=np.r_[rng.normal(size=20), trial["Z1"][20:]]) for _ in range(3)]
    long = pd.concat([one.assign(**{".imp": k}) for k, one in enumerate([trial, *sets])], ignore_index=True)
    with pytest.warns(pr.DataWarning) as caught:
        pr.rmst(FORMULA, long, tau=4)
    pooled = eval(
        re.search(r"pr\.pool\(.*\)", str(caught[0].message))[0], {"pr": pr, "data": long, "formula": FORMULA, "tau": 4}
    )
    assert_allclose(pooled.params, np.mean([pr.rmst(FORMULA, one, tau=4).fit().params for one in sets], axis=0))


@pytest.mark.parametrize("arms", [("No aspirin", "Aspirin"), ("Standard of care", "Chemo"), ("Surgery", "Radiation")])
def test_the_alphabet_does_not_choose_the_treated_in_silence(trial, arms):
    data = trial.assign(arm=np.array(arms)[trial["A"]])
    options = {"tau": 4, "treatment": "arm", "propensity": "Z1", "target": "treated"}
    with pytest.warns(pr.DataWarning, match=f"treated arm is taken to be '{arms[0]}'.*treated='{arms[1]}'"):
        pr.propensity_weights("arm ~ Z1", data, target="treated")
    with pytest.warns(pr.DataWarning, match=f"treated arm is taken to be '{arms[0]}'.*reference='{arms[0]}'"):
        pr.rmst("Surv(time, event) ~ arm", data, **options)
    named = pr.rmst("Surv(time, event) ~ arm", data, reference=arms[0], **options).fit()
    assert_allclose(named.params, pr.rmst("Surv(time, event) ~ arm", trial, **options).fit().params)


@pytest.mark.parametrize("option", ["weights", "strata"])
def test_a_longer_series_is_not_matched_by_row_number_in_silence(trial, option):
    values, kept = 1 + trial["Z2"], trial[trial["age"] > 55][["time", "event", "A", "Z1"]]
    pr.rmst(FORMULA, kept, tau=4, **{option: values})
    for data in (kept.reset_index(drop=True), pl.from_pandas(kept)):
        with pytest.warns(pr.DataWarning, match="matched to them by row number"):
            pr.rmst(FORMULA, data, tau=4, **{option: values})


def test_causes_without_a_zero(trial):
    data = trial.assign(status=np.where(trial["event"], 1 + 2 * (trial.index % 2), 2))

    def incidence(status="status", **options):
        return pr.survival(f"Surv(time, {status}) ~ 1", data, tau=5, cause=1, **options).fit().params.iloc[0]

    with pytest.warns(pr.DataWarning, match=r"no one counts as censored.*censored=\[\]"):
        assert (
            incidence() == incidence(censored=[]) == pytest.approx(np.mean((data["status"] == 1) & (data["time"] <= 5)))
        )
    assert incidence(censored=2) == incidence("status * event")


def test_a_trial_with_no_censoring(trial):
    data = trial.assign(outcome=np.array(["discharge", "death"])[trial.index % 2])

    def table(**options):
        return pr.competing_risks("Surv(time, outcome) ~ A", data, tau=4, treatment="A", **options).frame

    with pytest.raises(ValueError, match=r"pass censored=\[\]"):
        table()
    pd.testing.assert_frame_equal(table(censored=[]), table(censored="censored"))
    with pytest.raises(ValueError, match="does not occur"):
        table(censored="dischrge")


def test_levels_with_undecodable_bytes_stay_apart(trial):
    raw = ("site\n" + "Zürich\nGenève\nBern\nBâle\n" * 50).encode("latin-1")
    sites = pd.Series(raw.decode(errors="surrogateescape").split()[1:], dtype=object)
    names = pr.rmst("Surv(time, event) ~ 0 + site", trial.assign(site=sites), tau=4).exog_names
    assert names == ["site[Bern]", "site[Bâle]", "site[Genève]", "site[Zürich]"]


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_printing_where_there_is_no_tau(trial, monkeypatch, encoding):
    model = pr.rmst("Surv(time, event) ~ site", trial.assign(site=trial["site"] + "區"), tau=4, treatment="site")
    fit, output = model.fit(), io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", output)
    print(model, fit.summary(), fit.treatment_effect(), repr(model.check_censoring()), fit.get_prediction(), flush=True)
    printed = output.buffer.getvalue().decode(encoding)
    assert "Difference in RMST at tau = 4" in printed
    assert "south\\u5340" in printed
    assert "τ = 4" in fit.treatment_effect().as_text()


def test_saving_leaves_a_read_only_file_and_a_pipe_alone(trial, tmp_path):
    fit, locked = pr.rmst(FORMULA, trial, tau=4, treatment="A").fit(), tmp_path / "locked.docx"
    locked.write_bytes(b"signed off")
    locked.chmod(0o444)
    for write in (fit.save, fit.summary().to_docx, lambda path: pr.report(fit.model, path=path)):
        with pytest.raises(PermissionError, match="read-only"):
            write(locked)
    assert locked.read_bytes() == b"signed off"
    if hasattr(os, "mkfifo"):
        os.mkfifo(tmp_path / "pipe")
        with pytest.raises(OSError, match="Name a regular file"):
            fit.save(tmp_path / "pipe")
        assert (tmp_path / "pipe").is_fifo()
