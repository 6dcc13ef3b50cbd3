from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from definitions import area, height, leave_one_out
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pseudoreg as pr

# Generated data may have no one censored.
pytestmark = pytest.mark.filterwarnings("ignore:.*so no one counts as censored:pseudoreg.DataWarning")
patients = st.lists(st.tuples(st.integers(0, 7), st.integers(0, 2)), min_size=1, max_size=14)


def allowed(rows, tau):
    last = max(time for time, _ in rows)
    return tau <= last or all(status for time, status in rows if time == last)


# From pseudomean of R's pseudo 1.4.3, as fractions.
@pytest.mark.parametrize(
    ("time", "event", "tau", "expected"),
    [
        ([0, 0, 1, 2, 3, 5], [1, 0, 1, 0, 1, 0], 4, "0 23/8 3/8 89/24 19/8 121/24"),
        ([1, 2, 3, 4, 6], [1, 0, 1, 0, 1], 6, "1 5 2 13/2 13/2"),
        ([1, 2, 3, 3, 5, 7], [0, 1, 1, 0, 1, 0], 3, "14/5 9/5 61/20 61/20 61/20 61/20"),
        ([1, 2, 3, 4, 4], [1, 0, 1, 1, 1], 9, "1 11/3 8/3 25/6 25/6"),
    ],
)
def test_agrees_with_r(time, event, tau, expected):
    assert_allclose(pr.pseudo_rmst(time, event, tau), [float(Fraction(x)) for x in expected.split()], atol=1e-12)


@given(patients, st.integers(1, 18))
def test_is_the_leave_one_out_definition(rows, halves):
    tau, (time, status) = Fraction(halves, 2), zip(*rows, strict=True)
    assume(allowed(rows, tau) and any(s == 1 and t < tau for t, s in rows))
    ended = [int(s > 0) for s in status]
    assert_allclose(pr.pseudo_rmst(time, ended, float(tau)), leave_one_out(time, ended, tau), atol=1e-11)
    assert_allclose(pr.pseudo_rmst(time, status, float(tau), cause=1), leave_one_out(time, status, tau, 1), atol=1e-11)


@given(patients, patients)
def test_strata_and_several_taus_are_separate_jackknives(first, second):
    first, second = [*first, (0, 1), (8, 0)], [*second, (8, 1)]
    rows = pd.DataFrame([(*row, name) for name, part in (("a", first), ("b", second)) for row in part])
    rows = rows.sample(frac=1, random_state=0)
    values = pr.pseudo_rmst(rows[0], rows[1] > 0, [6, 2.5], strata=rows[2])
    for name in "ab":
        part = rows[rows[2] == name]
        expected = [leave_one_out(part[0], (part[1] > 0) * 1, tau) for tau in (6, Fraction(5, 2))]
        assert_allclose(values[rows[2] == name], np.transpose(expected), atol=1e-11)


def test_times_that_are_close_but_distinct_keep_their_order():
    rng = np.random.default_rng(0)
    steps, event = np.r_[rng.integers(6, size=30), 2**24], np.r_[rng.integers(2, size=30), 1]
    expected = leave_one_out([1 + Fraction(int(step), 2**24) for step in steps], event, 2)
    assert_allclose(pr.pseudo_rmst(1 + steps * 2.0**-24, event, 2), expected, atol=1e-12)


@given(patients, st.integers(1, 40), st.sampled_from([None, 1]))
def test_they_average_to_the_area_for_every_tau(rows, halves, cause):
    tau, (time, status) = Fraction(halves, 2), zip(*rows, strict=True)
    assume(allowed(rows, tau) and any(s == 1 and t < tau for t, s in rows))
    event = status if cause else [int(s > 0) for s in status]
    assert pr.pseudo_rmst(time, event, float(tau), cause=cause).mean() == pytest.approx(area(time, event, tau, cause))


def test_past_a_last_event_that_follows_a_censoring():
    # The curve is 1, 4/5 and 8/15 until it ends at 5, so its area is 11/3. Without the last patient it is 13/4.
    values = pr.pseudo_rmst([1, 2, 3, 4, 5], [1, 0, 1, 0, 1], [5, 9, 60])
    assert_allclose(values.mean(axis=0), 11 / 3)
    assert_allclose(values[-1], 5 * 11 / 3 - 4 * 13 / 4)
    strata = pr.pseudo_rmst([1, 2, 3, 4, 5, 1, 70], [1, 0, 1, 0, 1, 1, 0], 60, strata=list("aaaaabb"))
    assert_allclose(strata[:5], values[:, 2])


