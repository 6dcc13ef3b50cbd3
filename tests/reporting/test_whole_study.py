"""Several endpoints, imputed data, and a document that says what was done, once, in the reader's words."""

import html
import re
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import survdiff

import pseudoreg as pr
from pseudoreg.notes import collect_warnings

FORMULA = "Surv(time, event) ~ arm + Z1"


def model_of(data, formula=FORMULA, **options):
    return pr.rmst(formula, data, **{"tau": 4, "treatment": "arm"} | options)


def cohort(n=1200):
    """x raises the chance of treatment, of the event and of censoring."""
    rng = np.random.default_rng(1)
    x = rng.normal(size=n)
    arm = 1 * (rng.random(n) < 1 / (1 + np.exp(-x)))
    time, end = rng.exponential(4 * np.exp(0.4 * arm - 0.7 * x)), rng.exponential(8 * np.exp(-x))
    columns = {"x": x, "arm": arm, "s": rng.choice(["u", "v"], n), "time": np.minimum(time, end), "event": time <= end}
    return pd.DataFrame(columns)


def test_several_endpoints_make_one_document(trial, text):
    models = {"Overall survival": model_of(trial), "Relapse": model_of(trial.assign(time=trial["time"] * 0.9), tau=3)}
    page = text(models, sections="frequentist", margin={"Relapse": -0.2}, across_endpoints="holm", time_unit="years")
    assert (page.count("Methods\n"), page.count("Patients and events"), page.count("Baseline char")) == (1, 1, 1)
    numbers = re.findall(r"^Table (\d+)\. ", page, re.MULTILINE)
    assert numbers == [str(k + 1) for k in range(len(numbers))]
    table = pr.compare_endpoints(models, adjust="holm", margin={"Relapse": -0.2})
    for pvalue in table.frame["p_margin"]:
        assert f"Holm-adjusted one-sided p {'< 0.001' if pvalue < 0.001 else f'= {pvalue:.3f}'}" in page
    assert "For Relapse, non-inferiority was tested against a margin of −0.2 years" in page
    assert page.count("generalised estimating equations") == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effect_prior": stats.norm(0, 1)}, "about one endpoint"),
        ({"margin": -0.1}, "Give it by endpoint"),
        ({"margin": {"Relaps": -0.1}}, "Did you mean 'Relapse'"),
        ({"across_endpoints": "holm", "adjust": "holm"}, "Leave out adjust="),
        ({"labels": {"nothing": "x"}}, "no column"),
    ],
)
def test_what_cannot_serve_every_endpoint_is_refused(trial, text, options, message):
    models = {"Death": model_of(trial), "Relapse": pr.survival(FORMULA, trial, tau=3, treatment="arm")}
    with pytest.raises(ValueError, match=message):
        text(models, sections="result", **options)


@pytest.mark.slow
def test_an_imputed_weighted_cohort_says_each_thing_once_and_no_code(text, tmp_path):
    data, rng = cohort(), np.random.default_rng(2)
    sets = [data.assign(x=data["x"] + (data.index < 90) * rng.normal(0, 0.3, len(data))) for _ in range(3)]
    with collect_warnings():
        model = pr.pool([model_of(own, "Surv(time, event) ~ arm", propensity="x", target="overlap") for own in sets])
        page = text(model, subgroups="s", effect_prior=stats.norm(0, 0.5), labels={"x": "CSF tau"})
        estimate = model.fit().treatment_effect().frame["estimate"].iloc[0]
    assert f"(difference {estimate:.3f}," in page
    for words in ("differ in CSF tau (for 90 patients)", "overlap", "first of the 3 imputed", "without weights"):
        assert words in page
    assert not re.search(r"\w+=['\"]|\bpr\.\w+|\bnorm\(|CSF τ|[Uu]nadjusted", page)
    notes = re.findall(r'<p class="note"[^>]*>(.*?)</p>', (tmp_path / "r.html").read_text("utf-8"))
    prose = re.sub(r"(?m)^(Table|Figure) \d+\..*", "", page)
    for note in sorted(notes, key=len, reverse=True):  # each table has its own in full
        prose = prose.replace(html.unescape(note), "")
    sentences = Counter(part.strip() for part in re.split(r"\n|\. ", prose) if len(part) > 50 and "|" not in part)
    assert sentences.most_common(1)[0][1] == 1, sentences.most_common(1)
    assert page.count("Censoring depends on CSF tau") <= 2  # the main fits, and those of the subgroups


@pytest.mark.slow
def test_a_borrowed_prior_brings_its_cautions_and_stays_at_its_own_tau(trial, text):
    with collect_warnings():
        earlier = model_of(cohort(3000), "Surv(time, event) ~ arm + x").fit().treatment_effect()
        prior = pr.borrowed_prior(earlier, weight=0.5, vague_sd=2)
    model = model_of(trial.assign(arm=trial["A"]))
    sections = ["result", "posterior", "tau", "priors"]
    page = text(model, effect_prior=prior, priors={"Sceptical": stats.norm(0, 0.2)}, taus=[3], sections=sections)
    assert page.count("In the earlier fit: Censoring depends on") == 1
    assert "have the default prior, since the main one is for τ = 4" in page
    main = model.fit_bayes(effect_prior=prior, seed=1).treatment_effect().frame["estimate"].iloc[0]
    assert f"Main analysis | {main:.2f} (" in page


