"""Each fault is named, with an offending value and a remedy, at every entry point."""

import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import pseudoreg as pr

FORMULA = "Surv(time, event) ~ arm + age"
ENTRY_POINTS = {
    "rmst": lambda f, d, tau: pr.rmst(f, d, tau=tau),
    "curve": lambda f, d, tau: pr.rmst_curve(f, d, taus=[tau, 1, 2], df=1),
    "comparator": lambda f, d, tau: pr.comparators.tian(f, d, tau=tau, treatment="arm"),
    "methods": lambda f, d, tau: pr.compare_methods(f, d, tau=tau, treatment="arm"),
}


def with_value(column, value):
    return lambda d: d.assign(
        **{column: pd.Series([value, *d[column][1:]], dtype=object if isinstance(value, str) else None)}
    )


FAULTS = [
    (FORMULA, lambda d: d.assign(event=d["event"] + 1), "'event' holds 1, 2.*Surv\\(time, event == 2\\)"),
    (FORMULA, with_value("event", 2), "holds 0, 1, 2.*event == 2.*cause="),
    (FORMULA, lambda d: d.assign(event=d["event"].map({0: "alive", 1: "dead"})), "event == 'dead'"),
    ("Surv(event, time) ~ arm", None, "swapped.*Surv\\(time, event\\)"),
    ("Surv(time, OS_CNSR.astype(bool)) ~ arm", lambda d: d.assign(OS_CNSR=1 - d["event"]), "OS_CNSR == 0"),
    ("Surv(time, event) ~ arm + I(age^2)", None, "not a power"),
    ("Surv(time, event) ~ arm + age-Z1", lambda d: d.assign(**{"age-Z1": 1}), "Q\\('age-Z1'\\)"),
    ("Surv(time, event) ~ arm + bs(age, df=5000)", None, "limit is 1,000"),
    (FORMULA, lambda d: d.assign(age=np.where(d["X1"] < 0.5, "ND", d["age"])), "'age'.*as text.*'ND'"),
    ("time ~ arm", None, "Surv\\(time, event\\) on the left"),
    ("Surv(time, time, event, type='interval') ~ arm", None, "Interval censoring is not supported"),
    ("Surv(time, CNSR) ~ arm", lambda d: d.assign(CNSR=1 - d["event"]), "flags censoring.*CNSR == 0"),
    (FORMULA, with_value("age", "."), "'age'.*'\\.'.*na_values"),
    (FORMULA, with_value("time", "n/a"), "'time'.*'n/a'.*na_values"),
    ("Surv(time, event == 1) ~ arm", with_value("event", "."), "'event'.*'\\.'"),
    ("Surv(time, event) ~ arm + I(age > 60)", with_value("age", "<40"), "'age'.*'<40'"),
    (FORMULA, lambda d: d.assign(age=d["age"].astype(str) + ",5"), "'age'.*,5'.*decimal=','"),
    (FORMULA, lambda d: d.assign(age=d["age"].astype(str)), "pd.to_numeric.*C\\(age\\)"),
    (FORMULA, lambda d: d.assign(time=pd.to_timedelta(d["time"], "D")), "'time' holds dates or durations"),
    (FORMULA, lambda d: d.assign(time=pd.Timestamp("2020-03-01", tz="UTC")), "'time' holds dates.*2020"),
    (FORMULA, lambda d: d.assign(time="2020-03-01"), "'time' holds dates as text"),
    (FORMULA, with_value("time", -3.0), "'time' is negative.*-3"),
    (FORMULA, with_value("time", np.inf), "'time' is not finite.*inf"),
    (FORMULA, with_value("age", -np.inf), "'age' is not finite.*-inf"),
    ("Surv(time, event) ~ arm + np.log(Z1)", None, "'np.log\\(Z1\\)' is not finite"),
    ("Surv(time, event) ~ arm + pd.cut(age, [50, 60, 70])", None, "gives no level.*age ="),
    ("Surv(time, event) ~ arm + aeg", None, "'aeg' is not a column.*Did you mean 'age'"),
    ("Surv(time, event) ~ arm + ph.ecog", lambda d: d.assign(**{"ph.ecog": 1}), "Q\\('ph.ecog'\\)"),
    ("Surv(time, event) ~ arm + tumour size", None, "Q\\('its name'\\)"),
    ("Surv(time, event) ~ arm + log(age)", None, "'log'.*np.log"),
    (FORMULA, lambda d: pd.concat([d, d["age"]], axis=1), "2 columns named 'age'"),
    (FORMULA, lambda d: d.assign(event=0), "no event"),
    (FORMULA, lambda d: d.assign(time=d["time"] + 5), "no event before tau"),
    (FORMULA, lambda d: d.assign(age=np.nan), "No row is complete.*'age'"),
    (FORMULA, lambda d: d[:0], "no rows"),
    (FORMULA, lambda d: d[d["arm"] == "new"], "arm has only one level, 'new'"),
    (
        "Surv(time, event) ~ arm + age + months",
        lambda d: d.assign(months=12 * d["age"] + 6),
        "'months'.*'Intercept', 'age'",
    ),
    (
        "Surv(time, event) ~ arm * site",
        lambda d: d[(d["arm"] != "new") | (d["site"] != "west")],
        "arm\\[T.new\\]:site\\[T.west\\].*empty",
    ),
    (
        "Surv(time, event) ~ arm * site",
        lambda d: d[(d["arm"] == "new") | (d["site"] != "north")],
        "site\\[T.west\\].*empty",
    ),
    ("Surv(time, event) ~ arm + C(site, Treatment('North'))", None, "'North'.*'north'"),
    ("Surv(time, event) ~ arm + C(Z1)", None, "fewer than its 200 rows.*C\\(Z1\\)"),
]


