import io
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from definitions import default_prior
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose
from scipy import stats

import pseudoreg as pr

LABEL = r"_$\broken^$ 5%"
FORMULA = "Surv(time, event) ~ arm + Z1"


def texts(figure):
    figure.savefig(io.BytesIO(), dpi=30)  # mathematics that cannot be parsed would raise here
    return [text.get_text() for text in figure.findobj(Text)]


@pytest.mark.slow
def test_labels_stay_text_and_settings_stay_put(trial):
    trial["arm"] = trial["arm"].replace("new", LABEL)
    before = dict(dict.items(matplotlib.rcParams))
    bayes = pr.rmst(FORMULA, trial, tau=5).fit_bayes(seed=1)
    figures = [
        pr.plots.kaplan_meier(FORMULA, trial, tau=5, treatment="arm"),
        pr.plots.forest(bayes.treatment_effect("arm")),
        pr.plots.posterior(bayes, treatment="arm", above=0),
        pr.plots.exceedance(bayes, treatment="arm"),
        pr.plots.residuals(bayes, "arm"),
        pr.plots.effect_curve(pr.rmst_curve(FORMULA, trial).fit().effect_curve("arm")),
        pr.plots.trace(pr.rmst("Surv(time, event) ~ 0 + arm", trial, tau=5).fit_bayes(seed=1)),
        pr.plots.tau_sensitivity(
            pr.tau_sensitivity(FORMULA, trial, treatment="arm", taus=[3], methods="gee"), time_unit=LABEL
        ),
    ]
    for figure in figures:
        assert any(LABEL in text for text in texts(figure))
    assert dict(dict.items(matplotlib.rcParams)) == before


def test_the_survival_plot_shows_the_data(veteran):
    ax = Figure().subplots()
    figure = pr.plots.kaplan_meier("Surv(time, status) ~ trt", veteran, tau=365, treatment="trt", ax=ax)
    assert figure is ax.figure
    arms = pr.comparators.kaplan_meier("Surv(time, status) ~ trt", veteran, tau=365, treatment="trt").arms
    for shading, area in zip(ax.collections, arms["estimate"], strict=True):
        x, y = shading.get_paths()[0].vertices.T
        assert abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2 == pytest.approx(area)
    counts = [text.get_text() for text in ax.texts if text.xy[0] == 200]
    assert counts == [str(n) for n in (veteran["time"] >= 200).groupby(veteran["trt"], observed=True).sum()]


@pytest.mark.slow
def test_the_densities_are_the_posteriors_and_the_priors(trial):
    model = pr.rmst(FORMULA, trial, tau=5)
    bayes, (_, covariance) = model.fit_bayes(seed=1), default_prior(model)
    for options in ({"expression": "arm[T.new]"}, {"treatment": "arm"}):
        posterior, prior = pr.plots.posterior(bayes, **options).axes[0].lines
        x = posterior.get_xdata()
        assert np.trapezoid(posterior.get_ydata() * x, x) == pytest.approx(bayes.params.iloc[1], abs=0.005)
        assert_allclose(prior.get_ydata(), stats.norm(0, covariance[1, 1] ** 0.5).pdf(x))
    named = model.fit_bayes(prior={"arm[T.new]": stats.t(3, 0, 0.5)}, seed=1)
    x, y = pr.plots.posterior(named, treatment="arm").axes[0].lines[1].get_data()
    assert_allclose(y, stats.t(3, 0, 0.5).pdf(x), rtol=1e-3)
    x, y = pr.plots.exceedance(bayes, "Z1").axes[0].lines[0].get_data()
    assert y[200] == pytest.approx(bayes.prob("Z1", above=x[200]).value)


def test_a_spike_is_not_smeared(trial):
    prior = stats.Mixture([stats.Normal(mu=0, sigma=0.005), stats.Normal(mu=0, sigma=1)], weights=[0.7, 0.3])
    bayes = pr.rmst(FORMULA, trial, tau=5).fit_bayes(prior={"arm[T.new]": prior}, seed=1)
    x, y = pr.plots.posterior(bayes, "arm[T.new]").axes[0].lines[0].get_data()
    drawn = np.trapezoid(y * (abs(x) < 0.02), x)
    assert drawn == pytest.approx(bayes.prob("arm[T.new]", above=-0.02, below=0.02).value, abs=0.01)


def test_a_forest_of_ratios_is_centred_on_one(trial):
    table = pr.rmst(FORMULA, trial, tau=5).fit().treatment_effect("arm", scale="ratio")
    interval, _, reference = pr.plots.forest(table).axes[0].lines
    assert_allclose(interval.get_xdata(), table.frame.iloc[0][["lower", "upper"]])
    assert list(reference.get_xdata()) == [1, 1]


def test_wrong_inputs(trial):
    gee = pr.rmst(FORMULA, trial, tau=5).fit()
    with pytest.raises(TypeError, match="fit_bayes"):
        pr.plots.trace(gee)
    with pytest.raises(TypeError, match="effect_curve"):
        pr.plots.effect_curve(gee.treatment_effect("arm"))


@pytest.mark.slow
def test_importing_loads_no_plotting_arviz_or_dask():
    program = "import sys, pseudoreg; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    assert "pseudoreg.plots" in loaded
    assert [name for name in loaded if name.startswith(("matplotlib", "arviz", "dask", "distributed", "jinja2"))] == []


def test_a_long_arm_leaves_its_rmst_on_the_page(gbsg):
    model = pr.rmst("Surv(rfstime, status) ~ hormon", gbsg, tau=1825, treatment="hormon")
    labels = {"yes": "Tamoxifen 30 mg daily for two years plus chemotherapy", "no": "Chemotherapy alone, six cycles"}
    figure = pr.plots.kaplan_meier(model, labels=labels, time_unit="days")
    figure.draw_without_rendering()
    assert figure.axes[0].get_legend().get_window_extent().x1 < figure.bbox.x1
