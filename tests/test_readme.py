import re
import textwrap
from pathlib import Path

from numpy.testing import assert_allclose


def test_the_example_prints_what_the_readme_shows(capsys):
    readme = (Path(__file__).parent.parent / "README.rst").read_text(encoding="utf-8")
    code, shown = (
        textwrap.dedent(re.search(rf"code-block:: {kind}\n\n((?:   .*\n|\n)+)", readme)[1])
        for kind in ("python", "text")
    )
    exec(code, {})
    printed, number = capsys.readouterr().out, r"-?\d+\.\d+"
    assert re.findall("[A-Za-z]+", printed) == re.findall("[A-Za-z]+", shown)
    found, expected = ([float(x) for x in re.findall(number, text)] for text in (printed, shown))
    assert_allclose(found[:-2], expected[:-2], atol=10)  # days; another platform's draws differ by Monte Carlo error
    assert_allclose(found[-2:], expected[-2:], atol=0.025)