def test_the_log_rank_test_with_entry_and_ties_and_the_stratified_tests(text):
    rng, n = np.random.default_rng(8), 700
    arm, site = rng.integers(0, 2, n), rng.integers(0, 3, n)
    event, end = np.ceil(rng.exponential(2.5 * np.exp(0.25 * arm + 0.3 * site))), rng.integers(3, 9, n)
    columns = {"entry": rng.choice([0, 0, 0.5, 1.5], n), "time": np.minimum(event, end), "event": 1 * (event <= end)}
    data = pd.DataFrame(columns | {"arm": arm, "site": site}).query("entry < time")
    with collect_warnings():
        model = model_of(data, "Surv(entry, time, event) ~ arm")
        plain, stratified = (text(model, sections="survival", stratify_by=by) for by in (None, "site"))
    times = data["time"], data["event"]
    assert f"χ² = {survdiff(*times, data['arm'], entry=data['entry'])[0]:.2f}" in plain
    excess = variance = 0
    for (stratum, moment), events in data.query("event == 1").groupby(["site", "time"]):
        at_risk = data[(data["site"] == stratum) & (data["entry"] < moment) & (data["time"] >= moment)]["arm"]
        counts = np.arange(len(events) + 1)
        chances = stats.hypergeom.pmf(counts, len(at_risk), at_risk.sum(), len(events))
        expected = chances @ counts
        excess, variance = excess + events["arm"].sum() - expected, variance + chances @ (counts - expected) ** 2
    assert f"stratified log-rank test gave χ² = {excess**2 / variance:.2f}" in stratified
    cox = PHReg(times[0], data[["arm"]], times[1], entry=data["entry"], strata=data["site"]).fit()
    ratio, low, high = np.exp([*cox.params, *cox.conf_int()[0]])
    assert re.search(rf"stratified hazard ratio of 1 vs 0 was {ratio:.2f} \(95% CI {low:.2f}", stratified), high


def test_it_says_what_was_adjusted_and_follows_the_reference(trial, text):
    trial["arm"] = np.array(["a", "b", "c"])[trial.index % 3]
    options = {"tau": 4, "treatment": "arm", "reference": "c", "adjust": "holm", "strata": ["Z2", "arm"]}
    page = text("Surv(time, event) ~ arm * Z2", trial, sections=["result", "effects", "methods"], **options)
    assert "Holm-adjusted p" in page
    assert "c vs a" not in page
    assert "within strata of Z2 and arm" in page
    direct = model_of(trial, "Surv(time, event) ~ arm * Z2", reference="c", strata=["Z2", "arm"]).fit()
    assert f"Arm: a vs c × Z2: 1 vs 0 | {direct.params['arm[T.a]:Z2']:.2f}".replace("-", "−") in page


def test_users_words_keep_their_case_and_their_tau(trial, text):
    trial["cause"] = np.where(trial["event"] == 0, "censored", np.where(trial["Z2"] == 1, "eGFR decline", "high tau"))
    model = model_of(trial, "Surv(time, cause) ~ arm", cause="eGFR decline")
    page = text(model, sections=["result", "survival", "methods"], labels={"endpoint": "eGFR decline"})
    assert not re.search("EGFR|igh τ", page)
    assert "high tau" in page


def test_labels_with_arrow_columns_and_two_arms_with_one_name(trial, text):
    options = {"labels": {"north": "North"}, "sections": "result"}
    assert text(model_of(trial.convert_dtypes(dtype_backend="pyarrow")), **options) == text(model_of(trial), **options)
    with pytest.raises(ValueError, match="two arms the same name: 'Drug'"):
        text(model_of(trial), labels={"new": "Drug", "control": "Drug"})


@pytest.mark.slow
def test_included_tables_and_figures_are_numbered_with_the_rest_and_left_as_they_were(trial, text):
    trial.loc[0, "Z1"] = np.nan
    with collect_warnings():
        model = model_of(trial)
        tipping = pr.tipping_point(model, earlier=(0.5, 0.2), vague_sd=3, draws=2000, seed=1)
        figure = pr.plots.kaplan_meier(model)
        include = {"Tipping": tipping, "Mine": pd.DataFrame({"n": [1, 2]}, ["<a>", "b"]), "Curves": figure}
        page = text(model, sections=["result", "effects"], include=include)
    for caption in ("Table 2. Tipping", "Figure 1. Tipping", "Table 3. Mine", "Figure 2. Curves", "<a> | 1"):
        assert caption in page
    assert page.count("Dropped 1 of 200") == 1
    assert all(caption.get_visible() for caption in figure.texts)
    with pytest.raises(TypeError, match="treatment_effect"):
        text(model, include=[model.fit()])
