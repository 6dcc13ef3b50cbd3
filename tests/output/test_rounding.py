"""Rounding, and whose columns are rounded by their names."""

import io
import json
import pickle
import sys
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pseudoreg as pr
from pseudoreg.output.cells import fixed


def cells(table, **options):
    return [line.strip("| ").split(" | ")[1:] for line in table.as_markdown(**options).splitlines() if "| " in line][2:]


@given(st.integers(-2000, 2000), st.sampled_from([8, 16, 40, 80, 200, 400, 7]), st.integers(0, 3))
def test_halves_round_away_from_zero(count, total, decimals):
    units = int(abs(Fraction(100 * count, total)) * 10**decimals + Fraction(1, 2))
    assert Fraction(fixed(100 * (count / total), decimals)) == np.sign(count) * Fraction(units, 10**decimals)


def test_a_baseline_table_rounds_so():
    data = pd.DataFrame({"arm": np.arange(160) % 2, "smoker": np.where(np.arange(160) // 2 < 51, "yes", "no")})
    text = pr.baseline_table(data, ["smoker"], treatment="arm").as_text()
    assert "51 (63.8%)" in text
    assert "29 (36.3%)" in text


def test_a_users_columns_are_not_rounded_by_their_names():
    frame = pd.DataFrame({"rate": [0.12, 0.34], "se": [40.0, 55], "share": [0.04, 0.96], "prob": [1 / 3, 0.0002]})
    assert cells(pr.Table(frame)) == [["0.12", "40", "0.04", "0.333333"], ["0.34", "55", "0.96", "0.000200"]]
    assert cells(pr.Table(frame), digits=2)[0] == ["0.12", "40.00", "0.04", "0.33"]


@pytest.mark.few_events
def test_rows_of_our_table_keep_their_rounding_and_their_settings_are_plain(trial):
    table = pr.survival("Surv(time, event) ~ arm", trial, tau=3, treatment="arm").fit().treatment_effect(margin=-0.1)
    json.dumps(table.frame.attrs)
    assert cells(pr.Table(table.frame.assign(share=0.04))) == [[*row, "0.04"] for row in cells(table)]
    older = pickle.loads(pickle.dumps(table.frame))
    del older.attrs["our_columns"]
    assert cells(pr.Table(older)) == cells(table)


@pytest.mark.few_events
def test_a_column_named_tau_keeps_its_name(trial):
    fit = pr.rmst("Surv(time, event) ~ arm * tau", trial.assign(tau=trial["age"] > 60), tau=5).fit()
    assert "\n| tau |" in fit.treatment_effect("arm", by="tau").as_markdown()


def test_any_greek_letter_is_spelt_for_a_narrow_console(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert "gamma rho lambda Delta" in str(pr.Table(pd.DataFrame({"n": [1]}), title="γ ρ λ Δ"))
