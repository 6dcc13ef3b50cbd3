"""A cut by the calendar, against the data cut by hand."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import pseudoreg as pr
from pseudoreg.sequential import cut

pytestmark = pytest.mark.few_events
DAY, SAS_EPOCH, MONTH = pd.Timestamp("2023-07-03"), pd.Timestamp("1960-01-01"), 365.25 / 12


@pytest.fixture
def adtte():
    """Some enter on the cut-off day, and some have their event on that day or the next."""
    rng, n = np.random.default_rng(0), 300
    start = pd.Series(pd.Timestamp("2022-01-01") + pd.to_timedelta(rng.integers(0, 700, n), unit="D"))
    end = start + pd.to_timedelta(1 + np.floor(rng.exponential(400, n)), unit="D")
    start[:12] = [DAY] * 4 + [DAY - pd.Timedelta(days=days) for days in range(150, 310, 20)]
    end[:12] = [DAY + pd.Timedelta(days=9)] * 4 + [DAY] * 4 + [DAY + pd.Timedelta(days=1)] * 4
    frame = pd.DataFrame({"STARTDT": start, "ADT": end, "CNSR": 0, "TRTP": np.array(["A", "B"])[np.arange(n) % 2]})
    return frame.assign(AVAL=(end - start).dt.days + 1)


def model(data, days=1):
    return pr.rmst("Surv(AVAL, CNSR == 0) ~ TRTP", data, tau=365 / days, treatment="TRTP", reference="A")


def by_hand(adtte, days=1, first_day=1):
    kept = adtte[(DAY - adtte["STARTDT"]).dt.days + first_day > 0]
    time = (kept["ADT"].clip(upper=DAY) - kept["STARTDT"]).dt.days + first_day
    return model(kept.assign(AVAL=time / days, CNSR=1 * (kept["ADT"] > DAY)), days).fit().summary_frame()


FORMS = {
    "timestamps": (lambda dates: dates, DAY),
    "dates": (lambda dates: dates.dt.date, datetime.date(2023, 7, 3)),
    "text": (lambda dates: dates.dt.strftime("%Y-%m-%d"), "2023-07-03"),
    "the day's end": (lambda dates: dates, "2023-07-03T23:59:59"),
    "times of day": (lambda dates: dates + pd.Timedelta(hours=15), "2023-07-03"),
    "New York": (lambda dates: dates.dt.tz_localize("America/New_York"), "2023-07-03"),
    "Sydney": (lambda dates: dates.dt.tz_localize("Australia/Sydney"), pd.Timestamp("2023-07-02 20:00", tz="UTC")),
    "offsets": (lambda dates: dates.dt.tz_localize("Europe/London").map(pd.Timestamp.isoformat), "2023-07-03"),
    "SAS": (lambda dates: (dates - SAS_EPOCH).dt.days.astype(float), (DAY - SAS_EPOCH).days),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("unit", "days"), [("days", 1), ("months", MONTH)])
def test_every_form_of_date_cuts_as_by_hand(adtte, form, unit, days):
    convert, at = FORMS[form]
    data = adtte.assign(STARTDT=convert(adtte["STARTDT"]), ADT=convert(adtte["ADT"]), AVAL=adtte["AVAL"] / days)
    for own, options in ((data, {}), (data.drop(columns="ADT"), {"first_day": 1})):
        found = cut(model(own, days), at=at, entry="STARTDT", time_unit=unit, **options)
        assert_allclose(found.fit().summary_frame(), by_hand(adtte, days))


def test_polars_dates_and_a_first_day_of_zero(adtte):
    data = adtte.assign(AVAL=adtte["AVAL"] - 1)
    table = pl.DataFrame({name: data[name].tolist() for name in data}).with_columns(pl.col("STARTDT", "ADT").dt.date())
    found = cut(model(table), at=DAY, entry="STARTDT", time_unit="days")
    assert_allclose(found.fit().summary_frame(), by_hand(adtte, first_day=0))


def test_rounded_months_keep_the_events_of_the_last_day(adtte):
    data = adtte.assign(AVAL=(adtte["AVAL"] / MONTH).round(2))
    found = cut(model(data, MONTH), at=DAY, entry="STARTDT", time_unit="months").fit()
    events = ((adtte["ADT"] <= DAY) & (data["AVAL"] <= 365 / MONTH)).sum()
    assert found.summary().tables[0].frame.loc["Events by τ"].item() == str(events)


def test_a_day_lasts_until_its_end_where_times_have_hours(adtte):
    entered = (adtte["STARTDT"] + pd.Timedelta(hours=9.5)).dt.tz_localize("Europe/London")
    data = adtte.drop(columns="ADT").assign(STARTDT=entered, AVAL=adtte["AVAL"] - 0.7)
    before_midnight = (pd.Timestamp("2023-07-04", tz="Europe/London") - entered) / pd.Timedelta(days=1)
    expected = cut(model(data), at=0, entry=-before_midnight).fit().params
    assert_allclose(cut(model(data), at="2023-07-03", entry="STARTDT", time_unit="days").fit().params, expected)


def test_what_the_data_leave_open_is_warned_of_and_travels(adtte):
    bare = adtte.drop(columns="ADT")
    with pytest.warns(pr.DataWarning, match="first_day=1"):
        look = cut(model(bare), at=DAY, entry="STARTDT", time_unit="days")
    assert "first_day=1" in look.fit().treatment_effect().as_csv()
    convert, at = FORMS["SAS"]
    months = bare.assign(STARTDT=convert(bare["STARTDT"]), AVAL=bare["AVAL"] / MONTH)
    with pytest.warns(pr.DataWarning, match="time_unit='months'"):
        cut(model(months, MONTH), at=at, entry="STARTDT", first_day=1)
    with pytest.warns(pr.DataWarning, match="another unit"):
        cut(model(months, MONTH), at=500, entry=months["STARTDT"] - 22_646, time_unit="months")
    shown = cut(model(months.assign(ADT=convert(adtte["ADT"])), MONTH), at=at, entry="STARTDT")
    assert_allclose(shown.fit().summary_frame(), by_hand(adtte, MONTH))


def test_what_is_no_whole_date_is_refused(adtte):
    text, digits = adtte["STARTDT"].dt.strftime("%Y-%m-%d"), adtte["STARTDT"].dt.strftime("%Y%m%d").astype(int)
    cases = [
        ("holds '2023-07'", {"entry": text.mask(text.index == 3, "2023-07")}),
        ("holds '03/07/2023'", {"entry": text.mask(text.index == 3, "03/07/2023")}),
        ("holds '2023-02-30'", {"at": "2023-02-30"}),
        ("at holds", {"at": pd.NaT}),
        ("format='%Y%m%d'", {"entry": digits, "at": 20230703}),
        ("time_unit='days' and first_day=1", {"time_unit": "weeks"}),
        ("time_unit='days' and first_day=1", {"first_day": 0}),
        ("0 or 1", {"first_day": 2}),
    ]
    for message, options in cases:
        with pytest.raises(ValueError, match=message):
            cut(model(adtte), **{"at": DAY, "entry": "STARTDT", "time_unit": "days"} | options)


def test_a_cut_model_can_be_cut_earlier_but_not_later(adtte):
    options = {"entry": "STARTDT", "time_unit": "days"}
    later = cut(model(adtte), at="2023-10-01", **options)
    assert_allclose(cut(later, at=DAY, **options).fit().summary_frame(), by_hand(adtte))
    with pytest.raises(ValueError, match="cut at 2023-10-01 already"):
        cut(later, at="2023-10-02", **options)
    days = (adtte["STARTDT"] - adtte["STARTDT"].min()).dt.days
    with pytest.raises(ValueError, match="cut at 900 already"):
        cut(cut(model(adtte), at=900, entry=days), at=1000, entry=days)


@pytest.mark.parametrize(("unit", "days", "decimals"), [("months", 30.4, 12), ("months", 30, 2), ("years", 365, 2)])
def test_the_events_own_dates_decide_whatever_the_length_of_a_month(adtte, unit, days, decimals):
    data = adtte.assign(AVAL=(adtte["AVAL"] / days).round(decimals))
    found = cut(model(data, days), at=DAY, entry="STARTDT", time_unit=unit, first_day=1).fit()
    events = ((adtte["ADT"] <= DAY) & (data["AVAL"] <= 365 / days)).sum()
    assert found.summary().tables[0].frame.loc["Events by τ"].item() == str(events)
    assert_allclose(found.params, by_hand(adtte, days)["estimate"], atol=2 * 10.0**-decimals)


def test_seconds_another_origin_and_months_taken_for_days_warn(adtte):
    bare, days = adtte.drop(columns="ADT"), (adtte["STARTDT"] - SAS_EPOCH).dt.days
    options = {"time_unit": "days", "first_day": 1}
    with pytest.warns(pr.DataWarning, match="another unit"):
        cut(model(bare), at=86_400 * 23_194, entry=86_400 * days, **options)
    with pytest.warns(pr.DataWarning, match="another origin"):
        cut(model(bare), at=45_110, entry=days, **options)
    with pytest.warns(pr.DataWarning, match="time_unit='months'"):
        cut(model(bare.assign(AVAL=bare["AVAL"].clip(upper=900) / MONTH), MONTH), at=DAY, entry="STARTDT", **options)
