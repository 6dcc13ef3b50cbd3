"""Advice that works when it is followed, and captions that say what a table says."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose

import pseudoreg as pr
from pseudoreg.notes import collect_warnings

pytestmark = pytest.mark.few_events


def followed(time, end, **columns):
    return pd.DataFrame({"t": np.minimum(time, end), "e": 1 * (time <= end), **columns})


def words_in(figure):
    return " ".join(" ".join(text.get_text() for text in figure.findobj(Text)).split())


@pytest.mark.parametrize("term", ["arm", "C(arm)"])
def test_censoring_by_arm_is_advised_to_use_strata_which_gives_kaplan_meier(term):
    rng, arm = np.random.default_rng(0), np.arange(800) % 2
    data = followed(rng.exponential(15 + 3 * arm), np.where(arm, rng.exponential(9, 800), 40), arm=arm)
    formula, options = f"Surv(t, e) ~ {term}", {"tau": 12, "treatment": "arm"}
    with pytest.warns(pr.CensoringWarning, match="strata='arm'"):
        pr.rmst(formula, data, **options).fit()
    mended = pr.rmst(formula, data, strata="arm", **options).fit()
    assert mended.params.iloc[1] == pytest.approx(pr.comparators.kaplan_meier(formula, data, **options).estimate)


def test_the_table_of_censoring_has_the_warnings_own_tests():
    rng, n = np.random.default_rng(2), 3000
    year, x, z = rng.normal(size=(3, n))
    data = followed(
        rng.exponential(8, n), rng.exponential(9 * np.exp(0.4 * x - 0.6 * year)), x=x, year=year, z=z + year
    )
    with collect_warnings() as raised:
        frame = pr.rmst("Surv(t, e) ~ x + z", data, tau=4, censoring="year").check_censoring().frame
    (caution,) = [caution for caution in raised if caution.kind is pr.CensoringWarning]
    assert caution.facts["p"] == frame.loc["Overall", "pvalue"]
    assert frame.loc["x", "pvalue"] < 1e-6 < frame.loc["z", "pvalue"]


@pytest.mark.parametrize("spline", ["bs(age, 4)", "cr(age, df=4)", "cr(age, df=4, constraints='center')"])
@pytest.mark.parametrize("order", [1, -1])
def test_the_advice_for_a_spline_beside_its_line_can_be_followed(trial, spline, order):
    terms = ["age", spline][::order]
    for _ in range(2):
        try:
            pr.rmst("Surv(time, event) ~ " + " + ".join(terms), trial, tau=4)
            break
        except ValueError as error:
            terms = [term for term in terms if f"remove {term!r}" not in str(error)]
            if "constraints='center'." in str(error):
                terms = [term.replace("df=4)", "df=4, constraints='center')") for term in terms]
    pr.rmst("Surv(time, event) ~ " + " + ".join(terms), trial, tau=4)
    assert "age" not in terms


def test_options_of_other_packages_point_to_ours(trial):
    model = pr.rmst("Surv(time, event) ~ arm", trial, tau=4)
    with pytest.raises(ValueError, match="groups="):
        model.fit("cluster")
    with pytest.raises(TypeError, match="groups="):
        model.fit(cov_type="cluster", cov_kwds={"groups": trial["age"]})
    for call in (model.fit, model.fit_bayes, lambda **options: pr.simulation.Method("gee", **options)):
        with pytest.raises(TypeError) as raised:
            call(qqq=1)
        assert "'self'" not in str(raised.value)


def test_setting_use_t_is_as_fitting_with_it(trial):
    model = pr.rmst("Surv(time, event) ~ arm", trial, tau=4, treatment="arm")
    fit, expected = model.fit(), model.fit(use_t=True)
    fit.conf_int()
    fit.use_t = True
    with pytest.raises(AttributeError, match=r"fit\('HC3'\)"):
        fit.cov_type = "HC3"
    assert fit.summary().as_text() == expected.summary().as_text()
    assert_allclose(fit.treatment_effect().frame, expected.treatment_effect().frame)


def test_bands_in_per_cent_are_labels(trial):
    trial["pdl1"] = np.array(["<1%", "1-49%", ">=50%"])[trial.index % 3]
    assert len(pr.rmst("Surv(time, event) ~ pdl1", trial, tau=4).fit().params) == 3


def test_a_plot_says_what_its_table_says(trial):
    plain, adjusted = (pr.rmst(f"Surv(time, event) ~ {x}", trial, tau=4, treatment="arm") for x in ("arm", "arm + Z1"))
    assert "adjusted" not in words_in(pr.plots.kaplan_meier(plain))
    assert "not adjusted" in words_in(pr.plots.kaplan_meier(adjusted))
    table = pr.tau_sensitivity(adjusted, taus=[3, 4], methods=["gee", "kaplan_meier"])
    assert "Kaplan-Meier is unadjusted" in words_in(pr.plots.tau_sensitivity(table))
    curve = pr.survival("Surv(time, event) ~ arm", trial, tau=[2, 3], treatment="arm").fit().effect_curve()
    assert "taken to be the same" in words_in(pr.plots.effect_curve(curve))


def test_a_report_gives_a_unit_and_a_monitoring_only_to_their_own(trial, tmp_path):
    def page(models, include):
        options = {"sections": "result", "time_unit": "months", "include": include, "seed": 1}
        return pr.report(models, path=tmp_path / "r.html", **options).read_text("utf-8")

    rmst, survival = (
        build("Surv(time, event) ~ arm", trial, tau=3, treatment="arm") for build in (pr.rmst, pr.survival)
    )
    assert "Times are in" not in page(survival, pr.meta_analysis([(0.1, 0.05), (0.15, 0.05)], between_sd=0.02))
    assert "Estimate, months" in page(survival, rmst.fit().treatment_effect())
    in_years = pr.rmst("Surv(time / 12, event) ~ arm", trial, tau=0.25, treatment="arm").fit().treatment_effect()
    included = page(rmst, {"Years": in_years})
    assert "months" not in included.partition("Years")[2]
    assert "τ = 0.25" in included
    information = 2 / rmst.fit().bse.iloc[1] ** 2
    looks = pr.sequential.monitor([rmst], pr.sequential.Design([0.5, 1]), information=information)
    assert re.findall(r"<p>(\w+)\. [^<]*table of monitoring", page({"A": survival, "B": rmst}, looks)) == ["B"]
