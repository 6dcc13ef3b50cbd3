"""The programs and the notebook in examples/ run to their end with no warning."""

import json
import re
import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parent.parent / "examples"
WRITTEN = {  # first_analysis.py has reporting/test_example_report.py
    "bayesian_design": ["bayesian_protocol.docx"],
    "cohort": ["cohort.docx"],
    "confirmatory_trial": ["final.docx", "protocol.docx"],
    "paper_analysis": ["posterior.pdf"],
}
pytestmark = [pytest.mark.slow, pytest.mark.exact]


@pytest.mark.parametrize("name", sorted({path.stem for path in EXAMPLES.glob("*.py")} - {"first_analysis"}))
def test_the_program_prints_its_tables_and_writes_its_files(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(EXAMPLES / f"{name}.py"))
    assert "=====" in capsys.readouterr().out
    assert sorted(path.name for path in tmp_path.iterdir()) == WRITTEN[name]


def test_the_notebook_runs_and_has_its_outputs_saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    notebook = (EXAMPLES / "tour.ipynb").read_text(encoding="utf-8")
    cells = [cell for cell in json.loads(notebook)["cells"] if cell["cell_type"] == "code"]
    namespace = {}
    for cell in cells:
        exec("".join(cell["source"]), namespace)
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert {"text/html", "image/png"} <= {kind for output in outputs for kind in output.get("data", {})}
    assert not re.search(r'"output_type": "error"|"name": "stderr"', notebook)
