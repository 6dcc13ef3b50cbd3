"""One analysis, as objects and in each format."""

import re
import shutil
import subprocess
import threading

import matplotlib.pyplot as plt
import pytest
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import survdiff

import pseudoreg as pr

AWKWARD = r"a_b & 5% #1 $x^2$ {y} \input{z} *em* <b>i</b> [l](u) | ~ @c"
OPTIONS = {"sections": ["result", "effects", "survival", "subgroups", "methods"], "subgroups": ["Z2"]}


@pytest.fixture
def model(trial):
    return pr.rmst("Surv(time, event) ~ arm + Z2", trial, tau=4, treatment="arm")


def run(folder, *command):
    if shutil.which(command[0]) is None:
        pytest.skip(f"{command[0]} is not installed")
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout


def test_the_classical_tests_are_those_of_statsmodels(trial, model):
    tables = pr.Report(model, sections="survival").tables
    statistic, _ = survdiff(trial["time"], trial["event"], trial["A"])
    assert f"{statistic:.2f}" in tables["log_rank"].as_text()
    ratio = 2.718281828 ** PHReg(trial["time"], trial[["A"]], trial["event"]).fit().params[0]
    assert tables["cox"].frame.iloc[0, 0].startswith(f"{ratio:.2f} (")


def test_a_key_does_not_depend_on_the_other_sections(model):
    few, more = pr.Report(model, sections="effects"), pr.Report(model, **OPTIONS)
    assert list(few.tables) == ["main", "coefficients"]
    assert few.tables["main"].as_text() == more.tables["main"].as_text()
    assert list(more.figures) == list(more.captions) == ["curves", "subgroups"]


def test_saving_fits_nothing_again_and_is_what_report_writes(model, tmp_path, monkeypatch):
    short = pr.report(model, path=tmp_path / "short.html", **OPTIONS)
    document = pr.Report(model, **OPTIONS)
    monkeypatch.setattr(type(model), "fit", None)
    assert document.save(tmp_path / "long.html").read_bytes() == short.read_bytes()
    assert "Table 1." in document._repr_html_()
    assert "<html" not in document._repr_html_()


def test_a_caution_travels_with_a_table_that_is_taken_out(trial):
    trial.loc[:2, "Z1"] = None
    with pytest.warns(pr.MissingDataWarning):
        model = pr.rmst("Surv(time, event) ~ arm + Z1", trial, tau=4, treatment="arm")
    document = pr.Report(model, sections=["effects", "survival"], labels={"Z1": "risk"})
    for table in document.tables.values():
        assert table.as_text().count("Dropped 3 of 200") == 1
        assert "missing values in risk" in table.as_csv()
    assert "Dropped 3 of 200" in document.captions["curves"]


def test_the_checksum_follows_the_data_analysed(trial):
    def checksum(data):
        model = pr.rmst("Surv(time, event) ~ arm", data, tau=4, treatment="arm")
        return re.search(r"data analysed was (\w+)", pr.Report(model, sections="methods")._repr_html_())[1]

    assert checksum(trial) == checksum(trial.assign(age=0))
    assert checksum(trial) != checksum(trial.assign(time=trial["time"].mask(trial.index == 7, 0.123)))


def test_pandoc_reads_the_markdown_with_the_labels_as_text(model, tmp_path):
    path = pr.report(model, path=tmp_path / "my report.md", labels={"new": AWKWARD}, **OPTIONS)
    assert all((tmp_path / name).is_file() for name in re.findall(r"^!\[.*?\]\((.*?)\)", path.read_text("utf-8"), re.M))
    assert AWKWARD in run(tmp_path, "pandoc", path.name, "-t", "plain", "--wrap=none")
    assert run(tmp_path, "pandoc", path.name, "-t", "html").count("<table") == 4


def test_pdflatex_compiles_the_report_with_the_labels_as_text(model, tmp_path):
    source = pr.report(model, path=tmp_path / "r.tex", labels={"new": AWKWARD}, **OPTIONS).read_text("utf-8")
    assert r"\input{z}" not in source
    assert r"\label{tab:main}" in source
    assert [path.read_bytes()[:4] for path in (tmp_path / "r_figures").iterdir()] == [b"%PDF"] * 2
    assert "Overfull" not in run(tmp_path, "pdflatex", "-halt-on-error", "-interaction=nonstopmode", "r.tex")


def test_every_latex_table_fits_an_article(model, tmp_path):
    fit = model.fit()
    wide = pr.subgroup_effects(model, by=["Z2", "site"], cov_type="score")
    tables = [fit.summary(), fit.treatment_effect(), pr.crude_adjusted(model), wide, wide.for_publication()]
    assert "continued" in wide.as_latex()
    assert wide.as_latex(label="tab:a").count(r"\label{tab:a}") == 1
    body = "\n\\clearpage\n".join(table.as_latex() for table in tables)
    (tmp_path / "t.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}", "utf-8"
    )
    assert "Overfull" not in run(tmp_path, "pdflatex", "-halt-on-error", "-interaction=nonstopmode", "t.tex")


def test_an_included_figure_gets_the_labels_unless_it_was_changed(model):
    def legend(figure):
        return figure.axes[0].get_legend().get_texts()[1].get_text()

    plain, changed = pr.plots.kaplan_meier(model), pr.plots.kaplan_meier(model)
    changed.axes[0].set_xlabel("Mine")
    figures = pr.Report(model, sections="result", include={"a": plain, "b": changed}, labels={"new": "Drug"}).figures
    assert legend(figures["a"]).startswith("Drug")
    assert legend(plain).startswith("new")
    assert figures["b"].axes[0].get_xlabel() == "Mine"


def test_pyplot_has_a_plot_but_not_a_reports_or_a_threads(model):
    pr.Report(model, sections="survival")
    thread = threading.Thread(target=pr.plots.kaplan_meier, args=[model])
    thread.start()
    thread.join()
    assert not plt.get_fignums()
    figure = pr.plots.kaplan_meier(model)
    assert [plt.figure(number) for number in plt.get_fignums()] == [figure]