@pytest.mark.parametrize("entry", ENTRY_POINTS)
@pytest.mark.parametrize(("formula", "spoil", "message"), FAULTS, ids=[fault[2] for fault in FAULTS])
def test_faults_in_the_data(trial, entry, formula, spoil, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ENTRY_POINTS[entry](formula, spoil(trial) if spoil else trial, 5)


@pytest.mark.parametrize("entry", ENTRY_POINTS)
@pytest.mark.parametrize(
    ("tau", "message"),
    [
        (0, "above 0, not 0"),
        (-1, "above 0"),
        (np.nan, "finite"),
        ("5", "must be a number"),
        (True, "must be a number"),
        (9, "largest tau allowed is 8\\.$"),
    ],
)
def test_bad_tau(trial, entry, tau, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ENTRY_POINTS[entry](FORMULA, trial, tau)


@pytest.mark.parametrize(
    ("time", "event", "message"),
    [
        ([1, 2, 3], [1, 2, 2], "holds 1, 2"),
        ([1, 0, 1, 1], [5.0, 3.5, 2.0, 1.0], "swapped"),
        ([1, 2, 3], [1, 0], "2 values, but there are 3"),
        (["1,5", "2,5", "3"], [1, 0, 1], "decimal"),
        ([[1, 2], [3, 4]], [1, 0], "one-dimensional"),
        ([1, 1.5, 1.5], [1, 1, 0], "largest tau allowed is 1.5"),
    ],
)
def test_faults_in_arrays(time, event, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pr.pseudo_rmst(time, event, 2)
    with pytest.raises((ValueError, TypeError), match=message):
        pr.PseudoRMST(time, np.ones(len(time)), event, tau=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"link": "cloglog"}, "'identity', 'log'"),
        ({"missing": "omit"}, "'drop', 'raise'"),
        ({"strata": "stie"}, "Did you mean 'site'"),
        ({"strata": [1, 2]}, "2 values, but there are 200"),
        ({"strata": pd.Series(0, range(1, 201))}, "no entry for the row labelled 0"),
        ({"groups": np.zeros(200)}, "single cluster"),
        ({"cov_struct": "exchangeable"}, "needs clusters"),
        ({"subset": "age > 50"}, "boolean mask"),
        ({"subset": np.arange(200) % 2}, "only 0 and 1"),
        ({"cause": 2}, "cause=2 does not occur"),
        ({"cause": 0}, "at least 1"),
        ({"tau": [3, 5]}, "rmst_curve"),
    ],
)
def test_bad_options(trial, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pr.rmst(FORMULA, trial, **{"tau": 5} | options)


def test_a_series_that_cannot_be_matched_is_refused(trial):
    with pytest.raises(ValueError, match="ambiguous. Pass a boolean mask"):
        pr.rmst(FORMULA, trial.set_axis(np.arange(200) % 100), tau=5, subset=range(80))
    with pytest.raises(ValueError, match="ambiguous"):
        pr.rmst(FORMULA, trial.set_axis(np.arange(200) % 100), tau=5, strata=trial["site"])


@pytest.mark.parametrize(
    ("formula", "spoil", "message"),
    [
        (
            FORMULA,
            lambda d: d.assign(arm=np.where(d["X2"] & d["A"], "New ", d["arm"])),
            "'arm'.*case, spaces.*'New '",
        ),
        (FORMULA, lambda d: d.assign(arm=np.where(d["X2"] & d["A"], ".", d["arm"])), "'arm' has the label '\\.'"),
        ("Surv(time, censored) ~ arm", lambda d: d.assign(censored=d["event"]), "named for censoring"),
    ],
)
def test_doubtful_data_warn(trial, formula, spoil, message):
    with pytest.warns(pr.DataWarning, match=message):
        pr.rmst(formula, spoil(trial), tau=4)


@pytest.mark.parametrize(
    ("event", "labels", "message"),
    [
        ("status != 'censored'", ["Censored", "Dead"], "'censored', which never occurs.*Did you mean 'Censored'"),
        ("status != '1'", [1, 2], "'1', which never occurs.*It holds"),
        ("status > 0", [1, 2], "true for every patient.*holds 1, 2"),
    ],
)
def test_a_comparison_that_censors_no_one_warns(trial, event, labels, message):
    with pytest.warns(pr.DataWarning) as caught:
        pr.rmst(f"Surv(time, {event}) ~ arm", trial.assign(status=np.array(labels)[trial["event"]]), tau=4)
    assert re.search(message, str(caught[0].message))


def test_short_follow_up_in_one_cell_of_an_interaction(trial):
    trial.loc[(trial["A"] == 1) & (trial["Z2"] == 1) & (trial["time"] > 3), ["time", "event"]] = [3.0, 0]
    with pytest.warns(pr.FollowUpWarning, match="arm, Z2 = 'new, 1'"):
        pr.rmst("Surv(time, event) ~ arm * Z2", trial, tau=5)


@pytest.mark.parametrize("twin", ["né.", "ne\u0301", "ｎé", "né\x07", "<b>né</b>&nbsp;", "**né**", "\x1b[31mné\x1b[0m"])
def test_labels_that_only_look_different_warn(trial, twin):
    trial["arm"] = pd.Series([["ER+", "ER-", "né", twin][row % 4] for row in range(200)], dtype=object)
    with pytest.warns(pr.DataWarning, match="'né', ") as caught:
        pr.rmst(FORMULA, trial, tau=4)
    assert "ER" not in str(caught[0].message)


@pytest.mark.parametrize("column", ["arm", "A"])
def test_short_follow_up_in_one_arm(trial, column):
    trial.loc[(trial["A"] == 1) & (trial["time"] > 3), ["time", "event"]] = [3.0, 0]
    with pytest.warns(pr.FollowUpWarning, match=f"{column} = ('new'|1) .*tau=3"):
        pr.rmst(f"Surv(time, event) ~ {column}", trial, tau=5)
    with pytest.raises(ValueError, match="arm = 'new'.*largest tau allowed is 3"):
        pr.rmst(FORMULA, trial, tau=5, strata="arm")


@pytest.mark.slow
def test_size_limits_are_checked_before_allocation():
    rng = np.random.default_rng(0)
    n = 200_000
    data = {
        "t": rng.exponential(size=n),
        "e": np.ones(n),
        "id": np.arange(n),
        "a": rng.integers(40, size=n),
        "b": rng.integers(40, size=n),
    }
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="limit is 1,000. C\\(id\\) is a factor with 200,000 levels"):
            pr.rmst("Surv(t, e) ~ C(id)", data, tau=1)
        with pytest.raises(ValueError, match="limit is 1,000.*C\\(a\\):C\\(b\\)"):
            pr.rmst("Surv(t, e) ~ C(a) * C(b)", data, tau=1)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
    with pytest.raises(ValueError, match="limited to 60 coefficients, but the model has 79"):
        pr.rmst("Surv(t, e) ~ C(a) + C(b)", data, tau=1, subset=range(3000)).fit_bayes()
