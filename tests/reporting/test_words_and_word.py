"""The reader's words, the choice of sections, and Word files."""

import html
import pydoc
import re
from unittest import mock

import docx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pseudoreg as pr

AWKWARD = "<b>&amp; {x} $y$ \x07"


def text_of(path):
    if path.suffix == ".docx":
        return "\n".join(paragraph.text for paragraph in docx.Document(path).element.xpath("//w:p"))
    return html.unescape(re.sub(r"<style>.*</style>|<[^>]*>", "", path.read_text("utf-8"), flags=re.DOTALL))


@pytest.mark.slow
def test_a_table_is_native_in_word_and_its_labels_stay_text(trial, tmp_path):
    fit = pr.rmst("Surv(time, event) ~ arm", trial, tau=4).fit()
    path = pr.compare(fit).to_docx(tmp_path / "t.docx", digits=2, labels={"arm[T.new]": AWKWARD})
    (table,) = docx.Document(path).tables
    assert [cell.text for cell in table.rows[3].cells[:2]] == [
        AWKWARD.replace("\x07", " "),
        f"{fit.params.iloc[1]:.2f}",
    ]
    assert len(docx.Document(fit.summary().to_docx(tmp_path / "s.docx")).tables) == 2


@pytest.mark.slow
@pytest.mark.few_events
def test_both_formats_say_the_same_in_the_readers_words(trial, tmp_path):
    trial["band"] = pd.cut(trial["age"], [0, 60, np.inf])
    trial.loc[[0, 1], "Z1"] = np.nan
    formula = "Surv(time, event) ~ C(site, Treatment('west')) + C(Z2) + band + np.exp(Z1 / 9)"
    labels = {
        "site": "Centre",
        "north": AWKWARD[:-2],
        ("Z2", 1): "marked",
        "Z1": "Risk",
        "event": "relapse-free survival",
    }
    with pytest.warns(pr.MissingDataWarning):
        model = pr.rmst(formula, trial, tau=10 / 3)
    options = {"labels": labels, "margin": -0.5, "subgroups": ["Z2", "band"], "landmarks": [1, 2], "seed": 1}
    paths = [pr.report(model, treatment="site", path=tmp_path / name, **options) for name in ("r.html", "r.docx")]
    page, word = map(text_of, paths)
    captions = [re.findall(r"^(?:Table|Figure) \d+\. .*", text, re.MULTILINE) for text in (page, word)]
    assert captions[0] == captions[1]
    tables = [caption.split(".")[0] for caption in captions[0] if caption.startswith("Table")]
    assert tables == [
        f"Table {k + 1}" for k in range(len(docx.Document(paths[1]).element.xpath("//w:tbl[not(.//w:drawing)]")))
    ]
    for text in (page, word):
        assert not re.search(r"C\(|\[T\.|Interval|np\.|tau|3\.3333|\bsite\b|north|Z1", text)
        for words in (
            f"{AWKWARD[:-2]} vs west",
            "Marked",
            "Over 60",
            "Non-inferiority",
            "log-rank",
            "median time",
        ):
            assert words in text
        assert text.count("Dropped 2 of 200 rows for missing values in Risk") == 1
        assert text.count("See Cautions") >= len(captions[0]) - 1
    dropped = (
        next(table for table in docx.Document(paths[1]).tables if table.rows[0].cells[-1].text == "All patients")
        .rows[1]
        .cells
    )
    assert (dropped[0].text, dropped[-1].text) == ("Dropped as incomplete", "2")


def test_a_frequentist_report_samples_nothing(trial, tmp_path):
    model = pr.rmst("Surv(time, event) ~ arm", trial, tau=4)
    with mock.patch("emcee.EnsembleSampler", side_effect=AssertionError):
        path = pr.report(model, treatment="arm", path=tmp_path / "r.html", sections=["result", "effects", "methods"])
    assert re.findall("<h2.*>(.*)</h2>", path.read_text("utf-8")) == ["Results", "Methods", "Appendix"]
    assert not re.search("Bayes|osterior|credible", text_of(path))


def test_the_tau_section_has_no_repeats_and_no_empty_tail(gbsg, tmp_path):
    def text_at(tau):
        model = pr.rmst("Surv(rfstime, status) ~ hormon", gbsg, tau=tau, treatment="hormon")
        return text_of(pr.report(model, path=tmp_path / "r.html", sections="tau"))

    assert "choice of τ" not in text_at(np.percentile(gbsg["rfstime"], 90))
    text = text_at(1825)
    assert "SE ≤ 5%, SE ≤ 7.5% and Follow-up are left out, since an arm would have only 8, 4 and 1 at risk" in text