def test_without_censoring_it_is_the_restricted_time_even_in_a_large_trial():
    time = np.random.default_rng(0).exponential(size=300_000)
    assert_allclose(pr.pseudo_rmst(time, np.ones(len(time)), 2), np.minimum(time, 2), atol=1e-14)


@pytest.mark.slow
def test_a_large_censored_trial_matches_extended_precision():
    rng = np.random.default_rng(0)
    time, event = np.sort(rng.exponential(size=200_000)), rng.random(200_000) < 0.7

    def area(time, event):
        survival = np.cumprod(1 - event / np.arange(len(time), 0, -1, dtype=np.longdouble))
        return np.r_[1, survival] @ np.diff(np.minimum(np.r_[0, time, 3], 3).astype(np.longdouble))

    values, n = pr.pseudo_rmst(time, event, 3), len(time)
    for i in (0, 777, 100_000, 185_000, n - 1):
        assert values[i] == pytest.approx(
            n * area(time, event) - (n - 1) * area(np.delete(time, i), np.delete(event, i)), abs=1e-6
        )


def test_times_lost_and_the_rmst_add_up_to_tau(pbc):
    parts = [pr.pseudo_rmst(pbc["time"], pbc["status"], 3000, cause=cause) for cause in (1, 2)]
    assert_allclose(sum(parts) + pr.pseudo_rmst(pbc["time"], pbc["status"] > 0, 3000), 3000, rtol=1e-12)


def test_cumulative_incidence_worked_by_hand():
    # Cause 1 has 1/4 from time 1, and 1/4 + (3/4)(1/2) = 5/8 from time 4. The time lost grows at that rate.
    time, causes = [1, 2, 3, 4], [1, 0, 2, 1]
    curves = pr.plots.kaplan_meier(
        "Surv(t, c) ~ g", {"t": time * 2, "c": causes * 2, "g": [0] * 4 + [1] * 4}, tau=4, treatment="g", cause=1
    )
    assert curves.axes[0].lines[0].get_ydata()[-1] == 0.625
    assert pr.pseudo_rmst(time, causes, 4, cause=1).mean() == pytest.approx(0.75)


def test_shapes_and_negative_zero():
    time, event = [-0.0, 1.0, 2.0], [1, 1, 0]
    assert pr.pseudo_rmst(time, event, 2).tolist() == [0, 1, 2]
    assert pr.pseudo_rmst(time, event, [2]).shape == (3, 1)


def test_incomplete_rows_are_refused_and_no_event_is_reported():
    with pytest.raises(ValueError, match="missing in 'time'"):
        pr.pseudo_rmst([1, np.nan, 3], [1, 1, 1], 2)
    with pytest.warns(pr.DataWarning, match="no event before tau=2"):
        assert pr.pseudo_rmst([1, 3, 4], [0, 1, 1], 2).tolist() == [2, 2, 2]


@given(patients, st.integers(1, 16))
def test_survival_and_incidence_are_the_leave_one_out_definition(rows, halves):
    tau, (time, status) = Fraction(halves, 2), zip(*rows, strict=True)
    assume(tau < max(time) and any(s == 1 and t <= tau for t, s in rows))
    for codes, cause in (([int(s > 0) for s in status], None), (status, 1)):
        censored = [] if cause and 0 not in codes else None
        values = pr.pseudo_survival(time, codes, float(tau), cause=cause, censored=censored)
        assert_allclose(values, leave_one_out(time, codes, tau, cause, height), atol=1e-11)
        assert np.mean(values) == pytest.approx(float(height(time, codes, tau, cause)))


@given(patients, st.integers(1, 6))
def test_a_window_is_the_leave_one_out_definition(rows, start):
    time, ended = zip(*[(t, int(s > 0)) for t, s in [*rows, (6.5, 1), (8, 0)]], strict=True)
    expected = leave_one_out(time, ended, 7) - leave_one_out(time, ended, start)
    assert_allclose(pr.pseudo_rmst(time, ended, 7, start=start), expected, atol=1e-11)
