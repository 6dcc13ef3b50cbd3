"""Every combination of options works in both fits, or is refused with the reason."""

import html
import io
from itertools import product

import pytest
from numpy.testing import assert_allclose
from option_grid import Case, judge

import pseudoreg as pr

OPTIONS = {
    "entry": [False, True],
    "weights": [None, "weight"],
    "censoring": [None, "A + X2"],
    "strata": [None, "Z2"],
    "cov_struct": [None, "independence", "exchangeable"],
    "cause": [None, 1],
}
MODELS = {
    "rmst": lambda *given, **options: pr.rmst(*given, tau=4, **options),
    "log": lambda *given, **options: pr.rmst(*given, tau=4, link="log", **options),
    "curve": lambda *given, **options: pr.rmst_curve(*given, taus=[2, 4], df=1, **options),
    "survival": lambda *given, **options: pr.survival(*given, tau=[2, 4], link="cloglog", **options),
}


@pytest.fixture
def data(clustered):
    return clustered.assign(
        entry=clustered["time"] / 3 * (clustered["X1"] > 0.3),
        weight=1 + clustered["cluster"] % 3,
        cause=clustered["event"] * (1 + (clustered["X1"] > 1)),
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pseudoreg.CensoringWarning")  # these entry times are made from the outcome
@pytest.mark.parametrize("kind", MODELS)
def test_the_whole_grid(data, kind):
    for values in product(*OPTIONS.values()):
        options = dict(zip(OPTIONS, values, strict=True))
        entry = options.pop("entry")
        options["groups"] = options["cov_struct"] and "cluster"
        formula = f"Surv({'entry, time' if entry else 'time'}, {'cause' if options['cause'] else 'event'}) ~ A + Z2"
        if entry and (options["censoring"] or options["cov_struct"] == "exchangeable"):
            with pytest.raises(ValueError, match="delayed entry.*(strata=|cov_struct='independence')"):
                MODELS[kind](formula, data, **options)
            continue
        model, file = MODELS[kind](formula, data, **options), io.BytesIO()
        classic = model.fit("HC2").treatment_effect("A").frame.iloc[0]
        model.fit_bayes(seed=1, draws=3000).save(file)
        loaded = pr.load(io.BytesIO(file.getvalue()))
        bayesian = loaded.treatment_effect("A").frame.iloc[0]
        # They differ by the prior, and by the weighting: up to 1.5 times in spread, by the rule of "auto".
        assert abs(bayesian["estimate"] - classic["estimate"]) < 0.3 * classic["se"], options
        assert 0.85 < bayesian["se"] / classic["se"] < 1.5, options
        assert_allclose(loaded.model.fit("HC2").treatment_effect("A").frame.iloc[0], classic)
        assert str(loaded.model.check_censoring()) == str(model.check_censoring())


# Between them these have every quantity, link and option, and each pair of models that are fitted on the way.
SAMPLE = [
    Case("rmst", "log", clusters="exchangeable", weights=True),
    Case("rmst", "identity", strata=True, entry=True),
    Case("window", "identity", propensity="treated", weights=True),
    Case("time lost", "log", propensity="three arms", clusters="independence"),
    Case("survival", "cloglog", propensity="all", entry=True, weights=True),
    Case("incidence", "logit", propensity="overlap", censoring=True),
    Case("curve", "identity", strata=True, censoring=True),
    Case("common slopes", "cloglog"),
    Case("rmst", "identity", entry=True, censoring=True),
    Case("rmst", "identity", clusters="exchangeable", propensity="all"),
]


@pytest.mark.slow
@pytest.mark.parametrize("case", SAMPLE, ids=str)
def test_the_standard_error_and_the_estimate_of_the_whole_analysis(case):
    figures = judge(case, seed=1)
    assert figures["faults"] == "", figures


def test_what_cannot_be_honoured_is_refused(data):
    def build(**options):
        return pr.rmst("Surv(time, event) ~ A", data, tau=4, groups="cluster", **options)

    with pytest.raises(ValueError, match="differ within clusters.*independence"):
        build(weights=1 + data["Z2"], cov_struct="exchangeable")
    with pytest.raises(ValueError, match="under weights.*score"):
        build(weights="weight").fit("satterthwaite")
    with pytest.raises(ValueError, match="depend on the assignment"):
        build(censoring="Z2").fit().permutation_test("A")
    fit = build(weights="weight").fit()
    assert fit.permutation_test("A", seed=1).statistic == pytest.approx(fit.params["A"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("left", "options", "methods", "words"),
    [
        ("time", {"weights": "weight"}, 3, ["Zucker is left out: it does not take weights", "weighted by weight"]),
        ("time", {"censoring": "Z2"}, 2, ["Tian is left out: it cannot use the model", "Cox model of censoring on Z2"]),
        ("entry, time", {}, 3, ["Zhang-Yin is left out: it does not handle delayed entry", "entered late"]),
    ],
)
def test_comparisons_and_the_report_say_what_was_done(data, tmp_path, left, options, methods, words):
    model = pr.rmst(f"Surv({left}, event) ~ A + Z2", data, tau=4, **options)
    table = pr.compare_methods(model, treatment="A", seed=1)
    frame = table.frame
    assert any(note.startswith(words[0]) for note in table.notes)
    assert len(frame.loc["Unadjusted"]) == methods
    assert frame.loc[("Adjusted", "GEE"), "estimate"] == pytest.approx(model.fit().params["A"])
    formula = f"Surv({left}, event) ~ A"
    assert frame.loc[("Unadjusted", "GEE"), "estimate"] == pytest.approx(
        pr.rmst(formula, data, tau=4, **options).fit().params["A"]
    )
    if methods == 3:
        classic = pr.comparators.kaplan_meier(formula, data, tau=4, treatment="A", **options)
        assert frame.loc[("Unadjusted", "Kaplan-Meier"), "estimate"] == pytest.approx(classic.estimate)
    page = pr.report(model, treatment="A", taus=[3], path=tmp_path / "r.html", seed=1).read_text("utf-8")
    for text in [words[1], "whether censoring depends on the covariates"]:
        assert text in html.unescape(page)