def test_slips_in_the_options(trial, tmp_path):
    def write(name="r.html", **options):
        model = pr.rmst("Surv(time, event) ~ arm + Z2 + I(A * Z2)", trial, tau=4)
        return pr.report(model, treatment="arm", path=tmp_path / name, **{"sections": "result"} | options)

    with pytest.raises(ValueError, match="'amr'.*'arm'"):
        write(labels={"amr": "Arm"})
    with pytest.raises(ValueError, match=r"by the key \('Z2', 1\)"):
        write(labels={1: "yes"})
    with pytest.raises(ValueError, match="sections='tua'.*'tau'"):
        write(sections=["tua"])
    for name in ("r.pdf", "r.RTF", "r.xlsx"):
        with pytest.raises(ValueError, match="Markdown or LaTeX.*'r.docx'"):
            write(name)
    assert not list(tmp_path.iterdir())
    with pytest.warns(pr.PseudoregWarning, match="written as HTML"):
        assert write("r.txt").read_text("utf-8").startswith("<!DOCTYPE")


def test_a_notebook_and_help_show_something_useful(trial):
    model = pr.rmst("Surv(time, event) ~ arm", trial.replace({"arm": {"new": "z<b>"}}), tau=4)
    fit = model.fit()
    assert "Events by τ" in model._repr_html_()
    assert "z&lt;b&gt;" in fit._repr_html_()
    assert "10 of 200 rows" in fit.get_prediction()._repr_html_()
    assert "rmst(formula" in pydoc.render_doc(pr.rmst, renderer=pydoc.plaintext)


def report_text(model, folder, **options):
    return text_of(pr.report(model, path=folder / "r.html", seed=1, **options))


def test_a_label_that_fits_both_a_cause_and_an_arm_must_say_which(trial, tmp_path):
    trial["status"] = trial["event"] * (1 + trial.index % 2)
    model = pr.survival("Surv(time, status) ~ A", trial, tau=3, cause=1)
    options = {"treatment": "A", "sections": ["result"]}
    with pytest.raises(ValueError, match=r"by the key \('status', 1\) or \('A', 1\)"):
        report_text(model, tmp_path, labels={1: "relapse"}, **options)
    text = report_text(model, tmp_path, labels={("status", 1): "relapse", ("A", 1): "drug"}, **options)
    assert "in the drug group" in text
    assert "incidence of relapse" in text


def test_an_unused_column_does_not_take_the_label_of_a_cause(trial, tmp_path):
    trial["status"] = np.array(["censored", "death", "other"])[trial["event"] * (1 + trial.index % 2)]
    model = pr.rmst("Surv(time, status) ~ arm", trial.assign(death=0), tau=3, cause="death")
    assert "early death" in report_text(
        model, tmp_path, treatment="arm", sections=["result"], labels={"death": "early death"}
    )


def test_the_main_result_says_that_it_is_weighted(trial, tmp_path):
    model = pr.rmst("Surv(time, event) ~ arm", trial, tau=3, weights="age")
    text = report_text(model, tmp_path, treatment="arm", sections=["result", "effects"], labels={"age": "Age"})
    assert "after weighting by Age" in text
    assert text.count("Weighted by Age") == 2  # under each table
    assert "Not adjusted" not in text


def test_a_threshold_in_per_cent_gets_advice_in_the_reports_own_option(trial, tmp_path):
    with pytest.raises(ValueError, match=r"pass thresholds=\[0.05\]"):
        report_text(pr.survival("Surv(time, event) ~ arm", trial, tau=3), tmp_path, treatment="arm", thresholds=[5])


@pytest.mark.slow
def test_the_verdict_stands_with_its_prior_and_every_arms_prior_is_stated(trial, tmp_path):
    trial["arm"] = np.array(["a", "b", "c"])[trial.index % 3]
    model = pr.rmst("Surv(time, event) ~ arm", trial, tau=3)
    options = {"reference": "c", "margin": -0.3, "adjust": "max_t", "effect_prior": {"arm": {"a": stats.norm(0, 0.5)}}}
    text = report_text(model, tmp_path, treatment="arm", sections=["effects", "posterior", "methods"], **options)
    verdicts = text[text.index("Table 1") : text.index("Methods")]
    for words in ("Verdict", "max-t", "a vs c ~ N(0, SD 0.5)"):
        assert words in verdicts
    assert re.search(r"Arm: c vs a\s*follows from the others", text)
    assert re.findall(r"(?:The prior|; that) of the effect \((.*?)\)", text) == ["a vs c", "b vs c"]
