import csv
import io
import shutil
import subprocess
from xml.etree import ElementTree

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pseudoreg as pr

HOSTILE = ["<b>5% & x_1, y|z", "=1+1", "[a] ^ ~ \\ {b} # $", "*τ ≥ δ⁺ -- \"q\" 'r' `s`"]


def labelled(labels):
    frame = pd.DataFrame({"estimate": -1.23456, "se": 0.5, "pvalue": 0.00001}, index=labels)
    return pr.Table(frame, title=labels[0], notes=labels)


@given(st.text(st.sampled_from("ab<>&\"',|=+-@\\_ "), min_size=1))
def test_any_label_comes_back_from_html_and_csv(label):
    table = labelled([label])
    page = ElementTree.fromstring(f"<div>{table.as_html()}</div>")
    assert [page.find(path).text for path in (".//caption", ".//td", "p")] == [label] * 3
    _, row = csv.reader(io.StringIO(table.as_csv()))
    assert row == ["'" * (label.strip()[:1] in tuple("=+-@")) + label, "-1.23456", "0.5", "1e-05"]


def test_markdown_and_latex_escapes():
    table = labelled(HOSTILE)
    assert r"| &lt;b&gt;5% &amp; x\_1, y\|z | -1.235 | 0.500 | &lt;0.001 |" in table.as_markdown()
    latex = table.as_latex()
    assert r"\textless{}b\textgreater{}5\% \& x\_1, y\textbar{}z & $-$1.235" in latex
    assert r"{}[a] \textasciicircum{} \textasciitilde{} \textbackslash{} \{b\} \# \$" in latex
    assert latex.isascii()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles(trial, tmp_path):
    model = pr.rmst("Surv(time, event) ~ arm + I(age**2)", trial, tau=5)
    gee, bayes = model.fit(), model.fit_bayes(seed=1)
    body = "\n".join(t.as_latex() for t in (labelled(HOSTILE), gee.summary(), bayes.summary(), pr.compare(gee, bayes)))
    (tmp_path / "t.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "t.tex"], cwd=tmp_path, capture_output=True, text=True, input=""
    )
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("export", ["as_text", "as_html", "as_latex", "as_markdown", "as_csv"])
def test_digits_and_labels_in_every_format(trial, export):
    fit = pr.rmst("Surv(time, event) ~ arm", trial, tau=5).fit()
    for table in (fit.summary(), pr.compare(fit)):
        text = getattr(table, export)(digits=5, labels={"arm[T.new]": "New drug", "se": "Std. error"})
        assert f"{fit.params.iloc[1]:.5f}" in text
        assert f"{fit.params.iloc[1]:.6f}" not in text
        assert "New drug" in text
        assert "Std. error" in text
        with pytest.raises(ValueError, match=r"Did you mean 'arm\[T.new\]'"):
            getattr(table, export)(labels={"arm": "New drug"})


def test_default_rounding_never_hides_a_small_coefficient(gbsg):
    fit = pr.rmst("Surv(rfstime, status) ~ hormon + age", gbsg, tau=1825, link="log").fit()
    assert f" {fit.bse['age']:.2g} " in str(fit.summary())


def test_the_means_beside_a_ratio_are_rounded_as_beside_a_difference(gbsg):
    fit = pr.rmst("Surv(rfstime, status) ~ hormon", gbsg, tau=1825).fit()
    ratio, difference = (fit.treatment_effect("hormon", scale=scale) for scale in ("ratio", "difference"))
    assert ratio.as_text().splitlines()[4].split()[-2:] == difference.as_text().splitlines()[4].split()[-2:]
    assert f"{ratio.frame['mean'].iloc[0]:.3f}" in ratio.as_text(digits=3)
