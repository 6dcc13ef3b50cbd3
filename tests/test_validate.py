"""The checks that an installed copy makes of itself, on the values that validation/reference_values.R writes."""

import doctest
import inspect

import docx
import numpy as np
import pytest

import pseudoreg as pr
from pseudoreg.equations.solver import Solution
from pseudoreg.qualification import validate as validation

NOT_ANALYSES = {"load", "validate", "simulation.dropout", "simulation.scenario"}


@pytest.fixture
def few(monkeypatch):
    names = ["pseudo_rmst", "rmst", "survival, as published"]
    monkeypatch.setattr(validation, "CHECKS", {name: validation.CHECKS[name] for name in names})


@pytest.mark.slow
def test_every_figure_passes_and_no_global_state_changes(tmp_path):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    table = pr.validate(tmp_path / "v.docx")
    assert list(table.frame) == ["source", "expected", "got", "tolerance", "passed"]
    assert table.frame["passed"].all()
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002
    text = " ".join(paragraph.text for paragraph in docx.Document(tmp_path / "v.docx").paragraphs)
    assert f"{len(table.frame)} of the {len(table.frame)} values passed" in text
    assert f"pseudoreg {pr.__version__} on Python" in text


def test_every_public_analysis_and_every_reference_value_has_a_check():
    modules = {"": pr, "comparators.": pr.comparators, "sequential.": pr.sequential, "simulation.": pr.simulation}
    public = {
        prefix + name
        for prefix, module in modules.items()
        for name in module.__all__
        if inspect.isroutine(getattr(module, name))
    }
    assert public - {name.partition(",")[0] for name in validation.CHECKS} == NOT_ANALYSES
    for file in ("values_from_r.csv", "recorded_values.csv"):
        assert set(validation.read_csv("pseudoreg.qualification", file)["check"]) <= set(validation.CHECKS)


def test_a_sandwich_that_is_wrong_by_a_thousandth_fails(few, monkeypatch, tmp_path):
    right = Solution.meat.func
    monkeypatch.setattr(Solution, "meat", property(lambda solution: 1.001 * right(solution)))
    with pytest.warns(pr.PseudoregWarning, match="These checks failed: 'rmst'"):
        frame = pr.validate(tmp_path / "v.html").frame
    assert frame.loc["rmst", "passed"].to_dict() == {"estimate": True, "SE": False}
    assert ">NO<" in (tmp_path / "v.html").read_text("utf-8")


def test_a_check_that_stops_fails_and_the_others_go_on(few, monkeypatch, tmp_path):
    monkeypatch.setitem(validation.CHECKS, "pseudo_rmst", lambda data: [1 / 0])
    with pytest.warns(pr.PseudoregWarning, match="pseudo_rmst"):
        table = pr.validate(tmp_path / "v.csv")
    assert table.frame["passed"].tolist() == [False] * 2 + [True] * 6
    assert "ZeroDivisionError" in table.as_text()
    assert "ZeroDivisionError" in (tmp_path / "v.csv").read_text("utf-8")


def test_a_bad_path_is_refused_before_any_check(monkeypatch, tmp_path):
    monkeypatch.setattr(validation, "CHECKS", None)
    with pytest.raises(ValueError, match="'v.docx'"):
        pr.validate(tmp_path / "v.pdf")


def test_the_docstrings_example(few, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(pr.validate), {}, "validate", None, None)
    assert tuple(doctest.DocTestRunner().run(example)) == (0, 3)
